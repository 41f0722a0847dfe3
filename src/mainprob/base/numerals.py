"""Numbers as the files of the IERS and CelesTrak have them, also after a spreadsheet."""

import math


def number_or_nan(text: str) -> float:
    """With a decimal point or comma. NaN fails any check of a range."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
