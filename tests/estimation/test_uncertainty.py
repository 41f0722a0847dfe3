"""A fit's empirical accelerations and its error model, against made-up and measured truth."""

from dataclasses import replace

import erfa
import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp
from support import SAMPLES, distance, needs_samples, orbit, period, refused, table

import mainprob
from mainprob import Forces
from mainprob.orbit.error_model import ErrorModel
from mainprob.theory.conic import local_parts

pytestmark = pytest.mark.filterwarnings("error::mainprob.MainprobWarning")
DAY = 86400.0
DATED = {"epoch": "2024-03-01", "frame": "GCRF"}
BARE = Forces(gravity=0, sun=False, moon=False, tides=False)
SMALL_FIELD = Forces(gravity=2, tides=False, solar_flux=150)
SIGMAS = "sigma_radial_km", "sigma_along_km", "sigma_cross_km"
TERMS = {
    "y": 3,
    "b": -2,
    "b_cos": 4,
    "b_sin": 1.5,
    "along": -1,
    "along_cos": 2.5,
    "along_sin": -3.5,
    "cross_cos": 5,
    "cross_sin": -4.5,
}


def sigmas(one, times):
    found = mainprob.columns(mainprob.propagate(one, times), "sigma")
    return np.transpose([found[key] for key in SIGMAS])


def as_measured(one, times, noise_km=0.0, seed=0):
    truth = mainprob.propagate(one, times)
    noise = np.random.default_rng(seed).normal(0, noise_km, truth.position.shape)
    return replace(truth, orbit=one.with_forces(None), position=truth.position + noise)


def errors(predicted, position):
    return local_parts(predicted.position - position, predicted.position, predicted.velocity)


def unit(vector):
    return vector / np.linalg.norm(vector)


def test_the_empirical_terms_against_an_integration():
    """On an orbit that stays lit, with the terms written out from their definitions."""
    terms = {name: 1000.0 * size for name, size in TERMS.items()}
    one = orbit(p=26560, e=0.1, i=60, raan=80, forces=replace(BARE, empirical=terms), **DATED)

    def rates(time, state):
        r, v = state[:3], state[3:]
        sun = -erfa.epv00(2460370.5, (time + 69.184) / DAY)[0]["p"] * erfa.DAU / 1000
        normal, d = unit(np.cross(r, v)), unit(r - sun)
        y, noon = unit(np.cross(d, r)), unit(sun - (sun @ normal) * normal)
        u = np.arctan2(np.cross(noon, r) @ normal, noon @ r)
        wave = {k: terms[f"{k}_cos"] * np.cos(u) + terms[f"{k}_sin"] * np.sin(u) for k in axes}
        push = terms["y"] * y + (terms["b"] + wave["b"]) * np.cross(d, y) + wave["cross"] * normal
        push += (terms["along"] + wave["along"]) * np.cross(normal, unit(r))
        return np.append(v, 1e-12 * push - 398600.4415 * r / np.linalg.norm(r) ** 3)

    axes, start = ("b", "along", "cross"), np.append(one.position, one.velocity)
    expected = solve_ivp(rates, (0, 40000), start, "DOP853", rtol=1e-12, atol=1e-12).y[:3, -1]
    assert distance(mainprob.propagate(one, 40000).position, expected) < 1e-5
    assert distance(mainprob.propagate(one.with_forces(BARE), 40000).position, expected) > 1


@pytest.fixture(scope="module")
def navigation_satellite():
    terms = {"y": 0.7, "b": -0.5, "b_cos": 2.0, "b_sin": 1.0}
    return orbit(
        p=26560, i=55, forces=replace(SMALL_FIELD, radiation=0.02, empirical=terms), **DATED
    )


def test_empirical_terms_are_found_and_the_config_keeps_them(navigation_satellite, tmp_path):
    measured = as_measured(navigation_satellite, np.arange(0, DAY + 1, 900), 1e-5)
    truth = mainprob.propagate(navigation_satellite, 2 * DAY).position
    fit = mainprob.fit(measured, forces=SMALL_FIELD)
    assert fit.orbit.forces.empirical["y"] == pytest.approx(0.7, abs=3 * fit.solved["y"])
    assert fit.rms < 2e-5
    mainprob.write(fit, tmp_path / "a.yaml")
    assert (
        distance(mainprob.propagate(mainprob.load(tmp_path / "a.yaml"), DAY).position, truth) < 3e-4
    )
    with pytest.warns(mainprob.MainprobWarning, match="cannot read empirical"):
        mainprob.write(fit, tmp_path / "a.opm")
    without = mainprob.fit(measured, forces=SMALL_FIELD, solve="radiation")
    assert without.orbit.forces.empirical is None
    assert distance(mainprob.propagate(without.orbit, DAY).position, truth) > 3e-3


