"""The orbit that users hold: one state at an epoch, or an array of them.

An `Orbit` keeps its state as a conic in the frame that the theory works in, whose z is the body's
pole. For the Earth that is the true-of-date frame, frozen at the epoch. Its `position`, `velocity`
and `elements` are turned back into the user's frame when they are asked for.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mainprob import engine
from mainprob.aliases import Floats, Frame, Ints, Mask, Method
from mainprob.bodies import EARTH, Body, as_body
from mainprob.errors import InputError, printable
from mainprob.forces import DEFAULT_FORCES, Forces, Unstated
from mainprob.messages import warn
from mainprob.orbit import validation
from mainprob.orbit.identity import RowLookup
from mainprob.theory import kepler, motion
from mainprob.theory.angles import positive_degrees, wrap_degrees
from mainprob.theory.conic import (
    Conic,
    conic_from_degrees,
    conic_from_state,
    conic_of_table,
    element_values,
    inverse_axis,
    state_from_conic,
)
from mainprob.theory.motion import Motion
from mainprob.time.span import NO_SETTINGS, RunSettings, is_auto, warn_if_dates

if TYPE_CHECKING:
    from mainprob.burns import Burn
    from mainprob.earth.space_weather import SpaceWeather
    from mainprob.time.epoch import Dates, Epoch

# The fields of an orbit that have an entry for each row, beside its conic, epoch and name.
_ATTACHED = ("covariance", "error_model", "element_set", "trajectory")
Names = str | Sequence[str] | NDArray[Any] | None
# For a catalogue at one instant, numpy would take longer over the conics and the constants of the
# motion than `full` does over the states. So from this many orbits on, a kernel may find them.
_MANY = 2000
_NUMPY_SECONDS_AN_ORBIT = 40e-9


@dataclass(frozen=True, eq=False)
class Metadata:
    """What a file says of its objects beside their states: their labels and their coefficients.

    Each field is None, or an array with the shape of the orbits.
    """

    designator: NDArray[Any] | None = None  # international, as 1998-067A
    number: NDArray[Any] | None = None  # in the satellite catalogue, as text
    drag: Floats | None = None  # Cd·A/m in m²/kg: the default for `perturbed`
    radiation: Floats | None = None  # Cr·A/m, likewise
    method: NDArray[Any] | None = None  # that the orbit was fitted with, or that its file is for
    originator: NDArray[Any] | None = None  # of a CCSDS message

    def __getitem__(self, rows: Any) -> Metadata:
        return Metadata(**_rows_of(vars(self), rows))

    @staticmethod
    def joined(parts: Sequence[Metadata]) -> Metadata:
        return Metadata(**_joined([vars(part) for part in parts]))


NO_METADATA = Metadata()


@dataclass(frozen=True, eq=False, repr=False)
class Orbit:
    """The initial conditions of one orbit, or of N, with the forces and the burns that act on them.

    Build one with `from_elements`, `from_state` or `mainprob.load`. It never changes, and the
    `with_` methods return a copy. N orbits can be sliced, iterated, and indexed by row, by name or
    by catalogue number.

    Attributes
    ----------
    position, velocity : ndarray, shape (3,) or (N, 3)
        At the epoch and in `frame`, in km and km/s.
    elements : Elements
        The osculating elements of that state.
    body : Body
    epoch : Epoch or None
        One for all the orbits, or one for each. `str(epoch)` is the date in UTC.
    frame : str or None
        With a frame, J2 acts about the Earth's true pole at the epoch. With none, z is the pole.
    name : str, ndarray of str, or None
    forces : Forces or None
        What method `perturbed` includes.
    burns : tuple of Burn
    mass : float or None
        In kg, at the epoch.
    covariance : ndarray, shape (6, 6) or (N, 6, 6), or None
        Of the position and the velocity, in `frame`, in km and km/s.
    shape : tuple
        () for one orbit, and (N,) for N.

    Examples
    --------
    >>> ring = mainprob.Orbit.from_elements(
    ...     a=7000, e=0, i=53, raan=[0, 120, 240], argp=0, mean_anomaly=0, name=["A", "B", "C"]
    ... )
    >>> ring["B"]
    <Orbit B: p=7000.000 km, e=0.000000, i=53.0000° about earth>
    """

    conic: Conic  # z is the body's pole: for the Earth, true of date, frozen at the epoch
    body: Body
    epoch: Epoch | None
    frame: Frame | None
    name: Names
    frame_epoch: Epoch | None = None  # freezes TOD or TEME, which otherwise follow the date
    metadata: Metadata = NO_METADATA
    forces: Forces | None = None
    burns: tuple[Burn, ...] = ()
    mass: float | None = None  # kg, at the epoch
    # Each of the next four is None, or an array whose leading shape is that of the orbits.
    covariance: Floats | None = None
    error_model: NDArray[Any] | None = None  # objects: what a fit knows of its errors beyond that
    element_set: Floats | None = None  # what SGP4 starts from, if the orbit came from a TLE or OMM
    trajectory: NDArray[Any] | None = None  # objects: the states that an ephemeris file lists
    settings: RunSettings = NO_SETTINGS  # the method, the span and the step that its config states
    # What an OPM of ours was made with. They are no defaults, but serve "auto" and "perturbed".
    file_method: str | None = None
    file_forces: Forces | None = None
    poor_fit: float | None = None  # km; the rms residual, if it came from a fit that was poor
    is_matched: bool = False  # whether its speed is as `perturbed` needs it: see `matched_to_sgp4`
    file: str | None = None  # that it was read from
    lacks_frame: bool = False  # whether its states surely had a frame, which the file does not name

    @classmethod
    def from_elements(
        cls,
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
        """Make an orbit from osculating elements. Lists of N values make N orbits.

        Parameters
        ----------
        e : array_like
            The eccentricity. A parabola or a hyperbola is allowed.
        i, raan, argp : array_like
            The inclination, the right ascension of the ascending node and the argument of
            periapsis, in degrees.
        p, a : array_like
            The semilatus rectum or the semimajor axis, in km. Give one of them.
        true_anomaly, mean_anomaly, arg_latitude : array_like
            Where the satellite is at the epoch, in degrees. Give one of them.
        body : Body or str
            The central body, or its name. The default is the Earth.
        epoch : date or list of N dates, optional
            Text, a `datetime`, a `datetime64`, or a pandas, astropy or Skyfield time. A date that
            names no zone or scale is in UTC.
        frame : {"GCRF", "EME2000", "TEME", "TOD"}, optional
            It needs the Earth and an epoch. Without it, z is the body's pole.
        name : str or list of N str, optional
        forces : Forces, optional
            They make `perturbed` the default method.

        Returns
        -------
        Orbit

        Raises
        ------
        InputError
            If the elements make no orbit, or one that passes too near the body's centre.
        """
        body = as_body(body)
        size_key, size = validation.one_of(p=p, a=a)
        anomaly_key, anomaly = validation.one_of(
            true_anomaly=true_anomaly, mean_anomaly=mean_anomaly, arg_latitude=arg_latitude
        )
        given = validation.element_arrays(
            {size_key: size, "e": e, "i": i, "raan": raan, "argp": argp, anomaly_key: anomaly}
        )
        with np.errstate(all="ignore"):  # bad rows are reported below, all together
            conic = conic_from_given(given)
            validation.check_elements(given, conic, body)
        epoch, axes = epoch_and_frame(body, epoch, frame, conic.p.shape)
        if axes == "ITRF":
            raise InputError("frame: elements mean nothing in the rotating ITRF; give a state")
        if axes is not None:
            state = in_true_of_epoch(axes, epoch, *state_from_conic(conic, body.mu))
            conic = conic_from_state(*state, body.mu)._replace(p=conic.p, p_over_a=conic.p_over_a)
        name = validation.names(name, conic.p.shape)
        return cls(conic, body, epoch, axes, name).with_forces(forces)

    @classmethod
    def from_state(
        cls,
        position: ArrayLike,
        velocity: ArrayLike,
        body: Body | str = EARTH,
        *,
        epoch: Dates | None = None,
        frame: Frame | str | None = None,
        name: Names = None,
        frame_epoch: Epoch | None = None,
        forces: Forces | None = None,
    ) -> Orbit:
        """Make an orbit, or N, from a position and a velocity.

        Parameters
        ----------
        position, velocity : array_like, shape (3,) or (N, 3)
            In km and km/s.
        body : Body or str
            The central body, or its name. The default is the Earth.
        epoch : date or list of N dates, optional
            Text, a `datetime`, a `datetime64`, or a pandas, astropy or Skyfield time. A date that
            names no zone or scale is in UTC.
        frame : {"GCRF", "EME2000", "TEME", "TOD", "ITRF"}, optional
            It needs the Earth and an epoch. Without it, z is the body's pole.
            A state in the ITRF gives an orbit in GCRF.
        name : str or list of N str, optional
        frame_epoch : Epoch, optional
            Freezes TOD or TEME, which otherwise follow the date.
        forces : Forces, optional
            They make `perturbed` the default method.

        Returns
        -------
        Orbit

        Raises
        ------
        InputError
            If the state makes no orbit, or one that passes too near the body's centre.
        """
        body = as_body(body)
        given = validation.state_arrays(position, velocity)
        shape = given[0].shape[:-1]
        epoch, axes = epoch_and_frame(body, epoch, frame, shape)
        with np.errstate(all="ignore"):
            state = given if axes is None else in_true_of_epoch(axes, epoch, *given, frame_epoch)
            conic = conic_from_state(*state, body.mu)
            # A rotation keeps the energy but adds rounding, so use the numbers as given.
            inertial = state if axes == "ITRF" else given
            conic = conic._replace(p_over_a=conic.p * inverse_axis(*inertial, body.mu))
            validation.check_state(*given, conic, body)
        axes = "GCRF" if axes == "ITRF" else axes
        name = validation.names(name, shape)
        return cls(conic, body, epoch, axes, name, frame_epoch).with_forces(forces)

    def with_forces(self, forces: Forces | None) -> Orbit:
        """Return the same state under other forces.

        Parameters
        ----------
        forces : Forces or None
            Forces make `perturbed` the default method, and None takes them away.

        Returns
        -------
        Orbit

        Raises
        ------
        InputError
            If a coefficient has neither one value nor one for each orbit, or needs the Earth.
        """
        if forces is None and self.forces is None:
            return self
        validation.check_forces(forces, self.body, self.shape)
        return replace(self, forces=forces, settings=self.settings._replace(method=None))

    def with_burns(self, burns: Sequence[Burn], mass: float | None = None) -> Orbit:
        """Return the same state with this flight plan, in place of any that it had.

        Parameters
        ----------
        burns : sequence of Burn
            In order of time. A finite burn makes `perturbed` the default method.
        mass : float, optional
            In kg, at the epoch. The default is the orbit's own.

        Returns
        -------
        Orbit

        Raises
        ------
        InputError
            If burns overlap, or one needs a mass or an epoch that the orbit lacks.

        Warns
        -----
        MainprobWarning
            If a Δv looks as if it were given in m/s.
        """
        orbit = self.planned(burns, mass)
        for burn in orbit.burns:
            if isinstance(burn.at, float):
                warn_if_dates(f"{burn.place}: at", np.array([burn.at]), self.epoch)
            for doubt in burn.doubt_of_units():
                warn("units", f"{burn.place}: {doubt}")
        return orbit

    def planned(self, burns: Sequence[Burn], mass: float | None) -> Orbit:
        """Do what `with_burns` does, but for its warning. A reader knows the units of its file."""
        from mainprob.burns import checked_burns, checked_mass

        mass = self.mass if mass is None else checked_mass(mass)
        plan = checked_burns(burns, mass, self.epoch, self.frame)
        orbit = replace(self, burns=plan, mass=mass)
        can_fly = orbit.default_method not in ("sgp4", "interpolate") and not orbit.has_thrust
        if can_fly or not plan:
            return orbit
        return replace(
            orbit.with_metadata(method=None), settings=self.settings._replace(method=None)
        )

    @property
    def has_thrust(self) -> bool:
        """Whether any of its burns is finite."""
        return any(burn.seconds for burn in self.burns)

    def coasting(self) -> Orbit:
        """Return the same orbit without its burns."""
        return replace(self, burns=()) if self.burns else self

    def with_covariance(self, covariance: ArrayLike) -> Orbit:
        """Return the same state with this covariance, and without the error model of any fit.

        Parameters
        ----------
        covariance : array_like, shape (6, 6) or (N, 6, 6)
            Of the position and the velocity, in the orbit's frame, in km and km/s.

        Returns
        -------
        Orbit

        Raises
        ------
        InputError
            If it is not symmetric and positive semi-definite.
        """
        checked = validation.covariances(covariance, self.shape)
        return replace(self, covariance=checked, error_model=None)

    def with_metadata(self, **fields: NDArray[Any] | None) -> Orbit:
        """Return the same orbit with these fields of its `Metadata` replaced."""
        return replace(self, metadata=replace(self.metadata, **fields))

    @property
    def details(self) -> SimpleNamespace:
        """All that the orbit's file said beside the state, as release 0.2.0 gave it."""
        return SimpleNamespace(**vars(self.metadata), **self._attached)

    @property
    def _attached(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _ATTACHED}

    def coefficient(self, key: str) -> Floats:
        """Return "drag" (Cd·A/m) or "radiation" (Cr·A/m) in m²/kg, with the shape of the orbits."""
        return np.zeros(self.shape) + self.given_coefficient(key)

    def given_coefficient(self, key: str, weather: SpaceWeather | None = None) -> float | Floats:
        """Return a coefficient as the forces state it, or else as the file did, unbroadcast.

        An element set's drag depends on the `weather`, which is by default that of the forces.
        """
        forces = self.forces or DEFAULT_FORCES
        if key == "drag" and self.has_drag_from_decay:
            from mainprob.earth.space_weather import under

            return self._drag_from_decay(weather or under(forces))
        stated: float | Floats = getattr(forces, key)
        in_file: Floats | None = getattr(self.metadata, key)
        return in_file if in_file is not None and isinstance(stated, Unstated) else stated

    @property
    def has_drag_from_decay(self) -> bool:
        """Whether its drag comes from its element set's rate of decay, since none is stated."""
        is_unstated = isinstance((self.forces or DEFAULT_FORCES).drag, Unstated)
        return is_unstated and self.element_set is not None

    def _drag_from_decay(self, weather: SpaceWeather) -> Floats:
        from mainprob.orbit.decay_rate import drag_from_decay

        known: dict[SpaceWeather, Floats] = vars(self).setdefault("_drag_by_weather", {})
        if weather not in known:
            assert self.element_set is not None
            known[weather] = drag_from_decay(self.element_set, weather)
        return known[weather]

    @property
    def default_method(self) -> Method:
        """The method of `propagate` when none is named.

        Forces ask for `perturbed`. Without them, an orbit keeps the method that it was fitted with.
        """
        if self.forces is not None:
            return "perturbed"
        known = [] if self.metadata.method is None else np.unique(self.metadata.method).tolist()
        if len(known) == 1 and known != ["perturbed"]:  # which, without forces, has lost them
            return cast(Method, known[0])
        return "perturbed" if self.has_thrust else "full"

    @property
    def run_method(self) -> str:
        """The method of a command: the one that its flags or the config state, or the default."""
        return self.settings.method or self.default_method

    @property
    def best_method(self) -> str:
        """The method that "auto" stands for: the one that leaves out nothing the input states."""
        is_given = self.element_set is not None or self.trajectory is not None
        if self.forces is not None or self.has_thrust or (self.burns and is_given):
            return "perturbed"
        if is_given:
            return "interpolate" if self.element_set is None else "sgp4"
        return "perturbed" if self.has_own_coefficients else self.file_method or self.run_method

    def under(self, method: str | None) -> Orbit:
        """Return the orbit as this method runs it: `perturbed` takes the forces of its file."""
        is_due = method == "perturbed" and self.forces is None and self.file_forces is not None
        return replace(self, forces=self.file_forces) if is_due else self

    @property
    def has_own_coefficients(self) -> bool:
        """Whether its file gives a drag, a radiation or forces that `perturbed` could use."""
        if self.file_forces is not None:
            return True
        given = self.metadata.drag, self.metadata.radiation
        can_act = self.body == EARTH and self.epoch is not None
        return can_act and any(value is not None and value.any() for value in given)

    def with_run(self, run: RunSettings) -> Orbit:
        """Put these settings over its own, with "auto" as the method that it stands for."""
        if is_auto(run.method):
            run = run._replace(method=self.best_method)
        return replace(self.under(run.method), settings=run.overriding(self.settings))

    @property
    def shape(self) -> tuple[int, ...]:
        """() for one orbit, (N,) for N."""
        return np.shape(self.conic.p)

    @property
    def size(self) -> int:
        """The number of orbits."""
        return int(np.size(self.conic.p))

    @property
    def position(self) -> Floats:
        """At the epoch, in km, in the orbit's frame: shape (3,) or (N, 3)."""
        return self._state[0]

    @property
    def velocity(self) -> Floats:
        """At the epoch, in km/s, in the orbit's frame: shape (3,) or (N, 3)."""
        return self._state[1]

    @cached_property
    def elements(self) -> Elements:
        """Osculating elements at the epoch, in the orbit's frame."""
        conic = conic_from_state(*self._state, self.body.mu)
        conic = conic._replace(p=self.conic.p, p_over_a=self.conic.p_over_a)
        return Elements(*(value[()] for value in element_values(conic)))

    @property
    def J(self) -> Floats:
        """The thesis's small parameter, 1.5 J2 (R/p)²."""
        return self.motion.J[()]

    @property
    def mean_motion(self) -> Floats:
        """In rad/s, from the energy with J2; 0 on an orbit that escapes."""
        return self.motion.n * self.motion.frequency

    @property
    def periapsis_height(self) -> Floats:
        """Of the osculating conic, in km above the equatorial radius."""
        return self.conic.p / (1 + self.conic.e) - self.body.radius

    def as_array(self) -> Orbit:
        """Give a single orbit the shape (1,), so that it can be joined to others."""
        conic = Conic(*(np.reshape(value, 1) for value in self.conic))
        attached = _rows_of(self._attached, None)
        return replace(self, conic=conic, metadata=self.metadata[None], **attached)

    def bare(self) -> Orbit:
        """Drop all that has an entry for each row, so that the orbit can take other states."""
        nothing: dict[str, Any] = dict.fromkeys(_ATTACHED)
        return replace(self, name=None, metadata=NO_METADATA, **nothing)

    def each(self) -> Iterator[Orbit]:
        """Iterate over the orbits, whether there is one or N."""
        return iter(self if self.shape else [self])

    def label(self, row: int = 0) -> str:
        """Return the name of one of the orbits, or else its row, counting from 1."""
        name = self.name[row] if isinstance(self.name, np.ndarray) else self.name
        return printable(str(name)) if name else f"orbit {row + 1}"

    def place(self, row: int) -> str:
        """Return the words that start a message about one orbit of several."""
        return f"{self.label(row)}: " if self.shape else ""

    def require_dated_earth(self, purpose: str) -> Epoch:
        """Return the epoch, or raise an `InputError` that says what this `purpose` needs."""
        if not self.body.is_earth:
            raise InputError(f"{purpose} needs an orbit about the Earth, not {self.body.name}")
        if self.epoch is None:
            raise InputError(f"{purpose} needs an epoch, such as 'epoch: 2026-01-01T00:00:00Z'")
        return self.epoch

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single orbit has no length")
        return self.size

    def __iter__(self) -> Iterator[Orbit]:
        return (self[row] for row in range(len(self)))

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, rows: int | str | slice | Sequence[int | str] | Ints | Mask) -> Orbit:
        """By row, by name, or by a list of either.

        Text, or an int beyond the rows, may be a catalogue number.
        """
        index = self._lookup.rows(rows)
        epoch, name = self.epoch, self.name
        return replace(
            self,
            conic=Conic(*(np.asarray(value[index]) for value in self.conic)),
            epoch=epoch[index] if epoch is not None and epoch.shape else epoch,
            name=name[index] if isinstance(name, np.ndarray) else name,
            metadata=self.metadata[index],
            forces=self.forces and self.forces[index],
            **_rows_of(self._attached, index),
        )

    @property
    def _lookup(self) -> RowLookup:
        return RowLookup(self.shape, self.name, self.metadata.number, self.epoch)

    def __repr__(self) -> str:
        if self.shape:
            names = [] if self.name is None else [self.label(row) for row in range(self.size)[:3]]
            listed = f" ({', '.join(names)}{', ...' if self.size > 3 else ''})" if names else ""
            what = f"Orbit: {self.size:,} orbits{listed}"
        else:
            el, name = self.elements, f" {self.label()}" if self.name else ""
            what = f"Orbit{name}: p={el.p:.3f} km, e={el.e:.6f}, i={el.i:.4f}°"
        facts = [f"{what} about {self.body.name}"]
        if self.epoch is not None and not self.epoch.shape:
            facts.append(f"epoch {str(self.epoch)[:19]}Z")
        if self.frame:
            facts.append(self.frame)
        if self.burns:
            facts.append("1 burn" if len(self.burns) == 1 else f"{len(self.burns)} burns")
        if self.default_method != "full":
            facts.append(f"method {self.default_method}")
        return f"<{', '.join(facts)}>"

    @cached_property
    def motion(self) -> Motion:
        """The constants of the J2 motion."""
        return motion_of(self.conic, np.asarray(self.body.mu), np.asarray(self.body.oblateness))

    @cached_property
    def _state(self) -> tuple[Floats, Floats]:
        position, velocity = state_from_conic(self.conic, self.body.mu)
        if self.frame is None or self.epoch is None:
            return position, velocity
        from mainprob.earth.frames import from_true_of_epoch

        state = position[..., None, :], velocity[..., None, :]
        position, velocity = from_true_of_epoch(
            self.frame, self.epoch, np.zeros(1), *state, self.frame_epoch
        )
        return position[..., 0, :], velocity[..., 0, :]


