"""The state transition matrix, by central differences of twelve neighbouring orbits.

Differences serve every method, with all of its forces and burns, where variational equations would
serve one. They need well-chosen steps. A change of energy changes the period, so its effect grows
with every revolution and soon dwarfs the others. It gets a direction and a step of its own, and the
other five leave the energy alone. The least squares of a fit takes the same `directions`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats, Method
from mainprob.analysis.velocities import length
from mainprob.earth.frames import from_true_of_epoch
from mainprob.errors import InputError, ReentryError
from mainprob.forces import COEFFICIENTS, Forces
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.perturbed import matched_to_sgp4
from mainprob.propagation.propagator import OnReentry, Propagator, checked_times
from mainprob.quantities import DAY
from mainprob.theory.conic import conic_from_state, inverse_axis, state_from_conic

if TYPE_CHECKING:
    from mainprob.time.epoch import Epoch, Times

NEIGHBOURS = 12
# As shares of the distance. A step is far over the millimetres by which `perturbed` can jump, and
# the orbits never part so far that their curvature shows.
_STEP, _WIDEST = 2e-5, 3e-4
_J2_SHARE = 3e-3  # of the drift from a step in the energy, which J2 gives to the other steps
# The step of a parameter, up to a day's span: a share of a coefficient, or m²/kg, or nm/s².
_COEFFICIENT_SHARE, _COEFFICIENT_STEP, _EMPIRICAL_STEP = 0.02, 2e-4, 10.0
_STATES_A_BLOCK = 2**15
_PARTIALS_DEGREE = 8  # a low orbit is then within a few km a day, which partials do not notice


def transition_matrix(
    orbit: Orbit,
    times: Times,
    method: Method | str | None = None,
    threads: int | None = None,
    *,
    on_reentry: OnReentry = "raise",
) -> Floats:
    """Return the partials of the state at each time with respect to the state at the epoch.

    Parameters
    ----------
    orbit : Orbit
        One orbit, or N.
    times : array_like
        Seconds since the epoch, lengths of time, or dates, as `propagate` takes them.
    method : str, optional
        Any method that starts from a state, so neither `sgp4` nor `interpolate`. The default is
        that of `propagate`.
    threads : int, optional
        How many threads to use. The default is every core.
    on_reentry : {"raise", "nan"}, default "raise"
        What to do for a time at or near the end of an orbit.

    Returns
    -------
    ndarray, shape (times, 6, 6) or (N, times, 6, 6)
        Both states are position and velocity in the orbit's frame, in km and km/s. A single time
        has no axis of its own.

    Raises
    ------
    InputError
        If the method does not start from a state, or cannot reach a time.
    ReentryError
        If a time is too near the orbit's end, unless `on_reentry` is "nan".

    Warns
    -----
    MainprobWarning
        If the run is outside the method's range.

    Examples
    --------
    >>> matrices = mainprob.transition_matrix(mainprob.load("configs/leo.yaml"), [0, 600])
    >>> matrices.shape, round(float(np.linalg.det(matrices[1])), 3)
    ((2, 6, 6), 1.0)
    """
    propagator = Propagator(orbit, method, threads, None, on_reentry)
    check_method(propagator.method, "a transition matrix")
    seconds = checked_times("times", times, orbit)
    rows = np.broadcast_to(np.atleast_2d(seconds), (orbit.size, np.atleast_1d(seconds).shape[-1]))
    matrices = np.empty((*rows.shape, 6, 6))
    if rows.size:
        propagator.review(rows.min(axis=1), rows.max(axis=1))
        # So that a failure is told of the orbit itself, and not of a neighbour.
        propagator.true_of_epoch_states(np.transpose([rows.min(axis=1), rows.max(axis=1)]))
        for block in engine.slices(orbit.size, max(_STATES_A_BLOCK // rows.shape[1], 1)):
            part, farthest = orbit[block] if orbit.shape else orbit, np.abs(rows[block]).max(axis=1)
            of_date = Neighbours(part, propagator.method, farthest, threads).at(rows[block])[1]
            to_frame = frame_rotations(part, rows[block], orbit.frame, orbit.frame_epoch)
            matrices[block] = to_frame @ of_date @ to_true_of_date(part)
    if on_reentry == "raise" and len(ended := np.argwhere(np.isnan(matrices[..., 0, 0]))):
        row, time = int(ended[0, 0]), float(rows[tuple(ended[0])])
        cause = f"t = {time:,.1f} s is too near the orbit's end to have a transition matrix"
        raise ReentryError(orbit.place(row) + cause, time, row=row)
    return matrices.reshape(*orbit.shape, *seconds.shape[-1:], 6, 6)


def check_method(method: str, purpose: str) -> None:
    """Refuse a method whose states do not follow from a state at the epoch."""
    if method == "sgp4":
        raise InputError(f"{purpose} needs a method that starts from a state, which sgp4 does not")
    if method in ("file", "interpolate"):
        raise InputError(f"{purpose} needs states that were propagated, not read from a file")


class Neighbours:
    """Twelve orbits around each of the given ones, to be followed for up to `farthest` seconds.

    Each of the forces' `parameters` adds another orbit, and a column to the matrices. Followed
    `apart`, each goes on from its last time, which suits one orbit with many blocks.
    """

    def __init__(
        self,
        orbit: Orbit,
        method: str,
        farthest: Floats,
        threads: int | None,
        apart: bool = False,
        parameters: Sequence[str] = (),
    ) -> None:
        if orbit.element_set is not None and Propagator(orbit, method).solver.has_forces:
            # Once for all, since matching each neighbour would undo its step in energy.
            orbit = replace(matched_to_sgp4(orbit, 1), is_matched=True)
        states = np.hstack(state_from_conic(orbit.conic, orbit.body.mu)).reshape(-1, 1, 6)
        steps = directions(states[:, 0], orbit.body.mu) * _step_sizes(orbit, farthest)[..., None]
        unmoved = np.repeat(states, len(parameters) + 1 if parameters else 0, axis=1)
        starts = np.concatenate([states + steps, states - steps, unmoved], axis=1)
        self._per_step = np.linalg.inv(starts[:, :6] - starts[:, 6:NEIGHBOURS])
        around, self._parameter_steps = _with_states(orbit, starts), np.empty(0)
        if parameters:
            forces, self._parameter_steps = _stepped_forces(
                orbit, parameters, float(farthest.max())
            )
            around = replace(around, forces=forces)
        self._propagators = [
            Propagator(part, method, threads, on_reentry="nan")
            for part in (around if apart else [around])
        ]

    def at(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Return the states and the transition matrices in the true-of-date frame of the epoch.

        `seconds` has one row, or a row for each orbit. The shapes are (orbits, times, 6) and
        (orbits, times, 6, 6 + parameters).
        """
        rows = seconds if len(seconds) == 1 else np.repeat(seconds, NEIGHBOURS, axis=0)
        found = [
            np.concatenate(propagator.true_of_epoch_states(rows), axis=-1)
            for propagator in self._propagators
        ]
        states = np.concatenate(found).reshape(len(self._per_step), -1, rows.shape[1], 6)
        states = np.moveaxis(states, 1, -1)
        by_state = (states[..., :6] - states[..., 6:NEIGHBOURS]) @ self._per_step.mT[:, None]
        by_parameter = (states[..., NEIGHBOURS:-1] - states[..., -1:]) / self._parameter_steps
        return states[..., :NEIGHBOURS].mean(axis=-1), np.concatenate([by_state, by_parameter], -1)


