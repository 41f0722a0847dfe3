"""The positions that an orbit is fitted to, and where they come from.

They are measured, and come from files, a table or an `Ephemeris`. Or they are an orbit's own
states, which is how an element set becomes a state and a state an element set. Either way a fit
works in the true-of-date frame, frozen at the epoch from which the times count.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mainprob.aliases import Floats, Frame, Ints, Mask
from mainprob.analysis.initial_orbit import evenly
from mainprob.analysis.velocities import length
from mainprob.bodies import Body
from mainprob.codes import Code
from mainprob.earth.frames import to_true_of_epoch, true_of_epoch_to_gcrf
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.forces import COEFFICIENTS
from mainprob.formats.source import ReadOptions, Source
from mainprob.inputs.load import choose, parse, read_listing, read_orbit, relabelled, settled
from mainprob.inputs.trajectory import joined_trajectory
from mainprob.messages import argument, collecting, note, send, warn, without, wording
from mainprob.orbit.identity import are_one, identities_of
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.quantities import DAY
from mainprob.theory.angles import TURN
from mainprob.time.epoch import Epoch
from mainprob.time.span import RunSettings, Span

if TYPE_CHECKING:
    from mainprob.formats.text import Readable, Table
    from mainprob.inputs.trajectory import Trajectory

_FEWEST_POINTS = 3
_WIDEST_WEIGHTS = 1e4  # either way from the median
_LONGEST_GAP, _LONGEST_GAP_SHARE = 1000, 0.3  # in revolutions, and of the span
_SAME_TIME = 2e-6  # seconds
# The readers' messages that a fit drops. It takes only positions, and itself warns of a lost frame.
_NEEDLESS: tuple[Code, ...] = "derived-velocities", "z-is-pole"
# An orbit's own states: how many a revolution, and the fewest and the most in all.
_STATES_A_REVOLUTION, _STATES = 72, (100, 20_000)
# B* shows against SGP4's own error only over days: the span, and the km of periapsis that need it.
_DRAG_SPAN, _DRAG_HEIGHTS = 3.0 * DAY, (350.0, 2000.0)
_LONGEST_PERIOD = 30.0 * DAY  # that sets their span, since an open orbit has none


@dataclass(frozen=True)
class Observations:
    """States at rising `seconds` since `epoch`, in km and km/s, in that epoch's true-of-date frame.

    The vectors have the shape (points, 3). The velocities serve only as first guesses, and may be
    NaN. The `template` orbit has the body, frame, name and metadata that the fitted one is to have.
    """

    template: Orbit
    epoch: Epoch | None
    seconds: Floats
    position: Floats
    velocity: Floats
    sigma: Floats | None = None  # km, of each position, where the input states it
    offset: float = 0.0  # the input's own time at which `seconds` is 0
    is_measured: bool = True  # an orbit's own states have no outliers and no burns
    files: tuple[str, ...] = ()
    # The times at which a file starts a new segment, or flags a manoeuvre.
    breaks: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.seconds)

    def __getitem__(self, rows: slice | Ints | Mask) -> Observations:
        return replace(
            self,
            seconds=self.seconds[rows],
            position=self.position[rows],
            velocity=self.velocity[rows],
            sigma=None if self.sigma is None else self.sigma[rows],
        )

    @cached_property
    def weights(self) -> Floats:
        """The factor of each residual, with a mean square of 1."""
        if self.sigma is None:
            return np.ones(len(self))
        usual = np.median(self.sigma)
        weights = usual / self.sigma.clip(usual / _WIDEST_WEIGHTS, usual * _WIDEST_WEIGHTS)
        return np.asarray(weights / np.sqrt(np.mean(weights**2)))

    @cached_property
    def revolutions(self) -> float:
        """About how many revolutions the positions span."""
        with np.errstate(over="ignore"):  # an outlier may be of any size
            radius = np.median(length(self.position)).clip(self.template.body.radius, 1e12)
        return float(np.ptp(self.seconds) * np.sqrt(self.template.body.mu / radius**3) / TURN)

    def residuals(self, states: Floats) -> Floats:
        """Return the weighted residuals, measured less fitted, of states shaped (points, 6)."""
        return (self.position - states[:, :3]) * self.weights[:, None]

    def thinned(self, most: int) -> Observations:
        return self[evenly(len(self), most)]

    def counted_from(self, epoch: Epoch | None, seconds: float) -> Observations:
        """Move to the times and the frame of another epoch, so many `seconds` after this one."""
        position, velocity = np.array([self.position, self.velocity]) @ self.rotation_to(epoch)
        return replace(
            self,
            epoch=epoch,
            seconds=self.seconds - seconds,
            position=position,
            velocity=velocity,
            offset=self.offset + seconds,
            breaks=self.breaks - seconds,
        )

    def rotation_to(self, epoch: Epoch | None) -> Floats:
        """Return the matrix that takes row vectors to the true-of-date frame of another epoch."""
        if self.template.frame is None or self.epoch is None or epoch is None:
            return np.eye(3)
        return np.asarray(
            true_of_epoch_to_gcrf(self.epoch) @ np.linalg.inv(true_of_epoch_to_gcrf(epoch))
        )

    def when(self, seconds: float) -> str:
        """Format a time for a message."""
        return format_time(self.epoch, seconds if self.epoch is not None else self.offset + seconds)

    def within(self, start: Span | None, span: Span | None) -> Observations:
        """Choose the positions of a span.

        `start` counts from the first state. Alone, a negative span counts back from the last.
        """
        self.require_enough()
        first, last = self.seconds[[0, -1]].tolist()
        begin = first if start is None else self._after(first, start)
        if span is None:
            end = max(last, begin)
        elif start is None and span.value < 0 and not span.from_epoch:
            begin, end = last, self._after(last, span)
        else:
            end = self._after(first if span.from_epoch else begin, span)
        low, high = min(begin, end) - _SAME_TIME, max(begin, end) + _SAME_TIME
        chosen = self[(low <= self.seconds) & (self.seconds <= high)]
        if len(chosen) < _FEWEST_POINTS:
            raise InputError(
                f"a fit needs at least {_FEWEST_POINTS} positions, and the span asked for holds "
                f"{len(chosen)}; the states run from {self.when(first)} to {self.when(last)}"
            )
        return chosen

    def named_after(self, prior: Orbit) -> Observations:
        """Take from a prior the labels that the positions lack. Refuse one of another object."""
        template = self.template
        own, other = (identities_of(one.name, one.metadata)[0] for one in (template, prior))
        # Files call one satellite by many names, so only a number or a designator can tell.
        if template.body != prior.body or not are_one(own._replace(name=""), other, in_doubt=True):
            raise InputError(
                f"{prior.file or 'prior'}: is of another object than the positions: "
                f"{' '.join([*filter(None, other), 'about', prior.body.name])}, and not "
                f"{' '.join([*filter(None, own), 'about', template.body.name])}"
            )
        labels = {
            key: getattr(prior.metadata, key)
            for key in ("number", "designator", "originator")
            if not getattr(template.metadata, key)
        }
        template = replace(template, name=template.name or prior.name).with_metadata(**labels)
        return replace(self, template=template)

    def require_enough(self) -> None:
        if len(self) < _FEWEST_POINTS:
            raise InputError(f"a fit needs at least {_FEWEST_POINTS} positions, not {len(self)}")

    def require_one_arc(self) -> None:
        """Refuse a gap that dwarfs the rest. It is a wrong date, and a fit would run for hours."""
        steps = np.diff(self.seconds)
        row = int(np.argmax(steps))
        share = steps[row] / steps.sum()
        if share > _LONGEST_GAP_SHARE and share * self.revolutions > _LONGEST_GAP:
            raise InputError(
                f"there is no position from {self.when(self.seconds[row])} to "
                f"{self.when(self.seconds[row + 1])}, and no fit can bridge that; check the dates, "
                f"or choose one side with {argument('start')} or {argument('span')}"
            )

    def _after(self, seconds: float, span: Span) -> float:
        """Return the end of a span that starts at this time.

        There is no orbit yet for `sampling` to go by, so an angle goes by the nearest state.
        """
        if span.date is not None:
            if self.epoch is None:
                raise InputError(f"{span.place}: a date needs states with an epoch")
            return float(span.date.since(self.epoch))
        if not span.is_angle:
            return seconds + span.value
        row = int(np.argmin(np.abs(self.seconds - seconds)))
        orbit = Orbit.from_state(self.position[row], self.velocity[row], self.template.body)
        return seconds + float(Propagator(orbit, "precise").seconds_at(np.array(span.value)))


def format_time(epoch: Epoch | None, seconds: float) -> str:
    """Format a time as a date to the second, or as seconds if there is no epoch."""
    return f"t = {seconds:,.0f} s" if epoch is None else f"{str(epoch.plus(seconds + 1e-6))[:19]}Z"


# Measured positions


def read_subject(
    paths: Sequence[Readable | Table], options: ReadOptions, run: RunSettings
) -> Observations | Orbit:
    """Read the positions of files that join, or the one orbit of a config, an OPM or a TLE."""
    if not paths:
        raise InputError("path: the list is empty")
    options = options._replace(start=run.start.date if run.start else None)
    # Any origin asks a CSV for its states. This one is also right for a history of element sets.
    origin = options.origin or options.start or "last"
    with without(*_NEEDLESS):
        opened, first = parse(paths[0], options._replace(origin=origin))
    if isinstance(first, Source):
        orbit = choose(first, options._replace(origin=None)).orbit
        if len(paths) > 1:
            raise InputError(f"{opened.name}: an orbit is fitted alone, without other files")
        first = first._replace(orbit=one_orbit(replace(orbit, file=opened.name, lacks_frame=False)))
        return settled(first, options, RunSettings(None if run.method == "sgp4" else run.method))
    if options.origin is not None:
        raise InputError("--from: a fit takes many states; choose them with --start and --span")
    with without(*_NEEDLESS):
        listings = [first, *(read_listing(path, options) for path in paths[1:])]
        trajectory = joined_trajectory(listings, options)
    return _of_trajectory(trajectory, tuple(listing.file for listing in listings), options)


def read_prior(given: Orbit | Readable) -> Orbit:
    """Read the prior of a fit. Its burns before its epoch are history, and need no note."""
    with without("past-burn"):
        return one_orbit(given if isinstance(given, Orbit) else read_orbit(given, ReadOptions()))


def _of_trajectory(
    trajectory: Trajectory, files: tuple[str, ...], options: ReadOptions
) -> Observations:
    states, epoch = trajectory.states, trajectory.states.epochs[0]
    if states.frame is None and states.body.is_earth:
        warn(
            "no-frame",
            f"{trajectory.file}: names no frame, so z is taken as the pole; a wrong pole spoils a "
            "fit, so if the rows have a frame, give "
            + wording(command="--input-frame", python="frame= to load_ephemeris"),
        )
    # The first state may be an outlier, so the template is made up.
    template = circular_orbit(
        2 * states.body.radius, states.body, epoch if trajectory.is_dated else None, states.frame
    )
    template = replace(
        template, name=trajectory.name, frame_epoch=states.frame_epoch, metadata=trajectory.metadata
    )
    seconds, position, velocity = trajectory.recorded(epoch)
    return Observations(
        relabelled(template, options.labels),
        template.epoch,
        seconds,
        position,
        velocity,
        states.sigma,
        files=files,
        breaks=seconds[trajectory.after_break],
    )


def circular_orbit(
    radius: float, body: Body, epoch: Epoch | None, frame: Frame | None = None
) -> Orbit:
    """Make an orbit to stand in for one that is not known yet."""
    return Orbit.from_elements(
        p=radius, e=0, i=0, raan=0, argp=0, true_anomaly=0, body=body, epoch=epoch, frame=frame
    )


def of_ephemeris(ephemeris: Ephemeris) -> Observations:
    """Take the states of an ephemeris, but for those beyond its orbit's end, which are NaN."""
    orbit, frame, frozen = ephemeris.orbit, ephemeris.frame, ephemeris.frame_epoch
    if orbit.size != 1:
        raise InputError(f"ephemeris: a fit is of one orbit, not {orbit.size:,}")
    orbit = one_orbit(orbit)
    seconds = np.ravel(ephemeris.times)
    if not np.size(ephemeris.position) == np.size(ephemeris.velocity) == 3 * len(seconds):
        raise InputError("ephemeris: expected a position and a velocity for each of its times")
    sigma = None if ephemeris.sigma is None else np.ravel(ephemeris.sigma)
    if sigma is not None and (
        len(sigma) != len(seconds) or not np.all((sigma > 0) & (sigma < np.inf))
    ):
        raise InputError("ephemeris: expected a positive sigma for each of its times")
    position, velocity = np.reshape([ephemeris.position, ephemeris.velocity], (2, -1, 3))
    known = np.flatnonzero(np.isfinite(position).all(axis=1) & np.isfinite(seconds))
    rows = known[np.unique(seconds[known], return_index=True)[1]]
    template = replace(orbit, frame="GCRF" if frame == "ITRF" else frame, frame_epoch=frozen)
    points = Observations(template, orbit.epoch, seconds, position, velocity, sigma)[rows]
    if frame is None or orbit.epoch is None or not len(points):
        return points
    dates = orbit.epoch.plus(points.seconds)
    position, velocity = to_true_of_epoch(
        frame, dates, points.position, points.velocity, frozen, orbit.epoch
    )
    return replace(points, position=position, velocity=velocity)


