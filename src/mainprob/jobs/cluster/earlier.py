"""Parts that another version wrote. Its mark is not ours, so the rows must show whose they are."""

from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np

from mainprob._version import __version__
from mainprob.base.arrays import Floats
from mainprob.forces import DEFAULT_FORCES
from mainprob.tables.job import Job
from mainprob.theory.twobody.angles import wrap_degrees
from mainprob.writers import parquet

_TOLERANCE = 1e-6  # in km, s or degrees: far over rounding, and under any correction
_LOOSE = ("argp_deg", "anomaly_deg")  # on a near-circle, rounding turns them by more
_WITH_OLD_DENSITY, _DENSITY_SHARE = "0.2.0", 0.5  # that release's was off by up to 30%


class Agreement(IntEnum):
    NONE = 0
    BUT_FOR_DENSITY = 1
    WHOLE = 2


def other_versions_metadata(path: Path) -> dict[str, str] | None:
    """Of a part, if another version of mainprob wrote it."""
    try:
        facts = _metadata(parquet.require_pyarrow().parquet.read_schema(path))
    except (OSError, ValueError):
        return None
    is_other = (
        facts.get("creator") == "mainprob" and facts.get("version", __version__) != __version__
    )
    return facts if is_other else None


def _metadata(schema: Any) -> dict[str, str]:
    pairs = (schema.metadata or {}).items()
    return {key.decode(errors="replace"): text.decode(errors="replace") for key, text in pairs}


def compare_part(path: str, job: Job, rows: range) -> Agreement:
    """Every row is compared, since two catalogues may differ in a single orbit."""
    try:
        stored = parquet.require_pyarrow().parquet.read_table(path)
    except (OSError, ValueError):
        return Agreement.NONE
    then = _metadata(stored.schema)
    if (stored.column_names, len(stored)) != (job.columns, len(rows)) or any(
        then.get(key) != text for key, text in parquet.metadata(job).items() if key != "version"
    ):
        return Agreement.NONE

    def all_agree(dragless: Job | None) -> bool:
        return all(
            _agree(stored.slice(block.start - rows.start, len(block)), job, block, dragless)
            for block in job.ranges(first=rows.start, stop=rows.stop)
        )

    if all_agree(None):
        return Agreement.WHOLE
    if then.get("version") == _WITH_OLD_DENSITY and job.method in ("perturbed", "numeric"):
        forces = replace(job.orbit.forces or DEFAULT_FORCES, drag=0.0)
        if all_agree(replace(job, orbit=job.orbit.with_forces(forces))):
            return Agreement.BUT_FOR_DENSITY
    return Agreement.NONE


def _agree(stored: Any, job: Job, rows: range, dragless: Job | None) -> bool:
    """With a `dragless` twin of the job, the rows may differ by a share of what drag does."""
    table = job.table(rows)
    if len(stored) != len(table.owner):
        return False
    if table.names and stored["name"].to_pylist() != [table.names[row] for row in table.owner]:
        return False
    columns = job.number_columns
    allowed = np.array([[1e-3 if column.endswith(_LOOSE) else _TOLERANCE] for column in columns])
    allowed = allowed + 1e-12 * np.abs(table.numbers)
    if dragless is not None and len((without := dragless.table(rows)).owner) == len(stored):
        effect = _differences(without.numbers, table.numbers, columns)
        by_orbit = np.maximum.reduceat(effect, np.unique(table.owner, return_index=True)[1], axis=1)
        allowed += _DENSITY_SHARE * by_orbit[:, table.owner]
    if table.utc is not None:
        from mainprob.time.scales import as_datetime64

        apart = stored["utc"].to_numpy() - as_datetime64(*table.utc)
        if (np.abs(apart / np.timedelta64(1, "s")) > allowed[0]).any():
            return False
    then = np.array([stored[column].to_numpy() for column in columns])
    return bool((_differences(then, table.numbers, columns) <= allowed).all())


def _differences(one: Floats, other: Floats, columns: list[str]) -> Floats:
    with np.errstate(invalid="ignore"):  # the a of a parabola is infinite
        apart = np.where(one == other, 0.0, one - other)
    angles = [column.endswith("_deg") for column in columns]
    apart[angles] = wrap_degrees(apart[angles])
    return np.abs(apart)
