"""One object's whole ephemeris, from one file or from several that join."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from mainprob.base.messages import Messages
from mainprob.bodies import Body
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, quoted, warn
from mainprob.orbit.identity import name_key
from mainprob.readers.catalogue.lost_frame import lost_frame_warnings
from mainprob.readers.catalogue.placement import NO_FRAME
from mainprob.readers.dispatch import library_options, parse
from mainprob.readers.ephemerides.listing import Listed, Listing
from mainprob.readers.ephemerides.start import velocity_messages
from mainprob.readers.ephemerides.trajectory import Trajectory, trajectory_of
from mainprob.readers.source import Options

if TYPE_CHECKING:
    from mainprob.readers.text.decoding import Readable, Table


class Measured(NamedTuple):
    trajectory: Trajectory
    messages: Messages


def load_ephemeris(
    path: Readable | Table | Sequence[Readable | Table],
    object: str | int | None = None,
    *,
    body: Body | str | None = None,
    frame: str | None = None,
    skip_bad: bool = False,
) -> Ephemeris:
    """The states of one object in an OEM, SP3, STK or Starlink file, or in a table of dated states.

    `path` is a name, an open file, a DataFrame or a dict of columns, or a list of them whose states
    join. The result is in the file's frame, or in GCRF if that is Earth-fixed. Its `orbit` is the
    first state and its `method` is "file". Velocities that the file lacks are interpolated from its
    positions, and are NaN if most of those are over a quarter of a revolution apart.
    """
    trajectory, messages = measured(path, library_options(body, frame, skip_bad, object))
    ephemeris = trajectory.ephemeris(messages)
    if any(message.topic == NO_FRAME for message in messages):
        messages.warn(*lost_frame_warnings(trajectory.file, ephemeris.orbit))
    warn(messages.warnings)
    return ephemeris


def measured(path: Readable | Table | Sequence[Readable | Table], options: Options) -> Measured:
    paths: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    if not paths:
        raise InputError("path: the list is empty")
    return measured_of([listing_of(path, options) for path in paths], options)


def measured_of(listings: Sequence[Listing], options: Options) -> Measured:
    """`options.objects` names the object, unless each file has only one."""
    if len(options.objects) > 1:
        raise InputError(f"an ephemeris is of one object, not {len(options.objects)}")
    parts = [_one_object(listing, options) for listing in listings]
    named = [(listing.file, one.name) for listing, one in parts if one.name]
    for file, name in named:
        if name_key(name) != name_key(named[0][1]):
            raise InputError(
                f"{file}: holds {quoted(name)}, but {named[0][0]} holds {quoted(named[0][1])}"
            )
    trajectory = trajectory_of(parts)
    messages = Messages()
    for listing, _ in parts:
        if trajectory or listing.bad.causes:
            messages.warn(*listing.bad.settle(1 if trajectory else 0, options.skip_bad))
        messages += listing.messages
    if trajectory is None:
        listing, listed = parts[0]
        raise InputError(
            "; ".join([f"{listing.file}: {listed.name or 'it'} has no states", *messages.notes])
        )
    messages += velocity_messages(trajectory.file, trajectory.velocity_error)
    return Measured(trajectory, messages)


def listing_of(path: Readable | Table, options: Options) -> Listing:
    opened, found = parse(path, options._replace(origin="first"))  # which asks a CSV for its states
    if not isinstance(found, Listing):
        raise InputError(
            f"{opened.name}: gives an orbit, not a list of dated states; an ephemeris is an OEM, "
            "an SP3, an STK or Starlink file, or a CSV with a date in each row"
        )
    return found


def _one_object(listing: Listing, options: Options) -> tuple[Listing, Listed]:
    chosen = listing.chosen(options.objects)
    if len(chosen) > 1:
        names = ", ".join(one.name or "?" for one in chosen[:3])
        raise InputError(
            f"{listing.file}: holds {len(chosen):,} objects, such as {names}; "
            "pick one with --object, or in Python with object="
        )
    return listing, chosen[0]
