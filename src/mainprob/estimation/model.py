"""What a fit solves for: the user's settings, and the model that turns unknowns into states.

Least squares knows nothing of orbits. It changes a vector of values, and asks a `FitModel` for
the states that they give. They are six elements, the coefficients, and then any thrust and burns.

For the methods that start from a state, the elements are that state. Its steps are those of
`transition`, which keep a change of the period apart from the others, so that the problem stays
nearly linear over many revolutions. For SGP4 they are its own mean elements in equinoctial form,
which has no singularity on a circular or an equatorial orbit.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from sgp4.earth_gravity import wgs72

from mainprob.aliases import Floats, Method
from mainprob.bodies import EARTH
from mainprob.burns import Burn, earliest_start
from mainprob.earth.frames import from_true_of_epoch, to_true_of_epoch
from mainprob.errors import InputError, PropagationError, located, quoted, suggestion
from mainprob.estimation.observations import Observations
from mainprob.estimation.transition import directions, displaced, truncated
from mainprob.forces import COEFFICIENTS, DEFAULT_FORCES, HIGHEST_DEGREE, Forces
from mainprob.formats import ELEMENT_SETS, ORBIT_FORMATS
from mainprob.messages import argument
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY
from mainprob.theory.angles import TURN, wrap
from mainprob.theory.conic import conic_from_state, equinoctial_from_conic
from mainprob.theory.sgp4 import BSTAR_TO_DRAG, DAY_ZERO, REVS_A_DAY, ElementSet, record_of, states
from mainprob.time.epoch import Epoch, parse_epoch
from mainprob.time.span import Origin, as_origin

METHODS: tuple[Method, ...] = ("perturbed", "full", "precise", "sgp4")
ELEMENTS = 6
LOW_ORBIT = 2000.0  # km; below this periapsis height, drag and the highest degrees of the field act
# The a priori sigma of each component of a burn, as a share of its Δv. That of a planned burn is
# wide, so that the positions decide what it achieved. An unlisted one is taken to point roughly
# along the track, which matters only if few positions follow it.
_PLANNED_SHARE, UNLISTED_SHARE, _LEAST_SIGMA = 0.1, 0.3, 1e-7  # the last in km/s
_DELAY_SIGMA = 60.0  # minutes; it only keeps the time of a vanishing burn from running away
_SOLVABLE = (*COEFFICIENTS, "empirical")
_EPOCH_STEP = 864  # microseconds in the last digit of a TLE's epoch
_INVERSIONS = 8  # iterations from osculating elements to those of SGP4
_DEEP_SPACE = TURN / 225  # radians a minute
# Degrees of inclination: under which SGP4 has several minima, and where to look for them.
_FLAT_DEGREES, _TRIAL_DEGREES = 0.15, np.linspace(0.03, 0.3, 14) ** 2


@dataclass(frozen=True)
class FitSettings:
    """What a user asks of a fit. The fields are the arguments of `fit`, checked."""

    method: Method
    forces: Forces | None
    solve: tuple[str, ...] | None  # None leaves it to the data
    epoch: Origin | None
    empirical: bool
    format: str | None
    prior: Orbit | None
    a_priori: Mapping[str, float]  # coefficients, in m²/kg

    def seeks_empirical(self, is_measured: bool) -> bool:
        """Say whether to try empirical accelerations on positions that are measured, or are not."""
        if self.solve is not None:
            return "empirical" in self.solve
        are_stated = self.forces is not None and self.forces.empirical
        return self.empirical and is_measured and self.format != "opm" and not are_stated


def fit_settings(
    method: str | None,
    forces: Forces | None,
    solve: object,
    epoch: object,
    empirical: bool,
    format: str | None,
    prior: Orbit | None,
) -> FitSettings:
    """Check the arguments of `fit`, alone and against what the format can hold."""
    if format is not None and format not in ORBIT_FORMATS:
        raise InputError(f"unknown format {format!r}{suggestion(str(format), ORBIT_FORMATS)}")
    if method is not None and method not in METHODS:
        raise InputError(f"a fit takes the method {', '.join(METHODS[:-1])} or sgp4, not {method}")
    if method == "sgp4" and format not in (None, *ELEMENT_SETS):
        raise InputError(
            f"format {format} cannot hold the elements of SGP4; "
            f"use {argument('format', 'tle')} or omm"
        )
    with located(argument("epoch")):
        origin = None if epoch is None else as_origin(epoch)
    with located(argument("solve")):
        names = None if solve is None else _solve_for(solve)
    if format == "opm" and "empirical" in (names or ()):
        raise InputError(
            f"an OPM cannot hold empirical accelerations; use {argument('format', 'config')}"
        )
    fitted = "sgp4" if format in ELEMENT_SETS else method or "perturbed"
    # A poor fit's coefficients may have swollen to mimic whatever it missed.
    is_sound = prior is not None and prior.poor_fit is None
    a_priori = {key: float(prior.coefficient(key)) for key in COEFFICIENTS if prior and is_sound}
    return FitSettings(fitted, forces, names, origin, empirical, format, prior, a_priori)


def _solve_for(given: object) -> tuple[str, ...]:
    if not isinstance(given, str | list | tuple):
        raise InputError("expected names such as 'drag,radiation', or 'none'")
    parts = given.split(",") if isinstance(given, str) else given
    names = tuple(dict.fromkeys(str(part).strip().lower() for part in parts))
    if names == ("none",):
        return ()
    for name in names:
        if name == "none":
            raise InputError("none cannot stand beside a coefficient")
        if name not in _SOLVABLE:
            hint = suggestion(name, (*_SOLVABLE, "none"))
            raise InputError(f"unknown coefficient {quoted(name)}{hint}")
    return names


def model_for(points: Observations, settings: FitSettings, state: Floats) -> FitModel:
    """Choose the model and its forces, for an orbit that has about this state."""
    template, method = points.template, settings.method
    is_low = bool(
        Orbit.from_state(state[:3], state[3:], template.body).periapsis_height < LOW_ORBIT
    )
    if method != "perturbed" and settings.forces is not None:
        raise InputError(f"method {method} takes no forces; method perturbed does")
    if method == "sgp4":
        template.require_dated_earth("method sgp4")
        return ElementSetModel(replace(template, frame="TEME", frame_epoch=None), state, is_low)
    if method != "perturbed":
        return StateModel(template, method, None, is_low)
    # An OPM cannot state the degree, so its orbit keeps the default.
    is_opm = settings.format == "opm"
    forces = settings.forces or (None if is_opm else inherited_forces(settings.prior))
    forces = forces or template.forces or Forces()
    model = StateModel(template, method, forces, is_low)
    # States that come with forces were worked out here, and not measured.
    is_real = points.is_measured and model.coefficients and template.forces is None
    if is_real and is_low and not is_opm and not forces.has_stated_gravity:
        model.forces = replace(forces, gravity=HIGHEST_DEGREE)
    return model


def inherited_forces(prior: Orbit | None) -> Forces | None:
    """Return a prior's forces, without those that every fit estimates anew."""
    if prior is None or prior.forces is None:
        return None
    unstated = DEFAULT_FORCES.drag
    return replace(prior.forces, drag=unstated, radiation=unstated, empirical=None)


