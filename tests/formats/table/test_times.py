"""Dates on the command line and in lists of times."""

import pytest
from support import columns, config, refused, run, table

ORBIT = config("epoch: 2026-03-01T06:00:00Z\n")


@pytest.fixture
def times(file):
    """The arguments that run an orbit on this list."""
    return lambda text: ("propagate", file(ORBIT), "--times", file(text, "times"))


@pytest.mark.parametrize(
    "text",
    [
        "utc\n2461101.5\n2461101.75\n",
        "utc\n61101\n61101.25\n",
        "date\n20260302\n20260302T0600\n",
        "utc\n1772409600\n1772431200.0\n",
        "JD 2461101.5\nMJD 61101.25  # a comment, too\n",
        "mjd\n61101\n61101.25\n",
        "Julian Date;remark\n2461101,5;a\n2461101,75;b\n;\n",
        "utc,Remarks\n2026-03-02T00:00:00Z,burn, at last\n2026-03-02T06:00:00Z\n",
        'A title\nname,t_s,utc\n"A, #2",1,2026-03-02\n"B\nC",2,2026-03-02 06:00\n',
        "Time (TAIG)\tx\n2 Mar 2026 00:00:37.000\t1\n2 Mar 2026 06:00:37.000\t2\n",
        "2026-03-02T00:00:00Z,burn\n2026-03-02T06:00:00Z,coast\n",
        "Mar 2, 2026\n2026-03-02T06:00:00,0\n",
        "time (h),remark\n18,a\n24,b\n",
        "t_s\n64800\n1 d\n",
        "time\n[h]\n18\n24\n",
        "utc,range\n-,km\n2026-03-02,1\n2026-03-02 06:00,2\n",
        "# times, in UTC, for run 3\n64800\n86400\n",
        "year,month,day,hour\n2026,3,2,0\n2026,3,2,6\n",
    ],
    ids=range(18),
)
def test_lists_of_the_same_two_times(text, times):
    assert table(*times(text), "--strict")["t_s"].tolist() == [64800, 86400]


def test_a_year_a_month_and_a_day_are_a_date(times):
    assert table(*times("year,month,day\n2026,3,2\n"), "--strict")["t_s"].tolist() == [64800]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("time,time_system", "2026-03-02T00:00:18,GPS"),
        ("year,month,day,hour,minute,second", "2026,3,2,0,0,0"),
        ("date,time", "2026-03-02,00:00:00"),
        ("date,time (GPST)", "2026-03-02,00:00:18"),
        ("Sat.TAIGregorian", "02 Mar 2026 00:00:37.000"),
        ("Sat.UTCModJulian", "31101.5"),
        ("timestamp", "1772409600000"),
        ("time", "1772409600"),
        ("# gps_time", "1456444818"),
        ("week,iTOW", "2408,86418000"),
        ("week,iTOW,fTOW", "2408,86418001,-1000000"),
        ("year,month,day,hour,min,sec,nano", "2026,3,1,23,59,59,1000000000"),
        ("year,month,day,hour,minute,second (GPST)", "2026,3,2,0,0,18"),
        ("gps_year,gps_month,gps_day,gps_hour,gps_min,gps_sec", "2026,3,2,0,0,18"),
        ("date,gps_tod", "2026-03-02,00:00:18"),
        ("date,gps_tod", "2026-03-02,18"),
        ("date,time", "2026-03-02,09:00:00+09:00"),
        ("date,time", "2026-03-02,00:00:18 GPS"),
        ("year,doy,hour,minute,second", "2026,61,0,0,0"),
        ("time,scale", "2026-03-02T00:00:18,GPS"),
        ("time,scale,zone,tz", "2026-03-02T00:00:00,1.5,B,-0.2"),
        ("date,time,bias", "2026-03-02,00:00:00,1.5e-13"),
        ("date,sod (GPS)", "2026-03-02,18"),
        ("date,time of day (s)", "2026-03-02,0"),
        ("year,day of year,hour", "2026,61,0"),
        ("week (GPST),tow (GPST)", "2408,86418"),
        ("date,tgps", "2026-03-02,00:00:18"),
        ("JDUTC", "2461101.5"),
        ("time (ISO 8601)", "2026-03-02T00:00:00"),
        ("time,epoch_time_system", "2026-03-02T00:00:37,TAI"),
        ("unix_time (GPS)", "1772409618"),
        ("date,time_bdt", "2026-03-02,00:00:04"),
        ("gps_date,gps_time_utc", "2026-03-02,00:00:00"),
        ("date,fix_time [hh:mm:ss]", "2026-03-02,00:00:00"),
        ("epoch (TT)", "2026-03-02T00:01:09.184"),
        ("timestamp,time_system", "1456444818,GPS"),
        ("time,time_scale", "1456444818000,GPST"),
        ("timestamp,time_system", "1772409600,UTC"),
        ("time,utc,time_system", "2026-03-02T00:00:18,2026-03-02,GPS"),
        ("time,timezone", "2026-03-02T00:00:00,Z"),
        ("time,timezone", "2026-03-02T09:00:00+09:00,Asia/Tokyo"),
        ("time_local,utc", "2026-03-02T09:00:00,2026-03-02T00:00:00"),
    ],
)
@pytest.mark.parametrize("delimiter", [",", "|", "  "])
def test_whatever_dates_an_input_dates_a_list(headings, cells, delimiter, times, file):
    text = f"{headings},frame,x,y,z,vx,vy,vz\n{cells},GCRF,7000,0,0,0,7.5,0\n"
    text = text.replace(",", delimiter)
    as_input = run("propagate", file(text), "--from", "first", "--span", 0).stdout
    as_list = table(*times(text), "--strict")
    assert as_list["t_s"].tolist() == [64800]
    assert as_list["utc"].tolist() == columns(as_input)["utc"].tolist()


