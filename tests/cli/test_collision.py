"""The command collision and its two functions: messages, the user's orbit, and burns."""

import csv
import io
import json
import re

import numpy as np
import pytest
from support import CONFIGS, SAMPLES, needs_samples, refused, run

import mainprob

CDM = CONFIGS / "conjunction.cdm"
TEXT = CDM.read_text()
TCA, LATE = "2025-06-02T22:41:07.250", "2025-06-02T20:00Z"
KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
STATES = np.array([re.findall(rf"(?m)^{key} = (\S+)", TEXT) for key in KEYS], float).T
COLUMNS = (
    "name,number,other,other_number,utc,distance_km,speed_km_s,radius_km,probability,"
    "probability_2d,probability_stated"
)


def rows(*arguments, stdin=None):
    return json.loads(run("collision", *arguments, "--format", "json", stdin=stdin).stdout)


def risk(text, **options):
    return mainprob.collision(io.StringIO(text), **options)["probability"][0]


def changed(key, *values, text=TEXT):
    """Give the lines of a key these values, in turn."""
    remaining = iter(values)
    return re.sub(rf"(?m)^{key} = .*", lambda line: f"{key} = {next(remaining)}", text)


def as_xml(text):
    """Spell a message in XML, with as much of its nesting as matters."""
    text = re.sub(r"(?m)^COMMENT (.*)", r"<COMMENT>\1</COMMENT>", text.partition("\n")[2])
    text = re.sub(r"(?m)^(\w+) = (.*) \[(.*)]", r'<\1 units="\3">\2</\1>', text)
    text = re.sub(r"(?m)^(\w+) = (.*)", r"<\1>\2</\1>", text)
    head, *objects = re.split("(?=<OBJECT>)", text)
    segments = "".join(f'<segment>{one}<MASS nil="true" units="kg"/></segment>' for one in objects)
    return f'<cdm version="1.0"><header>{head}</header><body>{segments}</body></cdm>'


def own_orbit(row=0, lead=6000, gravity=4):
    """An orbit with a small covariance, that flies to one of the message's states."""
    forces = mainprob.Forces(gravity=gravity, drag=0.02)
    there = mainprob.Orbit.from_state(
        *STATES[row].reshape(2, 3), epoch=TCA, frame="EME2000", forces=forces
    )
    early = mainprob.propagate(there, -lead)
    return mainprob.Orbit.from_state(
        early.position,
        early.velocity,
        epoch=there.epoch.plus(-lead),
        frame="EME2000",
        forces=forces,
    ).with_covariance(np.diag([1e-5] * 3 + [1e-11] * 3))


def test_a_message_gives_its_row():
    result = run("collision", CDM, "--strict")
    header, line = result.stdout.splitlines()
    row = dict(zip(header.split(","), line.split(","), strict=True))
    assert header == COLUMNS
    assert line.startswith(f"DEMOCUBE,70001,MADE-UP DEB,85000,{TCA}")
    distance, speed = np.linalg.norm((STATES[1] - STATES[0]).reshape(2, 3), axis=1)
    assert float(row["distance_km"]) == pytest.approx(distance, abs=1e-6)
    assert float(row["speed_km_s"]) == pytest.approx(speed)
    assert float(row["probability"]) == pytest.approx(float(row["probability_stated"]), rel=1e-3)
    assert "radius is 10 m, from COMMENT HBR [radius]" in result.stderr
    assert ",".join(mainprob.collision(CDM)) == COLUMNS


def in_frame(frame):
    text = changed("REF_FRAME", frame, frame)
    orbits = mainprob.Orbit.from_state(STATES[:, :3], STATES[:, 3:], epoch=TCA, frame="EME2000")
    found = mainprob.propagate(orbits, 0, frame=frame)
    for key, values in zip(KEYS, np.hstack([found.position, found.velocity]).T, strict=True):
        text = changed(key, *values, text=text)
    return text


