"""The tracer, which turns numpy formulas into vector code. It knows nothing of orbits.

Every module here but `flow` imports numba; `mainprob.engine` decides when that is worth it.
"""
