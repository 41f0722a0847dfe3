"""The tracer, which turns numpy formulas into vector code. It knows nothing of orbits.

All but `flow` and `values` import numba; `mainprob.engine` decides when that is worth it.
"""
