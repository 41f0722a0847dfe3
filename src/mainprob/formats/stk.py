"""STK's ephemeris file, .e: a header of keywords, and one table of times and states.

A keyword that is left out has STK's default: the Earth, its fixed frame, metres, and seconds since
the scenario's epoch.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TypeVar

import numpy as np

from mainprob.aliases import Frame, Mask
from mainprob.errors import InputError, located, quoted, tidy_name
from mainprob.formats.listing import (
    SAME_DATE,
    Arc,
    Listed,
    Listing,
    RowText,
    date_column,
    named_centre,
    named_frame,
    number_table,
    placement,
)
from mainprob.formats.source import BadRows, ReadOptions, labels_of
from mainprob.formats.table.csv import Style, format_rows
from mainprob.formats.table.times import STK_CLOCKS
from mainprob.formats.text import LARGEST_MESSAGE, TextFile, numbered_lines
from mainprob.formats.writer import StateWriter, provenance, snapped, state_decimals
from mainprob.messages import warn
from mainprob.orbit.orbit import Metadata
from mainprob.propagation.rows import Job, RowBlock
from mainprob.quantities import DAY, LENGTH, NONE, quantity, unit_size
from mainprob.time.epoch import Epoch, parse_epoch
from mainprob.time.parsing import MONTHS

# How many numbers follow the time, by the keyword that opens the table.
_TABLES = {"timepos": 3, "timeposvel": 6, "timeposvelacc": 9}
_TABLE = re.compile(r"ephemeris(eci|ecf|j2000)?(\w*timepos\w*)")
# The coordinate system that such a keyword implies, if the file names none.
_TABLE_SYSTEMS = {"eci": "J2000", "j2000": "J2000", "ecf": "Fixed"}
_SYSTEM_NAMES: dict[Frame, str] = {
    "GCRF": "ICRF",
    "EME2000": "J2000",
    "ITRF": "Fixed",
    "TEME": "TEMEOfDate",
    "TOD": "TrueOfDate",
}
_SYSTEMS: dict[str, Frame] = {
    **{name.lower(): frame for frame, name in _SYSTEM_NAMES.items()},
    "inertial": "GCRF",
    "gcrf": "GCRF",
    "eme2000": "EME2000",
    "trueofepoch": "TOD",
    "temeofepoch": "TEME",
}
_ELAPSED = {"epsec": 1, "epmin": 60, "ephr": 3600, "epday": DAY}
_DISTANCES = {**LENGTH, "feet": Fraction(3048, 10**7), "nauticalmiles": Fraction(1852, 1000)}
_KEYWORDS = re.compile(
    "scenarioepoch|centralbody|coordinatesystem(epoch)?|distanceunit|timeformat"
    "|numberofephemerispoints"
)
# Any other keyword may be a misspelling of one above, whose default would then be taken.
_HARMLESS = re.compile(r"stk\.v|interpolation|covariance|numberof|blocking|message|smooth|comput")
_AFTER_TABLE = re.compile(r"(?i)end\s|begin\s|covar|statee")
_IN_COMMENTS = {"number": "NORAD_CAT_ID", "designator": "OBJECT_ID", "originator": "ORIGINATOR"}
_LONGEST_SPAN = 1e11  # seconds

Value = TypeVar("Value")


def read(opened: TextFile, options: ReadOptions) -> Listing:
    """Read the one object of an STK file. Only comments, such as our own, can name it."""
    stk = _StkFile(opened.read(LARGEST_MESSAGE, "an STK ephemeris"), opened.name)
    comments = dict(re.findall(r"(?m)^[ \t]*# *([A-Z_]+) *=(.*)$", opened.head))
    labels = labels_of({label: comments.get(key, "") for label, key in _IN_COMMENTS.items()})
    name = tidy_name(comments.get("OBJECT_NAME", "")) or None
    return Listing(
        stk.file, [Listed(name, partial(stk.arcs, options), Metadata(**labels))], stk.bad
    )


class _StkFile:
    """The lines of a file, sorted into its keywords, its segments' boundaries and its rows."""

    def __init__(self, text: str, file: str) -> None:
        self.file, self.bad = file, BadRows(file)
        self.keywords: dict[str, tuple[int, str]] = {}  # in lower case, each with line and value
        self.boundaries: list[float] = []  # in seconds since the scenario's epoch
        uncommented = ((n, line.partition("#")[0].rstrip()) for n, line in numbered_lines(text))
        lines = ((number, line) for number, line in uncommented if line)
        self.width = self._read_header(lines)
        self.rows: list[tuple[int, str]] = []
        for number, line in lines:
            if line[0].isalpha() and _AFTER_TABLE.match(line):
                break
            self.rows.append((number, line))
        else:
            warn("cut-short", f"{file}: has no 'END Ephemeris'; it may have been cut short")
            del self.rows[-1:]

    def _read_header(self, lines: Iterator[tuple[int, str]]) -> int:
        """Take the lines before the table, and return how many numbers follow each row's time."""
        block = ""
        for number, line in lines:
            word, _, value = " ".join(line.split()).partition(" ")
            key, place = word.lower(), f"{self.file}:{number}"
            if key in ("begin", "end"):
                block = value.lower() if key == "begin" else ""
            elif block == "segmentboundarytimes":
                with located(place):
                    self.boundaries.append(quantity(word) if not value else np.nan)
            elif table := _TABLE.fullmatch(key):
                if table[2] not in _TABLES:
                    raise InputError(
                        f"{place}: {quoted(word)} is not supported; "
                        "export the states as EphemerisTimePosVel"
                    )
                if table[1]:
                    self.keywords.setdefault("coordinatesystem", (number, _TABLE_SYSTEMS[table[1]]))
                return _TABLES[table[2]]
            elif _KEYWORDS.fullmatch(key):
                if key in self.keywords:
                    raise InputError(f"{place}: {word} is given twice")
                self.keywords[key] = number, value.strip("\"' ")
            elif block in ("", "ephemeris") and not _HARMLESS.match(key):
                warn("unread", f"{place}: {quoted(word)} is not read")
        raise InputError(f"{self.file}: is an STK file with no table such as EphemerisTimePosVel")

    def _place(self, key: str) -> str:
        return f"{self.file}:{self.keywords[key.lower()][0]}: {key}"

    def _value(
        self, key: str, convert: Callable[[str], Value], default: str | None = None
    ) -> Value:
        """Convert the text of a keyword. One with no `default` is required."""
        if key.lower() in self.keywords:
            with located(self._place(key)):
                return convert(self.keywords[key.lower()][1])
        if default is None:
            raise InputError(f"{self.file}: {key} is missing")
        with located(self.file):
            return convert(default)

    def arcs(self, options: ReadOptions) -> list[Arc]:
        """Return an arc for each segment, in km and km/s."""
        centre = self._value("CentralBody", named_centre, "Earth")
        frame = self._value("CoordinateSystem", partial(_named_system, centre), "Fixed")
        is_frozen = self._value("CoordinateSystem", str.lower, "Fixed").endswith("epoch")
        frozen = self._value("CoordinateSystemEpoch", parse_epoch) if is_frozen else None
        where = placement(centre, frame, frozen, options, self.file)
        rows = list(self._split_rows())
        lines, units = [row.line for row in rows], [NONE] * self.width
        values, good = number_table([row.cells for row in rows], lines, units, self.bad)
        values /= float(
            1 / self._value("DistanceUnit", partial(unit_size, units=_DISTANCES), "Meters")
        )
        epochs, dated = self._epochs([row.date for row in rows], lines)
        velocity = values[:, 3:6] if self.width > 3 else np.full_like(values, np.nan)
        arc = Arc(epochs, values[:, :3], velocity, where.body, where.frame, frozen)[good & dated]
        if not len(arc):
            return []
        where.explain(self.file)
        return self._segments(where.rotated(arc, arc.epochs[0]))

    def _split_rows(self) -> Iterator[RowText]:
        """Split no more than the stated number of rows, since STK reads no more."""
        key, found = "NumberOfEphemerisPoints", len(self.rows)
        count = int(max(self._value(key, quantity, str(found)), 0))
        if count != found:
            unread = "; as in STK, the rest are not read" if count < found else ""
            warn("cut-short", f"{self._place(key)} is {count:,}, but it has {found:,}{unread}")
        for number, line in self.rows[:count]:
            cells = line.replace('"', " ").split()
            if len(cells) - self.width in (1, 4):  # 1 Mar 2026 00:00:00 has four parts
                yield RowText(number, " ".join(cells[: -self.width]), cells[-self.width :])
            else:
                self.bad.add(
                    number, f"expected a time and {self.width} numbers, got {quoted(line)}"
                )

    def _epochs(self, times: list[str], lines: list[int]) -> tuple[Epoch, Mask]:
        """Convert the times of the rows. Return their dates, and the good rows."""
        time_format = self._value("TimeFormat", str, "EpSec")
        if clock := STK_CLOCKS.get(time_format.lower()):
            return date_column(list(map(clock.date, times)), lines, clock.scale, self.bad)
        if time_format.lower() not in _ELAPSED:
            raise InputError(
                f"{self._place('TimeFormat')}: {quoted(time_format)} is not supported; "
                "use EpSec, UTCG or ISO-YMD"
            )
        values, good = number_table([[time] for time in times], lines, [NONE], self.bad)
        seconds = np.where(good, values[:, 0], 0.0) * _ELAPSED[time_format.lower()]
        for row in np.flatnonzero(np.abs(seconds) > _LONGEST_SPAN).tolist():
            self.bad.add(lines[row], f"the time {times[row]} is too large")
            seconds[row], good[row] = 0.0, False
        return self._value("ScenarioEpoch", parse_epoch).plus(seconds), good

    def _segments(self, arc: Arc) -> list[Arc]:
        """Cut the arc at the boundaries. A segment starts with the last state at its boundary."""
        if not self.boundaries or "scenarioepoch" not in self.keywords:
            return [arc]
        seconds = arc.epochs.since(self._value("ScenarioEpoch", parse_epoch))
        rows = np.searchsorted(seconds, np.array(self.boundaries) + SAME_DATE) - 1
        segments = list(arc.cut_before(np.unique(rows[(rows > 0) & (rows < len(arc) - 1)])))
        for index, (before, after) in enumerate(itertools.pairwise(segments.copy())):
            if after.epochs[0].since(before.epochs[-1]) > SAME_DATE:  # they share that position
                shared = replace(after[:1], velocity=np.full((1, 3), np.nan))
                segments[index] = Arc.joined([before, shared])
        return segments


