"""mainprob fit, and the files that it writes."""

import re
import sys

import numpy as np
import pytest
import yaml
from sgp4 import omm
from sgp4.api import Satrec
from sgp4.io import verify_checksum
from support import CONFIGS, ROOT, config, distance, orbit, positions, refused, run, table

import mainprob

MEASURED = CONFIGS / "measured.oem"
QUICK = "--span", "3 h", "--force", "gravity=8"
DATED = {"epoch": "2024-03-01T05:06:07.123456", "frame": "TEME"}


def ephemeris_file(tmp_path, one, times, name="states.oem", method=None):
    ephemeris = mainprob.propagate(one, times, method)
    mainprob.write(ephemeris, tmp_path / name)
    return tmp_path / name, ephemeris


@pytest.mark.usefixtures("compiled")
def test_the_recipe_predicts_the_second_day():
    fitted = run("fit", MEASURED, "--span", "1d")
    assert "fitted to 288 points" in fitted.stderr
    assert "1 outlier set aside" in fitted.stderr
    assert re.search(r"radial \d+ mm, along-track \d+ mm, cross-track \d+ mm", fitted.stderr)
    assert re.search(r"drag 0\.02\d* \+/- 0\.00\d+ m2/kg", fitted.stderr)
    assert re.search(r"a day later, expect an error of \d\d m", fitted.stderr)
    assert yaml.safe_load(fitted.stdout)["forces"]["drag"] == pytest.approx(0.022, rel=0.1)
    predicted = table("propagate", "-", "--span", "1d", "--step", "300", stdin=fitted.stdout)
    measured = mainprob.load_ephemeris(MEASURED).position[288:]
    assert distance(positions(predicted), measured).max() < 0.012


def test_the_config_and_the_opm_hold_the_librarys_orbit(tmp_path):
    fit = mainprob.fit(
        mainprob.load_ephemeris(MEASURED), span="3 h", forces=mainprob.Forces(gravity=8, drag=0.02)
    )
    for name in ("a.yaml", "a.opm"):
        result = run("fit", MEASURED, *QUICK, "--force", "drag=0.02", "-o", tmp_path / name)
    assert "--method auto" in result.stderr
    from_config, from_opm = (mainprob.load(tmp_path / name) for name in ("a.yaml", "a.opm"))
    assert from_config.forces == fit.orbit.forces
    assert np.array_equal(*(mainprob.propagate(o, 900).position for o in (from_config, fit.orbit)))
    assert distance(from_opm.position, fit.orbit.position) < 1e-10
    assert from_opm.coefficient("drag") == 0.02
    for one in (from_config, from_opm):
        np.testing.assert_allclose(one.covariance, fit.covariance, rtol=1e-9)


@pytest.mark.parametrize("name", ["007", "no", "1e3", 'a: "b" #c', "1 25544U", "[x]"])
def test_a_name_stays_text(tmp_path, file, name):
    path, _ = ephemeris_file(tmp_path, orbit(name=name, **DATED), np.arange(0, 3000, 300))
    written = run("fit", path, "--method", "full").stdout
    assert yaml.safe_load(written)["name"] == name
    others = (
        run("fit", path, *how).stdout
        for how in (["--method=full", "--format=opm"], ["--format=tle"])
    )
    assert [mainprob.load(file(text)).label() for text in (written, *others)] == [name] * 3


@pytest.mark.parametrize(
    ("body", "kind"), [("mars", "config"), ("mars", "opm"), ("4e4,3400,2e-3", "config")]
)
def test_another_body(file, body, kind):
    states = run(
        "propagate",
        "-",
        "--body",
        body,
        "--method",
        "precise",
        "--columns",
        "position,velocity",
        stdin=config("epoch: 2024-03-01\n", p=4000),
    ).stdout
    options = "--body", body, "--method", "precise", "--epoch", "first", "--format", kind
    fitted = mainprob.load(file(run("fit", "-", *options, stdin=states).stdout))
    assert fitted.elements.p == pytest.approx(4000, abs=1e-6)
    assert fitted.elements.i == pytest.approx(51.6, abs=1e-7)


