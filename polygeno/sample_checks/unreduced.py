"""A second look at children that may come of an unreduced gamete, under their parents' dosages.

Such a child's ratios lie near its family's mean, as those of two sibs in one tube do. The sites'
frequencies cannot tell the two apart, but the parents can.
"""

from itertools import product

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Floats, Floats32
from polygeno.core.mapping import Map
from polygeno.model.learning.parentage import Gamete, Transmission
from polygeno.model.learning.ploidy import (
    DECISIVE_LOG_ODDS,
    LARGE_SHARE,
    MIXED,
    PURE,
    Kin,
    PloidySupport,
    ploidy_support,
)
from polygeno.sample_checks.sites import ProfiledSites

# To save time, a child is not looked at again if it is pure, and has the ploidy that its parents
# give, by this assumed margin of log odds, which is about 400 to 1.
_BEYOND_DOUBT = 6.0
# This bounds the time, at a pass for each couple; those with the most doubtful child go first.
_MOST_COUPLES = 20


def _best(logs: Floats, among: Bools) -> Floats:
    """[sample] the highest of logs[sample, ploidy, library] within the mask."""
    return logs.max(axis=(1, 2), where=among, initial=-np.inf)


def _offspring(transmission: Transmission, couple: tuple[int, ...], ploidy: int) -> Floats32:
    """[site, mating, dosage] if one parent gives a usual gamete, and anyone gives the rest.

    A self is as like one parent as the child of an unreduced gamete is, so it must compete.
    """
    matings, own = [], transmission.ploidy
    for usual, other in product(couple, [*couple, UNKNOWN]):
        size = min(int(own[usual]) // 2, ploidy)
        giver = other if ploidy - size <= own[other] else UNKNOWN
        matings.append((Gamete(usual, size), Gamete(giver, ploidy - size)))
    return transmission.offspring(matings)


def with_unreduced_gametes(
    support: PloidySupport, cohort: Cohort, fitted: ProfiledSites, map_pieces: Map
) -> PloidySupport:
    """Revise the support where a child's stated parents in `cohort` decide its ploidy.

    Only the ploidy is taken from this. A large foreign share would make up for any fault in the
    stated parents, or in what is assumed of an unreduced gamete, so the usual one must do without.
    """
    reads, ploidy, genotypes, profile = fitted
    sample_of = np.full(len(cohort.names) + 1, UNKNOWN)
    sample_of[cohort.individual] = np.arange(len(ploidy))
    couples = np.sort(sample_of[np.c_[cohort.mother, cohort.father][cohort.individual]])
    logs, ploidies, plain = support.log_likelihood.copy(), support.ploidies, profile.is_plain
    is_pure, halves = np.arange(logs.shape[2]) < len(PURE), ploidy[couples].mean(axis=1)
    is_slight = np.array([library.foreign <= LARGE_SHARE for library in PURE + MIXED])
    is_usual, is_more = (
        test(ploidies, halves[:, None])[..., None] for test in (np.equal, np.greater)
    )
    lead = _best(logs, is_usual & is_pure) - _best(logs, ~(is_usual & is_pure))
    doubtful = np.flatnonzero((lead < _BEYOND_DOUBT) & (couples[:, 0] != UNKNOWN))
    doubtful = doubtful[is_more[doubtful].any(axis=(1, 2))]
    doubtful = doubtful[np.argsort(lead[doubtful], kind="stable")]
    if not len(doubtful):
        return support

    transmission = Transmission(Cohort.unrelated(cohort.samples, ploidy), *genotypes)
    for couple in list(dict.fromkeys(map(tuple, couples[doubtful].tolist())))[:_MOST_COUPLES]:
        sibs = doubtful[(couples[doubtful] == couple).all(axis=1)]
        kin = Kin(inherited={k: _offspring(transmission, couple, k)[plain] for k in ploidies})
        again = ploidy_support(
            reads[..., sibs][plain], profile.take(plain), ploidies, map_pieces=map_pieces, kin=kin
        ).log_likelihood
        of_more, usual = _best(again, is_more[sibs]), is_usual[sibs] & is_slight
        wins = of_more > _best(again, ~is_more[sibs]) + DECISIVE_LOG_ODDS
        logs[sibs[wins]] = np.where(is_pure, again[wins], -np.inf)
        loses = _best(again, usual) > of_more + DECISIVE_LOG_ODDS
        lost, again, usual = sibs[loses], again[loses], usual[loses]
        again += (_best(logs[lost], usual) - _best(again, usual))[:, None, None]
        logs[lost] = np.where(is_more[lost], again, logs[lost])
    return PloidySupport(ploidies, logs)
