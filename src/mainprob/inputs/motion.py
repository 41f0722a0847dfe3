"""What one object's dated states show of themselves: their frame, their units and their bad fixes.

A table often names neither its frame nor its units. But states follow an orbit only if both are
right, so each reading is tried: some states are propagated to later rows, and the reading that hits
them is taken. Rows without a fix or with a wrong clock would spoil that, and are set aside first.
The motion also shows what the values of a flag mean, and whether two logs are of one object.
"""

from __future__ import annotations

import itertools
import time
from collections import Counter
from collections.abc import Container, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.velocities import WIDEST_SWEEP, joins, length, sweeps
from mainprob.earth.sites import earth_fixed
from mainprob.errors import InputError, PropagationError, quoted
from mainprob.formats.listing import Arc, in_true_of_epoch
from mainprob.formats.receivers import (
    datum_of,
    values_without_fix,
    warn_of_geoid,
)
from mainprob.formats.source import BadRows
from mainprob.formats.table.catalogue import Header
from mainprob.formats.table.times import GPS_ZERO, WEEK, WEEKS_AN_ERA
from mainprob.messages import collecting, note, warn
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import ANGLE, DAY, YEAR

PlaceHeadings: TypeAlias = Mapping[str, tuple[str, str]]  # as `Header.geodetic`

_ONE_ORBIT = 0.02  # a miss below this share of the distance covered
_TIMES_BETTER = 10  # than the other frame's miss
_STARTS = 32  # how many states are propagated
# Radians to the row that a state has to reach. Over a short way the Earth's rotation is lost in the
# noise, and over a long one, a burn or the Moon may come between.
_NEAR, _FAR = 0.1, 0.8
_LONGEST_NEAR = 600.0  # seconds
_MOONS_REACH = 2e5, 2e6  # km from the Earth; rows so far out need not follow an orbit of it

# Two arcs of one object
_NEAREST_ROWS = 200
_LOGS_APART, _PREDICTIONS_APART = 2.0, 2000.0  # km, at one date
_UNSEEN_BURNS = 0.01  # km/s, out and back again, which moves an object and leaves its orbit alone
_WIDEST_TURN = 0.2  # radians by which a burn may turn the plane, and do nothing else
_LONGEST_WAIT = 10 * DAY  # after which J2 alone does not tell where the plane is

_UNIT_NAMES = {1: "km", 10**3: "m", 10**4: "dm", 10**5: "cm", 10**6: "mm"}  # by how many make a km
_LOWEST, _FASTEST = 6300.0, 100.0  # km and km/s, about the Earth

# The units of a place, the likeliest first. u-blox counts ten millionths of a degree.
_DEGREES, _KILOMETRES = (1.0, 180 / np.pi, 1e-7), (1.0, 1e-3, 1e-6, 1e-5)
_HEIGHTS = 80.0, 80_000.0  # km, at which a receiver may be

_ROWS_A_SPOILT = 9  # the fewest other rows for each spoilt one
_MOST_FLAG_VALUES, _FEWEST_TRIED = 32, 3
_SAME_PLACE = 0.1  # km, between two fixes of one date

_ERA = WEEKS_AN_ERA * WEEK
# Where clocks start again: Unix's zero, that of GPS and its two rollovers, and the year 2000.
_RESETS = np.array([0, GPS_ZERO, GPS_ZERO + _ERA, GPS_ZERO + 2 * _ERA, 946_684_800])
_AFTER_RESET = 30 * DAY
_STEPS_APART = 1000  # a stretch of dates ends at a gap of so many usual steps, and over a day


class MotionEvidence(NamedTuple):
    """What the motion of some rows proves. With the defaults it proves nothing."""

    is_one_orbit: bool | None = None  # None if they cannot tell
    looks_fixed: bool = False
    looks_inertial: bool = False


