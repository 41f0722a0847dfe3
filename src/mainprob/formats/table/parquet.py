"""Tables that are not text: Parquet, a DataFrame, and a dict of columns.

States are written as Parquet directly. Any such table is read by turning it into a CSV, to the last
digit, so that one reader knows all the headings and all the faults.
"""

from __future__ import annotations

import csv
import io
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, BinaryIO

import numpy as np

from mainprob._version import __version__
from mainprob.errors import InputError, located, printable, quoted
from mainprob.formats.writer import FileIdentity, Writer
from mainprob.lazy import require
from mainprob.propagation.rows import Job, RowBlock
from mainprob.time.epoch import as_datetime64

# A cluster's folder has these files beside its parts. They are empty and start with an underscore,
# so Parquet readers pass them by.
JOB_MARK, FINISHED = "_job-", "_SUCCESS"
_GROUP_ROWS = 2**17  # of a Parquet row group
_STATE_COLUMNS = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
_LABEL_COLUMNS = ("name", "utc", "t_s", "frame")


class ParquetWriter(Writer):
    """Writes the CSV's columns with their types, and with what made them as metadata."""

    is_binary, spells_rows = True, False

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        pa = self._arrow = require_pyarrow()
        self._label_types = {"name": pa.string(), "utc": pa.timestamp("us", "UTC")}
        self._label_types |= {column: pa.string() for column, text in job.texts.items() if text}

    def write(self, stream: BinaryIO, blocks: Iterable[RowBlock]) -> None:
        pa, job, types = self._arrow, self.job, self._label_types
        identity = {} if job.orbit.shape else FileIdentity.of(job.orbit)._asdict()
        facts = metadata(job) | {key: text for key, text in identity.items() if text}
        schema = pa.schema([(name, types.get(name, pa.float64())) for name in job.columns], facts)
        # Doubles neither repeat nor compress, so only the labels get a dictionary and a codec.
        labels = [column for column in job.columns if column in types]
        codecs = dict.fromkeys(labels, "snappy") or None
        with pa.parquet.ParquetWriter(
            stream, schema, use_dictionary=labels, compression=codecs
        ) as writer:
            waiting = []
            for table in blocks:
                waiting.append(pa.record_batch(self._arrays(table), schema=schema))
                if sum(map(len, waiting)) >= _GROUP_ROWS:
                    writer.write_table(pa.Table.from_batches(waiting))
                    waiting = []
            if waiting:
                writer.write_table(pa.Table.from_batches(waiting))

    def _arrays(self, table: RowBlock) -> list[Any]:
        pa, job, count = self._arrow, self.job, len(table.owner)
        arrays = dict(zip(job.number_columns, map(pa.array, table.numbers), strict=True))
        for column, text in job.texts.items():
            arrays[column] = pa.repeat(text, count) if text else pa.nulls(count, pa.float64())
        if table.names is not None:
            arrays["name"] = pa.array(table.names, pa.string()).take(table.owner)
        if table.utc is not None:
            microseconds = as_datetime64(*table.utc).astype(np.int64)
            arrays["utc"] = pa.array(microseconds, self._label_types["utc"])
        return [arrays[column] for column in job.columns]


def metadata(job: Job) -> dict[str, str]:
    """Return what a file says of how its rows were made."""
    body, (frame, frozen) = job.orbit.body, job.axes
    return {
        "method": job.method,
        "frame": frame or "none",
        **({"frame_epoch": str(frozen)} if frozen else {}),
        "body": body.name,
        "mu": repr(body.mu),
        "radius": repr(body.radius),
        "j2": repr(body.j2),
        **({"forces": job.model} if job.model else {}),
        "version": __version__,
        "creator": "mainprob",
    }


def stated_metadata(schema: Any) -> dict[str, str]:
    """Return the `metadata` in a file's schema, or nothing if mainprob did not write the file."""
    pairs = (schema.metadata or {}).items()
    stated = {key.decode(errors="replace"): text.decode(errors="replace") for key, text in pairs}
    return stated if stated.get("creator") == "mainprob" else {}


def require_pyarrow() -> Any:
    """Import pyarrow with its Parquet module, or say how to install it."""
    require("pyarrow.parquet", "cluster", "Parquet")
    return require("pyarrow", "cluster", "Parquet")


