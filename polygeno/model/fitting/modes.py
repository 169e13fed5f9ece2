"""The modes found at a site, and the posterior that is averaged over them."""

import math
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.compiling import subroutine, unsigned
from polygeno.jit.lanes import WIDTH, load, splat, store, total
from polygeno.model.fitting.objective import Site
from polygeno.model.fitting.optimize import Optimiser, Parameters, cholesky, plan_step
from polygeno.model.fitting.starts import Search
from polygeno.model.reads.likelihood import FIRST_ERROR, LOG_BIAS
from polygeno.model.reads.units import Layout, Tables, block_units, unit_table

# Three equally weighted points have a normal's variance at this many standard deviations.
_THREE_POINTS = math.sqrt(1.5)
# Of the samples: enough that they cannot be the edge of another cluster.
_HOMOZYGOTES = 0.15


class Modes(NamedTuple):
    """This is scratch space for one site."""

    x: Floats  # [mode, parameter]
    curvature: Floats  # [mode, parameter, parameter]
    log_posterior: Floats  # [mode]
    posterior: Floats32  # [genotype + 1, unit] weighted sum; the last row is for outliers


def allocate_modes(search: Search, parameters: int, layout: Layout) -> Modes:
    most = len(search.biases) * len(search.log_weights)
    return Modes(
        np.zeros((most, parameters)),
        np.zeros((most, parameters, parameters)),
        np.zeros(most),
        unit_table(layout, layout.copies.shape[1] + 1),
    )


@subroutine
def has_met(
    free: Ints,
    optimiser: Optimiser,
    reached: float,
    modes: Modes,
    known: tuple[int, int],
    limit: float,
) -> bool:
    """Say whether the next step leads to a mode in the `known` range."""
    for mode in range(known[0], known[1]):
        if not reached < modes.log_posterior[mode] + 0.1:
            continue
        offset, distance = optimiser.scratch, 0.0
        for p in free:
            offset[p] = optimiser.x[p] + optimiser.step[p] - modes.x[mode, p]
        for p in free:
            product = 0.0
            for q in free:
                product += modes.curvature[mode, p, q] * offset[q]
            distance += offset[p] * product
        if distance < limit:
            return True
    return False


@subroutine
def is_odd(parameters: Parameters, x: Floats, site: Site, count: int, limit: float) -> bool:
    """Say whether one of the first parameters lies `limit` deviations high, or a bias so low."""
    first_bias = FIRST_ERROR + site.reads.errors
    for p in range(count):
        score = (x[p] - parameters.mean[p]) * math.sqrt(parameters.precision[p])
        is_bias = 0 <= p - first_bias < len(site.units.pooled_share) - 1
        if (abs(score) if is_bias else score) >= limit:
            return True
    return False


@subroutine
def is_settled(parameters: Parameters, x: Floats, site: Site, limit: float) -> bool:
    """Say whether a mode rules out other labels: homozygotes pin them, and nothing is odd."""
    if is_odd(parameters, x, site, LOG_BIAS + 1, limit):
        return False
    layout, units, tables = site.layout, site.units, site.tables
    excess = splat(0)
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        for u in range(start, stop, WIDTH):
            last = load(tables.posterior, layout.genotypes[block] - 1, u)
            excess += load(units.weight, u) * (load(tables.posterior, 0, u) + last - _HOMOZYGOTES)
    return total(excess) > 0


@subroutine
def log_volume(parameters: Parameters, optimiser: Optimiser) -> float:
    """Return what Laplace's approximation adds to a mode's log posterior, with its constants."""
    volume = 0.0
    for p in range(cholesky(parameters, optimiser, False)):
        volume += 0.5 * math.log(
            parameters.precision[optimiser.active[p]] * optimiser.factor[p, p] ** 2
        )
    return volume


@subroutine
def step_aside(parameters: Parameters, optimiser: Optimiser, bias: int, most: float) -> None:
    """Set the step along the ridge on which bias trades against the other parameters.

    That is the doubt about parameters that changes calls most: it shifts all samples' dosages.
    """
    for p in range(len(optimiser.x)):
        optimiser.gradient[p] = p == bias
    deviation = math.sqrt(2 * plan_step(parameters, optimiser))
    length = min(_THREE_POINTS * deviation, most) / max(optimiser.step[bias], 1e-300)
    for p in range(len(optimiser.x)):
        optimiser.step[p] *= length


@subroutine
def add_posterior(tables: Tables, size: int, keep: float, weight: float, sums: Floats32) -> None:
    """Set `sums` to keep × sums + weight × the current posterior."""
    for g in range(len(sums)):
        posterior = tables.posterior[g] if g < len(tables.posterior) else tables.outlier
        for u in range(0, size, WIDTH):
            store(keep * load(sums, g, u) + weight * load(posterior, u), sums, g, u)


@subroutine
def mean_dosage(tables: Tables, weight: Floats32) -> float:
    """Return the individuals' mean, which tells one labelling of the clusters from another."""
    copies = count = splat(0)
    for g in range(len(tables.posterior)):
        for u in range(0, len(weight), WIDTH):
            share = load(weight, u) * load(tables.posterior, g, u)
            copies, count = copies + g * share, count + share
    return total(copies) / (total(count) + 1e-300)


@subroutine
def normalise(sums: Floats32, size: int) -> None:
    for u in range(0, size, WIDTH):
        weights = splat(0)
        for g in range(len(sums) - 1):
            weights += load(sums, g, u)
        for g in range(len(sums)):
            store(load(sums, g, u) / weights, sums, g, u)


@subroutine
def to_individuals(
    layout: Layout, unit_of: Ints, source: Floats32, offset: Floats32, share: float, out: Floats32
) -> None:
    """Set out[genotype, individual] to (1 − share) × source + share × offset, at its unit."""
    kept, mixed = np.float32(1 - share), np.float32(share)
    for block in range(len(layout.ploidy)):
        first = layout.group_start[layout.block_start[block]]
        genotypes = min(len(out), layout.genotypes[block])
        for place in range(first, layout.group_start[layout.block_start[block + 1]]):
            individual = unsigned(layout.members[unsigned(place)])
            unit = unsigned(unit_of[individual])
            added = mixed * offset[unit]
            for g in range(genotypes):
                out[g, individual] = kept * source[g, unit] + added
