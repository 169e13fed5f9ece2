"""The primitives of `lanes.py` as LLVM's vectors, with numba's operators."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from polygeno.jit import lanes
from polygeno.jit.compiler.calls import defines
from polygeno.jit.compiler.lowering import array_view, by_axis, element_address
from polygeno.jit.lanes import WIDTH

VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
FIRST = ir.IntType(32)(0)
_NUMBERS = VECTOR([float(lane) for lane in range(WIDTH)])
_A_BIT_EACH = ir.IntType(WIDTH)
_FLAGS = ("contract", "arcp", "nsz")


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


_define(lanes.larger, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
_define(lanes.smaller, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


@defines(lanes.splat)
def _splat(number: Any) -> Any:
    return LANES(number), lambda context, b, _, values: _vector(context, b, values[0], number)


@defines(lanes.total)
def _total(_lanes: Any) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for half in (8, 4, 2, 1):
            partner = shuffle(builder, vector, [lane ^ half for lane in range(WIDTH)])
            vector = builder.fadd(vector, partner)
        return builder.extract_element(vector, FIRST)

    return types.float32(LANES), lower


@defines(lanes.as_lanes)
def _as_lanes(array: Any) -> Any:
    if array.dtype != types.float32 or array.layout != "C":
        return None
    result = types.Array(LANES, array.ndim - 1, "C", aligned=False)

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        source = context, builder, array, arguments[0]
        outer = {name: by_axis(*source, name)[:-1] for name in ("shape", "strides")}
        data = context.data_model_manager[array].get(builder, arguments[0], "data")
        return array_view(context, builder, result, data=data, **outer)

    return result(array), lower


@defines(lanes.where_positive)
def _where_positive(test: Any, yes: Any, no: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tested, *choices = _vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(">", tested, VECTOR(None)), *choices)

    return LANES(test, yes, no), lower


@defines(lanes.any_positive)
def _any_positive(_lanes: Any) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered(">", arguments[0], VECTOR(None)), _A_BIT_EACH)
        return builder.icmp_unsigned("!=", flags, _A_BIT_EACH(0))

    return types.boolean(LANES), lower


@defines(lanes.countdown)
def _countdown(count: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fsub(*_vectors(context, builder, signature, arguments), _NUMBERS)

    return LANES(count), lower


def _can_hold_lanes(array: Any, dimensions: int) -> bool:
    return (array.dtype, array.layout, array.ndim) == (types.float32, "C", dimensions)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """From an array and its indices."""
    places = [
        context.cast(builder, place, kind, types.intp)
        for place, kind in zip(values[1:], kinds[1:], strict=True)
    ]
    first = element_address(context, builder, kinds[0], values[0], places)
    return builder.bitcast(first, VECTOR.as_pointer())


@defines(lanes.load)
def _load(array: Any, *index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args, arguments)
        return builder.load(address, align=4, typ=VECTOR)

    if not _can_hold_lanes(array, len(index)):
        return None
    return LANES(array, *index), lower


@defines(lanes.store)
def _store(value: Any, array: Any, *index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args[1:], arguments[1:])
        builder.store(_vector(context, builder, arguments[0], value), address, align=4)
        return context.get_dummy_value()

    if not _can_hold_lanes(array, len(index)):
        return None
    return types.none(value, array, *index), lower


@defines(lanes.store_first)
def _store_first(count: Any, value: Any, array: Any, *index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args[2:], arguments[2:])
        is_new = builder.fcmp_ordered(">", _vector(context, builder, arguments[0], count), _NUMBERS)
        # Without the fence LLVM makes this a masked store, which is very slow on AMD's CPUs.
        kind, name = ir.FunctionType(VECTOR, [VECTOR]), f"llvm.arithmetic.fence.v{WIDTH}f32"
        fence = cgutils.get_or_insert_function(builder.module, kind, name)
        old = builder.call(fence, [builder.load(address, align=4, typ=VECTOR)])
        new = _vector(context, builder, arguments[1], value)
        builder.store(builder.select(is_new, new, old), address, align=4)
        return context.get_dummy_value()

    if not _can_hold_lanes(array, len(index)):
        return None
    return types.none(count, value, array, *index), lower


@defines(lanes.prefetch)
def _prefetch(array: Any, *index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args, arguments)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[FIRST.type] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        for_reading, into_second_level, of_data = map(FIRST.type, (0, 2, 1))
        address = builder.bitcast(address, cgutils.voidptr_t)
        builder.call(function, [address, for_reading, into_second_level, of_data])
        return context.get_dummy_value()

    if (array.layout, array.ndim) != ("C", len(index)):
        return None
    return types.none(array, *index), lower
