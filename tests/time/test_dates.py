"""Dates as text, and as Python and its libraries hold them."""

import datetime
import decimal
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.time import Time, TimeDelta
from skyfield.api import load as skyfield
from support import distance, orbit, python

import mainprob
from mainprob import InputError, propagate
from mainprob.time.epoch import parse_epoch, parse_epochs
from mainprob.time.parsing import read_plain_dates

SCALE = skyfield.timescale()
DATED = orbit(epoch="2026-03-01T00:00:00Z")


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("JD 2461101.5", "2026-03-02T00:00:00.000000"),
        ("jd2461101.50000000001157407", "2026-03-02T00:00:00.000001"),  # beyond a double
        ("MJD 61101.25", "2026-03-02T06:00:00.000000"),
        ("MJD 61101 TT", "2026-03-01T23:58:50.816000"),
        ("20260302T060000", "2026-03-02T06:00:00.000000"),
        ("20260302T060000.25+0100", "2026-03-02T05:00:00.250000"),
        ("20260302", "2026-03-02T00:00:00.000000"),
        ("2 Mar 2026 06:00:00.000 UTCG", "2026-03-02T06:00:00.000000"),
    ],
)
def test_forms_of_a_date(text, utc):
    assert parse_epoch(text).utc_text() == utc


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2461101.5", "write 'JD 2461101.5'"),
        ("MJD 2461101.5", "is it 'JD 2461101.5'"),
        ("JD 99999999", "outside the years"),
        ("20261302T060000", "month must be"),
        ("nowish", "not a date"),
    ],
)
def test_no_date(text, words):
    with pytest.raises(InputError, match=words):
        parse_epoch(text)


def test_now():
    before = datetime.datetime.now(datetime.UTC).replace(tzinfo=None)
    now = parse_epoch("now").datetime64()
    assert before <= now.item() <= datetime.datetime.now(datetime.UTC).replace(tzinfo=None)


@pytest.mark.parametrize("seed", range(3))
def test_many_dates_are_read_as_each_would_be(seed):
    rng = np.random.default_rng(seed)
    stamps = rng.integers(-3 * 10**18, 9 * 10**18, 1500).astype("datetime64[ns]")
    texts = np.datetime_as_string(stamps).tolist()
    for row, text in enumerate(texts):
        if seed:  # otherwise they keep one length
            text = text[: rng.integers(17, 30)] + rng.choice(["", "Z", "Z1", "12345678901"])
        at = rng.integers(60)
        texts[row] = (
            text[:at] + rng.choice(list("0369 -:.TZé")) + text[at + 1 :] if at < 29 else text
        )
    texts[:3] = (
        ["2100-02-29T00:00:00", "2000-02-29 23:59:59", "2016-12-31T23:59:60"] if seed else []
    )
    assert 300 < read_plain_dates(texts).plain.sum() < len(texts)
    for given in (texts, np.array([text.encode() for text in texts])):
        epochs, faults = parse_epochs(given)
        for row, text in enumerate(texts):
            try:
                assert abs(parse_epoch(text).since(epochs[row])) < 1e-13, text
                assert row not in faults
            except InputError:
                assert row in faults, text


FIVE_PAST = {
    "text": "2026-03-01T00:05",
    "length as text": "5 min",
    "seconds as text": "300",
    "decimal": decimal.Decimal(300),
    "datetime": datetime.datetime(2026, 3, 1, 0, 5),
    "zoned": datetime.datetime(2026, 3, 1, 1, 5, tzinfo=zoneinfo.ZoneInfo("Etc/GMT-1")),
    "timedelta": datetime.timedelta(minutes=5),
    "datetime64": np.datetime64("2026-03-01T00:05"),
    "timedelta64": np.timedelta64(5, "m"),
    "pandas": pd.Timestamp("2026-02-28T19:05-05:00"),
    "pandas length": pd.Timedelta("5min"),
    "astropy": Time("2026-03-01T00:05:00"),
    "astropy tt": Time("2026-03-01T00:06:09.184", scale="tt"),
    "astropy tcg": Time("2026-03-01T00:06:09.184", scale="tt").tcg,
    "astropy length": TimeDelta(300, format="sec"),
    "quantity": 5 * units.min,
    "skyfield": SCALE.utc(2026, 3, 1, 0, 5),
    "epoch": parse_epoch("2026-03-01T00:05"),
}


