"""From positions to an orbit."""

from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, SAMPLES, distance, integrated, needs_samples, orbit, period

import mainprob
from mainprob import Forces, InputError, MainprobWarning, PropagationError
from mainprob.messages import collecting

pytestmark = pytest.mark.filterwarnings("error::mainprob.MainprobWarning")
DAY = 86400.0
CASES = ROOT / "tests" / "data" / "cases"
DATED = {"epoch": "2024-03-01", "frame": "GCRF"}
SMALL_FIELD = Forces(gravity=4, tides=False)


def positions_only(one, times, position):
    return mainprob.Ephemeris(one, "file", one.frame, times, position, position * np.nan)


def noise(shape, km, seed=0):
    return np.random.default_rng(seed).normal(0, km, shape)


def path_with_burn(one, times, at, km_s):
    """By `precise`, with a burn along the velocity."""
    there = mainprob.propagate(one, at, "precise")
    faster = there.velocity * (1 + km_s / np.linalg.norm(there.velocity))
    later = mainprob.propagate(
        mainprob.Orbit.from_state(there.position, faster), times - at, "precise"
    )
    before = mainprob.propagate(one, times, "precise")
    return np.where(times[:, None] < at, before.position, later.position)


@pytest.mark.parametrize(
    ("changes", "revolutions"),
    [
        ({}, 1 / 3),
        ({"e": 0, "i": 0}, 3),
        ({"e": 0, "i": 180}, 1),
        ({"p": 13000, "e": 0.9, "true_anomaly": 170}, 2),
        ({"p": 4000, "e": 0.05, "body": "mars"}, 3),
    ],
)
def test_finds_the_orbit_behind_an_integration(changes, revolutions):
    one = orbit(**changes)
    times = np.linspace(0, revolutions * period(one), 90)
    position, velocity = integrated(one, times)
    fit = mainprob.fit(positions_only(one, times, position), "precise")
    assert distance(fit.orbit.position, position[-1]) < 1e-6
    assert distance(fit.orbit.velocity, velocity[-1]) < 1e-9
    assert fit.used.all()
    assert fit.times[-1] == 0


def test_a_hyperbola_and_the_choice_of_epoch():
    one, times = orbit(p=20000, e=1.8, true_anomaly=-100), np.arange(0, 40000.0, 200)
    fit = mainprob.fit(
        positions_only(one, times, integrated(one, times)[0]), "precise", epoch="first"
    )
    assert distance(fit.orbit.position, one.position) < 1e-6


def test_ten_noisy_days_with_a_long_gap():
    one, times = orbit(), np.arange(0, 10 * DAY, 600)
    times = times[(times < 4 * DAY) | (times > 7 * DAY)]
    position = mainprob.propagate(one, times, "precise").position
    fit = mainprob.fit(positions_only(one, times, position + noise(position.shape, 0.1)), "precise")
    assert fit.rms == pytest.approx(0.1 * np.sqrt(3), rel=0.05)
    assert distance(fit.orbit.position, position[-1]) < 0.03


def test_residuals_are_measured_less_fitted_in_the_orbits_axes():
    one, times = orbit(e=0, i=0), np.arange(0, 6000.0, 60)
    position = integrated(one, times)[0]
    up = position[40] / np.linalg.norm(position[40])
    position[40] += 1 * up + 2 * np.cross([0, 0, 1], up) + [0, 0, 3]
    fit = mainprob.fit(positions_only(one, times, position), "precise")
    assert fit.residuals[40] == pytest.approx([1, 2, 3], abs=1e-6)
    assert np.flatnonzero(~fit.used).tolist() == [40]


