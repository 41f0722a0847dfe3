"""Dates and lengths of time as Python holds them, each read with its own scale and digits.

The types of pandas, astropy and Skyfield are known by their attributes, and never imported. Nothing
goes through `str`, which drops time scales and digits, or through numpy's guess at a common type,
which turns the 60 in [60, timedelta64(5, "m")] into minutes.
"""

import datetime
import itertools
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats, Mask
from mainprob.errors import InputError, located, quoted
from mainprob.quantities import DAY, DURATION, has_parts, quantity
from mainprob.time.epoch import MICRO, Epoch, parse_epoch, parse_epochs
from mainprob.time.parsing import (
    FIRST_DAY,
    JULIAN_1970,
    LAST_DAY,
    MJD_1970,
    looks_like_date,
)

_START_OF_1970 = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
_DEEPEST = 3  # lists within lists
_SECONDS = {"W": 7 * DAY, "D": DAY, "h": 3600, "m": 60}
_PARTS_A_SECOND = {
    unit: 1000**n for n, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}


class PythonTimes(NamedTuple):
    """Times of any shape, in seconds: `whole` and `rest` add up.

    Where they are `dated` they count TAI since 1970, as an `Epoch` does. Elsewhere they are lengths
    of time, and `rest` holds all of each.
    """

    whole: NDArray[np.int64]
    rest: Floats
    dated: Mask

    @classmethod
    def of_lengths(cls, seconds: Any) -> "PythonTimes":
        rest = np.asarray(seconds, np.float64)
        return cls(np.zeros(rest.shape, np.int64), rest, np.zeros(rest.shape, bool))

    @classmethod
    def of_dates(cls, epoch: Epoch) -> "PythonTimes":
        return cls(np.asarray(epoch.whole), np.asarray(epoch.fraction), np.ones(epoch.shape, bool))

    def reshaped(self, *shape: int) -> "PythonTimes":
        return PythonTimes._make(part.reshape(shape) for part in self)

    def since(self, epoch: Epoch | None) -> Floats:
        """Return the seconds after an epoch. For an array of epochs, dates gain a first axis."""
        whole, rest, dated = self
        if not dated.any():
            return rest
        if epoch is None:
            raise InputError("a date needs an orbit with an epoch")
        if epoch.shape and dated.ndim > 1 and dated.shape[:-1] != epoch.shape:
            raise InputError(f"expected one list, or one for each orbit, got shape {dated.shape}")
        since = Epoch(whole, rest).since(epoch[..., None] if epoch.shape else epoch)
        return np.where(dated, since, rest)


def as_epoch(value: Any, key: str = "epoch") -> Epoch:
    """Read one date of any type, or a list of them. `key` names the value in a message."""
    if isinstance(value, Epoch):
        return value
    with located(key):
        if isinstance(value, str):
            return parse_epoch(value)
        whole, fraction, dated = read_times(value, dates_only=True)
        if not dated.all() or dated.ndim > 1 or not dated.size:
            raise InputError(f"{value!r:.60} is not a date, such as '2026-01-01T00:00:00Z'")
    return Epoch(whole, fraction)


def read_times(value: Any, dates_only: bool = False, depth: int = 0) -> PythonTimes:
    """Read seconds, lengths of time or dates, of any shape and in any mixture.

    If `dates_only`, 20260302 is a date, and a fault is named as a date's. `depth` counts the lists
    around the value.
    """
    if isinstance(value, Epoch):
        return PythonTimes.of_dates(value)
    if convert := _converter(type(value), dates_only):
        return convert([value]).reshaped()
    if hasattr(value, "jd1") and hasattr(value, "scale"):
        return _from_astropy(value)
    if hasattr(value, "tt_fraction") and hasattr(value, "whole"):
        return PythonTimes.of_dates(julian_epoch(value.whole, value.tt_fraction, "TT"))
    if hasattr(value, "unit") and hasattr(value, "to_value"):
        try:
            return PythonTimes.of_lengths(value.to_value("s"))
        except (TypeError, ValueError):
            raise InputError(f"{value!r:.60} is not a length of time") from None
    if depth < _DEEPEST and isinstance(value, Sequence):
        return _from_list(value, dates_only, depth)
    if depth < _DEEPEST and hasattr(value, "__array__") and not _has_units(value):
        return _from_array(value, dates_only, depth)
    raise InputError(
        f"a {type(value).__name__} ({value!r:.40}) is not a kind of time that mainprob knows; "
        "give seconds, text, a datetime or a timedelta"
    )


