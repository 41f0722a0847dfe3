"""Method `interpolate`: the states of an ephemeris file itself, between its rows.

The interpolation is Hermite's, helped by gravity. Gravity, integrated twice along the curve,
accounts for nearly all of its bend. The polynomial through the positions and velocities of four
rows then has only the other forces to follow. The motion from each row to the next is kept as a
Chebyshev series, in inertial axes, in km and seconds.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev

from mainprob import engine
from mainprob.aliases import Floats, Ints
from mainprob.bodies import Body
from mainprob.earth.frames import true_of_epoch_to_gcrf
from mainprob.ephemeris import Recorded
from mainprob.errors import InputError, PropagationError, located
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.solver import Solver, own
from mainprob.propagation.validity import OrbitWarning, ValidityLimit
from mainprob.theory.angles import wrap
from mainprob.theory.perturbed.forces import main_problem
from mainprob.theory.perturbed.model import Vector
from mainprob.time.epoch import Epoch, joined_epochs

TERMS = 14  # of the Chebyshev series between two rows
_NODES = 22  # at which gravity is taken, over all four rows
_CONDITIONS = 8  # a position and a velocity at each
_MOST_ITERATIONS, _CONVERGED = 40, 1e-9  # km
# A row's distance from the interval, in lengths of that. A nearer one would amplify rounding.
_NEAREST, _FARTHEST = 0.4, 4.0
_ROUGH, _TIMES_SMOOTHER = 1e-5, 10  # km; when the rows on one side are preferred, as at a burn
Gravity = Callable[[Floats], Floats]
# A segment's last state is carried so many seconds on, to meet a segment that starts a tick later.
LONGEST_SEAM = 1.0
_NO_ROW = -1
_BLOCK = 512
_SHORT_STEP, _ROUGHEST = 20.0, 256  # seconds; of such steps, so many have their error estimated
_MARGIN = 2.0  # on an estimate of the error, which cannot see what happens wholly between two rows
SLACK = 3e-6  # seconds beyond a file's ends; dates are rounded to the microsecond
LARGEST_ERROR = 0.01  # km, as estimated, without a warning
_SAMPLES_A_ROW = 4  # so that θ gains under half a turn between two
_LEAST_SINE = 0.02  # nearer the equator, the node swings too fast to count θ from


class Interpolate(Solver):
    """The trajectory of each orbit's file, wherever that has states."""

    name = "interpolate"
    limit = ValidityLimit(np.inf, "")
    follows_input = True
    flies_impulses = False

    def __init__(self, orbit: Orbit, threads: int) -> None:
        super().__init__(orbit, threads)
        if orbit.trajectory is None:
            raise InputError(
                "method interpolate needs the states of an ephemeris (an OEM, an SP3, an STK or "
                "Starlink file, or a table of dated states), and this orbit came from none"
            )

    @cached_property
    def _objects(self) -> list[_FileMotion]:
        assert self.orbit.trajectory is not None
        pairs = enumerate(self.orbit.trajectory.ravel())
        return [_FileMotion(one, self.orbit, row) for row, one in pairs]

    def model(self) -> str:
        return "the states of an ephemeris file, interpolated"

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        for row, one in enumerate(self._objects):
            position[row], velocity[row] = one.states(own(seconds, row))

    def covariances(self, seconds: Floats) -> Floats:
        """Return the file's own (orbits, times, 6, 6), in the epoch's true-of-date frame."""
        found = []
        for row, one in enumerate(self._objects):
            with located(one.place + one.interpolant.file):
                found.append(one.trajectory.covariances_at(own(seconds, row), one.states))
        return np.array(found)

    def coverage(self) -> list[Floats]:
        return [one.timeline.coverage for one in self._objects]

    def breaks(self, earliest: Floats, latest: Floats) -> list[Floats]:
        return [
            one.timeline.breaks[(low <= one.timeline.breaks) & (one.timeline.breaks <= high)]
            for one, low, high in self._spans(earliest, latest)
        ]

    def impulses(self, earliest: Floats, latest: Floats) -> list[Floats]:
        """Two segments seldom agree to the last digit, so each join counts as a jump."""
        return self.breaks(earliest, latest)

    def range_warnings(self, earliest: Floats, latest: Floats) -> list[OrbitWarning]:
        spans = self._spans(earliest, latest)
        errors, times = np.transpose([one.largest_error(*span) for one, *span in spans])
        worst = int(np.argmax(errors))
        coarse = (
            f"near {self._objects[worst].date(times[worst])} the file's rows are too far apart, "
            "or too rough, to interpolate to better than about {:,.0f} m; if that is a burn, "
            "an OEM that is cut there would do better"
        )
        stops = np.array([one.resumes_after(high) for one, _, high in spans])
        first = int(np.argmax(np.isfinite(stops)))
        gap = np.isfinite(stops).any() and (
            f"the run ends at a gap in the file, on {self._objects[first].date(spans[first][2])}; "
            f"for the states after it, start at {self._objects[first].date(stops[first])}"
        )
        return [
            OrbitWarning("interpolation", errors > LARGEST_ERROR, coarse, 1000 * errors),
            OrbitWarning("gap", np.isfinite(stops), gap or "", np.zeros(len(stops))),
        ]

    def seconds_at(self, advance: Floats) -> Floats:
        return np.array([one.seconds_at(own(advance, n)) for n, one in enumerate(self._objects)])

    def advance_at(self, seconds: Floats) -> Floats:
        spans = self._spans(seconds, seconds)
        return np.concatenate([one.advance_at(np.array([time]))[0] for one, time, _ in spans])

    def _spans(self, earliest: Floats, latest: Floats) -> list[tuple[_FileMotion, float, float]]:
        ends = (np.broadcast_to(end, self.orbit.size).tolist() for end in (earliest, latest))
        return list(zip(self._objects, *ends, strict=True))


