"""Choosing among the element sets of a file, which may hold several of one object."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Ints
from mainprob.errors import InputError, located, quoted
from mainprob.orbit import Orbit
from mainprob.orbit.identity import catalogue_number, matching_rows, name_key, required_rows
from mainprob.readers.source import Options, distinct
from mainprob.time.origin import Origin
from mainprob.time.scales import DAY, Epoch


class SetLabels(NamedTuple):
    name: str
    number: str
    designator: str

    def label(self, shared: bool) -> str:
        """A name that is `shared` with other sets needs the number too."""
        if shared and self.name and self.number:
            return f"{self.name} [{self.number}]"
        return self.name or self.number


def choose_sets(
    orbit: Orbit, identities: list[SetLabels], options: Options, file: str
) -> tuple[Orbit, list[str]]:
    """One set for each object that the options ask for, and the notes that say which.

    If they name neither an object nor a set, each set stays an orbit of its own.
    """
    keys = [_object_key(identity, row) for row, identity in enumerate(identities)]
    histories: dict[object, list[int]] = {}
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
    owners: dict[str, set[object]] = {}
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


def _object_key(identity: SetLabels, row: int) -> object:
    """Sets are of one object if they share a number; without one, a designator and a name."""
    if number := catalogue_number(identity.number):
        return number
    labels = name_key(identity.name), identity.number, identity.designator
    return labels if identity.name or identity.number else (row,)


def _named(
    wanted: str, labels: list[str], identities: list[SetLabels], keys: list[object],
    histories: dict[object, list[int]],
) -> list[int]:  # fmt: skip
    """The sets of the object that goes by this name."""
    if " #" in wanted and (rows := matching_rows(wanted, labels)):
        key = keys[rows[0]]
        if name_key(identities[rows[0]].name) != name_key(wanted) and len(histories[key]) > 1:
            return rows[:1]  # one set, by the label that it has among all the sets
    rows = required_rows(wanted, labels, *zip(*identities, strict=True))
    objects = list(dict.fromkeys(keys[row] for row in rows))
    if len(objects) > 1:
        first, second = (labels[histories[key][0]] for key in objects[:2])
        raise InputError(
            f"{len(objects):,} objects go by {quoted(wanted)}, such as {first!r} and {second!r}; "
            "give one of them, or its number"
        )
    return histories[objects[0]]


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
