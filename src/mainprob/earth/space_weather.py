"""Space weather: the solar flux F10.7 and the geomagnetic index ap, which drive the air's density.

`SpaceWeather` chooses a source, and `daily` gives its values for any day. After a record's own
forecast, and before its first day, the mean solar cycle goes on. For the range of a lifetime, an
earlier cycle is replayed in place of all forecasts. `indices` turns the values into what the model
of the density takes, and `weather_table` makes splines of those for the kernels.

Days count from 1970. Every command imports this module, so no record is read until drag needs it.
"""

from __future__ import annotations

import os
import time
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainprob.aliases import Floats, Ints
from mainprob.earth.tables import TableInForce, short_digest
from mainprob.forces import SOLAR_FLUX_RANGE, Forces
from mainprob.messages import note, warn, wording
from mainprob.quantities import DAY

PACKAGED = os.path.join(os.path.dirname(__file__), "data", "space_weather.npz")
CELESTRAK = "https://celestrak.org/SpaceData/SW-Last5Years.csv"
_FRESH_DAYS = 3  # within which a newer file would hardly differ
_DAILY_FORECAST_DAYS = 45  # of CelesTrak's files
_SHORT_RUN_DAYS = 366  # a longer run rests on the solar cycle, however fresh the file

USUAL_AP = 12.0
# Of the solar cycle.
_MINIMA = np.array(
    ["1954-04", "1964-10", "1976-03", "1986-09", "1996-08", "2008-12", "2019-12"], "datetime64[M]"
).astype("datetime64[D]").astype(np.int64)  # fmt: skip
_CYCLE_DAYS = 4018  # eleven years
_MEAN_DAYS = 81  # three rotations of the Sun, over which the flux is averaged
# How slowly a forecast forgets how active the Sun was when the record ended. Of one to four years,
# two foretold each past cycle best from the others.
_FADE_DAYS = 730.5
_AP_WEIGHTS = np.exp(np.arange(-19, 1) / 3)  # the last 60 hours, fading in 9
_BLOCK_DAYS = 128
# From four control points of a cubic B-spline to the powers of x between the middle two.
_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6


@dataclass(frozen=True)
class SpaceWeather:
    """A source of space weather: the packaged record, a user's, or a constant flux.

    A user's record travels with the object, so that a cluster's workers do not need the file.
    """

    path: str = field(default="", compare=False)
    packed: bytes = field(default=b"", repr=False)  # a user's `WeatherRecord`
    constant_flux: float | None = None
    replayed_cycle: int | None = None  # an earlier solar cycle, in place of the forecast

    @property
    def mark(self) -> str:
        """A short text that differs whenever the values do."""
        return short_digest(packaged().packed() + self.packed)

    @property
    def last_measured(self) -> np.datetime64:
        record = WeatherRecord.unpacked(self.packed) if self.packed else packaged()
        return np.datetime64(record.last_measured, "D")

    def __str__(self) -> str:
        """Describe the source in ASCII, for a header."""
        if self.constant_flux is not None:
            return f"F10.7 {self.constant_flux:g}"
        name = os.path.basename(self.path).encode("ascii", "replace").decode()
        source = f"the space weather of {name}" if name else "the packaged space weather"
        return f"{source} (measured to {self.last_measured})"

    def hides_measurements(self, first: float, last: float) -> bool:
        """Tell whether some of these days are forecast here, and measured in the packaged table."""
        end = packaged().last_measured
        return bool(self.last_measured.astype(int) + _FRESH_DAYS < min(last, end) and first <= end)

    def note_use(self, first: float, last: float) -> bool:
        """Say so if drag between these days rests on a stale forecast, or a file went unused."""
        if first > last:
            if self.path:
                note(
                    "unused-weather",
                    f"{self.path} was not used: the space weather matters only to drag, on a low "
                    "orbit that states no solar_flux",
                )
            return bool(self.path)
        end = int(self.last_measured.astype(int)) + 1
        is_fresh = max(time.time() / DAY, last - _DAILY_FORECAST_DAYS) < end + _FRESH_DAYS
        if (
            last <= end
            or is_fresh
            or last - first > _SHORT_RUN_DAYS
            or self.hides_measurements(first, last)
        ):
            return False
        note(
            "old-weather",
            f"the space weather is measured only to {self.last_measured}, so the drag of this run "
            f"rests on a forecast; give {wording(command='--weather', python='space_weather()')} "
            f"a fresh copy of {CELESTRAK}",
        )
        return True


_IN_FORCE = TableInForce(SpaceWeather())
current, using = _IN_FORCE.current, _IN_FORCE.using