@pytest.mark.parametrize(
    "spell",
    [
        lambda: as_xml(TEXT),
        lambda: in_frame("ITRF"),
        lambda: in_frame("GCRF"),
        lambda: re.sub(r" \[.*", "", TEXT).replace(" = ", "\t=").replace("\n", "  \r\n"),
        lambda: changed("TCA", "2025-153T22:41:07.250"),
        lambda: changed("COLLISION_PROBABILITY", "NaN") + "AREA_PC = NaN [\nCDRG_R = 0 [m]\n",
        lambda: TEXT.replace("[m**2/s**2]", "[m**2/s**4]"),
        lambda: changed("CR_R", "1.44e-4 [km**2]", "625 [m**2]"),
    ],
)
def test_every_spelling_gives_one_probability(spell):
    assert risk(spell()) == pytest.approx(risk(TEXT), rel=1e-5)


def with_radii(first, second):
    text = re.sub(r"COMMENT HBR.*\n", "", TEXT)
    return changed("REF_FRAME", f"EME2000\n{first}", f"EME2000\n{second}", text=text)


def led_by(first, second, text=TEXT):
    """Put a comment just before each OBJECT, where the standard has those of its metadata."""
    text = re.sub(r"COMMENT HBR.*\n", "", text)
    return text.replace("OBJECT = OBJECT1", f"{first}\nOBJECT = OBJECT1").replace(
        "OBJECT = OBJECT2", f"{second}\nOBJECT = OBJECT2"
    )


EXCLUSION, OPERATOR = "COMMENT Exclusion Volume Radius", "COMMENT Operator Hard Body Radius"


@pytest.mark.parametrize("spell", [str, as_xml])
@pytest.mark.parametrize(
    ("text", "metres"),
    [
        (changed("REF_FRAME", "EME2000\nHBR = 1 [m]", "EME2000\nHBR = 2 [m]"), 10),
        (
            with_radii(f"{OPERATOR} = 9 [m]\nHBR = 2.5 [m]", "COMMENT EXCLUSION_VOLUME_RADIUS = 3"),
            5.5,
        ),
        (
            with_radii(
                f"{EXCLUSION} = 5 [m]\n{OPERATOR} = 2 [m]", f"{OPERATOR} = 0\n{EXCLUSION} = 1"
            ),
            3,
        ),
        (led_by(f"{OPERATOR} = 4 [m]", f"{OPERATOR} = 3 [m]"), 7),
        (led_by("COMMENT HBR = 4 [m]", "COMMENT HBR = 3 [m]"), 7),
        (led_by(f"{OPERATOR} = 4 [m]", "COMMENT none", with_radii(*[f"{EXCLUSION} = 5"] * 2)), 9),
    ],
    ids=["combined", "own", "operator", "leading", "leading HBR", "leading the first"],
)
def test_the_radius_is_the_best_that_is_stated(text, metres, spell):
    assert rows("-", stdin=spell(text))[0]["radius_km"] == pytest.approx(metres / 1000)
    assert rows("-", "--radius", "20m", stdin=spell(text))[0]["radius_km"] == 0.02


