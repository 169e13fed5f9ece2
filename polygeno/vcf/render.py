"""The compiled writer of sample columns. It checks no bounds: its caller makes room."""

import numpy as np

from polygeno.arrays import UNKNOWN, Bools, Floats32, Ints, Ints32
from polygeno.compiled import inlined, kernel, subroutine
from polygeno.vcf.scan import (
    COLON,
    COMMA,
    DOT,
    LOWER_E,
    MINUS,
    NEWLINE,
    PLUS,
    SLASH,
    TAB,
    ZERO,
    Bytes,
    ends_field,
    is_digit,
)

# What becomes of each field of the input. The first three are copied, if the value fits the type.
AS_TEXT, AS_INTEGER, AS_FLOAT, DROP = range(4)
# Columns of a site's plan: where its actions start and end, and what follows the copied fields.
FIRST_ACTION, END_ACTION, NEW_AD, WRITE_GP = range(4)
# Values of NEW_AD.
NO_AD, AD_FROM_COUNTS, AD_MISSING = range(3)

GP_DECIMALS = 4
DS_DECIMALS = 3
# Larger numbers are written as missing, so that a value's width has a bound.
LARGEST_VALUE = 1e9
NUMBER_WIDTH = 18
_LOWER_CASE = 0x20
_LOWER_A, _LOWER_F, _LOWER_I, _LOWER_N = b"afin"


@inlined
def _put(out: Bytes, at: int, byte: int) -> int:
    out[at] = byte
    return at + 1


@subroutine
def _put_integer(out: Bytes, at: int, value: int) -> int:
    if value < 10:
        return _put(out, at, ZERO + value)
    end = at + 2
    rest = value // 100
    while rest:
        end += 1
        rest //= 10
    for place in range(end - 1, at - 1, -1):
        out[place] = ZERO + value % 10
        value //= 10
    return end


@subroutine
def _put_decimal(out: Bytes, at: int, value: float, unit: int) -> int:
    """Write a number to the nearest 1/`unit`, a power of ten, without trailing zeros."""
    if not abs(value) < LARGEST_VALUE:
        return _put(out, at, DOT)
    scaled = int(abs(value) * unit + 0.5)
    if scaled == 0:
        return _put(out, at, ZERO)
    if value < 0:
        at = _put(out, at, MINUS)
    whole = 0 if scaled < unit else scaled // unit
    at = _put_integer(out, at, whole)
    fraction = scaled - whole * unit
    if fraction == 0:
        return at
    # Adding the unit keeps the leading zeros, behind a 1 that the point then covers.
    end = _put_integer(out, at, fraction + unit)
    out[at] = DOT
    while out[end - 1] == ZERO:
        end -= 1
    return end


@subroutine
def _fits(text: Bytes, at: int, end: int, action: int) -> bool:
    """Whether htslib would take text[at:end] for a list of integers or floats."""
    while at <= end:
        at += text[at] == MINUS or text[at] == PLUS
        start, digits, points = at, 0, 0
        while is_digit(text[at]) or text[at] == DOT:
            points += text[at] == DOT
            digits += text[at] != DOT
            at += 1
        is_missing = points == 1 and digits == 0 and text[start - 1] != MINUS
        is_missing = is_missing and text[start - 1] != PLUS
        if action == AS_INTEGER:
            if not is_missing and (points or not digits or (digits > 9 and _is_huge(text, at))):
                return False
        elif at == start and _is_nan_or_inf(text, at, end):
            at += 3
        elif points > 1 or not (digits or is_missing):
            return False
        elif digits and text[at] | _LOWER_CASE == LOWER_E:
            at += 1 + (text[at + 1] == MINUS or text[at + 1] == PLUS)
            if not is_digit(text[at]):
                return False
            while is_digit(text[at]):
                at += 1
        if at < end and text[at] != COMMA:
            return False
        at += 1
    return True


@inlined
def _is_huge(text: Bytes, end: int) -> bool:
    """Whether the ten or more digits before `end` may not fit in 32 bits."""
    return text[end - 10] > ZERO + 1 or is_digit(text[end - 11])


@inlined
def _is_nan_or_inf(text: Bytes, at: int, end: int) -> bool:
    if at + 3 > end:
        return False
    word = (text[at] | _LOWER_CASE, text[at + 1] | _LOWER_CASE, text[at + 2] | _LOWER_CASE)
    is_nan = word[0] == _LOWER_N and word[1] == _LOWER_A and word[2] == _LOWER_N
    return is_nan or (word[0] == _LOWER_I and word[1] == _LOWER_N and word[2] == _LOWER_F)


@subroutine
def _copy_fields(
    out: Bytes, at: int, text: Bytes, start: int, actions: Ints, first: int, end: int, blanked: Ints
) -> int:
    """Copy the kept fields of the cell at `start`, counting ill-typed ones in blanked[action]."""
    for index in range(first, end):
        stop = start
        is_plain = True  # short runs of digits between commas, which fit every type
        digits = 0
        while not ends_field(text[stop]):
            is_plain &= is_digit(text[stop]) or (text[stop] == COMMA and digits > 0)
            digits = digits + 1 if text[stop] != COMMA else 0
            is_plain &= digits < 10
            stop += 1
        action = actions[index]
        if action != DROP:
            at = _put(out, at, COLON)
            if stop == start:
                at = _put(out, at, DOT)
            elif (is_plain and digits) or action == AS_TEXT or _fits(text, start, stop, action):
                for source in range(start, stop):
                    at = _put(out, at, text[source])
            else:
                at = _put(out, at, DOT)
                blanked[index] += 1
        start = stop + (text[stop] == COLON)
    return at


