"""Mean elements: the time average of the osculating equinoctial elements over one revolution.

The revolution is centred on the instant and comes from method `precise`, or from `perturbed` if the
orbit has forces. These are not a TLE's mean elements, which belong to SGP4.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mainprob import engine
from mainprob.aliases import Floats, Frame
from mainprob.bodies import EARTH, Body
from mainprob.errors import InputError
from mainprob.forces import Forces
from mainprob.orbit.orbit import Elements, Names, Orbit
from mainprob.propagation.averaging import average, nodes_for, sense_of
from mainprob.propagation.propagator import Propagator, checked_times
from mainprob.theory.angles import wrap
from mainprob.theory.conic import (
    Conic,
    conic_from_equinoctial,
    conic_from_state,
    element_values,
    equinoctial_from_conic,
    state_from_conic,
)

if TYPE_CHECKING:
    from mainprob.time.epoch import Dates, Times

_NODES_A_BLOCK = 2**16
_MOST_CORRECTIONS = 40
# What is left of a zero eccentricity or inclination after an average.
_UNDEFINED = 1e-11
# The osculating 1 − e² swings by this many J (1 + e)³ at periapsis, at most.
_SWING = 4 / 3


def mean_elements(orbit: Orbit, times: Times = 0.0) -> Elements:
    """Find the mean elements of one orbit, or of N, at its epoch or at other times.

    They are the average of the osculating equinoctial elements over the revolution that is centred
    on each time. They are not a TLE's mean elements, which belong to SGP4.

    Parameters
    ----------
    orbit : Orbit
        One closed orbit, or N. Its motion is that of method `precise`, or of `perturbed` if it has
        forces.
    times : times
        As for `propagate`. The default is the epoch.

    Returns
    -------
    Elements
        In km and degrees, in the orbit's frame. Each has the shape (times,) or (N, times), without
        the last axis for a single time.

    Raises
    ------
    InputError
        If an orbit is open, or so close to escape that J2 can open it.

    Examples
    --------
    >>> orbit = mainprob.load("configs/leo.yaml")
    >>> mainprob.mean_elements(orbit, [0, "1 d"]).a.round().tolist()
    [6804.0, 6804.0]
    """
    propagator = Propagator(orbit, averaged_method(orbit))
    seconds = checked_times("times", times, orbit)
    shape = (*orbit.shape, *seconds.shape[-1:])
    if not seconds.size:
        return Elements(*np.empty((8, *shape)))
    propagator.check_reach(np.abs(np.atleast_2d(seconds)).max(axis=1))
    values = mean_values(propagator, np.atleast_2d(seconds))
    return Elements(*(value.reshape(shape)[()] for value in values))


def orbit_from_mean_elements(
    *,
    e: ArrayLike,
    i: ArrayLike,
    raan: ArrayLike,
    argp: ArrayLike,
    p: ArrayLike | None = None,
    a: ArrayLike | None = None,
    true_anomaly: ArrayLike | None = None,
    mean_anomaly: ArrayLike | None = None,
    arg_latitude: ArrayLike | None = None,
    body: Body | str = EARTH,
    epoch: Dates | None = None,
    frame: Frame | str | None = None,
    name: Names = None,
    forces: Forces | None = None,
) -> Orbit:
    """Make the orbit, or the N orbits, whose `mean_elements` are these.

    Parameters
    ----------
    e, i, raan, argp : array_like
        The mean eccentricity, and the mean inclination, node and periapsis in degrees.
    p, a : array_like
        One of the mean semilatus rectum and the mean semimajor axis, in km.
    true_anomaly, mean_anomaly, arg_latitude : array_like
        One of these angles on the mean ellipse, in degrees.
    body, epoch, frame, name : optional
        As for `Orbit.from_elements`.
    forces : Forces, optional
        The orbit takes them, and the elements are mean under them. Without them, under J2.

    Returns
    -------
    Orbit
        Its `elements` are the osculating ones.

    Raises
    ------
    InputError
        If the elements are not those of a closed orbit, or no orbit has them as its mean.

    Examples
    --------
    >>> orbit = mainprob.orbit_from_mean_elements(a=7000, e=0, i=98, raan=0, argp=0, arg_latitude=0)
    >>> round(float(orbit.elements.a)), round(float(mainprob.mean_elements(orbit).a))
    (7009, 7000)
    """
    orbit = Orbit.from_elements(
        e=e,
        i=i,
        raan=raan,
        argp=argp,
        p=p,
        a=a,
        true_anomaly=true_anomaly,
        mean_anomaly=mean_anomaly,
        arg_latitude=arg_latitude,
        body=body,
        epoch=epoch,
        frame=frame,
        name=name,
        forces=forces,
    )
    return osculating_of(orbit)


def osculating_of(orbit: Orbit) -> Orbit:
    """Return the orbit whose mean elements are the elements of this one."""
    require_closed(orbit)
    return _with_averages(orbit, _equinoctial(orbit), averaged_method(orbit))


def with_mean_elements_under(orbit: Orbit, method: str) -> Orbit:
    """Return the orbit whose mean elements in a run of this method are those it has under J2."""
    if (averaged := averaged_method(orbit, method)) != "perturbed":
        return orbit
    plain = orbit.coasting()
    wanted = _averages(Propagator(plain, "precise"), np.zeros((1, 1)), sense_of(orbit))
    return replace(orbit, conic=_with_averages(plain, wanted, averaged).conic)


def averaged_method(orbit: Orbit, method: str | None = None) -> str:
    """Name the method whose motion is averaged, in a run of this one."""
    if method in ("perturbed", "sgp4"):
        return method
    if orbit.forces is None and orbit.has_thrust and method == "numeric":
        return method
    is_forced = orbit.forces is not None or (
        orbit.has_thrust and orbit.default_method == "perturbed"
    )
    return "perturbed" if is_forced and method in (None, "numeric") else "precise"


def require_closed(orbit: Orbit) -> None:
    """Refuse orbits that have no mean elements, since they are open or J2 can open them."""
    if orbit.burns:  # each of its coasts answers for itself
        return
    conic, motion = orbit.conic, orbit.motion
    is_open = (motion.alpha <= 0) | (conic.e >= 1)
    nearly = motion.alpha <= 1.5 * _SWING * np.abs(motion.J) * (1 + conic.e) ** 3
    for failing, cause in (
        (is_open, "an open orbit has no mean elements"),
        (nearly, "an orbit this close to escape has no mean elements: J2 can open it at periapsis"),
    ):
        if np.any(failing):
            row = int(np.argmax(failing))
            raise InputError(f"{orbit.place(row)}{cause} (e = {np.ravel(conic.e)[row]:.9g})")


def mean_values(propagator: Propagator, seconds: Floats) -> tuple[Floats, ...]:
    """Return the mean `Elements`' fields in the propagator's frame, each as (orbits, times)."""
    orbit = propagator.orbit
    conic = (_mean_conic_with_burns if orbit.burns else _mean_conic)(propagator, seconds)
    state = propagator.in_frame(seconds, *state_from_conic(conic, orbit.body.mu))
    turned = conic_from_state(*state, orbit.body.mu, _UNDEFINED)
    return element_values(turned._replace(p=conic.p, p_over_a=conic.p_over_a))


def _with_averages(orbit: Orbit, wanted: Floats, method: str) -> Orbit:
    """Move the orbit until its averages are these. One that ends within its revolution stays."""
    sense, before, noise = sense_of(orbit), np.inf, 1e-10 if method == "precise" else 1e-8
    osculating, lasting = _equinoctial(orbit), np.ones(wanted.shape[1:], bool)
    for _ in range(_MOST_CORRECTIONS):
        with np.errstate(invalid="ignore"):
            found = _averages(Propagator(orbit, method, on_reentry="nan"), np.zeros((1, 1)), sense)
        lasting &= np.isfinite(found).all(axis=0)
        miss = np.where(lasting, wanted - found, 0.0)
        miss[5] = wrap(miss[5])
        size = max(np.abs(miss[0] / wanted[0]).max(), np.abs(miss[1:]).max())
        if size < 1e-13 or before / 2 < size < noise:
            return orbit
        osculating, before = osculating + miss, size
        if not np.all((osculating[0] > 0) & (np.hypot(osculating[1], osculating[2]) < 1)):
            break
        conic = conic_from_equinoctial(osculating, sense)
        orbit = replace(orbit, conic=Conic(*(np.reshape(v, orbit.shape) for v in conic)))
    raise InputError("no orbit has these mean elements: it is perturbed too strongly")


def _mean_conic(propagator: Propagator, seconds: Floats) -> Conic:
    require_closed(propagator.orbit)
    sense = sense_of(propagator.orbit)
    return conic_from_equinoctial(_averages(propagator, seconds, sense), sense)


def _mean_conic_with_burns(propagator: Propagator, seconds: Floats) -> Conic:
    """Average the orbit that would coast on from each state, so that no average spans a burn."""
    from mainprob.propagation.manoeuvres import Manoeuvring

    if not isinstance(propagator.solver, Manoeuvring):
        return _mean_conic(propagator, seconds)
    values = np.full((len(Conic._fields), propagator.orbit.size, seconds.shape[1]), np.nan)
    for row, columns, segment, times in propagator.solver.pieces(seconds):
        orbit, since = segment.solver.orbit, (times - segment.start)[None]
        if segment.acceleration:
            (position,), (velocity,) = segment.solver.states_at(since)
            alive = np.isfinite(position[:, 0])
            if not (columns := columns[alive]).size:
                continue
            conic = conic_from_state(position[alive], velocity[alive], orbit.body.mu)
            epoch = orbit.epoch and orbit.epoch.plus(since[0, alive])
            orbits = replace(orbit.bare(), conic=conic, epoch=epoch)
            method = "precise" if propagator.method == "numeric" else propagator.method
            coast, since = Propagator(orbits, method, on_reentry="nan"), np.zeros((1, 1))
        else:
            coast = Propagator(orbit, propagator.method, on_reentry=propagator.on_reentry)
            coast.solve_with(segment.solver)
        values[:, row, columns] = np.reshape(_mean_conic(coast, since), (len(values), -1))
    return Conic(*values)


def _equinoctial(orbit: Orbit) -> Floats:
    """Return the orbits' own equinoctial elements, in the shape (6, orbits, 1) of `_averages`."""
    return equinoctial_from_conic(
        Conic(*(np.reshape(v, (-1, 1)) for v in orbit.conic)), sense_of(orbit)
    )


def _averages(propagator: Propagator, seconds: Floats, sense: Floats) -> Floats:
    """Average the equinoctial elements, in the true-of-date frame: shape (6, orbits, times)."""
    orbit = propagator.orbit
    seconds = np.broadcast_to(seconds, (orbit.size, seconds.shape[1]))
    count = nodes_for(orbit)
    out = np.empty((6, *seconds.shape))
    per_block = _NODES_A_BLOCK // (2 * count)
    for rows in engine.slices(orbit.size, max(1, per_block // seconds.shape[1])):
        part = propagator
        if rows.stop - rows.start < orbit.size:
            part = Propagator(orbit[rows], propagator.method, on_reentry=propagator.on_reentry)
        for columns in engine.slices(seconds.shape[1], per_block):
            out[:, rows, columns] = average(
                part.solver, part.true_of_epoch_states, seconds[rows, columns], sense[rows], count
            )
    return out
