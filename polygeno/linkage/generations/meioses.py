"""These tables say who gave each gamete of a pedigree, and what a gamete can carry.

A *phase* is the allele on each of an individual's homologs, as the bits of a number whose low half
came from its mother. A gamete's *haplotype* is such a half. Its *state* names the parent's homolog
behind each of those bits, in order, since the child passes them on. The last state is a *foreign*
gamete, which is not that parent's at all.

States that differ only in order share a *set* of homologs, whose alleles are a *pattern*. Going
from phases to haplotypes by way of patterns spares a hexaploid four fifths of the sums.
"""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Cohort, Floats32, Ints
from polygeno.jit.lanes import WIDTH
from polygeno.linkage import tuning
from polygeno.linkage.families.gametes import phase_alleles


class States(NamedTuple):
    """These are the tables of one ploidy. Only the last three have the foreign state."""

    dosage: Ints  # [phase]
    pattern: Ints  # [set, phase]
    homologs: Ints  # [state] its set
    haplotype: Ints  # [state, pattern]
    mutation: Floats32  # [haplotype, haplotype] the chance that one is copied as the other
    stationary: Floats32  # [state]
    neighbour: Ints  # [state, change] the states that one crossover leads to
    rate: Floats32  # [state, change] in a morgan


def states_of(ploidy: int) -> States:
    size = ploidy // 2
    states = list(product(range(ploidy), repeat=size))
    sets = list(combinations(range(ploidy), size))
    # A state with a homolog twice may take any set that holds its homologs.
    homologs = [next(i for i, own in enumerate(sets) if set(s) <= set(own)) for s in states]
    places = [list(map(sets[own].index, s)) for s, own in zip(states, homologs, strict=True)]
    bits, phases, haplotypes = 2 ** np.arange(size), phase_alleles(ploidy), phase_alleles(size)
    is_copy = haplotypes[:, None] == haplotypes

    doubled = np.array([len(set(state)) < size for state in states])
    reduced, whole = tuning.REDUCTION / max(doubled.sum(), 1), 1 - tuning.REDUCTION
    weight = np.where(doubled, reduced, whole / (~doubled).sum())
    stationary = np.append(weight / weight.sum() * (1 - tuning.FOREIGN_SHARE), tuning.FOREIGN_SHARE)
    is_adjacent = (np.array(states)[:, None] != states).sum(axis=2) == 1
    neighbour = is_adjacent.nonzero()[1].reshape(len(states), -1)
    rate = np.minimum(1, weight[neighbour] / weight[:, None]) / size
    return States(
        dosage=phases.sum(axis=1).astype(np.int64),
        pattern=np.ascontiguousarray((phases[:, sets] @ bits).T),
        homologs=np.array(homologs),
        haplotype=np.ascontiguousarray((haplotypes[:, places] @ bits).T),
        mutation=np.where(is_copy, 1 - tuning.MUTATION, tuning.MUTATION).prod(2, np.float32),
        stationary=stationary.astype(np.float32),
        neighbour=np.pad(neighbour, [(0, 1), (0, 0)]),
        rate=np.pad(rate, [(0, 1), (0, 0)]).astype(np.float32),
    )


class Meioses:
    """This holds some children and their parents, which all have one even ploidy.

    Each of the `members` has a `column` among blocks of lanes. The children's blocks come first.
    """

    def __init__(self, cohort: Cohort, children: Ints) -> None:
        givers = np.array([cohort.mother[children], cohort.father[children]])
        founders = np.setdiff1d(givers, children)
        self.members = np.concatenate([children, founders])
        self.states = states_of(int(cohort.ploidy[children[0]]))
        self.child_blocks = -(-len(children) // WIDTH)
        self.blocks = self.child_blocks - (-len(founders) // WIDTH)
        self.column = np.r_[: len(children), WIDTH * self.child_blocks + np.arange(len(founders))]
        column_of = np.zeros(len(cohort.names), np.int64)
        column_of[self.members] = self.column
        self.giver = column_of[givers]  # [side, child] the column of its mother or father