def state_at(headings, cells, units=None):
    """A table of one dated state, which is also a list of one time."""
    under = "" if units is None else f"{units},,km,km,km,km/s,km/s,km/s\n"
    return f"{headings},frame,x,y,z,vx,vy,vz\n{under}{cells},GCRF,7000,0,0,0,7.5,0\n"


@pytest.mark.parametrize(
    "written",
    [
        ("utc", "2026-03-02", "ISO 8601"),
        ("time", "2026-03-02T00:00:18", "[GPS]"),
        ("epoch", "61101", "MJD"),
        ("mjd", "61101", "d"),
        ("time", "1772409600000000", "µs"),
        ("week,tow", "2408,86418000", "-,ms"),
        ("year,month,day,hour,minute,second", "2026,3,2,0,0,0", "yr,,d,h,min,s"),
    ],
)
def test_a_row_of_units_bears_on_the_dates(written, times, file):
    text = state_at(*written)
    assert table(*times(text), "--strict")["t_s"].tolist() == [64800]
    as_input = table("propagate", file(text), "--from", "first", "--span", 0, "--strict")
    assert as_input["utc"][0].startswith("2026-03-02T00:00:00.000000")


@pytest.mark.parametrize(
    ("written", "words"),
    [
        (("date,time (JST)", "2026-03-02,09:00:00"), "'JST' is no time scale"),
        (("date,timejst", "2026-03-02,09:00:00"), "'JST'"),
        (("date,time +0900", "2026-03-02,09:00:00"), "'+0900'"),
        (("gps_time (JST)", "2026-03-02T09:00:00"), "'JST'"),
        (("time,tzname", "2026-03-02T09:00:00,JST"), "'JST' is not supported"),
        (("date_cest,time", "2026-03-02,09:00:00"), "'CEST'"),
        (("date,localtime", "2026-03-02,09:00:00"), "'LOCAL'"),
        (("date,time [Tokyo]", "2026-03-02,09:00:00"), "'TOKYO'"),
        (("date,time", "2026-03-02,09:00:00", "-,JST"), "'JST'"),
        (("time (UTC+9)", "2026-03-02T09:00:00"), "'UTC+9'"),
        (("epoch (UT1)", "2026-03-02T09:00:00"), "'UT1'"),
        (("time", "64800", "ticks"), "'TICKS'"),
        (("jd_tcb", "2461101.5"), "'TCB'"),
        (("year,month,day,hour_jst", "2026,3,2,9"), "'JST'"),
        (("year,month,day,hour (UTC+9)", "2026,3,2,9"), "'UTC+9'"),
        (("utc", "2026-03-02T09:00:00", "TAI"), "names both TAI and UTC"),
        (("time,time_zone", "2026-03-02T09:00:00,JST"), "'JST' is not supported"),
        (("time,tz", "2026-03-02T09:00:00,Asia/Tokyo"), "'Asia/Tokyo' is not supported"),
        (("date,time", "2026-03-02,09:00:00 JST"), "'2026-03-02 09:00:00 JST' is not a date"),
        (("time,utc_offset", "2026-03-02T09:00:00,9"), "'9' is not supported"),
        (("week,tow,time_system", "1052,86404,BDT"), "another column says BDT"),
        (("week,iTOW,fTOW", "2408,86418000,x"), "'x' is no part of a second"),
    ],
)
def test_a_scale_or_a_zone_that_is_not_known_is_refused(written, words, times, file):
    text = state_at(*written)
    assert words in refused(*times(text))
    assert words in refused("propagate", file(text), "--from", "first")


