"""The file formats. Each has a module, with its reader and then its writer.

A format parses and spells, and infers nothing. `inputs.load` finds the reader for a file. The
tables here name the writers, for `lazy.resolve`, so that a run imports only the one that it needs.
"""

from typing import NamedTuple


class Format(NamedTuple):
    """A format of ephemerides: where its writer's class is, and the suffixes that choose it."""

    home: str
    suffixes: tuple[str, ...] = ()


# The first is for a pipe, and for a file name that says nothing.
FORMATS = {
    "csv": Format("formats.table.csv:CsvWriter", (".csv", ".txt")),
    "table": Format("output.terminal:TerminalWriter"),
    "json": Format("formats.table.json:JsonWriter", (".json",)),
    "oem": Format("formats.oem:OemWriter", (".oem",)),
    "oem1": Format("formats.oem:Oem1Writer"),
    "stk": Format("formats.stk:StkWriter", (".e",)),
    "parquet": Format("formats.table.parquet:ParquetWriter", (".parquet", ".pq")),
}
SUFFIXES = {suffix: name for name, entry in FORMATS.items() for suffix in entry.suffixes}

# The formats of one orbit. Each function takes an `OrbitRecord` and returns the text.
ORBIT_FORMATS = {
    "config": "formats.config:config_text",
    "opm": "formats.opm:opm_text",
    "tle": "formats.tle:tle_text",
    "omm": "formats.omm:omm_text",
}
ORBIT_SUFFIXES = {".yaml": "config", ".yml": "config", ".opm": "opm", ".tle": "tle", ".omm": "omm"}
ELEMENT_SETS = ("tle", "omm")
