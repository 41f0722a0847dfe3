"""The CCSDS orbit mean-elements message, for the elements of SGP4 only.

Beside the keyword form and XML, it comes as the CSV and the JSON of CelesTrak and Space-Track,
which have the same keys. Each of their rows or objects is read as a `Segment`.
"""

import json
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from math import degrees

import numpy as np

from mainprob.earth.frames import canonical_frame
from mainprob.errors import InputError, quoted, tidy_name
from mainprob.formats.ccsds import Segment, header_lines
from mainprob.formats.element_sets import (
    DEEP_SPACE_REVS_A_DAY,
    SetColumns,
    check_ephemeris_type,
    source_of_sets,
    stated_set,
)
from mainprob.formats.source import BadRows, ReadOptions, Source
from mainprob.formats.table.sheet import Sheet, open_sheet
from mainprob.formats.text import LARGEST_MESSAGE, TextFile
from mainprob.formats.writer import OrbitRecord
from mainprob.messages import warn
from mainprob.quantities import ANGLE, AREA_TO_MASS
from mainprob.theory.sgp4 import REVS_A_DAY
from mainprob.time.epoch import checked_reading

_THEORIES = ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE")
_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_NUMBERS = (*_ANGLES, "MEAN_MOTION", "ECCENTRICITY", "BSTAR")
_PER_DAY = dict.fromkeys(("rev/day", "rev/d", "revs/day"), Fraction(1))
_PER_RADIUS = {"1/er": Fraction(1)}
_LABEL_KEYS = ("OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID")


def read(opened: TextFile, options: ReadOptions) -> Source | None:
    """Read CelesTrak's JSON or CSV, or return None if the file is neither."""
    file, head, bad = opened.name, opened.head.lstrip(), BadRows(opened.name)
    if head.startswith("[") or (head.startswith("{") and "MEAN_MOTION" in head.upper()):
        bad.counted = " object "  # since CelesTrak writes them all on one line
        return read_omm(
            _json_segments(opened.read(LARGEST_MESSAGE, "JSON"), file), file, options, bad
        )
    sheet = open_sheet(opened, is_omm_header)
    return read_omm(_sheet_segments(sheet, bad), file, options, bad) if sheet else None


def read_omm(
    segments: Iterable[Segment], file: str, options: ReadOptions, bad: BadRows | None = None
) -> Source:
    """Read an element set from each segment, adding its faults to `bad` if that is given."""
    rows, bad, has_drag = [], bad or BadRows(file), False
    for segment in segments:
        has_drag |= "BSTAR" in segment.entries
        try:
            rows.append(_read_set(segment))
        except InputError as error:
            bad.add(segment.line, str(error))
    if not rows:
        bad.settle(0, options.skip_bad)  # which raises
    if not has_drag:
        warn("no-drag", f"{file}: has no BSTAR, so its element sets are taken to have no drag")
    return source_of_sets(SetColumns(*map(np.array, zip(*rows, strict=True))), bad, options)


def _read_set(segment: Segment) -> SetColumns:
    _check_theory(segment)
    utc = _read_epoch(segment)
    if (frame := segment.value("REF_FRAME", canonical_frame, default="TEME")) != "TEME":
        raise InputError(f"SGP4 elements are in TEME, not {frame}")
    i, *others = (segment.number(key, ANGLE) for key in _ANGLES)
    e, motion = segment.number("ECCENTRICITY"), segment.number("MEAN_MOTION", _PER_DAY)
    for key, value, is_inside, limits in (
        ("ECCENTRICITY", e, 0 <= e < 1, "0 to 1"),
        ("INCLINATION", i, 0 <= i <= 180, "0-180°"),
        ("MEAN_MOTION", motion, 1e-8 <= motion <= 100, "1e-8 to 100 rev/day"),
    ):
        if not is_inside:
            raise InputError(f"{segment.place(key)}: {value:g} is outside {limits}")
    if segment.text("EPHEMERIS_TYPE", "").lstrip("0") == "3" and motion > DEEP_SPACE_REVS_A_DAY:
        raise InputError("ephemeris type 3 on so low an orbit is PPT3, and only SGP4 is supported")
    name, number, designator = (tidy_name(segment.text(key, "")) for key in _LABEL_KEYS)
    bstar = segment.number("BSTAR", _PER_RADIUS, "0")
    number = number.removesuffix(".0")  # as pandas writes a column that has a blank
    angles = [i, *(angle % 360 for angle in others)]
    return SetColumns(segment.line, name, number, designator, *utc, bstar, e, motion, angles)


