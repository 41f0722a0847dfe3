"""An object's name, catalogue number and designator, and whether two orbits are one object.

There is one rule, `are_one`. The strongest label that both orbits have decides: the catalogue
number, then the international designator, then the name. A placeholder, such as the number 99999,
the designator TBD or the name UNKNOWN, is no label. In doubt two orbits are two objects, since a
needless row of a screening does no harm, and a lost encounter does.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.errors import InputError, printable, quoted, suggestion

if TYPE_CHECKING:
    from mainprob.time.epoch import Epoch

UNKNOWN_NUMBER = 99999  # what a made-up element set is given, if not 0
PICK_ONE = "pick one with --object, or in Python by [NAME]"
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # for 10 to 33; I and O would be read as digits
_DESIGNATOR = re.compile(r"(19|20)?([0-9]{2})-?([0-9]{3})[- ]?([A-Z]{1,3})")
_NO_NUMBER = (UNKNOWN_NUMBER, 999_999, 999_999_999)
_NO_LAUNCH = ("000", "999")
# Names that say nothing: one with no letter, a filler, or what GMAT, STK or `Orbit.label` gives.
_NO_NAME = re.compile(
    r"[\W\d]*|unk(nown)?|unnamed|no ?name|none|null|nan|n/?a|x+|tb[acd]|(tba - )?to be \w+"
    r"|not \w+|defaultsc|(satellite|orbit ?)\d+"
)
_LONGEST_NAME = 200


class Identity(NamedTuple):
    """What an input calls an object, as it is written there. A missing label is empty."""

    name: str
    number: str
    designator: str


def identities_of(names: Any, metadata: Any, count: int = 1) -> list[Identity]:
    """List the identities of `count` orbits, from their name or names and their `Metadata`."""
    columns = (names, metadata.number, metadata.designator)
    texts = (np.broadcast_to("" if text is None else text, count).tolist() for text in columns)
    return list(map(Identity, *texts))


def are_one(first: Identity, second: Identity, in_doubt: bool = False) -> bool:
    """Tell whether two orbits are one object, by the strongest label that both have.

    `in_doubt` is the answer if there is none. It is true only where the user vouches for the pair.
    """
    for key, other in zip(_keys(first), _keys(second), strict=True):
        if key and other:
            return key == other
    return in_doubt


def is_unnamed(identity: Identity) -> bool:
    """Tell whether an orbit has no label but placeholders."""
    return not any(_keys(identity))


def group_by_object(
    identities: Sequence[Identity], agree: Callable[[int, int], bool] = lambda *_: True
) -> list[int]:
    """Return a row for each row, which is the same for all those that are one object.

    Two rows that share no catalogue number are joined only if they also `agree`.
    """
    numbers = [_number_key(identity.number) for identity in identities]
    first_with: dict[object, int] = {}
    groups = [first_with.setdefault(key, row) if key else row for row, key in enumerate(numbers)]
    if all(numbers):
        return groups
    # Each group is judged by all that its members say, so that an orbit with a name alone cannot
    # join two objects which have that name and differ in their numbers or designators.
    known = list(identities)
    for row in sorted(range(len(numbers)), key=lambda row: not numbers[row]):
        identity = identities[row]
        for key in filter(None, (_designator_key(identity.designator), real_name(identity.name))):
            match = first_with.setdefault(key, row)
            group = groups[match]
            is_free = match != row and not numbers[row] and groups[row] == row
            if is_free and are_one(known[group], identity) and agree(match, row):
                groups[row] = group
                if _designator_key(identity.designator):
                    known[group] = known[group]._replace(designator=identity.designator)
    return groups


def real_name(name: str) -> str:
    """Return the `name_key`, or nothing for a placeholder or the mere number of a row."""
    key = name_key(name)
    return "" if _NO_NAME.fullmatch(key) else key


@lru_cache(2**12)  # each of a file's objects may be held against each of many orbits
def _keys(identity: Identity) -> tuple[int, str, str]:
    """Return the labels from the strongest down, each in one spelling. A placeholder is false."""
    name, number, designator = identity
    return _number_key(number), _designator_key(designator), real_name(name)


def _number_key(text: str) -> int:
    number = catalogue_number(text) if text else None
    return 0 if number is None or number in _NO_NUMBER else number


def _designator_key(text: str) -> str:
    designator = international_designator(text) or ""
    return "" if designator[5:8] in _NO_LAUNCH else designator


# The spellings of a label


def name_key(name: str) -> str:
    """Return one spelling for MY_SAT, MY SAT and my sat."""
    return " ".join(name.replace("_", " ").split()).casefold()


def catalogue_number(text: str) -> int | None:
    """Return the value of 25544, 00005 or, in the Alpha-5 form, A0123. Other text has none."""
    tidy = text.strip().upper()
    if tidy.isascii() and tidy.isdigit() and len(tidy) <= 18:
        return int(tidy)
    if re.fullmatch(rf"[{_ALPHA_5}][0-9]{{4}}", tidy):
        return (10 + _ALPHA_5.index(tidy[0])) * 10_000 + int(tidy[1:])
    return None


def international_designator(text: str) -> str | None:
    """Return 1998-067A for that, for a TLE's 98067A, or for NASA's 1998-067-A."""
    parts = _DESIGNATOR.fullmatch(text.strip().upper())
    if parts is None:
        return None
    century, year, launch, piece = parts.groups()
    return f"{century or ('19' if year >= '57' else '20')}{year}-{launch}{piece}"


def checked_name(text: str) -> str:
    name = printable(text).strip()
    if not 0 < len(name) <= _LONGEST_NAME:
        raise InputError(f"expected 1 to {_LONGEST_NAME} characters, got {len(name):,}")
    return name


def checked_number(text: str) -> str:
    if (number := catalogue_number(text)) is None or number >= 10**9:
        raise InputError(f"{quoted(text)} is not a catalogue number such as 25544 or A0123")
    return str(number)


def checked_designator(text: str) -> str:
    if (designator := international_designator(text)) is None:
        raise InputError(f"{quoted(text)} is not an international designator such as 1998-067A")
    return designator


IDENTITY_CHECKS = {
    "name": checked_name,
    "number": checked_number,
    "designator": checked_designator,
    "originator": checked_name,
}


# Looking an object up


def matching_rows(wanted: str, names: Sequence[str], *others: Sequence[str]) -> list[int]:
    """Return the rows that go by `wanted`: in `names`, or else in columns such as the numbers.

    A name as it is written comes before one that differs in case or in underscores.
    """
    if not wanted.strip():
        return []
    spellings: list[Callable[[str], object]] = [str, name_key]
    if catalogue_number(wanted) is not None:
        spellings.append(catalogue_number)
    for spelling in spellings:
        key = spelling(wanted)
        for column in (names, *others):
            if rows := [row for row, text in enumerate(column) if spelling(text) == key]:
                return rows
    return []


def required_rows(wanted: str, identities: Sequence[Identity], labels: Sequence[str]) -> list[int]:
    """Return the rows that go by `wanted`, and refuse it unless they are exactly one object.

    `labels` are what messages call the rows, and a user may ask for those too.
    """
    rows = matching_rows(wanted, labels, *zip(*identities, strict=True))
    if not rows:
        begun = next((name for name in labels if name_key(name).startswith(name_key(wanted))), None)
        hint = f"; did you mean {begun!r}?" if begun else suggestion(wanted, dict.fromkeys(labels))
        raise InputError(f"no orbit is named {quoted(wanted)}{hint if len(hint) < 200 else ''}")
    objects = list(dict.fromkeys(group_by_object([identities[row] for row in rows])))
    if len(objects) > 1:
        first, second = (labels[rows[group]] for group in objects[:2])
        raise InputError(
            f"{len(objects):,} objects go by {quoted(wanted)}, such as {first!r} and {second!r}; "
            "give one of them, or its number"
        )
    return rows


class RowLookup(NamedTuple):
    """Turns the names and catalogue numbers in an index into the rows of N orbits."""

    shape: tuple[int, ...]
    name: Any
    number: NDArray[Any] | None
    epoch: Epoch | None

    def rows(self, wanted: Any) -> Any:
        """Return an index for numpy. An int beyond the rows may be a catalogue number."""
        if isinstance(wanted, str):
            if (found := self.row_of(wanted)) is None:
                raise KeyError(wanted)
            return found
        if self.shape and isinstance(wanted, int | np.integer) and wanted >= self.shape[0]:
            if (found := self.row_of(str(wanted), by_name=False)) is None:
                raise IndexError(
                    f"{wanted} is neither one of the {self.shape[0]} rows nor a catalogue number"
                )
            return found
        kind = np.asarray(wanted).dtype.kind if np.ndim(wanted) == 1 else "b"
        if kind in "OUT" or (isinstance(wanted, list) and kind != "b"):
            return np.array([self.rows(item) for item in wanted], np.intp)
        return wanted

    def row_of(self, wanted: str, by_name: bool = True) -> int | None:
        """Return the row of a name or a number. Of an object's element sets, it is the latest."""
        if not self.shape:
            return None
        names = np.ravel(self.name) if by_name and self.name is not None else np.array([], str)
        if (named := np.flatnonzero(names == wanted)).size:
            return int(named[0])
        rows = matching_rows(wanted, [] if self.number is None else self.number.tolist())[::-1]
        if not rows or (len(rows) > 1 and not _number_key(wanted)):
            return next(iter(matching_rows(wanted, names.tolist())), None)
        if self.epoch is None or not self.epoch.shape:
            return rows[-1]
        return rows[int(self.epoch[rows].since(self.epoch[rows[0]]).argmax())]
