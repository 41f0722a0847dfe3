"""A record of the solar flux and ap, and the packaged one. Days count from 1970."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats

PACKAGED = Path(__file__).with_name("data") / "space_weather.npz"


class WeatherRecord(NamedTuple):
    first_day: int
    last_measured: int
    flux: Floats  # observed F10.7 for each day, to the end of the forecast
    ap: Floats  # eight for each day, to the end of the daily forecast

    def packed(self) -> bytes:
        head = [self.first_day, self.last_measured, len(self.flux)]
        return np.concatenate([head, self.flux, self.ap.ravel()]).tobytes()

    @staticmethod
    def unpacked(data: bytes) -> WeatherRecord:
        head, values = np.split(np.frombuffer(data), [3])
        first_day, last_measured, count = map(int, head)
        return WeatherRecord(
            first_day, last_measured, values[:count], values[count:].reshape(-1, 8)
        )


@cache
def packaged() -> WeatherRecord:
    with np.load(PACKAGED) as table:
        first_day, last_measured = table["days"].tolist()
        return WeatherRecord(first_day, last_measured, table["flux"] / 10, table["ap"] * 1.0)