def test_the_covariance_is_the_scatter_of_fits_to_noise():
    one, times = orbit(**DATED), np.arange(0, 3000.0, 100)
    exact, squares = mainprob.propagate(one, times, "full"), []
    for seed in range(25):
        noisy = replace(exact, position=exact.position + noise(exact.position.shape, 0.01, seed))
        fit = mainprob.fit(noisy, "full", epoch="first")
        miss = np.append(fit.orbit.position - one.position, fit.orbit.velocity - one.velocity)
        squares.append(miss @ np.linalg.solve(fit.covariance, miss))
    assert np.mean(squares) == pytest.approx(6, abs=2)


@pytest.fixture(scope="module")
def dragged():
    one = orbit(p=6800, forces=replace(SMALL_FIELD, drag=0.013, radiation=0.031), **DATED)
    truth = mainprob.propagate(one, np.arange(0, 12000.0, 120))
    return replace(truth, orbit=one.with_forces(None))


def test_finds_the_coefficients(dragged):
    fit = mainprob.fit(dragged, forces=SMALL_FIELD)
    assert (fit.orbit.forces.drag, fit.orbit.forces.radiation) == pytest.approx(
        (0.013, 0.031), rel=1e-3
    )
    assert fit.orbit.forces.gravity == 4
    assert fit.rms < 2e-6


def test_a_stated_coefficient_is_held_unless_it_is_asked_for(dragged):
    stated = replace(SMALL_FIELD, drag=0.02)
    held = mainprob.fit(dragged, forces=stated, span="1 h", solve="none")
    assert (held.orbit.forces.drag, held.orbit.forces.radiation, held.solved) == (0.02, 0, {})
    assert mainprob.fit(dragged, forces=stated, span="1 h").orbit.forces.drag == 0.02
    asked = mainprob.fit(dragged, forces=stated, span="1 h", solve=["drag", "radiation"])
    assert asked.orbit.forces.drag == pytest.approx(0.013, rel=0.01)


@pytest.mark.usefixtures("compiled")
def test_a_coefficient_is_never_negative(dragged):
    bare = mainprob.propagate(dragged.orbit.with_forces(SMALL_FIELD), dragged.times)
    climbing = replace(dragged, position=2 * bare.position - dragged.position)
    with collecting():
        forces = mainprob.fit(climbing, forces=SMALL_FIELD, empirical=False).orbit.forces
    assert forces.drag == 0
    assert forces.radiation >= 0


def test_noise_on_a_short_arc_shows_no_coefficient(dragged):
    noisy = replace(dragged, position=dragged.position + noise(dragged.position.shape, 0.02))
    fit = mainprob.fit(noisy, forces=SMALL_FIELD, span=2000)
    assert (fit.orbit.forces.drag, fit.solved) == (0, {})
    with pytest.warns(MainprobWarning, match="hardly show drag"):
        mainprob.fit(noisy, forces=SMALL_FIELD, span=2000, solve="drag")


def test_outliers_are_set_aside_wherever_they_are():
    one, times = orbit(), np.arange(0, 30000.0, 60)
    exact = mainprob.propagate(one, times, "precise").position
    position, rows = exact + noise(exact.shape, 0.002), [0, 77, 249, 250, *range(300, 308), 499]
    position[rows] += noise((len(rows), 3), 2000, seed=1)
    position[120, 0] += 0.06
    fit = mainprob.fit(positions_only(one, times, position), "precise")
    assert np.flatnonzero(~fit.used).tolist() == sorted([*rows, 120])
    assert distance(fit.orbit.position, exact[-1]) < 0.001


@pytest.mark.parametrize("changes", [{"p": 26560, "e": 0.01}, {"p": 12000, "e": 0.73}])
def test_the_error_of_a_model_is_neither_an_outlier_nor_a_burn(changes):
    truth = mainprob.propagate(
        orbit(forces=SMALL_FIELD, **changes, **DATED), np.arange(0, 2 * DAY, 900)
    )
    fit = mainprob.fit(truth, "precise")
    assert fit.rms > 0.1
    assert fit.used.all()


