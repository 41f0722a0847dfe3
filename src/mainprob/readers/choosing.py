"""Which of a file's objects, and which of an object's states, the user asked for."""

import numpy as np

from mainprob.errors import InputError, located, quoted
from mainprob.orbit.identity import required_rows
from mainprob.readers.source import Options, Origin, Source


def as_origin(value: object) -> Origin:
    """From `first`, `last`, or one date of any kind."""
    if isinstance(value, str) and (word := value.strip().lower()) in ("first", "last"):
        return "first" if word == "first" else "last"
    from mainprob.time.dates import looks_like_date
    from mainprob.time.python_times import as_epoch

    if isinstance(value, str) and not (looks_like_date(value) or value[:1].isdigit()):
        raise InputError(f"{quoted(value)} is not first, last or a date such as 2026-01-01T00:00Z")
    epoch = as_epoch(value, "")
    if np.size(epoch.whole) != 1:
        raise InputError("expected one date")
    return epoch[0] if epoch.shape else epoch


def choose(source: Source, options: Options) -> None:
    """Keep the orbits that the options name, unless the reader has seen to it."""
    if source.chosen:
        return
    source.chosen, orbit = True, source.orbit
    if options.origin not in (None, "first", "last"):
        raise InputError(
            "--from: this input has one state for each orbit, so there is none to pick; "
            "to begin the run at a date, use --start"
        )
    if not options.objects:
        return
    names = [orbit.label(row) for row in range(orbit.size)]
    known = (orbit.metadata.number, orbit.metadata.designator)
    others = [column.ravel().tolist() for column in known if column is not None]
    with located("--object"):
        rows = [required_rows(wanted, names, *others)[0] for wanted in options.objects]
    if orbit.shape:
        source.orbit = orbit[np.array(list(dict.fromkeys(rows))) if len(rows) > 1 else rows[0]]
