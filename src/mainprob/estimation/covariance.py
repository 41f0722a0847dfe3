"""An orbit's covariance at any time.

A file's own covariances are interpolated, and a stated 6 × 6 matrix is carried by the state
transition matrix. A fitted orbit knows more: its `ErrorModel` gives a consider analysis of the
least squares that made it.

In that analysis, the noise of the positions, process noise and steady errors of the forces all pass
through the fit into the orbit. The forces then go on acting. So the error at any time is what they
have done by then, less what the fit absorbed of it, and the two are strongly correlated.

Time is cut into steps of about 0.3 radians. An acceleration in any step is stated as the change of
the state at the epoch that has the same effect from then on. These effects simply add up, and the
state transition matrix carries their sum to any time. A burn that the fit estimated adds its Δv and
its time to the unknowns, so the positions before it say less of the orbit after it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.analysis.velocities import length
from mainprob.bodies import EARTH
from mainprob.burns import earliest_start
from mainprob.errors import InputError
from mainprob.estimation.least_squares import A_PRIORI_WEIGHT, column_scales
from mainprob.estimation.model import ELEMENTS
from mainprob.estimation.transition import (
    NEIGHBOURS,
    Neighbours,
    check_method,
    frame_rotations,
    to_true_of_date,
    truncated,
)
from mainprob.forces import COEFFICIENTS
from mainprob.messages import warn, wording
from mainprob.orbit.error_model import (
    MOST_STRETCHES,
    PANEL_TERMS,
    PARAMETERS,
    PERIODIC_TERMS,
    SIZES,
    ErrorModel,
    EstimatedBurn,
)
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.interpolate import Interpolate
from mainprob.propagation.manoeuvres import Manoeuvring
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY
from mainprob.theory.conic import local_axes, state_axes
from mainprob.theory.perturbed.forces import PRESSURE

if TYPE_CHECKING:
    from mainprob.ephemeris import Ephemeris
    from mainprob.time.epoch import Epoch

_LISTED = "file", "interpolate"  # the methods whose states are a file's own
_USUAL_RADIATION = 0.02  # m²/kg
_STEP_SWEEP, _WANDER_SWEEP = 0.3, 1.5  # radians: of a time step, and for a wander to fade
# The fewest and the most time steps within the arc, and the most on each side of it.
_ARC_STEPS, _MOST_STEPS_BEYOND = (30, 1500), 20_000
# White acceleration is sized by its mean over this many seconds, in nm/s². What is left along the
# track is far less than the radial, since the field that a model leaves out does no lasting work.
_WHITE_SECONDS, _WHITE_SHARES = 600.0, np.array([1.0, 0.04, 1.0])
_CORRELATION_TIME = 2.0 * DAY  # of an error of the density, or of a force along the track
# Which of the `SIZES` is the standard deviation of each steady parameter.
_STEADY_SIZES = (
    {key: key for key in COEFFICIENTS}
    | dict.fromkeys(PERIODIC_TERMS, "periodic")
    | dict.fromkeys(PANEL_TERMS, "panels")
)
# A stretch ends at a gap of so many usual intervals, and unequal weights are kept in so many parts.
_GAP, _WEIGHT_PARTS = 2.5, 12
_FEWEST_POINTS = 20  # positions that stand for a stretch; it has one more for each step


class CarriedCovariance:
    """A run's covariances: a file's own, a fit's by its error model, or a 6 × 6 carried along.

    Times come as one row for all the orbits, or a row for each, none beyond `farthest`. For
    `apart`, see `Neighbours`.
    """

    def __init__(self, orbit: Orbit, method: str, farthest: Floats, apart: bool = False) -> None:
        self._orbit, self._farthest, self._apart = orbit, farthest, apart
        self._listed = _listing_solver(orbit, method)
        self._propagator = Propagator(
            orbit, "interpolate" if self._listed else method, 1, on_reentry="nan"
        )
        self._analyses: dict[tuple[int, bool], ConsiderAnalysis] = {}

    def at(self, seconds: Floats, frame: str | None = None, frozen: Epoch | None = None) -> Floats:
        """Return covariances of shape (orbits, times, 6, 6), in a frame or else true of date."""
        rotations = frame_rotations(self._orbit, seconds, frame, frozen)
        return transformed(rotations, self._with_states(seconds)[1])

    def sigmas(self, seconds: Floats) -> Floats:
        """Return the sigmas of the position in km, along RTN axes: (orbits, times, 3)."""
        states, covariance = self._with_states(seconds)
        axes = local_axes(states[..., :3], states[..., 3:])
        return np.asarray(np.sqrt(np.maximum(np.vecdot(axes @ covariance[..., :3, :3], axes), 0.0)))

    def _with_states(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Return the states and their covariances, in the true-of-date frame of the epoch."""
        states, covariance = self._with_exact_burns(seconds)
        if self._listed is not None or not self._misflown:
            return states, covariance
        nominal, *others = (
            np.concatenate(propagator.true_of_epoch_states(seconds), axis=-1)
            for propagator in self._misflown
        )
        errors = np.stack(others, axis=-1) - nominal[..., None]
        return states, covariance + errors @ errors.mT

    @cached_property
    def _misflown(self) -> list[Propagator]:
        """The flight plan, and then three more for each burn that has an error of execution.

        Each has that burn off by one sigma along one axis. Flying them serves finite burns too, and
        moves a later burn that waits for an apsis.
        """
        orbit, burns = replace(self._orbit, forces=truncated(self._orbit.forces)), self._orbit.burns
        # A fit's error model knows of the burns before its epoch.
        is_fitted = orbit.error_model is not None
        plans = [
            (*burns[:number], burn.off_by_sigma(axis), *burns[number + 1 :])
            for number, burn in enumerate(burns)
            if burn.sigma and np.any(earliest_start(burn, orbit.epoch) <= self._farthest)
            if not is_fitted or np.any(earliest_start(burn, orbit.epoch) + burn.seconds >= 0)
            for axis in range(3)
        ]
        return [
            Propagator(replace(orbit, burns=plan), self._propagator.method, 1, on_reentry="nan")
            for plan in ([burns, *plans] if plans else [])
        ]

    def _with_exact_burns(self, seconds: Floats) -> tuple[Floats, Floats]:
        orbit = self._orbit
        if orbit.error_model is None and self._listed is None:
            assert orbit.covariance is not None
            states, matrices = self._neighbours.at(seconds)
            initial = orbit.covariance.reshape(-1, 1, 6, 6)
            return states, transformed(matrices @ to_true_of_date(orbit), initial)
        states = np.concatenate(self._propagator.true_of_epoch_states(seconds), axis=-1)
        if self._listed is not None:
            return states, self._listed.covariances(seconds)
        rows = np.broadcast_to(seconds, states.shape[:2])
        local = np.array([self._of_fit(row, times) for row, times in enumerate(rows)])
        return states, transformed(state_axes(states).mT, local)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self._orbit, self._propagator.method, self._farthest, 1, self._apart)

    def _of_fit(self, row: int, seconds: Floats) -> Floats:
        """Return one orbit's covariances in RTN, analysing each side of the epoch once."""
        local = np.empty((len(seconds), 6, 6))
        for is_later in np.unique(seconds >= 0).tolist():
            if (row, is_later) not in self._analyses:
                orbit = self._orbit[row] if self._orbit.shape else self._orbit
                far = float(np.broadcast_to(self._farthest, self._orbit.size)[row])
                span = (0.0, far) if is_later else (-far, 0.0)
                self._analyses[row, is_later] = ConsiderAnalysis(orbit, span, self._apart)
            side = (seconds >= 0) == is_later
            local[side] = self._analyses[row, is_later].at(seconds[side])
        return local


