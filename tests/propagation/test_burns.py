"""Impulses and thrust, against scipy and against published cases."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import distance, orbit

import mainprob
from mainprob import Body, Burn, Forces, InputError, MainprobWarning, Orbit, propagate

G0, DAY = 9.80665e-3, 86400.0
OWN = Body(398600.4418, 6378.137, 1.08262668e-3)  # whose forces are J2 alone
KEPLER = Body(398600.4418, 6378.137, 0.0)
DATED = {"epoch": "2026-01-01", "frame": "GCRF"}
IMPULSES = [
    Burn(at=0, dv=[0.002, 0.01, -0.003], frame="RTN", isp=220),
    Burn(at=3000.5, dv=[0.05, 0.2, 0.03], frame="VNB", isp=300),
    Burn(at=20000, dv=[-0.01, 0.02, 0.03], frame="TNW"),
    Burn(at=50000, dv=[0.01, -0.02, 0.03], frame="inertial", isp=60),
]
FINITE = [
    Burn(at=100, duration=1, thrust=400, direction=[1, 2, 3], frame="RTN", isp=200),
    Burn(at=2000, duration=600, thrust=90, direction=[1, 0.1, 0.2], frame="VNB", isp=300),
    Burn(at=2600, duration=900, dv=[0.01, 0.02, 0.005], frame="TNW", isp=100),
    Burn(at=9000, dv=[0, 0.01, 0], frame="RTN", isp=220),
    Burn(at=9000, duration=3000, dv=[0.01, 0, 0.02], frame="inertial"),
    Burn(at=20000, duration=60000, thrust=0.2, direction=[0, 1, 0], frame="RTN", isp=1500),
]


def axes(frame, r, v):
    def unit(vector):
        return vector / np.linalg.norm(vector)

    normal = unit(np.cross(r, v))
    return {
        "RTN": [unit(r), np.cross(normal, unit(r)), normal],
        "VNB": [unit(v), normal, np.cross(unit(v), normal)],
        "TNW": [unit(v), np.cross(normal, unit(v)), normal],
        "inertial": np.eye(3),
    }[frame]


def integrated(one, burns, mass, stop):
    """Position, velocity and mass at the end, with the mass as a seventh variable."""
    mu, k = one.body.mu, 1.5 * one.body.j2 * one.body.radius**2

    def rates(_, state, burn=None, force=0.0):
        r, v, size = state[:3], state[3:6], np.linalg.norm(state[:3])
        bulge = k / size**2 * (np.array([1, 1, 3]) - 5 * (r[2] / size) ** 2)
        acceleration, flow = -mu / size**3 * r * (1 + bulge), 0.0
        if burn:
            aim = np.array(burn.direction or burn.dv)
            push = aim / np.linalg.norm(aim) @ axes(burn.frame, r, v)
            acceleration, flow = (
                acceleration + force / state[6] * push,
                force / (G0 * (burn.isp or np.inf)),
            )
        return [*v, *acceleration, -flow]

    def flown(state, start, end, *burning):
        options = {"rtol": 1e-13, "atol": 1e-13, "args": burning}
        return solve_ivp(rates, (start, end), state, "DOP853", **options).y[:, -1].copy()

    state, time = np.array([*one.position, *one.velocity, mass]), 0.0
    for burn in burns:
        state, time = flown(state, time, burn.at), burn.at + burn.duration
        dv = np.linalg.norm(burn.dv or 0.0)
        fuel = state[6] * (1 - np.exp(-dv / (G0 * (burn.isp or np.inf))))
        if not burn.duration:
            state[3:6] += np.array(burn.dv) @ axes(burn.frame, state[:3], state[3:6])
            state[6] -= fuel
            continue
        impulse = fuel * G0 * burn.isp if burn.isp else state[6] * dv
        force = burn.thrust / 1000 if burn.thrust else impulse / burn.duration
        state = flown(state, burn.at, time, burn, force)
    return flown(state, time, stop)


def mass_at(one, seconds, method=None):
    return mainprob.columns(propagate(one, seconds, method), "burns")["mass_kg"]


@pytest.mark.parametrize(
    ("method", "within"), [("precise", 1e-5), ("numeric", 1e-5), ("perturbed", 1e-5), ("full", 1.0)]
)
def test_impulses_agree_with_scipy(method, within):
    one = orbit(body=OWN).with_burns(IMPULSES, 120)
    wanted = integrated(one, IMPULSES, 120, DAY)
    assert distance(propagate(one, DAY, method).position, wanted[:3]) < within
    assert mass_at(one, [DAY], method) == pytest.approx(wanted[6], rel=1e-12)


@pytest.mark.parametrize("e", [0.001, 0.7])
def test_thrust_agrees_with_scipy(e, kernel):
    one = orbit(body=OWN, p=7000 * (1 + e), e=e).with_burns(FINITE, 120)
    wanted = integrated(one, FINITE, 120, DAY)
    assert distance(propagate(one, DAY).position, wanted[:3]) < 1e-5
    assert mass_at(one, [DAY]) == pytest.approx(wanted[6], rel=1e-10)


def test_numeric_adds_thrust_to_j2_alone():
    one = orbit(epoch="2026-01-01").with_burns(FINITE[:3], 120)
    wanted = integrated(one, FINITE[:3], 120, 9000)
    assert distance(propagate(one, 9000, "numeric").position, wanted[:3]) < 1e-6


def test_orekits_constant_thrust():
    ra, dec = np.radians([351, -7.4978])
    aim = [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
    burn = Burn(at=17134.08, duration=3653.99, thrust=420, isp=318, direction=aim, frame="EME2000")
    one = Orbit.from_elements(
        a=24396.159, e=0.72831215, i=7, argp=180, raan=261, true_anomaly=0,
        body=Body(398600.47, 6378.137, 0), epoch="2004-01-01T23:30", frame="EME2000",
    ).with_burns([burn], 2500)  # fmt: skip
    elements = propagate(one, 21000).elements
    assert mass_at(one, [21000]) == pytest.approx(2007.88245, abs=1e-5)
    assert (elements.i, elements.a) == (
        pytest.approx(2.687177, abs=1e-6),
        pytest.approx(28970.066, abs=1e-3),
    )


def test_vallados_hohmann_transfer():
    low, high = KEPLER.radius + 191.34411, KEPLER.radius + 35781.34857
    first = np.sqrt(KEPLER.mu / low) * (np.sqrt(2 * high / (low + high)) - 1)
    burns = [
        Burn(at=0, dv=[first, 0, 0], frame="VNB"),
        Burn(at="apogee", dv=[3.935224 - first, 0, 0], frame="VNB"),
    ]
    one = orbit(body=KEPLER, p=low, e=0).with_burns(burns)
    elements = propagate(one, DAY).elements
    assert mainprob.info(one).burns[1].t_s / 3600 == pytest.approx(5.256713, abs=1e-6)
    assert (elements.a, elements.e) == (pytest.approx(high, abs=0.03), pytest.approx(0, abs=1e-6))


def test_edelbaums_spiral_of_months(compiled):
    dv = np.sqrt(KEPLER.mu / 7000) - np.sqrt(KEPLER.mu / 42166)
    burn = Burn(at=0, duration=dv / 3.5e-7, dv=[dv, 0, 0], frame="TNW")
    elements = propagate(orbit(body=KEPLER, e=0).with_burns([burn]), 160 * DAY).elements
    assert (elements.a, elements.e < 0.005) == (pytest.approx(42166, rel=1e-4), True)


def test_drag_and_radiation_follow_the_mass():
    """Against a new orbit after the burn, with the lighter satellite's coefficients."""
    forces, burn = (
        Forces(gravity=8, drag=0.02, radiation=0.02),
        Burn(at=600, dv=[0.01, 0, 0], frame="VNB", isp=2),
    )
    one = orbit(p=6750, forces=forces, **DATED).with_burns([burn], 100)
    lighter, after = 0.02 * np.exp(0.01 / (2 * G0)), propagate(one, 600)
    again = Orbit.from_state(
        after.position,
        after.velocity,
        epoch="2026-01-01T00:10",
        frame="GCRF",
        forces=Forces(gravity=8, drag=lighter, radiation=lighter),
    )
    assert distance(propagate(one, 20600).position, propagate(again, 20000).position) < 1e-5


