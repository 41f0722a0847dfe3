"""Skyfield, set up with the packaged IERS table so that it downloads nothing."""

from functools import cache

import astropy_iers_data


@cache
def skyfield_timescale():
    from skyfield.api import load
    from skyfield.data import iers

    scale = load.timescale()
    with open(astropy_iers_data.IERS_A_FILE, "rb") as file:
        iers.install_polar_motion_table(scale, iers.parse_x_y_dut1_from_finals_all(file))
    return scale
