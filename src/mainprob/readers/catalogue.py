"""The catalogue CSV: one orbit a row, as elements or as a state."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from mainprob.arrays import Floats, Ints
from mainprob.bodies import EARTH, Body, as_body
from mainprob.earth.frames import canonical_frame
from mainprob.earth.time import time_scale
from mainprob.errors import InputError, located, quoted
from mainprob.orbit import Orbit, concatenate
from mainprob.readers.catalogue_header import STATE, UNITS, columns_of, ignored, is_catalogue_header
from mainprob.readers.element_keys import ELEMENT_GROUPS
from mainprob.readers.source import (
    LONGEST_NAME,
    BadRows,
    Options,
    Source,
    dated_rows,
    distinct,
    tidy_name,
)
from mainprob.readers.text import quantities
from mainprob.readers.text.decoding import TextFile
from mainprob.readers.text.sheet import Sheet, open_sheet


def read(opened: TextFile, options: Options) -> Source | None:
    sheet = open_sheet(opened, is_catalogue_header)
    return read_catalogue(sheet, options) if sheet else None


def read_catalogue(sheet: Sheet, options: Options) -> Source:
    with located(f"{sheet.file}:{sheet.line}"):
        columns = columns_of(sheet)
    placement = _Placement(options, next((key for key in ("epoch", "utc") if key in columns), None))
    bad, parts, count = BadRows(sheet.file), [], 0
    names: list[str] = []
    numeric = [column.number for key, column in columns.items() if key in UNITS]
    for lines, cells in sheet.chunks(numeric, bad):
        by_key = {key: (cells[column.number], column.size) for key, column in columns.items()}
        placement.read(by_key, lines, sheet.file)
        found = _Chunk(sheet, by_key, lines, bad).orbits(placement)
        rows = np.concatenate([rows for _, rows in found]) if found else np.empty(0, int)
        if len(rows):
            parts.append(concatenate([orbit for orbit, _ in found])[np.argsort(rows)])
            labels = _names(
                cells[columns["name"].number] if "name" in columns else [""] * len(lines), count
            )
            names += labels if len(rows) == len(labels) else [labels[row] for row in np.sort(rows)]
        count += len(lines)
    warnings = bad.settle(len(names), options.skip_bad)
    notes = []
    if unread := ignored(sheet.header):
        notes.append(f"{sheet.file}: columns not read: {', '.join(map(quoted, unread[:10]))}")
    if "t_s" in sheet.header and placement.date_key and placement.frame is None:
        notes.append(
            f"{sheet.file}: z is taken as the pole; if the rows have a frame, give --input-frame"
        )
    return Source(concatenate(parts, distinct(names)), warnings=warnings, notes=notes)


def _names(cells: Sequence[str], before: int) -> list[str]:
    """A row with none gets its number. The apostrophe that disarms a formula is dropped."""
    names, whole = list(map(str.strip, cells)), "".join(cells)
    if (
        all(names)
        and whole.isprintable()
        and "'" not in whole
        and max(map(len, names)) <= LONGEST_NAME
    ):
        return names
    bare = (name[1:] if name.startswith(("'=", "'+", "'-", "'@")) else name for name in names)
    return [tidy_name(name) or str(row) for row, name in enumerate(bare, before + 1)]


class _Placement:
    """The body, frame and time scale. An option rules; a column must say the same in every row."""

    def __init__(self, options: Options, date_key: str | None) -> None:
        self.options, self.date_key = options, date_key
        self.found: dict[str, Any] = {}

    def read(
        self, columns: Mapping[str, tuple[Sequence[str], Fraction]], lines: Ints, file: str
    ) -> None:
        for key, convert in (("body", as_body), ("frame", canonical_frame), ("scale", time_scale)):
            if key not in columns or getattr(self.options, key, None) is not None:
                continue
            cells = columns[key][0]
            for text in dict.fromkeys(cells):
                with located(f"{file}:{lines[cells.index(text)]}"):
                    if self.found.setdefault(key, convert(text)) != convert(text):
                        raise InputError(
                            f"{quoted(text)} differs from the rows above; a catalogue has one {key}"
                        )
        if self.frame is not None and self.date_key is None:
            raise InputError(f"{file}: frame {self.frame} needs an epoch column")

    @property
    def body(self) -> Body:
        return self.options.body or self.found.get("body") or EARTH

    @property
    def frame(self) -> str | None:
        return self.options.frame or self.found.get("frame")


class _Chunk:
    """Some rows. A cell is parsed only if its row uses it: the a of a parabola is inf."""

    def __init__(
        self,
        sheet: Sheet,
        columns: dict[str, tuple[Sequence[str], Fraction]],
        lines: Ints,
        bad: BadRows,
    ) -> None:
        self.sheet, self.columns, self.lines, self.bad = sheet, columns, lines, bad

    def orbits(self, placement: _Placement) -> list[tuple[Orbit, Ints]]:
        epochs, date_key = None, placement.date_key
        usable: Ints = np.arange(len(self.lines))
        if date_key is not None:
            epochs, usable = dated_rows(
                list(self.columns[date_key][0]),
                self.lines,
                date_key,
                self.bad,
                "UTC" if date_key == "utc" else placement.found.get("scale", "UTC"),
            )
        found = []
        for keys, rows in self._by_keys(usable):
            values = np.full((len(self.lines), len(keys)), np.nan)
            values[rows] = np.transpose([self._numbers(key, rows) for key in keys])

            def make(rows: Ints, keys: tuple[str, ...] = keys, values: Floats = values) -> Orbit:
                where: dict[str, Any] = {"body": placement.body, "frame": placement.frame}
                where["epoch"] = None if epochs is None else epochs[rows]
                if keys == STATE:
                    return Orbit.from_state(values[rows, :3], values[rows, 3:], **where)
                return Orbit.from_elements(**dict(zip(keys, values[rows].T, strict=True)), **where)

            rows = rows[~np.isnan(values[rows]).any(axis=1)]
            if len(rows):
                found.append(self.bad.build(make, rows, self.lines))
        return found

    def _filled(self, key: str) -> Any:
        cells = self.columns[key][0] if key in self.columns else ()
        if len(cells) and not all(cells):
            return np.array([bool(cell) for cell in cells])
        return np.full(len(self.lines), len(cells) > 0)

    def _by_keys(self, rows: Ints) -> list[tuple[tuple[str, ...], Ints]]:
        """The rows, grouped by the keys that rule in them."""
        has_elements = all(set(group) & set(self.columns) for group in ELEMENT_GROUPS)
        is_state = np.all([self._filled(key) for key in STATE], axis=0)[rows] | (not has_elements)
        groups: list[tuple[tuple[str, ...], Ints]] = [((), rows[~is_state])]
        for group in ELEMENT_GROUPS if has_elements else ():
            given = [key for key in group if key in self.columns]
            choice = np.argmax([self._filled(key) for key in given], axis=0)
            groups = [
                ((*keys, key), some[choice[some] == n])
                for keys, some in groups
                for n, key in enumerate(given)
            ]
        return [(keys, some) for keys, some in [(STATE, rows[is_state]), *groups] if len(some)]

    def _numbers(self, key: str, rows: Ints) -> Floats:
        """NaN where a cell is bad."""
        cells, size = self.columns[key]
        if len(rows) < len(cells):
            cells = [cells[row] for row in rows.tolist()]
        values = self._plain_numbers(cells)
        if values is not None:
            return np.asarray(quantities.scaled(values, size))
        values = np.full(len(rows), np.nan)
        for n, cell in enumerate(cells):
            try:
                value, unit = quantities.split_number(text := self.sheet.with_point(cell))
                values[n] = (
                    quantities.quantity(text, UNITS[key])
                    if unit
                    else quantities.scaled(value, size)
                )
            except InputError as error:
                cause = str(error).replace(quoted(text), quoted(cell.strip()))
                self.bad.add(self.lines[rows[n]], f"{key}: {cause}")
        return values

    def _plain_numbers(self, cells: Sequence[str]) -> Any:
        """All at once, if every cell is nothing but a number."""
        text = "\n".join(cells)
        if self.sheet.decimal_comma:
            if "." in text or text.count("\n") >= len(cells):
                return None
            text = text.replace(",", ".")
            cells = text.split("\n")
        if text.encode(errors="replace").translate(None, b"-+.eE0123456789 \n"):
            return None
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None
