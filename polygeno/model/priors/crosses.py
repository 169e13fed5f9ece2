"""The dosages of one cross whose parents are not named: a few shapes, with learned weights.

Everyone shares the site's shape, so the shapes are summed over outside the product over samples.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Floats
from polygeno.jit.alignment import padded_zeros
from polygeno.jit.compiling import subroutine
from polygeno.jit.vectormath import log
from polygeno.model.priors import meiosis
from polygeno.model.reads.units import Tables, Units

# Beyond this, crosses are rare and their shapes many.
HIGHEST_PLOIDY = 12
# Real crosses hold a few selfs, strangers and products of double reduction.
_SELFS, _OFF_TYPES = 0.015, 0.015
_NEGLIGIBLE = 1e-9


class CrossShapes(NamedTuple):
    dosages: Floats  # [shape, dosage]; empty for a prior without them
    log_weight: Floats  # [shape]
    belief: Floats  # [shape] at the current site; scratch
    marginal: Floats  # [shape, unit] scratch


@cache
def cross_shapes(ploidy: int) -> Floats:
    """[shape, dosage] for each unordered pair of parents. The first and last do not vary."""
    gametes, pairs = meiosis.gamete_probabilities(ploidy), np.triu_indices(ploidy + 1)
    around = meiosis.binomial(ploidy, (pairs[0] + pairs[1]) / (2 * ploidy))
    children = meiosis.cross(gametes, gametes)
    selfs = (children[pairs[0], pairs[0]] + children[pairs[1], pairs[1]]) / 2
    return (1 - _SELFS - _OFF_TYPES) * children[pairs] + _SELFS * selfs + _OFF_TYPES * around


def make_crosses(ploidy: int, weights: list[float], floor: float, units: int) -> CrossShapes:
    dosages = cross_shapes(ploidy) + floor if weights else np.zeros((0, 0))
    log_weight = np.log(np.array(weights, float) / (sum(weights) or 1))
    return CrossShapes(
        dosages, log_weight, np.zeros(len(weights)), padded_zeros(len(weights), units)
    )


@subroutine
def _mix_dosages(chances: Floats, outliers: float, tables: Tables, marginal: Floats) -> None:
    """Each unit's likelihood under one shape. The ploidy is even, so dosages above 0 pair up."""
    as_outlier, first, chance = tables.outlier_likelihood, tables.likelihood[0], chances[0]
    for u in range(len(marginal)):
        marginal[u] = outliers * as_outlier[u] + (1 - outliers) * chance * first[u]
    for dosage in range(1, len(chances), 2):
        odd, even = tables.likelihood[dosage], tables.likelihood[dosage + 1]
        of_odd, of_even = (1 - outliers) * chances[dosage], (1 - outliers) * chances[dosage + 1]
        for u in range(len(marginal)):
            marginal[u] += of_odd * odd[u] + of_even * even[u]


@subroutine
def _log_product(values: Floats, weight: Floats, are_single: bool) -> float:
    """Where every weight is 1, four values share a logarithm; none is so small as to underflow."""
    total, part = 0.0, len(values) // 16 * 4 if are_single else 0
    second, third, fourth = values[part:], values[2 * part :], values[3 * part :]
    for u in range(part):
        total += log(values[u] * second[u] * third[u] * fourth[u])
    rest, weight = values[4 * part :], weight[4 * part :]
    for u in range(len(rest)):
        total += weight[u] * log(rest[u])
    return total


@subroutine
def fill_crosses(crosses: CrossShapes, units: Units, outliers: float, tables: Tables) -> float:
    """Write each unit's prior given the others' reads; return the log-likelihood, unscaled."""
    size, (shapes, dosages), belief = units.group_start[-1], crosses.dosages.shape, crosses.belief
    top, are_single = -1e300, size == len(units.weight)
    for shape in range(shapes):
        marginal = crosses.marginal[shape, :size]
        _mix_dosages(crosses.dosages[shape], outliers, tables, marginal)
        belief[shape] = crosses.log_weight[shape] + _log_product(marginal, units.weight, are_single)
        top = max(top, belief[shape])
    whole, total = 0.0, tables.scratch[1]
    for shape in range(shapes):
        belief[shape] = math.exp(belief[shape] - top)
        whole += belief[shape]
        marginal, weight = crosses.marginal[shape], belief[shape]
        for u in range(size if weight > _NEGLIGIBLE else 0):
            marginal[u] = weight / marginal[u]
    for dosage in range(-1, dosages):
        prior = total if dosage < 0 else tables.prior[dosage]
        for u in range(size):
            prior[u] = 0.0
        for shape in range(shapes):
            chance = 1.0 if dosage < 0 else crosses.dosages[shape, dosage]
            without_own = crosses.marginal[shape]
            for u in range(size if belief[shape] > _NEGLIGIBLE else 0):
                prior[u] += chance * without_own[u]
        for u in range(size):
            prior[u] = 1 / prior[u] if dosage < 0 else prior[u] * total[u]
    for shape in range(shapes):
        belief[shape] /= whole
    return top + math.log(whole)
