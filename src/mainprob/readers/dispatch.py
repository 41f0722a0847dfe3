"""Any input, known by its content."""

import os
import warnings

from mainprob.bodies import Body, as_body
from mainprob.errors import InputError, MainprobWarning, located
from mainprob.lazy import resolve
from mainprob.orbit import Orbit
from mainprob.readers.source import Options, Source
from mainprob.readers.text.decoding import TextFile, open_text

# Each looks at the start of a file, and reads it or returns None. They are asked in this order,
# and imported only then, which keeps a small run quick.
READERS = (
    "readers.message:read",
    "readers.config:read",
    "readers.omm:read",
    "readers.catalogue:read",
    "readers.tle:read",
    "readers.config:read_doubtful",
)


def load(
    path: str | os.PathLike[str],
    *,
    body: Body | str | None = None,
    frame: str | None = None,
    skip_bad: bool = False,
) -> Orbit:
    """The orbit or orbits of a config, a catalogue CSV, a TLE file, or a CCSDS OMM, OPM or OEM.

    A TLE or OMM gives the sgp4 package's state at its epoch. `body` and `frame` say what the file
    does not. With `skip_bad`, bad rows are left out with a warning.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, got {type(path).__name__}")
    with located("body"):
        chosen = None if body is None else as_body(body)
    source = read(path, Options(chosen, frame, skip_bad))
    for message in source.warnings:
        warnings.warn(message, MainprobWarning, stacklevel=2)
    return source.orbit


def read(path: str | os.PathLike[str], options: Options) -> Source:
    if options.frame is not None:
        from mainprob.earth.frames import canonical_frame

        options = options._replace(frame=canonical_frame(options.frame))
    with open_text(path) as opened:
        source = _read(opened, options)
    if opened.guessed and not all(
        map(str.isascii, map(source.orbit.label, range(source.orbit.size)))
    ):
        source.notes.append(f"{opened.name} is not UTF-8; its names were read as Windows-1252")
    return source


def _read(opened: TextFile, options: Options) -> Source:
    for home in READERS:
        source: Source | None = resolve(home)(opened, options)
        if source is not None:
            return source
    raise InputError(f"{opened.name}: is not a config, a catalogue CSV, a TLE, an OMM, OPM or OEM")
