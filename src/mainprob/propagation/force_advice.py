"""What a user should know about the forces on their orbits."""

import numpy as np

from mainprob.bodies import EARTH
from mainprob.forces import COEFFICIENTS, DEFAULT_FORCES, FACTORS
from mainprob.orbit import Orbit

_DRAG_MATTERS_BELOW, _TLE_DRAG_MATTERS_BELOW = 600.0, 2000.0  # km
# Between these lie the Cd and the Cr of real satellites.
_BARE = {"drag": (2.0, 3.0), "radiation": (1.0, 2.0)}


class Advice:
    def __init__(self, orbit: Orbit) -> None:
        self.orbit, self.forces = orbit, orbit.forces or DEFAULT_FORCES
        self.is_dated = orbit.body == EARTH and orbit.epoch is not None

    def omissions(self) -> list[str]:
        """A coefficient that was given and cannot be used, or was most likely not meant."""
        if self.is_dated:
            return [self._too_large(key) for key in COEFFICIENTS if self._looks_bare(key)]
        given = [key for key in COEFFICIENTS if self.orbit.coefficient(key).any()]
        if not (given := given + ["empirical"] * bool(self.forces.empirical)):
            return []
        needs = "an epoch" if self.orbit.body == EARTH else "the body earth"
        return [f"{' and '.join(given)} left out: the atmosphere and the Sun need {needs}"]

    def _largest(self, key: str) -> float:
        """Of those that a person wrote; a TLE's is worked out."""
        is_tle = self.orbit.metadata.element_set is not None
        given = getattr(self.forces, key) if is_tle else self.orbit.given_coefficient(key)
        return float(given if isinstance(given, float) else np.max(given, initial=0.0))

    def _looks_bare(self, key: str) -> bool:
        low, high = _BARE[key]
        return low < self._largest(key) < high

    def _too_large(self, key: str) -> str:
        factor = FACTORS[key].title()
        return (
            f"{key} is {self._largest(key):g} m²/kg, as for a foil; it is {factor}·A/m, about 0.02 "
            f"for a satellite, and not {factor} alone or m/({factor}·A)"
        )

    def surprises(self) -> list[str]:
        """Forces that are asked for, if only by default, on what looks like the Earth."""
        forces, body = self.forces, self.orbit.body
        tesserals = forces.gravity > 1 and forces.order != 0
        if self.is_dated or not (tesserals or forces.sun or forces.moon or forces.tides):
            return []
        if body == EARTH:
            return [
                "without an epoch the Earth has its zonals only: no tesserals, Sun, Moon, tide, "
                "drag or radiation; give an epoch for those"
            ]
        if body.is_earth and self.orbit.forces is not None and self.orbit.epoch is not None:
            return ["a body of your own has its zonals only; for the real forces, use earth"]
        return []

    def notes(self) -> list[str]:
        orbit, body, notes = self.orbit, self.orbit.body, self.surprises()
        if body != EARTH:
            top = min(self.forces.gravity, 2 + len(body.zonals))
            more = "; a real orbit there needs more" if body.name in ("moon", "mars") else ""
            notes.append(
                f"the body {body.name} has zonals to degree {top}, and no other force{more}"
            )
        notes += self.large_coefficients() + self.missing_drag() if self.is_dated else []
        if orbit.metadata.element_set is not None:
            notes.append(
                "a run from a TLE is no better than the TLE, which is kilometres off; for metres, "
                "give measured positions to: mainprob fit"
            )
        return notes

    def large_coefficients(self) -> list[str]:
        large = (key for key in COEFFICIENTS if self._largest(key) > 1)
        notes = [self._too_large(key) for key in large if not self._looks_bare(key)]
        if self.orbit.has_drag_from_decay and (drag := self.orbit.coefficient("drag")).max() > 1:
            others = f", and {more:,} more sets over 1" if (more := np.sum(drag > 1) - 1) else ""
            notes.append(
                f"{self.orbit.place(int(drag.argmax()))}the element set's decay gives a Cd·A/m of "
                f"{drag.max():.2g} m²/kg{others}: a foil, or else a manoeuvre or noise in its B*"
            )
        return notes

    def missing_drag(self, below: float | None = None) -> list[str]:
        """Of the orbits that have no drag, and a perigee under this height in km."""
        orbit, is_tle = self.orbit, self.orbit.has_drag_from_decay
        below = below or (_TLE_DRAG_MATTERS_BELOW if is_tle else _DRAG_MATTERS_BELOW)
        bare = (orbit.periapsis_height < below) & (orbit.coefficient("drag") == 0)
        if not (count := np.count_nonzero(bare)):
            return []
        first = int(bare.argmax())
        advice = "give Cd·A/m in m²/kg, as in --force drag=0.02"
        if not is_tle:
            which = f"{orbit.label(first)} dips" if orbit.shape else "the orbit dips"
            which = f"{count:,} orbits dip" if count > 1 else which
            return [f"{which} below {below:,g} km with no drag; {advice}"]
        which = f"{count:,} element sets say" if count > 1 else "the element set says"
        example = f"for {orbit.label(first)}, " if count > 1 else ""
        place = "" if count > 1 else orbit.place(first)
        return [f"{place}{which} nothing of drag ({example}{self._why_no_decay(first)}); {advice}"]

    def _why_no_decay(self, row: int) -> str:
        from mainprob.orbit.decay_rate import HIGHEST_PERIGEE
        from mainprob.theory.element_sets.records import ElementSet

        sets = self.orbit.metadata.element_set
        assert sets is not None
        if (bstar := ElementSet(*np.atleast_2d(sets)[row]).bstar) <= 0:
            return f"B* is {'negative' if bstar else 'zero'}"
        if np.ravel(self.orbit.periapsis_height)[row] > 0.95 * HIGHEST_PERIGEE:
            return f"above {HIGHEST_PERIGEE:,g} km an orbit is too high for B* to measure it"
        return "B* is too large to be drag"
