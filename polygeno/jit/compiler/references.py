"""Named tuples that compiled code passes by address.

numba passes a tuple as all its members, and an array as seven words or more. For a site's tables
that is hundreds of words a call, which cost a third of a fit and of its compile.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from polygeno.jit.compiler.calls import defines
from polygeno.jit.compiling import by_reference


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target, self.instance_class = target, target.instance_class
        super().__init__(f"&{target}")

    def member(self, name: str) -> Any:
        kind = self.target[self.target.fields.index(name)]
        return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())

    def from_argument(self, _builder: Any, address: Any) -> Any:
        # Nothing writes to a tuple. Told so, LLVM reads its members once, and loops vectorise.
        address.add_attribute("noalias")
        return address


@infer_getattr
class _Members(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.member(name) if name in kind.target.fields else None


@lower_getattr_generic(_Reference)
def _load_member(context: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    place = cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name))
    if isinstance(member := kind.member(name), _Reference):
        return place
    return impl_ret_borrowed(context, builder, member, builder.load(place))


@defines(by_reference)
def _by_reference(target: Any) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(target)(target), lower
