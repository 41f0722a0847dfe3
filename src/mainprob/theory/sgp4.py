"""Element sets and SGP4: their states, their decay, their revolutions, and a vector form.

An element set is held as eight numbers, and its states come from the sgp4 package. They are in km
and km/s, in the TEME of their own date. Times are seconds from the set's epoch on the clock of UTC,
which skips leap seconds. Two things that the package does not give are found from its states: the
time at which a set decays, and the advance of its argument of latitude θ.

The last section is a second copy of the package's formulas for periods under 225 minutes, for work
that needs millions of positions; a test ties the two. It knows no errors, so it is only for times
that the set is known to last. Its symbols are those of Spacetrack Report 3 (Hoots and Roehrich
1980), section 6, with the changes of Vallado et al. (2006). There lengths are in Earth radii and
times in minutes, but the results are in km.
"""

import math
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from sgp4.api import WGS72, Satrec
from sgp4.earth_gravity import wgs72

from mainprob import engine
from mainprob.aliases import Floats, Ints, Mask
from mainprob.quantities import DAY
from mainprob.simd.values import (
    Condition,
    Value,
    absolute,
    cos,
    iterate,
    maximum,
    minimum,
    polynomial,
    sin,
    sqrt,
)
from mainprob.theory.angles import TURN, wrap

Record: TypeAlias = Any  # the package's Satrec, which has no annotations and does not pickle

DAY_ZERO = -7306  # 31 December 1949, in days since 1970
BSTAR_TO_DRAG = 12.74  # from B* in 1/Earth radii to Cd·A/m in m²/kg, by SGP4's reference density
REVS_A_DAY = 720 / np.pi  # in a radian a minute
DECAYED = 6  # the one error code that comes with a state
_LARGEST_PERIOD_MISMATCH = 5.0  # km a day; below it, SGP4's own speed is as good as any

# WGS 72, under the names of Spacetrack Report 3.
_MU, _RADIUS, _KE = wgs72.mu, wgs72.radiusearthkm, wgs72.xke
_K2, _K4, _A30_OVER_K2 = wgs72.j2 / 2, -3 / 8 * wgs72.j4, -2 * wgs72.j3oj2

# Of the search for a set's decay, in seconds. The errors last from some time to at least 1.5 times
# it, so one rung of this ladder of times falls among them.
_LADDER = np.append(0.0, 600.0 * 1.4 ** np.arange(64))
_MOST_PARTS = 64
_SCAN_SAMPLES, _SCAN_STEP, _FINE_STEP = 128, 120.0, 2.0
# A scan may step over the first errors, which are brief; this many revolutions are gone over again.
_LOOK_BACK = 32
_J2_MARGIN = 40.0  # km by which the radius may fall short of the osculating periapsis
_TIDAL_RATE = 6 * (2 * np.pi / 3.156e7) ** 2  # bounds n (de/dt) / e under the Sun and the Moon
_LADDERS_A_BLOCK = 2048

# Of `Sgp4Angles`.
SAMPLES_A_REVOLUTION = 8  # few, but θ cannot gain a whole revolution between two
_BLOCK = 2**17  # states
# The Sun and the Moon swing the node of a high orbit near the equator too fast to count from.
_LEAST_SINE = {"d": 0.3, "n": 1e-6}

# Of the formulas on arrays.
KERNEL_TIMES = 16  # times of one set that the kernel takes together
_DEEP_SPACE_MINUTES = 225.0
# The strength and the mean motion of the Sun and of the Moon in SDP4, in radians a minute.
_THIRD_BODIES = (2.9864797e-6, 1.19459e-5), (4.7968065e-7, 1.5835218e-4)
_RESONANCE_SHARE = 0.02  # of the semimajor axis; the Earth's resonances move it a tenth as far

Term = TypeVar("Term", Floats, Value)


class ElementSet(NamedTuple):
    """A row of `Orbit.element_set`, or its columns. Angles are in radians."""

    epoch: Any  # days of UTC since DAY_ZERO
    bstar: Any
    e: Any
    argp: Any
    i: Any
    mean_anomaly: Any
    mean_motion: Any  # Kozai's, in radians a minute
    raan: Any