def test_drag_follows_the_mass_within_a_burn():
    """Against the same burn in many parts, each of which starts with its own mass."""

    def flown(parts):
        keys = {"thrust": 1e-3, "isp": 0.01, "direction": [0, 0, 1], "frame": "RTN"}
        burns = [Burn(at=n * 4000 / parts, duration=4000 / parts, **keys) for n in range(parts)]
        one = orbit(p=6650, forces=Forces(gravity=2, drag=0.05), **DATED).with_burns(burns, 100)
        return propagate(one, 6000).position

    assert distance(flown(1), flown(10)) < 1e-5


@pytest.mark.parametrize("burns", [IMPULSES[1:], FINITE], ids=["impulses", "finite"])
@pytest.mark.parametrize("stop", [DAY, 30000.0, 2900.0], ids=["after", "within", "within a dv"])
def test_a_run_backwards_undoes_the_burns(burns, stop):
    one = orbit(body=OWN).with_burns(burns, 120)
    there = propagate(one, stop, "perturbed")
    earlier = [Burn(**(vars(burn) | {"at": burn.at - stop})) for burn in burns]
    back = Orbit.from_state(there.position, there.velocity, OWN)
    back = back.with_burns(earlier, mass_at(one, [stop], "perturbed")[0])
    assert distance(propagate(back, -stop, "perturbed").position, one.position) < 1e-5
    assert mass_at(back, [-stop], "perturbed") == pytest.approx(120)
    onward = propagate(back, 2 * DAY - stop, "perturbed").position
    assert distance(onward, propagate(one, 2 * DAY, "perturbed").position) < 1e-4


