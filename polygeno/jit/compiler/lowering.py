"""Shorter LLVM code for what kernels are mostly made of: variables, loops and array elements."""

from collections import defaultdict
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.ir import Assign
from numba.core.lowering import Lower

_WORD = ir.IntType(64)
_NO_OVERFLOW = ("nsw",)


def element_address(context: Any, builder: Any, kind: Any, array: Any, places: list[Any]) -> Any:
    """In a C-contiguous array, with no check. With fewer places than axes, a part's start."""
    model = context.data_model_manager[kind]
    offset = places[0]
    for axis in range(1, kind.ndim):
        length = builder.extract_value(array, [model.get_field_position("shape"), axis])
        offset = builder.mul(offset, length, flags=_NO_OVERFLOW)
        if axis < len(places):
            offset = builder.add(offset, places[axis], flags=_NO_OVERFLOW)
    return builder.gep(model.get(builder, array, "data"), [offset], inbounds=True)


def array_view(context: Any, builder: Any, kind: Any, **members: Any) -> Any:
    """An array that owns nothing, from its `data`, and a `shape` and `strides` for each axis."""
    members["itemsize"] = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    members["nitems"] = _WORD(1)
    for length in members["shape"]:
        members["nitems"] = builder.mul(members["nitems"], length, flags=_NO_OVERFLOW)
    model = context.data_model_manager[kind]
    array = model.get_value_type()(None)
    members["data"] = builder.bitcast(
        members["data"], context.get_data_type(kind.dtype).as_pointer()
    )
    for name, value in members.items():
        place = model.get_field_position(name)
        if isinstance(value, list):
            for axis, each in enumerate(value):
                array = builder.insert_value(array, each, [place, axis])
        else:
            array = builder.insert_value(array, value, place)
    return array


def by_axis(context: Any, builder: Any, kind: Any, array: Any, member: str) -> list[Any]:
    """Its `shape` or its `strides`."""
    place = context.data_model_manager[kind].get_field_position(member)
    return [builder.extract_value(array, [place, axis]) for axis in range(kind.ndim)]


