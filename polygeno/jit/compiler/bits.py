"""The primitives of `lanemath.py` and `vectormath.py`, which work on the bits of numbers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from polygeno.jit import lanemath, vectormath
from polygeno.jit.compiler.calls import defines
from polygeno.jit.compiler.vectors import FIRST, LANES, VECTOR, shuffle
from polygeno.jit.lanemath import MANTISSA_BITS
from polygeno.jit.lanes import WIDTH

_INTEGER = ir.IntType(32)
_BITS = ir.VectorType(_INTEGER, WIDTH)
_ONE = 127 << MANTISSA_BITS
_FLUSH_TO_ZERO = 0x8040


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@defines(vectormath.to_bits)
def _to_bits(_value: Any) -> Any:
    return types.int64(types.float64), _reinterpret


@defines(vectormath.from_bits)
def _from_bits(_value: Any) -> Any:
    return types.float64(types.int64), _reinterpret


def _bits(value: int) -> Any:
    return _BITS([value] * WIDTH)


@defines(lanemath.scaled_near)
def _scaled_near(_target: Any, _value: Any) -> Any:
    result = types.UniTuple(LANES, 2)

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        target, value = (builder.bitcast(argument, _BITS) for argument in arguments)
        apart = builder.add(builder.sub(target, value), _bits(1 << MANTISSA_BITS - 1))
        power = builder.ashr(apart, _bits(MANTISSA_BITS))
        scaled = builder.add(value, builder.shl(power, _bits(MANTISSA_BITS)))
        parts = builder.bitcast(scaled, VECTOR), builder.sitofp(power, VECTOR)
        return context.make_tuple(builder, result, parts)

    return result(LANES, LANES), lower


@defines(lanemath.as_exponent)
def _as_exponent(_rounded: Any) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.shl(builder.bitcast(arguments[0], _BITS), _bits(MANTISSA_BITS))
        return builder.bitcast(bits, VECTOR)

    return LANES(LANES), lower


def _mantissa_and_power(builder: Any, vector: Any) -> tuple[Any, Any]:
    bits = builder.bitcast(vector, _BITS)
    power = builder.sub(builder.lshr(bits, _bits(MANTISSA_BITS)), _bits(127))
    fraction = builder.and_(bits, _bits((1 << MANTISSA_BITS) - 1))
    return builder.bitcast(builder.or_(fraction, _bits(_ONE)), VECTOR), power


@defines(lanemath.split)
def _split(_lanes: Any) -> Any:
    result = types.UniTuple(LANES, 2)

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        mantissa, power = _mantissa_and_power(builder, arguments[0])
        return context.make_tuple(builder, result, [mantissa, builder.sitofp(power, VECTOR)])

    return result(LANES), lower


@defines(lanemath.split_product)
def _split_product(_lanes: Any) -> Any:
    result = types.Tuple([types.float32, types.int32])

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        mantissa, power = _mantissa_and_power(builder, arguments[0])
        for half in (8, 4, 2, 1):
            order = [lane ^ half for lane in range(WIDTH)]
            mantissa = builder.fmul(mantissa, shuffle(builder, mantissa, order))
            power = builder.add(power, shuffle(builder, power, order))
        parts = [builder.extract_element(part, FIRST) for part in (mantissa, power)]
        return context.make_tuple(builder, result, parts)

    return result(LANES), lower


def _control_register(builder: Any, action: str, cell: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{action}mxcsr")
    builder.call(function, [builder.bitcast(cell, cgutils.voidptr_t)])


@defines(lanemath.flush_subnormals)
def _flush_subnormals(flush: Any) -> Any:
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
