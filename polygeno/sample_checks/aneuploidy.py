"""Contigs of which a sample has a copy more or less, from depth and allele ratios together."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, logsumexp, softmax

from polygeno.core.arrays import Floats, Floats32, Ints, Ints32
from polygeno.core.mapping import Map
from polygeno.model.learning.ploidy import ploidy_support
from polygeno.model.reads.fractions import SiteProfile

FEWEST_SITES = 20
# Of Student's t. The heavier the tails of depth in a set, the further off it must be to decide.
_FREEDOMS = np.array([4, 8, 16, 32, 64])
# Libraries differ at least this much in their log depth on a contig.
_LEAST_SPREAD = 0.015
# Of a sample having any such contig, and the log odds at which one is reported.
_PRIOR, _SURE = 0.05, np.log(0.9 / 0.1)
# Allele ratios are looked at only where depth leans this way.
_WORTH_A_LOOK = 0.0
_FEWEST_SAMPLES = 3


class Aneuploidy(NamedTuple):
    sample: int
    contig: int
    copies: int
    depth: float  # over that of the sample's other contigs
    log_odds: float


def relative_depth(depth: Floats32) -> Floats32:
    """[site, sample] over what is expected of this sample at this site; NaN if that is nothing."""
    library = depth.mean(axis=0)
    expected = depth.sum(axis=1, keepdims=True) * library / max(library.sum(), 1e-9)
    with np.errstate(divide="ignore", invalid="ignore"):
        return depth / expected


def _contig_depths(depth: Floats32, sites_of: list[Ints]) -> tuple[Floats, Floats]:
    """[contig, sample] log depth against the sample's other contigs, and its standard error."""
    # One repeat must not decide a contig, and a site with few reads tells little.
    ratio, mean = np.nan_to_num(np.minimum(relative_depth(depth), 4)), depth.mean(axis=1)
    weight = mean / np.maximum(mean * ratio.var(axis=1), 1 + 0.02 * mean)
    means, errors = np.zeros((2, len(sites_of), depth.shape[1]))
    for contig, sites in enumerate(sites_of):
        share = weight[sites] / max(weight[sites].sum(), 1e-9)
        means[contig] = share @ ratio[sites] + 1e-3
        errors[contig] = np.sqrt(share**2 @ (ratio[sites] - means[contig]) ** 2) / means[contig]
    logs = np.log(means)
    logs -= np.median(logs, axis=1, keepdims=True)
    logs -= np.median(logs, axis=0)
    # What is left once counting is allowed for: GC content, fragment length and the like.
    excess = (1.4826 * np.median(np.abs(logs), axis=1)) ** 2 - np.median(errors, axis=1) ** 2
    variance = errors**2 + np.maximum(excess, _LEAST_SPREAD**2)[:, None]
    # Against the weighted mean of the others, less those that are themselves far off.
    trust = (np.abs(logs) < 3 * np.sqrt(variance)) / variance + 1e-3 / variance
    others = trust.sum(axis=0) - trust
    baseline = ((trust * logs).sum(axis=0) - trust * logs) / others
    return logs - baseline, np.sqrt(variance * (1 + 1 / (len(logs) - 1)))


def _log_density(misses: Floats, log_prior: float) -> Floats:
    """Of misses[contig, a copy less or none or more, sample], with the tails that the set has."""
    freedom = _FREEDOMS[:, None, None, None]
    logs = -(freedom + 1) / 2 * np.log1p(misses**2 / freedom)
    logs -= np.log(freedom) / 2 + betaln(0.5, freedom / 2)
    evidence = logsumexp(logs + log_prior * np.array([[1], [0], [1]]), axis=2).sum(axis=(1, 2))
    return logsumexp(logs, axis=0, b=softmax(evidence)[:, None, None, None])


def testable_contigs(contig: Ints, samples: int) -> Ints:
    """Depth needs other contigs, and other samples, to be compared with."""
    large = np.flatnonzero(np.bincount(contig) >= FEWEST_SITES)
    return large if len(large) > 1 and samples >= _FEWEST_SAMPLES else large[:0]


def find_aneuploidy(
    reads: Ints32, contig: Ints, profile: SiteProfile, ploidy: Ints, map_pieces: Map = map
) -> list[Aneuploidy]:
    """From reads[site, allele, sample] and each site's contig."""
    covered = np.flatnonzero(reads.any(axis=(0, 1)))
    contigs = testable_contigs(contig, len(covered))
    if not len(contigs):
        return []
    sites_of = [np.flatnonzero(contig == number) for number in contigs]
    depth, ploidy = reads.sum(axis=1, dtype=np.float32)[:, covered], ploidy[covered]
    logs, errors = _contig_depths(depth, sites_of)
    copies = np.maximum(ploidy + np.array([[-1], [0], [1]]), 1e-2)
    misses = (logs[:, None] - np.log(copies / ploidy)) / errors[:, None]
    log_prior = np.log(_PRIOR / (2 * len(contigs)))
    by_depth = _log_density(misses, log_prior)
    by_depth -= by_depth[:, [1]]

    def on_contig(place: int) -> list[Aneuploidy]:
        sites, found = sites_of[place][profile.is_plain[sites_of[place]]], []
        leans = by_depth[place].max(axis=0) > _WORTH_A_LOOK
        for own in np.unique(ploidy[leans]).tolist():
            members = np.flatnonzero(leans & (ploidy == own))
            tried = max(own - 1, 1), own, own + 1
            part = reads[sites][..., covered[members]]
            by_ratios = ploidy_support(part, profile.take(sites), tried).by_ploidy
            odds = by_ratios - by_ratios[:, [1]] + by_depth[place][:, members].T + log_prior
            found += [
                Aneuploidy(
                    int(covered[member]), int(contigs[place]), own - 1 + int(row.argmax()),
                    float(np.exp(logs[place, member])), float(row.max()),
                )
                for member, row in zip(members, odds, strict=True)
                if row.max() > _SURE
            ]  # fmt: skip
        return found

    return sorted(one for found in map_pieces(on_contig, range(len(contigs))) for one in found)
