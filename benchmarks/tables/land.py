"""Makes the outlines of the land that ground tracks are drawn on.

npm pack world-atlas@2.0.2
python benchmarks/tables/land.py world-atlas-2.0.2.tgz > src/mainprob/writers/plots/land.txt
"""

import json
import sys
import tarfile

import numpy as np

HEADER = """\
Made with Natural Earth: the 1:110m land of version 4.1.0, which is in the public domain.
A line is one closed outline, as pairs of longitude and latitude in tenths of a degree.
benchmarks/tables/land.py made it from the npm package world-atlas 2.0.2, which has this notice:
"""


def outlines(topology):
    """Each ring in degrees. One that crosses the date line runs on past it."""
    scale, shift = (topology["transform"][key] for key in ("scale", "translate"))
    arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    (land,) = topology["objects"]["land"]["geometries"]
    for ring in (ring for polygon in land["arcs"] for ring in polygon):
        points = np.vstack([arcs[n] if n >= 0 else arcs[~n][::-1] for n in ring])
        points[:, 0] = np.unwrap(points[:, 0], period=360)
        if (
            abs(points[-1, 0] - points[0, 0]) > 180
        ):  # Antarctica, which is closed by way of the pole
            points = np.vstack([points, [points[-1, 0], -90], [points[0, 0], -90], points[0]])
        yield points


def main(archive):
    with tarfile.open(archive) as package:
        topology = json.load(package.extractfile("package/land-110m.json"))
        notice = package.extractfile("package/LICENSE").read().decode()
    for line in f"{HEADER}\n{notice}".splitlines():
        print(f"# {line}".rstrip())
    for points in outlines(topology):
        print(*np.rint(10 * points).astype(int).ravel())


if __name__ == "__main__":
    main(sys.argv[1])
