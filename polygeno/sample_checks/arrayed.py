"""Arrayed samples beside sequenced ones, as `merge` joins them. Reads are [site, allele, sample].

An array's stand-in reads have neither bias nor noise. Among real ones they would hide both, which
would then pass for another ploidy or mixed DNA. So they are drawn anew, to be like the real ones.
"""

import numpy as np

from polygeno.core.arrays import Bools, Ints, Ints32
from polygeno.model.reads.fractions import MOST_READS, SiteProfile
from polygeno.model.reads.likelihood import concentration, expected_alt_share
from polygeno.sample_checks.sites import evenly


def comparable_sites(reads: Ints32, is_arrayed: Bools) -> Ints:
    """Choose the sites with real reads, and enough others to give the array as many."""
    has_reads, has_calls = (reads[..., own].any(axis=(1, 2)) for own in (~is_arrayed, is_arrayed))
    wanted = int((has_reads & ~has_calls).sum())
    return np.union1d(np.flatnonzero(has_reads), evenly(np.flatnonzero(~has_reads), wanted))


def as_if_sequenced(reads: Ints32, is_arrayed: Bools, profile: SiteProfile) -> Ints32:
    """Replace the stand-ins by deep reads of the same dosages, under the real reads' `profile`."""
    random, depth = np.random.default_rng(0), reads[..., is_arrayed].sum(axis=1)
    fraction = reads[:, 1, is_arrayed] / np.maximum(depth, 1)
    share = expected_alt_share(fraction, profile.error[:, None], profile.bias[:, None])
    size, depth = concentration(profile.overdispersion)[:, None], MOST_READS * (depth > 0)
    alt = random.binomial(depth, random.beta(size * share, size * (1 - share)))
    drawn = reads.copy()
    drawn[..., is_arrayed] = np.stack([depth - alt, alt], axis=1)
    return drawn
