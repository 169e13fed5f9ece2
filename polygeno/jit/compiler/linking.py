"""numba compiles each function by itself, and all that a kernel calls is then joined into one.

Left to itself, numba would copy every callee into each caller, and optimise it and make machine
code of it again at every level of calls.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba

OPTIONS = {
    "error_model": "numpy",
    # Without "nnan" and "ninf", a failed site can still be told by its NaN.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    # Counting references to arrays costs more than the arithmetic of a small function.
    "_nrt": False,
    # LLVM optimises a function only as part of its kernel, and so only once.
    "_dbg_optnone": True,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}
# These attributes hold LLVM back, until they are replaced as the parts are joined.
_HELD_BACK = re.compile(r"\{ noinline( optnone)? \}")
_code_by_symbol: dict[str, str] = {}


@cache
def compile_part(function: Callable[..., Any], kinds: tuple[Any, ...], *, inline: bool) -> Any:
    """Give numba's result for one function and these types, and keep its code for `link`."""
    compiled = numba.njit([kinds], **OPTIONS)(function)
    part, code = compiled.overloads[kinds], compiled.inspect_llvm(kinds)
    _code_by_symbol[part.fndesc.llvm_func_name] = _release(code, inline)
    return part


def _release(code: str, inline: bool) -> str:
    return _HELD_BACK.sub("{ alwaysinline }" if inline else "{ nounwind }", code)


def link(code: str) -> Any:
    """Join the LLVM code of a `cfunc` with all the parts that it calls, directly or not."""
    # Once the function is merged into its wrapper, LLVM drops the wrapper's calls into numba.
    module = llvm.parse_assembly(_release(code, inline=True))
    while missing := [name for name in undefined(module) if name in _code_by_symbol]:
        for name in missing:
            module.link_in(llvm.parse_assembly(_code_by_symbol[name]))
    return module


def undefined(module: Any) -> tuple[str, ...]:
    """Name the functions that a module calls and that neither it nor LLVM defines."""
    names = (each.name for each in module.functions if each.is_declaration)
    return tuple(name for name in names if not name.startswith("llvm."))
