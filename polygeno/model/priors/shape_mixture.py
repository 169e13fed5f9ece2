"""A prior under which each group of samples has one of a list of dosage distributions, or *shapes*.

A site belongs to one of sixteen classes, and given the class each group draws its shape. Classes
and shapes are summed over exactly, so the doubt about a small group's frequency reaches its calls.
`crosses.py` and `spectrum.py` supply the shapes and their weights.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.compiling import inlined, subroutine
from polygeno.jit.lanemath import log
from polygeno.jit.lanes import WIDTH, load, splat, store, total
from polygeno.jit.vectormath import exp
from polygeno.model.genotypes import stack_by_ploidy
from polygeno.model.priors.shared_shapes import SharingUnits, fill_from_shapes, weigh_shapes
from polygeno.model.reads.units import Layout, Tables, Units

CLASSES = WIDTH
# No shape is quite impossible in any class, which keeps the sums within single precision.
_LEAST_WEIGHT = 1e-12


class GroupShapes(NamedTuple):
    """The shapes that one group of samples can have."""

    chances: Floats  # [shape, dosage]
    given_class: Floats  # [shape, class] the chance of the shape at a site of that class


class ShapeMixture(NamedTuple):
    """It has no groups in a prior that does without."""

    shapes: Ints  # [group] how many it has
    chances: Floats32  # [group, shape, dosage]
    given_class: Floats32  # [group, shape, class]
    log_class_weight: Floats  # [class]
    numbers: Ints  # [shape] 0, 1, 2 and so on
    belief: Floats  # [group, shape] the posterior at the current site; scratch
    support: Floats32  # [group, class] the likelihood of the group's reads; scratch
    class_belief: Floats32  # [class] scratch


def make_mixture(groups: Sequence[GroupShapes], class_weight: Floats, floor: float) -> ShapeMixture:
    """Lay the groups' shapes out for the kernel, adding `floor` to the chance of every dosage."""
    padded = groups or [GroupShapes(np.zeros((0, 0)), np.zeros((0, CLASSES)))]
    chances, given_class = (stack_by_ploidy(list(tables)) for tables in zip(*padded, strict=True))
    return ShapeMixture(
        shapes=np.array([len(group.chances) for group in groups], np.int64),
        chances=(chances + floor).astype(np.float32),
        given_class=(given_class + _LEAST_WEIGHT).astype(np.float32),
        log_class_weight=np.log(class_weight + _LEAST_WEIGHT),
        numbers=np.arange(chances.shape[1]),
        belief=np.zeros(chances.shape[:2]),
        support=np.zeros((len(groups), CLASSES), np.float32),
        class_belief=np.zeros(CLASSES, np.float32),
    )


@inlined
def _members(layout: Layout, units: Units, group: int, outliers: float) -> SharingUnits:
    dosages = layout.genotypes[layout.group_block[group]]
    return SharingUnits(units.group_start[group], units.group_start[group + 1], dosages, outliers)


@subroutine
def _weigh_classes(mixture: ShapeMixture) -> float:
    """Fill `class_belief` from the groups' support, and return the log-likelihood."""
    belief, logs = mixture.class_belief, splat(0)
    for group in range(len(mixture.shapes)):
        logs += log(load(mixture.support, group, 0))
    store(logs, belief, 0)
    top, whole = -1e300, 0.0
    for c in range(CLASSES):
        top = max(top, belief[c] + mixture.log_class_weight[c])
    for c in range(CLASSES):
        belief[c] = exp(max(belief[c] + mixture.log_class_weight[c] - top, -60.0))
        whole += belief[c]
    return top + math.log(whole)


@subroutine
def fill_mixture(
    mixture: ShapeMixture, layout: Layout, units: Units, outliers: float, tables: Tables
) -> float:
    """Write each unit's prior given the others' reads, and return the site's log-likelihood."""
    log_likelihood = 0.0
    for group in range(len(mixture.shapes)):
        members, belief = _members(layout, units, group, outliers), mixture.belief[group]
        shapes, chances = mixture.numbers[: mixture.shapes[group]], mixture.chances[group]
        weigh_shapes(chances, shapes, members, units, tables, belief)
        top, support = -1e300, splat(0)
        for shape in shapes:
            top = max(top, belief[shape])
        for shape in shapes:
            belief[shape] = exp(max(belief[shape] - top, -200.0))
            support += belief[shape] * load(mixture.given_class, group, shape, 0)
        store(support, mixture.support, group, 0)
        log_likelihood += top
    log_likelihood += _weigh_classes(mixture)

    for group in range(len(mixture.shapes)):
        members = _members(layout, units, group, outliers)
        belief, whole = mixture.belief[group, : mixture.shapes[group]], 0.0
        from_others = load(mixture.class_belief, 0) / load(mixture.support, group, 0)
        for shape in range(len(belief)):
            belief[shape] *= total(from_others * load(mixture.given_class, group, shape, 0))
            whole += belief[shape]
        for shape in range(len(belief)):
            belief[shape] /= whole
        fill_from_shapes(mixture.chances[group], belief, members, tables)
    return log_likelihood
