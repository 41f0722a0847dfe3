"""Write the package's table of the density: a least-squares fit to NRLMSISE-00.

pip install pymsis
python benchmarks/tables/atmosphere.py

It then prints the two coefficients of the profile under the fit, for `_RISE_BELOW`, and the
error on other samples, over all the measured weather. With --check it leaves the table as it is.
"""

import itertools
import sys
from pathlib import Path

import erfa
import numpy as np
import pymsis

from mainprob.earth import space_weather
from mainprob.earth.space_weather import USUAL_AP, SpaceWeather, packaged
from mainprob.forces import SOLAR_FLUX_RANGE
from mainprob.theory.perturbed import atmosphere
from mainprob.theory.perturbed.model import POWERS, Vector

TARGET = Path(__file__).parents[2] / "src/mainprob/theory/perturbed/data/atmosphere.txt"
HEADER = """\
# ln(density in kg/m^3), fitted to NRLMSISE-00 under the space weather since 1957.
# J. M. Picone, A. E. Hedin, D. P. Drob and A. C. Aikin, "NRLMSISE-00 empirical model of the
# atmosphere", J. Geophys. Res. 107(A12), 1468 (2002), run through pymsis (G. Lucas).
# Made by benchmarks/tables/atmosphere.py.
# A row for each term of atmosphere.py; a column for each Chebyshev degree in the height."""
LOWEST = 40  # km
BANDS = (LOWEST, 70, 90, 100, 125, 200, 400, 600, 800, 1000, 2000)


def measured_weather(days):
    """The model's own inputs, and the fit's, at these days since 1970."""
    record = packaged()
    day, slot = (((days - record.first_day) * n).astype(int) for n in (1, 8))
    past = record.ap.ravel()[slot[:, None] - np.arange(20)]
    aps = np.column_stack(
        [record.ap[day].mean(1), past[:, :4], past[:, 4:12].mean(1), past[:, 12:].mean(1)]
    )
    mean = np.convolve(record.flux, np.full(81, 1 / 81), "same")
    indices = space_weather.indices(SpaceWeather(), record.first_day, len(record.ap))
    return record.flux[day - 1], mean[day], aps, indices[slot]


def samples(rng, count, constant_share, heights=atmosphere.HEIGHTS, base=50):
    """Heights, the fit's products, ln ρ, and the day's Ap. A share has a constant flux."""
    record = packaged()
    days = rng.uniform(record.first_day + 41, record.last_measured - 41, count)
    flux, mean, aps, indices = measured_weather(days)
    steady = rng.random(count) < constant_share
    flux[steady] = mean[steady] = rng.uniform(*SOLAR_FLUX_RANGE, steady.sum())
    aps[steady], indices[steady] = (
        USUAL_AP,
        np.outer(mean[steady] - 150, [0.01, 0, 0]),
    )
    height = base + np.exp(rng.uniform(*np.log(np.subtract(heights, base)), count))
    latitude, longitude = np.arcsin(rng.uniform(-1, 1, count)), rng.uniform(-np.pi, np.pi, count)
    density = pymsis.calculate(
        (days * 86400).astype(int).astype("datetime64[s]"),
        np.degrees(longitude),
        np.degrees(latitude),
        height,
        flux,
        mean,
        aps,
        version=0,
        geomagnetic_activity=-1,
    )[:, 0]
    up = Vector(*erfa.s2c(longitude + erfa.era00(2440587.5, days), latitude).T)
    sun = Vector(*-erfa.epv00(2440587.5, days)[0]["p"].T).unit()
    products = atmosphere.products(up, sun, Vector(0.0, 0.0, 1.0), list(indices.T))
    return height, np.broadcast_arrays(*products), np.log(density, dtype=float), aps[:, 0]


def write_table(rng):
    height, products, wanted, ap = samples(rng, 250_000, 0.15)
    by_height = np.polynomial.chebyshev.chebvander(
        atmosphere.scaled_height(height), POWERS["atmosphere"] - 1
    )
    terms = np.einsum("tn,nd->ntd", products, by_height).reshape(len(height), -1)
    weighted = terms.T * np.where(ap > 50, 3, 1)  # storms are rare, and matter
    solution = np.linalg.solve(weighted @ terms, weighted @ wanted)
    np.savetxt(TARGET, solution.reshape(len(products), -1), "%.6f", header=HEADER, comments="")


def rise_below(rng):
    """Fit what ln ρ gains under the table's lowest height, by the depth and its square."""
    top = atmosphere.HEIGHTS[0]
    height, products, wanted, _ = samples(rng, 20_000, 0.0, (LOWEST, top), base=0)
    gain = wanted - np.log(atmosphere.density(np.full_like(height, top), products))
    return np.linalg.lstsq((top - height)[:, None] ** [1, 2], gain)[0]


def main():
    if "--check" not in sys.argv:
        write_table(np.random.default_rng(0))
    rng = np.random.default_rng(1)
    print("_RISE_BELOW = ({:.4f}, {:.6f})".format(*rise_below(rng)))
    height, products, wanted, ap = samples(rng, 100_000, 0.0, (LOWEST, BANDS[-1]), base=0)
    miss = np.log(atmosphere.density(height, products)) - wanted
    print("| Height, km | Mean error of ln density | Its rms | In storms, with Ap over 50 |")
    for low, high in itertools.pairwise(BANDS):
        own = (low < height) & (height < high)
        rms, stormy = (np.sqrt(np.mean(miss[rows] ** 2)) for rows in (own, own & (ap > 50)))
        print(f"| {low} to {high} | {miss[own].mean():.3f} | {rms:.3f} | {stormy:.3f} |")


if __name__ == "__main__":
    main()
