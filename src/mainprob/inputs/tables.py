"""A table as an input: a catalogue with an orbit in each row, or each object's dated states.

A receiver's NMEA or BESTXYZ comes through here too, since its bad fixes are those of any log.

`formats.table` parses the headings and the cells. Here the rest is inferred, in these steps:

1. The body, frame and time scale come from the options, or else the columns, or else the headings.
2. The first rows show how the dates are written.
3. The rows of a log that hold no fix, or are spoilt, are set aside.
4. The motion of the first object shows its units, and its frame if none is named (see `motion`).
5. The rows become orbits, or lists of states.

What the rows prove is a note. A guess that they leave open, and that can move the answer by
kilometres, is a warning.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from mainprob.aliases import Floats, Frame, Ints
from mainprob.bodies import BODIES, EARTH, Body, as_body
from mainprob.earth.frames import canonical_frame
from mainprob.errors import LARGEST_VALUE, InputError, PropagationError, located, quoted, tidy_name
from mainprob.forces import COEFFICIENTS, LARGEST_COEFFICIENT, coefficient
from mainprob.formats.listing import Arc, Listed, Listing
from mainprob.formats.receivers import flag_columns, read_fixes
from mainprob.formats.source import BadRows, ReadOptions, Source, labels_of
from mainprob.formats.table.catalogue import (
    POSITION,
    SIGMAS,
    STATE,
    VELOCITY,
    Chunk,
    Header,
    Keys,
    chunks_of,
    distinct_names,
    gmat_frame,
    header_of,
    is_catalogue_header,
)
from mainprob.formats.table.sheet import Sheet, Texts, as_strings, open_sheet
from mainprob.formats.table.times import DATE_ADVICE, scale_in_cell
from mainprob.formats.text import LARGEST_MESSAGE, TextFile
from mainprob.inputs.motion import (
    MotionEvidence,
    SetAside,
    StateUnits,
    follows_orbit,
    from_geodetic,
    good_fixes,
    motion_of,
    outside_body,
    unfixed_rows,
    units_of,
    warn_of_shared_dates,
)
from mainprob.messages import argument, note, warn, wording
from mainprob.orbit import validation
from mainprob.orbit.orbit import Metadata, Orbit, concatenate
from mainprob.quantities import quantity
from mainprob.theory.conic import Conic
from mainprob.time.epoch import Epoch, joined_epochs, parse_epoch

_DATES_LOOKED_AT = 400
_UNNAMED = "\t"  # which no name can be


def read(opened: TextFile, options: ReadOptions) -> Source | Listing | None:
    """Read a table as a catalogue, or as dated states if they are wanted or are all that it has."""
    if (sheet := open_sheet(opened, is_catalogue_header)) is None:
        return None
    facts = opened.table.facts if opened.table else {}
    states_wanted = options.origin is not None or options.follows_file
    table = _Table(
        opened, sheet, options._replace(body=options.body or _body(facts)), states_wanted
    )
    if opened.table and opened.table.is_unfinished:
        warn("unfinished", f"{table.file}: its job has not finished, so rows may be missing")
    if unread := table.header.unread():
        note("unread", f"{table.file}: columns not read: {', '.join(map(quoted, unread[:10]))}")
    if table.header.dates and (table.is_listing or (options.is_auto and table.follows_one_orbit())):
        return _listing(table, facts)
    return _catalogue(table)


def _body(facts: Mapping[str, str]) -> Body | None:
    """Return the body that the metadata of our own Parquet state."""
    if not {"body", "mu", "radius", "j2"} <= facts.keys():
        return None
    constants = mu, radius, j2 = [quantity(facts[key]) for key in ("mu", "radius", "j2")]
    known = (body for body in BODIES.values() if [body.mu, body.radius, body.j2] == constants)
    return next(known, None) or Body(mu, radius, j2, tidy_name(facts["body"]))


class _Table:
    """A table that is being read, with what holds for all its rows: steps 1, 2 and 4."""

    def __init__(
        self, opened: TextFile, sheet: Sheet, options: ReadOptions, states_wanted: bool
    ) -> None:
        self.file, self.options, self.bad = sheet.file, options, BadRows(sheet.file)
        with located(sheet.place):
            self.header = header_of(sheet, states_wanted)
        self.spacecraft = next((title["spacecraft"] for title in self.header.gmat), "")  # its name
        self.is_listing = bool(states_wanted or self.header.geodetic or not self.header.forms)
        if self.header.is_cartesian and (self.is_listing or options.is_auto):
            self.header.flags = flag_columns(self.header.titles)
        self.opened, self._chunks = opened, chunks_of(sheet, self.header, self.bad)
        self.body: Body = options.body or EARTH
        self.frame: Frame | None = None if options.frame is None else canonical_frame(options.frame)
        self.frame_epoch: Epoch | None = None
        self.motion = MotionEvidence()  # of the first object
        self.lacks_frame = False  # though its rows are states that surely had one
        self._column_values: dict[str, Any] = {}  # of those that say the same in every row
        self._has_date_format = False
        self._states_frame = options.frame is not None or "frame" in self.header.columns
        self._is_eci = False  # headed as inertial, but not as in which frame
        self._is_gmats_default = False  # headed as gps.x, which a receiver may write too
        if self.header.geodetic:
            if self.header.dates is None:
                raise InputError(f"{self.file}: its latitudes need dates; {DATE_ADVICE}")
            options.earth_for(self.file, "ITRF")
            self.header.columns.pop("frame", None)  # which is that of other columns
            self.frame, self._states_frame = "ITRF", True
        elif not self._states_frame and self.body.is_earth:
            self._take_frame_of_headings()

    @property
    def is_dated(self) -> bool:
        return self.header.dates is not None and self.header.dates.format.form != "elapsed"

    def follows_one_orbit(self) -> bool:
        """Tell whether the first object's rows follow an orbit, without using them up."""
        if (chunk := next(self.chunks(), None)) is None:
            return False
        self._chunks = itertools.chain([chunk], self._chunks)
        trial = replace(chunk, bad=BadRows(self.file))
        arc = _first_object(self, trial, *self.epochs(trial, np.arange(len(chunk.lines))))
        return bool(arc and follows_orbit(arc, self.header.sizes))

    def chunks(self) -> Iterator[Chunk]:
        """Yield the chunks, having taken the body and the frame from the columns of each."""
        for chunk in self._chunks:
            if "body" in self.header.columns and self.options.body is None:
                self.body = self._same(chunk, "body", as_body)
            if "scale" in self.header.columns:
                self._same(chunk, "scale", scale_in_cell)
            if "frame" in self.header.columns and self.options.frame is None:
                self.frame, frozen = self._same(chunk, "frame", _frame_cell)
                self.frame_epoch = parse_epoch(frozen) if frozen else None
            if self.frame is not None and self.header.dates is None:
                raise InputError(f"{self.file}: frame {self.frame} needs an epoch column")
            if self.frame is not None and not self.body.is_earth:
                raise InputError(
                    f"{self.file}: only the Earth has frames; without one, z is the pole"
                )
            yield chunk

    def epochs(self, chunk: Chunk, rows: Ints) -> tuple[Epoch | None, Ints]:
        """Return what `Chunk.epochs` does. The first `rows` to come show how dates are written."""
        if self.header.dates and len(rows) and not self._has_date_format:
            columns = chunk.date_cells(rows[:: len(rows) // _DATES_LOOKED_AT + 1])
            dates = self.header.dates.on_scale(self._column_values.get("scale"), self.file)
            self.header.dates = dates.settled(columns, self.file)
            self._has_date_format = True
            if self.frame is not None and not self.is_dated:
                raise self._lacks_dates(f"frame {self.frame}")
        return chunk.epochs(rows)

    def infer(self, arc: Arc | None, is_log: bool) -> StateUnits:
        """Settle the frame by the first object's good states, if any, and return their units."""
        units = StateUnits()
        may_be_fixed = self.header.has_only_states and self.body.is_earth  # elements are inertial
        if arc and self.header.is_cartesian:
            if self.body.is_earth:
                units = units_of(arc, self.header.sizes, is_log, self.file)
            self.motion = motion_of(units.to_km(arc), may_be_fixed)
        if self.is_dated:
            self._settle_frame(may_be_fixed)
        elif self.motion.looks_fixed:
            raise self._lacks_dates("a state that turns with the Earth")
        return units

    def _settle_frame(self, may_be_fixed: bool) -> None:
        """Hold a stated frame against the motion, or take the frame that the motion shows."""
        is_one_orbit, looks_fixed, looks_inertial = self.motion
        is_stated = self._states_frame and not (self._is_gmats_default and looks_fixed)
        if is_stated or (self._is_eci and looks_fixed):
            if looks_inertial if self.frame == "ITRF" else looks_fixed:
                warn(
                    "frame-mismatch",
                    f"{self.file}: its rows move as {'Earth-fixed' if looks_fixed else 'inertial'} "
                    "states do, but their frame is given as "
                    f"{self.frame or ('inertial' if self._is_eci else 'none')}",
                )
            return
        if looks_fixed:
            self.frame = "ITRF"
            note(
                "earth-fixed", f"{self.file}: its rows move as Earth-fixed states do; read as ITRF"
            )
            return
        is_our_output = "t_s" in self.header.titles
        self.lacks_frame = self.body.is_earth and bool(
            is_our_output or is_one_orbit or self._is_eci
        )
        if may_be_fixed and not (looks_inertial or self._is_eci):
            itrf = wording(command="--input-frame ITRF", python='frame="ITRF"')
            warn(
                "frame-guess",
                f"{self.file}: the rows are taken as inertial, with z as the pole; if they are "
                f"Earth-fixed, give {itrf}, or else name their frame in the same way",
            )
        elif self.lacks_frame:  # `advice.warn_of_lost_frame` says whether that matters to a run
            option = wording(command="--input-frame", python="frame=")
            text = f"{self.file}: z is taken as the pole; if the rows have a frame, give {option}"
            note("z-is-pole", text)

    def _take_frame_of_headings(self) -> None:
        named = next((part for part in self.header.components if part.frame_word), None)
        frame = named.frame if named else None
        self._is_eci = named is not None and frame is None
        if systems := {title["system"] for title in self.header.gmat}:
            with located(self.file):
                frame = gmat_frame(systems)
            self._is_gmats_default = systems == {""}
        if frame and (self.header.dates or frame == "ITRF"):
            self.frame, self._states_frame = frame, True

    def _same(self, chunk: Chunk, key: str, convert: Callable[[str], Any]) -> Any:
        """Return the value of a column that must say the same in every row."""
        for text, line in chunk.first_lines(key).items():
            with located(f"{self.file}:{line}"):
                value = convert(text)
                if self._column_values.setdefault(key, value) != value:
                    raise InputError(
                        f"{quoted(text)} differs from the rows above; a catalogue has one {key}"
                    )
        return value

    def _lacks_dates(self, what: str) -> InputError:
        assert self.header.dates is not None
        column = f"column {quoted(self.header.dates.title)} has lengths of time"
        return InputError(f"{self.file}: {what} needs dates, but {column}; {DATE_ADVICE}")


def _frame_cell(text: str) -> tuple[Frame | None, str]:
    """Read `none`, a frame, or TOD or TEME with the date at which it is frozen."""
    name, _, date = text.strip().partition(" ")
    if name.lower() in ("", "none") and not date:
        return None, ""
    if name.upper() in ("TOD", "TEME") and date:
        parse_epoch(date)
        return canonical_frame(name), date.strip()
    return canonical_frame(text), ""


# A catalogue


def _catalogue(table: _Table) -> Source:
    """Make an orbit of each row. Each column grows in place, so that no row is held twice."""
    columns: dict[str, bytearray] = defaultdict(bytearray)
    header, names = table.header, []
    for chunk in table.chunks():
        epochs, rows = table.epochs(chunk, np.arange(len(chunk.lines)))
        if epochs is not None and not chunk.before:
            first = _first_object(table, chunk, epochs, rows)
            units = table.infer(first, is_log=bool(header.components))
            for key, count in zip(STATE, np.repeat(units, 3).tolist(), strict=True):
                header.sizes.setdefault(key, Fraction(1, count))
        coefficients, rows = _coefficients(chunk, rows)
        found = _orbits(table, chunk, chunk.by_keys(rows), epochs if table.is_dated else None)
        if found is None:
            continue
        orbit, rows = found
        dates = {} if orbit.epoch is None else vars(orbit.epoch)
        for key, column in (orbit.conic._asdict() | dates | vars(coefficients[rows])).items():
            if column is not None:
                columns[key] += np.ascontiguousarray(column).data
        names.append(chunk.names(table.spacecraft)[rows])
    table.bad.settle(len(names), table.options.skip_bad)
    if table.motion.is_one_orbit:
        note(
            "one-orbit",
            f"{table.file}: each row is taken as an orbit of its own, though they follow one; "
            f"{argument('from_', 'first')}, last or a date takes one of them, and "
            f"{argument('method', 'interpolate')} all",
        )
    arrays: Any = {
        key: np.frombuffer(data, np.int64 if key == "whole" else np.float64)
        for key, data in columns.items()
    }
    orbit = replace(
        orbit,
        conic=Conic(*(arrays[key] for key in Conic._fields)),
        epoch=Epoch(arrays["whole"], arrays["fraction"]) if "whole" in arrays else None,
        name=validation.names(distinct_names(names), arrays["p"].shape),
        metadata=Metadata(drag=arrays.get("drag"), radiation=arrays.get("radiation")),
        lacks_frame=table.lacks_frame,
    )
    return Source(orbit, is_mean=header.ruling_keys[0].startswith("mean_"))


def _first_object(table: _Table, chunk: Chunk, epochs: Epoch | None, rows: Ints) -> Arc | None:
    """Return the good states of a chunk's first object, as they are written, if it has any."""
    header, names = table.header, chunk.names("unnamed")
    rows = rows[names[rows] == names[0]]
    if epochs is None or not (header.is_cartesian and (len(rows) > 1 or header.components)):
        return None
    values, rows = chunk.table(STATE, dict(chunk.by_keys(rows)).get(STATE, rows[:0]))
    given = values[:, rows]
    rows = rows[(np.abs(given) < LARGEST_VALUE).all(axis=0) & given[:3].any(axis=0)]
    return good_fixes(Arc(epochs, values[:3].T, values[3:].T, table.body, None)[rows], SetAside())


def _coefficients(chunk: Chunk, rows: Ints) -> tuple[Metadata, Ints]:
    """Return drag and radiation for all rows, 0 for an empty cell; and the good ones of `rows`."""
    found = {key: np.zeros(len(chunk.lines)) for key in COEFFICIENTS if key in chunk.header.columns}
    for key, values in found.items():
        given = rows[chunk.filled(key)[rows]]
        values[given] = chunk.numbers(key, given)
        for row in np.flatnonzero((values < 0) | (values > LARGEST_COEFFICIENT)).tolist():
            try:
                coefficient(key, values[row])
            except InputError as error:
                chunk.bad.add(chunk.lines[row], str(error))
                values[row] = np.nan
        rows = rows[~np.isnan(values[rows])]
    return Metadata(drag=found.get("drag"), radiation=found.get("radiation")), rows


class _NoMeanOrbitError(Exception):
    """Some row's mean elements belong to no orbit."""


def _orbits(
    table: _Table, chunk: Chunk, groups: list[tuple[Keys, Ints]], epochs: Epoch | None
) -> tuple[Orbit, Ints] | None:
    """Return the orbits of those rows that make one, in the file's order, and which they are."""
    parts = [
        part
        for keys, rows in groups
        for part in _built(table, chunk, epochs, keys, *chunk.table(keys, rows))
    ]
    parts = [(orbit, rows) for orbit, rows in parts if len(rows)]
    if len(parts) < 2:
        return parts[0] if parts else None
    rows = np.concatenate([rows for _, rows in parts])
    return concatenate([orbit for orbit, _ in parts])[np.argsort(rows)], np.sort(rows)


def _built(
    table: _Table, chunk: Chunk, epochs: Epoch | None, keys: Keys, values: Floats, rows: Ints
) -> list[tuple[Orbit, Ints]]:
    """Make orbits of the rows that have the same keys, in parts, each with its good rows."""

    def make(rows: Ints) -> Orbit:
        some = slice(None) if len(rows) == len(chunk.lines) else rows
        return _orbit(table, keys, values[:, some], None if epochs is None else epochs[some])

    try:
        return [chunk.bad.build(make, rows, chunk.lines)] if len(rows) else []
    except _NoMeanOrbitError as error:  # it does not say which row, so halve them
        if len(rows) > 1:
            halves = np.array_split(rows, 2)
            return [
                part for half in halves for part in _built(table, chunk, epochs, keys, values, half)
            ]
        chunk.bad.add(chunk.lines[rows[0]], str(error).removeprefix("orbit 1: "))
        return []


def _orbit(table: _Table, keys: Keys, values: Floats, epoch: Epoch | None) -> Orbit:
    """Make orbits from values of shape (keys, rows)."""
    body, frame, frozen = table.body, table.frame, table.frame_epoch
    if keys == STATE:
        position, velocity = values[:3].T, values[3:].T
    else:
        # In a frozen frame, elements are first made a state in its axes.
        orbit = _from_elements(
            keys, values, body=body, epoch=epoch, frame=None if frozen else frame
        )
        if frozen is None:
            return orbit
        position, velocity = orbit.position, orbit.velocity
    return Orbit.from_state(position, velocity, body, epoch=epoch, frame=frame, frame_epoch=frozen)


def _from_elements(keys: Keys, values: Floats, **given: Any) -> Orbit:
    for key, column in zip(keys, values, strict=True):
        given[key if key == "mean_anomaly" else key.removeprefix("mean_")] = column
    orbit = Orbit.from_elements(**given)  # which also finds the bad rows among mean elements
    if not (keys[0].startswith("mean_") and orbit.size):
        return orbit
    from mainprob.analysis.mean import orbit_from_mean_elements

    try:
        return orbit_from_mean_elements(**given)
    except (InputError, PropagationError) as error:
        raise _NoMeanOrbitError(str(error)) from None


# Dated states


def read_log(opened: TextFile, options: ReadOptions) -> Listing:
    """Read a receiver's own records: NMEA, or NovAtel's BESTXYZ."""
    file, bad, set_aside = opened.name, BadRows(opened.name), SetAside()
    body = options.earth_for(file, "ITRF")
    text = opened.read(LARGEST_MESSAGE, "a receiver's log")
    arc, set_aside["flagged by the receiver (no fix)"] = read_fixes(
        text, bad, check=not options.ignore_checksums
    )
    if not (len(arc) or set_aside.total() or bad.causes):
        raise InputError(f"{file}: has no GGA sentence and no #BESTXYZA record; log either")
    set_aside.take_spoilt(bad, len(arc), len(arc))
    arc = outside_body(good_fixes(replace(arc, body=body), set_aside), set_aside)
    arc = _with_sigmas(arc, file, set_aside)
    set_aside.report(file)
    return Listing(
        file, [Listed(None, partial(list, [arc]))], bad, is_log=True, set_aside=set_aside.total()
    )


def _listing(table: _Table, facts: Mapping[str, str]) -> Listing:
    """List each object's states. `facts` are our own Parquet's metadata, which may name one."""
    file, header, set_aside = table.file, table.header, SetAside()
    if (found := _good_rows(table, set_aside)) is None:  # other logs may still have fixes
        set_aside.report(file)
        nothing = [Listed(None, list)]
        return Listing(file, nothing, table.bad, is_log=True, set_aside=set_aside.total())
    whole, names, coefficients = found
    groups = _by_name(names)
    arcs = [good_fixes(whole[rows], set_aside) for _, rows in groups]
    units = table.infer(arcs[0], is_log=True)
    if table.motion.is_one_orbit is False:
        warn("not-one-orbit", f"{file}: its rows do not follow one orbit")
    warn_of_shared_dates(units.to_km(arcs[0]), file)
    objects, facts = [], facts if len(groups) == 1 else {}
    for (name, rows), arc in zip(groups, arcs, strict=True):
        arc = outside_body(replace(units.to_km(arc), frame=table.frame), set_aside)
        arc = _with_sigmas(arc, file, set_aside, _sigma_unit(header, units))
        name = name or tidy_name(facts.get("name", ""))
        metadata = replace(coefficients[rows[0]], **labels_of(facts))
        objects.append(Listed(name or None, partial(list, [arc]), metadata))
    set_aside.report(file)
    is_receivers = table.frame == "ITRF" or bool(header.flags) or "sigma" in header.columns
    return Listing(
        file,
        objects,
        table.bad,
        is_dated=table.is_dated,
        lacks_frame=table.lacks_frame,
        is_log=is_receivers and "t_s" not in header.titles,
        set_aside=set_aside.total(),
    )


def _good_rows(table: _Table, set_aside: SetAside) -> tuple[Arc, Texts, Metadata] | None:
    """Return the states of all objects, in the headings' units, with names and coefficients.

    Spoilt rows are carried along as NaN until the flags are known, which takes the whole table.
    """
    header, bad, has_sigma = table.header, table.bad, table.header.columns.keys() & SIGMAS
    dates, numbers, names, metadata, lines, flags = [], [], [], [], [], []
    for chunk in table.chunks():
        rows: Ints = np.arange(len(chunk.lines))
        if header.has_only_states:
            # Before their dates are read, since a receiver with no fix may have no time either.
            is_blank, is_zero = chunk.blank(POSITION), chunk.zeros(POSITION)
            set_aside["with no position (no fix)"] += int(is_blank.sum())
            set_aside["with zeros for a position (no fix)"] += int(is_zero.sum())
            rows = rows[~(is_blank | is_zero)]
        epochs, good = table.epochs(chunk, rows)
        assert epochs is not None
        coefficients, good = _coefficients(chunk, good)
        states, good = _states(table, chunk, good, epochs)
        others = np.zeros((len(states), 2))  # the sigma, and the height of the geoid
        others[good, 0] = _sigmas(chunk, good) if has_sigma else 0.0
        others[good, 1] = chunk.numbers("geoid", good) if "geoid" in header.columns else 0.0
        dates.append(epochs[rows])
        numbers.append(np.hstack([states, others])[rows])
        metadata.append(coefficients[rows])
        names.append(chunk.names(table.spacecraft or _UNNAMED)[rows])
        lines.append(chunk.lines[rows])
        flags.append([np.asarray(as_strings(chunk.columns[n]))[rows] for n in header.flags])
    if not sum(map(len, numbers)):
        set_aside.take_spoilt(bad, 0, 0)
        return None
    values, where = np.vstack(numbers), (table.body, table.frame, table.frame_epoch)
    sigma = values[:, 6] if has_sigma else None
    whole = Arc(joined_epochs(dates), values[:, :3], values[:, 3:6], *where, sigma)
    owners, numbered = np.concatenate(names), np.concatenate(lines)
    is_needed = len(header.titles) - 1 in header.read_columns() - {*header.flags}
    is_last = numbered[-1] == chunk.lines[-1] > max(bad.causes, default=0)
    if is_needed and is_last and table.opened.ends_within_number():
        bad.add(numbered[-1], "is cut short")
    is_good = ~np.isnan(values[:, [0, 7]]).any(axis=1) & ~np.isin(numbered, list(bad.causes))
    is_first = owners == owners[is_good.argmax()]
    for number, *cells in zip(header.flags, *flags, strict=True):
        flag = np.strings.strip(np.concatenate(cells))
        title = f"column {quoted(header.titles[number])}"
        is_unfixed = unfixed_rows(flag, number, header, whole, is_good & is_first)
        if is_unfixed.all():
            warn("fix-flag", f"{table.file}: {title} says that no row has a fix; all were used")
            continue
        # A row with no fix may hold anything, so it does not count as spoilt.
        excused = sum(bool(bad.causes.pop(line, None)) for line in numbered[is_unfixed].tolist())
        set_aside[f"flagged by {title} (no fix)"] += excused + int(np.sum(is_good & is_unfixed))
        is_good &= ~is_unfixed
    counts = np.unique(owners[is_good], return_counts=True)[1]
    set_aside.take_spoilt(bad, int(counts.sum()), int(min(counts, default=0)))
    if not (whole := whole[is_good]):
        return None
    if header.geodetic:
        whole = from_geodetic(whole, values[is_good, 7], header.geodetic, table.file)
    return whole, owners[is_good], Metadata.joined(metadata)[is_good]


def _states(table: _Table, chunk: Chunk, rows: Ints, epochs: Epoch) -> tuple[Floats, Ints]:
    """Return the states (all rows, 6) in the file's frame, and the good ones among `rows`."""
    states, groups = np.full((len(chunk.lines), 6), np.nan), []
    if table.header.has_only_states and table.header.forms:
        lacks_velocity = chunk.blank(VELOCITY)[rows]
        groups, rows = [(POSITION, rows[lacks_velocity])], rows[~lacks_velocity]
    for keys, some in (*groups, *chunk.by_keys(rows)):
        if keys in (STATE, POSITION):
            values, good = chunk.table(keys, some)
            states[good, : len(keys)] = values[:, good].T
        elif found := _orbits(table, chunk, [(keys, some)], epochs):
            orbit, good = found
            states[good] = np.hstack([orbit.position, orbit.velocity])
    for row in np.flatnonzero((np.abs(states) > LARGEST_VALUE).any(axis=1)).tolist():
        chunk.bad.add(chunk.lines[row], "a number is too large")
        states[row] = np.nan
    return states, np.flatnonzero(~np.isnan(states[:, 0]))


def _sigmas(chunk: Chunk, rows: Ints) -> Floats:
    """Return each position's sigma on one axis, or the rms of those on each; NaN if it has none."""
    keys = [key for key in SIGMAS if key in chunk.header.columns]
    keys = ["sigma"] if "sigma" in keys else keys
    values = np.full(len(rows), np.nan)
    given = ~np.any([chunk.blank([key])[rows] for key in keys], axis=0)
    parts = np.array([chunk.numbers(key, rows[given]) for key in keys])
    parts[(parts <= 0) | (parts > LARGEST_VALUE)] = np.nan
    values[given] = np.sqrt(np.mean(parts**2, axis=0))
    return values


def _by_name(names: Texts) -> list[tuple[str, Ints]]:
    """Group the rows in the file's order. Unnamed ones are one object, or the only named one."""
    labels, owner = np.unique(names, return_inverse=True)
    if len(labels) == 2 and labels[0].decode() == _UNNAMED:
        labels, owner = labels[1:], np.zeros_like(owner)
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
    named = zip((label.decode().strip() for label in labels), groups, strict=True)
    return sorted(named, key=lambda group: int(group[1][0]))


def _sigma_unit(header: Header, units: StateUnits) -> float:
    """Return what takes the sigmas to km: the position's unit, unless they name their own."""
    if header.sizes.keys() & SIGMAS:
        return 1.0
    return 1e-3 if header.geodetic else float(header.sizes.get("x", 1)) / units.position


def _with_sigmas(arc: Arc, file: str, set_aside: SetAside, unit: float = 1.0) -> Arc:
    """Drop the rows that have no positive sigma, or if those are the most, all the sigmas."""
    if arc.sigma is None:
        return arc
    lacking = ~(arc.sigma > 0)
    if 2 * np.count_nonzero(lacking) <= len(arc):
        return set_aside.without(
            replace(arc, sigma=arc.sigma * unit), lacking, "with no positive sigma"
        )
    warn("no-sigmas", f"{file}: most rows have no positive sigma, so all count the same")
    return replace(arc, sigma=None)