def a_priori_sigma(burn: Burn, is_planned: bool) -> float:
    """Return how far in km/s a fit expects each component of a burn to be from its first value."""
    share = max(_PLANNED_SHARE, 2 * (burn.sigma or 0.0)) if is_planned else UNLISTED_SHARE
    return max(share * burn.stated_dv, _LEAST_SIGMA)


class FitModel(ABC):
    """A method as least squares sees it: a function from a vector of values to states.

    The values are six elements at an epoch, each of `coefficients` in m²/kg, and then those of
    `disturbances`. States are in km and km/s, in the true-of-date frame of that epoch.
    """

    template: Orbit  # with the body, the frame and the name
    method: str
    is_low: bool  # whether its periapsis is under `LOW_ORBIT`
    coefficients: tuple[str, ...] = ()
    # By how many standard deviations a coefficient must be negative, to be allowed to be.
    negative_beyond = np.inf

    @property
    def last_unlisted(self) -> float:
        """The seconds from the epoch to the last burn that was found, or infinity if none was."""
        return np.inf

    @abstractmethod
    def values_for(self, epoch: Epoch | None, state: Floats, coefficients: Floats) -> Floats:
        """Return the values of the orbit that has this state at the epoch."""

    @abstractmethod
    def states(self, epoch: Epoch | None, values: Floats, seconds: Floats) -> Floats:
        """Propagate rows of values. The shape is (rows, times, 6), with NaN for no state."""

    @abstractmethod
    def directions(self, values: Floats) -> Floats:
        """Return six changes of the elements, each about as large as the orbit.

        Only the first changes the period.
        """

    @abstractmethod
    def written(self, epoch: Epoch | None, values: Floats) -> tuple[Orbit, Floats]:
        """Return the orbit as its file will give it, and the very state that the file holds."""

    def disturbances(self) -> tuple[Floats, Floats]:
        """Return the a priori values of the thrust and the burns, and their sigmas.

        A value whose sigma is 0 is held.
        """
        return np.empty(0), np.empty(0)

    def nearest_epoch(self, epoch: Epoch) -> Epoch:
        """Round an epoch to the nearest that a file can state."""
        return parse_epoch(str(epoch))

    def for_partials(self) -> FitModel:
        """Return a model that costs less, and changes with its values as this one does."""
        return self

    def changed(self, values: Floats, changes: Floats) -> Floats:
        """Apply each row of changes to the values."""
        return values + changes

    def alternative_minima(self, values: Floats) -> Floats:
        """Return rows of values near which a better fit may lie, where the method is not smooth."""
        return np.empty((0, len(values)))

    def in_frame(self, epoch: Epoch | None, states: Floats) -> Floats:
        """Rotate rows of states at the epoch, or of their changes, to the template's frame."""
        frame, frozen = self.template.frame, self.template.frame_epoch
        if frame is None or epoch is None:
            return states
        seconds = np.zeros(len(states))
        return np.hstack(
            from_true_of_epoch(frame, epoch, seconds, states[:, :3], states[:, 3:], frozen)
        )