def record_use(days: Floats) -> None:
    """Record that drag needs these days. Warn if a user's file hides measurements of them."""
    _IN_FORCE.record_use(days)
    weather = current()
    if weather.packed and days.size and weather.hides_measurements(days.min(), days.max()):
        warn(
            "stale-weather",
            f"{weather.path} is measured only to {weather.last_measured}, so a forecast stands in "
            "for days of this run that the packaged space weather has as measured, up to "
            f"{SpaceWeather().last_measured}; leave the file out, or fetch {CELESTRAK}",
        )


def under(forces: Forces) -> SpaceWeather:
    """Return the weather that these forces feel: their constant flux, or that in force."""
    return current() if forces.has_space_weather else SpaceWeather(constant_flux=forces.solar_flux)


class WeatherRecord(NamedTuple):
    """The values of consecutive days, measured and then forecast."""

    first_day: int
    last_measured: int
    flux: Floats  # observed F10.7 for each day, to the end of the forecast
    ap: Floats  # eight for each day, to the end of the daily forecast

    def packed(self) -> bytes:
        """Return the record as bytes, which can be hashed and compared."""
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


@lru_cache(8)
def _record_of(weather: SpaceWeather) -> WeatherRecord:
    """Return the whole record: a user's from its first day on, and the packaged one before."""
    if not weather.packed:
        return packaged()
    newer = WeatherRecord.unpacked(weather.packed)
    flux, ap = daily(SpaceWeather(), np.arange(packaged().first_day, newer.first_day))
    return WeatherRecord(
        newer.first_day - len(flux),
        newer.last_measured,
        np.append(flux, newer.flux),
        np.vstack([ap, newer.ap]),
    )


# Any day, measured or not


def daily(weather: SpaceWeather, days: Ints) -> tuple[Floats, Floats]:
    """Return the flux (days,) of each day, and its three-hourly values of ap (days, 8)."""
    ap = np.full((len(days), 8), USUAL_AP)
    if weather.constant_flux is not None:
        return np.full(len(days), weather.constant_flux), ap
    record, cycle = _record_of(weather), weather.replayed_cycle
    rows = days - record.first_day
    known = len(record.flux) if cycle is None else record.last_measured + 1 - record.first_day
    flux = record.flux[np.clip(rows, 0, known - 1)]
    has_ap = (rows >= 0) & (rows < min(known, len(record.ap)))
    ap[has_ap] = record.ap[rows[has_ap]]
    if (before := rows < 0).any():
        flux[before] = _mean_cycle(record.last_measured)[_phase(days[before])]
    if (after := rows >= known).any():
        end = record.first_day + known
        ahead = np.append(np.arange(-_MEAN_DAYS, 0), days[after] - end)
        model_flux, model_ap = _future(record.last_measured, cycle, end, ahead)
        ratio = record.flux[:known][-_MEAN_DAYS:].mean() / model_flux[:_MEAN_DAYS].mean()
        fading = np.exp(-ahead[_MEAN_DAYS:] / _FADE_DAYS)
        flux[after], ap[after] = model_flux[_MEAN_DAYS:] * ratio**fading, model_ap[_MEAN_DAYS:]
    return flux, ap


def replays(weather: SpaceWeather) -> list[SpaceWeather]:
    """Return weathers with the same past, and each earlier solar cycle as their future."""
    cycles = range(len(_earlier_minima(_record_of(weather).last_measured)) - 1)
    return [replace(weather, replayed_cycle=cycle) for cycle in cycles]


def by_activity(weather: SpaceWeather, first_day: float, last_day: float) -> list[SpaceWeather]:
    """Return the weather and its `replays`, in order of their mean flux over these days."""
    days = np.arange(int(first_day), int(last_day) + 1)
    return sorted([weather, *replays(weather)], key=lambda source: daily(source, days)[0].mean())


def _future(last_measured: int, cycle: int | None, end: int, ahead: Ints) -> tuple[Floats, Floats]:
    """Return the flux and ap `ahead` of the day `end`: the mean cycle, or past ones in a ring."""
    if cycle is None:
        return _mean_cycle(last_measured)[_phase(end + ahead)], np.full((len(ahead), 8), USUAL_AP)
    minima, history = _earlier_minima(last_measured), packaged()
    since_first = minima[cycle] - minima[0] + _phase(np.array(end)) + ahead
    rows = minima[0] - history.first_day + since_first % (minima[-1] - minima[0])
    return history.flux[rows], history.ap[rows]


