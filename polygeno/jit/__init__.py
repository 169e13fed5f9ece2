"""Compiled code: how it is declared, kept and called, and maths that runs on SIMD vectors.

Only `compiler` imports numba, so a run whose kernels are in the cache does without it.
"""
