"""Every sample's ploidy, with none known: sites and ploidies are fitted in turn.

Sites that were fitted under a wrong ploidy bend towards it. So the search starts from several
guesses, on a part of the data, and goes on from the one that best predicts other samples.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Floats, Ints, Ints32
from polygeno.core.mapping import Map
from polygeno.model.learning.ploidy import (
    MIXED,
    PURE,
    PloidySupport,
    has_few_samples,
    most_telling,
    ploidy_support,
)
from polygeno.model.reads.fractions import SiteProfile
from polygeno.sample_checks.sites import profile_sites

# Below this probability the ploidy is called uncertain.
SURE = 0.99
# Of the prior, this much is the same for all ploidies; the rest is the other samples', or the
# sheet's. Members of a stated pedigree have the word of their kin too.
_OPEN_MIND, _IF_STATED, _WITH_KIN = 0.2, 0.05, 0.01
_TRIAL_SITES, _TRIAL_SAMPLES, _TRIAL_ROUNDS = 400, 200, 3
# More samples than this add little to what is known of a site.
_PROFILE_SAMPLES = 400
_SMALL_SET, _FOLDS = 100, 4
# Sites are not fitted again for a smaller share of samples that change their ploidy.
_SETTLED = 0.02
_MOST_ROUNDS = 3


class PloidyFit(NamedTuple):
    profile: SiteProfile
    support: PloidySupport


def ploidy_posterior(
    log_likelihood: Floats, ploidies: Sequence[int], stated: Ints, has_kin: Bools | bool = False
) -> Floats:
    """[sample, ploidy]. Where `stated` is 0, the prior leans to what the other samples are."""
    even = np.where(stated > 0, np.where(has_kin, _WITH_KIN, _IF_STATED), _OPEN_MIND)[:, None]
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    posterior = likelihood / likelihood.sum(axis=1, keepdims=True)
    for _ in range(20):
        others = (posterior.sum(axis=0) - posterior + 1 / len(ploidies)) / len(posterior)
        expected = np.where(stated[:, None] > 0, stated[:, None] == ploidies, others)
        posterior = likelihood * ((1 - even) * expected + even / len(ploidies))
        posterior /= posterior.sum(axis=1, keepdims=True)
    return posterior


def likeliest(support: PloidySupport, stated: Ints) -> Ints:
    posterior = ploidy_posterior(support.by_ploidy, support.ploidies, stated)
    return np.take(support.ploidies, posterior.argmax(axis=1))


def _spread(among: Ints, count: int) -> Ints:
    return among[np.unique(np.arange(count) * len(among) // count)]


def _folds(reads: Ints32, ploidy: Ints, count: int) -> Iterator[tuple[Bools, Ints]]:
    """The samples that are held out in turn, and those that the sites are then fitted to."""
    covered = reads.any(axis=(0, 1))
    fold = np.argsort(np.lexsort([ploidy, covered])) % count
    for held in (fold == number for number in range(count)):
        yield held, _spread(np.flatnonzero(covered & (~held | (count == 1))), _PROFILE_SAMPLES)


def _held_out_evidence(reads: Ints32, ploidy: Ints, ploidies: Sequence[int]) -> float:
    """On the samples that they were fitted to, sites favour a low ploidy, whose bias overfits more.

    The fit's own evidence favours a high one, as it has no scatter.
    """
    total = 0.0
    log_shares = np.log((ploidy[:, None] == ploidies).mean(axis=0) + 0.1 / len(ploidy))
    for held, others in _folds(reads, ploidy, _FOLDS if len(ploidy) < _SMALL_SET else 2):
        profile = profile_sites(reads[..., others], ploidy[others], map)
        support = ploidy_support(reads[..., held], profile, ploidies, PURE)
        total += np.logaddexp.reduce(support.by_ploidy + log_shares, axis=1).sum()
    return total


def _first_profile(
    reads: Ints32, ploidies: Sequence[int], stated: Ints, map_pieces: Map
) -> SiteProfile:
    """From the best of the starts: all of one ploidy, the two extremes, and the sheet."""
    nothing = np.zeros_like(stated)

    def climb(start: tuple[Ints, Sequence[int], float | None]) -> tuple[Ints, SiteProfile]:
        ploidy, allowed, bias = start
        for _ in range(_TRIAL_ROUNDS):
            profile = profile_sites(reads, ploidy, map, bias)
            support = ploidy_support(reads, profile, allowed, PURE)
            ploidy, before = likeliest(support, nothing), ploidy
            if bias is None and (ploidy != before).mean() <= _SETTLED:
                break
            bias = None
        return ploidy, profile

    starts: list[tuple[Ints, Sequence[int], float | None]] = [
        (nothing + ploidy, ploidies, None) for ploidy in ploidies
    ]
    # Without bias, the sites cannot bend; and no sample can settle on a ploidy half way.
    starts.append((nothing + ploidies[0], (ploidies[0], ploidies[-1]), 1.0))
    if stated.all() and np.ptp(stated):
        starts.append((stated, ploidies, None))
    ends: list[tuple[Ints, SiteProfile]] = []
    for ploidy, profile in map_pieces(climb, starts):
        if all((ploidy != other).mean() > _SETTLED for other, _ in ends):
            ends.append((ploidy, profile))
    if len(ends) == 1:
        return ends[0][1]
    evidence = map_pieces(lambda end: _held_out_evidence(reads, end[0], ploidies), ends)
    return ends[np.argmax(list(evidence))][1]


def judge_ploidies(
    reads: Ints32, ploidy: Ints, ploidies: Sequence[int], map_pieces: Map
) -> PloidyFit:
    """At sites that are fitted under `ploidy`.

    They bend to each sample of a small set, so there it is judged by the others' fit.
    """
    covered = reads.any(axis=(0, 1))
    folds = _FOLDS if covered.sum() < _SMALL_SET and len(ploidies) > 1 else 1
    log_likelihood = np.zeros((len(ploidy), len(ploidies), len(PURE + MIXED)))
    for held, others in _folds(reads, ploidy, folds):
        profile = profile_sites(reads[..., others], ploidy[others], map_pieces)
        plain = profile.is_plain
        log_likelihood[held] = ploidy_support(
            reads[plain][..., held], profile.take(plain), ploidies, map_pieces=map_pieces
        ).log_likelihood
    return PloidyFit(profile, PloidySupport(tuple(ploidies), log_likelihood))


def fit_ploidies(
    reads: Ints32, ploidies: Sequence[int], stated: Ints, map_pieces: Map = map
) -> PloidyFit:
    """From reads[site, allele, sample] and `ploidies` in rising order."""
    if has_few_samples(reads):
        profile = SiteProfile.typical(len(reads))
        return PloidyFit(profile, ploidy_support(reads, profile, ploidies, map_pieces=map_pieces))
    ploidy = np.full(len(stated), ploidies[0])
    if len(ploidies) > 1:
        few = _spread(np.flatnonzero(reads.any(axis=(0, 1))), _TRIAL_SAMPLES)
        trial = reads[most_telling(reads[..., few], _TRIAL_SITES)]
        profile = _first_profile(trial[..., few], ploidies, stated[few], map_pieces)
        ploidy = likeliest(ploidy_support(trial, profile, ploidies, PURE, map_pieces), stated)
    for _ in range(_MOST_ROUNDS):
        fit = judge_ploidies(reads, ploidy, ploidies, map_pieces)
        ploidy, before = likeliest(fit.support, stated), ploidy
        if (ploidy != before).mean() <= _SETTLED:
            break
    return fit
