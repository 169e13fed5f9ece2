"""Genotypes as allele counts, in the order of the VCF specification."""

from functools import cache
from itertools import combinations_with_replacement
from math import comb, lgamma

import numpy as np

from polygeno.core.arrays import Floats, Ints


def count_genotypes(ploidy: int, alleles: int) -> int:
    return comb(ploidy + alleles - 1, ploidy)


@cache
def allele_copies(ploidy: int, alleles: int) -> Ints:
    """[genotype, allele] copies of each allele. With two alleles, a genotype is its ALT dosage."""
    genotypes = sorted(combinations_with_replacement(range(alleles), ploidy), key=lambda g: g[::-1])
    return np.array([np.bincount(genotype, minlength=alleles) for genotype in genotypes])


@cache
def log_orderings(ploidy: int, alleles: int) -> Floats:
    """[genotype] log of the multinomial coefficient."""
    log_factorial = np.array([lgamma(count + 1) for count in range(ploidy + 1)])
    return log_factorial[-1] - log_factorial[allele_copies(ploidy, alleles)].sum(axis=1)


def stack_by_ploidy(tables: list[np.ndarray]) -> np.ndarray:
    """One array from a table for each ploidy, padded with zeros."""
    largest = map(max, zip(*(table.shape for table in tables), strict=True))
    stacked = np.zeros((len(tables), *largest), tables[0].dtype)
    for target, table in zip(stacked, tables, strict=True):
        target[tuple(slice(size) for size in table.shape)] = table
    return stacked