@dataclass(frozen=True, eq=False, repr=False)
class Elements:
    """Classical orbital elements, under the names that a config gives them.

    Each is a number, or an array with the shape of the states that it describes. An index picks
    from all of them at once. Angles lie in [0, 360).

    Attributes
    ----------
    a, p : float or ndarray
        The semimajor axis and the semilatus rectum, in km. `a` is negative on a hyperbola, and
        infinite on a parabola.
    e : float or ndarray
    i, raan, argp : float or ndarray
        In degrees. `raan` is 0 on an equatorial orbit, and `argp` is 0 on a circular one.
    true_anomaly, arg_latitude, mean_anomaly : float or ndarray
        In degrees.

    Examples
    --------
    >>> elements = mainprob.Orbit.from_state([7000, 0, 0], [0, 4.7, 5.9]).elements
    >>> print(f"{elements.a:.1f} km, {elements.i:.2f}°")
    6994.7 km, 51.46°
    """

    a: Floats
    p: Floats
    e: Floats
    i: Floats
    raan: Floats
    argp: Floats
    true_anomaly: Floats
    arg_latitude: Floats

    @cached_property
    def mean_anomaly(self) -> Floats:
        """In degrees: in [0, 360) on an ellipse, signed on a hyperbola, and 0 on a parabola."""
        anomaly = kepler.mean_from_true(np.radians(self.true_anomaly), self.e)
        return np.where(self.e < 1, positive_degrees(anomaly), np.degrees(anomaly))[()]

    def __getitem__(self, index: Any) -> Elements:
        return Elements(*(getattr(self, field.name)[index] for field in fields(self)))

    def __repr__(self) -> str:
        """Of an array, the range of its size, shape and tilt."""
        if not np.ndim(self.e):
            return (
                f"<Elements: a={self.a:.3f} km, e={self.e:.7f}, i={self.i:.4f}°, "
                f"raan={self.raan:.4f}°, argp={self.argp:.4f}°, "
                f"true_anomaly={self.true_anomaly:.4f}°>"
            )
        parts = [f"shape {np.shape(self.e)}"]
        for key, decimals, unit in (("a", 3, " km"), ("e", 7, ""), ("i", 4, "°")):
            if (values := getattr(self, key)[~np.isnan(self.e)]).size:
                ends = dict.fromkeys(f"{end:.{decimals}f}" for end in (values.min(), values.max()))
                parts.append(f"{key}={' to '.join(ends)}{unit}")
        return f"<Elements: {', '.join(parts)}>"


