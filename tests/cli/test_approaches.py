"""`mainprob approaches`."""

import csv
import io
import json

import numpy as np
import pytest
from encounters import START, brute_force, date, element_sets
from support import config, refused, run

import mainprob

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


def test_without_numba_a_long_screening_names_the_extra(sets, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert "fast" not in rows_of(sets)[1]
    monkeypatch.setattr("mainprob.engine.LONG_SECONDS", 0.0)
    assert "[fast]" in rows_of(sets)[1]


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


def at_node(file, name, days=0, i=50, extra="", e=0.0):
    """A config that is 6,900 km out, at its node and its perigee, at the start."""
    orbit = mainprob.Orbit.from_elements(
        a=6900 / (1 - e), e=e, i=i, raan=0, argp=0, mean_anomaly=0, epoch=START, frame="GCRF"
    )
    state = mainprob.propagate(orbit, [86400 * days], "full")
    position, velocity = state.position[0].tolist(), state.velocity[0].tolist()
    text = f"epoch: {date(86400 * days)}Z\nframe: GCRF\n{extra}"
    return file(f"{text}state:\n  position: {position}\n  velocity: {velocity}\n", name)


def test_the_default_starts_at_the_inputs_epoch_and_keeps_its_end(file, tmp_path):
    mine, other = at_node(file, "mine.yaml", -0.01), at_node(file, "other.yaml", 0.02, 70)
    rows, notes = rows_of(mine, "--against", other, "--span", "10 min", "--strict")
    assert [row["utc"][11:16] for row in rows] in (["00:00"], ["23:59"])
    assert "screened 53 min 12 s from 2026-02-28T23:45:36Z" in notes
    assert rows_of(mine, "--against", other, "--stop", "2026-03-01T00:10")[0][0]["name"] == "mine"
    for options in (["--start", "0", "--span", "10 min"], ["--span", "-10 min"]):
        assert rows_of(mine, "--against", other, *options)[0] == []
    # A file that starts at the latest epoch covers all that it did before.
    run("propagate", other, "--span", "10 min", "-o", tmp_path / "other.oem")
    rows_of(mine, "--against", tmp_path / "other.oem", "--span", "10 min", "--strict")


def test_a_catalogue_warns_only_of_the_objects_that_come_near(sets, file):
    high = element_sets([(0, 0, 0, i, 0, 0, 0, 2) for i in (1, 2, 3)], 10)
    decaying = element_sets([(0, 0.5, 0.0005, 50, 0, 0, 0, 16.45)], 20)
    old = element_sets([(-40, 0, 0, 4, 0, 0, 0, 2)], 30)
    options = sets, "--object", 1, "--span", "6 h", "--against"
    notes = rows_of(*options, file(high + decaying + old), "--strict")[1]
    assert "1 element set of those screened against had no approach" in notes
    notes = rows_of(*options, file(high + decaying + old), "--within", 30000)[1]
    assert "(SET 30): this run reaches 40 d" in notes
    assert "SET 20: the orbit decays" in notes
    stale = element_sets([(-40, 0, 0, i, 0, 0, 0, 2) for i in (1, 2)], 30)
    assert "[old-elements]" in rows_of(*options, file(stale + decaying))[1]


def test_only_the_set_that_is_screened_is_followed(sets, file):
    history = "".join(element_sets([(day, 0.5, 0.0005, 50, 0, 0, 0, 16.45)], 9) for day in (-9, -5))
    history += element_sets([(0, 0, 0.001, 60, 0, 0, 0, 15.1)], 9)
    rows, notes = rows_of(file(history), sets, "--span", "1 min", "--within", 20, "--strict")
    assert len(rows) == 6
    assert "orbit of its own" not in notes


def test_files_of_one_stem_are_two_objects(file, tmp_path):
    (tmp_path / "b").mkdir()
    first, second = at_node(file, "orbit.yaml"), at_node(file, "b/orbit.yaml", i=50.1)
    (row,), _ = rows_of(first, "--against", second, "--span", "10 min")
    assert (row["name"], row["other"]) == (first, second)


def test_the_probability_needs_both_covariances(file, sets, tmp_path):
    """Two round errors of 100 m, and a miss of nearly 0: Pc = 1 − exp(−R² / 4σ²)."""
    covariance = f"covariance: {np.diag([1e-2] * 3 + [1e-14] * 3).tolist()}\n"
    mine = at_node(file, "50.yaml", extra=covariance)
    other = at_node(file, "110.yaml", i=110, extra=covariance, e=0.1)
    bare, span = at_node(file, "bare.yaml", i=80), ("--start", "-1 min", "--span", "2 min")
    oem = tmp_path / "other.oem"
    run("propagate", other, *span, "--step", 10, "--covariance", "-o", oem)
    others = [word for path in (other, oem, bare) for word in ("--against", path)]
    result = run("approaches", mine, *others, *span, "--radius", "0.1 m", "--format", "json")
    found = {row["other"]: row["probability"] for row in json.loads(result.stdout)}
    expected = pytest.approx(1e-8 / 4e-2, rel=0.01)
    assert found == {"110": expected, "other": expected, "bare": None}
    assert "1 row has no probability" in result.stderr
    table = run("approaches", mine, *others, *span, "--radius", "0.1 m", "--format", "table")
    assert "The highest probability is 2.5e-07, of 50 and" in table.stdout
    orbit = mainprob.load(mine)
    found = mainprob.find_approaches(orbit, 0, 60, mainprob.load(sets), 100, radius="20 m")
    assert np.isnan(found["probability"]).tolist() == [True] * 3
    assert "needs its unit" in refused("approaches", sets, "--radius", 20)
    until_early = "EPOCH".join(oem.read_text().split("EPOCH")[:3])
    oem.write_text(f"{until_early}COVARIANCE_STOP\n")
    result = run("approaches", mine, "--against", oem, *span, "--radius", "0.1 m")
    assert "[no-probability]" in result.stderr
