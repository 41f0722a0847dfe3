"""Pictures."""

import numpy as np
import pytest
from support import (
    CONFIGS,
    orbit,
    run,
)

import mainprob
from mainprob.messages import collecting
from mainprob.plots import canvas
from mainprob.plots.paths import land_outlines


@pytest.mark.parametrize("path", ["leo.yaml", "flyby.yaml", "geostationary.yaml"])
def test_pictures(path, tmp_path):
    pytest.importorskip("matplotlib")
    for kind in ("elements", "orbit", "ground-track"):
        run("plot", CONFIGS / path, "--kind", kind, "--span", "3 h", "-o", tmp_path / "a.svg")
        assert ("(km" if kind != "ground-track" else "(deg east)") in (
            tmp_path / "a.svg"
        ).read_text()
    run("compare", CONFIGS / path, "--plot", tmp_path / "b.png")
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")


def test_the_ground_track_has_no_false_lines():
    pytest.importorskip("matplotlib")
    ephemeris = mainprob.propagate(orbit(epoch="2026-01-01"), np.arange(0, 30000, 30.0))
    longitude = mainprob.plot(ephemeris, "ground-track").axes[0].lines[0].get_xdata()
    gaps = np.flatnonzero(np.isnan(longitude))
    assert np.nanmax(np.abs(np.diff(longitude))) < 5
    assert len(gaps) == 5
    assert (longitude[gaps - 1].tolist(), longitude[gaps + 1].tolist()) == ([180] * 5, [-180] * 5)


def texts(figure):
    from matplotlib.text import Text

    return [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.parametrize(
    ("place", "is_land"),
    [((11.6, 48.1), True), ((-105, 40), True), ((-175, 67), True), ((175, 67), True),
     ((0, -85), True), ((-170, -88), True), ((-30, 30), False), ((51, 42), False),
     ((0, 70), False)],
)  # fmt: skip
def test_the_land_is_where_it_should_be(place, is_land):
    from matplotlib.path import Path

    assert sum(Path(ring).contains_point(place) for ring in land_outlines()) % 2 == is_land


def test_dense_elements_become_bands_and_a_circle_has_no_periapsis():
    one = mainprob.sun_synchronous(700, epoch="2026-03-20")
    ephemeris = mainprob.propagate(one, np.arange(0, 4 * 86400, 60.0))
    figure = mainprob.plot(ephemeris, "elements")
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (ephemeris.elements.a.min(), ephemeris.elements.a.max())
    (mean,) = figure.axes[0].lines
    assert mean.get_ydata() == pytest.approx(6378.137 + 700, abs=0.05)
    assert not figure.axes[4].lines
    assert "undefined on a circle" in texts(figure)
    assert "frame TOD" in figure.get_suptitle()


def test_a_long_span_is_shaded(tmp_path):
    path = tmp_path / "a.svg"
    run("plot", CONFIGS / "leo.yaml", "--kind", "ground-track", "--span", "300d", "-o", path)
    assert "first revolution" in path.read_text()
    assert path.stat().st_size < 2e6


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_are_cut_to_fit_and_a_missing_script_is_noted(tmp_path):
    names = ["L" * 200, "_hidden", r"$\frac{a$", "\U00013000"]
    many = orbit(raan=[0, 90, 180, 270], epoch="2026-01-01", name=names)
    ephemeris = mainprob.propagate(many, np.arange(0, 3000, 60.0))
    figure = mainprob.plot(ephemeris, "ground-track", site={"Munich": (48.1, 11.6)})
    assert {"Munich", "L" * 21 + "…", *names[1:]} <= set(texts(figure))
    figure.axes[0].set_title("\U000e0fff")  # no font has a letter that is not assigned
    with collecting() as messages:
        canvas.save(figure, str(tmp_path / "a.png"))
    assert "drawn as boxes" in messages[0].text
    assert figure.bbox.contains(*figure.legends[0].get_window_extent().min)


def test_states_from_a_file_are_drawn_as_they_are(tmp_path):
    ephemeris = mainprob.propagate(mainprob.load(CONFIGS / "leo.yaml"), np.arange(0, 6000, 60.0))
    mainprob.write(ephemeris, tmp_path / "a.oem")
    for kind in ("ground-track", "elements"):
        figure = mainprob.plot(mainprob.load_ephemeris(tmp_path / "a.oem"), kind)
        assert "states from a file" in figure.get_suptitle()
        expected = mainprob.plot(ephemeris, kind).axes[0].lines[0].get_ydata()
        assert figure.axes[0].lines[0].get_ydata() == pytest.approx(expected, abs=1e-4, nan_ok=True)


def test_burns_are_marked_where_and_when_they_are():
    pytest.importorskip("matplotlib")
    kick = {"dv": [0.01, 0, 0], "frame": "VNB"}
    burns = [
        mainprob.Burn(at=at, duration=d, **kick) for at, d in ((630, 0), (1200, 900), (9e3, 0))
    ]
    one = orbit(epoch="2026-01-01", forces=mainprob.Forces(gravity=2)).with_burns(burns)
    ephemeris, starts = (mainprob.propagate(one, t) for t in (np.arange(0, 1801, 60), [630, 1200]))

    def marked(kind, marker):
        figure = mainprob.plot(ephemeris, kind)
        assert "thrust" in texts(figure)
        return next(line for line in figure.axes[0].lines if line.get_marker() == marker)

    np.testing.assert_allclose(marked("orbit", "*").get_data_3d(), starts.position.T)
    np.testing.assert_allclose(marked("orbit", ".").get_data_3d(), ephemeris[21:30].position.T)
    below = mainprob.columns(starts, "geodetic")
    np.testing.assert_allclose(marked("ground-track", "*").get_xdata(), below["longitude_deg"])
    axes = mainprob.plot(ephemeris, "elements").axes[0]  # in minutes
    assert list(axes.lines[-1].get_xdata()) == [10.5, 10.5]
    assert (axes.patches[0].get_x(), axes.patches[0].get_width()) == (20, 10)


@pytest.mark.parametrize("kind", ["elements", "orbit", "ground-track"])
def test_an_orbit_is_drawn_as_the_command_draws_it(kind, tmp_path):
    path, ours, theirs = CONFIGS / "molniya.yaml", tmp_path / "a.png", tmp_path / "b.png"
    figure = mainprob.plot(mainprob.load(path), kind, start=3600, span="2 rev", frame="TOD")
    canvas.save(figure, str(ours))
    options = "--start", "1h", "--span", "2rev", "--frame", "TOD"
    run("plot", path, "--kind", kind, *options, "-o", theirs)
    assert ours.read_bytes() == theirs.read_bytes()


def test_an_ephemeris_has_its_own_times():
    with pytest.raises(mainprob.InputError, match="are for an Orbit"):
        mainprob.plot(mainprob.propagate(orbit(), [0, 60]), span="1 h")
