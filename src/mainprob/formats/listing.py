"""States and covariances as files list them: their centre and axes, their rows, and their objects.

The reader of an ephemeris returns a `Listing`, which has a `Listed` for each object, and that gives
its states as `Arc`s. Nothing is inferred here: `inputs.trajectory` checks and joins the arcs.
Units are km, km/s and seconds.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mainprob.aliases import Floats, Frame, Ints, Mask
from mainprob.bodies import BODIES, EARTH, Body, equator_axes
from mainprob.earth.frames import canonical_frame, from_true_of_epoch, to_true_of_epoch
from mainprob.errors import LARGEST_VALUE, InputError, located, quoted
from mainprob.formats.source import BadRows, ReadOptions
from mainprob.formats.text import plain_numbers
from mainprob.messages import note
from mainprob.orbit.identity import Identity, identities_of, required_rows
from mainprob.orbit.orbit import NO_METADATA, Metadata, Orbit
from mainprob.quantities import LENGTH, SPEED, Units, quantity
from mainprob.theory.conic import local_axes
from mainprob.time.epoch import Epoch, joined_epochs, parse_epochs

SAME_DATE = 1e-7  # seconds
_HEADER_SLACK = 1e-3  # seconds; the dates of a header often have fewer digits than those of states
_ARC_COLUMNS = ("position", "velocity", "sigma", "velocity_error")  # with an entry for each date

STATE_UNITS = (LENGTH,) * 3 + (SPEED,) * 3
# The rows and the columns of a covariance's 21 entries, in the order in which files list them.
TRIANGLE = np.tril_indices(6)
# For each entry, how many of its two components are velocities.
TRIANGLE_RATES = (TRIANGLE[0] // 3 + TRIANGLE[1] // 3).tolist()
_AREAS = {"km2": Fraction(1), "m2": Fraction(1, 10**6)}
_PER_TIME = ([""], ["/s", "s-1"], ["/s2", "s-2"])
TRIANGLE_UNITS = [
    {area + per_time: size for area, size in _AREAS.items() for per_time in _PER_TIME[rates]}
    for rates in TRIANGLE_RATES
]

# The local orbital axes by name, each as rows along RTN or along TNW. SANA's names add _INERTIAL or
# _ROTATING. LVLH needs one of those, since programs differ on what it means.
_LOCAL_AXES = {
    **dict.fromkeys(("RTN", "RSW", "RIC", "QSW", "UVW"), ("RTN", np.eye(3))),
    **dict.fromkeys(("VNC", "VNB"), ("TNW", np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0.0]]))),
    "TNW": ("TNW", np.eye(3)),
    "NTW": ("TNW", np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1.0]])),
    "LVLH": ("RTN", np.array([[0, 1, 0], [0, 0, -1], [-1, 0, 0.0]])),
}
_LOCAL_NAME = re.compile(rf"(?i)(?!LVLH$)({'|'.join(_LOCAL_AXES)})(?:_INERTIAL|_ROTATING)?")
# Phobos and Deimos move the barycentre of Mars by a fifth of a metre.
_CENTRE_SYNONYMS = {"luna": "moon", "mars barycenter": "mars", "mars barycentre": "mars"}


@dataclass
class Listing:
    """The objects of one ephemeris file, and what its format says about reading them."""

    file: str
    objects: list[Listed]
    bad: BadRows
    first_only: bool = False  # unless objects are named; otherwise the input is all of them
    positions_rule: bool = False  # whether velocities that contradict them are replaced
    is_dated: bool = True  # or else it has only lengths of time, and its dates are made up
    lacks_frame: bool = False  # though its states surely had one
    is_log: bool = False  # a receiver's, whose fixes may repeat, and merge with another's
    set_aside: int = 0  # rows of a log, which had no fix or were spoilt
    first_line: float = np.inf  # a bad row after it only warns a run from the first state

    def chosen(self, wanted: Sequence[str]) -> list[Listed]:
        """Return the objects of these names, or all. A lone unnamed object goes by any name."""
        if not wanted:
            return self.objects
        if len(self.objects) == 1 and self.objects[0].name is None:
            return [replace(self.objects[0], name=wanted[0])]
        identities = [listed.identity for listed in self.objects]
        names = [identity.name for identity in identities]
        with located(self.file):
            rows = [required_rows(name, identities, names)[0] for name in wanted]
        return [self.objects[row] for row in dict.fromkeys(rows)]


@dataclass
class Listed:
    """One object of a file. Its states and covariances are parsed only when they are called for."""

    name: str | None
    arcs: Callable[[], list[Arc]]
    metadata: Metadata = NO_METADATA
    covariances: Callable[[], list[ListedCovariances]] = list

    @property
    def identity(self) -> Identity:
        return identities_of(self.name, self.metadata)[0]


@dataclass(frozen=True)
class Arc:
    """N dated states in one frame, with no known manoeuvre among them."""

    epochs: Epoch
    position: Floats  # (N, 3)
    velocity: Floats  # (N, 3); NaN where the file has none
    body: Body
    frame: Frame | None  # without one, z is the body's pole
    frame_epoch: Epoch | None = None
    sigma: Floats | None = None  # of each position
    # Rows before the one or after the other are padding for an interpolator, and need not be true.
    useable: tuple[Epoch | None, Epoch | None] = (None, None)
    velocity_error: Floats | None = None  # of each derived velocity; NaN for a stated one
    follows_break: bool = False  # whether it starts a later segment of its file

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, rows: slice | Ints | Mask) -> Arc:
        columns = {key: getattr(self, key) for key in _ARC_COLUMNS}
        kept = {key: column[rows] for key, column in columns.items() if column is not None}
        return replace(self, epochs=self.epochs[rows], **kept)

    @staticmethod
    def joined(arcs: Sequence[Arc]) -> Arc:
        """Put arcs of one frame end to end. An optional column is kept only if all have it."""
        parts = {key: [getattr(arc, key) for arc in arcs] for key in _ARC_COLUMNS}
        columns: dict[str, Any] = {
            key: None if any(part is None for part in column) else np.concatenate(column)
            for key, column in parts.items()
        }
        epochs = joined_epochs([arc.epochs for arc in arcs])
        useable = arcs[0].useable[0], arcs[-1].useable[1]
        return replace(arcs[0], epochs=epochs, useable=useable, **columns)

    @property
    def seconds(self) -> Floats:
        """The times since the first row."""
        return self.epochs.since(self.epochs[0])

    @property
    def has_velocity(self) -> Mask:
        return np.asarray(np.isfinite(self.velocity[:, 0]))

    @property
    def useable_span(self) -> tuple[Epoch, Epoch]:
        """The first and the last date that are no padding, if the arc's dates rise."""
        first, last, (start, stop) = self.epochs[0], self.epochs[-1], self.useable
        return (
            start if start is not None and start.since(first) > _HEADER_SLACK else first,
            stop if stop is not None and last.since(stop) > _HEADER_SLACK else last,
        )

    @property
    def useable_rows(self) -> Mask:
        """The rows that are no padding."""
        rows = np.ones(len(self), bool)
        for end, sign in zip(self.useable, (1, -1), strict=True):
            if end is not None:
                rows &= sign * self.epochs.since(end) > -_HEADER_SLACK
        return rows

    def cut_before(self, rows: Ints) -> Iterator[Arc]:
        """Split the arc so that each of these rows starts a piece. No piece is empty."""
        edges = [0, *rows.tolist(), len(self)]
        return (self[start:stop] for start, stop in itertools.pairwise(edges) if stop > start)


