"""What numba does where compiled code calls a function of ours."""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from polygeno.jit.compiler.passes import ShortCompiler
from polygeno.jit.compiling import Subroutine, new_subroutines

_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    # Without "nnan" and "ninf", so that a failed site can still be told by its NaN.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    # Counting references to arrays costs more than the arithmetic of a small function.
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}

# From the types of the arguments to a signature and what writes the code; None if they do not suit.
Definition = Callable[..., Any]


def defines(function: Callable[..., Any]) -> Callable[[Definition], Definition]:
    """As numba's `intrinsic`, for a function that was declared without numba."""

    def register(definition: Definition) -> Definition:
        class Call(AbstractTemplate):
            key = function

            def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
                found = None if keywords else definition(*arguments)
                return found and found[0]

        @lower_builtin(function, types.VarArg(types.Any))
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return definition(*signature.args)[1](context, builder, signature, arguments)

        infer_global(function, types.Function(Call))
        return definition

    return register


@cache
def compile_part(function: Callable[..., Any], arguments: tuple[Any, ...], inline: bool) -> Any:
    """As far as LLVM's own language. It becomes machine code as a part of a kernel."""
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _OPTIONS | {"forceinline": inline})
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(
        *contexts, function, arguments, None, flags, {}, pipeline_class=ShortCompiler
    )


def _define_subroutine(subroutine: Subroutine) -> None:
    function, inline, choose = subroutine

    @defines(function)
    def definition(*kinds: Any) -> Any:
        part = compile_part(choose(*kinds) if choose else function, kinds, inline)

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.add_linking_libs(part.library.with_callees())
            return context.call_internal(builder, part.fndesc, signature, arguments)

        return part.signature.replace(pysig=None), lower


def define_subroutines() -> None:
    while new_subroutines:
        _define_subroutine(new_subroutines[0])
        del new_subroutines[0]  # only now, or Ctrl-C in a notebook could lose it
