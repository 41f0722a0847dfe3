"""Tables whose columns have types: a dict of columns, a DataFrame, an Arrow table, and ECSV.

Any such table is read into `Columns`, which keeps its numbers and dates as arrays, with their
units, and which a `Sheet` serves as it would a CSV's cells. A missing value is NaN, NaT or empty
text, whatever mask or null marked it.

The types of pandas, polars and astropy are known by their attributes, and never imported.
"""

from __future__ import annotations

import array
import csv
import datetime
import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Ints, Mask
from mainprob.errors import InputError, located, printable, quoted
from mainprob.time.epoch import Epoch, time_scale
from mainprob.time.parsing import JULIAN_1970
from mainprob.time.python_times import julian_epoch, read_times

# Numbers, datetime64, text or other objects; or instants, with a fraction of NaN for a missing one.
Column: TypeAlias = NDArray[Any] | Epoch

_LONGEST_TEXT = 64  # that an array of bytes is made for, since all its rows get that width
_BLANKS: dict[str, Any] = {"M": np.datetime64("NaT", "s"), **dict.fromkeys("biuf", np.nan)}
_SIGNS_OF_DAMAGE = (csv.Error, LookupError, ValueError, TypeError, AttributeError, RecursionError)
_NUMBERS = (int, float, np.integer, np.floating, type(None))


class Columns:
    """The columns of a table, all of one length, with the units that some of them state.

    A column of vectors or of records becomes one for each part. A single value stands for every
    row. `units` are by title, for the columns that do not carry their own.
    `facts` are the metadata of our own Parquet.
    """

    def __init__(
        self,
        name: str,
        columns: Iterable[tuple[str, Any]],
        units: Mapping[str, str] = {},
        facts: Mapping[str, str] = {},
    ) -> None:
        self.facts = dict(facts)
        self.is_unfinished = False  # whether it is the folder of a cluster's job that was cut off
        self.titles: list[str] = []
        self.units: dict[int, str] = {}
        self.values: list[Column] = []
        lengths = set()
        for title, column in columns:
            is_single = _is_single(column)
            with located(f"{name}: column {quoted(title)}"):
                for part, values, unit in _split_column(title, [column] if is_single else column):
                    self.units[len(self.titles)] = unit or units.get(title, "")
                    self.titles.append(printable(part).strip().lstrip("#").strip())
                    self.values.append(values)
                    lengths |= set() if is_single else {values.shape[0]}
        if len(lengths) > 1 or not self.titles:
            found = (
                f"have {' and '.join(map(str, sorted(lengths)))} rows" if lengths else "are none"
            )
            raise InputError(f"{name}: expected columns of one length, but they {found}")
        self.count = max(lengths, default=1)

    def cells(self, number: int, rows: Ints, kinds: str = "") -> Any:
        """Return some rows of a column as strings, or as an array if `kinds` has one for it.

        Those are "f" for numbers as floats, "M" for dates or their counts, and "S" for short ASCII
        texts as bytes.
        """
        values = self.values[number]
        values = values[np.minimum(rows, 0) if values.shape[0] == 1 else rows]
        if isinstance(values, Epoch) or values.dtype.kind == "M":
            return values if "M" in kinds else _as_text(values)
        if "f" in kinds and values.dtype.kind in "iuf":
            return values.astype(np.float64, copy=False)
        if "M" in kinds and values.dtype in (np.int64, np.float64) and np.isfinite(values).all():
            return values
        is_short = "S" in kinds and values.dtype.kind in "Siu"
        return values.astype("S", copy=False) if is_short else _as_text(values)

    def filled_rows(self, start: int) -> Ints:
        """Return the rows from `start` on that have a value in some column."""
        empty = np.arange(start, self.count)
        # Floats come first, since they are the quickest to rule rows out.
        for number in np.argsort([getattr(v, "dtype", "") != "f8" for v in self.values]).tolist():
            cells = self.cells(number, empty, "f") if len(empty) else np.empty(0)
            empty = empty[np.isnan(cells) if isinstance(cells, np.ndarray) else np.equal(cells, "")]
        return np.delete(np.arange(start, self.count), empty - start)

    def as_csv(self, count: int) -> str:
        """Spell the first rows, for the readers that take only text."""
        text, rows = io.StringIO(), np.arange(min(count, self.count))
        cells = zip(*(self.cells(n, rows) for n in range(len(self.titles))), strict=True)
        csv.writer(text, lineterminator="\n").writerows([self.titles, *cells])
        return text.getvalue()