@subroutine
def _find_alleles(genotype: int, ploidy: int, used: int, ways: Ints, alleles: Ints) -> None:
    """Fill alleles[:ploidy], ascending, from a genotype's number (VCF 4.3, "Genotype ordering")."""
    allele = used - 1
    for copy in range(ploidy, 0, -1):
        while ways[copy, allele] > genotype:
            allele -= 1
        alleles[copy - 1] = allele
        genotype -= ways[copy, allele]


@kernel
def render_records(
    out: Bytes,
    heads: Bytes,
    head_starts: Ints,
    sites: Ints,
    plans: Ints,
    actions: Ints,
    blanked: Ints,
    text: Bytes,
    cells: Ints,
    columns: Ints,
    reads: Ints32,
    first_row: Ints,
    used: Bools,
    ploidy: Ints,
    genotype: Ints32,
    quality: Ints32,
    probabilities: Floats32,
    first_genotype: Ints,
    dosage: Floats32,
    extras: Floats32,
    extra_layout: Ints,
    ways: Ints,
    declared: Ints,
    alleles: Ints,
) -> int:
    """Write each of `sites` as its head and then its samples, and return the size of the text.

    extras[site, sample, value] holds further FORMAT fields side by side, and extra_layout[field]
    their first value, end and unit. ways[k, n] counts the genotypes of ploidy k over n alleles.
    `declared` and `alleles` are scratch. The other arrays are those of Chunk and Calls.
    """
    at = 0
    for record in range(len(sites)):
        site = sites[record]
        for source in range(head_starts[record], head_starts[record + 1]):
            at = _put(out, at, heads[source])
        ref_row, end_row = first_row[site], first_row[site + 1]
        gp_row = first_genotype[site]
        is_fitted = first_genotype[site + 1] > gp_row
        used_count = 0
        for row in range(ref_row, end_row):
            if used[row] or row == ref_row:
                declared[used_count] = row - ref_row
                used_count += 1

        for sample in range(len(columns)):
            copies = ploidy[sample]
            called = genotype[site, sample] if is_fitted else UNKNOWN
            if called >= 0:
                _find_alleles(called, copies, used_count, ways, alleles)
            for copy in range(copies):
                at = _put(out, at, SLASH if copy else TAB)
                if called >= 0:
                    at = _put_integer(out, at, declared[alleles[copy]])
                else:
                    at = _put(out, at, DOT)

            start = cells[site, columns[sample]]
            first, end = plans[record, FIRST_ACTION], plans[record, END_ACTION]
            at = _copy_fields(out, at, text, start, actions, first, end, blanked)
            if plans[record, NEW_AD] == AD_FROM_COUNTS:
                for row in range(ref_row, end_row):
                    at = _put(out, at, COMMA if row > ref_row else COLON)
                    at = _put_integer(out, at, np.int64(reads[row, sample]))
            elif plans[record, NEW_AD] == AD_MISSING:
                at = _put(out, _put(out, at, COLON), DOT)

            has_posterior = is_fitted and quality[site, sample] >= 0
            if has_posterior and plans[record, WRITE_GP]:
                written = 0
                for index in range(ways[copies, used_count]):
                    place = index
                    if declared[used_count - 1] >= used_count:  # an unused allele comes earlier
                        _find_alleles(index, copies, used_count, ways, alleles)
                        place = 0
                        for copy in range(copies):
                            place += ways[copy + 1, declared[alleles[copy]]]
                    for _ in range(written, place):
                        at = _put(out, _put(out, at, COMMA), ZERO)
                    at = _put(out, at, COMMA if index else COLON)
                    value = np.float64(probabilities[gp_row + index, sample])
                    at = _put_decimal(out, at, value, np.int64(10**GP_DECIMALS))
                    written = place + 1
                for _ in range(written, ways[copies, end_row - ref_row]):
                    at = _put(out, _put(out, at, COMMA), ZERO)
            else:
                at = _put(out, _put(out, at, COLON), DOT)

            if has_posterior and end_row > ref_row + 1:
                for row in range(ref_row + 1, end_row):
                    at = _put(out, at, COMMA if row > ref_row + 1 else COLON)
                    value = np.float64(dosage[row, sample]) if used[row] else 0.0
                    at = _put_decimal(out, at, value, np.int64(10**DS_DECIMALS))
            else:
                at = _put(out, _put(out, at, COLON), DOT)

            at = _put(out, at, COLON)
            if has_posterior:
                at = _put_integer(out, at, np.int64(quality[site, sample]))
            else:
                at = _put(out, at, DOT)

            for field in range(len(extra_layout)):
                first, end = extra_layout[field, 0], extra_layout[field, 1]
                for index in range(first, end):
                    value = np.float64(extras[site, sample, index]) if is_fitted else np.nan
                    at = _put(out, at, COMMA if index > first else COLON)
                    at = _put_decimal(out, at, value, extra_layout[field, 2])
                    if index == first and np.isnan(value):
                        break
        at = _put(out, at, NEWLINE)
    return at
