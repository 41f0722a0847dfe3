"""Each force against something that shares no formula with it."""

import erfa
import numpy as np
import pytest
from scipy.special import eval_legendre, sph_harm_y
from support import ROOT

import mainprob
from mainprob.earth.space_weather import packaged
from mainprob.propagation.numeric import Numeric
from mainprob.theory.perturbed.forces import lit_share
from mainprob.theory.perturbed.model import Tables
from mainprob.theory.perturbed.nodes import Nodes

pytestmark = pytest.mark.filterwarnings("ignore:periapsis")

EPOCH, JULIAN = "2024-03-20T12:00:00 TT", 2460390.0
MU, RADIUS, AU = 398600.4415, 6378.1363, erfa.DAU / 1000
NOTHING = {"gravity": 0, "sun": False, "moon": False, "tides": False}
SUN, MOON = -erfa.epv00(JULIAN, 0)[0]["p"] * AU, erfa.moon98(JULIAN, 0)["p"] * AU


def in_frame(frame, vector, to="GCRF", epoch=EPOCH):
    """A direction's components in another frame."""
    along = np.cross(vector, [0.3, 0.5, 0.7])
    speed = np.sqrt(MU / np.linalg.norm(vector)) / np.linalg.norm(along)
    orbit = mainprob.Orbit.from_state(vector, along * speed, epoch=epoch, frame=frame)
    return mainprob.propagate(orbit, 0, "precise", frame=to).position


def pull(position, velocity=None, body="earth", epoch=EPOCH, **forces):
    """What these forces add to the point mass, in GCRF and km/s²."""
    position = np.array(position, float)
    start = {"epoch": epoch, "frame": "GCRF"} if body == "earth" else {}
    orbit = mainprob.Orbit.from_state([9e4, 0, 0], [0, 2 if start else 38, 0], body, **start)
    axes = (
        np.array([in_frame("GCRF", 7000 * x, "TOD", epoch) / 7000 for x in np.eye(3)])
        if start
        else np.eye(3)
    )
    state = np.concatenate(
        [position @ axes, (position * 0 if velocity is None else velocity) @ axes]
    )

    def rates(stated):
        return (
            Numeric(orbit.with_forces(mainprob.Forces(**stated)), 1)
            ._start_row(0)
            .rates(0.0, state)[3:]
        )

    return axes @ (rates(NOTHING | forces) - rates(NOTHING))


def gradient(potential, position, step=0.5):
    weights = {1: 2 / 3, -1: -2 / 3, 2: -1 / 12, -2: 1 / 12}
    return np.array(
        [
            sum(w * potential(position + k * step * axis) for k, w in weights.items()) / step
            for axis in np.eye(3)
        ]
    )


@pytest.mark.parametrize(("degree", "order"), [(2, 2), (8, 3), (20, 0), (70, 70)])
@pytest.mark.parametrize("place", [(4000, -3000, 4400), (0, 0, -6600), (1e-3, 6700, 0)])
def test_the_field_is_the_gradient_of_its_potential(degree, order, place):
    table = np.loadtxt(ROOT / "src/mainprob/theory/perturbed/data/egm2008.txt")
    n, m, C, S = table[(table[:, 0] <= degree) & (table[:, 1] <= order)].T

    def potential(point):
        r, longitude = np.linalg.norm(point), np.arctan2(point[1], point[0])
        Y = sph_harm_y(
            n.astype(int), m.astype(int), np.arctan2(np.hypot(*point[:2]), point[2]), longitude
        )
        Y *= (-1) ** m * np.sqrt(4 * np.pi * np.where(m, 2, 1))
        return MU / r * np.sum((RADIUS / r) ** n * (C * Y.real + S * Y.imag))

    expected = gradient(potential, np.array(place, float))
    size = np.linalg.norm(expected)
    expected = in_frame("ITRF", 7000 * expected / size) * size / 7000
    found = pull(in_frame("ITRF", np.array(place, float)), gravity=degree, order=order)
    assert np.linalg.norm(found - expected) < 2e-8 * size  # degree 70 adds 1e-4 of it


def test_the_table_starts_as_the_published_one_does():
    first = np.loadtxt(ROOT / "src/mainprob/theory/perturbed/data/egm2008.txt")
    assert first[0, 2] == pytest.approx(-0.484165143790815e-3, rel=1e-14)
    assert first[2, 2:] == pytest.approx([0.243938357328313e-5, -0.140027370385934e-5], rel=1e-14)


def test_another_body_has_its_zonals():
    body, place = mainprob.JUPITER, np.array([50e3, 30e3, 55e3])

    def potential(point):
        r, n = np.linalg.norm(point), np.arange(2, 3 + len(body.zonals))
        terms = [body.j2, *body.zonals] * (body.radius / r) ** n * eval_legendre(n, point[2] / r)
        return -body.mu / r * terms.sum()

    found = pull(place, body="jupiter", gravity=70, sun=True, tides=True)
    np.testing.assert_allclose(found, gradient(potential, place, 20), rtol=1e-9)


