"""The J2 problem as heyoka takes it, and the machine's description."""

import os
import platform
from pathlib import Path

import heyoka

# These make numba compile as for a processor with AVX2 only, if it has not yet been imported.
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


def j2_equations(number=float):
    """Parameters: μ and 1.5 J2 R²."""
    x, y, z, vx, vy, vz = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    r2 = heyoka.sum([x * x, y * y, z * z])
    central = -heyoka.par[0] * r2 ** number(-1.5)
    bulge = heyoka.par[1] / r2
    planar = number(1) + bulge * (number(1) - number(5) * z * z / r2)
    return [
        (x, vx),
        (y, vy),
        (z, vz),
        (vx, central * planar * x),
        (vy, central * planar * y),
        (vz, central * (planar + number(2) * bulge) * z),
    ]


def machine():
    cpu = Path("/proc/cpuinfo")
    lines = cpu.read_text().splitlines() if cpu.exists() else []
    model = next((line.split(": ")[1] for line in lines if line.startswith("model name")), None)
    wide = ", AVX-512" if any("avx512f" in line for line in lines) else ""
    name = model or platform.processor()
    held = ", held to AVX2" if AVX2.items() <= os.environ.items() else ""
    return f"{name}, {os.cpu_count()} cores{wide}{held}, Python {platform.python_version()}"
