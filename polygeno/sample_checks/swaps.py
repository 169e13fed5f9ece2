"""Whether a parent and one of its children are in each other's tubes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from polygeno.core.arrays import UNKNOWN, Ints
from polygeno.model.learning.parentage import (
    Gamete,
    Mating,
    Transmission,
    alternative_matings,
)
from polygeno.model.learning.ploidy import DECISIVE_LOG_ODDS
from polygeno.sample_checks.lineage import Genealogy
from polygeno.sample_checks.pedigree_fit import PedigreeFitter

# A swap moves two plants, and must be decisive for both.
_MARGIN = 2 * DECISIVE_LOG_ODDS
# A family this small says too little of a mate that has no reads.
_SMALL_FAMILY = 4


class OwnReads:
    """Tests of descent in which every sample is known by its own reads alone.

    The fit of a pedigree bends each plant's dosages towards what the sheet says of its kin.
    """

    def __init__(self, transmission: Transmission, sequenced: int) -> None:
        self.transmission, self._sequenced = transmission, sequenced

    def mating(self, couple: Sequence[int], ploidy: int) -> Mating:
        """A parent counts as anyone if it has no reads, or cannot give the rest of this ploidy."""
        theirs = self.transmission.ploidy
        first, second, *_ = [p for p in couple if UNKNOWN < p < self._sequenced] + [UNKNOWN] * 2
        size = ploidy // 2 if first == UNKNOWN else min(int(theirs[first]) // 2, ploidy)
        second = second if theirs[second] == 2 * (ploidy - size) else UNKNOWN
        return Gamete(first, size), Gamete(second, ploidy - size)

    def fits_as_child(self, one: int, couple: Sequence[int]) -> bool:
        """Whether the couple explains it at least as well as a stranger's gamete or a selfing."""
        mating = self.mating(couple, int(self.transmission.ploidy[one]))
        matings = [mating, *alternative_matings(mating)]
        logs = self.transmission.log_likelihoods(np.array([one]), matings).sum(axis=0, dtype=float)
        return bool(logs.argmax() == 0)


class SwapTest:
    def __init__(self, lineage: Genealogy, own_reads: OwnReads, fitter: PedigreeFitter) -> None:
        self._lineage, self._own, self._fitter = lineage, own_reads, fitter
        self._sequenced, self.children = lineage.sequenced, lineage.children()

    def _gain(self, parent: int, child: int) -> float:
        """A quick log-likelihood ratio for the swap, over the two and the children of both.

        It takes sibs as independent, and so flatters a deep child beside a shallow parent.
        """
        lineage, other = self._lineage, {parent: child, child: parent}
        changes: dict[tuple[Mating, Mating], list[int]] = defaultdict(list)
        for one in {parent, *self.children[parent], *self.children[child]}:
            if one < self._sequenced:
                stated, swapped = (
                    sorted(lineage.parents[each].tolist(), key=other.__contains__, reverse=True)
                    for each in (one, other.get(one, one))
                )
                swapped, ploidy = [other.get(p, p) for p in swapped], int(lineage.ploidy[one])
                changes[self._own.mating(swapped, ploidy), self._own.mating(stated, ploidy)].append(
                    one
                )
        gain = 0.0
        for matings, ones in changes.items():
            logs = self._own.transmission.log_likelihoods(np.array(ones), list(matings))
            gain += (logs[:, 0] - logs[:, 1]).sum(dtype=float)
        return gain

    def _is_swap(self, parent: int, child: int, gain: float) -> bool:
        mate = int(self._lineage.parents[child].sum()) - parent
        if has_reads := UNKNOWN < mate < self._sequenced:
            couple = child, child if mate == parent else mate
            if gain <= _MARGIN or not self._own.fits_as_child(parent, couple):
                return False
        elif len(self.children[parent]) <= _SMALL_FAMILY:
            return False
        trial = self._lineage.copy()
        trial.exchange(parent, child)
        if not trial.can_give_ploidy()[parent]:
            return False
        moved = np.array([parent, child, *self.children[parent], *self.children[child]])
        _, before = self._fitter.fit_some(self._lineage.cohort(), moved)
        scores, after = self._fitter.fit_some(trial.cohort(), moved)
        return after > before + _MARGIN and (has_reads or all((s or 0) > 0 for s in scores[:2]))

    def mend(self, parent: int, tried: Iterable[int] | Ints) -> int:
        """Exchange the parent with the likeliest of these if that is sure, and return it."""
        gain, child = max((self._gain(parent, int(one)), int(one)) for one in tried)
        if not self._is_swap(parent, child, gain):
            return UNKNOWN
        self._lineage.exchange(parent, child)
        self.children = self._lineage.children()
        return child
