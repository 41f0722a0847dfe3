"""From an input to its description."""

import numpy as np

from mainprob.analysis import summary
from mainprob.errors import InputError
from mainprob.jobs.inputs import protect_inputs, read_input
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Output, Reading, Run
from mainprob.propagation.propagator import Propagator
from mainprob.writers.destination import choose_format, write_bytes
from mainprob.writers.reports.summary import info_json, info_tables

_MOST_ORBITS = 500


def describe(path: str, reading: Reading, output: Output, listener: Listener) -> None:
    kind = choose_format(output.path, output.format, {".txt": "table", ".json": "json"})
    protect_inputs([path, *reading.data_files], [output.path])
    source = read_input(path, reading, Run(), listener)
    orbit = source.orbit
    if orbit.burns and source.method not in ("sgp4", "interpolate"):  # which finds the apsides
        orbit = orbit.with_metadata(method=np.array(source.method))
    if orbit.size > _MOST_ORBITS:
        raise InputError(
            f"info describes up to {_MOST_ORBITS} orbits, not {orbit.size:,}; pick one with "
            "--object, or list them with: propagate --span 0 --columns elements,mean"
        )
    # No run is asked for, so no method leaves the forces out.
    plain = Propagator(orbit.with_forces(None).coasting(), "precise")
    listener.warn([*source.messages.warnings, *plain.review(*np.zeros((2, 1)))])
    described = []
    with listener.progress(orbit.size) as advance:
        for one in orbit.each():
            described.append((one, summary.info(one)))
            advance(1)
    if kind == "json":
        return write_bytes(output.path, info_json(described, bool(orbit.shape)))
    return write_bytes(output.path, info_tables(described, output.path))
