"""The short compiler gives what numba's own does."""

import numba
import numpy as np
import pytest
from compiling_kit import uncached
from numba.core.types.functions import BaseFunction

from polygeno.jit.compiling import subroutine


def shuffle(cube, row, places):
    """Indices that are negative, narrow, unsigned and constant, and values that must be cast."""
    for place in places:
        cube[place, -1, np.uint8(place + 3)] += row[place] * 1.5
        row[np.int32(place)] = cube[1, place, -place] + cube[0][1, 2]
    return int(cube[-1, -2, -3] + row[0])


@pytest.mark.parametrize("dtype", [np.float32, np.int32, np.uint8])
@pytest.mark.parametrize("order", ["C", "F"])
def test_elements_are_read_and_written_alike(dtype, order):
    results = []
    for compiled in numba.njit(shuffle), uncached(shuffle):
        cube, row = np.arange(72, dtype=dtype).reshape(3, 4, 6).copy(order), np.arange(5.0)
        results.append((compiled(cube, row, np.array([-3, 0, 2, -1])), cube.tolist(), row.tolist()))
    assert results[0] == results[1]


@subroutine
def square(x):
    return x * x


@subroutine
def hypotenuse(a, b):
    return (square(a) + square(b)) ** 0.5


def test_subroutines_are_linked_however_they_are_reached_and_numba_is_left_as_it_was():
    before = BaseFunction.get_call_type
    compiled = uncached(lambda a: round(square(a) + hypotenuse(a, 4.0)))
    assert compiled(3) == 14
    assert BaseFunction.get_call_type is before