@pytest.mark.parametrize(
    ("written", "status", "words"),
    [
        (("utc,time_system", "2026-03-02,GPS"), 0, "another column says GPS"),
        (("timestamp,time_system", "3772409618,GPS"), 0, "years ahead"),
        (("timestamp,time_system", "1772409637,TAI"), 2, "numbers from no known date"),
        (("time,time_system", "1772409637,TAI"), 2, "numbers from no known date"),
    ],
)
def test_a_column_of_the_scale_is_never_ignored(written, status, words, file):
    command = "propagate", file(state_at(*written)), "--from", "first", "--span", 0
    assert words in run(*command, status=status).stderr


@pytest.mark.parametrize(
    "written",
    [
        ("mjd,sod", "61101,5"),
        ("date,time (s)", "2026-03-02,5"),
        ("date,hour", "2026-03-02,5"),
        ("year,doy,gps_tod", "2026,61,5"),
    ],
)
def test_a_time_of_day_that_is_not_read_gets_a_warning(written, times):
    assert "if it has the time of day" in refused(*times(state_at(*written)), "--strict")


def test_unix_times_that_are_called_gps_are_doubted_in_a_list(times):
    text = "timestamp,time_system\n3772409618,GPS\n"
    assert "years ahead" in refused(*times(text), "--strict")


def test_the_output_of_events_is_a_list_of_times(times, file):
    events = run("events", file(ORBIT), "--kind", "nodes").stdout
    data = table(*times(events), "--strict", "--frame", "TOD")
    assert data["utc"].tolist() == columns(events)["utc"].tolist()
    assert abs(data["z_km"]).max() < 1e-3


@pytest.mark.parametrize(
    ("text", "seconds", "words"),
    [
        ("20260102\n20260103\n", 20260102, "write '2026-01-02'"),
        ("t\n2461101.5\n", 2461101.5, "write 'JD 2461101.5'"),
        ("61101.25\n", 61101.25, "write 'MJD 61101.25'"),
        ("date,time_tokyo\n2026-03-02,00:00:00\n", 64800, "is read as UTC"),
        ("utc\n600\n", 600, "though its heading is 'utc'"),
        ("rise_utc,set_utc\n2026-03-02,2026-03-03\n", 64800, "took 'rise_utc'"),
    ],
)
def test_two_readings_get_a_warning(text, seconds, words, times):
    result = run(*times(text))
    assert columns(result.stdout)["t_s"][0] == seconds
    assert words in result.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,5\n", "times:1: '1,5' is ambiguous"),
        ("t_s,remark\n1,200.5,a\n", "times:2: has 3 cells, not 2"),
        ("t_s\n1\n#VALUE!\n", "times:3: '#VALUE!' is not a number"),
        ("start_utc,end,time\n2026-03-02,2026-03-03,06:00:00\n", "in one column"),
        ("year,month,day\n2026,3,2\n2026,,\n", "times:3: '2026  ' is no date"),
        ("time,time_system\n2026-03-02,TAI\n2026-03-03,GPS\n", "mixes the time scales"),
        ("date_cet,x\n2026-03-02,1\n", "'CET' is no time scale"),
        ("when,x\n2026-03-02,1\n", "no column is headed as times"),
        ("jd\n61101\n", "is it 'MJD 61101'"),
    ],
)
def test_refused_lists(text, words, times):
    assert words in refused(*times(text))


def test_a_start_that_looks_like_a_date(file):
    command = "propagate", file(ORBIT), "--span", 0, "--start"
    result = run(*command, "2461101.5")
    assert "write 'JD 2461101.5'" in result.stderr
    assert columns(result.stdout)["t_s"] == [2461101.5]
    for start, seconds in (("2461101.5 s", 2461101.5), (61200, 61200), ("JD 2461101.5", 64800)):
        assert table(*command, start, "--strict")["t_s"] == [seconds]


def test_a_run_to_a_date(file):
    command = "propagate", file(ORBIT + "span: 1 rev\n"), "--step", "1 h"
    data = table(*command, "--start", "1 h", "--stop", "20260301T083000")
    assert data["t_s"].tolist() == [3600, 7200, 9000]
    assert "goes backwards" in run(*command, "--stop", "2026-03-01").stderr
    assert table(*command[:2], "--span", "0.1 y", "--step", "1y")["t_s"][-1] == 3155760
    assert "keep one" in refused(*command, "--stop", "now", "--span", 1)
    assert "given as a span" in refused(*command, "--stop", "2 h")
