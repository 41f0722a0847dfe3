"""`find_approaches`, against a search by brute force and against published encounters."""

import csv
import io
from functools import cache

import numpy as np
import pytest
from encounters import (
    KINDS,
    START,
    assert_same,
    brute_force,
    crossing_sets,
    date,
    element_sets,
    meeting,
    seconds_of,
)
from numpy.polynomial import chebyshev
from support import SAMPLES, needs_samples

import mainprob
from mainprob import InputError, MainprobWarning
from mainprob.analysis.approaches import pieces, population, search
from mainprob.analysis.approaches.pieces import Stretches
from mainprob.analysis.approaches.search import _neighbours
from mainprob.propagation.perturbed import Track

pytestmark = pytest.mark.filterwarnings("ignore:.*(periapsis is|decays under|end within|ignores)")


def find(orbits, span, against=None, **options):
    return mainprob.find_approaches(orbits, START, date(span), against, **options)


def circular(anomalies, i=53.0, e=0.0, **rest):
    settings = {"a": 6900, "raan": 0, "argp": 0, "epoch": START, "frame": "GCRF"} | rest
    return mainprob.Orbit.from_elements(e=e, i=i, mean_anomaly=anomalies, **settings)


def pairs_of(found):
    return list(zip(found["name"], found["other"], strict=True))


@cache
def mixed(within, span):
    """Every kind of orbit, with encounters just inside the ends and just beyond the distance."""
    rng = np.random.default_rng(int(10 * within))
    inputs = []
    for kind in KINDS:
        times = [*rng.uniform(0, span, 2), 0.002, span - 0.002]
        miss = within * rng.permutation([0.0, 0.5, 0.99, 1.02])
        inputs.append((meeting(rng, kind, times, miss), "full"))
    inputs.append((mainprob.load(io.StringIO(crossing_sets(rng, 1, span))), "sgp4"))
    return inputs, brute_force(inputs, span, within)


@pytest.mark.parametrize(("within", "span"), [(0.1, 6000), (5, 9000), (200, 3000)])
def test_every_kind_of_orbit(within, span, kernel, monkeypatch):
    monkeypatch.setattr(search, "_WINDOW_PIECES", 1)
    inputs, expected = mixed(within, span)
    assert len(expected) >= 15
    assert_same(find([orbit for orbit, _ in inputs], span, within=within), expected, within)


@pytest.mark.parametrize("kind", range(6))
def test_some_against_others(kind, kernel):
    """Either side may be the smaller, and the first object is always of the first."""
    inputs, expected = mixed(5, 9000)
    some = inputs[kind][0][:4]
    names, everything = set(some.name), [orbit for orbit, _ in inputs]
    expected = [row for row in expected if {row[0], row[1]} & names]
    assert expected
    assert_same(find(some, 9000, everything), expected, 5)
    turned = find(everything, 9000, some)
    assert set(turned["other"]) <= names
    np.testing.assert_allclose(seconds_of(turned), [row[2] for row in expected], atol=1e-3)


def test_a_crowded_shell_in_many_windows(monkeypatch, both_paths):
    """The cells and the tree agree, and so do any windows and threads, on thousands of rows."""
    rng, count = np.random.default_rng(3), 1500
    shell = circular(
        rng.uniform(0, 360, count),
        rng.uniform(0, 180, count),
        rng.uniform(0, 0.003, count),
        raan=rng.uniform(0, 360, count),
        name=list(map(str, range(count))),
    )
    orbits = [shell, meeting(rng, "hyperbolic", [1000], [1])]
    on_trees, in_cells = both_paths(lambda: find(orbits, 5000, within=40, threads=1))
    monkeypatch.setattr(search, "_WINDOW_PIECES", 1)
    assert len(on_trees["utc"]) > 2000
    for found in (in_cells, find(orbits, 5000, within=40, threads=2)):
        assert pairs_of(found) == pairs_of(on_trees)
        np.testing.assert_allclose(found["distance_km"], on_trees["distance_km"], atol=1e-6)
    is_early = np.isin(in_cells["other"], shell.name[:150].tolist())
    early = {key: column[is_early] for key, column in in_cells.items()}
    assert_same(early, brute_force([(shell[:150], "full")], 5000, 40), 40)


@pytest.mark.parametrize("offset", [-0.01, -1e-4, 0, 1e-4, 0.01])
def test_an_encounter_where_two_windows_join_has_one_row(monkeypatch, offset):
    monkeypatch.setattr(search, "_WINDOW_PIECES", 1)
    found = find(meeting(np.random.default_rng(4), "eccentric", [2400 + offset], [1]), 4800)
    np.testing.assert_allclose(seconds_of(found), [2400 + offset], atol=1e-5)


