"""Mending a pedigree: first the parents whose sample is not theirs, then each child."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Ints, Ints32
from polygeno.core.mapping import Map
from polygeno.model.learning.first_fit import PosteriorFactors
from polygeno.model.learning.parentage import Transmission, suspects
from polygeno.model.learning.ploidy import DECISIVE_LOG_ODDS
from polygeno.model.priors.meiosis import binomial
from polygeno.sample_checks.lineage import Genealogy
from polygeno.sample_checks.parent_search import SURE_PARENT, Parentage, ParentSearch, is_unreduced
from polygeno.sample_checks.pedigree_fit import PedigreeFitter
from polygeno.sample_checks.swaps import OwnReads, SwapTest

# A parent with no more children than this is assumed to owe a poor score to any one of them.
_FEW_CHILDREN = 4
# This bounds the time: every couple is tried among those who may be a plant's parents or children.
_MOST_CLAIMANTS = 12


@dataclass
class PedigreeFindings:
    """Individuals are numbered as in `lineage`."""

    lineage: Genealogy  # mended
    scores: list[float | None]  # of parentage, under the stated pedigree
    suspects: set[int] = field(default_factory=set)  # once wrong parents no longer drag them down
    swapped: dict[int, int] = field(default_factory=dict)
    impostors: set[int] = field(default_factory=set)  # not the parent of a family that names them
    likeliest: dict[int, Parentage] = field(default_factory=dict)


def _transmission(
    cohort: Cohort, genotypes: PosteriorFactors, by_own_reads: Iterable[int]
) -> Transmission:
    """The fit lets kin overrule a plant's reads, so those in doubt go back to their reads alone."""
    frequency, prior = Transmission(cohort, *genotypes).frequency, genotypes.prior.copy()
    doubted = np.fromiter(by_own_reads, int)
    for ploidy in np.unique(cohort.ploidy[doubted]).tolist():
        anyone = binomial(ploidy, frequency)[..., None]
        prior[:, : ploidy + 1, doubted[cohort.ploidy[doubted] == ploidy]] = anyone
    return Transmission(cohort, genotypes.likelihood, prior)


