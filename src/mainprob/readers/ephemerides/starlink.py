"""The text ephemeris that SpaceX and others publish: Space-Track's "modified ITC" form.

After four lines of header, each state is a line with a date, and three lines of covariance.
"""

import os
import re
from functools import partial

import numpy as np

from mainprob.bodies import Body
from mainprob.errors import quoted
from mainprob.orbit.metadata import NO_METADATA, Metadata
from mainprob.readers.ccsds.segments import STATE_UNITS
from mainprob.readers.ephemerides.listing import Arc, Listed, Listing, date_column, number_table
from mainprob.readers.source import BadRows, Options
from mainprob.readers.text.decoding import LARGEST_MESSAGE, TextFile, numbered_lines

_DATE = re.compile(r"(\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)")  # year, day, time of day
_FILE_NAME = re.compile(r"MEME_(\d+)_([^_]+)_")  # the only place where the object is named
_HEADER = re.compile(r"(?i)created\s*:|ephemeris_\w+\s*:|uvw$|rtn$")
_COVARIANCE_CELLS = 7


def read(opened: TextFile, options: Options) -> Listing:
    file = opened.name
    body, named = options.earth_for(file, "EME2000"), _FILE_NAME.match(os.path.basename(file))
    listing = Listing(file, [], BadRows(file))
    arcs = partial(_arcs, opened.read(LARGEST_MESSAGE, "an ephemeris"), body, listing)
    metadata = Metadata(number=np.array(named[1])) if named else NO_METADATA
    listing.objects.append(Listed(named[2] if named else None, arcs, metadata))
    return listing


def _arcs(text: str, body: Body, listing: Listing) -> list[Arc]:
    dates, rows, lines = [], [], []
    for number, line in numbered_lines(text):
        cells = line.split()
        if len(cells) == 7 and (date := _DATE.fullmatch(cells[0])):
            dates.append("{}-{}T{}:{}:{}".format(*date.groups()))
            rows.append(cells[1:])
            lines.append(number)
        elif not (_is_covariance(cells) if rows else _HEADER.match(line)):
            expected = "expected a date as YYYYDDDhhmmss.sss and 6 numbers, or 7 of a covariance"
            listing.bad.add(number, f"{expected}, got {quoted(line)}")
    states, good = number_table(rows, lines, STATE_UNITS, listing.bad)
    epochs, dated = date_column(dates, lines, "UTC", listing.bad)
    return [Arc(epochs, states[:, :3], states[:, 3:], body, "EME2000")[good & dated]]


def _is_covariance(cells: list[str]) -> bool:
    """A state with a damaged date must not pass for one."""
    return len(cells) == _COVARIANCE_CELLS and not cells[0][:6].isdigit()