def check(orbit: Orbit, method: str, purpose: str) -> None:
    """Refuse an orbit or a method that gives no covariance. `purpose` names what needs one."""
    if (listed := _listing_solver(orbit, method)) is not None:
        listed.covariances(np.empty((1, 0)))
        return
    check_method(method, purpose)
    if orbit.covariance is None:
        raise InputError(
            f"{purpose} needs a covariance: from a fit, a config's 'covariance:', an OPM or an OEM"
        )


def warn_of_exact_burns(orbit: Orbit, method: str, earliest: Floats, latest: Floats) -> None:
    """Warn of a covariance that is carried across a burn with no error of execution."""
    if method in _LISTED or not orbit.burns:
        return
    solver = Propagator(orbit, method).solver
    # A fit's error model knows of the burns before its epoch.
    low = np.minimum(earliest, 0.0) if orbit.error_model is None else np.zeros(1)
    flown = solver.flown(low, np.maximum(latest, 0.0)) if isinstance(solver, Manoeuvring) else []
    burns = (part.burn for parts in flown for part in parts)
    if exact := list(dict.fromkeys(burn.place for burn in burns if burn.sigma is None)):
        others = f", as are {len(exact) - 1} more" if len(exact) > 1 else ""
        example = wording(command="sigma: 2%", python="sigma=0.02")
        warn(
            "exact-burn",
            f"{exact[0]}: is taken as exact{others}, so the covariance after it is far too small; "
            f"give its error of execution, as {example}",
        )


