"""What a user asks of a fit, checked."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sgp4.earth_gravity import wgs72

from mainprob.aliases import Floats, Method
from mainprob.bodies import EARTH
from mainprob.earth.frames import from_pole, to_pole
from mainprob.errors import InputError, PropagationError, located, quoted, suggestion
from mainprob.estimation.transition import directions, displaced
from mainprob.forces import COEFFICIENTS, Forces
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import method_name
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY
from mainprob.theory.angles import TURN, wrap
from mainprob.theory.conic import conic_from_state, equinoctial_from_conic
from mainprob.theory.sgp4 import BSTAR_TO_DRAG, DAY_ZERO, REVS_A_DAY, ElementSet, record_of, states
from mainprob.time.epoch import Epoch
from mainprob.time.span import Origin

METHODS: tuple[Method, ...] = ("perturbed", "full", "precise", "sgp4")
SOLVABLE = (*COEFFICIENTS, "empirical")


@dataclass(frozen=True)
class FitSettings:
    method: Method = "perturbed"
    forces: Forces | None = None
    solve: tuple[str, ...] | None = None  # None leaves it to the data
    epoch: Origin = "last"
    is_measured: bool = True  # an orbit's own states have no outliers and no burns
    may_raise_degree: bool = True  # an OPM can hold neither the degree nor empirical terms
    may_add_terms: bool = True

    @property
    def seeks_empirical(self) -> bool:
        if self.solve is not None:
            return "empirical" in self.solve
        are_stated = self.forces is not None and self.forces.empirical
        return self.may_add_terms and self.is_measured and not are_stated


def fitted_method(name: str | None) -> Method:
    method = "perturbed" if name is None else method_name(name)
    if method not in METHODS:
        raise InputError(f"a fit takes the method {', '.join(METHODS[:-1])} or sgp4, not {method}")
    return method


def coefficients_named(given: str | Sequence[str] | None, place: str) -> tuple[str, ...] | None:
    if given is None:
        return None
    if not isinstance(given, str | list | tuple):
        raise InputError(f"{place}: expected names such as 'drag,radiation', or 'none'")
    parts = given.split(",") if isinstance(given, str) else given
    names = tuple(dict.fromkeys(str(part).strip().lower() for part in parts))
    with located(place):
        for name in () if names == ("none",) else names:
            if name == "none":
                raise InputError("none cannot stand beside a coefficient")
            if name not in SOLVABLE:
                hint = suggestion(name, (*SOLVABLE, "none"))
                raise InputError(f"unknown coefficient {quoted(name)}{hint}")
    return () if names == ("none",) else names


# --- What least squares needs of a method: from six elements and the coefficients, to states.


ELEMENTS = 6
_ROUGH_DEGREE = 8  # a low orbit is then within a few km a day, which partials do not notice


class FitModel:
    """Its values are six elements at an epoch, and then each of `coefficients`, in m²/kg."""

    method: str
    coefficients: tuple[str, ...] = ()
    # By how many standard deviations a coefficient must be negative, to be allowed to be.
    negative_beyond = np.inf

    def __init__(self, like: Orbit) -> None:
        self.like = like

    def nearest_epoch(self, epoch: Epoch) -> Epoch:
        """The nearest that its files can state."""
        from mainprob.time.epoch import parse_epoch

        return parse_epoch(str(epoch))

    def through(self, epoch: Epoch | None, state: Floats, coefficients: Floats) -> Floats:
        """The values of the orbit that has this state, in the axes of the pole."""
        raise NotImplementedError

    def states(self, epoch: Epoch | None, values: Floats, seconds: Floats) -> Floats:
        """For rows of values: shape (rows, times, 6), with NaN where there is no state."""
        raise NotImplementedError

    def for_partials(self) -> FitModel:
        """A model that costs less, and changes with its values as this one does."""
        return self

    def directions(self, values: Floats) -> Floats:
        """Six changes of the elements, each about as large as the orbit; the period's first."""
        raise NotImplementedError

    def changed(self, values: Floats, changes: Floats) -> Floats:
        return values + changes

    def rivals(self, values: Floats) -> Floats:
        """Rows of values near which a better fit may lie, where the method is not smooth."""
        return np.empty((0, len(values)))

    def written(self, epoch: Epoch | None, values: Floats) -> tuple[Orbit, Floats]:
        """The orbit as its file will give it, and the numbers for that file."""
        raise NotImplementedError


