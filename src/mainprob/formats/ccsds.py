"""The centre and the frame that a file names, as a body and the axes that its orbits take."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from mainprob.aliases import Floats, Frame
from mainprob.bodies import BODIES, Body
from mainprob.earth.frames import canonical_frame, from_pole, to_pole
from mainprob.errors import LARGEST_VALUE, InputError, located, quoted, tidy_name
from mainprob.forces import COEFFICIENTS, coefficient
from mainprob.formats.source import ReadOptions, labels_of
from mainprob.formats.text import numbered_lines
from mainprob.formats.writer import Identity, OrbitRecord, plain
from mainprob.messages import note
from mainprob.orbit.orbit import Metadata, Orbit
from mainprob.orbit.validation import semi_definite
from mainprob.quantities import AREA, LENGTH, MASS, NONE, SPEED, Units, quantity
from mainprob.time.epoch import Epoch, parse_epoch, time_scale
from mainprob.time.parsing import JULIAN_1970

# Right ascension and declination of each north pole in the ICRF, in degrees and degrees a century:
# the IAU working group's report for 2009 (Archinal et al. 2011). Jupiter's nods by 0.002° more.
_POLES = {
    "moon": (269.9949, 0.0031, 66.5392, 0.0130),
    "mars": (317.68143, -0.1061, 52.88650, -0.0609),
    "jupiter": (268.056595, -0.006499, 64.495303, 0.002413),
    "saturn": (40.589, -0.036, 83.537, -0.004),
}
# The Moon's librations, from the same report: an angle and its daily rate, then what its sine adds
# to the right ascension and its cosine to the declination.
_LIBRATIONS = (
    (125.045, -0.0529921, -3.8787, 1.5419),
    (250.089, -0.1059842, -0.1204, 0.0239),
    (260.008, 13.0120009, 0.0700, -0.0278),
    (176.625, 13.3407154, -0.0172, 0.0068),
    (311.589, 26.4057084, 0.0072, -0.0029),
    (134.963, 13.0649930, 0.0, 0.0009),
    (15.134, -0.1589763, -0.0052, 0.0008),
    (25.053, 12.9590088, 0.0043, -0.0009),
)
# Phobos and Deimos move the barycentre of Mars by a fifth of a metre.
_OTHER_NAMES = {"luna": "moon", "mars barycenter": "mars", "mars barycentre": "mars"}
_J2000 = 2451545.0


class Placement(NamedTuple):
    """About another body than the Earth there is no `frame`: z is its pole."""

    body: Body
    frame: Frame | None
    centre: str = "earth"
    from_icrf: bool = False  # whether the file's axes have yet to be turned to the body's equator

    def turn(self, date: Epoch) -> Floats:
        """The matrix that multiplies the file's row vectors."""
        return equator_axes(self.centre, date).T if self.from_icrf else np.eye(3)

    def explain(self, file: str) -> None:
        told = (
            f"{file}: its states were turned to the equator of {self.centre}, and the results "
            "are in those axes: z is the pole, and x the equator's ascending node in the ICRF"
        )
        if self.from_icrf:
            note("body-axes", told)


def named_centre(text: str) -> str:
    name = " ".join(text.replace("_", " ").lower().split())
    name = _OTHER_NAMES.get(name, name)
    if name not in BODIES:
        known = ", ".join(BODIES)
        why = "a barycentre is not a body's centre" if "bary" in name else "its field is not known"
        raise InputError(f"centre {quoted(text)} is not supported: {why}; use {known}")
    return name


def named_frame(text: str, centre: str) -> Frame | None:
    """None for axes that already lie on the equator of another body."""
    if centre == "earth":
        return canonical_frame(text)
    tidy = re.sub(r"[-_ ]", "", text.upper())
    if (centre, tidy) == ("mars", "MCI"):
        return None
    if not re.fullmatch(r"ICRF\d*|GCRF|EME2000|J2000", tidy):
        raise InputError(
            f"frame {quoted(text)} is not supported about {centre}: only in ICRF or EME2000 is "
            "its pole known, and a frame that turns with the body is not read"
        )
    return canonical_frame(text)


def placement(centre: str, frame: Frame | None, options: ReadOptions, file: str) -> Placement:
    if centre == "earth" and frame is not None:
        return Placement(options.earth_for(file, frame), frame)
    body, chosen = BODIES[centre], options.body
    if chosen is not None and abs(chosen.mu / body.mu - 1) > 0.01:
        raise InputError(f"{file}: orbits {centre}, so its body cannot be {chosen.name}")
    if options.frame not in (None, frame):
        raise InputError(f"{file}: orbits {centre}, so its frame cannot be {options.frame}")
    return Placement(chosen or body, None, centre, frame is not None)


