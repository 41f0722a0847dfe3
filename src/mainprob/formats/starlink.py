"""The text ephemeris that SpaceX and others publish: Space-Track's "modified ITC" form.

The header has three lines of free text, and one that names the axes of the covariances. Then each
state is a line with a date, and three lines of covariance. The format leaves the frame and the
object to the file's name.
"""

import os
import re

import numpy as np

from mainprob.aliases import Frame
from mainprob.earth.frames import canonical_frame
from mainprob.errors import quoted
from mainprob.formats.listing import (
    Listed,
    Listing,
    Placement,
    RowText,
    read_arc,
    read_covariances,
)
from mainprob.formats.source import BadRows, ReadOptions
from mainprob.formats.text import LARGEST_MESSAGE, TextFile, numbered_lines
from mainprob.messages import note, warn, wording
from mainprob.orbit.orbit import NO_METADATA, Metadata

_DATE = re.compile(r"(\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)")  # year, day, time of day
_FILE_NAME = re.compile(r"(?i)(?<![a-z])(MEME|TEME|ITRF)_(?:([a-z]*\d+)_([^_]+)_)?")  # number, name
# A header states a frame on a line of its own, after a word such as "frame", or in a file's name.
_FRAME_WORD = re.compile(
    r"(?i)(?:^|(?:frame|system|file|name)\W+)(MEME|EME2000|J2000|GCRF|TEME|ITRF\d*)(?![a-z\d])"
)
# What tells a damaged row from the header's free text.
_ROW_START = re.compile(r"\S*\d\S*\s+[-+]?\d*\.?\d+(?:[eE]\S+)?\s+[-+.\d]")
_CELLS_A_LINE = 7
_EXPECTED = "expected a date as YYYYDDDhhmmss.sss and 6 numbers, or 7 of a covariance"


def read(opened: TextFile, options: ReadOptions) -> Listing:
    """Read the one object of a Starlink ephemeris."""
    file, bad = opened.name, BadRows(opened.name)
    header, states, covariances = _split_rows(opened.read(LARGEST_MESSAGE, "an ephemeris"), bad)
    if opened.ends_within_number():
        warn("cut-short", f"{file}: seems to stop within its last number, which is then wrong")
    named = _FILE_NAME.search(os.path.basename(file))
    frame = _frame(named[1] if named else options.frame or _frame_in(header, file))
    where = Placement(options.earth_for(file, frame), frame)
    axes = header[-1] if header and re.fullmatch(r"\w+", header[-1]) else "UVW"
    axes = _frame(axes) if _FRAME_WORD.fullmatch(axes) else axes
    listed = Listed(
        named[3] if named else None,
        lambda: [read_arc(states, "UTC", where, bad)],
        Metadata(number=np.array(named[2])) if named and named[2] else NO_METADATA,
        lambda: read_covariances(covariances, axes, "UTC", where, file),
    )
    return Listing(file, [listed], bad)


def _frame(word: str) -> Frame:
    return "EME2000" if word.upper() == "MEME" else canonical_frame(word)


def _frame_in(header: list[str], file: str) -> Frame:
    """Return the one frame that a header names, or else the usual one with a warning."""
    frames = {_frame(word) for line in header for word in _FRAME_WORD.findall(line)}
    if len(frames) == 1:
        note("frame-guess", f"{file}: is taken as {min(frames)}, which its header names")
        return min(frames)
    warn(
        "frame-guess",
        f"{file}: its name does not start with MEME_, TEME_ or ITRF_, so it is taken as EME2000 "
        "(MEME); in another frame it would be tens of km off or more; give "
        + wording(command="--input-frame", python="frame="),
    )
    return "EME2000"


def _split_rows(text: str, bad: BadRows) -> tuple[list[str], list[RowText], list[RowText]]:
    """Return the header, the states, and the covariances with the line and date of their state."""
    header: list[str] = []
    states: list[RowText] = []
    covariances: list[RowText] = []
    for number, line in numbered_lines(text):
        cells = line.split()
        is_full = len(cells) == _CELLS_A_LINE
        if is_full and (parts := _DATE.fullmatch(cells[0])):
            date = "{}-{}T{}:{}:{}".format(*parts.groups())
            states.append(RowText(number, date, cells[1:]))
            covariances.append(RowText(number, date, []))
        elif is_full and states and not re.match(r"\d{6}", line):  # or else it is a damaged date
            covariances[-1].cells.extend(cells)
        elif not states and not _ROW_START.match(line):
            header.append(line)
        else:
            bad.add(number, f"{_EXPECTED}, got {quoted(line)}")
    return header, states, [row for row in covariances if row.cells]