def of_ephemeris(ephemeris: Ephemeris) -> Floats | None:
    """Work out `Ephemeris.covariance`."""
    orbit, method = ephemeris.orbit, ephemeris.method
    try:
        check(orbit, method, "")
    except InputError:
        return None
    shape, seconds = (*ephemeris.position.shape[:-1], 6, 6), np.atleast_2d(ephemeris.times)
    if not seconds.size:
        return np.empty(shape)
    warn_of_exact_burns(orbit, method, seconds.min(axis=1), seconds.max(axis=1))
    carried = CarriedCovariance(orbit, method, np.abs(seconds).max(axis=1))
    return carried.at(seconds, ephemeris.frame, ephemeris.frame_epoch).reshape(shape)


def numpy_seconds(orbit: Orbit, method: str, count: int, farthest: Floats) -> float:
    """Guess how long numpy would work on `count` covariances an orbit, where a kernel could."""
    if method in _LISTED:
        return 0.0
    if (models := orbit.error_model) is None:
        return NEIGHBOURS * Propagator(orbit, method).numpy_seconds(count, farthest)
    # Whatever the times, the errors are those of the whole arc that was fitted.
    arcs = np.array([np.abs(model.positions[:, :2]).max() for model in models.flat])
    runs = NEIGHBOURS + 2 * len(PARAMETERS)
    return runs * Propagator(orbit, method).numpy_seconds(count, farthest + arcs)


def _listing_solver(orbit: Orbit, method: str) -> Interpolate | None:
    """Return the solver of states that are a file's own, whose covariances are the file's too."""
    if method not in _LISTED or orbit.trajectory is None:
        return None
    return Interpolate(orbit, 1)


def transformed(matrices: Floats, covariance: Floats) -> Floats:
    """Return M P Mᵀ for each matrix M and covariance P, made exactly symmetric."""
    product = matrices @ covariance @ matrices.mT
    return np.asarray((product + product.mT) / 2)


# The errors of a fitted orbit


class ConsiderAnalysis:
    """The covariances that an orbit's `ErrorModel` gives, over a span of seconds."""

    def __init__(self, orbit: Orbit, span: tuple[float, float], apart: bool = False) -> None:
        assert orbit.error_model is not None
        model: ErrorModel = orbit.error_model.item()
        arc = float(model.positions[0, 0]), float(model.positions[-1, 1])
        linear = Linearisation(orbit, orbit.default_method, arc, span, apart, model.burns)
        self._linear, sizes = linear, dict.fromkeys(SIZES, 0.0) | model.sizes
        seconds, weights = _representative(model.positions, linear)
        fitted = tuple(name for name in model.fitted if name in linear.parameters)
        partials, free = linear.partials(seconds)[:, :3], linear.columns(fitted)
        gains = np.zeros((len(seconds), partials.shape[-1], 3))
        # The a priori constraints of `least_squares`, against a mean square in place of a sum.
        of_burns = A_PRIORI_WEIGHT * sizes["noise"] / np.sqrt(weights.sum()) / linear.burn_sigmas
        constraints = np.append(term_constraints(fitted, model.constraint), of_burns)
        gains[:, free] = gain(partials[..., free], weights, constraints)
        absorption = gains @ partials

        correlations = np.diag(sizes["noise"] ** 2 / weights)
        for name, correlation in linear.position_errors(seconds).items():
            correlations += sizes[name] ** 2 * correlation
        of_positions = np.tensordot(gains, np.tensordot(correlations, gains, 1), ((0, 2), (0, 2)))
        missed = np.eye(len(absorption[0])) - absorption.sum(axis=0)
        of_burns = np.nan_to_num(linear.burn_sigmas, posinf=0.0)  # the fit misses none of those
        steady = missed[:, ELEMENTS:] * np.append(steady_sizes(linear.parameters, sizes), of_burns)
        # The covariance of the unknowns that would give the error at each node.
        self._at_nodes = np.tile(of_positions + steady @ steady.T, (len(linear.nodes), 1, 1))
        for name, process in linear.processes.items():
            covariance = _process_covariance(linear, process, seconds, absorption[..., :ELEMENTS])
            self._at_nodes += sizes[name] ** 2 * covariance

    def sigmas(self, names: tuple[str, ...]) -> tuple[dict[str, float], Floats]:
        """Return the standard deviations of these parameters, and of each burn's Δv: (burns, 3)."""
        sigmas = np.sqrt(np.diag(self._at_nodes[0])[self._linear.columns(names)[ELEMENTS:]].clip(0))
        of_forces, of_burns = np.split(sigmas, [len(names)])
        return dict(zip(names, of_forces.tolist(), strict=True)), of_burns.reshape(-1, 4)[:, :3]

    def at(self, seconds: Floats) -> Floats:
        """Return the covariance of the state at each time, along its RTN axes: (times, 6, 6)."""
        nodes, partials = self._linear.nodes, self._linear.partials(seconds)
        step = (np.searchsorted(nodes, seconds) - 1).clip(0, len(nodes) - 2)
        share = ((seconds - nodes[step]) / (nodes[step + 1] - nodes[step]))[:, None, None]
        unknowns = (1 - share) * self._at_nodes[step] + share * self._at_nodes[step + 1]
        return np.asarray(partials @ unknowns @ partials.mT)