def _named_system(centre: str, text: str) -> Frame | None:
    """Return the frame of one of STK's coordinate systems, as `named_frame` does."""
    name = re.sub(r"^itrf[-_ ]?\d*$", "fixed", text.lower())
    if centre == "earth" and name not in _SYSTEMS:
        raise InputError(
            f"{quoted(text)} is not supported; use ICRF, J2000, Fixed, TrueOfDate, "
            "TrueOfEpoch, TEMEOfDate or TEMEOfEpoch"
        )
    return _SYSTEMS[name] if centre == "earth" else named_frame(text, centre)


class StkWriter(StateWriter):
    """Writes an STK ephemeris, with a segment boundary at each manoeuvre."""

    format_name = "an STK ephemeris"
    footer = b"\nEND Ephemeris\n"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        job, epoch = self.job, self.epoch
        # The file's epoch is a whole microsecond, so its times count from that.
        self._shift = epoch.fraction - np.rint(epoch.fraction * 1e6) / 1e6
        lines = [
            "stk.v.11.0",
            *self.identity.comment_lines("#"),
            *provenance(job, "#"),
            "BEGIN Ephemeris",
            f"NumberOfEphemerisPoints {job.rows}",
            f"ScenarioEpoch {_gregorian(epoch)}",
            "InterpolationMethod Lagrange",
            f"InterpolationSamplesM1 {max(1, *(span.degree for span in self.segments))}",
            "CentralBody Earth",
            f"CoordinateSystem {_SYSTEM_NAMES[self.frame]}",
            "DistanceUnit Kilometers",
            *self._boundaries(),
            "EphemerisTimePosVel",
        ]
        self.header = ("\n".join(lines) + "\n\n").encode()

    def _boundaries(self) -> list[str]:
        if len(self.segments) == 1:
            return []
        times = np.array([*(span.first for span in self.segments), self.segments[-1].last])
        lines = (f"{time:z.6f}" for time in snapped(times, self.epoch) + self._shift)
        return ["BEGIN SegmentBoundaryTimes", *lines, "END SegmentBoundaryTimes"]

    def block(self, table: RowBlock) -> bytes | memoryview:
        table = self.at_written_dates(table)
        table.numbers[0] += self._shift
        return format_rows(table._replace(utc=None), Style([6, *state_decimals(table)], " "))


def _gregorian(epoch: Epoch) -> str:
    """Format a date as STK does, such as 01 Mar 2026 00:00:00.000000."""
    date, clock = str(epoch.utc_text()).split("T")
    year, month, day = date.split("-")
    return f"{day} {MONTHS[int(month) - 1][:3].title()} {year} {clock}"
