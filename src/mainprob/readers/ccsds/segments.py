"""CCSDS orbit data messages (502.0-B-3), in keyword form or XML, as plain keys and values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

from mainprob.earth.frames import canonical_frame
from mainprob.errors import InputError, located, quoted
from mainprob.readers.centres import Placement, named_centre, named_frame, placement
from mainprob.readers.source import Options
from mainprob.readers.text.decoding import numbered_lines
from mainprob.readers.text.quantities import LENGTH, NONE, SPEED, Units, quantity
from mainprob.time.scales import Epoch, parse_epoch, time_scale

DEEPEST_NESTING = 16
KINDS = ("OPM", "OMM", "OEM")
STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
STATE_UNITS = (LENGTH,) * 3 + (SPEED,) * 3
COVARIANCE_KEYS = [f"C{a}_{b}" for n, a in enumerate(STATE_KEYS) for b in STATE_KEYS[: n + 1]]
# What a message has no key for. NASA puts the spacecraft in comments, as we do its number.
_IN_COMMENTS = {
    "OEM": ("NORAD_CAT_ID", "MASS", "DRAG_AREA", "DRAG_COEFF", "SOLAR_RAD_AREA", "SOLAR_RAD_COEFF"),
    "OPM": ("NORAD_CAT_ID",),
    "OMM": (),
}
_REPEATABLE = ("MAN_", "USER_DEFINED", "COMMENT")


class KeywordValue(NamedTuple):
    line: int
    value: str


@dataclass
class MatrixText:
    line: int
    date: str
    frame: str = ""
    cells: list[str] = field(default_factory=list)


@dataclass
class Segment:
    """One object of a message, or one run of an OEM's states."""

    kind: str
    line: int
    entries: dict[str, KeywordValue] = field(default_factory=dict)
    states: list[KeywordValue] = field(default_factory=list)  # an OEM's, as lines of text
    covariances: list[MatrixText] = field(default_factory=list)  # an OEM's
    manoeuvres: list[tuple[str, KeywordValue]] = field(default_factory=list)  # an OPM's keys
    fault: str = ""

    def put(self, key: str, line: int, value: str) -> None:
        if key in self.entries and not key.startswith(_REPEATABLE) and not self.fault:
            self.fault = f"{key} is given twice, on lines {self.entries[key].line} and {line}"
        self.entries.setdefault(key, KeywordValue(line, value))
        if key.startswith("MAN_"):
            self.manoeuvres.append((key, KeywordValue(line, value)))

    def text(self, key: str, default: str | None = None) -> str:
        value = self.entries[key].value if key in self.entries else ""
        if not value and default is None:
            raise InputError(f"{key} is missing")
        return value or default or ""

    def number(self, key: str, units: Units = NONE, default: str | None = None) -> float:
        text = self.text(key, default)
        with located(self.place(key)):
            return quantity(text, units)

    def place(self, key: str) -> str:
        line = self.entries[key].line if key in self.entries else self.line
        return key if line == self.line else f"{key} (line {line})"

    def scale(self, default: str | None = None) -> str:
        """The time scale of a message that has to be about the Earth."""
        scale, centre = self.time_system(default), self.text("CENTER_NAME", default and "EARTH")
        if centre.upper() != "EARTH":
            cause = "is not supported; an element set is about the Earth"
            raise InputError(f"{self.place('CENTER_NAME')}: centre {quoted(centre)} {cause}")
        return scale

    def time_system(self, default: str | None = None) -> str:
        if self.fault:
            raise InputError(self.fault)
        scale = self.text("TIME_SYSTEM", default)
        with located(self.place("TIME_SYSTEM")):
            return time_scale(scale)

    def placement(self, options: Options, file: str) -> Placement:
        with located(file):
            if self.fault:
                raise InputError(self.fault)
            centre_name, frame_name = self.text("CENTER_NAME"), self.text("REF_FRAME")
            with located(self.place("CENTER_NAME")):
                centre = named_centre(centre_name)
            with located(self.place("REF_FRAME")):
                frame = named_frame(frame_name, centre)
        return placement(centre, frame, options, file)

    def frame(self, default: str | None = None) -> str:
        text = self.text("REF_FRAME", default)
        with located(self.place("REF_FRAME")):
            return canonical_frame(text)

    def epoch(self, key: str, scale: str) -> Epoch:
        text = self.text(key)
        with located(self.place(key)):
            return parse_epoch(text, scale)

    def frame_epoch(self, scale: str) -> Epoch | None:
        frozen = self.frame() in ("TOD", "TEME") and self.text("REF_FRAME_EPOCH", "")
        return self.epoch("REF_FRAME_EPOCH", scale) if frozen else None


def _kind(name: str, place: str) -> str:
    if name not in KINDS:
        raise InputError(f"{place}: a CCSDS {name} is not supported; use {', '.join(KINDS)}")
    return name