def stretches(seconds: Floats, weights: Floats) -> Floats:
    """Sum up times and weights as rows of `ErrorModel.positions`, cut at the longest gaps."""
    steps = np.diff(seconds)
    longest = np.argsort(-steps, kind="stable")[: MOST_STRETCHES - _WEIGHT_PARTS]
    cuts = {0, *(longest[steps[longest] > _GAP * np.quantile(steps, 0.1)] + 1).tolist()}
    if np.ptp(weights):
        cuts |= {part * len(seconds) // _WEIGHT_PARTS for part in range(_WEIGHT_PARTS)}
    first = np.array(sorted(cuts))
    counts = np.diff(first, append=len(seconds))
    means = np.add.reduceat(weights, first) / counts
    return np.column_stack([seconds[first], seconds[first + counts - 1], counts, means])


def _representative(positions: Floats, linear: Linearisation) -> tuple[Floats, Floats]:
    """Return the times and weights of fewer positions that give the same fit."""
    step = linear.nodes[linear.first + 1] - linear.nodes[linear.first]
    seconds, weights = [], []
    for first, last, count, weight in positions:
        fewer = int(min(count, _FEWEST_POINTS + (last - first) / step))
        # Each stands in the middle of those that it stands for.
        fractions = ((np.arange(fewer) + 0.5) * count / fewer - 0.5) / max(count - 1, 1)
        seconds.append(first + (last - first) * fractions)
        weights.append(np.full(fewer, weight * count / fewer))
    return np.concatenate(seconds), np.concatenate(weights)


def gain(partials: Floats, weights: Floats, constraints: Floats) -> Floats:
    """Return how each residual changes the state and some parameters: (times, unknowns, 3).

    `partials` are those of the positions by the same unknowns. Each has an a priori constraint: the
    km of residual for which the fit would take a unit of it.
    """
    shares = np.sqrt(weights / weights.sum() / 3)[:, None, None]
    rows = np.vstack([*(partials * shares), np.diag(constraints)])
    norms = column_scales(rows)
    inverse = np.linalg.pinv(rows / norms, 1e-12)[:, : 3 * len(weights)] / norms[:, None]
    return np.asarray(inverse.reshape(len(norms), -1, 3).swapaxes(0, 1) * shares)


def term_constraints(names: tuple[str, ...], constraint: float) -> Floats:
    """Give the `constraint` to the empirical terms, and none to the state and the coefficients."""
    return np.array([0.0] * ELEMENTS + [constraint * (name not in COEFFICIENTS) for name in names])


def steady_sizes(parameters: tuple[str, ...], sizes: dict[str, float]) -> Floats:
    """Return the standard deviation of each parameter, taken as a steady error of the forces."""
    return np.array([sizes.get(_STEADY_SIZES.get(name, ""), 0.0) for name in parameters])


def _process_covariance(
    linear: Linearisation, process: ProcessNoise, seconds: Floats, absorption: Floats
) -> Floats:
    """Return the covariance of the unknowns at each node, for process noise of unit size.

    It is that of the effects since the arc began, less the fit's share. `absorption` is how a
    change of the state at each of `seconds` changes the fitted unknowns.
    """
    first, middles = linear.first, linear.middles
    absorbed = linear.noise_sensitivity(process, seconds, absorption, np.array([0, len(seconds)]))
    absorbed[:first] = 0.0
    correlated = process.correlated(absorbed, middles)
    effects = np.zeros_like(absorbed)
    effects[:, :ELEMENTS] = process.effects

    def outwards(steps: Ints, sign: float) -> Floats:
        signed = sign * effects[steps]
        so_far = process.filtered(signed, middles[steps])
        growth = signed @ (so_far - signed / 2 - correlated[steps]).mT
        return np.cumsum(growth + growth.mT, axis=0)

    before = outwards(np.arange(first)[::-1], -1.0)[::-1]
    after = outwards(np.arange(first, len(middles)), 1.0)
    at_first = np.sum(absorbed @ correlated.mT, axis=0)
    return np.asarray(at_first + np.concatenate([before, [np.zeros_like(at_first)], after]))


# How small forces move an orbit


class Linearisation:
    """The partials of one orbit, over the `arc` that was fitted and the `span` that is asked for.

    Both are pairs of seconds since the epoch. The unknowns are the state at the epoch in the
    true-of-date frame, the `parameters` of the forces, and four for each of the estimated `burns`:
    its Δv along the RTN axes, and its time. The time steps lie between the `nodes`, and the arc
    starts at node `first`.
    """

    def __init__(
        self,
        orbit: Orbit,
        method: str,
        arc: tuple[float, float],
        span: tuple[float, float],
        apart: bool = False,
        burns: tuple[EstimatedBurn, ...] = (),
    ) -> None:
        has_forces = method == "perturbed" and orbit.body == EARTH and orbit.epoch is not None
        self.parameters = PARAMETERS if has_forces else ()
        self._drag = float(orbit.coefficient("drag")) if has_forces else 0.0
        self.radiation = float(orbit.coefficient("radiation")) or _USUAL_RADIATION
        rate = float(orbit.mean_motion) or np.sqrt(orbit.body.mu / length(orbit.position) ** 3)
        self._radian = 1 / float(rate)
        self.nodes, self.first = _nodes(self._radian, arc, span)
        farthest = np.abs(self.nodes).max(keepdims=True)
        orbit = orbit.with_forces(truncated(orbit.forces)) if has_forces else orbit
        self._neighbours = Neighbours(orbit, method, farthest, 1, apart, self.parameters)
        self._impulses = [self._impulses_of(burn) for burn in burns]
        # The a priori sigma of each unknown of the burns, which is infinite where there is none.
        self.burn_sigmas = np.ravel(
            [
                b.a_priori_sigma * np.array([1, np.inf if b.is_unlisted else 1, 1, np.inf])
                for b in burns
            ]
        )

    @property
    def radiation_acceleration(self) -> float:
        """The acceleration by the radiation, in nm/s²."""
        return 1e12 * PRESSURE * self.radiation

    @property
    def middles(self) -> Floats:
        """The time in the middle of each step."""
        return (self.nodes[1:] + self.nodes[:-1]) / 2

    def columns(self, names: tuple[str, ...]) -> Ints:
        """Return the indices of the unknowns of the state, the named parameters and the burns."""
        of_burns = ELEMENTS + len(self.parameters) + np.arange(len(self.burn_sigmas))
        named = (ELEMENTS + self.parameters.index(name) for name in names)
        return np.array([*range(ELEMENTS), *named, *of_burns])

    def partials(self, seconds: Floats) -> Floats:
        """Return the partials of the states along their own RTN axes: (times, 6, unknowns)."""
        parts = [self._by_state_and_forces(seconds)]
        for times, effects in self._impulses:
            # The state at the epoch includes an earlier burn, so that acts backwards, undone.
            acts = (seconds[:, None] >= times).astype(float) - (times < 0)
            parts.append(parts[0][..., :ELEMENTS] @ np.tensordot(acts, effects, 1))
        return np.concatenate(parts, axis=-1)

    def _impulses_of(self, burn: EstimatedBurn) -> tuple[Floats, Floats]:
        """Cut a burn into impulses. Return their times, and their effects: (impulses, 6, 4)."""
        count = 1 + int(min(burn.duration / self._radian / _STEP_SWEEP, _ARC_STEPS[1]))
        times = burn.start + burn.duration * (np.arange(count) + 0.5) / count
        # A later burn leaves the satellite behind by its Δv, and its axes have turned.
        turned = np.cross([0.0, 0.0, 1 / self._radian], burn.dv)
        delay = burn.is_unlisted * np.append(np.negative(burn.dv), turned)
        changes = np.column_stack([np.eye(ELEMENTS)[:, 3:], delay]) / count
        return times, np.linalg.inv(self._by_state_and_forces(times)[..., :ELEMENTS]) @ changes

    def _by_state_and_forces(self, seconds: Floats) -> Floats:
        states, matrices = (values[0] for values in self._neighbours.at(seconds[None]))
        return np.asarray(state_axes(states) @ matrices)

    @cached_property
    def processes(self) -> dict[str, ProcessNoise]:
        """Each kind of process noise, by its name in `SIZES`."""
        partials = self.partials(self.nodes)
        known = np.isfinite(partials).all(axis=(1, 2))  # an orbit may end
        to_epoch = np.zeros((len(self.nodes), ELEMENTS, ELEMENTS))
        to_epoch[known] = np.linalg.inv(partials[known, :, :ELEMENTS])
        per_speed = (to_epoch[1:, :, 3:] + to_epoch[:-1, :, 3:]) / 2
        seconds = np.diff(self.nodes)[:, None, None]
        steady = 1e-12 * seconds * per_speed  # for 1 nm/s² on each axis
        found = {
            "white": ProcessNoise(steady * np.sqrt(_WHITE_SECONDS / seconds) * _WHITE_SHARES, 0.0),
            "along": ProcessNoise(steady[..., 1:2], _CORRELATION_TIME),
        }
        if self._drag:
            dragged = np.diff(to_epoch @ partials[:, :, ELEMENTS, None], axis=0) * self._drag
            found["density"] = ProcessNoise(np.nan_to_num(dragged), _CORRELATION_TIME)
        return found

    def position_errors(self, seconds: Floats) -> dict[str, Floats]:
        """Return the correlation matrices of the errors of measurement that last a while."""
        radians = np.abs(seconds[:, None] - seconds) / self._radian
        return {"wander": np.exp(-radians / _WANDER_SWEEP), "smooth": np.exp(-(radians**2) / 2)}

    def noise_sensitivity(
        self, process: ProcessNoise, seconds: Floats, sensitivity: Floats, cuts: Ints
    ) -> Floats:
        """Return how the process noise in each time step changes weighted sums of positions.

        `sensitivity` is what a change of the state at the epoch adds at each of `seconds`, of shape
        (times, rows, 6), and `cuts` bound the sums. The result is (steps, sums × rows, components).
        """
        totals = np.cumsum(np.concatenate([np.zeros_like(sensitivity[:1]), sensitivity]), axis=0)
        first_later = np.searchsorted(seconds, self.middles)[:, None].clip(cuts[:-1], cuts[1:])
        later = totals[cuts[1:]] - totals[first_later]
        return np.asarray(later.reshape(len(later), -1, ELEMENTS) @ process.effects)


class ProcessNoise(NamedTuple):
    """A Gauss-Markov acceleration of unit variance, and its effect in each time step."""

    effects: Floats  # the equivalent changes of the state at the epoch: (steps, 6, components)
    correlation_time: float  # seconds; 0 for white noise

    def filtered(self, values: Floats, seconds: Floats) -> Floats:
        """Sum the values of each step and those before it, weighted by their correlation."""
        if not self.correlation_time:
            return values
        sums = values.copy()
        decays = np.exp(-np.abs(np.diff(seconds)) / self.correlation_time)
        for step, decay in enumerate(decays.tolist()):
            sums[step + 1] += decay * sums[step]
        return sums

    def correlated(self, values: Floats, seconds: Floats) -> Floats:
        """Multiply by the matrix of the correlations between the steps, without forming it."""
        later = self.filtered(values[::-1], seconds[::-1])[::-1]
        return self.filtered(values, seconds) + later - values


def _nodes(
    radian: float, arc: tuple[float, float], span: tuple[float, float]
) -> tuple[Floats, int]:
    """Return the ends of the time steps, and the index of the arc's start among them.

    They count from the ends of the arc, so that a result does not depend on the `span`. `radian`
    is the time in which the orbit advances by one radian.
    """
    step = min(_STEP_SWEEP * radian, _CORRELATION_TIME / 10)
    (first, last), steps = arc, int(np.clip((arc[1] - arc[0]) / step, *_ARC_STEPS))

    def beyond(seconds: float) -> Floats:
        width = max(step, seconds / _MOST_STEPS_BEYOND)
        return width * np.arange(1, np.ceil(seconds / width) + 1, dtype=np.float64)

    before, after = first - beyond(first - span[0])[::-1], last + beyond(span[1] - last)
    return np.concatenate([before, np.linspace(first, last, steps + 1), after]), len(before)
