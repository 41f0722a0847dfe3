"""Write the package's table of the air's density: a least-squares fit to NRLMSISE-00.

pip install pymsis
python benchmarks/tables/atmosphere.py
"""

from pathlib import Path

import erfa
import numpy as np
import pymsis

from mainprob.theory.perturbed import drag
from mainprob.theory.perturbed.vectors import Vector

SAMPLES, AP = 200_000, 12
TARGET = Path(__file__).parents[2] / "src/mainprob/theory/perturbed/data/atmosphere.txt"
HEADER = f"""\
# ln(density in kg/m^3), fitted to NRLMSISE-00 with Ap = {AP}; drag.py says what each term is.
# J. M. Picone, A. E. Hedin, D. P. Drob and A. C. Aikin, "NRLMSISE-00 empirical model of the
# atmosphere", J. Geophys. Res. 107(A12), 1468 (2002), run through pymsis (G. Lucas).
# Made by benchmarks/tables/atmosphere.py.
# A row for each power of the flux and each factor; a column for each Chebyshev degree in height."""


def samples(rng):
    height = np.exp(rng.uniform(*np.log(drag.HEIGHTS), SAMPLES))
    latitude = np.arcsin(rng.uniform(-1, 1, SAMPLES))
    longitude = rng.uniform(-np.pi, np.pi, SAMPLES)
    flux, seconds = rng.uniform(60, 300, SAMPLES), rng.integers(0, 4 * 365 * 86400, SAMPLES)
    dates = np.datetime64("2024-01-01T00:00:00") + seconds
    places = np.degrees(longitude), np.degrees(latitude), height
    aps = np.full((SAMPLES, 7), AP)
    density = pymsis.calculate(dates, *places, flux, flux, aps, version=0)[:, 0]
    day = 2460310.5, seconds / 86400
    up = Vector(*erfa.s2c(longitude + erfa.era00(*day), latitude).T)
    sun = Vector(*-erfa.epv00(*day)[0]["p"].T).unit()
    return height, flux, drag.factors(up, sun, Vector(0.0, 0.0, 1.0)), np.log(density, dtype=float)


def main():
    height, flux, factors, wanted = samples(np.random.default_rng(0))
    by_height = np.polynomial.chebyshev.chebvander(drag.height_place(height), drag.TERMS - 1)
    terms = np.einsum(
        "pn,fn,nd->npfd", drag.flux_powers(flux), [wanted * 0 + 1, *factors], by_height
    ).reshape(SAMPLES, -1)
    solution = np.linalg.lstsq(terms, wanted)[0]
    np.savetxt(TARGET, solution.reshape(-1, drag.TERMS), "%.6f", header=HEADER, comments="")
    miss = terms @ solution - wanted
    for low, high in ((100, 200), (200, 900), (900, 2000)):
        inside = (low < height) & (height < high)
        print(f"{low} to {high} km: ln density is off by {miss[inside].std():.3f} rms")


if __name__ == "__main__":
    main()
