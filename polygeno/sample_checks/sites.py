"""The checks' one contact with the fitting of sites. Reads are [site, allele, sample]."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Cohort, Depths, Floats32, Ints, Ints32
from polygeno.core.mapping import Map
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.learned import Learned
from polygeno.model.learning.hyperpriors import update_hyperpriors
from polygeno.model.learning.learn import learn, learning_sites
from polygeno.model.learning.parentage import parentage_scores
from polygeno.model.learning.ploidy import has_few_samples, likelier_ploidies
from polygeno.model.reads.fractions import SiteProfile
from polygeno.model.reads.observations import observe, pool_replicates
from polygeno.model.reads.parameters import BIAS, ERROR_RATE, OVERDISPERSION_RATE
from polygeno.model.roles import Hyperpriors
from polygeno.model.settings import Settings

_PIECE_SITES = 100
_NOISE_SITES, _NOISE_ROUNDS = 200, 2
_TRIAL_SITES = 300
# While ploidies are in doubt nothing can be learned: a wrong one would move the prior of bias,
# which would then confirm it. So bias is held near 1, and the noise is left free.
_PRIORS = {
    BIAS.name: (0.0, 0.45),
    OVERDISPERSION_RATE.name: (-4.5, 1.2),
    ERROR_RATE.name: (-6.0, 1.2),
}


class PosteriorFactors(NamedTuple):
    """Both are [site, dosage, individual]."""

    likelihood: Floats32
    prior: Floats32  # given the reads of all the others


def biallelic_sites(depths: Depths, cohort: Cohort) -> tuple[Ints, Ints32]:
    """Which sites have two alleles with reads, and each sample's reads there."""
    seen = observe(depths, cohort)[1].get(2)
    if seen is None:
        return np.zeros(0, np.int64), np.zeros((0, 2, len(cohort.samples)), np.int32)
    return seen.sites, depths.reads[seen.rows] * ~cohort.blank


def _unrelated(
    ploidy: Ints, bias: float | None = None, priors: Hyperpriors = _PRIORS
) -> SiteFitter:
    """Inbreeding by site takes up structure and null alleles, which would pass for noise."""
    settings = Settings("bb", bias=bias)
    cohort = Cohort.unrelated(("",) * len(ploidy), ploidy)
    return SiteFitter(cohort, settings, Learned("bb", priors=priors))


def profile_sites(
    reads: Ints32, ploidy: Ints, map_pieces: Map, bias: float | None = None
) -> SiteProfile:
    fitter = _unrelated(ploidy, bias)

    def fit(first: int) -> SiteProfile:
        part = reads[first : first + _PIECE_SITES]
        return SiteProfile.of(fitter, fitter.fit(part, curvature=True), part, ploidy)

    pieces = map_pieces(fit, range(0, len(reads), _PIECE_SITES))
    return SiteProfile(*np.concatenate(list(pieces), axis=1))


