"""Burns in a config and in an OPM, through the commands."""

import json

import numpy as np
import pytest
from messages import OPM_FIELDS, kvn, tle
from support import CONFIGS, config, distance, positions, refused, run, table

import mainprob

DATED = "epoch: 2026-03-01T00:00:00Z\nframe: EME2000\nmass: 120 kg\n"
IMPULSE = "dv: [0.01, 0, 0], frame: VNB"
THRUST = "duration: 1 h, thrust: 0.5 N, isp: 220, direction: [1, 0, 0], frame: VNB"


def plan(*burns, head=DATED):
    return config(head + "burns:\n" + "".join(f"  - {{{burn}}}\n" for burn in burns))


def test_a_plan_and_its_totals():
    text = plan(
        "at: 2026-03-01T12:00:00Z, dv: [0, 10 m/s, 0], frame: RTN",
        "at: apoapsis, dv: [0.0098, 0, 0], frame: VNB, isp: 220",
        f"at: 2 d, {THRUST}",
    )
    exhaust = 220 * 9.80665
    mass = 120 * np.exp(-9.8 / exhaust)
    last = mass - 0.5 * 3600 / exhaust
    total = 0.0198 + exhaust * np.log(mass / last) / 1000
    options = "--span", "3d", "--step", "1d", "--columns", "burns", "--force", "gravity=4"
    rows = table("propagate", "-", *options, stdin=text)
    assert rows["dv_km_s"] == pytest.approx([0, 0.0198, 0.0198, total])
    assert rows["mass_kg"] == pytest.approx([120, mass, mass, last])
    info = json.loads(run("info", "-", "--format", "json", stdin=text).stdout)
    assert (info["total_dv_km_s"], info["total_fuel_kg"]) == pytest.approx((total, 120 - last))
    assert info["burns"][2]["utc"] == "2026-03-03T00:00:00.000000Z"


def test_an_unknown_mass_is_an_empty_cell():
    text = plan(f"at: 0, {IMPULSE}", head="")
    printed = run("propagate", "-", "--span", "0", "--columns", "burns", stdin=text).stdout
    header, row = (line.split(",") for line in printed.splitlines())
    assert (header, float(row[1]), row[2]) == (["t_s", "dv_km_s", "mass_kg"], 0.01, "")


def test_the_hohmann_example_ends_on_a_circle_700_km_up():
    rows = table("propagate", CONFIGS / "hohmann.yaml", "--step", "1h", "--columns", "mean")
    assert rows["mean_a_km"][[0, -1]] - 6378.137 == pytest.approx([500, 700], abs=0.2)
    assert rows["mean_e"][-1] < 3e-4


@pytest.mark.parametrize(
    ("burns", "words"),
    [
        (["at: 1 h, dv: [0.01, 0, 0]"], ":12: burn 1: frame is missing"),
        (["at: 1 h, dv: [0.01, 0, 0], frame: ITRF"], "burn 1: frame: 'ITRF' is not RTN"),
        (["at: 1 h, dv: [0.01, 0, 0], frame: LVLH"], "burn 1: frame: 'LVLH' is not RTN"),
        ([IMPULSE], "burn 1: at is missing"),
        ([f"at: apoapsys, {IMPULSE}"], "did you mean 'apoapsis'"),
        ([f"at: 2 rev, {IMPULSE}"], "burn 1.at: '2 rev' is an angle"),
        ([f"at: 0, after: 1 h, {IMPULSE}"], "after: goes only with an apsis"),
        ([f"at: apoapsis, after: -1 h, {IMPULSE}"], "after: is before the epoch"),
        (["at: 0, dv: [1 m/s, 2, 0], frame: RTN"], "give a unit to all three"),
        (["at: 0, thrust: 1, direction: [1, 0, 0], frame: RTN"], "duration is missing"),
        ([f"at: 0, {THRUST}, dv: [0.01, 0, 0]"], "thrust: dv is given too"),
        ([f"at: 0, {IMPULSE}, isp: -3"], "burn 1.isp: -3 is not positive"),
        ([f"at: 0, {THRUST}", f"at: 30 min, {IMPULSE}"], ":13: burn 2: at: it starts at t = 1,800"),
        ([f"at: apoapsis, {THRUST}", f"at: 61 min, {IMPULSE}"], "burns may not overlap"),
        ([f"at: 0, {THRUST.replace('1 h', '7 d')}"], "thrust: it needs 140.2 kg of fuel"),
    ],
)
def test_a_bad_burn_is_refused_by_key_and_cause(burns, words):
    assert words in refused("propagate", "-", stdin=plan(*burns))


@pytest.mark.parametrize(
    ("burn", "head", "words"),
    [
        (f"at: 0, {THRUST}", "", "thrust: needs the mass"),
        (f"at: 0, {IMPULSE}", "mass: 0\n", ":8: mass: 0 kg is not positive"),
        (f"at: 2026-03-01, {IMPULSE}", "", "at: a date needs an orbit with an epoch"),
        (
            "at: 0, dv: [0.01, 0, 0], frame: GCRF",
            "",
            "GCRF needs an orbit with an epoch and a frame",
        ),
    ],
)
def test_a_burn_needs_some_things_of_its_orbit(burn, head, words):
    assert words in refused("propagate", "-", stdin=plan(burn, head=head))