def motion_of(arc: Arc, may_be_fixed: bool) -> MotionEvidence:
    """Try one object's rows, in km and km/s, as inertial and perhaps as Earth-fixed."""
    arc = arc[np.unique(arc.seconds, return_index=True)[1]]
    if 2 * np.count_nonzero(arc.has_velocity) > len(arc):
        arc = arc[arc.has_velocity]
    else:
        arc = replace(arc, velocity=np.full_like(arc.position, np.nan))
    if len(arc) < (2 if np.isfinite(arc.velocity).all() else 3):
        return MotionEvidence()
    with np.errstate(all="ignore"):
        inertial = _misses(replace(arc, frame=None))
        fixed = _misses(replace(arc, frame="ITRF")) if may_be_fixed else np.full(2, np.inf)
    if min(*inertial, *fixed) < _ONE_ORBIT:
        return MotionEvidence(
            True, _is_plainly_better(fixed, inertial), _is_plainly_better(inertial, fixed)
        )
    distance = np.median(length(arc.position))
    may_pass_moon = arc.body.is_earth and _MOONS_REACH[0] < distance < _MOONS_REACH[1]
    return MotionEvidence(None if may_pass_moon else False)


def _is_plainly_better(misses: Floats, others: Floats) -> bool:
    return bool(np.any((misses < _ONE_ORBIT) & (_TIMES_BETTER * misses < others)))


def _misses(arc: Arc) -> Floats:
    """Return by how much the rows' orbits miss a near row and a far one.

    Each is a share of the distance covered, and the median over some states from all along the arc.
    """
    seconds, body = arc.seconds, arc.body
    rate = sweeps(arc.position, arc.position, np.ones(1), body.mu)

    def near(rows: Ints) -> Ints:
        wait = np.minimum(_NEAR / rate[rows], _LONGEST_NEAR)
        last = np.searchsorted(seconds, seconds[rows] + wait) - 1
        return np.asarray(np.clip(last, rows + 1, len(arc) - 1))

    def position(rows: Ints) -> Floats:
        return in_true_of_epoch(arc[rows], arc.epochs[0])[0]

    # The velocity is the row's own, or that from two near positions, or from three far ones.
    has_neighbour = (np.diff(seconds) * rate[:-1])[:-1] < WIDEST_SWEEP
    if np.isfinite(arc.velocity).all():
        rows = used = _spread(np.arange(len(arc) - 1))
        velocity = in_true_of_epoch(arc[rows], arc.epochs[0])[1]
    elif has_neighbour.any():
        rows = _spread(np.flatnonzero(has_neighbour))
        used = np.minimum(near(rows), len(arc) - 2)
        velocity, _ = joins(position(rows), position(used), seconds[used] - seconds[rows], body)
    else:
        rows = used = _spread(np.arange(1, len(arc) - 1))
        velocity = _gibbs(position(rows - 1), position(rows), position(rows + 1), body.mu)
    far = np.searchsorted(seconds, seconds[used] + _FAR / rate[used])
    later = np.column_stack([near(used), np.clip(far, used + 1, len(arc) - 1)])
    waits = seconds[later] - seconds[rows, None]
    reached = _reached(position(rows), velocity, waits, arc)[0]
    covered = np.minimum(length(velocity)[:, None] * waits, length(reached))
    shares = length(reached - position(later.ravel()).reshape(reached.shape)) / covered
    return np.asarray(np.median(np.where(np.isnan(shares), np.inf, shares), axis=0))


def _spread(rows: Ints) -> Ints:
    return np.unique(rows[np.linspace(0, len(rows) - 1, _STARTS).astype(np.int64)])


def _reached(position: Floats, velocity: Floats, seconds: Floats, arc: Arc) -> Floats:
    """Propagate N states by (N, M) seconds, to positions and velocities of shape (2, N, M, 3).

    One that is no orbit gives NaN, and must not spoil the others.
    """
    reached = np.full((2, *seconds.shape, 3), np.nan)
    escape = np.sqrt(2 * arc.body.mu / length(position))
    sideways = length(np.cross(position, velocity)) / length(position)
    sane = (length(velocity) < 100 * escape) & (sideways > 0.02 * escape)
    sane &= length(position) > arc.body.radius / 2
    with suppress(InputError, PropagationError):
        orbit = Orbit.from_state(position[sane], velocity[sane], arc.body)
        reached[:, sane] = Propagator(orbit, "full", 1).true_of_epoch_states(seconds[sane])
    return reached


