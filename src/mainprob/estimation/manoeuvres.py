"""Burns and thrust among the positions: those of a flight plan, and those that must be found.

A burn is found by estimating it. A scan solves the linear problem of the state, the coefficients
and one impulse, for every time at once. Least squares then flies the best of those, and solves for
its time too. More impulses are added in the same way, and a steady thrust is tried beside them.

Any added unknown lessens the residual, so each must earn its place. Its gain is the factor by
which it lessens the excess, which is the part of the residual that is not noise. The outliers are
left out of both. A quiet day gains up to about 1.5 by an impulse, and a storm up to 2.6. A storm
changes the period as a burn does, but it takes hours and leaves the eccentricity alone. So the
burns must also fit better than slow waves of drag do.

A steady thrust differs from drag only in that it does not follow the density from day to night.
That is a weak sign, so the gain that a thrust needs depends on how likely a drag it leaves.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import NamedTuple

import erfa
import numpy as np

from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.outliers import noise
from mainprob.analysis.velocities import joins, length
from mainprob.burns import OWN_AXES, Burn, earliest_start
from mainprob.earth.frames import true_of_epoch_to_gcrf
from mainprob.errors import InputError
from mainprob.estimation.least_squares import (
    A_PRIORI_WEIGHT,
    Estimate,
    LeastSquares,
    NoStateError,
    root_mean_square,
)
from mainprob.estimation.model import (
    ELEMENTS,
    UNLISTED_SHARE,
    FitModel,
    FitSettings,
    StateModel,
    a_priori_sigma,
)
from mainprob.estimation.observations import Observations
from mainprob.estimation.residuals import (
    LEAST_ERROR,
    Candidate,
    is_poor,
    is_quiet,
    is_swollen,
    postfit,
)
from mainprob.estimation.transition import Neighbours, truncated
from mainprob.orbit.error_model import EstimatedBurn
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.manoeuvres import Manoeuvring, after_impulse, pointing
from mainprob.propagation.propagator import Propagator
from mainprob.theory.conic import local_axes, local_parts
from mainprob.time.epoch import Epoch
from mainprob.time.parsing import JULIAN_1970

SPHERE_OF_INFLUENCE = 66_000.0  # km, of the Moon
_FAR_FROM_THE_MOON = 150_000.0  # km from the Earth, under which no orbit is near it
# The gains that are needed: by the first impulse, by each further one, and by a steady thrust.
_GAIN, _FURTHER_GAIN, _THRUST_GAIN = 3.0, 2.0, 1.6
# On a short arc an impulse can follow any smooth error, so it needs more unless it leaves noise.
_SHORT_ARC, _SHORT_ARC_GAIN, _NOISE_LEFT = 5.0, 12.0, 2.5  # revolutions; a gain; times the noise
# The scan's gain from which an impulse is flown, and that for the first where a fit is poor.
_PROMISING, _PROMISING_IF_POOR = 1.9, 1.1
_PROMISING_THRUST = 1.2
_MOST_BURNS, _FEWEST_POINTS, _FEWEST_ON_A_SIDE = 3, 20, 4
_WILD = 3.0  # times the median of a last run of outliers, for one that is wild even among them
_END_OVER_RMS = 3.0  # how much larger a smooth residual usually is at the end of its arc
_SCAN_SWEEP, _MOST_TIMES, _MOST_POINTS = 0.05, 3000, 3000  # radians between the times tried
# Least squares stops at a step under a share of the residual: for a trial, and for the one chosen.
_ROUGHLY, _CLOSELY, _ITERATIONS = 0.2, 0.02, 7
# A storm: up to what height it acts, by what gain burns must beat it, and its most waves.
_ATMOSPHERE_KM, _STORM_MARGIN, _MOST_WAVES = 1500.0, 1.2, 100
_DRAG_AT_PERIAPSIS = 1e-3  # km/s; about the most that one pass of an eccentric orbit loses
_LEAST_THRUST = 0.2  # µm/s²; less may be radiation
_USUAL_DRAG, _USUAL_DRAGS = 0.015, (0.003, 0.025)  # m²/kg
_THRUST_GAINS = 1.2, 2.5  # for a thrust that makes the drag far likelier, and far less likely
_SAME_DRAG = 1.6  # a thrust that changes the drag by less than this factor may be drag
_CLOSEST_BURNS = 0.2  # revolutions
_JUMP_OVER_USUAL = 100.0


def explained(points: Observations, plain: Candidate) -> Candidate:
    """Add to a fit the unlisted burns and the steady thrust that its residuals call for."""
    plain_model = plain.least_squares.model
    if not (isinstance(plain_model, StateModel) and _is_worth_a_scan(points, plain.estimate)):
        return plain
    scan, trials, last, needed = _Scan(points, plain), [(plain, 1.0)], plain, 1.0
    # Each trial has one more unknown than the last, and comes with the gain that it needs in all.
    while _is_worth_a_scan(points, last.estimate) and (step := scan.next_trial(last)):
        last, needed = step.solution, needed * step.needed_gain
        trials += [] if step.may_be_drag else [(last, needed)]
    estimates = [solution.estimate for solution, _ in trials]
    closest = min(estimates, key=lambda one: root_mean_square(_residuals(one)))
    used, noise_km = closest.used, noise(closest.residuals)
    scores = [
        gain * _excess(points, one.estimate.residuals[used], noise_km) for one, gain in trials
    ]
    if (best := trials[int(np.argmin(scores))][0]) is plain:
        return plain
    model, settings = best.least_squares.model, best.least_squares.settings
    if best.estimate.values[plain_model.thrust_column] and not best.estimate.a_priori[ELEMENTS]:
        # Beside a thrust the drag is seldom known, and the usual one predicts better than chance.
        settings = replace(settings, a_priori={**settings.a_priori, "drag": _USUAL_DRAG})
    return _fitted(points, settings, model, best.estimate.values, _CLOSELY) or best


def with_thrust(points: Observations, earlier: Candidate) -> Candidate | None:
    """Fit again with a steady thrust along the track, or give None if there can be none."""
    model, settings = earlier.least_squares.model, earlier.least_squares.settings
    if not isinstance(model, StateModel) or model.has_thrust:
        return None
    if not (model.coefficients and settings.seeks_empirical(points.is_measured)):
        return None
    values, (steps, moves) = earlier.estimate.values.copy(), earlier.estimate.partials
    if is_swollen(earlier):  # trade it for a thrust first, as the way there is far from linear
        shift = length(moves[ELEMENTS]).max() / steps[ELEMENTS, ELEMENTS]  # 1.5 a t², for 1 m²/kg
        acceleration = 1e9 * shift / (1.5 * np.abs(points.seconds).max() ** 2)
        values[model.thrust_column] = acceleration * (_USUAL_DRAG - values[ELEMENTS])
        values[ELEMENTS] = _USUAL_DRAG
    found = _fitted(points, settings, replace(model, has_thrust=True), values)
    if found is None or abs(found.estimate.values[model.thrust_column]) < _LEAST_THRUST:
        return None
    # The density's swing from day to night is not known well enough to split drag finely.
    less, more = sorted(one.estimate.values[ELEMENTS] for one in (earlier, found))
    is_drag = found.estimate.free[ELEMENTS] and more < _SAME_DRAG * less
    return None if is_drag else found


def _oddness(solution: Candidate) -> float:
    """Return the factor by which a fit's drag is off the prior's, or else the usual range."""
    estimate = solution.estimate
    low, high = [known] * 2 if (known := estimate.a_priori[ELEMENTS]) else _USUAL_DRAGS
    drag = max(estimate.values[ELEMENTS], low / 3)  # one of 0 may only be unobservable
    return float(max(1.0, low / drag, drag / high))


def suspected_burns(points: Observations, plain: Candidate) -> list[float]:
    """List the time of any burn that the scan alone finds, for SGP4, which cannot fly one."""
    # SGP4 leaves a leap second out, which looks like a change of orbit.
    has_leap = points.epoch and np.ptp(points.epoch.leaps(points.seconds[[0, -1]])) > 0.5
    if has_leap or not _is_worth_a_scan(points, plain.estimate):
        return []
    scan = _Scan(points, plain)
    (burn,), left = scan.best_impulse(plain.estimate)
    is_burn = _gain(points, _residuals(plain.estimate), left) > scan.needed_gain(left)
    return [_start(burn)] if is_burn and not scan.may_be_drag(None, burn, left) else []


def is_unexplained(points: Observations, solution: Candidate) -> bool:
    """Say whether a fit is poor, or its thrust or its impulses only stand in for something else.

    They leave more than noise of arcs of thrust, or it takes both to follow those. Impulses that
    come together follow a long burn if they point the same way, and else a jump of the positions.
    """
    model = solution.least_squares.model
    if isinstance(model, StateModel) and model.has_thrust:
        return bool(model.unlisted) or not is_quiet(points, solution)
    if not (isinstance(model, StateModel) and len(model.unlisted) > 1):
        return is_poor(points, solution)
    burns = model.burns(None, solution.estimate.values)[len(model.planned) :]
    times, dv = np.sort([_start(burn) for burn in burns]), np.array([burn.dv for burn in burns])
    apart = np.diff(times) * points.revolutions / np.ptp(points.seconds)
    if apart.sum() < 1 and np.all(dv @ dv.T > 0):
        return is_poor(points, solution)
    return bool(np.any(apart < _CLOSEST_BURNS)) or not is_quiet(points, solution)


def _fitted(
    points: Observations,
    settings: FitSettings,
    model: FitModel,
    values: Floats,
    share: float = _ROUGHLY,
) -> Candidate | None:
    """Run least squares on another model from these values, or give None if it loses the orbit."""
    least_squares = LeastSquares(model, settings)
    with contextlib.suppress(NoStateError):
        states = least_squares.states(points, values)
        return Candidate(
            least_squares, least_squares.run(points, values, states, share, _ITERATIONS)
        )
    return None


def _is_worth_a_scan(points: Observations, estimate: Estimate) -> bool:
    """Say whether the residuals are far enough over their noise for anything to gain by."""
    if not points.is_measured or len(points) < _FEWEST_POINTS:
        return False
    if moon_distances(points).min() < SPHERE_OF_INFLUENCE:  # the pass itself acts as a burn
        return False
    residuals, noise_km = _residuals(estimate), noise(estimate.residuals)
    return _excess(points, residuals, noise_km) > _PROMISING * _excess(
        points, 0 * residuals, noise_km
    )


def _residuals(estimate: Estimate) -> Floats:
    return estimate.residuals[_searched(estimate)]


def _searched(estimate: Estimate) -> Mask:
    """Add to the points that are used a run of outliers at the end, if it could follow a burn."""
    at_end = np.cumsum(estimate.used[::-1])[::-1] == 0
    if at_end.sum() < _FEWEST_ON_A_SIDE:
        return estimate.used
    sizes = length(estimate.residuals)
    return np.asarray(estimate.used | (at_end & (sizes < _WILD * np.median(sizes[at_end]))))


def _excess(points: Observations, residuals: Floats, noise_km: float) -> float:
    """Return the rms of residuals beyond the noise, but at least what chance leaves on this arc.

    A burn in the last minutes hardly shows in the rms, so the last residuals count by themselves.
    """
    at_end = float(np.median(length(residuals[-_FEWEST_ON_A_SIDE:]))) / _END_OVER_RMS
    beyond = max(max(root_mean_square(residuals), at_end) ** 2 - noise_km**2, 0.0)
    by_chance = (0.05 + 1 / points.revolutions + 10 / len(residuals)) * noise_km**2
    return float(np.sqrt(beyond + by_chance + LEAST_ERROR**2))


def _gain(points: Observations, before: Floats, after: Floats) -> float:
    """Return the factor by which the excess falls from one set of residuals to another."""
    return _excess(points, before, noise(after)) / _excess(points, after, noise(after))


class _Trial(NamedTuple):
    solution: Candidate
    needed_gain: float  # over the trial before
    may_be_drag: bool


class _Scan:
    """The linear effect of an impulse at any time, on the orbit of a `plain` fit.

    An impulse is stated as the change of the state at the epoch that has its effect from then on.
    """

    def __init__(self, points: Observations, plain: Candidate) -> None:
        self._points, self._plain = points, plain.estimate
        model, self._settings = plain.least_squares.model, plain.least_squares.settings
        count = int(min(2 * np.pi * points.revolutions / _SCAN_SWEEP, _MOST_TIMES))
        times = np.linspace(points.seconds[0], points.seconds[-1], max(count, _FEWEST_POINTS))
        # However the points bunch, one time has enough of them on each side.
        self._times = np.union1d(times, np.median(points.seconds[plain.estimate.used]))
        orbit = model.written(points.epoch, plain.estimate.values)[0]
        orbit = replace(orbit, forces=truncated(orbit.forces), element_set=None)
        method = "full" if model.method == "sgp4" else model.method
        neighbours = Neighbours(orbit, method, np.abs(self._times).max(keepdims=True), 1)
        states, matrices = neighbours.at(np.append(self._times, points.seconds)[None])
        axes, cut = local_axes(states[0, :, :3], states[0, :, 3:]), len(self._times)
        matrices, fitted = np.nan_to_num(matrices[0]), plain.estimate.states
        self._heights = length(states[0, :cut, :3]) - orbit.body.radius
        self._effects = (
            np.linalg.pinv(matrices[:cut], 1e-15)[..., 3:] @ np.nan_to_num(axes[:cut]).mT
        )
        # Along the same RTN axes, where the orbit with all its forces is at each time.
        to_fitted = local_axes(fitted[:, :3], fitted[:, 3:]).mT @ np.nan_to_num(axes[cut:])
        self._by_state = to_fitted @ matrices[cut:, :3] * points.weights[:, None, None]

    def next_trial(self, last: Candidate) -> _Trial | None:
        """Fit again with another impulse or a steady thrust, if the scan says that either helps."""
        points, model, before = self._points, last.least_squares.model, _residuals(last.estimate)
        assert isinstance(model, StateModel)
        burns, left = self.best_impulse(last.estimate)
        steady = self._left_by_drag(last.estimate, waves=0)
        is_steady = _gain(points, steady, left) < _PROMISING
        is_steady &= _gain(points, before, steady) > _PROMISING_THRUST
        thrusting = with_thrust(points, last) if is_steady or is_swollen(last) else None
        gain = _gain(points, before, _residuals(thrusting.estimate)) if thrusting else 1.0
        if thrusting and gain > _PROMISING_THRUST and (is_steady or is_quiet(points, thrusting)):
            needed = _THRUST_GAIN * _oddness(thrusting) / _oddness(last)
            return _Trial(thrusting, float(np.clip(needed, *_THRUST_GAINS)), False)
        more, values = (*model.unlisted, *burns), last.estimate.values
        if len(model.unlisted) == 1 and not model.has_thrust:
            pair, left_by_pair = self.best_pair(self._plain, _start(model.unlisted[0]))
            if _gain(points, left_by_pair, left) < _PROMISING:
                more, burns, values, left = tuple(pair), pair, self._plain.values, left_by_pair
        is_first_of_several = not model.unlisted and is_poor(points, last)
        promising = _PROMISING_IF_POOR if is_first_of_several else _PROMISING
        if len(more) > _MOST_BURNS or _gain(points, before, left) < promising:
            return None
        values = np.append(values, [[*(1000 * np.array(burn.dv)), 0.0] for burn in burns])
        # The problem is linear only while the times are held, so they are freed near its solution.
        model, needs_first = replace(model, unlisted=more), not model.unlisted
        found = _fitted(points, self._settings, replace(model, holds_times=True), values)
        found = found and _fitted(points, self._settings, model, found.estimate.values)
        if found is None:
            return None
        left = found.estimate.residuals[found.estimate.used]
        needed = self.needed_gain(left) if needs_first else _FURTHER_GAIN
        return _Trial(found, needed, self.may_be_drag(last.estimate, burns[-1], left))

    def best_impulse(self, estimate: Estimate) -> tuple[list[Burn], Floats]:
        """Return the impulse that explains most, and the residuals that it leaves."""
        inside, by_state, shared, target = self._normal_equations(estimate)
        normal = by_state @ self._effects[inside] - shared @ shared.mT + 1e-6 * np.eye(3)
        # Once to find its size, and again with the a priori that it points along the track.
        sigmas = UNLISTED_SHARE * np.linalg.norm(np.linalg.solve(normal, target), axis=(1, 2))
        across = (A_PRIORI_WEIGHT * noise(estimate.residuals) / sigmas.clip(1e-12)) ** 2
        dv = np.linalg.solve(normal + across[:, None, None] * np.diag([1.0, 0.0, 1.0]), target)
        best = [int(np.argmax(np.sum(dv * target, axis=(1, 2))))]
        return self._with_impulses(estimate, inside[best], dv[best, :, 0])

    def best_pair(self, estimate: Estimate, seconds: float) -> tuple[list[Burn], Floats]:
        """Do the same for two impulses along the track, within a revolution of this time.

        One impulse settles between a close pair, and least squares would not part it.
        """
        inside, by_state, shared, target = self._normal_equations(estimate)
        period = np.ptp(self._times) / self._points.revolutions
        near = np.abs(self._times[inside] - seconds) <= period
        inside, shared, target = inside[near], shared[near, 1], target[near, 1, 0]
        gram = self._effects[inside, :, 1] @ by_state[near, 1].T - shared @ shared.T
        pairs = np.transpose(np.triu_indices(len(inside), 1))
        normal = gram[
            np.minimum(pairs[..., None], pairs[:, None]),
            np.maximum(pairs[..., None], pairs[:, None]),
        ]
        dv = np.linalg.solve(normal * (1 + 1e-9 * np.eye(2)), target[pairs, None])[..., 0]
        best = np.argmax(np.vecdot(dv, target[pairs]))
        return self._with_impulses(estimate, inside[pairs[best]], np.outer(dv[best], [0, 1, 0]))

    def _normal_equations(self, estimate: Estimate) -> tuple[Ints, Floats, Floats, Floats]:
        """Return the times that have points on both sides, and the products of an impulse at each.

        They are its products with a change of the state from then on, with an orthonormal basis of
        what the fit can change, and with the residuals. Running sums give them for all the times.
        """
        rows = _searched(estimate)
        seconds, by_state = self._points.seconds[rows], self._by_state[rows]
        basis = np.linalg.qr(self._columns(estimate, waves=0)).Q.reshape(len(seconds), 3, -1)
        table = np.dstack([by_state, basis, self._left_by_drag(estimate, waves=0)])
        first = np.searchsorted(seconds, self._times)
        inside = np.flatnonzero(np.minimum(first, len(seconds) - first) >= _FEWEST_ON_A_SIDE)
        later = np.cumsum((by_state.mT @ table)[::-1], axis=0)[::-1]
        sums = self._effects[inside].mT @ later[first[inside]]
        return inside, sums[..., :ELEMENTS], sums[..., ELEMENTS:-1], sums[..., -1:]

    def _with_impulses(self, estimate: Estimate, at: Ints, dv: Floats) -> tuple[list[Burn], Floats]:
        """Return the impulses at these of the times, and the residuals that they would leave."""
        rows, times = _searched(estimate), self._times[at]
        changes = (self._points.seconds[rows, None] >= times) @ np.vecdot(
            self._effects[at], dv[:, None]
        )
        left = _residuals(estimate) - np.vecdot(self._by_state[rows], changes[:, None])
        burns = [Burn(at=t, frame="RTN", dv=one) for t, one in zip(times.tolist(), dv, strict=True)]
        return burns, postfit(self._columns(estimate, waves=0), left.ravel())

    def needed_gain(self, left: Floats) -> float:
        is_noise = root_mean_square(left) < _NOISE_LEFT * noise(left)
        return _GAIN if is_noise or self._points.revolutions > _SHORT_ARC else _SHORT_ARC_GAIN

    def may_be_drag(self, before: Estimate | None, burn: Burn, left: Floats) -> bool:
        """Say whether the air could have done the work of an impulse that leaves so much.

        A storm is tried on the estimate `before` it. SGP4 has none, as it is too coarse to tell.
        """
        height, dv = np.interp(_start(burn), self._times, self._heights), np.array(burn.dv)
        if not height < _ATMOSPHERE_KM:
            return False
        if height < np.nanmax(self._heights) / 2 - 100:  # there drag itself acts as an impulse
            return bool(-_DRAG_AT_PERIAPSIS < dv[1] < -np.hypot(dv[0], dv[2]))
        waves = int(min(self._points.revolutions, len(left) / 4, _MOST_WAVES))
        by_storm = None if before is None else self._left_by_drag(before, waves)
        return by_storm is not None and _gain(self._points, by_storm, left) < _STORM_MARGIN

    def _left_by_drag(self, estimate: Estimate, waves: int) -> Floats:
        """Return what a steady drag of either sign and some waves of it leave of the residuals."""
        return postfit(self._columns(estimate, waves), _residuals(estimate).ravel())

    def _columns(self, estimate: Estimate, waves: int) -> Floats:
        """Return the design matrix of a fit, and of a steady acceleration along the track.

        Each of the `waves` adds an acceleration with that many half periods within the arc.
        """
        rows = _searched(estimate)
        phases = np.linspace(0, np.pi, len(self._times))[:, None] * np.arange(waves + 1)
        sums = np.cumsum(self._effects[..., 1:2] * np.cos(phases)[:, None], axis=0)
        so_far = sums[
            np.searchsorted(self._times, self._points.seconds[rows]).clip(0, len(sums) - 1)
        ]
        accelerations = (self._by_state[rows] @ so_far).reshape(-1, waves + 1)
        return np.hstack([estimate.partials.columns(rows)[:, estimate.free], accelerations])


def _start(burn: Burn) -> float:
    """Return the seconds from the epoch to an impulse of the scan."""
    return float(earliest_start(burn, None))


def largest_jump(points: Observations) -> float | None:
    """Return the time of a velocity discontinuity that dwarfs the others. It needs no fit.

    The J2 motion joins neighbouring positions. A wild fix makes three jumps that cancel.
    """
    points = points.thinned(_MOST_POINTS)
    position, steps = points.position, np.diff(points.seconds)
    leaving, arriving = joins(position[:-1], position[1:], steps, points.template.body)
    jumps = np.nan_to_num(leaving[1:] - arriving[:-1])
    sizes, net = length(jumps), np.pad(length(jumps[:-2] + jumps[1:-1] + jumps[2:]), 1)
    if len(points) < _FEWEST_POINTS or not points.is_measured:
        return None
    sizes[net < sizes / 2] = 0.0
    is_burn = sizes.max() > _JUMP_OVER_USUAL * np.median(length(jumps))
    return float(points.seconds[1 + np.argmax(sizes)]) if is_burn else None


@np.errstate(over="ignore")  # an outlier may be of any size
def moon_distances(points: Observations) -> Floats:
    """Return the km from each position to the Moon's centre, or infinity if it cannot be near."""
    distances, high = np.full(len(points), np.inf), length(points.position) > _FAR_FROM_THE_MOON
    if points.epoch is not None and points.template.body.is_earth and high.any():
        moon = erfa.moon98(JULIAN_1970, points.epoch.tt_days(points.seconds[high]))["p"]
        in_gcrf = points.position[high] @ true_of_epoch_to_gcrf(points.epoch)
        distances[high] = length(in_gcrf - moon * (erfa.DAU / 1000))
    return distances


