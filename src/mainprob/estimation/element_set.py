"""SGP4 as a model. Its elements are equinoctial, with the mean motion in place of the axis."""

import math

import numpy as np
from sgp4.earth_gravity import wgs72

from mainprob.base.arrays import Floats
from mainprob.earth.frames import from_pole, to_pole
from mainprob.errors import InputError
from mainprob.estimation.model import ELEMENTS, FitModel
from mainprob.orbit import Orbit
from mainprob.theory.element_sets import records
from mainprob.theory.element_sets.records import BSTAR_TO_DRAG, DAY_ZERO, REVS_A_DAY, ElementSet
from mainprob.theory.twobody import equinoctial
from mainprob.theory.twobody.angles import TURN, wrap
from mainprob.theory.twobody.conic import conic_from_state
from mainprob.time.scales import DAY, Epoch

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
        sets = [records.record_of(self._element_set(epoch, row)) for row in values]
        codes, position, velocity = records.states(sets, seconds - epoch.leaps(seconds))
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
        _, position, velocity = records.record_of(rounded).sgp4_tsince(0.0)
        orbit = Orbit.from_state(position, velocity, epoch=epoch, frame="TEME", name=self.like.name)
        return orbit.with_metadata(element_set=np.array(rounded)), np.append(position, velocity)

    def _osculating(self, epoch: Epoch, state: Floats) -> Floats:
        teme = from_pole("TEME", epoch, np.zeros(1), state[None, :3], state[None, 3:])
        conic = conic_from_state(teme[0][0], teme[1][0], wgs72.mu)
        if not conic.e < 1:
            return np.full(ELEMENTS, np.nan)
        a, *others = equinoctial.from_conic(conic, self.sense)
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
