"""A kernel's arguments as it gets them: a word of eight bytes for each number and array, in order.

An array's word is the address of its Python object. `compiler/entry.py` reads the words.
"""

import struct
from functools import cache
from typing import Any

import numpy as np

# Equal for arguments that the same machine code serves.
Kinds = tuple[Any, ...]


def pack(arguments: tuple[Any, ...]) -> tuple[Kinds, bytes]:
    """The words are good for as long as the arrays live."""
    kinds: list[Any] = []
    formats: list[str] = ["="]
    words: list[Any] = []
    _add(arguments, kinds, formats, words)
    return tuple(kinds), struct.pack("".join(formats), *words)


def _add(members: tuple[Any, ...], kinds: list[Any], formats: list[str], words: list[Any]) -> None:
    """Not a closure, which by calling itself would leave a cycle for the collector at each call."""
    kinds.append((type(members), len(members)))
    for value in members:
        if isinstance(value, np.ndarray):
            flags = value.flags
            layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
            kinds.append((value.dtype, value.ndim, layout, flags.writeable))
            formats.append("Q")
            words.append(id(value))
        elif isinstance(value, tuple):
            _add(value, kinds, formats, words)
        elif value is None:
            kinds.append(None)
        else:
            kind: type = type(value)
            name, letter, plain = _number(kind)
            kinds.append(name)
            formats.append(letter)
            words.append(plain(value))


@cache
def _number(kind: type) -> tuple[str, str, type]:
    """Its name, which numpy's and Python's share; and the format and type of its word."""
    dtype = np.dtype(kind)
    if dtype.kind not in "biuf":
        raise TypeError(f"a kernel cannot take a {kind.__name__}")
    return (dtype.name, "d", float) if dtype.kind == "f" else (dtype.name, "q", int)
