"""How far each method is from a reference: the best solution of the orbit's forces, or a file.

States are compared in the true-of-date frame of the orbit's epoch, in km and km/s, and times are
seconds since that epoch. `mainprob.compare` is in `inputs.compare`, since it may read files.
"""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats
from mainprob.analysis.outliers import outliers
from mainprob.analysis.velocities import length, velocities
from mainprob.bodies import Body
from mainprob.ephemeris import Recorded
from mainprob.errors import InputError, PropagationError
from mainprob.messages import Advance, Message, argument, collecting, progress, send
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import solver_class
from mainprob.propagation.cost import announced
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Grid, listed_grid, regular_grid, span_ends
from mainprob.propagation.validity import DecayOrImpact, stale_element_set
from mainprob.quantities import DAY
from mainprob.theory.conic import local_parts, state_from_conic
from mainprob.time.span import RunSettings, Span

_ANALYTIC = ("full", "simplified", "printed", "precise")
_LOOSER = 16  # the second integration, whose distance from the first estimates its error
_FINER = 2.0  # likewise the second run of `perturbed`
_BLOCK = 2**15  # times
_MOST_SAMPLES = 20_011  # a prime, so as not to keep pace with the orbit
_SLACK = 1e-6  # seconds
# The codes of a review's messages on the input's file, and of those that blame a method.
_ON_FILE = ("leaves-file", "within-file", "no-frame")
_ON_RANGE = ("out-of-range", "burn-not-flown")


@dataclass
class Comparison:
    """One method's largest errors over a span. `mainprob.compare` returns a list of them.

    Attributes
    ----------
    method : str
    max_position_error_m, max_velocity_error_m_s : float
        The largest distance from the reference in m, and likewise for the velocity in m/s.
    max_radial_m, max_along_m, max_cross_m : float
        The largest error along each RTN axis of the reference, in m.
    energy_drift : float
        The largest change of the J2 problem's energy, over μ/p. With burns, or other forces than
        J2, no energy is kept, so it is the largest difference from the reference's.
    reference_error_m : float
        How far the reference itself may be off. It is 0 for an ephemeris, whose error is unknown.
    seconds : float
        The method's run time.
    rms_position_error_m : float
        The root mean square of the distance from the reference, in m.
    orbit : str
        The name of the orbit.

    Examples
    --------
    >>> (result,) = mainprob.compare(mainprob.load("configs/leo.yaml"), [600, 1200], "full")
    >>> result.method, result.max_position_error_m < 100
    ('full', True)
    """

    method: str
    max_position_error_m: float = 0.0
    max_velocity_error_m_s: float = 0.0
    max_radial_m: float = 0.0
    max_along_m: float = 0.0
    max_cross_m: float = 0.0
    energy_drift: float = 0.0
    reference_error_m: float = 0.0
    seconds: float = 0.0
    rms_position_error_m: float = 0.0
    orbit: str = ""


class Truth(NamedTuple):
    """A reference's states, and how far their positions may be off. NaN is beyond its end."""

    seconds: Floats
    position: Floats
    velocity: Floats
    error: Floats


class Measured(NamedTuple):
    """The states of a file, against which one orbit is scored."""

    states: Recorded
    has_derived_velocities: bool  # from the positions, whose outliers spoil those around them