def _gibbs(first: Floats, middle: Floats, last: Floats, mu: float) -> Floats:
    """Return the middle velocity on the conic through three positions (Vallado, algorithm 54)."""
    a, b, c = (length(position)[:, None] for position in (first, middle, last))
    crosses = np.cross(middle, last), np.cross(last, first), np.cross(first, middle)
    N, D = a * crosses[0] + b * crosses[1] + c * crosses[2], sum(crosses[1:], crosses[0])
    S = (b - c) * first + (c - a) * middle + (a - b) * last
    return np.asarray(
        np.sqrt(mu / (length(N) * length(D)))[:, None] * (np.cross(D, middle) / b + S)
    )


def why_two_objects(first: Arc, second: Arc, are_logs: bool) -> str | None:
    """Say what shows that two arcs are not of one object, or return None if they may be.

    States of the one are propagated to the nearest of the other. A burn or drag between them moves
    the object, but only as far as fits the change that they make in its orbit. A change of energy
    makes it drift along the track. One of the eccentricity or the plane makes it swing about its
    old place. Three quarters of the pairs must lie further apart than those two allow.
    """
    first, second = first[first.has_velocity], second[second.has_velocity]
    if not (len(first) and len(second)):
        return None
    pole, mu = first.epochs[0], first.body.mu
    times, others = first.seconds, second.epochs.since(pole)
    nearest = np.interp(others, times, np.arange(len(times))).round().astype(np.int64)
    rows = _spread(np.argsort(np.abs(others - times[nearest]), kind="stable")[:_NEAREST_ROWS])
    starts = np.abs(nearest[rows] - np.arange(len(rows))) % len(first)  # lest one outlier decide
    waits = others[rows] - times[starts]
    with np.errstate(all="ignore"):
        reached = _reached(*in_true_of_epoch(first[starts], pole), waits[:, None], first)
        r, v = np.stack([reached[:, :, 0], in_true_of_epoch(second[rows], pole)], axis=1)
        radius, momentum = length(r), np.cross(r, v)
        speed, size = length(v[0]), length(momentum)
        zonal = 1.5 * (r[..., 2] / radius) ** 2 - 0.5
        potential = mu / radius * (1 - first.body.j2 * (first.body.radius / radius) ** 2 * zonal)
        energy = length(v) ** 2 / 2 - potential
        # On a circle this is 1.5 Δv. The object gains or loses 3 Δv in each second.
        drift = 0.75 * np.abs(energy[1] - energy[0]) * np.max(length(v) / np.abs(energy), axis=0)
        eccentricity = np.cross(v, momentum) / mu - r / radius[..., None]
        reshaped = length(eccentricity[1] - eccentricity[0]) + np.abs(np.log(size[1] / size[0]))
        turned = length(momentum[1] / size[1, :, None] - momentum[0] / size[0, :, None])
        swing = np.minimum(np.abs(waits) * speed, radius[0]) * (4 * reshaped + 2 * turned)
        apart = length(r[1] - r[0])
        allowed = swing + 3 * np.abs(waits) * (drift + _UNSEEN_BURNS)
    if np.mean(apart > allowed + (_LOGS_APART if are_logs else _PREDICTIONS_APART)) > 0.75:
        return f"they are {np.nanmedian(apart):,.0f} km apart near {second.epochs[rows[0]]}"
    if np.mean((turned > _WIDEST_TURN + 2 * reshaped) & (np.abs(waits) < _LONGEST_WAIT)) > 0.75:
        angle = np.degrees(2 * np.arcsin(min(np.nanmedian(turned) / 2, 1)))
        return f"their orbital planes are {angle:.0f}° apart"
    return None


