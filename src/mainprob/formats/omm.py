"""The CCSDS orbit mean-elements message, also as CelesTrak's CSV and JSON. SGP4 elements only."""

import json
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from math import degrees

from mainprob.errors import InputError, located, quoted
from mainprob.formats.ccsds import DEEPEST_NESTING, Segment, header_lines
from mainprob.formats.element_sets import (
    DEEP_SPACE_REVS_A_DAY,
    ElementSets,
    SetLabels,
    check_ephemeris_type,
    element_set,
)
from mainprob.formats.source import BadRows, ReadOptions, Source
from mainprob.formats.table.sheet import Sheet, open_sheet
from mainprob.formats.text import LARGEST_MESSAGE, TextFile
from mainprob.formats.tle import elements_of, number_of
from mainprob.formats.writer import OrbitRecord
from mainprob.quantities import ANGLE, AREA_TO_MASS
from mainprob.theory.sgp4 import REVS_A_DAY
from mainprob.time.epoch import checked_reading

_THEORIES = ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE")
_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_NUMBERS = (*_ANGLES, "MEAN_MOTION", "ECCENTRICITY", "BSTAR")
_PER_DAY = dict.fromkeys(("rev/day", "rev/d", "revs/day"), Fraction(1))
_PER_RADIUS = {"1/er": Fraction(1)}


def read(opened: TextFile, options: ReadOptions) -> Source | None:
    """CelesTrak's JSON and CSV."""
    file, head = opened.name, opened.head.lstrip()
    if head.startswith("[") or (head.startswith("{") and "MEAN_MOTION" in head.upper()):
        return read_omm_json(opened.read(LARGEST_MESSAGE, "JSON"), file, options)
    sheet = open_sheet(opened, is_omm_header)
    return read_omm_sheet(sheet, options) if sheet else None


def read_omm(
    segments: Iterable[Segment], file: str, options: ReadOptions, sets: ElementSets | None = None
) -> Source:
    sets = sets or ElementSets(file)
    for segment in segments:
        try:
            _add(sets, segment)
        except InputError as error:
            sets.bad.add(segment.line, str(error))
    return sets.source(options)


def _add(sets: ElementSets, segment: Segment) -> None:
    if segment.kind != "OMM":
        raise InputError(f"an {segment.kind} among OMMs")
    scale, theory = segment.scale("UTC"), segment.text("MEAN_ELEMENT_THEORY", "SGP4")
    if theory.upper() not in _THEORIES:
        raise InputError(f"mean element theory {quoted(theory)} is not supported; only SGP4 is")
    kind = segment.text("EPHEMERIS_TYPE", "")
    check_ephemeris_type(kind)
    for key in ("BTERM", "AGOM"):
        if (
            segment.text(key, "")
            and segment.number(key, AREA_TO_MASS)
            and not segment.text("BSTAR", "")
        ):
            raise InputError(
                f"{segment.place(key)}: belongs to SGP4-XP, and only SGP4 is supported"
            )
    date = segment.text("EPOCH")
    with located(segment.place("EPOCH")):
        day, second, fraction, scale = checked_reading(date, scale)
    micros = segment.number("EPOCH_MICROSECONDS", default="0")
    if not 0 <= micros < 1e6 or micros % 1:
        raise InputError(f"{segment.place('EPOCH_MICROSECONDS')}: is not a whole number under 10⁶")
    if fraction and micros and abs(micros / 1e6 - fraction) > 1e-3:
        raise InputError(f"{segment.place('EPOCH_MICROSECONDS')}: does not go with EPOCH")
    fraction = micros / 1e6 or fraction  # Space-Track's older tables keep it apart
    for found, wanted in ((segment.frame("TEME"), "TEME"), (scale, "UTC")):
        if found != wanted:
            raise InputError(f"SGP4 elements are in {wanted}, not {found}")
    i, raan, argp, anomaly = (segment.number(key, ANGLE) for key in _ANGLES)
    e, motion = segment.number("ECCENTRICITY"), segment.number("MEAN_MOTION", _PER_DAY)
    for key, value, usable, expected in (
        ("ECCENTRICITY", e, 0 <= e < 1, "0 to 1"),
        ("INCLINATION", i, 0 <= i <= 180, "0-180°"),
        ("MEAN_MOTION", motion, 1e-8 <= motion <= 100, "1e-8 to 100 rev/day"),
    ):
        if not usable:
            raise InputError(f"{segment.place(key)}: {value:g} is outside {expected}")
    if kind.lstrip("0") == "3" and motion > DEEP_SPACE_REVS_A_DAY:
        raise InputError("ephemeris type 3 on so low an orbit is PPT3, and only SGP4 is supported")
    utc, bstar = (day, second, fraction), segment.number("BSTAR", _PER_RADIUS, "0")
    elements = element_set(utc, bstar, e, motion, i, raan % 360, argp % 360, anomaly % 360)
    labels = (segment.text(key, "") for key in ("OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID"))
    sets.add(segment.line, SetLabels(*labels), utc, elements)


