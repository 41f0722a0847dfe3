"""Files that people bring and that mainprob does not read, so that it can say what they are."""

import re

from mainprob.errors import InputError
from mainprob.readers.source import Options
from mainprob.readers.text.decoding import TextFile

_CONVERT = "convert it to an OEM, or to a CSV with the columns utc,x,y,z,vx,vy,vz"
# What marks each, what it is, and what to do.
_KINDS = (
    (
        r"(?i)\A\s*H1 +CPF\b",
        "an ILRS prediction (CPF)",
        f"take the ILRS's SP3 orbit, or {_CONVERT}",
    ),
    (r"(?i)\A\s*H1 +CRD\b", "a file of laser ranges (CRD)", "it holds no states"),
    (
        r"(?m)^\$\$SOE\s*$|^Ephemeris / \w+ .*Horizons|^API SOURCE: NASA/JPL Horizons"
        r'|\A\s*\{.{0,200}"NASA/JPL Horizons',
        "a table from JPL Horizons",
        f"{_CONVERT}, and mind that its dates are in TDB",
    ),
    (r"\A.{60}RINEX VERSION / TYPE", "a RINEX file", "take the SP3 orbits of that day"),
    (r"\A%=SNX", "a SINEX file", "it holds no orbits"),
    (r"\A\s*\*+ Week +\d+ almanac", "a YUMA almanac", "take a TLE or an SP3 file"),
    (r"\ADAFETF |\AKPL/", "a SPICE kernel", _CONVERT),
    (r"<Earth_(?:Explorer|Observation)_File", "an ESA Earth Explorer file", _CONVERT),
)


def refuse(opened: TextFile, _options: Options) -> None:
    for mark, kind, advice in _KINDS:
        if re.search(mark, opened.head):
            raise InputError(f"{opened.name}: is {kind}, which mainprob does not read; {advice}")
