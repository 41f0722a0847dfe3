"""Logs as receivers write them: flags, places, NMEA and BESTXYZ, spoilt rows, and joining files."""

import io
import math

import numpy as np
import pytest
from ephemerides import MU, dates, earth_fixed, motion, oem, starlink
from scipy.integrate import solve_ivp
from support import distance, refused, run, table

import mainprob
from mainprob import InputError
from mainprob.messages import collecting

TIMES, LOW = motion("low", 10, 2000)
FIXED = earth_fixed(TIMES, LOW) * 1000
ROWS = np.arange(0, 360, 6)
BAD = np.isin(np.arange(60), [0, 7, 8, 9, 30, 31, 44, 59])
HEADER = "utc,ecef_x,ecef_y,ecef_z,ecef_vx,ecef_vy,ecef_vz"


@pytest.fixture(autouse=True)
def _as_the_files_were_made():
    with mainprob.earth_orientation("none"):
        yield


def lines_of(rows=ROWS, states=FIXED, digits=2, times=TIMES):
    cells = (",".join(f"{value:.{digits}f}" for value in state) for state in states[rows])
    return [f"{date},{state}" for date, state in zip(dates(times[rows]), cells, strict=True)]


def text_of(lines, header=HEADER):
    return "\n".join([header, *lines, ""])


def read(*texts, warned=(), **options):
    """Also check that these are the codes of all the warnings."""
    with collecting() as messages:
        found = mainprob.load_ephemeris(list(map(io.StringIO, texts)), **options)
    assert [message.code for message in messages if message.level == "warning"] == list(warned)
    return found


def holds(found, rows, metres=0.05):
    assert np.array_equal(found.utc, dates(TIMES[rows]))
    return distance(found.position, LOW[rows, :3]).max() < metres / 1000


def place_of(position):
    """Latitude and longitude in degrees, and height in metres, by the textbook's iteration."""
    x, y, z = position.T
    e2, latitude = 6.69437999014e-3, 0 * z
    for _ in range(9):
        normal = 6378137 / np.sqrt(1 - e2 * np.sin(latitude) ** 2)
        latitude = np.arctan2(z + e2 * normal * np.sin(latitude), np.hypot(x, y))
    height = np.hypot(x, y) / np.cos(latitude) - normal
    return np.column_stack([np.degrees(latitude), np.degrees(np.arctan2(y, x)), height])


PLACES = place_of(FIXED[:, :3])
GEOID = 40 * np.sin(TIMES / 500)


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("fix", 1, 0),
        ("fixType", 3, 2),
        ("gpsFix", 3, 5),
        ("obc.gps.navigation_state", 3, 1),
        ("gnssFixOK", "True", "False"),
        ("Fix Quality", 2, 6),
        ("gps_valid", "1.0", "0.0"),
        ("sol_status", 0, 1),
        ("P-sol status", "SOL_COMPUTED", "INSUFFICIENT_OBS"),
        ("pos_type", 16, 19),
        ("pos_type", "SINGLE", "PROPAGATED"),
        ("Error", 0, 3),
        ("pvt_mode", 6, 0),
        ("status", "A", "V"),
        ("gps_status", "3D fix", "2D fix"),
        ("fix_mode", "FIX_3D", "NO_FIX"),
        ("invalid", "false", "true"),
        ("gps_fix_status", 0, -1),
        ("gps_lock", "LOCKED", "UNLOCKED"),
        ("pos_type", "L1_INT", "FIXEDHEIGHT"),
        ("sol_status", "SOL_COMPUTED", "V_H_LIMIT"),
    ],
)
def test_a_flag_sets_aside_rows_that_look_right(heading, good, bad):
    flags = np.where(BAD, bad, good)
    lines = [f"{line},{flag}" for line, flag in zip(lines_of(), flags, strict=True)]
    assert holds(read(text_of(lines, f"{HEADER},{heading}")), ROWS[~BAD])


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("status", 0, 1), ("gps_state", 7, 0), ("fix_status", 0, 1), ("solution_status", 1, 0)],
)
def test_the_motion_shows_what_a_flags_values_mean(heading, good, bad):
    states = FIXED.copy()
    states[ROWS[BAD]] *= np.random.default_rng(1).uniform(0.95, 1.3, (BAD.sum(), 6))
    flags = np.where(BAD, bad, good)
    lines = [f"{line},{flag}" for line, flag in zip(lines_of(states=states), flags, strict=True)]
    assert holds(read(text_of(lines, f"{HEADER},{heading}")), ROWS[~BAD])


