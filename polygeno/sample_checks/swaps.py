"""Whether a parent and one of its children are in each other's tubes."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np

from polygeno.core.arrays import UNKNOWN, Floats
from polygeno.model.learning.parentage import (
    SUSPECT_SCORE,
    Gamete,
    Mating,
    Transmission,
    alternative_matings,
)
from polygeno.model.learning.ploidy import DECISIVE_LOG_ODDS
from polygeno.sample_checks.lineage import Genealogy
from polygeno.sample_checks.pedigree_fit import PedigreeFitter

# A claim about two plants must be decisive for both.
_MARGIN = 2 * DECISIVE_LOG_ODDS
# A family this small is assumed to say too little of a mate that has no reads.
_SMALL_FAMILY = 4
# To save time, only this many of the children that fail are tried, the worst first.
_FAILING_TRIED = 20

_log_sum = partial(np.logaddexp.reduce, axis=-1)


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

    def _log_likelihoods(self, one: int, matings: list[Mating]) -> Floats:
        logs = self.transmission.log_likelihoods(np.array([one]), matings)
        return logs[..., 0].sum(axis=0, dtype=float)

    def fits_as_child(self, one: int, couple: Sequence[int]) -> bool:
        """Whether the couple explains it at least as well as a stranger's gamete or a selfing."""
        mating = self.mating(couple, int(self.transmission.ploidy[one]))
        return bool(
            self._log_likelihoods(one, [mating, *alternative_matings(mating)]).argmax() == 0
        )

    def shows_parent(self, one: int, parent: int) -> bool:
        """Whether the reads of these two alone decide that they are parent and child."""
        ploidy = int(self.transmission.ploidy[one])
        logs = self._log_likelihoods(one, [self.mating([parent], ploidy), self.mating([], ploidy)])
        return bool(logs[0] - logs[1] > _MARGIN)

    def as_parent(self, parent: int, families: dict[int, list[int]], one_sire: bool) -> Floats:
        """[the parent, then each child] the log-likelihood with this sample in the parent's place.

        The last entry is for none of them, with the parent's sample as one more child. `families`
        lists the children by mate, and `one_sire` says whether unknown mates are all one plant.
        Parents' dosages are summed out for a whole family, since sibs share them.
        """
        known, ploidy = self.transmission, int(self.transmission.ploidy[parent])

        def log_child(one: int, mate: int) -> Floats:
            """[site, parent's dosage, mate's dosage]"""
            table = known.by_parents_dosages(one)
            if mate == parent:
                table = np.diagonal(table, axis1=1, axis2=2)[..., None]
            elif mate == UNKNOWN and not one_sire:
                return np.log(table @ known.anyone(ploidy)[..., None])
            return np.log(table)

        def log_mate(mate: int) -> Floats | float:
            if mate == parent or (mate == UNKNOWN and not one_sire):
                return 0.0
            has_reads = UNKNOWN < mate < self._sequenced
            return np.log(known.posterior(mate) if has_reads else known.anyone(ploidy))[:, None]

        def in_place(one: int, rest: Floats) -> float:
            return _log_sum(rest + np.log(known.likelihood[:, : ploidy + 1, one] + 1e-30)).sum()

        joint = {
            mate: sum((log_child(one, mate) for one in children), log_mate(mate))
            for mate, children in families.items()
        }
        whole = np.log(known.anyone(ploidy)) + sum(map(_log_sum, joint.values()))
        found, of_none = [in_place(parent, whole)], []
        for mate, children in families.items():
            others = whole - _log_sum(joint[mate])
            with_parent = joint[mate] + log_child(parent, mate)
            of_none.append(_log_sum(others + _log_sum(with_parent)).sum())
            found += [
                in_place(one, others + _log_sum(with_parent - log_child(one, mate)))
                for one in children
            ]
        return np.array([*found, max(of_none)])


class SwapTest:
    def __init__(self, lineage: Genealogy, own_reads: OwnReads, fitter: PedigreeFitter) -> None:
        self._lineage, self._own, self._fitter = lineage, own_reads, fitter
        self._sequenced, self.children = lineage.sequenced, lineage.children()

    def _gain(self, parent: int, child: int) -> float:
        """Estimate the log-likelihood ratio for the swap, over the two and their children.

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

    def _chosen_by_sibs(self, parent: int, children: list[int]) -> int:
        """Return the child that the others take for their parent, or else UNKNOWN.

        No score need show this, since a sib explains a family far better than a stranger does.
        """
        ploidy, families = self._lineage.ploidy, defaultdict(list)
        for child in children:
            mate = self._lineage.mate(parent, child)
            if ploidy[child] == ploidy[parent] == ploidy[parent if mate == UNKNOWN else mate]:
                families[mate].append(child)
        if not families or ploidy[parent] % 2:
            return UNKNOWN
        sires = {False, UNKNOWN in families}
        logs = np.max([self._own.as_parent(parent, families, one) for one in sires], axis=0)
        best = int(logs[1:-1].argmax())
        is_decisive = logs[1 + best] > max(logs[0], logs[-1]) + DECISIVE_LOG_ODDS
        return [*chain(*families.values())][best] if is_decisive else UNKNOWN

    def _refit(self, parent: int, child: int) -> tuple[float, list[float]]:
        """Fit both plants' families, and return the swap's gain and their scores after it."""
        trial = self._lineage.copy()
        trial.exchange(parent, child)
        if not trial.can_give_ploidy()[parent]:
            return -np.inf, []
        moved = np.array([parent, child, *self.children[parent], *self.children[child]])
        _, before = self._fitter.fit_some(self._lineage.cohort(), moved)
        scores, after = self._fitter.fit_some(trial.cohort(), moved)
        return after - before, [score or 0 for score in scores[:2]]

    def _is_swap(self, parent: int, child: int) -> bool:
        """Test a child that fits its stated parents poorly. The fit must then be decisive."""
        mate = self._lineage.mate(parent, child)
        if has_reads := UNKNOWN < mate < self._sequenced:
            couple = child, child if mate == parent else mate
            if self._gain(parent, child) <= _MARGIN or not self._own.fits_as_child(parent, couple):
                return False
        elif len(self.children[parent]) <= _SMALL_FAMILY:
            return False
        gain, scores = self._refit(parent, child)
        return gain > _MARGIN and (has_reads or min(scores) > 0)

    def mend(self, parent: int, children: list[int], failing: list[int]) -> int:
        """Exchange the parent with the likeliest of its children if that is sure, and return it."""
        child = self._chosen_by_sibs(parent, children)
        # The fit also knows the generations above and below, which may overrule the sibs.
        gain, scores = (0, []) if child == UNKNOWN else self._refit(parent, child)
        if gain <= 0 or min(scores) < SUSPECT_SCORE:
            child = max(failing[:_FAILING_TRIED], key=partial(self._gain, parent), default=UNKNOWN)
            if child == UNKNOWN or not self._is_swap(parent, child):
                return UNKNOWN
        self._lineage.exchange(parent, child)
        self.children = self._lineage.children()
        return child
