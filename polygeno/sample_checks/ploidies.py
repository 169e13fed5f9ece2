"""Every sample's ploidy: sites and ploidies are fitted in turn, from what each group shares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from polygeno.core.arrays import Bools, Floats, Ints, Ints32
from polygeno.core.count_limits import CountLimits
from polygeno.core.mapping import Map
from polygeno.model.learning.ploidy import (
    MIXED,
    PURE,
    Kin,
    PloidySupport,
    has_few_samples,
    most_informative,
    peer_frequencies,
    ploidy_support,
    summed_over_sites,
)
from polygeno.model.reads.fractions import SiteProfile
from polygeno.sample_checks.shared_ploidy import Claims, plausible_ploidies
from polygeno.sample_checks.sites import UnrelatedFitter, evenly

# By convention a ploidy is uncertain below this probability, and does not overrule the sheet.
SURE = 0.99
# With this assumed probability a sample may have any ploidy, whatever its sheet or its group says.
# It is less for members of a stated pedigree, whose kin vouch for them too.
_UNEXPECTED, _WITH_KIN = 0.05, 0.01
# The first rounds take few sites, which only saves time.
_TRIAL_SITES, _MOST_ROUNDS = 400, 4
# This bounds the time, since more samples add little to what is known of a site.
_PROFILE_SAMPLES = 400
# In a smaller set, a sample's reads are assumed to move the sites, so it is held out of their fit.
_SMALL_SET, _FOLDS = 100, 4
# These assumed shares of samples that change their ploidy save time. Below the first, sites are not
# fitted again. Only above the second are other starts tried.
_SETTLED, _UNSETTLED = 0.05, 0.15


@dataclass(frozen=True)
class PloidyPrior:
    ploidies: tuple[int, ...]
    probability: Floats  # [sample, ploidy]
    trusted: Ints  # [sample] the sheet's ploidy, unless its whole group refutes that; or 0
    # [sample, ploidy] those that suit its whole group alike, where it has no trusted one
    tied: Bools

    def posterior(self, log_likelihood: Floats) -> Floats:
        """[sample, ploidy]. Sites were fitted under one of the tied, which must not gain by it."""
        best = log_likelihood.max(axis=1, keepdims=True, where=self.tied, initial=-np.inf)
        is_open = self.tied & (log_likelihood > best + np.log(1 - SURE))
        return softmax(np.where(is_open, best, log_likelihood) + np.log(self.probability), axis=1)

    def choose(self, log_likelihood: Floats) -> Ints:
        """[sample] the likeliest ploidy, but the trusted one unless another is sure."""
        posterior = self.posterior(log_likelihood)
        of_trusted = (posterior * (self.trusted[:, None] == self.ploidies)).sum(axis=1)
        return np.where(
            of_trusted > 1 - SURE, self.trusted, np.take(self.ploidies, posterior.argmax(axis=1))
        )

    def pooled(self, group: Ints) -> "PloidyPrior":
        """Duplicates share a prior. If the sheet gives them several ploidies, it gives none."""
        total, agreed = np.zeros_like(self.probability), np.zeros_like(self.trusted)
        np.add.at(total, group, self.probability)
        np.maximum.at(agreed, group, self.trusted)
        agreed[group[(self.trusted > 0) & (self.trusted != agreed[group])]] = 0
        probability = total[group] / total[group].sum(axis=1, keepdims=True)
        return replace(self, probability=probability, trusted=agreed[group], tied=self.tied[group])


class PloidyFit(NamedTuple):
    profile: SiteProfile
    support: PloidySupport
    prior: PloidyPrior


def _folds(reads: Ints32, ploidy: Ints, count: int) -> Iterator[tuple[Bools, Ints]]:
    """Yield the samples that are held out in turn, and those that the sites are fitted to."""
    covered = reads.any(axis=(0, 1))
    fold = np.argsort(np.lexsort([ploidy, covered])) % count
    for held in (fold == number for number in range(count)):
        yield held, evenly(np.flatnonzero(covered & (~held | (count == 1))), _PROFILE_SAMPLES)


class _Search:
    """Classification EM: sites are fitted under the ploidies, and ploidies at those sites."""

    def __init__(
        self, reads: Ints32, ploidies: tuple[int, ...], claims: Claims, map_pieces: Map
    ) -> None:
        self._ploidies, self._claims, self._map = ploidies, claims, map_pieces
        self._group, plausible = plausible_ploidies(reads, ploidies, claims, map_pieces)
        is_plausible = (plausible & (claims.ploidy[:, None] == ploidies)).any(axis=1)
        self.trusted, self._tied = claims.ploidy * is_plausible, plausible & ~is_plausible[:, None]
        is_known = is_plausible | (plausible.sum(axis=1) == 1)
        self._unexpected = np.where(is_known & claims.has_kin, _WITH_KIN, _UNEXPECTED)[:, None]
        # Even ploidies come first, since plants of an odd one seldom breed.
        preferred = np.argsort(np.mod(ploidies, 2), kind="stable")
        self.start = self.or_trusted(
            np.take(ploidies, preferred[plausible[:, preferred].argmax(1)])
        )

    def or_trusted(self, ploidy: Ints | int) -> Ints:
        return np.where(self.trusted, self.trusted, ploidy)

    def prior(self, ploidy: Ints) -> PloidyPrior:
        """A sample without a trusted ploidy leans to those that its group has."""
        counts = np.zeros((self._group.max() + 1, len(self._ploidies)))
        np.add.at(counts, self._group, ploidy[:, None] == self._ploidies)
        shares, trusted = counts / counts.sum(axis=1, keepdims=True), self.trusted[:, None]
        expected = np.where(trusted, trusted == self._ploidies, shares[self._group])
        expected += self._unexpected * (1 / len(self._ploidies) - expected)
        return PloidyPrior(self._ploidies, expected, self.trusted, self._tied)

    def _judge(self, reads: Ints32, ploidy: Ints) -> tuple[SiteProfile, PloidySupport]:
        """Fit the sites under `ploidy`, and find every sample's support for each ploidy there."""
        ploidies, fitter = self._ploidies, UnrelatedFitter(reads, ploidy, self._map)
        is_small = reads.any(axis=(0, 1)).sum() < _SMALL_SET
        log_likelihood = np.zeros((len(ploidy), len(ploidies), len(PURE + MIXED)))
        for held, others in _folds(reads, ploidy, _FOLDS if is_small and len(ploidies) > 1 else 1):
            profile = fitter.profile(others)
            part, plain = reads[profile.is_plain], profile.take(profile.is_plain)
            kin = Kin(peer_frequencies(part, plain, self._claims.peers(ploidy))[:, held])
            log_likelihood[held] = ploidy_support(
                part[..., held], plain, ploidies, map_pieces=self._map, kin=kin
            ).log_likelihood
        return profile, PloidySupport(ploidies, log_likelihood)

    def settle(self, reads: Ints32, ploidy: Ints) -> tuple[Ints, PloidyFit]:
        for _ in range(_MOST_ROUNDS):
            profile, support = self._judge(reads, ploidy)
            ploidy, before = self.prior(ploidy).choose(support.by_ploidy), ploidy
            if (ploidy != before).mean() <= _SETTLED:
                break
        return ploidy, PloidyFit(profile, support, self.prior(ploidy))

    def held_out_evidence(self, reads: Ints32, ploidy: Ints) -> float:
        """Score how well sites that are fitted under these ploidies predict the other samples."""
        fitter, total = UnrelatedFitter(reads, ploidy, self._map), 0.0
        log_prior = np.log(self.prior(ploidy).probability)
        for held, others in _folds(reads, ploidy, _FOLDS):
            logs = summed_over_sites(reads[..., held], fitter.profile(others), self._ploidies, PURE)
            total += np.logaddexp.reduce(logs.by_ploidy + log_prior[held], axis=1).sum()
        return total


