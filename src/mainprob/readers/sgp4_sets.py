"""SGP4 element sets, from a TLE or an OMM, turned into osculating states at their epochs."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from sgp4.api import SGP4_ERRORS

from mainprob.details import Details
from mainprob.earth.time import Epoch
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.readers.source import BadRows, Options, Source, distinct, tidy_name

_NOTE = "has SGP4 mean elements; the start is the sgp4 package's state at the epoch, in TEME"


class ElementSets:
    """Gathers the objects of one file."""

    def __init__(self, file: str) -> None:
        self.bad = BadRows(file)
        self._labels: list[tuple[int, str, str, str]] = []
        self._epochs: list[tuple[int, int, float]] = []
        self._states: list[tuple[float, ...]] = []

    def add(
        self,
        line: int,
        name: str,
        number: str,
        designator: str,
        utc: tuple[int, int, float],
        record: Any,
    ) -> None:
        """`utc` is the day since 1970, the second of the day and its fraction."""
        code, position, velocity = record.sgp4_tsince(0.0)
        if code or not math.isfinite(sum(position + velocity)):
            raise InputError(f"SGP4 rejects these elements: {SGP4_ERRORS.get(code, 'no state')}")
        self._labels.append((line, tidy_name(name), tidy_name(number), tidy_name(designator)))
        self._epochs.append(utc)
        self._states.append(position + velocity)

    def source(self, options: Options) -> Source:
        file = self.bad.file
        body = options.earth_for(file, "TEME")
        if not self._states:
            self.bad.settle(0, options.skip_bad)
        lines, names, numbers, designators = zip(*self._labels, strict=True)
        uses = Counter(names)
        labels = [
            f"{name} [{number}]"
            if name and number and uses[name] > 1
            else name or number or str(row)
            for row, (name, number) in enumerate(zip(names, numbers, strict=True), 1)
        ]
        labelled = np.array(distinct(labels), np.dtypes.StringDType())
        day, second, fraction = zip(*self._epochs, strict=True)
        epochs, states = Epoch.from_labels(day, second, fraction, "UTC"), np.array(self._states)

        def make(rows: Any) -> Orbit:
            return Orbit.from_state(
                states[rows, :3], states[rows, 3:], body,
                epoch=epochs[rows], frame="TEME", name=labelled[rows],
            )  # fmt: skip

        orbit, rows = self.bad.build(make, np.arange(len(states)), np.array(lines))
        warnings = self.bad.settle(len(rows), options.skip_bad)
        orbit = replace(orbit, details=Details(np.array(designators), np.array(numbers))[rows])
        return Source(
            orbit[0] if len(states) == 1 and not warnings else orbit,
            warnings=warnings,
            notes=[f"{file} {_NOTE}"],
        )
