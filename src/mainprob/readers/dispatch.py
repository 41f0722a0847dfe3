"""Any input, known by its content."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from mainprob.base.lazy import resolve
from mainprob.bodies import Body, as_body
from mainprob.errors import InputError, located, warn
from mainprob.forces import DEFAULT_FORCES
from mainprob.orbit import Orbit
from mainprob.readers.choosing import choose
from mainprob.readers.source import Options, Source
from mainprob.readers.text.decoding import Readable, Table, TextFile, open_text
from mainprob.time.origin import as_origin

if TYPE_CHECKING:
    from mainprob.readers.ephemerides.listing import Listing
    from mainprob.time.scales import Dates

# Each reader looks at the start of a file, and reads it or returns None. They are asked in this
# order, and imported only then, and only if their pattern is there, which keeps a small run quick.
READERS = {
    "readers.unread:refuse": r"SOE|Horizons|Earth_|\A\s*[Hh%*]|\A[DK][AP][FL]|RINEX",
    "readers.ccsds.message:read": "",
    "readers.ephemerides.sp3:read": r"(?i)\A\s*#[a-z ][pv ]\d{4}[ \t].*\n\s*##",
    "readers.ephemerides.stk:read": r"(?i)\A(?:\s*#.*\n)*+\s*stk\.v\.\d",
    "readers.ephemerides.starlink:read": r"(?i)\A(?:.*\n){0,9}?[ \t]*ephemeris_start *:",
    "readers.config.reader:read": "",
    "readers.element_sets.omm:read": "",
    "readers.catalogue.reader:read": "",
    "readers.element_sets.tle:read": "",
    "readers.catalogue.unknown:refuse": r"(?i)\A(?!\s*stk\.v)",
    "readers.config.reader:read_doubtful": "",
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
    source = read(path, options._replace(origin=origin, ignore_checksums=ignore_checksums))
    # An orbit has no method of its own, but forces make `perturbed` its default.
    source.settle(source.orbit.forces or (DEFAULT_FORCES if source.method == "perturbed" else None))
    warn([*source.messages.warnings, *source.frame_warnings()])
    return source.orbit


def library_options(
    body: Body | str | None, frame: str | None, skip_bad: bool, objects: object
) -> Options:
    with located("body"):
        chosen = None if body is None else as_body(body)
    names = objects if isinstance(objects, list | tuple | np.ndarray) else [objects]
    for name in [] if objects is None else names:
        if isinstance(name, bool) or not isinstance(name, str | int | np.integer):
            raise InputError(f"object: expected a name or a number, got {type(name).__name__}")
    if not len(names):
        raise InputError("object: the list is empty")
    return Options(chosen, frame, skip_bad, () if objects is None else tuple(map(str, names)))


def read(path: Readable | Table, options: Options) -> Source:
    opened, source = parse(path, options)
    if not isinstance(source, Source):
        from mainprob.readers.ephemerides.start import source_of

        source = source_of(source, options)
    choose(source, options)
    if opened.guessed and not all(
        map(str.isascii, map(source.orbit.label, range(source.orbit.size)))
    ):
        source.messages.note(f"{opened.name} is not UTF-8; its names were read as Windows-1252")
    return source


def parse(path: Readable | Table, options: Options) -> tuple[TextFile, Source | Listing]:
    """A file's orbits, or if it is an ephemeris, its states."""
    if options.frame is not None:
        from mainprob.earth.frames import canonical_frame

        options = options._replace(frame=canonical_frame(options.frame))
    with open_text(path) as opened:
        for home, pattern in READERS.items():
            if re.search(pattern, opened.head) and (found := resolve(home)(opened, options)):
                return opened, found
    raise InputError(
        f"{opened.name}: is not a config, a catalogue CSV, a TLE, an OMM or OPM, "
        "or an OEM, SP3, STK or Starlink ephemeris"
    )