def spread(reads: Ints32, count: int) -> Ints32:
    count = min(count, len(reads))
    return reads[(2 * np.arange(count) + 1) * len(reads) // max(2 * count, 1)]


def _factors(fits: SiteFits, ploidy: Ints) -> PosteriorFactors:
    """A site whose fit failed says nothing."""
    failed = ~np.isfinite(fits.log_likelihood)
    possible = np.arange(fits.prior.shape[1])[:, None] <= ploidy
    fits.likelihood[failed], fits.prior[failed] = possible, possible / (ploidy + 1)
    return PosteriorFactors(fits.likelihood, fits.prior)


def _joined(pieces: Iterable[PosteriorFactors]) -> PosteriorFactors:
    return PosteriorFactors(*map(np.concatenate, zip(*pieces, strict=True)))


def _with_learned_noise(reads: Ints32, ploidy: Ints) -> SiteFitter:
    """Left free, each site's error rate would take up the few foreign reads of a mixed sample."""
    reads, priors = spread(reads, _NOISE_SITES), dict(_PRIORS)
    for _ in range(_NOISE_ROUNDS):
        fitter = _unrelated(ploidy, priors=priors)
        fits = fitter.fit(reads, curvature=True)
        fits = fits.take(np.isfinite(fits.log_likelihood))
        learned = update_hyperpriors(
            fitter.roles, fitter.parameters, fits.x, fits.curvature, np.ones(len(fits.x), bool)
        )
        priors |= {role.name: learned[role.name] for role in (OVERDISPERSION_RATE, ERROR_RATE)}
    return _unrelated(ploidy, priors=priors)


def unrelated_genotypes(
    reads: Ints32, ploidy: Ints, map_pieces: Map
) -> tuple[PosteriorFactors, SiteProfile]:
    """For when the ploidies are settled."""
    is_few = has_few_samples(reads)
    fitter = _unrelated(ploidy, 1.0) if is_few else _with_learned_noise(reads, ploidy)

    def fit(first: int) -> tuple[PosteriorFactors, SiteProfile]:
        part = reads[first : first + _PIECE_SITES]
        fits = fitter.fit(part, curvature=True, factors=True)
        return _factors(fits, ploidy), SiteProfile.of(fitter, fits, part, ploidy)

    factors, profiles = zip(*map_pieces(fit, range(0, len(reads), _PIECE_SITES)), strict=True)
    profile = SiteProfile(*np.concatenate(profiles, axis=1))
    return _joined(factors), SiteProfile.typical(len(reads)) if is_few else profile


class PedigreeFit(NamedTuple):
    genotypes: PosteriorFactors
    scores: list[float | None]  # [individual] of parentage
    log_evidence: float


def fit_without_learning(reads: Ints32, cohort: Cohort) -> PedigreeFit:
    """From reads by individual, under priors that favour no ploidy."""
    fitter = SiteFitter(cohort, Settings("bb"), Learned("bb", priors=_PRIORS))
    fits = fitter.fit(reads, curvature=True, factors=True)
    genotypes = _factors(fits, cohort.ploidy)
    scores = parentage_scores(cohort, False, *genotypes)
    return PedigreeFit(genotypes, scores, float(np.nansum(fits.log_evidence)))


class PedigreeFitter:
    """Fits sites under any pedigree, with what `fit` would learn under the first."""

    def __init__(self, reads: Ints32, map_pieces: Map) -> None:
        sample = spread(reads, learning_sites(reads.shape[2]))
        self._depths, self._map = Depths.from_counts(sample.transpose(0, 2, 1)), map_pieces
        self._shared: Learned | None = None

    def fit(self, cohort: Cohort, as_trial: bool = False) -> PedigreeFit:
        """A trial takes only a few sites."""
        reads = pool_replicates(self._depths, cohort).reshape(-1, 2, len(cohort.names))
        if not len(cohort.parents):
            genotypes = unrelated_genotypes(reads, cohort.ploidy, self._map)[0]
            return PedigreeFit(genotypes, [None] * len(cohort.names), np.nan)
        learned = self._shared or learn(self._depths, cohort, Settings(), map_pieces=self._map)
        learned = learned.without_artefacts()
        # What was learned of each individual does not carry over to another pedigree.
        model = "bb" if learned.inbreeding else learned.model
        self._shared = replace(learned, model=model, inbreeding=[], parentage=[])
        fitter = SiteFitter(cohort, Settings(), learned)
        reads = spread(reads, _TRIAL_SITES) if as_trial else reads

        def fit(first: int) -> tuple[PosteriorFactors, float]:
            fits = fitter.fit(reads[first : first + _PIECE_SITES], curvature=True, factors=True)
            fitted = np.isfinite(fits.log_likelihood)
            return _factors(fits, cohort.ploidy), fits.log_evidence[fitted].sum()

        factors, evidence = zip(*self._map(fit, range(0, len(reads), _PIECE_SITES)), strict=True)
        genotypes = _joined(factors)
        scores = learned.parentage or parentage_scores(cohort, False, *genotypes)
        return PedigreeFit(genotypes, scores, sum(evidence))


def unlisted_ploidies(reads: Ints32, ploidy: Ints, map_pieces: Map) -> list[int | None]:
    """[sample] what `fit` would warn of, were it given these ploidies."""
    return likelier_ploidies(_unrelated(ploidy), reads, ploidy, map_pieces)