class _ListedStates(Protocol):
    """What a reader leaves in an orbit's `trajectory`."""

    is_dated: bool
    start: Epoch  # of the orbit, or what stands in for it
    interpolant: Interpolant

    def covariances_at(
        self, seconds: Floats, states: Callable[[Floats], tuple[Floats, Floats]]
    ) -> Floats: ...


class _FileMotion:
    """One file's interpolant, in seconds since its orbit's epoch and in that epoch's frame."""

    def __init__(self, trajectory: _ListedStates, orbit: Orbit, row: int) -> None:
        self.interpolant = interpolant = trajectory.interpolant
        self.trajectory, self.epoch, self.place = trajectory, trajectory.start, orbit.place(row)
        self.timeline, self.rotation = interpolant.timeline(self.epoch), np.eye(3)
        if orbit.frame is not None:
            self.rotation = true_of_epoch_to_gcrf(interpolant.pole) @ np.linalg.inv(
                true_of_epoch_to_gcrf(self.epoch)
            )

    def date(self, seconds: float) -> str:
        if not self.trajectory.is_dated or abs(seconds) > 1e10:
            return f"t = {seconds:.12g} s"
        return str(self.epoch.plus(seconds)).replace(".000000", "")

    def rows_at(self, seconds: Floats) -> Ints:
        """Return the row whose piece covers each time, or refuse a time that the file lacks."""
        starts, stops = self.timeline.coverage.T
        stretch = np.maximum(np.searchsorted(starts - SLACK, seconds, "right") - 1, 0)
        inside = np.clip(seconds, starts[stretch], stops[stretch])
        if (outside := np.flatnonzero(np.abs(seconds - inside) > SLACK)).size:
            raise self._refusal(float(seconds[outside[0]]), int(stretch[outside[0]]))
        return self.timeline.rows[np.searchsorted(self.timeline.edges, inside, "right") - 1]

    def _refusal(self, seconds: float, stretch: int) -> InputError:
        coverage, file = self.timeline.coverage, self.interpolant.file
        when = self.date(seconds)
        if coverage[0, 0] < seconds < coverage[-1, 1]:
            stop, start = map(self.date, (coverage[stretch, 1], coverage[stretch + 1, 0]))
            cause = f"has a gap or a manoeuvre from {stop} to {start}, which is never crossed"
        else:
            start, stop = map(self.date, (coverage[0, 0], coverage[-1, 1]))
            cause = f"runs from {start} to {stop}; to go beyond it, take another method, or fit"
        return InputError(f"{self.place}there is no state at {when} to interpolate: {file} {cause}")

    def states(self, seconds: Floats) -> tuple[Floats, Floats]:
        rows = self.rows_at(seconds)
        position, velocity = self.interpolant.states(rows, seconds - self.timeline.seconds[rows])
        if (lost := seconds[~np.isfinite(self.interpolant.errors(rows))]).size:
            when = self.date(lost[0])
            raise PropagationError(f"{self.place}no orbit joins the rows around {when}")
        return position @ self.rotation, velocity @ self.rotation

    def largest_error(self, earliest: float, latest: float) -> tuple[float, float]:
        """Return the largest error in km over a span, and about when. A row itself has none."""
        self.rows_at(np.array([earliest, latest]))
        edges = self.timeline.edges
        low = max(int(np.searchsorted(edges, earliest + SLACK, "right")) - 1, 0)
        high = np.searchsorted(edges, latest - SLACK)
        places = low + self.interpolant.roughest(self.timeline.rows[low:high])
        errors = np.append(self.interpolant.errors(self.timeline.rows[places]), 0.0)
        return min(errors.max(), 1e6), edges[np.append(places, low)[errors.argmax()]]

    def resumes_after(self, seconds: float) -> float:
        """Return when the states go on if a gap starts at this time, and else infinity."""
        stops, starts = self.timeline.coverage.ravel()[1:-1].reshape(-1, 2).T
        return float(starts[np.abs(stops - seconds) <= SLACK].min(initial=np.inf))

    @cached_property
    def _advances(self) -> tuple[Floats, Floats, Floats]:
        """Times all along the file, θ within a turn, and its advance since the epoch."""
        seconds, (starts, stops) = self.timeline.edges, self.timeline.coverage.T
        stretch = np.searchsorted(starts, 0.0, "right") - 1
        seconds = seconds[(starts[stretch] <= seconds) & (seconds <= stops[stretch])]
        places = np.arange((len(seconds) - 1) * _SAMPLES_A_ROW + 1) / _SAMPLES_A_ROW
        seconds = np.interp(places, np.arange(len(seconds)), seconds)
        phases = self._phase(seconds)[0]
        advances = np.unwrap(phases)
        return seconds, phases, advances - np.interp(0.0, seconds, advances)

    def advance_at(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Return how far the argument of latitude has advanced since the epoch, and its rate."""
        times, phases, advances = self._advances
        phase, rate = self._phase(seconds)
        if seconds.min() < times[0] - SLACK or seconds.max() > times[-1] + SLACK:
            raise InputError(f"{self.place}revolutions are not counted across a gap; give a time")
        near = np.minimum(np.searchsorted(times, seconds), len(times) - 1)
        return advances[near] + wrap(phase - phases[near]), rate

    def seconds_at(self, advance: Floats) -> Floats:
        times, _, advances = self._advances
        beyond = advance[(advance < advances[0] - 1e-9) | (advance > advances[-1] + 1e-9)]
        if beyond.size:
            low, high, asked = np.degrees([advances[0], advances[-1], beyond[0]])
            raise InputError(
                f"{self.place}an advance of {asked:.6g}° leaves {self.interpolant.file}, whose "
                f"states reach from {low:.6g}° to {high:.6g}° without a gap"
            )
        seconds = np.interp(advance, advances, times)
        for _ in range(5):  # Newton's method, from between two samples
            reached, rate = self.advance_at(seconds)
            seconds = np.clip(seconds + (advance - reached) / rate, times[0], times[-1])
        return np.asarray(seconds)

    @cached_property
    def _fixed_node(self) -> Floats | None:
        momentum = np.cross(*self.states(np.zeros(1)))[0]
        if np.hypot(*momentum[:2]) > _LEAST_SINE * np.linalg.norm(momentum):
            return None
        return np.array([1.0, 0.0, 0.0])

    def _phase(self, seconds: Floats) -> tuple[Floats, Floats]:
        """The argument of latitude θ, and its rate."""
        position, velocity = self.states(seconds)
        momentum = np.cross(position, velocity)
        node = np.cross([0, 0, 1], momentum) if self._fixed_node is None else self._fixed_node
        size = np.linalg.norm(momentum, axis=-1)
        sine = np.vecdot(np.cross(node, position), momentum) / size
        return np.arctan2(sine, np.vecdot(node, position)), size / np.vecdot(position, position)


class SmoothArc(NamedTuple):
    """States in one true-of-date frame, with no manoeuvre or gap among them."""

    epochs: Epoch
    position: Floats
    velocity: Floats  # agrees with the positions
    velocity_error: Floats  # where it had to come from the positions, and else 0
    stated_velocity: Floats
    start: Epoch  # of the time that it is good for; rows outside only help to interpolate
    stop: Epoch


class Timeline(NamedTuple):
    """Which row's piece covers each time from one of `edges` to the next, in seconds."""

    seconds: Floats  # of the rows
    edges: Floats
    rows: Ints
    coverage: Floats  # (stretches, 2)
    breaks: Floats  # where one arc takes over from another, within a stretch


class Interpolant:
    """One object's states at any time between the rows of its ephemeris.

    Where arcs overlap, the later in the list rules. Pieces are worked out as they are needed.
    """

    def __init__(self, file: str, arcs: Sequence[SmoothArc], body: Body, pole: Epoch) -> None:
        self.file, self.arcs, self.body, self.pole = file, arcs, body, pole
        self.epochs = joined_epochs([arc.epochs for arc in arcs])
        self._counts = np.array([len(arc.position) for arc in arcs])
        self._firsts = np.cumsum(self._counts) - self._counts
        self._arc_of = np.repeat(np.arange(len(arcs)), self._counts)
        self._is_last = np.diff(self._arc_of, append=len(arcs)) > 0
        steps = np.append(self.epochs[1:].since(self.epochs[:-1]), 0.0)
        self._widths = np.where(self._is_last, LONGEST_SEAM, steps)
        self._position = np.vstack([arc.position for arc in arcs])
        self._velocity = np.vstack([arc.velocity for arc in arcs])
        self._excess = np.vstack([arc.stated_velocity for arc in arcs]) - self._velocity
        self._velocity_error = np.concatenate([arc.velocity_error for arc in arcs])
        count = len(self._position)
        self._pieces = Pieces(np.empty((count, TERMS, 3)), np.zeros(count))
        self._is_ready = np.zeros(count, bool)

    def timeline(self, epoch: Epoch) -> Timeline:
        seconds = self.epochs.since(epoch)
        spans = np.array([[arc.start.since(epoch), arc.stop.since(epoch)] for arc in self.arcs])
        edges = np.unique(np.append(seconds, spans))
        edges = edges[(spans.min() <= edges) & (edges <= spans.max())]
        rows, onward = np.full(len(edges), _NO_ROW), np.zeros(len(edges), bool)
        for first, count, span in zip(self._firsts, self._counts, spans, strict=True):
            low, high = np.searchsorted(edges, span)
            own = np.searchsorted(seconds[first : first + count], edges[low : high + 1], "right")
            own = first + np.maximum(own - 1, 0)
            rows[low:high], onward[low:high] = own[:-1], True
            if not onward[high]:  # or else an earlier arc goes on from there
                rows[high] = own[-1]
        edges, rows, onward = (part[rows != _NO_ROW] for part in (edges, rows, onward))
        ends = ~onward & (np.diff(edges, append=np.inf) > LONGEST_SEAM)
        coverage = np.column_stack([edges[np.roll(ends, 1)], edges[ends]])
        changes = (np.diff(self._arc_of[rows]) != 0) & ~ends[:-1]
        return Timeline(seconds, edges, rows, coverage, edges[1:][changes])

    def states(self, rows: Ints, later: Floats) -> tuple[Floats, Floats]:
        """Return the positions and velocities (N, 3) at some seconds `later` than these rows."""
        self._prepare(rows)
        position, velocity = np.empty((2, len(rows), 3))
        for block in engine.slices(len(rows), engine.NUMPY_BLOCK):
            some, width = rows[block], self._widths[rows[block]]
            share = later[block] / width
            weights = np.stack(_basis(2 * share - 1, TERMS), axis=1)
            moved, slope = np.moveaxis(weights @ self._pieces.series[some], 1, 0)
            position[block] = self._position[some] + moved
            # Velocities that the positions do not bear out are still the file's own.
            excess, following = self._excess[some], self._excess[some + ~self._is_last[some]]
            excess += share[:, None] * (following - excess)
            velocity[block] = slope * (2 / width[:, None]) + excess
        return position, velocity

    def errors(self, rows: Ints) -> Floats:
        """Return the estimated error in km between each of these rows and the next."""
        self._prepare(rows)
        from_velocity = self._velocity_error[rows] * self._widths[rows] / 4
        return np.asarray(_MARGIN * (self._pieces.error[rows] + from_velocity))

    def roughest(self, rows: Ints) -> Ints:
        """Return the places among these rows at which the largest error may be.

        Over a short step it comes from noise or a burn. Either shows in how far the mean of the
        two velocities misses the next position, which costs far less than a piece.
        """
        widths, following = self._widths[rows], rows + ~self._is_last[rows]
        moved = (self._velocity[rows] + self._velocity[following]) * (widths[:, None] / 2)
        miss = np.linalg.norm(self._position[following] - self._position[rows] - moved, axis=1)
        miss = np.where(following > rows, miss, 0.0) + self._velocity_error[rows] * widths
        is_long = np.flatnonzero(widths > _SHORT_STEP)
        miss[is_long] = 0.0
        return np.union1d(is_long, np.argsort(miss)[-_ROUGHEST:])

    @cached_property
    def _rows(self) -> Recorded:
        """The states on a clock that runs on from each arc to the next, even if they overlap."""
        since = self.epochs.since(self.epochs[self._firsts[self._arc_of]])
        lengths = since[self._is_last] + LONGEST_SEAM
        seconds = since + (np.cumsum(lengths) - lengths)[self._arc_of]
        return Recorded(seconds, self._position, self._velocity)

    def _gravity(self, position: Floats) -> Floats:
        return j2_gravity(position, self.body.mu, self.body.oblateness)

    def _prepare(self, wanted: Ints) -> None:
        """Work out the pieces of these rows. None depends on which others are asked for."""
        wanted = np.unique(wanted[~self._is_ready[wanted]])
        points, from_values = _interval_points()
        seam = (points[:, None] + 1) * (LONGEST_SEAM / 2)
        for block in engine.slices(len(wanted), _BLOCK):
            rows = wanted[block]
            with np.errstate(all="ignore"):
                for row in rows[self._is_last[rows]].tolist():  # a parabola goes over the seam
                    speed = self._velocity[row] + seam / 2 * self._gravity(self._position[row])
                    self._pieces.series[row] = from_values @ (seam * speed)
                if (rows := rows[~self._is_last[rows]]).size:
                    first, count = (of[self._arc_of[rows]] for of in (self._firsts, self._counts))
                    self._pieces.series[rows], self._pieces.error[rows] = _pieces_after(
                        self._rows, rows, first, first + count - 1, self._gravity
                    )
        self._is_ready[wanted] = True


def j2_gravity(position: Floats, mu: float, oblateness: float) -> Floats:
    """Return the acceleration of the main problem at positions (..., 3), with z the pole."""
    constants: Any = SimpleNamespace(mu=mu, oblateness=oblateness)
    per_r = 1 / np.sqrt(np.vecdot(position, position))
    return np.stack([*main_problem(constants, Vector(*np.moveaxis(position, -1, 0)), per_r)], -1)


class Pieces(NamedTuple):
    """The motion from some rows to the next of each."""

    series: Floats  # (rows, TERMS, 3): the displacement from the row, over [−1, 1]
    error: Floats  # as estimated; infinite where no motion was found


def _pieces_after(
    states: Recorded, rows: Ints, first: Ints, last: Ints, gravity: Gravity
) -> Pieces:
    """Find the motion after each of `rows`, which may draw on rows `first` to `last`."""
    before, after = (_neighbours(states.seconds, rows, first, last, side) for side in (-1, 1))
    nearest_first = np.stack([before, after], axis=-1).reshape(len(rows), -1)
    centred = np.take_along_axis(
        nearest_first, np.argsort(nearest_first == _NO_ROW, axis=1, kind="stable")[:, :2], axis=1
    )
    best = _through(states, rows, centred, gravity)
    for others in (before, after, np.full_like(before, _NO_ROW)):
        if (rough := np.flatnonzero(best.error > _ROUGH)).size:
            tried = _through(states, rows[rough], others[rough], gravity)
            better = _TIMES_SMOOTHER * tried.error < best.error[rough]
            best.series[rough[better]] = tried.series[better]
            best.error[rough[better]] = tried.error[better]
    return best


def _basis(points: Floats, terms: int) -> tuple[Floats, Floats]:
    """The Chebyshev polynomials and their slopes, along a new last axis."""
    values = chebyshev.chebvander(points, terms - 1)
    return np.asarray(values), np.asarray(values[..., :-1] @ _slopes(terms))


def _neighbours(seconds: Floats, rows: Ints, first: Ints, last: Ints, side: int) -> Ints:
    """The next two useful rows on one side of each interval."""
    width, found = seconds[rows + 1] - seconds[rows], []
    edge, lost = rows + (side > 0), np.zeros(len(rows), bool)
    for _ in range(2):
        beyond = np.searchsorted(seconds, seconds[edge] + side * _NEAREST * width) - (side < 0)
        lost |= (beyond < first) | (beyond > last)
        beyond = np.clip(beyond, first, last)
        lost |= np.abs(seconds[beyond] - seconds[edge]) > _FARTHEST * width
        found.append(np.where(lost, _NO_ROW, edge := beyond))
    return np.stack(found, axis=1)


def _through(states: Recorded, rows: Ints, others: Ints, gravity: Gravity) -> Pieces:
    """Fit the motion through each row, the next, and two `others`, with any missing one last."""
    used = np.column_stack([rows, rows + 1, others])
    given = np.repeat(used != _NO_ROW, 2, axis=1)[..., None]
    used = np.where(used == _NO_ROW, rows[:, None], used)
    seconds, origin = states.seconds[used], states.position[rows, None]
    half = np.ptp(seconds, axis=1, keepdims=True) / 2
    knots = (seconds - seconds.min(axis=1, keepdims=True)) / half - 1
    stated = _interleaved(states.position[used] - origin, states.velocity[used] * half[..., None])
    at_knots = _interleaved(*_basis(knots, _NODES + 2))
    # With fewer rows, the terms that are left over are held at zero.
    fitting = np.linalg.inv(np.where(given, at_knots[..., :_CONDITIONS], np.eye(_CONDITIONS)))
    at_nodes, twice_integrated = _collocation()
    found = np.zeros((len(rows), _NODES + 2, 3))
    path = np.zeros((len(rows), _NODES, 3))
    remainder, change = np.empty_like(stated), np.empty(len(rows))
    live = np.arange(len(rows))  # each row stops by itself, whichever others are in the block
    for iteration in range(_MOST_ITERATIONS):
        if iteration:
            pull = gravity(origin[live] + path[live])
            found[live] = twice_integrated @ pull * half[live, None] ** 2
        misfit = (stated[live] - at_knots[live] @ found[live]) * given[live]
        remainder[live] = fitting[live] @ misfit
        found[live, :_CONDITIONS] += remainder[live]
        before, path[live] = path[live], at_nodes @ found[live]
        change[live] = np.abs(path[live] - before).max(axis=(1, 2))
        if not (live := live[change[live] > _CONVERGED]).size:
            break
    unresolved = change + np.abs(found[:, -2:]).sum(axis=(1, 2))
    error = _last_terms(remainder, knots, given[..., 0].sum(axis=1)) + unresolved
    points, from_values = _interval_points()
    inside = knots[:, :1] + (points + 1) / 2 * (knots[:, 1:2] - knots[:, :1])
    own = from_values @ (chebyshev.chebvander(inside, _NODES + 1) @ found)
    return Pieces(own, np.where(np.isfinite(error), error, np.inf))


def _last_terms(series: Floats, knots: Floats, terms: Ints) -> Floats:
    """The larger of the last two terms of Newton's form, in the middle of the interval."""
    each, repeated = np.arange(len(terms)), np.repeat(knots, 2, axis=1)
    products = np.abs(np.cumprod(knots[:, :2].mean(axis=1, keepdims=True) - repeated, axis=1))
    last = series[each, terms - 1] * 2.0 ** (terms - 2)[:, None]
    before = series[each, terms - 2] * 2.0 ** (terms - 3)[:, None]
    before += last * np.cumsum(repeated, axis=1)[each, terms - 2, None]
    return np.asarray(
        np.maximum(
            np.linalg.norm(last, axis=1) * products[each, terms - 2],
            np.linalg.norm(before, axis=1) * products[each, terms - 3],
        )
    )


def _interleaved(values: Floats, slopes: Floats) -> Floats:
    return np.stack([values, slopes], axis=2).reshape(len(values), _CONDITIONS, -1)


@cache
def _slopes(terms: int) -> Floats:
    return np.asarray(chebyshev.chebder(np.eye(terms)), np.float64)


@cache
def _collocation() -> tuple[Floats, Floats]:
    """Return the matrices from a series to values at the nodes, and on to its double integral."""
    values = np.asarray(chebyshev.chebvander(chebyshev.chebpts1(_NODES), _NODES + 1), np.float64)
    return values, np.asarray(chebyshev.chebint(np.linalg.inv(values[:, :_NODES]), 2), np.float64)


@cache
def _interval_points() -> tuple[Floats, Floats]:
    """Return Chebyshev points with both ends, and the matrix from values there to a series."""
    points = chebyshev.chebpts2(TERMS)
    return points, np.asarray(np.linalg.inv(chebyshev.chebvander(points, TERMS - 1)), np.float64)
