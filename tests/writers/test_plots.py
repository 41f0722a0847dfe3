"""Pictures."""

import numpy as np
import pytest
from support import (
    CONFIGS,
    orbit,
    run,
)

import mainprob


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
