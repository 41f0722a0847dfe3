"""OEM and STK files are cut wherever the motion is not smooth."""

import numpy as np
import pytest
from ephemerides import motion, oem
from oem_package import opened
from scipy.interpolate import BarycentricInterpolator
from support import distance, integrated, positions, run, table, velocities

import mainprob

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
