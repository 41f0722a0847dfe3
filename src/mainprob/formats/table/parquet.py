"""Tables whose columns have types: Parquet, ECSV, a DataFrame, and a dict of columns.

States are written as Parquet directly. Any such table is read into `Columns`, which keeps its
numbers and dates as arrays, with their units, and which a `Sheet` serves as it would a CSV's cells.
A missing value is NaN, NaT or empty text, whatever mask or null marked it.

The types of pandas, polars and astropy are known by their attributes, and never imported.
"""

from __future__ import annotations

import array
import csv
import datetime
import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob._version import __version__
from mainprob.aliases import Ints, Mask
from mainprob.errors import InputError, located, printable, quoted
from mainprob.formats.writer import FileIdentity, Writer
from mainprob.lazy import require
from mainprob.propagation.rows import Job, RowBlock
from mainprob.time.epoch import Epoch, as_datetime64, time_scale
from mainprob.time.parsing import JULIAN_1970
from mainprob.time.python_times import julian_epoch, read_times

# Numbers, datetime64, text or other objects; or instants, with a fraction of NaN for a missing one.
Column: TypeAlias = NDArray[Any] | Epoch

# A cluster's folder has these files beside its parts. They are empty and start with an underscore,
# so Parquet readers pass them by.
JOB_MARK, FINISHED = "_job-", "_SUCCESS"
_GROUP_ROWS = 2**17  # of a Parquet row group
_STATE_COLUMNS = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
_LABEL_COLUMNS = ("name", "utc", "t_s", "frame")
_LONGEST_TEXT = 64  # that an array of bytes is made for, since all its rows get that width
_BLANKS: dict[str, Any] = {"M": np.datetime64("NaT", "s"), **dict.fromkeys("biuf", np.nan)}
_SIGNS_OF_DAMAGE = (csv.Error, LookupError, ValueError, TypeError, AttributeError, RecursionError)
_NUMBERS = (int, float, np.integer, np.floating, type(None))


class ParquetWriter(Writer):
    """Writes the CSV's columns with their types, and with what made them as metadata."""

    is_binary, spells_rows = True, False

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        pa = self._arrow = require_pyarrow()
        self._label_types = {"name": pa.string(), "utc": pa.timestamp("us", "UTC")}
        self._label_types |= {column: pa.string() for column, text in job.texts.items() if text}

    def write(self, stream: BinaryIO, blocks: Iterable[RowBlock]) -> None:
        pa, job, types = self._arrow, self.job, self._label_types
        identity = {} if job.orbit.shape else FileIdentity.of(job.orbit)._asdict()
        facts = metadata(job) | {key: text for key, text in identity.items() if text}
        schema = pa.schema([(name, types.get(name, pa.float64())) for name in job.columns], facts)
        # Doubles neither repeat nor compress, so only the labels get a dictionary and a codec.
        labels = [column for column in job.columns if column in types]
        codecs = dict.fromkeys(labels, "snappy") or None
        with pa.parquet.ParquetWriter(
            stream, schema, use_dictionary=labels, compression=codecs
        ) as writer:
            waiting = []
            for table in blocks:
                waiting.append(pa.record_batch(self._arrays(table), schema=schema))
                if sum(map(len, waiting)) >= _GROUP_ROWS:
                    writer.write_table(pa.Table.from_batches(waiting))
                    waiting = []
            if waiting:
                writer.write_table(pa.Table.from_batches(waiting))

    def _arrays(self, table: RowBlock) -> list[Any]:
        pa, job, count = self._arrow, self.job, len(table.owner)
        arrays = dict(zip(job.number_columns, map(pa.array, table.numbers), strict=True))
        for column, text in job.texts.items():
            arrays[column] = pa.repeat(text, count) if text else pa.nulls(count, pa.float64())
        if table.names is not None:
            arrays["name"] = pa.array(table.names, pa.string()).take(table.owner)
        if table.utc is not None:
            microseconds = as_datetime64(*table.utc).astype(np.int64)
            arrays["utc"] = pa.array(microseconds, self._label_types["utc"])
        return [arrays[column] for column in job.columns]


