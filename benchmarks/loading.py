"""Loading a catalogue from tables in memory and from Parquet, against the same CSV file.

python benchmarks/loading.py [ORBITS]
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import mainprob


def cpu_seconds(table: Any) -> float:
    """Return the least of three times."""
    times = []
    for _ in range(3):
        start = time.process_time()
        mainprob.load(table)
        times.append(time.process_time() - start)
    return min(times)


def against_csv(what: str, csv: Path, tables: dict[str, Any]) -> None:
    reference = cpu_seconds(csv)
    print(f"A CSV file of {what}: {reference:.3f} s")
    for name, table in tables.items():
        print(f"{name:>22}: {cpu_seconds(table) / reference:.2f} of that time")


def main(count: int = 200_000) -> None:
    rng = np.random.default_rng(1)
    arrays = {
        "name": np.strings.add("SAT-", np.arange(count).astype(str)),
        "epoch": np.datetime64("2026-03-01", "us") + rng.integers(0, 86400 * 10**6, count),
        "a": rng.uniform(7000, 8000, count),
        "e": rng.uniform(0, 0.02, count),
        **{key: rng.uniform(0, 180, count) for key in ("i", "raan", "argp", "mean_anomaly")},
    }
    frame = pd.DataFrame(arrays)
    texts = arrays | {"epoch": np.datetime_as_string(arrays["epoch"])}
    with tempfile.TemporaryDirectory() as folder:
        csv, parquet = Path(folder, "orbits.csv"), Path(folder, "orbits.parquet")
        pl.DataFrame(texts).write_csv(csv)
        frame.to_parquet(parquet)
        tables = {
            "dict of arrays": arrays,
            "dict of lists": {key: values.tolist() for key, values in texts.items()},
            "pandas": frame,
            "pandas, dates as text": pd.DataFrame(texts),
            "polars": pl.DataFrame(arrays),
            "pyarrow": pa.table(arrays),
            "Parquet file": parquet,
        }
        against_csv("elements", csv, tables)

        counted = arrays | {"mjd": rng.uniform(61100, 61101, count)}
        del counted["epoch"]
        pl.DataFrame(counted).write_csv(csv)
        against_csv("elements dated by MJD", csv, {"pandas": pd.DataFrame(counted)})

        orbits = mainprob.load(arrays)
        vectors = {"position": orbits.position, "velocity": orbits.velocity}
        states = dict(
            zip(["x", "y", "z", "vx", "vy", "vz"], np.hstack([*vectors.values()]).T, strict=True)
        )
        pl.DataFrame(states).write_csv(csv)
        lists = pa.table({key: values.tolist() for key, values in vectors.items()})
        against_csv("states", csv, {"pyarrow, as lists": lists})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
