"""What info says of an orbit."""

import json

import numpy as np
import pytest
from support import (
    CONFIGS,
    LEO,
    ascending_nodes,
    config,
    orbit,
    period,
    run,
)

import mainprob
from mainprob import orbit_from_mean_elements


def test_info_agrees_with_curtis():
    """Orbital Mechanics for Engineering Students, example 12.2."""
    text = (
        "state: {position: [-2384.46, 5729.01, 3050.46], velocity: [-7.36138, -2.98997, 1.64354]}"
    )
    found = json.loads(run("info", "-", "--format", "json", stdin=text).stdout)
    assert found["raan_rate_deg_day"] / 24 == pytest.approx(-0.172, rel=0.01)
    assert found["argp_rate_deg_day"] / 24 == pytest.approx(0.282, rel=0.01)
    assert found["methods"]["printed"]["within_1_km_s"] < 1e6 < found["methods"]["full"]["range_s"]


def test_info_has_the_integrations_periods_and_rates():
    one = orbit_from_mean_elements(**LEO | {"e": 0})
    found, (times, nodes) = mainprob.info(one), ascending_nodes(one, 86400)
    assert found.nodal_period_s == pytest.approx(np.diff(times).mean(), abs=1e-3)
    assert found.raan_rate_deg_day == pytest.approx(
        np.degrees(np.polyfit(times, nodes, 1)[0]) * 86400, rel=2e-5
    )
    for e in (0.3, 0.7):
        one = orbit(p=7000 * (1 + e), e=e)
        passes = mainprob.find_events(one, 0, 9 * period(one), "apsides", method="precise")
        assert mainprob.info(one).anomalistic_period_s == pytest.approx(
            np.diff(passes.times[passes.event == "periapsis"]).mean(), abs=0.02
        )


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.name)
def test_info_fits_a_terminal(path):
    assert 60 < max(map(len, run("info", path).stdout.splitlines())) <= 80


@pytest.mark.parametrize("frame", ["TOD", "GCRF"])
def test_the_local_time_of_the_node(frame):
    """The mean Sun's right ascension is 280.4606° at J2000, and gains 0.98564736° a day."""
    one = orbit_from_mean_elements(**LEO, epoch="2026-01-01T12:00", frame="TOD")
    start = mainprob.propagate(one, 0, frame=frame)
    one = mainprob.Orbit.from_state(start.position, start.velocity, epoch=one.epoch, frame=frame)
    expected = (12 + (LEO["raan"] - 280.4606 - 0.98564736 * 9497) / 15) % 24
    assert mainprob.info(one).ltan_h == pytest.approx(expected, abs=1 / 3600)
    assert mainprob.info(orbit()).ltan_h is None


def test_info_prints_no_whole_turn_and_says_what_its_errors_are():
    text = run("info", "-", stdin=config(raan=359.9999999)).stdout
    assert "360.0" not in text
    assert "not from the sky" in text


def test_the_library_warns_as_the_command_does():
    with pytest.warns(mainprob.MainprobWarning, match="below the surface"):
        mainprob.info(orbit(p=6300, e=0.01))