BAD = {
    "OBJECT2 (line 48) has no hard-body radius": with_radii("HBR = 1", "AREA_PC = 4 [m**2]"),
    "MISS_DISTANCE (line 8) is 700.0 m, but the two states are 62.6": changed("MISS_DISTANCE", 700),
    ":12: OBJECT1: Y is missing": re.sub(r"(?m)^Y = .*\n", "", TEXT),
    "OBJECT2: Z (line 59): 'NaN [km]' is not a finite": changed("Z", STATES[0, 2], "NaN [km]"),
    "OBJECT1: X (line 21): a distance": changed("X", 1e7, 1e7),
    "REF_FRAME (line 20): frame 'RTN'": changed("REF_FRAME", "RTN", "RTN"),
    "'MOON' is not the Earth": TEXT + "ORBIT_CENTER = MOON\n",
    "CR_R is given twice": TEXT + "CR_R = 1\n",
    "TCA is missing": re.sub(r"(?m)^TCA.*\n", "", TEXT),
    "end on line 47; is it cut short?": TEXT.partition("OBJECT = OBJECT2")[0],
    "CNDOT_NDOT (line 83) alone has no unit": TEXT[:-20],
    "not valid XML": as_xml(TEXT)[:-200],
    "public summaries": '[{"CDM_ID": "1", "TCA": "2025-06-02T22:41:07", "MIN_RNG": "63"}]',
    "is not a conjunction data message": (CONFIGS / "leo.yaml").read_text(),
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_message_is_refused_or_skipped(words, file):
    path = file(BAD[words])
    assert words in refused("collision", CDM, path)
    result = run("collision", path, CDM, "--skip-bad")
    assert words in result.stderr
    assert result.stdout.count("\nDEMOCUBE") == 1


@pytest.mark.filterwarnings("error")
def test_a_message_that_is_cut_anywhere_is_never_taken_in_silence():
    for length in range(0, TEXT.rindex("["), 13):
        with pytest.raises((mainprob.InputError, mainprob.MainprobWarning)):
            risk(TEXT[:length])


def test_a_bad_message_spoils_no_other_in_its_file():
    texts = TEXT, TEXT[:1500] + "\n", TEXT
    assert len(rows("-", "--skip-bad", stdin="".join(texts))) == 2
    assert len(rows("-", stdin=f"<ndm>{as_xml(TEXT) * 2}</ndm>")) == 2
    assert "no good message" in refused("collision", "-", "--skip-bad", stdin=texts[1])


def test_a_message_without_velocities_in_its_covariance_gives_the_2d_value():
    with pytest.warns(mainprob.MainprobWarning, match="no covariance of its velocity"):
        found = mainprob.collision(io.StringIO(re.sub(r"(?m)^C.DOT.*\n", "", TEXT)))
    assert found["probability"] == found["probability_2d"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--radius", "20"], "--radius: '20' needs its unit"),
        (["--radius", "-2m"], "is not from 1 mm"),
        (["--avoid", "0"], "--avoid: a limit of 0 is no probability"),
        (["--avoid", "1e-6", CDM], "one message, not 2"),
        (["--avoid", "1e-6", "--start", "2025-06-02T22:30Z"], "no time is left"),
        (["--avoid", "1e-6", "--start", "2025-01-01"], "a date in the 14 days"),
        (["--avoid", "1e-6", "--start", "2h"], "--start: expected a date"),
        (["--start", LATE], "goes with --avoid"),
        (["--object", "70001"], "needs --orbit"),
        (["--orbit", CONFIGS / "debris.tle"], "pick one with --object"),
        (["--orbit", CONFIGS / "debris.tle", "--object", "85397"], "has no covariance"),
    ],
)
def test_bad_usage(options, words):
    assert words in refused("collision", CDM, *options)


@pytest.mark.parametrize("spell", [str, as_xml])
def test_other_commands_point_to_this_one(spell):
    assert "mainprob collision" in refused("propagate", "-", stdin=spell(TEXT))


def test_a_terminal_shows_how_an_event_has_moved(file):
    earlier = changed("CREATION_DATE", "2025-06-01T12:00:00", text=changed("CR_R", 9e4, 9e4))
    another = changed("TCA", "2025-06-03T22:41:07")
    paths = CDM, file(earlier, "a"), file(another, "b")
    shown = run("collision", *paths, "--format", "table").stdout
    assert "2 events, from 3 messages" in shown
    history = shown.partition("message by message")[2]
    created = re.findall(r"(?m)^(\S+) +63 +10 +(\S+)", history)
    assert created == [
        ("2025-06-01T12:00:00", f"{risk(earlier):.1e}"),
        ("2025-06-02T06:00:00", "6.1e-03"),
    ]
    assert max(map(len, shown.splitlines())) <= 80


