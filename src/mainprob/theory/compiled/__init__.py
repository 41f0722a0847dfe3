"""The compiled path: the formulas of `theory`, traced into vector code and driven by numba.

Importing any module here imports numba; `mainprob.engine` decides when that is worth it.
"""