def record_of(values: Sequence[float]) -> Record:
    """Make the package's record from the eight numbers of an `ElementSet`."""
    record = Satrec()
    # SGP4 uses neither the catalogue number nor the derivatives of the mean motion.
    record.sgp4init(WGS72, "i", 0, *values[:2], 0.0, 0.0, *values[2:])
    return record


def period(record: Record) -> float:
    """Return the time from periapsis to periapsis at the epoch, in seconds."""
    return float(120 * np.pi / record.no_kozai)


def states(records: Sequence[Record], seconds: Floats) -> tuple[NDArray[np.uint8], Floats, Floats]:
    """Return error codes (sets, times), and positions and velocities (sets, times, 3).

    `seconds` is one row of times, or a row for each record.
    """
    shape = (len(records), seconds.shape[-1])
    codes, position, velocity = np.empty(shape, np.uint8), *np.empty((2, *shape, 3))
    fill_states(records, seconds, codes, position, velocity)
    return codes, position, velocity


def fill_states(
    records: Sequence[Record],
    seconds: Floats,
    codes: NDArray[np.uint8],
    position: Floats,
    velocity: Floats,
) -> None:
    """Write what `states` returns into the given arrays."""
    days, whole = np.broadcast_to(seconds / DAY, codes.shape), np.empty(codes.shape[1])
    for row, record in enumerate(records):
        whole.fill(record.jdsatepoch)
        codes[row], position[row], velocity[row] = record.sgp4_array(
            whole, days[row] + record.jdsatepochF
        )


def drag_shift(sets: ElementSet, seconds: Floats) -> Floats:
    """Return how far the drag term moves each object along its orbit in so many seconds, in km.

    This is SGP4's leading term, 1.5 n C1 t² in the mean anomaly (Spacetrack Report 3, section 6),
    without C1's small part in J2, at the speed of the periapsis. The package computes C1 but does
    not show it.
    """
    n, e, radius = sets.mean_motion, sets.e, wgs72.radiusearthkm
    a = (wgs72.xke / n) ** (2 / 3)
    # The density falls as the fourth power of the height over s, which gives way to a low perigee.
    s = np.clip((a * (1 - e) - 1) * radius - 78, 20, 78) / radius
    xi = 1 / (a - 1 - s)
    eta = a * e * xi
    with np.errstate(all="ignore"):
        density = ((120 / radius - s) * xi) ** 4 / np.abs(1 - eta**2) ** 3.5
    c1 = sets.bstar * density * n * a * (1 + 1.5 * eta**2 + e * eta * (4 + eta**2))
    lead = 1.5 * n * np.abs(c1) * (seconds / 60) ** 2
    return np.asarray(lead * a * radius * np.sqrt((1 + e) / (1 - e)))


# The decay of a set.


def decay_times(records: Sequence[Record], side: int, reach: Floats) -> tuple[Floats, Floats]:
    """Find how long each set lasts after its epoch (`side` 1) or before it (−1), in seconds.

    Returns those times, and how far each set was searched, which is at least `reach`. A time is
    infinite where the set outlasts the search.

    A set lasts until SGP4 first reports an error. The error codes cannot be taken row by row. They
    come and go with each periapsis at first, and later SGP4's polynomial for the drag passes
    through zero and it gives false states with no error at all. So the search has sample times of
    its own, and its answer depends on nothing but the set.
    """
    slack = _LOOK_BACK * np.array([period(record) for record in records])
    rungs = np.minimum(np.searchsorted(_LADDER, reach + slack), len(_LADDER) - 1)
    lasts = np.full(len(records), np.inf)
    for block in engine.slices(len(records), _LADDERS_A_BLOCK):
        some, block_rungs = records[block], rungs[block]
        times = _LADDER[np.minimum(np.arange(block_rungs.max() + 1), block_rungs[:, None])]
        suspect = _suspect(some, side, times) & (np.diff(times) > 0)
        for row in np.flatnonzero(suspect.any(axis=1)).tolist():
            if (found := _search(some[row], side, times[row], suspect[row])) is not None:
                lasts[block.start + row] = _last_good(some[row], side, found)
    return lasts, _LADDER[rungs] - slack