def metadata(job: Job) -> dict[str, str]:
    """Return what a file says of how its rows were made."""
    body, (frame, frozen) = job.orbit.body, job.axes
    return {
        "method": job.method,
        "frame": frame or "none",
        **({"frame_epoch": str(frozen)} if frozen else {}),
        "body": body.name,
        "mu": repr(body.mu),
        "radius": repr(body.radius),
        "j2": repr(body.j2),
        **({"forces": job.model} if job.model else {}),
        "version": __version__,
        "creator": "mainprob",
    }


def stated_metadata(schema: Any) -> dict[str, str]:
    """Return the `metadata` in a file's schema, or nothing if mainprob did not write the file."""
    pairs = (schema.metadata or {}).items()
    stated = {key.decode(errors="replace"): text.decode(errors="replace") for key, text in pairs}
    return stated if stated.get("creator") == "mainprob" else {}


def require_pyarrow() -> Any:
    """Import pyarrow with its Parquet module, or say how to install it."""
    require("pyarrow.parquet", "cluster", "Parquet")
    return require("pyarrow", "cluster", "Parquet")


class Columns:
    """The columns of a table, all of one length, with the units that some of them state.

    A column of vectors or of records becomes one for each part. A single value stands for every
    row. `units` are by title, for the columns that do not carry their own.
    """

    def __init__(
        self, name: str, columns: Iterable[tuple[str, Any]], units: Mapping[str, str] = {}
    ) -> None:
        self.facts: dict[str, str] = {}  # the `metadata` of our own Parquet
        self.is_unfinished = False  # whether it is the folder of a cluster's job that was cut off
        self.titles: list[str] = []
        self.units: dict[int, str] = {}
        self.values: list[Column] = []
        lengths = set()
        for title, column in columns:
            is_single = _is_single(column)
            with located(f"{name}: column {quoted(title)}"):
                for part, values, unit in _parts(title, [column] if is_single else column):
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

        Those are "f" for numbers as floats, "M" for dates, and "S" for short ASCII texts as bytes.
        """
        values = self.values[number]
        values = values[np.minimum(rows, 0) if values.shape[0] == 1 else rows]
        if isinstance(values, Epoch) or values.dtype.kind == "M":
            return values if "M" in kinds else _as_text(values)
        if "f" in kinds and values.dtype.kind in "iuf":
            return values.astype(np.float64, copy=False)
        is_short = "S" in kinds and values.dtype.kind in "Siu"
        return values.astype("S", copy=False) if is_short else _as_text(values)

    def filled_rows(self, start: int) -> Ints:
        """Return the rows from `start` on that have a value in some column."""
        empty = np.arange(start, self.count)
        for number in np.argsort([getattr(v, "dtype", "") != "f8" for v in self.values]).tolist():
            cells = self.cells(number, empty, "f")
            empty = empty[np.isnan(cells) if isinstance(cells, np.ndarray) else np.equal(cells, "")]
            if not len(empty):
                break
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
        return _arrow_columns("<table>", table)
    if hasattr(table, "items"):
        pairs = list(table.items())
    else:
        keys = table.dtype.names if isinstance(table, np.ndarray) else table.columns
        pairs = [(key, table[key]) for key in keys or ()]
    # A MultiIndex of columns has tuples for titles.
    columns = [(" ".join(map(str, k)) if isinstance(k, tuple) else str(k), c) for k, c in pairs]
    index, titles = getattr(table, "index", None), {title for title, _ in columns}
    for level, name in enumerate(getattr(index, "names", ())):
        values = index.get_level_values(level)  # type: ignore[union-attr]
        if (title := _index_title(name, values)) and title not in titles:
            columns.append((title, values))
    return Columns("<table>", columns)


def parquet_columns(source: str | bytes, name: str, limit: int) -> Columns:
    """Read a Parquet file, or the parts in a folder, unless it unpacks to over `limit` bytes."""
    pa = require_pyarrow()
    names = [] if isinstance(source, bytes) else sorted(os.listdir(source))
    parts = [n for n in names if n.endswith(".parquet") and not n.startswith(("_", "."))]
    paths = [source] if isinstance(source, bytes) else [os.path.join(source, n) for n in parts]
    if not paths:
        raise InputError(f"{name}: is a directory, and has no Parquet files")
    tables, size = [], 0
    try:
        for path in paths:
            with pa.parquet.ParquetFile(pa.BufferReader(path) if path is source else path) as file:
                titles = file.schema_arrow.names
                if stated_metadata(file.schema_arrow) and set(_STATE_COLUMNS) <= set(titles):
                    # The other columns follow from these.
                    titles = [title for title in titles if title in _STATE_COLUMNS + _LABEL_COLUMNS]
                for batch in file.iter_batches(columns=titles):
                    if (size := size + batch.nbytes) > limit:
                        raise InputError(f"{name}: is over the limit of {limit >> 20} MB, unpacked")
                    tables.append(pa.Table.from_batches([batch]))
                schema = file.schema_arrow
        table = pa.concat_tables(tables or [schema.empty_table()], promote_options="permissive")
    except (pa.ArrowException, OSError) as error:
        cause = printable(str(error))[:200]
        raise InputError(f"{name}: cannot be read as Parquet: {cause}") from None
    columns = _arrow_columns(name, table.replace_schema_metadata(schema.metadata))
    columns.is_unfinished = any(n.startswith(JOB_MARK) for n in names) and FINISHED not in names
    return columns


def ecsv_columns(text: str, name: str) -> Columns:
    """Read astropy's ECSV: comments that hold YAML, and then cells between spaces or commas."""
    top = re.match(r"(?:#.*\n|\s*\n)*", text)
    assert top is not None
    with _described(name, "\n".join(re.findall(r"(?m)^# (?!%)(.*)", top[0]))) as description:
        lines = (line.strip() for line in text[top.end() :].split("\n"))
        titles, *rows = csv.reader(
            (line for line in lines if line and line[0] != "#"),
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
        units = _restored(columns, description)
    return Columns(name, columns.items(), units)


def _arrow_columns(name: str, table: Any) -> Columns:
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
        with _described(name, text) as description:
            units = _restored(by_title := dict(columns), description)
        columns = list(by_title.items())
    found = Columns(name, columns, units)
    found.facts = facts
    return found


def _index_title(name: object, values: Any) -> str:
    """Return the title of a pandas index. One with no name is a column only if it holds times."""
    kind = getattr(values.dtype, "kind", "")
    return {"M": "datetime", "m": "time"}.get(kind, "") if name is None else str(name)


# What astropy says of the columns in its files


@contextmanager
def _described(name: str, text: str | bytes) -> Iterator[Any]:
    """Parse astropy's YAML as plain text, lists and mappings, for a block that relies on it."""
    import yaml

    with located(name):
        try:
            yield yaml.load(text, yaml.BaseLoader)
        except InputError:
            raise
        except (yaml.YAMLError, *_SIGNS_OF_DAMAGE):
            raise InputError("astropy's description of its columns is damaged") from None


def _restored(columns: dict[str, Any], description: Any) -> dict[str, str]:
    """Join the columns into which astropy split masks and times, and return the units by title."""
    units = {part["name"]: str(part.get("unit", "")) for part in description["datatype"]}
    for title in [title for title in columns if f"{title}.mask" in columns]:
        mask = _array(columns.pop(f"{title}.mask"))[0]
        columns[title] = np.ma.masked_array(_array(columns[title])[0], mask.astype(str) == "True")
    meta = description.get("meta", [])
    for entry in meta if isinstance(meta, list) else [meta]:
        for title, how in entry.get("__serialized_columns__", {}).items():
            if "jd1" in how:
                jd1, jd2 = (
                    np.asarray(_array(columns.pop(f"{title}.jd{n}"))[0], float) for n in "12"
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
    has_rows = getattr(column, "shape", None) != () and hasattr(column, "__len__")
    return isinstance(column, str | bytes) or not (has_rows or getattr(column, "shape", ()))


def _parts(title: str, column: Any) -> Iterator[tuple[str, Column, str]]:
    """Yield the title, values and unit of a column, or of each part of its vectors or records."""
    values, unit = _array(column)
    if isinstance(values, Epoch) or (values.ndim == 1 and not _holds(values, Mapping)):
        yield title, values, unit
    elif values.shape[1:] == (3,):
        yield from ((f"{axis} {title}", values[:, n], unit) for n, axis in enumerate("xyz"))
    elif values.ndim > 1:
        yield title, np.full(len(values), f"of shape {values.shape[1:]}"), ""
    else:
        records = [item if isinstance(item, Mapping) else {} for item in values]
        for key in next(filter(None, records), {}):
            yield from _parts(f"{title} {key}", [record.get(key) for record in records])


def _array(column: Any) -> tuple[Any, str]:
    """Return a column's values as a `Column`, which may still have vectors, and their unit."""
    if isinstance(column, Epoch):
        return column, ""
    mask = getattr(column, "mask", None)
    mask = mask if isinstance(mask, np.ndarray) and mask.dtype == bool else False
    if _is_time(type(column)):
        return _times(column, np.broadcast_to(mask, column.shape))
    if isinstance(column, list | tuple):
        return _from_objects(column)
    values = _as_numpy(column)
    if (kind := values.dtype.kind) == "m":
        return _times(values, np.isnat(values) | mask)
    if np.any(mask):
        values = np.where(mask, _BLANKS.get(kind, b"" if kind == "S" else ""), values)
    if kind in "OSTU" and values.ndim == 1:
        return _from_objects(_as_text(values) if kind == "S" else values.tolist())
    if kind == "M":  # dates with no time of day may have that in another column
        days = values.astype("datetime64[D]")
        return values if np.any(values > days) else days, ""
    unit = getattr(type(column), "units", None) and column.units  # pint's
    unit = unit or (getattr(type(column), "unit", None) and column.unit)
    return values, str(unit or "")


def _as_numpy(column: Any) -> NDArray[Any]:
    """Convert another library's column, avoiding what `np.asarray` would lose."""
    dtype: Any = getattr(column, "dtype", None)
    if getattr(dtype, "fields", None) and hasattr(column, "to_list"):  # polars's names of fields
        return np.fromiter(column.to_list(), object)
    if hasattr(getattr(column, "type", None), "index_type"):  # the nulls of pyarrow's dictionary
        column = column.cast(column.type.value_type)
    try:
        # With a time zone, pandas would give an object for each date.
        values = np.asarray(column, f"M8[{dtype.unit}]" if getattr(dtype, "tz", None) else None)
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise InputError(f"cannot be read: {printable(str(error))[:200]}") from None
    if not values.ndim:
        raise InputError(f"expected a list or an array, got {type(column).__name__}")
    return values


def _from_objects(items: Sequence[Any]) -> tuple[Any, str]:
    """Return what `_array` does for a list. Only numbers are left to numpy's choice of a type."""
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
    if types == {str}:
        return values, ""
    if types == {datetime.datetime}:
        with suppress(TypeError):  # only some have a zone
            zero = datetime.datetime(1970, 1, 1, tzinfo=items[0].tzinfo and datetime.UTC)
            micros = (values - zero) // datetime.timedelta(microseconds=1)
            return _array(micros.astype(np.int64).view("datetime64[us]"))
    are_whole = types <= {list, tuple, np.ndarray}
    missing = np.zeros(len(items), bool) if are_whole else np.array(list(map(_is_missing, items)))
    given = values[~missing]
    if any(map(_is_time, types)) or _holds(given, datetime.timedelta | np.timedelta64):
        return _times(values, missing)
    if _holds(given, list | tuple | np.ndarray):
        with suppress(ValueError, TypeError):  # they differ in length, or in kind
            has_units, rows = any(hasattr(one, "unit") for one in types), given.tolist()
            stacked, unit = _array(np.stack(rows) if has_units else np.array(rows, float))
            vectors = np.full((len(items), *stacked.shape[1:]), np.nan)
            vectors[~missing] = stacked
            return vectors, unit
    values[missing] = ""
    return values, ""


def _times(values: Any, missing: Mask) -> tuple[Column, str]:
    """Return instants, or lengths of time in seconds, with NaN where they are `missing`."""
    times = read_times(values[~missing] if missing.any() else values)
    if times.dated.any() != times.dated.all() and times.dated.size:
        raise InputError("mixes dates and lengths of time")
    whole, rest = np.zeros(missing.shape, np.int64), np.full(missing.shape, np.nan)
    whole[~missing], rest[~missing] = times.whole.ravel(), times.rest.ravel()
    return (Epoch(whole, rest), "") if times.dated.any() else (rest, "s")


def _is_time(kind: type) -> bool:
    """Tell the type of an `Epoch`, or of a time of astropy or Skyfield. Each knows its scale."""
    return hasattr(kind, "jd2") or hasattr(kind, "tt_calendar") or kind is Epoch


def _is_missing(item: Any) -> bool:
    if isinstance(item, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(item != item)
    return type(item).__name__ in ("NoneType", "NAType", "NaTType", "MaskedConstant")


def _holds(values: NDArray[Any], kind: Any) -> bool:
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
