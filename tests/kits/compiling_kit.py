"""Compiling a test's own functions. `kernel` would cache them, and follows no imports of a test."""

import numba

from polygeno.jit.arguments import pack
from polygeno.jit.compiler.calls import define_subroutines
from polygeno.jit.compiler.entry import compile_kernel
from polygeno.jit.machine_code import LoadedCode


def loaded(function, *examples):
    """Compiled once, for arguments like these."""
    code = LoadedCode(compile_kernel(function, examples))
    return lambda *given: code(pack(given)[1])


def uncached(function):
    return lambda *given: loaded(function, *given)(*given)


def njit(function, **options):
    """numba's own, which may allocate and return anything, with our subroutines and primitives."""
    define_subroutines()
    return numba.njit(**options)(function)
