"""Forces in a config and on the command line."""

import numpy as np
import pytest
from messages import tle
from support import CONFIGS, columns, config, orbit, positions, refused, run, table

import mainprob
from mainprob import Forces, InputError
from mainprob.propagation.forces import ForceModel

DATED = "epoch: 2026-01-01\n"
SHORT = "--span", "20min", "--step", "10min", "--columns", "position"
FALLING = config(DATED + "forces: {gravity: 4, drag: 0.05}\nspan: 1 d\n", p=6545)


def test_the_example_states_its_forces():
    shown = " ".join(
        run("propagate", CONFIGS / "real-leo.yaml", "--format", "table").stdout.split()
    )
    assert "method perturbed" in shown
    assert "EGM2008 40 x 40 (mu 398600.4415" in shown
    assert "Sun, Moon, solid tide, drag 0.022 m**2/kg in the packaged space weather" in shown
    assert "radiation 0.013" in shown


@pytest.mark.parametrize("kind", ["oem", "stk", "parquet"])
def test_files_state_the_forces(kind, tmp_path):
    run(
        "propagate",
        CONFIGS / "real-leo.yaml",
        "--span",
        "60",
        "--format",
        kind,
        "-o",
        tmp_path / "out",
    )
    assert b"EGM2008 40 x 40" in (tmp_path / "out").read_bytes()


def test_every_way_to_ask_gives_the_same_rows():
    expected = mainprob.propagate(
        mainprob.Orbit.from_elements(
            p=7000, e=0.001, i=51.6, raan=30, argp=40, true_anomaly=50, epoch="2026-01-01",
            forces=Forces(gravity=8, moon=False, drag=0.5),
        ),
        [0, 600, 1200],
    )  # fmt: skip
    for extra, settings in (
        ("forces: {gravity: 8, moon: no, drag: {cd: 2, area: 1 m², mass: 4 kg}}", ()),
        ("forces: {gravity: 30, order: 20, drag: 0.5 m2/kg}", ("gravity=8", "moon=false")),
        ("forces:", ("degree=8", "moon=off", "drag={cd: 2, area: 1, mass: 4}")),
        ("", ("gravity=8", "moon=0", "drag=0.5")),
    ):
        options = [part for setting in settings for part in ("--force", setting)]
        rows = table("propagate", "-", *SHORT, *options, stdin=config(DATED + extra))
        np.testing.assert_allclose(positions(rows), expected.position, rtol=0, atol=1e-9)
    alone = run("propagate", "-", *SHORT, "--method", "perturbed", stdin=config(DATED)).stdout
    assert alone == run("propagate", "-", *SHORT, stdin=config(DATED + "forces: {}")).stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "forces:\n  sun: true\n  gravity: 71",
            ":11: forces.gravity: 71 is not a whole number from 0 to 70",
        ),
        ("forces: {order: 9, gravity: 8}", "forces.order: 9 is not a whole number from 0 to 8"),
        ("forces: {gravity: 2.5}", "2.5 is not a whole number"),
        ("forces: {sun: maybe}", "forces.sun: 'maybe' is not true or false"),
        ("forces: {drag: -0.01}", "forces.drag: -0.01 is outside 0 to 100 m²/kg"),
        ("forces: {drag: true}", "expected a number in m²/kg"),
        ("forces: {drag: 50 kg/m2}", "unknown unit"),
        ("forces: {drag: {cd: 2, area: 1}}", "forces.drag: mass is missing"),
        ("forces: {drag: {cd: 2, area: 1, mass: 0}}", "mass: 0 is not positive"),
        ("forces: {radiation: {cd: 2, area: 1, mass: 1}}", "unknown key 'cd'"),
        ("forces: {solar_flux: 15}", "forces.solar_flux: 15 is outside 60 to 300"),
        ("forces: {graviti: 4}", "did you mean 'gravity'"),
        ("forces: [sun]", "expected lines of 'key: value'"),
        ("drag: 0.02", "belongs, indented, under 'forces:'"),
        ("body: mars\nforces: {drag: 0.02}", "drag: only the body earth has it"),
        ("body: {mu: 4e5, radius: 6000, j2: 1e-3, zonals: [2]}", "J3 = 2 is not between"),
        ("body: {mu: 4e5, radius: 6000, j2: 1e-3, zonals: 1e-6}", "expected a list"),
        ("covariance: [[1, 0], [0, 1]]", "six rows of six"),
        (f"covariance: {(np.eye(6) + np.eye(6, k=1)).tolist()}", "row 1, column 2"),
        (f"covariance: {(2 - np.eye(6)).tolist()}", "not positive semi-definite"),
        ("span: 1 h\nstop: 2026-01-02", "span is given too"),
    ],
)
def test_bad_keys_are_refused_with_their_cause(text, words):
    assert words in refused("propagate", "-", stdin=config(DATED + text))