@pytest.mark.parametrize("kind", FIVE_PAST)
def test_each_kind_of_time_alone_and_among_others(kind):
    time = FIVE_PAST[kind]
    alone = propagate(DATED, time)
    assert (alone.times, alone.position.shape) == (300, (3,))
    assert propagate(DATED, [60, time, 0.5]).times.tolist() == [60, 300, 0.5]


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2026-03-01T01:00", periods=2, freq="5min", tz="Etc/GMT-1"),
        pd.Series(pd.date_range("2026-03-01", periods=2, freq="5min", tz="UTC")),
        pd.to_timedelta([0, 5], unit="min"),
        pd.Series([0, 300]),
        pd.Series(["2026-03-01", "2026-03-01 00:05"]),
        np.array(["2026-03-01", "2026-03-01T00:05"], "datetime64[s]"),
        np.array([0, 1], "timedelta64[5m]"),
        [datetime.date(2026, 3, 1), "MJD 61100.003472222222222222"],
        Time(["2026-03-01T00:00:37", "2026-03-01T00:05:37"], scale="tai"),
        SCALE.utc(2026, 3, 1, 0, [0, 5]),
    ],
    ids=range(10),
)
def test_arrays_of_times(times):
    assert propagate(DATED, times).times == pytest.approx([0, 300], abs=1e-11)


def test_digits_scales_and_leap_seconds_are_kept():
    assert str(orbit(epoch=Time(["2026-03-01"], scale="tt")).epoch) == "2026-02-28T23:58:50.816000Z"
    fine = "2026-03-01T00:00:00.123456789"
    for time in (pd.Timestamp(fine), np.datetime64(fine), Time(fine), pd.Timedelta(123456789)):
        assert propagate(DATED, time).times == pytest.approx(0.123456789, abs=1e-15)
    for leap in (Time("2016-12-31T23:59:60.5"), SCALE.utc(2016, 12, 31, 23, 59, 60.5)):
        assert str(orbit(epoch=leap).epoch) == "2016-12-31T23:59:60.500000Z"
    assert propagate(orbit(epoch="2016-12-31"), datetime.date(2017, 1, 1)).times == 86401


def test_dates_for_orbits_with_epochs_of_their_own():
    pair = orbit(p=[7000, 7100], epoch=["2026-03-01", datetime.datetime(2026, 3, 1, 1)])
    listed = propagate(pair, ["2026-03-01T02:00", 60])
    assert listed.times.tolist() == [[7200, 60], [3600, 60]]
    single = propagate(pair, "2026-03-01T02:00")
    assert single.position.shape == (2, 3)
    assert distance(single.position, listed.position[:, 0]).max() < 1e-9
    assert single.utc.tolist() == [datetime.datetime(2026, 3, 1, 2)] * 2


class LooksLikeADate:
    def __str__(self):
        return "2026-03-01"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: orbit(epoch=[LooksLikeADate()]), "epoch: a LooksLikeADate"),
        (lambda: orbit(epoch=2461101.5), "not a date"),
        (lambda: orbit(epoch=datetime.timedelta(1)), "not a date"),
        (lambda: propagate(DATED, [0, LooksLikeADate()]), "times: a LooksLikeADate"),
        (lambda: propagate(DATED, [0, pd.NaT]), "NaT"),
        (lambda: propagate(DATED, np.array(["NaT"], "datetime64[s]")), "NaT"),
        (lambda: propagate(DATED, np.timedelta64(1, "M")), "no fixed length"),
        (lambda: propagate(DATED, 5 * units.km), "not a length of time"),
        (lambda: propagate(DATED, "2 rev"), "time_at_angle"),
        (lambda: propagate(DATED, "03/04/2026"), "ambiguous"),
        (lambda: propagate(DATED, [[1, "2 h"], [3]]), "one length"),
        (lambda: propagate(orbit(), "now"), "needs an orbit with an epoch"),
        (lambda: mainprob.time_at_angle(DATED, [0.0, np.timedelta64(5, "m")]), "real numbers"),
    ],
)
def test_what_is_no_time_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_no_library_of_times_is_imported():
    script = (
        "import sys, datetime, mainprob\n"
        "one = mainprob.Orbit.from_state([7000, 0, 0], [0, 7.5, 0], epoch=datetime.date.today())\n"
        "mainprob.propagate(one, ['now', datetime.timedelta(1)])\n"
        "print({'pandas', 'astropy', 'skyfield'} & set(sys.modules))"
    )
    assert python(script).stdout == "set()\n"


@pytest.mark.parametrize("count", [2, 2000])
def test_epochs_from_one_fraction_can_be_indexed(count):
    epochs = mainprob.Epoch.from_labels(np.full(count, 20454), 0, 0.5, "UTC")
    assert str(epochs[1]) == "2026-01-01T00:00:00.500000Z"
