"""What GNSS receivers write: NMEA sentences, NovAtel's BESTXYZ, and their columns in a table.

A serial line loses and garbles characters, so a record is looked for anywhere in a line, and it
counts only if its checksum holds. All other records are passed over. The results are Earth-fixed,
in km and km/s. WGS 84 is taken as the ITRF, which it follows to a few centimetres.
"""

import datetime
import operator
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np

from mainprob.aliases import Floats
from mainprob.bodies import EARTH
from mainprob.earth.frames import EARTH_ROTATION
from mainprob.earth.sites import earth_fixed
from mainprob.errors import LARGEST_VALUE, InputError
from mainprob.formats.listing import Arc
from mainprob.formats.source import BadRows
from mainprob.formats.table.times import GPS_ZERO, WEEK, words_of
from mainprob.formats.text import numbered_lines
from mainprob.messages import warn
from mainprob.quantities import DAY, number_or_nan
from mainprob.time.epoch import Epoch

Records: TypeAlias = Iterator[tuple[int, list[str]]]  # each one's line number, and its fields

_SENTENCE = re.compile(r"\$(?P<body>(?!P)[A-Z]{2}(?:GGA|RMC|ZDA),[^$*]*)(?:\*(?P<sum>\w\w))?")
_BESTXYZ = re.compile(r"#(?P<body>BESTXYZA,[^#*]*)(?:\*(?P<sum>\w{8}))?")
# GGA's qualities that were measured. Of the others, 6 is dead reckoning, 7 manual and 8 simulated.
_MEASURED = {"1", "2", "3", "4", "5", "9"}
_METRES = {"": 1, "M": 1, "K": 1000}  # in the unit of GGA's altitude
_LATEST_SENTENCE = 60  # seconds that one may lag; a longer step back of the clock passes midnight
_UNIX_ZERO = datetime.date(1970, 1, 1)

# These match a heading's words, run together. What comes before "gps" is the subsystem's name.
_OWNER = r"(?:\w*(?:gps|gnss))?(?:rx|receiver|ubx|navpvt|navsol|bestxyz|bestpos|pvt|nav)?"
_GEODETIC = {
    "x": r"lat(?:itude)?",
    "y": r"(?:long?|lng|longitude)",
    "z": r"(?:ellips\w*?|msl|orthometric)?(?:alt(?:itude)?|height|hgt|hae|h(?=msl|ell))"
    r"(?:above)?(?:a?msl|hae|ell(?:ipsoid(?:al)?)?)?",
    "geoid": r"(?:geo(?:id(?:al)?)?)?(?:sep(?:aration)?|undulation)|geoid(?:height)?",
}
_DATUMS = ("sea level", "unknown", "ellipsoid")  # of a height, from the least welcome
_HEMISPHERE = re.compile(r"(?i)(lat|lon)\w*(dir|hem)\w*|n[/_]s|e[/_]?w")  # RTKLIB's ns is a count
_FLAGS = {
    "quality": r"(?:fix|pos(?:ition)?)?qual(?:ity)?(?:ind(?:icator)?|flag)?",
    "fix": r"(?:has|is|pos(?:ition)?)?(?:fix|lock(?:ed)?|valid)"
    r"(?:type|mode|stat(?:us|e)|flag|ind(?:icator)?|ok|valid|ity|3d)?"
    r"|(?<=nav)(?:igation)?(?:state|mode)",
    "type": r"(?:pos(?:ition)?|sol(?:ution)?)type|(?<=pvt)mode",
    "error": r"(?:p|pos(?:ition)?)?(?:sol(?:ution)?stat(?:us)?|err(?:or)?(?:code|flag)|invalid)"
    r"|error|nofix",
    "status": r"(?:fix|pos(?:ition)?|igation)?(?:status|state|mode|flags?)",
}
# The words for a position that was not measured in three dimensions, run together.
_NO_FIX = re.compile(
    r"(?:gps|gnss|fix|type|status)*(?:[vn]|no|none|dr|"
    r"(?:(?:not?|un|in)(?:gps|gnss)?(?:fix|lock|valid|sol|suff)|2d|timeonly|deadreck"
    r"|propagated|prediction|fixed(?:pos|height)|search|acqui).*)"
)
# The numbers above 0 that deny a fix, by the convention.
_NOT_MEASURED = {"quality": (6, 7, 8), "fix": (6,), "type": (19,)}
_BOOLEANS = {"false": 0, "true": 1}