# The flight plan of a prior, and what became of it


class FlightPlan(NamedTuple):
    """A prior's burns as a fit takes them. Any before its positions and its epoch are left out."""

    within: tuple[Burn, ...] = ()  # each with a date and a `dv`
    later: tuple[Burn, ...] = ()
    mass: float | None = None  # kg, at the fit's epoch


def flight_plan(prior: Orbit | None, points: Observations, method: str) -> FlightPlan:
    """Sort a prior's burns by the times of the points, which count from the fit's epoch."""
    if prior is None or not prior.burns:
        return FlightPlan(mass=None if prior is None else prior.mass)
    if prior.epoch is None or points.epoch is None:
        raise InputError("prior: its burns need an epoch, and the positions need dates")
    origin, epoch = prior.epoch, float(points.epoch.since(prior.epoch))
    first, last = epoch + min(points.seconds[0], 0.0), epoch + max(points.seconds[-1], 0.0)
    if prior.has_thrust and method != "perturbed":
        raise InputError(f"prior: method {method} cannot fly its finite burns; perturbed can")
    solver = Propagator(prior, "perturbed" if prior.forces else method, on_reentry="nan").solver
    assert isinstance(solver, Manoeuvring)
    # Flying it finds the apsides and the nodes, the Δv of each thrust, and the mass.
    parts = solver.flown(np.array([-np.inf]), np.array([max(last, 0.0)]))[0]
    within, later = [], []
    for burn in prior.burns:
        own = [part for part in parts if part.burn is burn]
        start = own[0].start if own else float(earliest_start(burn, origin))
        frame = prior.frame if burn.frame == OWN_AXES and prior.frame else burn.frame
        burn = replace(burn, frame=frame, place="")
        date: Epoch = origin.plus(start)
        if not own and burn.event:
            later.append(replace(burn, after=date if start > epoch else None))
        elif start >= last or not own:
            later.append(replace(burn, at=date, after=None))
        elif start + burn.seconds > first:
            dv = burn.unit_vector * sum(part.dv for part in own) if burn.dv is None else burn.dv
            within.append(replace(burn, at=date, after=None, dv=dv, thrust=None, direction=None))
    mass = prior.mass and float(solver.totals(np.array([[epoch]]))[1, 0, 0])
    return FlightPlan(tuple(within), tuple(later), mass)


