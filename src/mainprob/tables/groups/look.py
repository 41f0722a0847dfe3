"""Where to point from a site, and how fast the range changes."""

import re
from collections.abc import Sequence

from mainprob.base.arrays import Floats
from mainprob.earth.geodetic import look_angles
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.tables.group import Group, below_360
from mainprob.tables.states import StateJob

_COLUMNS = "azimuth_deg", "elevation_deg", "range_km", "range_rate_km_s"


class Look(Group):
    """With several sites, each has the four columns after its name, or after site1, site2..."""

    is_earth_fixed = True

    def __init__(self, job: StateJob) -> None:
        super().__init__(job)
        self.title = "seen from " + "; ".join(map(str, job.sites))
        prefixes = [
            re.sub(r"\W+", "_", site.name or f"site{number}") + "_"
            for number, site in enumerate(job.sites, 1)
        ]
        prefixes = prefixes if len(prefixes) > 1 else [""]
        self.columns = tuple(prefix + column for prefix in prefixes for column in _COLUMNS)

    def check(self) -> None:
        self.job.orbit.require_dated_earth("the look group")
        if not self.job.sites:
            raise InputError("the look group needs a site: --site LAT,LON[,HEIGHT], or site=")
        if len(set(self.columns)) < len(self.columns):
            raise InputError("the names of two sites make the same column; rename one")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        state = ephemeris.earth_fixed()
        values = []
        for site in self.job.sites:
            azimuth, *others = look_angles(*site.local(*state))
            values += [*below_360(azimuth), *others]
        return values
