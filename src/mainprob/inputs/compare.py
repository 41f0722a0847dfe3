"""`mainprob.compare`: its arguments, and which of an ephemeris's objects goes with each orbit.

It lies here because it may read files. `analysis.compare` measures the errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.analysis.compare import (
    ComparedOrbit,
    Comparison,
    Measured,
    against_model,
    against_states,
    in_span,
    meanings,
)
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, PropagationError, located
from mainprob.forces import Forces
from mainprob.formats.listing import Arc, Listed, Listing
from mainprob.formats.source import BadRows, ReadOptions
from mainprob.inputs.load import read_listing
from mainprob.inputs.trajectory import joined_trajectory
from mainprob.messages import argument, checkpoint, collecting, note, send, warn, without
from mainprob.orbit.identity import are_one, identities_of, is_unnamed, name_key
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import advice, method_name
from mainprob.propagation.propagator import Propagator, checked_times
from mainprob.propagation.validity import warn_of_endings
from mainprob.results import counted
from mainprob.time.span import NO_SETTINGS, RunSettings, is_auto, run_settings

if TYPE_CHECKING:
    from mainprob.formats.text import Readable, Table
    from mainprob.inputs.trajectory import Trajectory
    from mainprob.time.epoch import Time, Times

    States = Ephemeris | Readable | Table


def compare(
    orbit: Orbit,
    times: Times | None = None,
    methods: Sequence[str] | None = None,
    *,
    numeric: bool = False,
    against: States | Sequence[States] | None = None,
    start: Time | None = None,
    span: Time | None = None,
    stop: Time | None = None,
    step: Time | None = None,
) -> list[Comparison]:
    """Measure the largest errors of some methods on an orbit.

    The reference is "precise". If the orbit has forces, or "perturbed" is among the methods, it is
    "perturbed". Those are models: only `against` shows how far a method is from a real object.

    Parameters
    ----------
    orbit : Orbit
        A single orbit or, with `against`, several. Each is scored against its own object there. If
        that is a file of one unnamed object, all are scored against it, and the nearest is first.
    times : times or dates, optional
        As `propagate` takes them. Without them, the times come from `start`, `span` and `step`.
    methods : str or list of str, optional
        By default the analytic ones, with "perturbed" if there are forces, or that alone against
        their integration. With `against`, the orbit's own method, "full" and "precise".
    numeric : bool, default False
        Take scipy's integration of the same forces as the reference.
    against : Ephemeris, path or table, or a list of them, optional
        Take these states as the reference, at their own dates. Files are read as by
        `load_ephemeris`, and a list of them is joined. Of several objects, that of the orbit's
        catalogue number, designator or name is taken. A log's outliers are left out.
    start, stop : date or length of time, optional
        A length counts from the epoch, and may be in revolutions, as "2 rev".
    span, step : length of time, optional
        The defaults are those of the orbit's config, or else a revolution and 60 s. With `against`
        the default is all of its states. Without a `step`, at most about 20,000 times are taken.

    Returns
    -------
    list of Comparison
        One for each method, of each orbit in turn.

    Raises
    ------
    InputError
        If arguments conflict, or there is no state to compare.
    PropagationError
        If a method fails.

    Warns
    -----
    MainprobWarning
        If a method that was named is outside its range, or the orbit ends within the span.

    Examples
    --------
    >>> orbit = mainprob.load("configs/leo.yaml")
    >>> [result.method for result in mainprob.compare(orbit, span="10 min")]
    ['full', 'simplified', 'printed', 'precise']
    >>> measured = mainprob.load_ephemeris("configs/measured.oem")
    >>> (result,) = mainprob.compare(measured.orbit, methods="full", against=measured, span="1 h")
    >>> round(result.max_position_error_m, -1)
    650.0
    """
    if orbit.shape and (against is None or not orbit.size):
        raise InputError("compare takes one orbit, or several with against; pick one, as orbit[0]")
    run, seconds = run_settings(None, start, span, stop, step), None
    files = against if against is None or isinstance(against, list | tuple) else [against]
    if times is not None:
        if run != NO_SETTINGS or against is not None:
            raise InputError("times has no place beside against, start, span, stop or step")
        seconds = np.sort(checked_times("times", times, orbit), axis=None)
        if not seconds.size:
            raise InputError("times: there are none")
    # As for `propagate`, the orbit's forces choose its method, and its config does not.
    orbit = replace(orbit, settings=run.overriding(orbit.settings._replace(method=None)))
    named = [methods] if isinstance(methods, str) else list(() if methods is None else methods)
    with without("method-failed"):
        entries = compare_inputs([orbit], named, numeric, files, run, seconds=seconds)
    if failures := [failure for entry in entries for failure in entry.failures]:
        raise PropagationError(failures[0])
    return [result for entry in entries for result in entry.results.values()]


def compare_inputs(
    orbits: Sequence[Orbit],
    methods: Sequence[str],
    numeric: bool,
    against: Sequence[Any] | None,
    run: RunSettings,
    reading: ReadOptions | None = None,
    *,
    seconds: Floats | None = None,
    points: int = 0,
) -> list[ComparedOrbit]:
    """Do the work of `compare` on inputs of any size, and keep all that a table or a plot shows.

    `run` is what the user asked for, and each orbit's `settings` are that over its config's.
    `reading` says how to read `against`. So many `points` of each history of errors are kept.
    """
    methods = [orbits[0].best_method if is_auto(name) else method_name(name) for name in methods]
    methods, is_ranking = list(dict.fromkeys(methods)), False
    if len(orbits) == 1:  # the notes on its own method; those on each of the others would confuse
        advice.explain(orbits[0], Propagator(orbits[0], orbits[0].run_method).solver)
    orbits = [_with_implied_forces(orbit, methods) for orbit in orbits]
    if against is None:
        entries = against_model(orbits, methods, numeric, seconds, run.step is None, points)
    elif numeric or run.step is not None:
        raise InputError(
            f"{argument('numeric' if numeric else 'step')} has no place beside "
            f"{argument('against')}, whose own states are the reference"
        )
    else:
        (orbit,) = orbits
        states, is_ranking = _measured(orbit, against, run, reading or ReadOptions())
        entries = against_states(orbit, states, methods, points)
        if is_ranking:
            entries.sort(key=_remoteness)
        _report_outliers(entries[:1] if is_ranking else entries)
    for entry in entries[:1] if is_ranking else entries:
        entry.require_states()
    endings = []
    for entry in entries:
        for failure in entry.failures:
            warn("method-failed", f"{entry.label}: {failure}")
        place = f"{entry.label}: " if len(entries) > 1 else ""
        endings += [ending._replace(place=place) for ending in entry.endings]
    warn_of_endings(endings, "comparisons")
    checkpoint()
    if any(orbit.element_set is not None for orbit in orbits):
        for text in meanings(entries):
            note("model-errors", text)
    return [entry for entry in entries if entry.count]


def _remoteness(entry: ComparedOrbit) -> tuple[bool, float]:
    """Return the key of a ranking: the rms of the first method. An orbit that ends comes last."""
    errors = [result.rms_position_error_m for result in entry.results.values() if entry.count]
    return bool(entry.endings), errors[0] if errors else np.inf


def _report_outliers(entries: Sequence[ComparedOrbit]) -> None:
    if count := sum(entry.outliers for entry in entries):
        total = count + sum(entry.count for entry in entries)
        tell = warn if count > total / 10 else note
        tell(
            "outliers", f"left out {counted(count, 'outlier')} among the {total:,} measured states"
        )


def _with_implied_forces(orbit: Orbit, methods: Sequence[str]) -> Orbit:
    """Give an orbit that names no forces the default ones, if `perturbed` is to run."""
    if orbit.forces is None and (orbit.has_thrust or "perturbed" in (orbit.run_method, *methods)):
        return orbit.with_forces(Forces())
    return orbit


def _measured(
    orbit: Orbit, against: Sequence[Any], run: RunSettings, reading: ReadOptions
) -> tuple[list[Measured], bool]:
    """Read ephemerides that join, once, and return the states for each of an input's orbits.

    Also return whether the orbits are to be ranked, against one object that has no name.
    """
    key = argument("against")
    if orbit.epoch is None:
        raise InputError(f"{key} needs an orbit with an epoch, to match the file's dates")
    if not against:
        raise InputError(f"{key}: the list is empty")
    options = ReadOptions(orbit.body, skip_bad=reading.skip_bad)
    listings = [
        _listing(given) if isinstance(given, Ephemeris) else read_listing(given, options)
        for given in against
    ]
    is_ranking = orbit.size > 1 and all(
        len(listing.objects) == 1 and is_unnamed(listing.objects[0].identity)
        for listing in listings
    )
    matched = orbit[0] if is_ranking else orbit
    with located(key), collecting() as messages:
        narrowed = [_for_each(matched, listing, reading.objects[:1]) for listing in listings]
        joined = [joined_trajectory(parts, options) for parts in zip(*narrowed, strict=True)]
    # Poor velocities cast no doubt on the errors of the positions.
    send(*(m._replace(level="note") if m.code == "derived-velocities" else m for m in messages))
    trajectories = [_in_frame_of(orbit, trajectory.whole_states()) for trajectory in joined]
    return list(map(_states, orbit.each(), cycle(trajectories), repeat(run))), is_ranking


def _listing(ephemeris: Ephemeris) -> Listing:
    """Treat an ephemeris as a file that lists its states."""
    orbit = ephemeris.orbit
    if orbit.shape or orbit.epoch is None:
        raise InputError("against: expected the ephemeris of one orbit, with an epoch")
    seconds = np.ravel(ephemeris.times)
    states = ephemeris.position.reshape(-1, 3), ephemeris.velocity.reshape(-1, 3)
    arc = Arc(
        orbit.epoch.plus(seconds), *states, orbit.body, ephemeris.frame, ephemeris.frame_epoch
    )
    arc = arc[np.argsort(seconds, kind="stable")]
    arc = arc[np.isfinite(arc.position[:, 0])]  # it has NaN beyond a re-entry
    listed = Listed(orbit.label() if orbit.name else None, lambda: [arc], orbit.metadata)
    return Listing("the ephemeris", [listed], BadRows("the ephemeris"))


def _for_each(orbit: Orbit, listing: Listing, wanted: Sequence[str]) -> list[Listing]:
    """Narrow a file down to the object of each orbit in turn.

    One orbit goes with the file's only object, whatever each calls it, or with the `wanted` one.
    """
    if not listing.is_dated:
        raise InputError(f"{listing.file}: has no dates to match the orbit's epoch")
    if orbit.size == 1 and len(listing.objects) == 1:
        return [listing]
    if orbit.size == 1 and wanted:
        return [replace(listing, objects=listing.chosen(wanted))]
    known = [(listed, listed.identity, name_key(listed.name or "")) for listed in listing.objects]
    narrowed = []
    for row, identity in enumerate(identities_of(orbit.name, orbit.metadata, orbit.size)):
        # A file that was written from these orbits may call each by its row or by its number.
        aliases = {name_key(identity.name), identity.number} - {""}
        found = [
            listed for listed, other, name in known if are_one(identity, other, name in aliases)
        ]
        if not found and orbit.size > 1:
            raise InputError(f"{listing.file}: has no states for {orbit.label(row)}")
        narrowed.append(replace(listing, objects=found or listing.objects))
    return narrowed


def _in_frame_of(orbit: Orbit, trajectory: Trajectory) -> Trajectory:
    """Give states that name no frame the orbit's."""
    if trajectory.states.frame is not None or orbit.frame is None:
        return trajectory
    note("frame-guess", f"{trajectory.file}: names no frame, so it was taken in {orbit.frame}")
    arc = replace(trajectory.states, frame=orbit.frame, frame_epoch=orbit.frame_epoch)
    return replace(trajectory, states=arc)


def _states(orbit: Orbit, trajectory: Trajectory, run: RunSettings) -> Measured:
    """Return the states of a trajectory within a run's span, as an orbit would give them."""
    assert orbit.epoch is not None
    arc, states = trajectory.states, in_span(trajectory.recorded(orbit.epoch), orbit, run)
    if not len(states.seconds):
        raise InputError(
            f"{trajectory.file}: has no state in the span asked for, which counts from the orbit's "
            f"epoch, {orbit.epoch}; its states run from {arc.epochs[0]} to {arc.epochs[-1]}"
        )
    errors = arc.velocity_error
    return Measured(states, errors is not None and bool(np.isfinite(errors).any()))
