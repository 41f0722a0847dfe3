"""The groups look and frame, sites, and the terminal's width."""

import io
import os

import numpy as np
import pandas as pd
import pytest
from ephemerides import motion, oem
from sky import skyfield_timescale
from support import CONFIGS, config, orbit, refused, run, table

import mainprob
from mainprob.earth.sites import as_sites
from mainprob.output.terminal import shutil, sys

LEO = CONFIGS / "leo.yaml"


def frame_of(*arguments, stdin=None):
    return pd.read_csv(io.StringIO(run("propagate", *arguments, stdin=stdin).stdout))


def test_look_is_skyfields():
    from skyfield.api import wgs84
    from skyfield.positionlib import Geocentric

    seconds, au = np.arange(0, 9000, 500.0), 149597870.7
    states = mainprob.propagate(orbit(epoch="2024-05-09", frame="GCRF"), seconds)
    ours = mainprob.columns(states, "look", site=(40, -105.3, 1.65))
    times, site = (
        skyfield_timescale().utc(2024, 5, 9, 0, 0, seconds),
        wgs84.latlon(40, -105.3, 1650),
    )
    there = Geocentric(states.position.T / au, states.velocity.T / au * 86400, times)
    elevation, azimuth, distance, *_, rate = (there - site.at(times)).frame_latlon_and_rates(site)
    assert ours["elevation_deg"] == pytest.approx(elevation.degrees, abs=1e-5)
    assert ours["azimuth_deg"] == pytest.approx(azimuth.degrees, abs=1e-4)
    assert ours["range_km"] == pytest.approx(distance.km, abs=1e-4)
    assert ours["range_rate_km_s"] == pytest.approx(rate.km_per_s, abs=1e-5)


def test_each_site_has_its_columns():
    both = frame_of(LEO, "--span", 60, "--site", "La Silla=29.3S,70.7W", "--site", "48,11")
    one = frame_of(LEO, "--span", 60, "--site", "48,11", "--columns", "look")
    assert list(one) == [
        "utc",
        "t_s",
        "azimuth_deg",
        "elevation_deg",
        "range_km",
        "range_rate_km_s",
    ]
    assert both["site2_range_km"].tolist() == one["range_km"].tolist()
    assert both["La_Silla_range_km"][0] != one["range_km"][0]
    assert "needs a site" in refused("propagate", LEO, "--columns", "look")
    assert "look" in refused("propagate", LEO, "--columns", "position", "--site", "48,11")


@pytest.mark.parametrize(
    "text",
    [
        "40,-105.3",
        "40.0N,105.3W",
        "N40, w105.3",
        "105.3W,40N",
        "40°N,105.3° W",
        "40 deg,254.7E",
        "Home=40,−105.3,0m",
        "4e1,-105.3",
    ],
)
def test_ways_to_write_a_site(text):
    (site,) = as_sites([text])
    assert "40° N, 105.3° W" in str(site)


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["40"], "expected"),
        (["40,5,-105,3"], "decimal points"),
        (["Boulder,40,-105"], "NAME="),
        (["40N,-105W"], "both a sign and a hemisphere"),
        (["40N,105S"], "a longitude"),
        (["40,-105,1650"], "write 1650m"),
        (["A=1,2", "A=3,4"], "two sites are named 'A'"),
    ],
)
def test_bad_sites(texts, words):
    with pytest.raises(mainprob.InputError, match=words):
        as_sites(texts)


def test_a_site_in_the_sky_is_doubted():
    assert "write 80m" in run("propagate", LEO, "--span", 0, "--site", "40,-100,80").stderr
    assert run("propagate", LEO, "--span", 0, "--site", "40,-100,80km").stderr == ""
    with pytest.warns(mainprob.MainprobWarning, match="80 km up"):
        mainprob.columns(mainprob.propagate(mainprob.load(LEO), 0), site=(40, -100, 80))


@pytest.mark.parametrize("groups", ["frame,position", "position,frame,velocity", "position,frame"])
def test_the_frame_stands_where_it_was_asked_for(groups, tmp_path):
    pair = orbit(p=[7000, 8000], epoch="2026-01-01", frame="GCRF", name=["a,b", "c"])
    states = mainprob.propagate(pair, [0, 60], frame="TEME")
    expected = pd.DataFrame(mainprob.columns(states, groups))
    assert expected["frame"].tolist() == ["TEME"] * 4
    assert list(expected).index("frame") == 3 + 3 * groups.split(",").index("frame")
    for name, read in (("a.csv", pd.read_csv), ("a.parquet", pd.read_parquet)):
        mainprob.write(states, tmp_path / name, columns=groups)
        found = read(tmp_path / name)
        assert list(found) == list(expected)
        assert found["frame"].tolist() == ["TEME"] * 4
        assert found["z_km"].tolist() == pytest.approx(expected["z_km"].tolist())


def test_no_frame_is_none():
    assert set(frame_of("-", "--columns", "frame", stdin=config())["frame"]) == {"none"}


def test_a_wide_terminal_is_used(monkeypatch, capsys):
    monkeypatch.setattr(shutil, "get_terminal_size", lambda: os.terminal_size((200, 50)))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    mainprob.write(mainprob.propagate(mainprob.load(LEO), [0, 60]), "-", format="table")
    assert "position, velocity, osculating elements" in capsys.readouterr().out


def test_a_files_mean_elements_are_those_of_each_of_its_states(file):
    times, states = motion("navigation", 2400, 19)
    path = file(oem(times, states))
    last = mainprob.Orbit.from_state(
        *np.split(states[-1], 2), epoch="2024-03-01T12:00", frame="GCRF"
    )
    interpolated = table(
        "propagate", path, "--method", "interpolate", "--step", "6h", "--columns", "mean"
    )
    for found in (interpolated, mainprob.columns(mainprob.load_ephemeris(path), "mean")):
        assert found["mean_i_deg"][-1] == pytest.approx(mainprob.mean_elements(last).i, abs=1e-6)
        assert abs(found["mean_i_deg"][-1] - found["mean_i_deg"][0]) > 1e-4  # the Moon's doing
