"""A parent's homologs may be wrongly joined across an interval, which is a switch error.

Such errors are found and mended here, and the doubt that is left divides the phase sets.
"""

from functools import cache
from itertools import permutations
from math import comb
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints
from polygeno.linkage import tuning
from polygeno.linkage.families.gametes import homolog_copies
from polygeno.linkage.families.passes import Chains
from polygeno.linkage.families.pedigree import Kindred

# Beliefs that an exchange moves by less than this, on average, cannot tell the two apart.
_TOLD_APART = 0.05


class Joins(NamedTuple):
    """These are the intervals that were tested, each named by the anchor after it."""

    anchor: Ints  # [join]
    doubt: Floats  # [join, parent] the chance that two homologs should change places there
    is_break: Bools  # [join, parent] the phase before it says too little of the phase after it


@cache
def reorderings(ploidy: int) -> Ints:
    """Return what each state becomes under each permutation of the homologs, swaps first."""
    copies, orders = homolog_copies(ploidy, True), np.array(list(permutations(range(ploidy))))
    orders = orders[np.argsort((orders != np.arange(ploidy)).sum(axis=1), kind="stable")[1:]]
    digits = 3 ** np.arange(ploidy)
    order = np.argsort(keys := copies @ digits)
    return order[np.searchsorted(keys, (copies[:, orders] @ digits).T, sorter=order)]


def _log_odds(before: Floats32, ratio: Floats32, orders: Ints) -> Floats:
    """Return the log odds[join, order] of reordering, from beliefs[gamete, join, state]."""
    return np.array(
        [np.log((before * ratio[..., order]).sum(axis=2)).sum(axis=0) for order in orders]
    ).T


def _tested(morgans: Floats) -> Ints:
    """Choose the longest intervals, where a wrong join would hide, and others evenly."""
    longest = np.argsort(np.diff(morgans), kind="stable")[-tuning.JOINS // 2 :] + 1
    even = np.searchsorted(morgans, np.linspace(0, morgans[-1], tuning.JOINS + 2)[1:-1])
    return np.union1d(longest, even.clip(1, len(morgans) - 1))


def _of_parent(beliefs: Floats32, pedigree: Kindred, parent: int) -> Floats32:
    """Pick a parent's [gamete, site, state] out of [site, side, state, block, lane]."""
    side, lane = pedigree.sides_of(parent)
    states = len(homolog_copies(pedigree.ploidy[parent], True))
    return beliefs.reshape(*beliefs.shape[:3], -1)[:, side, :states, lane]


def mend_joins(
    chains: Chains,
    morgans: Floats,
    posterior: Floats32,
    suspected: Bools,
    given: Ints | None = None,
) -> tuple[Joins, bool]:
    """Test the joins after a forward pass, and mend each parent's worst one in `chains`.

    The beliefs from the far side are a pass old, and may only be lagging. So a parent's first fault
    just sets suspected[parent]. Returns the joins, and whether any seemed wrong. The parents
    whose phase was `given` are not tested.
    """
    pedigree, arriving, stationary = chains.pedigree, chains.arriving, chains.gametes.stationary
    anchors, parents, any_wrong = _tested(morgans), len(pedigree.phased), False
    shape = len(anchors), parents
    joins = Joins(anchors, np.zeros(shape), np.zeros(shape, bool))
    at_joins = arriving[anchors], posterior[anchors]
    for parent in np.setdiff1d(range(parents), () if given is None else given).tolist():
        orders = reorderings(pedigree.ploidy[parent])
        swaps = orders[: comb(pedigree.ploidy[parent], 2)]
        before, ratio = (_of_parent(beliefs, pedigree, parent) for beliefs in at_joins)
        ratio /= before
        log_odds = _log_odds(before, ratio, swaps)
        after = ratio * stationary[parent, : swaps.shape[1]]
        after /= after.sum(axis=2, keepdims=True)
        left, right = (
            np.abs(belief[..., swaps] - belief[:, :, None]).sum(axis=3).mean(axis=0) > _TOLD_APART
            for belief in (before, after)
        )
        # Where one side alone cannot tell the two apart, as at a contig's end, nothing is at stake.
        doubt = (left == right) / (1 + np.exp(-log_odds.clip(-50, 50)))
        joins.doubt[:, parent] = doubt.sum(axis=1).clip(max=1)
        joins.is_break[:, parent] = (doubt * left).sum(axis=1) > tuning.SURE_PHASE
        # Where many exchanges are nearly as good, it may take several at once to do better.
        weakest = np.sort(log_odds, axis=1)[:, -3:].sum(axis=1).argmax()
        all_odds = np.full((len(anchors), len(orders)), -np.inf)
        all_odds[:, : len(swaps)] = log_odds
        all_odds[weakest] = _log_odds(before[:, [weakest]], ratio[:, [weakest]], orders)
        join, best = np.unravel_index(all_odds.argmax(), all_odds.shape)
        is_wrong = bool(all_odds[join, best] > tuning.WRONG_JOIN)
        any_wrong, suspected[parent] = any_wrong or is_wrong, is_wrong and not suspected[parent]
        if is_wrong and not suspected[parent]:
            lanes = arriving.reshape(*arriving.shape[:3], -1)[anchors[join] :]
            for side, lane in zip(*pedigree.sides_of(parent), strict=True):
                lanes[:, side, : swaps.shape[1], lane] = lanes[:, side, orders[best], lane]
    return joins, any_wrong
