"""Tuples that compiled code reads where `arguments.pack` has laid them out.

numba passes a tuple as all its members, and an array as seven words or more. For a site's tables
that is hundreds of words a call, which cost a third of a fit and of its compile. So a named tuple
is passed as its address.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

_WORD = ir.IntType(64)


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        return self.target


def as_passed(kind: Any) -> Any:
    """Give the type that a kernel gets, for a value that numba would give this type."""
    if isinstance(kind, types.BaseNamedTuple):
        return Reference(kind)
    if isinstance(kind, types.BaseTuple):
        return types.Tuple([as_passed(member) for member in kind])
    return kind


def _count_words(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_count_words, kind))
    return 5 + 2 * kind.ndim if isinstance(kind, types.Array) else int(kind != types.none)


def _read_member(context: Any, builder: Any, whole: Any, start: Any, index: int) -> Any:
    offset = sum(map(_count_words, whole.types[:index]))
    return _read(context, builder, whole[index], builder.gep(start, [_WORD(offset)], inbounds=True))


def _read(context: Any, builder: Any, kind: Any, start: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return start
    if isinstance(kind, types.BaseTuple):
        members = [_read_member(context, builder, kind, start, i) for i in range(len(kind))]
        return context.make_tuple(builder, as_passed(kind), members)
    if kind == types.none:
        return context.get_dummy_value()
    stored = {types.Array: kind, types.Float: types.float64}.get(type(kind), types.int64)
    value = builder.load(builder.bitcast(start, context.get_value_type(stored).as_pointer()))
    return context.cast(builder, value, stored, kind)


@intrinsic
def dereference(_context: Any, reference: Reference) -> Any:
    """Read the members of a plain tuple."""

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _read(context, builder, reference.target, arguments[0])

    return as_passed(reference.target)(reference), lower


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())

    def from_argument(self, _builder: Any, address: Any) -> Any:
        # Nothing writes to a tuple. Told so, LLVM reads its members once, and loops vectorise.
        address.add_attribute("noalias")
        return address


@infer_getattr
class _Members(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        fields = kind.target.fields
        return as_passed(kind.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(Reference)
def _lower_member(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    return _read_member(context, builder, kind.target, address, kind.target.fields.index(name))
