"""The result of approaches: its rows as CSV, and the closest of them for a terminal."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from mainprob.analysis.approaches.closest import Approaches
from mainprob.analysis.approaches.screening import Screening
from mainprob.analysis.events.ragged import joined, picked
from mainprob.errors import printable
from mainprob.writers.csv import cell
from mainprob.writers.reports.figures import clock_length
from mainprob.writers.reports.listing import ReportColumn, show_rows
from mainprob.writers.screen import Screen, counted, number

_SHOWN = 20
_WIDE = 110  # a terminal with room for the offset's three parts
_ROW = "%s,%s,%s,%s,%sZ,%.6f,%.6f,%.6f,%.6f,%.6f\n"
_cell = lru_cache(2**18)(cell)


def csv_rows(screening: Screening, rows: Approaches, with_header: bool) -> bytes:
    columns = screening.columns(rows)
    *labels, seconds = list(columns.values())[:5]
    cells: list[Iterable[object]] = [
        *(map(_cell, texts) for texts in labels),
        screening.population.start.plus(seconds).utc_text().tolist() if len(seconds) else [],
        *((values.round(6) + 0.0).tolist() for values in list(columns.values())[5:]),
    ]
    header = ",".join(columns) + "\n" if with_header else ""
    return (header + "".join(map(_ROW.__mod__, zip(*cells, strict=True)))).encode()


class ApproachReport:
    """Keeps only the closest rows, and counts of the others."""

    def __init__(self, screening: Screening) -> None:
        self.screening = screening
        self._closest: list[Approaches] = []
        # The limit, and the two powers of ten below it.
        power = np.ceil(np.log10(screening.within)) - 1
        self._limits = np.array([screening.within, 10**power, 10 ** (power - 1)])
        self._counts = np.zeros(len(self._limits), int)

    def add(self, rows: Approaches) -> None:
        rows = picked(rows, ~rows.are_together)
        self._counts += np.count_nonzero(rows.distance <= self._limits[:, None], axis=1)
        rows = joined([*self._closest, rows])
        self._closest = [picked(rows, np.argsort(rows.distance, kind="stable")[:_SHOWN])]

    def text(self, to_stdout: bool, written_to: str | None) -> bytes:
        screen, population = Screen(to_stdout), self.screening.population
        screen.line(f"Approaches within {self.screening.within:g} km: {self._sides()}", "bold")
        screen.line(
            f"{clock_length(population.length)} from {population.date(0.0)}, {self._methods()}"
        )
        screen.line()
        total, together = int(self._counts[0]), len(self.screening.together)
        if total:
            screen.line(f"The closest {_SHOWN}:" if total > _SHOWN else "The closest first:")
            show_rows(screen, self._columns(screen.width >= _WIDE), min(total, _SHOWN), "")
            closer = zip(self._counts[1:].tolist(), self._limits[1:].tolist(), strict=True)
            counts = ", ".join(f"{count:,} within {limit:g} km" for count, limit in closer)
            screen.line()
            screen.line(f"{counted(total, 'approach', 'approaches')}: {counts}.")
        else:
            screen.line("No approaches in this span.")
        if together:
            screen.line(f"Besides, {counted(together, 'pair')} flying together.")
        if written_to is not None:
            screen.line(f"Every row is in {printable(written_to)}.", "dim")
        elif total or together:
            screen.line("For every row and column, use --format csv or -o FILE.csv.", "dim")
        return screen.encoded()

    def in_brief(self) -> str:
        population, rows = self.screening.population, self._counts[0] + len(self.screening.together)
        span = f"{clock_length(population.length)} from {population.date(0.0)}"
        return f"screened {span}: {counted(int(rows), 'approach', 'approaches')}"

    def _sides(self) -> str:
        population = self.screening.population
        first, other = (
            population.names[side.argmax()]
            if side.sum() == 1
            else counted(int(side.sum()), "object")
            for side in (population.is_first, population.is_other)
        )
        return (
            f"{first}, all against all"
            if population.is_first is population.is_other
            else f"{first} against {other}"
        )

    def _methods(self) -> str:
        methods = dict.fromkeys(
            fleet.propagator.method for fleet in self.screening.population.fleets
        )
        return f"by method{'s' * (len(methods) > 1)} {', '.join(methods)}"

    def _columns(self, is_wide: bool) -> list[ReportColumn]:
        values = self.screening.columns(self._closest[0])
        dates = self.screening.population.start.plus(values["utc"] + 0.0005).utc_text()
        columns = [
            ReportColumn(key, values[key].tolist(), is_name=True) for key in ("name", "other")
        ]
        columns.append(ReportColumn("utc", [date[:23] for date in dates], is_text=True))
        for key in list(values)[5 : None if is_wide else 7]:
            title = key.replace("_", "\n", 1).replace("_", "/")
            columns.append(ReportColumn(title, [number(one, 3) for one in values[key].tolist()]))
        return columns