def in_true_of_epoch(arc: Arc, pole: Epoch) -> tuple[Floats, Floats]:
    """Return the positions and velocities in the true-of-date frame, frozen at the date `pole`."""
    if arc.frame is None:
        return arc.position, arc.velocity
    return to_true_of_epoch(
        arc.frame, arc.epochs, arc.position, arc.velocity, arc.frame_epoch, pole
    )


# The centre and the axes that a file names


class Placement(NamedTuple):
    """The body and the axes of a file's states.

    About another body than the Earth there is no `frame`, and z is the body's pole.
    """

    body: Body
    frame: Frame | None
    frame_epoch: Epoch | None = None
    centre: str = "earth"  # the name in the file, whatever constants the user gave the body
    from_icrf: bool = False  # whether the file's axes have yet to be turned to the body's equator

    def rotation(self, date: Epoch) -> Floats:
        """Return the matrix that takes the file's row vectors to the axes of the orbit."""
        return equator_axes(self.centre, date).T if self.from_icrf else np.eye(3)

    def rotated(self, arc: Arc, date: Epoch) -> Arc:
        """Return the arc on the equator that its centre has at this date."""
        rotation = self.rotation(date)
        return replace(arc, position=arc.position @ rotation, velocity=arc.velocity @ rotation)

    def explain(self, file: str) -> None:
        """Tell the user if the results are in other axes than the file's."""
        if self.from_icrf:
            note(
                "body-axes",
                f"{file}: its states were turned to the equator of {self.centre}, and the results "
                "are in those axes: z is the pole, and x the equator's ascending node in the ICRF",
            )


