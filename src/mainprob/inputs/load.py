"""Any input, known by its content."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mainprob.bodies import Body, as_body
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, located, quoted
from mainprob.forces import DEFAULT_FORCES
from mainprob.formats.config import overridden
from mainprob.formats.source import ReadOptions, Source
from mainprob.formats.text import LARGEST_MESSAGE, Readable, Table, TextFile, open_text
from mainprob.lazy import resolve
from mainprob.messages import OldListener, argument, note
from mainprob.orbit.identity import (
    IDENTITY_CHECKS,
    PICK_ONE,
    are_one,
    identities_of,
    name_key,
    required_rows,
)
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.advice import warn_of_lost_frame
from mainprob.time.span import NO_SETTINGS, RunSettings, as_origin

if TYPE_CHECKING:
    from mainprob.formats.listing import Listed, Listing
    from mainprob.inputs.trajectory import Trajectory
    from mainprob.time.epoch import Dates

# Each reader looks at the start of a file, and reads it or returns None. They are asked in this
# order, and imported only then, and only if their pattern is there, which keeps a small run quick.
READERS = {
    "inputs.load:refuse": r"SOE|Horizons|Earth_|\A\s*[Hh%*]|\A[DK][AP][FL]|RINEX",
    "inputs.load:read_ccsds": "",
    "formats.sp3:read": r"(?i)\A\s*#[a-z ][pv ]\d{4}[ \t].*\n\s*##",
    "formats.stk:read": r"(?i)\A(?:\s*#.*\n)*+\s*stk\.v\.\d",
    "formats.starlink:read": r"(?i)\A(?:.*\n){0,9}?[ \t]*ephemeris_start *:",
    "formats.config:read": "",
    "formats.omm:read": "",
    "inputs.tables:read": "",
    "formats.tle:read": "",
    "formats.table.catalogue:refuse": r"(?i)\A(?!\s*stk\.v)",
    "formats.config:read_doubtful": "",
}


def load(
    path: Readable | Table,
    *,
    body: Body | str | None = None,
    frame: str | None = None,
    skip_bad: bool = False,
    object: str | int | Sequence[str | int] | None = None,
    from_: Literal["first", "last"] | Dates | None = None,
    ignore_checksums: bool = False,
) -> Orbit:
    """The orbit or orbits of a config, a catalogue, a TLE, OMM or OPM, or an ephemeris file.

    `path` is a name, or a file that is open for text or for bytes. `body` and `frame` say what the
    file does not. `object` keeps those of these names or numbers. `from_` picks the state of an
    ephemeris, or the set of a TLE history. With `skip_bad`, bad rows are left out with a warning.
    """
    with located("from_"):
        origin = None if from_ is None else as_origin(from_)
    options = library_options(body, frame, skip_bad, object)
    orbit = read_orbit(path, options._replace(origin=origin, ignore_checksums=ignore_checksums))
    if orbit.settings.method == "perturbed":  # `propagate` goes by the forces, not by the config
        orbit = orbit.with_forces(orbit.forces or DEFAULT_FORCES)
    return _with_frame_reviewed(orbit)


def _with_frame_reviewed(orbit: Orbit) -> Orbit:
    """A command sizes this warning by its run. A program may do anything with the orbit."""
    if not orbit.lacks_frame:
        return orbit
    warn_of_lost_frame(orbit)
    return replace(orbit, lacks_frame=False)


def read_orbit(
    path: Readable | Table,
    options: ReadOptions,
    run: RunSettings = NO_SETTINGS,
    default_method: Callable[[Orbit], str] | None = None,
) -> Orbit:
    """Read an input for `load` or for a command. The orbit's `settings` are `run` over its own."""
    options = options._replace(
        start=run.start.date if run.start else None, follows_file=run.method == "interpolate"
    )
    source = read(path, options)
    OldListener().tell_later(source.messages)
    return settled(source, options, run, default_method)


def settled(
    source: Source,
    options: ReadOptions,
    run: RunSettings,
    default_method: Callable[[Orbit], str] | None = None,
) -> Orbit:
    """Give a reader's orbit what the user said from outside the file: names, forces and method."""
    orbit = relabelled(source.orbit, options.labels)
    if options.forces:
        with located("--force"):
            orbit = orbit.with_forces(overridden(orbit.forces, options.forces))
    settings = run.overriding(source.settings)
    if default_method and settings.method is None:
        settings = settings._replace(method=default_method(orbit))
    orbit = replace(orbit, settings=settings)
    if source.is_mean:
        from mainprob.analysis.mean import with_mean_elements_under

        return with_mean_elements_under(orbit, orbit.run_method)
    return orbit


