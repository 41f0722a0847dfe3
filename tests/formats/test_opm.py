"""What an OPM says beside its state: mass, areas, coefficients and covariance."""

import numpy as np
import pytest
from messages import OPM_FIELDS, STATE, kvn, xml
from support import run

from mainprob import MainprobWarning, load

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
