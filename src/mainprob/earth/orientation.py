"""How far the Earth has turned, and where its pole is: UT1 and polar motion, as measured.

Every command imports this, so the tables and ERFA wait in `iers` until they are needed.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.earth.table_use import TableUse, in_force
from mainprob.errors import InputError


@dataclass(frozen=True)
class Orientation:
    """The packaged table, a user's, or none: UT1 = UTC and no polar motion.

    A user's table travels with the object, so that a cluster's workers do not need the file.
    """

    kind: Literal["packaged", "file", "none"] = "packaged"
    path: str = field(default="", compare=False)
    table: bytes = field(default=b"", repr=False)

    @classmethod
    def named(cls, source: str | os.PathLike[str] | None) -> Orientation:
        """From the path of an EOP file, "none", or None for the packaged table."""
        if source is None:
            return cls()
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"expected the path of an EOP file or 'none', not {source!r:.60}")
        if isinstance(source, str) and source.lower() == "none":
            return cls("none")
        from mainprob.earth.eop_files import read_eop_file

        return cls("file", os.fspath(source), read_eop_file(os.fspath(source)).tobytes())

    @property
    def digest(self) -> str:
        """A short text that differs whenever the values do."""
        if self.kind == "none":
            return "none"
        import hashlib

        return hashlib.sha256(self._days.tobytes()).hexdigest()[:16]

    def at(self, tt_days: Floats) -> tuple[Floats, Floats, Floats]:
        """UT1 − TAI in seconds, and the pole's x and y in radians, at TT days since 1970.

        They are linear between the days of the table, and continuous beyond it.
        """
        from mainprob.earth import iers

        days = np.asarray(tt_days, np.float64)
        if self.kind == "none" or not days.size:
            return iers.utc_minus_tai(days), np.zeros(days.shape), np.zeros(days.shape)
        table = _extended(self)
        first, last = np.searchsorted(table[0], [days.min(), days.max()])
        dates, *columns = table[:, max(first - 1, 0) : last + 1]
        ut1, x, y = (np.asarray(np.interp(days, dates, column)) for column in columns)
        return ut1, x, y

    def notes(self, first: float, last: float) -> list[str]:
        """What Earth-fixed results lose between these TT days, if the table does not hold them."""
        if self.kind == "none" or first > last:
            return []
        from mainprob.earth.iers import date_of

        start, end = self._days[0, [0, -1]]
        if start - 1 <= first and last <= end + 1:
            return []
        table = self.path or "the table of Earth orientation"
        advice = "; a newer astropy-iers-data, or --eop FILE, may reach further"
        return [
            f"{table} runs from {date_of(start)} to {date_of(end)}; outside it the Earth's turn is "
            "uncertain by about a second, which is 0.5 km on the ground and 3 km at geostationary "
            f"height{advice if self.kind == 'packaged' and last > end else ''}"
        ]

    @property
    def _days(self) -> Floats:
        """Rows of TT days, UT1 − TAI, x and y."""
        from mainprob.earth import iers

        return np.frombuffer(self.table).reshape(4, -1) if self.table else iers.packaged_table()


@dataclass
class Use(TableUse):
    """An orientation in force, and the dates at which Earth-fixed states have needed it."""

    orientation: Orientation

    def notes(self) -> list[str]:
        return self.orientation.notes(self.first, self.last)


_use: ContextVar[Use | None] = ContextVar("orientation", default=None)


def current() -> Orientation:
    use = _use.get()
    return Orientation() if use is None else use.orientation


def using(orientation: Orientation) -> AbstractContextManager[Use]:
    return in_force(_use, Use(orientation))


def record_use(tt_days: Floats) -> None:
    """Tell `Use.notes` that states at these dates enter the Earth-fixed frame, or leave it."""
    if (use := _use.get()) is not None:
        use.record(tt_days)


@contextmanager
def earth_orientation(source: str | os.PathLike[str] | None) -> Iterator[None]:
    """Within the `with` block, take UT1 and polar motion from this file.

    It is the IERS's finals2000A or C04, or CelesTrak's EOP file. "none" means UT1 = UTC and no
    polar motion, and None means the packaged table.
    """
    with using(Orientation.named(source)):
        yield


@lru_cache(4)
def _extended(orientation: Orientation) -> Floats:
    from mainprob.earth import iers

    return iers.extended(orientation._days)