def test_a_pair_still_closing_at_the_end_has_a_row_there():
    pair = meeting(np.random.default_rng(5), "low", [600.1], [0.5])
    assert_same(found := find(pair, 600), brute_force([(pair, "full")], 600, 5), 5)
    assert seconds_of(found).tolist() == [600]
    assert len(find(pair, 590)["utc"]) == 0


@pytest.mark.parametrize(
    ("burn", "method"),
    [({"dv": [0.3, 0.2, 0.5]}, "full"), ({"dv": [0.1, 0, 0.1], "duration": 40}, "perturbed")],
)
def test_encounters_around_a_burn(burn, method):
    burns = [mainprob.Burn(at=1000, frame="VNB", **burn)]
    own = circular(0.0, name="own").with_burns(burns)
    times = np.array([999.5, 1000.0, 1000.3, 1025, 1040, 2500])
    path = mainprob.propagate(own, times, method)
    others = mainprob.Orbit.from_state(
        path.position * 1.0001,
        np.cross(path.position, path.velocity) / 6900,
        epoch=date(times),
        frame="GCRF",
        name=[f"other {n}" for n in range(len(times))],
    )
    expected = [
        row for row in brute_force([(own, method), (others, "full")], 3000, 2) if row[0] == "own"
    ]
    found = find(own, 3000, others, within=2)
    assert list(found["other"]) == list(others.name)
    np.testing.assert_allclose(seconds_of(found), [row[2] for row in expected], atol=1e-3)
    np.testing.assert_allclose(found["distance_km"], [row[3] for row in expected], atol=1e-3)
    assert "other 5" not in find(own.coasting(), 3000, others, within=2)["other"]


def test_decaying_objects_are_screened_to_their_end():
    text = element_sets([(0, 0.5, 0.0005, i, 0, 0, 0, 16.45) for i in (50, 60, 100)])
    sets = mainprob.load(io.StringIO(text))
    with pytest.warns(MainprobWarning, match="3 orbits end within the run"):
        found = find(sets, 20000, within=200)
    assert len(found["utc"]) >= 3
    assert_same(found, brute_force([(sets, "sgp4")], 20000, 200), 200)


def test_orbits_under_the_real_forces():
    pairs = meeting(np.random.default_rng(6), "low", [300, 4000], [1, 2]).with_forces(
        mainprob.Forces()
    )
    assert_same(find(pairs, 5000, within=50), brute_force([(pairs, "perturbed")], 5000, 50), 50)


@pytest.mark.parametrize(("start", "sets"), [(-4000, False), (30000, True)])
def test_a_catalogue_under_the_forces_is_integrated_once(monkeypatch, start, sets):
    """In fleets that go window by window, from before the epochs or long after."""
    rng = np.random.default_rng(6)
    pairs = meeting(rng, "low", start + np.array([300.0, 4000, 9000]), [1, 2, 3])
    far = circular([0.0, 0.001], [1.0, 2.0], a=26000, name=["far", "farther"])
    inputs = [
        (orbits.with_forces(mainprob.Forces(gravity=4)), "perturbed") for orbits in (pairs, far)
    ]
    inputs += [(mainprob.load(io.StringIO(crossing_sets(rng, 1, 9000))), "sgp4")] * sets
    orbits, laid, lay = [orbit for orbit, _ in inputs], [], Track._lay

    def screen():
        return mainprob.find_approaches(orbits, date(start), span=9600, within=300)

    def recording(track, walk, leg, request):
        laid.append(leg)
        return lay(track, walk, leg, request)

    whole = screen()
    monkeypatch.setattr(population, "_BATCH", 4)
    monkeypatch.setattr(search, "_WINDOW_PIECES", 1)
    monkeypatch.setattr(Track, "_lay", recording)
    found = screen()
    assert {("low 0", "low 3"), ("low 0", "low 1")} & set(pairs_of(whole))
    assert pairs_of(found) == pairs_of(whole)
    np.testing.assert_allclose(found["distance_km"], whole["distance_km"], atol=1e-3)
    if start > 0:
        assert len(set(laid)) == len(laid)


def test_a_catalogue_under_the_forces_ends_where_it_reenters(monkeypatch):
    monkeypatch.setattr(population, "_BATCH", 2)
    monkeypatch.setattr(search, "_WINDOW_PIECES", 1)
    low = circular([0.0, 0.5, 1.0], [50, 60, 70], a=[6520, 6525, 6560], name=list("abc"))
    low = low.with_forces(mainprob.Forces(gravity=2, drag=0.02))
    with pytest.warns(MainprobWarning, match="2 orbits end within the run"):
        found = find(low, 12000, within=200)
    assert_same(found, brute_force([(low, "perturbed")], 12000, 200), 200)