def table_columns(table: Any) -> Columns:
    """Take a dict of columns, a record array, or a table of pandas, polars, pyarrow or astropy."""
    table = table.collect() if hasattr(type(table), "collect_async") else table  # a LazyFrame
    if hasattr(type(table), "column_names") and hasattr(table, "schema"):
        return arrow_columns("<table>", table)
    if isinstance(table, np.ndarray):
        table = {key: table[key] for key in table.dtype.names or ()}
    pairs = table.items() if hasattr(table, "items") else ((k, table[k]) for k in table.columns)
    # A MultiIndex of columns has tuples for titles.
    columns = [(" ".join(map(str, k)) if isinstance(k, tuple) else str(k), c) for k, c in pairs]
    index, titles = getattr(table, "index", None), {title for title, _ in columns}
    for level, name in enumerate(getattr(index, "names", ())):
        values = index.get_level_values(level)  # type: ignore[union-attr]
        if (title := _index_title(name, values)) and title not in titles:
            columns.append((title, values))
    return Columns("<table>", columns)


def ecsv_columns(text: str, name: str) -> Columns:
    """Read astropy's ECSV: comments that hold YAML, and then cells between spaces or commas."""
    lines = text.split("\n")
    top = itertools.takewhile(lambda line: line[:1] == "#" or not line.strip(), lines)
    with _astropy_description(
        name, "\n".join(line[2:] for line in top if re.match("# (?!%)", line))
    ) as description:
        titles, *rows = csv.reader(
            (line for line in map(str.strip, lines) if line and line[0] != "#"),
            delimiter=description.get("delimiter", " "),
            skipinitialspace=True,
        )
        for number, row in enumerate(rows, 1):
            if len(row) != len(titles):
                raise InputError(f"row {number} has {len(row)} cells, not {len(titles)}")
        columns: dict[str, Any] = {
            title: [row[n] for row in rows] for n, title in enumerate(titles)
        }
        for title in (part["name"] for part in description["datatype"] if "subtype" in part):
            columns[title] = [json.loads(cell or "null") for cell in columns[title]]
        units = _rejoin_columns(columns, description)
    return Columns(name, columns.items(), units)


def arrow_columns(name: str, table: Any) -> Columns:
    """Take a table of pyarrow's, with what mainprob, pandas or astropy left in its metadata."""
    facts, columns, units = stated_metadata(table.schema), [], {}
    for field, column in zip(table.schema, table.columns, strict=True):
        is_index = field.name.startswith("__index_level_")
        if title := _index_title(None, np.asarray(column[:1])) if is_index else field.name:
            stated = field.metadata or {}
            units[title] = stated.get(b"unit", stated.get(b"units", b"")).decode(errors="replace")
            columns.append((title, column))
    frame = " ".join(facts[key] for key in ("frame", "frame_epoch") if key in facts)
    columns += [("frame", frame)] if frame and "frame" not in units else []
    if text := (table.schema.metadata or {}).get(b"table_meta_yaml"):
        with _astropy_description(name, text) as description:
            units = _rejoin_columns(by_title := dict(columns), description)
        columns = list(by_title.items())
    return Columns(name, columns, units, facts)


def stated_metadata(schema: Any) -> dict[str, str]:
    """Return the metadata of a schema, or nothing if mainprob did not write its file."""
    pairs = (schema.metadata or {}).items()
    stated = {key.decode(errors="replace"): text.decode(errors="replace") for key, text in pairs}
    return stated if stated.get("creator") == "mainprob" else {}


def _index_title(name: object, values: Any) -> str:
    """Return the title of a pandas index. One with no name is a column only if it holds times."""
    kind = getattr(values.dtype, "kind", "")
    return {"M": "datetime", "m": "time"}.get(kind, "") if name is None else str(name)


# What astropy says of the columns in its files


@contextmanager
def _astropy_description(name: str, text: str | bytes) -> Iterator[Any]:
    """Parse astropy's YAML as plain text, lists and mappings, for a block that relies on it."""
    import yaml

    with located(name):
        try:
            yield yaml.load(text, yaml.BaseLoader)
        except InputError:
            raise
        except (yaml.YAMLError, *_SIGNS_OF_DAMAGE):
            raise InputError("astropy's description of its columns is damaged") from None


