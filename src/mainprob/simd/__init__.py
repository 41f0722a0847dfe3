"""The tracer, which turns numpy formulas into vector code. It knows nothing of orbits.

A formula is written once, in plain numpy. Called with arrays it gives numbers. Called with `Lanes`
it leaves LLVM vector instructions in the function that numba is building.

    values      what a formula may use: its types, its functions, `when` and `iterate`
    lanes       the stand-ins for arrays, with their loops, loads and stores
    elementary  sine, arctangent, exponential and logarithm on those stand-ins
    jit         the bridge to numba

All but `values` import numba; `mainprob.engine` decides when that is worth it.
"""
