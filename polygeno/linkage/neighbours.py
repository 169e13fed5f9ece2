"""Priors from nearby sites: several fits of the haplotype model to a segment, pooled.

The model can fit noise, and then predicts its own reads well. So some genotypes' reads are held
out until late in each fit, and only they decide what each fit counts for, and whether any is used.
"""

import numpy as np
from numpy.random import Generator

from polygeno.arrays import UNKNOWN, Bools, Floats32
from polygeno.linkage.dosages import TINY, chance_of_reads, from_logs, moments, normalised
from polygeno.linkage.evidence import Evidence, Refitter
from polygeno.linkage.mosaic import Mosaic, Sites, stiffness_of
from polygeno.linkage.pooling import fit_exponents, pooled, with_fallback
from polygeno.linkage.screening import find_loci, linkage_score
from polygeno.linkage.structure import LEAST_GAIN
from polygeno.model.caller import Caller

FEWEST_LOCI = 4
_LEAST_SCORE = 4.0
# Of each fit, up to tetraploids. Few founders suit a cross, and many a diverse panel.
_FOUNDERS = (16, 12, 20, 24)
# Sweeps before the read model is refitted, after that, and after the held-out reads come back.
_EARLY_SWEEPS, _LATE_SWEEPS, _LAST_SWEEPS = 12, 8, 8
# A fit with less resolution than this has not told its founders apart.
_RESOLVED = 0.4
_MOST_HELD, _MOST_HELD_SHARE = 2000, 0.08
# The log-likelihood that the held-out reads must gain in all.
_LEAST_SUPPORT = 4.0
# The fits share a site's bias, and can all be wrong with it in a way that no reads show. This
# power on the priors makes up for that. In a cross, segregation pins the bias down.
_TEMPERING = 0.86
# The share of each prediction that is the site's own prior, so that no dosage is ruled out.
_FLOOR = 0.002
# More individuals than this are fitted in groups, which bounds the memory.
_LARGEST_GROUP = 512


def _softened(predicted: Floats32, evidence: Evidence) -> Floats32:
    return (1 - _FLOOR) * predicted + _FLOOR * evidence.prior


def _cells(values: Floats32, chosen: Bools) -> Floats32:
    """From [..., site, dosage, individual] to [..., 1, dosage, cell]."""
    return np.ascontiguousarray(values.swapaxes(-3, -2)[..., None, :, :, :][..., chosen])