class ShortLower(Lower):
    def _find_singly_assigned_variable(self) -> None:
        """Those need no place in memory. numba finds only the ones that a single block uses."""
        homes: dict[str, list[int]] = defaultdict(list)
        users: dict[str, set[int]] = defaultdict(set)
        for label, block in self.blocks.items():
            for statement in block.body:
                is_assignment = isinstance(statement, Assign)
                for variable in statement.list_vars():
                    if not (is_assignment and variable is statement.target):
                        users[variable.name].add(label)
                if is_assignment:
                    name = statement.target.name
                    # A use earlier in the block would be of the last turn's value.
                    homes[name] += [label] * (1 + (label in users[name]))
        before = compute_cfg_from_blocks(self.blocks).dominators()
        self._blk_local_varmap: dict[str, Any] = {}
        self._singly_assigned_vars = {
            name
            for name, (home, *others) in homes.items()
            if not others and all(home <= user and home in before[user] for user in users[name])
        }

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        """Without loading the old value, whose references numba would count."""
        if name in self._singly_assigned_vars and not self._disable_sroa_like_opt:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def alloca_lltype(self, name: str, kind: Any, datamodel: Any = None) -> Any:
        """numba would ask LLVM for each variable's size, which only a debugger wants."""
        return cgutils.alloca_once(self.builder, kind, name=name)

    def lower_expr(self, wanted: Any, expr: Any) -> Any:
        if expr.op in ("getiter", "iternext", "pair_first", "pair_second"):
            kind = self.typeof(expr.value.name)
            if expr.op == "getiter" and kind == types.range_state64_type:
                return self._start_range(self.loadvar(expr.value.name))
            if expr.op == "iternext" and kind == types.range_iter64_type:
                return self._next_of_range(wanted, self.loadvar(expr.value.name))
            if isinstance(kind, types.Pair):
                place = int(expr.op == "pair_second")
                return self.builder.extract_value(self.loadvar(expr.value.name), place)
        return super().lower_expr(wanted, expr)

    def lower_call(self, wanted: Any, expr: Any) -> Any:
        """`len` and `range`, which numba takes through memory."""
        context, builder = self.context, self.builder
        function = getattr(self.typeof(expr.func.name), "typing_key", None)
        kinds = [self.typeof(each.name) for each in expr.args]
        if function is len and isinstance(kinds[0], types.Array) and kinds[0].ndim:
            shape = by_axis(context, builder, kinds[0], self.loadvar(expr.args[0].name), "shape")
            return context.cast(builder, shape[0], types.intp, wanted)
        if function is range and wanted == types.range_state64_type and not expr.vararg:
            given = [
                context.cast(builder, self.loadvar(each.name), kind, types.int64)
                for each, kind in zip(expr.args, kinds, strict=True)
            ]
            bounds = [_WORD(0)] * (len(given) == 1) + given + [_WORD(1)] * (len(given) < 3)
            return cgutils.make_anonymous_struct(builder, bounds)
        return super().lower_call(wanted, expr)

    def _start_range(self, bounds: Any) -> Any:
        """numba would divide to count the turns, which also hides the index's sign from LLVM.

        So, as with bounds, nothing checks for a step of 0 or an index that overflows. And an
        iterator that a `for` has advanced cannot be handed on, since its count is not kept.
        """
        builder, models = self.builder, self.context.data_model_manager
        given, model = models[types.range_state64_type], models[types.range_iter64_type]
        members = {name: given.get(builder, bounds, name) for name in ("stop", "step")}
        members["iter"] = cgutils.alloca_once_value(builder, given.get(builder, bounds, "start"))
        iterator = model.get_value_type()(None)
        for name, value in members.items():
            iterator = model.set(builder, iterator, value, name)
        return iterator

    def _next_of_range(self, wanted: Any, iterator: Any) -> Any:
        builder, model = self.builder, self.context.data_model_manager[types.range_iter64_type]
        cell, stop, step = (model.get(builder, iterator, name) for name in ("iter", "stop", "step"))
        index = builder.load(cell)
        builder.store(builder.add(index, step, flags=_NO_OVERFLOW), cell)
        is_within = builder.select(
            builder.icmp_signed("<", step, _WORD(0)),
            builder.icmp_signed(">", index, stop),
            builder.icmp_signed("<", index, stop),
        )
        pair = self.context.get_value_type(wanted)(None)
        return builder.insert_value(builder.insert_value(pair, index, 0), is_within, 1)

    def _places(self, array: Any, index: Any) -> list[Any]:
        """None unless whole numbers index a plain array. numba would unpack all of that."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if (
            not (isinstance(kind, types.Array) and kind.layout == "C")
            or not all(isinstance(each, types.Integer) for each in kinds)
            or self.context.enable_boundscheck
        ):
            return []
        context, builder = self.context, self.builder
        array, index, places = self.loadvar(array.name), self.loadvar(index.name), []
        shape = context.data_model_manager[kind].get_field_position("shape")
        for axis, each in enumerate(kinds):
            place = builder.extract_value(index, axis) if is_tuple else index
            if isinstance(each, types.IntegerLiteral) and each.literal_value >= 0:
                places.append(_WORD(each.literal_value))
                continue
            place = context.cast(builder, place, each, types.intp if each.signed else types.uintp)
            if each.signed:
                from_end = builder.add(place, builder.extract_value(array, [shape, axis]))
                place = builder.select(cgutils.is_neg_int(builder, place), from_end, place)
            places.append(place)
        return places

    def lower_getitem(self, wanted: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if not (places := self._places(array, index)):
            return super().lower_getitem(wanted, expr, array, index, signature)
        context, builder, result = self.context, self.builder, signature.return_type
        source = context, builder, self.typeof(array.name), self.loadvar(array.name)
        address = element_address(*source, places)
        if isinstance(result, types.Array):
            rest = {name: by_axis(*source, name)[len(places) :] for name in ("shape", "strides")}
            value = array_view(context, builder, result, data=address, **rest)
        else:
            align = None if self.typeof(array.name).aligned else 1
            value = context.unpack_value(builder, result, address, align)
        return context.cast(builder, value, result, wanted)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        context, builder, kind = self.context, self.builder, self.typeof(array.name)
        if not (places := self._places(array, index)) or len(places) < kind.ndim:
            return super().lower_setitem(array, index, value, signature)
        address = element_address(context, builder, kind, self.loadvar(array.name), places)
        value = context.cast(builder, self.loadvar(value.name), self.typeof(value.name), kind.dtype)
        return context.pack_value(builder, kind.dtype, value, address, None if kind.aligned else 1)