@pytest.mark.parametrize(
    ("heading", "flags", "warned"),
    [
        ("mode", BAD.astype(int), ()),
        ("status", np.where(BAD, "measured", "predicted"), ()),
        ("error", ROWS / 7, ()),
        ("fix_mode", np.where(BAD, 3, 2), ()),  # SkyTraq's 3D, with and without corrections
        ("fix_quality", np.where(BAD, 3, 1), ()),
        ("pos_type", np.where(BAD, "SINGLE", "L1_INT"), ()),
        ("mode", np.where(BAD, "SUN_LOCK_OK", "DETUMBLE"), ()),
        ("status", np.where(BAD, "NOMINAL", "OK"), ()),
        ("fix", np.where(BAD, "", "3"), ()),
        ("fix", 0 * ROWS, ["fix-flag"]),
    ],
)
def test_a_column_that_tells_no_rows_apart_drops_none(heading, flags, warned):
    lines = [f"{line},{flag}" for line, flag in zip(lines_of(), flags, strict=True)]
    assert holds(read(text_of(lines, f"{HEADER},{heading}"), warned=warned), ROWS)


def test_rows_with_no_fix_may_hold_anything_and_warn_if_they_are_the_most():
    lines = [f"{line},3" for line in lines_of()]
    assert holds(read(text_of([",?,1,2,,,,0"] * 60 + lines, f"{HEADER},fix")), ROWS)
    text = text_of([",?,1,2,,,,0"] * 61 + lines, f"{HEADER},fix")
    assert holds(read(text, warned=["set-aside"]), ROWS)


