"""Any input, known by its content."""

import itertools
import os
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from mainprob.bodies import Body, as_body
from mainprob.errors import InputError, MainprobWarning, located
from mainprob.formats.source import Options, Source
from mainprob.formats.text import KILOBYTE, MEGABYTE, TextFile, open_text
from mainprob.orbit import Orbit

if TYPE_CHECKING:
    from mainprob.formats.ccsds import Segment

LARGEST_CONFIG = 128 * KILOBYTE
LARGEST_MESSAGE = 256 * MEGABYTE
LARGEST_CATALOGUE = 1024 * MEGABYTE
_CONFIG = r"""(?im)(?:^|[{,])[ \t]*["']?(?:(?:mean[-_ ])?elements|state)["']?[ \t]*:"""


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
    """Readers are imported as they are needed, to keep a small run quick."""
    file, head = opened.name, opened.head.lstrip()
    if not head.startswith("<") and not re.search(r"(?im)^[ \t]*CCSDS_\w+_VERS", head):
        source = None if re.search(_CONFIG, head) else _read_many(opened, options)
        if source is not None:
            return source
        from mainprob.formats.config import read_config

        text = opened.read(
            LARGEST_CONFIG, "a config (it is no catalogue, TLE or CCSDS file either)"
        )
        if head and ":" not in head:
            raise InputError(f"{file}: is not a config, a catalogue CSV, a TLE, an OMM, OPM or OEM")
        return read_config(text, file, options)
    from mainprob.formats import ccsds

    parse = ccsds.xml_segments if head.startswith("<") else ccsds.keyword_segments
    return _read_message(
        parse(opened.read(LARGEST_MESSAGE, "a CCSDS message"), file), file, options
    )


def _read_many(opened: TextFile, options: Options) -> Source | None:
    from mainprob.formats import catalogue, catalogue_header, omm, sheet, tle

    file, head = opened.name, opened.head.lstrip()
    if head.startswith("[") or (head.startswith("{") and "MEAN_MOTION" in head.upper()):
        text = opened.read(LARGEST_MESSAGE, "JSON")
        return omm.read_omm_json(text, file, options)
    for is_header, read_sheet in (
        (omm.is_omm_header, omm.read_omm_sheet),
        (catalogue_header.is_catalogue_header, catalogue.read_catalogue),
    ):
        if sheet.find_header(opened.head, is_header):
            text = opened.read(LARGEST_CATALOGUE, "a catalogue")
            return read_sheet(sheet.Sheet(text, file, is_header), options)
    if head.lower().startswith("stk.v"):
        raise InputError(f"{file}: an STK ephemeris can be written but not read; export an OEM")
    if tle.looks_like_tle(head):
        return tle.read_tle(opened.read(LARGEST_MESSAGE, "a TLE file"), file, options)
    return None


def _read_message(segments: Iterator["Segment"], file: str, options: Options) -> Source:
    from mainprob.formats import oem_in, omm, opm

    first = next(segments, None)
    if first is None:
        raise InputError(f"{file}: holds no CCSDS OPM, OMM or OEM")
    if first.kind == "OMM":
        return omm.read_omm(itertools.chain([first], segments), file, options)
    return (opm.read_opm if first.kind == "OPM" else oem_in.read_oem)(
        [first, *segments], file, options
    )
