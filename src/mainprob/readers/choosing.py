"""Which of a file's objects the user asked for."""

import numpy as np

from mainprob.errors import InputError, located
from mainprob.orbit.identity import required_rows
from mainprob.readers.source import Options, Source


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
