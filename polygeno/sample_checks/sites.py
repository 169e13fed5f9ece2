"""Fitting sites to samples whose kinship is not used. Reads are [site, allele, sample]."""

from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Cohort, Depths, Ints, Ints32
from polygeno.core.count_limits import CountLimits
from polygeno.core.mapping import Map
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.learned import Learned
from polygeno.model.learning.dosage_priors import urn
from polygeno.model.learning.first_fit import FIRST_PRIORS, PosteriorFactors, in_pieces
from polygeno.model.learning.hyperpriors import update_hyperpriors
from polygeno.model.learning.ploidy import FEWEST_SAMPLES, has_few_samples
from polygeno.model.reads.fractions import SiteProfile
from polygeno.model.reads.observations import observe
from polygeno.model.reads.parameters import ERROR_RATE, OVERDISPERSION_RATE
from polygeno.model.roles import Hyperpriors
from polygeno.model.settings import Settings
from polygeno.sample_checks.spectrum import OUTSIDERS_INBREEDING, Spectra

# What all sites share is learned from this many, which bounds the time.
_NOISE_SITES, _NOISE_ROUNDS = 200, 2
_SPECTRUM_SITES, _SPECTRUM_SAMPLES = 300, 200
# This share of the samples is assumed to have a dosage that the site's distribution rules out.
_UNLIKE_THE_REST = 0.02


class ProfiledSites(NamedTuple):
    reads: Ints32
    ploidy: Ints  # [sample] under which they were fitted
    genotypes: PosteriorFactors
    profile: SiteProfile

    def plain(self) -> "ProfiledSites":
        """Keep the sites without a strong bias."""
        kept = self.profile.is_plain
        genotypes = PosteriorFactors(*(factor[kept] for factor in self.genotypes))
        return ProfiledSites(self.reads[kept], self.ploidy, genotypes, self.profile.take(kept))


def biallelic_sites(depths: Depths, cohort: Cohort) -> tuple[Ints, Ints32]:
    """Return the sites that have two alleles with reads, and each sample's reads there."""
    seen = observe(depths, cohort)[1].get(2)
    if seen is None:
        return np.zeros(0, np.int64), np.zeros((0, 2, len(cohort.samples)), np.int32)
    return seen.sites, depths.reads[seen.rows] * ~cohort.blank


def evenly(among: Ints, count: int) -> Ints:
    """Take up to `count` of them, evenly spaced and in order."""
    return among if len(among) <= count else among[np.arange(count) * len(among) // count]


def spread(reads: Ints32, count: int) -> Ints32:
    """Take up to `count` sites, each from the middle of an equal stretch."""
    count = min(count, len(reads))
    return reads[(2 * np.arange(count) + 1) * len(reads) // max(2 * count, 1)]


class UnrelatedFitter:
    """Fits sites to samples of given ploidies, whatever their kinship.

    The spectra say how each site's dosages are distributed, and the engine fits its reads to that.
    """

    def __init__(self, reads: Ints32, ploidy: Ints, map_pieces: Map) -> None:
        self._reads, self._ploidy, self._map = reads, ploidy, map_pieces
        self._limits = CountLimits.of_pairs(reads)
        covered = np.flatnonzero(reads.any(axis=(0, 1)))
        sizes = np.bincount(ploidy[covered])[ploidy[covered]]
        self._usual = evenly(covered[sizes >= min(FEWEST_SAMPLES, sizes.max())], _SPECTRUM_SAMPLES)
        self._spectra = Spectra(
            spread(reads, _SPECTRUM_SITES)[..., self._usual], ploidy[self._usual]
        )

    def _engine(self, samples: Ints, priors: Hyperpriors) -> SiteFitter:
        settings = Settings(bias=1.0 if has_few_samples(self._reads) else None)
        cohort = Cohort.unrelated(("",) * len(samples), self._ploidy[samples])
        return SiteFitter(cohort, settings, Learned("given", priors=priors, limits=self._limits))

    def _fit(
        self, engine: SiteFitter, reads: Ints32, samples: Ints
    ) -> tuple[SiteFits, SiteProfile]:
        """Fit these samples of reads[site, allele, sample]."""
        usual, ploidy = np.intersect1d(self._usual, samples), self._ploidy[samples]
        found = self._spectra.site_priors(reads[..., usual], self._ploidy[usual])
        frequency = np.mean([p @ np.arange(k + 1) / k for k, p in found.by_ploidy.items()], axis=0)
        given = np.zeros((len(reads), ploidy.max() + 1, len(samples)), np.float32)
        for own in np.unique(ploidy).tolist():
            anyone = urn(own, frequency, OUTSIDERS_INBREEDING)
            prior = anyone + (1 - _UNLIKE_THE_REST) * (found.by_ploidy.get(own, anyone) - anyone)
            given[:, : own + 1, ploidy == own] = prior[..., None]
        x = np.tile(engine.parameters.mean, (len(reads), 1))
        x[:, engine.reads.first_bias] = found.log_bias
        start = x.clip(engine.parameters.lower, engine.parameters.upper), np.zeros(len(x), np.int64)
        reads = reads[..., samples]
        fits = engine.fit(reads, given=given, start=start, curvature=True, factors=True)
        return fits, SiteProfile.of(engine, fits, reads, ploidy)

    def profile(self, samples: Ints) -> SiteProfile:
        """Fit these samples alone, with the noise left free since ploidies are in doubt."""
        engine = self._engine(samples, FIRST_PRIORS)
        pieces = self._map(lambda part: self._fit(engine, part, samples)[1], in_pieces(self._reads))
        return SiteProfile(*np.concatenate(list(pieces), axis=1))

    def _learn_noise(self, samples: Ints) -> Hyperpriors:
        """Left free, each site's error rate would take up the foreign reads of a mixed sample."""
        reads, priors = spread(self._reads, _NOISE_SITES), dict(FIRST_PRIORS)
        for _ in range(_NOISE_ROUNDS):
            engine = self._engine(samples, priors)
            fits = self._fit(engine, reads, samples)[0]
            fits = fits.take(np.isfinite(fits.log_likelihood))
            learned = update_hyperpriors(
                engine.roles, engine.parameters, fits.x, fits.curvature, np.ones_like(fits.x)
            )
            priors |= {role.name: learned[role.name] for role in (OVERDISPERSION_RATE, ERROR_RATE)}
        return priors

    def genotypes(self) -> ProfiledSites:
        """Fit all samples, once their ploidies are settled."""
        samples, is_few = np.arange(len(self._ploidy)), has_few_samples(self._reads)
        engine = self._engine(samples, FIRST_PRIORS if is_few else self._learn_noise(samples))

        def fit(part: Ints32) -> tuple[PosteriorFactors, SiteProfile]:
            fits, profile = self._fit(engine, part, samples)
            return PosteriorFactors.of(fits, self._ploidy), profile

        factors, profiles = zip(*self._map(fit, in_pieces(self._reads)), strict=True)
        profile = SiteProfile(*np.concatenate(profiles, axis=1))
        profile = SiteProfile.typical(len(self._reads), self._limits) if is_few else profile
        return ProfiledSites(self._reads, self._ploidy, PosteriorFactors.joined(factors), profile)