def test_an_orbit_takes_the_place_of_its_own_object(tmp_path):
    orbit, path = own_orbit(1), tmp_path / "second.oem"
    with pytest.warns(mainprob.MainprobWarning) as caught:
        mainprob.collision(CDM, orbit=orbit)
    assert "stands for DEMOCUBE" in str(caught[0].message)
    config = tmp_path / "second.yaml"
    mainprob.write(orbit, config)
    run(
        "propagate",
        config,
        "--span",
        "3h",
        "--step",
        "5min",
        "--covariance",
        "--number",
        85000,
        "-o",
        path,
    )
    (row,) = rows(CDM, "--orbit", config, "--designator", "2025-901B", "--strict")
    assert row["distance_km"] == pytest.approx(0.0626, abs=1e-3)
    # The same covariance, written into the message, gives the same probability.
    state = mainprob.propagate(orbit, TCA)
    normal = np.cross(state.position, state.velocity)
    axes = np.array([state.position, np.cross(normal, state.position), normal])
    axes = np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=1)[:, None])
    terms = iter((1e6 * axes @ state.covariance @ axes.T)[np.tril_indices(6)])
    first, mark, second = TEXT.partition("OBJECT2")
    second = re.sub(r"(?m)^(C[RTN]\w*_\w+ = ).*", lambda line: f"{line[1]}{next(terms)}", second)
    assert row["probability"] == pytest.approx(risk(first + mark + second), rel=0.01)
    assert rows(CDM, "--orbit", path)[0]["probability"] == pytest.approx(
        row["probability"], rel=0.03
    )


def test_the_burns_are_the_smallest_that_meet_the_limit():
    orbit = own_orbit()
    burns = mainprob.avoidance(CDM, 1e-6, orbit=orbit, start="2025-06-02")
    assert list(burns) == ["burn_utc", "dv_km_s", "distance_km", "probability"]
    ahead = (np.datetime64(TCA) - burns["burn_utc"]) / np.timedelta64(1, "s")
    assert ahead == pytest.approx(2858 * np.array([2, 1]), rel=0.002)  # none before its epoch
    assert ((burns["probability"] > 0.98e-6) & (burns["probability"] <= 1e-6)).all()

    def flown(row, share):
        dv = [share * burns["dv_km_s"][row], 0, 0]
        burn = mainprob.Burn(at=burns["burn_utc"][row], frame="VNB", dv=dv, sigma=1e-9)
        return mainprob.collision(CDM, orbit=orbit.with_burns([burn]))

    after = flown(1, 1)
    assert after["probability"] == pytest.approx(burns["probability"][1], rel=0.05)
    assert after["distance_km"] == pytest.approx(burns["distance_km"][1], rel=0.005)
    assert min(flown(1, share)["probability"] for share in (0.95, -1)) > 1.1e-6


def test_a_large_burn_is_flown_under_the_orbits_own_forces():
    """The other object is so uncertain along its track that only metres per second will do."""
    first, mark, second = TEXT.partition("OBJECT2")
    for key, value in (
        ("CT_T", "3.6e9 [m**2]"),
        ("CRDOT_T", "-3.96e6 [m**2/s]"),
        ("CRDOT_RDOT", "4357 [m**2/s**2]"),
    ):
        second = changed(key, value, text=second)
    text, orbit = first + mark + second, own_orbit(gravity=20)
    burns = mainprob.avoidance(io.StringIO(text), 1e-9, orbit=orbit, start="2025-06-02T21:00Z")
    burn = mainprob.Burn(
        at=burns["burn_utc"][0], frame="VNB", dv=[burns["dv_km_s"][0], 0, 0], sigma=1e-9
    )
    assert abs(burns["dv_km_s"][0]) > 1e-3
    assert risk(text, orbit=orbit.with_burns([burn])) == pytest.approx(1e-9, rel=0.03)


def test_the_last_line_can_be_pasted_into_the_config(tmp_path):
    path = tmp_path / "orbit.yaml"
    mainprob.write(own_orbit(), path)
    options = "--orbit", path, "--avoid", "1e-7", "--start", "2025-06-02T21:30Z"
    shown = run("collision", CDM, *options, "--format", "table").stdout
    assert shown.count("cheapest\n") == 1
    path.write_text(path.read_text() + shown.splitlines()[-1])
    assert rows(CDM, "--orbit", path)[0]["probability"] == pytest.approx(1e-7, rel=0.05)