@dataclass(eq=False)
class StateModel(FitModel):
    """The model of a method that starts from a state. The elements are position and velocity.

    Drag and radiation are its coefficients, if it has forces and is a dated orbit about the Earth.
    Its disturbances are a steady thrust along the track in µm/s², and four values for each burn:
    its Δv in m/s, and the minutes by which it is later than `at`.
    """

    template: Orbit
    method: str
    forces: Forces | None
    is_low: bool
    planned: tuple[Burn, ...] = ()  # each with a date and a `dv`
    unlisted: tuple[Burn, ...] = ()  # impulses in RTN, at seconds since the fit's final epoch
    holds_times: bool = False  # of the unlisted burns
    has_thrust: bool = False
    mass: float | None = None  # kg, at the epoch

    def __post_init__(self) -> None:
        template = self.template
        if self.forces is not None and template.epoch is not None and template.body == EARTH:
            self.coefficients = COEFFICIENTS

    def values_for(self, epoch: Epoch | None, state: Floats, coefficients: Floats) -> Floats:
        return np.append(state, coefficients)

    def states(self, epoch: Epoch | None, values: Floats, seconds: Floats) -> Floats:
        if len(values) > 1 and (self.planned or self.unlisted):  # N orbits would share their burns
            return np.concatenate([self.states(epoch, row[None], seconds) for row in values])
        try:
            orbit = Orbit.from_state(
                values[:, :3],
                values[:, 3:ELEMENTS],
                self.template.body,
                epoch=epoch,
                forces=self._forces(values),
            )
            if burns := self.burns(epoch, values[0]):
                orbit = replace(orbit, frame=self.template.frame).planned(burns, self.mass)
            propagator = Propagator(orbit, self.method, on_reentry="nan")
            propagator.check_reach(np.abs(seconds).max(keepdims=True))
            return np.concatenate(propagator.true_of_epoch_states(seconds), axis=-1)
        except (InputError, PropagationError):  # a wild step
            return np.full((len(values), len(seconds), 6), np.nan)

    def for_partials(self) -> FitModel:
        forces = truncated(self.forces)
        return self if forces is self.forces else replace(self, forces=forces)

    def directions(self, values: Floats) -> Floats:
        return directions(values[:ELEMENTS], self.template.body.mu)

    def changed(self, values: Floats, changes: Floats) -> Floats:
        moved = values + changes
        moved[:, :ELEMENTS] = displaced(
            values[:ELEMENTS], changes[:, :ELEMENTS], self.template.body.mu
        )
        return moved

    def written(self, epoch: Epoch | None, values: Floats) -> tuple[Orbit, Floats]:
        template, state = self.template, self.in_frame(epoch, values[None, :ELEMENTS])[0]
        orbit = Orbit.from_state(
            state[:3],
            state[3:],
            template.body,
            epoch=epoch,
            frame=template.frame,
            name=template.name,
            frame_epoch=template.frame_epoch,
            forces=self._forces(values),
        )
        return orbit.planned(self.burns(epoch, values), self.mass), state

    def disturbances(self) -> tuple[Floats, Floats]:
        values, sigmas = [0.0], [np.inf if self.has_thrust else 0.0]
        for burn in self.planned:
            values += [*(1000 * np.array(burn.dv)), 0.0]
            sigmas += [*[1000 * a_priori_sigma(burn, True)] * 3, 0.0]
        for burn in self.unlisted:
            across = 1000 * a_priori_sigma(burn, False)
            values += [0.0] * 4
            sigmas += [across, np.inf, across, 0.0 if self.holds_times else _DELAY_SIGMA]
        return np.array(values), np.array(sigmas)

    def burns(self, epoch: Epoch | None, values: Floats) -> list[Burn]:
        """Return the planned burns and then the unlisted, as these values make them."""
        rows, burns = values[self.thrust_column + 1 :].reshape(-1, 4), []
        for burn, row in zip(self.planned + self.unlisted, rows, strict=True):
            at = burn.at
            if isinstance(at, float):
                at += 60 * float(row[3])
                at = at if epoch is None else self.nearest_epoch(epoch.plus(at))
            burns.append(replace(burn, at=at, dv=row[:3] / 1000))
        return burns

    @property
    def last_unlisted(self) -> float:
        return max((float(earliest_start(burn, None)) for burn in self.unlisted), default=np.inf)

    @property
    def thrust_column(self) -> int:
        return ELEMENTS + len(self.coefficients)

    def _forces(self, values: Floats) -> Forces | None:
        if self.forces is None or not self.coefficients:
            return self.forces
        drag, radiation, thrust = values.T[ELEMENTS : self.thrust_column + 1]
        empirical = {"along": 1000 * thrust} if self.has_thrust else self.forces.empirical
        return replace(self.forces, drag=drag, radiation=radiation, empirical=empirical)