@pytest.mark.parametrize(
    ("dv", "warns"),
    [("0, 10, 0", True), ("0, 2, 0", True), ("0, 2 km/s, 0", False), ("0, 2.457, 0", False)],
)
def test_a_bare_dv_that_looks_like_metres(dv, warns):
    text = plan(f"at: 1 h, dv: [{dv}], frame: RTN")
    assert ("looks like m/s" in run("propagate", "-", "--span", 0, stdin=text).stderr) == warns


def opm(*manoeuvres, mass="MASS = 100 [kg]\n"):
    text = kvn("OPM", OPM_FIELDS) + mass
    for minutes, duration, fuel, frame in manoeuvres:
        ignition = np.datetime64(OPM_FIELDS["EPOCH"].rstrip("Z")) + np.timedelta64(minutes, "m")
        text += f"MAN_EPOCH_IGNITION = {ignition}\nMAN_DURATION = {duration} [s]\n"
        text += "" if fuel is None else f"MAN_DELTA_MASS = {fuel} [kg]\n"
        text += f"MAN_REF_FRAME = {frame}\nMAN_DV_1 = 0.001\nMAN_DV_2 = 0.02\nMAN_DV_3 = 0 [km/s]\n"
    return text


def test_an_opms_burns_are_flown(file):
    text = opm((-30, 0, -2, "RTN"), (10, 0, None, "RSW"), (20, 120, -1.5, "EME2000"))
    options = "--start", "-1h", "--span", "2h", "--step", "1h", "--method", "perturbed"
    rows = table("propagate", "-", *options, "--columns", "position,burns", stdin=text)
    assert rows["mass_kg"] == pytest.approx([102, 100, 98.5])
    dv = [0.001, 0.02, 0]
    isp = np.linalg.norm(dv) / (9.80665e-3 * np.log(100 / 98.5))
    burns = [mainprob.Burn(at=at, dv=dv, frame="RTN") for at in (-1800, 600)]
    burns.append(mainprob.Burn(at=1200, dv=dv, frame="EME2000", duration=120, isp=isp))
    same = mainprob.load(file(opm())).with_burns(burns)
    assert distance(positions(rows), mainprob.propagate(same, rows["t_s"]).position).max() < 1e-6


def test_an_opms_finite_burn_warns_only_a_run_that_reaches_it():
    text = opm((20, 120, -1.5, "RTN"))
    short = run("propagate", "-", "--span", "19min", stdin=text)
    assert (short.stdout, short.stderr) == (
        run("propagate", "-", "--span", "19min", stdin=opm()).stdout,
        "",
    )
    assert "--method perturbed does" in run("propagate", "-", "--span", "21min", stdin=text).stderr


@pytest.mark.parametrize(
    ("manoeuvre", "words"),
    [((5, 0, -1, "ITRF"), "'ITRF' is not RTN"), ((5, 0, -100, "RTN"), "MAN_DELTA_MASS is 100 kg")],
)
def test_an_opm_with_a_bad_burn_still_opens(manoeuvre, words):
    said = run("propagate", "-", "--span", "0", stdin=opm(manoeuvre)).stderr
    assert ("its manoeuvres are ignored" in said, words in said) == (True, True)


def test_a_burn_before_the_epoch_gets_a_note():
    said = run("propagate", "-", "--strict", stdin=plan(f"at: 2026-02-01, {IMPULSE}")).stderr
    assert "burn 1: is before the epoch" in said


def test_info_gives_the_orbit_after_each_burn():
    first, second = mainprob.info(mainprob.load(CONFIGS / "hohmann.yaml")).burns
    heights = [burn[-3:-1] for burn in (first, second)]
    assert heights == [pytest.approx((500, 700), abs=15), pytest.approx((700, 700), abs=15)]


def test_the_rules_of_disposal_count_from_the_last_burn(compiled):
    text = plan("at: 30 d, dv: [-0.25, 0, 0], frame: VNB")
    shown = run("lifetime", "-", "--force", "drag=0.01", "--format", "table", stdin=text).stdout
    assert "Within 5 years of the last burn: yes." in shown


def test_the_mass_serves_for_a_coefficient(file):
    one = mainprob.load(file(config(DATED + "forces: {drag: {cd: 2.2, area: 0.6}}")))
    assert one.forces.drag == pytest.approx(0.011)


def test_a_tle_says_that_it_cannot_hold_burns(file, tmp_path):
    burnt = mainprob.load(file(tle())).with_burns(
        [mainprob.Burn(at=60, dv=[0, 0.01, 0], frame="RTN")]
    )
    with pytest.warns(mainprob.MainprobWarning, match="format tle cannot hold burns"):
        mainprob.write(burnt, tmp_path / "burnt.tle")
