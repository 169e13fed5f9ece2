"""Fitting sites under the stated pedigree, and under mended ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort, Depths, Ints, Ints32
from polygeno.core.mapping import Map
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.learning.first_fit import PosteriorFactors, in_pieces, usable_for_parentage
from polygeno.model.learning.learn import learn, learning_sites
from polygeno.model.learning.parentage import parentage_scores
from polygeno.model.reads.observations import pool_replicates
from polygeno.model.settings import Settings
from polygeno.sample_checks.sites import UnrelatedFitter, evenly, spread

# This model has no parameter by individual, so what is learned holds for any pedigree.
_SETTINGS = Settings("bb")
# These bound the time. The noise of reads is learned from 20 runs of 10 sibs or neighbours.
_LEARNING_RUNS, _RUN = 20, 10


class PedigreeFit(NamedTuple):
    genotypes: PosteriorFactors
    scores: list[float | None]  # [individual] of parentage
    log_evidence: float


def _some_families(cohort: Cohort) -> Ints:
    """Choose individuals to learn from. The blanks are among them, to show contamination."""
    by_family = np.lexsort([cohort.father[cohort.individual], cohort.mother[cohort.individual]])
    run = np.arange(len(by_family)) // _RUN
    chosen = by_family[np.isin(run, evenly(np.unique(run), _LEARNING_RUNS))]
    return cohort.individual[np.append(chosen, np.flatnonzero(cohort.blank))]


def _part(depths: Depths, cohort: Cohort, some: Ints) -> tuple[Depths, Cohort, Ints]:
    """Keep these individuals and their parents. The last array gives each one's new number."""
    kept = np.setdiff1d([some, cohort.mother[some], cohort.father[some]], UNKNOWN)
    place = np.full(len(cohort.names) + 1, UNKNOWN)
    place[kept] = np.arange(len(kept))
    parents = place[[cohort.mother[kept], cohort.father[kept]]]
    parents[:, (parents == UNKNOWN).any(axis=0)] = UNKNOWN
    samples = np.flatnonzero(place[cohort.individual] != UNKNOWN)
    part = replace(
        Cohort.unrelated(tuple(cohort.names[one] for one in kept), cohort.ploidy[kept]),
        samples=tuple(cohort.samples[sample] for sample in samples),
        individual=place[cohort.individual[samples]],
        blank=cohort.blank[samples],
        mother=parents[0],
        father=parents[1],
    )
    return replace(depths, reads=depths.reads.take(samples, axis=1)), part, place


class PedigreeFitter:
    """Fits sites under any pedigree, with the noise of reads that is learned under the stated one.

    Collapsed paralogs are left out of the learning too, where their outliers would blur every site.
    """

    def __init__(self, reads: Ints32, stated: Cohort, candidates: Ints, map_pieces: Map) -> None:
        reads = spread(reads, learning_sites(reads.shape[2]))
        is_parent = np.isin(stated.individual, np.append(candidates, stated.parents))
        usable = usable_for_parentage(reads, stated.sample_ploidy, is_parent, map_pieces)
        counts = reads[usable].transpose(0, 2, 1)
        self._depths, self._map, self._learned = Depths.from_counts(counts), map_pieces, None
        if len(stated.parents):
            depths, some, _ = _part(self._depths, stated, _some_families(stated))
            self._learned = learn(depths, some, _SETTINGS, None, map_pieces).without_artefacts()

    def fit(self, cohort: Cohort) -> PedigreeFit:
        return self._fit(self._depths, cohort)

    def fit_some(self, cohort: Cohort, some: Ints) -> tuple[list[float | None], float]:
        """Fit these with their parents alone, and return their scores and the log evidence."""
        depths, part, place = _part(self._depths, cohort, some)
        _, scores, log_evidence = self._fit(depths, part)
        return [scores[one] for one in place[some]], log_evidence

    def _fit(self, depths: Depths, cohort: Cohort) -> PedigreeFit:
        reads = pool_replicates(depths, cohort).reshape(-1, 2, len(cohort.names))
        if not self._learned:
            genotypes = UnrelatedFitter(reads, cohort.ploidy, self._map).genotypes().genotypes
            return PedigreeFit(genotypes, [None] * len(cohort.names), np.nan)
        fitter = SiteFitter(cohort, _SETTINGS, self._learned)

        def fit(part: Ints32) -> tuple[PosteriorFactors, float]:
            fits = fitter.fit(part, curvature=True, factors=True)
            fitted = np.isfinite(fits.log_likelihood)
            return PosteriorFactors.of(fits, cohort.ploidy), fits.log_evidence[fitted].sum()

        factors, evidence = zip(*self._map(fit, in_pieces(reads)), strict=True)
        genotypes = PosteriorFactors.joined(factors)
        return PedigreeFit(genotypes, parentage_scores(cohort, False, *genotypes), sum(evidence))
