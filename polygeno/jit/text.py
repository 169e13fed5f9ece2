"""A window of bytes at once, for compiled code. `compiler/windows.py` makes the code.

Fields differ in length, so a loop over their bytes mispredicts a branch at the end of each.
No bounds are checked: an array needs a whole window from `at` on.
"""

from typing import Any

from polygeno.jit.compiling import primitive

WINDOW = 32


@primitive
def bytes_between(text: Any, at: int, lowest: int, highest: int) -> Any:
    """A bit for each byte of the window at `at` that lies in this range, the first the lowest."""


@primitive
def copy_bytes(count: int, out: Any, at: int, text: Any, start: int) -> None:
    """From text[start:] to out[at:], in one move if `count` is a constant up to WINDOW."""


@primitive
def first_bit(bits: int) -> Any:
    """The place of the lowest bit that is set, or 64."""


@primitive
def count_bits(bits: int) -> Any:
    """How many are set."""
