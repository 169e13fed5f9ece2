"""The decorators for functions that kernels call. They only take note, so they need no numba."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


class Subroutine(NamedTuple):
    function: Callable[..., Any]
    inline: bool


class Primitive(NamedTuple):
    function: Callable[..., Any]
    write: Callable[..., Any]
    takes: list[str]
    returns: list[str]


# The compiler takes these off the list as it tells numba of them.
declared: list[Subroutine | Primitive] = []


def subroutine(function: Function, inline: bool = False) -> Function:
    """Let compiled code call a function, which cannot allocate or return arrays."""
    declared.append(Subroutine(function, inline))
    return function


def inlined(function: Function) -> Function:
    """Declare a subroutine that is always merged into its caller, as one in a loop should be."""
    return subroutine(function, inline=True)


def primitive(takes: str, returns: str = "") -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare an operation that Python cannot express, and that only compiled code can call.

    The decorated function writes it with llvmlite's `IRBuilder`, which it gets before the values
    of the arguments. Each word of `takes` and `returns` is a number type of numba's, or `lanes`.
    For a word such as `float32[]`, the caller gives a C-contiguous array and an index for each
    axis, none of them negative, and the function gets the address of that element. `[]` takes an
    array of any type, and is exempt from NUMBA_BOUNDSCHECK.
    """

    def declare(write: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(write)
        def refuse(*_: object) -> None:
            raise TypeError(f"only compiled code can call {write.__name__}")

        declared.append(Primitive(refuse, write, takes.split(), returns.split()))
        return refuse

    return declare
