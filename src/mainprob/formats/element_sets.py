"""What TLEs and OMMs share: from element sets to orbits, and which set of an object to take.

Each orbit is SGP4's state at the epoch of its set, in TEME, and it keeps the set for method `sgp4`.
A file may hold a history, which is several sets of one object.
"""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from mainprob.aliases import Floats, Ints
from mainprob.errors import InputError, located, quoted
from mainprob.formats.source import BadRows, ReadOptions, Source, distinct
from mainprob.messages import argument, note, wording
from mainprob.orbit.identity import (
    UNKNOWN_NUMBER,
    Identity,
    catalogue_number,
    group_by_object,
    identities_of,
    matching_rows,
    name_key,
    required_rows,
)
from mainprob.orbit.orbit import Metadata, Orbit
from mainprob.quantities import DAY
from mainprob.theory.sgp4 import DAY_ZERO, REVS_A_DAY, ElementSet, keeping_period
from mainprob.time.epoch import Epoch
from mainprob.time.span import Origin

# Ephemeris type 3 once meant SDP4, which is SGP4 for orbits slower than this. It now means PPT3.
DEEP_SPACE_REVS_A_DAY = 6.4
_SGP4_TYPES = ("", "1", "2", "3", "SGP", "SGP4", "SDP4", "SGP/SGP4", "SGP4/SDP4")
_OTHER_TYPES = {"4": "SGP4-XP", "5": "SDP8", "6": "special perturbations"}
_RULES = {"first": "the earliest", "last": "the latest"}


class SetColumns(NamedTuple):
    """The element sets of one file as it states them: a column of each field, or one set's row."""

    line: Any
    name: Any
    number: Any
    designator: Any
    day: Any  # of UTC, since 1970
    second: Any  # of that day
    fraction: Any  # of that second
    bstar: Any
    e: Any
    revs_a_day: Any
    angles: Any  # i, raan, argp and the mean anomaly along the last axis, in degrees


def source_of_sets(sets: SetColumns, bad: BadRows, options: ReadOptions) -> Source:
    """Return the orbits of the sets that the options choose, or one orbit for a lone set."""
    body = options.earth_for(bad.file, "TEME")
    i, raan, argp, anomaly = np.radians(sets.angles).T
    days = sets.day - DAY_ZERO + (sets.second + sets.fraction) / DAY
    motion = sets.revs_a_day / REVS_A_DAY
    elements = np.column_stack(ElementSet(days, sets.bstar, sets.e, argp, i, anomaly, motion, raan))
    codes, rates, position, velocity = _at_epochs(elements)
    is_rejected = (codes != 0) | ~np.isfinite(position + velocity).all(axis=1)
    for line, code in zip(sets.line[is_rejected], codes[is_rejected], strict=True):
        bad.add(line, f"SGP4 rejects these elements: {SGP4_ERRORS.get(code, 'no state')}")
    with np.errstate(all="ignore"):  # of the rejected sets
        velocity = keeping_period(position, velocity, rates, body.mu, body.oblateness)
    epochs = Epoch.from_labels(sets.day, sets.second, sets.fraction, "UTC")
    names, numbers = sets.name.tolist(), sets.number.tolist()
    uses = Counter(names)
    labels = [
        _label(name, number, uses[name] > 1) or str(row)
        for row, (name, number) in enumerate(zip(names, numbers, strict=True), 1)
    ]
    titles = np.array(distinct(labels), np.dtypes.StringDType())

    def make(rows: Ints) -> Orbit:
        state = position[rows], velocity[rows]
        return Orbit.from_state(*state, body, epoch=epochs[rows], frame="TEME", name=titles[rows])

    orbit, rows = bad.build(make, np.flatnonzero(~is_rejected), sets.line)
    bad.settle(len(rows), options.skip_bad)
    metadata = Metadata(sets.designator, sets.number)[rows]
    orbit = replace(orbit, metadata=metadata, element_set=elements[rows])
    if options.objects or not _are_distinct(numbers):
        identities = identities_of(sets.name[rows], metadata, len(rows))
        orbit = _chosen_sets(orbit, identities, options, bad.file)
    is_alone = orbit.shape and len(names) == 1 and not bad.causes
    return Source(orbit[0] if is_alone else orbit, chosen=True)


def _at_epochs(elements: Floats) -> tuple[Ints, Floats, Floats, Floats]:
    """Return SGP4's error codes, rates of mean anomaly in rad/s, and states at the sets' epochs."""
    values: list[float] = []
    record = Satrec()  # one for all, since making each its own would take a quarter of the time
    for epoch, bstar, e, argp, i, anomaly, motion, raan in zip(*elements.T.tolist(), strict=True):
        record.sgp4init(WGS72, "i", 0, epoch, bstar, 0.0, 0.0, e, argp, i, anomaly, motion, raan)
        code, (x, y, z), (vx, vy, vz) = record.sgp4_tsince(0.0)
        values += code, record.mdot / 60, x, y, z, vx, vy, vz
    table = np.fromiter(values, np.float64, len(values)).reshape(-1, 8)
    return table[:, 0].astype(np.int64), table[:, 1], table[:, 2:5], table[:, 5:]