# Units


class StateUnits(NamedTuple):
    """How many units of the position make a km, and how many of the velocity a km/s."""

    position: int = 1
    velocity: int = 1

    def to_km(self, arc: Arc) -> Arc:
        position, velocity = arc.position / self.position, arc.velocity / self.velocity
        return replace(arc, position=position, velocity=velocity)


def units_of(arc: Arc, stated: Container[str], is_log: bool, file: str) -> StateUnits:
    """Find and report the units of an orbit of the Earth, but for those `stated` for x and vx.

    They are km unless the numbers are far too large for that, and the motion then shows which. In
    a log their size alone will do, while in a catalogue such numbers may be those of far orbits.
    """
    speeds = length(arc.velocity[arc.has_velocity])
    radius, speed = np.median(length(arc.position)), np.median(speeds) if len(speeds) else 0.0
    lengths = [n for n in (10**3, 10**5, 10**6) if "x" not in stated and radius / n > _LOWEST]
    rates = [n for n in _UNIT_NAMES if speed / n < _FASTEST]
    choices = [
        StateUnits(position, velocity)
        for position in lengths or [1]
        for velocity in (rates if speed and "vx" not in stated else [1])
    ]
    # An Earth-fixed velocity may be slow in any unit, so the position's own comes first.
    choices.sort(key=lambda units: (units.velocity != units.position, units))
    if not choices or choices[0] == StateUnits():
        return StateUnits()
    proved = next((u for u in choices if motion_of(u.to_km(arc), True).is_one_orbit), None)
    units = proved or (choices[0] if is_log else StateUnits())
    if units == StateUnits():
        return units
    unit = "metres" if units.position == 1000 else _UNIT_NAMES[units.position]
    phrases = f"positions in {unit}", f"velocities in {_UNIT_NAMES[units.velocity]}/s"
    shown = " and ".join(itertools.compress(phrases, np.greater(units, 1)))
    text = f"{file}: the size of its numbers shows {shown}; read as such"
    if proved or (len(lengths) < 2 and units.velocity in (1, 1000)):  # nothing else is likely
        note("unit-found", text)
    else:
        warn("unit-guess", text)
    return units


def follows_orbit(arc: Arc, stated: Container[str]) -> bool | None:
    """Tell whether rows follow one orbit in any frame, and in any unit that is not `stated`."""
    with collecting():
        arc = units_of(arc, stated, True, "").to_km(arc) if arc.body.is_earth else arc
    return motion_of(arc, arc.body.is_earth).is_one_orbit


def from_geodetic(arc: Arc, geoid: Floats, headings: PlaceHeadings, file: str) -> Arc:
    """Turn latitudes, longitudes and heights, as a table has them, into ITRF positions in km.

    `geoid` is its height in km over the ellipsoid at each place, or 0 if the table has none.
    """
    title = headings["z"][0]
    place, datum = f"{file}: column {quoted(title)}", datum_of(title)
    # Receivers that write `height` mean the ellipsoid's, but `alt` and `hgt` are often not.
    is_over_geoid = datum == "sea level" or (datum == "unknown" and "height" not in title.lower())
    if datum == "sea level" and "geoid" not in headings:
        warn_of_geoid(f"{place} has no column for the geoid's separation beside it")
    elif datum == "unknown":
        datum = "sea level" if is_over_geoid and "geoid" in headings else "the ellipsoid"
        note("geoid", f"{place} is taken as over {datum}; the two are up to 100 m apart")
    # The geoid is within 110 m of the ellipsoid, so larger numbers were millimetres.
    geoid = geoid * is_over_geoid / (1000 if np.median(np.abs(geoid)) > 0.2 else 1)
    if (found := _geodetic_reading(arc, headings)) is None:
        raise InputError(
            f"{file}: its latitudes and heights are those of no orbit; give signed degrees and "
            "a height with its unit, as in lat_deg,lon_deg,height_m"
        )
    return replace(arc, position=earth_fixed(found + np.outer(geoid, [0, 0, 1])))


