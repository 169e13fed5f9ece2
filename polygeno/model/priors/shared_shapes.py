"""Units that all draw their dosage from one *shape*, such as the offspring of a pair of parents.

Which shape it is has to be summed over outside the product over the units. `chances` are
[shape, dosage].
"""

import math
from typing import NamedTuple

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.compiling import inlined, subroutine
from polygeno.jit.lanemath import log, log_total, split
from polygeno.jit.lanes import (
    WIDTH,
    Lanes,
    countdown,
    load,
    smaller,
    splat,
    store,
    store_first,
    total,
    where_positive,
)
from polygeno.model.reads.units import Tables, Units

# A shape with less of the posterior changes no prior.
NEGLIGIBLE = 1e-11
# Shapes that share a pass over the likelihoods.
_AT_ONCE = 4
# A mantissa and a power of two if the units `are_single`; else 1 and a sum of logs.
_Product = tuple[Lanes, Lanes]


class SharingUnits(NamedTuple):
    """The units from `start` up to `stop`, which share a shape."""

    start: int
    stop: int
    dosages: int  # how many they can have
    outliers: float  # the share of them whose reads follow no dosage


@inlined
def _likelihood(chances: Floats32, group: SharingUnits, tables: Tables, u: int) -> Lanes:
    """Return that of the span at `u` under one shape's chances[dosage]."""
    mixed = splat(0)
    for dosage in range(group.dosages):
        mixed += chances[dosage] * load(tables.likelihood, dosage, u)
    return group.outliers * load(tables.outlier_likelihood, u) + (1 - group.outliers) * mixed


@inlined
def weights_until(units: Units, u: int, stop: int) -> Lanes:
    return where_positive(countdown(stop - u), load(units.weight, u), 0)


@inlined
def _times(product: _Product, values: Lanes, units: Units, u: int) -> _Product:
    """Multiply by the values of the span at `u`, each as often as its unit has individuals."""
    mantissa, logs = product
    if not units.are_single:
        return mantissa, logs + load(units.weight, u) * log(values)
    mantissa, power = split(mantissa * values)  # so they share one logarithm
    return mantissa, logs + power


@inlined
def _log_of(product: _Product, units: Units) -> float:
    mantissa, logs = product
    return log_total(mantissa) + total(logs) * math.log(2) if units.are_single else total(logs)


@subroutine
def log_product(values: Floats32, units: Units, start: int, stop: int) -> float:
    """Sum the logs over the units' individuals. Lanes past `stop` or of no weight must be 1."""
    product = splat(1), splat(0)
    for u in range(start, stop, WIDTH):
        product = _times(product, load(values, u), units, u)
    return _log_of(product, units)


@subroutine
def weigh_shapes(
    chances: Floats32, shapes: Ints, group: SharingUnits, units: Units, tables: Tables, out: Floats
) -> None:
    """Write into out[shapes] the log-likelihood of the group's reads, scaled as its units' are."""
    start, stop, dosages, outliers = group
    regular, others, last = tables.to_posterior, tables.scratch, len(shapes) - 1
    for u in range(start, stop, WIDTH):
        is_counted = smaller(weights_until(units, u, stop), 1)
        as_outlier = outliers * load(tables.outlier_likelihood, u)
        store(where_positive(is_counted, as_outlier, 1), others, u)
        for dosage in range(dosages):
            likelihood = load(tables.likelihood, dosage, u)
            store((1 - outliers) * is_counted * likelihood, regular, dosage, u)
    for first in range(0, len(shapes), _AT_ONCE):
        a, b = shapes[first], shapes[min(first + 1, last)]
        c, d = shapes[min(first + 2, last)], shapes[min(first + 3, last)]
        of_one, of_two, of_three, of_four = chances[a], chances[b], chances[c], chances[d]
        by_one = by_two = by_three = by_four = splat(1), splat(0)
        for u in range(start, stop, WIDTH):
            one = two = three = four = load(others, u)
            for dosage in range(dosages):
                likelihood = load(regular, dosage, u)
                one, two = one + of_one[dosage] * likelihood, two + of_two[dosage] * likelihood
                three += of_three[dosage] * likelihood
                four += of_four[dosage] * likelihood
            by_one, by_two = _times(by_one, one, units, u), _times(by_two, two, units, u)
            by_three, by_four = _times(by_three, three, units, u), _times(by_four, four, units, u)
        out[a], out[b] = _log_of(by_one, units), _log_of(by_two, units)
        out[c], out[d] = _log_of(by_three, units), _log_of(by_four, units)


@subroutine
def shape_slopes(
    chances: Floats32, group: SharingUnits, units: Units, tables: Tables, out: Floats
) -> None:
    """Write into out[dosage] the slope of that log-likelihood in one shape's chances[dosage]."""
    start, stop, dosages, outliers = group
    for u in range(start, stop, WIDTH):
        share = load(units.weight, u) / _likelihood(chances, group, tables, u)
        store(where_positive(countdown(stop - u), share, 0), tables.scratch, u)
    for dosage in range(dosages):
        slope = splat(0)
        for u in range(start, stop, WIDTH):
            slope += load(tables.scratch, u) * load(tables.likelihood, dosage, u)
        out[dosage] = (1 - outliers) * total(slope)


@subroutine
def fill_from_shapes(
    chances: Floats32, belief: Floats, group: SharingUnits, tables: Tables
) -> None:
    """Write each unit's prior: the shapes under `belief`, with its own reads divided out."""
    start, stop, dosages, _ = group
    sums, wholes, count = tables.to_posterior, tables.scratch, 0
    for shape in range(len(belief)):
        count += belief[shape] > NEGLIGIBLE
    earlier = 0.0
    for shape in range(len(belief)):
        if not belief[shape] > NEGLIGIBLE:
            continue
        if count == 1:  # as on most deep reads: no unit's own can change the shape
            for dosage in range(dosages):
                for u in range(start, stop, WIDTH):
                    store_first(stop - u, chances[shape, dosage], tables.prior, dosage, u)
            return
        for u in range(start, stop, WIDTH):
            share = belief[shape] / _likelihood(chances[shape], group, tables, u)
            store(share + where_positive(earlier, load(wholes, u), 0), wholes, u)
            for dosage in range(dosages):
                before = where_positive(earlier, load(sums, dosage, u), 0)
                store(before + chances[shape, dosage] * share, sums, dosage, u)
        earlier = 1.0
    for u in range(start, stop, WIDTH):
        per_whole = 1 / load(wholes, u)
        for dosage in range(dosages):
            store_first(stop - u, load(sums, dosage, u) * per_whole, tables.prior, dosage, u)