# The steps


def directions(states: Floats, mu: float) -> Floats:
    """Return six changes of each state, each about as large as the state, of shape (..., 6, 6).

    They are the rows, and only the first changes the energy.
    """
    r = length(states[..., :3])[..., None]
    units = np.repeat(np.concatenate([r, np.sqrt(mu / r)], axis=-1), 3, axis=-1)
    basis = np.linalg.qr((_energy_gradient(states, mu) * units)[..., None], "complete").Q
    return np.asarray(np.swapaxes(basis, -1, -2) * units[..., None, :])


def displaced(state: Floats, changes: Floats, mu: float) -> Floats:
    """Add each row of changes to a state, at the speed that keeps the energy linear in them."""
    moved = state + changes
    position, velocity = moved[..., :3], moved[..., 3:]
    energy = state[3:] @ state[3:] / 2 - mu / length(state[:3])
    energy = energy + changes @ _energy_gradient(state, mu)
    ratio = 2 * (energy + mu / length(position)) / np.vecdot(velocity, velocity)
    velocity *= np.sqrt(np.clip(ratio, 0.25, 4.0))[..., None]
    return moved


def _energy_gradient(states: Floats, mu: float) -> Floats:
    position = states[..., :3]
    gravity = position * (mu / length(position) ** 3)[..., None]
    return np.concatenate([gravity, states[..., 3:]], axis=-1)


