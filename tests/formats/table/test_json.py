"""Rows of states as JSON."""

import csv
import io
import json

import numpy as np
from support import orbit

import mainprob


def test_json_has_the_cells_of_the_csv_over_several_blocks(tmp_path):
    names = ['=A, "1"', "25544"]
    pair = orbit(p=np.array([7000, 7100]), epoch="2026-01-01", frame="GCRF", name=names)
    for suffix in ("json", "csv"):
        mainprob.write(pair, tmp_path / f"rows.{suffix}", span="5 h", step=1, method="precise")
    objects = json.loads((tmp_path / "rows.json").read_text())
    rows = list(csv.DictReader(io.StringIO((tmp_path / "rows.csv").read_text())))
    assert len(objects) == len(rows) == 2 * 18001
    assert [objects[0]["name"], objects[-1]["name"]] == names
    for found, row in zip(objects[::997], rows[::997], strict=True):
        assert list(found) == list(row)
        assert (found["utc"], found["x_km"]) == (row["utc"], float(row["x_km"]))


def test_the_infinite_axis_of_a_parabola_is_null(tmp_path):
    mainprob.write(orbit(p=14000, e=1), tmp_path / "rows.json", span=0)
    assert json.loads((tmp_path / "rows.json").read_text())[0]["a_km"] is None
