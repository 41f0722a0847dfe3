"""One grammar of lengths of time serves the commands, configs, burns, tables and the library."""

import pytest
from support import CONFIGS, table

import mainprob
from mainprob.quantities import DURATION, quantity
from mainprob.time.python_times import read_times
from mainprob.time.span import parse_span

READERS = {
    "quantity": lambda text: quantity(text, DURATION),
    "span": lambda text: parse_span("span", text, "--span").value,
    "start": lambda text: parse_span("start", text, "--start").value,
    "library": lambda text: float(read_times(text).rest),
    "burn": lambda text: mainprob.Burn(at=text, frame="RTN", dv=[0, 0.01, 0]).at,
}
LENGTHS = {
    "90": 90,
    "1.5h": 5400,
    "2 Days": 172800,
    "1e3 ms": 1,
    "86_400": 86400,
    "−2 min": -120,
    "1d2h": 93600,
    "1D2H": 93600,
    "-1d2h": -93600,
    "−1d 2h": -93600,
    "+1d2 h": 93600,
    "1 h 30 min": 5400,
    "1h30min15s": 5415,
    "1 day 2 hours": 93600,
    "30 min 10 s": 1810,
    "1.5d 2h": 136800,
    "1d0.5h": 88200,
    "1d1000s": 87400,
    "1e1s 5ms": 10.005,
    "1h 1e1s": 3610,
    "8.64d4": 86400,
    "8.64D4 s": 86400,
    "8.64D+04 [s]": 86400,
    "1.5D+02 min": 9000,
    "1d-3": 0.001,
}


@pytest.mark.parametrize("reader", READERS)
def test_every_reader_takes_the_same_lengths(reader):
    assert {text: READERS[reader](text) for text in LENGTHS} == pytest.approx(LENGTHS, rel=1e-15)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1d2", "may be days or an exponent"),
        ("1.5d2h", "may be days or an exponent"),
        ("1d-2h", "may be days or an exponent"),
        ("1h30", "each part needs its unit"),
        ("1 h -30 min", "only the whole may have a sign"),
        ("1h30m", "unknown unit 'm'"),
        ("1h 1e999s", "not a finite number"),
    ],
)
def test_a_doubtful_length_is_refused_with_its_cause(reader, text, cause):
    with pytest.raises(mainprob.InputError, match=cause):
        READERS[reader](text)


def test_a_span_in_parts_is_neither_bare_nor_an_angle():
    span = parse_span("span", "1d2h", "--span")
    assert (span.is_bare, span.is_angle) == (False, False)
    assert parse_span("span", "1d1 rev", "--span") == parse_span("span", "10 rev", "--span")
    with pytest.raises(mainprob.InputError, match="unknown unit 'rev'"):
        parse_span("span", "1 h 2 rev", "--span")


def test_a_config_adds_up_the_parts(tmp_path):
    (tmp_path / "plan.yaml").write_text(
        "state: {position: [7000, 0, 0], velocity: [0, 7, 3]}\nstart: 1d3h\nspan: 1d2h\n"
        "burns: [{at: 1 h 30 min, duration: 1d2h, frame: RTN, dv: [0, 1 m/s, 0]}]\n"
    )
    orbit = mainprob.load(tmp_path / "plan.yaml")
    assert (orbit.settings.start.value, orbit.settings.span.value) == (27 * 3600, 26 * 3600)
    assert (orbit.burns[0].at, orbit.burns[0].duration) == (5400, 26 * 3600)


def test_a_command_adds_up_the_parts():
    options = "--start", "1d3h", "--span", "1d2h", "--step", "12 h 60 min"
    rows = table("propagate", CONFIGS / "leo.yaml", *options)
    assert [float(seconds) / 3600 for seconds in rows["t_s"]] == [27, 40, 53]


def test_the_library_reads_the_digits_of_other_scripts():
    assert read_times("１２ h").rest == 43200