def concatenate(orbits: Sequence[Orbit], names: Names = None) -> Orbit:
    """Join arrays of orbits. They share a body and a frame, and each has an epoch or none has."""
    conic = Conic(*map(np.concatenate, zip(*(orbit.conic for orbit in orbits), strict=True)))
    epoch = None
    if epochs := [orbit.epoch for orbit in orbits if orbit.epoch is not None]:
        from mainprob.time.epoch import joined_epochs

        epoch = joined_epochs(epochs)
    return replace(
        orbits[0],
        conic=conic,
        epoch=epoch,
        name=validation.names(names, conic.p.shape),
        metadata=Metadata.joined([orbit.metadata for orbit in orbits]),
        **_joined([orbit._attached for orbit in orbits]),
    )


def conic_from_given(given: dict[str, Floats]) -> Conic:
    """Make the conic of elements that are given under a config's keys, in km and degrees."""
    e, argp = given["e"], given["argp"]
    p = given["p"] if "p" in given else given["a"] * ((1 - e) * (1 + e))
    if "arg_latitude" in given:
        theta = wrap_degrees(given["arg_latitude"])
        f = theta - wrap_degrees(argp)
        return conic_from_degrees(p, e, given["i"], given["raan"], theta, f)
    if "true_anomaly" in given:
        return conic_from_anomaly(p, e, given["i"], given["raan"], argp, given["true_anomaly"])
    anomaly = np.where(e < 1, wrap_degrees(given["mean_anomaly"]), given["mean_anomaly"])
    point = kepler.point_at_mean_anomaly(np.radians(anomaly), e)
    conic = conic_from_anomaly(p, e, given["i"], given["raan"], argp, np.degrees(point.f))
    return conic._replace(u=1 / point.r, e_sin_f=point.r_dot)


