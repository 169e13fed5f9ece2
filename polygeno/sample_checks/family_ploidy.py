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
    samples: Ints  # theirs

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


def _pedigrees(cohort: Cohort, expected: Ints) -> Iterator[tuple[_Pedigree, int]]:
    """Those large enough to tell, with the one even ploidy that is `expected` of them, or 0."""
    label, children = np.arange(len(cohort.names)), np.flatnonzero(cohort.mother != UNKNOWN)
    for child in children.tolist():
        joined = label[[child, cohort.mother[child], cohort.father[child]]]
        label[np.isin(label, joined)] = joined[0]
    for each in np.unique(label[children]).tolist():
        members, samples = (np.flatnonzero(of == each) for of in (label, label[cohort.individual]))
        ploidy, *others = {*expected[samples].tolist(), *cohort.ploidy[members].tolist()} - {0} or {
            0
        }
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
    is_unsure = ploidy_posterior(support.by_ploidy, support.ploidies, stated).max(axis=1) < SURE
    is_changed = (stated > 0) & (likeliest(support, stated) != stated)
    for pedigree, ploidy in _pedigrees(cohort, stated) if even else ():
        if (is_changed if ploidy else is_unsure)[pedigree.samples].mean() > MANY_IN_DOUBT:
            fits = map_pieces(partial(pedigree.fit, reads), even)
            best = even[np.argmax([fit.log_evidence for fit in fits])]
            found[pedigree.samples] = best if ploidy in (0, best) else 0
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
    for pedigree, ploidy in _pedigrees(cohort, expected):
        own = pedigree.samples
        odd = own[
            is_parent[own] & (expected[own] > 0) & ~np.isin(found[own], (ploidy, ploidy // 2))
        ]
        scores = pedigree.fit(reads, ploidy).scores if len(odd) else []
        for sample, place in zip(odd, pedigree.place_of(cohort.individual[odd]), strict=True):
            of_children = found[(couples == cohort.individual[sample]).any(axis=1)]
            if (
                len(of_children) >= FEWEST_SAMPLES
                and (of_children != ploidy).mean() <= MANY_IN_DOUBT
                and (scores[place] or 0) > -SUSPECT_SCORE
            ):
                as_expected = heights[sample, support.ploidies.index(ploidy)]
                heights[sample] = np.minimum(heights[sample], as_expected)
    return support._replace(log_likelihood=heights)