@pytest.mark.parametrize(
    ("at", "km_s", "noise_km", "gap"),
    [(20000, 1e-3, 0, 0), (41000, 2e-3, 0.001, 0), (25000, 1e-4, 0.01, 0), (20000, 1e-3, 0, 2000)],
    ids=["plain", "near the end", "under noise", "in a gap"],
)
def test_a_burn_is_estimated(at, km_s, noise_km, gap):
    one, times = orbit(), np.arange(0, 43200.0, 60)
    times = times[np.abs(times - at) >= gap]
    position = path_with_burn(one, times, at, km_s) + noise((len(times), 3), noise_km)
    with pytest.warns(MainprobWarning, match="manoeuvre at about"):
        fit = mainprob.fit(positions_only(one, times, position), "precise", epoch="first")
    assert fit.manoeuvres == pytest.approx((at,), abs=60)
    assert fit.orbit.burns[0].dv[1] == pytest.approx(km_s, rel=0.01)
    assert distance(fit.orbit.position, one.position) < 0.005


@pytest.mark.usefixtures("compiled")
def test_a_storm_is_no_burn():
    calm = orbit(p=6750, forces=replace(SMALL_FIELD, drag=0.01), **DATED)
    times = np.arange(0, 30001.0, 120)
    before = mainprob.propagate(calm, times)
    stormy = mainprob.Orbit.from_state(
        before.position[150],
        before.velocity[150],
        epoch=calm.epoch.plus(times[150]),
        frame="GCRF",
        forces=replace(SMALL_FIELD, drag=0.04),
    )
    position = np.vstack([before.position[:150], mainprob.propagate(stormy, times[:101]).position])
    with pytest.warns(MainprobWarning, match="a storm"):
        fit = mainprob.fit(positions_only(calm, times, position), forces=SMALL_FIELD)
    assert (fit.manoeuvres, fit.used.all()) == ((), True)


@pytest.mark.usefixtures("compiled")
def test_a_storm_that_the_weather_does_not_know_is_no_burn():
    fit = mainprob.fit(CASES / "storm.csv", forces=Forces(gravity=40, solar_flux=150))
    assert (fit.manoeuvres, fit.rms > 0.1) == ((), True)


def test_a_pass_by_the_moon_is_told_and_is_no_burn():
    with pytest.warns(MainprobWarning) as told:
        fit = mainprob.fit(CASES / "flyby.csv")
    assert fit.manoeuvres == ()
    assert any("8,3" in str(one.message) and "some km off" in str(one.message) for one in told)
    assert not any("periapsis" in str(one.message) for one in told)


def test_a_tle_that_is_tens_of_km_off_is_a_poor_fit():
    foil = orbit(p=42164, i=5, forces=replace(SMALL_FIELD, radiation=3.5), **DATED)
    with pytest.warns(MainprobWarning, match="the fit is poor"):
        fit = mainprob.fit(mainprob.propagate(foil, np.arange(0, 2 * DAY, 3600)), "sgp4")
    assert 10 < fit.rms < 40


@pytest.mark.parametrize(
    ("changes", "turns"),
    [({}, 0.3), ({"i": 98}, 0.49), ({"p": 12000, "e": 0.7, "true_anomaly": 240}, 0.5)],
)
def test_positions_up_to_half_a_revolution_apart(changes, turns):
    one = orbit(**changes)
    times = np.arange(12) * turns * period(one)
    position = mainprob.propagate(one, times, "precise").position
    fit = mainprob.fit(positions_only(one, times, position + noise((12, 3), 0.005)), "precise")
    assert distance(fit.orbit.position, position[-1]) < 0.03


@pytest.mark.parametrize(("fixes", "step", "gap"), [(18, 10, 14400), (3, 1, 43200), (2, 60, 5700)])
def test_fixes_in_short_bursts(fixes, step, gap):
    one, times = orbit(), (gap * np.arange(5.0)[:, None] + step * np.arange(fixes)).ravel()
    position = mainprob.propagate(one, times, "precise").position
    fit = mainprob.fit(
        positions_only(one, times, position + noise(position.shape, 0.005)), "precise"
    )
    assert distance(fit.orbit.position, position[-1]) < 0.015
    assert fit.used.all()


