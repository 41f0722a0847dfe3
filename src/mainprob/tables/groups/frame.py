"""The frame, in every row, so that a table says what its axes are wherever it goes."""

from collections.abc import Sequence

from mainprob.base.arrays import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.tables.group import Group


class FrameName(Group):
    title, columns = "frame", ("frame",)

    def texts(self) -> dict[str, str]:
        frame, frozen = self.job.axes
        # A bare TOD or TEME would be read back as following the date.
        is_frozen = frozen is not None and frame in ("TOD", "TEME")
        return {"frame": f"{frame} {frozen}" if is_frozen else frame or "none"}

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return []
