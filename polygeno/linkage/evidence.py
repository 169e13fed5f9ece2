"""Linkage starts from the site-by-site fit, and ends by estimating the read model again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from polygeno.core.arrays import Bools, Cohort, Floats, Floats32, Ints, Ints32, Status
from polygeno.linkage.dosages import moments, normalised, scaled
from polygeno.model.fitting.chunks import ChunkFitter, Fitted
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter


class Evidence(NamedTuple):
    """This holds the fitted sites with two alleles. No other site informs its neighbours."""

    record: Ints  # [site] its place in the chunk
    position: Ints  # [site]
    reads: Ints32  # [site, allele, individual]
    read_parameters: Floats  # [site, parameter]
    likelihood: Floats32  # [site, dosage, individual]
    prior: Floats32  # [site, dosage, individual] of the population or family
    # [site] the share of the posterior that the doubt about the parameters moved to other dosages
    label_spread: Floats32

    @classmethod
    def of(cls, fitted: Fitted, positions: Ints, fitter: ChunkFitter) -> Self:
        """Collect them from a chunk that was fitted with `factors=True`."""
        if 2 in fitted.fits:
            sites, reads, fits = (
                fitted.observations[2].sites,
                fitted.observations[2].reads,
                fitted.fits[2],
            )
        else:
            sites, reads = (
                np.zeros(0, np.int64),
                np.zeros((0, 2, len(fitter.cohort.names)), np.int32),
            )
            fits = fitter.biallelic.fit(reads, factors=True)
        whole = cls.of_fits(sites, positions[sites], reads, fits, fitter)
        return whole.take(fitted.status[sites] == Status.FITTED)

    @classmethod
    def of_fits(
        cls, records: Ints, positions: Ints, reads: Ints32, fits: SiteFits, fitter: ChunkFitter
    ) -> Self:
        parameters = fits.x[:, : fitter.biallelic.prior.first]
        likelihood, prior = scaled(fits.likelihood), normalised(fits.prior)
        spread = (
            np.abs(fits.posterior - normalised(prior * likelihood)).sum(axis=1).mean(axis=1) / 2
        )
        return cls(records, positions, reads, parameters, likelihood, prior, spread)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def take(self, sites: Bools | Ints | slice) -> Self:
        fields: list[Any] = [values[sites] for values in self]
        return type(self)(*fields)

    def updated(self, fits: SiteFits) -> Self:
        """Take the read parameters and likelihoods of these fits, except where a fit has failed."""
        good = np.isfinite(fits.log_likelihood)[:, None]
        return self._replace(
            read_parameters=np.where(good, fits.x, self.read_parameters),
            likelihood=np.where(good[..., None], scaled(fits.likelihood), self.likelihood),
        )

    def residuals(self) -> tuple[Floats32, Floats32]:
        """Return how far the reads move the mean dosage, and their reliability.

        Both are [site, individual]. The shift is in standard deviations of the prior. Its variance
        is the reliability, which is taken from the depth alone so that it does not depend on the
        genotype.
        """
        mean, variance = moments(self.prior)
        new_mean, new_variance = moments(normalised(self.prior * self.likelihood))
        depth = self.reads.sum(axis=1, dtype=np.float32)
        covered = depth > 0
        count = np.maximum(covered.sum(axis=1, keepdims=True, dtype=np.float32), 1)
        left = (new_variance * covered).sum(axis=1) / (variance * covered).sum(axis=1)
        left = np.clip(left, 0.02, 0.98)[:, None]
        # Find the depth at which reads are half reliable, so that the mean comes out right.
        half = depth.sum(axis=1, keepdims=True) / count * left / (1 - left)
        for _ in range(4):
            reached = (depth / (depth + half)).sum(axis=1, keepdims=True) / count
            half *= reached / (1 - reached) * left / (1 - left)
        return (new_mean - mean) / np.sqrt(variance), depth / (depth + half)


class Refitter:
    """This estimates bias, overdispersion, error and outliers again, under given priors."""

    def __init__(self, fitter: ChunkFitter, alleles: int = 2) -> None:
        cohort = Cohort.unrelated(fitter.cohort.names, fitter.cohort.ploidy)
        learned = replace(fitter.learned, model="given", inbreeding=[])
        self._fitter = SiteFitter(cohort, fitter.settings, learned, alleles)
        self.parameters = len(self._fitter.reads.roles)
        self.first_bias = self._fitter.reads.first_bias

    def fit(
        self, reads: Ints32, priors: Floats32, start: Floats, factors: bool = False
    ) -> SiteFits:
        """Maximise from start[site, parameter]. With `factors`, the likelihoods are kept."""
        starts = start, np.zeros(len(reads), np.int64)
        return self._fitter.fit(reads, given=priors, start=starts, factors=factors)

    def evaluate(self, reads: Ints32, priors: Floats32, parameters: Floats) -> SiteFits:
        """Return the likelihoods at parameters[site, parameter], with nothing fitted."""
        starts = parameters, np.zeros(len(reads), np.int64)
        return self._fitter.fit(reads, given=priors, start=starts, factors=True, optimise=False)

    def refreshed(self, evidence: Evidence, priors: Floats32) -> Evidence:
        """Return the evidence with the read model that fits best under these priors."""
        fits = self.fit(evidence.reads, priors, evidence.read_parameters, factors=True)
        return evidence.updated(fits)

    def log_bias(self, evidence: Evidence) -> Floats:
        return evidence.read_parameters[:, self.first_bias]

    def rebiased(self, evidence: Evidence, offsets: Floats) -> Evidence:
        """Return the evidence with log bias moved by offsets[site], and nothing fitted again."""
        moved = evidence.read_parameters.copy()
        moved[:, self.first_bias] += offsets
        return evidence.updated(self.evaluate(evidence.reads, evidence.prior, moved))
