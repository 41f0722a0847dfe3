"""Reading any input, which is known by its content.

`parse` finds the file's reader, `choose` keeps the objects that the user named, and `settled` adds
what the user said from outside the file. The library enters by `load`, and a command by
`read_orbit`.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mainprob.bodies import Body, as_body
from mainprob.earth.frames import canonical_frame
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, located
from mainprob.forces import DEFAULT_FORCES, Forces
from mainprob.formats.config import overridden
from mainprob.formats.source import ReadOptions, Source
from mainprob.formats.text import LARGEST_MESSAGE, Readable, Table, TextFile, open_text
from mainprob.lazy import resolve
from mainprob.messages import argument, note, warn, wording
from mainprob.orbit.identity import (
    IDENTITY_CHECKS,
    PICK_ONE,
    identities_of,
    required_rows,
)
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.advice import warn_of_lost_frame
from mainprob.time.span import NO_SETTINGS, RunSettings, as_origin

if TYPE_CHECKING:
    from mainprob.formats.listing import Listing
    from mainprob.time.epoch import Dates

# Each reader looks at the start of a file, and reads it or returns None. They are asked in this
# order, and imported only then, and only if their pattern is there, which keeps a small run quick.
READERS = {
    "inputs.load:refuse_foreign": r"SOE|Horizons|Earth_|\A\s*[Hh%*]|\A[DK][AP][FL]|RINEX"
    r'|\AN[Oo] |"error"',
    "inputs.load:read_ccsds": r"\A(?!\s*<(OK|BEST))",  # which is NovAtel's, and no XML
    "formats.sp3:read": r"(?i)\A\s*#[a-z ][pv ]\d{4}[ \t].*\n\s*##",
    "formats.stk:read": r"(?i)\A(?:\s*#.*\n)*+\s*stk\.v\.\d",
    "formats.starlink:read": r"(?i)\A(?:.*\n){0,9}?[ \t]*(?:ephemeris_start *:"
    r"|20\d{11}[.\d]*(?:[ \t]+[-+.\de]+){6}\s+(?!20\d{11})[-+.\d])",  # a state, and a covariance
    "formats.config:read": "",
    "formats.omm:read": r"\A\s*\[|(?i:MEAN[-_\s]+MOTION)",
    "inputs.tables:read": r"\A(?!((.*\n)?1 .{60,}\n2 .{60,}\n){3})",  # TLEs have no header to find
    "inputs.tables:read_log": r"\$G[A-Z]{4},[\dAMV,]|\$[A-Z]{2}(GGA|RMC|ZDA),|[#<]BEST(XYZ|POS)",
    "formats.tle:read": "",
    "formats.table.catalogue:refuse": r"(?i)\A(?!\s*stk\.v)",
    "formats.config:read_doubtful": "",
}
_CCSDS_READERS = {
    "OPM": "formats.opm:read_opm",
    "OMM": "formats.omm:read_omm",
    "OEM": "formats.oem:read_oem",
}
# Space-Track's CSV starts with the same word, as the first of its headings.
_CCSDS_START = r"(?im)^[ \t]*CCSDS_\w+_VERS(?!.*MEAN.MOTION)"
_CONVERT = "convert it to an OEM, or to a CSV with the columns utc,x,y,z,vx,vy,vz"
# Files that people bring and that are not read: what marks each, what it is, and what to do.
_FOREIGN_FORMATS = (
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
    (
        r'\A\s*\[?\s*\{\s*"error" *: *"|\A(?:NO RESULTS RETURNED|No GP data found)',
        "a server's refusal of a query",
        "see what it says, and fetch the data again",
    ),
    (r"\A%=SNX", "a SINEX file", "it holds no orbits"),
    (r"\A\s*\*+ Week +\d+ almanac", "a YUMA almanac", "take a TLE or an SP3 file"),
    (r"\ADAFETF |\AKPL/", "a SPICE kernel", _CONVERT),
    (r"<Earth_(?:Explorer|Observation)_File", "an ESA Earth Explorer file", _CONVERT),
)


def load(
    path: Readable | Table,
    *,
    body: Body | str | None = None,
    frame: str | None = None,
    skip_bad: bool = False,
    object: str | int | Sequence[str | int] | None = None,
    from_: Literal["first", "last"] | Dates | None = None,
    ignore_checksums: bool = False,
    forces: Forces | None = None,
) -> Orbit:
    """Read the orbit, or the orbits, of any input. Its content shows what it is.

    It may be a YAML config, a catalogue in CSV or Parquet, TLEs, an OMM or an OPM. From an OEM, an
    SP3, an STK or a Starlink ephemeris it takes one state, and keeps the others for the method
    `interpolate`. Text may be compressed with gzip.

    Parameters
    ----------
    path : str, path, open file, DataFrame or dict of columns
        An open file may give text or bytes, and is left open. "-" is standard input.
    body : Body or str, optional
        The central body, in place of a config's, or where the file names none.
    frame : {"GCRF", "EME2000", "TEME", "TOD", "ITRF"}, optional
        The frame of the states, in place of a config's, or where the file names none.
    skip_bad : bool
        Leave out the bad rows with a warning, and do not refuse the file.
    object : str, int or list of them, optional
        Keep only the objects of these names, catalogue numbers or designators.
    from_ : "first", "last" or date, optional
        Which state of an ephemeris to take, or which element set of an object's history. A date
        takes the nearest. It also makes a table of dated states be read as an ephemeris.
    ignore_checksums : bool
        Read the lines of a TLE whose checksums are wrong or missing.
    forces : Forces, optional
        In place of the file's. Mean elements in the file are then those under these forces.

    Returns
    -------
    Orbit
        One orbit, or an array of them for a file of many.

    Raises
    ------
    InputError
        If the file cannot be read, or makes no orbit. The message names the line.

    Warns
    -----
    MainprobWarning
        If rows were skipped, or if something that bears on the answer had to be guessed.

    See Also
    --------
    load_ephemeris : All the states of an ephemeris file.

    Examples
    --------
    >>> orbit = mainprob.load("configs/leo.yaml")
    >>> orbit.body.name, orbit.shape
    ('earth', ())
    >>> mainprob.load("configs/debris.tle", object=85397).frame
    'TEME'
    """
    with located("from_"):
        origin = None if from_ is None else as_origin(from_)
    options = _library_options(body, frame, skip_bad, object)
    source = read(path, options._replace(origin=origin, ignore_checksums=ignore_checksums))
    if forces is not None:
        settings = source.settings._replace(method="perturbed")
        source = source._replace(orbit=source.orbit.with_forces(forces), settings=settings)
    orbit = settled(source, options, NO_SETTINGS)
    if orbit.settings.method == "perturbed":  # `propagate` goes by the forces, not by the config
        orbit = replace(orbit, forces=orbit.forces or DEFAULT_FORCES)
    if not orbit.lacks_frame:
        return orbit
    # A command sizes this warning by its run, but a program may do anything with the orbit.
    warn_of_lost_frame(orbit)
    return replace(orbit, lacks_frame=False)


def load_ephemeris(
    path: Readable | Table | Sequence[Readable | Table],
    object: str | int | None = None,
    *,
    body: Body | str | None = None,
    frame: str | None = None,
    skip_bad: bool = False,
) -> Ephemeris:
    """Read one object's states from an OEM, SP3, STK or Starlink file, or a table of dated states.

    Parameters
    ----------
    path : str, path, open file, DataFrame, dict of columns, or a list of them
        The states of several files are joined. Where they overlap, the one that starts later rules.
    object : str or int, optional
        The name, catalogue number or designator of the object, if a file holds several.
    body : Body or str, optional
        The central body, where the file names none.
    frame : {"GCRF", "EME2000", "TEME", "TOD", "ITRF"}, optional
        The frame of the states, where the file names none.
    skip_bad : bool
        Leave out the bad rows with a warning, and do not refuse the file.

    Returns
    -------
    Ephemeris
        In km and km/s, in the file's frame, or in GCRF if that is Earth-fixed. Its `orbit` is the
        first state and its `method` is "file". Velocities that the file lacks are interpolated
        from its positions, and are NaN if most of those are over a quarter of a revolution apart.

    Raises
    ------
    InputError
        If a file is no ephemeris or has a fault, or if the files are not of one object.

    Warns
    -----
    MainprobWarning
        If rows were skipped, if the frame is not known, or if the velocities are poor.

    Examples
    --------
    >>> orbit = mainprob.load("configs/debris.tle", object=85397)
    >>> mainprob.write(mainprob.propagate(orbit, [0, 60, 120], "sgp4"), "debris.oem")
    >>> states = mainprob.load_ephemeris("debris.oem")
    >>> states.frame, states.position.shape
    ('TEME', (3, 3))
    """
    from mainprob.inputs.trajectory import joined_trajectory

    options = _library_options(body, frame, skip_bad, object)
    paths: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    if not paths:
        raise InputError("path: the list is empty")
    trajectory = joined_trajectory([read_listing(path, options) for path in paths], options)
    ephemeris = trajectory.ephemeris()
    if trajectory.lacks_frame:
        warn_of_lost_frame(replace(ephemeris.orbit, file=trajectory.file))
    return ephemeris


def _library_options(
    body: Body | str | None, frame: str | None, skip_bad: bool, objects: object
) -> ReadOptions:
    """Check the arguments that `load` and `load_ephemeris` share."""
    with located("body"):
        options = ReadOptions(None if body is None else as_body(body), frame, skip_bad)
    if objects is None:
        return options
    names = objects if isinstance(objects, list | tuple | np.ndarray) else [objects]
    if not len(names):
        raise InputError("object: the list is empty")
    for name in names:
        if isinstance(name, bool) or not isinstance(name, str | int | np.integer):
            raise InputError(f"object: expected a name or a number, got {type(name).__name__}")
    return options._replace(objects=tuple(map(str, names)))


def read_orbit(
    path: Readable | Table,
    options: ReadOptions,
    run: RunSettings = NO_SETTINGS,
    default_method: Callable[[Orbit], str | None] | None = None,
) -> Orbit:
    """Read the input of a command. The orbit's `settings` are `run` over the input's own."""
    options = options._replace(
        start=run.start.date if run.start else None,
        follows_file=run.method == "interpolate",
        is_auto=run.method == "auto"
        or options.latest_sets
        or (run.method is None and default_method is not None),
    )
    return settled(read(path, options), options, run, default_method)


def read(path: Readable | Table, options: ReadOptions) -> Source:
    """Read the orbits that the options choose. Of an ephemeris, each is one of its states."""
    opened, source = parse(path, options)
    if not isinstance(source, Source):
        from mainprob.inputs.trajectory import source_of

        source = source_of(source, options)
    orbit = replace(choose(source, options).orbit, file=opened.name)
    if opened.guessed and not all(orbit.label(row).isascii() for row in range(orbit.size)):
        note("encoding", f"{opened.name} is not UTF-8; its names were read as Windows-1252")
    return source._replace(orbit=orbit)


def read_listing(path: Readable | Table, options: ReadOptions) -> Listing:
    """Read a file that has to be an ephemeris."""
    opened, found = parse(path, options._replace(origin="first"))  # which asks a CSV for its states
    if isinstance(found, Source):
        raise InputError(
            f"{opened.name}: gives an orbit, not a list of dated states; an ephemeris is an OEM, "
            "an SP3, an STK or Starlink file, or a CSV with a date in each row"
        )
    return found


def parse(path: Readable | Table, options: ReadOptions) -> tuple[TextFile, Source | Listing]:
    """Find a file's reader. Return the file, and its orbits or, of an ephemeris, its states."""
    if options.frame is not None:
        options = options._replace(frame=canonical_frame(options.frame))
    with open_text(path) as opened:
        for home, pattern in READERS.items():
            if re.search(pattern, opened.head) and (found := resolve(home)(opened, options)):
                return opened, found
    raise InputError(
        f"{opened.name}: is not a config, a catalogue CSV, a TLE, an OMM or OPM, "
        "or an OEM, SP3, STK or Starlink ephemeris"
    )


