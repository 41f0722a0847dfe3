"""The zeros of many curves at once."""

import numpy as np
import pytest

from mainprob import PropagationError
from mainprob.theory.roots import zeros_between

ZEROS = np.linspace(1, 999, 50) + 0.1
KEYS, ENDS = np.arange(len(ZEROS)), np.outer([0.0, 1000.0], np.ones(len(ZEROS)))


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: np.sin(x / 700),
        lambda x: -np.expm1(x / 30),
        lambda x: x**3,
        lambda x: np.where(x < 0, -1e-12, 1.0),
    ],
    ids=["smooth", "steep", "flat", "jump"],
)
def test_each_zero_is_found_within_the_tolerance(shape):
    found = zeros_between(lambda x, n: shape(x - ZEROS[n]), KEYS, ENDS, shape(ENDS - ZEROS), 1e-8)
    assert np.abs(found - ZEROS).max() < 1e-8


def test_a_curve_with_no_value_is_an_error():
    with pytest.raises(PropagationError, match="did not converge"):
        zeros_between(lambda x, _: np.nan * x, KEYS, ENDS, ENDS - ZEROS, 1e-8)
