"""Tables whose columns have types: of pandas, polars, pyarrow and astropy, and their files."""

import io
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pytest
from support import CONFIGS, refused, table

from mainprob import InputError, MainprobWarning, Orbit, load, load_ephemeris, propagate

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")
u = pytest.importorskip("astropy.units")
tables = pytest.importorskip("astropy.table")
times = pytest.importorskip("astropy.time")

DATES = np.array(["2026-03-02T00:00:00", "2026-03-02T06:00:00.123456789"], "datetime64[ns]")
ELEMENTS = {
    "a": [7000.0, 8000.0],
    "e": [0.001, 0.1],
    "i": [97.4, 20.0],
    "raan": [10.0, 20.0],
    "argp": [30.0, 40.0],
    "mean_anomaly": [50.0, 60.0],
}
ORBITS = Orbit.from_elements(**ELEMENTS, epoch=DATES)
CATALOGUE = {"name": ["A", "B"], "epoch": DATES, **ELEMENTS}
STATES = {"epoch": DATES, "frame": ["TOD"] * 2}
IN_TT = times.Time(DATES + np.timedelta64(69184, "ms"), scale="tt", precision=9)


def check(found, within=2e-9):
    assert np.abs(found.position - ORBITS.position).max() < 1e-9
    assert np.abs(found.velocity - ORBITS.velocity).max() < 1e-12
    assert np.abs(found.epoch.since(ORBITS.epoch)).max() < within


def parquet_of(given):
    stream = io.BytesIO()
    pq.write_table(given if isinstance(given, pa.Table) else pa.table(given), stream)
    return io.BytesIO(stream.getvalue())


KINDS = {
    "dict": dict,
    "pandas": pd.DataFrame,
    "pandas with nullable types": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas on arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "pyarrow": pa.table,
    "parquet": parquet_of,
}


@pytest.fixture(params=KINDS)
def made(request):
    return KINDS[request.param]


@pytest.fixture(params=["in memory", "ecsv", "ecsv with commas", "ecsv with masks", "parquet"])
def stored(request, tmp_path):
    """Gives an astropy table as it is, or the file that astropy writes."""

    def store(given):
        if request.param == "in memory":
            return given
        options = {
            "ecsv with commas": {"delimiter": ","},
            "ecsv with masks": {"serialize_method": {tables.MaskedColumn: "data_mask"}},
        }
        path = tmp_path / f"a.{request.param.split()[0]}"
        given.write(path, overwrite=True, **options.get(request.param, {}))
        return path

    return store


def test_a_catalogue_keeps_every_digit(made):
    found = load(made(CATALOGUE | {"drag": [0.02, None], "remark": [None, "a,\n'b"]}))
    check(found)
    assert found.name.tolist() == ["A", "B"]
    assert found.metadata.drag.tolist() == [0.02, 0.0]


def test_columns_of_vectors_and_of_records(made):
    records = [{"z": z, "y": y, "x": x} for x, y, z in ORBITS.velocity.tolist()]
    vectors = {"position": ORBITS.position.tolist(), "velocity": records, "q": [[1.0], [1.0, 2.0]]}
    found = load(made(STATES | vectors))
    assert np.abs(found.position - ORBITS.position).max() < 1e-9
    assert np.abs(found.velocity - ORBITS.velocity).max() < 1e-12


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"i": [97.4, None]}, "row 2: i: has no value"),
        ({"raan": [10.0, np.inf]}, "row 2: raan: is not a finite number"),
        ({"e": [0.001, -1.0]}, "row 2: e: "),
        ({"epoch": [datetime(2026, 3, 2), None]}, "row 2: epoch: has no "),
        ({"a": ["7000 km", "big"]}, "row 2: a: 'big' is not a number"),
    ],
)
def test_a_bad_row_is_named_and_may_be_skipped(made, changes, words):
    with pytest.raises(InputError, match=words):
        load(made(CATALOGUE | changes))
    with pytest.warns(MainprobWarning, match="skipped 1 bad row"):
        assert load(made(CATALOGUE | changes), skip_bad=True).name.tolist() == ["A"]


def test_an_empty_row_is_passed_over(made):
    columns = {key: [one, None, other] for key, (one, other) in ELEMENTS.items()}
    assert load(made(columns | {"name": ["A", None, "B"]})).name.tolist() == ["A", "B"]


