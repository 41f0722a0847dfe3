"""A list of dated things on a terminal: cut in the middle if long, and to the terminal's width."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rich.cells import cell_len

from mainprob.analysis.events.search import Search
from mainprob.analysis.events.signals import epochs_of
from mainprob.base.arrays import Floats, Ints
from mainprob.orbit import Orbit
from mainprob.writers.screen import Screen, counted, shortened

_MOST_SHOWN, _LAST_SHOWN = 40, 5
_MOST_SITES_SHOWN = 6
_SHORTEST_NAME = 12


class ReportColumn(NamedTuple):
    title: str
    cells: list[str]
    is_name: bool = False  # it may be shortened
    is_text: bool = False
    spare: int = 0  # on a narrow terminal, the columns with the highest go first; 0 stays


def shown_rows(count: int) -> Ints:
    rows = np.arange(count)
    cut = slice(_MOST_SHOWN - _LAST_SHOWN, -_LAST_SHOWN)
    return np.delete(rows, cut) if count > _MOST_SHOWN else rows


def utc_texts(orbit: Orbit, rows: Ints, seconds: Floats, decimals: int = 6) -> list[str]:
    """Rounded, and without a zone. NaN gives an empty text."""
    if not len(rows):
        return []
    half = 0.0 if decimals == 6 else 0.5 / 10**decimals
    texts = epochs_of(orbit, rows).plus(np.nan_to_num(seconds) + half).utc_text()
    length = 20 + decimals if decimals else 19
    return [str(text) for text in np.where(np.isnan(seconds), "", texts.astype(f"U{length}"))]


def show_heading(screen: Screen, search: Search, what: str) -> None:
    orbit, sites = search.orbit, search.sites
    title = counted(orbit.size, "orbit") if orbit.shape else orbit.name or "Orbit"
    screen.line(f"{title}: {what} by method {search.propagator.method}", "bold")
    for site in sites if len(sites) <= _MOST_SITES_SHOWN else ():
        screen.line(f"site {site}")


def show_rows(screen: Screen, columns: Sequence[ReportColumn], count: int, counted_as: str) -> None:
    """The columns hold the `shown_rows` of so many."""
    kept, dropped = _fitted(list(columns), screen.width), []
    rows = list(zip(*(column.cells for column in kept), strict=True))
    if count > _MOST_SHOWN:
        rows.insert(-_LAST_SHOWN, ("⋮",) * len(kept))
        dropped.append("row")
    if len(kept) < len(columns):
        dropped.append("column")
    texts = sum(column.is_text or column.is_name for column in kept)
    screen.table([column.title for column in kept], rows, texts)
    if dropped:
        screen.line()
        every = " and ".join(dropped)
        screen.line(
            f"{counted_as} in all; for every {every}, use --format csv or -o FILE.csv.", "dim"
        )


def _fitted(columns: list[ReportColumn], width: int) -> list[ReportColumn]:
    def excess(some: list[ReportColumn]) -> int:
        texts = ([*column.cells, *column.title.split("\n")] for column in some)
        return sum(2 + max(map(cell_len, cells)) for cells in texts) - 2 - width

    def with_names_of(length: int) -> list[ReportColumn]:
        return [
            one._replace(cells=[shortened(cell, length) for cell in one.cells])
            if one.is_name
            else one
            for one in columns
        ]

    while excess(with_names_of(_SHORTEST_NAME)) > 0 and any(one.spare for one in columns):
        columns.remove(max(columns, key=lambda one: one.spare))
    fitting = (n for n in range(width // 3, 4, -1) if excess(with_names_of(n)) <= 0)
    return with_names_of(next(fitting, 4))
