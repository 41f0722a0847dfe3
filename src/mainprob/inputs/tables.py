"""The frame and the units in which a table's rows follow an orbit."""

from __future__ import annotations

import itertools
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mainprob.aliases import Floats, Frame, Ints, Mask
from mainprob.analysis.velocities import WIDEST_SWEEP, joins, length, sweeps
from mainprob.bodies import BODIES, EARTH, Body, as_body
from mainprob.earth.frames import canonical_frame
from mainprob.errors import LARGEST_VALUE, InputError, PropagationError, located, quoted, tidy_name
from mainprob.forces import COEFFICIENTS, LARGEST_COEFFICIENT, coefficient
from mainprob.formats.listing import Arc, Listed, Listing
from mainprob.formats.source import BadRows, ReadOptions, Source, labels_of
from mainprob.formats.table.catalogue import Chunk, chunks_of, distinct_names
from mainprob.formats.table.header import (
    POSITION,
    SIGMAS,
    STATE,
    Header,
    header_of,
    is_catalogue_header,
)
from mainprob.formats.table.sheet import Texts, open_sheet
from mainprob.formats.table.times import DATE_ADVICE, GPS_ZERO, WEEK, WEEKS_AN_ERA, gmat_frame
from mainprob.formats.text import TextFile
from mainprob.inputs.trajectory import in_pole_axes
from mainprob.messages import argument, note, warn, wording
from mainprob.orbit import validation
from mainprob.orbit.orbit import Metadata, Names, Orbit, concatenate
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY, quantity
from mainprob.theory.conic import Conic
from mainprob.time.epoch import Epoch, joined_epochs, parse_epoch, time_scale

ONE_ORBIT = 0.02  # a miss below this share of the distance covered
_TIMES_BETTER = 10
_STARTS = 32
# Radians to the row that a state has to reach. Over a short way the Earth's turn is lost in the
# noise, and over a long one, a burn or the Moon may come between.
_NEAR, _FAR = 0.1, 0.8
_LONGEST_NEAR = 600.0  # seconds


class Fitness(NamedTuple):
    """How far the rows' orbits pass from later rows, near and far. NaN if they are too few."""

    inertial: Floats
    earth_fixed: Floats

    @property
    def best(self) -> float:
        return float(np.min(self))

    @property
    def looks_fixed(self) -> bool:
        return _is_plainly_better(self.earth_fixed, self.inertial)

    @property
    def looks_inertial(self) -> bool:
        return _is_plainly_better(self.inertial, self.earth_fixed)


def fitness(arc: Arc, may_turn: bool) -> Fitness:
    """Of one object's rows, as inertial and as Earth-fixed."""
    arc = arc[np.unique(arc.seconds, return_index=True)[1]] if len(arc) else arc
    has_velocity = np.isfinite(arc.velocity[:, 0])
    if 2 * np.count_nonzero(has_velocity) > len(arc):
        arc = arc[has_velocity]
    else:
        arc = replace(arc, velocity=np.full_like(arc.position, np.nan))
    if len(arc) < (2 if np.isfinite(arc.velocity).all() else 3):
        return Fitness(*np.full((2, 2), np.nan))
    with np.errstate(all="ignore"):
        inertial = _misses(replace(arc, frame=None))
        fixed = _misses(replace(arc, frame="ITRF")) if may_turn else np.full(2, np.inf)
    return Fitness(inertial, fixed)


def _is_plainly_better(one: Floats, other: Floats) -> bool:
    return bool(np.any((one < ONE_ORBIT) & (_TIMES_BETTER * one < other)))


