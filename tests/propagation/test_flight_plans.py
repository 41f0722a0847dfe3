"""Burns at mean apsides, a burn's error of execution, and the covariance of an ephemeris."""

from dataclasses import replace

import numpy as np
import pytest
from support import CONFIGS, ROOT, config, orbit, refused, run, table

import mainprob
from mainprob import Burn, InputError, MainprobWarning, load, mean_elements, propagate

CASES = ROOT / "tests" / "data" / "cases"
KNOWN = np.diag([1e-8] * 3 + [1e-14] * 3)


def test_two_burns_half_a_mean_revolution_apart_leave_a_circle(file):
    path, job = (
        CASES / "raise-at-apoapsis.yaml",
        ("--start", "4h", "--span", "0", "--columns", "mean"),
    )
    assert "write mean-apoapsis [ripple]" in refused("propagate", path, *job, "--strict")
    mended = file(path.read_text().replace("at: apoapsis", "at: mean apogee"))
    assert table("propagate", mended, *job, "--strict")["mean_e"] < 2e-6
    assert mainprob.info(load(mended)).burns[1].t_s == pytest.approx(2840, abs=5)


@pytest.mark.parametrize("e", [0.0005, 0.05, 0.7])
@pytest.mark.parametrize(("event", "anomaly"), [("mean-periapsis", 0), ("mean-apoapsis", 180)])
def test_a_mean_apsis_is_that_of_the_mean_elements(event, anomaly, e):
    coast = orbit(p=7000 * (1 + e), e=e)
    burns = [Burn(at=event, dv=[1e-4, 0, 0], frame="VNB")] * 2
    first, second = (burn.t_s for burn in mainprob.info(coast.with_burns(burns)).burns)
    assert (mean_elements(coast, first).mean_anomaly - anomaly + 180) % 360 == pytest.approx(
        180, abs=0.02
    )
    period = 2 * np.pi / coast.mean_motion
    assert 0 < first <= period
    assert second - first == pytest.approx(period, rel=0.01)


def test_a_circle_has_no_mean_apsis_and_a_transfer_no_ripple():
    circle = mainprob.orbit_from_mean_elements(a=7000, e=0, i=50, raan=0, argp=0, mean_anomaly=0)
    with pytest.raises(InputError, match="is a circle"):
        propagate(circle.with_burns([Burn(at="mean-apoapsis", dv=[0, 0, 0], frame="RTN")]), 6000)
    assert run("propagate", CONFIGS / "hohmann.yaml", "--strict").stderr == ""


def test_a_julian_date_without_its_mark_is_doubted():
    assert "write 'JD 2461041.6'" in refused("propagate", CASES / "burn-jd.yaml", "--strict")
    with pytest.warns(MainprobWarning, match="write 'JD 2461041.6'"):
        orbit(epoch="2026-01-01").with_burns([Burn(at=2461041.6, dv=[0, 0, 0], frame="RTN")])


def test_info_gives_the_inclination_after_a_burn_in_the_orbits_frame():
    plan = load(CASES / "cube-a.yaml").with_burns([Burn(at=600, dv=[0.003, 0, 0], frame="VNB")])
    assert mainprob.info(plan).burns[0].i_deg == pytest.approx(propagate(plan, 600).elements.i)


@pytest.mark.parametrize(
    "plan",
    [
        [{"at": 600, "dv": [0, 0.002, 0], "frame": "RTN"}],
        [
            {"at": 600, "dv": [0.05, 0, 0], "frame": "VNB"},
            {"at": "apoapsis", "dv": [0.05, 0, 0], "frame": "VNB"},
        ],
        [{"at": 0, "dv": [0.002, 0, 0], "frame": "TNW", "duration": 4000}],
    ],
    ids=["impulse", "transfer", "finite"],
)
@pytest.mark.filterwarnings("ignore:without an epoch")
def test_a_burns_sigma_gives_the_spread_of_misflown_burns(plan, compiled):
    start, rng = orbit().with_covariance(KNOWN), np.random.default_rng(1)
    draws = rng.standard_normal((80, len(plan) * 3))
    draws = draws @ np.linalg.inv(np.linalg.cholesky(draws.T @ draws / len(draws))).T  # whitened

    def flown(errors, sigma):
        burns = [
            Burn(**burn | {"dv": burn["dv"] + np.linalg.norm(burn["dv"]) * error}, sigma=sigma)
            for burn, error in zip(plan, errors.reshape(-1, 3), strict=True)
        ]
        return propagate(start.with_burns(burns), 12_000)

    nominal = flown(np.zeros(draws.shape[1]), 0.02)
    errors = np.array([flown(0.02 * draw, None).position - nominal.position for draw in draws])
    spread = errors.T @ errors / len(errors)
    np.testing.assert_allclose(nominal.covariance[:3, :3], spread, atol=0.02 * np.trace(spread))


def test_a_covariance_across_an_exact_burn_warns(file, tmp_path, compiled):
    text = (
        CASES / "cube-a.yaml"
    ).read_text() + "burns: [{at: 2026-03-20T06:00Z, dv: [0, 2 m/s, 0], frame: RTN%s}]"
    job = "--start", "2026-03-21T06:00", "--span", "0", "--columns", "sigma", "--strict"
    assert "[exact-burn]" in refused("propagate", file(text % ""), *job)
    assert "[exact-burn]" in refused(
        "propagate", file(text % ""), "--span", "9h", "--covariance", "--strict"
    )
    assert run("propagate", file(text % ""), "--span", "1h", "--columns", "sigma").stderr == ""
    for sigma, along in (("2%", 3 * 0.04e-3 * 86400), ("0", 0.275)):
        mainprob.write(load(file(text % f", sigma: {sigma}")), tmp_path / "again.yaml")
        found = table("propagate", tmp_path / "again.yaml", *job)["sigma_along_km"]
        assert found == pytest.approx(along, rel=0.05)
    assert "0.02 is 2%" in refused("propagate", file(text % ", sigma: 2"))


def test_the_covariance_of_an_ephemeris_is_in_its_frame(compiled):
    fitted = load(CASES / "cube-a.yaml")
    assert propagate(load(CONFIGS / "leo.yaml"), [0, 60]).covariance is None
    np.testing.assert_allclose(
        propagate(fitted, 0).covariance, fitted.covariance, rtol=0.02, atol=1e-10
    )
    stated = replace(fitted, error_model=None)
    for frame in ("GCRF", "ITRF"):
        ephemeris = propagate(stated, [0, 3000], frame=frame)
        up = ephemeris.position / np.linalg.norm(ephemeris.position, axis=1, keepdims=True)
        radial = np.sqrt(np.einsum("ti,tij,tj->t", up, ephemeris.covariance[:, :3, :3], up))
        np.testing.assert_allclose(radial, mainprob.columns(ephemeris, "sigma")["sigma_radial_km"])
    ring = orbit(raan=[0, 90, 180]).with_covariance(KNOWN)
    assert propagate(ring, [0, 60]).covariance.shape == (3, 2, 6, 6)


def test_missing_elements_are_reported_together(file):
    said = refused("propagate", file(config(i=None, argp=None, true_anomaly=None)))
    assert "3 elements are missing: i; argp; true_anomaly or mean_anomaly or arg_latitude" in said
