"""Slips that new users make, and what they are told."""

import warnings
from typing import get_args

import numpy as np
import pytest
from messages import tle
from support import CONFIGS, config, orbit, positions, python, refused, run, table

import mainprob
from mainprob import Forces, MainprobWarning

DATED = "epoch: 2026-01-01\n"
MEAN = DATED + "mean_elements: {a: 7078.137, e: 0.001, i: 98.2, raan: 0, argp: 90, ma: 0}\n"
MEAN_ROW = "epoch,mean_a,mean_e,mean_i,mean_raan,mean_argp,mean_mean_anomaly\n"
MEAN_ROW += "2026-01-01,7078.137,0.001,98.2,0,90,0\n"
START = "--span", "0", "--columns", "position,mean"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (MEAN + "forces:", ()),
        (MEAN + "method: perturbed", ()),
        (MEAN, ("--method", "perturbed")),
        (MEAN + "forces: {gravity: 2}", ("--force", "gravity=40")),
        (MEAN + "forces:", ("--method", "full")),
        (MEAN_ROW, ("--method", "perturbed")),
    ],
)
def test_mean_elements_are_those_of_the_run_however_it_is_asked_for(text, options):
    row = table("propagate", "-", *START, *options, stdin=text)
    assert row["mean_a_km"][0] == pytest.approx(7078.137, abs=1e-4)
    assert row["mean_argp_deg"][0] == pytest.approx(90, abs=1e-3)


def test_the_library_runs_a_perturbed_config_as_the_command_does(file):
    path = file(MEAN + "method: perturbed")
    ours = mainprob.propagate(mainprob.load(path), [0, 600])
    theirs = table("propagate", path, "--span", "600", "--step", "600")
    np.testing.assert_allclose(ours.position, positions(theirs), rtol=0, atol=1e-9)


def test_a_files_drag_is_not_dropped_in_silence():
    text = "epoch,a,e,i,raan,argp,ma,drag\n2026-01-01,6700,0,51,0,0,0,0.02\n"
    told = run("propagate", "-", "--span", "0", "--strict", stdin=text).stderr
    assert "note: the input gives drag, which method full leaves out" in told


@pytest.mark.parametrize(
    ("setting", "told"),
    [
        ("drag=2.2", "warning: drag is 2.2"),
        ("radiation=1.3", "warning: radiation"),
        ("drag=50", "note: drag is 50"),
    ],
)
def test_a_bare_cd_is_doubted(setting, told):
    assert (
        told in run("propagate", "-", "--span", "0", "--force", setting, stdin=config(DATED)).stderr
    )


def test_an_old_tle_is_doubted_under_the_forces_and_against_a_file(file, tmp_path):
    options = "--start", "31d", "--span", "1h", "--step", "20min"
    path = tmp_path / "later.oem"
    told = run("propagate", file(tle()), *options, "--force", "gravity=2", "-o", path).stderr
    assert "31 d from the epoch of the element set" in told
    told = run("compare", file(tle()), "--against", path, "--method", "sgp4").stderr
    assert "31 d from the epoch of the element set" in told
    assert "--method sgp4 would" not in told


def test_a_length_for_a_stop_and_julian_dates_for_seconds_are_doubted():
    one = orbit(epoch="2026-01-01")
    with pytest.warns(MainprobWarning, match="stop is not after start"):
        mainprob.find_eclipses(one, "2026-01-01T03:00", "1 h")
    with pytest.warns(MainprobWarning, match="JD 2461041.5"):
        mainprob.propagate(one, 2461041.5 + np.arange(3) / 24)
    with warnings.catch_warnings(action="error"):
        mainprob.propagate(one, [2461080, 2461140])  # whole minutes, 28 days on


def test_an_oem_too_coarse_to_interpolate_says_so():
    for step, is_coarse in (("5min", False), ("30min", True), ("45deg", True)):
        told = run("propagate", CONFIGS / "leo.yaml", "--step", step, "--format", "oem").stderr
        assert ("too far apart" in told) == is_coarse


def test_a_lifetime_under_drag_needs_an_epoch():
    text = config("forces: {drag: 0.02}")
    assert "needs an epoch" in refused("events", "-", "--kind", "reentry", stdin=text)


def test_a_fit_to_rows_with_no_frame_is_doubted():
    rows = run("propagate", CONFIGS / "leo.yaml", "--span", "1h").stdout
    assert (
        "warning: <stdin>: names no frame" in run("fit", "-", "--method", "full", stdin=rows).stderr
    )


def test_python_takes_a_coefficients_parts_and_a_covariance():
    assert Forces(drag={"cd": 2, "area": 10, "mass": 100}).drag == 0.2
    assert "own" in repr(Forces())
    two = orbit(e=[0, 0.01]).with_covariance(np.diag([4e-6] * 3 + [0] * 3))
    assert two[1].covariance[0, 0] == 4e-6
    sigma = mainprob.columns(mainprob.propagate(two, 0), "sigma")["sigma_along_km"]
    np.testing.assert_allclose(sigma, 2e-3)
    with pytest.raises(mainprob.InputError, match="6 × 6"):
        two.with_covariance(np.eye(3))


@pytest.mark.parametrize("option", ["--start", "--span", "--step"])
def test_a_clock_time_is_named_as_one(option):
    assert "a clock time needs its date" in refused(
        "propagate", CONFIGS / "leo.yaml", option, "12:00"
    )


def test_a_tles_epoch_is_not_only_offered_as_a_julian_date():
    assert "a TLE's epoch" in refused("propagate", "-", stdin=config("epoch: 26001.5"))
    assert "TLE" not in refused("propagate", "-", stdin=config("epoch: 61041.5"))


def test_help_puts_the_few_options_first_and_explains_each_method():
    first, methods = run("propagate", "--help").stdout.split("Options:\n")[1].split("\n\n")[:2]
    flags = [line.split()[0] for line in first.splitlines() if not line.startswith("   ")]
    assert flags == ["--method", "--span", "--step", "--columns", "--site", "-o,", "-h,"]
    explained = [line.split()[0] for line in methods.splitlines()[1:]]
    assert explained == [*get_args(mainprob.Method), "auto"]


def test_the_shell_completes_commands_and_methods():
    assert "_MAINPROB_COMPLETE=bash_source" in run("--help").stdout
    for words, expected in (
        ("mainprob pro", "propagate"),
        ("mainprob plot x --method pe", "perturbed"),
    ):
        asked = {"COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
        script = "from mainprob.cli import main; main(prog_name='mainprob')"
        said = python(script, _MAINPROB_COMPLETE="bash_complete", **asked)
        assert said.stdout == f"plain,{expected}\n"