@pytest.mark.parametrize(("unit", "status"), [("mm/s", 0), ("m/s", 2)])
def test_a_burn_that_leaves_the_encounter_far_behind_is_doubted(unit, status, tmp_path):
    path = tmp_path / "orbit.yaml"
    mainprob.write(own_orbit(), path)
    burn = f"{{at: 1 min, frame: VNB, dv: [50 {unit}, 0, 0], sigma: 2%}}"
    path.write_text(f"{path.read_text()}burns: [{burn}]")
    said = run("collision", CDM, "--orbit", path, "--strict", status=status).stderr
    assert ("check its burns" in said) == bool(status)


def test_an_orbit_of_another_year_is_refused_and_not_run():
    with pytest.raises(mainprob.InputError, match="its epoch is 365 days from the encounter"):
        risk(changed("TCA", "2026" + TCA[4:]), orbit=own_orbit())


def test_a_position_without_error_is_doubted_whatever_its_velocity_has():
    text = re.sub(r"(?m)^(C\w+_[RTN]) = \S+", r"\1 = 0", TEXT, count=15)
    with pytest.warns(mainprob.MainprobWarning, match="DEMOCUBE is all zeros"):
        risk(text)


def test_no_burn_is_needed_under_the_limit():
    result = run("collision", CDM, "--avoid", "0.1", "--strict")
    assert result.stdout == "burn_utc,dv_km_s,distance_km,probability\n"
    assert "[no-burn]" in result.stderr


def test_no_burn_comes_before_the_message():
    late = changed("CREATION_DATE", "2025-06-02T21:00:00")
    assert len(rows("-", "--avoid", "1e-6", stdin=late)) == 2
    assert "--start" in refused(
        "collision", "-", "--avoid", "1e-6", stdin=changed("CREATION_DATE", TCA)
    )


def test_a_burn_that_cannot_do_it_is_blank():
    vague = re.sub(r"(?m)^(CR_R|CT_T|CN_N) = .*", r"\1 = 1e12 [m**2]", TEXT)
    result = run(
        "collision",
        "-",
        "--avoid",
        "1e-20",
        "--start",
        "2025-06-02T21:30Z",
        stdin=re.sub(r"(?m)^C.DOT.*\n", "", vague),
    )
    assert result.stdout.endswith("Z,,,\n")
    assert "no burn of up to 50 m/s" in result.stderr


def test_the_pictures(tmp_path):
    pytest.importorskip("matplotlib")
    path = tmp_path / "a.svg"
    run("collision", CDM, "--plot", path)
    assert all(words in path.read_text() for words in ("hard body", "3 σ", "probability 6.1e-03"))
    run("collision", CDM, "--plot", path, "--avoid", "1e-6", "--start", "2025-06-02T21:00Z")
    assert all(words in path.read_text() for words in ("Δv (mm/s)", "cheapest"))


@needs_samples
@pytest.mark.filterwarnings("error", "ignore:.*(Alfano|NonPD)")
def test_real_messages_agree_with_nasas_values():
    folder = SAMPLES / "cdm"
    for known in csv.DictReader((folder / "references.csv").read_text().splitlines()):
        if known["file"] == "AlfanoTestCase09.cdm":  # it is slow, and has no value in 3D
            continue
        found = mainprob.collision(folder / known["file"])
        digits = 1e-3 if known["file"].startswith("Alfano") else 1e-5
        assert 1000 * found["radius_km"] == pytest.approx(float(known["hbr_m"]))
        assert found["probability_2d"] == pytest.approx(float(known["pc_2d"]), rel=digits, abs=0)
        if known["nc_3d"]:
            assert found["probability"] == pytest.approx(float(known["nc_3d"]), rel=0.005, abs=0)