def fit_ploidies(
    reads: Ints32, ploidies: tuple[int, ...], claims: Claims, map_pieces: Map = map
) -> PloidyFit:
    """Reads are [site, allele, sample], and `ploidies` are in rising order.

    A group starts at its stated ploidy if that is plausible, and else at the simplest that is.
    """
    search = _Search(reads, ploidies, claims, map_pieces)
    if has_few_samples(reads):
        profile = SiteProfile.typical(len(reads), CountLimits.of_pairs(reads))
        prior = search.prior(search.start)
        support = ploidy_support(reads, profile, ploidies, map_pieces=map_pieces)
        probability = np.where(search.trusted[:, None], prior.probability, 1 / len(ploidies))
        return PloidyFit(profile, support, replace(prior, probability=probability))
    trial = reads
    if len(ploidies) > 1 and len(reads) > 2 * _TRIAL_SITES:
        trial = reads[most_informative(reads, _TRIAL_SITES)]
    ends = [search.settle(trial, search.start)]
    # The start was then a compromise between several ploidies, and sites have bent towards it.
    if ((ends[0][0] != search.start) & (search.trusted == 0)).mean() > _UNSETTLED:
        starts = map(search.or_trusted, ploidies)
        ends += [search.settle(trial, start) for start in starts if (start != search.start).any()]
        ends.sort(key=lambda end: -search.held_out_evidence(trial, end[0]))
    ploidy, fit = ends[0]
    return fit if trial is reads else search.settle(reads, ploidy)[1]
