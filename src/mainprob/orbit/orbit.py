"""Classical orbital elements, in km and degrees."""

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
from mainprob.time.span import NO_SETTINGS, RunSettings

if TYPE_CHECKING:
    from mainprob.burns import Burn
    from mainprob.earth.space_weather import SpaceWeather
    from mainprob.time.epoch import Dates, Epoch


@dataclass(frozen=True, eq=False, repr=False)
class Elements:
    """Elements under the config's names. Angles lie in [0, 360).

    Where an angle is undefined, `raan` is 0 (equatorial) and `argp` is 0 (circular).
    `a` is negative on a hyperbola and infinite on a parabola.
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
        """In [0, 360) on an ellipse; signed on a hyperbola; 0 on a parabola."""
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


# --- What a file says about its objects, beside their states.


@dataclass(frozen=True, eq=False)
class Metadata:
    """Each is None, or an array whose leading shape is that of the orbits."""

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
_ATTACHED = ("covariance", "error_model", "element_set", "trajectory")


def _rows_of(arrays: dict[str, Any], rows: Any) -> dict[str, Any]:
    return {
        key: np.asarray(all_[rows], all_.dtype) for key, all_ in arrays.items() if all_ is not None
    }


def _joined(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Join the arrays of each key. What only some of the parts know is dropped."""
    columns = {key: [part[key] for part in parts] for key in parts[0]}
    return {
        key: None if any(array is None for array in arrays) else np.concatenate(arrays)
        for key, arrays in columns.items()
    }


# --- One orbit, or an array of them, at an epoch.


Names = str | Sequence[str] | NDArray[Any] | None


