"""What a parent's children say of its ploidy.

A parent's dosages are no draw from its family's, so its own ratios may mislead.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort, Ints, Ints32
from polygeno.core.count_limits import CountLimits
from polygeno.model.learning.first_fit import fit_without_learning
from polygeno.model.learning.parentage import SUSPECT_SCORE, parentage_scores
from polygeno.model.learning.ploidy import FEWEST_SAMPLES, PloidySupport
from polygeno.sample_checks.shared_ploidy import pedigree_numbers
from polygeno.sample_checks.sites import spread

# Up to this share of the children are assumed to be mixed or odd, and not to question the family.
_MANY_IN_DOUBT = 0.25
# This only bounds the time.
_SITES = 400


@dataclass(frozen=True)
class _Pedigree:
    cohort: Cohort
    members: Ints  # individuals that descent connects
    samples: Ints  # theirs that have reads

    def place_of(self, individuals: Ints) -> Ints:
        return np.where(individuals == UNKNOWN, UNKNOWN, self.members.searchsorted(individuals))

    def scores(self, reads: Ints32, ploidy: int) -> list[float | None]:
        """Score its members' parentage as if they all had this ploidy."""
        cohort, own = self.cohort, spread(reads, _SITES)[..., self.samples]
        pooled = np.zeros((*own.shape[:2], len(self.members)), np.int32)
        np.add.at(pooled.T, self.place_of(cohort.individual[self.samples]), own.T)
        mother, father = (self.place_of(of[self.members]) for of in (cohort.mother, cohort.father))
        alone = Cohort.unrelated(("",) * len(self.members), ploidy)
        alone = replace(alone, mother=mother, father=father)
        genotypes = fit_without_learning(pooled, alone, CountLimits.of_pairs(pooled))
        return parentage_scores(alone, False, *genotypes)


def _pedigrees(reads: Ints32, cohort: Cohort, expected: Ints) -> Iterator[tuple[_Pedigree, int]]:
    """Yield those large enough to tell, with the one even ploidy that is `expected` of them."""
    label, has_reads = pedigree_numbers(cohort), reads.any(axis=(0, 1))
    sizes = np.bincount(label[cohort.individual][has_reads & (label[cohort.individual] >= 0)])
    for each in np.flatnonzero(sizes >= FEWEST_SAMPLES).tolist():
        members = np.flatnonzero(label == each)
        samples = np.flatnonzero((label[cohort.individual] == each) & has_reads)
        named = {*expected[samples].tolist(), *cohort.ploidy[members].tolist()} - {0}
        ploidy, *others = named or {0}
        if not others and ploidy % 2 == 0:
            yield _Pedigree(cohort, members, samples), ploidy


def with_true_parents(
    support: PloidySupport, reads: Ints32, cohort: Cohort, found: Ints, expected: Ints
) -> PloidySupport:
    """Let a parent keep the `expected` ploidy if its children have it, and fit the parent at it.

    It may still have half of it, since its gametes could be unreduced.
    """
    logs = support.log_likelihood.copy()
    couples = np.c_[cohort.mother, cohort.father][cohort.individual]
    is_parent = np.isin(cohort.individual, cohort.parents)
    for pedigree, ploidy in _pedigrees(reads, cohort, expected):
        own = pedigree.samples
        odd = own[
            is_parent[own] & (expected[own] > 0) & ~np.isin(found[own], (ploidy, ploidy // 2))
        ]
        scores = pedigree.scores(reads, ploidy) if len(odd) else []
        for sample, place in zip(odd, pedigree.place_of(cohort.individual[odd]), strict=True):
            of_children = found[own][(couples[own] == cohort.individual[sample]).any(axis=1)]
            if (
                len(of_children) >= FEWEST_SAMPLES
                and (of_children != ploidy).mean() <= _MANY_IN_DOUBT
                and (scores[place] or 0) > -SUSPECT_SCORE
            ):
                as_expected = logs[sample, support.ploidies.index(ploidy)]
                logs[sample] = np.minimum(logs[sample], as_expected)
    return support._replace(log_likelihood=logs)
