"""Two cheap tests tell whether a segment's sites are linked, and which of them share reads."""

import numpy as np

from polygeno.core.arrays import Floats, Ints
from polygeno.linkage.dosages import TINY
from polygeno.linkage.evidence import Evidence
from polygeno.linkage.haplotypes import tuning
from polygeno.linkage.tuning import READ_BASES


def ld_score(evidence: Evidence) -> float:
    """Return the z score by which nearby sites' squared correlations exceed chance."""
    return ld_score_of(evidence.residuals()[0].astype(float))


def ld_score_of(shift: Floats) -> float:
    """Return that score from shift[site, individual], each dosage less its expectation."""
    shift = shift - shift.mean(axis=1, keepdims=True)
    squares, ratios = shift**2, []
    for lag in range(1, min(tuning.LD_LAGS + 1, len(shift))):
        product = np.einsum("si,si->s", shift[lag:], shift[:-lag])
        variance = np.einsum("si,si->s", squares[lag:], squares[:-lag])
        ratios.append((product**2 / (variance + TINY))[variance > 1e-6])
    excess = np.concatenate(ratios) - 1
    return float(excess.sum() / np.sqrt(2 * len(excess) + 1))


def find_loci(evidence: Evidence) -> Ints:
    """Number the sites' loci from 0. A locus is a run of sites that are on the same reads.

    The difference of two Poisson depths has the variance of their sum, less that of the reads they
    share. So depths that agree better than chance give shared reads away.
    """
    return loci_of(evidence.reads.sum(axis=1, dtype=float), evidence.position)


def loci_of(depth: Floats, positions: Ints) -> Ints:
    """Number the loci from depth[site, individual]."""
    locus, first, position = np.zeros(len(depth), np.int64), 0, positions.tolist()
    for site in range(1, len(depth)):
        shares_reads = position[site] - position[first] <= READ_BASES and (
            ((depth[site] - depth[first]) ** 2).sum()
            < (1 - tuning.LEAST_SHARED_READS) * (depth[site] + depth[first]).sum()
        )
        first = first if shares_reads else site
        locus[site] = locus[site - 1] + (not shares_reads)
    return locus
