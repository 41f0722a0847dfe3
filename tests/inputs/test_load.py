"""What `load` does between a reader and its caller: messages, mean elements and imports."""

import logging

import pytest
from messages import EXAMPLES, set_lines
from support import CONFIGS, python, refused

import mainprob
from mainprob import Forces, InputError, MainprobWarning, load

TLE = set_lines()
DAMAGED = TLE.replace("\n", "x\n", 1)
MEAN = (
    "epoch: 2026-03-01\nframe: GCRF\n"
    "mean_elements: {a: 7000, e: 0.01, i: 51.6, raan: 30, argp: 40, true_anomaly: 50}\n"
)


def test_a_readers_notes_are_logged_with_their_codes(file, caplog):
    with caplog.at_level(logging.INFO, "mainprob"):
        load(file(f"{TLE}Some closing words\n"))
    assert [record.code for record in caplog.records] == ["unread"]


def test_a_readers_warnings_have_their_codes(file):
    with pytest.warns(MainprobWarning) as caught:
        load(file(TLE + DAMAGED), skip_bad=True)
    assert [warning.message.code for warning in caught] == ["bad-rows"]


@pytest.mark.parametrize(
    ("text", "arguments", "word"),
    [
        (TLE + DAMAGED, {}, "skip_bad"),
        (TLE[:-2] + str((int(TLE[-2]) + 1) % 10), {}, "ignore_checksums"),
        (TLE, {"object": "nothing"}, "object: "),
        (EXAMPLES["config"], {"object": "nothing"}, "object: "),
        (EXAMPLES["config"], {"from_": "2026-01-01"}, "from_: "),
    ],
)
def test_errors_name_arguments_and_no_flags(text, arguments, word, file):
    with pytest.raises(InputError, match=word) as caught:
        load(file(text), **arguments)
    assert "--" not in str(caught.value)


def test_given_forces_govern_the_mean_elements(file):
    forces = Forces(gravity=4)
    given = load(file(MEAN + "method: precise\n"), forces=forces)
    stated = load(file(MEAN + "forces: {gravity: 4}\n"))
    assert given.forces == forces
    assert given.position == pytest.approx(stated.position, abs=1e-9)
    assert mainprob.mean_elements(given).a == pytest.approx(7000, abs=1e-4)
    with pytest.raises(InputError, match="forces"):
        load(file(MEAN), forces="drag=0.02")


def test_mean_elements_that_make_no_orbit_name_their_line(file):
    path = file(MEAN.replace("a: 7000, e: 0.01", "p: 20000, e: 1.5"))
    assert f"{path}:3: mean_elements: an open orbit has no mean elements" in refused("info", path)


def test_a_config_is_read_without_the_other_formats():
    script = (
        "import sys, mainprob; mainprob.load(sys.argv[1]); "
        "heavy = 'burns formats.ccsds formats.listing formats.writer estimation'; "
        "assert not {'mainprob.' + name for name in heavy.split()} & set(sys.modules)"
    )
    assert python(script, CONFIGS / "molniya.yaml").returncode == 0