class StateModel(FitModel):
    """The elements are position and velocity."""

    def __init__(self, like: Orbit, method: str, forces: Forces | None) -> None:
        super().__init__(like)
        self.method, self.forces = method, forces
        if forces is not None and like.epoch is not None and like.body == EARTH:
            self.coefficients = COEFFICIENTS

    def through(self, epoch: Epoch | None, state: Floats, coefficients: Floats) -> Floats:
        return np.append(state, coefficients)

    def states(self, epoch: Epoch | None, values: Floats, seconds: Floats) -> Floats:
        try:
            orbit = Orbit.from_state(
                values[:, :3], values[:, 3:ELEMENTS], self.like.body, epoch=epoch,
                forces=self._forces(values),
            )  # fmt: skip
            propagator = Propagator(orbit, self.method, on_reentry="nan")
            propagator.check_reach(np.abs(seconds).max(keepdims=True))
            return np.concatenate(propagator.pole_states(seconds), axis=-1)
        except (InputError, PropagationError):  # a wild step
            return np.full((len(values), len(seconds), 6), np.nan)

    def for_partials(self) -> FitModel:
        forces = rough(self.forces)
        return self if forces is self.forces else StateModel(self.like, self.method, forces)

    def directions(self, values: Floats) -> Floats:
        return directions(values[:ELEMENTS], self.like.body.mu)

    def changed(self, values: Floats, changes: Floats) -> Floats:
        moved = values + changes
        moved[:, :ELEMENTS] = displaced(values[:ELEMENTS], changes[:, :ELEMENTS], self.like.body.mu)
        return moved

    def written(self, epoch: Epoch | None, values: Floats) -> tuple[Orbit, Floats]:
        like, state = self.like, in_frame(self.like, epoch, values[None, :ELEMENTS])[0]
        orbit = Orbit.from_state(
            state[:3], state[3:], like.body, epoch=epoch, frame=like.frame, name=like.name,
            frame_epoch=like.frame_epoch, forces=self._forces(values),
        )  # fmt: skip
        return orbit, state

    def _forces(self, values: Floats) -> Forces | None:
        if self.forces is None or not self.coefficients:
            return self.forces
        return replace(self.forces, drag=values[..., -2], radiation=values[..., -1])


def rough(forces: Forces | None) -> Forces | None:
    """With as much of the field as partials need."""
    if forces is None or forces.gravity <= _ROUGH_DEGREE:
        return forces
    order = forces.order and min(forces.order, _ROUGH_DEGREE)
    return replace(forces, gravity=_ROUGH_DEGREE, order=order)


def in_frame(like: Orbit, epoch: Epoch | None, states: Floats) -> Floats:
    """Rows of states at the epoch, or of their changes, from the pole's axes to the frame."""
    if like.frame is None or epoch is None:
        return states

    seconds = np.zeros(len(states))
    return np.hstack(
        from_pole(like.frame, epoch, seconds, states[:, :3], states[:, 3:], like.frame_epoch)
    )


# --- SGP4 as a model. Its elements are equinoctial, with the mean motion in place of the axis.


_EPOCH_STEP = 864  # microseconds in the last digit of a TLE's epoch
_INVERSIONS = 8
_DEEP_SPACE = TURN / 225  # radians a minute
_FLAT_DEGREES, _RIVAL_DEGREES = 0.15, np.linspace(0.03, 0.3, 14) ** 2