def _are_distinct(numbers: list[str]) -> bool:
    """Tell quickly whether each set has a catalogue number of its own, as in a catalogue."""
    keys = {int(text) if text.isdecimal() else catalogue_number(text) for text in numbers}
    return len(keys - {None, 0, UNKNOWN_NUMBER}) == len(numbers)


def check_ephemeris_type(text: str) -> None:
    """Refuse the elements of another theory, on which SGP4 would run without a word."""
    code = text.strip().upper().removesuffix(".0").lstrip("0")
    if code not in _SGP4_TYPES:
        theory = _OTHER_TYPES.get(code, "another theory")
        raise InputError(f"ephemeris type {quoted(text)} is {theory}, and only SGP4 is supported")


def stated_set(orbit: Orbit) -> tuple[ElementSet, int]:
    """Return the element set of one orbit, and the catalogue number to write with it."""
    assert orbit.element_set is not None
    number = catalogue_number("" if orbit.metadata.number is None else str(orbit.metadata.number))
    return ElementSet(*orbit.element_set.tolist()), UNKNOWN_NUMBER if number is None else number


def _label(name: str, number: str, is_shared: bool) -> str:
    """Return what to call a set. A name that others share needs the number too."""
    return f"{name} [{number}]" if is_shared and name and number else name or number


def _chosen_sets(
    orbit: Orbit, identities: list[Identity], options: ReadOptions, file: str
) -> Orbit:
    """Keep one set of each object that the options ask for, and note which.

    If they name neither an object nor a set, each set stays an orbit of its own.
    """
    objects = group_by_object(identities)
    histories: dict[int, list[int]] = {}  # the rows of each object
    for row, key in enumerate(objects):
        histories.setdefault(key, []).append(row)
    picks_sets = options.origin is not None or options.latest_sets
    if not options.objects and (not picks_sets or len(histories) == len(objects)):
        _note_histories(identities, list(histories.values()), file)
        return orbit
    labels = np.asarray(orbit.name).tolist()

    def named(wanted: str) -> list[int]:
        """Return an object's rows, or the one set that has this label, such as "ISS #2"."""
        rows = matching_rows(wanted, labels) if " #" in wanted else []
        if rows and name_key(identities[rows[0]].name) != name_key(wanted):
            return rows[:1]
        return histories[objects[required_rows(wanted, identities, labels)[0]]]

    with located(argument("object")):
        wanted = [named(name) for name in options.objects]
    asked = list(dict.fromkeys(map(tuple, wanted or histories.values())))
    origin, epochs = options.origin or options.start or "last", orbit.require_dated_earth("a TLE")
    rows = [_pick(np.array(history), epochs, origin) for history in asked]
    # An object's name needs its number only where another object has the name too.
    pairs = {(identity.name, key) for identity, key in zip(identities, objects, strict=True)}
    bearers = Counter(name for name, _ in pairs)
    names = [
        _label(*identities[row][:2], bearers[identities[row].name] > 1)
        if len(history) > 1
        else labels[row]
        for row, history in zip(rows, asked, strict=True)
    ]
    chosen = replace(orbit[np.array(rows)], name=np.array(distinct(names), np.dtypes.StringDType()))
    _note_choices(chosen, list(map(len, asked)), origin, file)
    return chosen[0] if len(rows) == 1 and len(options.objects) < 2 else chosen


def _pick(rows: Ints, epochs: Epoch, origin: Origin) -> int:
    """Return the first or last set of a history, or the one nearest a date.

    Of two sets that fit as well, the later in the file is the correction of the other.
    """
    rows = rows[::-1]
    if isinstance(origin, str):
        times = epochs[rows].since(epochs[rows[0]])
        return int(rows[times.argmin() if origin == "first" else times.argmax()])
    return int(rows[np.abs(epochs[rows].since(origin)).argmin()])


def _note_histories(identities: list[Identity], histories: list[list[int]], file: str) -> None:
    """Say that every set is kept, if some object has several."""
    repeated = [rows for rows in histories if len(rows) > 1]
    if not repeated:
        return
    sets = f"{len(repeated[0]):,} element sets of {_label(*identities[repeated[0][-1]][:2], False)}"
    if len(repeated) > 1:
        sets = f"several element sets each of {len(repeated):,} objects"
    options = wording(command="--object or --from", python="object= or from_=")
    note(
        "several-sets",
        f"{file} holds {sets}, and every set is run as an orbit of its own; "
        f"{options} takes one set of an object",
    )


def _note_choices(chosen: Orbit, counts: list[int], origin: Origin, file: str) -> None:
    """Say which set was taken of each object that has several. `counts` are how many each has."""
    epochs = chosen.require_dated_earth("a TLE")
    rule = _RULES.get(str(origin), f"the one nearest {str(origin)[:19]}Z")
    picked = [row for row, count in enumerate(counts) if count > 1]
    if len(picked) > 3:
        note(
            "several-sets",
            f"{file} holds several element sets each of {len(picked):,} objects; took {rule}",
        )
        return
    for row in picked:
        days = 0.0 if isinstance(origin, str) else abs(float(epochs[row].since(origin))) / DAY
        note(
            "several-sets",
            f"{file} holds {counts[row]:,} element sets of {chosen.label(row)}; took {rule}, whose "
            f"epoch is {str(epochs[row])[:19]}Z" + (f", {days:,.1f} d away" if days > 1 else ""),
        )
