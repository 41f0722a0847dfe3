"""Count the vector and the scalar arithmetic in the kernels' machine code. For x86-64.

python benchmarks/assembly.py
"""

import re

from mainprob.engine.cache import KERNELS
from mainprob.lazy import resolve

ARITHMETIC = r"(?m)^\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+){}\s.*{}"


def main():
    for name, entry in KERNELS.items():
        kernel = resolve(entry.home)()
        kernel.compile()  # numba keeps no assembly for what is loaded from the cache
        (assembly,) = kernel.dispatcher.inspect_asm().values()
        vector = len(re.findall(ARITHMETIC.format("pd", "[yz]mm"), assembly))
        scalar = len(re.findall(ARITHMETIC.format("sd", ""), assembly))
        print(f"{name}: {vector:,} vector and {scalar:,} scalar instructions")


if __name__ == "__main__":
    main()