def refuse_foreign(opened: TextFile, _options: ReadOptions) -> None:
    """Say what a file is, if it has a format that is known but not read."""
    for mark, name, advice in _FOREIGN_FORMATS:
        if re.search(mark, opened.head):
            raise InputError(f"{opened.name}: is {name}, which mainprob does not read; {advice}")


def read_ccsds(opened: TextFile, options: ReadOptions) -> Source | Listing | None:
    """Parse a CCSDS message, and hand it to the reader of its kind."""
    file, is_xml = opened.name, opened.head.lstrip().startswith("<")
    if not is_xml and not re.search(_CCSDS_START, opened.head):
        return None
    from mainprob.formats.ccsds import parse_segments

    segments = parse_segments(opened.read(LARGEST_MESSAGE, "a CCSDS message"), file)
    first = next(segments, None)
    if first is None:
        raise InputError(f"{file}: holds no CCSDS OPM, OMM or OEM")
    if first.kind == "CDM":
        raise InputError(f"{file}: is a conjunction data message; give it to mainprob collision")
    if first.kind == "OEM" and opened.ends_within_number():
        warn("cut-short", f"{file}: seems to stop within its last number, which is then wrong")
    reader: Callable[..., Source | Listing] = resolve(_CCSDS_READERS[first.kind])
    return reader(itertools.chain([first], segments), file, options)