class ElementSetModel(FitModel):
    """B* is carried as the `drag` that it stands for."""

    method = "sgp4"
    coefficients = ("drag",)
    negative_beyond = 30.0  # published sets have a negative B* for an object that climbs

    def __init__(self, like: Orbit, position: Floats, velocity: Floats) -> None:
        super().__init__(like)
        self.sense = np.where(np.cross(position, velocity)[2] < 0, -1.0, 1.0)

    def nearest_epoch(self, epoch: Epoch) -> Epoch:
        day, micros = map(int, epoch.utc_microseconds())
        later, micros = divmod(round(micros / _EPOCH_STEP) * _EPOCH_STEP, DAY * 10**6)
        return Epoch.from_labels(day + later, micros // 10**6, micros % 10**6 / 1e6, "UTC")

    def through(self, epoch: Epoch | None, state: Floats, coefficients: Floats) -> Floats:
        """The mean elements differ little from the osculating, so the difference corrects them."""
        assert epoch is not None
        wanted = self._osculating(epoch, state)
        if not np.isfinite(wanted).all():
            raise InputError("SGP4 has only closed orbits, and these positions are on an open one")
        values = best = np.append(wanted, coefficients)
        least = np.inf
        for _ in range(_INVERSIONS):
            reached = self.states(epoch, values[None], np.zeros(1))[0, 0]
            if (miss := np.linalg.norm(reached[:3] - state[:3])) < least:
                best, least = values, float(miss)
            change = wanted - self._osculating(epoch, reached)
            values = values + np.append(change[:-1], [wrap(change[-1]), 0.0])
        return best

    def states(self, epoch: Epoch | None, values: Floats, seconds: Floats) -> Floats:
        assert epoch is not None
        if not (np.isfinite(values).all() and (values[:, 0] > 0).all()):
            return np.full((len(values), len(seconds), 6), np.nan)
        sets = [record_of(self._element_set(epoch, row)) for row in values]
        codes, position, velocity = states(sets, seconds - epoch.leaps(seconds))
        position[codes != 0] = np.nan
        state = to_pole("TEME", epoch.plus(seconds), position, velocity, None, epoch)
        return np.concatenate(state, axis=-1)

    def directions(self, values: Floats) -> Floats:
        return np.diag([values[0], *[1 - math.hypot(*values[1:3])] * 2, 1.0, 1.0, 1.0])

    def rivals(self, values: Floats) -> Floats:
        """Near the equator, SGP4's terms for the Sun and Moon fold the node vector over itself."""
        if values[0] > _DEEP_SPACE or math.hypot(*values[3:5]) > math.radians(_FLAT_DEGREES) / 2:
            return super().rivals(values)
        nodes = np.outer(np.radians(_RIVAL_DEGREES) / 2, np.exp(1j * np.arange(36) * TURN / 36))
        rows = np.tile(values, (nodes.size, 1))
        rows[:, 3], rows[:, 4] = nodes.real.ravel(), nodes.imag.ravel()
        return rows

    def written(self, epoch: Epoch | None, values: Floats) -> tuple[Orbit, Floats]:
        """With a TLE's digits. The mean anomaly takes up the rounding of the other two angles."""
        assert epoch is not None
        exact = self._element_set(epoch, values)
        i, raan, argp = (round(math.degrees(a), 4) for a in (exact.i, exact.raan, exact.argp))
        lost = (
            exact.argp - math.radians(argp) + (exact.raan - math.radians(raan)) * math.cos(exact.i)
        )
        anomaly = round(math.degrees((exact.mean_anomaly + lost) % TURN), 4)
        rounded = ElementSet(
            exact.epoch, float(f"{exact.bstar:.4e}") if abs(exact.bstar) >= 1e-10 else 0.0,
            round(exact.e, 7), math.radians(argp % 360), math.radians(i),
            math.radians(anomaly % 360), round(exact.mean_motion * REVS_A_DAY, 8) / REVS_A_DAY,
            math.radians(raan % 360),
        )  # fmt: skip
        _, position, velocity = record_of(rounded).sgp4_tsince(0.0)
        orbit = Orbit.from_state(position, velocity, epoch=epoch, frame="TEME", name=self.like.name)
        return replace(orbit, element_set=np.array(rounded)), np.append(position, velocity)

    def _osculating(self, epoch: Epoch, state: Floats) -> Floats:
        teme = from_pole("TEME", epoch, np.zeros(1), state[None, :3], state[None, 3:])
        conic = conic_from_state(teme[0][0], teme[1][0], wgs72.mu)
        if not conic.e < 1:
            return np.full(ELEMENTS, np.nan)
        a, *others = equinoctial_from_conic(conic, self.sense)
        return np.array([60 * np.sqrt(wgs72.mu / a**3), *others])

    def _element_set(self, epoch: Epoch, values: Floats) -> ElementSet:
        motion, e_cos, e_sin, tilt_cos, tilt_sin, longitude, drag = values.tolist()
        periapsis, raan = math.atan2(e_sin, e_cos), math.atan2(tilt_sin, tilt_cos)
        tilt, (day, second) = 2 * math.atan(math.hypot(tilt_cos, tilt_sin)), epoch.utc()
        i = tilt if self.sense > 0 else math.pi - tilt
        return ElementSet(
            float(day - DAY_ZERO + second / DAY), drag / BSTAR_TO_DRAG, math.hypot(e_cos, e_sin),
            (periapsis - float(self.sense) * raan) % TURN, i, (longitude - periapsis) % TURN,
            motion, raan % TURN,
        )  # fmt: skip
