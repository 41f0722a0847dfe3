"""The covariance that a config states."""

from mainprob.errors import InputError, located
from mainprob.orbit import Orbit
from mainprob.readers.config.section import Section, number_list


def with_stated_covariance(top: Section, orbit: Orbit, frame: str | None) -> Orbit:
    if "covariance" not in top.entries:
        return orbit
    with located(top.place("covariance")):
        rows = [number_list(row) for row in top.entries["covariance"][1].items or ()]
        if [len(row) for row in rows] != [6] * 6:
            raise InputError("expected six rows of six numbers, in km and km/s")
        if frame == "ITRF":
            raise InputError("is not read in the rotating ITRF; use an inertial frame")
        return orbit.with_covariance(rows)