def _converter(item_type: type, dates_only: bool) -> Callable[[list[Any]], PythonTimes] | None:
    """Return the function that reads a list of single values of this type, if there is one."""
    if issubclass(item_type, str | bytes):
        return partial(_from_texts, dates_only=dates_only)
    if issubclass(item_type, datetime.date):
        return _from_datetimes
    if issubclass(item_type, datetime.timedelta):
        return _from_timedeltas
    is_number = hasattr(item_type, "__float__") and not issubclass(
        item_type, complex | np.complexfloating
    )
    is_bare = not any(hasattr(item_type, key) for key in ("unit", "units", "__len__"))
    if is_number and is_bare and not issubclass(item_type, np.datetime64 | np.timedelta64):
        return _from_numbers
    return None


def _from_list(items: Sequence[Any], dates_only: bool, depth: int) -> PythonTimes:
    """Read a list, taking all items of one type together."""
    groups: dict[Any, list[int]] = {}
    for row, item in enumerate(items):
        is_numpy = isinstance(item, np.datetime64 | np.timedelta64)
        groups.setdefault(item.dtype.str if is_numpy else type(item), []).append(row)
    parts = [
        _from_alike([items[row] for row in rows], dates_only, depth) for rows in groups.values()
    ]
    return _joined(np.concatenate, parts, np.argsort([*itertools.chain(*groups.values())]))


def _from_alike(items: list[Any], dates_only: bool, depth: int) -> PythonTimes:
    if isinstance(items[0], np.datetime64 | np.timedelta64):
        return _from_numpy(np.array(items))
    if convert := _converter(type(items[0]), dates_only):
        return convert(items)
    return _joined(np.stack, [read_times(item, dates_only, depth + 1) for item in items], ...)


def _joined(join: Callable[..., Any], parts: list[PythonTimes], order: Any) -> PythonTimes:
    try:
        columns = [join(column)[order] for column in zip(*parts, strict=True)]
    except ValueError:
        raise InputError("the lists are not all of one length") from None
    return PythonTimes(*columns) if parts else PythonTimes.of_lengths([])


def _from_array(value: Any, dates_only: bool, depth: int) -> PythonTimes:
    if np.ma.isMaskedArray(value) and value.mask.any():
        raise InputError("a masked value is no time")
    # With a time zone, pandas gives numpy one object a date, but holds them as UTC.
    zoned = getattr(getattr(value, "dtype", None), "tz", None) is not None
    array = np.asarray(value, f"datetime64[{value.dtype.unit}]" if zoned else None)
    if array.dtype.kind in "biuf":
        return PythonTimes.of_lengths(array)
    if array.dtype.kind in "mM":
        return _from_numpy(array)
    if array.dtype.kind not in "OSUT":
        raise InputError(f"expected real numbers or times, got {array.dtype}")
    flat = _from_list(array.ravel().tolist(), dates_only, depth + 1)
    return flat.reshaped(*array.shape, *flat.rest.shape[1:])


def _from_texts(items: list[Any], dates_only: bool) -> PythonTimes:
    texts = [t.decode(errors="replace") if isinstance(t, bytes) else t for t in items]
    epochs, faults = parse_epochs(texts)
    found = PythonTimes.of_dates(epochs)
    if not dates_only:  # where it could be seconds, 20260302 is, as on the command line
        faults |= {row: "" for row, text in enumerate(texts) if text.strip().isdigit()}
    for row, cause in sorted(faults.items()):
        if dates_only or looks_like_date(texts[row]):
            raise InputError(cause)
        found.rest[row], found.dated[row] = _length(texts[row]), False
    return found


def _length(text: str) -> float:
    """Read text that is no date as seconds. It may have been meant as either, so say both."""
    if re.search(r"[\d.]\s*(rev|deg|rad)[a-z]*\s*$", text, re.I):
        raise InputError(f"{quoted(text)} is an angle; time_at_angle gives the time for one")
    try:
        # Python's float reads the digits of any script, so the library does too.
        return quantity(re.sub(r"(?![0-9])\d", lambda digit: str(int(digit[0])), text), DURATION)
    except InputError:
        if has_parts(text):
            raise
        raise InputError(
            f"{quoted(text)} is neither a length, such as '90 min', nor a date, "
            "such as '2026-01-01T00:00:00Z'"
        ) from None


def _has_units(value: Any) -> bool:
    """Tell whether numpy would silently drop a unit. That of pandas is only a resolution."""
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return kind not in ("m", "M") and any(
        getattr(value, key, None) is not None for key in ("unit", "units")
    )


