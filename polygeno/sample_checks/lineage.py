"""A pedigree that can be mended, and that may hold what no cross can give."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Ints
from polygeno.core.limits import MAX_PLOIDY


@dataclass(frozen=True)
class Genealogy:
    """The individuals that have samples come first, and then named parents that have none.

    Unlike in a Cohort, a parent with no name is UNKNOWN.
    """

    sheet: Cohort
    individual: Ints  # [sample]
    source: Ints  # [individual] the one of `sheet` that it comes from
    ploidy: Ints  # [individual]
    parents: Ints  # [individual, mother or father], changed in place

    @classmethod
    def of(cls, stated: Cohort, replicate: Ints, sample_ploidy: Ints, depth: Ints) -> Self:
        """Samples with one `replicate` are one individual. The deepest keeps a split one's role."""
        leaders, individual = np.unique(replicate, return_inverse=True)
        unsequenced = range(stated.individual.max() + 1, len(stated.names))
        source = np.array(
            [*stated.individual[leaders], *(i for i in unsequenced if stated.names[i])]
        )
        # UNKNOWN is -1, so as an index it finds the spare last place.
        place = np.full(len(stated.names) + 1, UNKNOWN)
        place[source[len(leaders) :]] = np.arange(len(leaders), len(source))
        for leader in np.argsort(depth[leaders], kind="stable"):
            place[source[leader]] = leader
        parents = place[np.column_stack([stated.mother, stated.father])[source]]
        ploidy = np.concatenate([sample_ploidy[leaders], stated.ploidy[source[len(leaders) :]]])
        _infer_ploidies(ploidy, parents)
        return cls(stated, individual, source, ploidy, parents)

    @property
    def sequenced(self) -> int:
        return int(self.individual.max()) + 1

    @property
    def named_parents(self) -> Ints:
        return np.unique(self.parents[self.parents != UNKNOWN])

    def copy(self) -> Self:
        return replace(self, parents=self.parents.copy())

    def children(self) -> defaultdict[int, list[int]]:
        """List each parent's children as they are now."""
        return _children(self.parents)

    def mate(self, parent: int, child: int) -> int:
        return int(self.parents[child].sum()) - parent

    def ancestors(self, *individuals: int) -> set[int]:
        """Return their ancestors and the individuals themselves."""
        found, waiting = set(), list(individuals)
        for one in waiting:
            if one != UNKNOWN and one not in found:
                found.add(one)
                waiting += self.parents[one].tolist()
        return found

    def exchange(self, first: int, second: int) -> None:
        """Each takes the other's parents and children."""
        were = self.parents.copy()
        self.parents[were == first], self.parents[were == second] = second, first
        self.parents[[first, second]] = self.parents[[second, first]]

    def can_give_ploidy(self) -> Bools:
        """[individual] whether reduced gametes of its parents add up to its ploidy."""
        is_known = self.parents != UNKNOWN
        theirs = np.where(is_known, self.ploidy[self.parents], 0)
        rest = 2 * self.ploidy - theirs.sum(axis=1)
        adds_up = np.where(is_known.all(axis=1), rest == 0, (rest > 0) & (rest <= MAX_PLOIDY))
        return adds_up & (theirs % 2 == 0).all(axis=1) | ~is_known.any(axis=1)

    def cohort(self) -> Cohort:
        """Convert it for fitting: unknown parents come last, and impossible ones are dropped."""
        parents = np.where(self.can_give_ploidy()[:, None], self.parents, UNKNOWN)
        child, side = np.nonzero((parents == UNKNOWN) & (parents[:, ::-1] != UNKNOWN))
        ploidy = 2 * self.ploidy[child] - self.ploidy[parents[child, 1 - side]]
        parents[child, side] = len(parents) + np.arange(len(child))
        mother, father = np.pad(parents, [(0, len(child)), (0, 0)], constant_values=UNKNOWN).T
        return replace(
            self.sheet,
            individual=self.individual,
            names=(*(self.sheet.names[source] for source in self.source), *[""] * len(child)),
            ploidy=np.concatenate([self.ploidy, ploidy]),
            mother=mother.copy(),
            father=father.copy(),
            population=np.pad(self.sheet.population[self.source], (0, len(child))),
        )


def _children(parents: Ints) -> defaultdict[int, list[int]]:
    found = defaultdict(list)
    for child, couple in enumerate(parents.tolist()):
        for parent in set(couple) - {UNKNOWN}:
            found[parent].append(child)
    return found


def _infer_ploidies(ploidy: Ints, parents: Ints) -> None:
    """Give a parent with no ploidy (0) the one that most of its children imply."""
    children = _children(parents)
    while len(waiting := np.flatnonzero(ploidy == 0)):
        for parent in waiting.tolist():
            votes: Counter[int] = Counter()
            for child in filter(ploidy.item, children[parent]):
                mate = parents[child].sum() - parent
                known = mate != UNKNOWN and ploidy[mate]
                asked = 2 * ploidy[child] - ploidy[mate] if known else ploidy[child]
                votes[int(np.clip(asked + asked % 2, 2, MAX_PLOIDY))] += 1
            if votes:
                ploidy[parent] = votes.most_common(1)[0][0]