class Neighbours:
    """Threads can share one."""

    def __init__(self, caller: Caller, refitter: Refitter) -> None:
        cohort, self._refitter = caller.cohort, refitter
        self._ploidy, self._parents = cohort.ploidy, cohort.parents
        self._allowed = np.arange(cohort.ploidy.max() + 1)[:, None] <= cohort.ploidy
        self._founders = [n * int(np.clip(cohort.ploidy.max(), 4, 8)) // 4 for n in _FOUNDERS]
        # In a single cross, half of everyone's chromosomes copy the mother's and half the father's.
        self._is_cross = bool(
            len(cohort.parents) == 2
            and len(caller.biallelic.families.couples) == 1
            and not caller.settings.later_generations
            and (cohort.mother == UNKNOWN).sum() <= 2 + 0.05 * len(cohort.names)
            and np.ptp(cohort.ploidy[cohort.parents]) == 0
        )

    def priors(
        self, evidence: Evidence, fallback: Floats32, seed: int
    ) -> tuple[Evidence, Floats32] | None:
        """The refitted evidence and the priors, or None if they do no better than `fallback`."""
        if len(fallback) < FEWEST_LOCI:
            return None
        if linkage_score(evidence._replace(prior=fallback)) < _LEAST_SCORE:
            return None
        sites, random = self._describe(evidence), np.random.default_rng(seed)
        covered = evidence.reads.any(axis=1)
        share = min(_MOST_HELD / covered.sum(), _MOST_HELD_SHARE)
        unheard = (random.random(covered.shape) < share)[sites.locus]
        unheard[:, self._parents] = False
        if sites.locus[-1] + 1 < FEWEST_LOCI or not (held := unheard & covered).any():
            return None

        logs, trials, keep_sides = [], [], self._is_cross
        for founders in self._founders:
            trial, predicted, resolved = self._fit(
                evidence, fallback, sites, unheard, founders, keep_sides, random
            )
            trials.append(np.log(_cells(trial, held) + TINY))
            logs.append(np.log(predicted + TINY))
            consensus = from_logs(np.mean(logs, axis=0))
            if resolved:
                evidence = self._refreshed(evidence, consensus, fallback)
            # Sides push the founders apart, at the price of a worse optimum where they are untrue.
            keep_sides = self._is_cross or not resolved

        # Dividing by the model's mean prediction lets the site's own prior take the place of that.
        for other in (self._mean_by_ploidy(consensus), fallback, evidence.prior):
            logs.append(np.log(np.maximum(other, 1e-6)))
            trials.append(_cells(logs[-1], held))
        usual = np.array([1 / len(_FOUNDERS)] * len(_FOUNDERS) + [0, 0, 0])
        likelihood, allowed = _cells(evidence.likelihood, held), self._allowed[:, held.nonzero()[1]]
        exponents = fit_exponents(np.array(trials), likelihood, allowed, usual)
        gains = np.log(
            chance_of_reads(pooled(np.array(trials), exponents, allowed), likelihood)
            / chance_of_reads(_cells(fallback, held), likelihood)
        )
        if not gains.sum() > max(_LEAST_SUPPORT, LEAST_GAIN * gains.size):
            return None
        exponents *= 1 if self._is_cross else _TEMPERING
        priors = pooled(np.array(logs), exponents, self._allowed)
        return evidence, with_fallback(priors, fallback, evidence.likelihood)

    def _describe(self, evidence: Evidence) -> Sites:
        dosage = moments(normalised(evidence.prior * evidence.likelihood))[0].astype(float)
        if self._is_cross:
            frequency = dosage[:, self._parents] / self._ploidy[self._parents]
        else:
            frequency = np.tile(dosage.sum(axis=1, keepdims=True) / self._ploidy.sum(), 2)
        stiffness = stiffness_of(evidence.prior, evidence.likelihood)
        return Sites(frequency, stiffness, find_loci(evidence))

    def _fit(
        self, evidence: Evidence, fallback: Floats32, sites: Sites, unheard: Bools, founders: int,
        keep_sides: bool, random: Generator,
    ) -> tuple[Floats32, Floats32, bool]:  # fmt: skip
        """The predictions before and after the `unheard` reads come back, and if it resolved."""
        trial, predicted = np.empty_like(fallback), np.empty_like(fallback)
        count, resolutions = len(self._ploidy), []
        groups = np.array_split(random.permutation(count), -(-count // _LARGEST_GROUP))
        # A parent is not half from each side.
        silent = np.isin(np.arange(count), self._parents) & self._is_cross
        for group in map(np.sort, groups):
            mosaic = Mosaic(self._ploidy[group], sites, founders, random)
            masked = (unheard | silent)[:, None, group]
            likelihood = evidence.likelihood[..., group]
            early = mosaic.run(np.where(masked, 1, likelihood), _EARLY_SWEEPS, keep_sides)
            if len(groups) == 1 and mosaic.resolution > _RESOLVED:
                early = _softened(early, evidence)
                likelihood = self._refreshed(evidence, early, fallback).likelihood
            heard = np.where(masked, 1, likelihood)
            trial[..., group] = mosaic.run(heard, _LATE_SWEEPS, self._is_cross)
            heard = np.where(silent[group], 1, likelihood)
            predicted[..., group] = mosaic.run(heard, _LAST_SWEEPS, self._is_cross, exact=True)
            resolutions.append(mosaic.resolution)
        resolved = min(resolutions) > _RESOLVED
        return _softened(trial, evidence), _softened(predicted, evidence), resolved

    def _refreshed(self, evidence: Evidence, priors: Floats32, fallback: Floats32) -> Evidence:
        priors = with_fallback(priors, fallback, evidence.likelihood)
        priors[..., self._parents] = evidence.prior[..., self._parents]
        return self._refitter.refreshed(evidence, priors)

    def _mean_by_ploidy(self, priors: Floats32) -> Floats32:
        mean = np.empty_like(priors)
        for own in (self._ploidy == ploidy for ploidy in np.unique(self._ploidy)):
            mean[..., own] = priors[..., own].mean(axis=2, keepdims=True)
        return mean
