"""The dosages of one cross whose parents are not named: a few shapes, with learned weights.

Everyone shares the site's shape, so the shapes are summed over outside the product over samples.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.compiling import subroutine
from polygeno.jit.vectormath import exp
from polygeno.model.priors import meiosis
from polygeno.model.priors.shared_shapes import fill_from_shapes, weigh_shapes
from polygeno.model.reads.units import Tables, Units

# Beyond this, crosses are rare and their shapes many.
HIGHEST_PLOIDY = 12
# Real crosses hold a few selfs, strangers and products of double reduction.
_SELFS, _OFF_TYPES = 0.015, 0.015


class CrossShapes(NamedTuple):
    dosages: Floats32  # [shape, dosage]; empty for a prior without them
    all: Ints  # [shape] 0, 1, 2 and so on
    log_weight: Floats  # [shape]
    belief: Floats  # [shape] at the current site; scratch


@cache
def cross_shapes(ploidy: int) -> Floats:
    """[shape, dosage] for each unordered pair of parents. The first and last do not vary."""
    gametes, pairs = meiosis.gamete_probabilities(ploidy), np.triu_indices(ploidy + 1)
    around = meiosis.binomial(ploidy, (pairs[0] + pairs[1]) / (2 * ploidy))
    children = meiosis.cross(gametes, gametes)
    selfs = (children[pairs[0], pairs[0]] + children[pairs[1], pairs[1]]) / 2
    return (1 - _SELFS - _OFF_TYPES) * children[pairs] + _SELFS * selfs + _OFF_TYPES * around


def make_crosses(ploidy: int, weights: list[float], floor: float) -> CrossShapes:
    dosages = cross_shapes(ploidy) + floor if weights else np.zeros((0, 0))
    log_weight = np.log(np.array(weights, float) / (sum(weights) or 1))
    return CrossShapes(
        dosages.astype(np.float32), np.arange(len(weights)), log_weight, np.zeros(len(weights))
    )


@subroutine
def fill_crosses(crosses: CrossShapes, units: Units, outliers: float, tables: Tables) -> float:
    """Write each unit's prior given the others' reads; return the log-likelihood, unscaled."""
    size, (shapes, dosages), belief = units.group_start[-1], crosses.dosages.shape, crosses.belief
    top, whole = -1e300, 0.0
    weigh_shapes(crosses.dosages, crosses.all, dosages, outliers, units, 0, size, tables, belief)
    for shape in range(shapes):
        belief[shape] += crosses.log_weight[shape]
        top = max(top, belief[shape])
    for shape in range(shapes):
        belief[shape] = exp(max(belief[shape] - top, -200.0))
        whole += belief[shape]
    for shape in range(shapes):
        belief[shape] /= whole
    fill_from_shapes(crosses.dosages, dosages, belief, outliers, 0, size, tables)
    return top + math.log(whole)
