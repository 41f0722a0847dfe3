"""LEGACY: this whole file goes, once every command uses `cli.options` and `read_orbit`."""

import contextlib
import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mainprob.errors import InputError, located
from mainprob.formats.config import parse_body
from mainprob.formats.source import ReadOptions
from mainprob.orbit.identity import IDENTITY_CHECKS, PICK_ONE
from mainprob.orbit.orbit import Orbit
from mainprob.time.span import RunSettings, Span, as_origin, parse_span


@dataclass(frozen=True)
class Reading:
    """How to read an input."""

    objects: tuple[str, ...] = ()
    body: str | None = None
    input_frame: str | None = None
    skip_bad: bool = False
    strict: bool = False
    forces: tuple[str, ...] = ()  # KEY=VALUE each
    origin: str | None = None  # first, last or a date
    ignore_checksums: bool = False
    eop: str | None = None  # a file, or none
    weather: str | None = None  # a file
    latest_sets: bool = False  # of a history of TLEs, in place of every set
    name: str | None = None  # this and the next three replace the input's own
    number: str | None = None
    designator: str | None = None
    originator: str | None = None

    @property
    def data_files(self) -> tuple[str | None, ...]:
        return self.eop, self.weather


@dataclass(frozen=True)
class Run:
    """What overrides the input's own settings."""

    method: str | None = None
    start: str | None = None
    span: str | None = None
    step: str | None = None
    stop: str | None = None


@dataclass(frozen=True)
class Rows:
    """Which rows and columns to write, and where they are worked out."""

    times: str | None = None
    columns: str | None = None
    frame: str | None = None
    threads: int | None = None
    scheduler: str | None = None
    verbose: bool = False
    sites: tuple[str, ...] = ()
    covariance: bool = False


@dataclass(frozen=True)
class Design:
    """What every orbit made to order takes."""

    e: str = "0"
    ltan: str | None = None
    ltdn: str | None = None
    frozen: bool = False
    epoch: str | None = None
    output: str | None = None


# --- What an output calls its object, and who it says made it, where the user sets them.


def identified(orbit: Orbit, given: Reading, prefix: str = "--") -> Orbit:
    """With what is given in place of the input's own. Messages put `prefix` before a key."""
    for key, check in IDENTITY_CHECKS.items():
        if (value := getattr(given, key)) is None:
            continue
        with located(prefix + key):
            text = check(str(value))
            if orbit.size > 1 and key != "originator":
                raise InputError(f"is for one object, not {orbit.size:,}; {PICK_ONE}")
        texts = np.full(orbit.shape, text)
        if key == "name":
            orbit = replace(orbit, name=texts if orbit.shape else text)
        else:
            orbit = orbit.with_metadata(**{key: texts})
    return orbit


# --- The input of a job, with the request's settings over its own.


def protect_inputs(inputs: Iterable[str | None], outputs: Iterable[str | None]) -> None:
    for original, written in itertools.product(filter(None, inputs), filter(None, outputs)):
        with contextlib.suppress(OSError):
            if os.path.isfile(written) and os.path.samefile(written, original):
                raise InputError(f"{written} is an input of this run; write to another file")


def reading_options(reading: Reading, start: Span | None = None) -> ReadOptions:
    with located("--body"):
        body = None if reading.body is None else parse_body(reading.body)
    with located("--from"):
        origin = None if reading.origin is None else as_origin(reading.origin)
    return ReadOptions(
        body, reading.input_frame, reading.skip_bad, reading.objects, origin,
        start.date if start else None, reading.ignore_checksums,
    )  # fmt: skip


def run_settings(run: Run) -> RunSettings:
    if run.span is not None and run.stop is not None:
        raise InputError("--span and --stop both say where the run ends; keep one")
    texts = {"start": run.start, "span": run.span, "stop": run.stop, "step": run.step}
    given = {
        key: parse_span(key, text, f"--{key}") for key, text in texts.items() if text is not None
    }
    end = given.get("span") or given.get("stop")
    return RunSettings(run.method, given.get("start"), end, given.get("step"))
