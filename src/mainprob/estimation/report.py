"""What a fit tells its user: the `Fit` itself, every warning on it, and its summary.

`review` is the one place where a finished fit is judged, and `failure` explains one that did not
finish. The `Fit` keeps the messages, so that its file can repeat them.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mainprob._version import __version__
from mainprob.aliases import Floats, Mask, Method
from mainprob.analysis.outliers import bursts_of_fixes, noise
from mainprob.analysis.velocities import length
from mainprob.earth import orientation, space_weather
from mainprob.errors import PropagationError
from mainprob.estimation.covariance import CarriedCovariance
from mainprob.estimation.least_squares import (
    Estimate,
    LeastSquares,
    relative_uncertainty,
    root_mean_square,
)
from mainprob.estimation.manoeuvres import (
    SPHERE_OF_INFLUENCE,
    Manoeuvre,
    largest_jump,
    moon_distances,
)
from mainprob.estimation.model import ELEMENTS, LOW_ORBIT, FitSettings, StateModel
from mainprob.estimation.observations import Observations, format_time, warn_of_run
from mainprob.estimation.residuals import Candidate
from mainprob.forces import COEFFICIENTS
from mainprob.messages import Message, argument, caution, note, warn, without
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY
from mainprob.results import DURATIONS, LENGTHS, counted, with_unit
from mainprob.theory.angles import TURN
from mainprob.theory.sgp4 import BSTAR_TO_DRAG, ElementSet

RTN_NAMES = "radial", "along-track", "cross-track"
REPORT_KEYS = (
    *("epoch", "method", "points", "outliers", "rms_km", "noise_km", "drag_m2_kg"),
    *("radiation_m2_kg", "sigma_next_day_km", "burns", "messages"),
)
_SAMPLES = 24  # of the next day's sigma, over the last revolution of that day
# A poor fit whatever the noise, as a share of the distance: in general, and with all the Earth's
# forces, where drag acts and above that.
_POOR, _POOR_WITH_DRAG, _POOR_ABOVE_DRAG = 1e-3, 3e-4, 2e-5
_POOR_TLE_KM = 15.0  # at any height, since a published set is within a few
_SHORT_SWEEP = 1.0  # radians
_LONG_ARC, _LONG_ARC_IN_J2 = 250, 5000  # revolutions
_WARM_UP = 3  # a last burst of no more fixes may have had no time to settle
_MANY_OUTLIERS = 0.1  # as a share of the positions
# A planned burn may miss by so many sigmas, of its estimate and its execution; the usual execution.
_AS_PLANNED, _EXECUTION_ERROR = 3.0, 0.05
_SAME_THRUST = 0.15  # as a share of the prior's
_CHANGED_DRAG, _CHANGED_SIGMAS = 2.0, 5.0  # a factor from an earlier fit's, and its significance
_NEAR_BREAK = 3600.0  # seconds between a burn that was found and a break that it explains


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The orbit that passes nearest some positions, and how well it does. `fit` makes it.

    `write` saves it as a config, an OPM, a TLE or an OMM, and `plot` draws its residuals.

    Attributes
    ----------
    orbit : Orbit
        The fitted orbit, with its forces and its covariance. It remembers its method.
    method : str
        The method by which the orbit passes nearest the positions.
    times : ndarray, shape (points,)
        The time of each position, in seconds since the orbit's epoch.
    residuals : ndarray, shape (points, 3)
        Measured less fitted, in km: radial, along-track and cross-track.
    used : ndarray of bool, shape (points,)
        False for the outliers.
    covariance : ndarray, shape (6, 6)
        Of the state at the epoch, in the orbit's frame, in km and km/s. It allows for the errors of
        the forces, but for method `sgp4`, where it takes the residuals for independent noise.
    solved : dict of str to float
        The standard deviation, found in the same way, of each coefficient (m²/kg) and each
        empirical acceleration (nm/s²) that was fitted.
    manoeuvres : tuple of float
        The times of the burns within the arc, planned or found, in seconds since the epoch.

    Examples
    --------
    >>> result = mainprob.fit("configs/measured.oem", "precise", span="2 h")
    >>> int(result.used.sum()), float(result.times[-1]), result.manoeuvres
    (25, 0.0, ())
    """

    orbit: Orbit
    method: Method
    times: Floats
    residuals: Floats
    used: Mask
    covariance: Floats
    solved: dict[str, float] = field(default_factory=dict)
    manoeuvres: tuple[float, ...] = ()
    # For its file: the very numbers that make the orbit, and how it was made.
    _state: Floats | None = None
    _files: tuple[str, ...] = ()
    _earth_data: str = ""
    _messages: tuple[Message, ...] = ()
    _burns: tuple[Manoeuvre, ...] = ()

    @property
    def rms(self) -> float:
        """The root mean square distance of the positions that were used, in km."""
        return float(np.sqrt(np.mean(np.sum(self.residuals[self.used] ** 2, axis=1))))

    @cached_property
    def sigma_next_day(self) -> Floats | None:
        """The radial, along-track and cross-track sigmas in km, a day after the last position.

        Each is the largest over a revolution. It is None for method `sgp4`, or if the orbit does
        not last so long.
        """
        if self.orbit.error_model is None:
            return None
        later = self.times[-1] + DAY
        period = TURN / max(float(self.orbit.mean_motion), TURN / DAY)
        seconds = later - np.linspace(period, 0, _SAMPLES)
        carried = CarriedCovariance(self.orbit, self.method, np.abs(seconds).max(keepdims=True))
        sigmas = carried.sigmas(seconds[None])[0].max(axis=0)
        return sigmas if np.isfinite(sigmas).all() else None

    def report(self) -> dict[str, Any]:
        """Describe the fit for a script, as `mainprob fit --report` does in JSON.

        Returns
        -------
        dict
            `epoch`, `method`, the numbers of `points` used and of `outliers`, `rms_km`, `noise_km`,
            `drag_m2_kg`, `radiation_m2_kg`, `sigma_next_day_km`, `burns` and `messages`. Each burn
            has `utc`, and along the RTN axes `dv_km_s`, `sigma_km_s` and `planned_km_s`. Each
            message has `code`, `level` and `text`. What does not apply is None.

        Examples
        --------
        >>> report = mainprob.fit("configs/measured.oem", "precise", span="2 h").report()
        >>> report["points"], report["burns"]
        (25, [])
        """
        orbit, epoch, sigma = self.orbit, self.orbit.epoch, self.sigma_next_day
        coefficients = [float(orbit.coefficient(k)) if orbit.forces else None for k in COEFFICIENTS]
        burns = [
            {
                "utc": epoch and str(epoch.plus(burn.estimated.start)),
                "dv_km_s": list(burn.estimated.dv),
                "sigma_km_s": burn.sigma.tolist(),
                "planned_km_s": None if burn.planned is None else burn.planned.tolist(),
            }
            for burn in self._burns
        ]
        values = (
            epoch and str(epoch),
            self.method,
            int(self.used.sum()),
            int(np.sum(~self.used)),
            self.rms,
            noise(self.residuals[self.used]),
            *coefficients,
            None if sigma is None else sigma.tolist(),
            burns,
            reported(self._messages),
        )
        return dict(zip(REPORT_KEYS, values, strict=True))

    def __repr__(self) -> str:
        count, hours = int(self.used.sum()), np.ptp(self.times) / 3600
        parts = [
            f"{self.method} to {count:,} positions over {hours:.3g} h",
            f"rms {float(f'{1000 * self.rms:.3g}'):,g} m",
        ]
        found = {"outlier": len(self.used) - count, "manoeuvre": len(self.manoeuvres)}
        parts += [counted(number, noun) for noun, number in found.items() if number]
        name = f" of {self.orbit.label()}" if self.orbit.name else ""
        return f"<Fit{name}: {', '.join(parts)}>"