@pytest.mark.parametrize(("hours", "noise_km"), [(12, 1e-5), (24, 0.01)], ids=["one turn", "noise"])
def test_no_empirical_terms_where_they_cannot_help(navigation_satellite, hours, noise_km):
    measured = as_measured(navigation_satellite, np.arange(0, hours * 3600, 900), noise_km)
    assert mainprob.fit(measured, forces=SMALL_FIELD).orbit.forces.empirical is None


def test_a_steady_term_stands_for_a_negative_drag():
    pushed = orbit(
        p=7700, forces=replace(SMALL_FIELD, radiation=0.02, empirical={"along": 3}), **DATED
    )
    forces = mainprob.fit(
        as_measured(pushed, np.arange(0, 30000, 300)), forces=SMALL_FIELD
    ).orbit.forces
    assert (forces.drag, forces.empirical["along"]) == (0, pytest.approx(3, rel=0.05))


@pytest.mark.usefixtures("compiled")
def test_the_error_model_is_the_scatter_of_fits_under_random_forces():
    """Each orbit is kicked every few minutes, before its epoch and after, and fitted to noise."""
    one, step, rng, count = orbit(), 200.0, np.random.default_rng(5), 36
    times, arc = np.arange(0, 20001, step), slice(20, 61)
    position, velocity = (np.tile(vector, (count, 1)) for vector in (one.position, one.velocity))
    paths = [position]
    for _ in times[1:]:
        radial, normal = (
            v / distance(v, 0)[:, None] for v in (position, np.cross(position, velocity))
        )
        axes = np.array([radial, 0.04 * np.cross(normal, radial), normal])
        kicks = np.sum(rng.normal(size=(3, count, 1)) * axes, axis=0) * 5e-9 * np.sqrt(600 * step)
        moved = mainprob.propagate(
            mainprob.Orbit.from_state(position, velocity + kicks), step, "precise"
        )
        position, velocity = moved.position, moved.velocity
        paths.append(position)
    found, sizes, checked = [], [], [0, 20, 40, 60, 100]
    for path in np.swapaxes(paths, 0, 1):
        noisy = path[arc] + rng.normal(0, 1e-3, (41, 3))
        fit = mainprob.fit(
            mainprob.Ephemeris(one, "file", None, times[arc], noisy, noisy * np.nan), "precise"
        )
        found.append(
            errors(mainprob.propagate(fit.orbit, times[checked] - times[60]), path[checked])
        )
        sizes.append(fit.orbit.error_model.item().sizes["white"])
    true_model = ErrorModel(np.array([[-8000.0, 0, 41, 1]]), (), 0.0, {"noise": 1e-3, "white": 5e3})
    known = replace(fit.orbit, error_model=np.array(true_model, object))
    scatter = np.sqrt(np.mean(np.square(found), axis=0))
    assert sigmas(known, times[checked] - times[60]) == pytest.approx(scatter, rel=0.35)
    assert np.median(sizes) == pytest.approx(5e3, rel=0.25)


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize(("p", "hours"), [(6900, 3), (7150, 3)])
def test_sigma_covers_the_scatter_of_noisy_arcs(p, hours):
    """The drag is fitted on the lower orbit, and held at 0 on the higher."""
    one = orbit(p=p, forces=replace(SMALL_FIELD, drag=0.02, radiation=0.02), **DATED)
    times = np.arange(0, hours * 3600 + 1, 300.0)
    truth, found, expected = mainprob.propagate(one, times[-1] + DAY).position, [], []
    for seed in range(12):
        fit = mainprob.fit(as_measured(one, times, 0.01, seed), forces=SMALL_FIELD)
        found.append(errors(mainprob.propagate(fit.orbit, DAY), truth)[1])
        expected.append(fit.sigma_next_day[1])
    assert 0.3 < np.sqrt(np.mean(np.square(found))) / np.median(expected) < 1.5


@pytest.fixture(scope="module")
def low_fit():
    one = orbit(p=6800, forces=replace(SMALL_FIELD, drag=0.02), **DATED)
    measured = as_measured(one, np.arange(0, 12001, 200.0), 1e-4)
    return measured, mainprob.fit(measured, forces=SMALL_FIELD)


def test_the_density_is_uncertain_even_if_the_positions_are_not(low_fit):
    """A lasting error of the density moves the orbit as the same share of the drag would."""
    fit, later = low_fit[1], 3 * 3600
    more = fit.orbit.with_forces(replace(fit.orbit.forces, drag=1.15 * fit.orbit.forces.drag))
    shift = distance(*(mainprob.propagate(one, later).position for one in (fit.orbit, more)))
    # Most of it was there during the fit too, and went into the coefficient.
    assert 0.1 * shift < sigmas(fit.orbit, [later])[0, 1] < 0.7 * shift
    assert fit.solved["drag"] == pytest.approx(0.15 * 0.02, rel=0.4)


