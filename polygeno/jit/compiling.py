"""How functions are compiled. `cache` keeps their machine code between runs."""

import importlib
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba import types
from numba.core import compiler, event
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from polygeno.jit.cache import KernelCache
from polygeno.jit.passes import ShortCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Without "nnan" and "ninf", so that a failed site can still be told by its NaN.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
# Counting references to arrays costs more than the arithmetic of a small function.
_SUBROUTINE_OPTIONS = _OPTIONS | {"nopython": True, "_nrt": False, "no_cpython_wrapper": True}
_SHORT_LOOPS = (
    "-force-vector-interleave=1", "-unroll-runtime=false", "-enable-epilogue-vectorization=false",
)  # fmt: skip
_NEWEST_KNOWN_LLVM = 22
_BLAS = "scipy.linalg.cython_blas"


def kernel(function: Function, variant: str = "", allocates: bool = True) -> Function:
    """Compile a function that Python calls: cached on disk, and run without the GIL.

    Call it with one combination of argument types only; for another, make a `variant`. One that
    neither `allocates` nor returns arrays compiles faster, and may take arrays from a subroutine.
    """
    compiled = numba.njit(nogil=True, _nrt=allocates, pipeline_class=ShortCompiler, **_OPTIONS)(
        function
    )
    compiled._cache = KernelCache(function, variant)
    return cast(Function, compiled)


@cache
def _compile_part(function: Callable[..., Any], arguments: tuple[Any, ...], inline: bool) -> Any:
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _SUBROUTINE_OPTIONS | {"forceinline": inline})
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(
        *contexts, function, arguments, None, flags, {}, pipeline_class=ShortCompiler
    )


def subroutine(
    function: Function, inline: bool = False, choose: Callable[..., Any] | None = None
) -> Function:
    """Let compiled code call a function, which cannot allocate or return arrays.

    `choose` takes the types of the arguments, and returns the function to compile for them.
    """

    def compiled(arguments: tuple[Any, ...]) -> Any:
        return _compile_part(choose(*arguments) if choose else function, arguments, inline)

    class Call(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else compiled(arguments).signature.replace(pysig=None)

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        part = compiled(signature.args)
        context.add_linking_libs(part.library.with_callees())
        return context.call_internal(builder, part.fndesc, signature, arguments)

    infer_global(function, types.Function(Call))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


def inlined(function: Function) -> Function:
    """A subroutine that is always merged into its caller, as one within a loop should be."""
    return subroutine(function, inline=True)


@cache
def start_sooner() -> None:
    """Settings for the whole process, so for the command line and not for the API."""
    on_first_compile(_do_without_blas)
    # Unrolling vector loops costs a quarter of the compile, and gains no speed.
    # LLVM exits on an option that it does not know, so a newer one is left as it is.
    if llvmlite.binding.llvm_version_info[0] <= _NEWEST_KNOWN_LLVM:
        for option in _SHORT_LOOPS:
            llvmlite.binding.set_option("polygeno", option)


def _do_without_blas() -> None:
    """numba would import most of scipy to look for one, and no kernel uses it."""
    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = cast(Any, None)
        try:
            importlib.import_module("numba.np.arraymath")
        except ImportError:
            pass  # numba has moved it, and the run is only slower
        finally:
            del sys.modules[_BLAS]


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` once, when a kernel is not in the cache and has to be compiled."""

    class Listener(event.Listener):
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())
