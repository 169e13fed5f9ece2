"""A segment gets its priors from several fits of the founder model, which are pooled.

The model can fit noise, and then predicts its own reads well. So some genotypes' reads are held out
until late in each fit, and only they decide what each fit counts for, and whether any is used.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from polygeno.core.arrays import UNKNOWN, Bools, Floats32
from polygeno.linkage.dosages import chance_of_reads, from_logs, log_ratio, moments, normalised
from polygeno.linkage.evidence import Evidence, Refitter
from polygeno.linkage.families.scope import peeled_children, settled_parents
from polygeno.linkage.haplotypes import tuning
from polygeno.linkage.haplotypes.biases import BiasSearch
from polygeno.linkage.haplotypes.mosaic import Mosaic, Sites, curvature_of
from polygeno.linkage.haplotypes.pooling import (
    fit_exponents,
    floored_log,
    pooled,
    softened,
    with_fallback,
)
from polygeno.linkage.haplotypes.screening import find_loci, ld_score
from polygeno.linkage.tuning import FEWEST_LOCI, LEAST_GAIN, LEAST_LD_SCORE, MOST_FOUNDERS
from polygeno.model.fitting.chunks import ChunkFitter


def _cells(values: Floats32, chosen: Bools) -> Floats32:
    """Pick genotypes out of [..., site, dosage, individual], as [..., 1, dosage, genotype]."""
    return np.ascontiguousarray(values.swapaxes(-3, -2)[..., None, :, :, :][..., chosen])


class _Segment(NamedTuple):
    """All the fits to one segment share this."""

    sites: Sites
    fallback: Floats32  # [site, dosage, individual] the priors that the fits must improve on
    held_out: Bools  # [site, individual] whose reads are hidden until the last passes
    random: Generator


class _Plan(NamedTuple):
    """One fit differs from the others in this."""

    founders: int
    keep_sides: bool  # as in `Mosaic.run`
    refit: bool  # whether the read parameters are estimated again on the way


class _Fit(NamedTuple):
    trial: Floats32  # [site, dosage, individual] predicted before the held-out reads came back
    predicted: Floats32  # [site, dosage, individual]
    is_resolved: bool
    founders: int


def _consensus(fits: list[_Fit]) -> Floats32:
    """Return the normalised geometric mean of the fits' predictions."""
    summed = reduce(np.add, (floored_log(fit.predicted) for fit in fits))
    return from_logs(summed / np.float32(len(fits)))


def _are_enough(fits: list[_Fit], likelihood: Floats32) -> bool:
    """Decide whether another fit would correct too few calls to be worth its time.

    The mean of n fits has 1 / n of their variance, and wrong calls follow that variance.
    """
    count = len(fits)
    # Fits that have found no founders agree, and yet the next may find some.
    if count < tuning.FEWEST_FITS or not all(
        fit.is_resolved for fit in fits[-tuning.FEWEST_FITS :]
    ):
        return count >= 2 * tuning.FEWEST_FITS
    posteriors = np.array([normalised(fit.predicted * likelihood) for fit in fits])
    variance = posteriors.var(axis=0, ddof=1).sum(axis=1).mean()
    return bool(variance / (count * (count + 1)) < tuning.WORTH_A_FIT)


def _next_founders(fits: list[_Fit], likelihood: Floats32, held_out: Bools) -> float:
    """Take the number that has best predicted the held-out reads, or go on past it at an edge."""
    best = max(fits, key=lambda fit: np.log(chance_of_reads(fit.trial, likelihood)[held_out]).sum())
    tried = [fit.founders for fit in fits]
    if not best.is_resolved:  # the reads cannot tell so many apart
        return min(tried) / tuning.FOUNDER_STEP
    if best.founders == max(tried):
        return best.founders * tuning.FOUNDER_STEP
    return best.founders / tuning.FOUNDER_STEP if best.founders == min(tried) else best.founders


