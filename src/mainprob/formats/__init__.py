"""From rows to a file: one module a format. This table of them imports none."""

from __future__ import annotations

from typing import NamedTuple


class Format(NamedTuple):
    home: str
    suffixes: tuple[str, ...] = ()


# The first is for a pipe, and for a file name that says nothing.
FORMATS = {
    "csv": Format("formats.table.csv:CsvWriter", (".csv", ".txt")),
    "table": Format("output.terminal:TerminalWriter"),
    "oem": Format("formats.oem:OemWriter", (".oem",)),
    "oem1": Format("formats.oem:Oem1Writer"),
    "stk": Format("formats.stk:StkWriter", (".e",)),
    "parquet": Format("formats.table.parquet:ParquetWriter", (".parquet", ".pq")),
}
SUFFIXES = {suffix: name for name, kind in FORMATS.items() for suffix in kind.suffixes}

ORBIT_FORMATS = {
    "config": "formats.config:config_text",
    "opm": "formats.opm:opm_text",
    "tle": "formats.tle:tle_text",
    "omm": "formats.omm:omm_text",
}
ORBIT_SUFFIXES = {".yaml": "config", ".yml": "config", ".opm": "opm", ".tle": "tle", ".omm": "omm"}
ELEMENT_SETS = ("tle", "omm")
