"""numba's compiler, less the work that plain loops over arrays do not need.

The first run waits for it. Each shortcut leaves the meaning of the code as it was.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.types.functions import BaseFunction

# They serve array expressions, closures, `with` and `raise`, none of which kernels have.
_UNUSED_PASSES = {
    "InlineClosureLikes", "InlineInlinables", "InlineOverloads", "LiteralUnroll",
    "MakeFunctionToJitFunction", "NopythonRewrites", "RewriteDynamicRaises", "WithLifting",
}  # fmt: skip
_find_call_type = BaseFunction.get_call_type
_call_types: dict[Any, Any] = {}


def element_address(context: Any, builder: Any, kind: Any, array: Any, places: list[Any]) -> Any:
    """In a C-contiguous array, with no check."""
    model = context.data_model_manager[kind]
    offset = places[0]
    for axis, place in enumerate(places[1:], 1):
        length = builder.extract_value(array, [model.get_field_position("shape"), axis])
        offset = builder.add(builder.mul(offset, length), place)
    return builder.gep(model.get(builder, array, "data"), [offset])


class _ShortLower(Lower):
    """numba unpacks a whole array for each element that is read, which is most of a kernel."""

    def _address(self, array: Any, index: Any) -> Any:
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        kinds = list(index_kind) if isinstance(index_kind, types.BaseTuple) else [index_kind]
        is_plain = isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned
        if (
            not (is_plain and isinstance(kind.dtype, types.Number) and len(kinds) == kind.ndim)
            or not all(isinstance(each, types.Integer) for each in kinds)
            or self.context.enable_boundscheck
        ):
            return None
        context, builder = self.context, self.builder
        array, index = self.loadvar(array.name), self.loadvar(index.name)
        is_tuple, places = isinstance(index_kind, types.BaseTuple), []
        shape = context.data_model_manager[kind].get_field_position("shape")
        for axis, each in enumerate(kinds):
            place = builder.extract_value(index, axis) if is_tuple else index
            place = context.cast(builder, place, each, types.intp if each.signed else types.uintp)
            if each.signed:
                from_end = builder.add(place, builder.extract_value(array, [shape, axis]))
                place = builder.select(cgutils.is_neg_int(builder, place), from_end, place)
            places.append(place)
        return element_address(context, builder, kind, array, places)

    def lower_getitem(self, wanted: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(wanted, expr, array, index, signature)
        value = self.builder.load(address)
        return self.context.cast(self.builder, value, signature.return_type, wanted)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        kinds = self.typeof(value.name), self.typeof(array.name).dtype
        self.builder.store(
            self.context.cast(self.builder, self.loadvar(value.name), *kinds), address
        )
        return None


@register_pass(mutates_CFG=True, analysis_only=False)
class _ShortLowering(NativeLowering):
    _name = "polygeno_lowering"
    lowering_class = _ShortLower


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

    def _optimize_final_module(self) -> None:
        """Without the first round, which is for the counting of references."""
        if not hasattr(self.codegen, "_pass_builder"):  # before numba 0.62
            return super()._optimize_final_module()
        manager, builder = self.codegen._module_pass_manager()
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