@pytest.mark.parametrize("at", [-500.0, 0.0, 500.0])
def test_the_state_at_an_impulse_is_the_one_after_it(at):
    one = orbit().with_burns([Burn(at=at, dv=[0.01, 0, 0], frame="VNB")])
    speeds = np.linalg.norm(
        propagate(one, [np.nextafter(at, -np.inf), at], "precise").velocity, axis=1
    )
    assert np.diff(speeds) == pytest.approx(0.01, abs=1e-9)


@pytest.mark.parametrize("method", ["full", "perturbed"])
def test_a_state_depends_on_no_other_time_or_orbit(method):
    burns = [
        Burn(at=event, dv=[0.02, 0, 0], frame="VNB") for event in ("apoapsis", "ascending-node")
    ]
    both = orbit(raan=[30, 40], e=[0.01, 0.02], **DATED).with_burns(burns)
    times = np.random.default_rng(0).uniform(-3000, 20000, 6)
    together = propagate(both, times, method).position[1]
    alone = [propagate(both[1], time, method).position for time in times]
    assert distance(together, alone).max() < 1e-8


@pytest.mark.parametrize(
    ("at", "event"),
    [
        ("periapsis",) * 2,
        ("apoapsis",) * 2,
        ("ascending-node", "ascending_node"),
        ("descending node", "descending_node"),
    ],
)
@pytest.mark.parametrize("e", [0.01, 0.9])
def test_a_burn_is_at_the_next_event(at, event, e):
    plain = orbit(p=7000 * (1 + e), e=e)
    events = mainprob.find_events(plain, 10000, 500000)
    burns = [
        Burn(at=at, after=10000, dv=[0, 0, 0], frame="RTN"),
        Burn(at=at, dv=[0, 0, 0], frame="RTN"),
    ]
    times = [burn.t_s for burn in mainprob.info(plain.with_burns(burns)).burns]
    assert times == pytest.approx(events.times[events.event == event][:2], abs=0.5)