# One converter for each type


def _from_numbers(items: list[Any]) -> PythonTimes:
    try:
        return PythonTimes.of_lengths([float(item) for item in items])
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected real numbers, got {items!r:.60}") from None


def _from_datetimes(items: list[Any]) -> PythonTimes:
    """Convert dates and datetimes. One without a time zone is in UTC."""
    micros, nanos = [], []
    for item in items:
        if item != item:
            raise InputError("NaT is no time")
        clock, zone = datetime.time(), None
        if isinstance(item, datetime.datetime):
            clock, zone = item.time(), item.utcoffset()
        plain = datetime.datetime.combine(item, clock)
        micros.append((plain - _START_OF_1970 - (zone or datetime.timedelta())) // _MICROSECOND)
        nanos.append(getattr(item, "nanosecond", 0))
    seconds, rest = np.divmod(np.array(micros, np.int64), MICRO)
    return _from_unix(seconds, (rest * 1000 + np.array(nanos)) / 1e9)


def _from_timedeltas(items: list[Any]) -> PythonTimes:
    nanoseconds = (
        (item.days * DAY + item.seconds) * 10**9
        + item.microseconds * 1000
        + getattr(item, "nanoseconds", 0)
        for item in items
    )
    return PythonTimes.of_lengths([count / 10**9 for count in nanoseconds])


def _from_numpy(array: NDArray[Any]) -> PythonTimes:
    if np.isnat(array).any():
        raise InputError("NaT is no time")
    unit, multiple = np.datetime_data(array.dtype)
    if array.dtype.kind == "m" and unit in ("Y", "M", "generic"):
        raise InputError(f"a {array.dtype} has no fixed length; give it in days or seconds")
    if unit in ("Y", "M", "generic"):
        array, unit, multiple = array.astype("datetime64[D]"), "D", 1
    counts = array.astype(np.int64)
    if unit in _PARTS_A_SECOND:
        seconds, rest = np.divmod(counts * multiple, _PARTS_A_SECOND[unit])
        fraction = rest / _PARTS_A_SECOND[unit]
    else:
        seconds, fraction = counts * float(multiple * _SECONDS[unit]), np.zeros(array.shape)
    if array.dtype.kind == "m":
        return PythonTimes.of_lengths(seconds + fraction)
    return _from_unix(seconds, fraction)


def _from_unix(seconds: Any, fraction: Any) -> PythonTimes:
    day, second = np.divmod(seconds, DAY)
    _check_days(day)
    return PythonTimes.of_dates(Epoch.from_labels(day, second, fraction, "UTC"))


def _from_astropy(value: Any) -> PythonTimes:
    if np.any(getattr(value, "mask", False)):
        raise InputError("a masked value is no time")
    value = getattr(value, "unmasked", value)
    if hasattr(value, "sec") and not hasattr(value, "isot"):  # a TimeDelta
        return PythonTimes.of_lengths(value.sec)
    if value.scale == "local":
        raise InputError("a Time on the scale 'local' is tied to no date")
    known = value if value.scale in ("utc", "tai", "tt") else value.tt
    return PythonTimes.of_dates(julian_epoch(known.jd1, known.jd2, known.scale.upper()))


def julian_epoch(first: Any, second: Any, scale: str) -> Epoch:
    """Convert the two parts of a Julian date, to the nanosecond: below that lies their rounding."""
    days, rest = np.broadcast_arrays(np.subtract(first, JULIAN_1970), second)
    _check_days(days + rest)
    if scale == "UTC":
        import erfa

        # Its days stretch for the leap seconds that ERFA knows, which may be fewer than ours.
        # Astropy's own conversion may try to download a table.
        *date, clock, _ = erfa.ufunc.d2dtf(b"UTC", 9, first, second)
        day = erfa.ufunc.cal2jd(*date)[1] - MJD_1970
        seconds = 3600 * clock["h"] + 60 * clock["m"] + clock["s"]
        return Epoch.from_labels(day, seconds, clock["f"] / 1e9, "UTC")
    whole, part = np.divmod((days % 1 + rest % 1) * DAY, 1)
    epoch = Epoch.from_labels(np.floor(days) + np.floor(rest), whole, part, scale)
    return Epoch(epoch.whole, np.zeros(epoch.shape)).plus(np.round(epoch.fraction, 9))


def _check_days(days: Any) -> None:
    if not np.all((days >= FIRST_DAY) & (days < LAST_DAY + 1)):
        raise InputError("a date is outside the years 1 to 9999")
