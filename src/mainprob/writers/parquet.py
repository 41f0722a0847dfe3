"""Parquet: the CSV's columns, typed, with what made them as metadata."""

from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from mainprob._version import __version__
from mainprob.base.extras import require
from mainprob.tables.job import Job, Table
from mainprob.time.scales import as_datetime64
from mainprob.writers.identity import Identity
from mainprob.writers.writer import Writer

_GROUP_ROWS = 2**17


def require_pyarrow() -> Any:
    require("pyarrow.parquet", "cluster", "Parquet")
    return require("pyarrow", "cluster", "Parquet")


def metadata(job: Job) -> dict[str, str]:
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


class ParquetWriter(Writer):
    is_binary, spells_rows = True, False

    def __init__(self, job: Job) -> None:
        require_pyarrow()
        super().__init__(job)

    def block(self, table: Table) -> Table:
        return table

    def write(self, stream: BinaryIO, blocks: Iterable[Table]) -> None:
        write_parquet(stream, self.job, blocks)


def write_parquet(stream: BinaryIO, job: Job, tables: Iterable[Table]) -> None:
    pa = require_pyarrow()
    kinds = {"name": pa.string(), "utc": pa.timestamp("us", "UTC")}
    kinds |= {column: pa.string() for column, text in job.texts.items() if text}
    identity = {} if job.orbit.shape else Identity.of(job.orbit)._asdict()
    facts = metadata(job) | {key: text for key, text in identity.items() if text}
    schema = pa.schema([(c, kinds.get(c, pa.float64())) for c in job.columns], facts)
    labels = [column for column in job.columns if column in kinds]
    # Doubles neither repeat nor compress, so only the labels get a dictionary and a codec.
    with pa.parquet.ParquetWriter(
        stream, schema, use_dictionary=labels, compression=dict.fromkeys(labels, "snappy") or None
    ) as writer:
        waiting = []
        for table in tables:
            waiting.append(pa.record_batch(_arrays(pa, job, table, kinds["utc"]), schema=schema))
            if sum(map(len, waiting)) >= _GROUP_ROWS:
                writer.write_table(pa.Table.from_batches(waiting))
                waiting = []
        if waiting:
            writer.write_table(pa.Table.from_batches(waiting))


def _arrays(pa: Any, job: Job, table: Table, timestamp: Any) -> list[Any]:
    arrays = dict(zip(job.number_columns, map(pa.array, table.numbers), strict=True))
    count = len(table.owner)
    for column, text in job.texts.items():
        arrays[column] = pa.repeat(text, count) if text else pa.nulls(count, pa.float64())
    if table.names is not None:
        arrays["name"] = pa.array(table.names, pa.string()).take(table.owner)
    if table.utc is not None:
        arrays["utc"] = pa.array(as_datetime64(*table.utc).astype(np.int64), timestamp)
    return [arrays[column] for column in job.columns]
