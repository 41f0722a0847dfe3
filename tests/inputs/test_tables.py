"""Receivers' logs: their headings, times, units and frames, and their bad rows."""

import csv
import io
import re
import warnings

import numpy as np
import pytest
from ephemerides import START, dates, earth_fixed, motion
from support import CONFIGS, ROOT, distance, refused, run, table

import mainprob
from mainprob import InputError, MainprobWarning, load, load_ephemeris
from mainprob.messages import collecting

CASES = ROOT / "tests" / "data" / "cases"
TIMES, LOW = motion("low", 60, 30)
FIXED = earth_fixed(TIMES, LOW)
UNIX = (START - np.datetime64(0, "s")).astype(float) + TIMES
GPS = UNIX - 315964800 + 18
JULIAN = 2460370.5 + TIMES / 86400
WEEK = 604800


@pytest.fixture(autouse=True)
def _as_the_files_were_made():
    with mainprob.earth_orientation("none"):
        yield


def log(header, *columns):
    """A column may be several."""
    parts = [np.reshape(column, (len(columns[0]), -1)).astype(str) for column in columns]
    return "\n".join([header, *map(",".join, np.hstack(parts)), ""])


def read(text, **options):
    return load_ephemeris(io.StringIO(text), **options)


def is_the_orbit(found, rows=slice(None), within=5e-6):
    apart = np.abs(found.utc - dates(TIMES[rows])).max() / np.timedelta64(1, "s")
    return apart < 1e-4 and distance(found.position, LOW[rows, :3]).max() < within


