"""Parquet: the writer of a run's rows, and the reader of a file or of a folder of parts.

The columns are those of the CSV, with their types. How they were made is kept as metadata.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from mainprob._version import __version__
from mainprob.errors import InputError, printable
from mainprob.formats.table.typed import Columns, arrow_columns, stated_metadata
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


def require_pyarrow() -> Any:
    """Import pyarrow with its Parquet module, or say how to install it."""
    require("pyarrow.parquet", "cluster", "Parquet")
    return require("pyarrow", "cluster", "Parquet")


def parquet_columns(source: str | bytes, name: str, limit: int) -> Columns:
    """Read a Parquet file, or the parts in a folder, unless it unpacks to over `limit` bytes."""
    pa = require_pyarrow()
    names = [] if isinstance(source, bytes) else sorted(os.listdir(source))
    parts = [n for n in names if n.endswith(".parquet") and not n.startswith(("_", "."))]
    paths = [source] if isinstance(source, bytes) else [os.path.join(source, n) for n in parts]
    if not paths:
        raise InputError(f"{name}: is a directory, and has no Parquet files")
    tables, size = [], 0
    try:
        for path in paths:
            with pa.parquet.ParquetFile(pa.BufferReader(path) if path is source else path) as file:
                titles = file.schema_arrow.names
                if stated_metadata(file.schema_arrow) and set(_STATE_COLUMNS) <= set(titles):
                    # The other columns follow from these.
                    titles = [title for title in titles if title in _STATE_COLUMNS + _LABEL_COLUMNS]
                for batch in file.iter_batches(columns=titles):
                    if (size := size + batch.nbytes) > limit:
                        raise InputError(f"{name}: is over the limit of {limit >> 20} MB, unpacked")
                    tables.append(pa.Table.from_batches([batch]))
                schema = file.schema_arrow
        table = pa.concat_tables(tables or [schema.empty_table()], promote_options="permissive")
    except (pa.ArrowException, OSError) as error:
        cause = printable(str(error))[:200]
        raise InputError(f"{name}: cannot be read as Parquet: {cause}") from None
    columns = arrow_columns(name, table.replace_schema_metadata(schema.metadata))
    columns.is_unfinished = any(n.startswith(JOB_MARK) for n in names) and FINISHED not in names
    return columns
