"""An event at an end of the span is listed by a rule, whatever the rounding."""

import numpy as np
import pytest
from support import CONFIGS, orbit

import mainprob
from mainprob import find_eclipses, find_events, find_passes

EPOCH, SITE = "2024-05-09T08:00:00", (48.1, 11.6, 0.5)
METHODS = ["full", "precise", "numeric", "perturbed"]


def nudged(value):
    """A few doubles to either side."""
    return value + np.spacing(value) * np.array([-3, 0, 3])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("kind", "event", "argp"), [("apsides", "apoapsis", 40), ("nodes", "ascending_node", 180)]
)
def test_an_orbit_that_starts_at_an_event(kind, event, argp, method):
    for anomaly in nudged(180.0):
        one = orbit(p=8000, e=0.1, argp=argp, true_anomaly=anomaly, epoch=EPOCH)
        for span in ((0, 100), (100, 0)):
            found = find_events(one, *span, kind, method=method)
            assert found.event.tolist() == [event]
            assert 0 <= found.times[0] < 1e-6
        for span in ((0, -100), (-100, 0)):
            assert find_events(one, *span, kind, method=method).event.tolist() == []


@pytest.mark.parametrize("method", [*METHODS, "sgp4"])
def test_adjoining_spans_list_an_event_once(method):
    one = mainprob.load(CONFIGS / "debris.tle")[0] if method == "sgp4" else orbit(epoch=EPOCH)
    below = mainprob.columns(mainprob.propagate(one, [1000.0], method), "geodetic")
    options = {"method": method, "site": (below["latitude_deg"][0] + 3, below["longitude_deg"][0])}
    whole = find_events(one, 0, 7000, **options)
    names, firsts = np.unique(whole.event, return_index=True)
    assert len(names) == 9
    for name, time in zip(names, whole.times[firsts], strict=True):

        def counts(cut, name=name):
            spans = (cut - 5, cut), (cut + 5, cut)
            return [list(find_events(one, *span, **options).event).count(name) for span in spans]

        for cut in nudged(time)[::2]:
            assert counts(cut) == [0, 1], name
        assert sum(counts(time + 1e-6)) == 1, name  # where the event changes hands


def test_adjoining_spans_list_a_reentry_once():
    one = orbit(p=6500, e=0.01, true_anomaly=180, epoch=EPOCH)
    one = one.with_forces(mainprob.Forces(gravity=2, sun=False, moon=False, tides=False))
    (time,) = find_events(one, 0, 6000, "reentry").times
    for cut in nudged(time):
        with pytest.warns(mainprob.MainprobWarning, match="its events stop there"):
            assert find_events(one, 0, cut, "reentry").event.tolist() == []
        assert find_events(one, cut, 6000, "reentry").times == pytest.approx([time], abs=1e-6)


@pytest.mark.parametrize("kind", ["passes", "eclipses"])
def test_a_pass_or_an_eclipse_that_touches_an_end(kind):
    one = orbit(epoch=EPOCH)

    def rows(*span):
        return find_passes(one, *span, SITE) if kind == "passes" else find_eclipses(one, *span)

    found = find_events(one, 0, 86400, kind, site=SITE)
    begin = found.times[np.isin(found.event, ["rise", "shadow_entry"])][0]
    end = found.times[np.isin(found.event, ["set", "shadow_exit"]) & (found.times > begin)][0]
    for first, last in zip(nudged(begin), nudged(end)[::-1], strict=True):
        within = rows(first, last)
        assert within["duration_s"] == pytest.approx([end - begin], abs=1e-6)
        assert not any(np.isnat(within[key]).any() for key in within if key.endswith("_utc"))
        assert len(rows(first - 60, first)["duration_s"]) == 0
        assert len(rows(last, last + 60)["duration_s"]) == 0