@pytest.mark.parametrize(
    ("key", "body", "mu"), [("sun", SUN, 1.32712440041e11), ("moon", MOON, 4902.800118)]
)
def test_a_third_body_is_the_gradient_of_its_tidal_series(key, body, mu):
    def potential(point):
        r, s, n = np.linalg.norm(point), np.linalg.norm(body), np.arange(2, 14)
        return mu / s * np.sum((r / s) ** n * eval_legendre(n, point @ body / (r * s)))

    place = np.array([20e3, -30e3, 9e3])
    np.testing.assert_allclose(
        pull(place, **{key: True}), gradient(potential, place, 20), rtol=1e-7
    )


def test_the_tide_is_the_gradient_of_the_bulge_that_it_raises():
    def potential(point):
        r, total = np.linalg.norm(point), 0.0
        for body, mu in ((SUN, 1.32712440041e11), (MOON, 4902.800118)):
            s = np.linalg.norm(body)
            total += 0.30 * mu * RADIUS**5 / (s * r) ** 3 * eval_legendre(2, point @ body / (r * s))
        return total

    place = np.array([4000.0, -3000, 5400])
    np.testing.assert_allclose(pull(place, tides=True), gradient(potential, place), rtol=1e-6)


def test_light_pushes_away_from_the_sun_outside_a_cylinder():
    toward = SUN / np.linalg.norm(SUN)
    aside = np.cross(toward, [0, 0, 1.0]) / np.hypot(*toward[:2])
    expected = -toward * 4.54e-9 * 0.5 * (AU / np.linalg.norm(SUN)) ** 2
    for lit in (9000 * toward, 6380 * aside - 30e3 * toward):
        assert np.linalg.norm(pull(lit, radiation=0.5) - expected) < 5e-4 * np.linalg.norm(expected)
    assert not pull(6376 * aside - 30e3 * toward, radiation=0.5).any()


@pytest.mark.parametrize("edges", [(0.3, 0.62), (0.5011, 0.5093), (-0.2, 0.0007), (0.9, 1.5)])
def test_the_lit_shares_integrate_the_lit_part_exactly(edges):
    nodes = Nodes(Tables(*[None] * 5))
    tau, (dark, light) = nodes.rows.tau, np.clip(edges, 0, 1)
    shares = lit_share(nodes, np.tanh((tau - edges[0]) * (tau - edges[1]))[None])[0]
    for power in (0, 1, 9):
        expected = (1 - light ** (power + 1) + dark ** (power + 1)) / (power + 1)
        assert np.sum(nodes.rows.weight * shares * tau**power) == pytest.approx(expected, abs=1e-9)


def measured_indices(date):
    """NRLMSISE-00's own inputs: yesterday's flux, its mean over 81 days, and seven values of ap."""
    record = packaged()
    slot = int((date - np.datetime64(record.first_day, "D")) // np.timedelta64(3, "h"))
    day, past = slot // 8, record.ap.ravel()[slot - np.arange(20)]
    ap = [record.ap[day].mean(), *past[:4], past[4:12].mean(), past[12:].mean()]
    return record.flux[day - 1], record.flux[day - 40 : day + 41].mean(), [ap]


@pytest.mark.parametrize(
    ("low", "high", "rms"), [(105, 200, 0.08), (200, 600, 0.10), (600, 1000, 0.17)]
)
def test_drag_has_the_density_of_nrlmsise_and_the_wind_of_a_turning_earth(low, high, rms):
    pymsis = pytest.importorskip("pymsis")
    rng, misses = np.random.default_rng(1), []
    for count in range(60):
        date = np.datetime64("1975-01-01T00:00") + rng.integers(0, 50 * 365 * 1440)
        longitude, latitude = rng.uniform(-180, 180), np.degrees(np.arcsin(rng.uniform(-1, 1)))
        height, flux = rng.uniform(low, high), rng.uniform(65, 260)
        stated = {} if count % 4 else {"solar_flux": flux}
        fixed = erfa.gd2gc(1, *np.radians([longitude, latitude]), 1000 * height) / 1000
        wind = np.cross(fixed, rng.normal(size=3))
        wind *= 7.5 / np.linalg.norm(wind)
        orbit = mainprob.Orbit.from_state(fixed, wind, epoch=date, frame="ITRF")
        found = pull(orbit.position, orbit.velocity, epoch=date, drag=0.5, **stated)
        against = -in_frame("ITRF", 1000 * wind, epoch=date) / 1000
        density = np.linalg.norm(found) / (500 * 0.5 * (wind @ wind))
        assert found @ against == pytest.approx(np.linalg.norm(found) * np.linalg.norm(wind))
        indices = (flux, flux, [[12] * 7]) if stated else measured_indices(date)
        model = pymsis.calculate(
            date, longitude, latitude, height, *indices, version=0, geomagnetic_activity=-1
        )
        misses.append(np.log(density / model[0, 0]))
    assert abs(np.mean(misses)) < 0.03
    assert np.sqrt(np.mean(np.square(misses))) < rms