def test_a_table_with_sigmas_is_weighted_by_them():
    truth = mainprob.propagate(orbit(**DATED), np.arange(0, 12000.0, 60), "precise")
    sigma = np.where(np.arange(200) % 5, 0.5, 0.002)
    x, y, z = (truth.position + noise((200, 3), 1) * sigma[:, None]).T
    x[100] += 0.1  # less than the noise of its neighbours, but 50 times its own
    columns = {"utc": truth.utc, "frame": ["GCRF"] * 200, "x_km": x, "y_km": y, "z_km": z}
    weighted, plain = (mainprob.fit(t, "precise") for t in (columns | {"sigma_km": sigma}, columns))
    misses = [distance(fit.orbit.position, truth.position[-1]) for fit in (weighted, plain)]
    assert misses[0] < 3 * np.sqrt(np.trace(weighted.covariance[:3, :3])) < 0.005 < misses[1]
    assert np.flatnonzero(~weighted.used).tolist() == [100]


def test_an_orbit_remembers_its_method_and_a_fit_says_what_it_is():
    truth = mainprob.propagate(orbit(name="A", **DATED), np.arange(0, 7201, 300))
    for method in ("sgp4", "precise"):
        assert mainprob.propagate(mainprob.fit(truth, method).orbit, 60).method == method
    assert repr(mainprob.fit(truth, "sgp4")).startswith("<Fit of A: sgp4 to 25 positions over 2 h")


def test_degree_70_is_for_low_orbits_whose_degree_is_not_stated():
    def degree(p, forces=None):
        truth = mainprob.propagate(orbit(p=p, **DATED), np.linspace(0, p / 4, 8))
        return mainprob.fit(truth, forces=forces, solve="none").orbit.forces.gravity

    assert [degree(7000), degree(7000, Forces(drag=0.01)), degree(7000, Forces(gravity=40))] == [
        70,
        70,
        40,
    ]
    assert degree(12000) == 40


def test_a_transfer_is_refused_with_its_time():
    one, times = orbit(), np.arange(0, 43200.0, 120)
    with pytest.raises(PropagationError, match=r"manoeuvre at about t = (19,[89]|20,[01])\d\d s"):
        mainprob.fit(positions_only(one, times, path_with_burn(one, times, 20000, 0.5)), "precise")


def test_says_why_it_cannot():
    one, times = orbit(), np.arange(0, 6000.0, 60)
    good = mainprob.propagate(one, times)
    sparse = mainprob.propagate(one, 130 * times)
    for ephemeris, options, cause in [
        (good, {"span": 60}, "at least 3 positions"),
        (good, {"method": "printed"}, "not printed"),
        (good, {"method": "full", "forces": Forces()}, "takes no forces"),
        (good, {"solve": "drag"}, "a dated Earth orbit"),
        (good, {"solve": "darg"}, "did you mean 'drag'"),
        (good, {"epoch": "2026-01-01"}, "needs states with an epoch"),
        (good, {"method": "sgp4"}, "needs an epoch"),
        (replace(good, times=times - 1e9 * (times == 0)), {}, "no fit can bridge that"),
        (replace(good, sigma=times), {}, "a positive sigma"),
        (one, {}, "expected an Ephemeris"),
        (replace(good, position=noise((100, 3), 9000)), {}, "on no orbit about earth"),
        (positions_only(one, sparse.times, sparse.position), {}, "half a revolution"),
    ]:
        with pytest.raises(InputError, match=cause):
            mainprob.fit(ephemeris, **options)
    with pytest.warns(MainprobWarning, match="cover only"):
        mainprob.fit(good, "full", span=300)