def test_the_errors_do_not_depend_on_the_epoch_and_start_from_the_covariance(low_fit):
    (measured, last), times = low_fit, np.array([-6000.0, 0, 6000, 12000, 20000])
    first = mainprob.fit(measured, forces=SMALL_FIELD, epoch="first")
    assert sigmas(first.orbit, times) == pytest.approx(sigmas(last.orbit, times - 12000), rel=0.02)
    stated = last.orbit.with_covariance(last.covariance)
    assert sigmas(stated, [0]) == pytest.approx(sigmas(last.orbit, [0]), rel=1e-3)


def test_a_config_carries_the_error_model_unless_its_covariance_is_changed(low_fit, tmp_path):
    fit, options = low_fit[1], ("--span", "3h", "--step", "3h", "--columns", "sigma")
    mainprob.write(fit, tmp_path / "a.yaml")
    kept = table("propagate", tmp_path / "a.yaml", *options)
    assert [kept[key][1] for key in SIGMAS] == pytest.approx(
        sigmas(fit.orbit, [10800])[0], rel=1e-4
    )
    document = yaml.safe_load((tmp_path / "a.yaml").read_text(encoding="utf-8"))
    document["covariance"] = (4 * fit.covariance).tolist()
    changed = table("propagate", "-", *options, stdin=yaml.safe_dump(document))
    alone = sigmas(fit.orbit.with_covariance(fit.covariance), [10800])[0]
    assert [changed[key][1] for key in SIGMAS] == pytest.approx(2 * alone, rel=1e-4)
    for key, value, cause in [
        ("positions", [[0, -5, 3, 1]], "the times must rise"),
        ("positions", [[-5, 0, 3]], "first, last, count and weight"),
        ("fitted", ["darg"], "did you mean 'drag'"),
        ("sizes", {"noise": -1}, "outside 0 to"),
    ]:
        damaged = document | {"error_model": document["error_model"] | {key: value}}
        assert cause in refused("propagate", "-", stdin=yaml.safe_dump(damaged))


def test_positions_right_up_to_re_entry_still_give_a_covariance():
    one = orbit(p=6510, e=0, forces=replace(SMALL_FIELD, drag=0.02), **DATED)
    falling = mainprob.propagate(one, np.arange(0, 9000, 2.0), on_reentry="nan")
    assert np.isnan(falling.position[-1]).all()
    fit = mainprob.fit(falling, epoch="first")
    assert distance(fit.orbit.position, one.position) < 1e-3
    assert np.isfinite(fit.covariance).all()
    assert fit.sigma_next_day is None


@pytest.mark.usefixtures("compiled")
def test_a_receivers_wandering_error_is_no_force():
    one, rng, ratios = orbit(), np.random.default_rng(2), []
    times = np.arange(0, 2 * period(one), 60)
    root = np.linalg.cholesky(np.exp(-np.abs(times[:, None] - times) / 900))
    truth, later = (
        mainprob.propagate(one, times, "precise"),
        mainprob.propagate(one, times[-1] + DAY, "precise"),
    )
    for _ in range(10):
        noisy = replace(
            truth, position=truth.position + root @ rng.normal(0, 0.01, (len(times), 3))
        )
        fit = mainprob.fit(noisy, "precise")
        along = errors(mainprob.propagate(fit.orbit, DAY), later.position)[1]
        ratios.append(along / fit.sigma_next_day[1])
    assert 0.4 < np.sqrt(np.mean(np.square(ratios))) < 2


@needs_samples
@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize(
    ("files", "names", "metres"),
    [
        ("sp3/WUM*", ["G02", "G09", "G17", "G24", "G31"], 0.7),
        ("sp3/WUM*", ["R01", "R09", "R17"], 0.9),
        ("sp3/WUM*", ["E02", "E14", "E26"], 2),
        ("sp3/WUM*", ["J01", "J02", "J07"], 9.7),
        ("sp3/ssas3a*", [None], 2.5),
        ("sp3/grgja2*", [None], 1.8),
        ("sp3/ilrsa*", [None], 0.43),
        ("sp3/SW_*", [None], 55),
    ],
)
def test_one_measured_day_predicts_the_next_and_its_error(files, names, metres):
    largest, ratios = [], []
    for name in names:
        measured = mainprob.load_ephemeris(sorted(SAMPLES.glob(files)), name)
        fit = mainprob.fit(measured, span="1 d")
        rows = np.flatnonzero((measured.times > DAY) & (measured.times <= 2 * DAY))[::5]
        times = measured.times[rows] - DAY
        found = errors(mainprob.propagate(fit.orbit, times), measured.position[rows])
        largest.append(1000 * distance(found, 0).max())
        ratios.append(found[:, 1] / sigmas(fit.orbit, times)[:, 1])
    assert np.median(largest) < metres
    assert 0.15 < np.sqrt(np.mean(np.square(ratios))) < 3
