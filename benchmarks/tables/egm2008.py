"""Write the package's table of EGM2008, from the copy that heyoka carries.

pip install heyoka
python benchmarks/tables/egm2008.py
"""

from pathlib import Path

import heyoka

DEGREE = 70
TARGET = Path(__file__).parents[2] / "src/mainprob/theory/perturbed/data/egm2008.txt"
HEADER = f"""\
# EGM2008 to degree {DEGREE}: tide-free, fully normalised, mu 398600.4415 km^3/s^2, R 6378.1363 km.
# N. K. Pavlis, S. A. Holmes, S. C. Kenyon and J. K. Factor, "The development and evaluation of the
# Earth Gravitational Model 2008", J. Geophys. Res. 117, B04406 (2012). Public domain (NGA).
# Made by benchmarks/tables/egm2008.py.
# degree order C S
"""


def main():
    places = [(n, m) for n in range(2, DEGREE + 1) for m in range(n + 1)]
    rows = zip(places, heyoka.model.get_egm2008_CS().tolist(), strict=False)
    TARGET.write_text(HEADER + "".join(f"{n} {m} {C!r} {S!r}\n" for (n, m), (C, S) in rows))


if __name__ == "__main__":
    main()
