"""What the reads say of heterozygosity, without any genotypes."""

import numpy as np

from polygeno.core.arrays import Floats, Ints32


def hind_he(reads: Ints32) -> Floats:
    """Return Hind/He (Clark et al. 2022) from reads[site, allele, sample], or else NaN."""
    counts = reads.astype(np.float32)
    depth = counts.sum(axis=1)
    share = counts / np.maximum(depth, 1)[:, None]
    frequency = share.sum(axis=2, dtype=float) / np.maximum((depth > 0).sum(axis=1), 1)[:, None]
    expected = 1 - (frequency**2).sum(axis=1)
    # Zero for a sample with under two reads.
    differ = (share * (depth[:, None] - counts)).sum(axis=1) / np.maximum(depth - 1, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = differ.sum(axis=1, dtype=float) / (depth > 1).sum(axis=1) / expected
    return np.where(expected > 0, ratio, np.nan)
