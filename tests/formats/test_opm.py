"""What an OPM says beside its state: mass, areas, coefficients and covariance."""

import re
from pathlib import Path

import numpy as np
import pytest
from messages import OPM_FIELDS, STATE, kvn, xml
from support import config, distance, positions, run, table

from mainprob import Burn, Forces, MainprobWarning, load, propagate, write

KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
SPACECRAFT = {
    "MASS": "500 [kg]",
    "DRAG_AREA": "4 [m**2]",
    "DRAG_COEFF": 2.2,
    "SOLAR_RAD_AREA": 5,
    "SOLAR_RAD_COEFF": 1.3,
}
CHANGE = np.array([0.1, -0.2, 0.3, 1e-4, 2e-4, -3e-4])
SINGULAR = np.outer(CHANGE, CHANGE)


def opm(matrix, form=kvn, digits=17, **changes):
    rows, columns = np.tril_indices(6)
    pairs = zip(rows, columns, strict=True)
    entries = {f"C{KEYS[r]}_{KEYS[c]}": f"{matrix[r, c]:.{digits - 1}e}" for r, c in pairs}
    text = form("OPM", OPM_FIELDS | changes | entries)
    return text.replace("<CX_X>", "<covarianceMatrix><CX_X>").replace(
        "</CZ_DOT_Z_DOT>", "</CZ_DOT_Z_DOT></covarianceMatrix>"
    )


def test_coefficients_are_defaults_and_do_not_change_the_method(file):
    one = load(file(kvn("OPM", OPM_FIELDS | SPACECRAFT)))
    assert (one.metadata.drag, one.metadata.radiation) == pytest.approx((0.0176, 0.013))
    assert one.default_method == "full"
    assert load(file(kvn("OPM", OPM_FIELDS))).metadata.drag is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"MASS": 0}, "is not positive"), ({"DRAG_COEFF": ""}, "DRAG_COEFF is missing")],
)
def test_a_coefficient_that_cannot_be_worked_out_is_a_note(change, cause, file):
    path = file(kvn("OPM", OPM_FIELDS | SPACECRAFT | change))
    assert cause in run("propagate", path, "--span", 0, "--strict").stderr
    assert load(path).metadata.drag is None


@pytest.mark.parametrize("form", [kvn, xml])
@pytest.mark.parametrize("frame", ["EME2000", "TEME", "ITRF"])
def test_a_covariance_turns_as_a_change_of_state_does(frame, form, file):
    moved = dict(zip(KEYS, STATE + CHANGE, strict=True))
    one = load(file(opm(SINGULAR, form, REF_FRAME=frame)))
    other = load(file(kvn("OPM", OPM_FIELDS | moved | {"REF_FRAME": frame})))
    change = np.append(other.position - one.position, other.velocity - one.velocity)
    assert one.covariance == pytest.approx(np.outer(change, change), rel=1e-7)
    stated_apart = load(file(opm(SINGULAR, REF_FRAME=one.frame, COV_REF_FRAME=frame)))
    assert stated_apart.covariance == pytest.approx(one.covariance, rel=1e-7)


def test_a_covariance_in_radial_along_and_cross(file):
    variances = np.array([1, 4, 9, 1e-6, 4e-6, 9e-6])
    found = load(file(opm(np.diag(variances), COV_REF_FRAME="RTN"))).covariance
    radial, normal = np.array(STATE[:3]), np.cross(STATE[:3], STATE[3:])
    for n, axis in enumerate((radial, np.cross(normal, radial), normal)):
        assert found[:3, :3] @ axis == pytest.approx(variances[n] * axis)
        assert found[3:, 3:] @ axis == pytest.approx(variances[n + 3] * axis)
    assert not found[:3, 3:].any()


def test_only_rounding_may_make_a_variance_negative(file):
    rough = np.outer(CHANGE / 7, CHANGE / 7)
    found = load(file(opm(rough, digits=5))).covariance
    assert found == pytest.approx(rough, rel=1e-3)
    assert np.linalg.eigvalsh(found / np.abs(rough))[0] > -1e-12
    wrong = np.diag(CHANGE**2)
    wrong[4, 3], wrong[5, 3], wrong[5, 4] = (
        0.9 * np.abs(SINGULAR[[4, 5, 5], [3, 3, 4]]) * [1, 1, -1]
    )
    with pytest.warns(MainprobWarning, match="refused: it is not positive semi-definite"):
        assert load(file(opm(wrong))).covariance is None


