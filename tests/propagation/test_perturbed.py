"""Method perturbed against reference states, other methods, and itself on shorter arcs."""

import csv
import tracemalloc

import erfa
import numpy as np
import pytest
from forced_orbits import DAY, EPOCH, KINDS, own_error_m, random_orbits
from support import ROOT, distance, orbit, period

import mainprob
from mainprob import Forces, InputError, Orbit, ReentryError, propagate
from mainprob.propagation import perturbed as track
from mainprob.propagation.propagator import Propagator
from mainprob.theory.perturbed import arc as sizing
from mainprob.theory.perturbed.arc import _FIELD_RADIANS

pytestmark = pytest.mark.filterwarnings("ignore:periapsis")

YEAR = 365.25 * DAY
J2_ONLY = mainprob.Body(398600.4418, 6378.137, 1.08262668e-3)


def rows(name):
    with open(ROOT / "tests" / "data" / "perturbed" / name) as stream:
        return list(csv.DictReader(stream))


def truth(start):
    state, both = np.array(list(start.values())[2:8], float), start["third_bodies"] == "1"
    field = {"gravity": int(start["degree"]), "order": int(start["order"])}
    forces = Forces(**field, sun=both, moon=both, tides=False)
    one = Orbit.from_state(state[:3], state[3:], epoch=start["epoch"], frame="GCRF", forces=forces)
    own = [list(row.values())[1:] for row in rows("states.csv") if row["name"] == start["name"]]
    return one, np.array(own, float)


def low(height=500, epoch=EPOCH, e=0.001, **forces):
    return orbit(
        p=6378.137 + np.array(height), e=e, epoch=epoch, forces=Forces(**{"gravity": 8} | forces)
    )


@pytest.mark.parametrize("start", rows("orbits.csv"), ids=lambda start: start["name"])
def test_reference_states(start, kernel):
    one, states = truth(start)
    found, allowed = propagate(one, states[:, 0]), float(start["tolerance_m"]) / 1000
    assert found.method == "perturbed"
    assert distance(found.position, states[:, 1:4]).max() < allowed
    assert distance(found.velocity, states[:, 4:]).max() < allowed / 800


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degree", [4, 21, 45, 70])
def test_its_own_error_is_under_5_cm_a_day(kind, degree, compiled):
    orbits = random_orbits(kind, np.random.default_rng(degree), 10, gravity=degree)
    assert own_error_m(orbits).max() < 0.05


@pytest.mark.parametrize("kind", KINDS)
def test_the_two_paths_agree(kind, both_paths):
    orbits, times = (
        random_orbits(kind, np.random.default_rng(0), 3, gravity=25),
        np.arange(-3e3, 2e4, 700),
    )
    plain, compiled = both_paths(lambda: propagate(orbits, times, on_reentry="nan"))
    np.testing.assert_allclose(plain.position, compiled.position, rtol=0, atol=2e-6)
    np.testing.assert_allclose(plain.velocity, compiled.velocity, rtol=0, atol=2e-9)


@pytest.mark.parametrize(
    ("kind", "span"), [("very low", 6000), ("transfer", DAY), ("by the Moon", DAY / 2)]
)
def test_scipy_agrees_on_the_same_forces(kind, span):
    one = random_orbits(kind, np.random.default_rng(3), 1, gravity=4, radiation=0.5)[0]
    times = np.linspace(-span / 10, span, 50)
    ours, theirs = (propagate(one, times, method) for method in ("perturbed", "numeric"))
    assert distance(ours.position, theirs.position).max() < 1e-5


@pytest.mark.parametrize("storm", ["2003-10-29T03:00", "2024-05-10T12:00"])
@pytest.mark.parametrize("kind", ["low", "very low", "elliptic"])
def test_its_own_error_is_under_5_cm_through_a_storm(kind, storm, compiled):
    orbits = random_orbits(kind, np.random.default_rng(3), 16, storm, gravity=8)
    assert own_error_m(orbits).max() < 0.05


def test_arcs_beyond_the_rule_would_alias(monkeypatch):
    one, states = truth(next(row for row in rows("orbits.csv") if row["degree"] == "70"))
    monkeypatch.setattr(sizing, "_FIELD_RADIANS", 2.5 * _FIELD_RADIANS)
    assert distance(propagate(one, states[:, 0]).position, states[:, 1:4]).max() > 1e-3


