"""The catalogue CSV: one orbit a row, as elements or as a state."""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mainprob.arrays import Floats, Ints
from mainprob.bodies import EARTH
from mainprob.errors import InputError, located, quoted
from mainprob.formats import quantities
from mainprob.formats.keys import AMBIGUOUS, ELEMENT_GROUPS, ELEMENT_NAMES, ELEMENT_UNITS, squeezed
from mainprob.formats.quantities import LENGTH, SPEED
from mainprob.formats.sheet import Sheet
from mainprob.formats.source import (
    LONGEST_NAME,
    BadRows,
    Options,
    Source,
    dated_rows,
    distinct,
    tidy_name,
)
from mainprob.orbit import Orbit, concatenate

_STATE = ("x", "y", "z", "vx", "vy", "vz")
_UNITS = ELEMENT_UNITS | dict(zip(_STATE, (LENGTH,) * 3 + (SPEED,) * 3, strict=True))
_NAMES = (
    ELEMENT_NAMES
    | {key: key for key in (*_STATE, "name", "epoch", "utc")}
    | {"xdot": "vx", "ydot": "vy", "zdot": "vz", "objectname": "name", "epochutc": "epoch"}
)
_UNIT_SUFFIX = r"(?i)(.+?)(?:\s*[\[(](.*)[\])]|[_ ](k?m[_/]s|k?m|deg|degrees|rad|radians|°))"


class _Column(NamedTuple):
    number: int
    size: Fraction


def _title(cell: str) -> tuple[str | None, str]:
    """The key that a header cell names, and its unit."""
    if squeezed(cell) in _NAMES:
        return _NAMES[squeezed(cell)], ""
    match = re.fullmatch(_UNIT_SUFFIX, cell.strip()[:200])
    return (_NAMES.get(squeezed(match[1])), match[2] or match[3] or "") if match else (None, "")


def is_catalogue_header(cells: list[str]) -> bool:
    return len({_title(cell)[0] for cell in cells} & set(_UNITS)) >= 3


def read_catalogue(sheet: Sheet, options: Options) -> Source:
    with located(f"{sheet.file}:{sheet.line}"):
        columns = _columns(sheet.header)
        date_key = next((key for key in ("epoch", "utc") if key in columns), None)
        if options.frame is not None and date_key is None:
            raise InputError(f"frame {options.frame} needs an epoch column")
    bad, parts, count = BadRows(sheet.file), [], 0
    names: list[str] = []
    numeric = [column.number for key, column in columns.items() if key in _UNITS]
    for lines, cells in sheet.chunks(numeric, bad):
        chunk = _Chunk(
            sheet, {key: (cells[c.number], c.size) for key, c in columns.items()}, lines, bad
        )
        found = chunk.orbits(date_key, options)
        rows = np.concatenate([rows for _, rows in found]) if found else np.empty(0, int)
        if len(rows):
            parts.append(concatenate([orbit for orbit, _ in found])[np.argsort(rows)])
            labels = _names(
                cells[columns["name"].number] if "name" in columns else [""] * len(lines), count
            )
            names += labels if len(rows) == len(labels) else [labels[row] for row in np.sort(rows)]
        count += len(lines)
    warnings = bad.settle(len(names), options.skip_bad)
    return Source(concatenate(parts, distinct(names)), warnings=warnings)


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


def _columns(header: list[str]) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for number, cell in enumerate(header):
        key, unit = _title(cell)
        if key is None:
            continue
        if key in columns:
            raise InputError(f"columns {columns[key].number + 1} and {number + 1} both give {key}")
        with located(f"column {quoted(cell)}"):
            unit = "" if key not in _UNITS and unit.lower() == "utc" else unit
            columns[key] = _Column(number, quantities.unit_size(unit, _UNITS.get(key, {})))
    missing = [group for group in ELEMENT_GROUPS if not set(group) & set(columns)]
    lacking = [key for key in _STATE if key not in columns]
    if missing and lacking:
        for cell in header:
            plain = squeezed(re.split(r"[\[(_ ]", cell)[0])
            if plain in AMBIGUOUS:
                raise InputError(f"column {quoted(cell)} is ambiguous: it {AMBIGUOUS[plain]}")
        wanted = lacking if len(lacking) < len(missing) else [" or ".join(g) for g in missing]
        raise InputError(f"the header has no column for {', nor for '.join(wanted)}")
    return columns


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

    def orbits(self, date_key: str | None, options: Options) -> list[tuple[Orbit, Ints]]:
        epochs = None
        usable: Ints = np.arange(len(self.lines))
        if date_key is not None:
            epochs, usable = dated_rows(
                list(self.columns[date_key][0]), self.lines, date_key, self.bad
            )
        found = []
        for keys, rows in self._by_keys(usable):
            values = np.full((len(self.lines), len(keys)), np.nan)
            values[rows] = np.transpose([self._numbers(key, rows) for key in keys])

            def make(rows: Ints, keys: tuple[str, ...] = keys, values: Floats = values) -> Orbit:
                where: dict[str, Any] = {"body": options.body or EARTH, "frame": options.frame}
                where["epoch"] = None if epochs is None else epochs[rows]
                if keys == _STATE:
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
        is_state = np.all([self._filled(key) for key in _STATE], axis=0)[rows] | (not has_elements)
        groups: list[tuple[tuple[str, ...], Ints]] = [((), rows[~is_state])]
        for group in ELEMENT_GROUPS if has_elements else ():
            given = [key for key in group if key in self.columns]
            choice = np.argmax([self._filled(key) for key in given], axis=0)
            groups = [
                ((*keys, key), some[choice[some] == n])
                for keys, some in groups
                for n, key in enumerate(given)
            ]
        return [(keys, some) for keys, some in [(_STATE, rows[is_state]), *groups] if len(some)]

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
                    quantities.quantity(text, _UNITS[key])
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
