"""What the paths in space and over the ground share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.theory.twobody.angles import TURN
from mainprob.writers.plots.canvas import COLOURS
from mainprob.writers.screen import shortened

MOST_TURNS = 400  # in all; more lines than this fill the picture
_COARSEST_STEP = np.radians(30)
_MOST_POINTS = 400_000
_LONGEST_NAME = 22


class PlottedOrbit(NamedTuple):
    name: str
    colour: str
    position: Floats  # in order of time
    swept: Floats  # the angle so far, seen from the centre

    def first_turn(self) -> Floats:
        """Or as much of it as has points close enough to be joined."""
        beyond = (self.swept[:-1] > TURN) | (np.diff(self.swept) > _COARSEST_STEP)
        return self.position[: np.argmax(np.append(beyond, True)) + 1]


def tracks_of(ephemeris: Ephemeris, position: Floats) -> list[PlottedOrbit]:
    """Without the states beyond an orbit's end."""
    orbit, tracks = ephemeris.orbit, []
    position = position.reshape(orbit.size, -1, 3)
    orders = np.broadcast_to(np.argsort(ephemeris.times), position.shape[:2])
    stride = 1 + orders.size // _MOST_POINTS
    for row, order in enumerate(orders):
        points = position[row, order[::stride]]
        points = points[~np.isnan(points[:, 0])]
        if len(points):
            across = np.linalg.norm(np.cross(points[:-1], points[1:]), axis=1)
            swept = np.append(0, np.arctan2(across, np.vecdot(points[:-1], points[1:])).cumsum())
            name = shortened(orbit.label(row), _LONGEST_NAME)
            tracks.append(PlottedOrbit(name, COLOURS[row % len(COLOURS)], points, swept))
    if not tracks:
        raise InputError("there is nothing to draw: the orbit has ended before these times")
    return tracks


def turns_of(tracks: Sequence[PlottedOrbit]) -> float:
    return float(sum(track.swept[-1] for track in tracks) / TURN)


def line_width(turns: float) -> float:
    return float(np.interp(turns, [20, 80, 200, MOST_TURNS], [1.0, 0.5, 0.2, 0.12]))


def add_legend(
    figure: Any, tracks: Sequence[PlottedOrbit], lines: Sequence[Any], others: dict[str, Any]
) -> None:
    """It names the orbits if their colours tell them apart."""
    is_named = 1 < len(tracks) <= len(COLOURS)
    entries = [(track.name, line) for track, line in zip(tracks, lines, strict=True) if is_named]
    labels, handles = zip(*entries, *others.items(), strict=True)
    columns = int(figure.get_figwidth() // 2.4)
    legend = figure.legend(
        handles, ["-"] * len(labels), loc="outside lower center", ncols=columns, frameon=False
    )
    # Set afterwards, since matplotlib would drop a name that starts with _ and typeset one with $.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, fontsize="small")
