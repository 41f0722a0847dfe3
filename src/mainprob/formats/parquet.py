"""Parquet: the CSV's columns, typed, with what made them as metadata."""

from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from mainprob._version import __version__
from mainprob.extras import require
from mainprob.formats.table import Job, Table

_GROUP_ROWS = 2**17
_DAY_MICROS = 86400 * 10**6


def require_pyarrow() -> Any:
    require("pyarrow.parquet", "cluster", "Parquet")
    return require("pyarrow", "cluster", "Parquet")


def metadata(job: Job) -> dict[str, str]:
    body, frozen = job.orbit.body, job.propagator.frame_epoch
    return {
        "method": job.method,
        "frame": job.propagator.frame or "none",
        **({"frame_epoch": str(frozen)} if frozen else {}),
        "body": body.name,
        "mu": repr(body.mu),
        "radius": repr(body.radius),
        "j2": repr(body.j2),
        "version": __version__,
        "creator": "mainprob",
    }


def write_parquet(stream: BinaryIO, job: Job, tables: Iterable[Table]) -> None:
    pa = require_pyarrow()
    kinds = {"name": pa.string(), "utc": pa.timestamp("us", "UTC")}
    schema = pa.schema([(c, kinds.get(c, pa.float64())) for c in job.columns], metadata(job))
    labels = [column for column in job.columns if column in kinds]
    # Doubles neither repeat nor compress, so only the labels get a dictionary and a codec.
    with pa.parquet.ParquetWriter(
        stream, schema, use_dictionary=labels, compression=dict.fromkeys(labels, "snappy") or None
    ) as writer:
        waiting = []
        for table in tables:
            waiting.append(pa.record_batch(_arrays(pa, table, kinds["utc"]), schema=schema))
            if sum(map(len, waiting)) >= _GROUP_ROWS:
                writer.write_table(pa.Table.from_batches(waiting))
                waiting = []
        if waiting:
            writer.write_table(pa.Table.from_batches(waiting))


def _arrays(pa: Any, table: Table, timestamp: Any) -> list[Any]:
    arrays = [] if table.names is None else [pa.array(table.names, pa.string()).take(table.owner)]
    if table.utc is not None:
        day, micros = table.utc
        # A timestamp has no second 60, so a leap second stays at the day's last microsecond.
        arrays.append(pa.array(day * _DAY_MICROS + np.minimum(micros, _DAY_MICROS - 1), timestamp))
    return [*arrays, *map(pa.array, table.numbers)]