def conic_from_anomaly(
    p: Floats, e: Floats, i: Floats, raan: Floats, argp: Floats, f: Floats
) -> Conic:
    """Make conics from arrays of one shape. Angles are in degrees, and `f` is the true anomaly."""
    if _is_compiled(p):
        from mainprob.theory.kernels import conics_of

        if (table := conics_of((p, e, i, raan, argp, f))) is not None:
            return conic_of_table(table)
    f = wrap_degrees(f)
    return conic_from_degrees(p, e, i, raan, wrap_degrees(argp) + f, f)


def motion_of(conic: Conic, mu: Floats, oblateness: Floats) -> Motion:
    if _is_compiled(conic.p):
        from mainprob.theory.kernels import motions_of

        return motions_of(conic, float(mu), float(oblateness))
    return motion.motion_of(conic, mu, oblateness)


def _is_compiled(p: Floats) -> bool:
    count = np.size(p)
    return count >= _MANY and engine.use_compiled("start", count * _NUMPY_SECONDS_AN_ORBIT, count)


def _rows_of(arrays: dict[str, Any], rows: Any) -> dict[str, Any]:
    return {
        key: np.asarray(array[rows], array.dtype)
        for key, array in arrays.items()
        if array is not None
    }


def _joined(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Join the arrays of each key. What only some of the parts know is dropped."""
    columns = {key: [part[key] for part in parts] for key in parts[0]}
    return {
        key: None if any(array is None for array in arrays) else np.concatenate(arrays)
        for key, arrays in columns.items()
    }


def epoch_and_frame(
    body: Body, epoch: Dates | None, frame: str | None, shape: tuple[int, ...]
) -> tuple[Epoch | None, Frame | None]:
    """Check a user's epoch and frame against the body and the shape of the orbits."""
    if epoch is None:
        if frame is not None:
            raise InputError("frame: needs an epoch, to find the Earth's pole")
        return None, None
    from mainprob.time.python_times import as_epoch

    epoch = as_epoch(epoch)
    if epoch.shape == (1,) != shape:
        epoch = epoch[0]
    if epoch.shape not in ((), shape):
        raise InputError(f"epoch: has shape {epoch.shape}, but the orbits have {shape}")
    if frame is None:
        return epoch, None
    from mainprob.earth.frames import canonical_frame

    if not body.is_earth:
        raise InputError("frame: only the Earth has frames; without one, z is the body's pole")
    return epoch, canonical_frame(frame)


def in_true_of_epoch(
    frame: str, epoch: Epoch | None, position: Floats, velocity: Floats, frozen: Epoch | None = None
) -> tuple[Floats, Floats]:
    from mainprob.earth.frames import to_true_of_epoch

    assert epoch is not None
    return to_true_of_epoch(frame, epoch, position, velocity, frozen)