def read_fixes(text: str, bad: BadRows, check: bool) -> tuple[Arc, int]:
    """Read a log's BESTXYZ records, or its NMEA if that has far more fixes.

    `check` says whether checksums must hold. Return the fixes in the log's order, and the number
    of records that say that they have none.
    """
    if 10 * text.count("#BESTXYZA,") > len(re.findall("(?:RMC|ZDA),", text)):
        return _read_bestxyz(_records(text, _BESTXYZ, bad, check), bad)
    return _read_nmea(_records(text, _SENTENCE, bad, check), bad)


def _records(text: str, pattern: re.Pattern[str], bad: BadRows, check: bool) -> Records:
    """Yield the whole records. If any has a checksum, one that has none was cut short."""
    found = [(n, match) for n, line in numbered_lines(text) for match in pattern.finditer(line)]
    check = check and any(match["sum"] for _, match in found)
    for line, match in found:
        data = match["body"].encode()
        if pattern is _BESTXYZ:  # the usual CRC-32, but with no inversion at its start or its end
            expected = f"{zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF:08x}"
        else:
            expected = f"{reduce(operator.xor, data):02x}"
        if check and (match["sum"] or "").lower() != expected:
            bad.add(line, "has a wrong checksum" if match["sum"] else "is cut short")
        else:
            yield line, re.split("[,;]", match["body"])


def _numbers(fields: Sequence[str]) -> list[float]:
    """Convert fields, or raise a ValueError unless all are finite numbers."""
    numbers = list(map(float, fields))
    if not sum(map(abs, numbers)) < LARGEST_VALUE:
        raise ValueError
    return numbers


