"""A table that no reader took, so that the user hears of its columns and not of YAML."""

import csv
import itertools
import re

from mainprob.errors import InputError
from mainprob.readers.catalogue.header import what_it_lacks
from mainprob.readers.source import Options
from mainprob.readers.text.decoding import TextFile, numbered_lines

_MOST_LINES = 100
_NUMERIC = re.compile(r"\s*[-+−]?\.?\d")
_YAML_KEY = re.compile(r"[-{\s\"']*[A-Za-z_][\w -]*[\"']?:(\s|$)|- ")


def refuse(opened: TextFile, _options: Options) -> None:
    lines = list(itertools.islice(numbered_lines(opened.head), _MOST_LINES))
    lines = [(number, line) for number, line in lines if not _YAML_KEY.match(line)]
    for delimiter in (",", ";", "\t", "|", " "):
        rows = [(number, _cells(line, delimiter)) for number, line in lines]
        for (number, first), (_, second) in itertools.pairwise(rows):
            if len(first) != len(second) or sum(map(_is_numeric, second)) < 2 + (delimiter == " "):
                continue
            place = f"{opened.name}:{number}"
            if 2 * sum(map(_is_numeric, first)) > len(first):
                raise InputError(
                    f"{place}: is a table with no headings; put some above, as utc,x_m,y_m,z_m"
                )
            if delimiter == " ":
                raise InputError(f"{place}: put commas, tabs or two spaces between a table's cells")
            raise InputError(f"{place}: {what_it_lacks(first, second)}")


def _is_numeric(cell: str) -> bool:
    return _NUMERIC.match(cell) is not None


def _cells(line: str, delimiter: str) -> list[str]:
    line = re.sub(" {2,}", "\t", line) if delimiter == "\t" and "\t" not in line else line
    rows = csv.reader([line.lstrip("#")], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(rows, [])]
