"""What a file calls its object and its maker, in the ASCII that the formats demand."""

import datetime
import unicodedata
from typing import NamedTuple, Self

from mainprob.errors import quoted
from mainprob.orbit import Orbit
from mainprob.orbit.identity import international_designator

_UNKNOWN = "UNKNOWN"


class Identity(NamedTuple):
    """Each is empty where it is not known."""

    name: str
    number: str
    designator: str
    originator: str

    @classmethod
    def of(cls, orbit: Orbit) -> Self:
        """Of one orbit."""
        values = orbit.name, *(getattr(orbit.metadata, key) for key in cls._fields[1:])
        texts = ("" if value is None else str(value).strip() for value in values)
        name, number, designator, originator = ("" if t == _UNKNOWN else t for t in texts)
        return cls(name, number, international_designator(designator) or designator, originator)

    def ascii_notes(self, kind: str) -> list[str]:
        return [
            f"{kind} holds only ASCII: the {key} {quoted(text)} is written as {quoted(plain(text))}"
            for key, text in zip(self._fields, self, strict=True)
            if plain(text) != text
        ]

    def header_lines(self) -> list[str]:
        """Those that end the header of a CCSDS message."""
        return [
            f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
            f"ORIGINATOR = {plain(self.originator) or 'MAINPROB'}",
        ]

    def object_lines(self) -> list[str]:
        """Those that start its metadata. Only an OMM has a key for the number."""
        return [
            *([f"COMMENT NORAD_CAT_ID = {plain(self.number)}"] if self.number else []),
            f"OBJECT_NAME = {plain(self.name) or _UNKNOWN}",
            f"OBJECT_ID = {plain(self.designator) or _UNKNOWN}",
        ]

    def comment_lines(self, prefix: str) -> list[str]:
        """For a format with no keys for them."""
        keys = "OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID", "ORIGINATOR"
        return [f"{prefix} {k} = {plain(text)}" for k, text in zip(keys, self, strict=True) if text]


def plain(text: str) -> str:
    """Printable ASCII that is short enough for one line."""
    return as_ascii(text).strip()[:200].rstrip()


def as_ascii(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters)