def _misses(arc: Arc) -> Floats:
    """As a share of the distance covered, for the median of some states from all along."""
    seconds, body = arc.seconds, arc.body
    rate = sweeps(arc.position, arc.position, np.ones(1), body.mu)

    def near(rows: Ints) -> Ints:
        wait = np.minimum(_NEAR / rate[rows], _LONGEST_NEAR)
        last = np.searchsorted(seconds, seconds[rows] + wait) - 1
        return np.asarray(np.clip(last, rows + 1, len(arc) - 1))

    def position(rows: Ints) -> Floats:
        return in_pole_axes(arc[rows], arc.epochs[0])[0]

    if np.isfinite(arc.velocity).all():
        rows = used = _spread(np.arange(len(arc) - 1))
        velocity = in_pole_axes(arc[rows], arc.epochs[0])[1]
    elif (rows := np.flatnonzero((np.diff(seconds) * rate[:-1])[:-1] < WIDEST_SWEEP)).size:
        used = np.minimum(near(rows := _spread(rows)), len(arc) - 2)
        ends = position(rows), position(used)
        velocity = joins(*ends, seconds[used] - seconds[rows], body).leaving
    else:
        rows = used = _spread(np.arange(1, len(arc) - 1))
        velocity = _gibbs(position(rows - 1), position(rows), position(rows + 1), body.mu)
    far = np.searchsorted(seconds, seconds[used] + _FAR / rate[used])
    later = np.column_stack([near(used), np.clip(far, used + 1, len(arc) - 1)])
    waits = seconds[later] - seconds[rows, None]
    reached = _reached(position(rows), velocity, waits, arc)
    covered = np.minimum(length(velocity)[:, None] * waits, length(reached))
    shares = length(reached - position(later.ravel()).reshape(reached.shape)) / covered
    return np.asarray(np.median(np.where(np.isnan(shares), np.inf, shares), axis=0))


def _spread(rows: Ints) -> Ints:
    return np.unique(rows[np.linspace(0, len(rows) - 1, _STARTS).astype(np.int64)])


def _reached(position: Floats, velocity: Floats, seconds: Floats, arc: Arc) -> Floats:
    """NaN for a state that is no orbit, which must not spoil the others."""
    reached = np.full((*seconds.shape, 3), np.nan)
    escape = np.sqrt(2 * arc.body.mu / length(position))
    sideways = length(np.cross(position, velocity)) / length(position)
    sane = (length(velocity) < 100 * escape) & (sideways > 0.02 * escape)
    sane &= length(position) > arc.body.radius / 2
    try:
        orbit = Orbit.from_state(position[sane], velocity[sane], arc.body)
        reached[sane] = Propagator(orbit, "full", 1).pole_states(seconds[sane])[0]
    except (InputError, PropagationError):
        pass
    return reached


def _gibbs(first: Floats, middle: Floats, last: Floats, mu: float) -> Floats:
    """The velocity in the middle, on the conic through three positions (Vallado, algorithm 54)."""
    a, b, c = (length(position)[:, None] for position in (first, middle, last))
    crosses = np.cross(middle, last), np.cross(last, first), np.cross(first, middle)
    N, D = a * crosses[0] + b * crosses[1] + c * crosses[2], sum(crosses[1:], crosses[0])
    S = (b - c) * first + (c - a) * middle + (a - b) * last
    return np.asarray(
        np.sqrt(mu / (length(N) * length(D)))[:, None] * (np.cross(D, middle) / b + S)
    )


# --- The units of states whose headings name none.


_NAMES = {1: "km", 10**3: "metres", 10**4: "dm", 10**5: "cm", 10**6: "mm"}  # by how many make a km
_LOWEST, _FASTEST = 6300.0, 100.0  # km and km/s, about the Earth


class StateUnits(NamedTuple):
    """How many of each make a km, and a km/s."""

    position: int = 1
    velocity: int = 1

    def applied(self, arc: Arc) -> Arc:
        position, velocity = arc.position / self.position, arc.velocity / self.velocity
        return replace(arc, position=position, velocity=velocity)

    def size(self, key: str) -> Fraction:
        return Fraction(1, self.velocity if key.startswith("v") else self.position)

    def __str__(self) -> str:
        parts = [f"positions in {_NAMES[self.position]}"] if self.position > 1 else []
        speed = _NAMES[self.velocity].replace("metres", "m")
        return " and ".join(parts + ([f"velocities in {speed}/s"] if self.velocity > 1 else []))


def shown_units(arc: Arc, free: tuple[bool, bool], by_size_alone: bool) -> StateUnits:
    """For an orbit of the Earth, where the position or the velocity is `free` to be in others.

    They are km unless the numbers are far too large for that. The motion then shows which.
    """
    speeds = length(arc.velocity[np.isfinite(arc.velocity[:, 0])])
    radius, speed = np.median(length(arc.position)), np.median(speeds) if len(speeds) else 0.0
    lengths = [n for n in (10**3, 10**5, 10**6) if free[0] and radius / n > _LOWEST] or [1]
    choices = [
        StateUnits(position, velocity)
        for position, velocity in itertools.product(lengths, _NAMES if free[1] and speed else [1])
        if speed / velocity < _FASTEST or not free[1]
    ]
    # An Earth-fixed velocity may be slow in any unit, so the position's own comes first.
    choices.sort(key=lambda units: (units.velocity != units.position, units))
    if not choices or choices[0] == StateUnits():
        return StateUnits()
    for units in choices:
        if fitness(units.applied(arc), True).best < ONE_ORBIT:
            return units
    return choices[0] if by_size_alone else StateUnits()


