"""The library reads sites as the commands do, and also as numbers."""

import numpy as np
import pytest
from support import orbit

import mainprob
from mainprob.earth.sites import Site, as_sites

pytestmark = pytest.mark.filterwarnings("error")
BOULDER = Site(40, -105.3, 1.65, "Boulder")
TEXT = "Boulder=40.0N,105.3W,1650m"


@pytest.mark.parametrize(
    "given",
    [
        TEXT,
        [TEXT, TEXT],
        BOULDER,
        (BOULDER, TEXT),
        {"Boulder": (40, -105.3, 1.65)},
        {"Boulder": "40N,105.3W,1.65"},
        {"Boulder": Site(40, -105.3, 1.65)},
    ],
)
def test_ways_to_give_a_named_site(given):
    assert as_sites(given) == (BOULDER,)


def test_lists_may_mix_text_and_numbers():
    both = Site(1, 2), Site(3, 4)
    assert as_sites(["1N,2E", (3, 4)]) == as_sites(np.array([[1, 2], [3, 4]])) == both
    assert as_sites(None) == as_sites(()) == ()


def test_a_public_function_takes_text():
    ephemeris = mainprob.propagate(orbit(epoch="2026-01-01", frame="GCRF"), [0, 60])
    by_text, by_numbers = (
        mainprob.columns(ephemeris, "look", site=site)["range_km"] for site in ("40N,5W", (40, -5))
    )
    assert by_text.tolist() == by_numbers.tolist()


@pytest.mark.parametrize("given", ["40,-100,80", (40, -100, 80)])
def test_a_height_that_looks_like_metres_is_doubted_once(given):
    with pytest.warns(mainprob.MainprobWarning, match="^site 40N 100W is 80 km up") as caught:
        as_sites(as_sites(given))
    assert [warning.message.code for warning in caught] == ["site"]
    assert as_sites("40,-100,80km") == (Site(40, -100, 80),)


def test_a_fault_names_the_argument_and_not_the_flag():
    with pytest.raises(mainprob.InputError, match=r"^site '95,0': latitude 95 is outside"):
        as_sites("95,0")
