"""A CCSDS message in keyword form or XML, handed to the reader of its kind."""

import itertools
import re

from mainprob.errors import InputError
from mainprob.readers.source import Options, Source
from mainprob.readers.text.decoding import LARGEST_MESSAGE, TextFile


def read(opened: TextFile, options: Options) -> Source | None:
    file, is_xml = opened.name, opened.head.lstrip().startswith("<")
    if not is_xml and not re.search(r"(?im)^[ \t]*CCSDS_\w+_VERS", opened.head):
        return None
    from mainprob.readers import ccsds, oem, omm, opm

    parse = ccsds.xml_segments if is_xml else ccsds.keyword_segments
    segments = parse(opened.read(LARGEST_MESSAGE, "a CCSDS message"), file)
    first = next(segments, None)
    if first is None:
        raise InputError(f"{file}: holds no CCSDS OPM, OMM or OEM")
    if first.kind == "OMM":
        return omm.read_omm(itertools.chain([first], segments), file, options)
    read_kind = opm.read_opm if first.kind == "OPM" else oem.read_oem
    return read_kind([first, *segments], file, options)