def _step_sizes(orbit: Orbit, farthest: Floats) -> Floats:
    """Return each orbit's step along each of its `directions`, as a share: (orbits, 6)."""
    conic, mu = orbit.conic, orbit.body.mu
    r, periapsis = conic.p / conic.u, conic.p / (1 + conic.e)
    drift = 3 * farthest * length(orbit.velocity) / r
    # An ellipse that comes round again shows its change of period most at the periapsis.
    returns = orbit.mean_motion * farthest > np.pi / 2
    a = conic.p / np.where(returns, conic.p_over_a, 1.0)
    drift = np.where(returns, 3 * farthest * (a / r) * np.sqrt(mu * conic.p) / periapsis**2, drift)
    shares = np.array([1.0, *[_J2_SHARE] * 5])
    return np.asarray(np.minimum(_STEP, _WIDEST / (1 + np.reshape(drift, (-1, 1)) * shares)))


def _stepped_forces(
    orbit: Orbit, parameters: Sequence[str], farthest: float
) -> tuple[Forces, Floats]:
    """Return the forces for the neighbours of one orbit, and the step of each parameter."""
    forces, shrink = orbit.forces or Forces(), min(DAY / farthest, 1.0)
    values: dict[str, Any] = {key: orbit.coefficient(key) for key in COEFFICIENTS}
    values |= forces.empirical or {}
    steps = []
    for row, name in enumerate(parameters, NEIGHBOURS):
        value = float(values.get(name, 0.0))
        # Less drag, so that no neighbour comes down before the orbit does.
        step = -_COEFFICIENT_SHARE * value if value > _COEFFICIENT_STEP else _COEFFICIENT_STEP
        steps.append(shrink * (step if name in COEFFICIENTS else _EMPIRICAL_STEP))
        values[name] = value + steps[-1] * (np.arange(NEIGHBOURS + len(parameters) + 1) == row)
    drag, radiation = map(values.pop, COEFFICIENTS)
    return replace(forces, drag=drag, radiation=radiation, empirical=values), np.array(steps)


def truncated(forces: Forces | None) -> Forces | None:
    """Keep only as much of the gravity field as partials need."""
    if forces is None or forces.gravity <= _PARTIALS_DEGREE:
        return forces
    order = forces.order and min(forces.order, _PARTIALS_DEGREE)
    return replace(forces, gravity=_PARTIALS_DEGREE, order=order)


def _with_states(orbit: Orbit, states: Floats) -> Orbit:
    """Repeat each orbit, with its forces and its burns, for each state in its row of `states`."""
    owner, mu = np.repeat(np.arange(orbit.size), states.shape[1]), orbit.body.mu
    position, velocity = np.hsplit(states.reshape(-1, 6), 2)
    conic = conic_from_state(position, velocity, mu)
    conic = conic._replace(p_over_a=conic.p * inverse_axis(position, velocity, mu))
    every: Any = slice(None) if orbit.shape else np.newaxis
    names = np.array([f"beside {orbit.label(row)}" for row in owner.tolist()])
    return replace(replace(orbit, name=None)[every][owner], conic=conic, name=names)


# Frames


def frame_rotations(
    orbit: Orbit, seconds: Floats, frame: str | None, frozen: Epoch | None
) -> Floats:
    """Return the matrices that take a change of state from the true-of-date frame to a frame.

    The shape is (orbits, times, 6, 6), or (6, 6) if there is no frame. `frozen` is its epoch.
    """
    if frame is None or orbit.epoch is None:
        return np.eye(6)
    shape = orbit.size, seconds.shape[-1]
    units = np.tile(np.eye(6), (*shape, 1))
    times = np.repeat(np.broadcast_to(seconds, shape), 6, axis=1)
    changes = from_true_of_epoch(frame, orbit.epoch, times, units[..., :3], units[..., 3:], frozen)
    return np.concatenate(changes, axis=-1).reshape(*shape, 6, 6).mT


def to_true_of_date(orbit: Orbit) -> Floats:
    """Return the matrices that take a change of state at the epoch out of the orbit's frame."""
    to_frame = frame_rotations(orbit, np.zeros((1, 1)), orbit.frame, orbit.frame_epoch)
    return np.asarray(np.linalg.inv(to_frame), np.float64)