def equator_axes(centre: str, date: Epoch) -> Floats:
    """Its rows are x, y and z of a body's equator at a date, in the ICRF."""
    days = float(date.tt_days()) + (JULIAN_1970 - _J2000)
    ascension, ascension_rate, declination, declination_rate = _POLES[centre]
    ascension += ascension_rate * days / 36525
    declination += declination_rate * days / 36525
    for start, rate, in_ascension, in_declination in _LIBRATIONS if centre == "moon" else ():
        ascension += in_ascension * np.sin(np.radians(start + rate * days))
        declination += in_declination * np.cos(np.radians(start + rate * days))
    a, d = np.radians([ascension, declination])
    node = np.array([-np.sin(a), np.cos(a), 0.0])
    pole = np.array([np.cos(d) * np.cos(a), np.cos(d) * np.sin(a), np.sin(d)])
    return np.array([node, np.cross(pole, node), pole])


# --- CCSDS orbit data messages (502.0-B-3), in keyword form or XML, as plain keys and values.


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

    def placement(self, options: ReadOptions, file: str) -> Placement:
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


# --- What a CCSDS message says of its object: its labels, and the mass, areas and coefficients.


_PREFIXES = {"drag": "DRAG", "radiation": "SOLAR_RAD"}


def metadata_of(segment: Segment, file: str) -> Metadata:
    """The state is good without these, so a fault in them is a note."""
    found = {}
    about_earth = segment.text("CENTER_NAME", "").upper() == "EARTH"
    for key, prefix in _PREFIXES.items() if about_earth else ():
        try:
            found[key] = _area_to_mass(segment, key, prefix)
        except InputError as error:
            note("no-coefficient", f"{file}: gives no {key} for method perturbed: {error}")
    designator = np.array(tidy_name(segment.text("OBJECT_ID", "")))
    keys = {"number": "NORAD_CAT_ID", "originator": "ORIGINATOR"}
    labels = labels_of({field: segment.text(key, "") for field, key in keys.items()})
    return Metadata(designator, drag=found.get("drag"), radiation=found.get("radiation"), **labels)


def _area_to_mass(segment: Segment, key: str, prefix: str) -> Floats | None:
    if not (segment.text(f"{prefix}_AREA", "") or segment.text(f"{prefix}_COEFF", "")):
        return None
    area, factor = segment.number(f"{prefix}_AREA", AREA), segment.number(f"{prefix}_COEFF")
    if not (area and factor):
        return np.zeros(())
    mass = segment.number("MASS", MASS)
    if mass <= 0 or area < 0:
        place = segment.place("MASS" if mass <= 0 else f"{prefix}_AREA")
        raise InputError(f"{place} is not positive")
    return np.array(coefficient(key, factor * area / mass))


# --- The covariance of a state as CCSDS messages give it, turned to the frame of its orbit.