# --- The rows of a receiver's log that hold no fix, or whose clock was wrong.


_YEAR, _ERA = 365.25 * DAY, WEEKS_AN_ERA * WEEK
# Where clocks start again: Unix's zero, that of GPS and its two rollovers, and the year 2000.
_RESETS = np.array([0, GPS_ZERO, GPS_ZERO + _ERA, GPS_ZERO + 2 * _ERA, 946_684_800])
_AFTER_RESET = 30 * DAY
_STEPS_APART = 1000  # a stretch of dates ends at a gap of so many usual steps, and over a day


class SetAside(Counter[str]):
    """How many rows, by the cause."""

    def warnings(self, file: str) -> list[str]:
        causes = [f"{count:,} {cause}" for cause, count in self.items() if count]
        if not causes:
            return []
        rows = "1 row was" if self.total() == 1 else f"{self.total():,} rows were"
        if len(causes) == 1:
            return [f"{file}: {rows} set aside, {causes[0].partition(' ')[2]}"]
        return [f"{file}: {rows} set aside: {'; '.join(causes)}"]

    def without(self, arc: Arc, rows: Mask, cause: str) -> Arc:
        self[cause] += int(np.count_nonzero(rows))
        return arc[~rows] if rows.any() else arc


def fixes_of(arc: Arc, set_aside: SetAside) -> Arc:
    """Of one object's rows, in the order of the file. The unit does not matter."""
    if len(arc) < 2:
        return arc
    if wrong := _wrong_clock(arc):
        arc = set_aside.without(arc, *wrong)
    repeats = (arc.position[1:] == arc.position[:-1]).all(axis=1) & (np.diff(arc.seconds) != 0)
    if repeats.all():  # an ideal geostationary satellite does stand still
        return arc
    arc = set_aside.without(arc, np.append(False, repeats), "with the last position again (no fix)")
    arc.velocity[~arc.velocity.any(axis=1)] = np.nan
    return arc


def outside_body(arc: Arc, set_aside: SetAside) -> Arc:
    """In km. With no fix, some receivers give the point of the surface on the x axis."""
    share = length(arc.position) / arc.body.radius
    inside = (share < 0.9) | ((share < 1.001) & ~arc.position[:, 1:].any(axis=1))
    return set_aside.without(arc, inside & ~inside.all(), f"inside {arc.body.name} (no fix)")


def _wrong_clock(arc: Arc) -> tuple[Mask, str] | None:
    """The rows whose dates lie far from the others', if there are any."""
    seconds = arc.epochs.whole + arc.epochs.fraction
    stretch = _stretches(seconds)
    counts = np.bincount(stretch)
    if len(counts) == 1:
        return None
    starts = np.full(len(counts), np.inf)
    np.minimum.at(starts, stretch, seconds)
    since_reset = starts[:, None] - _RESETS
    was_reset = ((since_reset > -DAY) & (since_reset < _AFTER_RESET)).any(axis=1)
    is_future = starts > time.time() + _YEAR
    main = int(np.lexsort((counts, ~was_reset))[-1])
    # A week that has rolled over makes a date too early, unless the later one is yet to come.
    eras = (starts - starts[main]) / _ERA
    rolled = (np.rint(eras) != 0) & (np.abs(eras - np.rint(eras)) * _ERA < _AFTER_RESET)
    if (likely := np.flatnonzero((rolled | (eras == 0)) & ~is_future)).size:
        main = int(likely[np.argmax(starts[likely])])
    own = np.flatnonzero(stretch == main)
    is_wrong = np.abs(starts - starts[main])[stretch] > _YEAR
    is_wrong &= (was_reset | rolled | (eras == 0) | (counts < counts[main] / 4))[stretch]
    among = slice(own[0], own[-1])  # in the midst of the good rows
    is_wrong[among] |= (stretch[among] != main) & (counts[stretch[among]] < counts[main] / 4)
    if not is_wrong.any():
        return None
    first, kept = (str(arc.epochs[row])[:10] for row in (is_wrong.argmax(), own[0]))
    cause = "a clock that was reset, or is wrong"
    if rolled.any() and not was_reset[stretch[is_wrong]].all():
        cause = f"a GPS clock that is {WEEKS_AN_ERA:,} weeks out"
    return is_wrong, f"with a date such as {first}, where the rest start on {kept} ({cause})"


