"""From the samples' depths to what the engine fits: individuals' reads of the supported alleles."""

from dataclasses import dataclass

import numpy as np

from polygeno.core.arrays import Bools, Cohort, Depths, Floats, Ints, Ints32


@dataclass(frozen=True)
class Observations:
    """Sites with the same number of modelled alleles."""

    sites: Ints  # [site] index in the chunk
    rows: Ints  # [site, allele] allele rows in the chunk
    reads: Ints32  # [site, allele, individual]


def pool_replicates(depths: Depths, cohort: Cohort) -> Ints32:
    """Return reads[allele row, individual]. Blanks and unsequenced parents have none."""
    count = len(cohort.names)
    if np.array_equal(cohort.individual, np.arange(count)) and not cohort.blank.any():
        return depths.reads
    pooled = np.zeros((count, len(depths.reads)), np.int64)
    np.add.at(pooled, cohort.individual[~cohort.blank], depths.reads.T[~cohort.blank])
    return np.minimum(pooled.T, np.iinfo(np.int32).max).astype(np.int32, order="C")


def estimate_contamination(depths: Depths, blank: Bools) -> float:
    """Return the blanks' mean depth over that of the other samples (Clark et al.)."""
    totals = depths.reads.sum(axis=0, dtype=np.int64)
    return float(totals[blank].mean() / max(totals[~blank].mean(), 1))


def carried_alleles(reads: Ints32, ploidy: Ints) -> Bools:
    """Mark each [..., allele, individual] with two reads and a third of a chromosome's share."""
    return reads >= np.maximum(2, reads.sum(axis=-2, keepdims=True) / (3 * ploidy))


def supported_alleles(reads: Ints32, ploidy: Ints) -> Bools:
    """Mark each [..., allele] whose reads[..., allele, individual] are unlikely to be errors.

    That takes an individual that carries it, or three reads that make 2 % of all.
    """
    totals = reads.sum(axis=-1)
    is_common = totals >= np.maximum(3, 0.02 * totals.sum(axis=-1, keepdims=True))
    return carried_alleles(reads, ploidy).any(axis=-1) | is_common


def choose_alleles(reads: Ints32, first_row: Ints, ploidy: Ints, most: int | None) -> Bools:
    """Mark the rows of REF, of the ALT with most reads, and of any other ALT with support.

    A model of the errors towards each allele wants all that have reads, up to the `most`.
    """
    used = np.ones(len(reads), bool)
    for site in np.flatnonzero(np.diff(first_row) > 2):
        rows = slice(first_row[site], first_row[site + 1])
        totals = reads[rows].sum(axis=1)
        ranked = 1 + np.argsort(-totals[1:], kind="stable")
        if most:
            keep = totals > 0
            keep[ranked[most - 1 :]] = False
        elif totals[ranked[1]] < 2:
            keep = np.zeros(len(totals), bool)
        else:
            keep = supported_alleles(reads[rows], ploidy)
        keep[0] = keep[ranked[0]] = True
        used[rows] = keep
    return used


def observe(
    depths: Depths, cohort: Cohort, most_alleles: int | None = None
) -> tuple[Bools, dict[int, Observations]]:
    """Return the allele rows that are used, and the sites with reads by their number of those."""
    reads = pool_replicates(depths, cohort)
    used = choose_alleles(reads, depths.first_row, cohort.ploidy, most_alleles)
    used_before = np.concatenate([[0], np.cumsum(used)])[depths.first_row]
    covered_before = np.concatenate([[0], np.cumsum(reads.any(axis=1))])[depths.first_row]
    alleles = np.diff(used_before) * (np.diff(covered_before) > 0)
    by_alleles = {}
    for count in np.unique(alleles[alleles > 0]).tolist():
        sites = np.flatnonzero(alleles == count)
        rows = np.flatnonzero(used)[used_before[sites, None] + np.arange(count)]
        by_alleles[count] = Observations(sites, rows, reads[rows])
    return used, by_alleles


def alt_values(by_row: Floats | None, observations: Observations) -> Floats | None:
    """Pick ALT's value at each site with two alleles, from values by allele row."""
    return None if by_row is None else by_row[observations.rows[:, 1]]
