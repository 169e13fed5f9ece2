"""Calls from one source put into those from another."""

from dataclasses import replace

import numpy as np

from polygeno.core.arrays import Calls, Ints, row_offsets

# Their length does not tell them from fields by site where every site has REF alone.
_BY_ALLELE = ("AF", "AC")


def rows_of(first: Ints, sites: Ints) -> Ints:
    """Return the rows of these sites in a ragged array."""
    sizes = np.diff(first)[sites]
    return np.repeat(first[sites] - row_offsets(sizes)[:-1], sizes) + np.arange(sizes.sum())


def with_genotype_rows(calls: Calls, sizes: Ints) -> Calls:
    """Give each site this many genotype rows: its own, and then zeros."""
    first, before = row_offsets(sizes), calls.first_genotype
    probabilities = np.zeros((first[-1], len(calls.ploidy)), np.float32)
    moved = np.repeat(first[:-1] - before[:-1], np.diff(before))
    probabilities[moved + np.arange(len(moved))] = calls.probabilities
    return replace(calls, probabilities=probabilities, first_genotype=first)


def overlay(calls: Calls, sites: Ints, other: Calls, sources: Ints) -> Calls:
    """Put the calls of `other` at its `sources` into these `sites`, which have no calls yet.

    It reuses the arrays of `calls`.
    """
    rows, source_rows = rows_of(calls.first_row, sites), rows_of(other.first_row, sources)
    for name in ("status", "genotype", "quality"):
        getattr(calls, name)[sites] = getattr(other, name)[sources]
    calls.used[rows], calls.dosage[rows] = other.used[source_rows], other.dosage[source_rows]
    for name, missing in (("info", np.nan), ("per_sample", np.nan), ("filters", False)):
        fields = getattr(calls, name)
        for tag, values in getattr(other, name).items():
            by_row = len(values) != len(other.status) or tag in _BY_ALLELE
            shape = len(calls.used if by_row else calls.status), *values.shape[1:]
            own = fields.setdefault(tag, np.full(shape, missing, values.dtype))
            own[rows if by_row else sites] = values[source_rows if by_row else sources]

    sizes = np.diff(calls.first_genotype)
    sizes[sites] = np.diff(other.first_genotype)[sources]
    calls = with_genotype_rows(replace(calls, labels=calls.labels | other.labels), sizes)
    added = other.probabilities[rows_of(other.first_genotype, sources)]
    calls.probabilities[rows_of(calls.first_genotype, sites)] = added
    return calls