def relabelled(orbit: Orbit, labels: Mapping[str, object]) -> Orbit:
    """Put a name, number, designator or originator in place of the input's, unless it is None."""
    for key, value in labels.items():
        if value is None:
            continue
        with located(argument(key)):
            text = IDENTITY_CHECKS[key](str(value))
            if orbit.size > 1 and key != "originator":
                raise InputError(f"is for one object, not {orbit.size:,}; {PICK_ONE}")
        texts = np.full(orbit.shape, text)
        if key == "name":
            orbit = replace(orbit, name=texts if orbit.shape else text)
        else:
            orbit = orbit.with_metadata(**{key: texts})
    return orbit


def library_options(
    body: Body | str | None, frame: str | None, skip_bad: bool, objects: object
) -> ReadOptions:
    with located("body"):
        chosen = None if body is None else as_body(body)
    names = objects if isinstance(objects, list | tuple | np.ndarray) else [objects]
    for name in [] if objects is None else names:
        if isinstance(name, bool) or not isinstance(name, str | int | np.integer):
            raise InputError(f"object: expected a name or a number, got {type(name).__name__}")
    if not len(names):
        raise InputError("object: the list is empty")
    return ReadOptions(chosen, frame, skip_bad, () if objects is None else tuple(map(str, names)))


def read(path: Readable | Table, options: ReadOptions) -> Source:
    opened, source = parse(path, options)
    if not isinstance(source, Source):
        from mainprob.inputs.trajectory import source_of

        source = source_of(source, options)
    choose(source, options)
    source.orbit = replace(source.orbit, file=opened.name)
    if opened.guessed and not all(
        map(str.isascii, map(source.orbit.label, range(source.orbit.size)))
    ):
        note("encoding", f"{opened.name} is not UTF-8; its names were read as Windows-1252")
    return source


def parse(path: Readable | Table, options: ReadOptions) -> tuple[TextFile, Source | Listing]:
    """A file's orbits, or if it is an ephemeris, its states."""
    if options.frame is not None:
        from mainprob.earth.frames import canonical_frame

        options = options._replace(frame=canonical_frame(options.frame))
    with open_text(path) as opened:
        for home, pattern in READERS.items():
            if re.search(pattern, opened.head) and (found := resolve(home)(opened, options)):
                return opened, _osculating(found)
    raise InputError(
        f"{opened.name}: is not a config, a catalogue CSV, a TLE, an OMM or OPM, "
        "or an OEM, SP3, STK or Starlink ephemeris"
    )


def _osculating(found: Source | Listing) -> Source | Listing:
    """Convert the mean elements that a config states, under J2 alone."""
    if not isinstance(found, Source) or found.mean_place is None:
        return found
    from mainprob.analysis.mean import osculating_of

    with located(found.mean_place):
        conic = osculating_of(found.orbit.coasting().with_forces(None)).conic
    return replace(found, orbit=replace(found.orbit, conic=conic), mean_place=None)


# --- Which of a file's objects the user asked for.


def choose(source: Source, options: ReadOptions) -> None:
    """Keep the orbits that the options name, unless the reader has seen to it."""
    if source.chosen:
        return
    source.chosen, orbit = True, source.orbit
    if options.origin not in (None, "first", "last"):
        raise InputError(
            "--from: this input has one state for each orbit, so there is none to pick; "
            "to begin the run at a date, use --start"
        )
    if not options.objects:
        return
    names = [orbit.label(row) for row in range(orbit.size)]
    identities = identities_of(orbit.name, orbit.metadata, orbit.size)
    with located("--object"):
        rows = [required_rows(wanted, identities, names)[0] for wanted in options.objects]
    if orbit.shape:
        source.orbit = orbit[np.array(list(dict.fromkeys(rows))) if len(rows) > 1 else rows[0]]


# --- A CCSDS message in keyword form or XML, handed to the reader of its kind.


