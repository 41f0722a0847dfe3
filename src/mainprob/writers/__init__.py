"""From rows to a file: one module a format. This table of them imports none."""

from typing import NamedTuple


class Format(NamedTuple):
    home: str
    suffixes: tuple[str, ...] = ()


# The first is for a pipe, and for a file name that says nothing.
FORMATS = {
    "csv": Format("writers.csv:CsvWriter", (".csv", ".txt")),
    "table": Format("writers.terminal:TerminalWriter"),
    "oem": Format("writers.oem:OemWriter", (".oem",)),
    "oem1": Format("writers.oem:Oem1Writer"),
    "stk": Format("writers.stk:StkWriter", (".e",)),
    "parquet": Format("writers.parquet:ParquetWriter", (".parquet", ".pq")),
}
SUFFIXES = {suffix: name for name, kind in FORMATS.items() for suffix in kind.suffixes}
