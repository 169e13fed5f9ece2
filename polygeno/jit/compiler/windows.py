"""The primitives of `text.py`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from polygeno.jit import text
from polygeno.jit.compiler.calls import defines
from polygeno.jit.compiler.lowering import element_address
from polygeno.jit.text import WINDOW

_BYTES = ir.VectorType(ir.IntType(8), WINDOW)
_EACH_FROM_THE_FIRST = ir.VectorType(ir.IntType(32), WINDOW)(None)


def _is_text(kind: Any) -> bool:
    return (kind.dtype, kind.layout, kind.ndim) == (types.uint8, "C", 1)


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    """Of array[at]. With NUMBA_BOUNDSCHECK, at least that first byte is checked."""
    if context.enable_boundscheck:
        length = context.make_array(kind)(context, builder, array).nitems
        cgutils.do_boundscheck(context, builder, at, length)
    return element_address(context, builder, kind, array, [at])


@defines(text.bytes_between)
def _bytes_between(source: Any, *_: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, source, *arguments[:2])
        window = builder.load(builder.bitcast(address, _BYTES.as_pointer()), align=1, typ=_BYTES)
        lowest, highest = (
            builder.shuffle_vector(one, one, _EACH_FROM_THE_FIRST)
            for byte in arguments[2:]
            for one in [builder.insert_element(_BYTES(None), byte, ir.IntType(32)(0))]
        )
        above, span = builder.sub(window, lowest), builder.sub(highest, lowest)
        bits = builder.bitcast(builder.icmp_unsigned("<=", above, span), ir.IntType(WINDOW))
        return builder.zext(bits, ir.IntType(64))

    signature = types.int64(source, types.int64, types.uint8, types.uint8)
    return (signature, lower) if _is_text(source) else None


@defines(text.copy_bytes)
def _copy_bytes(_count: Any, out: Any, _at: Any, source: Any, _start: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        target = _address(context, builder, out, *arguments[1:3])
        origin = _address(context, builder, source, *arguments[3:])
        cgutils.raw_memcpy(builder, target, origin, arguments[0], 1)
        return context.get_dummy_value()

    signature = types.none(types.int64, out, types.int64, source, types.int64)
    return (signature, lower) if _is_text(out) and _is_text(source) else None


@defines(text.first_bit)
def _first_bit(_bits: Any) -> Any:
    return types.int64(types.int64), lambda _c, b, _s, bits: b.cttz(bits[0], cgutils.false_bit)


@defines(text.count_bits)
def _count_bits(_bits: Any) -> Any:
    return types.int64(types.int64), lambda _c, b, _s, bits: b.ctpop(bits[0])
