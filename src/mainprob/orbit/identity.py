"""An object's name, catalogue number and designator: checking them, and finding it by them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.errors import InputError, printable, quoted, suggestion

if TYPE_CHECKING:
    from mainprob.time.epoch import Epoch

_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # for 10 to 33; I and O would be read as digits
_LONGEST_NAME = 200
PICK_ONE = "pick one with --object, or in Python by [NAME]"


def name_key(name: str) -> str:
    """One spelling for MY_SAT, MY SAT and my sat."""
    return " ".join(name.replace("_", " ").split()).casefold()


def catalogue_number(text: str) -> int | None:
    """The value of 25544, 00005 or, in the Alpha-5 form, A0123."""
    tidy = text.strip().upper()
    if tidy.isascii() and tidy.isdigit() and len(tidy) <= 18:
        return int(tidy)
    if re.fullmatch(rf"[{_ALPHA_5}][0-9]{{4}}", tidy):
        return (10 + _ALPHA_5.index(tidy[0])) * 10_000 + int(tidy[1:])
    return None


def international_designator(text: str) -> str | None:
    """1998-067A, from that, from a TLE's 98067A, or from NASA's 1998-067-A."""
    parts = re.fullmatch(r"(19|20)?([0-9]{2})-?([0-9]{3})[- ]?([A-Z]{1,3})", text.strip().upper())
    if parts is None:
        return None
    century, year, launch, piece = parts.groups()
    return f"{century or ('19' if year >= '57' else '20')}{year}-{launch}{piece}"


def checked_name(text: str) -> str:
    if not 0 < len(name := printable(text).strip()) <= _LONGEST_NAME:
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


def matching_rows(wanted: str, names: Sequence[str], *others: Sequence[str]) -> list[int]:
    """The rows that go by `wanted`: by name, or else in `others`, such as numbers or designators.

    A name as it is written comes before one that differs in case or in underscores.
    """
    spellings: list[Callable[[str], object]] = [str, name_key]
    if catalogue_number(wanted) is not None:
        spellings.append(catalogue_number)
    for spelling in spellings if wanted.strip() else []:
        key = spelling(wanted)
        for column in (names, *others):
            if rows := [row for row, text in enumerate(column) if spelling(text) == key]:
                return rows
    return []


def required_rows(wanted: str, names: Sequence[str], *others: Sequence[str]) -> list[int]:
    """`matching_rows`, or an error with the likeliest meaning."""
    if rows := matching_rows(wanted, names, *others):
        return rows
    begun = next((name for name in names if name_key(name).startswith(name_key(wanted))), None)
    hint = f"; did you mean {begun!r}?" if begun else suggestion(wanted, dict.fromkeys(names))
    raise InputError(f"no orbit is named {quoted(wanted)}{hint if len(hint) < 200 else ''}")


# --- From the names and catalogue numbers in an index to the rows of N orbits.


class RowLookup(NamedTuple):
    shape: tuple[int, ...]
    name: Any
    number: NDArray[Any] | None
    epoch: Epoch | None

    def rows(self, wanted: Any) -> Any:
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
            return np.array([self.rows(one) for one in wanted], np.intp)
        return wanted

    def row_of(self, wanted: str, by_name: bool = True) -> int | None:
        """Of several element sets with that number, the latest."""

        if not self.shape:
            return None
        names = np.ravel(self.name) if by_name and self.name is not None else np.array([], str)
        if (named := np.flatnonzero(names == wanted)).size:
            return int(named[0])
        numbers = [] if self.number is None else self.number.tolist()
        if rows := matching_rows(wanted, numbers)[::-1]:
            epoch = self.epoch
            if epoch is None or not epoch.shape:
                return rows[-1]
            return rows[int(epoch[rows].since(epoch[rows[0]]).argmax())]
        return next(iter(matching_rows(wanted, names.tolist())), None)
