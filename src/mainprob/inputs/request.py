"""LEGACY: this whole file goes, once every command uses `cli.options` and `read_orbit`."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.errors import InputError, located
from mainprob.estimation.observations import Observations, own_states
from mainprob.formats.config import overridden, parse_body
from mainprob.formats.source import ReadOptions, Source
from mainprob.inputs.load import choose, listing_of, measured_of, parse, read
from mainprob.inputs.trajectory import Trajectory
from mainprob.messages import Messages, OldListener, without
from mainprob.orbit.identity import IDENTITY_CHECKS, PICK_ONE
from mainprob.orbit.orbit import Orbit
from mainprob.orbit.validation import check_forces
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


def read_input(
    path: str, reading: Reading, run: Run, listener: OldListener,
    default_method: Callable[[Orbit], str] | None = None,
) -> Source:  # fmt: skip
    """Its warnings are left to the caller, to give with the job's own."""
    settings = run_settings(run)
    follows_file = run.method == "interpolate"
    options = reading_options(reading, settings.start)._replace(
        follows_file=follows_file, latest_sets=reading.latest_sets
    )
    source = read(path, options)
    source.note = listener.note
    source.orbit = identified(source.orbit, reading)
    source.settings = settings.overriding(source.settings)
    forces = source.orbit.forces
    if reading.forces:
        with located("--force"):
            check_forces(forces := overridden(forces, reading.forces), source.orbit.body, ())
    if default_method and source.settings.method is None:
        method = default_method(source.orbit.with_forces(forces))
        source.settings = source.settings._replace(method=method)
    source.settle(forces)
    for note in source.messages.notes:
        listener.note(note)
    return source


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


# --- The positions that `fit` is given: those of ephemeris files, or an orbit's own states.


class Given(NamedTuple):
    points: Observations
    is_measured: bool
    messages: Messages
    breaks: Floats  # the times at which a file starts anew, or flags a manoeuvre


def read_points(
    paths: Sequence[str], reading: Reading, settings: RunSettings, to_element_set: bool
) -> Given | Source:
    """A `Source` is an orbit that needs no fit to become a config or an OPM."""
    if paths.count("-") > 1:
        raise InputError("standard input can be read only once")
    options = reading_options(reading, settings.start)
    # Any origin asks a CSV for its states. This one is also right for a history of element sets.
    origin = options.origin or options.start or "last"
    opened, first = parse(paths[0], options._replace(origin=origin))
    method = None if settings.method == "sgp4" or not to_element_set else settings.method
    if isinstance(first, Source):
        choose(first, options._replace(origin=None))
        with located(opened.name):
            _check_orbit(first.orbit, len(paths), to_element_set)
        if first.orbit.element_set is None and not to_element_set:
            _settle(first, settings, reading.forces)
            return first
        _settle(first, settings._replace(method=method), reading.forces if to_element_set else ())
        orbit = first.orbit[0] if first.orbit.shape else first.orbit
        points, messages = own_states(orbit, first.settings)
        return Given(points, False, Messages(first.messages + messages), np.empty(0))
    if method is not None:
        raise InputError(f"a TLE or OMM holds the elements of SGP4, not those of method {method}")
    if to_element_set and reading.forces:
        raise InputError("method sgp4 takes no forces; method perturbed does")
    if options.origin is not None:
        raise InputError("--from: a fit takes many states; choose them with --start and --span")
    listings = [first, *(listing_of(path, options) for path in paths[1:])]
    with without("derived-velocities", "z-is-pole"):
        trajectory = measured_of(listings, options)
    points, messages = positions_of(trajectory)
    with located(trajectory.file):
        chosen = points.within(settings.start, settings.span)
    breaks = points.seconds[trajectory.after_break]
    inside = (chosen.seconds[0] < breaks) & (breaks <= chosen.seconds[-1])
    return Given(chosen, True, messages, breaks[inside])


def positions_of(trajectory: Trajectory) -> tuple[Observations, Messages]:
    """A fit takes only the positions, so it does not matter how good the velocities are."""
    messages = Messages()
    if trajectory.states.frame is None and trajectory.states.body.is_earth:
        messages.warn(
            f"{trajectory.file}: names no frame, so z is taken as the pole; a wrong pole spoils a "
            "fit, so if the rows have a frame, give --input-frame"
        )
    states, epoch = trajectory.states, trajectory.states.epochs[0]
    circle = Orbit.from_elements(
        p=2 * states.body.radius, e=0, i=0, raan=0, argp=0, true_anomaly=0, body=states.body,
        epoch=epoch if trajectory.is_dated else None, frame=states.frame, name=trajectory.name,
    )  # fmt: skip
    like = replace(circle, frame_epoch=states.frame_epoch, metadata=trajectory.metadata)
    return Observations(like, like.epoch, *trajectory.recorded(epoch), states.sigma), messages


def _check_orbit(orbit: Orbit, files: int, to_element_set: bool) -> None:
    if files > 1:
        raise InputError("an orbit is fitted alone, without other files")
    if orbit.size > 1:
        raise InputError(f"holds {orbit.size:,} objects; pick one with --object")
    if to_element_set:
        orbit.require_dated_earth("an element set")


def _settle(source: Source, settings: RunSettings, forces: Sequence[str]) -> None:
    """Of the input's own settings, only its method counts."""
    with located("--force"):
        stated = overridden(source.orbit.forces, forces) if forces else source.orbit.forces
    source.settings = settings._replace(method=settings.method or source.settings.method)
    source.settle(stated)
