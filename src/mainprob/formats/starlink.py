"""The text ephemeris that SpaceX and others publish: Space-Track's "modified ITC" form.

After four lines of header, each state is a line with a date, and three lines of covariance. Only
the file's name tells the frame and the object.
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
from mainprob.messages import note, wording
from mainprob.orbit.orbit import NO_METADATA, Metadata

_DATE = re.compile(r"(\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)")  # year, day, time of day
_FRAMES: dict[str, Frame] = {"MEME": "EME2000", "TEME": "TEME", "ITRF": "ITRF"}
_FILE_NAME = re.compile(rf"(?i)({'|'.join(_FRAMES)})_(?:(\d+)_([^_]+)_)?")  # frame, number, name
_HEADER = re.compile(r"(?i)created\s*:|ephemeris_\w+\s*:")
_COVARIANCE_FRAME = re.compile(r"(?i)uvw|rtn|rsw|ric|eme2000|j2000|meme|teme|itrf\w*|gcrf")
_CELLS_A_LINE = 7
_EXPECTED = "expected a date as YYYYDDDhhmmss.sss and 6 numbers, or 7 of a covariance"


def read(opened: TextFile, options: ReadOptions) -> Listing:
    """Read the one object of a Starlink ephemeris."""
    file, bad = opened.name, BadRows(opened.name)
    named = _FILE_NAME.match(os.path.basename(file))
    frame = _FRAMES[named[1].upper()] if named else canonical_frame(options.frame or "EME2000")
    if not (named or options.frame):
        flag = wording(command="--input-frame", python="frame=")
        note(
            "frame-guess",
            f"{file}: is taken as EME2000; if it was named TEME_ or ITRF_, give {flag}",
        )
    where = Placement(options.earth_for(file, frame), frame)
    states, covariances = _split_rows(opened.read(LARGEST_MESSAGE, "an ephemeris"), bad)
    listed = Listed(
        named[3] if named else None,
        lambda: [read_arc(states, "UTC", where, bad)],
        Metadata(number=np.array(named[2])) if named and named[2] else NO_METADATA,
        lambda: read_covariances(covariances, "UVW", "UTC", where, file),
    )
    return Listing(file, [listed], bad)


def _split_rows(text: str, bad: BadRows) -> tuple[list[RowText], list[RowText]]:
    """Return the states, and the covariances, each with the line and the date of its state."""
    states: list[RowText] = []
    covariances: list[RowText] = []
    axes = ""
    for number, line in numbered_lines(text):
        cells = line.split()
        is_full = len(cells) == _CELLS_A_LINE
        if is_full and (parts := _DATE.fullmatch(cells[0])):
            date = "{}-{}T{}:{}:{}".format(*parts.groups())
            states.append(RowText(number, date, cells[1:]))
            covariances.append(RowText(number, date, [], axes))
        elif is_full and states and not cells[0][:6].isdigit():  # or else it is a damaged date
            covariances[-1].cells.extend(cells)
        elif not states and _COVARIANCE_FRAME.fullmatch(line):
            axes = _FRAMES.get(line.upper(), line)
        elif states or not _HEADER.match(line):
            bad.add(number, f"{_EXPECTED}, got {quoted(line)}")
    return states, [row for row in covariances if row.cells]