def _suspect(records: Sequence[Record], side: int, times: Floats) -> Mask:
    """Return, for each gap between the times, whether an error could lie within it."""
    codes, position, velocity = states(records, side * times)
    with np.errstate(all="ignore"):
        momentum = np.cross(position, velocity)
        p = np.vecdot(momentum, momentum) / _MU
        a = 1 / (2 / np.linalg.norm(position, axis=-1) - np.vecdot(velocity, velocity) / _MU)
        e = np.sqrt(np.maximum(1 - p / a, 0.0))
        height = np.where(codes == 0, p / (1 + e) - _RADIUS, np.nan)
        sinking = _TIDAL_RATE * e * np.sqrt(a**5 / _MU)
    lowest = np.minimum(height[:, :-1], height[:, 1:])
    return np.asarray(~(lowest > _J2_MARGIN + sinking[:, :-1] * np.diff(times)))


def _search(record: Record, side: int, times: Floats, suspect: Mask) -> float | None:
    """Return the first sample with an error, in the suspect gaps between the times, or None."""
    for gap in np.flatnonzero(suspect).tolist():
        low, high = times[gap : gap + 2].tolist()
        scans = math.ceil((high - low) / (_SCAN_SAMPLES * _SCAN_STEP))
        if scans <= 2:
            found = _scan(record, side, low, high, _SCAN_STEP)
        else:
            parts = np.linspace(low, high, min(scans, _MOST_PARTS) + 1)
            found = _search(record, side, parts, _suspect([record], side, parts[None])[0])
        if found is not None:
            return found
    return None


def _scan(record: Record, side: int, low: float, high: float, step: float) -> float | None:
    """Return the first sample with an error after `low`, up to `high` itself, or None."""
    times = high - step * np.arange(np.ceil((high - low) / step))[::-1]
    codes, position, _ = states([record], side * times)
    failed = np.flatnonzero((codes[0] != 0) | np.isnan(position[0, :, 0]))
    return float(times[failed[0]]) if len(failed) else None


def _last_good(record: Record, side: int, failure: float) -> float:
    """Go back from a failure to the first one, and return its start to within a microsecond."""
    revolution = period(record)
    floor = max(failure - _LOOK_BACK * revolution + _FINE_STEP, 0.0)
    step = max(_FINE_STEP, revolution / 50_000)
    while failure > floor:
        earlier = _scan(record, side, max(failure - 1.1 * revolution, floor), failure, step)
        if earlier is None or earlier == failure:
            break
        failure = earlier
    good = max(failure - step, floor)
    for _ in range(24):
        middle = (good + failure) / 2
        if record.sgp4_tsince(side * middle / 60)[0]:
            failure = middle
        else:
            good = middle
    return good


# The argument of latitude.