def _earlier_minima(last_measured: int) -> Ints:
    """Return the minima that bound the whole cycles so far, or all if that leaves under three."""
    whole = _MINIMA[1:]
    past = whole[whole <= last_measured]
    return past if len(past) > 3 else whole


def _phase(days: Ints) -> Ints:
    """Return the days since the last solar minimum. Unknown minima come every eleven years."""
    latest = _MINIMA[np.maximum(np.searchsorted(_MINIMA, days, "right") - 1, 0)]
    is_known = (_MINIMA[0] <= days) & (days < _MINIMA[-1])
    return np.where(
        is_known, np.minimum(days - latest, _CYCLE_DAYS - 1), (days - latest) % _CYCLE_DAYS
    )


@lru_cache(4)
def _mean_cycle(last_measured: int) -> Floats:
    """Return the mean flux by days since the minimum, of past cycles stretched to eleven years."""
    history, minima = packaged(), _earlier_minima(last_measured)
    yearly = np.convolve(history.flux, np.full(365, 1 / 365), "same")
    rows = np.linspace(minima[:-1], minima[1:], _CYCLE_DAYS, False).astype(int) - history.first_day
    return np.asarray(yearly[rows].mean(axis=1))


# What the model of the density takes


def indices(weather: SpaceWeather, first_day: int, count: int) -> Floats:
    """Return F, D and A at the middle of every three hours of `count` days: shape (8 × count, 3).

    F is the flux's mean over 81 days, D is the excess of yesterday's flux over that mean, and A is
    the logarithm of recent ap. Each is scaled to be near 0 in usual weather, and of the order of 1.
    """
    margin = _MEAN_DAYS // 2 + 2
    flux, ap = daily(weather, np.arange(first_day - margin, first_day + count + margin))
    mean = np.convolve(flux, np.full(_MEAN_DAYS, 1 / _MEAN_DAYS), "same")
    noons, times = np.arange(len(flux)) + 0.5, margin + (np.arange(8 * count) + 0.5) / 8
    F = np.interp(times, noons, mean)
    D = np.interp(times - 1, noons, flux) - F
    recent = ap.ravel()[8 * margin + 1 - len(_AP_WEIGHTS) : -8 * margin]
    A = np.log((8 + np.correlate(recent, _AP_WEIGHTS / _AP_WEIGHTS.sum())) / 20)
    # The fit has seen nothing beyond these.
    F, D = np.clip(F, *SOLAR_FLUX_RANGE), np.clip(D, -100, 160)
    return np.column_stack([(F - 150) / 100, D / 100, A])


def weather_table(weather: SpaceWeather, days: Ints) -> Floats:
    """Return the splines of F, D and A for these ascending days: shape (8 × days, 9, 4).

    A row serves three hours. It has three cubics for each index: those of the three hours before,
    of its own and of those after, all in powers of the same time. So an arc may overrun its row.
    """
    blocks, places = np.divmod(days, _BLOCK_DAYS)
    parts = [
        _block(weather, block)[places[blocks == block]] for block in sorted(set(blocks.tolist()))
    ]
    return np.concatenate(parts).reshape(-1, 9, 4)


def indices_at(weather: SpaceWeather, days: Floats) -> Floats:
    """Return F, D and A along a last axis, at the nearest three hours to these days."""
    whole, slots = np.divmod(np.rint(8 * days).astype(np.int64), 8)
    wanted, places = np.unique(whole, return_inverse=True)
    return weather_table(weather, wanted)[8 * places.reshape(days.shape) + slots, 3:6, 0]


@lru_cache(16)
def _block(weather: SpaceWeather, block: int) -> Floats:
    """Return the rows of one block of days.

    A spline keeps the density smooth in time, so that no arc has to end at a change of ap.
    """
    middles = indices(weather, block * _BLOCK_DAYS - 1, _BLOCK_DAYS + 2)
    controls = ((middles[:-1] + middles[1:]) / 2)[5:-5]  # from 6 h before the first day
    cubics = sliding_window_view(controls, 4, axis=0) @ _SPLINE
    pieces = [cubics[k : len(cubics) - 2 + k] @ _shift(1 - k) for k in range(3)]
    return np.concatenate(pieces, axis=1).reshape(_BLOCK_DAYS, 8, 9, 4)


def _shift(by: int) -> Floats:
    """Return the matrix that takes a cubic from the powers of x + `by` to those of x."""
    return np.array(
        [[1, 0, 0, 0], [by, 1, 0, 0], [by**2, 2 * by, 1, 0], [by**3, 3 * by**2, 3 * by, 1.0]]
    )
