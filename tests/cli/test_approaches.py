"""`mainprob approaches`."""

import csv
import io
import json

import numpy as np
import pytest
from encounters import START, brute_force, date, element_sets
from support import config, refused, run

import mainprob
from mainprob.analysis import approaches

HEADER = "name,number,other,other_number,utc,distance_km,speed_km_s,radial_km,along_km,cross_km"
# The first two are docked, and the third crosses their plane with them twice a revolution.
SETS = element_sets([(0, 0, 0.001, i, 0, 0, 0, 15.1) for i in (50, 50, 52)])


@pytest.fixture
def sets(file):
    return file(SETS, "sets.tle")


def rows_of(*arguments, stdin=None):
    result = run("approaches", *arguments, stdin=stdin)
    assert result.stdout.startswith(HEADER + "\n")
    return list(csv.DictReader(io.StringIO(result.stdout))), result.stderr


def test_the_rows_are_the_librarys_and_each_note_comes_once(sets):
    rows, notes = rows_of(sets, "--within", "20000 m")
    found = mainprob.find_approaches(mainprob.load(sets), START, date(86400), within=20)
    assert len(rows) > 3
    assert [row["utc"] for row in rows] == [f"{utc}Z" for utc in found["utc"]]
    assert [row["other_number"] for row in rows] == list(found["other_number"])
    np.testing.assert_allclose(
        [float(row["cross_km"]) for row in rows], found["cross_km"], atol=1e-6
    )
    assert notes.count("not a probability of collision") == 1
    assert notes.count("SET 1 and SET 2 fly together") == 1
    assert "osculating" not in notes


def test_an_operator_screens_adds_a_burn_and_screens_again(sets, file):
    state = mainprob.propagate(mainprob.load(sets)[2], [-3000.0], "sgp4", frame="GCRF")
    orbit = (
        f"epoch: {date(-3000)}Z\nframe: GCRF\n"
        f"state:\n  position: {state.position[0].tolist()}\n"
        f"  velocity: {state.velocity[0].tolist()}\n"
    )
    options = "--number", 3, "--against", sets, "--start", "-10 min", "--span", "20 min"
    rows, notes = rows_of(file(orbit), *options)
    assert sorted(row["other"] for row in rows) == ["SET 1", "SET 2"]
    assert (rows[0]["name"], rows[0]["number"]) == ("input", "3")
    assert "SET 3: on both sides" in notes
    burn = "burns:\n  - {at: 1 min, dv: [5 m/s, 0, 0], frame: VNB}\n"
    assert rows_of(file(orbit + burn), *options)[0] == []


def test_an_ephemeris_is_interpolated_as_far_as_it_goes(sets, tmp_path):
    catalogue, path = mainprob.load(sets), tmp_path / "own.oem"
    times = np.arange(-600, 7000, 60.0)
    mainprob.write(mainprob.propagate(catalogue[2], times, "sgp4", frame="ITRF"), path)
    rows, notes = rows_of(path, "--against", sets, "--within", 20, "--start", "2026-03-01T00:10Z")
    expected = brute_force([(catalogue[2], "sgp4"), (catalogue[0], "sgp4")], times[-1], 20)[1:]
    found = [float(row["distance_km"]) for row in rows if row["other"] == "SET 1"]
    assert len(found) == 2
    np.testing.assert_allclose(found, [row[3] for row in expected], atol=1e-3)
    assert "the ephemeris covers 7% of the span" in notes
    assert "nothing to screen" in refused("approaches", path, "--against", sets, "--start", "1 d")


def test_one_object_of_a_catalogue_and_one_set_of_each(sets, file):
    stale = element_sets([(-9, 0, 0.001, 52, 0, 0, 0, 15.1)], 3)
    rows, notes = rows_of(sets, "--object", 1, "--against", file(SETS + stale), "--span", "1 min")
    assert sorted((row["name"], row["other_number"]) for row in rows) == [
        ("SET 1", "00002"),
        ("SET 1", "00003"),
    ]
    assert "took the one nearest the start" in notes