@pytest.mark.parametrize(
    "changes",
    [{}, {"i": 98, "e": 0}, {"p": 12000, "e": 0.72, "i": 63.4}, {"p": 42164, "e": 0, "i": 0}],
)
@pytest.mark.filterwarnings("ignore:the rows are too far apart")
def test_the_lines_of_a_tle_are_what_was_scored(tmp_path, changes):
    times = np.arange(0, 43200, 450.0)
    path, truth = ephemeris_file(tmp_path, orbit(**DATED, **changes), times, method="precise")
    lines = run("fit", path, "--format", "tle").stdout.splitlines()[-2:]
    assert list(map(len, lines)) == [69, 69]
    verify_checksum(*lines)
    record = Satrec.twoline2rv(*lines)
    days = (5 * 3600 + 6 * 60 + 7.123456 + times) / 86400
    _, position, _ = record.sgp4_array(np.full(len(times), 2460370.5), days)
    rms = np.sqrt(np.mean(distance(position, truth.position) ** 2))
    assert rms == pytest.approx(mainprob.fit(mainprob.load_ephemeris(path), "sgp4").rms, abs=1e-5)
    assert rms < 4  # on high orbits SGP4 has a Sun and a Moon, and these states have none


def test_the_omm_is_the_same_set():
    lines = run("fit", MEASURED, "--format", "tle").stdout.splitlines()[1:]
    text = run("fit", MEASURED, "--format", "omm").stdout
    record, expected = Satrec(), Satrec.twoline2rv(*lines)
    omm.initialize(record, dict(re.findall(r"(?m)^(\w+) = (.*)", text)))
    assert expected.bstar > 0
    assert distance(record.sgp4_tsince(600)[1], expected.sgp4_tsince(600)[1]) < 1e-6


ISS_LIKE = """\
1 70123U 26001A   26060.25000000  .00000000  00000-0  31000-3 0  9990
2 70123  51.6400 208.9100 0006700  69.9800  25.2900 15.49560000    00
"""
ON_THE_EQUATOR = """\
1 70124U 26001B   26060.25000000  .00000000  00000-0  00000-0 0  9990
2 70124   0.0040 100.0000 0002000 200.0000  30.0000  1.00270000    00
"""


@pytest.mark.parametrize("lines", [ISS_LIKE, ISS_LIKE.replace(" 31000-3", "-31000-3")])
def test_a_tle_fitted_as_a_tle_comes_back(lines):
    result = run("fit", "-", "--ignore-checksums", "--format", "tle", stdin=lines)
    assert [line[:68] for line in result.stdout.splitlines()[-2:]] == [
        line[:68] for line in lines.splitlines()
    ]
    assert "no better than the element set" in result.stderr


def test_sgp4_on_the_equator_where_its_node_folds(file):
    one = mainprob.load(file(ON_THE_EQUATOR), ignore_checksums=True)
    assert (
        mainprob.fit(mainprob.propagate(one, np.arange(0, 86400, 1800), "sgp4"), "sgp4").rms < 0.06
    )


def test_a_tle_becomes_a_config_at_its_epoch():
    text = run("fit", "-", "--ignore-checksums", *QUICK, stdin=ISS_LIKE).stdout
    assert "epoch: 2026-03-01T06:00:00.000000Z" in text
    start = table("propagate", "-", "--span", "0", stdin=text)
    assert (
        distance(positions(start)[0], Satrec.twoline2rv(*ISS_LIKE.splitlines()).sgp4_tsince(0)[1])
        < 1
    )


def test_an_opm_or_a_config_becomes_a_tle_through_its_own_states():
    path = ROOT / "tests" / "data" / "cases" / "state.opm"
    result = run("fit", path, "--format", "tle", "--force", "gravity=4")
    record = Satrec.twoline2rv(*result.stdout.splitlines()[1:])
    one = mainprob.load(path).with_forces(mainprob.Forces(gravity=4))
    truth = mainprob.propagate(one, [0, 43200, 86400], frame="TEME").position
    assert distance([record.sgp4_tsince(t)[1] for t in (0, 720, 1440)], truth).max() < 1.5
    assert (record.intldesg, record.epochdays, record.bstar > 0) == ("26001A", 60, True)
    assert "Orekit" not in result.stderr
    burning = "fit", CONFIGS / "hohmann.yaml", "--format", "tle"
    after = re.search(r"has burns until (2026-01-01T01:18:\d\dZ)", refused(*burning))[1]
    told = run(*burning, "--start", after).stderr
    assert "own states by method full" in told
    assert re.search(r"residual \d+ m rms", told)
    assert "Orekit needs one" in told


