"""Parts that another version wrote. Its mark is not ours, so the rows must show whose they are."""

from pathlib import Path
from typing import Any

import numpy as np

from mainprob._version import __version__
from mainprob.tables.job import Job, Table
from mainprob.writers import parquet

_TOLERANCE = 1e-6  # in km, s or degrees: far over rounding, and under any correction
_LOOSE = ("argp_deg", "anomaly_deg")  # on a near-circle, rounding turns them by more


def other_version(path: Path) -> str | None:
    """Of the mainprob that wrote this part, unless it is this one."""
    try:
        facts = parquet.require_pyarrow().parquet.read_schema(path).metadata or {}
    except (OSError, ValueError):
        return None
    version = facts.get(b"version", b"").decode(errors="replace")
    return version if facts.get(b"creator") == b"mainprob" and version != __version__ else None


def holds_rows(path: str, job: Job, rows: range) -> bool:
    """Every row is compared, since two catalogues may differ in a single orbit."""
    try:
        stored = parquet.require_pyarrow().parquet.read_table(path)
    except (OSError, ValueError):
        return False
    facts, then = parquet.metadata(job), stored.schema.metadata or {}
    if (stored.column_names, len(stored)) != (job.columns, len(rows)) or any(
        then.get(key.encode()) != text.encode() for key, text in facts.items() if key != "version"
    ):
        return False
    return all(
        _agree(stored.slice(block.start - rows.start, len(block)), job.table(block), job)
        for block in job.ranges(first=rows.start, stop=rows.stop)
    )


def _agree(stored: Any, table: Table, job: Job) -> bool:
    if len(stored) != len(table.owner):
        return False
    if table.names and stored["name"].to_pylist() != [table.names[row] for row in table.owner]:
        return False
    if table.utc is not None:
        from mainprob.time.scales import as_datetime64

        apart = stored["utc"].to_numpy() - as_datetime64(*table.utc)
        if np.abs(apart).max() > np.timedelta64(1, "us"):
            return False
    for column, now in zip(job.number_columns, table.numbers, strict=True):
        then = stored[column].to_numpy()
        if column.endswith("_deg"):
            then = then - 360 * np.rint((then - now) / 360)
        tolerance = 1e-3 if column.endswith(_LOOSE) else _TOLERANCE
        if not np.allclose(then, now, rtol=1e-12, atol=tolerance):
            return False
    return True
