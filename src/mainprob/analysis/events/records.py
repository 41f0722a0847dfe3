"""A table with a row for each pass or eclipse, before it is text or a user's arrays."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mainprob.analysis.events.intervals import Intervals
from mainprob.analysis.events.ragged import joined, picked
from mainprob.analysis.events.search import Search
from mainprob.analysis.events.signals import epochs_of
from mainprob.analysis.events.sites import are_labelled
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.errors import InputError, MainprobWarning
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import checked_times
from mainprob.time.scales import Time

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Records:
    """A column whose name ends in _utc holds seconds since its row's epoch. NaN is no value."""

    search: Search
    spans: Intervals
    values: Columns

    @classmethod
    def in_order(cls, search: Search, parts: Sequence[tuple[Intervals, Columns]]) -> "Records":
        """Of time, across all the orbits."""
        spans = joined([part[0] for part in parts])
        values = {key: np.concatenate([part[1][key] for part in parts]) for key in parts[0][1]}
        records = cls(search, spans, values)
        starts = records.on_one_clock(spans.rows, spans.start).round(5)
        return records[np.argsort(starts, kind="stable")]

    def __len__(self) -> int:
        return len(self.spans.rows)

    def __getitem__(self, some: Ints | Mask) -> "Records":
        values = {key: column[some] for key, column in self.values.items()}
        return Records(self.search, picked(self.spans, some), values)

    def on_one_clock(self, rows: Ints, seconds: Floats) -> Floats:
        """Seconds since the first orbit's epoch."""
        orbit = self.search.orbit
        return epochs_of(orbit, rows).since(epochs_of(orbit, np.zeros(1, np.int64))) + seconds

    def labels(self) -> Columns:
        """The columns that say which orbit and which site, where there is a choice."""
        orbit, sites, labels = self.search.orbit, self.search.sites, {}
        if orbit.shape:
            labels["name"] = names_of(orbit, self.spans.rows)
        if are_labelled(sites):
            labels["site"] = np.array([site.label for site in sites], object)[self.spans.sites]
        return labels

    def arrays(self) -> Columns:
        """For a user."""
        orbit, rows = self.search.orbit, self.spans.rows
        return self.labels() | with_dates(self.values, orbit, rows)


def with_dates(values: Columns, orbit: Orbit, rows: Ints) -> Columns:
    """With the seconds of each column that ends in _utc as datetime64[us], and NaT for NaN."""

    def dates(seconds: Floats) -> NDArray[np.datetime64]:
        found = epochs_of(orbit, rows).plus(np.nan_to_num(seconds)).datetime64()
        return np.where(np.isnan(seconds), np.datetime64("NaT", "us"), found)

    return {key: dates(own) if key.endswith("_utc") else own for key, own in values.items()}


def names_of(orbit: Orbit, rows: Ints) -> NDArray[Any]:
    return np.array([orbit.label(row) for row in range(orbit.size)], object)[rows]


def span_of(orbit: Orbit, start: Time, stop: Time) -> tuple[Floats, Floats]:
    """In seconds, for each orbit."""
    ends = []
    for key, value in (("start", start), ("stop", stop)):
        seconds = checked_times(key, [value], orbit)
        if seconds.shape[-1] != 1:
            raise InputError(f"{key}: expected one time or date")
        ends.append(np.zeros(orbit.size) + seconds.ravel())
    return ends[0], ends[1]


def forward_span(orbit: Orbit, start: Time, stop: Time) -> tuple[Floats, Floats]:
    """`span_of`, with a warning where `stop` may have been meant as a length from `start`."""
    first, last = span_of(orbit, start, stop)
    if (last <= first).any():
        message = (
            "stop is not after start, so the search is between them; a length counts from the "
            "epoch, not from start"
        )
        warnings.warn(message, MainprobWarning, stacklevel=3)
    return first, last