def _key(written: str) -> str:
    return re.sub(r"[-\s]+", "_", written.strip().upper())


def is_omm_header(cells: list[str]) -> bool:
    return {"MEAN_MOTION", "RA_OF_ASC_NODE"} <= set(map(_key, cells))


def read_omm_sheet(sheet: Sheet, options: ReadOptions) -> Source:
    sets = ElementSets(sheet.file)
    return read_omm(_sheet_segments(sheet, sets.bad), sheet.file, options, sets)


def _sheet_segments(sheet: Sheet, bad: BadRows) -> Iterator[Segment]:
    keys = list(map(_key, sheet.header))
    numeric = [column for column, key in enumerate(keys) if key in _NUMBERS]
    for lines, columns in sheet.chunks(numeric, bad):
        for line, row in zip(lines.tolist(), zip(*columns, strict=True), strict=True):
            segment = Segment("OMM", line)
            for key, cell in zip(keys, row, strict=True):
                if key:
                    segment.put(
                        key, line, sheet.with_point(cell) if key in _NUMBERS else cell.strip()
                    )
            yield segment


def read_omm_json(text: str, file: str, options: ReadOptions) -> Source:
    """Faults are placed by object, since CelesTrak writes them all on one line."""
    sets = ElementSets(file)
    sets.bad.counted = " object "
    return read_omm(_json_segments(text, file), file, options, sets)


def _json_segments(text: str, file: str) -> Iterator[Segment]:
    if re.search(rf"(?:[\[{{]\s*){{{DEEPEST_NESTING}}}", text[:4096]):
        raise InputError(f"{file}: nested deeper than the limit of {DEEPEST_NESTING} levels")
    try:
        objects = json.loads(
            text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=tuple
        )
    except json.JSONDecodeError as error:
        raise InputError(f"{file}:{error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{file}: nested too deeply for an OMM") from None
    for number, pairs in enumerate(objects if isinstance(objects, list) else [objects], 1):
        segment = Segment("OMM", number)
        if not isinstance(pairs, tuple):
            segment.fault = "expected an object with OMM keys"
        for key, value in pairs if isinstance(pairs, tuple) else ():
            if isinstance(value, str):
                segment.put(_key(key), number, value.strip())
            elif value is not None and _key(key) in _NUMBERS:
                segment.fault = f"{_key(key)} is not a number"
        yield segment


def omm_text(record: OrbitRecord) -> str:
    """It has the digits of a TLE, so that both formats give the same set."""
    orbit = record.orbit
    elements = elements_of(orbit)
    lines = [
        *header_lines("OMM", record, ["CENTER_NAME = EARTH", "REF_FRAME = TEME"]),
        "MEAN_ELEMENT_THEORY = SGP4",
        "",
        f"EPOCH = {str(orbit.epoch).removesuffix('Z')}",
        f"MEAN_MOTION = {elements.mean_motion * REVS_A_DAY:.8f}",
        f"ECCENTRICITY = {elements.e:.7f}",
        f"INCLINATION = {degrees(elements.i):.4f}",
        f"RA_OF_ASC_NODE = {degrees(elements.raan):.4f}",
        f"ARG_OF_PERICENTER = {degrees(elements.argp):.4f}",
        f"MEAN_ANOMALY = {degrees(elements.mean_anomaly):.4f}",
        "",
        "EPHEMERIS_TYPE = 0",
        "CLASSIFICATION_TYPE = U",
        f"NORAD_CAT_ID = {number_of(orbit)}",
        "ELEMENT_SET_NO = 999",
        "REV_AT_EPOCH = 0",
        f"BSTAR = {elements.bstar:.4e}",
        "MEAN_MOTION_DOT = 0.0",
        "MEAN_MOTION_DDOT = 0.0",
    ]
    return "\n".join(lines) + "\n"