class ComparedOrbit:
    """Some methods on one orbit, with their worst errors from one reference so far.

    `model` is the reference's propagator, or None for a file's states. The `history` of a method,
    or of "reference", is a list of blocks of two rows: times, and the worst error in m near each.
    """

    def __init__(
        self, label: str, orbit: Orbit, methods: Sequence[str], model: Propagator | None
    ) -> None:
        self.label, self.orbit, self.model = label, orbit, model
        self.reference = model.method if model else "the file's states"
        self.propagators = {name: _propagator(orbit, name) for name in methods}
        self.results = {name: Comparison(name, orbit=label) for name in methods}
        self.history: dict[str, list[Floats]] = {name: [] for name in (*methods, "reference")}
        self.out_of_range: set[str] = set()
        self.failures: list[str] = []  # of methods, which then have no result
        self.endings: list[DecayOrImpact] = []
        self.count = self.outliers = 0  # of the states that were compared, and that were left out
        self._extremes: list[float] = []  # of the times in each block

    @property
    def span(self) -> float:
        """The seconds that were compared, which stop where the orbit ends."""
        return float(np.ptp(self._extremes))

    def has_other_forces(self, method: str) -> bool:
        """Tell whether a method's motion is other than that under J2."""
        solver = self.propagators[method].solver
        return solver.follows_input or solver.orbit.forces is not None

    def run(self, blocks: Iterator[Truth], farthest: float, points: int) -> None:
        """Compare blocks of states, and keep so many `points` of each for the history."""
        everyone = list(filter(None, (self.model, *self.propagators.values())))
        for propagator in everyone:
            propagator.check_reach(np.array([farthest]))
        for propagator in self.propagators.values():
            propagator.true_of_epoch_states(np.zeros(1))  # so that no import is timed
        for truth in blocks:
            states = dict(self._states(truth.seconds))
            positions = [truth.position, *(position for position, _ in states.values())]
            alive = np.all([np.isfinite(position[:, 0]) for position in positions], axis=0)
            if not alive.all():
                ends = truth.seconds.min(keepdims=True), truth.seconds.max(keepdims=True)
                self.endings += [end for one in everyone for end in one.endings(*ends)]
            if not alive.any():
                continue
            truth = Truth(*(part[alive] for part in truth))
            self._extremes += [truth.seconds.min(), truth.seconds.max()]
            self._remember("reference", truth.seconds, truth.error, points)
            for name, (position, velocity) in states.items():
                distance = self._score(name, position[alive], velocity[alive], truth)
                self._remember(name, truth.seconds, distance, points)
            self.count += len(truth.seconds)

    def require_states(self) -> None:
        if not self.count:
            raise InputError(f"{self.endings[0]}, which leaves nothing to compare")

    def _states(self, seconds: Floats) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
        """Time each method, and yield its states. One that fails is dropped."""
        for name, result in list(self.results.items()):
            began = time.perf_counter()
            try:
                position, velocity = self.propagators[name].true_of_epoch_states(seconds)
            except PropagationError as error:
                self.failures.append(str(error))
                del self.results[name], self.history[name]
            else:
                result.seconds += time.perf_counter() - began
                yield name, (position[0], velocity[0])

    def _score(self, name: str, position: Floats, velocity: Floats, truth: Truth) -> Floats:
        """Update a method's largest errors, and return its distances in km."""
        body, conic, result = self.orbit.body, self.orbit.conic, self.results[name]
        miss = position - truth.position
        radial, along, cross = 1000 * local_parts(miss, truth.position, truth.velocity).T
        keeps_energy = not (self.has_other_forces(name) or self.orbit.burns)
        expected = state_from_conic(conic, body.mu) if keeps_energy else truth[1:3]
        drift = _j2_energy(body, position, velocity) - _j2_energy(body, *expected)
        errors = {
            "max_position_error_m": 1000 * length(miss),
            "max_velocity_error_m_s": 1000 * length(velocity - truth.velocity),
            "max_radial_m": radial,
            "max_along_m": along,
            "max_cross_m": cross,
            "energy_drift": drift * conic.p / body.mu,
            "reference_error_m": 1000 * truth.error,
        }
        for key, values in errors.items():
            setattr(result, key, max(getattr(result, key), float(np.abs(values).max())))
        squares = self.count * result.rms_position_error_m**2 + np.sum((1000 * miss) ** 2)
        result.rms_position_error_m = float(np.sqrt(squares / (self.count + len(miss))))
        return length(miss)

    def _remember(self, name: str, seconds: Floats, error_km: Floats, points: int) -> None:
        if points:
            firsts = np.arange(0, len(seconds), -(-len(seconds) // points))
            worst = 1000 * np.maximum.reduceat(error_km, firsts)
            self.history[name].append(np.array([seconds[firsts], worst]))


def meanings(entries: Sequence[ComparedOrbit]) -> list[str]:
    """Say what the errors are from, if for any entry that is a model and not a real object."""
    models = dict.fromkeys(
        "the J2 motion" if entry.orbit.forces is None else "the modelled forces"
        for entry in entries
        if entry.model
    )
    subject = "errors against a method" if len(entries) > 1 else "these errors"
    text = (
        f"{subject} are from {' or '.join(models)}, not from the sky; "
        f"{argument('against')} scores an orbit on measured states"
    )
    return [text] if models else []


def _propagator(orbit: Orbit, method: str) -> Propagator:
    """Set up a method. Those of the J2 problem are meant to leave the forces out, and get none."""
    takes_forces = method in ("perturbed", "numeric")
    return Propagator(orbit if takes_forces else orbit.with_forces(None), method, 1, None, "nan")


def _clock(orbit: Orbit) -> Propagator:
    """Return what counts the revolutions: the J2 motion, which never ends and has no thrust."""
    return _propagator(orbit.coasting() if orbit.has_thrust else orbit, "precise")


def _j2_energy(body: Body, position: Floats, velocity: Floats) -> Any:
    """Return the energy of the J2 problem in km²/s², by equations (10) and (11)."""
    r = length(position)
    bulge = body.oblateness / (3 * r * r) * (1 - 3 * (position[..., 2] / r) ** 2)
    return np.vecdot(velocity, velocity) / 2 - body.mu / r * (1 + bulge)


# Against an ephemeris


def against_states(
    orbit: Orbit, states: Sequence[Measured], methods: Sequence[str], points: int
) -> list[ComparedOrbit]:
    """Compare each of an input's orbits with its own states.

    The default methods are the input's own, and the J2 motion to set beside it.
    """
    if not methods:
        usual = [orbit.run_method]
        if orbit.element_set is not None:
            usual.insert(0, "sgp4")
        elif orbit.metadata.drag is not None or orbit.metadata.radiation is not None:
            usual.append("perturbed")
        methods = list(dict.fromkeys([*usual, "full", "precise"]))
    entries, cost = [], 0.0
    for row, (single, (recorded, _)) in enumerate(zip(orbit.each(), states, strict=True)):
        entries.append(ComparedOrbit(orbit.label(row), single, methods, None))
        farthest = np.abs(recorded.seconds).max(keepdims=True)
        if orbit.element_set is not None:
            stale_element_set(farthest / DAY).send(single, orbit.place(row))
        for propagator in entries[-1].propagators.values():
            cost += propagator.numpy_seconds(len(recorded.seconds), farthest)
    with announced(cost), progress(len(entries)) as advance:
        for entry, measured in zip(entries, states, strict=True):
            kept = _without_outliers(entry.orbit, measured)
            entry.outliers = len(measured.states.seconds) - len(kept.seconds)
            _run_on_states(entry, kept, points)
            advance(1)
    return entries


def _without_outliers(orbit: Orbit, measured: Measured) -> Recorded:
    """Leave out the states that jump away from their neighbours, as a receiver's wild fixes do.

    They are judged against the orbit's best smooth motion, so every method gets the same states.
    """
    states, method = measured.states, orbit.best_method
    model = _propagator(orbit, method) if method in ("perturbed", "sgp4") else _clock(orbit)
    try:
        model.check_reach(np.abs(states.seconds).max(keepdims=True))
        position, velocity = (part[0] for part in model.true_of_epoch_states(states.seconds))
    except (InputError, PropagationError):
        return states  # the comparison meets that itself, if it runs this method
    alive = np.flatnonzero(np.isfinite(position[:, 0]))
    if not alive.size:
        return states
    seconds, position, velocity = states.seconds[alive], position[alive], velocity[alive]
    miss, slip = states.position[alive] - position, length(states.velocity[alive] - velocity)
    rates = length(velocity) / length(position)
    is_wild = outliers(seconds, local_parts(miss, position, velocity), rates)
    wild, good = np.flatnonzero(is_wild), np.flatnonzero(~is_wild)
    if not (wild.size and good.size):
        return states
    # A state stays if the error of the velocity could have taken it there from the nearest good
    # one, as after a burn. Derived velocities say nothing, so then only the last states stay.
    place = good.searchsorted(wild)
    before, after = good[np.maximum(place - 1, 0)], np.append(good, wild[-1])[place]
    is_last = place == len(good)
    nearest = np.where(
        is_last | (2 * seconds[wild] < seconds[before] + seconds[after]), before, after
    )
    reach = 2 * np.maximum(slip[before], slip[after]) * np.abs(seconds[wild] - seconds[nearest])
    is_reached = length(miss[wild] - miss[nearest]) <= reach
    stays = is_last if measured.has_derived_velocities else is_reached
    kept = Recorded(*(np.delete(part, alive[wild[~stays]], axis=0) for part in states))
    if stays.all() or not measured.has_derived_velocities:
        return kept
    derived = velocities(kept.seconds, kept.position, orbit.body)[0]
    return kept._replace(velocity=np.where(np.isnan(derived), kept.velocity, derived))


def in_span(states: Recorded, orbit: Orbit, run: RunSettings) -> Recorded:
    """Keep the states in a run's span. With only a start, those from then on; with neither, all."""
    if run.start is None and run.span is None:
        return states
    start, end = np.ravel(span_ends(_clock(orbit), run, 0.0))
    low, high = sorted((start, end)) if run.span else (start, np.inf)
    rows = (low - _SLACK <= states.seconds) & (states.seconds <= high + _SLACK)
    return Recorded(*(part[rows] for part in states))


def _run_on_states(entry: ComparedOrbit, states: Recorded, points: int) -> None:
    truth = Truth(*states, np.zeros(len(states.seconds)))
    entry.run(iter([truth]), np.abs(states.seconds).max(), points)


# Against a model


def against_model(
    orbits: Sequence[Orbit],
    methods: Sequence[str],
    numeric: bool,
    seconds: Floats | None,
    thins: bool,
    points: int,
) -> list[ComparedOrbit]:
    """Compare the orbits of some inputs with the best solution of their own forces.

    The times are `seconds`, or else those of each input's `settings`, of which a job that `thins`
    takes about 20,000. With the latter, one object of an ephemeris file is also compared with the
    file's states.
    """
    jobs = [_ModelJob(orbit, methods, numeric, seconds, thins) for orbit in orbits]
    for job in jobs:
        place = f"{job.orbit.label()}: " if len(jobs) > 1 else ""
        send(*(m._replace(text=place + m.text) for m in dict.fromkeys(job.review())))
    planned = announced(sum(job.numpy_seconds() for job in jobs))
    with planned, progress(sum(int(job.grid.counts.sum()) for job in jobs)) as advance:
        return [entry for job in jobs for entry in job.run(points, advance)]


class _ModelJob:
    """The orbits of one input, the times at which they are compared, and any states of its file."""

    def __init__(
        self,
        orbit: Orbit,
        methods: Sequence[str],
        numeric: bool,
        seconds: Floats | None,
        thins: bool,
    ) -> None:
        self.orbit, self.named, self.numeric = orbit, methods, numeric
        self.exact = "precise" if orbit.forces is None else "perturbed"
        self.recorded: Recorded | None = None
        if seconds is not None:
            self.grid = listed_grid(1, seconds, np.zeros(len(seconds)), np.zeros(1))
            return
        run = orbit.settings
        if orbit.trajectory is not None and not orbit.shape:
            trajectory = orbit.trajectory.item()
            self.recorded = in_span(trajectory.recorded(trajectory.start), orbit, run)
        if self.recorded and run.start is None and run.span is None:
            run = run._replace(span=Span(float(max(self.recorded.seconds[[-1, 0]], key=abs))))
        elif run.method == "simplified" and run.span is None:
            run = run._replace(span=Span(1.0, True, "span"))
        self.grid = grid = regular_grid(_clock(orbit), run)
        if thins and grid.counts.max() > _MOST_SAMPLES:
            counts = np.minimum(grid.counts, _MOST_SAMPLES)
            step = (grid.end - grid.start) / np.maximum(counts - 1, 1)
            self.grid = replace(grid, counts=counts, origin=grid.start, step=step, by_angle=False)

    def review(self) -> list[Message]:
        """List the messages. A method that was not named is meant to be seen outside its range."""
        orbit, exact = self.orbit, [self.exact]
        messages: list[Message] = []
        if self.recorded is None:  # or else the comparison with it says more than a warning could
            messages += [m for m in _review(orbit, self.grid, self.exact) if m.code in _ON_FILE]
        for method in [*self.named, *exact] if orbit.forces else self.named or exact:
            found = _review(orbit, self.grid, method)
            messages += [m for m in found if m.level == "warning" and m.code not in _ON_FILE]
        return messages

    def numpy_seconds(self) -> float:
        """Estimate the work: the reference runs as a method too, and `perturbed` again, finer."""
        runs = 2 if self.orbit.forces is None else 4
        exact = _propagator(self.orbit, self.exact)
        return runs * exact.numpy_seconds(int(self.grid.counts.mean()), self.grid.farthest)

    def run(self, points: int, advance: Advance) -> Iterator[ComparedOrbit]:
        """Compare each orbit in turn, and keep about so many `points` of each history."""
        methods = self.named or self._usual_methods()
        for row, orbit in enumerate(self.orbit.each()):
            grid = self.grid[row : row + 1]
            model = _propagator(orbit, "numeric" if self.numeric else self.exact)
            entry = ComparedOrbit(self.orbit.label(row), orbit, methods, model)
            count = int(grid.counts[0])
            # The slow integration goes in some twenty blocks, so that its progress shows.
            size = min(_BLOCK, count // 20 + 200 if self.numeric and not grid.listed else count)
            kept = -(-points * min(size, count) // count)
            entry.run(_solve(model, grid, size, advance), grid.farthest[0], kept)
            for method in (name for name in methods if not entry.has_other_forces(name)):
                if any(message.code in _ON_RANGE for message in _review(orbit, grid, method)):
                    entry.out_of_range.add(method)
            yield entry
        if self.recorded and len(self.recorded.seconds):
            entry = ComparedOrbit(f"{self.orbit.label()} (file)", self.orbit, methods, None)
            _run_on_states(entry, self.recorded, points)
            yield entry

    def _usual_methods(self) -> tuple[str, ...]:
        if self.orbit.forces is None:
            return _ANALYTIC
        return (
            ("perturbed",) if self.numeric or self.orbit.has_thrust else (*_ANALYTIC, "perturbed")
        )


def _review(orbit: Orbit, grid: Grid, method: str) -> list[Message]:
    """Return the messages on a method's run, and do not send them."""
    with collecting() as messages:
        _propagator(orbit, method).review(grid.earliest, grid.latest, uses_frame=False)
    return messages


def _solve(model: Propagator, grid: Grid, size: int, advance: Advance) -> Iterator[Truth]:
    """Yield a model's states on one orbit's grid, in blocks of this size, with their own errors."""
    orbit, second = model.orbit, _second_run(model)
    clock = _clock(orbit)
    for rows in engine.slices(int(grid.counts[0]), size):
        seconds = grid.seconds(clock, np.arange(rows.start, rows.stop)[None])[0]
        position, velocity = (values[0] for values in model.true_of_epoch_states(seconds))
        error = 1e-7 + 1e-14 * np.abs(seconds) * length(velocity)  # the tolerance of `precise`
        alive = np.isfinite(position[:, 0])
        if second and alive.any():
            apart = second.true_of_epoch_states(seconds[alive])[0][0] - position[alive]
            error[alive] = np.nan_to_num(length(apart))
        if model.method == "numeric" and orbit.forces is None and not orbit.burns:
            error += _lag(orbit, seconds, position, velocity)
        yield Truth(seconds, position, velocity, error)
        advance(len(seconds))


def _second_run(model: Propagator) -> Propagator | None:
    """Return the model at another accuracy. `precise` needs none, since it has a tolerance."""
    if model.method == "precise":
        return None
    solver: Any = solver_class(model.method)
    second = _propagator(model.orbit, model.method)
    accuracy = _LOOSER if model.method == "numeric" else _FINER
    second.solve_with(solver(model.orbit.coasting(), 1, accuracy))
    return second


def _lag(orbit: Orbit, seconds: Floats, position: Floats, velocity: Floats) -> Any:
    """Return how far along its track, in km, an error of energy carries a state: δn/n = 1.5 δE/E.

    Two integrations share their rounding errors, so their distance alone would understate this.
    """
    mu = orbit.body.mu
    exact = -orbit.motion.alpha * mu / (2 * orbit.conic.p)
    drift = np.abs(_j2_energy(orbit.body, position, velocity) - exact).max()
    scale = max(abs(exact), mu / (2 * length(position).max()))  # a parabola has E = 0
    return 1.5 * drift / scale * np.abs(seconds) * length(velocity)