def _read_bestxyz(records: Records, bad: BadRows) -> tuple[Arc, int]:
    """Read NovAtel's records, which have a header of ten fields, and are in GPS time and metres."""
    rows, unfixed = [], 0
    for line, fields in records:
        try:
            clock, status, kind = fields[4], fields[10], fields[11]
            row = _numbers([*fields[5:7], *fields[12:18], *fields[20:23], fields[27]])
            if not (0 <= row[0] < 1e4 and 0 <= row[1] <= WEEK):  # as in another maker's header
                raise ValueError
        except (ValueError, IndexError):
            bad.add(line, "has a field that is missing, or is no number")
            continue
        is_measured = status == "SOL_COMPUTED" and not _NO_FIX.fullmatch(kind.lower())
        if not is_measured or clock.startswith(("UNKNOWN", "APPROXIMATE", "COARSE")):
            unfixed += 1
        else:
            rows.append(row if fields[18] == "SOL_COMPUTED" else [*row[:8], *[np.nan] * 4])
    week, second, position, sigmas, velocity, latency = np.hsplit(
        np.reshape(rows, (-1, 12)), [1, 2, 5, 8, 11]
    )
    position, velocity, spin = position / 1000, velocity / 1000, np.array([0, 0, EARTH_ROTATION])
    # The velocity is that of `latency` seconds earlier, which in a low orbit is 1 or 2 m/s.
    radius = np.linalg.norm(position, axis=1, keepdims=True).clip(EARTH.radius)
    inertia = np.cross(spin, 2 * velocity + np.cross(spin, position))
    velocity -= latency * (EARTH.mu * position / radius**3 + inertia)
    epochs = Epoch.from_labels(GPS_ZERO // DAY + 7 * week[:, 0], *divmod(second[:, 0], 1), "GPS")
    sigma = np.sqrt(np.mean(sigmas**2, axis=1)) / 1000
    return Arc(epochs, position, velocity, EARTH, "ITRF", sigma=sigma), unfixed


def _read_nmea(records: Records, bad: BadRows) -> tuple[Arc, int]:
    """Read the places of GGA, with the dates of RMC or ZDA. They are in UTC, and have no velocity.

    RMC's speed and course leave out the rate of climb, so they are of no use in orbit.
    """
    rows, unfixed = [], 0
    for line, fields in records:
        kind, place, day = fields[0][2:], [np.nan] * 4, np.nan
        try:
            if kind == "GGA" and (fields[6] not in _MEASURED or 0 < int(fields[7] or 0) < 4):
                unfixed += 1
                continue
            if kind == "GGA":
                place = _place(fields)
            elif fields[2] in ("", "V"):  # the receiver does not know the date yet
                continue
            else:
                day = _day(fields)
            clock = datetime.time(int(fields[1][:2]), int(fields[1][2:4]))
            second = 3600 * clock.hour + 60 * clock.minute + _numbers([fields[1][4:]])[0]
            rows.append([second, day, *place])
        except (ValueError, LookupError):
            bad.add(line, "has a field that is missing, or is no number")
    seconds, days, latitude, longitude, altitude, geoid = np.reshape(rows, (-1, 6)).T
    is_fix = np.isnan(days)
    if np.isnan(geoid[is_fix]).any():
        warn_of_geoid(f"{bad.file}: its GGA sentences lack the geoid's separation")
    height = (altitude + np.nan_to_num(geoid)) / 1000
    position = earth_fixed(np.column_stack([latitude, longitude, height])[is_fix])
    if len(position) and is_fix.all():
        raise InputError(f"{bad.file}: GGA has no date; log a valid RMC or ZDA sentence too")
    whole, fraction = np.divmod(seconds[is_fix], 1)
    epochs = Epoch.from_labels(_days_of_fixes(seconds, days), whole, fraction, "UTC")
    return Arc(epochs, position, np.full_like(position, np.nan), EARTH, "ITRF"), unfixed


def _place(gga: Sequence[str]) -> list[float]:
    """Return the latitude and longitude in degrees, and the altitude and separation in metres."""
    latitude, longitude, altitude, geoid = _numbers([gga[2], gga[4], gga[9], gga[11] or "0"])
    return [
        {"N": 1, "S": -1}[gga[3]] * (latitude // 100 + latitude % 100 / 60),
        {"E": 1, "W": -1}[gga[5]] * (longitude // 100 + longitude % 100 / 60),
        altitude * _METRES[gga[10]],
        geoid if gga[11] else np.nan,
    ]


def _day(fields: Sequence[str]) -> int:
    """Return the date of an RMC or a ZDA in days since 1970. RMC's years run from 1980 to 2079."""
    if fields[0].endswith("ZDA"):
        day, month, year = map(int, fields[2:5])
    else:
        day, month, year = int(fields[9][:2]), int(fields[9][2:4]), int(fields[9][4:])
    return (datetime.date(1980 + (year - 1980) % 100, month, day) - _UNIX_ZERO).days


def _days_of_fixes(seconds: Floats, days: Floats) -> Floats:
    """Date the sentences whose `days` are NaN, given the `seconds` of the day of all.

    Each takes the date before or after it that is nearer in time, and the midnights in between.
    """
    midnights = -np.cumsum((np.diff(seconds, prepend=seconds[:1]) + _LATEST_SENTENCE) // DAY)
    elapsed = seconds + DAY * midnights
    fixes, dated = np.flatnonzero(np.isnan(days)), np.flatnonzero(~np.isnan(days))
    before, after = (dated.take(np.searchsorted(dated, fixes) - n, mode="clip") for n in (1, 0))
    is_after = np.abs(elapsed[after] - elapsed[fixes]) < np.abs(elapsed[before] - elapsed[fixes])
    return np.asarray(midnights[fixes] + (days - midnights)[np.where(is_after, after, before)])


# Latitude, longitude and height


def warn_of_geoid(cause: str) -> None:
    warn("geoid", f"{cause}, so heights over sea level may be up to 100 m off the ellipsoid's")


def geodetic_heading(title: str) -> tuple[str, str] | None:
    """Return the key and the unit, if any, of a heading such as gps_lat or Height (m).

    The keys x, y and z stand for the latitude, the longitude and the height.
    """
    name = "".join(words_of(title)).replace("wgs84", "").replace("geodetic", "")
    for key, pattern in _GEODETIC.items():
        unit = r"(?:(deg|rad|[kcm]?m)(?:rees|ians|et(?:er|re)s)?|(?:deg)?1?e7)?"
        if match := re.fullmatch(f"{_OWNER}(?:{pattern}){unit}", name):
            return key, match[1] or ""
    return None


def geodetic_columns(titles: Sequence[str]) -> dict[str, tuple[int, str]]:
    """Find each key's column and unit, if a place is whole. The ellipsoid's height is preferred."""
    ranked = sorted(enumerate(titles), key=lambda pair: _DATUMS.index(datum_of(pair[1])))
    columns = {found[0]: (n, found[1]) for n, title in ranked if (found := geodetic_heading(title))}
    if not columns.keys() >= {*"xyz"}:
        return {}
    if sign := next(filter(_HEMISPHERE.fullmatch, titles), None):
        raise InputError(f"column {sign!r} is not read; give signed degrees, or the NMEA sentences")
    return columns


def datum_of(title: str) -> str:
    """Return which of `_DATUMS` the heading of a height names. `altitude_km` is our own."""
    if re.search("(?i)msl|orthometric", title):
        return "sea level"
    return "ellipsoid" if re.search("(?i)ell|hae|wgs|^altitude_km$", title) else "unknown"


# Columns that flag a fix


def flag_columns(titles: Sequence[str]) -> dict[int, str]:
    """Find the columns that may flag a fix, each with the convention that its heading implies."""
    return {
        number: convention
        for number, title in enumerate(titles)
        for convention, pattern in reversed(_FLAGS.items())  # so that the first rules
        if re.fullmatch(f"{_OWNER}(?:{pattern})", "".join(words_of(title)))
    }


def values_without_fix(convention: str, title: str, counts: Mapping[str, int]) -> set[str]:
    """Return those values of a flag that surely deny a fix. `counts` are the rows of each value.

    | Convention | No fix | Receivers |
    |---|---|---|
    | fix | 0, or -1 if there is one; 6 as for a quality | Booleans, ROS |
    | fix, with a 3 among the values | All but 3 and 4, the solutions in space | u-blox, gpsd |
    | the same, as a mode with more 2s | 0 and 1, since 2 is then in space too | SkyTraq |
    | quality | 0; 6 to 8 are reckoned, typed in and simulated | NMEA's GGA |
    | type | 0; 19 is propagated | NovAtel, Septentrio |
    | error | All but 0, or all but SOL_COMPUTED | NovAtel, Septentrio |

    Words mean the same under any heading but that of an error, where "none" is good news.
    """
    words = {value: re.sub(r"[\W_]", "", value.lower()) for value in counts}
    if "solcomputed" in words.values():
        return {value for value, word in words.items() if word != "solcomputed"}
    numbers = {v: _BOOLEANS.get(words[v], number_or_nan(v.replace(",", "."))) for v in counts}
    rows = {numbers[value]: counts[value] for value in counts if not np.isnan(numbers[value])}
    if not rows and convention != "error":
        return {value for value, word in words.items() if _NO_FIX.fullmatch(word)}
    if convention == "status" or any(number % 1 for number in rows):
        return set()
    if convention == "error":
        fixes = rows.keys() & {0} or set(rows)
    elif convention == "fix" and 3 in rows and max(rows) <= 6:
        fixes = {2, 3} if "mode" in title.lower() and rows.get(2, 0) > rows[3] else {3, 4}
    else:
        fixes = rows.keys() - {min(0, *rows), *_NOT_MEASURED[convention]}
    return {value for value, number in numbers.items() if number in rows and number not in fixes}