class ParquetText:
    """A Parquet file, or the parts in a folder, read as the bytes of a CSV."""

    def __init__(self, source: str | bytes, name: str) -> None:
        self.name = name
        self.is_unfinished = False  # whether it is the folder of a cluster's job that was cut off
        self._arrow = require_pyarrow()
        require("pyarrow.csv", "cluster", "Parquet")
        self._parts = (
            [self._arrow.BufferReader(source)]
            if isinstance(source, bytes)
            else self._parts_in(source)
        )
        with self._faults():
            schema = self._arrow.parquet.read_schema(self._parts[0])
        self.facts = stated_metadata(schema)
        self._columns = [
            field.name for field in schema if not self._arrow.types.is_nested(field.type)
        ]
        if self.facts and set(_STATE_COLUMNS) <= set(self._columns):  # the rest follows from these
            self._columns = [
                name for name in self._columns if name in _STATE_COLUMNS + _LABEL_COLUMNS
            ]
        self._blocks = self._as_csv()

    def _parts_in(self, folder: str) -> list[str]:
        names = sorted(os.listdir(folder))
        self.is_unfinished = any(n.startswith(JOB_MARK) for n in names) and FINISHED not in names
        parts = [n for n in names if n.endswith(".parquet") and not n.startswith(("_", "."))]
        if not parts:
            raise InputError(f"{self.name}: is a directory, and has no Parquet files")
        return [os.path.join(folder, name) for name in parts]

    def read(self, _size: int) -> bytes:
        """Return the next batch of rows, whatever the size asked for."""
        with self._faults():
            return next(self._blocks, b"")

    def _as_csv(self) -> Iterator[bytes]:
        arrow = self._arrow
        frame = " ".join(self.facts[key] for key in ("frame", "frame_epoch") if key in self.facts)
        files = map(arrow.parquet.ParquetFile, self._parts)
        batches = (batch for file in files for batch in file.iter_batches(columns=self._columns))
        for count, batch in enumerate(batches):
            table, text = arrow.Table.from_batches([batch]), io.BytesIO()
            if frame and "frame" not in self._columns:
                table = table.append_column("frame", arrow.repeat(frame, len(table)))
            arrow.csv.write_csv(table, text, arrow.csv.WriteOptions(include_header=count == 0))
            yield text.getvalue()

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except (self._arrow.ArrowException, OSError, KeyError) as error:
            cause = printable(str(error))[:200]
            raise InputError(f"{self.name}: cannot be read as Parquet: {cause}") from None


def table_text(table: Any) -> IO[str]:
    """Return a dict of columns, or a table of pandas, polars, pyarrow or astropy, as a CSV."""
    keys = table if isinstance(table, Mapping) else getattr(table, "column_names", table.columns)
    columns = [(str(key), table[key]) for key in keys]
    index = getattr(table, "index", None)
    if getattr(index, "name", None) or getattr(getattr(index, "dtype", None), "kind", "") == "M":
        name = str(getattr(index, "name", None) or "datetime")
        columns += [] if name in dict(columns) else [(name, index)]
    cells: dict[str, Any] = {}
    for title, column in columns:
        with located(f"column {quoted(title)}"):
            cells |= _cells(title, column)
    lengths = {len(texts) for texts in cells.values() if not isinstance(texts, str)}
    if len(lengths) != 1 or not all(lengths):
        found = f"have {' and '.join(map(str, sorted(lengths)))} rows" if lengths else "are none"
        raise InputError(f"<table>: expected columns of one length, but they {found}")
    count = lengths.pop()
    text = io.StringIO()
    text.name = "<table>"
    rows = zip(*([c] * count if isinstance(c, str) else c for c in cells.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows(itertools.chain([cells], rows))
    text.seek(0)
    return text


def _cells(title: str, column: Any) -> dict[str, Any]:
    """Return a column by its title. Vectors make three, and a single text stands for every row."""
    if hasattr(column, "jd2") or hasattr(column, "tt_fraction") or hasattr(column, "utc_text"):
        from mainprob.time.python_times import as_epoch

        return {title: [f"{text} UTC" for text in np.ravel(as_epoch(column, "").utc_text())]}
    is_zoned = getattr(getattr(column, "dtype", None), "tz", None) is not None
    try:
        values = np.asarray(column, "datetime64[ns]" if is_zoned else None)
    except ValueError:
        raise InputError("its rows differ in length") from None
    if values.dtype.kind == "M":
        values = np.datetime_as_string(values)
    elif values.dtype.kind == "S":
        values = np.strings.decode(values, errors="replace")
    unit = getattr(column, "unit", None) if values.dtype.kind == "f" else None  # astropy's
    suffix = f" ({unit})" if unit else ""
    if values.ndim == 2 and values.shape[1] == 3:
        return {f"{axis} {title}{suffix}": values[:, n].tolist() for n, axis in enumerate("xyz")}
    if values.ndim > 1:
        raise InputError(f"expected a value or a vector for each row, got shape {values.shape}")
    return {title + suffix: values.tolist() if values.ndim else str(values)}