def test_events_revolutions_and_mean_elements_follow_the_burns():
    one = orbit(argp=0, true_anomaly=0).with_burns([Burn(at=4000, dv=[0.5, 0, 0], frame="VNB")])
    events = mainprob.find_events(one, 1, 30000, ["nodes"], method="precise")
    nodes = events.times[events.event == "ascending_node"]
    assert mainprob.time_at_angle(one, [360, 720, 1080], "precise") == pytest.approx(nodes[:3])
    after = propagate(one, 4000, "precise")
    coasting = mainprob.mean_elements(Orbit.from_state(after.position, after.velocity), [0, 100])
    mean = mainprob.mean_elements(one, [3999, 4000, 4100])
    assert mean.a == pytest.approx(
        [mainprob.mean_elements(orbit(argp=0, true_anomaly=0), 3999).a, *coasting.a]
    )


def test_mean_elements_rise_steadily_under_thrust():
    one = orbit(body=OWN).with_burns([Burn(at=0, duration=6000, dv=[0.006, 0, 0], frame="VNB")])
    a = mainprob.mean_elements(one, [0, 3000, 6000, 7000]).a
    assert np.diff(a) == pytest.approx(
        np.array([1, 1, 0]) * 0.006 * np.sqrt(a[0] ** 3 / OWN.mu), abs=0.03
    )


def test_a_deorbit_burn_ends_the_orbit():
    burns = [
        Burn(at=600, dv=[-0.25, 0, 0], frame="VNB"),
        Burn(at="1 d", dv=[0.1, 0, 0], frame="VNB"),
    ]
    one = orbit(forces=Forces(gravity=4, drag=0.01), **DATED).with_burns(burns)
    with pytest.raises(mainprob.ReentryError) as ended:
        propagate(one, 2 * DAY)
    assert 600 < ended.value.time < 600 + 2900
    with pytest.warns(MainprobWarning, match="burn 2: the orbit re-enters before it"):
        assert mainprob.lifetime(one)["years"] * 365.25 * DAY == pytest.approx(ended.value.time)
    assert mainprob.info(one).burns[1].t_s is None
    with pytest.warns(MainprobWarning, match="after a burn, periapsis is .* below the surface"):
        propagate(one.with_forces(None), 3000)


def test_a_method_warns_of_a_burn_that_it_reaches_and_cannot_fly():
    one = orbit().with_burns(FINITE[1:2], 120)
    assert distance(propagate(one, 1999, "full").position, propagate(orbit(), 1999).position) == 0
    with pytest.warns(MainprobWarning, match="burn 1: method full does not fly .*perturbed. does"):
        propagate(one, 2001, "full")


@pytest.mark.parametrize(
    ("shape", "at", "cause"),
    [
        ({"e": 0}, "apoapsis", "is a circle"),
        ({"e": 1.5}, "apoapsis", "is a hyperbola"),
        ({"e": 1.5, "p": 20000}, "periapsis", "has no periapsis after"),
        ({"i": 0}, "ascending-node", "lies in the equator"),
    ],
)
def test_an_event_that_the_orbit_does_not_have(shape, at, cause):
    with pytest.raises(InputError, match=f"burn 1: at: the orbit {cause}"):
        propagate(orbit(**shape).with_burns([Burn(at=at, dv=[0.01, 0, 0], frame="VNB")]), 60)


def test_a_mean_circle_has_no_apsis_either():
    circle = mainprob.orbit_from_mean_elements(a=7000, e=0, i=51.6, raan=0, argp=0, mean_anomaly=10)
    with pytest.raises(InputError, match="is a circle, but for the ripple of J2"):
        propagate(circle.with_burns([Burn(at="apoapsis", dv=[0.01, 0, 0], frame="VNB")]), 60)