def read_ccsds(opened: TextFile, options: ReadOptions) -> Source | Listing | None:
    file, is_xml = opened.name, opened.head.lstrip().startswith("<")
    if not is_xml and not re.search(r"(?im)^[ \t]*CCSDS_\w+_VERS", opened.head):
        return None
    from mainprob.formats import ccsds

    segments = ccsds.parse_segments(opened.read(LARGEST_MESSAGE, "a CCSDS message"), file)
    first = next(segments, None)
    if first is None:
        raise InputError(f"{file}: holds no CCSDS OPM, OMM or OEM")
    if first.kind == "OMM":
        from mainprob.formats.omm import read_omm

        return read_omm(itertools.chain([first], segments), file, options)
    if first.kind == "OPM":
        from mainprob.formats.opm import read_opm

        return read_opm([first, *segments], file, options)
    from mainprob.formats.oem import read_oem

    return read_oem([first, *segments], file, options)


# --- Files that people bring and that mainprob does not read, so that it can say what they are.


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


def refuse(opened: TextFile, _options: ReadOptions) -> None:
    for mark, kind, advice in _KINDS:
        if re.search(mark, opened.head):
            raise InputError(f"{opened.name}: is {kind}, which mainprob does not read; {advice}")


# --- One object's whole ephemeris, from one file or from several that join.


def load_ephemeris(
    path: Readable | Table | Sequence[Readable | Table],
    object: str | int | None = None,
    *,
    body: Body | str | None = None,
    frame: str | None = None,
    skip_bad: bool = False,
) -> Ephemeris:
    """The states of one object in an OEM, SP3, STK or Starlink file, or in a table of dated states.

    `path` is a name, an open file, a DataFrame or a dict of columns, or a list of them whose states
    join. The result is in the file's frame, or in GCRF if that is Earth-fixed. Its `orbit` is the
    first state and its `method` is "file". Velocities that the file lacks are interpolated from its
    positions, and are NaN if most of those are over a quarter of a revolution apart.
    """
    trajectory = measured(path, library_options(body, frame, skip_bad, object))
    ephemeris = trajectory.ephemeris()
    if trajectory.lacks_frame:
        warn_of_lost_frame(replace(ephemeris.orbit, file=trajectory.file))
    return ephemeris


def measured(
    path: Readable | Table | Sequence[Readable | Table], options: ReadOptions
) -> Trajectory:
    paths: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    if not paths:
        raise InputError("path: the list is empty")
    return measured_of([listing_of(path, options) for path in paths], options)


def measured_of(listings: Sequence[Listing], options: ReadOptions) -> Trajectory:
    """`options.objects` names the object, unless each file has only one."""
    from mainprob.inputs.trajectory import report_derived_velocities, trajectory_of

    if len(options.objects) > 1:
        raise InputError(f"an ephemeris is of one object, not {len(options.objects)}")
    parts = [_one_object(listing, options) for listing in listings]
    for (earlier, first), (later, second) in itertools.combinations(parts, 2):
        # A wrong join spoils every state, so two names are refused even under one designator.
        is_renamed = len({name_key(listed.name) for listed in (first, second) if listed.name}) > 1
        if is_renamed or not are_one(first.identity, second.identity, in_doubt=True):
            shown = slice(1 if is_renamed else None)
            held = [quoted(" ".join(filter(None, one.identity[shown]))) for one in (second, first)]
            raise InputError(f"{later.file}: holds {held[0]}, but {earlier.file} holds {held[1]}")
    trajectory = trajectory_of(parts)
    for listing, _ in parts:
        if trajectory or listing.bad.causes:
            listing.bad.settle(1 if trajectory else 0, options.skip_bad)
    if trajectory is None:
        listing, listed = parts[0]
        raise InputError(f"{listing.file}: {listed.name or 'it'} has no states")
    report_derived_velocities(trajectory.file, [trajectory.states])
    return trajectory


def listing_of(path: Readable | Table, options: ReadOptions) -> Listing:
    opened, found = parse(path, options._replace(origin="first"))  # which asks a CSV for its states
    if isinstance(found, Source):
        raise InputError(
            f"{opened.name}: gives an orbit, not a list of dated states; an ephemeris is an OEM, "
            "an SP3, an STK or Starlink file, or a CSV with a date in each row"
        )
    return found


def _one_object(listing: Listing, options: ReadOptions) -> tuple[Listing, Listed]:
    chosen = listing.chosen(options.objects)
    if len(chosen) > 1:
        names = ", ".join(one.name or "?" for one in chosen[:3])
        raise InputError(
            f"{listing.file}: holds {len(chosen):,} objects, such as {names}; "
            "pick one with --object, or in Python with object="
        )
    return listing, chosen[0]
