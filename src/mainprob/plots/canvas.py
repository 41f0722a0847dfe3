"""What every picture shares: its figure, its file, its fonts, and the marks of the burns."""

import contextlib
import io
import os
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.lazy import require
from mainprob.messages import note
from mainprob.output.destination import open_output, refuse_url
from mainprob.propagation.rows import Job
from mainprob.quantities import DAY, YEAR

# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
NOTHING_TO_DRAW = "there is nothing to draw: the orbit has ended before these times"
_SUFFIXES = ("png", "svg", "pdf", "jpg", "jpeg")
_BURN_COLOUR = "#C1121F"
_MOST_DOTS = 3000  # months of thrust would hide the path


def matplotlib(module: str) -> Any:
    """Import a module of matplotlib, or say how to install it."""
    return require(f"matplotlib.{module}", "plot", "plotting")


def new_figure(width: float, height: float) -> Any:
    """Make a figure of this size in inches. It needs no display."""
    return matplotlib("figure").Figure((width, height), layout="constrained")


def new_panels(
    width: float, height: float, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Any, list[Any]]:
    """Make a figure with panels that have grids. The `options` are those of its `subplots`."""
    figure = new_figure(width, height)
    for axes in figure.subplots(rows, columns, squeeze=False, **options).flat:
        axes.grid(alpha=0.3)
    return figure, figure.axes


def add_legend(
    figure: Any, columns: int, named: Iterable[tuple[str, Any]] = (), fontsize: str = "medium"
) -> None:
    """List some `named` artists below the figure, and then each label in its panels once."""
    labelled: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            labelled.setdefault(label, handle)
    if entries := [*named, *labelled.items()]:
        labels, handles = zip(*entries, strict=True)
        style = {"loc": "outside lower center", "ncols": columns, "frameon": False}
        legend = figure.legend(handles, ["-"] * len(labels), **style)
        # Set afterwards, since matplotlib drops a name that starts with _ and typesets one with $.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False, fontsize=fontsize)


def time_unit(seconds: Floats) -> tuple[float, str]:
    """Choose a unit for an axis of these times. Return its length in seconds, and the label."""
    span = float(np.abs(seconds).max())
    units = ((YEAR, "years"), (DAY, "days"), (3600.0, "h"), (60.0, "min"))
    size, name = next((unit for unit in units if span >= 3 * unit[0]), (1.0, "s"))
    return size, f"time since epoch ({name})"


def picture_format(path: str) -> str:
    """Return the format that a name asks for. Called first, it spares work that cannot be saved."""
    refuse_url(path)
    require("matplotlib", "plot", "plotting")
    suffix = os.path.splitext(path)[1][1:].lower() or "png"
    if suffix not in _SUFFIXES:
        raise InputError(f"{path!r}: a picture's name ends in one of .{', .'.join(_SUFFIXES)}")
    return suffix


def save(figure: Any, path: str, despite_warnings: bool = True) -> None:
    """Write a picture. By default --strict does not stop that, as it may explain the warning."""
    with open_output(path, despite_warnings) as stream, warnings.catch_warnings():
        choose_fonts(figure)
        warnings.filterwarnings("ignore", "Glyph")  # the note on the fonts says it once
        figure.savefig(stream, format=picture_format(path), dpi=130)


def as_png(figure: Any) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return stream.getvalue()


def choose_fonts(figure: Any) -> None:
    """Fall back on installed fonts for the scripts that matplotlib's own font lacks."""
    manager = matplotlib("font_manager")
    texts = [t for t in figure.findobj(matplotlib("text").Text) if not t.get_text().isascii()]
    letters = [letter for text in texts for letter in text.get_text() if not letter.isspace()]
    missing = _lacking(manager.findfont(manager.FontProperties()), letters)
    families = []
    for font in manager.fontManager.ttflist:
        # The font of last resort has a box for every letter.
        is_usable = font.style == "normal" and "LastResort" not in font.name.replace(" ", "")
        if missing and is_usable and (left := _lacking(font.fname, missing)) != missing:
            families.append(font.name)
            missing = left
    for text in texts:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    if missing:
        note(
            "no-font",
            f"no font that matplotlib knows has the letters {''.join(missing[:8])}, so they are "
            "drawn as boxes; install one that does, such as Noto Sans for that script",
        )


def _lacking(font_file: str, letters: list[str]) -> list[str]:
    with contextlib.suppress(OSError, RuntimeError):  # a font that is gone, or broken
        font = matplotlib("font_manager").get_font(font_file)
        return [letter for letter in dict.fromkeys(letters) if not font.get_char_index(ord(letter))]
    return letters


def mark_burn_times(axes: Any, burns: Floats) -> None:
    """Mark burns on an axis of time, from their starts and stops in its unit."""
    for start, stop in burns:
        if start == stop:
            axes.axvline(start, color=_BURN_COLOUR, lw=0.8, ls="--", label="impulse")
        else:  # its edge shows even the shortest
            axes.axvspan(start, stop, color=_BURN_COLOUR, alpha=0.2, lw=0.8, label="thrust")


def mark_burn_places(
    axes: Any, ephemeris: Ephemeris, coordinates: Callable[[Ephemeris], Floats]
) -> None:
    """Put a star where each burn starts, and dots along a thrust.

    `coordinates` gives those of the picture, with the shape (2 or 3, ..., times).
    """
    burns = burns_of(job := Job.of(ephemeris))
    counts = np.array([len(spans) for spans in burns])
    if not counts.any():
        return
    starts = np.array([np.resize(spans[:, 0], counts.max()) for spans in burns])
    stars = coordinates(job.propagator.at(starts)).reshape(-1, *starts.shape)[:, counts > 0]
    plot = partial(axes.plot, color=_BURN_COLOUR, zorder=6)
    plot(*stars.reshape(len(stars), -1), "*", ms=10, mec="w", mew=0.5, label="burn")
    times = np.broadcast_to(ephemeris.times, (len(burns), len(ephemeris)))
    # Within a thrust, more burns have started than have stopped.
    is_thrusting = np.array(
        [
            spans[:, 0].searchsorted(own) > spans[:, 1].searchsorted(own, "right")
            for spans, own in zip(burns, times, strict=True)
        ]
    )
    if is_thrusting.any():
        dots = coordinates(ephemeris).reshape(-1, *times.shape)[:, is_thrusting]
        stride = 1 + dots.shape[1] // _MOST_DOTS
        plot(*dots[:, ::stride], ".", ms=2, rasterized=True, label="thrust")


def burns_of(job: Job) -> list[Floats]:
    """Return each orbit's burns, cut to the run, as starts and stops of shape (burns, 2)."""
    if job.method == "file":
        return [np.empty((0, 2))] * job.orbit.size
    ends = job.grid.earliest, job.grid.latest
    return list(map(np.clip, job.propagator.solver.burns(*ends), *ends))
