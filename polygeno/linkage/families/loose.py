"""Some sites go with the homologs where they lie, but not as any phase of the parents would.

A duplicated or deleted copy, or reads with the wrong labels, break Mendel's rules and still travel
with a homolog. So the children's dosages are regressed on their copies of each homolog.
"""

from itertools import pairwise

import numpy as np

from polygeno.core.arrays import Floats, Floats32
from polygeno.linkage import tuning
from polygeno.linkage.dosages import moments
from polygeno.linkage.families.gametes import homolog_copies
from polygeno.linkage.families.pedigree import Kindred
from polygeno.linkage.relatedness.axes import leave_one_out, tilted

# A regression costs the cube of its homologs, so it takes no more families than this.
_FAMILIES_AT_ONCE = 16


def _homolog_axes(pedigree: Kindred, belief: Floats32, children: slice) -> Floats:
    """Return expected copies[child, homolog of any parent] from belief[side, state, child].

    The copies are centred, and scaled so that known homologs explain all that may be explained.
    """
    parents, belief = pedigree.matings.parents[pedigree.family[children]].T, belief[..., children]
    columns = [np.zeros((parents.shape[1], 0))]
    for parent in np.unique(parents[parents < len(pedigree.phased)]):
        copies = homolog_copies(int(pedigree.ploidy[parent]), True)
        own = (belief[:, : len(copies)] * (parents == parent)[:, None]).sum(axis=0).T @ copies
        columns.append(own - own.mean(axis=1, keepdims=True))
    variance = pedigree.ploidy[parents].sum(axis=0) / 4
    return np.hstack(columns) * np.sqrt(tuning.MOST_EXPLAINED / variance)[:, None]


def loose_priors(
    pedigree: Kindred, beliefs: Floats32, prior: Floats32, posterior: Floats32
) -> Floats32:
    """Predict [site, dosage, child] by that regression, without the child's own reads.

    `prior` and `posterior` are those without linkage, and beliefs[site, side, state, block, lane]
    come from the other sites.
    """
    (mean, variance), (new_mean, new_variance) = moments(prior), moments(posterior)
    shift = (new_mean - mean) / np.sqrt(variance)
    reliability = np.clip(1 - new_variance / variance, 0, tuning.MOST_EXPLAINED)
    predicted, explained = np.zeros((2, *shift.shape))
    firsts = range(0, pedigree.family[-1] + 1 + _FAMILIES_AT_ONCE, _FAMILIES_AT_ONCE)
    groups = [slice(*ends) for ends in pairwise(pedigree.family.searchsorted(firsts))]
    for site, belief in enumerate(pedigree.from_lanes(beliefs)):
        for children in groups:
            own, axes = np.s_[site : site + 1, children], _homolog_axes(pedigree, belief, children)
            predicted[own], explained[own] = leave_one_out(shift[own], reliability[own], axes)
    return tilted(prior, predicted, explained)
