"""Lifetimes, their range, and the drag of an element set."""

import csv
import gc
import io
import sys
import weakref
from dataclasses import replace

import numpy as np
import pytest
from messages import GEOSTATIONARY, set_lines
from sgp4.api import Satrec
from support import ROOT, SAMPLES, config, needs_samples, orbit, refused, run

import mainprob
from mainprob import Burn, Forces
from mainprob.analysis.lifetime import AveragedDecay, DippingPropagator
from mainprob.earth.space_weather import SpaceWeather, replays, using
from mainprob.theory.perturbed import atmosphere
from mainprob.theory.perturbed.model import Vector

CASES, YEAR = ROOT / "tests" / "data" / "cases", 365.25 * 86400


def rows(*arguments, stdin=None):
    return list(csv.DictReader(io.StringIO(run("lifetime", *arguments, stdin=stdin).stdout)))


def test_a_low_perigee_lasts_as_scipy_and_nrlmsise_say(kernel):
    (row,) = rows(CASES / "low-perigee.yaml", "--force", "solar_flux=150")
    assert list(row) == ["reentry_utc", "earliest_utc", "latest_utc", "years", "drag_m2_kg"]
    assert float(row["years"]) * 365.25 == pytest.approx(2.97, rel=0.03)
    search = "events", CASES / "low-perigee.yaml", "--kind", "reentry", "--force", "solar_flux=150"
    assert row["reentry_utc"] in run(*search).stdout


def elliptic(perigee, apogee, i=28, argp=0, drag=0.02, true_anomaly=180):
    """Under J2 and drag alone, as in `benchmarks/lifetime.py dips`."""
    forces = replace(mainprob.load(CASES / "low-perigee.yaml").forces, drag=drag, solar_flux=150)
    a = 6378.137 + (perigee + apogee) / 2
    angles = {"i": i, "raan": 40, "argp": argp, "true_anomaly": true_anomaly}
    e = (apogee - perigee) / (2 * a)
    return orbit(p=None, a=a, e=e, **angles, epoch="2026-03-01", frame="TOD", forces=forces)


def days_left(one):
    return mainprob.lifetime(one)["years"][0] * 365.25


def test_a_transfer_orbit_lives_through_its_dips_in_a_lifetime_only(compiled):
    """scipy and NRLMSISE-00 give 23.4 days, after 129 dips."""
    (row,) = rows(grazing := CASES / "grazing-transfer-orbit.yaml")
    assert float(row["years"]) * 365.25 == pytest.approx(23.4, rel=0.1)
    assert "2026-03-01T05:1" in run("events", grazing, "--kind", "reentry").stdout
    with pytest.raises(mainprob.ReentryError):
        mainprob.propagate(mainprob.load(grazing), "1 d")


@pytest.mark.parametrize(
    ("shape", "days"),
    [((75, 39700, 63.4, 270, 0.01), 4.049), ((100, 1500, 51.6, 0, 0.002), 0.492)],
)
def test_deep_dips_last_as_scipy_and_nrlmsise_say(shape, days, compiled):
    assert days_left(elliptic(*shape)) == pytest.approx(days, rel=0.06)


def test_numpy_follows_dips_as_the_kernel_does(both_paths):
    assert np.ptp(both_paths(lambda: days_left(elliptic(85, 8000)))) < 1e-6


@pytest.mark.parametrize(
    "shape", [(140, 140), (130, 130, 90, 0, 5), (20, 500), (-3000, 35786), (90, 9000, 28, 0, 0)]
)
@pytest.mark.filterwarnings("ignore::mainprob.MainprobWarning")
def test_an_orbit_that_does_not_rise_again_ends_at_100_km(shape, compiled):
    """A round one, a foil, two deorbits, and one without the drag to tell."""
    first = mainprob.find_events(one := elliptic(*shape), kinds="reentry").times[0]
    assert days_left(one) * 86400 == pytest.approx(first, abs=1e-3)


def test_a_burn_saves_an_orbit_that_starts_in_a_dip(compiled):
    one = elliptic(92, 35786, true_anomaly=0)
    saved = one.with_burns([Burn(at="apoapsis", dv=[0, 0.02, 0], frame="RTN")])
    assert 0.5 < days_left(one) < 3
    assert np.isnan(mainprob.lifetime(saved, "30 d")["years"][0])


