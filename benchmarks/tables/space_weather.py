"""Write the package's table of space weather, from CelesTrak's whole file.

python benchmarks/tables/space_weather.py SW-All.txt
"""

import sys

import numpy as np

from mainprob.earth.space_weather import PACKAGED, WeatherRecord
from mainprob.formats.earth_data import named_weather

CREDIT = (
    "From CelesTrak's SW-All (https://celestrak.org). The index ap is GFZ Potsdam's, CC BY 4.0 "
    "(Matzka et al. 2021), and the flux F10.7 is from Natural Resources Canada. Radio bursts are "
    "replaced, and the monthly forecast is interpolated to days."
)

if __name__ == "__main__":
    record = WeatherRecord.unpacked(named_weather(sys.argv[1]).packed)
    flux, ap = (np.rint(values).astype("<u2") for values in (10 * record.flux, record.ap))
    np.savez_compressed(PACKAGED, days=np.array(record[:2]), flux=flux, ap=ap, credit=CREDIT)
    print(f"measured to {np.datetime64(record.last_measured, 'D')}")
