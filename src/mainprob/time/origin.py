"""Which of many dated things to take: the first, the last, or the one at a date."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from mainprob.errors import InputError, quoted

if TYPE_CHECKING:
    from mainprob.time.scales import Epoch

Origin: TypeAlias = 'Literal["first", "last"] | Epoch'


def as_origin(value: object) -> Origin:
    """From `first`, `last`, or one date of any kind."""
    if isinstance(value, str) and (word := value.strip().lower()) in ("first", "last"):
        return "first" if word == "first" else "last"
    from mainprob.time.dates import looks_like_date
    from mainprob.time.python_times import as_epoch

    if isinstance(value, str) and not (looks_like_date(value) or value[:1].isdigit()):
        raise InputError(f"{quoted(value)} is not first, last or a date such as 2026-01-01T00:00Z")
    epoch = as_epoch(value, "")
    if np.size(epoch.whole) != 1:
        raise InputError("expected one date")
    return epoch[0] if epoch.shape else epoch