def _rejoin_columns(columns: dict[str, Any], description: Any) -> dict[str, str]:
    """Join the columns into which astropy split masks and times, and return the units by title."""
    units = {part["name"]: str(part.get("unit", "")) for part in description["datatype"]}
    for title in [title for title in columns if f"{title}.mask" in columns]:
        mask = _column_values(columns.pop(f"{title}.mask"))[0]
        columns[title] = np.ma.masked_array(
            _column_values(columns[title])[0], mask.astype(str) == "True"
        )
    meta = description.get("meta", [])
    for entry in meta if isinstance(meta, list) else [meta]:
        for title, how in entry.get("__serialized_columns__", {}).items():
            if "jd1" in how:
                jd1, jd2 = (
                    np.asarray(_column_values(columns.pop(f"{title}.jd{n}"))[0], float)
                    for n in "12"
                )
                if how["__class__"].endswith("TimeDelta"):
                    columns[title], units[title] = jd1 + jd2, "d"
                    continue
                known = np.nan_to_num(jd1, nan=JULIAN_1970), np.nan_to_num(jd2)
                epoch = julian_epoch(*known, time_scale(how["scale"]))
                columns[title] = Epoch(epoch.whole, epoch.fraction + 0 * (jd1 + jd2))  # NaN stays
            elif how.get("__class__", "").endswith("TimeDelta"):
                units[title] = how["format"].replace("jd", "d")
            elif "scale" in how:
                counts = {"unix": "unix", "gps": "gps", "jd": "jd {}", "mjd": "mjd {}"}
                units[title] = counts.get(how["format"], "{}").format(how["scale"])
    return units


# One column


def _is_single(column: Any) -> bool:
    """Tell one value from a column. A single number of numpy or astropy has an empty shape."""
    shape = getattr(column, "shape", hasattr(column, "__len__"))
    return isinstance(column, str | bytes) or not shape


def _split_column(title: str, column: Any) -> Iterator[tuple[str, Column, str]]:
    """Yield the title, values and unit of a column, or of each part of its vectors or records."""
    values, unit = _column_values(column)
    if isinstance(values, Epoch) or (values.ndim == 1 and not _first_is(values, Mapping)):
        yield title, values, unit
    elif values.shape[1:] == (3,):
        yield from ((f"{axis} {title}", values[:, n], unit) for n, axis in enumerate("xyz"))
    elif values.ndim > 1:
        yield title, np.full(len(values), f"of shape {values.shape[1:]}"), ""
    else:
        records = [item if isinstance(item, Mapping) else {} for item in values]
        for key in next(filter(None, records), {}):
            yield from _split_column(f"{title} {key}", [record.get(key) for record in records])


def _column_values(column: Any) -> tuple[Any, str]:
    """Return a column's values as a `Column`, which may still have vectors, and their unit."""
    mask = getattr(column, "mask", None)
    mask = mask if isinstance(mask, np.ndarray) and mask.dtype == bool else False
    if _is_time_type(type(column)):
        return _time_values(column, np.broadcast_to(mask, column.shape))
    if isinstance(column, list | tuple):
        return _from_objects(column)
    values = _as_numpy(column)
    if (kind := values.dtype.kind) == "m":
        return _time_values(values, np.isnat(values) | mask)
    if np.any(mask):
        values = np.where(mask, _BLANKS.get(kind, b"" if kind == "S" else ""), values)
    if kind in "OSTU" and values.ndim == 1:
        return _from_objects(_as_text(values) if kind == "S" else values.tolist())
    if kind == "M":  # dates with no time of day may have that in another column
        days = values.astype("datetime64[D]")
        return values if np.any(values > days) else days, ""
    # astropy's or pint's. The type is asked, since a pandas Series offers its labels as attributes.
    units = (getattr(column, key) for key in ("unit", "units") if hasattr(type(column), key))
    return values, str(next(units, None) or "")


def _as_numpy(column: Any) -> NDArray[Any]:
    """Convert another library's column, avoiding what `np.asarray` would lose."""
    dtype: Any = getattr(column, "dtype", None)
    if getattr(dtype, "fields", None) and hasattr(column, "to_list"):  # polars's names of fields
        return np.fromiter(column.to_list(), object)
    if hasattr(getattr(column, "type", None), "index_type"):  # the nulls of pyarrow's dictionary
        column = column.cast(column.type.value_type)
    if hasattr(getattr(column, "type", None), "value_field"):  # or each list becomes an array
        column = column.combine_chunks() if hasattr(column, "chunks") else column
        if set(np.unique(column.value_lengths()).tolist()) == {3}:
            return np.asarray(column.flatten()).reshape(-1, 3)
    try:
        # With a time zone, pandas would give an object for each date.
        values = np.asarray(column, f"M8[{dtype.unit}]" if getattr(dtype, "tz", None) else None)
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise InputError(f"cannot be read: {printable(str(error))[:200]}") from None
    if not values.ndim:
        raise InputError(f"expected a list or an array, got {type(column).__name__}")
    return values