def reported(messages: Iterable[Message]) -> list[dict[str, str]]:
    """List notes and warnings as a report has them."""
    return [
        {"code": code, "level": level, "text": text}
        for level, code, text in messages
        if level != "detail"
    ]


# Notes and warnings


def note_length(points: Observations, settings: FitSettings) -> None:
    """Say before the work starts that it will be long."""
    if points.revolutions > (_LONG_ARC if settings.method == "perturbed" else _LONG_ARC_IN_J2):
        caution(
            "long-arc",
            f"the positions span {points.revolutions:,.0f} revolutions, so the fit may take "
            f"minutes; a day or two usually predicts better, and {argument('span', '-1d')} takes "
            "the last day",
        )


def review(fit: Fit, points: Observations, found: Candidate, is_poor: bool) -> None:
    """Give every note and warning on a finished fit. The `points` count from its epoch."""
    (least_squares, solution), settings = found, found.least_squares.settings
    _review_coefficients(least_squares, solution)
    if points.sigma is not None:
        note(
            "weighted",
            "the positions are weighted by their sigmas, but the residuals shown are not",
        )
    if (count := len(solution.used)) < len(points):
        note("thinned", f"the orbit was fitted to {count:,} of the positions, and scored on all")
    used = points[fit.used]
    passes_moon = points.is_measured and moon_distances(used).min() <= SPHERE_OF_INFLUENCE
    _review_burns(fit, points)
    _review_thrust(fit, found)
    _review_residuals(fit, used, points.is_measured and not passes_moon, is_poor)
    if passes_moon:
        _warn_of_moon(fit, used)
    _review_coverage(fit, points)
    _note_if_nothing_new(settings.prior, points)
    if moon_distances(points).min() > SPHERE_OF_INFLUENCE:  # or the conic says nothing of the path
        with without("old-fit"):  # this run stays within the arc
            warn_of_run(Propagator(fit.orbit, fit.method), points.seconds[:1], points.seconds[-1:])
    _note_breaks(fit, points)
    if settings.format == "opm":
        note("opm-method", f"to run the OPM as it was fitted, give {argument('method', 'auto')}")
        note(
            "opm-covariance",
            "an OPM holds the errors of the state but not of the forces, so its sigma grows too "
            "slowly; a config holds both",
        )


