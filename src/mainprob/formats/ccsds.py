"""What the CCSDS messages share: their syntax, their metadata and their header.

A message comes in keyword form (KVN) or in XML. Either is parsed into `Segment`s of plain keys and
values, whose meaning is left to the module of each kind of message: `opm`, `omm` and `oem`, for the
orbit data messages of CCSDS 502.0-B-3.
"""

import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar
from xml.parsers import expat

import numpy as np

from mainprob.aliases import Floats, Frame
from mainprob.errors import InputError, located, quoted, tidy_name
from mainprob.forces import coefficient
from mainprob.formats.listing import Placement, RowText, named_centre, named_frame, placement
from mainprob.formats.source import ReadOptions, labels_of
from mainprob.formats.text import MEGABYTE, numbered_lines
from mainprob.formats.writer import FileIdentity, OrbitRecord, plain
from mainprob.messages import note
from mainprob.orbit.orbit import Metadata
from mainprob.quantities import AREA, MASS, NONE, Units, quantity
from mainprob.time.epoch import Epoch, parse_epoch, time_scale

_DEEPEST_NESTING = 16
STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE_KEYS = [f"C{a}_{b}" for n, a in enumerate(STATE_KEYS) for b in STATE_KEYS[: n + 1]]
# The kinds of message that are read, and the keys that each may carry in its comments, for want of
# a place of their own. NASA puts the spacecraft there, as we do its number.
_KINDS = {
    "OPM": ("NORAD_CAT_ID",),
    "OMM": (),
    "OEM": ("NORAD_CAT_ID", "MASS", "DRAG_AREA", "DRAG_COEFF", "SOLAR_RAD_AREA", "SOLAR_RAD_COEFF"),
}
_REPEATABLE = ("MAN_", "USER_DEFINED", "COMMENT")
# SANA's names of frames that are frozen at REF_FRAME_EPOCH.
_OF_EPOCH: dict[str, Frame] = {"TEMEOFEPOCH": "TEME", "TOE_EARTH": "TOD"}
_COEFFICIENT_PREFIXES = {"drag": "DRAG", "radiation": "SOLAR_RAD"}

Value = TypeVar("Value")


class KeywordValue(NamedTuple):
    line: int
    value: str


@dataclass
class Segment:
    """One object of a message, or one run of an OEM's states.

    The methods that take a `key` raise an InputError that names it and its line. A key with no
    `default` is required.
    """

    kind: str  # such as "OPM"
    line: int
    entries: dict[str, KeywordValue] = field(default_factory=dict)
    repeated: list[tuple[str, KeywordValue]] = field(default_factory=list)  # such as an OPM's burns
    states: list[tuple[int, str]] = field(default_factory=list)  # an OEM's, as numbered lines
    covariances: list[RowText] = field(default_factory=list)  # an OEM's
    fault: str = ""  # the first one, which `time_system` raises: it spoils only this segment

    def put(self, key: str, line: int, value: str) -> None:
        """Add an entry. Only some keys may come more than once."""
        entry = KeywordValue(line, value)
        if key.startswith(_REPEATABLE) or self.kind == "CDM":  # `cdm` splits it into its objects
            self.repeated.append((key, entry))
        elif key in self.entries and not self.fault:
            self.fault = f"{key} is given twice, on lines {self.entries[key].line} and {line}"
        self.entries.setdefault(key, entry)

    def comment(self, line: int, text: str) -> None:
        """Take a comment, which may stand in for an entry, as in MASS=450000."""
        key, _, value = (part.strip() for part in text.partition("="))
        if self.kind == "CDM":
            self.put("COMMENT", line, text.strip())
        elif key.upper() in _KINDS[self.kind]:
            self.entries.setdefault(key.upper(), KeywordValue(line, value))

    def place(self, key: str) -> str:
        """Return the key for a message, with its line unless that is the segment's own."""
        line = self.entries[key].line if key in self.entries else self.line
        return key if line == self.line else f"{key} (line {line})"

    def text(self, key: str, default: str | None = None) -> str:
        value = self.entries[key].value if key in self.entries else ""
        if not value and default is None:
            raise InputError(f"{key} is missing")
        return value or default or ""

    def value(
        self, key: str, convert: Callable[..., Value], *arguments: Any, default: str | None = None
    ) -> Value:
        """Return `convert(text, *arguments)` for the text of a key."""
        text = self.text(key, default)
        try:  # as `located` does, which would take most of the time for a catalogue
            return convert(text, *arguments)
        except InputError as error:
            raise InputError(f"{self.place(key)}: {error}") from None

    def number(self, key: str, units: Units = NONE, default: str | None = None) -> float:
        return self.value(key, quantity, units, default=default)

    def epoch(self, key: str) -> Epoch:
        return self.value(key, parse_epoch, self.time_system())

    def time_system(self, default: str | None = None) -> str:
        """Return the time scale. Every reader asks for it first, so it raises the `fault` too."""
        if self.fault:
            raise InputError(self.fault)
        return self.value("TIME_SYSTEM", time_scale, default=default)