def _from_objects(items: Sequence[Any]) -> tuple[Any, str]:
    """Return the values and the unit of a list. Only numbers get their type from numpy."""
    with suppress(TypeError, OverflowError):  # the usual lists, which need no look at each item
        if items and type(items[0]) is float:
            return np.frombuffer(array.array("d", items)), ""
        if items and "".join(items).isascii() and (width := max(map(len, items))) < _LONGEST_TEXT:
            return np.array(items, f"S{width + 1}"), ""
    types = set(map(type, items))
    if all(issubclass(one, _NUMBERS) and one not in (bool, np.timedelta64) for one in types):
        with suppress(OverflowError):
            return np.array(items, np.int64 if types <= {int, np.int64} else float), ""
    values = np.fromiter(items, object, len(items))
    if types == {datetime.datetime}:
        with suppress(TypeError):  # only some have a zone
            zero = datetime.datetime(1970, 1, 1, tzinfo=items[0].tzinfo and datetime.UTC)
            micros = (values - zero) // datetime.timedelta(microseconds=1)
            return _column_values(micros.astype(np.int64).view("datetime64[us]"))
    are_whole = types <= {str, list, tuple, np.ndarray}
    missing = np.zeros(len(items), bool) if are_whole else np.array(list(map(_is_missing, items)))
    given = values[~missing]
    if any(map(_is_time_type, types)) or _first_is(given, datetime.timedelta | np.timedelta64):
        return _time_values(values, missing)
    if _first_is(given, list | tuple | np.ndarray):
        with suppress(ValueError, TypeError):  # they differ in length, or in kind
            has_units, rows = any(hasattr(one, "unit") for one in types), given.tolist()
            stacked, unit = _column_values(np.stack(rows) if has_units else np.array(rows, float))
            vectors = np.full((len(items), *stacked.shape[1:]), np.nan)
            vectors[~missing] = stacked
            return vectors, unit
    values[missing] = ""
    return values, ""


def _time_values(values: Any, missing: Mask) -> tuple[Column, str]:
    """Return instants, or lengths of time in seconds, with NaN where they are `missing`."""
    times = read_times(values[~missing] if missing.any() else values)
    if times.dated.any() != times.dated.all() and times.dated.size:
        raise InputError("mixes dates and lengths of time")
    whole, rest = np.zeros(missing.shape, np.int64), np.full(missing.shape, np.nan)
    whole[~missing], rest[~missing] = times.whole.ravel(), times.rest.ravel()
    return (Epoch(whole, rest), "") if times.dated.any() else (rest, "s")


def _is_time_type(kind: type) -> bool:
    """Tell the type of an `Epoch`, or of a time of astropy or Skyfield. Each knows its scale."""
    return hasattr(kind, "jd2") or hasattr(kind, "tt_calendar") or kind is Epoch


def _is_missing(item: Any) -> bool:
    if isinstance(item, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(item != item)
    return type(item).__name__ in ("NoneType", "NAType", "NaTType", "MaskedConstant")


def _first_is(values: NDArray[Any], kind: Any) -> bool:
    """Tell whether the first object of an array that is not blank is of this type."""
    items = (item for item in values if not isinstance(item, str) or item)
    return values.dtype == object and isinstance(next(items, None), kind)


def _as_text(values: Column) -> list[str]:
    """Spell values to their last digit. A missing one is empty."""
    if isinstance(values, Epoch):
        texts = Epoch(values.whole, np.nan_to_num(values.fraction)).utc_text()
        return list(np.where(np.isnan(values.fraction), "", np.strings.add(texts, " UTC")).tolist())
    if values.dtype.kind == "M":
        return list(np.where(np.isnat(values), "", np.datetime_as_string(values)).tolist())
    if values.dtype.kind == "f":
        return ["" if v != v else repr(v).removesuffix(".0") for v in values.astype(float).tolist()]
    return [v.decode(errors="replace") if type(v) is bytes else str(v) for v in values.tolist()]