def keyword_segments(text: str, file: str) -> Iterator[Segment]:
    segment, covariance = None, False
    for number, line in numbered_lines(text):
        key, equals, value = line.partition("=")
        if line[0].isdigit() and not (equals or covariance) and segment and segment.kind == "OEM":
            segment.states.append(KeywordValue(number, line))
            continue
        key = key.strip().upper()
        if key.startswith(("COMMENT", "#")):
            commented = key.removeprefix("COMMENT").strip()
            if segment and commented in _IN_COMMENTS[segment.kind]:
                segment.entries.setdefault(commented, KeywordValue(number, value.strip()))
            continue
        version = re.fullmatch(r"CCSDS_(\w{3})_VERS", key) if key.startswith("CCSDS") else None
        if version or (key == "META_START" and segment and "CENTER_NAME" in segment.entries):
            if segment:
                yield segment
            name = version[1] if version else segment.kind if segment else ""
            originator = None if version or not segment else segment.entries.get("ORIGINATOR")
            segment, covariance = Segment(_kind(name, f"{file}:{number}"), number), False
            if originator:
                segment.entries["ORIGINATOR"] = originator
        elif segment is None:
            raise InputError(
                f"{file}:{number}: expected a line such as 'CCSDS_OPM_VERS = 3.0' first"
            )
        elif key in ("COVARIANCE_START", "COVARIANCE_STOP"):
            covariance = key.endswith("START")
        elif key in ("META_START", "META_STOP"):
            continue
        elif covariance:
            _add_to_covariance(segment.covariances, number, key, value.strip() if equals else None)
        elif equals:
            segment.put(key, number, value.strip())
        elif segment.kind == "OEM":
            segment.states.append(KeywordValue(number, line))
        elif not segment.fault:
            segment.fault = f"line {number}, {quoted(line)}, is not 'KEY = value'"
    if segment:
        yield segment


def _add_to_covariance(matrices: list[MatrixText], line: int, key: str, value: str | None) -> None:
    """A line with no value is a row of numbers."""
    if key == "EPOCH" or not matrices:
        matrices.append(MatrixText(line, value or "" if key == "EPOCH" else ""))
    if value is None:
        matrices[-1].cells += key.split()
    elif key == "COV_REF_FRAME":
        matrices[-1].frame = value


def xml_segments(text: str, file: str) -> Iterator[Segment]:
    reader = _XmlReader(file)
    try:
        text = text.lstrip()
        for start in range(0, len(text), 2**20):
            reader.parser.Parse(text[start : start + 2**20], start + 2**20 >= len(text))
            yield from reader.finished
            reader.finished.clear()
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{file}:{error.lineno}: not valid XML: {cause}") from None


class _XmlReader:
    def __init__(self, file: str) -> None:
        self.file = file
        self.finished: list[Segment] = []
        self.path: list[str] = []
        self.segment: Segment | None = None
        self.vector: Segment | None = None
        self.pieces: list[str] = []
        self.unit = self.originator = ""
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self.pieces.append
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype

    @property
    def place(self) -> str:
        return f"{self.file}:{self.parser.CurrentLineNumber}"

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError(
            f"{self.place}: a DOCTYPE, and the XML entities it may define, are refused"
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, line = tag.rpartition(":")[2].upper(), self.parser.CurrentLineNumber
        self.path.append(name)
        self.pieces.clear()
        self.unit = next((v for k, v in attributes.items() if k.lower() == "units"), "")
        if len(self.path) > DEEPEST_NESTING:
            raise InputError(
                f"{self.place}: nested deeper than the limit of {DEEPEST_NESTING} levels"
            )
        if name == "SEGMENT" and len(self.path) > 2:
            self.segment = Segment(_kind(self.path[-3], self.place), line)
            if self.originator:
                self.segment.put("ORIGINATOR", line, self.originator)
        elif (
            name in ("STATEVECTOR", "COVARIANCEMATRIX")
            and self.segment
            and self.segment.kind == "OEM"
        ):
            self.vector = Segment("OEM", line)

    def _end(self, _tag: str) -> None:
        name, segment, value = self.path.pop(), self.segment, "".join(self.pieces).strip()
        self.pieces.clear()
        if name == "ORIGINATOR":
            self.originator = value
        if segment is None or ("COVARIANCEMATRIX" in self.path and segment.kind == "OMM"):
            return
        if name == "SEGMENT":
            self.finished.append(segment)
            self.segment = None
        elif name == "STATEVECTOR" and self.vector:
            with located(self.place):
                parts = ["".join(self.vector.text(key).split()) for key in STATE_KEYS]
                segment.states.append(
                    KeywordValue(self.vector.line, " ".join([self.vector.text("EPOCH"), *parts]))
                )
            self.vector = None
        elif name == "COVARIANCEMATRIX" and self.vector:
            text, line = self.vector.text, self.vector.line
            cells = [cell for key in COVARIANCE_KEYS if (cell := text(key, ""))]
            matrix = MatrixText(line, text("EPOCH", ""), text("COV_REF_FRAME", ""), cells)
            segment.covariances.append(matrix)
            self.vector = None
        elif value:
            value += f" [{self.unit}]" if self.unit else ""
            (self.vector or segment).put(name, self.parser.CurrentLineNumber, value)
