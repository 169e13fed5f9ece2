"""Sixteen individuals as one number, for compiled code: LLVM's vectors with numba's operators.

The models have dozens of short loops over individuals. Left to the vectoriser, they run several
times slower and take far longer to compile. LLVM splits a vector to suit the CPU.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from polygeno.core.arrays import Floats32
from polygeno.jit.alignment import padded_zeros
from polygeno.jit.passes import element_address

WIDTH = 16
_BYTES = 4 * WIDTH
VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
FIRST = ir.IntType(32)(0)
_A_BIT_EACH = ir.IntType(WIDTH)
_FLAGS = ("contract", "arcp", "nsz")

# What `load` and `splat` return. Arithmetic between it and a plain number acts on every lane.
Lanes = Any


def aligned_zeros(*shape: int) -> Floats32:
    """[*shape, lane], placed so that no vector straddles two cache lines."""
    return padded_zeros(*shape, WIDTH, dtype=np.float32)


class _LanesType(types.Type):
    pass


LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order)
    return builder.shuffle_vector(vector, vector, mask)


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    return shuffle(builder, builder.insert_element(VECTOR(None), number, FIRST), [0] * WIDTH)


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        _vector(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)
    ]


def _define(function: Any, instruction: Any) -> None:
    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda left, right: LANES if LANES in (left, right) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return instruction(builder, *_vectors(context, builder, signature, arguments))


for _plain, _in_place, _name in (
    (operator.add, operator.iadd, "fadd"),
    (operator.sub, operator.isub, "fsub"),
    (operator.mul, operator.imul, "fmul"),
    (operator.truediv, operator.itruediv, "fdiv"),
):
    for _operator in (_plain, _in_place):
        _define(_operator, lambda b, x, y, name=_name: getattr(b, name)(x, y, flags=_FLAGS))


def larger(left: Lanes, right: Lanes) -> Lanes:
    return np.maximum(left, right)


def smaller(left: Lanes, right: Lanes) -> Lanes:
    return np.minimum(left, right)


_define(larger, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
_define(smaller, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


@intrinsic
def splat(_context: Any, number: Any = None) -> Any:
    """The same number in every lane."""
    return LANES(number), lambda context, b, _, values: _vector(context, b, values[0], number)


@intrinsic
def total(_context: Any, _lanes: Any = None) -> Any:
    """The sum over the lanes."""

    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for half in (8, 4, 2, 1):
            partner = shuffle(builder, vector, [lane ^ half for lane in range(WIDTH)])
            vector = builder.fadd(vector, partner)
        return builder.extract_element(vector, FIRST)

    return types.float32(LANES), lower


@intrinsic
def as_lanes(_context: Any, array: Any = None) -> Any:
    """A view of a C-contiguous float32 array [..., lane] as an array [...] of vectors."""
    if array.dtype != types.float32 or array.layout != "C":
        return None
    result = types.Array(LANES, array.ndim - 1, "C", aligned=False)

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        from numba.np.arrayobj import populate_array  # slow to import

        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=_BYTES,
            meminfo=None,
        )
        return view._getvalue()

    return result(array), lower


@intrinsic
def where_positive(_context: Any, test: Any = None, yes: Any = None, no: Any = None) -> Any:
    """`yes` in the lanes where `test` is above zero, and `no` in the others."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tested, *choices = _vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(">", tested, VECTOR(None)), *choices)

    return LANES(test, yes, no), lower


@intrinsic
def any_positive(_context: Any, _lanes: Any = None) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered(">", arguments[0], VECTOR(None)), _A_BIT_EACH)
        return builder.icmp_unsigned("!=", flags, _A_BIT_EACH(0))

    return types.boolean(LANES), lower


@intrinsic
def countdown(_context: Any, count: Any = None) -> Any:
    """`count`, one less, and so on: above zero in the first `count` lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = VECTOR([float(lane) for lane in range(WIDTH)])
        return builder.fsub(*_vectors(context, builder, signature, arguments), lanes)

    return LANES(count), lower


def _can_hold_lanes(array: Any, dimensions: int) -> bool:
    return (array.dtype, array.layout, array.ndim) == (types.float32, "C", dimensions)


def _address(context: Any, builder: Any, kinds: Any, array: Any, index: Any) -> Any:
    places = [
        context.cast(builder, place, kind, types.intp)
        for place, kind in zip(cgutils.unpack_tuple(builder, index), kinds[1], strict=True)
    ]
    first = element_address(context, builder, kinds[0], array, places)
    return builder.bitcast(first, VECTOR.as_pointer())


@intrinsic
def load(_context: Any, array: Any = None, *index: Any) -> Any:
    """array[*index] and the next fifteen of its row, which must have them. No index is negative."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args, *arguments)
        return builder.load(address, align=4, typ=VECTOR)

    if not _can_hold_lanes(array, len(index)):
        return None
    return LANES(array, types.StarArgTuple.from_types(index)), lower


@intrinsic
def store(_context: Any, value: Any = None, array: Any = None, *index: Any) -> Any:
    """To where `load` would read. A plain number goes to every lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args[1:], *arguments[1:])
        builder.store(_vector(context, builder, arguments[0], value), address, align=4)
        return context.get_dummy_value()

    if not _can_hold_lanes(array, len(index)):
        return None
    return types.none(value, array, types.StarArgTuple.from_types(index)), lower
