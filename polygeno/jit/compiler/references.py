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


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target, self.instance_class = target, target.instance_class
        super().__init__(f"&{target}")

    def member(self, name: str) -> Any:
        return as_passed(self.target[self.target.fields.index(name)])


def as_passed(kind: Any) -> Any:
    """The type that a kernel gets, for a value that numba would give this one."""
    return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())

    def from_argument(self, _builder: Any, address: Any) -> Any:
        # Nothing writes to a tuple. Told so, LLVM reads its members once, and loops vectorise.
        address.add_attribute("noalias")
        return address


@infer_getattr
class _Members(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.member(name) if name in kind.target.fields else None


@lower_getattr_generic(Reference)
def _load_member(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    place = cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name))
    if isinstance(member := kind.member(name), Reference):
        return place
    return impl_ret_borrowed(context, builder, member, builder.load(place))