def failure(points: Observations, method: str, cause: str) -> PropagationError:
    """Make the error of a fit that gave up, with the likeliest reason."""
    body, span = points.template.body, argument("span")
    lowest = np.quantile(length(points.position), 0.02) - body.radius
    if (seconds := largest_jump(points)) is not None:
        reason = _unflown(
            points, seconds, f"is too large to find unless {argument('prior')} plans it"
        )
    elif lowest < (120 if body.is_earth else 0):
        reason = f"the positions come down to a height of {lowest:,.0f} km, where an orbit ends"
    elif method != "perturbed":
        reason = f"it may leave out too much; try a shorter {span}, or method perturbed"
    else:
        reason = f"check the frame and the body, or try a shorter {span}"
    return PropagationError(f"the fit by method {method} {cause}: {reason}")


def _review_coefficients(least_squares: LeastSquares, solution: Estimate) -> None:
    is_vague = relative_uncertainty(*solution.linear.estimates(solution.free, solution.values)) > 1
    for column, key in enumerate(least_squares.model.coefficients, ELEMENTS):
        name = "B*" if least_squares.model.method == "sgp4" else key
        if not least_squares.solve_for[column]:
            continue
        if not solution.free[column]:
            held = (
                f"stays at {value:.4g}" if (value := solution.values[column]) else "was not fitted"
            )
            note("not-fitted", f"these positions do not show {name}, so it {held}")
        elif is_vague[column] and not least_squares.optional[column]:
            warn(
                "weak-coefficient", f"these positions hardly show {name}, so its value means little"
            )
        elif solution.values[column] == 0:
            note("negative-coefficient", f"{name} would come out negative, so it is 0")


