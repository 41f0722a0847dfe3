"""What method `full` does to be quick on a catalogue."""

import numpy as np
import pytest
from support import orbit, random_elements

from mainprob.propagation.propagator import Propagator
from mainprob.propagation.validity import LARGEST_J_ADVANCE


@pytest.mark.parametrize("most_e", [0.001, 0.9, 3])
def test_its_quick_look_misses_no_doubt(most_e):
    orbits, found = orbit(**random_elements(np.random.default_rng(0), 30, most_e)), set()
    for some in (orbits, *orbits):
        solver, rate = Propagator(some, "full").solver, np.max(np.abs(some.J) * some.mean_motion)
        for factor in (-1.0001, 0.5, 1.0001):
            end = np.array([factor * LARGEST_J_ADVANCE / (rate or 1)])
            ends = np.minimum(end, 0), np.maximum(end, 0)
            doubted = any(np.any(doubt.concerned) for doubt in solver.range_warnings(*ends))
            assert doubted == (rate > 0 and abs(factor) > 1)
            found.add(doubted)
    assert found == {False, True}
