"""The checks that a user's numbers must pass to make an orbit, its forces or its covariance.

The rules for N orbits are tested on whole arrays. Every row that breaks one becomes a `Fault` of
one `OrbitError`, so that a reader can name all the bad lines of a file at once.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mainprob.aliases import Floats, Mask
from mainprob.bodies import EARTH, Body
from mainprob.errors import LARGEST_VALUE, Fault, InputError, OrbitError
from mainprob.forces import COEFFICIENTS, Forces, Unstated
from mainprob.quantities import real_numbers
from mainprob.theory.conic import Conic

# Beyond this, 1.5 J2 (R/r)² at periapsis is no longer a small perturbation.
STRONGEST_PERTURBATION = 0.05
# Far above any real orbit, and far below where products of these numbers overflow.
LARGEST_ECCENTRICITY = 1e6
SMALLEST_PERIAPSIS_KM = 1e-9

_MANY = 1000  # orbits
_TYPED_DIGITS = 1e-5  # how well a covariance's entries are taken to be written
_STATE_NAMES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")

# The key at fault, the rows that fail, and the cause for a given row.
Rule = tuple[str, Mask, Callable[[Any], str]]


def one_of(**choices: ArrayLike | None) -> tuple[str, ArrayLike]:
    """Return the one keyword that is not None, and its value."""
    given = {key: value for key, value in choices.items() if value is not None}
    if not given:
        raise InputError(f"one of {', '.join(choices)} is needed")
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} are given together; keep one")
    return given.popitem()


def are_plain_numbers(value: object) -> bool:
    """Whether it is sure to hold no date, no length of time and no unit."""
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "biuf"
    if isinstance(value, list | tuple):
        return set(map(type, value)) <= {int, float, np.float64, np.int64}
    return type(value) in (int, float, range)


def element_arrays(given: dict[str, ArrayLike]) -> dict[str, Floats]:
    """Convert the elements to arrays of one shape, which is () or (N,)."""
    arrays = {key: real_numbers(key, value) for key, value in given.items()}
    shapes = {key: array.shape for key, array in arrays.items() if array.ndim}
    if len(set(shapes.values()) - {(1,)}) > 1 or any(len(shape) > 1 for shape in shapes.values()):
        found = ", ".join(f"{key} {shape}" for key, shape in shapes.items())
        raise InputError(f"elements must be numbers or lists of one length; got shapes {found}")
    if len({array.shape for array in arrays.values()}) > 1:
        arrays = dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))
    # The orbit keeps these two as they are, so they must not be the caller's own arrays.
    return {key: np.array(array) if key in ("p", "e") else array for key, array in arrays.items()}


def state_arrays(position: ArrayLike, velocity: ArrayLike) -> tuple[Floats, Floats]:
    """Convert a state to two arrays of one shape, which is (3,) or (N, 3)."""
    r, v = real_numbers("position", position), real_numbers("velocity", velocity)
    for key, vector in (("position", r), ("velocity", v)):
        if vector.ndim not in (1, 2) or vector.shape[-1] != 3:
            raise InputError(f"{key}: expected shape (3,) or (N, 3), got {vector.shape}")
    if r.ndim == v.ndim and r.shape != v.shape:
        raise InputError(f"position has shape {r.shape}, but velocity has {v.shape}")
    if r.ndim != v.ndim:
        r, v = np.broadcast_arrays(r, v)
    return r, v


def names(name: Any, shape: tuple[int, ...]) -> str | NDArray[Any] | None:
    """Check that there is one name for all the orbits, or one for each."""
    if name is None or isinstance(name, str):
        return name
    array = np.asarray(name, dtype=np.dtypes.StringDType())
    if array.shape != shape:
        raise InputError(f"name: has shape {array.shape}, but the orbits have {shape}")
    return array if shape else str(array)


def check_elements(given: dict[str, Floats], conic: Conic, body: Body) -> None:
    if conic.p.size >= _MANY and _are_plain_ellipses(given, conic, body):
        return
    size_key = "p" if "p" in given else "a"
    _enforce([*_element_rules(given, conic), *_periapsis_rules(size_key, conic, body)])


def check_state(position: Floats, velocity: Floats, conic: Conic, body: Body) -> None:
    _enforce([*_state_rules(position, velocity, conic), *_periapsis_rules("state", conic, body)])


def check_forces(forces: Forces | None, body: Body, shape: tuple[int, ...]) -> None:
    if forces is None:
        return
    if not isinstance(forces, Forces):
        raise InputError(f"forces: expected Forces, got {type(forces).__name__}")
    stated = {key: getattr(forces, key) for key in COEFFICIENTS}
    stated |= {f"empirical: {term}": value for term, value in (forces.empirical or {}).items()}
    for key, value in stated.items():
        if isinstance(value, Unstated):
            continue
        if np.shape(value) not in ((), shape):
            raise InputError(f"{key}: has shape {np.shape(value)}, but the orbits have {shape}")
        if body != EARTH and np.any(value):
            raise InputError(f"{key}: only the body earth has it; {body.name} has zonals alone")


def covariances(given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Check one covariance for all the orbits, or one for each, and return one for each."""
    matrices = real_numbers("covariance", given)
    if (
        matrices.shape not in ((6, 6), (*shape, 6, 6))
        or not (np.abs(matrices) <= LARGEST_VALUE).all()
    ):
        raise InputError(
            f"expected a covariance of 6 × 6 finite numbers, got shape {matrices.shape}"
        )
    checked = []
    for matrix in matrices.reshape(-1, 6, 6):
        sigmas = np.sqrt(np.abs(np.diag(matrix)))
        if (apart := np.abs(matrix - matrix.T) > _TYPED_DIGITS * np.outer(sigmas, sigmas)).any():
            row, column = np.argwhere(apart)[0] + 1
            raise InputError(
                f"it is not symmetric: row {row}, column {column} differs from its mirror"
            )
        checked.append(semi_definite((matrix + matrix.T) / 2, _TYPED_DIGITS))
    return np.broadcast_to(np.reshape(checked, matrices.shape), (*shape, 6, 6)).copy()