def _geodetic_reading(arc: Arc, headings: PlaceHeadings) -> Floats | None:
    """Return the places (N, 3) in degrees and km. The motion shows the units that are not named."""
    stated = ANGLE.get(headings["x"][1])
    angles = [float(stated)] if stated else _DEGREES
    readings = [
        places
        for angle, height in itertools.product(angles, [1.0] if headings["z"][1] else _KILOMETRES)
        if np.median(np.abs((places := arc.position * [angle, angle, height])[:, 0])) <= 90
        and _HEIGHTS[0] < np.median(places[:, 2]) < _HEIGHTS[1]
    ]
    arcs = (replace(arc, position=earth_fixed(places)) for places in readings)
    proved = (motion_of(each, may_be_fixed=True).is_one_orbit for each in arcs)
    # Unproved, only degrees will do: ddmm.mmmm would pass for ten millionths of one.
    plain = (places for places in readings if stated or (places == arc.position)[:, 0].all())
    return next(itertools.chain(itertools.compress(readings, proved), plain), None)


# Bad fixes


class SetAside(Counter[str]):
    """How many rows were set aside, by the cause."""

    is_doubtful = False  # whether they may be the right ones

    def take_spoilt(self, bad: BadRows, good: int, fewest: int) -> None:
        """Count the bad rows here, if they are few. Many show that the file is misread.

        There are so many `good` rows, and no object has under `fewest` of them.
        """
        are_few = _ROWS_A_SPOILT * len(bad.causes) <= good + self.total()
        if bad.causes and are_few and fewest >= _ROWS_A_SPOILT:
            line, cause = min(bad.causes.items())
            self[f"spoilt, as line {line} is ({cause})"] = len(bad.causes)
            bad.causes.clear()
        if not good and len(bad.causes) > self.total():
            bad.settle(0, False)

    def report(self, file: str) -> None:
        """Tell the user the counts, if there are any."""
        counts = +self  # without the causes that no row had
        rows = "1 row was" if self.total() == 1 else f"{self.total():,} rows were"
        each = "; ".join(f"{count:,} {cause}" for cause, count in counts.items())
        if counts:
            causes = f": {each}" if len(counts) > 1 else f", {min(counts)}"
            (warn if self.is_doubtful else note)("set-aside", f"{file}: {rows} set aside{causes}")

    def without(self, arc: Arc, rows: Mask, cause: str) -> Arc:
        """Count some rows under a cause, and return the others."""
        self[cause] += int(np.count_nonzero(rows))
        return arc[~rows] if rows.any() else arc


def unfixed_rows(
    flag: NDArray[np.str_], column: int, header: Header, arc: Arc, tried: Mask
) -> Mask:
    """Tell which rows have no fix by the cells of a flag's column. An empty cell says nothing.

    Receivers disagree on their values, so each is held against the motion of its rows among those
    `tried`. A value is good if the convention allows it and the motion does not refute it. If that
    leaves none, the flag is meant the other way round. The `arc` is as the table has it.
    """
    counts = {v: n for v, n in Counter(flag.tolist()).items() if v.lower() not in ("", "nan")}
    if not 0 < len(counts) <= _MOST_FLAG_VALUES:
        return np.zeros(len(flag), bool)

    def is_orbit(some: Arc) -> bool | None:
        if len(counts) == 1 or len(some) < _FEWEST_TRIED:
            return None
        if header.geodetic:
            if (places := _geodetic_reading(some, header.geodetic)) is None:
                return False
            some = replace(some, position=earth_fixed(places))
        return follows_orbit(some, ())

    denied = values_without_fix(header.flags[column], header.titles[column], counts)
    verdicts = {value: is_orbit(arc[tried & (flag == value)]) for value in counts}
    if any(verdicts.values()) and len(denied) < len(counts):
        refuted = {value for value, verdict in verdicts.items() if verdict is False}
        denied = denied | refuted if counts.keys() - denied - refuted else refuted
    return np.isin(flag, list(denied))


