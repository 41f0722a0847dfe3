"""The library's notes on the space weather. The tests of its files and values are in formats/."""

from dataclasses import replace

import numpy as np
import pytest
from support import orbit

import mainprob
from mainprob.earth import space_weather
from mainprob.earth.space_weather import SpaceWeather, packaged, using
from mainprob.messages import collecting

USERS = SpaceWeather("sw.csv", packaged().packed())


def fly(days_after_the_record, forces=mainprob.Forces(drag=0.01)):  # noqa: B008
    epoch = SpaceWeather().last_measured + np.timedelta64(days_after_the_record, "D")
    low = orbit(p=6900, e=0.001, epoch=epoch, frame="GCRF").with_forces(forces)
    return mainprob.propagate(low, [0, 60])


@pytest.fixture
def codes(monkeypatch):
    monkeypatch.setattr(space_weather._IN_FORCE, "_has_noted", False)
    with collecting() as messages:
        yield lambda: [message.code for message in messages if "weather" in message.code]


def test_the_packaged_forecast_is_noted_once_in_a_process(codes):
    fly(-10)
    fly(100, mainprob.Forces(drag=0.01, solar_flux=150))
    assert codes() == []
    fly(100)
    fly(200)
    assert codes() == ["old-weather"]


def test_a_block_gives_its_note_as_it_ends(codes):
    with using(USERS):
        ephemeris = fly(100)
        fly(101)
        assert codes() == []
    mainprob.columns(ephemeris)
    assert codes() == ["old-weather"]
    with using(replace(USERS, path="other.csv")):
        pass
    assert codes() == ["old-weather", "unused-weather"]
