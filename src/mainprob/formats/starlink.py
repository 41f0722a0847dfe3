"""The text ephemeris that SpaceX and others publish: Space-Track's "modified ITC" form.

After four lines of header, each state is a line with a date, and three lines of covariance.
"""

import os
import re

import numpy as np

from mainprob.aliases import Frame
from mainprob.earth.frames import canonical_frame
from mainprob.errors import quoted
from mainprob.formats.ccsds import STATE_UNITS, Placement
from mainprob.formats.listing import (
    Arc,
    CovarianceAxes,
    CovarianceText,
    Listed,
    ListedCovariances,
    Listing,
    date_column,
    number_table,
)
from mainprob.formats.source import BadRows, ReadOptions
from mainprob.formats.text import LARGEST_MESSAGE, TextFile, numbered_lines
from mainprob.messages import note
from mainprob.orbit.orbit import NO_METADATA, Metadata

_DATE = re.compile(r"(\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)")  # year, day, time of day
# The file's name is the only place that names the frame and the object.
_FRAMES: dict[str, Frame] = {"MEME": "EME2000", "TEME": "TEME", "ITRF": "ITRF"}
_FILE_NAME = re.compile(rf"(?i)({'|'.join(_FRAMES)})_(?:(\d+)_([^_]+)_)?")
_HEADER = re.compile(r"(?i)created\s*:|ephemeris_\w+\s*:")
_COVARIANCE_FRAME = re.compile(r"(?i)uvw|rtn|rsw|ric|eme2000|j2000|meme|teme|itrf\w*|gcrf")
_COVARIANCE_CELLS = 7
_EXPECTED = "expected a date as YYYYDDDhhmmss.sss and 6 numbers, or 7 of a covariance"


def read(opened: TextFile, options: ReadOptions) -> Listing:
    file, named = opened.name, _FILE_NAME.match(os.path.basename(opened.name))
    listing = Listing(file, [], BadRows(file))
    frame = _FRAMES[named[1].upper()] if named else options.frame or "EME2000"
    if not (named or options.frame):
        note(
            "frame-guess",
            f"{file}: is taken as EME2000; if it was named TEME_ or ITRF_, give --input-frame",
        )
    where = Placement(options.earth_for(file, frame), canonical_frame(frame))
    rows = _StarlinkRows(opened.read(LARGEST_MESSAGE, "an ephemeris"), where, listing)
    metadata = Metadata(number=np.array(named[2])) if named and named[2] else NO_METADATA
    listing.objects.append(
        Listed(named[3] if named else None, rows.arcs, metadata, rows.covariances)
    )
    return listing


class _StarlinkRows:
    def __init__(self, text: str, where: Placement, listing: Listing) -> None:
        self.where, self.listing = where, listing
        self.states: list[list[str]] = []
        self.texts: list[CovarianceText] = []  # one for each state, with its line and its date
        axes = CovarianceAxes("UVW", where)
        for number, line in numbered_lines(text):
            cells = line.split()
            if len(cells) == 7 and (date := _DATE.fullmatch(cells[0])):
                self.states.append(cells[1:])
                self.texts.append(
                    CovarianceText(number, "{}-{}T{}:{}:{}".format(*date.groups()), axes, [])
                )
            elif self.states and _is_covariance(cells):
                self.texts[-1].cells.extend(cells)
            elif not self.states and _COVARIANCE_FRAME.fullmatch(line):
                axes = CovarianceAxes(_FRAMES.get(line.upper(), line), where)
            elif self.states or not _HEADER.match(line):
                listing.bad.add(number, f"{_EXPECTED}, got {quoted(line)}")

    def arcs(self) -> list[Arc]:
        lines, bad = [text.line for text in self.texts], self.listing.bad
        states, good = number_table(self.states, lines, STATE_UNITS, bad)
        epochs, dated = date_column([text.date for text in self.texts], lines, "UTC", bad)
        arc = Arc(epochs, states[:, :3], states[:, 3:], self.where.body, self.where.frame)
        return [arc[good & dated]]

    def covariances(self) -> list[ListedCovariances]:
        texts = [text for text in self.texts if text.cells]
        return ListedCovariances.read(texts, "UTC", self.listing.file)


def _is_covariance(cells: list[str]) -> bool:
    """A state with a damaged date must not pass for one."""
    return len(cells) == _COVARIANCE_CELLS and not cells[0][:6].isdigit()