def test_an_arc_that_overshoots_is_done_again(monkeypatch):
    one, states = truth(next(row for row in rows("orbits.csv") if row["name"] == "molniya"))
    monkeypatch.setattr(
        sizing, "arc_length", lambda nodes, model, craft, conic, *_: conic.r * 0 + 4e4
    )
    assert distance(propagate(one, states[:, 0]).position, states[:, 1:4]).max() < 1e-4


@pytest.mark.parametrize("shape", [{}, {"p": 12000, "e": 0.74, "i": 63.4, "argp": 270}])
def test_with_only_j2_it_is_precise(shape, kernel):
    one = orbit(body=J2_ONLY, **shape)
    times = np.linspace(0, 100, 3001) * period(one)
    ours, exact = (propagate(one, times, method) for method in ("perturbed", "precise"))
    assert distance(ours.position, exact.position).max() < 1e-5


def test_a_state_depends_on_no_other_time_or_orbit(kernel, monkeypatch):
    orbits = low([400, 900, 30000], drag=0.02, radiation=0.02)
    times = np.random.default_rng(0).uniform(-1e4, 3e4, 40)
    together = propagate(orbits, times).position
    assert np.array_equal(propagate(orbits[1], times[7]).position, together[1, 7])
    # In short legs, of which few are kept, and asked for one by one in any order.
    monkeypatch.setattr(track, "_ARCS_A_LEG", 2)
    monkeypatch.setattr(track, "_FIRST_ROOM", 2)
    monkeypatch.setattr(track, "_MOST_KEPT_BYTES", 4000)
    again = Propagator(orbits[0], "perturbed")
    assert np.array_equal([again.at(time).position for time in times], together[0])


def test_threads_and_epochs_far_apart_change_nothing(compiled):
    epochs = np.datetime64("1975-01-01T23:59") + np.arange(40) * np.timedelta64(500 * 1440 + 7, "m")
    orbits = orbit(raan=np.arange(40.0), epoch=epochs, frame="EME2000", forces=Forces(gravity=8))
    one, three = (propagate(orbits, [-DAY, 0, 2 * DAY], threads=n).position for n in (1, 3))
    assert np.array_equal(one, three)
    assert distance(propagate(orbits[31], [-DAY, 0, 2 * DAY]).position, one[31]).max() < 1e-6
    assert distance(one[:, 1], orbits.position).max() < 1e-10


def test_memory_stays_flat(compiled, monkeypatch):
    monkeypatch.setattr(track, "_MOST_KEPT_BYTES", 2**20)
    one, peaks = low(900, gravity=2), []
    propagate(one, 0)
    for years in (1, 6):
        tracemalloc.start()
        propagate(one, years * YEAR)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 8e6  # all the arcs of those years would take 50 MB


def test_the_limit_of_span():
    with pytest.raises(InputError, match="101 years from the epoch is over the limit of 100"):
        propagate(low(), -101 * YEAR)


def heights(ephemeris):
    return mainprob.columns(ephemeris, "geodetic")["altitude_km"]


@pytest.mark.parametrize(
    "one",
    [
        low(170, drag=0.05),
        orbit(p=2600, e=0.9, true_anomaly=170, epoch=EPOCH, forces=Forces(gravity=8)),
        # It is under 100 km for a few seconds only, between two nodes.
        orbit(
            p=6478.1 * 1.7,
            e=0.7,
            i=0,
            true_anomaly=-40,
            epoch=EPOCH,
            forces=Forces(gravity=0, sun=False, moon=False),
        ),
    ],
    ids=["decay", "dive", "graze"],
)
def test_an_orbit_ends_at_100_km(one, kernel):
    with pytest.raises(ReentryError, match="re-enters on 2025-03-10T") as caught:
        propagate(one, [0, DAY])
    end = caught.value.time
    assert caught.value.utc == str(one.epoch.plus(end))
    before = heights(propagate(one, np.linspace(0, end - 1e-6, 500)))
    assert before[-1] == pytest.approx(100, abs=0.002)
    assert before.min() == before[-1]
    filled = propagate(one, [end + 1e-3, 1.0], on_reentry="nan").position
    assert np.isnan(filled).tolist() == [[True] * 3, [False] * 3]


