"""The result table, and its renderer."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import CONFIGS, run

from mainprob.output.listing import Digits, write_table
from mainprob.results import Table
from mainprob.time.epoch import parse_epoch

LEO = CONFIGS / "leo.yaml"


@pytest.fixture
def table():
    """Its first row is in a leap second, and its second is blank."""
    columns = {
        "name": np.array(['=a,"b"', ""]),
        "utc": np.array([1.5, np.nan]),
        "x_km": np.array([1 / 3, np.nan]),
        "seen": np.array([True, False]),
    }
    return Table(columns, parse_epoch("2016-12-31T23:59:59"))


def written(rows, format, folder, *digits):
    write_table(rows, str(folder / "out"), format, None, *digits)
    return (folder / "out").read_text()


def test_a_table_is_a_dictionary_of_arrays(table):
    assert table["utc"].astype(str).tolist() == ["2016-12-31T23:59:59.999999", "NaT"]
    assert pd.DataFrame(table).shape == (2, 4)
    assert type(pickle.loads(pickle.dumps(table))) is dict
    assert b"mainprob" not in pickle.dumps(table)


@pytest.mark.parametrize(
    ("digits", "text"),
    [(Digits(), repr(1 / 3)), (Digits(3), "0.333"), (Digits(significant=2), "0.33")],
)
def test_csv_keeps_a_leap_second_and_quotes_a_name(table, digits, text, tmp_path):
    assert written(table, "csv", tmp_path, digits).splitlines() == [
        "name,utc,x_km,seen",
        f'"\'=a,""b""",2016-12-31T23:59:60.500000Z,{text},true',
        ",,,false",
    ]


def test_json_has_real_values_and_null_for_a_blank(table, tmp_path):
    assert json.loads(written(table, "json", tmp_path)) == [
        {"name": '=a,"b"', "utc": "2016-12-31T23:59:60.500000Z", "x_km": 1 / 3, "seen": True},
        {"name": None, "utc": None, "x_km": None, "seen": False},
    ]


@pytest.mark.parametrize("format", ["csv", "json"])
def test_blocks_give_what_the_whole_table_gives(table, format, tmp_path):
    blocks = [table.take(np.array(rows, int)) for rows in ([], [0], [], [1])]
    assert written(iter(blocks), format, tmp_path) == written(table, format, tmp_path)
    assert written(blocks[0], format, tmp_path) in ("[]\n", "name,utc,x_km,seen\n")


@pytest.mark.parametrize(
    "command",
    [
        ("passes", LEO, "--site", "48,11", "--span", "2h"),
        ("eclipses", LEO, "--span", "2h"),
        ("events", LEO, "--site", "48,11", "--site", "0,0"),
        ("lifetime", LEO, "--span", "1h"),
    ],
    ids=lambda command: command[0],
)
def test_json_holds_the_cells_of_the_csv(command, tmp_path):
    header, *lines = run(*command).stdout.splitlines()
    run(*command, "-o", tmp_path / "out.json")
    rows = json.loads((tmp_path / "out.json").read_text())
    assert rows == json.loads(run(*command, "--format", "json").stdout)
    assert list(rows[0]) == header.split(",")
    cells = [",".join("" if v is None else json.dumps(v) for v in row.values()) for row in rows]
    assert [line.replace('"', "") for line in cells] == lines


def test_a_listing_for_a_pipe_imports_neither_rich_nor_scipy():
    code = (
        "import sys; from mainprob.cli import main\n"
        f"main(['eclipses', {str(LEO)!r}, '--span', '1h'], standalone_mode=False)\n"
        "assert not {'rich', 'scipy'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