def parse_segments(text: str, file: str) -> Iterator[Segment]:
    """Parse one or more messages, in either form."""
    is_xml = re.match(r"\s*<", text)
    return _XmlReader(file).segments(text.lstrip()) if is_xml else _keyword_segments(text, file)


def _new_segment(kind: str, file: str, line: int, originator: str) -> Segment:
    """Start a segment. It inherits the originator from the header of its message."""
    if kind not in _KINDS and kind != "CDM":
        raise InputError(f"{file}:{line}: a CCSDS {kind} is not supported; use {', '.join(_KINDS)}")
    return Segment(kind, line, {"ORIGINATOR": KeywordValue(line, originator)} if originator else {})


def _keyword_segments(text: str, file: str) -> Iterator[Segment]:
    segment, in_covariance = None, False
    for number, line in numbered_lines(text):
        key, equals, value = line.partition("=")
        is_state = not (equals or in_covariance) and segment is not None and segment.kind == "OEM"
        if segment and is_state and line[0].isdigit():  # nearly every line of an OEM
            segment.states.append((number, line))
            continue
        key, value = key.strip().upper(), value.strip()
        if key.startswith(("COMMENT", "#")):
            if segment:
                segment.comment(number, f"{key.removeprefix('COMMENT')}={value}")
        elif key.startswith("CCSDS") and (version := re.fullmatch(r"CCSDS_(\w{3})_VERS", key)):
            if segment:
                yield segment
            segment, in_covariance = _new_segment(version[1], file, number, ""), False
        elif segment is None:
            raise InputError(
                f"{file}:{number}: expected a line such as 'CCSDS_OPM_VERS = 3.0' first"
            )
        elif key == "META_START" and "CENTER_NAME" in segment.entries:
            yield segment
            originator = segment.text("ORIGINATOR", "")
            segment, in_covariance = _new_segment(segment.kind, file, number, originator), False
        elif key in ("META_START", "META_STOP"):
            continue
        elif key in ("COVARIANCE_START", "COVARIANCE_STOP"):
            in_covariance = key == "COVARIANCE_START"
        elif in_covariance:
            _add_to_covariance(segment.covariances, number, key, value if equals else None)
        elif equals:
            segment.put(key, number, value)
        elif is_state:
            segment.states.append((number, line))
        elif not segment.fault:
            segment.fault = f"line {number}, {quoted(line)}, is not 'KEY = value'"
    if segment:
        yield segment


def _add_to_covariance(matrices: list[RowText], line: int, key: str, value: str | None) -> None:
    """Add a line of an OEM's covariance block. With no `value`, the `key` is a row of numbers."""
    if key == "EPOCH" or not matrices:
        matrices.append(RowText(line, value if value and key == "EPOCH" else "", []))
    if value is None:
        matrices[-1].cells.extend(key.split())
    elif key == "COV_REF_FRAME":
        matrices[-1] = matrices[-1]._replace(axes=value)