class ElementSetModel(FitModel):
    """The model of SGP4. Its elements are equinoctial, with the mean motion in place of the axis.

    The mean motion is in radians a minute. B* is carried as the `drag` that it stands for.
    """

    method = "sgp4"
    coefficients = ("drag",)
    negative_beyond = 30.0  # published sets have a negative B* for an object that climbs

    def __init__(self, template: Orbit, state: Floats, is_low: bool) -> None:
        self.template, self.is_low = template, is_low
        self.sense = np.where(np.cross(state[:3], state[3:])[2] < 0, -1.0, 1.0)  # -1 if retrograde

    def nearest_epoch(self, epoch: Epoch) -> Epoch:
        day, micros = map(int, epoch.utc_microseconds())
        later, micros = divmod(round(micros / _EPOCH_STEP) * _EPOCH_STEP, DAY * 10**6)
        return Epoch.from_labels(day + later, micros // 10**6, micros % 10**6 / 1e6, "UTC")

    def values_for(self, epoch: Epoch | None, state: Floats, coefficients: Floats) -> Floats:
        """Invert SGP4 at the epoch by fixed-point iteration.

        The mean elements differ little from the osculating, so the difference corrects them.
        """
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
        state = to_true_of_epoch("TEME", epoch.plus(seconds), position, velocity, None, epoch)
        return np.concatenate(state, axis=-1)

    def directions(self, values: Floats) -> Floats:
        return np.diag([values[0], *[1 - math.hypot(*values[1:3])] * 2, 1.0, 1.0, 1.0])

    def alternative_minima(self, values: Floats) -> Floats:
        """Return trial planes near the equator, or none elsewhere.

        There, SGP4's terms for the Sun and the Moon fold the node vector over itself.
        """
        if values[0] > _DEEP_SPACE or math.hypot(*values[3:5]) > math.radians(_FLAT_DEGREES) / 2:
            return super().alternative_minima(values)
        nodes = np.outer(np.radians(_TRIAL_DEGREES) / 2, np.exp(1j * np.arange(36) * TURN / 36))
        rows = np.tile(values, (nodes.size, 1))
        rows[:, 3], rows[:, 4] = nodes.real.ravel(), nodes.imag.ravel()
        return rows

    def written(self, epoch: Epoch | None, values: Floats) -> tuple[Orbit, Floats]:
        """Round to a TLE's digits. The mean anomaly takes up the other angles' rounding."""
        assert epoch is not None
        exact = self._element_set(epoch, values)
        i, raan, argp = (round(math.degrees(a), 4) for a in (exact.i, exact.raan, exact.argp))
        lost = (
            exact.argp - math.radians(argp) + (exact.raan - math.radians(raan)) * math.cos(exact.i)
        )
        anomaly = round(math.degrees((exact.mean_anomaly + lost) % TURN), 4)
        rounded = ElementSet(
            exact.epoch,
            float(f"{exact.bstar:.4e}") if abs(exact.bstar) >= 1e-10 else 0.0,
            round(exact.e, 7),
            math.radians(argp % 360),
            math.radians(i),
            math.radians(anomaly % 360),
            round(exact.mean_motion * REVS_A_DAY, 8) / REVS_A_DAY,
            math.radians(raan % 360),
        )
        _, position, velocity = record_of(rounded).sgp4_tsince(0.0)
        orbit = Orbit.from_state(
            position, velocity, epoch=epoch, frame="TEME", name=self.template.name
        )
        return replace(orbit, element_set=np.array(rounded)), np.append(position, velocity)

    def _osculating(self, epoch: Epoch, state: Floats) -> Floats:
        """Return the osculating elements of a state in TEME, or NaN if its orbit is open."""
        teme = from_true_of_epoch("TEME", epoch, np.zeros(1), state[None, :3], state[None, 3:])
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
            float(day - DAY_ZERO + second / DAY),
            drag / BSTAR_TO_DRAG,
            math.hypot(e_cos, e_sin),
            (periapsis - float(self.sense) * raan) % TURN,
            i,
            (longitude - periapsis) % TURN,
            motion,
            raan % TURN,
        )