# What the user says from outside the file


def choose(source: Source, options: ReadOptions) -> Source:
    """Keep the orbits that the options name, unless the reader has seen to it."""
    if source.chosen:
        return source
    if options.origin not in (None, "first", "last"):
        advice = wording(command="; to begin the run at a date, use --start", python="")
        raise InputError(
            f"{argument('from_')}: this input has one state for each orbit, so there is none to "
            f"pick{advice}"
        )
    if not options.objects:
        return source
    orbit = source.orbit
    names = [orbit.label(row) for row in range(orbit.size)]
    identities = identities_of(orbit.name, orbit.metadata, orbit.size)
    with located(argument("object")):
        rows = [required_rows(wanted, identities, names)[0] for wanted in options.objects]
    index = np.array(list(dict.fromkeys(rows))) if len(rows) > 1 else rows[0]
    return source._replace(orbit=orbit[index] if orbit.shape else orbit)


def settled(
    source: Source,
    options: ReadOptions,
    run: RunSettings,
    default_method: Callable[[Orbit], str | None] | None = None,
) -> Orbit:
    """Give a reader's orbit the user's labels, forces and settings.

    Mean elements are converted under J2, and then under the run's method, which is known only now.
    """
    orbit = relabelled(source.orbit, options.labels)
    if options.forces:
        with located("--force"):  # only a command gives them as text
            orbit = orbit.with_forces(overridden(orbit.forces or orbit.file_forces, options.forces))
    orbit = orbit.with_run(source.settings).with_run(run)
    if default_method and orbit.settings.method is None:
        orbit = orbit.with_run(RunSettings(default_method(orbit)))
    if not source.is_mean:
        return orbit
    from mainprob.analysis.mean import osculating_of, with_mean_elements_under

    if source.mean_place is not None:
        with located(source.mean_place):
            orbit = replace(orbit, conic=osculating_of(orbit.coasting().with_forces(None)).conic)
    return with_mean_elements_under(orbit, orbit.run_method)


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