@pytest.mark.parametrize(
    ("setting", "words"),
    [("drag", "KEY=VALUE"), ("dreg=1", "did you mean 'drag'"), ("drag={cd: 2}", "once each")],
)
def test_bad_settings(setting, words):
    assert words in refused("propagate", CONFIGS / "leo.yaml", "--force", setting)


@pytest.mark.parametrize(
    "bad", [{"drag": "0.1"}, {"drag": np.nan}, {"sun": 1}, {"gravity": True}, {"radiation": [[1]]}]
)
def test_bad_forces_in_python(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Forces(**bad)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (
            config(DATED + "forces: {}"),
            ("--method", "full"),
            "warning: method full ignores the forces",
        ),
        (
            config(DATED + "forces: {}", p=6900),
            (),
            "note: the orbit dips below 600 km with no drag",
        ),
        (config("forces: {}"), (), "note: without an epoch the Earth has its zonals only"),
        (config("forces: {drag: 0.1}"), (), "warning: drag left out"),
        (config("body: moon"), ("--method", "perturbed"), "zonals to degree 4, and no other force"),
        (config(DATED + "body: mars\nforces: {sun: true}"), (), "no other force"),
    ],
)
def test_what_is_left_out_is_said(text, options, words):
    assert words in run("propagate", "-", *SHORT, *options, stdin=text).stderr


def test_a_tle_is_no_better_for_the_forces():
    result = run("propagate", "-", *SHORT, "--method", "perturbed", stdin=tle())
    assert "no better than the TLE" in result.stderr
    assert "mainprob fit" in result.stderr


@pytest.mark.parametrize(
    "options", [(), ("--span", "30rev", "--step", "45deg"), ("--columns", "mean,geodetic")]
)
def test_rows_stop_at_reentry(options, file):
    with pytest.raises(mainprob.ReentryError) as caught:
        mainprob.propagate(mainprob.load(file(FALLING)), 86400)
    result = run("propagate", "-", *options, stdin=FALLING)
    assert f"re-enters on {caught.value.utc[:19]}Z" in result.stderr
    assert "nan" not in result.stdout
    assert 0 < caught.value.time - columns(result.stdout)["t_s"][-1] < (2700 if options else 60)


@pytest.mark.parametrize("options", [(), ("--start", "1d", "--span", "-1d")])
def test_an_oem_ends_with_its_last_state(options):
    lines = run("propagate", "-", "--format", "oem", *options, stdin=FALLING).stdout.splitlines()
    last = table("propagate", "-", stdin=FALLING)["utc"][-1][:-1]
    assert lines[-1].startswith(last)
    assert f"STOP_TIME = {last}" in lines


def test_strict_leaves_no_file_and_a_late_start_no_rows(tmp_path):
    run("propagate", "-", "--strict", "-o", tmp_path / "out.csv", stdin=FALLING, status=2)
    assert not list(tmp_path.iterdir())
    late = "--start", "2d", "--span", "1h"
    assert run("propagate", "-", *late, stdin=FALLING).stdout.count("\n") == 1
    assert "re-enters" in run("propagate", "-", *late, "--format", "table", stdin=FALLING).stderr
    assert "no state to write" in refused("propagate", "-", *late, "--format", "oem", stdin=FALLING)


def test_a_catalogue_has_each_orbits_drag_and_goes_on():
    drags = {"bare": 0, "light": 0.3, "lighter": 0.6}
    text = "name,epoch,a,e,i,raan,argp,true_anomaly,drag\n"
    text += "".join(f"{name},2026-01-01,6580,0,50,0,0,0,{drag}\n" for name, drag in drags.items())
    options = "--force", "gravity=4", "--span", "12h", "--step", "1h"
    result = run("propagate", "-", *options, stdin=text)
    assert "2 orbits end within the run, and their rows stop there; first lighter" in result.stderr
    counts = [np.count_nonzero(columns(result.stdout)["name"] == name) for name in drags]
    assert 13 == counts[0] > counts[1] > counts[2]
    assert len(table("propagate", "-", *options, "--force", "drag=0", stdin=text)["name"]) == 39


def test_a_part_of_a_catalogue_states_the_forces_as_the_whole_does():
    orbits = orbit(e=[0, 0.01], epoch="2026-01-01", forces=Forces(drag=np.array([0, 0.02])))
    whole, part = (ForceModel(some).description() for some in (orbits, orbits[:1]))
    assert whole == part
    assert "drag by orbit" in whole
