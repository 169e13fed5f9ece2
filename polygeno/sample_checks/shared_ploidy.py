"""Which ploidies a whole group of samples can have.

Unless reads are deep, one sample's ratios suit several ploidies, and sites that are fitted under a
wrong one bend towards it. How the dosages are distributed over the group tells far more.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Ints, Ints32
from polygeno.core.mapping import Map
from polygeno.model.learning.ploidy import DECISIVE_LOG_ODDS, FEWEST_SAMPLES, most_informative
from polygeno.model.learning.redundancy import SD_PER_MAD, autocorrelation_time
from polygeno.sample_checks.sites import evenly
from polygeno.sample_checks.spectrum import fit_spectrum

# These bound the time. A pedigree is tested apart from the rest if it is this large a part.
_SITES, _SAMPLES, _LEAST_SHARE, _LEAST_APART = 600, 150, 0.1, 20
# Two reads come from different copies with a chance of 1 - 1/ploidy, which gives this ratio.
_TRIPLOID_OVER_DIPLOID = (2 / 3) / (1 / 2)


def pedigree_numbers(cohort: Cohort) -> Ints:
    """[individual] a number that all who are connected by descent share, or UNKNOWN without kin."""
    children = np.flatnonzero(cohort.mother != UNKNOWN)
    links = np.tile(children, 2), np.r_[cohort.mother[children], cohort.father[children]]
    graph = coo_array((np.ones(len(links[0])), links), shape=(len(cohort.names),) * 2)
    numbers = connected_components(graph, directed=False)[1].astype(np.int64)
    return np.where(np.bincount(numbers)[numbers] > 1, numbers, UNKNOWN)


class Claims(NamedTuple):
    """What the sheet says of each sample."""

    ploidy: Ints  # its own, or what its parents' imply, or 0
    population: Ints
    pedigree: Ints  # from `pedigree_numbers`

    @classmethod
    def of(cls, cohort: Cohort) -> "Claims":
        theirs = np.append(cohort.ploidy, 0)[[cohort.mother, cohort.father]]
        implied = theirs.sum(axis=0) // 2 * theirs.all(axis=0) * (theirs % 2 == 0).all(axis=0)
        ploidy = np.where(cohort.ploidy > 0, cohort.ploidy, implied)
        pedigree = pedigree_numbers(cohort)
        return cls(*(each[cohort.individual] for each in (ploidy, cohort.population, pedigree)))

    @property
    def has_kin(self) -> Bools:
        return self.pedigree != UNKNOWN

    def peers(self, ploidy: Ints) -> Ints:
        """[sample] a number for each population and ploidy, which is the stated one if any."""
        return _numbered(self.population, np.where(self.ploidy, self.ploidy, ploidy))


def _numbered(*labels: Ints) -> Ints:
    return np.unique(labels, axis=1, return_inverse=True)[1].ravel()


def _alike_in_heterozygosity(reads: Ints32) -> list[tuple[Ints, Ints]]:
    """Return all the samples as one class, or as two where they differ as two ploidies do.

    Each class comes with those of its members that are no outliers, as mixtures are.
    """
    ref, alt = reads.astype(np.float32).transpose(1, 0, 2)
    depth = ref + alt
    differ = (ref * alt / np.maximum(depth * (depth - 1), 1)).sum(axis=0)
    heterozygosity = differ / np.maximum((depth > 1).sum(axis=0), 1)
    order, classes = np.argsort(heterozygosity, kind="stable"), []
    # The cut is the one that leaves least variance within the classes.
    below = np.arange(FEWEST_SAMPLES, len(order) - FEWEST_SAMPLES + 1)
    sums = np.cumsum(heterozygosity[order] - heterozygosity.mean())[below - 1]
    parts = np.split(order, below[np.argsort(sums / np.sqrt(below * (len(order) - below)))[:1]])
    low, high = (np.median(heterozygosity[part]) for part in (parts[0], parts[-1]))
    for part in map(np.sort, parts if high > _TRIPLOID_OVER_DIPLOID * low else [order]):
        apart = np.abs(heterozygosity[part] - np.median(heterozygosity[part]))
        classes.append((part, part[apart <= 3 * SD_PER_MAD * np.median(apart)]))
    return classes


def _plausible_by_class(
    reads: Ints32, classes: list[Ints], ploidies: tuple[int, ...], map_pieces: Map
) -> Iterator[Bools]:
    """[ploidy] whether no other is decisively better, for each of these classes of samples.

    The less heterozygous come first, and what they show of each site's bias and noise is kept.
    """
    reads, given_noise = reads[most_informative(reads, _SITES)], None
    for samples in classes:
        fit = partial(fit_spectrum, reads[..., evenly(samples, _SAMPLES)], given_noise=given_noise)
        fits = list(map_pieces(fit, ploidies))
        best = max(fits, key=lambda each: each.log_likelihood.sum())
        behind, given_noise = (
            [best.log_likelihood - each.log_likelihood for each in fits],
            best.given_noise,
        )
        yield (
            np.array([each.sum() / autocorrelation_time(each[:, None, None]) for each in behind])
            < DECISIVE_LOG_ODDS
        )


def plausible_ploidies(
    reads: Ints32, ploidies: tuple[int, ...], claims: Claims, map_pieces: Map
) -> tuple[Ints, Bools]:
    """[sample] its group, and [sample, ploidy] which are plausible for those like it there.

    A group has one stated ploidy, or none, and is one large pedigree or the rest.
    """
    apart = _numbered(claims.ploidy, claims.pedigree)
    is_large = np.bincount(apart)[apart] >= max(_LEAST_APART, _LEAST_SHARE * len(apart))
    group = _numbered(claims.ploidy, np.where(is_large, claims.pedigree, UNKNOWN))
    plausible, has_reads = np.ones((len(group), len(ploidies)), bool), reads.any(axis=(0, 1))
    for members in (np.flatnonzero((group == each) & has_reads) for each in np.unique(group)):
        if len(ploidies) > 1 and len(members) >= FEWEST_SAMPLES:
            own = reads[..., members]
            classes, typical = zip(*_alike_in_heterozygosity(own), strict=True)
            found = _plausible_by_class(own, list(typical), ploidies, map_pieces)
            for alike, each in zip(classes, found, strict=True):
                plausible[members[alike]] = each
    return group, plausible