def _stretches(seconds: Floats) -> Ints:
    """For each row, the count of long gaps before it."""
    dates, place = np.unique(seconds, return_inverse=True)
    steps = np.diff(dates)
    usual = np.median(steps) if len(steps) > 1 else np.inf
    is_gap = steps > max(DAY, _STEPS_APART * usual)
    return np.cumsum(np.append(False, is_gap))[place]


# --- The body, frame and time scale of a CSV: from the options, its columns, or its own motion.


Value = TypeVar("Value")

_DATES_LOOKED_AT = 400
_MOONS_REACH = 2e5, 2e6  # km from the Earth; rows so far out need not follow an orbit of it


class SheetPlacement:
    """An option rules. A column must say the same in every row."""

    def __init__(self, header: Header, options: ReadOptions, file: str) -> None:
        self.header, self.options, self.file = header, options, file
        self.body: Body = options.body or EARTH
        self.frame: Frame | None = None if options.frame is None else canonical_frame(options.frame)
        self.frame_epoch: Epoch | None = None
        self.scale: str | None = None
        self.one_orbit: bool | None = None  # whether the first object's rows follow one, if known
        self.lacks_frame = False  # though its rows are states that surely had one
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
            shown = dates.settled(cells, self.file)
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

        units, header = StateUnits(), self.header
        if not (header.is_cartesian and len(arc)):
            self._settle_frame(False, False)
            return units
        if self.body.is_earth:
            units = shown_units(arc, ("x" in header.unitless, "vx" in header.unitless), is_log)
        if units != StateUnits():
            note("unit-guess", f"{self.file}: the size of its numbers shows {units}; read as such")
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
                warn(
                    "frame-mismatch",
                    f"{self.file}: its rows move as {kind} states do, but their frame is given "
                    f"as {self.frame or ('inertial' if self._is_inertial else 'none')}",
                )
            return
        if looks_fixed:
            self.frame = "ITRF"
            note(
                "earth-fixed", f"{self.file}: its rows move as Earth-fixed states do; read as ITRF"
            )
            return
        self.lacks_frame = bool(is_own or self.one_orbit or self._is_inertial)
        self.lacks_frame &= self.body.is_earth
        if self._may_turn and not (looks_inertial or self._is_inertial):
            itrf = wording(command="--input-frame ITRF", python='frame="ITRF"')
            warn(
                "frame-guess",
                f"{self.file}: the rows are taken as inertial, with z as the pole; if they are "
                f"Earth-fixed, give {itrf}, or else name their frame in the same way",
            )
        elif self.lacks_frame:
            note(
                "z-is-pole",
                f"{self.file}: z is taken as the pole; if the rows have a frame, give "
                + wording(command="--input-frame", python="frame="),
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


# --- The orbits of a catalogue's rows.


def coefficients_of(chunk: Chunk, rows: Ints) -> tuple[Metadata, Ints]:
    """Of all rows, with 0 for an empty cell; and those of `rows` that are good."""
    found = {}
    for key in (key for key in COEFFICIENTS if key in chunk.header.columns):
        values = found[key] = np.zeros(len(chunk.lines))
        given = rows[chunk.filled(key)[rows]]
        values[given] = chunk.numbers(key, given)
        for row in np.flatnonzero((values < 0) | (values > LARGEST_COEFFICIENT)).tolist():
            try:
                coefficient(key, values[row])
            except InputError as error:
                chunk.bad.add(chunk.lines[row], str(error))
                values[row] = np.nan
        rows = rows[~np.isnan(values[rows])]
    return Metadata(drag=found.get("drag"), radiation=found.get("radiation")), rows


def orbits_of(
    chunk: Chunk, keys: tuple[str, ...], rows: Ints, epochs: Epoch | None, placement: SheetPlacement
) -> tuple[Orbit | None, Ints]:
    """The orbits of those rows that make one, and which they are."""
    values, rows = chunk.table(keys, rows)

    def make(rows: Ints) -> Orbit:
        some = slice(None) if len(rows) == len(chunk.lines) else rows
        return _orbit(keys, values[:, some], None if epochs is None else epochs[some], placement)

    parts = [part for part in _built(make, rows, chunk) if len(part[1])]
    if len(parts) < 2:
        return parts[0] if parts else (None, rows[:0])
    return concatenate([orbit for orbit, _ in parts]), np.concatenate([rows for _, rows in parts])


def _built(make: Callable[[Ints], Orbit], rows: Ints, chunk: Chunk) -> list[tuple[Orbit, Ints]]:
    try:
        return [chunk.bad.build(make, rows, chunk.lines)] if len(rows) else []
    except _NoMeanOrbitError as error:  # it does not say which row, so halve them
        if len(rows) > 1:
            return [part for half in np.array_split(rows, 2) for part in _built(make, half, chunk)]
        chunk.bad.add(chunk.lines[rows[0]], str(error).removeprefix("orbit 1: "))
        return []


class _NoMeanOrbitError(Exception):
    """Some row's mean elements belong to no orbit."""


def _orbit(
    keys: tuple[str, ...], values: Floats, epoch: Epoch | None, placement: SheetPlacement
) -> Orbit:
    body, frame, frozen = placement.body, placement.frame, placement.frame_epoch
    if keys == STATE:
        position, velocity = values[:3].T, values[3:].T
    else:
        # In a frozen frame, elements are first made a state in its axes.
        orbit = _from_elements(keys, values, body, epoch, None if frozen else frame)
        if frozen is None:
            return orbit
        position, velocity = orbit.position, orbit.velocity
    return Orbit.from_state(position, velocity, body, epoch=epoch, frame=frame, frame_epoch=frozen)


def _from_elements(
    keys: tuple[str, ...], values: Floats, body: Body, epoch: Epoch | None, frame: Frame | None
) -> Orbit:
    names = [key if key == "mean_anomaly" else key.removeprefix("mean_") for key in keys]
    given: Any = dict(zip(names, values, strict=True))
    orbit = Orbit.from_elements(**given, body=body, epoch=epoch, frame=frame)
    if not (keys[0].startswith("mean_") and orbit.size):
        return orbit
    from mainprob.analysis.mean import orbit_from_mean_elements

    try:
        return orbit_from_mean_elements(**given, body=body, epoch=epoch, frame=frame)
    except (InputError, PropagationError) as error:
        raise _NoMeanOrbitError(str(error)) from None


# --- A CSV read as each object's dated states.


_UNNAMED = "\t"  # which no name can be


def states_of(chunks: Iterator[Chunk], placement: SheetPlacement, bad: BadRows) -> Listing:
    set_aside = SetAside()
    whole, names, facts = _all_rows(chunks, placement, bad, set_aside)
    objects = [(name, rows, fixes_of(whole[rows], set_aside)) for name, rows in _by_name(names)]
    units = placement.judge(objects[0][2], is_log=True)
    listing = Listing(bad.file, [], bad)
    if placement.one_orbit is False:
        warn("not-one-orbit", f"{bad.file}: its rows do not follow one orbit")
    listing.lacks_frame, listing.is_dated = placement.lacks_frame, placement.is_dated
    if 2 * len(np.unique(objects[0][2].seconds)) < len(objects[0][2]):
        warn(
            "shared-dates",
            f"{bad.file}: most of its rows share their date with another, and only the last of "
            "those is used; have the dates lost their seconds or their time of day?",
        )
    for name, rows, arc in objects:
        arc = replace(units.applied(arc), frame=placement.frame)
        arc = _weighted(outside_body(arc, set_aside), placement, units.position, set_aside)
        listing.objects.append(Listed(name, partial(list, [arc]), facts[rows[0]]))
    for text in set_aside.warnings(bad.file):
        warn("set-aside", text)
    return listing


def _all_rows(
    chunks: Iterator[Chunk], placement: SheetPlacement, bad: BadRows, set_aside: SetAside
) -> tuple[Arc, Texts, Metadata]:
    """The good ones, in the units that their headings state; with their names and coefficients."""
    dates, tables, names, metadata = [], [], [], []
    for chunk in chunks:
        placement.read(chunk)
        rows: Ints = np.arange(len(chunk.lines))
        if chunk.header.is_cartesian and len(chunk.header.forms) < 2:
            # Before their dates are read, since a receiver with no fix may have no time either.
            is_blank, is_zero = chunk.blank(POSITION), chunk.zeros(POSITION)
            set_aside["with no position (no fix)"] += int(is_blank.sum())
            set_aside["with zeros for a position (no fix)"] += int(is_zero.sum())
            rows = rows[~(is_blank | is_zero)]
        epochs, rows = placement.epochs(chunk, rows)
        assert epochs is not None
        coefficients, rows = coefficients_of(chunk, rows)
        states, rows = _states(chunk, rows, epochs, placement)
        dates.append(epochs[rows])
        tables.append(np.column_stack([states[rows], _sigmas(chunk, rows)]))
        metadata.append(coefficients[rows])
        names.append(chunk.names(chunk.header.spacecraft or _UNNAMED)[rows])
    if not sum(map(len, tables)):
        if set_aside.total() and not bad.causes:
            raise InputError(f"{set_aside.warnings(bad.file)[0]}, which leaves none")
        bad.settle(0, False)
    table, where = np.vstack(tables), (placement.body, placement.frame, placement.frame_epoch)
    whole = Arc(joined_epochs(dates), table[:, :3], table[:, 3:6], *where, table[:, 6])
    return whole, np.concatenate(names), Metadata.joined(metadata)


def _by_name(names: Texts) -> list[tuple[str | None, Ints]]:
    """In the order of the file. Rows with no name are one object, or the one that is named."""
    labels, owner = np.unique(names, return_inverse=True)
    if len(labels) == 2 and labels[0].decode() == _UNNAMED:
        labels, owner = labels[1:], 0 * owner
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
    named = zip((label.decode().strip() or None for label in labels), groups, strict=True)
    return sorted(named, key=lambda one: int(one[1][0]))


def _states(
    chunk: Chunk, rows: Ints, epochs: Epoch, placement: SheetPlacement
) -> tuple[Floats, Ints]:
    """Of all rows, in the file's frame; and those of `rows` that are good."""
    states, groups = np.full((len(chunk.lines), 6), np.nan), []
    if chunk.header.forms == [tuple((key,) for key in STATE)]:
        lacks_velocity = chunk.blank(STATE[3:])[rows]
        groups, rows = [(POSITION, rows[lacks_velocity])], rows[~lacks_velocity]
    for keys, some in (*groups, *chunk.by_keys(rows)):
        if keys in (STATE, POSITION):
            values, good = chunk.table(keys, some)
            states[good, : len(keys)] = values[:, good].T
        else:
            orbit, good = orbits_of(chunk, keys, some, epochs, placement)
            if orbit is not None:
                states[good] = np.hstack([orbit.position, orbit.velocity])
    for row in np.flatnonzero((np.abs(states) > LARGEST_VALUE).any(axis=1)).tolist():
        chunk.bad.add(chunk.lines[row], "a number is too large")
        states[row] = np.nan
    return states, np.flatnonzero(~np.isnan(states[:, 0]))


def _sigmas(chunk: Chunk, rows: Ints) -> Floats:
    """On one axis, or the rms of those on each. NaN where there is none."""
    keys = [key for key in SIGMAS if key in chunk.header.columns]
    keys, values = keys[:1] if "sigma" in keys else keys, np.full(len(rows), np.nan)
    if keys:
        given = ~np.any([chunk.blank([key])[rows] for key in keys], axis=0)
        parts = np.array([chunk.numbers(key, rows[given]) for key in keys])
        parts[(parts <= 0) | (parts > LARGEST_VALUE)] = np.nan
        values[given] = np.sqrt(np.mean(parts**2, axis=0))
    return values


def _weighted(arc: Arc, placement: SheetPlacement, per_km: int, set_aside: SetAside) -> Arc:
    """With its sigmas in km, if it has any. Those that name no unit have the position's."""
    assert arc.sigma is not None
    header, lacking = placement.header, ~(arc.sigma > 0)
    keys = [key for key in SIGMAS if key in header.columns]
    if 2 * np.count_nonzero(lacking) > len(arc):
        if keys:
            warn(
                "no-sigmas",
                f"{placement.file}: most rows have no positive sigma, so all count the same",
            )
        return replace(arc, sigma=None)
    if keys[0] in header.unitless:
        arc = replace(arc, sigma=arc.sigma * float(header.columns["x"].size) / per_km)
    return set_aside.without(arc, lacking, "with no positive sigma")


# --- The CSV of one orbit a row, as a state, as elements or as mean elements.
#
# When a state is to be picked from it, the same file is read as each object's dated states.


def read(opened: TextFile, options: ReadOptions) -> Source | Listing | None:
    sheet = open_sheet(opened, is_catalogue_header)
    if sheet is None:
        return None
    file, bad = sheet.file, BadRows(sheet.file)
    states_wanted = options.origin is not None or options.follows_file
    with located(f"{file}:{sheet.line}"):
        header = header_of(sheet, states_wanted)
    facts = opened.parquet.facts if opened.parquet else {}
    placement = SheetPlacement(header, options._replace(body=options.body or _body(facts)), file)
    if opened.parquet and opened.parquet.is_unfinished:
        warn("unfinished", f"{file}: its job has not finished, so rows may be missing")
    if unread := header.ignored():
        note("unread", f"{file}: columns not read: {', '.join(map(quoted, unread[:10]))}")
    chunks = chunks_of(sheet, header, bad)
    # Positions alone make no catalogue.
    if header.dates and (states_wanted or not header.forms):
        listing = states_of(chunks, placement, bad)
        for listed in listing.objects if len(listing.objects) == 1 else ():
            listed.name = listed.name or tidy_name(facts.get("name", "")) or None
            listed.metadata = replace(listed.metadata, **labels_of(facts))
        return listing
    return _catalogue(chunks, placement, bad)


def _body(facts: dict[str, str]) -> Body | None:
    """As our own Parquet states it."""
    if not {"body", "mu", "radius", "j2"} <= facts.keys():
        return None
    mu, radius, j2 = (quantity(facts[key]) for key in ("mu", "radius", "j2"))
    known = (one for one in BODIES.values() if (one.mu, one.radius, one.j2) == (mu, radius, j2))
    return next(known, None) or Body(mu, radius, j2, tidy_name(facts["body"]))


def _catalogue(chunks: Iterator[Chunk], placement: SheetPlacement, bad: BadRows) -> Source:
    gathered, names = _Gathered(), []
    for chunk in chunks:
        placement.read(chunk)
        epochs, rows = placement.epochs(chunk, np.arange(len(chunk.lines)))
        placement.judge_rows(chunk, epochs, rows)
        epochs = epochs if placement.is_dated else None
        coefficients, rows = coefficients_of(chunk, rows)
        found = [orbits_of(chunk, *group, epochs, placement) for group in chunk.by_keys(rows)]
        orbits = [orbit for orbit, _ in found if orbit is not None]
        if not orbits:
            continue
        orbit, rows = orbits[0], np.concatenate([rows for _, rows in found])
        if len(orbits) > 1:
            orbit, rows = concatenate(orbits)[np.argsort(rows)], np.sort(rows)
        gathered.add(replace(orbit, metadata=coefficients[rows]))
        names.append(chunk.names(chunk.header.spacecraft)[rows])
    bad.settle(len(names), placement.options.skip_bad)
    if placement.one_orbit:
        note(
            "one-orbit",
            f"{bad.file}: each row is taken as an orbit of its own, though they follow one; "
            f"{argument('from_', 'first')}, last or a date takes one of them, and "
            f"{argument('method', 'interpolate')} all",
        )
    return Source(
        replace(gathered.orbit(distinct_names(names)), lacks_frame=placement.lacks_frame),
        is_mean=placement.header.is_mean,
    )


class _Gathered:
    """As `concatenate`, but each column grows in place, so that no row is held twice."""

    def __init__(self) -> None:
        self._last: Orbit | None = None
        self._columns: dict[str, bytearray] = defaultdict(bytearray)

    def add(self, orbit: Orbit) -> None:
        self._last = orbit
        dates = {} if orbit.epoch is None else vars(orbit.epoch)
        for key, column in (orbit.conic._asdict() | dates | vars(orbit.metadata)).items():
            if column is not None:
                self._columns[key] += np.ascontiguousarray(column).data

    def orbit(self, names: Names) -> Orbit:
        assert self._last is not None
        columns: Any = {
            key: np.frombuffer(data, np.int64 if key == "whole" else np.float64)
            for key, data in self._columns.items()
        }
        conic = Conic(*(columns[key] for key in Conic._fields))
        return replace(
            self._last,
            conic=conic,
            epoch=Epoch(columns["whole"], columns["fraction"]) if "whole" in columns else None,
            name=validation.names(names, conic.p.shape),
            metadata=Metadata(drag=columns.get("drag"), radiation=columns.get("radiation")),
        )