def test_the_density_under_the_fit_is_that_of_nrlmsise():
    pymsis = pytest.importorskip("pymsis")
    heights, up = np.arange(45.0, 100, 5), Vector(1.0, 0.0, 0.0)
    factors = atmosphere.products(up, up, Vector(0.0, 0.0, 1.0), [0.0] * 3)
    noon = np.datetime64("2026-03-20T12:00")
    model = pymsis.calculate(noon, 0, 0, heights, 150, 150, [[12] * 7], version=0)[..., 0]
    assert atmosphere.density(heights, factors) == pytest.approx(model.ravel(), rel=0.2)


@pytest.mark.parametrize("suffix", ["oem", "csv"])
def test_an_ephemeris_starts_from_its_last_state(suffix, tmp_path):
    raised = elliptic(135, 135).with_burns([Burn(at=60, dv=[0, 0.03, 0], frame="RTN")])
    states, path = mainprob.propagate(raised, np.arange(0, 1800.0, 45)), tmp_path / f"a.{suffix}"
    mainprob.write(states, path)
    options = "--input-frame", "TOD", "--force", "drag=0.02", "--force", "solar_flux=150"
    options = options[2 * (suffix == "oem") :]
    (last,), (first,) = rows(path, *options), rows(path, *options, "--from", "first", "--strict")
    assert float(last["years"]) * 365.25 == pytest.approx(days_left(raised), rel=0.1)
    assert float(first["years"]) < float(last["years"]) / 2


def test_the_library_warns_of_a_first_state(tmp_path):
    mainprob.write(mainprob.propagate(elliptic(300, 300), [0, 60]), path := tmp_path / "a.oem")
    mainprob.lifetime(mainprob.load(path, from_="last", forces=Forces(drag=0.02)), "1 h")
    with pytest.warns(mainprob.MainprobWarning, match='from_="last"'):
        mainprob.lifetime(mainprob.load(path, forces=Forces(drag=0.02)), "1 h")


@pytest.mark.filterwarnings("ignore::mainprob.MainprobWarning")
def test_a_fit_leaves_the_degree_to_the_lifetime(tmp_path, compiled):
    fit = mainprob.fit(mainprob.load_ephemeris(ROOT / "configs" / "measured.oem"), span="6 h")
    mainprob.write(fit.orbit, path := tmp_path / "fit.yaml")
    assert "gravity: 70" in path.read_text()
    assert "degree 8." in " ".join(mainprob.lifetime(fit.orbit, "1 h").grounds())
    for force, degree in (("drag=0.02", 8), ("gravity=70", 70), ("gravity=20", 20)):
        shown = run("lifetime", path, "--span", "1h", "--force", force, "--format", "table").stdout
        assert f"degree {degree}." in shown


def test_several_inputs_keep_their_own_forces_and_are_named(compiled):
    paths = [CASES / name for name in ("low-perigee.yaml", "grazing-transfer-orbit.yaml")]
    alone = [{"name": path.stem, **rows(path)[0]} for path in paths]
    assert rows(*paths, "--threads", 2) == alone
    said = run("lifetime", paths[0], ROOT / "configs" / "leo.yaml", "--span", "1h").stderr
    assert "warning: LEO: the orbit dips" in said


def test_a_bare_span_is_not_taken_for_years():
    said = run("lifetime", CASES / "500km.yaml", "--span", 25).stderr
    assert "--span: 25 is taken as seconds; for years, write 25y" in said
    run("lifetime", CASES / "500km.yaml", "--span", "25s", "--strict")


def test_a_tle_lasts_as_the_orbit_that_it_was_fitted_to(compiled):
    tle, own = (
        rows(CASES / f"500km.{kind}", "--force", "solar_flux=150")[0] for kind in ("tle", "yaml")
    )
    assert float(tle["years"]) == pytest.approx(float(own["years"]), rel=0.2)


