"""The body, frame and time scale of a CSV: from the options, its columns, or its own motion."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mainprob.base.messages import Messages
from mainprob.base.names import Frame
from mainprob.bodies import EARTH, Body, as_body
from mainprob.earth.frames import canonical_frame
from mainprob.errors import InputError, located, quoted
from mainprob.orbit.validation import LARGEST_VALUE
from mainprob.readers.catalogue.header import POSITION, STATE, Header
from mainprob.readers.catalogue.rows import Chunk
from mainprob.readers.source import Options
from mainprob.readers.text.reports import gmat_frame
from mainprob.time.scales import Epoch, parse_epoch, time_scale

Value = TypeVar("Value")

_ONE_ORBIT = 0.02  # a miss below this share of the distance covered
_TIMES_BETTER = 10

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
        self.messages = Messages()
        self._stated = options.frame is not None or "frame" in header.columns
        self._seen: dict[str, object] = {}
        self._started = False
        if header.gmat and not self._stated and self.body.is_earth:
            with located(file):
                frame = gmat_frame({title.system for title in header.gmat})
            self._stated = header.date_key is not None or frame == "ITRF"
            self.frame = frame if self._stated else None

    def read(self, chunk: Chunk) -> None:
        columns = self.header.columns
        if "body" in columns and self.options.body is None:
            self.body = self._same(chunk, "body", as_body)
        if "scale" in columns:
            self.scale = self._same(chunk, "scale", time_scale)
        if "frame" in columns and self.options.frame is None:
            self.frame, frozen = self._same(chunk, "frame", _frame_cell)
            self.frame_epoch = parse_epoch(frozen) if frozen else None
        if self.frame is not None and self.header.date_key is None:
            raise InputError(f"{self.file}: frame {self.frame} needs an epoch column")
        if self.frame is not None and not self.body.is_earth:
            raise InputError(f"{self.file}: only the Earth has frames; without one, z is the pole")
        if not self._started and self.header.date_key is not None:
            self._check_motion(chunk)
        self._started = True

    def _same(self, chunk: Chunk, key: str, convert: Callable[[str], Value]) -> Value:
        for text, line in chunk.values_of(key).items():
            with located(f"{self.file}:{line}"):
                value = convert(text)
                if self._seen.setdefault(key, value) != value:
                    raise InputError(
                        f"{quoted(text)} differs from the rows above; a catalogue has one {key}"
                    )
        return value

    def _check_motion(self, chunk: Chunk) -> None:
        """Earth-fixed states follow no orbit if they are taken as inertial, nor the other way."""
        is_state = self.header.ruling_keys[:3] == POSITION
        # Elements beside a state show that its frame is inertial.
        may_turn = is_state and len(self.header.forms) < 2 and self.body.is_earth
        inertial, fixed = self._misses(chunk, may_turn) if is_state else (np.nan, np.nan)
        if not np.isnan(inertial):
            self.one_orbit = min(inertial, fixed) < _ONE_ORBIT
        looks_fixed = bool(self.one_orbit) and _TIMES_BETTER * fixed < inertial
        looks_inertial = bool(self.one_orbit) and _TIMES_BETTER * inertial < fixed
        if self._stated:
            if looks_inertial if self.frame == "ITRF" else looks_fixed:
                kind = "Earth-fixed" if looks_fixed else "inertial"
                self.messages.warn(
                    f"{self.file}: its rows move as {kind} states do, but their frame is given "
                    f"as {self.frame or 'none'}"
                )
        elif looks_fixed:
            self.frame = "ITRF"
            self.messages.note(f"{self.file}: its rows move as Earth-fixed states do; read as ITRF")
        elif may_turn and not looks_inertial:
            self.messages.note(
                f"{self.file}: the rows are taken as inertial, with z as the pole; if they are "
                "Earth-fixed, give --input-frame ITRF, or else name their frame in the same way"
            )
        elif self.body.is_earth and (self.one_orbit or "t_s" in self.header.titles):
            self.messages.note(
                f"{self.file}: z is taken as the pole; "
                "if the rows have a frame, give --input-frame",
                topic=NO_FRAME,
            )

    def _misses(self, chunk: Chunk, may_turn: bool) -> tuple[float, float]:
        """Of the first object's rows as inertial and as Earth-fixed; NaN if they are too few."""
        names = chunk.names("unnamed")
        if np.count_nonzero(names == names[0]) < 2:
            return np.nan, np.nan
        from mainprob.readers.ephemerides.checks import orbit_miss
        from mainprob.readers.ephemerides.listing import Arc

        epochs, rows = chunk.epochs(self.scale)
        assert epochs is not None
        keys = self.header.ruling_keys
        rows = dict(chunk.by_keys(rows[names[rows] == names[0]])).get(keys, rows[:0])
        values, rows = chunk.table(keys, rows)
        rows = rows[(np.abs(values[:, rows]) < LARGEST_VALUE).all(axis=0)]
        rows = rows[np.unique(epochs[rows].since(epochs[0]), return_index=True)[1]]
        if len(rows) < (2 if keys == STATE else 3):
            return np.nan, np.nan
        velocity = values[3:] if keys == STATE else np.full_like(values, np.nan)
        arc = Arc(epochs, values[:3].T, velocity.T, self.body, None)[rows]
        return orbit_miss(arc), orbit_miss(replace(arc, frame="ITRF")) if may_turn else np.inf


def _frame_cell(text: str) -> tuple[Frame | None, str]:
    """`none`, a frame, or TOD or TEME and the date at which it is frozen."""
    name, _, date = text.strip().partition(" ")
    if name.lower() in ("", "none") and not date:
        return None, ""
    if name.upper() in ("TOD", "TEME") and date:
        parse_epoch(date)
        return canonical_frame(name), date.strip()
    return canonical_frame(text), ""
