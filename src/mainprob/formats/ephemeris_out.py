"""Ephemeris files for other tools: the CCSDS OEM (502.0-B-3) and STK's .e."""

import datetime
import unicodedata
from dataclasses import replace

import numpy as np

from mainprob._version import __version__
from mainprob.earth.dates import MONTHS
from mainprob.earth.time import Epoch
from mainprob.errors import InputError
from mainprob.formats.rows import Style, format_rows
from mainprob.formats.table import Job, Table
from mainprob.sampling import listed_grid

_MOST_DIGITS = 16
_STK_FRAMES = {
    "GCRF": "ICRF",
    "EME2000": "J2000",
    "ITRF": "Fixed",
    "TEME": "TEMEOf",
    "TOD": "TrueOf",
}


def ephemeris_job(job: Job, kind: str) -> Job:
    """These formats hold the states of one dated orbit, at distinct times in rising order."""
    if job.orbit.size > 1:
        raise InputError(f"{kind} holds one orbit, not {job.orbit.size:,}; pick one with --object")
    orbit, grid = job.orbit[0] if job.orbit.shape else job.orbit, job.grid
    epoch = orbit.require_dated_earth(kind)
    job = replace(job, orbit=orbit, groups=("position", "velocity"), snap=True)
    if grid.listed is None and not grid.by_angle and abs(grid.step[0]) >= 2e-6:
        # Only the last step can be too short for the dates to differ.
        ends = grid.seconds(job.propagator, np.maximum(grid.counts[:, None] - [2, 1], 0))[0]
        close = grid.counts[0] > 1 and len(set(np.rint((ends + epoch.fraction) * 1e6))) == 1
        grid = replace(grid, counts=grid.counts - close, reversed=bool(grid.step[0] < 0))
        return replace(job, grid=grid)
    if grid.listed is None and job.rows > 10**7:
        raise InputError(
            f"{kind} gives dates to a microsecond; take a step of time of 2 µs or more"
        )
    seconds = grid.seconds(job.propagator, np.arange(job.rows)[None])[0]
    seconds = np.unique(np.rint((seconds + epoch.fraction) * 1e6)) / 1e6 - epoch.fraction
    return replace(job, grid=listed_grid(1, seconds, np.zeros_like(seconds), np.zeros(1)))


def _plain(text: str) -> str:
    """Printable ASCII, as both formats demand."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters).strip()[:200]


def _provenance(job: Job) -> str:
    body = job.orbit.body
    return (
        f"mainprob {__version__}, method {job.method}, J2 only: "
        f"mu {body.mu!r} km**3/s**2, radius {body.radius!r} km, J2 {body.j2!r}"
    )


def _frame(job: Job) -> tuple[str, Epoch | None]:
    """The axes of an orbit with no frame are those of the true equator at its epoch."""
    frame = job.propagator.frame
    return (frame, job.propagator.frame_epoch) if frame else ("TOD", job.orbit.epoch)


def _state_style(table: Table) -> list[int]:
    largest = np.abs(table.numbers[1:]).reshape(2, -1).max(axis=1)
    digits = [len(str(int(value) + 1)) for value in largest]
    position, velocity = (
        max(1, min(most, _MOST_DIGITS - n)) for most, n in zip((9, 12), digits, strict=True)
    )
    return [position] * 3 + [velocity] * 3


class OemWriter:
    footer = b""

    def __init__(self, job: Job, identifier: str) -> None:
        epoch, (frame, frozen) = job.orbit.require_dated_earth("an OEM"), _frame(job)
        first, last = (
            epoch.plus(job.table(range(row, row + 1)).numbers[0, 0]).utc_text()
            for row in (0, job.rows - 1)
        )
        lines = [
            "CCSDS_OEM_VERS = 3.0",
            f"COMMENT {_provenance(job)}",
            f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
            "ORIGINATOR = MAINPROB",
            "",
            "META_START",
            f"OBJECT_NAME = {_plain(str(job.orbit.name or '')) or 'UNKNOWN'}",
            f"OBJECT_ID = {_plain(identifier) or 'UNKNOWN'}",
            "CENTER_NAME = EARTH",
            f"REF_FRAME = {frame}",
            *([f"REF_FRAME_EPOCH = {frozen.utc_text()}"] if frozen else []),
            "TIME_SYSTEM = UTC",
            f"START_TIME = {first}",
            f"STOP_TIME = {last}",
            "META_STOP",
        ]
        self.header = ("\n".join(lines) + "\n\n").encode()

    def block(self, table: Table) -> bytes | memoryview:
        return format_rows(
            table._replace(numbers=table.numbers[1:]), Style(_state_style(table), " ", "")
        )


class StkWriter:
    footer = b"\nEND Ephemeris\n"

    def __init__(self, job: Job) -> None:
        epoch, (frame, frozen) = job.orbit.require_dated_earth("an STK ephemeris"), _frame(job)
        # The file's epoch is a whole microsecond, so its times count from that.
        self._shift = epoch.fraction - np.rint(epoch.fraction * 1e6) / 1e6
        system = _STK_FRAMES[frame]
        if system.endswith("Of"):
            system += "Epoch" if frozen else "Date"
        lines = [
            "stk.v.11.0",
            f"# {_provenance(job)}",
            "BEGIN Ephemeris",
            f"NumberOfEphemerisPoints {job.rows}",
            f"ScenarioEpoch {_gregorian(epoch)}",
            "InterpolationMethod Lagrange",
            f"InterpolationSamplesM1 {max(1, min(7, job.rows - 1))}",
            "CentralBody Earth",
            f"CoordinateSystem {system}",
            *([f"CoordinateSystemEpoch {_gregorian(frozen)}"] if frozen else []),
            "DistanceUnit Kilometers",
            "EphemerisTimePosVel",
        ]
        self.header = ("\n".join(lines) + "\n\n").encode()

    def block(self, table: Table) -> bytes | memoryview:
        table.numbers[0] += self._shift
        return format_rows(table._replace(utc=None), Style([6, *_state_style(table)], " "))


def _gregorian(epoch: Epoch) -> str:
    date, clock = str(epoch.utc_text()).split("T")
    year, month, day = date.split("-")
    return f"{int(day)} {MONTHS[int(month) - 1][:3].title()} {year} {clock}"