def semi_definite(matrix: Floats, rounding: float) -> Floats:
    """Remove any negative variance that this relative rounding explains, and refuse a larger."""
    variances = np.diag(matrix)
    if np.any(variances < 0):
        raise InputError(f"the variance of {_STATE_NAMES[int(np.argmin(variances))]} is negative")
    # On correlations, since the entries differ by many powers of ten.
    sigmas = np.sqrt(variances)
    scale = np.outer(sigmas, sigmas)
    tolerance = 6 * max(rounding, 1e-12)
    if np.all(np.abs(matrix) <= scale * (1 + tolerance)):
        values, vectors = np.linalg.eigh(matrix / np.where(scale > 0, scale, 1))
        if values[0] >= 0:
            return matrix
        if values[0] >= -tolerance:
            return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T * scale)
    raise InputError("it is not positive semi-definite, so some direction has a negative variance")


def _size_rule(key: str, value: Floats, usable: Mask) -> Rule:
    def cause(row: Any) -> str:
        fault = "is too large" if np.isfinite(value[row]).all() else "is not a finite number"
        return f"{value[row].tolist()} {fault}"

    return key, ~usable, cause


def _are_plain_ellipses(given: dict[str, Floats], conic: Conic, body: Body) -> bool:
    """Whether the extremes alone show that no rule is broken. A NaN fails every comparison."""
    spans = {key: (value.min(), value.max()) for key, value in (given | {"p": conic.p}).items()}
    (e_low, e_high), (i_low, i_high), (p_low, p_high) = spans["e"], spans["i"], spans["p"]
    periapsis = p_low / (1 + e_high)
    return bool(
        all(low >= -LARGEST_VALUE and high <= LARGEST_VALUE for low, high in spans.values())
        and 0 <= e_low <= e_high < 1 - 1e-9 - p_high / LARGEST_VALUE
        and 0 <= i_low <= i_high <= 180
        and periapsis >= SMALLEST_PERIAPSIS_KM
        and _strength(periapsis, body) <= STRONGEST_PERTURBATION
    )


