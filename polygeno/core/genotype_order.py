"""The order of genotypes in GP and PL, as in section 1.6.2 of the VCF specification."""

from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb


def genotypes_in_order(ploidy: int, alleles: int) -> list[tuple[int, ...]]:
    """List each genotype's alleles."""
    return sorted(combinations_with_replacement(range(alleles), ploidy), key=lambda g: g[::-1])


@lru_cache(maxsize=256)
def genotype_places(places: tuple[int, ...], ploidy: int) -> list[int]:
    """Return where each genotype goes if its alleles move to these places. UNKNOWN is REF's."""
    old = genotypes_in_order(ploidy, len(places))
    new = (sorted(max(places[allele], 0) for allele in genotype) for genotype in old)
    return [sum(comb(a + n, n + 1) for n, a in enumerate(genotype)) for genotype in new]