class Sgp4Angles:
    """The advance of θ along SGP4's own states, and its inverse, on one side of the epoch.

    Times and angles are both counted away from the epoch. θ is sampled out to `reach` seconds, to
    count its revolutions. Beyond `lasts`, where a set has decayed, θ goes on at the rate of the
    epoch.
    """

    def __init__(self, records: Sequence[Record], side: int, reach: Floats, lasts: Floats) -> None:
        self._records, self._side, self._lasts = records, side, lasts[:, None]
        self._step = np.array([[period(record) / SAMPLES_A_REVOLUTION] for record in records])
        self._rows = np.arange(len(records))
        self._node, self._node_rate, steady = np.transpose(
            [(r.nodeo, r.nodedot / 60, np.sin(r.inclo) < _LEAST_SINE[r.method]) for r in records]
        )[..., None]
        self._steady = steady > 0
        count = int(np.ceil(np.max(reach[:, None] / self._step))) + 2
        self._phases = np.empty((len(records), count))
        for span in engine.slices(count, max(_BLOCK // len(records), 16)):
            times = self._step * np.arange(span.start, span.stop)
            self._phases[:, span] = self._phase(self._rows, times)[0]
        revolutions = np.cumsum(np.diff(self._phases, prepend=self._phases[:, :1]) < 0, axis=1)
        self._table = (self._phases - self._phases[:, :1]) + TURN * revolutions

    @property
    def farthest(self) -> Floats:
        """The largest advance that each orbit's samples cover."""
        return self._table[:, -1]

    def advance_at(self, seconds: Floats) -> Floats:
        """Return the advance of θ in radians, at one time for each orbit."""
        cell = (seconds[:, None] // self._step).astype(np.int64)
        return self._advance(self._rows, cell, seconds[:, None])[0][:, 0]

    def seconds_at(self, advance: Floats) -> Floats:
        """Return the times of a row of advances for each orbit.

        It uses Newton's method, kept between two samples.
        """
        found = [np.searchsorted(*pair, "right") for pair in zip(self._table, advance, strict=True)]
        cell = np.minimum(found, self._table.shape[1] - 1) - 1
        before, after = (np.take_along_axis(self._table, cell + k, 1) for k in (0, 1))
        low, high = self._step * cell, self._step * (cell + 1)
        times = low + self._step * (advance - before) / (after - before)
        unsettled = advance != before
        for _ in range(80):  # more than halving alone would need
            if not (rows := np.flatnonzero(unsettled.any(axis=1))).size:
                break
            now = times[rows]
            reached, rate = self._advance(rows, cell[rows], now)
            late = reached > advance[rows]
            low[rows], high[rows] = np.where(late, low[rows], now), np.where(late, now, high[rows])
            newton = now + (advance[rows] - reached) / rate
            inside = (low[rows] <= newton) & (newton <= high[rows])
            better = np.where(inside, newton, (low[rows] + high[rows]) / 2)
            times[rows] = np.where(unsettled[rows], better, now)
            unsettled[rows] &= np.abs(better - now) > 1e-6 + 1e-14 * now
        return np.asarray(times)

    def _advance(self, rows: Ints, cell: Ints, seconds: Floats) -> tuple[Floats, Floats]:
        """Return the advance and its rate, at times between sample `cell` and the next."""
        phase, rate = self._phase(rows, seconds)
        orbit = rows[:, None]
        start, half = self._table[orbit, cell], self._table[orbit, cell + 1]
        half = (half - start) / 2
        return start + half + wrap(phase - self._phases[orbit, cell] - half), rate

    def _phase(self, rows: Ints, seconds: Floats) -> tuple[Floats, Floats]:
        """Return θ times the side, in [−π, π], and the rate of θ."""
        alive = np.minimum(seconds, self._lasts[rows])
        _, position, velocity = states([self._records[row] for row in rows], self._side * alive)
        momentum = np.cross(position, velocity)
        node = np.where(
            self._steady[rows],
            self._node[rows] + self._node_rate[rows] * self._side * alive,
            np.arctan2(momentum[..., 0], -momentum[..., 1]),
        )
        line = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)], axis=-1)
        size = np.linalg.norm(momentum, axis=-1)
        theta = np.arctan2(
            np.vecdot(np.cross(line, position), momentum) / size, np.vecdot(line, position)
        )
        mean_rate = TURN / (SAMPLES_A_REVOLUTION * self._step[rows])
        rate = np.where(seconds > alive, mean_rate, size / np.vecdot(position, position))
        return wrap(self._side * theta + mean_rate * (seconds - alive)), rate


# The near-Earth formulas on arrays.


class Sgp4Terms(NamedTuple, Generic[Term]):
    """What SGP4 works out once for a set. The terms that it leaves out for this one are zero."""

    a0: Term
    n0: Term
    e0: Term
    cos_i: Term
    sin_i: Term
    m0: Term
    argp0: Term
    raan0: Term
    m_rate: Term
    argp_rate: Term
    raan_rate: Term
    raan_drag: Term  # times t²
    argp_drag: Term  # δω over t
    m_drag: Term  # the factor of δM
    eta: Term
    m_drag0: Term  # (1 + η cos M0)³
    sin_m0: Term
    bstar_c4: Term
    bstar_c5: Term
    c1: Term
    d2: Term
    d3: Term
    d4: Term
    l3: Term  # of t³ in the mean longitude, over n0; and so on
    l4: Term
    l5: Term
    l_long: Term  # the factor of the long-period term in the longitude


