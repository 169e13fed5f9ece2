"""Sixteen individuals as one number, for compiled code. `compiler/vectors.py` makes the code.

The models have dozens of short loops over individuals. Left to the vectoriser, they run several
times slower and take far longer to compile. LLVM splits a vector to suit the CPU.
"""

from typing import Any

import numpy as np

from polygeno.core.arrays import Floats32
from polygeno.jit.alignment import padded_zeros
from polygeno.jit.compiling import primitive

WIDTH = 16

# What `load` and `splat` return. Arithmetic between it and a plain number acts on every lane.
Lanes = Any


def aligned_zeros(*shape: int) -> Floats32:
    """[*shape, lane], placed so that no vector straddles two cache lines."""
    return padded_zeros(*shape, WIDTH, dtype=np.float32)


@primitive
def larger(left: Lanes, right: Lanes) -> Lanes:
    """In each lane; `right` if either is NaN."""


@primitive
def smaller(left: Lanes, right: Lanes) -> Lanes:
    """In each lane; `right` if either is NaN."""


@primitive
def splat(number: Any) -> Lanes:
    """The same number in every lane."""


@primitive
def total(lanes: Lanes) -> Any:
    """The sum over the lanes."""


@primitive
def as_lanes(array: Floats32) -> Any:
    """A view of a C-contiguous float32 array [..., lane] as an array [...] of vectors."""


@primitive
def where_positive(test: Lanes, yes: Lanes, no: Lanes) -> Lanes:
    """`yes` in the lanes where `test` is above zero, and `no` in the others."""


@primitive
def any_positive(lanes: Lanes) -> Any:
    """Whether any lane is above zero."""


@primitive
def countdown(count: int) -> Lanes:
    """`count`, one less, and so on: above zero in the first `count` lanes."""


@primitive
def load(array: Floats32, *index: Any) -> Lanes:
    """array[*index] and the next fifteen of its row, which must have them. No index is negative."""


@primitive
def store(value: Lanes, array: Floats32, *index: Any) -> None:
    """To where `load` would read. A plain number goes to every lane."""


@primitive
def store_first(count: int, value: Lanes, array: Floats32, *index: Any) -> None:
    """As `store`, but only the first `count` lanes change."""


@primitive
def prefetch(array: Any, *index: Any) -> None:
    """Start to bring array[*index] into the CPU's cache. An index past the end does no harm."""
