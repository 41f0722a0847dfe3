"""The methods against a reference."""

import json
import re

import numpy as np
import pytest
from support import (
    CONFIGS,
    columns,
    config,
    distance,
    integrated,
    orbit,
    refused,
    run,
    table,
    truth,
)

import mainprob


def test_compare_reports_the_true_errors():
    data = table("compare", "-", "--numeric", "--span", "3 h", stdin=config())
    assert ",".join(data) == (
        "orbit,method,max_position_error_m,max_velocity_error_m_s,max_radial_m,max_along_m,"
        "max_cross_m,energy_drift,reference_error_m,seconds"
    )
    assert data["method"].tolist() == ["full", "simplified", "printed", "precise"]
    times = np.arange(0, 10801, 60.0)
    position, velocity = integrated(orbit(), times)
    miss, normal = (
        mainprob.propagate(orbit(), times, "printed").position - position,
        np.cross(position, velocity),
    )
    for key, axis in (
        ("radial", position),
        ("along", np.cross(normal, position)),
        ("cross", normal),
    ):
        part = np.sum(miss * axis, axis=1) / np.linalg.norm(axis, axis=1)
        assert data[f"max_{key}_m"][2] == pytest.approx(1000 * np.abs(part).max(), abs=1e-3)
    assert data["max_position_error_m"][2] == pytest.approx(
        1000 * distance(miss, 0).max(), abs=1e-3
    )
    assert 0 < data["reference_error_m"][0] < 1e-4
    assert data["energy_drift"][3] < 1e-12 < data["energy_drift"][0]


def test_compare_runs_the_examples_and_blames_no_method_for_the_integration():
    output = run("compare", "--numeric", "--format", "table").stdout
    assert output.count("against numeric") == sum(
        "forces:" not in p.read_text() for p in CONFIGS.glob("*.yaml")
    )
    assert re.search(r"precise +< ", output.split("Molniya")[1].split("Short")[0])
    assert max(map(len, output.splitlines())) <= 80


@pytest.mark.parametrize("name", ["leo", "sun-synchronous", "transfer", "hyperbolic"])
def test_the_integration_knows_its_own_error(name):
    one, times, position, _ = truth(name)
    near = (times >= 0) & (times < 3e5)
    true = (
        1000
        * distance(mainprob.propagate(one, times[near], "numeric").position, position[near]).max()
    )
    estimate = mainprob.compare(one, times[near], ["full"], numeric=True)[0].reference_error_m
    assert true < estimate < 40 * true


DATED = "epoch: 2024-03-01\nframe: GCRF\n"
FORCED = config(DATED + "forces: {gravity: 8, drag: 0.02}\n")
MEASURED = CONFIGS / "measured.oem"


def test_forces_make_perturbed_the_reference(file):
    result = run("compare", "-", "--span", "3 h", stdin=FORCED)
    data, one, times = columns(result.stdout), mainprob.load(file(FORCED)), np.arange(0, 10801, 60)
    assert result.stderr == ""
    assert data["method"].tolist() == ["full", "simplified", "printed", "precise", "perturbed"]
    ends = (
        mainprob.propagate(*how).position
        for how in [(one, times), (one.with_forces(None), times, "precise")]
    )
    assert data["max_position_error_m"][3] == pytest.approx(1000 * distance(*ends).max())
    assert 0 < data["reference_error_m"][0] < 0.05
    library = [result.max_position_error_m for result in mainprob.compare(one, times)]
    assert library == pytest.approx(data["max_position_error_m"])


def test_numeric_checks_perturbed_itself():
    text = config(DATED + "method: perturbed\n", p=20000)
    data = table("compare", "-", "--numeric", "--span", "2 h", stdin=text)
    assert data["method"].tolist() == ["perturbed"]
    assert 0 < data["max_position_error_m"][0] < 0.01
    assert data["energy_drift"][0] < 1e-9


def test_an_orbit_that_ends_stops_the_comparison(file):
    text = config(DATED + "forces: {gravity: 2, drag: 0.02}\n", p=6500, e=0)
    result = run("compare", "-", "--span", "1 d", "--format", "table", stdin=text)
    assert re.search("re-enters on 2024-03-01.*comparisons stop there", result.stderr)
    assert re.search(r"over \d+ min", result.stdout)
    assert "nan" not in result.stdout
    with pytest.warns(mainprob.MainprobWarning, match="re-enters"):
        mainprob.compare(mainprob.load(file(text)), [60, 86400], "full")
    assert "nothing to compare" in refused("compare", "-", "--start", "1 d", stdin=text)