@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        ("lat,lon,alt", PLACES),
        ("latitude_deg,longitude_deg,altitude_km", PLACES / [1, 1, 1000]),
        ("gps_lat,gps_lng,gps_height", np.where([0, 1, 0], PLACES % 360, PLACES)),
        ("lat,lon,height,hMSL", np.c_[PLACES * [1e7, 1e7, 1e3], 1e3 * (PLACES[:, 2] - GEOID)]),
        (
            "Latitude,Longitude,Height,Undulation",
            np.c_[np.radians(PLACES[:, :2]), PLACES[:, 2], GEOID],
        ),
        ("Lat (rad),Lon (rad),Alt (m)", np.c_[np.radians(PLACES[:, :2]), PLACES[:, 2]]),
        ("lat,lon,altHAE,alt,ns", np.c_[PLACES, PLACES[:, 2] - GEOID, 8 + 0 * GEOID]),
        ("lat,lon,hgt,undulation", np.c_[PLACES[:, :2], PLACES[:, 2] - GEOID, GEOID]),
        (
            "lat,lon,alt_msl_km,geoid_sep_m",
            np.c_[PLACES[:, :2], (PLACES[:, 2] - GEOID) / 1e3, GEOID],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_latitude_longitude_and_height(headings, columns):
    assert holds(read(text_of(lines_of(states=columns, digits=10), f"utc,{headings}")), ROWS)


def test_places_that_are_in_doubt():
    lines = lines_of(states=PLACES, digits=9)
    read(text_of(lines, "utc,lat,lon,alt_msl"), warned=["geoid"])
    with pytest.raises(InputError, match="its frame cannot be GCRF"):
        read(text_of(lines, "utc,lat,lon,alt"), frame="GCRF")
    with pytest.raises(InputError, match="'lat_dir' is not read"):
        read(text_of([f"{line},N" for line in lines], "utc,lat,lon,alt,lat_dir"))
    with pytest.raises(InputError, match="give signed degrees"):
        read(text_of(lines_of(states=PLACES * [100, 100, 1]), "utc,lat,lon,alt"))


def sentence(body):
    total = 0
    for letter in body:
        total ^= ord(letter)
    return f"${body}*{total:02X}"


def nmea(row, talker="GP", late=0, quality=1, geoid=True):
    """The GGA, the RMC and the ZDA of a fix, with a clock that is `late` by some seconds."""
    date, (latitude, longitude, height) = dates(TIMES[row] + late).item(), PLACES[row]
    north, east = (100 * (abs(x) // 1) + 60 * (abs(x) % 1) for x in (latitude, longitude))
    place = f"{north:012.7f},{'NS'[int(latitude < 0)]},{east:013.7f},{'EW'[int(longitude < 0)]}"
    heights = f"{height - GEOID[row]:.3f},M,{f'{GEOID[row]:.3f}' if geoid else ''},M"
    return [
        sentence(f"{talker}GGA,{date:%H%M%S}.00,{place},{quality},09,1.0,{heights},,"),
        sentence(f"{talker}RMC,{date:%H%M%S}.00,A,{place},14000,10,{date:%d%m%y},,,A"),
        sentence(f"{talker}ZDA,{date:%H%M%S}.00,{date:%d,%m,%Y},00,00"),
    ]


@pytest.mark.parametrize(("talker", "order"), [("GP", [0, 1]), ("GN", [1, 0]), ("BD", [0, 2])])
def test_nmea(talker, order):
    lines = ["5,E*11", sentence("GPGGA,,,,,,0,00,99.99,,,,,,"), sentence("GPRMC,,V,,,,,,,,,,N")]
    for row, is_bad in zip(ROWS, BAD, strict=True):
        own = nmea(row, talker, quality=6 if is_bad else 1)
        lines += [f"[{row}] {own[n]}" for n in order] + [sentence("GPGSV,1,1,01,05,40,083,46")]
    assert holds(read("\r\n".join(lines)), ROWS[~BAD])


@pytest.mark.parametrize("dated", [ROWS[:1], ROWS[-1:], ROWS[::25]])
def test_nmea_passes_midnight_between_its_dates(dated):
    lines = [line for row in ROWS for line in nmea(row, late=-1800)[: 1 + (row in dated)]]
    assert np.array_equal(read("\n".join(lines)).utc, dates(TIMES[ROWS] - 1800))


def test_nmea_among_binary_messages():
    junk = np.random.default_rng(1).bytes(3000)
    parts = [
        b"\xb5b\1\7\0" + junk[5 * row :][:90] + "\r\n".join(nmea(row)).encode() for row in ROWS
    ]
    assert holds(mainprob.load_ephemeris(io.BytesIO(b"\r\n".join(parts) + bytes(500))), ROWS)


def test_a_log_with_no_fix_does_not_spoil_the_others():
    idle = text_of(lines_of(ROWS[:20], 0 * FIXED))
    assert holds(read(idle, text_of([]), text_of(lines_of())), ROWS)


def test_nmea_with_faults(file):
    lines = [line for row in ROWS for line in nmea(row)[:2]]
    lines[10] = lines[10].replace(",M,", "1,M,", 1)
    lines[20:22] = [lines[20][:40] + lines[21]]
    text = "\n".join(lines[:-1])[:-12]
    assert holds(read(text), np.delete(ROWS, [5, 10, 59]))
    bare = "\n".join(line[:-3] for row in ROWS for line in nmea(row))
    assert holds(read(bare), ROWS)
    read("\n".join(line for row in ROWS for line in nmea(row, geoid=False)), warned=["geoid"])
    assert "RMC or ZDA" in refused("fit", file("\n".join(nmea(row)[0] for row in ROWS)))
    assert "no GGA" in refused("fit", file("\n".join(nmea(row)[1] for row in ROWS)))
    assert "no row has a fix" in refused("fit", file("\n".join(nmea(0, quality=0))))
    wrong = file(bare.replace("\n", "*00\n") + "*00")
    assert "wrong checksum" in refused("fit", wrong)
    run("info", wrong, "--ignore-checksums")


def bestxyz(row, status="SOL_COMPUTED,SINGLE", lag=0):
    """A record whose velocity is that of `lag` rows earlier."""
    position, velocity = (",".join(map(str, x)) for x in (FIXED[row, :3], FIXED[row - lag, 3:]))
    body = (
        f"BESTXYZA,COM1,0,55.0,FINESTEERING,2303,{432018 + TIMES[row]:.3f},02000000,44cf,1;"
        f"{status},{position},1.0,2.0,2.0,SOL_COMPUTED,DOPPLER_VELOCITY,{velocity},"
        f'0.1,0.1,0.1,"",{10 * lag:.3f},0.000,0.000,12,10,10,0,0,02,00,01'
    )
    crc = 0
    for letter in body:
        crc ^= ord(letter)
        for _ in range(8):
            crc = (crc >> 1) ^ (0xEDB88320 * (crc & 1))
    return f"#{body}*{crc:08x}"


def test_bestxyz():
    statuses = ["INSUFFICIENT_OBS,NONE", "SOL_COMPUTED,PROPAGATED"]
    lines = [
        bestxyz(row, statuses[row % 4 // 2]) if b else bestxyz(row)
        for row, b in zip(ROWS, BAD, strict=True)
    ]
    lines[1] = lines[1].replace("1.0,2.0", "1.5,2.0")
    found = read("\n".join(["<OK", "[COM1]" + lines[0], *lines[1:]]))
    assert holds(found, ROWS[~BAD][1:])
    assert distance(found.velocity, LOW[ROWS[~BAD][1:], 3:]).max() < 1e-7
    assert found.sigma == pytest.approx(math.sqrt(3) / 1000)
    with pytest.raises(InputError, match="60 bad rows"):  # Unicore's has milliseconds there
        read("\n".join(bestxyz(row)[:-9].replace(",2303,", ",432018000,") for row in ROWS))
    late = read("\n".join(bestxyz(row, lag=1) for row in ROWS[1:]))
    assert distance(late.velocity, LOW[ROWS[1:], 3:]).max() < 1e-3  # of 80 m/s


@pytest.mark.parametrize(
    "spoil",
    [
        lambda line: line[:40],
        lambda line: line + line,
        lambda line: line.replace("T", "?"),
        lambda line: ",".join([line.split(",")[0], "NaN", *line.split(",")[2:]]),
        lambda line: "watchdog reset",
    ],
)
def test_a_few_spoilt_rows_are_set_aside_and_many_are_refused(spoil):
    lines = lines_of()
    lines[5], lines[59] = spoil(lines[5]), spoil(lines[59])
    assert holds(read(text_of(lines)), np.delete(ROWS, [5, 59]))
    lines[10:20] = map(spoil, lines[10:20])
    with pytest.raises(InputError, match="12 bad rows"):
        read(text_of(lines))


@pytest.mark.parametrize(("digits", "lost"), [(2, 0), (2, 1), (2, 3), (2, 6), (0, 0), (0, 1)])
def test_a_last_line_that_is_cut_within_its_last_number(digits, lost):
    text = text_of(lines_of(states=FIXED[:, :3], digits=digits), "utc,x_m,y_m,z_m")[: -1 - lost]
    assert holds(read(text), ROWS[: 59 if lost else 60], metres=1)


def test_dates_that_lost_their_seconds():
    rows = np.arange(0, 360, 5)
    with collecting() as messages:
        mainprob.load_ephemeris(io.StringIO(text_of(lines_of(rows, times=TIMES // 60 * 60))))
    assert ("warning", "shared-dates") in [message[:2] for message in messages]


@pytest.mark.parametrize(
    "parts",
    [
        (np.r_[:60, 1200:1260], np.r_[570:630, 1700:1760]),
        (np.r_[100:300], np.r_[:200]),
        (np.r_[:200:2], np.r_[1:200:2]),
        (np.r_[:200], np.r_[:200]),
    ],
    ids=["bursts", "overlap", "alternate", "twice"],
)
def test_logs_merge_as_files_or_joined_by_cat(parts):
    texts = [text_of(lines_of(rows, digits=2 + n)) for n, rows in enumerate(parts)]
    for given in (texts, texts[::-1], ["".join(texts)]):
        found = read(*given)
        assert holds(found, np.union1d(*parts))


def test_an_earlier_ephemeris_fills_only_the_gaps_of_a_later_one():
    later = np.r_[60:120:6, 240:300:6]
    found = read(oem(TIMES[ROWS], LOW[ROWS]), oem(TIMES[later], LOW[later] + [1, 0, 0, 0, 0, 0]))
    assert np.array_equal(ROWS[distance(found.position, LOW[ROWS, :3]) > 0.5], later)


def coasting(state, start, times):
    """Earth-fixed states in metres, under the point mass and J2."""

    def rates(_, y):
        r2 = y[:3] @ y[:3]
        bulge = 1.5 * 1.08263e-3 * 6378.137**2 / r2 * ([1, 1, 3] - 5 * y[2] ** 2 / r2)
        return np.append(y[3:], -MU / r2**1.5 * y[:3] * (1 + bulge))

    states = solve_ivp(rates, (start, times[-1]), state, "DOP853", times, rtol=1e-8).y.T
    return text_of(lines_of(slice(None), 1000 * earth_fixed(times, states), times=times))


@pytest.mark.parametrize(
    ("wait", "burn"),
    [(60, [0, 1e-3, 0]), (5000, [0.05, 0, 0]), (3e5, [0, 2e-3, 2e-3]), (9000, [0.5, 0.9, -0.4])],
)
def test_logs_join_across_a_burn_and_a_gap(wait, burn):
    later = coasting(LOW[60] + [0, 0, 0, *burn], 600, 600 + wait + TIMES[:60])
    assert len(read(text_of(lines_of(np.r_[:60])), later).times) == 120


@pytest.mark.parametrize(
    ("state", "wait", "cause"),
    [
        (LOW[1], 0, "76 km apart"),
        (LOW[140], 4000, "km apart"),
        (LOW[140], 40_000, "km apart"),
        (LOW[0] * [1, 1, 1, 1, -1, 1], 3e5, "planes are"),
    ],
)
def test_logs_of_two_objects_are_refused(state, wait, cause):
    texts = text_of(lines_of(np.r_[:60])), coasting(state, 0, wait + TIMES[:60])
    for given in (texts, ["".join(texts[::-1])]):
        with pytest.raises(InputError, match=f"(another object|two objects).*{cause}"):
            read(*given)


def test_logs_of_two_objects_joined_in_order_of_time_are_warned_of():
    first = text_of(lines_of(np.r_[:60]))
    read(first + coasting(LOW[140], 0, 4000 + TIMES[:60]), warned=["not-one-orbit"])
    read(
        text_of(lines_of(np.r_[:400])) + coasting(LOW[0], 4500, 4500 + TIMES[:60]),
        warned=["not-one-orbit"],
    )
    read(first + coasting(LOW[60] + [0, 0, 0, 0.05, 0, 0], 600, 4000 + TIMES[:60]))


def test_nmea_with_other_heights_or_beside_a_stray_record():
    bodies = [line[1:-3].split(",") for row in ROWS for line in nmea(row)[:2]]
    for gga in bodies[::2]:
        gga[9:11] = f"{float(gga[9]) / 1000:.6f}", "K"
    text = "\n".join(sentence(",".join(body)) for body in bodies)
    assert holds(read(text + bestxyz(0)), ROWS)
    for gga in bodies[::2]:
        gga[10] = "M"  # so the fixes skim the ground
    read("\n".join(sentence(",".join(body)) for body in bodies), warned=["not-one-orbit"])


def test_septentrios_headings():
    states = np.where(BAD[:, None], -2e10, FIXED[ROWS, :3])
    cells = np.c_[1000 * (432018 + TIMES[ROWS]), 2303 + 0 * ROWS, BAD, states]
    header = "TOW [0.001 s],WNc [w],Error,X [m],Y [m],Z [m]"
    assert holds(read(text_of([",".join(map(str, row)) for row in cells], header)), ROWS[~BAD])


@pytest.mark.parametrize("writer", [oem, starlink])
def test_an_ephemeris_that_is_cut_within_its_last_number(writer):
    text, frame = writer(TIMES[ROWS], LOW[ROWS]).rstrip(), "GCRF" if writer is oem else "EME2000"
    read(text, frame=frame)
    read(text[:-5], warned=["cut-short"], frame=frame)


def test_method_auto_follows_a_log(file):
    path = file(text_of(lines_of()))
    assert len(table("propagate", path, "--method", "auto", "--step", 30)["t_s"]) == 119


def test_an_integrators_usual_step_between_short_ones_is_no_gap():
    times, states = motion("stationary", 20, 900)
    rows = np.r_[:430:85, 430:436, 521:527, 612:900:85]
    orbit = read(oem(times[rows], states[rows])).orbit
    found = mainprob.propagate(orbit, times[:860], "interpolate")
    assert distance(found.position, states[:860, :3]).max() < 1e-3


def test_a_dense_log_is_interpolated_only_where_it_is_asked_for():
    times, states = motion("low", 1, 1500)
    given = states.copy()
    given[600:640, 3:] += 0.01  # wrong velocities, which must not shape the curve
    orbit = read(oem(times[::2], given[::2])).orbit
    between = mainprob.propagate(orbit, times[1:-1:2] + 0.5, "interpolate").position
    truth = states[1:-1:2, :3] + 0.5 * states[1:-1:2, 3:]
    assert distance(between, truth).max() < 1.1e-3  # of which gravity makes 1.05 m
    alone = mainprob.propagate(read(oem(times[::2], given[::2])).orbit, [611.5], "interpolate")
    assert distance(alone.position[0], between[305]) < 1e-11
    given[1000, 0] += 1
    with pytest.warns(mainprob.MainprobWarning, match="near 2024-03-01T00:16:[34]"):
        mainprob.propagate(read(oem(times, given)).orbit, [0, 1499], "interpolate")
