"""Names in scripts that matplotlib's own font lacks."""

import contextlib
import io
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.lazy import require
from mainprob.output.destination import open_output, refuse_url
from mainprob.propagation.rows import Job
from mainprob.quantities import DAY, YEAR


def choose_fonts(figure: Any) -> list[str]:
    """Fall back on installed fonts. Returns a note if none has some of the letters."""
    manager = require("matplotlib.font_manager", "plot", "plotting")
    every = figure.findobj(require("matplotlib.text", "plot", "plotting").Text)
    texts = [text for text in every if not text.get_text().isascii()]
    letters = [letter for text in texts for letter in text.get_text() if not letter.isspace()]
    missing = _lacking(manager, manager.findfont(manager.FontProperties()), letters)
    families = []
    for font in manager.fontManager.ttflist:
        # The font of last resort has a box for every letter.
        is_plain = font.style == "normal" and not font.name.replace(" ", "").startswith(
            "LastResort"
        )
        if missing and is_plain and (left := _lacking(manager, font.fname, missing)) != missing:
            families.append(font.name)
            missing = left
    for text in texts:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    if not missing:
        return []
    return [
        f"no font that matplotlib knows has the letters {''.join(missing[:8])}, so they are drawn "
        "as boxes; install one that does, such as Noto Sans for that script"
    ]


def _lacking(manager: Any, path: str, letters: list[str]) -> list[str]:
    with contextlib.suppress(OSError, RuntimeError):  # a font that is gone, or broken
        font = manager.get_font(path)
        return [letter for letter in dict.fromkeys(letters) if not font.get_char_index(ord(letter))]
    return letters


# --- What every picture shares. No display is needed.


_SUFFIXES = ("png", "svg", "pdf", "jpg", "jpeg")
# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def picture_format(path: str) -> str:
    """Checks, before the work, that the picture can be drawn and saved."""
    refuse_url(path)
    require("matplotlib", "plot", "plotting")
    suffix = os.path.splitext(path)[1][1:].lower() or "png"
    if suffix not in _SUFFIXES:
        raise InputError(f"{path!r}: a picture's name ends in one of .{', .'.join(_SUFFIXES)}")
    return suffix


def save(figure: Any, path: str) -> list[str]:
    """Returns the note, if any, on letters that could not be drawn."""
    notes = choose_fonts(figure)
    with open_output(path, despite_warnings=True) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the note says it once
        figure.savefig(stream, format=picture_format(path), dpi=130)
    return notes


def as_png(figure: Any) -> bytes:
    figure.savefig(stream := io.BytesIO(), format="png")
    return stream.getvalue()


def new_figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "plot", "plotting").Figure(
        (width, height), layout="constrained"
    )


def time_unit(seconds: Floats) -> tuple[float, str]:
    span = float(np.abs(seconds).max())
    units = ((YEAR, "years"), (DAY, "days"), (3600.0, "h"), (60.0, "min"))
    size, name = next((unit for unit in units if span >= 3 * unit[0]), (1.0, "s"))
    return size, f"time since epoch ({name})"


# --- The marks of the burns in a picture.


_COLOUR = "#C1121F"
_MOST_DOTS = 3000  # months of thrust would hide the path


def mark_times(panels: Sequence[Any], ephemeris: Ephemeris, unit: float) -> dict[str, Any]:
    """On axes of time, for one orbit. Returns what the legend needs."""
    handles = {}
    for start, stop in _burns(Job.of(ephemeris))[0] / unit:
        for axes in panels:
            if start == stop:
                handles["impulse"] = axes.axvline(start, color=_COLOUR, lw=0.8, ls="--")
            else:  # its edge shows even the shortest
                handles["thrust"] = axes.axvspan(start, stop, color=_COLOUR, alpha=0.2, lw=0.8)
    return handles


def mark_places(
    axes: Any, ephemeris: Ephemeris, coordinates: Callable[[Ephemeris], Floats]
) -> dict[str, Any]:
    """A star where each starts, and dots along a thrust. Returns what the legend needs.

    `coordinates` gives those of the picture, with the shape (2 or 3, ..., times).
    """
    job, handles = Job.of(ephemeris), {}
    burns = _burns(job)
    if not (most := max(map(len, burns))):
        return {}
    starts = np.array([np.resize(spans[:, 0], most) for spans in burns])
    has_burns = np.array([len(spans) > 0 for spans in burns])
    places = coordinates(job.propagator.at(starts)).reshape(-1, len(burns), most)[:, has_burns]
    style = {"color": _COLOUR, "zorder": 6}
    (handles["burn"],) = axes.plot(
        *places.reshape(len(places), -1), "*", ms=10, mec="w", mew=0.5, **style
    )
    times = np.broadcast_to(ephemeris.times, (len(burns), len(ephemeris)))
    is_thrusting = np.zeros(times.shape, bool)
    for row, spans in enumerate(burns):
        for start, stop in spans:
            is_thrusting[row] |= (start < times[row]) & (times[row] < stop)
    if is_thrusting.any():
        dots = coordinates(ephemeris).reshape(-1, *times.shape)[:, is_thrusting]
        dots = dots[:, :: 1 + dots.shape[1] // _MOST_DOTS]
        (handles["thrust"],) = axes.plot(*dots, ".", ms=2, rasterized=True, **style)
    return handles


def _burns(job: Job) -> list[Floats]:
    """For each orbit, the start and stop of each, cut to the run."""
    if job.method == "file":
        return [np.empty((0, 2))] * job.orbit.size
    ends = job.grid.earliest, job.grid.latest
    return list(map(np.clip, job.propagator.solver.burns(*ends), *ends))
