from typing import NamedTuple

import numba
import numpy as np
import pytest
from compiling_kit import uncached

from polygeno.jit.compiling import subroutine


class Line(NamedTuple):
    slope: float
    offsets: np.ndarray


class Job(NamedTuple):
    count: int
    line: Line
    out: np.ndarray


@subroutine
def height(line, index):
    return line.slope * index + line.offsets[index]


@subroutine
def fill(job):
    for index in range(job.count):
        job.out[index] += height(job.line, index)


def test_members_are_read_and_arrays_written_through_a_reference():
    @uncached
    def twice(job):
        fill(job)
        fill(job)

    job = Job(3, Line(0.5, np.array([1.0, 10, 100, 1000])), np.zeros(4))
    twice(job)
    assert job.out.tolist() == [2, 21, 202, 0]


def test_a_member_that_the_tuple_lacks_does_not_compile():
    with pytest.raises(numba.TypingError, match="intercept"):
        uncached(lambda line: line.intercept)(Line(0.5, np.zeros(1)))