def _review_burns(fit: Fit, points: Observations) -> None:
    """Warn of each unlisted burn, and of each planned one that missed its plan."""
    for estimated, planned, execution_error, sigma in fit._burns:
        when = points.when(estimated.start)
        achieved = (
            f"{_by_axis_in_m_s(estimated.dv)}, to +/- {1000 * sigma[1]:.2g} m/s along the track"
        )
        if planned is None:
            warn(
                "manoeuvre",
                f"the positions show an unlisted manoeuvre at about {when}: {achieved}; the orbit "
                "is fitted through it",
            )
            continue
        allowed = np.hypot(sigma, (execution_error or _EXECUTION_ERROR) * length(planned))
        outcome = (
            f"the burn at {when} was planned as {_by_axis_in_m_s(planned)}, and gave {achieved}"
        )
        if np.any(np.abs(estimated.dv - planned) > _AS_PLANNED * allowed):
            warn("off-plan", f"{outcome}; that is too far from the plan")
        else:
            note("as-planned", outcome)
    for seconds in () if fit._burns else fit.manoeuvres:
        warn("manoeuvre", _unflown(points, seconds, "no element set can follow"))


def _unflown(points: Observations, seconds: float, why: str) -> str:
    return (
        f"the positions show a manoeuvre at about {points.when(seconds)}, which {why}; fit the "
        f"part after it with {argument('start')}, or the part before with {argument('span')}"
    )


def _note_if_nothing_new(prior: Orbit | None, points: Observations) -> None:
    """Say so if the positions end no later than those to which the prior was fitted."""
    if prior is None or prior.error_model is None or prior.epoch is None or points.epoch is None:
        return
    last_of_prior = prior.error_model.item().positions[:, 1].max()
    if points.epoch.since(prior.epoch) + points.seconds[-1] < last_of_prior + 1:
        note("no-new-data", "the positions end no later than the prior's; is the log up to date?")


def _review_thrust(fit: Fit, solution: Candidate) -> None:
    """Tell of a steady thrust, or of a drag so far from an earlier fit's that it may hide one."""
    (least_squares, estimate), model = solution, solution.least_squares.model
    prior = least_squares.settings.prior
    if isinstance(model, StateModel) and model.has_thrust:
        thrust = 1000 * estimate.values[model.thrust_column]
        earlier = ((prior and prior.forces and prior.forces.empirical) or {}).get("along", 0.0)
        (note if abs(thrust - earlier) < _SAME_THRUST * abs(thrust) else warn)(
            "thrust",
            f"the positions show a steady thrust of {thrust / 1000:+.3g} um/s2 along the track; "
            "the orbit keeps it as an empirical acceleration, so a prediction has it go on",
        )
    elif (
        prior and prior.error_model is not None and "drag" in fit.solved and model.method != "sgp4"
    ):
        earlier = least_squares.settings.a_priori.get("drag", 0.0)
        drag, sigma = (
            v[ELEMENTS] for v in estimate.linear.estimates(estimate.free, estimate.values)
        )
        is_far = earlier and not 1 / _CHANGED_DRAG < drag / earlier < _CHANGED_DRAG
        if is_far and abs(drag - earlier) > _CHANGED_SIGMAS * sigma:
            warn(
                "drag-changed",
                f"drag has gone from {earlier:.3g} in the prior to {max(drag, 0.0):.3g} m2/kg, as "
                "it does with a steady thrust, a new attitude or a storm",
            )


def warn_of_disturbance(points: Observations, after: Observations, rms: float | None) -> None:
    """Say that only the positions `after` a disturbance are fitted, since all left this rms."""
    cause = "no orbit follows all the positions, as after a large burn"
    if rms is not None:
        cause = (
            f"no burns explain the residual of {_length(1000 * rms)} rms, which may be from arcs "
            "of thrust, a storm or a jump of the clock"
        )
    warn(
        "disturbed",
        f"{cause}; so only the last {len(after):,} of the "
        f"{len(points):,} positions were fitted, from {after.when(after.seconds[0])}",
    )