def test_a_method_for_all_and_a_span_backwards(sets):
    rows, notes = rows_of(
        "-", "--method", "full", "--start", "1 min", "--span", "-2 min", stdin=SETS
    )
    assert len(rows) == 3
    assert "--method sgp4 would follow" in notes


def test_the_table_has_the_closest_and_a_summary(sets):
    lines = run("approaches", sets, "--within", 50, "--format", "table").stdout.splitlines()
    assert lines[:2] == [
        "Approaches within 50 km: 3 objects, all against all",
        "1 d from 2026-03-01T00:00:00Z, by method sgp4",
    ]
    distances = sorted(float(row["distance_km"]) for row in rows_of(sets, "--within", 50)[0])[1:]
    shown = [float(line.split()[-2]) for line in lines if line.startswith("SET")]
    np.testing.assert_allclose(shown, distances[:20], atol=1e-3)
    close = sum(distance <= 10 for distance in distances)
    assert lines[-3].startswith(f"{len(distances)} approaches: {close} within 10 km")
    assert lines[-2] == "Besides, 1 pair flying together."


def test_json_has_the_rows_of_the_csv(sets):
    rows = json.loads(run("approaches", sets, "--format", "json").stdout)
    assert ",".join(rows[0]) == HEADER
    expected = [(row["utc"], float(row["distance_km"])) for row in rows_of(sets)[0]]
    assert [(row["utc"], row["distance_km"]) for row in rows] == expected


def test_a_name_with_a_comma_is_quoted(file):
    rows, _ = rows_of(file(SETS.replace("SET 1", 'A, "B"')), "--span", "1 min")
    assert rows[0]["name"] == 'A, "B"'


def test_without_numba_it_says_what_fast_would_gain(sets, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert "fast" not in rows_of(sets)[1]
    monkeypatch.setattr(approaches, "_NOTABLE_SECONDS", 0.0)
    assert "the extra `fast` makes it" in rows_of(sets)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--within", "-1"], "--within: expected a distance"),
        (["--within", "near"], "--within"),
        (["--span", "2 rev"], "--span: the objects have no revolution in common"),
        (["--span", "0"], "--span: the span is empty"),
        (["--span", "1e6 y"], "--span: "),
        (["--stop", "2026-02-01"], "--stop is before the start"),
        (["--object", "1"], "SET 1 is the only object"),
        (["--against", "-", "--against", "-"], "only once"),
    ],
)
def test_refusals(sets, options, message):
    assert message in refused("approaches", sets, *options)


def test_an_input_is_named_in_its_refusal_and_never_overwritten(sets, file):
    undated = file(config(), "undated.yaml")
    assert "undated.yaml: a screening needs an epoch" in refused(
        "approaches", sets, "--against", undated
    )
    assert "is an input" in refused(
        "approaches", undated, "--against", sets, "-o", sets, "--format", "csv"
    )


def test_a_late_epoch_and_a_missing_frame_do_not_pass_in_silence(sets, file):
    late = file(config("epoch: 2026-03-05T00:00:00Z"), "late.yaml")
    notes = rows_of(sets, "--against", late)[1]
    assert "which is 4.0 d after that of SET 1" in notes
    assert "late has no frame, so it is taken as TOD" in notes
    assert "screened 1 d from 2026-03-05T00:00:00Z: 0 approaches" in notes
    assert "after that of" not in rows_of(sets, "--against", late, "--start", "2026-03-01")[1]


def test_a_table_of_one_objects_states_is_an_ephemeris(sets, tmp_path):
    path = tmp_path / "log.csv"
    run("propagate", sets, "--object", 3, "--method", "sgp4", "--span", "1h", "-o", path)
    rows, notes = rows_of(path, "--against", sets, "--start", "10 min", "--span", "45 min")
    assert len({row["name"] for row in rows}) == 1
    assert "orbit of its own" not in notes


def test_a_start_that_looks_like_a_date_is_warned_of(sets):
    assert "[bare-date]" in rows_of(sets, "--start", 61100, "--span", "1 min")[1]
