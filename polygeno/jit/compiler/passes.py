"""numba's compiler, less the work that plain loops over arrays do not need.

The first run waits for it. Each shortcut leaves the meaning of the code as it was.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering
from numba.core.types.functions import BaseFunction

from polygeno.jit.compiler.lowering import ShortLower

_UNUSED_PASSES = {
    # They serve array expressions, closures, `with`, `raise` and `literally`. Kernels have none.
    "InlineClosureLikes", "InlineInlinables", "InlineOverloads", "LiteralUnroll",
    "MakeFunctionToJitFunction", "NopythonRewrites", "RewriteDynamicRaises", "WithLifting",
    "FindLiterallyCalls", "LiteralPropagationSubPipelinePass",
    # It marks where each variable dies, which only the counting of references needs to know.
    "IRLegalization",
}  # fmt: skip
_find_call_type = BaseFunction.get_call_type
_call_types: dict[Any, Any] = {}


@register_pass(mutates_CFG=False, analysis_only=False)
class _ShortLowering(NativeLowering):
    _name = "polygeno_lowering"
    lowering_class = ShortLower


class _Unoptimised(JITCodeLibrary):
    """A subroutine's code, which is optimised only as part of a kernel, and so only once."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        """Each after a caller, since the linker drops what nothing calls yet."""
        return list(dict.fromkeys([self, *self._linking_libraries]))


class KernelLibrary(JITCodeLibrary):
    """A kernel with its subroutines. numba does not load it, since `LoadedCode` will."""

    _optimize_functions = _Unoptimised._optimize_functions

    def __init__(self, codegen: Any, name: str, vectorise: bool) -> None:
        super().__init__(codegen, name)
        self._options = {} if vectorise else {"loop_vectorize": False}

    def _optimize_final_module(self) -> None:
        """Without the first round, which is for the counting of references."""
        if not hasattr(self.codegen, "_pass_builder"):  # before numba 0.62
            return super()._optimize_final_module()
        manager, builder = self.codegen._module_pass_manager(**self._options)
        manager.run(self._final_module, builder)
        return None

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        if self._dynamic_globals:
            raise TypeError(f"{self.name} uses a global that is too large to keep; pass it in")

    def object_file(self) -> bytes:
        return self.codegen._tm.emit_object(self._final_module)

    def outside_calls(self) -> tuple[str, ...]:
        names = (each.name for each in self._final_module.functions if each.is_declaration)
        return tuple(name for name in names if not name.startswith("llvm."))


@contextmanager
def _remembering_call_types() -> Iterator[None]:
    """numba searches all overloads of an operator each time that it meets one."""
    functions: Any = BaseFunction
    outer = functions.get_call_type

    def get_call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        key = function, context, tuple(arguments), tuple(dict(keywords).items())
        if key not in _call_types:
            _call_types[key] = _find_call_type(function, context, arguments, keywords)
        return _call_types[key]

    functions.get_call_type = get_call_type
    try:
        yield
    finally:
        functions.get_call_type = outer


class ShortCompiler(CompilerBase):
    """For numba's `pipeline_class`, with the flag `no_compile`."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = _Unoptimised(state.targetctx.codegen(), state.func_id.func_qualname)
        manager = DefaultPassBuilder.define_nopython_pipeline(state)
        manager.passes = [
            (_ShortLowering if step is NativeLowering else step, description)
            for step, description in manager.passes
            if step.__name__ not in _UNUSED_PASSES
        ]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        with _remembering_call_types():
            return super().compile_extra(function)
