"""Tell numba of the lanes, and of the subroutines and primitives that have been declared."""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from inspect import Parameter, Signature
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from polygeno.jit.compiler.linking import compile_part
from polygeno.jit.declaring import Primitive, Subroutine, declared
from polygeno.jit.lanes import VECTOR, WIDTH, as_lanes, repeat

_LANE_FLAGS = ("contract", "arcp", "nsz")
# A call of a primitive has at most this many arguments, with the indices.
_MOST_GIVEN = 10


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def _define_typing(function: Any, result_type: Callable[..., Any], most_arguments: int) -> None:
    """Have numba ask `result_type` what a call returns. None means that the arguments are wrong."""
    # Without a signature numba would pack `*kinds` into a tuple.
    names = (f"_{place}" for place in range(most_arguments))
    parameters = [Parameter(name, Parameter.POSITIONAL_ONLY, default=None) for name in names]
    result_type.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    type_callable(function)(lambda _context: result_type)


def _named(word: str) -> Any:
    return _LANES if word == "lanes" else getattr(types, word)


def _cast(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if wanted == _LANES and kind != _LANES:
        return repeat(builder, context.cast(builder, value, kind, types.float32), WIDTH)
    return context.cast(builder, value, kind, wanted)


def _define_operator(function: Any, instruction: str) -> None:
    _define_typing(function, lambda *kinds: _LANES if _LANES in kinds else None, 2)

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        left, right = (_cast(context, builder, *pair, _LANES) for pair in pairs)
        return getattr(builder, instruction)(left, right, flags=_LANE_FLAGS)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _is_plain_array(kind: Any, dtype: str) -> bool:
    return isinstance(kind, types.Array) and kind.layout == "C" and dtype in ("", str(kind.dtype))


def _type_as_lanes(array: Any) -> Any:
    is_fit = _is_plain_array(array, "float32")
    return types.Array(_LANES, array.ndim - 1, "C", aligned=False) if is_fit else None


_define_typing(as_lanes, _type_as_lanes, 1)


@lower_builtin(as_lanes, types.Array)
def _lower_as_lanes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    source = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=values[0])
    view = cgutils.create_struct_proxy(signature.return_type)(context, builder)
    view.data = builder.bitcast(source.data, VECTOR.as_pointer())
    view.nitems = builder.udiv(source.nitems, source.nitems.type(WIDTH))
    view.itemsize = builder.mul(source.itemsize, source.itemsize.type(WIDTH))
    for name in ("shape", "strides"):
        outer = cgutils.unpack_tuple(builder, getattr(source, name))[:-1]
        setattr(view, name, cgutils.pack_array(builder, outer))
    return view._getvalue()


def _suits(takes: list[str], given: tuple[Any, ...]) -> bool:
    """Tell whether the arguments have the types that a primitive takes."""
    if not takes or not given:
        return not takes and not given
    word, kind = takes[0], given[0]
    if not word.endswith("[]"):
        numbers = types.Integer if "int" in word else types.Number
        is_number = isinstance(kind, numbers | types.Boolean)
        return (is_number or kind == _named(word)) and _suits(takes[1:], given[1:])
    is_array = _is_plain_array(kind, word.removesuffix("[]"))
    return is_array and _suits(["intp"] * kind.ndim + takes[1:], given[1:])


def _take(context: Any, builder: Any, word: str, given: Iterator[tuple[Any, Any]]) -> Any:
    """Turn the next arguments, as values and types, into what a primitive gets for one word."""
    value, kind = next(given)
    if not word.endswith("[]"):
        return _cast(context, builder, value, kind, _named(word))
    model, offset = context.data_model_manager[kind], context.get_constant(types.intp, 0)
    for length in cgutils.unpack_tuple(builder, model.get(builder, value, "shape")):
        index = _take(context, builder, "intp", given)
        if context.enable_boundscheck and word != "[]":
            cgutils.do_boundscheck(context, builder, index, length)
        offset = builder.add(builder.mul(offset, length, flags=["nsw"]), index, flags=["nsw"])
    return builder.gep(model.get(builder, value, "data"), [offset], inbounds=True)


def _define_primitive(primitive: Primitive) -> None:
    results = [_named(word) for word in primitive.returns] or [types.none]
    result = types.Tuple(results) if len(results) > 1 else results[0]
    function, takes = primitive.function, primitive.takes
    _define_typing(function, lambda *kinds: result if _suits(takes, kinds) else None, _MOST_GIVEN)

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(values, signature.args, strict=True)
        taken = [_take(context, builder, word, given) for word in takes]
        out = primitive.write(builder, *taken)
        return context.make_tuple(builder, result, out) if len(results) > 1 else out


def _define_subroutine(subroutine: Subroutine) -> None:
    function, count = subroutine.function, subroutine.function.__code__.co_argcount
    part = partial(compile_part, function, inline=subroutine.inline)
    _define_typing(function, lambda *kinds: part(kinds).signature.return_type, count)

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.call_internal(builder, part(signature.args).fndesc, signature, values)


def define_declared() -> None:
    while declared:
        if isinstance(declared[0], Primitive):
            _define_primitive(declared[0])
        else:
            _define_subroutine(declared[0])
        del declared[0]  # Had this come first, Ctrl-C in a notebook could lose it.
