"""`compare --against`: which of a file's states an orbit is scored on."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mainprob import engine
from mainprob.analysis.comparison.references import runner
from mainprob.analysis.comparison.run import ComparedOrbit, against_states, within
from mainprob.base.messages import Messages
from mainprob.ephemeris import Recorded
from mainprob.errors import InputError, located
from mainprob.jobs.inputs import read_input, run_settings
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Reading, Run
from mainprob.orbit import Orbit
from mainprob.orbit.identity import matching_rows
from mainprob.propagation.ranges import stale_element_set
from mainprob.readers.ephemerides.measured import listing_of, measured_of
from mainprob.readers.ephemerides.trajectory import Trajectory
from mainprob.readers.source import Options, Source


def read_scored(path: str, reading: Reading, run: Run, listener: Listener) -> Source:
    """--object may be meant for the ephemeris alone, if the input has only one orbit."""
    try:
        return read_input(path, reading, run, listener)
    except InputError as error:
        if len(reading.objects) != 1 or not os.path.isfile(path):
            raise
        source = read_input(path, replace(reading, objects=()), run, listener)
        if source.orbit.size > 1:
            raise error from None
        return source


def usual_methods(source: Source) -> list[str]:
    """The input's own method first, and the J2 motion to set beside it."""
    metadata, own = source.orbit.metadata, [source.method]
    if metadata.element_set is not None:
        own.insert(0, "sgp4")
    elif metadata.drag is not None or metadata.radiation is not None:
        own.append("perturbed")
    return list(dict.fromkeys([*own, "full", "precise"]))


class Files:
    """The ephemeris files, which join. They are read once, for all of an input's orbits."""

    def __init__(self, paths: Sequence[str], orbit: Orbit, reading: Reading, run: Run) -> None:
        if orbit.epoch is None:
            raise InputError("--against needs an orbit with an epoch, to match the file's dates")
        self.options = Options(orbit.body, skip_bad=reading.skip_bad)
        self.listings = [listing_of(path, self.options) for path in paths]
        for undated in (listing for listing in self.listings if not listing.is_dated):
            raise InputError(f"--against: {undated.file}: has no dates to match the orbit's epoch")
        self.wanted, self.settings = reading.objects, run_settings(run)
        self.messages = Messages()

    def score(
        self, orbit: Orbit, methods: Sequence[str], points: int, warnings: Sequence[str],
        listener: Listener,
    ) -> list[ComparedOrbit]:  # fmt: skip
        """`points` is how many to keep of each history of errors."""
        pairs = [(one, self._states(one, alone=orbit.size == 1)) for one in orbit.each()]
        self.messages.warn(*warnings)
        for one, (times, _, _) in pairs:
            if one.metadata.element_set is not None:
                stale = stale_element_set(np.abs(times).max(keepdims=True) / 86400)
                place = f"{one.label()}: " if orbit.shape else ""
                if stale.concerned.any():
                    self.messages.warn(place + stale.summary(one))
        listener.tell(self.messages)
        seconds = sum(
            runner(one, method).numpy_seconds(len(times), np.abs(times).max(keepdims=True))
            for one, (times, _, _) in pairs
            for method in methods
        )
        entries = []
        with engine.planned(seconds), listener.progress(len(pairs)) as advance:
            for row, (one, states) in enumerate(pairs):
                entries.append(against_states(orbit.label(row), one, methods, states, points))
                advance(1)
        return entries

    def _states(self, orbit: Orbit, alone: bool) -> Recorded:
        assert orbit.epoch is not None
        trajectory = self._trajectory(orbit, alone)
        states, settings = trajectory.recorded(orbit.epoch), self.settings
        if settings.start is None and settings.span is None:
            return states
        states = within(states, orbit, settings)
        if not len(states.seconds):
            epochs = trajectory.states.epochs
            raise InputError(
                f"{trajectory.file}: has no state in the span asked for, which counts from the "
                f"orbit's epoch, {orbit.epoch}; its states run from {epochs[0]} to {epochs[-1]}"
            )
        return states

    def _trajectory(self, orbit: Orbit, alone: bool) -> Trajectory:
        with located("--against"):
            options = self.options._replace(objects=self._object(orbit, alone))
            trajectory, messages = measured_of(self.listings, options)
        self.messages += messages
        trajectory = trajectory.whole_states(self.messages)
        if trajectory.states.frame is None and orbit.frame is not None:
            self.messages.note(
                f"{trajectory.file}: names no frame, so it was taken in {orbit.frame}"
            )
            states = replace(trajectory.states, frame=orbit.frame, frame_epoch=orbit.frame_epoch)
            return replace(trajectory, states=states)
        return trajectory

    def _object(self, orbit: Orbit, alone: bool) -> tuple[str, ...]:
        """One orbit goes with a file's only object, whatever each calls it."""
        objects = self.listings[0].objects
        if alone and len(objects) == 1:
            return ()
        if alone and self.wanted:
            return self.wanted[:1]
        known = orbit.name, orbit.metadata.number, orbit.metadata.designator
        names = [str(name) for name in known if name is not None]
        columns = [
            [str(text or "") for text in column]
            for column in zip(
                *((one.name, one.metadata.number, one.metadata.designator) for one in objects),
                strict=True,
            )
        ]
        found = [name for name in names if columns and matching_rows(name, *columns)]
        if not (found or alone):
            raise InputError(f"{self.listings[0].file}: has no states for {orbit.label()}")
        return tuple(found[:1])