class Manoeuvre(NamedTuple):
    """A burn that a fit has estimated. `planned` is the commanded Δv in RTN, in km/s."""

    estimated: EstimatedBurn
    planned: Floats | None
    execution_error: float | None  # that the plan states, as a share of its Δv
    sigma: Floats = np.zeros(3)  # km/s, of the estimated Δv


def manoeuvres_of(points: Observations, solution: Candidate) -> list[Manoeuvre]:
    """List a fit's planned burns and then its unlisted ones."""
    model, values, found = solution.least_squares.model, solution.estimate.values, []
    if not isinstance(model, StateModel):
        return []
    orbit = model.written(points.epoch, values)[0]
    firsts = model.planned + model.unlisted
    for number, (first, burn) in enumerate(
        zip(firsts, model.burns(points.epoch, values), strict=True)
    ):
        start, is_planned = float(earliest_start(burn, orbit.epoch)), number < len(model.planned)
        dv, sigma = _in_rtn(burn, orbit, model.method, start), a_priori_sigma(first, is_planned)
        estimated = EstimatedBurn._make(
            [start, burn.seconds, *dv.tolist(), sigma, 1.0 - is_planned]
        )
        planned = _in_rtn(first, orbit, model.method, start) if is_planned else None
        found.append(Manoeuvre(estimated, planned, first.sigma))
    return found


def _in_rtn(burn: Burn, orbit: Orbit, method: str, start: float) -> Floats:
    """Return a burn's Δv along the RTN axes of its middle, or of the moment before an impulse."""
    if burn.frame == "RTN":
        return np.array(burn.dv)
    middle = np.array([start + burn.seconds / 2 - 1e-3])
    position, velocity = (v[0, 0] for v in Propagator(orbit, method).true_of_epoch_states(middle))
    frame, unit = pointing(burn, orbit, start)
    change = after_impulse(position, velocity, frame, burn.stated_dv * unit) - velocity
    return local_parts(change, position, velocity)
