"""The dosages of one cross whose parents are not named: a shape for each pair of parents."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from polygeno.core.arrays import Floats
from polygeno.model.priors import meiosis
from polygeno.model.priors.shape_mixture import CLASSES, GroupShapes

# Beyond this, crosses are rare and their shapes many.
HIGHEST_PLOIDY = 12
# Real crosses hold a few selfs, strangers and products of double reduction.
_SELFS, _OFF_TYPES = 0.015, 0.015


@cache
def cross_shapes(ploidy: int) -> Floats:
    """Return chances[pair of parents, child's dosage]. The first and last pairs do not vary."""
    gametes, pairs = meiosis.gamete_probabilities(ploidy), np.triu_indices(ploidy + 1)
    around = meiosis.binomial(ploidy, (pairs[0] + pairs[1]) / (2 * ploidy))
    children = meiosis.cross(gametes, gametes)
    selfs = (children[pairs[0], pairs[0]] + children[pairs[1], pairs[1]]) / 2
    return (1 - _SELFS - _OFF_TYPES) * children[pairs] + _SELFS * selfs + _OFF_TYPES * around


def cross_group(ploidy: int, weights: Sequence[float]) -> GroupShapes:
    """A cross is a single group, so its shapes have the same weights in every class."""
    shares = np.array(weights) / sum(weights)
    return GroupShapes(cross_shapes(ploidy), np.repeat(shares[:, None], CLASSES, axis=1))