def _check_theory(segment: Segment) -> None:
    """Refuse a segment that holds anything but the elements of SGP4 about the Earth."""
    if segment.kind != "OMM":
        raise InputError(f"an {segment.kind} among OMMs")
    segment.time_system("UTC")
    if (centre := segment.text("CENTER_NAME", "EARTH")).upper() != "EARTH":
        raise InputError(
            f"{segment.place('CENTER_NAME')}: centre {quoted(centre)} is not supported; "
            "an element set is about the Earth"
        )
    if (theory := segment.text("MEAN_ELEMENT_THEORY", "SGP4")).upper() not in _THEORIES:
        raise InputError(f"mean element theory {quoted(theory)} is not supported; only SGP4 is")
    check_ephemeris_type(segment.text("EPHEMERIS_TYPE", ""))
    for key in ("BTERM", "AGOM"):
        is_given = segment.text(key, "") and segment.number(key, AREA_TO_MASS)
        if is_given and not segment.text("BSTAR", ""):
            raise InputError(
                f"{segment.place(key)}: belongs to SGP4-XP, and only SGP4 is supported"
            )


def _read_epoch(segment: Segment) -> tuple[int, int, float]:
    """Return the day of UTC since 1970, its second, and a fraction of that."""
    day, second, fraction, scale = segment.value(
        "EPOCH", checked_reading, segment.time_system("UTC")
    )
    # Space-Track's older tables keep the fraction apart.
    micros = segment.number("EPOCH_MICROSECONDS", default="0")
    if not 0 <= micros < 1e6 or micros % 1:
        raise InputError(f"{segment.place('EPOCH_MICROSECONDS')}: is not a whole number under 10⁶")
    if fraction and micros and abs(micros / 1e6 - fraction) > 1e-3:
        raise InputError(f"{segment.place('EPOCH_MICROSECONDS')}: does not go with EPOCH")
    if scale != "UTC":
        raise InputError(f"SGP4 elements are in UTC, not {scale}")
    return day, second, micros / 1e6 or fraction


def _key(written: str) -> str:
    """Return the CCSDS keyword for a column's heading or a key of JSON."""
    return re.sub(r"[-\s]+", "_", written.strip().upper())


def is_omm_header(cells: list[str]) -> bool:
    return {"MEAN_MOTION", "RA_OF_ASC_NODE"} <= set(map(_key, cells))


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


def _json_segments(text: str, file: str) -> Iterator[Segment]:
    """Return a segment for each object, with the object's count in place of a line."""
    try:
        objects = json.loads(
            text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=tuple
        )
    except json.JSONDecodeError as error:
        raise InputError(f"{file}:{error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{file}: nested too deeply for an OMM") from None
    for number, pairs in enumerate(objects if isinstance(objects, list) else [objects], 1):
        if not isinstance(pairs, tuple):
            yield Segment("OMM", number, fault="expected an object with OMM keys")
            continue
        segment = Segment("OMM", number)
        for key, value in pairs:
            if isinstance(value, str):
                segment.put(_key(key), number, value.strip())
            elif value is not None and _key(key) in _NUMBERS:
                segment.fault = f"{_key(key)} is not a number"
        yield segment


def omm_text(record: OrbitRecord) -> str:
    """Return the OMM of an orbit that has an element set, in keyword form.

    It has the digits of a TLE, so that both formats give the same set.
    """
    orbit = record.orbit
    elements, number = stated_set(orbit)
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
        f"NORAD_CAT_ID = {number}",
        "ELEMENT_SET_NO = 999",
        "REV_AT_EPOCH = 0",
        f"BSTAR = {elements.bstar:.4e}",
        "MEAN_MOTION_DOT = 0.0",
        "MEAN_MOTION_DDOT = 0.0",
    ]
    return "\n".join(lines) + "\n"
