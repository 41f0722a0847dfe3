"""A quantity to two or three digits, in the unit that suits it."""

from collections.abc import Sequence

LENGTHS = ((1e3, "km"), (1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))
DURATIONS = (
    (365.25 * 86400, "years"),
    (86400.0, "d"),
    (3600.0, "h"),
    (60.0, "min"),
    (1.0, "s"),
    (1e-3, "ms"),
)


def with_unit(value: float, units: Sequence[tuple[float, str]]) -> str:
    size, unit = next((pair for pair in units if abs(value) >= 0.9995 * pair[0]), units[-1])
    figure = value / size
    text = (
        f"{figure:.0e}" if abs(figure) >= 1e5 else f"{figure:.{0 if abs(figure) >= 9.95 else 1}f}"
    )
    return f"{text} {unit}" if value else "0"


def clock_length(seconds: float) -> str:
    """In its two largest units, as 10 min 52 s or 3 d 4 h."""
    if seconds < 59.5:
        return f"{seconds:.1f} s"
    if seconds < 3599.5:
        (whole, rest), units = divmod(round(seconds), 60), ("min", "s")
    elif seconds < 86370:
        (whole, rest), units = divmod(round(seconds / 60), 60), ("h", "min")
    else:
        (whole, rest), units = divmod(round(seconds / 3600), 24), ("d", "h")
    return f"{whole:,} {units[0]}" + (f" {rest} {units[1]}" if rest else "")