class FounderModel:
    """This finds priors from the nearby sites of a segment. Threads can share one."""

    def __init__(self, fitter: ChunkFitter, refitter: Refitter) -> None:
        cohort, self._refitter = fitter.cohort, refitter
        self._ploidy, self._parents = cohort.ploidy, settled_parents(cohort)
        self._allowed = np.arange(cohort.ploidy.max() + 1)[:, None] <= cohort.ploidy
        self._haplotypes = int(cohort.ploidy[cohort.mother == UNKNOWN].sum())
        if fitter.learned.crosses:  # whose two parents are not in the cohort
            self._haplotypes = 2 * int(cohort.ploidy[0])
        # A pedigree's priors take up much of the LD, which would then seem too weak to follow.
        self._needs_ld = not len(peeled_children(cohort, fitter.settings))
        self._biases = BiasSearch(fitter, refitter)

    def priors(
        self, evidence: Evidence, fallback: Floats32, seed: int
    ) -> tuple[Evidence, Floats32] | None:
        """Return the refitted evidence and the priors, or None unless they beat `fallback`."""
        if len(fallback) < FEWEST_LOCI:
            return None
        if self._needs_ld and ld_score(evidence._replace(prior=fallback)) < LEAST_LD_SCORE:
            return None
        sites, random = self._describe(evidence), np.random.default_rng(seed)
        covered = evidence.reads.any(axis=1)
        share = min(tuning.MOST_HELD_OUT / covered.sum(), tuning.MOST_HELD_OUT_SHARE)
        held_out = (random.random(covered.shape) < share)[sites.locus]
        held_out[:, self._parents] = False
        if sites.locus[-1] + 1 < FEWEST_LOCI or not (scored := held_out & covered).any():
            return None

        # A refitted read model has adapted to the fits, and would hide some of their errors.
        unadapted = _cells(evidence.likelihood, scored)
        evidence, fits = self._fit_in_turn(evidence, _Segment(sites, fallback, held_out, random))
        # Dividing by the model's mean prediction lets the site's own prior take the place of that.
        others = [self._mean_by_ploidy(_consensus(fits)), fallback, evidence.prior]
        trials = floored_log(
            np.array([_cells(p, scored) for p in [f.trial for f in fits] + others])
        )
        likelihood, allowed = (
            _cells(evidence.likelihood, scored),
            self._allowed[:, scored.nonzero()[1]],
        )
        usual = np.array([1 / len(fits)] * len(fits) + [0] * len(others))
        exponents = fit_exponents(trials, unadapted, allowed, usual)
        gains = log_ratio(pooled(trials, exponents, allowed), _cells(fallback, scored), likelihood)
        if not gains.sum() > max(tuning.LEAST_SUPPORT, LEAST_GAIN * gains.size):
            return None

        # All these priors come from the same reads, which a larger sum would count more than once.
        exponents /= max(exponents.sum(), 1)
        logs = map(floored_log, [fit.predicted for fit in fits] + others)
        priors = pooled(logs, exponents, self._allowed)
        return evidence, with_fallback(priors, fallback, evidence.likelihood, self._parents)

    def _fit_in_turn(self, evidence: Evidence, segment: _Segment) -> tuple[Evidence, list[_Fit]]:
        """Make fits from random starts, each with the read model that the last ones led to."""
        fits: list[_Fit] = []
        fallback = segment.fallback
        wanted = tuning.FIRST_FOUNDERS * max(int(self._ploidy.max()) / 4, 1)
        for turn in range(tuning.MOST_FITS):
            spare = tuning.FOUNDERS_OF_PEDIGREE[turn % len(tuning.FOUNDERS_OF_PEDIGREE)]
            founders = 2 * round(min(wanted, spare * self._haplotypes, MOST_FOUNDERS) / 2)
            # Sides push the founders apart, at the price of a worse optimum where they are untrue.
            keep_sides = turn > 0 and not fits[-1].is_resolved
            is_first = not any(earlier.is_resolved for earlier in fits)
            fit, whole = self._fit(evidence, segment, _Plan(founders, keep_sides, refit=is_first))
            fits.append(fit)
            if fit.is_resolved:
                evidence = self._refreshed(evidence, _consensus(fits), fallback)
            if is_first and fit.is_resolved and whole and self._biases.is_needed(evidence):
                # The refresh has just made these arrays, so no other segment sees the change.
                moved = self._biases.search(evidence, fallback, whole)
                evidence.read_parameters[moved.sites] = moved.read_parameters
                evidence.likelihood[moved.sites] = moved.likelihood
                fit.predicted[moved.sites] = moved.predicted
            del whole  # the next fit needs the room
            if _are_enough(fits, evidence.likelihood):
                break
            wanted = _next_founders(fits, evidence.likelihood, segment.held_out)
        return evidence, fits

    def _describe(self, evidence: Evidence) -> Sites:
        dosage = moments(normalised(evidence.prior * evidence.likelihood))[0].astype(float)
        frequency = dosage.sum(axis=1) / self._ploidy.sum()
        curvature = curvature_of(evidence.prior, evidence.likelihood)
        return Sites(frequency, curvature, find_loci(evidence))

    def _fit(
        self, evidence: Evidence, segment: _Segment, plan: _Plan
    ) -> tuple[_Fit, Mosaic | None]:
        """Make one fit, and return it with its mosaic unless the individuals were in groups."""
        (sites, fallback, held_out, random), (founders, keep_sides, refit) = segment, plan
        trial, predicted = np.empty_like(evidence.prior), np.empty_like(evidence.prior)
        count, resolutions = len(self._ploidy), []
        groups = np.array_split(
            random.permutation(count), -(-self._ploidy.sum() // tuning.LARGEST_GROUP)
        )
        for group in map(np.sort, groups):
            mosaic = Mosaic(self._ploidy[group], sites, founders, random)
            masked = held_out[:, None, group]
            likelihood = evidence.likelihood[..., group]
            observed = np.where(masked, 1, likelihood)
            early = mosaic.run(observed, tuning.EARLY_PASSES, keep_sides)
            if refit and len(groups) == 1 and mosaic.resolution > tuning.RESOLVED:
                early = softened(early, evidence.prior)
                likelihood = self._refreshed(evidence, early, fallback).likelihood
            observed = np.where(masked, 1, likelihood)
            trial[..., group] = mosaic.run(observed, tuning.LATE_PASSES, exact=True)
            predicted[..., group] = mosaic.run(likelihood, tuning.LAST_PASSES, exact=True)
            resolutions.append(mosaic.resolution)
        resolved = min(resolutions) > tuning.RESOLVED
        trial, predicted = softened(trial, evidence.prior), softened(predicted, evidence.prior)
        # What a few more reads and passes can change is in doubt, and the mean keeps that doubt.
        fit = _Fit(trial, (trial + predicted) / 2, resolved, founders)
        return fit, mosaic if len(groups) == 1 else None

    def _refreshed(self, evidence: Evidence, priors: Floats32, fallback: Floats32) -> Evidence:
        priors = with_fallback(priors, fallback, evidence.likelihood, self._parents)
        return self._refitter.refreshed(evidence, priors)

    def _mean_by_ploidy(self, priors: Floats32) -> Floats32:
        mean = np.empty_like(priors)
        for own in (self._ploidy == ploidy for ploidy in np.unique(self._ploidy)):
            mean[..., own] = priors[..., own].mean(axis=2, keepdims=True)
        return mean
