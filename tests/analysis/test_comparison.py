"""The methods against a reference."""

import re

import numpy as np
import pytest
from support import (
    CONFIGS,
    config,
    distance,
    integrated,
    orbit,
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
    assert output.count("against numeric") == len(list(CONFIGS.glob("*.yaml")))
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
