"""Refusing a screening that would give an absurd number of rows, or run for hours."""

import numpy as np

from mainprob.analysis.approaches.closest import SAME_TIME
from mainprob.analysis.approaches.population import Population
from mainprob.analysis.approaches.search import PANEL_SECONDS, PairSearch
from mainprob.errors import InputError
from mainprob.time.scales import DAY

MOST_ROWS = 10**7
_MOST_WORK = 10**9  # pieces and candidates, at some microseconds each
_FIRST_SAMPLE = 100  # objects of each side
_TELLING_COUNT = 200  # of candidates in a sample


def checked_distance(within: float) -> float:
    if not 0 < within <= 1e9:
        raise InputError(f"expected a distance over 0 and up to 1e9 km, got {within:g}")
    return within


def refuse_absurd(population: Population, within: float) -> None:
    rows, candidates = _estimate(population, within)
    advice = f"take a shorter span, fewer objects or a smaller distance than {within:g} km"
    if rows > MOST_ROWS:
        raise InputError(
            f"this would give about {float(f'{rows:.1e}'):,.0f} rows, over the limit of "
            f"{MOST_ROWS:,}; {advice}"
        )
    if candidates + population.size * population.length / PANEL_SECONDS > _MOST_WORK:
        raise InputError(f"this would run for hours; {advice}")


def _estimate(population: Population, within: float) -> tuple[float, float]:
    """Rows and candidates, from ever larger samples of the objects, until one tells.

    It takes a panel in the middle of the first day, since objects may be released together at the
    start, and finding which of them last for years would itself be slow.
    """
    early = population.shortened(DAY)
    length = min(early.length, PANEL_SECONDS)
    middle, rounds = early.length / 2, population.length / length
    sides = [
        np.random.default_rng(0).permutation(np.flatnonzero(side))
        for side in (early.is_first, early.is_other)
    ]
    size = _FIRST_SAMPLE
    while True:
        is_chosen = np.isin(np.arange(early.size), np.append(sides[0][:size], sides[1][:size]))
        share = float(np.prod([is_chosen[side].mean() for side in sides]))
        search = PairSearch(early, within, is_chosen, middle - length / 2, middle + length / 2)
        (window,) = search.windows(threads=1)
        found = window.approaches
        recurs = (np.abs(found.time - middle) < length / 2 - SAME_TIME) & ~found.are_together
        rows = float(np.sum(np.where(recurs, rounds, 1))) / share
        is_surely_small = rows + 10 * rounds / share < MOST_ROWS
        if is_surely_small or window.candidates >= _TELLING_COUNT or share == 1:
            return rows, window.candidates * rounds / share
        size *= 4