def terms_of(sets: ElementSet) -> Sgp4Terms[Floats]:
    """Work out SGP4's constants for columns of element sets."""
    e, bstar, theta, sin_i = sets.e, sets.bstar, np.cos(sets.i), np.sin(sets.i)
    theta2, beta2 = theta**2, 1 - e**2
    beta, zonal = np.sqrt(beta2), 3 * theta2 - 1
    # From Kozai's mean motion to Brouwer's.
    a1, oblate = (_KE / sets.mean_motion) ** (2 / 3), 1.5 * _K2 * zonal / (beta * beta2)
    delta1 = oblate / a1**2
    n = sets.mean_motion / (1 + oblate / (a1 * polynomial(delta1, [1, -1 / 3, -1, -134 / 81])) ** 2)
    a = (_KE / n) ** (2 / 3)

    perigee = (a * (1 - e) - 1) * _RADIUS
    s_height = np.clip(perigee - 78, 20, 78)
    s = 1 + s_height / _RADIUS
    xi = 1 / (a - s)
    eta = a * e * xi
    eta2, e_eta, psi2 = eta**2, e * eta, np.abs(1 - eta**2)
    density = ((120 - s_height) / _RADIUS * xi) ** 4
    drag, bulge = bstar * density / psi2**3.5, _K2 * xi / (a * psi2)
    c1 = 1 + 1.5 * eta2 + e_eta * (4 + eta2) + 0.75 * bulge * zonal * (8 + 3 * eta2 * (8 + eta2))
    c1 = drag * n * a * c1
    c4 = 0.75 * (1 - theta2) * (2 * eta2 - e_eta * (1 + eta2)) * np.cos(2 * sets.argp)
    c4 = c4 - 3 * zonal * (1 - 2 * e_eta + eta2 * (1.5 - 0.5 * e_eta))
    c4 = eta * (2 + 0.5 * eta2) + e * (0.5 + 2 * eta2) - 2 * bulge * c4
    c5 = 1 + 2.75 * (eta2 + e_eta) + e_eta * eta2

    is_whole = (perigee >= 220) & ~is_deep_space(n)  # the others keep only the first terms of drag
    over_e = np.where(is_whole & (e > 1e-4), bstar * density / np.maximum(e, 1e-4), 0.0)
    whole_c1 = np.where(is_whole, c1, 0.0)
    d2 = 4 * a * xi * whole_c1**2
    d3 = d2 * xi * (17 * a + s) * c1 / 3
    d4 = d2 * a * xi**2 * (221 * a + 31 * s) * c1**2 / 6

    p2 = (a * beta2) ** 2
    first, second, fourth = n * _K2 / p2, n * (_K2 / p2) ** 2, n * _K4 / p2**2
    return Sgp4Terms(
        a0=a,
        n0=n,
        e0=e,
        cos_i=theta,
        sin_i=sin_i,
        m0=sets.mean_anomaly,
        argp0=sets.argp,
        raan0=sets.raan,
        m_rate=n
        + beta * (1.5 * first * zonal + 3 / 16 * second * polynomial(theta2, [13, -78, 137])),
        argp_rate=1.5 * first * (5 * theta2 - 1)
        + 3 / 16 * second * polynomial(theta2, [7, -114, 395])
        + 1.25 * fourth * polynomial(theta2, [3, -36, 49]),
        raan_rate=theta
        * (1.5 * second * (4 - 19 * theta2) + 2.5 * fourth * (3 - 7 * theta2) - 3 * first),
        raan_drag=-10.5 * beta2 * first * theta * c1,
        argp_drag=over_e * xi * _A30_OVER_K2 * n * sin_i * np.cos(sets.argp),
        m_drag=-2 / 3 * over_e / (a * np.maximum(e, 1e-4) * xi),
        eta=eta,
        m_drag0=(1 + eta * np.cos(sets.mean_anomaly)) ** 3,
        sin_m0=np.sin(sets.mean_anomaly),
        bstar_c4=2 * drag * n * a * beta2 * c4,
        bstar_c5=np.where(is_whole, 2 * drag * a * beta2 * c5, 0.0),
        c1=c1,
        d2=d2,
        d3=d3,
        d4=d4,
        l3=d2 + 2 * whole_c1**2,
        l4=(3 * d3 + 12 * c1 * d2 + 10 * whole_c1**3) / 4,
        l5=(3 * d4 + 12 * c1 * d3 + 6 * d2**2 + 30 * c1**2 * d2 + 15 * whole_c1**4) / 5,
        l_long=_A30_OVER_K2 / 8 * sin_i * (3 + 5 * theta) / np.maximum(1 + theta, 1.5e-12),
    )


