"""The likeliest parents among candidates, of one child or of a whole family."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement, compress, product
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from polygeno.core.arrays import UNKNOWN, Bools, Floats, Floats32, Ints
from polygeno.model.learning.parentage import RELATIVE, Gamete, Mating, Transmission
from polygeno.model.learning.redundancy import ENOUGH_SAMPLES, autocorrelation_time, redundancy
from polygeno.sample_checks.shared_segments import beyond_chance
from polygeno.sample_checks.sites import evenly

# By convention, a parent is named if it is this probable.
SURE_PARENT = 0.9
# These are the assumed prior weights of each kind of parent; the candidates share theirs. The
# children of one couple then learn them from each other, with the prior counting as three children.
_STATED, _UNKNOWN, _CANDIDATES, _SELFED, _UNREDUCED = 0.5, 0.25, 0.25, 0.25, 0.05
_PRIOR_CHILDREN = 3
# These only bound the time and the memory. A couple is looked for with one parent among the
# candidates that are most like the child, and the other among somewhat more of them. The child's
# sibs are as like it as its parents are, so the latter number is that of a large family.
_FIRST_CHOICES, _SECOND_CHOICES, _COUPLES = 60, 300, 2
_CHILDREN_AT_ONCE = 200

Couple = tuple[int, int]


class Parentage(NamedTuple):
    mating: Mating  # a parent that is in doubt is UNKNOWN
    probability: float  # that those who are named are parents
    log_factor: float  # the Bayes factor for any of the candidates, against two strangers
    of_stated: float  # the probability that those whom the sheet names are parents

    @property
    def named(self) -> list[int]:
        return [gamete.parent for gamete in self.mating if gamete.parent != UNKNOWN]


class ParentSearch:
    def __init__(self, transmission: Transmission, candidates: Ints) -> None:
        self.transmission, self.candidates = transmission, candidates
        frequency = transmission.frequency.astype(np.float32)[:, None]
        fraction = transmission.dosage / transmission.ploidy.astype(np.float32)
        # [individual, site]
        self._deviation = ((fraction - frequency) / np.sqrt(frequency * (1 - frequency))).T.copy()
        self._theirs = self._deviation[candidates]
        self._squares = np.square(self._theirs).sum(axis=1)
        self._place = {one: place for place, one in enumerate(candidates.tolist())}
        self._time = self._autocorrelation_time()

    def _autocorrelation_time(self) -> float:
        """Measure it on the evidence that a few of the candidates are parents of the others."""
        ploidy = self.transmission.ploidy
        usual = int(np.bincount(ploidy).argmax())
        others = evenly(np.flatnonzero(ploidy == usual), ENOUGH_SAMPLES)
        matings = [
            (Gamete(parent, usual // 2), Gamete(UNKNOWN, usual - usual // 2))
            for parent in [UNKNOWN, *evenly(self.candidates, 2 * _COUPLES).tolist()]
            if parent == UNKNOWN or ploidy[parent] >= usual // 2
        ]
        logs = self.transmission.log_likelihoods(others, matings)
        return autocorrelation_time(logs[:, 1:] - logs[:, :1])

    def shortlists(
        self, families: Sequence[Ints], barred: Iterable[set[int]]
    ) -> Iterator[set[int]]:
        """Screen the candidates for each family, less those that are barred from it."""
        barred = iter(barred)
        for first in range(0, len(families), _CHILDREN_AT_ONCE):
            block = families[first : first + _CHILDREN_AT_ONCE]
            means = np.array([self._deviation[children].mean(axis=0) for children in block])
            # Twice the squared distance, less the child's own part, with the other parent average.
            for alone in self._squares / 2 - 2 * means @ self._theirs.T:
                alone[[self._place[one] for one in next(barred) if one in self._place]] = np.inf
                yield set(self.candidates[self._nearest_couples(alone)].tolist())

    def _nearest_couples(self, alone: Floats32) -> Ints:
        """Choose the couples whose mean dosages lie nearest to the children's, and one plant."""
        near = np.flatnonzero(alone < np.inf)
        if len(near) <= 2 * _COUPLES:
            return near
        near = near[np.argpartition(alone[near], min(_SECOND_CHOICES, len(near)) - 1)]
        near = near[np.argsort(alone[near[:_SECOND_CHOICES]])]
        theirs, alone = self._theirs[near], alone[near]
        together = alone[:_FIRST_CHOICES, None] + alone + theirs[:_FIRST_CHOICES] @ theirs.T
        # Most couples are there twice, once in each order.
        nearest = np.argpartition(together, 2 * _COUPLES, axis=None)[: 2 * _COUPLES]
        return near[np.append(0, np.unravel_index(nearest, together.shape))]

    def _sizes(self, parent: int, ploidy: int) -> set[int]:
        own = int(self.transmission.ploidy[parent])
        return set(range(1, ploidy)) if parent == UNKNOWN else {own // 2, (own + 1) // 2, own} - {0}

    def _matings(self, parents: frozenset[int], ploidy: int) -> Iterator[Mating]:
        yield Gamete(UNKNOWN, ploidy // 2), Gamete(UNKNOWN, ploidy - ploidy // 2)
        for one, other in combinations_with_replacement([*sorted(parents), UNKNOWN], 2):
            sizes = product(self._sizes(one, ploidy), self._sizes(other, ploidy))
            for first, second in sizes if one != UNKNOWN else ():
                if first + second == ploidy and (one != other or first <= second):
                    yield Gamete(one, first), Gamete(other, second)

    def _log_prior(self, mating: Mating, stated: Couple) -> float:
        def weight(gamete: Gamete) -> float:
            if gamete.parent == UNKNOWN:
                return _UNKNOWN
            if gamete is mating[1] and gamete.parent == mating[0].parent:
                return _SELFED
            return _STATED if gamete.parent in stated else _CANDIDATES / len(self.candidates)

        unreduced = sum(is_unreduced(gamete, self.transmission.ploidy) for gamete in mating)
        return float(np.log(weight(mating[0]) * weight(mating[1]) * _UNREDUCED**unreduced))

    def _tempered(self, children: Ints, matings: list[Mating]) -> Floats:
        """[child, mating] log-likelihoods, divided by how far linked sites repeat each other."""
        parts = np.split(children, range(_CHILDREN_AT_ONCE, len(children), _CHILDREN_AT_ONCE))
        logs: list[Floats32] = [
            self.transmission.log_likelihoods(part, matings).sum(axis=0, dtype=float).T
            for part in parts
        ]
        repeats = redundancy(self._time, self.transmission.informative_sites(children))
        return np.concatenate(logs) / repeats[:, None]

    def best(
        self, children: Ints, stated: Couple, shortlist: set[int], as_one: bool = False
    ) -> list[Parentage]:
        """Find the parents of each child of one ploidy, or `as_one` those that suit them all."""
        parents = frozenset({*stated, *shortlist} - {UNKNOWN})
        matings = list(self._matings(parents, int(self.transmission.ploidy[children[0]])))
        logs = self._tempered(children, matings)
        logs = logs.mean(axis=0, keepdims=True) if as_one else logs
        log_prior = np.array([self._log_prior(mating, stated) for mating in matings])
        posterior = _shared_posterior(logs, log_prior)
        named = np.array([[gamete.parent for gamete in mating] for mating in matings])
        # The first mating is that of two strangers.
        factor = np.logaddexp.reduce(logs[:, 1:] + log_prior[1:], axis=1) - logs[:, 0]
        factor -= np.logaddexp.reduce(log_prior[1:], initial=-1e300)
        believed = _believing_the_sheet(posterior, named, stated)
        choice, found = believed.argmax(axis=1), dict[int, Parentage]()
        for number in np.unique(choice).tolist():
            rows, mating = np.flatnonzero(choice == number).tolist(), matings[number]
            is_parent = self._beats_relatives(
                children if as_one else children[rows], mating, stated
            )
            is_parent = is_parent.mean(axis=0, keepdims=True) > 0.5 if as_one else is_parent
            for row, passes in zip(rows, is_parent, strict=True):
                sure = _what_is_sure(mating, passes, believed[row], named)
                chance, of_stated = (
                    posterior[row] @ _includes(named, parents)
                    for parents in ([gamete.parent for gamete in sure], stated)
                )
                is_named = any(gamete.parent != UNKNOWN for gamete in sure)
                found[row] = Parentage(sure, chance if is_named else np.nan, factor[row], of_stated)
        return [found[row] for row in range(len(choice))]

    def _log_ratios(self, child: int, parents: list[int]) -> Floats32:
        """[site, parent] for each being one parent of the child, against two strangers."""
        ploidy = self.transmission.ploidy
        sizes = [min(int(ploidy[one]) // 2, int(ploidy[child])) for one in parents]
        matings = [
            (Gamete(one, size), Gamete(UNKNOWN, int(ploidy[child]) - size))
            for one, size in zip([UNKNOWN, *parents], [sizes[0], *sizes], strict=True)
        ]
        logs = self.transmission.log_likelihoods(np.array([child]), matings)[..., 0]
        return logs[:, 1:] - logs[:, :1]

    def among_many(self, found: dict[int, Parentage]) -> dict[int, Parentage]:
        """Keep the parents found for founders only if they are sure, given how few have any.

        Among hundreds of unrelated plants, a few are as alike as parent and child by chance.
        """
        log_factor = {child: best.log_factor for child, best in found.items()}
        lone = {child: best.named[0] for child, best in found.items() if len(best.named) == 1}
        others = []
        for child in evenly(np.array(list(found), int), ENOUGH_SAMPLES).tolist() if lone else ():
            strangers = np.setdiff1d(self.candidates, [child, *found[child].named])
            if len(strangers):
                others.append(self._log_ratios(child, [int(strangers[child % len(strangers)])]))
        if others:
            claimed = np.hstack([self._log_ratios(child, [one]) for child, one in lone.items()])
            factors = beyond_chance(claimed.astype(float), np.hstack(others).astype(float))
            for child, factor in zip(lone, factors - np.log(len(self.candidates)), strict=True):
                log_factor[child] = min(log_factor[child], factor)
        logs = np.array([log_factor[one] if best.named else -np.inf for one, best in found.items()])
        # EM estimates the share of founders that have a parent here, leaving each one out in turn.
        related = expit(logs)
        for _ in range(20):
            rest = related.sum() - related
            related = expit(logs + np.log((rest + 1) / (len(found) - rest)))
        return dict(compress(found.items(), related >= SURE_PARENT))

    def _beats_relatives(self, children: Ints, mating: Mating, stated: Couple) -> Bools:
        """[child, side] whether each parent surely fits better than its own sib or parent would."""
        is_beyond_doubt = np.isin([gamete.parent for gamete in mating], [*stated, UNKNOWN])
        if is_beyond_doubt.all():
            return np.ones((len(children), 2), bool)
        egg, pollen = (gamete._replace(likeness=RELATIVE) for gamete in mating)
        logs = self._tempered(children, [mating, (egg, mating[1]), (mating[0], pollen)])
        chances = [_shared_posterior(logs[:, [0, side]], np.zeros(2))[:, 0] for side in (1, 2)]
        return (np.column_stack(chances) >= SURE_PARENT) | is_beyond_doubt


def _shared_posterior(log_likelihood: Floats, log_prior: Floats) -> Floats:
    """[child, hypothesis]. What is true of many of the others is the likelier for each."""
    prior, posterior = softmax(log_prior), softmax(log_likelihood + log_prior, axis=1)
    for _ in range(20):
        counts = posterior.sum(axis=0) - posterior + _PRIOR_CHILDREN * prior
        posterior = softmax(log_likelihood + np.log(counts), axis=1)
    return posterior


def is_unreduced(gamete: Gamete, ploidy: Ints) -> bool:
    return gamete.parent != UNKNOWN and gamete.size == int(ploidy[gamete.parent])


def _includes(named: Ints, parents: Sequence[int]) -> Bools:
    """[mating] whether named[mating, side] has all of these parents that are known."""
    has = [(named == p).sum(axis=1) >= parents.count(p) for p in parents if p != UNKNOWN]
    return np.all([np.ones(len(named), bool), *has], axis=0)


def _believing_the_sheet(posterior: Floats, named: Ints, stated: Couple) -> Floats:
    """[child, mating] the posterior, given those of the stated parents that are not refuted.

    A parent with few reads is seldom sure, and that is no reason to strike it out.
    """
    both, *either = (_includes(named, parents) for parents in (stated, stated[:1], stated[1:]))
    either = [has for has, parent in zip(either, stated, strict=True) if parent != UNKNOWN]
    believed = posterior.copy()
    for row, chances in zip(believed, posterior, strict=True):
        for has in [both, *sorted(either, key=lambda has: -chances @ has)]:
            if chances @ has > 1 - SURE_PARENT:
                row *= has / (chances @ has)
                break
    return believed


def _what_is_sure(mating: Mating, passes: Bools, posterior: Floats, named: Ints) -> Mating:
    """Name both parents if they are probable enough together, or else one, or none."""
    couple = [gamete.parent if ok else UNKNOWN for gamete, ok in zip(mating, passes, strict=True)]

    def chance(parents: list[int]) -> float:
        return float(posterior @ _includes(named, parents)) if max(parents) != UNKNOWN else 0

    singles = sorted([[couple[0], UNKNOWN], [UNKNOWN, couple[1]]], key=chance, reverse=True)
    sure = next((p for p in [couple, *singles] if chance(p) >= SURE_PARENT), [UNKNOWN, UNKNOWN])
    egg, pollen = (gamete._replace(parent=p) for gamete, p in zip(mating, sure, strict=True))
    return egg, pollen