class _Mender:
    def __init__(
        self, reads: Ints32, stated: Genealogy, candidates: Ints, clone: Ints, map_pieces: Map
    ) -> None:
        self._map, self._clone, self._candidates = map_pieces, clone, candidates
        self.lineage, self._sequenced = stated.copy(), stated.sequenced
        self._fitter = PedigreeFitter(reads, stated.cohort(), candidates, map_pieces)
        self._members = defaultdict(list)
        for individual, number in enumerate(clone.tolist()):
            self._members[number].append(individual)
        # [individual, or UNKNOWN last][mother or father] how often the sheet names it so
        named = [
            np.bincount(side[side != UNKNOWN], minlength=len(side) + 1) for side in stated.parents.T
        ]
        self._roles = np.column_stack(named)
        self.refit()
        self.found = PedigreeFindings(self.lineage, self.scores)

    def refit(self) -> None:
        """Score everyone under the pedigree as it now is."""
        lineage, cohort = self.lineage, self.lineage.cohort()
        genotypes, scores, _ = self._fitter.fit(cohort)
        self.scores, self._children = scores[: len(lineage.ploidy)], lineage.children()
        self._score = np.array([score or 0 for score in self.scores])
        self._fails = ~lineage.can_give_ploidy()
        self._fails[suspects(self.scores)] = True
        parents = [one for one in lineage.named_parents.tolist() if one < self._sequenced]
        self._doubted = [
            parent
            for parent in sorted(parents, key=self._score.item)
            if self._fails[parent] or self._fails[self._children[parent]].mean() >= 0.5
        ]
        self._unsure_parents = {*self._doubted, *(one for one in parents if self._score[one] < 0)}
        by_own_reads = _transmission(cohort, genotypes, range(self._sequenced))
        self._own_reads = OwnReads(by_own_reads, self._sequenced)
        self._start_search(cohort, genotypes)

    def _start_search(self, cohort: Cohort, genotypes: PosteriorFactors) -> None:
        failing = np.flatnonzero(self._fails[: self._sequenced]).tolist()
        transmission = _transmission(cohort, genotypes, self._unsure_parents.union(failing))
        # Only one of each clone is a candidate, or they would share the evidence.
        is_first = np.unique(self._clone[self._candidates], return_index=True)[1]
        self._search = ParentSearch(transmission, self._candidates[np.sort(is_first)])

    def mend_swaps(self) -> bool:
        lineage, swapped, sequenced = self.lineage, self.found.swapped, range(self._sequenced)
        test = SwapTest(lineage, self._own_reads, self._fitter)
        for parent in dict.fromkeys(self._doubted + lineage.named_parents.tolist()):
            left = [one for one in test.children[parent] if one in sequenced and one not in swapped]
            if parent in swapped or parent not in sequenced or not left:
                continue
            failing = sorted(filter(self._fails.item, left), key=self._score.item)
            if (child := test.mend(parent, left, failing)) != UNKNOWN:
                swapped |= {parent: child, child: parent}
                self._candidates = np.append(self._candidates, child)
        return bool(swapped)

    def _clones(self, individuals: Iterable[int]) -> set[int]:
        known = (one for one in individuals if one != UNKNOWN)
        return {member for one in known for member in self._members[self._clone[one]]}

    def _barred(self, children: Ints) -> set[int]:
        """Return those who cannot be their parents: themselves, their clones and descendants."""
        barred, waiting = set(), list(self._clones(children.tolist()))
        for one in waiting:
            if one not in barred:
                barred.add(one)
                waiting += self._children.get(one, ())
        return barred

    def _shortlists(self, families: Sequence[Ints]) -> Iterator[set[int]]:
        """Yield the candidates worth a test for each family, beside its stated parents."""
        found = self._search.shortlists(families, map(self._barred, families))
        for children, shortlist in zip(families, found, strict=True):
            yield shortlist - self._clones(self.lineage.parents[children[0]].tolist())

    def mend_families(self) -> bool:
        """A family is judged as one, since at low depth each child alone would say little."""
        lineage, doubted, groups = self.lineage, set(self._doubted), defaultdict(list)
        for child in dict.fromkeys(one for p in self._doubted for one in self._children[p]):
            if child < self._sequenced:
                groups[*lineage.parents[child].tolist(), lineage.ploidy[child]].append(child)
        families = [np.array(sorted(children)) for children in groups.values() if len(children) > 1]
        if families:
            self._fit_apart(np.concatenate(families))
        for children, shortlist in zip(families, self._shortlists(families), strict=True):
            stated = tuple(lineage.parents[children[0]].tolist())
            (best,) = self._search.best(children, stated, shortlist, True)
            dropped = {*stated} - {*best.named, UNKNOWN}
            if dropped & doubted:
                self.found.impostors |= dropped
                for child in children.tolist():
                    self._adopt(child, best)
        return bool(self.found.impostors)

    def _has_failed(self) -> Bools:
        """[individual] whether there is reason to doubt its stated parents."""
        failed = self._fails.copy()
        failed[list(self.found.impostors)] = True
        # A plant's many children can outweigh its parents in the fit, which then take the blame.
        for parent in np.flatnonzero(self._fails[: self._sequenced]).tolist():
            if len(children := self._children.get(parent, [])) <= _FEW_CHILDREN:
                failed[children] = True
        return failed

    def _is_weak(self) -> Bools:
        """[individual] whether something else explains it better than its stated parents do."""
        weak = self._score < 0
        # A parent's score is mostly that of its children, and may hide its own descent.
        for one in self.lineage.named_parents.tolist():
            if one < self._sequenced:
                weak[one] |= not self._own_reads.fits_as_child(
                    one, self.lineage.parents[one].tolist()
                )
        return weak

    def _fit_apart(self, children: Ints) -> None:
        """Fit again without their descent, or their own reads would vouch for their parents."""
        apart = self.lineage.copy()
        apart.parents[children] = UNKNOWN
        cohort = apart.cohort()
        genotypes = self._fitter.fit(cohort).genotypes
        # They must not count as founders, or a large family would set the allele frequencies.
        cohort.mother[children] = self.lineage.parents[children].max(axis=1)
        self._start_search(cohort, genotypes)

    def mend_children(self) -> None:
        lineage, groups = self.lineage, defaultdict(list)
        known = (lineage.parents != UNKNOWN).sum(axis=1)
        has_failed, is_weak = self._has_failed() & (known > 0), self._is_weak() & (known > 0)
        if len(questioned := np.flatnonzero((has_failed | is_weak)[: self._sequenced])):
            self._fit_apart(questioned)
        is_open = has_failed | is_weak | (known < 2)
        is_blank = np.bincount(lineage.individual, lineage.sheet.blank) > 0
        singles = list(np.flatnonzero(is_open[: self._sequenced] & ~is_blank)[:, None])
        for (child,), shortlist in zip(singles, self._shortlists(singles), strict=True):
            if shortlist or known[child]:
                stated = tuple(lineage.parents[child].tolist())
                groups[stated, frozenset(shortlist), lineage.ploidy[child]].append(int(child))

        def search(key: tuple) -> list[tuple[int, Parentage]]:
            found = self._search.best(np.array(groups[key]), key[0], key[1])
            return list(zip(groups[key], found, strict=True))

        results = dict(result for results in self._map(search, groups) for result in results)
        founders = {child: results.pop(child) for child in list(results) if not known[child]}
        results |= self._search.among_many(founders)
        results |= self._parents_taken_for_children(results, is_open)
        candidates = set(self._candidates.tolist())

        def is_younger(one: int, parent: int) -> bool:
            """A lone parent and its child look the same both ways, so the candidate is the parent.

            That is safe only if it has parents already, or reads enough to have shown the reverse.
            """
            return one not in candidates and (
                not is_open[parent] or self._own_reads.shows_parent(one, parent)
            )

        # The surest go first, so that it is the weaker claim that is refused for closing a loop.
        for child, best in sorted(
            results.items(),
            key=lambda item: (-len(item[1].named), -np.nan_to_num(item[1].probability)),
        ):
            if has_failed[child]:
                self._adopt(child, best)
            elif best.of_stated <= 1 - SURE_PARENT:
                # So many are searched that one who had not failed must be refuted decisively.
                if best.of_stated < np.exp(-DECISIVE_LOG_ODDS):
                    self._adopt(child, best)
            elif len(best.named) > known[child]:
                self._adopt(child, best, len(best.named) == 2 or is_younger(child, best.named[0]))

    def _parents_taken_for_children(
        self, results: dict[int, Parentage], is_open: Bools
    ) -> dict[int, Parentage]:
        """Find each plant whose two parents are among those that the search made its children.

        One pair looks the same both ways, but a child with both of its parents does not.
        """
        claims, found = defaultdict(list), {}
        for claimant, best in results.items():
            if len(best.named) == 1 and best.named[0] not in self.lineage.parents[claimant]:
                claims[best.named[0]].append(claimant)
        for one, claimants in claims.items():
            if one < self._sequenced and is_open[one] and len(claimants) <= _MOST_CLAIMANTS:
                stated, alone = tuple(self.lineage.parents[one].tolist()), np.array([one])
                (shortlist,) = self._shortlists([alone])
                (best,) = self._search.best(alone, stated, shortlist | {*claimants})
                if len(best.named) == 2 and not {*claimants}.isdisjoint(best.named):
                    found[one] = best
        return found

    def _adopt(self, child: int, best: Parentage, into_pedigree: bool = True) -> None:
        lineage, couple = self.lineage, [gamete.parent for gamete in best.mating]
        if child in lineage.ancestors(*couple):
            if lineage.parents[child].max() == UNKNOWN:
                return
            # Its own descendant cannot be its parent, but the stated parents are still refuted.
            couple = [UNKNOWN if child in lineage.ancestors(one) else one for one in couple]
            egg, pollen = (g._replace(parent=p) for g, p in zip(best.mating, couple, strict=True))
            best = best._replace(mating=(egg, pollen), probability=np.nan)
        # The reads cannot tell a mother from a father, but the sheet may.
        own = lineage.parents[child]
        agree = [
            (((own == order) & (own != UNKNOWN)).sum(), self._roles[order, [0, 1]].sum())
            for order in (couple, couple[::-1])
        ]
        if agree[1] > agree[0]:
            best, couple = best._replace(mating=best.mating[::-1]), couple[::-1]
        self.found.likeliest[child] = best
        if not into_pedigree:
            return
        is_reduced = not any(is_unreduced(gamete, lineage.ploidy) for gamete in best.mating)
        lineage.parents[child] = couple if is_reduced else UNKNOWN


def mend_pedigree(
    reads: Ints32, stated: Genealogy, candidates: Ints, clone: Ints, map_pieces: Map = map
) -> PedigreeFindings:
    """Reads are [site, allele, sample]. Individuals with one number in `clone` are duplicates."""
    mender = _Mender(reads, stated, candidates, clone, map_pieces)
    for mend in (mender.mend_swaps, mender.mend_families):
        if mend():
            mender.refit()
    mender.found.suspects = set(suspects(mender.scores))
    mender.mend_children()
    # A child that has proved to be another's was why its stated parents fitted poorly.
    for child, best in mender.found.likeliest.items():
        mender.found.suspects -= {*stated.parents[child].tolist()} - {*best.named}
    return mender.found