def is_deep_space(mean_motion: Floats) -> Mask:
    """Return where SDP4 takes over, from Brouwer's mean motion in radians a minute."""
    return 2 * np.pi / mean_motion >= _DEEP_SPACE_MINUTES


def position_at(k: Sgp4Terms[Value], t: Value) -> tuple[Value, Value, Value]:
    """Return x, y and z in km, in the TEME of the date, `t` minutes after the epoch."""
    # Secular effects of gravity and drag.
    m_df, argp_df = k.m0 + k.m_rate * t, k.argp0 + k.argp_rate * t
    shift = k.argp_drag * t + k.m_drag * ((1 + k.eta * cos(m_df)) ** 3 - k.m_drag0)  # δω + δM
    argp, raan = argp_df - shift, polynomial(t, [k.raan0, k.raan_rate, k.raan_drag])
    e = maximum(k.e0 - k.bstar_c4 * t - k.bstar_c5 * (sin(m_df + shift) - k.sin_m0), 1e-6)
    a = k.a0 * (1 - t * polynomial(t, [k.c1, k.d2, k.d3, k.d4])) ** 2
    latitude = m_df + argp_df + k.n0 * t * t * polynomial(t, [1.5 * k.c1, k.l3, k.l4, k.l5])

    # Long-period terms, and Kepler's equation for E + ω.
    over_p = 1 / (a * (1 - e * e))
    axn, ayn = e * cos(argp), e * sin(argp) + _A30_OVER_K2 / 4 * k.sin_i * over_p
    sine, cosine = _kepler(latitude + k.l_long * axn * over_p, axn, ayn)

    r_over_a, beta2 = 1 - axn * cosine - ayn * sine, 1 - axn * axn - ayn * ayn
    beta = sqrt(beta2)
    # One division gives 1 / (1 + β), a / r and 1 / p.
    over_all = 1 / ((1 + beta) * r_over_a * a * beta2)
    a_over_r, over_p = over_all * (1 + beta) * a * beta2, over_all * (1 + beta) * r_over_a
    lean = (axn * sine - ayn * cosine) * over_all * r_over_a * a * beta2
    sin_u, cos_u = a_over_r * (sine - ayn - axn * lean), a_over_r * (cosine - axn + ayn * lean)

    # Short-period terms.
    sin_2u, cos_2u = 2 * sin_u * cos_u, 1 - 2 * sin_u * sin_u
    small, theta2 = _K2 * over_p * over_p, k.cos_i * k.cos_i
    r = a * r_over_a * (1 - 1.5 * small * beta * (3 * theta2 - 1))
    r = _RADIUS * (r + 0.5 * _K2 * over_p * (1 - theta2) * cos_2u)
    sin_u, cos_u = _advanced(sin_u, cos_u, -0.25 * small * (7 * theta2 - 1) * sin_2u)
    sin_i, cos_i = _advanced(k.sin_i, k.cos_i, 1.5 * small * k.cos_i * k.sin_i * cos_2u)
    raan = raan + 1.5 * small * k.cos_i * sin_2u
    sin_node, cos_node, along, across = sin(raan), cos(raan), r * cos_u, r * sin_u
    return (
        along * cos_node - across * cos_i * sin_node,
        along * sin_node + across * cos_i * cos_node,
        across * sin_i,
    )


def _kepler(mean: Value, axn: Value, ayn: Value) -> tuple[Value, Value]:
    """Solve Kepler's equation, and return the sine and cosine of E + ω.

    Newton's last step is so small that it only advances the sine and cosine of the one before.
    """

    def step(angle: Value) -> tuple[list[Value], Condition, tuple[Value, Value]]:
        sine, cosine = sin(angle), cos(angle)
        change = (mean - angle + axn * sine - ayn * cosine) / (1 - axn * cosine - ayn * sine)
        following = angle + minimum(maximum(change, -0.95), 0.95)
        return [following], absolute(change) < 1e-6, _advanced(sine, cosine, change)

    return iterate(step, [mean], 10)[0]