class _XmlReader:
    """Flattens the elements of XML messages into the segments of their keyword form."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.finished: list[Segment] = []
        self.path: list[str] = []  # the names of the open elements
        self.segment: Segment | None = None
        self.row: Segment | None = None  # the keys of the OEM's state or covariance that is open
        self.pieces: list[str] = []  # of the innermost element's text
        self.unit = self.originator = ""
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self.pieces.append
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype

    def segments(self, text: str) -> Iterator[Segment]:
        """Parse a piece at a time, so that a catalogue's segments are never all held at once."""
        try:
            for start in range(0, len(text), MEGABYTE):
                self.parser.Parse(text[start : start + MEGABYTE], start + MEGABYTE >= len(text))
                yield from self.finished
                self.finished.clear()
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise InputError(f"{self.file}:{error.lineno}: not valid XML: {cause}") from None

    @property
    def place(self) -> str:
        return f"{self.file}:{self.parser.CurrentLineNumber}"

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError(
            f"{self.place}: a DOCTYPE, and the XML entities it may define, are refused"
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, line = tag.rpartition(":")[2].upper(), self.parser.CurrentLineNumber
        if name == "USER_DEFINED":
            name += "_" + attributes.get("parameter", "").upper()
        self.path.append(name)
        self.pieces.clear()
        self.unit = next((v for k, v in attributes.items() if k.lower() == "units"), "")
        if len(self.path) > _DEEPEST_NESTING:
            raise InputError(
                f"{self.place}: nested deeper than the limit of {_DEEPEST_NESTING} levels"
            )
        if "CDM" in self.path:  # the whole message is one segment
            self.segment = self.segment or _new_segment("CDM", self.file, line, "")
        elif name == "SEGMENT" and len(self.path) > 2:  # as in oem/body/segment
            self.segment = _new_segment(self.path[-3], self.file, line, self.originator)
        elif (
            name in ("STATEVECTOR", "COVARIANCEMATRIX")
            and self.segment
            and self.segment.kind == "OEM"
        ):
            self.row = Segment("OEM", line)

    def _end(self, _tag: str) -> None:
        name, segment, row = self.path.pop(), self.segment, self.row
        value = "".join(self.pieces).strip()
        self.pieces.clear()
        if name == "ORIGINATOR":
            self.originator = value
        if segment is None or ("COVARIANCEMATRIX" in self.path and segment.kind == "OMM"):
            return
        if name == ("CDM" if segment.kind == "CDM" else "SEGMENT"):
            self.finished.append(segment)
            self.segment = None
        elif name == "STATEVECTOR" and row:
            with located(self.place):
                cells = ["".join(row.text(key).split()) for key in STATE_KEYS]
                segment.states.append((row.line, " ".join([row.text("EPOCH"), *cells])))
            self.row = None
        elif name == "COVARIANCEMATRIX" and row:
            cells = [cell for key in COVARIANCE_KEYS if (cell := row.text(key, ""))]
            date, axes = row.text("EPOCH", ""), row.text("COV_REF_FRAME", "")
            segment.covariances.append(RowText(row.line, date, cells, axes))
            self.row = None
        elif name == "COMMENT":
            for text in value.splitlines():
                segment.comment(self.parser.CurrentLineNumber, text)
        elif value:
            unit = f" [{self.unit}]" if self.unit else ""
            (row or segment).put(name, self.parser.CurrentLineNumber, value + unit)


# The metadata, and the header that a writer gives them


def placement_of(segment: Segment, options: ReadOptions, file: str) -> Placement:
    """Return the body and the axes of a segment's states."""
    with located(file):
        segment.time_system()
        centre = segment.value("CENTER_NAME", named_centre)
        of_epoch = _OF_EPOCH.get(segment.text("REF_FRAME").upper()) if centre == "earth" else None
        frame = of_epoch or segment.value("REF_FRAME", named_frame, centre)
        is_frozen = of_epoch or (frame in ("TOD", "TEME") and segment.text("REF_FRAME_EPOCH", ""))
        frame_epoch = segment.epoch("REF_FRAME_EPOCH") if is_frozen else None
    return placement(centre, frame, frame_epoch, options, file)


def metadata_of(segment: Segment, file: str) -> Metadata:
    """Return the object's labels, and about the Earth its coefficients of drag and radiation."""
    keys = {"number": "NORAD_CAT_ID", "originator": "ORIGINATOR"}
    fields = labels_of({label: segment.text(key, "") for label, key in keys.items()})
    if segment.text("CENTER_NAME", "").upper() == "EARTH":
        for force in _COEFFICIENT_PREFIXES:
            try:
                fields[force] = _area_to_mass(segment, force)
            except InputError as error:  # the state is good without it
                note("no-coefficient", f"{file}: gives no {force} for method perturbed: {error}")
    return Metadata(np.array(tidy_name(segment.text("OBJECT_ID", ""))), **fields)


def _area_to_mass(segment: Segment, force: str) -> Floats | None:
    """Return the coefficient times the area over the mass, in m²/kg, or None if none is given."""
    area_key, factor_key = (f"{_COEFFICIENT_PREFIXES[force]}_{end}" for end in ("AREA", "COEFF"))
    if not (segment.text(area_key, "") or segment.text(factor_key, "")):
        return None
    area, factor = segment.number(area_key, AREA), segment.number(factor_key)
    if not (area and factor):
        return np.zeros(())
    mass = segment.number("MASS", MASS)
    if mass <= 0 or area < 0:
        raise InputError(f"{segment.place('MASS' if mass <= 0 else area_key)} is not positive")
    return np.array(coefficient(force, factor * area / mass))


def header_lines(kind: str, record: OrbitRecord, place: list[str]) -> list[str]:
    """Return the header and metadata of an OPM or an OMM. `place` names its centre and frame."""
    identity = FileIdentity.of(record.orbit)
    for text in identity.ascii_notes(f"an {kind}"):
        note("encoding", text)
    wrapped = (line for text in record.comments for line in textwrap.wrap(text, 150))
    return [
        f"CCSDS_{kind}_VERS = 3.0",
        *(f"COMMENT {plain(line)}" for line in wrapped),
        *identity.header_lines(),
        "",
        *(identity._replace(number="") if kind == "OMM" else identity).object_lines(),
        *place,
        "TIME_SYSTEM = UTC",
    ]
