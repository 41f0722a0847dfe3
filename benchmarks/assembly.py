"""Count the vector and the scalar arithmetic in the kernels' machine code. For x86-64.

python benchmarks/assembly.py
"""

import os
import re
import tempfile

# numba keeps no assembly for what it loads from its cache.
cache = tempfile.TemporaryDirectory()
os.environ |= {"NUMBA_CACHE_DIR": cache.name, "MAINPROB_KERNEL": "compiled"}

ARITHMETIC = r"(?m)^\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+){}\s.*{}"


def main():
    import mainprob
    from mainprob.theory.first_order import kernel as first_order
    from mainprob.theory.precise import kernel as series

    orbits = mainprob.Orbit.from_elements(p=14000, e=[0, 0.9], i=50, raan=0, argp=0, true_anomaly=0)
    for method in ("full", "precise"):
        mainprob.propagate(orbits, [0], method)
    kernels = {
        "full, round": first_order.kernel(False),
        "full, long": first_order.kernel(True),
        "precise": series.kernel(),
    }
    for name, kernel in kernels.items():
        (assembly,) = kernel.dispatcher.inspect_asm().values()
        vector = len(re.findall(ARITHMETIC.format("pd", "[yz]mm"), assembly))
        scalar = len(re.findall(ARITHMETIC.format("sd", ""), assembly))
        print(f"{name}: {vector:,} vector and {scalar:,} scalar instructions")


if __name__ == "__main__":
    main()
