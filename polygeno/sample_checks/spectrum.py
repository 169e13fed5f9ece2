"""Which distributions of dosages the sites of a group of samples have, under one ploidy.

A site draws its distribution from a list of those that ordinary biology gives, and its bias and
noise from a grid. The weights of both, called the spectrum, are estimated across sites by EM. Bias
is summed out, so no site bends it to suit a wrong prior, and ploidies compare fairly.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betaln, gammaln, softmax

from polygeno.core.arrays import Floats, Floats32, Ints, Ints32
from polygeno.model.learning.dosage_priors import narrow_priors, urn
from polygeno.model.priors.meiosis import cross, gamete_probabilities
from polygeno.model.reads.fractions import cap_depth
from polygeno.model.reads.likelihood import concentration, expected_alt_share

# Samples with the same two counts share a row of the table, whose size goes as the square of this.
_MOST_READS = 40
_DEPTH, _ALT = np.tril_indices(_MOST_READS + 1)
# The grids need only be about as fine as a hundred samples can resolve; the weights are learned.
_FREQUENCIES = np.sin(np.linspace(0, np.pi / 2, 29)) ** 2
_INBREEDING = np.array([0, 0.08, 0.18, 0.3, 0.45, 0.7])
_LOG_BIASES = 0.25 * np.sinh(np.linspace(-2.6, 2.6, 17))
_BIAS_SPREADS = np.array([0.06, 0.15, 0.3, 0.6, 1.2])
# These pair overdispersion and error. They must reach the noise of libraries that are full of
# PCR duplicates, or a higher ploidy would stand in for it.
_RATES = np.array(
    [(0.002, 0.002), (0.012, 0.002), (0.01, 0.015), (0.045, 0.004), (0.12, 0.004), (0.28, 0.004)]
)
# These are assumed: the share of outlying reads, and F in a sample or site unlike all the others.
_OUTLIERS, OUTSIDERS_INBREEDING = 0.005, np.array(0.2)
# Distributions that next to no site has are dropped every few rounds of EM, which saves time.
_ROUNDS, _ROUNDS_BETWEEN_PRUNINGS = 48, 6


class GroupSpectrum(NamedTuple):
    distributions: Floats  # [distribution, dosage]
    of_distribution: Floats  # their weights
    of_noise: Floats  # [bias × overdispersion and error] likewise
    log_likelihood: Floats  # [site]
    given_noise: Floats32  # [site, noise] in proportion to the likelihood


class SitePriors(NamedTuple):
    """The posterior means at each site."""

    by_ploidy: dict[int, Floats]  # [site, dosage]
    log_bias: Floats


@cache
def _ordinary_distributions(ploidy: int) -> Floats:
    """[distribution, dosage] of populations, of clones and allopolyploids, and of crosses."""
    kinds = [urn(ploidy, _FREQUENCIES, _INBREEDING[:, None]), narrow_priors(ploidy, _FREQUENCIES)]
    kinds.append(urn(ploidy, _FREQUENCIES, np.array(0.97)))
    egg, pollen = (gamete_probabilities(k) for k in (ploidy - ploidy % 2, ploidy + ploidy % 2))
    kinds.append(cross(egg, pollen))
    every = np.concatenate([kind.reshape(-1, ploidy + 1) for kind in kinds])
    return every[np.unique(every.round(2), axis=0, return_index=True)[1]]


def _tally(reads: Ints32) -> csr_array:
    """[site, pair of counts] how many samples have it, from reads[site, allele, sample]."""
    ref, alt = cap_depth(reads, _MOST_READS).transpose(1, 0, 2)
    depth = ref + alt
    site, sample = np.nonzero(depth)
    pair = (depth * (depth + 1) // 2 + alt)[site, sample]
    return csr_array((np.ones(len(site), np.float32), (site, pair)), (len(reads), len(_DEPTH)))


@cache
def _read_probabilities(ploidy: int) -> Floats32:
    """[pair of counts, noise, dosage] beta-binomial (Gerard et al., eq. 13), or an outlier."""
    ref, alt = (count[:, None, None, None] for count in (_DEPTH - _ALT, _ALT))
    overdispersion, error = _RATES.T[..., None]
    bias = np.exp(_LOG_BIASES)[:, None, None]
    share = expected_alt_share(np.arange(ploidy + 1) / ploidy, error, bias)
    of_alt, of_ref = (each * concentration(overdispersion) for each in (share, 1 - share))
    ways = gammaln(ref + alt + 1) - gammaln(ref + 1) - gammaln(alt + 1)
    counts = np.arange(_MOST_READS + 1)[:, None, None, None]
    logs = gammaln(of_alt + counts)[_ALT] + gammaln(of_ref + counts)[_DEPTH - _ALT]
    logs += ways - gammaln(concentration(overdispersion) + ref + alt) - betaln(of_alt, of_ref)
    chances = (1 - _OUTLIERS) * np.exp(logs) + _OUTLIERS / (ref + alt + 1)
    return chances.reshape(len(chances), -1, ploidy + 1).astype(np.float32)


def _log_table(by_dosage: Floats32, distributions: Floats) -> Floats32:
    """[pair of counts, noise × distribution] from a part of `_read_probabilities`."""
    table = by_dosage.reshape(-1, by_dosage.shape[2]) @ distributions.T.astype(np.float32)
    return np.log(table, out=table).reshape(len(by_dosage), -1)


def _likelihood(counts: csr_array, table: Floats32, distributions: int) -> tuple[Floats32, Floats]:
    """[site, noise, distribution] over its highest at each site, and [site] the log of that."""
    logs = counts @ table
    top = logs.max(axis=1, keepdims=True)
    # The floor keeps single precision clear of subnormal numbers, which are slow.
    np.exp(np.maximum(logs - top, -40, out=logs), out=logs)
    return logs.reshape(len(logs), -1, distributions), top[:, 0].astype(float)


def fit_spectrum(reads: Ints32, ploidy: int, given_noise: Floats32 | None = None) -> GroupSpectrum:
    """Fit the weights to samples of one ploidy. `given_noise` comes from others at these sites.

    Log bias is a mixture of normals around 0. Were its centre free too, a simplex marker of one
    ploidy would pass for that of another.
    """
    counts, distributions = _tally(reads), _ordinary_distributions(ploidy)
    seen = np.unique(counts.indices)
    table = _log_table(_read_probabilities(ploidy)[seen], distributions)
    likelihood, top = _likelihood(counts[:, seen], table, len(distributions))
    if given_noise is not None:
        likelihood *= np.maximum(given_noise / given_noise.max(axis=1)[:, None], 1e-9)[..., None]
    by_spread = np.log(np.gradient(_LOG_BIASES)) - (_LOG_BIASES / _BIAS_SPREADS[:, None]) ** 2 / 2
    by_spread = softmax(by_spread, axis=1)
    weights, of_spread, of_rates = (
        np.full(len(each), 1 / len(each)) for each in (distributions, _BIAS_SPREADS, _RATES)
    )
    for done in range(_ROUNDS):
        if done and done % _ROUNDS_BETWEEN_PRUNINGS == 0:
            kept = weights * len(reads) > 0.02
            likelihood = np.compress(kept, likelihood, axis=2)
            distributions, weights = distributions[kept], weights[kept]
        flat = likelihood.reshape(-1, len(weights))
        of_noise = np.outer(of_spread @ by_spread, of_rates).ravel()
        by_noise = (flat @ weights.astype(np.float32)).reshape(len(reads), -1)
        total = by_noise @ of_noise
        per_site = 1 / (total * len(reads))
        weights = weights * (np.outer(per_site, of_noise).ravel().astype(np.float32) @ flat)
        slope = (per_site @ by_noise).reshape(len(_LOG_BIASES), -1)
        slope = by_spread @ slope * np.outer(of_spread, of_rates)
        of_spread, of_rates = slope.sum(axis=1), slope.sum(axis=0)
    return GroupSpectrum(distributions, weights, of_noise, np.log(total) + top, by_noise)


class Spectra:
    """The spectrum of each ploidy among some samples. They share a site's bias and noise."""

    def __init__(self, reads: Ints32, ploidy: Ints) -> None:
        """Learn from reads[site, allele, sample]."""
        ploidies, counts = np.unique(ploidy, return_counts=True)
        learned = {k: fit_spectrum(reads[..., ploidy == k], k) for k in ploidies.tolist()}
        of_noise = np.average([each.of_noise for each in learned.values()], 0, counts)
        # Other sites may be unlike all of these, so one more is counted that can be of any kind.
        of_noise = of_noise.reshape(len(_LOG_BIASES), -1)
        is_used = np.tile(of_noise.sum(axis=0) * len(reads) >= 1 / len(_RATES), len(_LOG_BIASES))
        self._of_noise = of_noise.ravel()[is_used] + 1 / len(reads) / is_used.sum()
        self._weights, self._tables = {}, {}
        for own, (distributions, weights, *_) in learned.items():
            anyone = urn(own, _FREQUENCIES[::2], OUTSIDERS_INBREEDING)
            distributions = np.vstack([distributions, anyone])
            weights = np.append(weights, np.full(len(anyone), 1 / len(reads) / len(anyone)))
            self._weights[own] = distributions, weights.astype(np.float32)
            self._tables[own] = _log_table(_read_probabilities(own)[:, is_used], distributions)

    def site_priors(self, reads: Ints32, ploidy: Ints) -> SitePriors:
        """Weigh the distributions at any sites, by the samples whose ploidy has a spectrum."""
        likelihoods, given_noise = {}, {}
        for own, (_, weights) in self._weights.items():
            counts = _tally(reads[..., ploidy == own])
            likelihoods[own] = _likelihood(counts, self._tables[own], len(weights))[0]
            given_noise[own] = likelihoods[own] @ weights
        logs = np.log(self._of_noise) + sum(np.log(each) for each in given_noise.values())
        noise, by_ploidy = softmax(logs, axis=1), {}
        for own, (distributions, weights) in self._weights.items():
            scaled = (noise / given_noise[own]).astype(np.float32)
            by_ploidy[own] = (scaled[:, None] @ likelihoods[own])[:, 0] * weights @ distributions
        of_bias = noise.reshape(len(reads), len(_LOG_BIASES), -1).sum(axis=2)
        return SitePriors(by_ploidy, of_bias @ _LOG_BIASES)
