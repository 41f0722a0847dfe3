"""Method auto, and the warnings on a run that leaves out or outruns what its input states."""

import gzip
import warnings
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support import CONFIGS, ROOT, SAMPLES, config, distance, needs_samples, refused, run, table

import mainprob
from mainprob import Forces, InputError, MainprobWarning, load, propagate

CASES = ROOT / "tests" / "data" / "cases"
DAY = 86400.0


def codes(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return [warning.message.code for warning in caught]


@pytest.mark.parametrize(
    ("path", "method"),
    [
        (CONFIGS / "leo.yaml", "full"),
        (CONFIGS / "short-arc.yaml", "simplified"),
        (CONFIGS / "real-leo.yaml", "perturbed"),
        (CASES / "cube-a.opm", "perturbed"),
        (CASES / "500km.tle", "sgp4"),
        (CASES / "day.oem", "interpolate"),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_auto_takes_the_inputs_own_method(path, method):
    assert propagate(load(path), 60, "auto").method == method
    job = "propagate", path, "--span", "10min", "--strict", "--method"
    assert run(*job, "AUTO").stdout == run(*job, method).stdout


def test_auto_follows_forces_given_to_an_element_set_and_may_stand_in_a_config(file):
    assert (
        propagate(load(CASES / "500km.tle").with_forces(Forces()), 0, "auto").method == "perturbed"
    )
    assert (
        "method full" in run("propagate", file(config("method: auto")), "--format", "table").stdout
    )
    with pytest.raises(InputError, match="auto"):
        mainprob.fit(propagate(load(CONFIGS / "leo.yaml"), np.arange(0, 600, 60)), "auto")


@pytest.mark.parametrize("name", ["cube-a.opm", "500km.tle"])
def test_the_default_warns_just_where_it_is_over_ten_km_from_auto(name, compiled):
    orbit, times = load(CASES / name), np.arange(0, 3 * DAY + 1, 1800)
    apart = distance(*(propagate(orbit, times, method).position for method in ("full", "auto")))
    reached = np.maximum.accumulate(apart)
    near, far = times[reached < 8][-1], times[reached > 12][0]
    assert codes(propagate, orbit, near) == []
    assert codes(propagate, orbit, far) == ["j2-only"]
    with pytest.warns(MainprobWarning, match=r'about [45]\d km; use method="auto"'):
        propagate(orbit, times)
    assert "--method auto [j2-only]" in refused(
        "propagate", CASES / name, "--span", "3d", "--strict"
    )
    assert run("propagate", CASES / name, "--span", "3d", "--strict", "--method", "full").stdout


def test_the_trial_of_the_default_reaches_beyond_its_own_days():
    with pytest.warns(MainprobWarning, match=r"about \d{3} km"):
        propagate(load(CASES / "cube-a.opm"), -20 * DAY)


def test_perturbed_keeps_the_pace_of_element_sets_after_their_epochs(compiled):
    sets = load(CONFIGS / "debris.tle")[:12]
    sets = replace(
        sets, element_set=sets.element_set * (np.arange(sets.element_set.shape[1]) != 1)
    )  # no B*
    times = np.linspace(2.9, 3, 8) * DAY
    sgp4 = propagate(sets, times, "sgp4").position
    matched, plain = (
        np.median(distance(propagate(one, times, "perturbed").position, sgp4))
        for one in (sets, replace(sets, is_matched=True))
    )
    assert matched < 2.5 < 8 < plain


@needs_samples
@pytest.mark.parametrize("name", ["Jason-1", "Sentinel-3A"])
def test_perturbed_from_a_tle_meets_the_set_of_three_days_later(name, compiled):
    sets = load(SAMPLES / "histories" / f"{name}.tle.gz")
    with gzip.open(SAMPLES / "histories" / f"manoeuvres_{name}.yaml.gz") as stream:
        manoeuvres = np.array(yaml.safe_load(stream)["manoeuvre_timestamps"], "M8[us]")
    dates, day = sets.epoch.datetime64(), np.timedelta64(1, "D")
    first = np.arange(50, len(sets) - 50, len(sets) // 60)
    first = first[np.abs(dates[first, None] - manoeuvres).min(axis=1) > 5 * day]
    later = sets[np.searchsorted(dates, dates[first] + 3 * day)]
    reached = propagate(sets[first], later.epoch.datetime64()[:, None], "perturbed", frame="GCRF")
    truth = propagate(later, 0, "sgp4", frame="GCRF")
    assert np.median(distance(reached.position[:, 0], truth.position)) < 1


def test_an_element_sets_matched_start_serves_burns_and_the_transition_matrix(compiled):
    orbit = load(CASES / "500km.tle")
    coasting = propagate(orbit, 20_000, "perturbed")
    idle = orbit.with_burns([mainprob.Burn(at=9000, dv=[0, 0, 0], frame="RTN")])
    assert distance(propagate(idle, 20_000, "perturbed").position, coasting.position) < 5e-3
    start = propagate(orbit, 0, "perturbed")
    plain = mainprob.Orbit.from_state(
        start.position,
        start.velocity,
        epoch=orbit.epoch,
        frame="TEME",
        forces=Forces(drag=float(orbit.coefficient("drag"))),
    )
    matrices = [mainprob.transition_matrix(one, 20_000, "perturbed") for one in (orbit, plain)]
    np.testing.assert_allclose(*matrices, rtol=1e-3, atol=1e-3)


def test_a_poor_fit_warns_whoever_uses_it_and_stays_poor(file, tmp_path):
    path = file((CASES / "cube-a.yaml").read_text() + "poor_fit: 1.2 km\n")
    for command in (["propagate", "--span", "0"], ["info"], ["eclipses", "--span", "1h"]):
        assert "1.2 km of residual" in refused(command[0], path, *command[1:], "--strict")
    assert run("propagate", path, "--span", "0", "--strict", "--allow", "poor-fit").stdout
    mainprob.write(load(path), tmp_path / "again.yaml")
    assert codes(propagate, load(tmp_path / "again.yaml"), 0) == ["poor-fit"]
    assert codes(mainprob.write, load(path), tmp_path / "lost.opm") == ["poor-fit"]


def test_a_fit_warns_once_its_own_sigma_is_hundreds_of_km(compiled):
    orbit = load(CASES / "cube-a.yaml")
    orbit = orbit.with_forces(replace(orbit.forces, gravity=4, order=4))
    for days, expected, (low, high) in ((14, [], (0, 100)), (60, ["old-fit"], (350, np.inf))):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            covariance = propagate(orbit, days * DAY).covariance
        assert [warning.message.code for warning in caught] == expected
        assert low < np.sqrt(np.trace(covariance[:3, :3])) < high


def test_two_body_motion_is_explained_and_the_advice_works(file):
    path = CONFIGS / "leo.yaml"
    advice = "--body 398600.4418,6378.137,0"
    assert advice in refused("propagate", path, "--method", "kepler")
    assert advice in refused("propagate", path, "--force", "j2=0")
    assert "j2: 0}" in refused("propagate", file(config("j2: 0")))
    assert np.ptp(table("propagate", path, *advice.split())["a_km"]) < 1e-8


def test_a_stated_coefficient_of_zero_is_not_the_default():
    assert Forces() == Forces() != Forces(drag=0.0) == Forces(drag=0)
    assert Forces() != Forces(radiation=0.0)


def test_a_config_that_is_written_again_keeps_its_method(file, tmp_path):
    orbit, path = load(file(config("method: precise"))), tmp_path / "again.yaml"
    assert propagate(orbit, 0).method == "full"
    for subject, method in ((orbit, "precise"), (orbit.with_forces(Forces()), "perturbed")):
        mainprob.write(subject, path)
        assert f"method: {method}\n" in path.read_text()
