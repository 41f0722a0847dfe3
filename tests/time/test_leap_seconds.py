"""A leap second that is still to come, from made-up tables in place of the packaged ones."""

from pathlib import Path

import astropy_iers_data
import numpy as np
import pytest
from support import config, distance, orbit, refused, table

import mainprob
from mainprob.earth import orientation
from mainprob.earth.orientation import packaged_table
from mainprob.time.epoch import _instant, leap_table

FINALS = Path(astropy_iers_data.IERS_A_FILE).read_text().splitlines()
LAST_MJD = max(int(line[7:12]) for line in FINALS if line[58:68].strip())
# The first day of a month, among the predictions.
DAY = (
    (np.datetime64("1858-11-17") + np.timedelta64(LAST_MJD - 30, "D"))
    .astype("M8[M]")
    .astype("M8[D]")
)
MJD = int((DAY - np.datetime64("1858-11-17")).astype(int))
EVE = f"{DAY - np.timedelta64(1, 'D')}T23:59"


def forget():
    caches = leap_table, _instant, packaged_table, orientation._extended
    for cached in caches:
        cached.cache_clear()


@pytest.fixture
def announce(tmp_path, monkeypatch):
    def leapt(line, step):
        if int(line[7:12]) < MJD or not line[58:68].strip():
            return line
        return f"{line[:58]}{float(line[58:68]) + step:10.7f}{line[68:]}"

    def patch(step, listed=True):
        leaps = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text()
        new = f"{MJD}.0  {DAY.item():%d %m %Y}  {int(leaps.split()[-1]) + step}\n"
        finals = "".join(leapt(line, step) + "\n" for line in FINALS)
        for key, text in (("IERS_LEAP_SECOND_FILE", leaps + new * listed), ("IERS_A_FILE", finals)):
            (tmp_path / key).write_text(text)
            monkeypatch.setattr(astropy_iers_data, key, str(tmp_path / key))
        forget()

    yield patch
    forget()


@pytest.mark.parametrize(
    ("step", "clocks"),
    [
        (1, ["23:59:58", "23:59:59", "23:59:60", "00:00:00"]),
        (-1, ["23:59:58", "00:00:00", "00:00:01", "00:00:02"]),
    ],
)
def test_the_dates_follow_it_and_the_earth_turns_as_before(announce, step, clocks):
    def fixed():
        one = orbit(epoch=f"{EVE}:00", frame="GCRF")
        return mainprob.propagate(one, [30, 90, 9e4], frame="ITRF").position

    before = fixed()
    announce(step)
    assert distance(fixed(), before).max() < 1e-7
    rows = table("propagate", "-", "--span", 3, "--step", 1, stdin=config(f"epoch: {EVE}:58"))
    assert [date[11:19] for date in rows["utc"]] == clocks


def test_every_kind_of_date_counts_it(announce):
    from astropy.time import Time

    announce(1)
    one, later = orbit(epoch=f"{EVE}:00"), f"{DAY}T00:01:00"
    for date in (later, np.datetime64(later), Time(later)):
        assert mainprob.propagate(one, date).times == pytest.approx(121, abs=1e-8)


def test_a_jump_of_ut1_that_no_leap_second_explains_is_refused(announce):
    announce(1, listed=False)
    message = refused("propagate", "-", "--frame", "ITRF", stdin=config(f"epoch: {EVE}:00"))
    assert f"UT1-UTC on {DAY} does not follow" in message