def _advanced(sine: Value, cosine: Value, small: Value) -> tuple[Value, Value]:
    """Return the sine and cosine of an angle larger by a thousandth of a radian or less."""
    across, along = small - small**3 / 6, 1 - small * small / 2
    return sine * along + cosine * across, cosine * along - sine * across


def radius_bounds(k: Sgp4Terms[Floats], first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """Bound the radius in km between two times in minutes; 0 and ∞ where SGP4 may fail.

    The bounds hold for deep-space sets too.
    """
    middle, reach = (first + last) / 2, np.abs(last - first) / 2
    farthest, is_deep = np.abs(middle) + reach, is_deep_space(k.n0)
    with np.errstate(all="ignore"):
        shrinking = 1 - middle * (k.c1 + middle * (k.d2 + middle * (k.d3 + middle * k.d4)))
        slopes = [np.abs(term) * n for n, term in enumerate((k.c1, k.d2, k.d3, k.d4), 1)]
        shrinking_range = reach * polynomial(farthest, slopes)
        a_low = k.a0 * (shrinking - shrinking_range) ** 2 * (1 - is_deep * _RESONANCE_SHARE)
        a_high = k.a0 * (shrinking + shrinking_range) ** 2 * (1 + is_deep * _RESONANCE_SHARE)

        # SDP4's periodic and secular terms in e are 15 e × strength / n, times factors under 1.
        tides = sum(strength * (1 + rate * farthest) for strength, rate in _THIRD_BODIES)
        e_range = (
            np.abs(k.bstar_c4) * reach + np.abs(k.bstar_c5) + is_deep * 15 * k.e0 * tides / k.n0
        )
        e_middle = k.e0 - k.bstar_c4 * middle + k.bstar_c5 * k.sin_m0
        e_mean = np.maximum(e_middle + e_range, 1e-6)
        e = e_mean + _A30_OVER_K2 / 4 * np.abs(k.sin_i) / (a_low * (1 - e_mean**2))

        p = a_low * (1 - e**2)
        share, wave = 1.5 * _K2 * np.abs(3 * k.cos_i**2 - 1) / p**2, 0.5 * _K2 * k.sin_i**2 / p
        low, high = a_low * (1 - e) * (1 - share) - wave, a_high * (1 + e) * (1 + share) + wave
        is_sound = (shrinking > shrinking_range) & (e_mean < 1) & (e < 1) & (share < 1) & (low > 1)
        is_sound &= e_middle - e_range >= np.where(is_deep, 0.0, -0.001)
    return np.where(is_sound, low * _RADIUS, 0.0), np.where(is_sound, high * _RADIUS, np.inf)


def keeping_period(
    position: Floats, velocity: Floats, rate: Floats, mu: float, oblateness: float
) -> Floats:
    """Scale N velocities of SGP4, so that the J2 motion has each set's `rate` of mean anomaly.

    Near the periapsis of an eccentric orbit, the energy of SGP4's state is that of another period,
    which would cost up to thousands of km a day. `rate` is in rad/s, and `oblateness` is
    1.5 J2 R² in km².
    """
    radius, square = np.linalg.norm(position, axis=1), np.vecdot(velocity, velocity)
    flattening = oblateness / radius**2 * ((position[:, 2] / radius) ** 2 - 1 / 3)
    escape = 2 * mu / radius * (1 - flattening)  # the square of that speed
    wanted = np.abs(mu * rate) ** (2 / 3)  # −2E
    state_rate = np.maximum(escape - square, 0.0) ** 1.5 / mu
    mismatch = np.abs(state_rate - rate) * DAY * mu / wanted
    scaled = (mismatch > _LARGEST_PERIOD_MISMATCH) & (escape > wanted)
    return np.asarray(
        velocity * np.sqrt(np.where(scaled, (escape - wanted) / square, 1.0))[:, None]
    )