# The lower triangle, in the order of the standard.
ENTRIES = dict(zip(COVARIANCE_KEYS, np.transpose(np.tril_indices(6)).tolist(), strict=True))
# By how many of the two components are velocities.
_UNITS = [
    {length + time: size for length, size in (("km2", Fraction(1)), ("m2", Fraction(1, 10**6)))
     for time in times}
    for times in ([""], ["/s", "s-1"], ["/s2", "s-2"])
]  # fmt: skip
ENTRY_UNITS = [_UNITS[row // 3 + column // 3] for row, column in ENTRIES.values()]
_RADIAL_FIRST = ("RTN", "RSW", "RIC", "QSW", "UVW", "RSW_INERTIAL", "RSW_ROTATING")
_VELOCITY_FIRST = ("TNW", "TNW_INERTIAL")


def read_covariance(segment: Segment, orbit: Orbit, where: Placement) -> Floats | None:
    """That of an OPM."""
    if not any(segment.text(key, "") for key in ENTRIES):
        return None
    values = np.array(list(map(segment.number, ENTRIES, ENTRY_UNITS)))
    for key in np.array(COVARIANCE_KEYS)[np.abs(values) > LARGEST_VALUE]:
        raise InputError(f"{segment.place(key)} is too large")
    matrix = semi_definite(symmetric(values), rounding_of(list(map(segment.text, ENTRIES))))
    with located(segment.place("COV_REF_FRAME")):
        name = segment.text("COV_REF_FRAME", "") or segment.text("REF_FRAME")
        return in_own_frame(matrix, name, orbit, where, orbit.frame_epoch)


def symmetric(triangles: Floats) -> Floats:
    matrices, (rows, columns) = np.zeros((*triangles.shape[:-1], 6, 6)), np.tril_indices(6)
    matrices[..., rows, columns] = matrices[..., columns, rows] = triangles
    return matrices


def rounding_of(numbers: list[str]) -> float:
    """As a share of each, by the most digits that any has."""
    mantissas = (re.split(r"[^-+.\d]", number)[0] for number in numbers)
    digits = max(len(re.sub(r"\D", "", mantissa).lstrip("0")) for mantissa in mantissas)
    return 10.0 ** (1 - max(digits, 4))


def in_own_frame(
    matrix: Floats, name: str, orbit: Orbit, where: Placement, frozen: Epoch | None
) -> Floats:
    """From the frame of this name. `frozen` is the date of the file's own frame, if it has one."""
    assert orbit.epoch is not None
    if is_local(name):
        turn = from_local(name, orbit.position, orbit.velocity)
    elif orbit.frame is not None and (canonical_frame(name), frozen) == (
        orbit.frame,
        orbit.frame_epoch,
    ):
        return matrix
    else:
        turn = to_pole_axes(name, orbit.epoch[None], orbit.epoch, where, frozen)[0]
        if orbit.frame is not None:
            changes = turn.T[:, :3], turn.T[:, 3:]
            turn = np.hstack(
                from_pole(orbit.frame, orbit.epoch, np.zeros(6), *changes, orbit.frame_epoch)
            ).T
    turned = turn @ matrix @ turn.T
    return np.asarray((turned + turned.T) / 2)


def is_local(name: str) -> bool:
    return name.upper() in _RADIAL_FIRST + _VELOCITY_FIRST


def to_pole_axes(
    name: str, epochs: Epoch, pole: Epoch, where: Placement, frozen: Epoch | None
) -> Floats:
    """At each date, from a small change of state in a frame to the same in the axes of a pole."""
    unit = np.broadcast_to(np.eye(6), (*epochs.shape, 6, 6))
    if where.frame is None:
        if (named_frame(name, where.centre) is None) != (not where.from_icrf):
            raise InputError(f"about {where.centre} it must be the state's frame, or RTN")
        return np.asarray(np.kron(np.eye(2), where.turn(pole).T) @ unit, np.float64)
    frame = canonical_frame(name)
    dates = epochs[:, None].plus(np.zeros(6))
    frozen = frozen if frame == where.frame else None
    changes = to_pole(frame, dates, unit[..., :3], unit[..., 3:], frozen, pole)
    return np.swapaxes(np.concatenate(changes, axis=-1), -1, -2)


def from_local(name: str, position: Floats, velocity: Floats) -> Floats:
    """To the axes of each state. The local ones are held still unless their name says otherwise."""
    momentum = np.cross(position, velocity)
    first = velocity if name.upper() in _VELOCITY_FIRST else position
    axes = np.stack([first, np.cross(momentum, first), momentum], axis=-1)
    axes = axes / np.linalg.norm(axes, axis=-2, keepdims=True)
    turn = np.zeros((*axes.shape[:-2], 6, 6))
    turn[..., :3, :3] = turn[..., 3:, 3:] = axes
    if name.upper().endswith("ROTATING"):
        spin = momentum / np.vecdot(position, position)[..., None]
        turn[..., 3:, :3] = np.cross(spin[..., None], axes, axis=-2)
    return turn


# --- The CCSDS messages of an orbit (502.0-B-3): the OPM, and the OMM for SGP4.


COVARIANCE_UNITS = "km**2", "km**2/s", "km**2/s**2"


def header_lines(kind: str, record: OrbitRecord, place: list[str]) -> list[str]:
    identity = Identity.of(record.orbit)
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


def frame_lines(orbit: Orbit) -> tuple[list[str], Floats]:
    """The lines on the centre and the frame, and the matrix that takes a state there."""
    body, epoch = orbit.body, orbit.epoch
    if epoch is None:
        raise InputError("an OPM needs an orbit with an epoch")
    if body.is_earth:
        # The axes of an orbit with no frame are those of the true equator at its epoch.
        frame, frozen = (orbit.frame, orbit.frame_epoch) if orbit.frame else ("TOD", epoch)
        dated = [f"REF_FRAME_EPOCH = {frozen.utc_text()}"] if frozen else []
        return ["CENTER_NAME = EARTH", f"REF_FRAME = {frame}", *dated], np.eye(6)
    if body.name not in BODIES:
        raise InputError("an OPM cannot name a body of your own; use --format config")
    turn = np.asarray(np.kron(np.eye(2), equator_axes(body.name, epoch).T), np.float64)
    return [f"CENTER_NAME = {body.name.upper()}", "REF_FRAME = ICRF"], turn


def spacecraft_lines(orbit: Orbit) -> list[str]:
    drag, radiation = (float(orbit.coefficient(key)) for key in COEFFICIENTS)
    mass = orbit.mass or 1.0
    if not (drag or radiation):
        return ["", f"MASS = {mass!r} [kg]"] if orbit.mass else []
    return [
        "",
        "COMMENT Only coefficient * area / mass is known, so each coefficient is 1.",
        f"MASS = {mass!r} [kg]",
        f"SOLAR_RAD_AREA = {radiation * mass:.15e} [m**2]",
        "SOLAR_RAD_COEFF = 1.0",
        f"DRAG_AREA = {drag * mass:.15e} [m**2]",
        "DRAG_COEFF = 1.0",
    ]
