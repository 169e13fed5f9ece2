"""Sixteen individuals as one number, for compiled code.

The models have dozens of short loops over individuals. Left to the vectoriser, they run several
times slower and take far longer to compile. LLVM splits a vector to suit the CPU.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value

from polygeno.core.arrays import Floats32
from polygeno.jit.declaring import primitive

WIDTH = 16

# `load` and `splat` return this. Arithmetic between it and a plain number acts on every lane.
Lanes = Any

INT32 = ir.IntType(32)
VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_LANE_NUMBERS = VECTOR([float(lane) for lane in range(WIDTH)])


def padded_zeros(*shape: int) -> Floats32:
    """Make an array whose rows are lengthened to whole vectors, and start on cache lines.

    A vector that straddles two lines costs double.
    """
    shape = *shape[:-1], shape[-1] + -shape[-1] % WIDTH
    memory = np.zeros(math.prod(shape) + WIDTH, np.float32)
    start = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[start : start + math.prod(shape)].reshape(shape)


def aligned_zeros(*shape: int) -> Floats32:
    """Make such an array as [*shape, lane]."""
    return padded_zeros(*shape, WIDTH)


def as_lanes(array: Floats32) -> Any:
    """View a C-contiguous float32 array [..., lane] as an array [...] of vectors."""
    raise TypeError("only compiled code can call as_lanes")


def repeat(builder: IRBuilder, number: Value, count: int) -> Value:
    """Write the code that makes a vector of `count` copies of a number."""
    first = builder.insert_element(ir.VectorType(number.type, count)(None), number, INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT32, count)(None))


def fold(builder: IRBuilder, combine: Callable[..., Value], vector: Value) -> Value:
    """Write the code that combines all lanes into one number, by halves."""
    for half in (8, 4, 2, 1):
        partners = ir.VectorType(INT32, WIDTH)([lane ^ half for lane in range(WIDTH)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, partners))
    return builder.extract_element(vector, INT32(0))


def call_llvm(builder: IRBuilder, name: str, result: ir.Type, *values: Value) -> Value:
    """Write a call of one of LLVM's intrinsic functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(builder.module.declare_intrinsic(name, fnty=kind), values)


@primitive("lanes", "lanes")
def splat(builder: IRBuilder, number: Value) -> Value:
    """Put the same number in every lane."""
    return number


@primitive("lanes lanes", "lanes")
def larger(builder: IRBuilder, left: Value, right: Value) -> Value:
    """Take the larger in each lane, or `right` if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@primitive("lanes lanes", "lanes")
def smaller(builder: IRBuilder, left: Value, right: Value) -> Value:
    """Take the smaller in each lane, or `right` if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@primitive("lanes", "float32")
def total(builder: IRBuilder, lanes: Value) -> Value:
    """Sum over the lanes."""
    return fold(builder, builder.fadd, lanes)


@primitive("lanes lanes lanes", "lanes")
def where_positive(builder: IRBuilder, test: Value, yes: Value, no: Value) -> Value:
    """Take `yes` in the lanes where `test` is above zero, and `no` in the others."""
    return builder.select(builder.fcmp_ordered(">", test, VECTOR(None)), yes, no)


@primitive("lanes", "boolean")
def any_positive(builder: IRBuilder, lanes: Value) -> Value:
    """Tell whether any lane is above zero."""
    flags = builder.bitcast(builder.fcmp_ordered(">", lanes, VECTOR(None)), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", flags, flags.type(0))


@primitive("lanes", "lanes")
def countdown(builder: IRBuilder, count: Value) -> Value:
    """Count down from `count`, so that the first `count` lanes are above zero."""
    return builder.fsub(count, _LANE_NUMBERS)


@primitive("float32[]", "lanes")
def load(builder: IRBuilder, element: Value) -> Value:
    """`load(array, *index)` reads that element and the next fifteen, which its row must have."""
    return builder.load(builder.bitcast(element, VECTOR.as_pointer()), align=4)


@primitive("lanes float32[]")
def store(builder: IRBuilder, value: Value, element: Value) -> None:
    """`store(value, array, *index)` writes to where `load` would read."""
    builder.store(value, builder.bitcast(element, VECTOR.as_pointer()), align=4)


@primitive("lanes lanes float32[]")
def store_first(builder: IRBuilder, count: Value, value: Value, element: Value) -> None:
    """`store_first(count, value, array, *index)` stores only the first `count` lanes."""
    address = builder.bitcast(element, VECTOR.as_pointer())
    # Without the fence LLVM makes this a masked store, which is very slow on AMD's CPUs.
    fence = f"llvm.arithmetic.fence.v{WIDTH}f32"
    old = call_llvm(builder, fence, VECTOR, builder.load(address, align=4))
    is_new = builder.fcmp_ordered(">", count, _LANE_NUMBERS)
    builder.store(builder.select(is_new, value, old), address, align=4)


@primitive("[]")
def prefetch(builder: IRBuilder, element: Value) -> None:
    """`prefetch(array, *index)` starts to bring it into the CPU's cache, even past the end."""
    address = builder.bitcast(element, ir.IntType(8).as_pointer())
    to_read, second_level, of_data = map(INT32, (0, 2, 1))
    call_llvm(builder, "llvm.prefetch", ir.VoidType(), address, to_read, second_level, of_data)