def _review_residuals(fit: Fit, used: Observations, knows_every_force: bool, is_poor: bool) -> None:
    """Warn of residuals that are larger than the method accounts for."""
    radius, body = length(used.position), used.template.body
    weighted = fit.residuals[fit.used] * used.weights[:, None]
    rms, largest = root_mean_square(weighted), length(weighted).max()
    share = _POOR
    if knows_every_force and fit.method == "perturbed" and body.is_earth:
        share = _POOR_WITH_DRAG if radius.min() < body.radius + LOW_ORBIT else _POOR_ABOVE_DRAG
    is_poor = (is_poor and knows_every_force) or not rms <= share * np.median(radius)
    if is_poor or (fit.method == "sgp4" and largest >= _POOR_TLE_KM):
        warn(
            "poor-fit",
            f"the fit is poor, at {_length(1000 * rms)} rms and {_length(1000 * largest)} at most, "
            f"with {_length(1000 * noise(weighted))} of noise: the positions "
            f"show {'thrust, a storm, or a force' if fit.method == 'perturbed' else 'a force'} "
            f"that method {fit.method} leaves out, or their frame is not the one stated; "
            "try a shorter span",
        )


def _warn_of_moon(fit: Fit, used: Observations) -> None:
    distances = moon_distances(used)
    flaw = "the Moon here is a point mass whose place is some km off, and so is the orbit after it"
    if fit.orbit.forces is None or not fit.orbit.forces.moon:
        flaw = "this fit leaves the Moon out"
    warn(
        "near-moon",
        f"the orbit passes {distances.min():,.0f} km from the Moon's centre at "
        f"{used.when(used.seconds[np.argmin(distances)])}; {flaw}",
    )


def _review_coverage(fit: Fit, points: Observations) -> None:
    """Warn if the arc is short, or if many of its positions or the last of them were set aside."""
    kept = np.flatnonzero(fit.used)
    lowest = length(points.position[kept]).min()
    swept = float(np.ptp(points.seconds) * np.sqrt(points.template.body.mu / lowest**3))
    if swept < _SHORT_SWEEP:
        warn(
            "short-arc",
            f"the positions cover only {swept / TURN:.2g} of a revolution, so the orbit "
            "may be far off outside them",
        )
    bursts, count = bursts_of_fixes(points.seconds), len(points) - 1 - kept[-1]
    if count > (_WARM_UP if count == len(bursts[-1]) else 1):
        warn(
            "outlying-end",
            f"the last {count} positions leave the orbit and were set aside; they may be "
            f"good, with a manoeuvre at about {points.when(points.seconds[kept[-1]])}",
        )
    # The fixes that a receiver gives while it settles are routine.
    settling = sum(int(np.argmax(fit.used[rows])) for rows in bursts)
    if len(points) - len(kept) - settling > _MANY_OUTLIERS * len(points):
        share = 1 - len(kept) / len(points)
        warn("outliers", f"{share:.0%} of the positions were set aside as outliers")


def _note_breaks(fit: Fit, points: Observations) -> None:
    """Note the breaks of the input within the arc, but for those at a burn that was found."""
    unexplained = [
        time
        for time in points.breaks
        if points.seconds[0] < time <= points.seconds[-1]
        and not any(abs(burn - time) < _NEAR_BREAK for burn in fit.manoeuvres)
    ]
    if unexplained:
        more = f", and {len(unexplained) - 1} more times" if len(unexplained) > 1 else ""
        note(
            "segment-break",
            "the input starts a new segment or flags a manoeuvre at "
            f"{points.when(unexplained[0])}{more}; the fit goes on across it",
        )


# The summary, and the comments of a file