def placement(
    centre: str, frame: Frame | None, frame_epoch: Epoch | None, options: ReadOptions, file: str
) -> Placement:
    """Hold a file's `named_centre` and `named_frame` against the body and frame of the options."""
    if centre == "earth" and frame is not None:
        return Placement(options.earth_for(file, frame), frame, frame_epoch)
    body = options.body or BODIES[centre]
    if abs(body.mu / BODIES[centre].mu - 1) > 0.01:
        raise InputError(f"{file}: orbits {centre}, so its body cannot be {body.name}")
    if options.frame not in (None, frame):
        raise InputError(f"{file}: orbits {centre}, so its frame cannot be {options.frame}")
    return Placement(body, None, centre=centre, from_icrf=frame is not None)


def named_centre(text: str) -> str:
    """Return the key in `BODIES` of the centre that a file names."""
    name = " ".join(text.replace("_", " ").lower().split())
    name = _CENTRE_SYNONYMS.get(name, name)
    if name not in BODIES:
        why = "a barycentre is not a body's centre" if "bary" in name else "its field is not known"
        raise InputError(f"centre {quoted(text)} is not supported: {why}; use {', '.join(BODIES)}")
    return name


def named_frame(text: str, centre: str) -> Frame | None:
    """Return the frame that a file names, or None if it lies on the equator of another body."""
    name = re.sub(r"[-_ ]", "", text.upper())
    if (centre, name) == ("mars", "MCI"):
        return None
    if centre != "earth" and not re.fullmatch(r"ICRF\d*|GCRF|EME2000|J2000", name):
        raise InputError(
            f"frame {quoted(text)} is not supported about {centre}: only in ICRF or EME2000 is "
            "its pole known, and a frame that turns with the body is not read"
        )
    return canonical_frame(text)


# From text to numbers


class RowText(NamedTuple):
    """A state or a covariance that has been split into cells, and not yet converted."""

    line: int
    date: str
    cells: list[str]
    axes: str = ""  # the name of a covariance's frame, if it gives one


def read_arc(rows: Sequence[RowText], scale: str, where: Placement, bad: BadRows) -> Arc:
    """Convert rows of six cells to an arc in the file's own axes. Bad rows are left out."""
    lines = [row.line for row in rows]
    states, good = number_table([row.cells for row in rows], lines, STATE_UNITS, bad)
    epochs, dated = date_column([row.date for row in rows], lines, scale, bad)
    arc = Arc(epochs, states[:, :3], states[:, 3:], where.body, where.frame, where.frame_epoch)
    return arc[good & dated]


def number_table(
    rows: Sequence[Sequence[str]], lines: Sequence[int], units: Sequence[Units], bad: BadRows
) -> tuple[Floats, Mask]:
    """Convert rows that have a cell for each of `units`. Return the numbers, and the good rows."""
    values = plain_numbers(list(itertools.chain.from_iterable(rows)))
    if values is None:  # a cell has a unit or a fault
        values = np.full((len(rows), len(units)), np.nan)
        for row, cells in enumerate(rows):
            try:
                values[row] = list(map(quantity, cells, units))
            except InputError as error:
                bad.add(lines[row], str(error))
    values = values.reshape(len(rows), len(units))
    good = np.asarray((np.abs(values) <= LARGEST_VALUE).all(axis=1))
    for row in np.flatnonzero(~good).tolist():
        bad.add(lines[row], "a number is too large")
    return values, good


def date_column(
    texts: list[str], lines: Sequence[int], scale: str, bad: BadRows
) -> tuple[Epoch, Mask]:
    """Convert dates in a time scale. Return them, and the good rows."""
    epochs, faults = parse_epochs(texts, scale)
    for row, cause in faults.items():
        bad.add(lines[row], cause)
    return epochs, ~np.isin(np.arange(len(texts)), list(faults))


# Covariances, which may be in other axes than their states


@dataclass(frozen=True)
class ListedCovariances:
    """N dated covariances in order of time. Of two at one date, the first is before a manoeuvre."""

    epochs: Epoch
    matrices: Floats  # (N, 6, 6), as they are listed
    axes: Sequence[tuple[str, Placement]]  # the name of each one's frame, and where its states are
    rounding: float  # of an entry, as a share of it


def read_covariances(
    rows: Sequence[RowText], default_axes: str, scale: str, where: Placement, file: str
) -> list[ListedCovariances]:
    """Convert lower triangles to a list of one `ListedCovariances`, or of none.

    The states are good without them, so a fault is only a note.
    """
    bad, count = BadRows(file), len(TRIANGLE_UNITS)
    for row in rows:
        if len(row.cells) != count:
            bad.add(row.line, f"a covariance has {len(row.cells)} numbers, not {count}")
    rows = [row for row in rows if len(row.cells) == count]
    lines = [row.line for row in rows]
    values, good = number_table([row.cells for row in rows], lines, TRIANGLE_UNITS, bad)
    epochs, dated = date_column([row.date for row in rows], lines, scale, bad)
    is_negative = (values[:, TRIANGLE[0] == TRIANGLE[1]] < 0).any(axis=1)
    for index in np.flatnonzero(is_negative).tolist():
        bad.add(lines[index], "a variance is negative")
    if bad.causes:
        line, cause = min(bad.causes.items())
        note("covariance", f"{file}:{line}: {cause}; covariances left out: {len(bad.causes):,}")
    kept = np.flatnonzero(good & dated & ~is_negative)
    if not kept.size:
        return []
    axes = [(rows[index].axes or default_axes, where) for index in kept]
    rounding = rounding_of(rows[kept[-1]].cells)
    return [ListedCovariances(epochs[kept], symmetric(values[kept]), axes, rounding)]