def _strength(periapsis: Floats, body: Body) -> Floats:
    """Return the size of the J2 term at periapsis, against the central force."""
    return 1.5 * abs(body.j2) * (body.radius / periapsis) ** 2


def _element_rules(given: dict[str, Floats], conic: Conic) -> Iterator[Rule]:
    for key, value in given.items():
        yield _size_rule(key, value, np.abs(value) <= LARGEST_VALUE)
    e, i = given["e"], given["i"]
    yield "e", e < 0, lambda row: f"{e[row]:.12g} is negative"
    yield "e", e > LARGEST_ECCENTRICITY, lambda row: f"{e[row]:g} is over {LARGEST_ECCENTRICITY:g}"
    yield "i", (i < 0) | (i > 180), lambda row: f"{i[row]:.15g}° is outside 0-180°"
    if "a" in given:
        yield "a", e == 1, lambda _: "a parabola (e = 1) has no semimajor axis; give p"
        yield "a", (e < 1) & (conic.p <= 0), lambda _: "must be positive on an ellipse (e < 1)"
        yield "a", conic.p <= 0, lambda _: "must be negative on a hyperbola (e > 1)"
    yield "p", conic.p <= 0, lambda row: f"{conic.p[row]:.12g} km is not positive"
    if "mean_anomaly" in given:
        yield "mean_anomaly", e == 1, lambda _: "a parabola (e = 1) has none; give true_anomaly"
    yield (
        list(given)[-1],
        ~(conic.u > conic.p / LARGEST_VALUE),
        lambda row: (
            f"a true anomaly of {np.degrees(conic.f[row]):.12g}° is at or beyond the asymptote, "
            f"±{np.degrees(np.arccos(-1 / max(float(e[row]), 1))):.6f}° for e = {e[row]:.12g}"
        ),
    )


def _state_rules(position: Floats, velocity: Floats, conic: Conic) -> Iterator[Rule]:
    for key, vector in (("position", position), ("velocity", velocity)):
        yield _size_rule(key, vector, np.asarray((np.abs(vector) <= LARGEST_VALUE).all(axis=-1)))
    yield "position", np.asarray((position == 0).all(axis=-1)), lambda _: "is the body's centre"
    yield (
        "velocity",
        ~(conic.p > 0),
        lambda _: "is zero or along the position, so the periapsis is the body's centre",
    )
    yield (
        "velocity",
        ~(conic.e <= LARGEST_ECCENTRICITY),
        lambda row: f"gives e = {conic.e[row]:.3g}; are the units km and km/s?",
    )


def _periapsis_rules(key: str, conic: Conic, body: Body) -> Iterator[Rule]:
    periapsis = conic.p / (1 + conic.e)
    strength = _strength(periapsis, body)
    yield (
        key,
        strength > STRONGEST_PERTURBATION,
        lambda row: (
            f"periapsis is {periapsis[row]:.6g} km from the centre of a body of radius "
            f"{body.radius:g} km; distances count from the centre, in km, so add the radius to a "
            f"height (J2 is no small perturbation there: 1.5 J2 (R/r)² = {strength[row]:.3g} is "
            f"over the limit of {STRONGEST_PERTURBATION})"
        ),
    )
    yield (
        key,
        ~(periapsis >= SMALLEST_PERIAPSIS_KM),
        lambda row: f"periapsis is {periapsis[row]:.3g} km, which is the body's centre",
    )


def _enforce(rules: Iterable[Rule]) -> None:
    """Raise an `OrbitError` with the first rule that each row breaks, if any does."""
    faults: dict[int, Fault] = {}
    many = False
    for key, failing, cause in rules:
        many = getattr(failing, "ndim", 0) > 0
        for row in np.flatnonzero(failing).tolist() if (failing.any() if many else failing) else ():
            if row not in faults:
                faults[row] = Fault(row, key, cause(row if many else ()))
    if faults:
        ordered = sorted(faults.values())
        first = ordered[0]
        place = f"orbit {first.row + 1}: " if many else ""
        others = f" (and {len(ordered) - 1} more orbits)" if len(ordered) > 1 else ""
        raise OrbitError(f"{place}{first.key}: {first.cause}{others}", ordered)