def summary(fit: Fit) -> list[str]:
    """Describe a fit in a few lines of ASCII, for standard error and for its file."""
    first, last = (format_time(fit.orbit.epoch, time) for time in fit.times[[0, -1]])
    metres = 1000 * fit.residuals[fit.used]
    lines = [
        f"method {fit.method}, fitted to {len(metres):,} points over "
        f"{with_unit(float(np.ptp(fit.times)), DURATIONS)}, from {first} to {last}"
    ]
    if outliers := int(np.sum(~fit.used)):
        lines.append(f"{counted(outliers, 'outlier')} set aside")
    lines.append(
        f"residual {_length(1000 * fit.rms)} rms: {_by_axis(np.sqrt(np.mean(metres**2, axis=0)))}; "
        f"largest {_length(length(metres).max())}"
    )
    lines += _coefficient_lines(fit)
    if fit.sigma_next_day is not None:
        sigmas = 1000 * fit.sigma_next_day
        lines.append(
            f"a day later, expect an error of {_length(np.hypot.reduce(sigmas))} (1 sigma): "
            f"{_by_axis(sigmas)}"
        )
    return lines


def comments(fit: Fit, format: str) -> list[str]:
    """List the comments of a fit's file: its origin, its summary, what it needs, its warnings."""
    origin = ""
    if fit._files:
        first = "standard input" if fit._files[0] == "<stdin>" else os.path.basename(fit._files[0])
        origin = f" to {first}" + (f" and {len(fit._files) - 1} more" if fit._files[1:] else "")
    lines = [f"Fitted by mainprob {__version__}{origin}:", *summary(fit)]
    if fit._earth_data:
        lines.append(f"Propagate it with {fit._earth_data}, as it was fitted.")
    if format == "opm":
        lines.append(f"Forces: {Propagator(fit.orbit, fit.method).solver.model() or 'J2 only'}.")
    return lines + [f"Warning: {text}" for level, _, text in fit._messages if level == "warning"]


def earth_data_options() -> str:
    """Spell the options that give the Earth's orientation and the space weather now in force."""
    eop = orientation.current()
    paths = {
        "--eop": "none" if eop.kind == "none" else eop.path,
        "--weather": space_weather.current().path,
    }
    return " ".join(f"{flag} {path}" for flag, path in paths.items() if path)


def _coefficient_lines(fit: Fit) -> list[str]:
    def figure(key: str, value: float, unit: str = "", scale: float = 1.0) -> str:
        if key not in fit.solved:
            return f"{value:.4g}{unit} (not fitted)"
        return f"{value:.4g} +/- {fit.solved[key] * scale:.2g}" + (
            f"{unit} (fitted)" if unit else ""
        )

    orbit = fit.orbit
    if orbit.element_set is not None:
        bstar = ElementSet(*orbit.element_set).bstar
        return [f"B* {figure('drag', bstar, ' per Earth radius', 1 / BSTAR_TO_DRAG)}"]
    if orbit.forces is None or not orbit.body.is_earth:
        return []
    lines = [
        ", ".join(
            f"{key} {figure(key, float(orbit.coefficient(key)), ' m2/kg')}" for key in COEFFICIENTS
        )
    ]
    if orbit.forces.empirical:
        terms = (
            f"{key} {figure(key, float(size))}" for key, size in orbit.forces.empirical.items()
        )
        lines.append(f"empirical, in nm/s2: {', '.join(terms)}")
    return lines


def _by_axis(metres: Floats) -> str:
    return ", ".join(
        f"{name} {_length(size)}" for name, size in zip(RTN_NAMES, metres, strict=True)
    )


def _by_axis_in_m_s(dv: Iterable[float]) -> str:
    return f"[{', '.join(f'{round(1000 * part, 4) + 0:.4g}' for part in dv)}] m/s in RTN"


def _length(metres: float) -> str:
    return with_unit(metres, LENGTHS).replace("µ", "u")