def test_other_orbits_go_on_and_other_bodies_end_at_the_surface():
    found = propagate(low([150, 500], drag=0.05), [0, DAY], on_reentry="nan")
    assert np.isnan(found.position[..., 0]).tolist() == [[False, True], [False, False]]
    lander = orbit(p=1750, e=0.05, true_anomaly=180, body="moon")
    with pytest.raises(ReentryError, match="backwards, reaches the surface") as caught:
        propagate(lander, -DAY, "perturbed")
    last = propagate(lander, caught.value.time + 1e-6, "perturbed").position
    assert np.linalg.norm(last) == pytest.approx(1738, abs=1e-5)


def test_it_raises_on_striking_the_moon():
    moon, au = erfa.moon98(2460744.5, 0.125), erfa.DAU / 1000
    state = moon["p"] * au + [9000, 0, 0], moon["v"] * au / DAY - [1, 0, 0.01]
    one = Orbit.from_state(*state, epoch=EPOCH, frame="GCRF", forces=Forces())
    assert propagate(one, 3000).position.shape == (3,)
    with pytest.raises(mainprob.PropagationError, match="strikes the Moon"):
        propagate(one, DAY)


@pytest.mark.parametrize("i", [0, 1, 51.6, 180])
@pytest.mark.parametrize("e", [0, 0.7, 1.5])
def test_angles_are_those_of_precise_under_j2(i, e):
    one = orbit(p=7000 * (1 + e), e=e, i=i, body=J2_ONLY)
    advance = np.array([-1000, -45, 0, 1e-3, 360, 777] if e < 1 else [-150, 0, 60])
    ours, exact = (mainprob.time_at_angle(one, advance, m) for m in ("perturbed", "precise"))
    # Near the equator the node's share is taken as even along the orbit.
    np.testing.assert_allclose(ours, exact, rtol=1e-9 if i == 51.6 else 3e-3, atol=1e-7)
    back = Propagator(one, "perturbed").advance_at(ours[:1])
    assert np.degrees(back) == pytest.approx(advance[0], abs=1e-6)


def test_revolutions_run_from_node_to_node_on_a_decaying_orbit(compiled, monkeypatch):
    monkeypatch.setattr(track, "_ARCS_A_LEG", 64)
    orbits = low([300, 800], drag=0.02)
    times = mainprob.time_at_angle(orbits, 360 * np.array([150, -20, 1]))
    np.testing.assert_allclose(propagate(orbits, times).elements.arg_latitude, 90, atol=1e-7)
    dense = propagate(orbits[0], np.linspace(0, times[0, 0], 3000)).position[:, 2]
    assert np.count_nonzero(np.diff(np.sign(dense))) == 300


def test_mean_elements_average_its_own_motion():
    one = low(300, drag=0.05)
    mean = mainprob.mean_elements(one, [0, 4e4])
    lap = float(mainprob.time_at_angle(one, 360))
    around = propagate(one, 4e4 + lap * (np.arange(400) + 0.5 - 200) / 400).elements.a
    assert mean.a[1] == pytest.approx(around.mean(), abs=0.02)
    assert mean.a[0] - mean.a[1] > 1
    wanted = {"a": 7000, "e": 0.01, "i": 50, "raan": 3, "argp": 40, "mean_anomaly": 5}
    made = mainprob.orbit_from_mean_elements(**wanted, epoch=EPOCH, forces=Forces(gravity=8))
    assert mainprob.mean_elements(made).a == pytest.approx(7000, abs=1e-4)


def test_without_an_epoch_there_are_zonals_only():
    with pytest.warns(mainprob.MainprobWarning, match="zonals only"):
        undated = propagate(orbit(), 6000, "perturbed").position
    dated = orbit(epoch=EPOCH, forces=Forces(order=0, sun=False, moon=False, tides=False))
    assert distance(undated, propagate(dated, 6000).position) < 1e-3  # the pole wanders a little
    assert distance(undated, propagate(orbit(), 6000, "precise").position) > 0.01
