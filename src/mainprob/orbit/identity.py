"""Finding an object by its name or its catalogue number."""

import re
from collections.abc import Callable, Sequence

from mainprob.errors import InputError, quoted, suggestion

_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # for 10 to 33; I and O would be read as digits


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