def warn_of_shared_dates(arc: Arc, file: str) -> None:
    """Warn if one row after another has the same date and yet another position, in km."""
    is_shared = (np.diff(arc.seconds) == 0) & (length(np.diff(arc.position, axis=0)) > _SAME_PLACE)
    count = np.count_nonzero(is_shared)
    if 10 * count > len(arc) or (count and not np.any(arc.seconds.round(3) % 60)):
        warn(
            "shared-dates",
            f"{file}: {count:,} of its rows share their date with the next, and only the last of "
            "those is used; have the dates lost their seconds or their time of day?",
        )


def good_fixes(arc: Arc, set_aside: SetAside) -> Arc:
    """Drop the rows with a wrong clock or a stale position. They are in the file's order and unit.

    A velocity of zero becomes NaN, since a receiver means by it that it has none.
    """
    if len(arc) < 2:
        return arc
    arc = _with_right_clock(arc, set_aside)
    repeats = (arc.position[1:] == arc.position[:-1]).all(axis=1) & (np.diff(arc.seconds) != 0)
    if repeats.all():  # an ideal geostationary satellite does stand still
        return arc
    arc = set_aside.without(arc, np.append(False, repeats), "with the last position again (no fix)")
    arc.velocity[~arc.velocity.any(axis=1)] = np.nan
    return arc


def outside_body(arc: Arc, set_aside: SetAside) -> Arc:
    """Drop positions, in km, that are underground, or at the point of the surface on the x axis.

    Some receivers give that point when they have no fix.
    """
    share = length(arc.position) / arc.body.radius
    inside = (share < 0.9) | ((share < 1.001) & ~arc.position[:, 1:].any(axis=1))
    return set_aside.without(arc, inside & ~inside.all(), f"inside {arc.body.name} (no fix)")


def _with_right_clock(arc: Arc, set_aside: SetAside) -> Arc:
    """Drop the rows whose dates lie far from those of the main stretch."""
    seconds = arc.epochs.whole + arc.epochs.fraction
    dates, place = np.unique(seconds, return_inverse=True)
    steps = np.diff(dates)
    usual = np.median(steps) if len(steps) > 1 else np.inf
    is_start = np.append(True, steps > max(DAY, _STEPS_APART * usual))
    starts, stretch = dates[is_start], (np.cumsum(is_start) - 1)[place]
    counts = np.bincount(stretch)
    since_reset = starts[:, None] - _RESETS
    was_reset = ((since_reset > -DAY) & (since_reset < _AFTER_RESET)).any(axis=1)
    main = int(np.lexsort((counts, ~was_reset))[-1])
    # A week that has rolled over makes a date too early, unless the later one is yet to come.
    eras = (starts - starts[main]) / _ERA
    rolled = (np.rint(eras) != 0) & (np.abs(eras - np.rint(eras)) * _ERA < _AFTER_RESET)
    likely = np.flatnonzero((rolled | (eras == 0)) & (starts <= time.time() + YEAR))
    main = int(likely[-1]) if len(likely) else main
    is_small, kept = counts < counts[main] / 4, np.flatnonzero(stretch == main)
    is_far = np.abs(starts - starts[main]) > YEAR
    is_wrong = (is_far & (was_reset | rolled | (eras == 0) | is_small))[stretch]
    among = slice(kept[0], kept[-1])  # in the midst of the good rows
    is_wrong[among] |= is_small[stretch[among]]
    if not is_wrong.any():
        return arc
    wrong, right = (str(arc.epochs[row])[:10] for row in (is_wrong.argmax(), kept[0]))
    clock = "a clock that was reset, or is wrong"
    if rolled.any() and not was_reset[stretch[is_wrong]].all():
        clock = f"a GPS clock that is {WEEKS_AN_ERA:,} weeks out"
        set_aside.is_doubtful = True
    cause = f"with a date such as {wrong}, where the rest start on {right} ({clock})"
    return set_aside.without(arc, is_wrong, cause)
