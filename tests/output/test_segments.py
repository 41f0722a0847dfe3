"""OEM and STK files are cut wherever the motion is not smooth."""

import re

import numpy as np
import pytest
from ephemerides import motion, oem
from oem_package import opened
from scipy.interpolate import BarycentricInterpolator
from support import CONFIGS, config, distance, integrated, orbit, positions, run, table, velocities

import mainprob
from mainprob.propagation.rows import Job

TIMES, STATES = motion("low", 30, 61)
JOIN, KICK = TIMES[-1], np.array([0, 0, 0, 0, 0.02, 0.01])
KICKED = mainprob.Orbit.from_state(*np.split(STATES[-1] + KICK, 2))
LATER = np.hstack(integrated(KICKED, TIMES))
JOINED = oem(TIMES, STATES) + oem(JOIN + TIMES, LATER, header=False)
INTERPOLATE = "--method", "interpolate"


def segments_of(path):
    """Seconds from the first state, and the states, as the oem package reads them."""
    segments = [list(segment.states) for segment in opened(path).segments]
    first = segments[0][0].epoch
    return [
        (
            np.round([(state.epoch - first).sec for state in states], 6),
            np.array([[*state.position, *state.velocity] for state in states]),
        )
        for states in segments
    ]


@pytest.mark.parametrize("suffix", [".oem", ".e"])
def test_a_join_survives_a_change_of_step(suffix, file, tmp_path):
    source, path = file(JOINED), tmp_path / f"out{suffix}"
    run("propagate", source, *INTERPOLATE, "--step", 70, "-o", path)
    options = *INTERPOLATE, "--step", 10
    before, after = table("propagate", source, *options), table("propagate", path, *options)
    assert distance(positions(before), positions(after)).max() < 1e-5
    assert distance(velocities(before), velocities(after)).max() < 1e-6


@pytest.mark.parametrize("step", [70, 60, 59.999, 1000])
def test_each_segment_has_its_side_of_the_jump_and_enough_rows(step, file, tmp_path):
    run("propagate", file(JOINED), *INTERPOLATE, "--step", step, "-o", tmp_path / "a.oem")
    (times, states), (later_times, later) = segments_of(tmp_path / "a.oem")
    assert times[-1] == later_times[0] == JOIN
    np.testing.assert_allclose(later[0] - states[-1], KICK, atol=1e-9)
    assert min(len(times), len(later_times)) >= 8
    assert min(np.diff(times).min(), np.diff(later_times).min()) > 1
    lagrange = BarycentricInterpolator(later_times[:8], later[:8, :3])
    assert distance(lagrange(JOIN + 30), LATER[1, :3]) < (1e-6 if step < 100 else 1e-2)


@pytest.mark.parametrize(("start", "state"), [(0, STATES[-1]), (JOIN, LATER[-1])])
def test_a_run_that_starts_or_ends_at_a_jump_is_one_segment(start, state, file, tmp_path):
    options = "--start", start, "--span", JOIN, "-o", tmp_path / "a.oem"
    run("propagate", file(JOINED), *INTERPOLATE, *options)
    ((_, states),) = segments_of(tmp_path / "a.oem")
    np.testing.assert_allclose(states[-1], state, atol=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gap", [0, 9000])
def test_the_library_keeps_a_files_segments(gap, file, tmp_path):
    text = oem(TIMES, STATES) + oem(JOIN + gap + TIMES, LATER, header=False)
    mainprob.write(mainprob.load_ephemeris(file(text)), tmp_path / "a.oem")
    (times, states), (later_times, later) = segments_of(tmp_path / "a.oem")
    assert (times.tolist(), later_times.tolist()) == (TIMES.tolist(), (JOIN + gap + TIMES).tolist())
    np.testing.assert_allclose([states, later], [STATES, LATER], rtol=0, atol=1e-8)


@pytest.mark.parametrize("suffix", [".oem", ".e"])
@pytest.mark.parametrize("burn", ["at: apoapsis", "at: 1000.0000004", "at: 0.5 h, duration: 10"])
def test_burns_are_read_back_by_interpolation(burn, suffix, file, tmp_path):
    plan = f"burns: [{{{burn}, dv: [50 m/s, 0, 0], frame: VNB}}]\nspan: 1 h\n"
    source = file(config(f"epoch: 2026-01-01\nframe: GCRF\nforces: {{gravity: 4}}\n{plan}", e=0.02))
    run("propagate", source, "-o", path := tmp_path / f"out{suffix}")
    flown = table("propagate", source, "--step", 3)
    again = table("propagate", path, *INTERPOLATE, "--step", 3)
    assert distance(positions(flown), positions(again)).max() < 1e-5
    assert distance(velocities(flown), velocities(again)).max() < 1e-6


def test_the_library_cuts_at_an_impulse_between_its_rows(tmp_path):
    one = orbit(epoch="2026-01-01", frame="GCRF").with_covariance(1e-8 * np.eye(6))
    burn = mainprob.Burn(at=1000.0000004, dv=KICK[3:], frame="GCRF", sigma=1e-12)
    ephemeris = mainprob.propagate(one.with_burns([burn]), TIMES, "precise")
    mainprob.write(ephemeris, tmp_path / "a.oem", covariance=True)
    (times, states), (later_times, later) = segments_of(tmp_path / "a.oem")
    assert times[-1] == later_times[0] == 1000
    np.testing.assert_allclose(later[0] - states[-1], KICK, atol=1e-8)
    # Not the state 0.4 µs and 3 mm later, when the burn is.
    assert distance(states[-1, :3], mainprob.propagate(one, 1000, "precise").position) < 1e-8
    for segment in opened(tmp_path / "a.oem").segments:
        assert [one.epoch for one in segment.covariances] == [one.epoch for one in segment.states]


@pytest.mark.parametrize("kind", ["oem", "stk"])
def test_segments_do_not_depend_on_the_blocks(kind, monkeypatch):
    def text(*options):
        result = run("propagate", CONFIGS / "hohmann.yaml", "--format", kind, *options)
        return re.sub("CREATION_DATE.*", "", result.stdout)

    whole, ranges = text(), Job.ranges
    monkeypatch.setattr(Job, "ranges", lambda job, _=0, **ends: ranges(job, 31, **ends))
    assert text("--threads", 2) == whole
    assert ", 2 burns\n" in whole
