"""log, exp and log-gamma of sixteen numbers at once, to single precision.

The polynomials are minimax fits over the ranges that they are used in.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from polygeno.jit import vectormath
from polygeno.jit.compiling import inlined, subroutine
from polygeno.jit.lanes import (
    FIRST,
    LANES,
    VECTOR,
    WIDTH,
    Lanes,
    larger,
    shuffle,
    splat,
)

_LN2 = math.log(2)
_INTEGER = ir.IntType(32)
_BITS = ir.VectorType(_INTEGER, WIDTH)
_MANTISSA_BITS = 23
_ONE = 127 << _MANTISSA_BITS
# Added to a number, it leaves the nearest integer, as an exponent, in the lowest bits.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS + 127
_LEAST_EXPONENT = -80.0
_FLUSH_TO_ZERO = 0x8040


def _bits(value: int) -> Any:
    return _BITS([value] * WIDTH)


@intrinsic
def _scaled_near(_context: Any, _target: Any = None, _value: Any = None) -> Any:
    """The value times the power of two that takes it within 1.5 times the target; that power."""
    result = types.UniTuple(LANES, 2)

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        target, value = (builder.bitcast(argument, _BITS) for argument in arguments)
        apart = builder.add(builder.sub(target, value), _bits(1 << _MANTISSA_BITS - 1))
        power = builder.ashr(apart, _bits(_MANTISSA_BITS))
        scaled = builder.add(value, builder.shl(power, _bits(_MANTISSA_BITS)))
        parts = builder.bitcast(scaled, VECTOR), builder.sitofp(power, VECTOR)
        return context.make_tuple(builder, result, parts)

    return result(LANES, LANES), lower


@intrinsic
def _as_exponent(_context: Any, _rounded: Any = None) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.shl(builder.bitcast(arguments[0], _BITS), _bits(_MANTISSA_BITS))
        return builder.bitcast(bits, VECTOR)

    return LANES(LANES), lower


def _split(builder: Any, vector: Any) -> tuple[Any, Any]:
    bits = builder.bitcast(vector, _BITS)
    power = builder.sub(builder.lshr(bits, _bits(_MANTISSA_BITS)), _bits(127))
    fraction = builder.and_(bits, _bits((1 << _MANTISSA_BITS) - 1))
    return builder.bitcast(builder.or_(fraction, _bits(_ONE)), VECTOR), power


@intrinsic
def split(_context: Any, _lanes: Any = None) -> Any:
    """Each as a mantissa between 1 and 2, and a power of two."""
    result = types.UniTuple(LANES, 2)

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        mantissa, power = _split(builder, arguments[0])
        return context.make_tuple(builder, result, [mantissa, builder.sitofp(power, VECTOR)])

    return result(LANES), lower


@intrinsic
def _split_product(_context: Any, _lanes: Any = None) -> Any:
    """The product over the lanes as a mantissa and a power of two, since it could underflow."""
    result = types.Tuple([types.float32, types.int32])

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        mantissa, power = _split(builder, arguments[0])
        for half in (8, 4, 2, 1):
            order = [lane ^ half for lane in range(WIDTH)]
            mantissa = builder.fmul(mantissa, shuffle(builder, mantissa, order))
            power = builder.add(power, shuffle(builder, power, order))
        parts = [builder.extract_element(part, FIRST) for part in (mantissa, power)]
        return context.make_tuple(builder, result, parts)

    return result(LANES), lower


@inlined
def log_total(lanes: Lanes) -> float:
    """The sum over the lanes of their logarithms. Each must be a positive, normal number."""
    mantissa, power = _split_product(lanes)
    return vectormath.log(np.float64(mantissa)) + power * _LN2


@inlined
def _log_series(power: Lanes, s: Lanes) -> Lanes:
    """log(2^power (1 + s) / (1 − s)), for s within 0.2 of zero."""
    q = s * s
    return power * _LN2 + s * (2 + q * (0.6666695169 + q * (0.3995738871 + q * 0.3036994863)))


@inlined
def log_ratio(above: Lanes, below: Lanes, difference: Lanes) -> Lanes:
    """log(above / below), which keeps its digits near zero if the `difference` has them.

    Its error grows with below / above.
    """
    near, power = _scaled_near(above, below)
    return _log_series(power, (difference + (below - near)) / (above + near))


@inlined
def log(x: Lanes) -> Lanes:
    near, power = _scaled_near(x, splat(1))
    return _log_series(power, (x - near) / (x + near))


@inlined
def exp(x: Lanes) -> Lanes:
    """For x below 80. What would be too small for single precision is 2e-35."""
    x = larger(_LEAST_EXPONENT, x)
    rounded = x * (1 / _LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    rest = 0.4999923071 + r * (0.1666711514 + r * (0.0418902726 + r * 0.0083125078))
    return (1 + r * (1 + r * rest)) * _as_exponent(rounded)


@inlined
def stirling_remainders(z: Lanes) -> tuple[Lanes, Lanes]:
    """log Γ(z) less Stirling's formula, and log z − ψ(z), for z of 1 or more; or for one number."""
    r = 1 / z
    q = r * r
    of_gamma = 1 / 12 + q * (-0.0027532234 + q * (0.0006263141 - q * 0.0001453875))
    of_digamma = 1 / 12 + q * (-0.0081441387 + q * (0.0027400866 - q * 0.0007152554))
    return r * of_gamma, 0.5 * r + q * of_digamma


@subroutine
def any_stirling_remainders(z: float) -> tuple[float, float]:
    """For one number, however small."""
    of_gamma, of_digamma = stirling_remainders(z if z >= 1 else z + 1)
    if z >= 1:
        return of_gamma, of_digamma
    step = vectormath.log(1 + 1 / z)
    return of_gamma + (z + 0.5) * step - 1, of_digamma + 1 / z - step


def _control_register(builder: Any, action: str, cell: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{action}mxcsr")
    builder.call(function, [builder.bitcast(cell, cgutils.voidptr_t)])


@intrinsic
def flush_subnormals(_context: Any, flush: Any = None) -> Any:
    """Set whether this thread takes them for zero, and return whether it did.

    Products of small probabilities often are subnormal, and many x86 CPUs then take 100 times as
    long. Other CPUs are left alone.
    """

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        if not builder.module.triple.startswith("x86_64"):
            return cgutils.false_bit
        cell, flags = cgutils.alloca_once(builder, _INTEGER), _INTEGER(_FLUSH_TO_ZERO)
        _control_register(builder, "st", cell)
        before = builder.load(cell)
        flushing = builder.or_(before, flags)
        builder.store(builder.select(arguments[0], flushing, builder.xor(flushing, flags)), cell)
        _control_register(builder, "ld", cell)
        return builder.icmp_unsigned("==", before, flushing)

    return types.boolean(types.boolean), lower
