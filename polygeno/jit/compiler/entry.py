"""A kernel, the code that reads its arguments and all that it calls, as one object file."""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

from polygeno.core.errors import PolygenoError
from polygeno.jit.compiler.extensions import define_declared
from polygeno.jit.compiler.linking import OPTIONS, compile_part, link, undefined
from polygeno.jit.compiler.references import Reference, as_passed, dereference
from polygeno.jit.declaring import subroutine
from polygeno.jit.machine_code import MachineCode, this_cpu


def compile_kernel(
    function: Callable[..., Any], arguments: tuple[Any, ...], vectorise: bool = True
) -> MachineCode:
    """Compile the function for the types of these arguments."""
    if numba.config.DISABLE_JIT:
        raise PolygenoError("NUMBA_DISABLE_JIT is set, but polygeno has to compile; unset it")
    entry, returns_float = _as_c_function(function, numba.typeof(arguments))
    module, name, machine = link(entry.inspect_llvm()), entry.native_name, _target_machine()
    _optimise(module, name, machine, vectorise)
    if any(each.name.startswith("numba.dynamic.globals") for each in module.global_variables):
        raise TypeError(f"{function.__name__} uses a global that is too large to keep; pass it in")
    return MachineCode(machine.emit_object(module), name, undefined(module), returns_float)


def _as_c_function(function: Callable[..., Any], kinds: Any) -> tuple[Any, bool]:
    """Give the `cfunc` that `LoadedCode` calls, and whether it returns a float."""
    subroutine(function)
    define_declared()
    result = compile_part(function, tuple(as_passed(kinds)), inline=False).signature.return_type
    if not isinstance(result, types.Float | types.Integer | types.NoneType):
        raise TypeError(f"a kernel cannot return {result}")
    returns_float = isinstance(result, types.Float)

    def entry(arguments: Any, has_raised: Any) -> Any:
        # A `cfunc` would print the exception and go on.
        try:
            result = function(*dereference(arguments))
        except Exception:
            has_raised[0] = 1
            return 0
        return 0 if result is None else result

    wide = types.float64 if returns_float else types.int64
    signature = wide(Reference(kinds), types.CPointer(types.int64))
    return numba.cfunc(signature, **OPTIONS)(entry), returns_float


def _target_machine() -> Any:
    triple, name, features = this_cpu()
    if numba.config.CPU_NAME:
        name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES or ""
    return llvm.Target.from_triple(triple).create_target_machine(name, features, jit=True)


def _optimise(module: Any, entry: str, machine: Any, vectorise: bool) -> None:
    """Run LLVM's usual passes on the whole kernel, of which only the entry need be kept."""
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name != entry:
            # "internal" would merge nearly all into one function, which is slower to compile.
            each.linkage = "linkonce_odr"
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = vectorise
    # Our loops are short, so that unrolled they are slower to run as well as to compile.
    options.loop_unrolling = options.loop_interleaving = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)


def load_helpers() -> None:
    """Let LLVM find numba's own functions, such as those of `np.random`, as any `njit` does."""
    numba.njit(lambda: None)
