"""One channel: what the command says, the library says too, under the same code."""

import logging
import pickle
import re

import pytest
from support import CONFIGS, ROOT, config, refused, run

import mainprob
from mainprob.codes import CODES

CASES = ROOT / "tests" / "data" / "cases"
TOO_LONG = "propagate", CONFIGS / "leo.yaml", "--method", "simplified", "--span", "1h"


def test_a_warning_ends_with_its_code():
    assert re.fullmatch(
        r"mainprob: warning: simplified .* \[out-of-range\]\n", run(*TOO_LONG).stderr
    )


def test_allow_lets_only_that_warning_pass_strict():
    assert "stopped by --strict" in refused(*TOO_LONG, "--strict")
    assert "stopped by --strict" in refused(*TOO_LONG, "--strict", "--allow", "reentry")
    allowed = run(*TOO_LONG, "--strict", "--allow", "reentry", "--allow", "out-of-range")
    assert "[out-of-range]" in allowed.stderr
    assert allowed.stdout == run(*TOO_LONG).stdout


def test_a_second_warning_still_stops_the_run(file):
    low = file(config(p=6300))
    job = "propagate", low, "--method", "simplified", "--span", "1h", "--strict"
    assert "[below-surface]" in refused(*job, "--allow", "out-of-range")


def test_a_mistyped_code_is_refused():
    assert "did you mean 'out-of-range'" in refused(*TOO_LONG, "--allow", "out-of-rnage")


def test_the_library_warns_with_the_code_at_the_callers_line():
    with pytest.warns(mainprob.MainprobWarning) as caught:
        mainprob.propagate(mainprob.load(CONFIGS / "leo.yaml"), 3600, "simplified")
    (warning,) = caught
    assert (warning.message.code, warning.filename) == ("out-of-range", __file__)
    assert pickle.loads(pickle.dumps(warning.message)).code == "out-of-range"


def test_the_library_logs_its_notes_and_names_its_own_arguments(caplog):
    with caplog.at_level(logging.INFO, "mainprob"):
        mainprob.propagate(mainprob.load(CASES / "500km.tle"), 60)
    (record,) = caplog.records
    assert (record.name, record.levelno, record.code) == ("mainprob", logging.INFO, "sgp4-start")
    assert 'method="sgp4"' in record.getMessage()
    assert "--method sgp4" in run("propagate", CASES / "500km.tle", "--span", "60").stderr


def test_the_manual_explains_every_code_once():
    page = (ROOT / "docs" / "messages.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"(?m)^\| `([a-z0-9-]+)` \|", page)) == sorted(CODES)
