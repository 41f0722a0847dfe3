"""What every writer of an ephemeris offers."""

from collections.abc import Iterable
from typing import Any, BinaryIO

from mainprob.propagation.endings import Ending
from mainprob.tables.job import Job, Table
from mainprob.writers.text.lines import NUMPY_SECONDS_A_NUMBER


class Writer:
    """Writes one job. It may change the job to suit its format, or refuse it."""

    only_groups: tuple[str, ...] | None = None  # if the format has no room for others
    is_binary = False
    spells_rows = True  # every number of every row, as text
    header = footer = b""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.endings: list[Ending] = []  # for which it has cut the job short
        self.notes: list[str] = []  # on what the format could not hold as it was

    def numpy_seconds(self) -> float:
        """About what the kernels would save on the whole job."""
        numbers = self.job.rows * len(self.job.columns)
        return self.job.numpy_seconds() + (
            numbers * NUMPY_SECONDS_A_NUMBER if self.spells_rows else 0
        )

    def block(self, table: Table) -> Any:
        """Some rows, ready for `write`. Several threads call it at once."""
        raise NotImplementedError

    def write(self, stream: BinaryIO, blocks: Iterable[Any]) -> None:
        header = self.header
        for block in blocks:
            stream.write(header)  # nothing, if the first block fails
            stream.write(block)
            header = b""
        stream.write(header + self.footer)
