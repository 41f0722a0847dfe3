"""What every picture shares. No display is needed."""

import io
import os
import warnings
from typing import Any

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.base.extras import require
from mainprob.errors import InputError
from mainprob.writers.destination import open_output, refuse_url
from mainprob.writers.plots.fonts import choose_fonts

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
    with open_output(path) as stream, warnings.catch_warnings():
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
    units = ((365.25 * 86400, "years"), (86400.0, "days"), (3600.0, "h"), (60.0, "min"))
    size, name = next((unit for unit in units if span >= 3 * unit[0]), (1.0, "s"))
    return size, f"time since epoch ({name})"