def test_durations_are_lengths_of_time(made):
    states = propagate(ORBITS[0], 60.0 * np.arange(10))
    columns = dict(zip(("x", "y", "z"), states.position.T.tolist(), strict=True))
    found = load_ephemeris(made({"time": [timedelta(minutes=n) for n in range(10)], **columns}))
    assert found.times.tolist() == states.times.tolist()
    assert found.orbit.epoch is None


def test_a_date_and_a_time_of_day_on_the_scale_of_their_heading(made):
    states = propagate(ORBITS[0], 60.0 * np.arange(10), frame="GCRF")
    clocks = [datetime(2026, 3, 2, 0, n, 18) for n in range(10)]
    columns = {"position": states.position.tolist(), "frame": ["GCRF"] * 10}
    apart = {"date": [t.date() for t in clocks], "time (GPST)": [t.time() for t in clocks]}
    counts = {"timestamp": [1456444818 + 60 * n for n in range(10)], "time_system": ["GPS"] * 10}
    for dates in (apart, counts, {"gps_time": clocks}):
        assert load_ephemeris(made(dates | columns)).utc.tolist() == states.utc.tolist()


@pytest.mark.parametrize(
    "changes",
    [
        {"epoch": list(IN_TT)},
        {"epoch": [IN_TT[0].tai, str(DATES[1])]},
        {"epoch": ORBITS.epoch},
        {"epoch": list(DATES)},
        {"epoch": pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Asia/Kolkata")},
        {"epoch": [datetime(2026, 3, 2, 9, tzinfo=timezone(timedelta(hours=9))), DATES[1]]},
        {"a": [7000 * u.km, 8e6 * u.m]},
        {"a": [Decimal(7000), "8000000 m"]},
        {"a": np.array([7e8, 8e8]) * u.cm},
        {"a": range(7000, 9000, 1000)},
    ],
    ids=range(10),
)
def test_what_a_dictionary_may_hold(changes):
    check(load(CATALOGUE | changes))


def test_a_single_value_stands_for_every_row():
    for epoch in ("2026-03-02", DATES[0], datetime(2026, 3, 2, tzinfo=UTC), IN_TT[0]):
        found = load(CATALOGUE | {"epoch": epoch, "a": 9e6 * u.m, "name": 25544})
        assert np.abs(found.epoch.since(ORBITS.epoch[0])).max() < 1e-9
        assert found.elements.a == pytest.approx([9000, 9000])
        assert found.name.tolist() == ["25544", "25544 #2"]


def test_the_nulls_of_a_dictionary_of_arrow():
    drag = pa.array([0.02, None]).dictionary_encode()
    assert load(pa.table(CATALOGUE | {"drag": drag})).metadata.drag.tolist() == [0.02, 0.0]


def test_a_column_with_no_order_is_refused():
    with pytest.raises(InputError, match="column 'a': expected a list or an array, got set"):
        load(CATALOGUE | {"a": {7000, 8000}})


def test_a_record_array():
    check(load(pd.DataFrame(CATALOGUE).to_records(index=False)))


def test_the_indexes_of_pandas_are_columns():
    frame = pd.DataFrame(CATALOGUE)
    for given in (frame.set_index(["name", "epoch"]), frame.set_index("name", drop=False)):
        for found in (load(given), load(io.BytesIO(given.to_parquet()))):
            check(found)
            assert found.name.tolist() == ["A", "B"]
    states = propagate(ORBITS[0], 60.0 * np.arange(10))
    log = pd.DataFrame(states.position, states.utc, ["x", "y", "z"])
    found = load_ephemeris(io.BytesIO(log.to_parquet()), frame="GCRF")
    assert found.utc.tolist() == states.utc.tolist()


def test_the_units_masks_and_times_of_astropy(stored):
    columns = {
        "epoch": IN_TT,
        "a": tables.Column([7_000_000, 8_000_000], unit="m"),
        "i": tables.Column(np.radians(ELEMENTS["i"]), unit="rad"),
        "drag": tables.MaskedColumn([0.02, 5.0], mask=[False, True], unit="m2/kg"),
    }
    for kind in (tables.Table, tables.QTable):
        found = load(stored(kind(CATALOGUE | columns)))
        check(found)
        assert found.metadata.drag.tolist() == [0.02, 0.0]
    dates = IN_TT.copy()
    dates[1] = np.ma.masked
    for masked in ({"i": tables.MaskedColumn([97, 0], mask=[False, True])}, {"epoch": dates}):
        with pytest.raises(InputError, match=r"row 2: .*: has no "):
            load(stored(tables.Table(CATALOGUE | columns | masked)))


@pytest.mark.parametrize(
    ("scale", "form"),
    [("utc", "isot"), ("tai", "mjd"), ("tdb", "jd"), ("utc", "unix"), ("tai", "gps")],
)
def test_the_formats_of_astropys_times(stored, scale, form):
    epoch = getattr(IN_TT, scale).copy(form)
    check(load(stored(tables.Table(CATALOGUE | {"epoch": epoch}))), within=5e-5)


def test_astropys_vectors_and_lengths_of_time(stored):
    states = propagate(ORBITS[0], 60.0 * np.arange(10))
    columns = {"r": states.position * 1e3 * u.m, "v": states.velocity * 1e5 * u.cm / u.s}
    for lengths in (np.arange(10) * u.min, times.TimeDelta(states.times, format="sec")):
        found = load_ephemeris(stored(tables.QTable({"time": lengths, **columns})))
        assert np.abs(found.times - states.times).max() < 1e-8
        assert np.abs(found.velocity - states.velocity).max() < 1e-12


def test_a_unit_in_both_the_heading_and_the_column():
    rest = {key: values for key, values in CATALOGUE.items() if key != "a"}
    check(load(rest | {"a_km": [7000, 8000] * u.km}))
    with pytest.warns(MainprobWarning, match="'a_km' states the unit 'm'"):
        check(load(rest | {"a_km": [7e6, 8e6] * u.m}))
    with pytest.raises(InputError, match="unknown unit 'Mm'"):
        load(rest | {"a": [7, 8] * u.Mm})


def test_the_unit_of_a_field_of_arrow():
    given = pa.table(CATALOGUE | {"a": [7e6, 8e6]})
    schema = given.schema.set(2, given.field("a").with_metadata({"unit": "m"}))
    check(load(parquet_of(given.cast(schema))))


def test_a_typed_table_is_also_a_list_of_times(tmp_path):
    tables.QTable({"time": [1, 2] * u.h}).write(tmp_path / "a.ecsv")
    tables.QTable({"time": times.Time(["2026-01-01T00:01:37"], scale="tai")}).write(
        tmp_path / "a.parquet"
    )
    command = "propagate", CONFIGS / "leo.yaml", "--strict", "--times"
    assert table(*command, tmp_path / "a.ecsv")["t_s"].tolist() == [3600, 7200]
    assert table(*command, tmp_path / "a.parquet")["t_s"].tolist() == [60]


def test_element_sets_in_a_table(made):
    keys = "MEAN_MOTION ECCENTRICITY INCLINATION RA_OF_ASC_NODE ARG_OF_PERICENTER MEAN_ANOMALY"
    columns = {
        key: [value] for key, value in zip(keys.split(), [15.1, 1e-3, 97, 1, 2, 3], strict=True)
    }
    found = load(made(columns | {"EPOCH": DATES[:1], "NORAD_CAT_ID": [70001], "BSTAR": [None]}))
    text = f"{keys} EPOCH BSTAR\n15.1 0.001 97 1 2 3 2026-03-02 0\n".replace(" ", ",")
    assert found.position.ravel().tolist() == load(io.StringIO(text)).position.ravel().tolist()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("datatype:\n", "datatype: [\n", "is damaged"), (" 60.0", "", "row 2 has 5 cells, not 6")],
)
def test_a_damaged_ecsv(old, new, words):
    tables.Table(ELEMENTS).write(text := io.StringIO(), format="ascii.ecsv")
    assert words in refused("info", "-", stdin=text.getvalue().replace(old, new))


@pytest.mark.parametrize(
    ("title", "counts"),
    [
        ("jd", [2461041.1, 2461041.5, 2461042.123456]),
        ("mjd_tt", [61041, 61042, 61043]),
        ("unix_time", [1772409600.001, 1772409601.5, 1772409602.0]),
        ("unix_time", [1772409600123456789, 1772409601000000001, 1772409602000000000]),
        ("unix_time", [1772409600, 1772409601500, 1772409602]),
        ("gps_time", [1456444818250.0, 1456444819000.0, 1456444820000.5]),
        ("mjd", [100.5, 101.5, 102.5]),
    ],
)
def test_counted_dates_are_the_same_at_once_as_row_by_row(title, counts):
    elements = {"a": 7000, "e": 0, "i": 50, "raan": 0, "argp": 0, "mean_anomaly": 0}
    columns = counts, [f"{count}" for count in counts], [f"+{count}" for count in counts]
    *at_once, by_row = (load({title: column, **elements}).epoch for column in columns)
    assert np.abs([epoch.since(by_row) for epoch in at_once]).max() < 1e-9