@pytest.mark.parametrize(
    "elements",
    [
        " 51.6000 120.0000 0005000  80.0000 280.0000 15.90000000",
        " 97.5000 120.0000 0012000  80.0000 280.0000 14.30000000",
        " 28.0000 120.0000 0700000  80.0000 200.0000 14.30000000",
        "  7.0000 120.0000 7280000 180.0000 180.0000  2.28000000",
    ],
    ids=["300 km", "800 km", "elliptic", "transfer"],
)
def test_a_tle_loses_height_as_under_sgp4(elements, compiled):
    """Drag's share alone: each side's loss is taken against the same run without drag."""

    def mean_axis(drag, days):
        record = Satrec.twoline2rv(*set_lines(drag=drag, elements=elements).splitlines())
        record.sgp4_tsince(1440 * days)
        return record.am * record.radiusearthkm

    one = mainprob.load(io.StringIO(set_lines(drag=" 20000-3", elements=elements)))
    days = round(motion := float(elements[-11:])) / motion  # whole revolutions
    forces = {"gravity": 4, "sun": False, "moon": False, "solar_flux": 150}
    ours, bare = (
        mainprob.mean_elements(one.with_forces(Forces(**forces, **drag)), days * 86400).a
        for drag in ({}, {"drag": 0})
    )
    loss = mean_axis(" 00000-0", days) - mean_axis(" 20000-3", days)
    assert bare - ours == pytest.approx(loss, rel=0.12)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"drag": " 00000-0"}, "B* is zero"),
        ({"drag": "-10000-3"}, "B* is negative"),
        ({"elements": " 82.0000 120.0000 0012000  80.0000 280.0000 12.60000000"}, "too high"),
    ],
)
def test_a_tle_that_says_nothing_of_drag(keys, cause):
    for job in (
        ("lifetime", "-", "--span", "1h"),
        ("propagate", "-", "--method", "perturbed", "--span", 0),
    ):
        said = run(*job, stdin=set_lines(**keys)).stderr
        assert (cause in said, "--force drag" in said) == (True, True)


def test_a_file_with_its_own_drag_is_not_told_to_give_one():
    assert "drag=" not in refused("events", "-", "--kind", "reentry", stdin=set_lines())
    assert "drag=" in refused("events", ROOT / "configs" / "leo.yaml", "--kind", "reentry")


def test_the_range_is_that_of_whole_searches_under_the_earlier_cycles(compiled):
    one = orbit(p=6780, epoch="2032-01-01", forces=Forces(drag=0.02))
    found, years = mainprob.lifetime(one), []
    for weather in (SpaceWeather(), *replays(SpaceWeather())):
        with using(weather):
            years.append(mainprob.lifetime(one)["years"][0])
    ends = [
        (found[key][0] - np.datetime64("2032-01-01")) / np.timedelta64(int(YEAR), "s")
        for key in ("earliest_utc", "latest_utc")
    ]
    assert np.ptp(years) > 0.1 * years[0]
    assert ends == pytest.approx([min(years) / 1.4, max(years) * 1.4], rel=0.03)


@pytest.mark.parametrize(("p", "e"), [(6650, 0.001), (6780, 0.001), (7200, 0.09)])
def test_the_averaged_decay_foretells_the_search(p, e, compiled):
    one = orbit(p=p, e=e, epoch="2014-01-01", forces=Forces(drag=0.02))
    expected = AveragedDecay(one, np.array([100 * YEAR])).expected / YEAR
    assert expected == pytest.approx(mainprob.lifetime(one)["years"], rel=0.3)


def test_a_catalogue_has_a_row_for_each_and_empty_dates_beyond_the_span(compiled):
    low = " 51.6000 120.0000 0005000  80.0000 280.0000 16.10000000"
    text = set_lines(drag=" 50000-3", elements=low) + set_lines(
        number="70124", elements=GEOSTATIONARY
    )
    falls, stays = rows("-", "--span", "1y", stdin=text)
    assert falls["earliest_utc"] < falls["reentry_utc"] < falls["latest_utc"] < "2026-06"
    assert list(stays.values()) == ["70124", "", "", "", "", "0.0"]
    shown = run("lifetime", "-", "--span", "1y", "--format", "table", stdin=text).stdout
    assert "Within 5 years of the epoch: yes (1); beyond the span (1)." in shown


def test_the_plot_ends_at_the_reentry(tmp_path):
    pytest.importorskip("matplotlib")
    from mainprob.plots.results import lifetime_figure

    one = orbit(p=6580, e=0.002, epoch="2024-01-01", forces=Forces(drag=0.03))
    forecast = mainprob.lifetime(one, "1 y", keep_path=True)
    apogee, perigee = (line.get_ydata() for line in lifetime_figure(forecast).axes[0].lines)
    assert ((apogee + perigee)[0] / 2, 100 < perigee[-1] < 170) == (pytest.approx(205, abs=8), True)