def test_a_tle_is_told_what_its_errors_are_from(file):
    lines = run("fit", MEASURED, "--format", "tle", "--span", "1 d").stdout
    result = run("compare", "-", "--method", "sgp4", stdin=lines)
    assert "from the J2 motion, not from the sky" in result.stderr
    assert 10 < columns(result.stdout)["max_position_error_m"][0] < 3000
    scored = table("compare", "-", "--against", MEASURED, "--span", "1 d", stdin=lines)
    assert scored["method"].tolist() == ["sgp4", "full", "precise"]
    later = mainprob.propagate(
        mainprob.load(file(lines)), np.arange(289) * 300, "sgp4", frame="GCRF"
    )
    miss = distance(later.position, mainprob.load_ephemeris(MEASURED).position[288:])
    assert scored["max_position_error_m"][0] == pytest.approx(1000 * miss.max())


def test_against_scores_the_states_in_the_span(file):
    text = run("fit", MEASURED, "--method", "precise", "--span", "3 h").stdout
    path, measured = file(text), mainprob.load_ephemeris(MEASURED)
    predicted = mainprob.propagate(mainprob.load(path), measured.times - 10800, "precise")
    metres = 1000 * distance(predicted.position, measured.position)
    for options, rows in [
        ([], slice(None)),
        (["--span", "1 h"], slice(36, 49)),
        (["--span", "-1 h", "--object", "DEMOSAT"], slice(24, 37)),
        (["--start", "2025-06-01T04:00", "--stop", "2025-06-01T05:00"], slice(48, 61)),
    ]:
        data = table("compare", path, "--against", MEASURED, *options)
        assert data["method"][0] == "precise"
        assert data["max_position_error_m"][0] == pytest.approx(metres[rows].max())
    for options, cause in [
        (["--start", "9 d"], "no state in the span"),
        (["--numeric"], "no place"),
    ]:
        assert cause in refused("compare", path, "--against", MEASURED, *options)
    assert "an epoch" in refused("compare", "-", "--against", MEASURED, stdin=config())
    assert "needs an INPUT" in refused("compare", "--against", MEASURED)


def test_against_finds_the_object_among_several(file, tmp_path):
    pair = orbit(p=[7000, 8000], name=["A", "B"], epoch="2024-03-01", frame="GCRF")
    for one in pair:
        mainprob.write(mainprob.propagate(one, np.arange(0, 600, 60)), tmp_path / f"{one.name}.oem")
    first, second = ((tmp_path / f"{name}.oem").read_text() for name in "AB")
    both = file(first + second[second.index("META_START") :], "both.oem")
    for extra, options in [("name: B\n", []), ("", ["--object", "B"])]:
        data = table("compare", file(config(DATED + extra, p=8000)), "--against", both, *options)
        assert data["max_position_error_m"][0] < 1e-3
    assert "pick one" in refused("compare", file(config(DATED)), "--against", both)


def test_burns_are_no_drift_of_energy():
    made = mainprob.load(CONFIGS / "hohmann.yaml")
    assert max(one.energy_drift for one in mainprob.compare(made, [3600, 7200])) < 1e-5
    text = (CONFIGS / "hohmann.yaml").read_text().replace("30 min,", "30 min, duration: 10 min,")
    assert table("compare", "-", stdin=text)["method"].tolist() == ["perturbed"]


def test_the_library_takes_a_span_and_warns_as_the_command_does():
    data = table("compare", "-", "--start", "1 h", "--span", "1 rev", stdin=config())
    found = mainprob.compare(orbit(), start="1 h", span="1 rev")
    assert [one.max_along_m for one in found] == pytest.approx(data["max_along_m"])
    with pytest.warns(mainprob.MainprobWarning, match="simplified holds for"):
        mainprob.compare(orbit(), [0, 6000], "simplified")


def test_the_library_scores_against_files_and_ephemerides():
    measured = mainprob.load_ephemeris(MEASURED)
    data = table("compare", MEASURED, "--against", MEASURED, "--span", "2 h")
    for options in (
        {"against": MEASURED, "span": "2 h"},
        {"against": measured, "stop": 7200},
        {"against": [measured[:10], measured[10:25]]},
    ):
        found = mainprob.compare(measured.orbit, **options)
        assert [one.method for one in found] == data["method"].tolist()
        assert [one.max_along_m for one in found] == pytest.approx(data["max_along_m"])
    fixed = mainprob.propagate(measured.orbit, [600, 0, 300], "precise", frame="ITRF")
    assert mainprob.compare(measured.orbit, None, "precise", against=fixed)[0].max_along_m < 1e-3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"times": [0], "span": 60}, "times has no place"),
        ({"times": [0], "against": MEASURED}, "times has no place"),
        ({"against": MEASURED, "numeric": True}, "^numeric has no place beside against"),
        ({"against": []}, "the list is empty"),
        ({"against": mainprob.propagate(orbit(), [0])}, "with an epoch"),
    ],
)
def test_the_librarys_refusals(options, cause):
    with pytest.raises(mainprob.InputError, match=cause):
        mainprob.compare(orbit(epoch="2024-03-01", frame="GCRF"), **options)


