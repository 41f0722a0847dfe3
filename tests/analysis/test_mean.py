"""Mean elements."""

import json

import numpy as np
import pytest
from scipy.integrate import simpson
from support import (
    CRITICAL,
    LEO,
    config,
    distance,
    integrated,
    orbit,
    refused,
    run,
    table,
)

import mainprob
from mainprob import mean_elements, orbit_from_mean_elements


def test_mean_elements_agree_with_gmats_brouwer_pair():
    """As recorded in the tests of Open Space Toolkit."""
    one = mainprob.Orbit.from_elements(
        a=6992.336345,
        e=0.00152174,
        i=97.802431,
        raan=19.065281,
        argp=51.795339,
        mean_anomaly=308.192602,
    )
    mean = mean_elements(one)
    assert mean.a == pytest.approx(6983.041668, abs=0.012)
    assert mean.e == pytest.approx(0.00128852, abs=4e-7)
    assert mean.i == pytest.approx(97.807658, abs=1e-5)


def test_the_mean_axis_is_a_time_average():
    one = orbit(p=12000, e=0.74, i=CRITICAL)  # where the nodal and anomalistic periods are one
    total = 0
    for side in (-0.5, 0.5):
        times = np.linspace(0, side * mainprob.info(one).anomalistic_period_s, 4001)
        total += simpson(mainprob.Orbit.from_state(*integrated(one, times)).elements.a, dx=1 / 8000)
    assert mean_elements(one).a == pytest.approx(total, abs=1e-5)


@pytest.mark.parametrize(
    ("e", "i"), [(0, 0), (0, 51), (0, 90), (0.01, 180), (0.74, CRITICAL), (0.98, 7)]
)
def test_mean_to_osculating_to_mean(e, i):
    placement = {"epoch": "2026-01-01", "frame": "EME2000"} if 0 < i < 180 else {}
    elements = LEO | {"p": 7000 * (1 + e), "e": e, "i": i} | placement
    mean = mean_elements(orbit_from_mean_elements(**elements))
    again = orbit(**{key: getattr(mean, key) for key in LEO})
    assert distance(again.position, orbit(**elements).position) < 1e-6


def test_mean_columns_are_steady():
    text = config(p=None, a=7000, true_anomaly=None, mean_anomaly=50).replace(
        "elements", "mean_elements"
    )
    data = table("propagate", "-", "--columns", "elements,mean", stdin=text)
    assert [
        data[f"mean_{key}"][0]
        for key in ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg")
    ] == pytest.approx([7000, 0.001, 51.6, 30, 40, 50])
    assert np.ptp(data["mean_a_km"]) < 1e-3 < 10 < np.ptp(data["a_km"])


def test_an_open_orbit_has_no_mean_elements():
    text = config(p=20000, e=1.5)
    assert "open orbit has no mean" in refused("propagate", "-", "--columns", "mean", stdin=text)
    assert "mean_elements: an open orbit" in refused("propagate", "-", stdin="mean_" + text)
    assert "open orbit has no mean" in run("info", "-", stdin=text).stdout
    found = json.loads(run("info", "-", "--format", "json", stdin=config(p=14000, e=1)).stdout)
    assert (found["mean"], found["osculating"]["a"], found["apoapsis_height_km"]) == (
        None,
        None,
        None,
    )
