"""A kernel, the code that reads its arguments and all that it calls, as one object file."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from polygeno.jit.compiler import bits, vectors, windows  # noqa: F401 (they define primitives)
from polygeno.jit.compiler.calls import compile_part, define_subroutines
from polygeno.jit.compiler.lowering import array_view
from polygeno.jit.compiler.passes import KernelLibrary
from polygeno.jit.compiler.references import Reference, as_passed
from polygeno.jit.machine_code import ENTRY, MachineCode

_WORD, _INT = ir.IntType(64), ir.IntType(32)
_WORDS = _WORD.as_pointer()
# The start of PyArrayObject, which every extension of numpy depends on: Python's header, the data,
# the number of axes, their lengths and their strides.
_ARRAY_OBJECT = ir.LiteralStructType(
    [ir.ArrayType(ir.IntType(8), object.__basicsize__), cgutils.voidptr_t, _INT, _WORDS, _WORDS]
)
_DATA, _SHAPE, _STRIDES = 1, 3, 4


def _array(context: Any, builder: Any, kind: Any, word: Any) -> Any:
    source = builder.load(builder.inttoptr(word, _ARRAY_OBJECT.as_pointer()))

    def by_axis(member: int) -> list[Any]:
        first = builder.extract_value(source, member)
        return [builder.load(builder.gep(first, [_INT(axis)])) for axis in range(kind.ndim)]

    data, shape, strides = builder.extract_value(source, _DATA), by_axis(_SHAPE), by_axis(_STRIDES)
    return array_view(context, builder, kind, data=data, shape=shape, strides=strides)


def _fill(context: Any, builder: Any, kind: Reference, address: Any, words: Iterator[Any]) -> None:
    for index, name in enumerate(kind.target.fields):
        member, place = kind.member(name), cgutils.gep_inbounds(builder, address, 0, index)
        if isinstance(member, Reference):
            _fill(context, builder, member, place, words)
        else:
            builder.store(_argument(context, builder, member, words), place)


def _argument(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """The reverse of `arguments.pack`."""
    if isinstance(kind, Reference):
        address = builder.alloca(context.get_value_type(kind.target))
        _fill(context, builder, kind, address, words)
        return address
    if isinstance(kind, types.BaseTuple):
        members = [_argument(context, builder, member, words) for member in kind]
        return context.make_tuple(builder, kind, members)
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, types.Array):
        return _array(context, builder, kind, next(words))
    if isinstance(kind, types.Float):
        number = builder.bitcast(next(words), ir.DoubleType())
        return context.cast(builder, number, types.float64, kind)
    return context.cast(builder, next(words), types.int64, kind)


def _entry_module(context: Any, part: Any) -> Any:
    module = context.create_module(ENTRY)
    entry = ir.Function(module, ir.FunctionType(_INT, [_WORDS, _WORDS]), ENTRY)
    builder, (given, outcome) = ir.IRBuilder(entry.append_basic_block()), entry.args
    words = (builder.load(builder.gep(given, [_INT(place)])) for place in count())
    signature = part.signature
    arguments = [_argument(context, builder, kind, words) for kind in signature.args]
    status, result = context.call_internal_no_propagate(builder, part.fndesc, signature, arguments)
    with builder.if_then(status.is_error):
        exception = builder.load(status.excinfoptr)
        address, size = (builder.extract_value(exception, member) for member in (0, 1))
        builder.store(builder.ptrtoint(address, _WORD), outcome)
        builder.store(builder.zext(size, _WORD), builder.gep(outcome, [_INT(1)]))
        builder.ret(_INT(1))
    if isinstance(kind := signature.return_type, types.Float):
        number = context.cast(builder, result, kind, types.float64)
        builder.store(builder.bitcast(number, _WORD), outcome)
    elif isinstance(kind, types.Integer):
        builder.store(context.cast(builder, result, kind, types.int64), outcome)
    elif kind != types.none:
        raise TypeError(f"a kernel cannot return {kind}")
    builder.ret(_INT(0))
    return module


@global_compiler_lock
def compile_kernel(
    function: Callable[..., Any], arguments: tuple[Any, ...], vectorise: bool = True
) -> MachineCode:
    """For the types of these arguments."""
    define_subroutines()
    part = compile_part(function, tuple(as_passed(numba.typeof(a)) for a in arguments), False)
    context = cpu_target.target_context
    library = KernelLibrary(context.codegen(), function.__qualname__, vectorise)
    with context.push_code_library(library):
        library.add_ir_module(_entry_module(context, part))
    for callee in part.library.with_callees():
        library.add_linking_library(callee)
    library.finalize()
    result_format = "d" if isinstance(part.signature.return_type, types.Float) else "q"
    return MachineCode(library.object_file(), library.outside_calls(), result_format)


@global_compiler_lock
def load_helpers() -> None:
    """Let LLVM find numba's own functions, such as those of `np.random`."""
    cpu_target.target_context.codegen()
