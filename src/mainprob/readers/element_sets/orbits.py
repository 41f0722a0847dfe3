"""SGP4 element sets, from a TLE or an OMM, turned into osculating states at their epochs."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from sgp4.api import SGP4_ERRORS

from mainprob.base.arrays import Floats, Ints
from mainprob.base.messages import Messages
from mainprob.bodies import Body
from mainprob.errors import InputError, quoted
from mainprob.orbit import Orbit
from mainprob.orbit.metadata import Metadata
from mainprob.readers.element_sets.histories import SetLabels, choose_sets
from mainprob.readers.source import BadRows, Options, Source, distinct, tidy_name
from mainprob.theory.element_sets.records import (
    DAY_ZERO,
    REVS_A_DAY,
    ElementSet,
    record_of,
)
from mainprob.time.scales import DAY, Epoch

# km a day. Below it, SGP4's own speed is as good as any.
_LARGEST_PERIOD_MISMATCH = 5.0
# Type 3 once meant SDP4, which is SGP4 for orbits slower than this. It now means PPT3.
DEEP_SPACE_REVS_A_DAY = 6.4
_SGP4_TYPES = ("", "1", "2", "3", "SGP", "SGP4", "SDP4", "SGP/SGP4", "SGP4/SDP4")
_OTHER_TYPES = {"4": "SGP4-XP", "5": "SDP8", "6": "special perturbations"}


def check_ephemeris_type(text: str) -> None:
    """Other theories share the form of the elements, and SGP4 would run on them without a word."""
    kind = text.strip().upper().removesuffix(".0").lstrip("0")
    if kind not in _SGP4_TYPES:
        theory = f"is {_OTHER_TYPES[kind]}" if kind in _OTHER_TYPES else "is another theory"
        raise InputError(f"ephemeris type {quoted(text)} {theory}, and only SGP4 is supported")


def element_set(
    utc: tuple[int, int, float], bstar: float, e: float, revs_a_day: float,
    i: float, raan: float, argp: float, mean_anomaly: float,
) -> ElementSet:  # fmt: skip
    """From angles in degrees. `utc` is the day since 1970, its second, and a fraction of that."""
    day, second, fraction = utc
    return ElementSet(
        day - DAY_ZERO + (second + fraction) / DAY, bstar, e, math.radians(argp), math.radians(i),
        math.radians(mean_anomaly), revs_a_day / REVS_A_DAY, math.radians(raan),
    )  # fmt: skip


class ElementSets:
    """Gathers the objects of one file."""

    def __init__(self, file: str) -> None:
        self.bad = BadRows(file)
        self.messages = Messages()
        self._lines: list[int] = []
        self._identities: list[SetLabels] = []
        self._epochs: list[tuple[int, int, float]] = []
        self._sets: list[ElementSet] = []
        self._starts: list[tuple[float, ...]] = []  # the state, and the rate of the mean anomaly

    def add(
        self, line: int, identity: SetLabels, utc: tuple[int, int, float], elements: ElementSet
    ) -> None:
        record = record_of(elements)
        code, position, velocity = record.sgp4_tsince(0.0)
        if code or not math.isfinite(sum(position + velocity)):
            raise InputError(f"SGP4 rejects these elements: {SGP4_ERRORS.get(code, 'no state')}")
        self._lines.append(line)
        self._identities.append(SetLabels._make(map(tidy_name, identity)))
        self._epochs.append(utc)
        self._sets.append(elements)
        self._starts.append((*position, *velocity, record.mdot / 60))

    def source(self, options: Options) -> Source:
        file = self.bad.file
        body = options.earth_for(file, "TEME")
        if not self._starts:
            self.bad.settle(0, options.skip_bad)
        labels = np.array(_labels(self._identities), np.dtypes.StringDType())
        day, second, fraction = zip(*self._epochs, strict=True)
        epochs, starts = Epoch.from_labels(day, second, fraction, "UTC"), np.array(self._starts)
        position = starts[:, :3]
        velocity = _keeping_period(position, starts[:, 3:6], starts[:, 6], body)

        def make(rows: Ints) -> Orbit:
            return Orbit.from_state(
                position[rows], velocity[rows], body,
                epoch=epochs[rows], frame="TEME", name=labels[rows],
            )  # fmt: skip

        orbit, rows = self.bad.build(make, np.arange(len(starts)), np.array(self._lines))
        skipped = self.bad.settle(len(rows), options.skip_bad)
        orbit = replace(orbit, metadata=self._metadata()[rows])
        orbit, notes = choose_sets(orbit, [self._identities[row] for row in rows], options, file)
        self.messages.warn(*skipped)
        self.messages.note(*notes)
        return Source(
            orbit[0] if orbit.shape and len(starts) == 1 and not skipped else orbit,
            messages=self.messages,
            chosen=True,
        )

    def _metadata(self) -> Metadata:
        _, numbers, designators = map(np.array, zip(*self._identities, strict=True))
        return Metadata(designators, numbers, np.array(self._sets))


def _labels(identities: list[SetLabels]) -> list[str]:
    uses = Counter(identity.name for identity in identities)
    return distinct(
        [
            identity.label(shared=uses[identity.name] > 1) or str(row)
            for row, identity in enumerate(identities, 1)
        ]
    )


def _keeping_period(position: Floats, velocity: Floats, rate: Floats, body: Body) -> Floats:
    """The velocities, scaled so that the J2 motion has the sets' own `rate` of mean anomaly.

    Near the periapsis of an eccentric orbit, the energy of SGP4's state is that of another period,
    which would cost up to thousands of km a day.
    """
    radius, square = np.linalg.norm(position, axis=1), np.vecdot(velocity, velocity)
    flattening = body.oblateness / radius**2 * ((position[:, 2] / radius) ** 2 - 1 / 3)
    escape = 2 * body.mu / radius * (1 - flattening)  # the square of that speed
    wanted = np.abs(body.mu * rate) ** (2 / 3)  # −2E
    own_rate = np.maximum(escape - square, 0.0) ** 1.5 / body.mu
    mismatch = np.abs(own_rate - rate) * DAY * body.mu / wanted
    scaled = (mismatch > _LARGEST_PERIOD_MISMATCH) & (escape > wanted)
    return np.asarray(
        velocity * np.sqrt(np.where(scaled, (escape - wanted) / square, 1.0))[:, None]
    )
