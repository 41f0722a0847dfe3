"""Choosing among the element sets of a file, which may hold several of one object."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from sgp4.api import SGP4_ERRORS

from mainprob.aliases import Floats, Ints
from mainprob.bodies import Body
from mainprob.errors import InputError, located, quoted, tidy_name
from mainprob.formats.source import BadRows, ReadOptions, Source, distinct
from mainprob.messages import note
from mainprob.orbit.identity import (
    Identity,
    group_by_object,
    matching_rows,
    name_key,
    required_rows,
)
from mainprob.orbit.orbit import Metadata, Orbit
from mainprob.quantities import DAY
from mainprob.theory.sgp4 import DAY_ZERO, REVS_A_DAY, ElementSet, record_of
from mainprob.time.epoch import Epoch
from mainprob.time.span import Origin


class SetLabels(Identity):
    def label(self, shared: bool) -> str:
        """A name that is `shared` with other sets needs the number too."""
        if shared and self.name and self.number:
            return f"{self.name} [{self.number}]"
        return self.name or self.number


def choose_sets(
    orbit: Orbit, identities: list[SetLabels], options: ReadOptions, file: str
) -> tuple[Orbit, list[str]]:
    """One set for each object that the options ask for, and the notes that say which.

    If they name neither an object nor a set, each set stays an orbit of its own.
    """
    keys = group_by_object(identities)
    histories: dict[int, list[int]] = {}
    for row, key in enumerate(keys):
        histories.setdefault(key, []).append(row)
    picks = options.origin is not None or options.latest_sets
    if not options.objects and (not picks or len(histories) == len(keys)):
        return orbit, _all_kept(identities, list(histories.values()), file)
    labels = np.asarray(orbit.name).tolist()
    with located("--object"):
        asked = [_named(name, labels, identities, keys, histories) for name in options.objects]
    wanted = list(dict.fromkeys(map(tuple, asked or histories.values())))
    origin, epochs = options.origin or options.start or "last", orbit.require_dated_earth("a TLE")
    rows = [_pick(np.array(history), epochs, origin) for history in wanted]
    # An object's name needs its number only where another object has the name too.
    owners: dict[str, set[int]] = {}
    for identity, key in zip(identities, keys, strict=True):
        owners.setdefault(identity.name, set()).add(key)
    names = distinct(
        [
            identities[row].label(len(owners[identities[row].name]) > 1)
            if len(history) > 1
            else labels[row]
            for row, history in zip(rows, wanted, strict=True)
        ]
    )
    chosen = replace(orbit[np.array(rows)], name=np.array(names, np.dtypes.StringDType()))
    notes = _choices(chosen, [len(history) for history in wanted], origin, file)
    return chosen[0] if len(rows) == 1 and len(options.objects) < 2 else chosen, notes


def _named(
    wanted: str, labels: list[str], identities: list[SetLabels], keys: list[int],
    histories: dict[int, list[int]],
) -> list[int]:  # fmt: skip
    """The sets of the object that goes by this name."""
    if " #" in wanted and (rows := matching_rows(wanted, labels)):
        key = keys[rows[0]]
        if name_key(identities[rows[0]].name) != name_key(wanted) and len(histories[key]) > 1:
            return rows[:1]  # one set, by the label that it has among all the sets
    return histories[keys[required_rows(wanted, identities, labels)[0]]]


def _pick(rows: Ints, epochs: Epoch, origin: Origin) -> int:
    """Of two sets that fit as well, the later in the file is the correction of the other."""
    rows = rows[::-1]
    if isinstance(origin, str):
        times = epochs[rows].since(epochs[rows[0]])
        return int(rows[times.argmin() if origin == "first" else times.argmax()])
    return int(rows[np.abs(epochs[rows].since(origin)).argmin()])


def _all_kept(identities: list[SetLabels], histories: list[list[int]], file: str) -> list[str]:
    repeated = [rows for rows in histories if len(rows) > 1]
    if not repeated:
        return []
    name = identities[repeated[0][-1]].label(shared=False)
    sets = f"{len(repeated[0]):,} element sets of {name}"
    if len(repeated) > 1:
        sets = f"several element sets each of {len(repeated):,} objects"
    return [
        f"{file} holds {sets}, and every set is run as an orbit of its own; "
        "--object or --from takes one set of an object"
    ]


def _choices(chosen: Orbit, counts: list[int], origin: Origin, file: str) -> list[str]:
    epochs = chosen.require_dated_earth("a TLE")
    rule = {"first": "the earliest", "last": "the latest"}.get(
        str(origin), f"the one nearest {str(origin)[:19]}Z"
    )
    picked = [row for row, count in enumerate(counts) if count > 1]
    if len(picked) > 3:
        return [f"{file} holds several element sets each of {len(picked):,} objects; took {rule}"]
    notes = []
    for row in picked:
        gap = 0.0 if isinstance(origin, str) else abs(float(epochs[row].since(origin))) / DAY
        notes.append(
            f"{file} holds {counts[row]:,} element sets of {chosen.label(row)}; took {rule}, "
            f"whose epoch is {str(epochs[row])[:19]}Z" + (f", {gap:,.1f} d away" if gap > 1 else "")
        )
    return notes


# --- SGP4 element sets, from a TLE or an OMM, turned into osculating states at their epochs.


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

    def source(self, options: ReadOptions) -> Source:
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
        self.bad.settle(len(rows), options.skip_bad)
        orbit = replace(
            orbit, metadata=self._metadata()[rows], element_set=np.array(self._sets)[rows]
        )
        orbit, notes = choose_sets(orbit, [self._identities[row] for row in rows], options, file)
        for text in notes:
            note("several-sets", text)
        return Source(
            orbit[0] if orbit.shape and len(starts) == 1 and not self.bad.causes else orbit,
            chosen=True,
        )

    def _metadata(self) -> Metadata:
        _, numbers, designators = map(np.array, zip(*self._identities, strict=True))
        return Metadata(designators, numbers)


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
