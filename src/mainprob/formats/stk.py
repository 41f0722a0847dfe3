"""Reading STK's ephemeris file, .e."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from mainprob.aliases import Frame, Mask
from mainprob.errors import InputError, located, quoted, tidy_name
from mainprob.formats.ccsds import KeywordValue, Placement, named_centre, named_frame, placement
from mainprob.formats.listing import SAME_DATE, Arc, Listed, Listing, date_column, number_table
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
_TABLE_SYSTEMS = {"eci": "J2000", "j2000": "J2000", "ecf": "Fixed"}
_SYSTEMS: dict[str, Frame] = {
    "icrf": "GCRF", "inertial": "GCRF", "j2000": "EME2000", "fixed": "ITRF", "trueofdate": "TOD",
    "trueofepoch": "TOD", "temeofdate": "TEME", "temeofepoch": "TEME",
}  # fmt: skip
_ELAPSED = {"epsec": 1, "epmin": 60, "ephr": 3600, "epday": DAY}
_DISTANCES = {**LENGTH, "feet": Fraction(3048, 10**7), "nauticalmiles": Fraction(1852, 1000)}
_KEYWORDS = (
    "scenarioepoch", "centralbody", "coordinatesystem", "coordinatesystemepoch", "distanceunit",
    "timeformat", "numberofephemerispoints",
)  # fmt: skip
# Any other keyword may be a misspelling of one above, whose default would then be taken.
_HARMLESS = re.compile(r"stk\.v|interpolation|covariance|numberof|blocking|message|smooth|comput")
_IN_COMMENTS = {
    "name": "OBJECT_NAME", "number": "NORAD_CAT_ID", "designator": "OBJECT_ID",
    "originator": "ORIGINATOR",
}  # fmt: skip
_LONGEST_SPAN = 1e11  # seconds


def read(opened: TextFile, options: ReadOptions) -> Listing:
    listing = Listing(opened.name, [], BadRows(opened.name))
    file = _StkFile(opened.read(LARGEST_MESSAGE, "an STK ephemeris"), listing)
    comments = dict(re.findall(r"(?m)^[ \t]*# *([A-Z_]+) *=(.*)$", opened.head))
    stated = {field: comments.get(key, "") for field, key in _IN_COMMENTS.items()}
    name, metadata = tidy_name(stated["name"]) or None, Metadata(**labels_of(stated))
    listing.objects.append(Listed(name, partial(file.arcs, options), metadata))
    return listing


class _StkFile:
    def __init__(self, text: str, listing: Listing) -> None:
        self.listing, self.name = listing, listing.file
        self.keywords: dict[str, KeywordValue] = {}
        self.boundaries: list[float] = []
        lines = _meaningful(text)
        self.width = self._read_header(lines)
        self.rows: list[KeywordValue] = []
        for entry in lines:
            if entry.value[0].isalpha() and re.match(
                r"(?i)end\s|begin\s|covar|statee", entry.value
            ):
                break
            self.rows.append(entry)
        else:
            warn("cut-short", f"{self.name}: has no 'END Ephemeris'; it may have been cut short")
            del self.rows[-1:]

    def _read_header(self, lines: Iterator[KeywordValue]) -> int:
        block = ""
        for number, line in lines:
            word, _, value = " ".join(line.split()).partition(" ")
            key = word.lower()
            if key in ("begin", "end"):
                block = value.lower() if key == "begin" else ""
            elif block == "segmentboundarytimes":
                with located(f"{self.name}:{number}"):
                    self.boundaries.append(quantity(word) if not value else np.nan)
            elif table := _TABLE.fullmatch(key):
                if table[2] not in _TABLES:
                    raise InputError(
                        f"{self.name}:{number}: {quoted(word)} is not supported; "
                        "export the states as EphemerisTimePosVel"
                    )
                if table[1]:
                    self.keywords.setdefault(
                        "coordinatesystem", KeywordValue(number, _TABLE_SYSTEMS[table[1]])
                    )
                return _TABLES[table[2]]
            elif key in self.keywords and key in _KEYWORDS:
                raise InputError(f"{self.name}:{number}: {word} is given twice")
            elif key in _KEYWORDS or block not in ("", "ephemeris") or _HARMLESS.match(key):
                self.keywords[key] = KeywordValue(number, value)
            else:
                warn("unread", f"{self.name}:{number}: {quoted(word)} is not read")
        raise InputError(f"{self.name}: is an STK file with no table such as EphemerisTimePosVel")

    def _keyword(self, key: str, default: str | None = None) -> tuple[str, str]:
        """Its value, and its place for a message."""
        if key.lower() in self.keywords:
            line, value = self.keywords[key.lower()]
            return value, f"{self.name}:{line}: {key}"
        if default is None:
            raise InputError(f"{self.name}: {key} is missing")
        return default, self.name

    def _date(self, key: str) -> Epoch:
        text, place = self._keyword(key)
        with located(place):
            return parse_epoch(text)

    def _placement(self, options: ReadOptions) -> tuple[Placement, Epoch | None]:
        text, place = self._keyword("CentralBody", "Earth")
        with located(place):
            centre = named_centre(text)
        text, place = self._keyword("CoordinateSystem", "Fixed")
        with located(place):
            frame = _SYSTEMS.get(text.lower()) if centre == "earth" else named_frame(text, centre)
            if centre == "earth" and frame is None:
                raise InputError(
                    f"{quoted(text)} is not supported; use ICRF, J2000, Fixed, TrueOfDate, "
                    "TrueOfEpoch, TEMEOfDate or TEMEOfEpoch"
                )
        frozen = self._date("CoordinateSystemEpoch") if text.lower().endswith("epoch") else None
        return placement(centre, frame, options, self.name), frozen

    def arcs(self, options: ReadOptions) -> list[Arc]:
        (where, frozen), listing = self._placement(options), self.listing
        times, rows, lines = [], [], []
        for number, line in self._counted_rows():
            cells = line.split()
            if len(cells) - self.width in (1, 4):  # 1 Mar 2026 00:00:00 has four parts
                times.append(" ".join(cells[: -self.width]))
                rows.append(cells[-self.width :])
                lines.append(number)
            else:
                expected = f"expected a time and {self.width} numbers"
                listing.bad.add(number, f"{expected}, got {quoted(line)}")
        values, good = number_table(rows, lines, [NONE] * self.width, listing.bad)
        text, place = self._keyword("DistanceUnit", "Meters")
        with located(place):
            values = values / float(1 / unit_size(text, _DISTANCES))
        epochs, dated = self._epochs(times, lines)
        velocity = values[:, 3:6] if self.width > 3 else np.full_like(values, np.nan)
        arc = Arc(epochs, values[:, :3], velocity, where.body, where.frame, frozen)[good & dated]
        if not len(arc):
            return []
        where.explain(self.name)
        return self._segments(arc.turned(where, arc.epochs[0]))

    def _segments(self, arc: Arc) -> list[Arc]:
        """A segment starts with the last state at its boundary."""
        if not self.boundaries or "scenarioepoch" not in self.keywords:
            return [arc]
        seconds = arc.epochs.since(self._date("ScenarioEpoch"))
        rows = np.searchsorted(seconds, np.array(self.boundaries) + SAME_DATE) - 1
        segments = list(arc.cut_before(np.unique(rows[(rows > 0) & (rows < len(arc) - 1)])))
        for n, (before, after) in enumerate(itertools.pairwise(segments.copy())):
            if after.epochs[0].since(before.epochs[-1]) > SAME_DATE:  # they share that position
                shared = replace(after[:1], velocity=np.full((1, 3), np.nan))
                segments[n] = Arc.joined([before, shared])
        return segments

    def _counted_rows(self) -> list[KeywordValue]:
        """STK reads no more than the stated number."""
        text, place = self._keyword("NumberOfEphemerisPoints", str(len(self.rows)))
        with located(place):
            count = int(max(quantity(text), 0))
        if count != len(self.rows):
            told = f"{place} is {count:,}, but it has {len(self.rows):,}"
            unread = "; as in STK, the rest are not read" if count < len(self.rows) else ""
            warn("cut-short", told + unread)
        return self.rows[:count]

    def _epochs(self, times: list[str], lines: list[int]) -> tuple[Epoch, Mask]:
        (text, place), bad = self._keyword("TimeFormat", "EpSec"), self.listing.bad
        kind = text.lower()
        if clock := STK_CLOCKS.get(kind.strip()):
            return date_column(list(map(clock.date, times)), lines, clock.scale, bad)
        if kind not in _ELAPSED:
            raise InputError(
                f"{place}: {quoted(text)} is not supported; use EpSec, UTCG or ISO-YMD"
            )
        values, good = number_table([[time] for time in times], lines, [NONE], bad)
        seconds = np.where(good, values[:, 0], 0.0) * _ELAPSED[kind]
        for row in np.flatnonzero(np.abs(seconds) > _LONGEST_SPAN).tolist():
            bad.add(lines[row], f"the time {times[row]} is too large")
            seconds[row], good[row] = 0.0, False
        return self._date("ScenarioEpoch").plus(seconds), good


def _meaningful(text: str) -> Iterator[KeywordValue]:
    for number, line in numbered_lines(text):
        if rest := line.partition("#")[0].rstrip():
            yield KeywordValue(number, rest)


# --- STK's ephemeris file, .e.


_STK_FRAMES = {
    "GCRF": "ICRF",
    "EME2000": "J2000",
    "ITRF": "Fixed",
    "TEME": "TEMEOfDate",
    "TOD": "TrueOfDate",
}


class StkWriter(StateWriter):
    kind = "an STK ephemeris"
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
            f"CoordinateSystem {_STK_FRAMES[self.frame]}",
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
    date, clock = str(epoch.utc_text()).split("T")
    year, month, day = date.split("-")
    return f"{day} {MONTHS[int(month) - 1][:3].title()} {year} {clock}"