def symmetric(triangles: Floats) -> Floats:
    """Expand lower triangles (..., 21) to matrices (..., 6, 6)."""
    matrices = np.zeros((*triangles.shape[:-1], 6, 6))
    matrices[..., *TRIANGLE] = matrices.mT[..., *TRIANGLE] = triangles
    return matrices


def rounding_of(numbers: list[str]) -> float:
    """Return the relative rounding of some printed numbers, by the most digits that any has."""
    mantissas = (re.split(r"[^-+.\d]", number)[0] for number in numbers)
    digits = max(len(re.sub(r"\D", "", mantissa).lstrip("0")) for mantissa in mantissas)
    return 10.0 ** (1 - max(digits, 4))


def in_orbit_frame(matrix: Floats, axes: str, where: Placement, orbit: Orbit) -> Floats:
    """Rotate the covariance (6, 6) of an orbit's state from the named axes to the orbit's frame."""
    assert orbit.epoch is not None
    frame, frozen = orbit.frame, orbit.frame_epoch
    if local_frame(axes):
        rotation = from_local(axes, orbit.position, orbit.velocity, orbit.body.mu)
    elif frame is not None and (canonical_frame(axes), where.frame_epoch) == (frame, frozen):
        return matrix
    else:
        rotation = matrices_to_true_of_epoch(axes, where, orbit.epoch[None], orbit.epoch)[0]
        if frame is not None:
            changes = rotation.T[:, :3], rotation.T[:, 3:]
            rotation = np.hstack(
                from_true_of_epoch(frame, orbit.epoch, np.zeros(6), *changes, frozen)
            ).T
    rotated = rotation @ matrix @ rotation.T
    return np.asarray((rotated + rotated.T) / 2)


def local_frame(axes: str) -> tuple[str, Floats] | None:
    """Return RTN or TNW, and the named axes as rows along those; or None if they are not local."""
    named = _LOCAL_NAME.fullmatch(axes)
    return _LOCAL_AXES[named[1].upper()] if named else None


def from_local(axes: str, position: Floats, velocity: Floats, mu: float = EARTH.mu) -> Floats:
    """Return the matrices (..., 6, 6) that take a change of state from local axes to the states'.

    The local axes are held still, unless their name says that they rotate. They then follow the
    radius, or the velocity as the gravity of a point mass turns it.
    """
    frame, rows = local_frame(axes) or _LOCAL_AXES[axes]
    rotation = (rows @ local_axes(position, velocity, along_velocity=frame == "TNW")).mT
    matrices = np.zeros((*rotation.shape[:-2], 6, 6))
    matrices[..., :3, :3] = matrices[..., 3:, 3:] = rotation
    if axes.upper().endswith("ROTATING"):
        r2, v2 = np.vecdot(position, position), np.vecdot(velocity, velocity)
        spin = (
            np.cross(position, velocity) / (r2 if frame == "RTN" else r2**1.5 * v2 / mu)[..., None]
        )
        matrices[..., 3:, :3] = np.cross(spin[..., None], rotation, axis=-2)
    return matrices


def matrices_to_true_of_epoch(axes: str, where: Placement, epochs: Epoch, pole: Epoch) -> Floats:
    """Return the matrices (dates, 6, 6) that take a change of state out of a named frame.

    They lead to the true-of-date frame, frozen at the date `pole`.
    """
    unit = np.broadcast_to(np.eye(6), (*epochs.shape, 6, 6))
    if where.frame is None:
        if (named_frame(axes, where.centre) is not None) != where.from_icrf:
            raise InputError(f"about {where.centre} it must be the state's frame, or RTN")
        return np.asarray(np.kron(np.eye(2), where.rotation(pole).T) @ unit, np.float64)
    frame, dates = canonical_frame(axes), epochs[:, None].plus(np.zeros(6))
    frozen = where.frame_epoch if frame == where.frame else None
    return np.concatenate(
        to_true_of_epoch(frame, dates, unit[..., :3], unit[..., 3:], frozen, pole), -1
    ).mT
