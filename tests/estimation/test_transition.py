"""The transition matrix, and the covariance that it carries."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import config, orbit, refused, table

import mainprob
from mainprob import Forces
from mainprob.propagation.propagator import Propagator

DAY = 86400.0
DATED = {"epoch": "2024-03-01", "frame": "GCRF"}
SIGMAS = "sigma_radial_km", "sigma_along_km", "sigma_cross_km"


def j2_rates(body):
    def rates(_, state):
        """It takes complex states, several at once."""
        x, y, z = state[:3]
        r2 = x * x + y * y + z * z
        pull, bulge = -body.mu / r2**1.5, 1.5 * body.j2 * body.radius**2 / r2
        flat = pull * (1 + bulge * (1 - 5 * z * z / r2))
        return np.array([*state[3:], flat * x, flat * y, (flat + 2 * pull * bulge) * z])

    return rates


def variational(one, times):
    """The variational equations of J2, whose right-hand side the complex step gives exactly."""
    rates = j2_rates(one.body)

    def both(time, values):
        moved = rates(time, values[:6, None] + 1e-30j * values[6:].reshape(6, 6))
        return np.append(moved[:, 0].real, moved.imag * 1e30)

    start = np.concatenate([one.position, one.velocity, np.eye(6).ravel()])
    found = solve_ivp(both, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-12)
    return found.y[6:].T.reshape(-1, 6, 6)


def scaled(matrices, one):
    units = np.repeat([1.0, one.mean_motion], 3)
    return matrices * units / units[:, None]


def relative_error(found, expected, one):
    """The worst of any column at any time."""
    sizes = [np.linalg.norm(scaled(m, one), axis=-2) for m in (found - expected, expected)]
    return np.max(sizes[0] / sizes[1])


@pytest.mark.parametrize(
    "changes", [{}, {"p": 9000, "e": 0, "i": 0}, {"p": 12000, "e": 0.73, "true_anomaly": 0}]
)
def test_against_the_variational_equations(changes):
    one = orbit(body=mainprob.Body(398600.4418, 6378.137, 1.08262668e-3), **changes)
    times = np.array([0, 0.01, 0.3, 1]) * DAY
    expected = variational(one, times)
    for method, limit in {"precise": 1e-6, "perturbed": 1e-5, "full": 1e-3}.items():
        assert relative_error(mainprob.transition_matrix(one, times, method), expected, one) < limit


@pytest.mark.parametrize("method", ["simplified", "printed", "numeric"])
def test_the_other_methods(method):
    found = mainprob.transition_matrix(orbit(), 600, method)
    assert relative_error(found, variational(orbit(), [600])[0], orbit()) < 1e-3


def test_every_force_against_the_variational_equations():
    one = orbit(p=6650, epoch="2024-03-01", forces=Forces(gravity=4, drag=0.1))
    rates = Propagator(one, "numeric").solver._start_row(0).rates

    def both(time, values):
        state, change = values[:6], values[6:]
        step = 1e-2 / np.linalg.norm(change)
        apart = rates(time, state + step * change) - rates(time, state - step * change)
        return np.append(rates(time, state), apart / (2 * step))

    change = np.array([1, -2, 1, 1e-3, 2e-3, -1e-3])
    start = np.concatenate([one.position, one.velocity, change])
    expected = solve_ivp(both, (0, 6000), start, "DOP853", rtol=1e-9, atol=1e-9).y[6:, -1]
    assert mainprob.transition_matrix(one, 6000) @ change == pytest.approx(expected, rel=1e-5)
    without = mainprob.transition_matrix(one.with_forces(Forces(gravity=4)), 6000)
    assert without @ change != pytest.approx(expected, rel=1e-4)


def test_it_is_symplectic_without_drag():
    one = orbit(forces=Forces(gravity=8), **DATED)
    matrix = scaled(mainprob.transition_matrix(one, -DAY / 2), one)
    form = np.kron([[0, 1], [-1, 0]], np.eye(3))
    assert np.abs(matrix.T @ form @ matrix - form).max() < 1e-4
    assert np.abs(matrix).max() > 50


def test_many_orbits_each_with_its_own_times_epoch_and_drag():
    many = orbit(
        p=[6700, 6800],
        epoch=["2024-03-01", "2024-04-01"],
        frame="TEME",
        forces=Forces(gravity=2, drag=np.array([0.5, 0.0])),
    )
    times = np.array([[0, 3000.0], [-500, 900]])
    together = mainprob.transition_matrix(many, times)
    assert together.shape == (2, 2, 6, 6)
    for row in range(2):
        alone = mainprob.transition_matrix(many[row], times[row])
        assert relative_error(together[row], alone, many[row]) < 1e-7
    assert relative_error(together[0, 0], np.eye(6), many[0]) < 1e-7


def test_it_follows_burns():
    burns = [mainprob.Burn(at="apoapsis", dv=[0.05, 0, 0.02], frame="VNB")]
    one, change = orbit(e=0.02), np.array([1, -2, 1, 1e-3, 2e-3, -1e-3]) / 100

    def reached(sign):
        start = np.append(one.position, one.velocity) + sign * change
        moved = mainprob.Orbit.from_state(start[:3], start[3:]).with_burns(burns)
        found = mainprob.propagate(moved, 9000, "precise")
        return np.append(found.position, found.velocity)

    expected = pytest.approx((reached(1) - reached(-1)) / 2, rel=1e-4)
    assert mainprob.transition_matrix(one.with_burns(burns), 9000, "precise") @ change == expected
    assert mainprob.transition_matrix(one, 9000, "precise") @ change != expected


def test_an_orbit_that_ends_and_sgp4():
    falling = orbit(p=6500, e=0, forces=Forces(gravity=2, drag=0.02), **DATED)
    with pytest.raises(mainprob.ReentryError, match=r"^the orbit re-enters"):
        mainprob.transition_matrix(falling, DAY)
    found = mainprob.transition_matrix(falling, [60, DAY], on_reentry="nan")
    assert np.isnan(found).all(axis=(1, 2)).tolist() == [False, True]
    with pytest.raises(mainprob.InputError, match="sgp4"):
        mainprob.transition_matrix(falling, 60, "sgp4")


def test_sigma_is_the_scatter_of_a_monte_carlo():
    rng, one = np.random.default_rng(3), orbit(e=0.05, **DATED)
    root = rng.normal(size=(6, 6)) * np.repeat([0.01, 1e-5], 3)
    text = config(
        f"epoch: 2024-03-01\nframe: GCRF\ncovariance: {(root.T @ root).tolist()}\n", e=0.05
    )
    options = "--span", "6h", "--step", "2h", "--columns", "sigma"
    data = table("propagate", "-", *options, stdin=text)
    draws = rng.normal(size=(4000, 6)) @ root
    cloud = mainprob.Orbit.from_state(
        one.position + draws[:, :3], one.velocity + draws[:, 3:], **DATED
    )
    middle = mainprob.propagate(one, data["t_s"])
    miss = mainprob.propagate(cloud, data["t_s"]).position - middle.position
    normal = np.cross(middle.position, middle.velocity)
    for key, axis in zip(
        SIGMAS, (middle.position, np.cross(normal, middle.position), normal), strict=True
    ):
        scatter = np.std(np.sum(miss * axis, axis=-1), axis=0) / np.linalg.norm(axis, axis=1)
        assert data[key] == pytest.approx(scatter, rel=0.04)
    fixed = table("propagate", "-", *options, "--frame", "ITRF", stdin=text)
    known = replace(one, covariance=root.T @ root)
    library = mainprob.columns(mainprob.propagate(known, data["t_s"]), "sigma")
    for key in SIGMAS:
        assert fixed[key] == pytest.approx(data[key])
        assert library[key] == pytest.approx(data[key], abs=1e-8)


def test_sigma_needs_a_covariance():
    assert "needs a covariance" in refused("propagate", "-", "--columns", "sigma", stdin=config())
