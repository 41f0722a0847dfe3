"""A CCSDS message in keyword form or XML, handed to the reader of its kind."""

from __future__ import annotations

import itertools
import re
from typing import TYPE_CHECKING

from mainprob.errors import InputError
from mainprob.readers.source import Options, Source
from mainprob.readers.text.decoding import LARGEST_MESSAGE, TextFile

if TYPE_CHECKING:
    from mainprob.readers.ephemerides.listing import Listing


def read(opened: TextFile, options: Options) -> Source | Listing | None:
    file, is_xml = opened.name, opened.head.lstrip().startswith("<")
    if not is_xml and not re.search(r"(?im)^[ \t]*CCSDS_\w+_VERS", opened.head):
        return None
    from mainprob.readers.ccsds import segments as ccsds

    parse = ccsds.xml_segments if is_xml else ccsds.keyword_segments
    segments = parse(opened.read(LARGEST_MESSAGE, "a CCSDS message"), file)
    first = next(segments, None)
    if first is None:
        raise InputError(f"{file}: holds no CCSDS OPM, OMM or OEM")
    if first.kind == "OMM":
        from mainprob.readers.element_sets.omm import read_omm

        return read_omm(itertools.chain([first], segments), file, options)
    if first.kind == "OPM":
        from mainprob.readers.ccsds.opm import read_opm

        return read_opm([first, *segments], file, options)
    from mainprob.readers.ccsds.oem import read_oem

    return read_oem([first, *segments], file, options)
