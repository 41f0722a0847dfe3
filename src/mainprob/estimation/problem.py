"""What a fit solves for: the model, its forces, and which coefficients are free."""

from dataclasses import replace

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.errors import InputError
from mainprob.estimation.least_squares import LeastSquares
from mainprob.estimation.model import ELEMENTS, FitModel, StateModel
from mainprob.estimation.request import FitSettings
from mainprob.forces import HIGHEST_DEGREE, Forces, Unstated
from mainprob.orbit import Orbit

LOW_ORBIT = 2000.0  # km; below this periapsis height, drag and the highest degrees of the field act


def least_squares_for(like: Orbit, request: FitSettings, state: Floats) -> LeastSquares:
    """For an orbit that has about this state."""
    is_low = Orbit.from_state(state[:3], state[3:], like.body).periapsis_height < LOW_ORBIT
    model, stated = _model(like, request, state, bool(is_low)), request.forces
    solvable = (*model.coefficients, *["empirical"] * (len(model.coefficients) > 1))
    for key in set(request.solve or ()) - set(solvable):
        needs = "method perturbed" if request.method != "perturbed" else "a dated Earth orbit"
        raise InputError(f"{key} cannot be fitted: it needs {needs}")
    names = request.solve
    if names is None:
        names = tuple(
            key
            for key in model.coefficients
            if isinstance(getattr(stated or Forces(), key), Unstated) and (is_low or key != "drag")
        )
    own = like if stated is None else replace(like, forces=stated)
    held = np.array([0.0] * ELEMENTS + [own.coefficient(key) for key in model.coefficients])
    sought = np.array([True] * ELEMENTS + [key in names for key in model.coefficients])
    optional = sought & (np.arange(len(held)) >= ELEMENTS) & (request.solve is None)
    return LeastSquares(model, sought, optional, held, request.is_measured)


def _model(like: Orbit, request: FitSettings, state: Floats, is_low: bool) -> FitModel:
    if request.method != "perturbed" and request.forces is not None:
        raise InputError(f"method {request.method} takes no forces; method perturbed does")
    if request.method == "sgp4":
        from mainprob.estimation.element_set import ElementSetModel

        like.require_dated_earth("method sgp4")
        return ElementSetModel(replace(like, frame="TEME", frame_epoch=None), state[:3], state[3:])
    if request.method != "perturbed":
        return StateModel(like, request.method, None)
    model = StateModel(like, request.method, forces := request.forces or like.forces or Forces())
    # States that come with forces were worked out here, and not measured.
    is_real = request.is_measured and model.coefficients and like.forces is None
    if is_real and is_low and request.may_raise_degree and not forces.has_stated_gravity:
        model.forces = replace(forces, gravity=HIGHEST_DEGREE)
    return model