def test_without_numba_a_long_job_says_so_at_once(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("mainprob.engine.cache.has_numba", lambda: False)
    span = "--span", "1y"
    searches = ("passes", "--site", "0,0", *span), ("eclipses", *span), ("events", *span)
    others = ("propagate", *span), ("compare", *span)
    monkeypatch.setattr("mainprob.messages.checkpoint", stop)
    for job in (("lifetime",), ("events", "--kind", "reentry"), *searches, *others):
        said = run(*job, CASES / "500km.yaml", status=130).stderr
        assert ("will take about" in said, "[fast]" in said) == (True, True)


@needs_samples
def test_a_real_decay(compiled):
    """It was at 207 km on 2025-12-30."""
    one = mainprob.load(SAMPLES / "decay" / "48953.tle", object=48953, from_="2023-12-31")
    found = mainprob.lifetime(one)
    assert found["earliest_utc"] < np.datetime64("2026-01-02") < found["latest_utc"]


def test_a_late_burn_of_nothing_leaves_the_range_wide(compiled):
    one = orbit(p=6700, epoch="2027-01-01", forces=Forces(drag=0.02))
    free = mainprob.lifetime(one)
    late = one.with_burns(
        [mainprob.Burn(at=0.9 * free["years"][0] * YEAR, dv=[0, 0, 0], frame="RTN")]
    )
    with pytest.warns(mainprob.MainprobWarning, match="burn 1: the orbit may re-enter before it"):
        burnt = mainprob.lifetime(late)
    widths = [(one["latest_utc"] - one["earliest_utc"]).astype(float) for one in (free, burnt)]
    assert widths[1] == pytest.approx(widths[0], rel=0.2)


def test_the_range_with_burns_is_that_of_whole_searches(compiled):
    def planned(drag):
        one = orbit(p=6680, epoch="2030-01-01", forces=Forces(gravity=8, drag=drag))
        return one.with_burns([Burn(at="2 d", dv=[0, 0.01, 0], frame="RTN")])

    found, ends = mainprob.lifetime(planned(0.02)), []
    for weather in (SpaceWeather(), *replays(SpaceWeather())):
        with using(weather):
            flights = [DippingPropagator(planned(d), "perturbed") for d in (0.028, 0.02 / 1.4)]
        ends += [one.solver.ends(np.zeros(1), np.full(1, YEAR))[1, 0] for one in flights]
    assert [*found.earliest, *found.latest] == pytest.approx([min(ends), max(ends)], rel=0.05)


@pytest.mark.parametrize("burn", [{"at": "40 d"}, {"at": "apoapsis", "after": "2027-02-10"}])
def test_the_range_is_the_same_when_a_long_coast_is_skipped(burn, compiled, monkeypatch):
    one = orbit(p=6760, epoch="2027-01-01", forces=Forces(drag=0.02))
    one = one.with_burns([Burn(**burn, dv=[0, 0.002, 0], frame="RTN")])
    skipped = mainprob.lifetime(one).latest
    monkeypatch.setattr(sys.modules["mainprob.analysis.lifetime"], "_LONG_COAST", np.inf)
    assert 0 < abs(skipped / mainprob.lifetime(one).latest - 1) < 0.05


def test_a_burn_beyond_the_span_brings_no_warning():
    one = orbit(p=6700, epoch="2027-01-01", forces=Forces(drag=0.02))
    mainprob.lifetime(one.with_burns([Burn(at="1 y", dv=[0, 0.01, 0], frame="RTN")]), "1 h")


def test_a_deorbit_burn_is_not_announced_as_a_century(monkeypatch):
    monkeypatch.setattr("mainprob.engine.cache.has_numba", lambda: False)
    plan = "burns: [{at: 1 h, dv: [0, -0.2, 0], frame: RTN}]\nforces: {drag: 0.01}\n"
    text = config(f"epoch: 2026-01-01\n{plan}")
    for job in (("lifetime",), ("events", "--kind", "reentry")):
        assert "[speed]" not in run(*job, "-", stdin=text).stderr


def test_a_history_has_one_lifetime():
    text = set_lines(epoch="26061.00000000") + set_lines(epoch="26060.00000000")
    result = run("lifetime", "-", "--span", "1h", stdin=text)
    assert (result.stdout.count("\n"), "took the latest" in result.stderr) == (2, True)


def test_the_density_leaves_no_arrays_for_the_collector():
    """The command collects so seldom that a catalogue would pile up half a gigabyte of them."""
    up = Vector(np.ones(1), np.zeros(1), np.zeros(1))
    gc.disable()
    try:
        last = weakref.ref(atmosphere.products(up, up, up, [np.ones(1)] * 3)[-1])
        assert last() is None
    finally:
        gc.enable()


def test_a_forecast_keeps_its_path_only_if_asked():
    one = orbit(p=6700, epoch="2027-01-01", forces=Forces(drag=0.02))
    assert mainprob.lifetime(one, "1 h").propagator is None
    with pytest.raises(mainprob.InputError, match="span: a lifetime is looked for over a time"):
        mainprob.lifetime(one, "2 rev")
