"""Finds the lines that cannot tell a survey more than the line before them did.

Such a line has the same CHROM, FILTER and FORMAT, a later POS, and in INFO only other digits.
Any doubt makes a line not routine, and leaves it to the survey itself.
"""

import numpy as np

from polygeno.core.arrays import Bools, Ints
from polygeno.jit.compiling import kernel, subroutine
from polygeno.jit.text import WINDOW, bytes_between, first_bit
from polygeno.vcf.bytewise import NEWLINE, TAB, ZERO, Bytes, bytes_equal, is_digit
from polygeno.vcf.record import CHROM, FILTER, FORMAT, INFO, LONGEST_POSITION, POS, SAMPLES

# `tidy` changes no line of these characters and tabs, unless it ends in a tab.
_FIRST_PLAIN, _LAST_PLAIN = b"#~"
_SEMICOLON, _EQUALS = b";="
_INTEGER_DIGITS = 9  # more may not fit the type


def routine_lines(text: bytes) -> tuple[Ints, Bools]:
    """Where each line starts, and the last ends; and [line] whether it is routine."""
    padded = np.frombuffer(b"".join([text, b"\n", bytes(WINDOW)]), np.uint8)
    # Pages of these that are never written to take no memory.
    starts, routine = np.empty(len(text) + 1, np.int64), np.empty(len(text), bool)
    lines = _scan(padded, len(text), starts, routine, np.empty((2, SAMPLES + 1), np.int64))
    return starts[: lines + 1].copy(), routine[:lines].copy()


@kernel
def _scan(text: Bytes, size: int, starts: Ints, routine: Bools, columns: Ints) -> int:
    """`columns` is room for where those of two lines start. Returns the number of lines."""
    line, start, last_position = 0, 0, -1
    while start < size:
        end = _end_of_plain(text, start)
        own, earlier = columns[line % 2], columns[1 - line % 2]
        position = -1
        if text[end] == NEWLINE and _find_columns(text, start, end, own) and text[end - 1] != TAB:
            position = _position(text, own[POS], own[POS + 1] - 1)
        routine[line] = (
            0 <= last_position < position
            and _same_column(text, own[CHROM], earlier[CHROM])
            and _same_column(text, own[FILTER], earlier[FILTER])
            and _same_column(text, own[FORMAT], earlier[FORMAT])
            and _same_but_for_numbers(text, own[INFO], earlier[INFO])
        )
        while not bytes_equal(text, end, NEWLINE):
            end += WINDOW
        end += first_bit(bytes_equal(text, end, NEWLINE))
        starts[line] = start
        line, start, last_position = line + 1, end + 1, position
    starts[line] = size
    return line


@subroutine
def _end_of_plain(text: Bytes, at: int) -> int:
    length = WINDOW
    while length == WINDOW:
        plain = bytes_between(text, at, _FIRST_PLAIN, _LAST_PLAIN) | bytes_equal(text, at, TAB)
        length = first_bit(~plain)
        at += length
    return at


@subroutine
def _find_columns(text: Bytes, start: int, end: int, columns: Ints) -> bool:
    """Returns whether the line has samples."""
    columns[0], found = start, 0
    while start < end and found < SAMPLES:
        start += 1
        if text[start - 1] == TAB:
            found += 1
            columns[found] = start
    return found == SAMPLES


@subroutine
def _position(text: Bytes, start: int, end: int) -> int:
    """Or -1."""
    if not 0 < end - start <= LONGEST_POSITION:
        return -1
    position = 0
    for at in range(start, end):
        if not is_digit(text[at]):
            return -1
        position = 10 * position + (text[at] - ZERO)
    return position


@subroutine
def _same_column(text: Bytes, one: int, other: int) -> bool:
    while text[one] == text[other] and text[one] != TAB:
        one, other = one + 1, other + 1
    return bool(text[one] == text[other])


@subroutine
def _same_but_for_numbers(text: Bytes, one: int, other: int) -> bool:
    """Then two INFO columns have the same tags, with values of the same types."""
    in_value = False
    while text[one] != TAB:
        if in_value and is_digit(text[one]) and is_digit(text[other]):
            own, others = _digits(text, one), _digits(text, other)
            if max(own, others) > _INTEGER_DIGITS:
                return False
            one, other = one + own, other + others
        elif text[one] == text[other]:
            in_value = text[one] == _EQUALS or (in_value and text[one] != _SEMICOLON)
            one, other = one + 1, other + 1
        else:
            return False
    return bool(text[other] == TAB)


@subroutine
def _digits(text: Bytes, at: int) -> int:
    count = 0
    while is_digit(text[at + count]):
        count += 1
    return count