@pytest.mark.parametrize("names", [["A", "B"], None])
def test_each_orbit_of_a_catalogue_is_scored_on_its_own_states(file, tmp_path, names):
    """Without names, the rows' numbers pair them, since the user vouches for the file."""
    rows = [f"2024-03-01,GCRF,{p},0,50,0,0,0" for p in (7000, 8000)]
    lines = ["epoch,frame,p,e,i,raan,argp,true_anomaly", *rows]
    lines = map(",".join, zip(["name", *names], lines, strict=True)) if names else lines
    path, states = file("\n".join(lines), "pair.csv"), tmp_path / "states.csv"
    run("propagate", path, "--span", 600, "--columns", "position,velocity,frame", "-o", states)
    result = run("compare", path, "--against", states, "--method", "full", "--format", "json")
    found = json.loads(result.stdout)
    assert [row["orbit"] for row in found] == (names or ["1", "2"])
    assert max(row["max_position_error_m"] for row in found) < 1e-3


def low(anomaly=0.0, **rest):
    elements = {"a": 6900, "e": 0.001, "i": 97, "raan": 0, "argp": 0, "mean_anomaly": anomaly}
    return mainprob.Orbit.from_elements(**elements, epoch="2026-03-01", frame="GCRF", **rest)


def log_of(file, states, position=None, has_velocity=True):
    columns = [states.position if position is None else position] + [states.velocity] * has_velocity
    rows = (
        f"{utc},GCRF,{','.join(map(str, row))}"
        for utc, row in zip(states.utc, np.hstack(columns), strict=True)
    )
    return file("\n".join(["utc,frame,x,y,z" + ",vx,vy,vz" * has_velocity, *rows, ""]), "log.csv")


def test_several_orbits_are_ranked_against_an_unnamed_object(file):
    times = np.arange(0, 3000, 60.0)
    truth, orbits = (
        mainprob.propagate(low(), times, "precise"),
        low([0.9, 0.02, -0.4], name=list("ABC")),
    )
    log = log_of(file, truth)
    results = mainprob.compare(orbits, methods="precise", against=log)
    assert [result.orbit for result in results] == ["B", "C", "A"]
    misses = mainprob.propagate(orbits, times, "precise").position[[1, 2, 0]] - truth.position
    expected = 1000 * np.sqrt(np.mean(np.sum(misses**2, axis=2), axis=1))
    np.testing.assert_allclose([result.rms_position_error_m for result in results], expected)
    elements = (
        f"{name},2026-03-01,GCRF,6900,0.001,97,0,0,{at}"
        for name, at in zip("ABC", (0.9, 0.02, -0.4), strict=True)
    )
    launch = file(
        "\n".join(["name,epoch,frame,a,e,i,raan,argp,mean_anomaly", *elements]), "launch.csv"
    )
    header, *rows = run("compare", launch, "--against", log).stdout.splitlines()
    assert header.endswith(",seconds,rms_position_error_m")
    assert [row[0] for row in rows] == list("BBCCAA")
    assert "has no states for A" in refused("compare", launch, "--against", MEASURED)


@pytest.mark.parametrize("has_velocity", [True, False])
def test_outliers_are_left_out_and_counted(file, caplog, has_velocity):
    truth = mainprob.propagate(low(), np.arange(0, 3000, 10.0), "precise")
    position = truth.position + np.random.default_rng(1).normal(0, 0.002, (300, 3))
    position[[40, 41, 200]] += 0.4
    with caplog.at_level("INFO", "mainprob"):
        (result,) = mainprob.compare(
            low(), None, "precise", against=log_of(file, truth, position, has_velocity)
        )
    assert "left out 3 outliers among the 300" in caplog.text
    assert result.max_position_error_m < 12
    assert result.max_velocity_error_m_s < 3


@pytest.mark.parametrize("has_velocity", [True, False])
@pytest.mark.parametrize("at", [15, 1500, 2965, 2985])
def test_a_burn_is_no_outlier(file, at, has_velocity):
    times = np.arange(0, 3000, 10.0)
    burn = mainprob.Burn(at=at, dv=[0.002, 0, 0], frame="VNB")
    truth = mainprob.propagate(low().with_burns([burn]), times, "precise")
    (result,) = mainprob.compare(
        low(), None, "precise", against=log_of(file, truth, None, has_velocity)
    )
    misses = np.linalg.norm(
        mainprob.propagate(low(), times, "precise").position - truth.position, axis=1
    )
    assert result.max_position_error_m == pytest.approx(1000 * misses.max())
    assert result.rms_position_error_m == pytest.approx(1000 * np.sqrt(np.mean(misses**2)))
