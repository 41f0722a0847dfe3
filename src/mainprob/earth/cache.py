"""Values on a grid of dates that are costly to work out, kept for the next time."""

from collections.abc import Callable

import numpy as np

from mainprob.base.arrays import Floats, Ints


class GridCache:
    """A function of whole numbers, which `work` gives for an array of them at once."""

    def __init__(self, work: Callable[[Ints], Floats], most: int) -> None:
        self._work, self._most = work, most
        self._kept: dict[int, Floats] = {}

    def __call__(self, places: Ints) -> Floats:
        if len(self._kept) > self._most:
            self._kept = {}
        kept, wanted = self._kept, places.ravel().tolist()  # another thread may replace it
        if missing := sorted({place for place in wanted if place not in kept}):
            kept.update(zip(missing, self._work(np.array(missing)), strict=True))
        values = np.array([kept[place] for place in wanted])
        return values.reshape(*places.shape, *values.shape[1:])