# An orbit's own states


def one_orbit(orbit: Orbit) -> Orbit:
    """Refuse an array of several orbits, and take the orbit out of an array of one."""
    if orbit.size != 1:
        remedy = wording(command="--object", python="load(path, object=NAME)")
        raise InputError(
            f"{orbit.file or 'ephemeris'}: holds {orbit.size:,} objects; pick one with {remedy}"
        )
    return orbit[0] if orbit.shape else orbit


def own_states(orbit: Orbit, run: RunSettings) -> Observations:
    """Propagate one orbit for a fit, by default over a day or two revolutions, or more for drag.

    That span lies around the epoch of an element set, and after that of any other orbit.
    """
    method = run.method or orbit.settings.method or _natural_method(orbit)
    propagator = Propagator(orbit, method, on_reentry="nan")
    period = TURN / max(float(orbit.mean_motion), TURN / _LONGEST_PERIOD)
    usual = max(DAY, 2 * period)
    has_drag = propagator.solver.has_forces and orbit.coefficient("drag")
    if has_drag and _DRAG_HEIGHTS[0] < orbit.periapsis_height < _DRAG_HEIGHTS[1]:
        burning = propagator.solver.breaks(np.array([usual]), np.array([_DRAG_SPAN]))[0]
        usual = max(usual, burning.min(initial=_DRAG_SPAN) - 1 if len(burning) else _DRAG_SPAN)
    start, span = run.start, run.span or Span(usual)
    if method == "sgp4" and start is None and span.date is None and not span.from_epoch:
        start = span._replace(value=-span.value / 2)
    low, high = np.sort(span_ends(propagator, RunSettings(start=start, span=span)), axis=0)
    warn_of_run(propagator, low, high)
    count = int(np.clip(_STATES_A_REVOLUTION * (high[0] - low[0]) / period, *_STATES))
    points = of_ephemeris(propagator.at(np.linspace(low[0], high[0], count)))
    points.require_enough()
    if len(burning := propagator.solver.breaks(low, high)[0]):
        raise InputError(
            f"the orbit has burns until {points.when(burning[-1] + 1)}, which no element set can "
            f"follow; fit the part after that date with {argument('start')}, or an earlier one "
            f"with {argument('span')}"
        )
    dates = f"from {points.when(points.seconds[0])} to {points.when(points.seconds[-1])}"
    if method == "sgp4":
        states = f"SGP4's own states {dates}, so it is no better than the element set"
    else:
        remark = (
            "" if propagator.solver.has_forces else "; a real satellite follows method perturbed"
        )
        states = f"the orbit's own states by method {method}, {dates}{remark}"
    note("own-states", f"the fit is to {states}")
    return replace(points, is_measured=False, files=(orbit.file,) if orbit.file else ())


def _natural_method(orbit: Orbit) -> str:
    """Choose the method that uses all that the orbit states."""
    if orbit.element_set is not None and orbit.forces is None:
        return "sgp4"
    # A file that states drag means it to act, and without it B* would be 0.
    if orbit.has_thrust or any(map(orbit.coefficient, COEFFICIENTS)):
        return "perturbed"
    return orbit.default_method


def warn_of_run(propagator: Propagator, earliest: Floats, latest: Floats) -> None:
    """Give the warnings on a run that a fit makes. The notes are advice on a user's own run."""
    with collecting() as messages, without("zonals-only"):  # a note that Python gives as a warning
        propagator.review(earliest, latest)
    send(*(message for message in messages if message.level == "warning"))