def local_directions(position, velocity):
    """SANA's local frames, each as its three unit vectors."""
    r, v, w = (u / np.linalg.norm(u) for u in (position, velocity, np.cross(position, velocity)))
    return {
        "RSW": np.array([r, np.cross(w, r), w]),
        "TNW": np.array([v, np.cross(w, v), w]),
        "NTW": np.array([np.cross(v, w), v, w]),
        "VNC": np.array([v, w, np.cross(v, w)]),
        "LVLH": np.array([np.cross(w, r), -w, -r]),
    }


def manoeuvre(frame, dv, date=OPM_FIELDS["EPOCH"]):
    parts = "".join(f"MAN_DV_{axis} = {part}\n" for axis, part in enumerate(dv, 1))
    return f"MAN_EPOCH_IGNITION = {date}\nMAN_DURATION = 0\nMAN_REF_FRAME = {frame}\n{parts}"


@pytest.mark.parametrize("name", ["RSW", "TNW", "NTW", "VNC", "LVLH"])
def test_a_burn_and_a_covariance_in_sanas_rotating_frames(name, file):
    steep = {"X_DOT": -4.0}  # so that the radius and the velocity turn differently
    text = opm(SINGULAR, COV_REF_FRAME=f"{name}_ROTATING", **steep)
    one = load(file(text + manoeuvre(f"{name}_ROTATING", CHANGE[:3])))
    r, v = one.position, one.velocity
    axes = local_directions(r, v)[name]
    assert propagate(one, 0, "precise").velocity == pytest.approx(v + CHANGE[:3] @ axes, abs=1e-9)
    gravity = -one.body.mu * r / np.linalg.norm(r) ** 3
    later, earlier = (local_directions(r + t * v, v + t * gravity)[name] for t in (0.5, -0.5))
    change = np.append(CHANGE[:3] @ axes, CHANGE[3:] @ axes + CHANGE[:3] @ (later - earlier))
    assert one.covariance == pytest.approx(np.outer(change, change), rel=1e-4, abs=1e-14)


def test_impulses_at_one_time_add_up(file):
    burns = {"RTN": [0, 0, 0.5], "TNW": [0.3, 0, 0], "RSW_INERTIAL": [0.1, 0.2, 0]}
    one = load(file(kvn("OPM", OPM_FIELDS) + "".join(manoeuvre(*b) for b in burns.items())))
    axes = local_directions(one.position, one.velocity)
    total = np.array([0.1, 0.2, 0.5]) @ axes["RSW"] + 0.3 * axes["TNW"][0]
    assert propagate(one, 0, "precise").velocity == pytest.approx(one.velocity + total, abs=1e-9)


def test_manoeuvres_are_written_as_the_standard_spells_them(file):
    burn = Burn(at=600, frame="RTN", dv=[1e-5, 0.01, 1.234567890123456e-4])
    path = file("", "burn.opm")
    with pytest.warns(MainprobWarning, match="requires the spacecraft's mass"):
        write(load(file(kvn("OPM", OPM_FIELDS))).with_burns([burn]), path)
    numbers = re.findall(r"MAN_DV_\d = (\S+)", Path(path).read_text())
    assert numbers[:2] == ["1.0e-05", "0.01"]
    assert re.fullmatch(r"1\.23456789012345\de-04", numbers[2])


@pytest.mark.filterwarnings("ignore:other tools cannot read empirical")
def test_auto_runs_our_opm_with_the_forces_that_it_was_written_with(file):
    forces = Forces(gravity=3, moon=False, drag=0.02, solar_flux=220, empirical={"along": 900})
    given, path = load(file(kvn("OPM", OPM_FIELDS))).with_forces(forces), file("", "fit.opm")
    write(given, path)
    expected = propagate(given, 3000).position
    assert propagate(load(path), 60).method == "full"
    assert distance(propagate(load(path), 3000, "auto").position, expected) < 1e-6
    for flags in (("--method", "auto"), ("--force", "tides=true")):
        rows = table("propagate", path, "--start", 3000, "--span", 0, *flags)
        assert distance(positions(rows)[0], expected) < 1e-6


def test_auto_runs_our_opm_by_the_method_that_it_was_written_with(file):
    text = config("epoch: 2026-03-01\nframe: GCRF\nmethod: precise\n")
    written = load(file(run("fit", "-", "--format", "opm", stdin=text).stdout))
    assert [propagate(written, 0, method).method for method in (None, "auto")] == [
        "full",
        "precise",
    ]
