"""A fit that runs unattended: a receiver's faults, burns, thrust, a prior and the report."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support import ROOT, distance, orbit, run

import mainprob
from mainprob import Burn, Forces, InputError, MainprobWarning
from mainprob.messages import collecting

pytestmark = [
    pytest.mark.filterwarnings("error::mainprob.MainprobWarning"),
    pytest.mark.usefixtures("compiled"),
]
CASES = ROOT / "tests" / "data" / "cases"
HOUR = 3600.0
FIELD = Forces(gravity=4, tides=False, sun=False, moon=False)
TRUE = orbit(p=6900, e=0.001, epoch="2024-03-01", frame="GCRF", name="CUBE").with_forces(
    replace(FIELD, drag=0.015, radiation=0.01)
)
TIMES = np.arange(0, 10 * HOUR, 120)


def log_of(one, times=TIMES, method=None, seed=0):
    """Positions with 3 m of noise, which know nothing of the orbit that made them."""
    position = mainprob.propagate(one, times, method).position
    position = position + np.random.default_rng(seed).normal(0, 0.003, position.shape)
    unknown = replace(TRUE, forces=None, name=None)
    return mainprob.Ephemeris(unknown, "file", "GCRF", times, position, position * np.nan)


def miss(fitted, true, seconds=15 * HOUR):
    date = TRUE.epoch.plus(seconds)
    return distance(
        *(mainprob.propagate(one, date, frame="GCRF").position for one in (fitted, true))
    )


def warned(*args, **options):
    with pytest.warns(MainprobWarning) as told:
        fit = mainprob.fit(*args, **options)
    return fit, [warning.message.code for warning in told]


def test_a_cold_start_is_set_aside_without_a_warning():
    fit = mainprob.fit(CASES / "reboot-day.csv.gz")
    later = mainprob.propagate(fit.orbit, "2026-03-16T23:00Z").position
    assert distance(later, [-5929.534, 2876.957, -2030.491]) < 0.15
    assert fit.rms < 0.006


def test_an_unlisted_burn_reaches_the_report_and_the_config(tmp_path):
    report, output = tmp_path / "fit.json", tmp_path / "today.yaml"
    command = "fit", CASES / "burn-day.csv.gz", "--strict", "--report", report, "-o", output
    run(*command, "--allow", "manoeuvre")
    facts = json.loads(report.read_text())
    (burn,) = facts["burns"]
    assert [m["code"] for m in facts["messages"] if m["level"] != "note"] == ["manoeuvre"]
    assert (burn["utc"][:16], burn["planned_km_s"]) == ("2026-03-16T13:30", None)
    assert abs(burn["dv_km_s"][1] - 1e-4) < 3 * burn["sigma_km_s"][1] < 1.5e-6
    later = mainprob.propagate(mainprob.load(output), "2026-03-17T23:00Z")
    assert distance(later.position, [4223.335, -2853.882, -4653.411]) < 0.1
    sigma = mainprob.columns(later, "sigma")["sigma_along_km"]
    assert sigma == pytest.approx(facts["sigma_next_day_km"][1], rel=0.15)


def test_the_report_has_the_readers_warnings_and_any_failure(tmp_path, file):
    report = tmp_path / "fit.json"
    rows = run("propagate", ROOT / "configs" / "leo.yaml", "--columns", "position").stdout
    run("fit", file(rows, "a.csv"), "--method=full", "--strict", "--report", report, status=2)
    facts = json.loads(report.read_text())
    assert facts["points"] > 100
    assert "no-frame" in [message["code"] for message in facts["messages"]]
    run("fit", file(rows, "a.csv"), "--start", "9 d", "--report", report, status=2)
    facts = json.loads(report.read_text())
    assert (facts["rms_km"], facts["messages"][-1]["level"]) == (None, "error")


def test_the_covariance_after_a_late_burn_is_the_scatter_of_fits():
    times, squares = np.arange(0, 4 * HOUR, 120), []
    true = TRUE.with_forces(None).with_burns([Burn(at=3.6 * HOUR, frame="RTN", dv=[0, 2e-4, 0])])
    later = TRUE.epoch.plus(12 * HOUR)
    truth = mainprob.propagate(true, later, "precise").position
    for seed in range(8):
        fit, _ = warned(log_of(true, times, "precise", seed), "precise")
        predicted = mainprob.propagate(fit.orbit, later)
        variance = np.trace(predicted.covariance[:3, :3])
        squares.append(distance(predicted.position, truth) ** 2 / variance)
    assert 0.4 < np.sqrt(np.mean(squares)) < 1.8


def test_a_burn_in_the_last_minutes_is_found():
    times = (5700 * np.arange(8.0)[:, None] + np.arange(0, 600, 10)).ravel()
    true = TRUE.with_burns([Burn(at=times[-1] - 300, frame="RTN", dv=[0, 2e-4, 0])])
    fit, codes = warned(log_of(true, times), forces=FIELD)
    assert codes == ["manoeuvre"]
    assert fit.orbit.burns[0].dv[1] == pytest.approx(2e-4, rel=0.25)


def test_a_burn_that_only_the_last_short_burst_shows_is_no_run_of_outliers():
    times = (5700 * np.arange(15.0)[:, None] + np.arange(0, 600, 10)).ravel()[:-20]
    true = TRUE.with_burns([Burn(at=times[-1] - 5000, frame="RTN", dv=[0, 9e-4, 0])])
    log = log_of(true, times)
    log.position[-9] += 100
    fit, codes = warned(log, forces=FIELD)
    assert codes == ["manoeuvre"]
    assert miss(fit.orbit, true, 30 * HOUR) < 1


def test_after_a_burn_that_no_fit_can_cross_the_last_part_is_fitted():
    true = TRUE.with_burns([Burn(at=3 * HOUR, frame="RTN", dv=[0, 0.15, 0])])
    fit, codes = warned(log_of(true), forces=FIELD)
    assert codes == ["disturbed"]
    assert miss(fit.orbit, true) < 0.1


def test_several_planned_burns_leave_a_covariance():
    plan = [Burn(at=n * HOUR, duration=600, frame="RTN", dv=[0, 2e-5, 0]) for n in (2, 5, 7)]
    true = TRUE.with_burns(plan)
    fit = mainprob.fit(log_of(true), prior=true)
    assert miss(fit.orbit, true, 34 * HOUR) < 3 * fit.sigma_next_day[1] < 5


def test_a_close_pair_of_burns_is_parted():
    pair = [Burn(at=at, frame="RTN", dv=[0, 1e-4, 0]) for at in (5 * HOUR, 5.8 * HOUR)]
    true = TRUE.with_forces(None).with_burns(pair)
    fit, codes = warned(log_of(true, method="full"), "full")
    assert codes == ["manoeuvre"] * 2
    assert [burn.dv[1] for burn in fit.orbit.burns] == pytest.approx([1e-4] * 2, rel=0.05)


def test_a_steady_thrust_is_estimated_and_is_news_only_once():
    true = TRUE.with_burns([Burn(at=0, duration=1e5, frame="RTN", dv=[0, 1e-3, 0])])
    fit, codes = warned(log_of(true), forces=FIELD)
    assert codes == ["thrust"]
    assert miss(fit.orbit, true) < 0.1
    again = mainprob.fit(log_of(true, seed=1), prior=fit)
    assert again.orbit.forces.empirical["along"] == pytest.approx(10_000, rel=0.05)


def test_a_strong_thrust_against_the_motion_is_no_drag():
    true = TRUE.with_burns([Burn(at=0, duration=1e5, frame="RTN", dv=[0, -1e-2, 0])])
    fit, codes = warned(log_of(true), forces=FIELD)
    assert codes == ["thrust"]
    assert fit.orbit.forces.empirical["along"] == pytest.approx(-100_000, rel=0.01)


@pytest.mark.parametrize("dv", [3e-5, -6e-6])
def test_after_arcs_of_thrust_the_drag_is_that_before_them(dv):
    times = (5700 * np.arange(14.0)[:, None] + np.arange(0, 600, 40)).ravel()
    arcs = [
        Burn(at=5700 * n + 2000, duration=900, frame="RTN", dv=[0, dv, 0]) for n in range(7, 11)
    ]
    true = TRUE.with_burns(arcs)
    fit, codes = warned(log_of(true, times), forces=FIELD)
    assert (codes, round(np.ptp(fit.times) / 5700)) == (["disturbed"], 2)
    assert fit.orbit.forces.drag == pytest.approx(0.015, rel=0.03)
    assert miss(fit.orbit, true, 44 * HOUR) < 0.3


def test_a_drag_that_has_doubled_since_the_prior_is_a_warning():
    prior = mainprob.fit(log_of(TRUE), forces=FIELD)
    tumbling = TRUE.with_forces(replace(TRUE.forces, drag=0.04))
    fit, codes = warned(log_of(tumbling), prior=prior)
    assert codes == ["drag-changed"]
    assert fit.orbit.forces.drag == pytest.approx(0.04, rel=0.03)


def test_after_a_jump_only_the_last_part_is_fitted():
    log = log_of(TRUE)
    early = mainprob.propagate(TRUE, TIMES[:100] + 0.2).position  # the clock was off
    fit, codes = warned(replace(log, position=np.vstack([early, log.position[100:]])), forces=FIELD)
    assert (codes, fit.manoeuvres) == (["disturbed"], ())
    assert 140 < len(fit.times) <= 200
    assert miss(fit.orbit, TRUE) < 0.05


def test_a_poor_fit_says_so_in_its_config(tmp_path):
    log = log_of(TRUE, TIMES[:100])
    swaying = replace(log, position=log.position + 0.3 * np.sin(log.times / 300)[:, None])
    fit, codes = warned(swaying, forces=FIELD)
    mainprob.write(fit, tmp_path / "a.yaml")
    assert codes == ["poor-fit"]
    assert "poor_fit" in yaml.safe_load((tmp_path / "a.yaml").read_text())
    assert mainprob.fit(log, prior=tmp_path / "a.yaml").orbit.poor_fit is None


PLAN = [
    Burn(at=4 * HOUR, frame="VNB", thrust=0.01, direction=[1, 0, 0], duration=200, isp=60),
    Burn(at=20 * HOUR, frame="RTN", dv=[0, 1e-4, 0], sigma=0.02),
    Burn(at="apoapsis", frame="RTN", dv=[0, 1e-4, 0]),
]


@pytest.mark.parametrize(("share", "code"), [(0.97, "as-planned"), (0.5, "off-plan")])
def test_a_planned_burn_is_calibrated_and_later_ones_are_passed_on(share, code):
    true = TRUE.with_burns([replace(PLAN[0], thrust=0.01 * share), *PLAN[1:]], 10)
    with collecting():
        fit = mainprob.fit(log_of(true), prior=TRUE.with_burns(PLAN, 10))
    (burn,), messages = fit.report()["burns"], fit.report()["messages"]
    assert [m["code"] for m in messages if m["code"] != "not-fitted"] == [code]
    assert burn["planned_km_s"][1] == pytest.approx(2e-4, rel=1e-3)
    assert burn["dv_km_s"][1] == pytest.approx(2e-4 * share, rel=0.005)
    assert (fit.orbit.name, fit.orbit.forces.gravity) == ("CUBE", 4)
    assert fit.orbit.mass == pytest.approx(10 - 2 / (60 * 9.80665))
    assert miss(fit.orbit, true, 24 * HOUR) < 0.3


def test_a_priors_coefficient_stands_unless_the_positions_know_better():
    assert mainprob.fit(log_of(TRUE, TIMES[:40]), prior=TRUE).orbit.forces.drag == 0.015
    wrong = TRUE.with_forces(replace(FIELD, drag=0.002))
    assert mainprob.fit(log_of(TRUE), prior=wrong).orbit.forces.drag == pytest.approx(0.015, 0.1)
    with pytest.raises(InputError, match="another object"):
        mainprob.fit(log_of(TRUE), prior=orbit(p=4000, body="mars"))


def test_a_log_with_nothing_new_is_noted():
    prior = mainprob.fit(log_of(TRUE, TIMES[:60]), prior=TRUE).orbit
    for count, is_stale in ((60, True), (70, False)):
        report = mainprob.fit(log_of(TRUE, TIMES[:count]), prior=prior).report()
        assert ("no-new-data" in [message["code"] for message in report["messages"]]) == is_stale


def test_a_burn_that_is_added_before_the_epoch_of_a_fit_is_noted(tmp_path):
    path = tmp_path / "today.yaml"
    mainprob.write(mainprob.fit(log_of(TRUE, TIMES[:60]), prior=TRUE), path)
    path.write_text(path.read_text() + "burns: [{at: -1 h, frame: VNB, dv: [1 m/s, 0, 0]}]")
    assert "[past-burn]" in run("propagate", path, "--span", "0").stderr


def test_an_element_set_from_a_config_keeps_its_drag():
    dragged = TRUE.with_forces(Forces(gravity=8, drag=0.015))
    fit = mainprob.fit(dragged, format="tle")
    assert miss(fit.orbit, dragged, 70 * HOUR) < 2


def test_a_cold_start_that_never_settles_is_set_aside():
    times = (5700 * np.arange(15.0)[:, None] + np.arange(0, 120, 10)).ravel()
    log = log_of(TRUE.with_forces(None), times, "precise")
    log.position[36:48] += 2 * np.exp(-np.arange(12) / 8)[:, None]
    log.position[35] += 2.2  # a wild fix beside it
    assert np.flatnonzero(~mainprob.fit(log, "precise").used).tolist() == [*range(35, 48)]