@needs_samples
@pytest.mark.usefixtures("compiled")
def test_the_reboost_of_the_iss_is_told_and_its_weather_is_not():
    measured = mainprob.load_ephemeris(next(SAMPLES.glob("oem/ISS*")))
    assert mainprob.fit(measured, start="3 d", span="3 d").used.all()
    with pytest.warns(MainprobWarning, match="at about 2023-04-30T00:[0-3]"):
        fit = mainprob.fit(measured, start="2023-04-29T12:00", span="1 d")
    assert sum(burn.dv[1] for burn in fit.orbit.burns) == pytest.approx(1.15e-3, rel=0.1)


def test_sgp4_across_a_leap_second_is_told():
    truth = mainprob.propagate(
        orbit(epoch="2016-12-31T22:00", frame="TEME"), np.arange(0, 14400, 300)
    )
    with pytest.warns(MainprobWarning, match="leap second"):
        mainprob.fit(truth, "sgp4")


MEASURED = ROOT / "configs" / "measured.oem"


def test_the_span_takes_revolutions_a_stop_or_a_date():
    def count(**span):
        return len(mainprob.fit(MEASURED, "precise", **span).times)

    assert 18 <= count(span="1 rev") <= 21
    assert count(start="1 h", stop="3 h") == count(start="1 h", span="2 h") == 25
    assert count(stop="2025-06-01T02:00") == count(span="2025-06-01T02:00") == 25
    with pytest.raises(InputError, match="span and stop both"):
        count(span="1 h", stop="2 h")


def test_files_join_and_their_breaks_are_noted(tmp_path, caplog):
    one, paths = orbit(**DATED), [tmp_path / "a.oem", tmp_path / "b.oem"]
    for start, path in zip((0, 3000), paths, strict=True):
        mainprob.write(mainprob.propagate(one, start + np.arange(0, 3000, 100)), path)
    mainprob.write(mainprob.fit(paths, "full"), tmp_path / "fit.yaml")
    assert "to a.oem and 1 more:" in (tmp_path / "fit.yaml").read_text()
    first, second = (path.read_text() for path in paths)
    paths[0].write_text(first + second[second.index("META_START") :])
    with caplog.at_level("INFO", "mainprob"):
        assert len(mainprob.fit(paths[0], "full").times) == 60
    assert "segment-break" in [record.code for record in caplog.records]


def test_an_orbit_becomes_an_element_set_and_back_at_its_own_epoch(tmp_path):
    one = orbit(**DATED)
    as_set = mainprob.fit(one, "precise", format="tle", span="3 h")
    assert (as_set.method, as_set.times[0], as_set.rms < 0.2) == ("sgp4", 0, True)
    mainprob.write(as_set, tmp_path / "a.tle")
    back = mainprob.fit(tmp_path / "a.tle", "precise", span="2 h")
    assert back.times[[0, -1]] == pytest.approx([-3600, 3600])
    assert distance(mainprob.propagate(back.orbit, 0, frame="GCRF").position, one.position) < 0.5


def test_a_fit_uses_only_what_its_format_holds():
    assert mainprob.fit(MEASURED, span="30 min", format="opm").orbit.forces.gravity == 40
    for options, cause in [
        ({"format": "opm", "solve": "empirical"}, 'use format="config"'),
        ({"format": "config", "method": "sgp4"}, "cannot hold the elements of SGP4"),
        ({"format": "tle", "method": "full"}, "not those of method full"),
        ({"format": "csv"}, "unknown format 'csv'"),
    ]:
        with pytest.raises(InputError, match=cause):
            mainprob.fit(MEASURED, **options)


def test_a_fit_keeps_its_warnings_for_its_file(tmp_path):
    with pytest.warns(MainprobWarning) as told:
        fit = mainprob.fit(MEASURED, "precise", span="10 min")
    assert [warning.message.code for warning in told] == ["short-arc"]
    mainprob.write(fit, tmp_path / "a.yaml", name="A")
    assert "# Warning: the positions cover only" in (tmp_path / "a.yaml").read_text()