def test_a_formation_has_one_row_at_its_closest(monkeypatch, kernel):
    """One is docked, and one circles in and out of range as it drifts by. Another passes fast."""
    monkeypatch.setattr(search, "_WINDOW_PIECES", 8)
    group = circular(
        [0, 0, 0.12], [53, 53, 53.02], [0, 0, 3e-4], a=[6900, 6900, 6900.25],
        name=["station", "docked", "circling"],
    )  # fmt: skip
    passing = meeting(np.random.default_rng(7), "low", [20000], [1])
    found, expected = find([group, passing], 60000), brute_force([(group[1:], "full")], 60000, 5)
    assert len(expected) > 3
    assert sorted(pairs_of(found)) == [
        ("docked", "circling"),
        ("low 0", "low 1"),
        ("station", "circling"),
        ("station", "docked"),
    ]
    assert (np.diff(seconds_of(found)) >= 0).all()
    closest = min(expected, key=lambda row: row[3])
    at = pairs_of(found).index(("docked", "circling"))
    assert closest != expected[0]
    assert found["distance_km"][at] == pytest.approx(closest[3], abs=1e-4)
    assert seconds_of(found)[at] == pytest.approx(closest[2], abs=0.1)


def test_no_object_is_screened_against_itself():
    rows = [(0, 0, 0.001, i, 0, 0, 0, 15.1) for i in (50, 70)]
    sets = mainprob.load(io.StringIO(element_sets(rows)))
    once = pairs_of(find(sets, 600, within=20))
    assert once == [("SET 1", "SET 2")]
    assert pairs_of(find(sets, 600, sets, within=20)) == once
    assert pairs_of(find([sets, sets], 600, within=20)) == once
    state = {"epoch": START, "frame": "TEME"}
    for name, others in (("set_1", ["SET 2"]), ("another", ["SET 1", "SET 2"])):
        fitted = mainprob.Orbit.from_state(sets.position[0], sets.velocity[0], name=name, **state)
        assert sorted(find(fitted, 600, sets, within=20)["other"]) == others
    unnamed = mainprob.Orbit.from_state(sets.position, sets.velocity, **state)
    assert pairs_of(find(unnamed[0], 600, unnamed, within=20)) == [("orbit 1", "orbit 2")]


def test_a_shared_name_or_a_made_up_number_does_not_hide_an_encounter():
    assert len(find(circular(0.0, name="sat"), 600, circular(0.0, 70, name="sat"))["utc"]) == 1
    made_up = "".join(element_sets([(0, 0, 0, i, 0, 0, 0, 15)], 99999) for i in (50, 52))
    assert len(find(mainprob.load(io.StringIO(made_up)), 600)["utc"]) == 1


def test_a_shared_number_does_not_join_orbits_in_two_planes(caplog):
    sets = "".join(element_sets([(0, 0, 0, i, 0, 0, 0, 15)], 12345) for i in (50, 50.5))
    with caplog.at_level("INFO", "mainprob"):
        assert len(find(mainprob.load(io.StringIO(sets)), 600)["utc"]) == 1
    assert "two-objects" in {record.code for record in caplog.records}
    assert len(find(circular(0.0, name="sat"), 600, circular(0.0, 53.5, name="sat"))["utc"]) == 1


def test_states_that_are_no_orbit_are_left_out_with_a_warning():
    def noise(objects, seconds):
        return (
            np.random.default_rng(8).normal(size=(len(objects), 3, seconds.shape[1]))
            * objects[:, None, None]
        )

    parts, erratic = pieces.fit_pieces(
        noise, Stretches(np.arange(2), np.zeros(2), np.full(2, 2400.0))
    )
    assert erratic.tolist() == [1]
    assert np.concatenate([part.objects for part in parts]).tolist() == [0]


