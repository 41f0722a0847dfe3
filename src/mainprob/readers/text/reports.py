"""The headings of the reports that STK and GMAT write."""

import re
from decimal import Decimal
from typing import NamedTuple

from mainprob.base.names import Frame
from mainprob.errors import InputError, quoted
from mainprob.readers.times.formats import JD_ZERO, DateFormat

_A1_AHEAD = 0.0343817  # of TAI
_GMAT_DAY_ZERO = Decimal("29999.5")  # GMAT counts its days from noon on 5 January 1941
_STK_CLOCKS = {
    "utcg": DateFormat(), "iso-ymd": DateFormat(), "iso-yd": DateFormat(), "utc": DateFormat(),
    "taig": DateFormat("TAI"), "tdtg": DateFormat("TT"), "tdbg": DateFormat("TDB"),
    "gpsg": DateFormat("GPS"),
    "jdate": DateFormat("UTC", "days", JD_ZERO), "modjdate": DateFormat("UTC", "days"),
}  # fmt: skip
_GMAT_DATE = re.compile(r"(?i)\w+\.(utc|tai|tt|tdb|a1)(gregorian|modjulian)")
_GMAT_TITLE = re.compile(r"([A-Za-z]\w*)\.(?:([A-Za-z]\w*)\.)?([A-Za-z]+)")
_GMAT_FRAMES: dict[str, Frame] = {
    "": "EME2000", "earthmj2000eq": "EME2000", "earthicrf": "GCRF", "earthfixed": "ITRF",
}  # fmt: skip


class GmatTitle(NamedTuple):
    """As Sat.EarthICRF.VX."""

    spacecraft: str
    system: str
    parameter: str


def stk_clock(name: str) -> DateFormat | None:
    return _STK_CLOCKS.get(name.strip().lower())


def report_clock(title: str) -> DateFormat | None:
    if match := re.fullmatch(r"(?i)time\s*\((.*)\)", title):
        return stk_clock(match[1])
    if not (match := _GMAT_DATE.fullmatch(title)):
        return None
    scale, shift = ("TAI", -_A1_AHEAD) if match[1].upper() == "A1" else (match[1].upper(), 0.0)
    is_count = match[2].lower() == "modjulian"
    return DateFormat(scale, "days" if is_count else "text", _GMAT_DAY_ZERO, shift)


def gmat_title(title: str) -> GmatTitle | None:
    match = _GMAT_TITLE.fullmatch(title)
    return GmatTitle(match[1], match[2] or "", match[3]) if match else None


def gmat_frame(systems: set[str]) -> Frame:
    """Of the coordinate systems in the headings. SMA, ECC and TA name only the central body."""
    frames = set()
    for system in sorted(systems):
        if system.lower() in _GMAT_FRAMES:
            frames.add(_GMAT_FRAMES[system.lower()])
        elif system.lower() != "earth":
            raise InputError(
                f"the headings name {quoted(system)}, which only the GMAT script defines; report "
                "in EarthMJ2000Eq, EarthICRF or EarthFixed, or give --input-frame or --body"
            )
    if len(frames) > 1:
        raise InputError(f"the headings mix the frames {' and '.join(sorted(frames))}")
    return frames.pop() if frames else "EME2000"
