"""What a whole pedigree says of its members' ploidy, where their own reads may mislead.

Unless reads are deep, a cross may pass for another ploidy, and its children would then lose their
parents. How the family segregates tells far more.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort, Ints, Ints32
from polygeno.core.mapping import Map
from polygeno.model.learning.parentage import SUSPECT_SCORE
from polygeno.model.learning.ploidy import FEWEST_SAMPLES, PloidySupport
from polygeno.sample_checks.ploidies import SURE, likeliest, ploidy_posterior
from polygeno.sample_checks.sites import PedigreeFit, fit_without_learning, spread

# A share of the samples that is more than a few mixed or odd ones.
MANY_IN_DOUBT = 0.25
_SITES = 400


@dataclass(frozen=True)
class _Pedigree:
    cohort: Cohort
    members: Ints  # individuals that descent connects
    samples: Ints  # theirs that have reads

    def place_of(self, individuals: Ints) -> Ints:
        return np.where(individuals == UNKNOWN, UNKNOWN, self.members.searchsorted(individuals))

    def fit(self, reads: Ints32, ploidy: int) -> PedigreeFit:
        """By member, if all had this ploidy."""
        cohort, own = self.cohort, spread(reads, _SITES)[..., self.samples]
        pooled = np.zeros((*own.shape[:2], len(self.members)), np.int32)
        np.add.at(pooled.T, self.place_of(cohort.individual[self.samples]), own.T)
        mother, father = (self.place_of(of[self.members]) for of in (cohort.mother, cohort.father))
        alone = Cohort.unrelated(("",) * len(self.members), ploidy)
        return fit_without_learning(pooled, replace(alone, mother=mother, father=father))


def _pedigrees(reads: Ints32, cohort: Cohort, expected: Ints) -> Iterator[tuple[_Pedigree, int]]:
    """Those large enough to tell, with the one even ploidy that is `expected` of them, or 0."""
    label, children = np.arange(len(cohort.names)), np.flatnonzero(cohort.mother != UNKNOWN)
    for child in children.tolist():
        joined = label[[child, cohort.mother[child], cohort.father[child]]]
        label[np.isin(label, joined)] = joined[0]
    has_reads = reads.any(axis=(0, 1))
    for each in np.unique(label[children]).tolist():
        members = np.flatnonzero(label == each)
        samples = np.flatnonzero((label[cohort.individual] == each) & has_reads)
        named = {*expected[samples].tolist(), *cohort.ploidy[members].tolist()} - {0}
        ploidy, *others = named or {0}
        if len(samples) >= FEWEST_SAMPLES and not others and ploidy % 2 == 0:
            yield _Pedigree(cohort, members, samples), ploidy


def family_ploidies(
    reads: Ints32, cohort: Cohort, stated: Ints, support: PloidySupport, map_pieces: Map
) -> Ints:
    """[sample] the even ploidy under which its pedigree fits best, or 0.

    It is sought where none is `stated` and many are in doubt. Where many would lose the one that
    is stated, it can only confirm that.
    """
    found, even = np.zeros_like(stated), [k for k in support.ploidies if k % 2 == 0]
    posterior = ploidy_posterior(support.by_ploidy, support.ploidies, stated)
    own, is_sure = likeliest(support, stated), posterior.max(axis=1) >= SURE
    is_parent = np.isin(cohort.individual, cohort.parents)
    for pedigree, ploidy in _pedigrees(reads, cohort, stated) if even else ():
        samples = pedigree.samples
        in_doubt = (stated > 0) & (own != stated) if ploidy else ~is_sure
        of_parents = set(own[samples][(is_parent & is_sure)[samples]].tolist())
        # The fits below are of one ploidy, and know nothing of a cross between two.
        is_between = len(of_parents) > 1 or (own[samples] % 2).mean() > MANY_IN_DOUBT
        if in_doubt[samples].mean() > MANY_IN_DOUBT and not is_between:
            fits = map_pieces(partial(pedigree.fit, reads), even)
            best = even[np.argmax([fit.log_evidence for fit in fits])]
            if ploidy in (0, best) and all(best / 2 < k < 2 * best for k in of_parents):
                found[samples] = best
    return found


def with_true_parents(
    support: PloidySupport, reads: Ints32, cohort: Cohort, expected: Ints
) -> PloidySupport:
    """A parent keeps the `expected` ploidy if its children have that, and it fits them at that.

    It may still have half of it, since its gametes could be unreduced.
    """
    heights, found = support.log_likelihood.copy(), likeliest(support, expected)
    couples = np.c_[cohort.mother, cohort.father][cohort.individual]
    is_parent = np.isin(cohort.individual, cohort.parents)
    for pedigree, ploidy in _pedigrees(reads, cohort, expected):
        own = pedigree.samples
        odd = own[
            is_parent[own] & (expected[own] > 0) & ~np.isin(found[own], (ploidy, ploidy // 2))
        ]
        scores = pedigree.fit(reads, ploidy).scores if len(odd) else []
        for sample, place in zip(odd, pedigree.place_of(cohort.individual[odd]), strict=True):
            of_children = found[own][(couples[own] == cohort.individual[sample]).any(axis=1)]
            if (
                len(of_children) >= FEWEST_SAMPLES
                and (of_children != ploidy).mean() <= MANY_IN_DOUBT
                and (scores[place] or 0) > -SUSPECT_SCORE
            ):
                as_expected = heights[sample, support.ploidies.index(ploidy)]
                heights[sample] = np.minimum(heights[sample], as_expected)
    return support._replace(log_likelihood=heights)