@pytest.mark.parametrize("order", range(4))
def test_the_error_bound_holds_through_a_hidden_jump(order):
    """Of the position, or of one of its derivatives, anywhere between the samples."""
    places, fine = np.linspace(-0.97, 0.97, 400), np.linspace(-1, 1, 1001)

    def motion(objects, seconds):
        after = seconds - places[objects, None]
        return np.stack([0.01 * (after > 0) * after**order] * 3, axis=1)

    spans = Stretches(np.arange(400), np.full(400, -1.0), np.ones(400))
    whole = pieces.fit_pieces(motion, spans)[0][1]
    assert len(whole.objects) == 400
    misses = chebyshev.chebval(fine, whole.series.transpose(1, 2, 0)) - motion(whole.objects, fine)
    ratios = np.linalg.norm(misses, axis=1).max(axis=1) / whole.error
    assert 0.1 < ratios.max() <= 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"within": 0}, "within: expected a distance over 0"),
        ({"within": float("nan")}, "within: expected a distance"),
        ({"within": [1, 2]}, "within: expected one distance"),
        ({"stop": -5}, "stop is not after start"),
        ({"stop": float("inf")}, "stop: inf is not a finite number"),
        ({"span": 60}, "span and stop both"),
        ({"method": ["full"] * 2}, "one for each of the 1 inputs"),
        ({"against": "catalogue.tle"}, "against: expected an Orbit"),
        ({"against": []}, "against: there are no orbits"),
        ({"against": circular(0.0, epoch=None, frame=None)}, "needs an epoch"),
        ({"against": circular(0.0, body="mars", frame=None)}, "different bodies"),
        ({"orbits": circular(0.0)}, "the only object"),
        ({"method": "sgp4"}, "needs the mean elements"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        mainprob.find_approaches(**{"orbits": circular([0, 9]), "start": 0, "stop": 60} | change)


def test_the_default_start_a_span_and_the_notes(caplog):
    sets = mainprob.load(io.StringIO(element_sets([(0, 0, 0, i, 0, 0, 0, 15) for i in (50, 52)])))
    with caplog.at_level("INFO", "mainprob"):
        day = mainprob.find_approaches(sets, within="20000 m")
    assert {"tle-accuracy", "screened"} <= {record.code for record in caplog.records}
    assert np.array_equal(day["utc"], find(sets, 86400, within=20)["utc"])
    later = mainprob.find_approaches(sets, "1 h", span="2 h", within=20)
    assert np.array_equal(
        later["utc"], mainprob.find_approaches(sets, 3600, "3 h", None, 20)["utc"]
    )


def test_each_input_may_have_its_own_method():
    sets = mainprob.load(io.StringIO(element_sets([(0, 0, 0, i, 0, 0, 0, 15) for i in (50, 52)])))
    found = find(sets[0], 3000, sets[1], within=50, method=["precise", "SGP4"])
    assert_same(found, brute_force([(sets[0], "precise"), (sets[1], "sgp4")], 3000, 50), 50)


def test_an_absurd_job_is_refused():
    rng = np.random.default_rng(9)
    shell = circular(rng.uniform(0, 360, 5000), raan=rng.uniform(0, 360, 5000))
    with pytest.raises(InputError, match=r"about [\d,]+ rows, over the limit"):
        find(shell, 86400, within=2000)


@needs_samples
def test_the_events_of_socrates():
    sets = mainprob.load(SAMPLES / "approaches" / "socrates-sets.json")
    with (SAMPLES / "approaches" / "socrates-events.csv").open() as stream:
        events = list(csv.reader(stream))[1:]
    found = mainprob.find_approaches(sets, "2026-03-09T12:00", "2026-03-17", within=0.2)
    for one, other, utc, distance, speed in events:
        both = np.isin(found["number"], [one, other]) & np.isin(found["other_number"], [one, other])
        late = (found["utc"] - np.datetime64(utc[:-1])) / np.timedelta64(1, "ms")
        (at,) = np.flatnonzero(both & (np.abs(late) < 1))
        assert found["distance_km"][at] == pytest.approx(float(distance), abs=1e-3)
        assert found["speed_km_s"][at] == pytest.approx(float(speed), abs=1e-3)


@needs_samples
@pytest.mark.parametrize(
    ("rows", "utc", "distance"),
    [
        (slice(2), "1996-07-24T09:48:02.503", 0.8953),
        (slice(2, 4), "2009-02-10T16:55:59.796", 0.698),
    ],
)
def test_the_two_collisions(rows, utc, distance):
    pair = mainprob.load(SAMPLES / "approaches" / "collisions.tle")[rows]
    found = mainprob.find_approaches(pair, 0, "30 h", within=1)
    at = np.abs(found["utc"] - np.datetime64(utc)).argmin()
    assert abs(found["utc"][at] - np.datetime64(utc)) < np.timedelta64(1, "ms")
    assert found["distance_km"][at] == pytest.approx(distance, abs=1e-4)


def test_the_tree_pairs_a_leader_alone_with_a_cloud(monkeypatch):
    counts, neighbours = [], _neighbours

    def counting(*arguments):
        counts.append(len((pairs := neighbours(*arguments))[0]))
        return pairs

    monkeypatch.setattr(search, "_neighbours", counting)
    find(circular(0.0, 70), 240, circular(np.linspace(1, 5, 500)))
    assert 0 < max(counts) <= 500