def test_the_identity_goes_through_a_config_to_every_format(tmp_path):
    labels = {"name": "CUBE 1", "number": "70001", "designator": "2026-001A", "originator": "Lab"}
    options = [part for key, text in labels.items() for part in (f"--{key}", text)]
    quick = "--span", "2h", "--method", "full"
    written = run("fit", MEASURED, *quick, *options).stdout
    assert labels.items() <= yaml.safe_load(written).items()
    assert "CUBE 1\n1 70001U 26001A " in run("fit", "-", "--format=tle", stdin=written).stdout
    for text in (
        run("fit", "-", "--format=omm", stdin=written).stdout,
        run("fit", MEASURED, *quick, *options, "--format=opm").stdout,
    ):
        for line in ("NAME = CUBE 1", "CAT_ID = 70001", "ID = 2026-001A", "ORIGINATOR = Lab"):
            assert text.count(f"{line}\n") == 1


def test_an_opm_is_fitted_with_only_what_it_can_hold():
    assert "EGM2008 40 x 40" in run("fit", MEASURED, "--span", "1h", "--format", "opm").stdout
    assert "cannot hold empirical" in refused("fit", MEASURED, "--format=opm", "--solve=empirical")


def test_burns_and_the_mass_are_written_too(tmp_path):
    one = mainprob.load(CONFIGS / "hohmann.yaml")
    for name in ("a.yaml", "a.opm"):
        assert (
            "nothing was fitted"
            in run("fit", CONFIGS / "hohmann.yaml", "-o", tmp_path / name).stderr
        )
        again = mainprob.load(tmp_path / name)
        assert again.mass == 120
        assert distance(*(mainprob.propagate(o, 9000).position for o in (one, again))) < 1e-6


@pytest.mark.filterwarnings("ignore:the rows are too far apart")
def test_a_long_arc_is_told_before_the_work(tmp_path, monkeypatch):
    path, _ = ephemeris_file(tmp_path, orbit(**DATED), np.arange(0, 30 * 86400, 1200))
    monkeypatch.setattr("mainprob.estimation.fit._estimate", lambda *_: sys.exit(9))
    assert "444 revolutions, so the fit may take minutes" in run("fit", path, status=9).stderr


def test_files_join_and_the_span_counts_from_the_first_state(tmp_path):
    one = orbit(**DATED | {"epoch": "2024-03-01"})
    paths = [
        ephemeris_file(tmp_path, one, np.arange(start, start + 7200, 60), f"{start}.oem")[0]
        for start in (7200, 0)
    ]
    for options, expected in [
        ([], "240 points.* from 2024-03-01T00:00:00Z to 2024-03-01T03:59:00Z"),
        (["--start", "1h", "--span", "2h"], "121 points.* from 2024-03-01T01:00:00Z"),
        (["--span", "-1h"], "61 points.* from 2024-03-01T02:59:00Z"),
        (["--span", "1 rev"], "9[78] points"),
        (["--stop", "2024-03-01T00:30"], "31 points"),
    ]:
        assert re.search(expected, run("fit", *paths, "--method", "full", *options).stderr)
    dated = run("fit", *paths, "--method", "full", "--epoch", "2024-03-02")
    assert "epoch: 2024-03-02T00:00:00.000000Z" in dated.stdout
    assert re.search(r"residual [\d.]+ m?m rms", dated.stderr)


def test_the_plot(tmp_path):
    pytest.importorskip("matplotlib")
    run("fit", MEASURED, "--method", "full", "--span", "3h", "--plot", tmp_path / "r.svg")
    assert "cross-track (m)" in (tmp_path / "r.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([CONFIGS / "leo.yaml"], "gives an orbit, not positions"),
        ([MEASURED, "--start", "5d"], "the states run from 2025-06-01T00:00:00Z to 2025-06-03"),
        ([MEASURED, "--format", "tle", "--method", "full"], "holds the elements of SGP4"),
        ([MEASURED, "--format", "opm", "--method", "sgp4"], "use --format tle or omm"),
        ([MEASURED, "--method", "full", "--solve", "drag"], "needs method perturbed"),
        ([MEASURED, "--epoch", "2035-01-01"], "d from the positions"),
        ([MEASURED, "--from", "last"], "--start and --span"),
        ([MEASURED, "--force", "gravity=200"], "--force: gravity"),
    ],
)
def test_refusals(arguments, cause):
    assert cause in refused("fit", *arguments)
