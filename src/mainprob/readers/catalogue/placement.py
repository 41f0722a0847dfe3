"""The body, frame and time scale of a CSV: from the options, its columns, or its own motion."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from mainprob.base.arrays import Ints
from mainprob.base.messages import Messages
from mainprob.base.names import Frame
from mainprob.bodies import EARTH, Body, as_body
from mainprob.earth.frames import canonical_frame
from mainprob.errors import InputError, located, quoted
from mainprob.orbit.validation import LARGEST_VALUE
from mainprob.readers.catalogue.dates import DATE_ADVICE
from mainprob.readers.catalogue.header import STATE, Header
from mainprob.readers.catalogue.rows import Chunk
from mainprob.readers.source import Options
from mainprob.readers.text.reports import gmat_frame
from mainprob.time.scales import Epoch, parse_epoch, time_scale

if TYPE_CHECKING:
    from mainprob.readers.ephemerides.listing import Arc
    from mainprob.readers.telemetry.units import StateUnits

Value = TypeVar("Value")

_DATES_LOOKED_AT = 400
_MOONS_REACH = 2e5, 2e6  # km from the Earth; rows so far out need not follow an orbit of it

NO_FRAME = "no frame"  # the topic of a message


class SheetPlacement:
    """An option rules. A column must say the same in every row."""

    def __init__(self, header: Header, options: Options, file: str) -> None:
        self.header, self.options, self.file = header, options, file
        self.body: Body = options.body or EARTH
        self.frame: Frame | None = None if options.frame is None else canonical_frame(options.frame)
        self.frame_epoch: Epoch | None = None
        self.scale: str | None = None
        self.one_orbit: bool | None = None  # whether the first object's rows follow one, if known
        self.lacks_frame = False  # though its rows are states that surely had one
        self.messages = Messages()
        self._stated = options.frame is not None or "frame" in header.columns
        self._seen: dict[str, object] = {}
        self._is_settled = self._is_judged = False
        self._is_inertial = False  # by its headings, which do not say in which frame
        self._is_gmats_default = False  # by headings such as gps.x, which a receiver writes too
        if not self._stated and self.body.is_earth:
            self._take_frame_of_headings()

    def _take_frame_of_headings(self) -> None:
        header = self.header
        named = next((part for part in header.components if part.frame_word), None)
        frame, self._is_inertial = (named.frame, not named.frame) if named else (None, False)
        if header.gmat:
            with located(self.file):
                frame = gmat_frame(systems := {title.system for title in header.gmat})
            self._is_gmats_default = systems == {""}
        if frame and (header.dates or frame == "ITRF"):
            self.frame, self._stated = frame, True

    def read(self, chunk: Chunk) -> None:
        columns = self.header.columns
        if "body" in columns and self.options.body is None:
            self.body = self._same(chunk, "body", as_body)
        if "scale" in columns:
            self.scale = self._same(chunk, "scale", time_scale)
        if "frame" in columns and self.options.frame is None:
            self.frame, frozen = self._same(chunk, "frame", _frame_cell)
            self.frame_epoch = parse_epoch(frozen) if frozen else None
        if self.frame is not None and self.header.dates is None:
            raise InputError(f"{self.file}: frame {self.frame} needs an epoch column")
        if self.frame is not None and not self.body.is_earth:
            raise InputError(f"{self.file}: only the Earth has frames; without one, z is the pole")

    def epochs(self, chunk: Chunk, rows: Ints) -> tuple[Epoch | None, Ints]:
        """As the chunk's own. The first `rows` that come show how the dates are written."""
        if (dates := self.header.dates) and len(rows) and not self._is_settled:
            cells = chunk.date_cells(rows[:: len(rows) // _DATES_LOOKED_AT + 1])
            shown = dates.settled(cells, self.file, self.messages)
            self.header.dates, self._is_settled = dates._replace(format=shown), True
            if self.frame is not None and not self.is_dated:
                raise self._lacks_dates(f"frame {self.frame}")
        return chunk.epochs(self.scale, rows)

    @property
    def is_dated(self) -> bool:
        return self.header.dates is not None and self.header.dates.format.form != "elapsed"

    def _lacks_dates(self, what: str) -> InputError:
        assert self.header.dates is not None
        column = f"column {quoted(self.header.dates.title)} has lengths of time"
        return InputError(f"{self.file}: {what} needs dates, but {column}; {DATE_ADVICE}")

    def _same(self, chunk: Chunk, key: str, convert: Callable[[str], Value]) -> Value:
        for text, line in chunk.values_of(key).items():
            with located(f"{self.file}:{line}"):
                value = convert(text)
                if self._seen.setdefault(key, value) != value:
                    raise InputError(
                        f"{quoted(text)} differs from the rows above; a catalogue has one {key}"
                    )
        return value

    def judge_rows(self, chunk: Chunk, epochs: Epoch | None, rows: Ints) -> None:
        """As `judge`, for a catalogue, by the first object of its first chunk."""
        if self._is_judged or epochs is None:
            return
        self._is_judged, header, names = True, self.header, chunk.names("unnamed")
        rows = rows[names[rows] == names[0]]
        if not header.is_cartesian or (len(rows) < 2 and not header.components):
            return self._settle_frame(False, False)
        from mainprob.readers.ephemerides.listing import Arc
        from mainprob.readers.telemetry.fixes import SetAside, fixes_of

        values, rows = chunk.table(STATE, dict(chunk.by_keys(rows)).get(STATE, rows[:0]))
        rows = rows[(np.abs(values[:, rows]) < LARGEST_VALUE).all(axis=0)]
        rows = rows[values[:3, rows].any(axis=0)]
        arc = Arc(epochs, values[:3].T, values[3:].T, self.body, None)[rows]
        units = self.judge(fixes_of(arc, SetAside()), is_log=bool(header.components))
        for key in header.unitless & set(STATE):
            header.columns[key] = header.columns[key]._replace(size=units.size(key))
        return None

    def judge(self, arc: Arc, is_log: bool) -> StateUnits:
        """What one object's good rows show of their units and their frame."""
        from mainprob.readers.telemetry.motion import ONE_ORBIT, fitness
        from mainprob.readers.telemetry.units import StateUnits, shown_units

        units, header = StateUnits(), self.header
        if not (header.is_cartesian and len(arc)):
            self._settle_frame(False, False)
            return units
        if self.body.is_earth:
            units = shown_units(arc, ("x" in header.unitless, "vx" in header.unitless), is_log)
        if units != StateUnits():
            self.messages.note(f"{self.file}: the size of its numbers shows {units}; read as such")
        found = fitness(units.applied(arc), self._may_turn)
        distance = np.median(np.linalg.norm(arc.position, axis=1)) / units.position
        may_pass_moon = self.body.is_earth and _MOONS_REACH[0] < distance < _MOONS_REACH[1]
        if found.best < ONE_ORBIT or not (np.isnan(found.best) or may_pass_moon):
            self.one_orbit = found.best < ONE_ORBIT
        self._settle_frame(found.looks_fixed, found.looks_inertial)
        return units

    @property
    def _may_turn(self) -> bool:
        """Elements beside a state show that its frame is inertial."""
        return self.header.is_cartesian and len(self.header.forms) < 2 and self.body.is_earth

    def _settle_frame(self, looks_fixed: bool, looks_inertial: bool) -> None:
        """Earth-fixed states follow no orbit if they are taken as inertial, nor the other way."""
        is_own = "t_s" in self.header.titles
        if not self.is_dated:
            if looks_fixed:
                raise self._lacks_dates("a state that turns with the Earth")
            return
        is_stated = self._stated and not (self._is_gmats_default and looks_fixed)
        if is_stated or (self._is_inertial and looks_fixed):
            if looks_inertial if self.frame == "ITRF" else looks_fixed:
                kind = "Earth-fixed" if looks_fixed else "inertial"
                self.messages.warn(
                    f"{self.file}: its rows move as {kind} states do, but their frame is given "
                    f"as {self.frame or ('inertial' if self._is_inertial else 'none')}"
                )
            return
        if looks_fixed:
            self.frame = "ITRF"
            self.messages.note(f"{self.file}: its rows move as Earth-fixed states do; read as ITRF")
            return
        self.lacks_frame = bool(is_own or self.one_orbit or self._is_inertial)
        self.lacks_frame &= self.body.is_earth
        if self._may_turn and not (looks_inertial or self._is_inertial):
            self.messages.note(
                f"{self.file}: the rows are taken as inertial, with z as the pole; if they are "
                "Earth-fixed, give --input-frame ITRF, or else name their frame in the same way"
            )
        elif self.lacks_frame:
            self.messages.note(
                f"{self.file}: z is taken as the pole; "
                "if the rows have a frame, give --input-frame",
                topic=NO_FRAME,
            )


def _frame_cell(text: str) -> tuple[Frame | None, str]:
    """`none`, a frame, or TOD or TEME and the date at which it is frozen."""
    name, _, date = text.strip().partition(" ")
    if name.lower() in ("", "none") and not date:
        return None, ""
    if name.upper() in ("TOD", "TEME") and date:
        parse_epoch(date)
        return canonical_frame(name), date.strip()
    return canonical_frame(text), ""
