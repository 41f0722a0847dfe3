"""What a user asks of a job, still in the user's own words. It imports nothing heavy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """How to read an input."""

    objects: tuple[str, ...] = ()
    body: str | None = None
    input_frame: str | None = None
    skip_bad: bool = False
    strict: bool = False
    forces: tuple[str, ...] = ()  # KEY=VALUE each
    origin: str | None = None  # first, last or a date
    ignore_checksums: bool = False
    eop: str | None = None  # a file, or none
    weather: str | None = None  # a file
    latest_sets: bool = False  # of a history of TLEs, in place of every set
    name: str | None = None  # this and the next three replace the input's own
    number: str | None = None
    designator: str | None = None
    originator: str | None = None

    @property
    def data_files(self) -> tuple[str | None, ...]:
        return self.eop, self.weather


@dataclass(frozen=True)
class Run:
    """What overrides the input's own settings."""

    method: str | None = None
    start: str | None = None
    span: str | None = None
    step: str | None = None
    stop: str | None = None


@dataclass(frozen=True)
class Output:
    path: str | None = None
    format: str | None = None


@dataclass(frozen=True)
class Rows:
    """Which rows and columns to write, and where they are worked out."""

    times: str | None = None
    columns: str | None = None
    frame: str | None = None
    threads: int | None = None
    scheduler: str | None = None
    verbose: bool = False
    sites: tuple[str, ...] = ()
    covariance: bool = False


@dataclass(frozen=True)
class Design:
    """What every orbit made to order takes."""

    e: str = "0"
    ltan: str | None = None
    ltdn: str | None = None
    frozen: bool = False
    epoch: str | None = None
    output: str | None = None
