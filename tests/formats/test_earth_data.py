"""CelesTrak's files, the packaged table and the forecast, seen through the drag that they give."""

import re

import numpy as np
import pytest
from support import SAMPLES, config, distance, needs_samples, orbit, refused, run

import mainprob
from mainprob.earth.space_weather import (
    SpaceWeather,
    WeatherRecord,
    daily,
    packaged,
    replays,
    weather_table,
)
from mainprob.formats.earth_data import named_weather

DATES = np.arange("2024-01-01", "2024-06-01", dtype="datetime64[D]")
LOW = config("epoch: 2024-03-15\nforces: {gravity: 2, drag: 0.02}\n", p=6750)


def as_text(flux, ap=12):
    rows = (
        f"{str(date).replace('-', ' ')} 2600  1{' 27' * 8} 216{f'{ap:4}' * 9} 0.7 3 100  99.0 0"
        f"  99.0  99.0{flux:6.1f}  99.0  99.0\n"
        for date in DATES
    )
    return f"DATATYPE CssiSpaceWeather\nBEGIN OBSERVED\n{''.join(rows)}END OBSERVED\n"


def as_csv(flux, ap=12):
    titles = ",".join(f"AP{n}" for n in range(1, 9))
    rows = "".join(f"{date},{f'{ap},' * 8}{flux},99.0,OBS\n" for date in DATES)
    return f"DATE,{titles},F10.7_OBS,F10.7_ADJ,F10.7_DATA_TYPE\n{rows}"


def position(epoch="2024-03-15", **forces):
    one = orbit(p=6750, epoch=epoch, forces=mainprob.Forces(gravity=2, drag=0.02, **forces))
    return mainprob.propagate(one, 20000).position


def day(date):
    return int(np.datetime64(date, "D").astype(int))


@pytest.mark.parametrize("form", [as_text, as_csv])
def test_a_file_of_steady_weather_is_a_constant_flux(form, file):
    with mainprob.space_weather(file(form(210.0))):
        steady, before = position(), position("2020-03-15")
    assert distance(steady, position(solar_flux=210)) < 1e-6 < 0.1 < distance(steady, position())
    assert distance(before, position("2020-03-15")) < 1e-9


def test_a_stated_flux_is_not_the_default():
    assert mainprob.Forces().solar_flux == 150
    assert mainprob.Forces() != mainprob.Forces(solar_flux=150)
    assert distance(position(), position(solar_flux=150)) > 0.01


def test_the_packaged_table_has_the_great_storms_and_no_radio_bursts():
    flux, ap = daily(SpaceWeather(), np.array([day("2003-10-29"), day("2003-11-04")]))
    assert (ap[0].max(), flux[0], flux[1] < 200) == (400, 291.7, True)


@pytest.mark.parametrize(("first", "last"), [("1900", "1957"), ("2042", "2127")])
def test_the_solar_cycle_goes_on(first, last):
    flux = daily(SpaceWeather(), np.arange(day(first), day(last)))[0]
    assert 65 < flux.min() < 80 < 150 < flux.max() < 220
    assert flux[-4018:] == pytest.approx(flux[-8036:-4018], abs=15)


def test_the_indices_are_smooth_in_time():
    rows = weather_table(SpaceWeather(), np.arange(day("2003-06-01"), day("2004-01-01")))
    for order in range(3):
        cubics = np.polynomial.polynomial.polyder(rows.T, order)
        assert cubics.sum(axis=0)[3:6, :-1] == pytest.approx(cubics[0, 3:6, 1:], abs=1e-12)
        assert cubics.sum(axis=0)[3:6] == pytest.approx(cubics.sum(axis=0)[6:], abs=1e-12)
        assert cubics[0, :3] == pytest.approx(cubics[0, 3:6], abs=1e-12)


def test_a_forecast_does_not_see_what_came_after_its_file(file):
    weather, later = (
        named_weather(file(as_csv(70.0))),
        np.arange(day("2024-06-01"), day("2024-07-01")),
    )
    for future in (weather, *replays(weather)):
        assert daily(future, later)[0].mean() < 100  # it was about 190


def test_stale_weather_gets_one_note_and_a_header_names_the_weather(file):
    options = "propagate", "-", "--weather", file(as_csv(120.0), "sw.csv"), "--span"
    assert run(*options, "1h", stdin=LOW).stderr == ""
    stale = run(*options, "1h", "--format", "oem", stdin=LOW.replace("03-15", "08-15"))
    assert stale.stderr.count("celestrak.org") == 1
    assert "in the space weather of sw.csv (measured to 2024-05-31)" in stale.stdout
    assert "was not used" in run(*options, "1h", "--force", "solar_flux=100", stdin=LOW).stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n1,2\n", "has no measured days"),
        (as_csv(120.0).replace("2024-02-01", "2024-02-02"), ":33: expected 2024-02-01"),
        (as_csv(120.0).replace("2024-02-01", "02/01/2024"), ":33: '02/01/2024' is not a date"),
        (as_csv(-1), ":2: F10.7: '-1' is not a number from 30"),
        (as_csv(120.0).replace("AP3", "KP3"), "has no column AP3"),
        (as_text(120.0)[:-60], "is it cut short?"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_file(text, words, file):
    assert words in refused("propagate", "-", "--weather", file(text), stdin=LOW)


@needs_samples
@pytest.mark.parametrize("name", ["SW-All.csv.gz", "SW-Last5Years.txt"])
def test_public_files(name):
    record, own = (
        WeatherRecord.unpacked(named_weather(SAMPLES / "weather" / name).packed),
        packaged(),
    )
    rows, own_rows = (
        np.arange(day("2021-02-01"), day("2025-01-01")) - r.first_day for r in (record, own)
    )
    assert record.flux[rows] == pytest.approx(own.flux[own_rows])
    assert (record.ap[rows] == own.ap[own_rows]).mean() > 0.99
    assert record.first_day + len(record.flux) > day("2041-10-01")


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%d-%b-%y", "%m/%d/%Y 0:00"])
def test_weather_whose_dates_a_spreadsheet_has_changed(form, file):
    text = as_csv(120.0)
    changed = re.sub(r"\d{4}-\d\d-\d\d", lambda day: f"{np.datetime64(day[0]).item():{form}}", text)
    assert named_weather(file(changed)) == named_weather(file(text))


def test_the_last_measured_day_may_be_unfinished(file):
    whole, half = "12,12,12,12,12,12,12,12,120.0", "10,20,30,20,,,,,"
    weather = named_weather(file(as_csv(120.0).replace(f"05-31,{whole}", f"05-31,{half}")))
    flux, ap = daily(weather, DATES[-1:].astype(int))
    assert (flux.tolist(), ap.tolist()) == ([120.0], [[10, 20, 30, 20, 20, 20, 20, 20]])
    with pytest.raises(mainprob.InputError, match=":151: F10"):
        named_weather(file(as_csv(120.0).replace(f"05-29,{whole}", f"05-29,{half}")))


def test_an_old_forecast_in_place_of_measured_days_is_a_warning(file):
    options = "propagate", "-", "--weather", file(as_csv(120.0)), "--span", "1h", "--strict"
    run(*options, stdin=LOW)
    assert "[stale-weather]" in refused(*options, stdin=LOW.replace("03-15", "08-15"))
