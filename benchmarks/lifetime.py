"""How the time to re-entry moves with the solar flux, for the table in docs/forces.md.

python benchmarks/lifetime.py
"""

import mainprob

YEAR = 365.25 * 86400
FLUXES = (70, 150, 230)


def years_in_orbit(height, flux):
    orbit = mainprob.orbit_from_mean_elements(
        a=6378.137 + height, e=0.001, i=51.6, raan=30, argp=40, mean_anomaly=50, epoch="2026-01-01",
        forces=mainprob.Forces(gravity=8, drag=0.02, solar_flux=flux),
    )  # fmt: skip
    try:
        mainprob.propagate(orbit, 100 * YEAR)
    except mainprob.ReentryError as error:
        return f"{error.time / YEAR:.2g}"
    return "over 100"


if __name__ == "__main__":
    print(f"| Height, km | {' | '.join(f'F10.7 = {flux}' for flux in FLUXES)} |")
    for height in (300, 400, 500, 600):
        print(f"| {height} | {' | '.join(years_in_orbit(height, flux) for flux in FLUXES)} |")