@pytest.mark.parametrize(
    ("headings", "values"),
    [
        ("ecef_x,ecef_y,ecef_z", FIXED[:, :3] * 1e3),
        ("ecefX,ecefY,ecefZ,ecefVX,ecefVY,ecefVZ", FIXED * 1e5),
        ("r_ITRF_x,r_ITRF_y,r_ITRF_z,v_ITRF_x,v_ITRF_y,v_ITRF_z", FIXED * 1e3),
        ("pos_x_m,pos_y_m,pos_z_m,vel_x_mps,vel_y_mps,vel_z_mps", FIXED * 1e3),
        ("X (m),Y (m),Z (m),VX (m/s),VY (m/s),VZ (m/s)", FIXED * 1e3),
        ("X (ECEF),Y (ECEF),Z (ECEF)", FIXED[:, :3]),
        ("gnss.posX,gnss.posY,gnss.posZ", FIXED[:, :3] * 1e3),
        ("gps.x,gps.y,gps.z", FIXED[:, :3]),
        ("position.x,position.y,position.z,velocity.x,velocity.y,velocity.z", FIXED),
        ("x_cm,y_cm,z_cm", FIXED[:, :3] * 1e5),
        ("rx,ry,rz,vx,vy,vz", FIXED * np.repeat([1, 1e3], 3)),
        ("GPS.Position.X [km],GPS.Position.Y [km],GPS.Position.Z [km]", FIXED[:, :3]),
        ("adcs_xpos_wgs84,adcs_ypos_wgs84,adcs_zpos_wgs84", FIXED[:, :3] * 1e3),
        ("mag_x,mag_y,mag_z,gps_x,gps_y,gps_z", np.hstack([LOW[:, 3:], FIXED[:, :3] * 1e3])),
        (
            "sun_eci_x,sun_eci_y,sun_eci_z,x_gcrf,y_gcrf,z_gcrf",
            np.hstack([LOW[:, 3:], LOW[:, :3] * 1e3]),
        ),
        (
            "x_gcrf,y_gcrf,z_gcrf,vx_ecef,vy_ecef,vz_ecef",
            np.hstack([LOW[:, :3], FIXED[:, 3:]]),
        ),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_headings_give_the_frame_and_the_unit(headings, values):
    found = read(log(f"utc,{headings}", dates(TIMES), values))
    assert found.frame == "GCRF"
    assert is_the_orbit(found)
    assert distance(found.velocity, LOW[:, 3:]).max() < 3e-7


@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        ("unix_time", [UNIX]),
        ("unix_time", [(UNIX * 1e3).astype(int)]),
        ("UnixTime (ns)", [UNIX.astype(int) * 10**9]),
        ("timestamp", [UNIX]),
        ("time", [UNIX]),
        ("time_s", [UNIX]),
        ("gps_time", [GPS]),
        ("GPS Time", [dates(TIMES + 18)]),
        ("gps_week,gps_tow", [(GPS // WEEK).astype(int), GPS % WEEK]),
        ("week,iTOW", [(GPS // WEEK).astype(int), GPS % WEEK * 1000]),
        ("gps_time,gps_week", [GPS % WEEK, GPS // WEEK]),
        ("received,GPSWeek,GPSSeconds", [dates(TIMES + 900), GPS // WEEK, GPS % WEEK]),
        ("tai", [dates(TIMES + 37)]),
        ("fix_utc", [dates(TIMES)]),
        ("jd", [JULIAN]),
        ("date", [JULIAN]),
        ("mjd_tt", [60370 + (TIMES + 69.184) / 86400]),
        ("date,time", [[str(d).split("T") for d in dates(TIMES)]]),
        ("year,month,day,hour,min,sec", [[d.timetuple()[:6] for d in dates(TIMES).tolist()]]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_kind_of_time(headings, columns, monkeypatch):
    monkeypatch.setattr("time.time", lambda: 1.8e9)  # so that no Unix time may count from 1980
    assert is_the_orbit(read(log(f"{headings},x,y,z", *columns, FIXED[:, :3])), within=2e-5)


@pytest.mark.parametrize(
    "text",
    [log("unix_time", UNIX), log("gps_time", GPS), log("gps_week,tow", GPS // WEEK, GPS % WEEK)],
    ids=len,
)
def test_a_list_of_times_knows_them_too(text, file):
    orbit = file(
        "epoch: 2024-03-01\nstate: {position: [7000, 0, 0], velocity: [0, 7.5, 0]}", "orbit"
    )
    assert table("propagate", orbit, "--times", file(text))["t_s"].tolist() == TIMES.tolist()
    assert "no GPS week" in refused("propagate", orbit, "--times", file("week,tow\n2303,\n"))


@pytest.mark.parametrize(("heading", "unit"), [("t_s", 1), ("time", 1), ("minutes", 60)])
def test_lengths_of_time_give_an_orbit_with_no_epoch(heading, unit, file):
    path = file(log(f"{heading},x,y,z", (TIMES[::2] - 600) / unit, LOW[::2, :3]))
    found = load_ephemeris(path)
    assert (found.orbit.epoch, found.times.tolist()) == (None, TIMES[::2].tolist())
    between = mainprob.propagate(load(path, from_="last"), -60, "interpolate")
    assert distance(between.position, LOW[27, :3]) < 1e-6
    assert distance(mainprob.fit(found, "precise").orbit.position, LOW[28, :3]) < 1e-3


def test_dates_that_lost_their_seconds_are_told_of():
    times, states = (part[:30] for part in motion("low", 10, 2000))
    with pytest.warns(MainprobWarning) as told:
        read(log("utc,x,y,z,vx,vy,vz", dates(times // 60 * 60), states))
    assert any("lost their seconds" in str(one.message) for one in told)


def test_a_week_of_ten_bits_is_told_of():
    with pytest.warns(MainprobWarning, match="rolled over"):
        found = read(log("week,tow,x,y,z", GPS // WEEK % 1024, GPS % WEEK, FIXED[:, :3]))
    weeks = (found.utc[0] - START) / np.timedelta64(1, "W")
    assert weeks >= 0
    assert weeks % 1024 == 0


@pytest.mark.parametrize(
    ("rows", "unix", "position", "cause"),
    [
        (slice(0, 20), UNIX, 0, "zeros"),
        (slice(4, 6), UNIX, "", "no position"),
        (slice(4, 6), UNIX, "NaN", "no position"),
        (slice(4, 9), UNIX, FIXED[3, :3] * 1e3, "last position again"),
        (slice(4, 5), UNIX, (6378137, 0, 0), "inside earth"),
        (slice(0, 20), TIMES, None, "1970-01-01.*reset"),
        (slice(25, 30), TIMES + 946684800, None, "2000-01-01.*reset"),
        (slice(0, 20), UNIX - 1024 * WEEK, None, "1,024 weeks"),
        (slice(9, 12), UNIX + 2048 * WEEK, None, "1,024 weeks"),
        (slice(9, 10), UNIX + WEEK, None, "2024-03-08"),
    ],
)
def test_bad_rows_are_set_aside_before_the_frame_and_unit_are_found(rows, unix, position, cause):
    times, cells = UNIX.copy(), (FIXED[:, :3] * 1e3).astype(object)
    times[rows] = unix[rows]
    if position is not None:
        cells[rows] = position
    good = np.delete(np.arange(30), rows)
    with collecting() as messages:
        found = read(log("unix_time,x,y,z", times, cells))
    told, *more = (message for message in messages if message.code == "set-aside")
    assert re.search(f"{30 - len(good)} row.* set aside.*{cause}", told.text)
    assert (told.level == "warning", bool(more)) == ("weeks" in cause, len(good) < 15)
    assert is_the_orbit(found, good)


def test_a_long_wait_for_the_first_fix_decides_nothing(monkeypatch):
    monkeypatch.setattr("time.time", lambda: 1.8e9)  # so that no Unix time may count from 1980
    zeros = "".join(f"{n or ''}, 0, 0, 0\n" for n in range(9000))
    header, rows = log("timestamp,x,y,z", UNIX, FIXED[:, :3] * 1e3).split("\n", 1)
    with pytest.warns(MainprobWarning, match="9,000, against 30"):
        assert is_the_orbit(read(f"{header}\n{zeros}{rows}"))


def test_states_that_are_only_far_apart_all_stay():
    days = np.array([0, 1, 2, 3, 500, 501, 502, 503]) * 86400.0
    orbit = load(CONFIGS / "geostationary.yaml")
    columns = mainprob.columns(mainprob.propagate(orbit, days), "position,velocity,frame")
    assert load_ephemeris(columns).times.tolist() == days.tolist()


@pytest.mark.parametrize("with_velocities", [False, True])
@pytest.mark.parametrize(
    "rows",
    [
        np.add.outer([0, 570, 1150, 1700], range(3)).ravel(),
        np.arange(0, 2000, 240),
        np.arange(0, 2000, 270),
    ],
    ids=["bursts", "40 min", "45 min"],
)
def test_bursts_and_sparse_fixes_show_their_frame(rows, with_velocities, file):
    times, states = (part[rows] for part in motion("low", 10, 2000))
    noise = np.random.default_rng(1).normal(size=states.shape) * np.repeat([5e-3, 5e-5], 3)
    width, header = (6, "utc,x,y,z,vx,vy,vz") if with_velocities else (3, "utc,x,y,z")
    for given, is_fixed in ((earth_fixed(times, states), True), (states, False)):
        path = file(log(header, dates(times), (given + noise)[:, :width]))
        with warnings.catch_warnings(record=True, action="always") as told:
            found = load_ephemeris(path)
        assert (found.frame == "GCRF") == is_fixed
        assert distance(found.position, states[:, :3]).max() < 0.03
        assert not any("follow one orbit" in str(one.message) for one in told)


def test_a_blank_name_column_is_one_object():
    for first in ("", "CUBE"):
        names = [first, *[""] * 29]
        found = read(log("name,utc,x,y,z", names, dates(TIMES), FIXED[:, :3]))
        assert (found.orbit.name, len(found.times)) == (first or None, 30)


def test_sigmas_are_read_in_their_unit():
    sigma, metres = np.linspace(3, 40, 30), FIXED[:, :3] * 1e3
    for headings, values in (
        ("sigma_m", sigma),
        ("sigma_km", sigma / 1e3),
        ("sigma", sigma),
        ("sigma_x_m,sigma_y_m,sigma_z_m", np.outer(sigma, [1, 1.4, 0.2])),
    ):
        found = read(log(f"utc,x,y,z,{headings}", dates(TIMES), metres, values))
        assert found.sigma == pytest.approx(sigma / 1e3)
    sigma[3] = 0
    assert len(read(log("utc,x,y,z,sigma_m", dates(TIMES), metres, sigma)).sigma) == 29


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (log("utc,lat,lon", dates(TIMES), LOW[:, :2]), "x, y, z of the position"),
        (log("utc,lat,lon,alt", dates(TIMES), LOW[:, :3]), "are those of no orbit"),
        (log("utc,x,y,height", dates(TIMES), LOW[:, :3]), "no column for z of"),
        (log("clock,x,y,z", dates(TIMES), LOW[:, :3]), "no column for the dates"),
        (log("t_s,x,y,z", TIMES, FIXED[:, :3]), "'t_s' has lengths of time"),
        (log("time,ecef_x,ecef_y,ecef_z", TIMES, FIXED[:, :3]), "frame ITRF needs dates"),
        (log("tai,x,y,z", UNIX, LOW[:, :3]), "from no known date"),
        (log("date,x,y,z", 45352 + TIMES / 86400, LOW[:, :3]), "from no known date"),
        (log("gps_time,x,y,z", GPS % WEEK, LOW[:, :3]), "no column gps_week"),
        (log("", dates(TIMES), LOW[:, :3]), "no headings"),
        (log("utc,x,y,z", dates(TIMES), LOW[:, :3]).replace(",", " "), "two spaces"),
        (log("utc,x,y,z", dates(TIMES), 0 * LOW[:, :3]), "30 rows were set aside"),
        (log("a1,a2,a3", np.ones((9000, 3)) / 7), "not understood: 'a1'"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_table_that_is_not_read_is_told_why(text, words, file):
    message = refused("fit", file(text))
    assert words in message
    assert not any(word in message for word in ("YAML", "config", "vx"))


def test_the_four_logs_of_one_orbit():
    names = "unix-time", "gps-time", "gps-week", "itrf-headings"
    with pytest.warns(MainprobWarning, match="velocities were interpolated"):
        first, *others = (load_ephemeris(CASES / f"{name}.csv") for name in names)
    assert first.utc[0] == np.datetime64("2025-06-01")
    assert first.earth_fixed()[0][0] == pytest.approx([6506.20249, -2292.05368, -11.15109])
    for other in others:
        assert np.array_equal(other.utc, first.utc)
        assert distance(other.position, first.position).max() < 1e-9
    assert "metres" in run("propagate", CASES / "gps-week.csv", "--span", 0).stderr
    # As a catalogue too, where each row is an orbit.
    assert distance(load(CASES / "itrf-headings.csv").position, first.position).max() < 1e-9


@pytest.mark.parametrize(("name", "kept"), [("clock-1980", 120), ("nofix", 118)])
def test_logs_with_bad_rows(name, kept):
    found = load_ephemeris(CASES / f"{name}.csv")
    assert (found.frame, len(found.times)) == ("GCRF", kept)
    assert np.ptp(found.elements.a) < 25


def test_a_row_that_lost_its_frame_is_warned_of_where_that_matters(file):
    here = "--span", 0, "--strict"
    row = file(run("propagate", CONFIGS / "leo.yaml", *here).stdout)
    assert "up to 43 km" in refused("propagate", row, *here, "--columns", "geodetic")
    assert "--input-frame" in refused("passes", row, "--site", "48,11", "--strict")
    assert "names no frame" in refused("propagate", row, "--span", "2d", "--strict")
    run("propagate", row, *here)
    for reader in (load, load_ephemeris):
        with pytest.warns(MainprobWarning, match="up to 43 km"):
            reader(row)
    ground = table("propagate", row, *here, "--columns", "geodetic", "--input-frame", "J2000")
    own = table("propagate", CONFIGS / "leo.yaml", *here, "--columns", "geodetic")
    assert ground["longitude_deg"] == pytest.approx(own["longitude_deg"], abs=1e-8)


def codes_of(text, **options):
    with warnings.catch_warnings(record=True, action="always") as told:
        load(io.StringIO(text), from_="first", **options)
    return [warning.message.code for warning in told]


def test_a_guess_that_the_rows_leave_open_is_a_warning(file):
    row = log("utc,x,y,z,vx,vy,vz", dates(TIMES[:1]), LOW[:1])
    with pytest.warns(MainprobWarning, match='give frame="ITRF"'):
        load(io.StringIO(row))
    assert "[frame-guess]" in refused("propagate", file(row), "--span", 0, "--strict")
    assert codes_of(row, frame="GCRF") == []
    for factor, codes in ((1e3, []), (1e5, ["unit-guess"])):
        row = log("utc,x,y,z,vx,vy,vz", dates(TIMES[:1]), LOW[:1] * factor)
        assert codes_of(row, frame="GCRF")[:1] == codes
    assert "time-guess" in codes_of(log("timestamp,x,y,z", GPS, FIXED[:, :3]))


def test_what_the_rows_prove_is_a_note(caplog):
    with caplog.at_level("INFO", "mainprob"):
        assert codes_of(log("utc,x,y,z,vx,vy,vz", dates(TIMES), FIXED * 1e5)) == []
    assert {"unit-found", "earth-fixed"} <= {record.code for record in caplog.records}


def test_tables_in_memory():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(dict(zip(("ecef_x", "ecef_y", "ecef_z"), FIXED.T * 1e3, strict=False)))
    local = pd.DatetimeIndex(dates(TIMES), tz="UTC").tz_convert("Asia/Kolkata")
    for given in (
        frame.assign(utc=dates(TIMES)),
        frame.assign(time=local),
        frame.assign(unix_time=UNIX),
        frame.set_index(local),
        {"utc": dates(TIMES).tolist(), "frame": "GCRF", "position": LOW[:, :3]},
    ):
        assert is_the_orbit(load_ephemeris(given))
    with pytest.raises(InputError, match="have 2 and 30 rows"):
        load_ephemeris({"utc": dates(TIMES), "x": [1, 2]})
    with pytest.raises(InputError, match="not understood: 'u'"):
        load_ephemeris({"utc": dates(TIMES), "u": TIMES, "x": TIMES, "y": TIMES})


def test_our_own_parquet_is_read_back(tmp_path):
    pytest.importorskip("pyarrow")
    path, options = tmp_path / "a.parquet", ("--span", "1h", "--frame", "TEME", "--number", 70001)
    run("propagate", CONFIGS / "leo.yaml", *options, "-o", path)
    orbit, found = load(CONFIGS / "leo.yaml"), load_ephemeris(path)
    assert (found.frame, found.orbit.name) == ("TEME", orbit.name)
    assert found.orbit.metadata.number == "70001"
    expected = mainprob.propagate(orbit, found.times, frame="TEME").position
    assert distance(found.position, expected).max() < 1e-9
    assert "cannot be read as Parquet" in refused("info", "-", stdin=path.read_bytes()[:-30])


def test_a_clusters_folder_is_read_back(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    folder = next((ROOT / "tests" / "data" / "release-0.2.0").glob("*/_SUCCESS")).parent
    rows = parquet.read_table(folder).to_pydict()
    name = rows["name"][-1] if "name" in rows else None
    found = load_ephemeris(folder, name)
    assert found.position[-1].tolist() == [rows[key][-1] for key in ("x_km", "y_km", "z_km")]
    with pytest.raises(InputError, match="has no Parquet files"):
        load_ephemeris(tmp_path)


@pytest.mark.usefixtures("compiled")
def test_a_fit_of_the_example_log_predicts_the_made_up_satellite(tmp_path, monkeypatch):
    """Against the orbit that benchmarks/tables/made_up_log.py made the log from."""
    script = """\
mainprob fit configs/receiver.csv --name DEMOCUBE --number 70001 --designator 2025-900A -o o.yaml
mainprob passes o.yaml --site 48.1N,11.6E,520m --start 2025-06-02 --min-elevation 10 -o passes.csv
mainprob fit o.yaml --format tle -o democube.tle"""
    truth = mainprob.Orbit.from_elements(
        a=6900, e=0.0011, i=97.5, raan=160, argp=70, true_anomaly=0, epoch="2025-06-01",
        frame="GCRF", forces=mainprob.Forces(gravity=70, drag=0.018, radiation=0.012),
    )  # fmt: skip
    monkeypatch.chdir(tmp_path)
    with mainprob.earth_orientation(None):
        for line in script.splitlines():
            run(*line.replace("configs", str(CONFIGS)).split()[1:])
        day = "2025-06-02", "2025-06-03"
        true = mainprob.find_passes(truth, *day, (48.1, 11.6, 0.52), min_elevation=10)["rise_utc"]
    rows = list(csv.DictReader(io.StringIO((tmp_path / "passes.csv").read_text())))
    rises = np.array([row["rise_utc"][:-1] for row in rows], "datetime64[us]")
    assert np.abs(rises - true).max() < np.timedelta64(100, "ms")
    lines = (tmp_path / "democube.tle").read_text().splitlines()
    assert (lines[0].strip(), lines[1][:16]) == ("DEMOCUBE", "1 70001U 25900A ")
    from_tle = mainprob.propagate(load("democube.tle"), true, "sgp4", frame="GCRF").position
    assert distance(from_tle, mainprob.propagate(truth, true).position).max() < 2
