"""Contigs of which a sample has a copy more or less, from depth and allele ratios together."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, logsumexp, softmax

from polygeno.core.arrays import Bools, Floats, Floats32, Ints, Ints32
from polygeno.core.mapping import Map
from polygeno.model.learning.ploidy import ploidy_support
from polygeno.model.learning.redundancy import SD_PER_MAD
from polygeno.model.reads.fractions import SiteProfile

# Fewer sites are assumed to give no useful mean depth, and a median needs three samples.
FEWEST_SITES, _FEWEST_SAMPLES = 20, 3
# These degrees of freedom of Student's t are weighed by how well they fit the set. The heavier the
# tails of its depths, the further off a depth must be to decide.
_FREEDOMS = np.array([4, 8, 16, 32, 64])
# Libraries are assumed to differ at least this much in their log depth on a contig.
_LEAST_SPREAD = 0.015
# One sample in twenty is assumed to be aneuploid, and a contig is reported at a probability of 0.9.
_PRIOR, _SURE = 0.05, np.log(0.9 / 0.1)


class Aneuploidy(NamedTuple):
    sample: int
    contig: int
    copies: int
    depth: float  # over that of the sample's other contigs


class ContigSites(NamedTuple):
    contig: Ints  # [site]
    is_stated: Bools  # [site, sample] the sheet gives the copies, so the reads were left out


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
    # The variance beyond that of counting comes of GC content, fragment length and the like.
    excess = (SD_PER_MAD * np.median(np.abs(logs), axis=1)) ** 2 - np.median(errors, axis=1) ** 2
    variance = errors**2 + np.maximum(excess, _LEAST_SPREAD**2)[:, None]
    # A contig is compared with the weighted mean of the others, less those that are far off.
    trust = (np.abs(logs) < 3 * np.sqrt(variance)) / variance + 1e-3 / variance
    others = trust.sum(axis=0) - trust
    baseline = ((trust * logs).sum(axis=0) - trust * logs) / others
    return logs - baseline, np.sqrt(variance * (1 + 1 / (len(logs) - 1)))


def _log_density(misses: Floats, log_prior: float) -> Floats:
    """Score misses[contig, a copy less or none or more, sample], with the set's own tails."""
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
    reads: Ints32, genome: ContigSites, profile: SiteProfile, ploidy: Ints, map_pieces: Map = map
) -> list[Aneuploidy]:
    """Find the aneuploid contigs in reads[site, allele, sample]."""
    covered, contig = np.flatnonzero(reads.any(axis=(0, 1))), genome.contig
    contigs = testable_contigs(contig, len(covered))
    if not len(contigs):
        return []
    sites_of = [np.flatnonzero(contig == number) for number in contigs]
    depth, ploidy = reads.sum(axis=1, dtype=np.float32)[:, covered], ploidy[covered]
    # Where reads were left out, the usual depth stands in for them.
    library, is_stated = depth.mean(axis=0), genome.is_stated[:, covered]
    usual = depth.sum(axis=1) / np.maximum(~is_stated @ library, 1e-9)
    depth = np.where(is_stated, usual[:, None] * library, depth)
    logs, errors = _contig_depths(depth, sites_of)
    copies = np.maximum(ploidy + np.array([[-1], [0], [1]]), 1e-2)
    misses = (logs[:, None] - np.log(copies / ploidy)) / errors[:, None]
    log_prior = np.log(_PRIOR / (2 * len(contigs)))
    by_depth = _log_density(misses, log_prior)
    by_depth -= by_depth[:, [1]]

    def on_contig(place: int) -> list[Aneuploidy]:
        sites, found = sites_of[place][profile.is_plain[sites_of[place]]], []
        # Allele ratios are looked at only where depth favours other copies.
        leans = by_depth[place].max(axis=0) > 0
        for own in np.unique(ploidy[leans]).tolist():
            members = np.flatnonzero(leans & (ploidy == own))
            tried = max(own - 1, 1), own, own + 1
            part = reads[sites][..., covered[members]]
            by_ratios = ploidy_support(part, profile.take(sites), tried).by_ploidy
            odds = by_ratios - by_ratios[:, [1]] + by_depth[place][:, members].T + log_prior
            for member, row in zip(members.tolist(), odds, strict=True):
                if row.max() > _SURE:
                    sample, copies = int(covered[member]), own - 1 + int(row.argmax())
                    relative = float(np.exp(logs[place, member]))
                    found.append(Aneuploidy(sample, int(contigs[place]), copies, relative))
        return found

    return sorted(one for found in map_pieces(on_contig, range(len(contigs))) for one in found)