@dataclass(frozen=True, eq=False, repr=False)
class Orbit:
    """Initial conditions of one orbit, or of N. Build it with `from_elements` or `from_state`.

    With no `frame`, the z axis is the body's pole. With one, J2 acts about the Earth's true pole
    at the `epoch`. An Earth-fixed state is turned into GCRF. `epoch` and `name` hold one value,
    or one for each orbit.

    `conic` and `motion` are the orbit as the theory takes it. They are not part of the public API.
    """

    conic: Conic  # in the axes of the pole: for the Earth, true of date at the epoch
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
        """From osculating elements in km and degrees: `p` or `a`, and one of three anomalies."""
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
            state = in_pole_axes(axes, epoch, *state_from_conic(conic, body.mu))
            conic = conic_from_state(*state, body.mu)._replace(p=conic.p, p_over_a=conic.p_over_a)
        return cls(conic, body, epoch, axes, validation.names(name, conic.p.shape)).with_forces(
            forces
        )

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
        """From a position in km and a velocity in km/s, each of shape (3,) or (N, 3)."""
        body = as_body(body)
        given = validation.state_arrays(position, velocity)
        shape = given[0].shape[:-1]
        epoch, axes = epoch_and_frame(body, epoch, frame, shape)
        with np.errstate(all="ignore"):
            state = given if axes is None else in_pole_axes(axes, epoch, *given, frame_epoch)
            conic = conic_from_state(*state, body.mu)
            # A rotation keeps the energy but adds rounding, so use the numbers as given.
            inertial = state if axes == "ITRF" else given
            conic = conic._replace(p_over_a=conic.p * inverse_axis(*inertial, body.mu))
            validation.check_state(*given, conic, body)
        axes = "GCRF" if axes == "ITRF" else axes
        return cls(
            conic, body, epoch, axes, validation.names(name, shape), frame_epoch
        ).with_forces(forces)

    def with_forces(self, forces: Forces | None) -> Orbit:
        """The same state under these forces, which make `perturbed` its default method."""
        if forces is None and self.forces is None:
            return self
        validation.check_forces(forces, self.body, self.shape)
        return replace(self, forces=forces)

    def with_burns(self, burns: Sequence[Burn], mass: float | None = None) -> Orbit:
        """The same state with this flight plan, in place of any that it had.

        `mass` is in kg at the epoch, and by default the orbit's own. A finite burn makes
        `perturbed` the default method.
        """
        orbit = self.planned(burns, mass)
        for burn in orbit.burns:
            for doubt in burn.doubt_of_units():
                warn("units", f"{burn.place}: {doubt}")
        return orbit

    def planned(self, burns: Sequence[Burn], mass: float | None) -> Orbit:
        """`with_burns` for a reader, which knows the units that its file gave."""
        from mainprob.burns import checked_burns, checked_mass

        mass = self.mass if mass is None else checked_mass(mass)
        plan = checked_burns(burns, mass, self.epoch, self.frame)
        orbit = replace(self, burns=plan, mass=mass)
        can_fly = orbit.default_method not in ("sgp4", "interpolate") and not orbit.has_thrust
        return orbit if can_fly or not plan else orbit.with_metadata(method=None)

    @property
    def has_thrust(self) -> bool:
        return any(burn.seconds for burn in self.burns)

    def coasting(self) -> Orbit:
        """Without its burns."""
        return replace(self, burns=()) if self.burns else self

    def with_covariance(self, covariance: ArrayLike) -> Orbit:
        """With this 6 × 6 covariance of its state, in its frame, or one for each of N orbits."""
        checked = validation.covariances(covariance, self.shape)
        return replace(self, covariance=checked, error_model=None)

    def with_metadata(self, **fields: NDArray[Any] | None) -> Orbit:
        return replace(self, metadata=replace(self.metadata, **fields))

    @property
    def details(self) -> SimpleNamespace:
        """All that the orbit's file said beside the state, as release 0.2.0 gave it."""
        return SimpleNamespace(**vars(self.metadata), **self._attached)

    @property
    def _attached(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _ATTACHED}

    def coefficient(self, key: str) -> Floats:
        """`drag` or `radiation` for each orbit."""
        return np.zeros(self.shape) + self.given_coefficient(key)

    def given_coefficient(self, key: str, weather: SpaceWeather | None = None) -> float | Floats:
        """As its forces state it, or else as its file did: one for all, or one for each orbit.

        An element set's drag depends on the `weather`, which is by default that of its forces.
        """
        forces = self.forces or DEFAULT_FORCES
        if key == "drag" and self.has_drag_from_decay:
            from mainprob.earth.space_weather import under

            return self._drag_from_decay(weather or under(forces))
        stated, own = getattr(forces, key), getattr(self.metadata, key)
        value: float | Floats = own if own is not None and isinstance(stated, Unstated) else stated
        return value

    @property
    def has_drag_from_decay(self) -> bool:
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
        """Forces ask for `perturbed`. Without them, an orbit keeps the method it was made for."""
        if self.forces is not None:
            return "perturbed"
        known = [] if self.metadata.method is None else np.unique(self.metadata.method).tolist()
        if len(known) == 1 and known != ["perturbed"]:
            return cast(Method, known[0])
        return "perturbed" if self.has_thrust else "full"

    @property
    def run_method(self) -> str:
        """The method of a command: the one that its flags or the config state, or the default."""
        return self.settings.method or self.default_method

    @property
    def shape(self) -> tuple[int, ...]:
        """() for one orbit, (N,) for N."""
        return np.shape(self.conic.p)

    @property
    def size(self) -> int:
        return int(np.size(self.conic.p))

    @property
    def position(self) -> Floats:
        return self._state[0]

    @property
    def velocity(self) -> Floats:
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
        """Without what belongs to its rows one by one, so that it can take other states."""
        nothing: dict[str, Any] = dict.fromkeys(_ATTACHED)
        return replace(self, name=None, metadata=NO_METADATA, **nothing)

    def each(self) -> Iterator[Orbit]:
        """The orbits one by one, whether there is one or N."""
        return iter(self if self.shape else [self])

    def label(self, row: int = 0) -> str:
        """The name of one of the orbits; without one, its number, counting from 1."""
        name = self.name[row] if isinstance(self.name, np.ndarray) else self.name
        return printable(str(name)) if name else f"orbit {row + 1}"

    def place(self, row: int) -> str:
        """What starts a message about one orbit of several."""
        return f"{self.label(row)}: " if self.shape else ""

    def require_dated_earth(self, purpose: str) -> Epoch:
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
        facts += [self.frame] if self.frame else []
        facts += [f"{len(self.burns)} burn{'s' * (len(self.burns) > 1)}"] if self.burns else []
        facts += [f"method {self.default_method}"] if self.default_method != "full" else []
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
        from mainprob.earth.frames import from_pole

        state = position[..., None, :], velocity[..., None, :]
        position, velocity = from_pole(
            self.frame, self.epoch, np.zeros(1), *state, self.frame_epoch
        )
        return position[..., 0, :], velocity[..., 0, :]


def concatenate(orbits: Sequence[Orbit], names: Names = None) -> Orbit:
    """Arrays of orbits as one. They share a body and a frame, and each has an epoch or none has."""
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


# --- From the elements, the epoch and the frame that a user gives, to those that an orbit holds.


def conic_from_given(given: dict[str, Floats]) -> Conic:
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


def epoch_and_frame(
    body: Body, epoch: Dates | None, frame: str | None, shape: tuple[int, ...]
) -> tuple[Epoch | None, Frame | None]:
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


def in_pole_axes(
    frame: str, epoch: Epoch | None, position: Floats, velocity: Floats, frozen: Epoch | None = None
) -> tuple[Floats, Floats]:
    from mainprob.earth.frames import to_pole

    assert epoch is not None
    return to_pole(frame, epoch, position, velocity, frozen)


# --- An orbit's conic and the constants of its motion, by a kernel if there are many orbits.
#
# For a catalogue at one instant, numpy would take longer over these than `full` does over the
# states.


_MANY = 2000  # orbits
_NUMPY_SECONDS_AN_ORBIT = 40e-9


def conic_from_anomaly(
    p: Floats, e: Floats, i: Floats, raan: Floats, argp: Floats, f: Floats
) -> Conic:
    """All have one shape, and the angles are in degrees."""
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
