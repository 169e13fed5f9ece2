"""Genotype frequencies among unrelated individuals, and their slopes.

Every population model is one of three curves, and its `Shape` supplies the numbers:

    LOG_LINEAR  log P is linear in the parameters; then, optionally, a matrix moves it
    URN         Dirichlet-multinomial (Balding and Nichols)
    NORMAL      a normal density at the dosages

With GIVEN the prior of each individual at each site is an input, and nothing is estimated.
"""

import math
from typing import NamedTuple

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.compiling import inlined, kernel, subroutine, unsigned
from polygeno.jit.lanes import WIDTH, load, splat, store_first, total
from polygeno.model.priors.shape import GIVEN, NORMAL, URN
from polygeno.model.priors.shape_mixture import ShapeMixture
from polygeno.model.priors.shared_shapes import weights_until
from polygeno.model.reads.units import Layout, Tables, Units, block_units

# No genotype is quite impossible, so no reads are either.
PRIOR_FLOOR = 1e-20


class Population(NamedTuple):
    curve: int
    floor: float  # added to every genotype's probability
    first: int  # index of the first parameter
    size: int  # parameters that populations share; those of the allele frequencies come first
    shifts: int  # after those, each population has this many, which add to the frequencies
    of_group: Ints  # [group] its population, or -1 if its prior comes from elsewhere
    inbreeding: Floats  # [group] for URN, unless it is a parameter
    base: Floats  # [block, genotype] log weight when the parameters are zero
    features: Floats  # [block, parameter, genotype]
    matrices: Floats  # [site or 1, variant or 0, block, to, from]
    mixture: ShapeMixture  # if it has any groups, it is the first variant
    is_invariant: bool  # if so, everyone is homozygous for the allele with most reads
    given: Floats32  # [site, genotype, individual]
    slopes: Floats  # [group, parameter, genotype] of log P; scratch
    scratch: Floats  # [row, genotype, allele or parameter]


@inlined
def _first_shift(prior: Population, group: int) -> int:
    return prior.first + prior.size + prior.of_group[group] * prior.shifts


@subroutine
def _normalise(probability: Floats, slopes: Floats) -> None:
    """Turn log weights and their slopes into probabilities and the slopes of their logs."""
    top = -1e300
    for g in range(len(probability)):
        top = max(top, probability[g])
    whole = 0.0
    for g in range(len(probability)):
        probability[g] = math.exp(probability[g] - top)
        whole += probability[g]
    for g in range(len(probability)):
        probability[g] /= whole
    for p in range(len(slopes)):
        mean = 0.0
        for g in range(len(probability)):
            mean += probability[g] * slopes[p, g]
        for g in range(len(probability)):
            slopes[p, g] -= mean


@subroutine
def _log_linear(base: Floats, features: Floats, x: Floats, out: Floats, slopes: Floats) -> None:
    for g in range(len(out)):
        out[g] = base[g]
        for p in range(len(x)):
            out[g] += x[p] * features[p, g]
            slopes[p, g] = features[p, g]


@subroutine
def _normal(x: Floats, out: Floats, slopes: Floats) -> None:
    """Write a normal's log density. Its mean and its variance are parameters over the ploidy."""
    ploidy = len(out) - 1
    precision = math.exp(-x[1]) / ploidy
    for dosage in range(ploidy + 1):
        offset = dosage - ploidy * x[0]
        out[dosage] = -0.5 * precision * offset * offset
        slopes[0, dosage] = precision * offset * ploidy
        slopes[1, dosage] = -out[dosage]


@subroutine
def _urn(
    base: Floats, copies: Ints, inbreeding: float, x: Floats, out: Floats, slopes: Floats, p: Floats
) -> None:
    """Write eq. 1 of Blischak et al., from log(ALT / REF) frequencies and then maybe logit F."""
    alleles = copies.shape[1]
    odds = math.exp(x[-1]) if len(x) == alleles else inbreeding / (1 - inbreeding)
    whole = p[0] = 1.0
    for a in range(1, alleles):
        p[a] = math.exp(x[a - 1])
        whole += p[a]
    for a in range(alleles):
        p[a] /= whole
    for g in range(len(out)):
        product, by_all, by_odds = 1.0, 0.0, 0.0
        for a in range(alleles):
            by_this = 0.0
            for drawn in range(copies[g, a]):
                weight = (p[a] + drawn * odds) / (1 + odds)
                product *= weight
                by_this += p[a] / (p[a] + drawn * odds)
            by_all += by_this
            by_odds += copies[g, a] - by_this
            if a:
                slopes[a - 1, g] = by_this
        for a in range(1, alleles):
            slopes[a - 1, g] -= p[a] * by_all
        if len(x) == alleles:
            slopes[-1, g] = by_odds
        out[g] = base[g] + math.log(product + 1e-300)


@subroutine
def _transform(matrix: Floats, probability: Floats, slopes: Floats, scratch: Floats) -> None:
    size = len(probability)
    moved, change = scratch[1], scratch[2]
    for g in range(size):
        moved[g] = 1e-300
        for source in range(size):
            moved[g] += matrix[g, source] * probability[source]
    for p in range(len(slopes)):
        for g in range(size):
            change[g] = 0.0
            for source in range(size):
                change[g] += matrix[g, source] * probability[source] * slopes[p, source]
        for g in range(size):
            slopes[p, g] = change[g] / moved[g]
    for g in range(size):
        probability[g] = moved[g]


@inlined
def _group_prior(
    prior: Population, layout: Layout, group: int, site: int, variant: int, x: Floats
) -> None:
    """Write a group's genotype frequencies into the first row of `scratch`, and fill its slopes."""
    block, own = layout.group_block[group], prior.scratch[3, : prior.size]
    probability, slopes = prior.scratch[0, : layout.genotypes[block]], prior.slopes[group]
    for p in range(prior.size):
        shift = x[_first_shift(prior, group) + p] if p < prior.shifts else 0.0
        own[p] = x[prior.first + p] + shift
    if prior.curve == NORMAL:
        _normal(own, probability, slopes)
    elif prior.curve == URN:
        base, copies, inbreeding = prior.base[block], layout.copies[block], prior.inbreeding[group]
        _urn(base, copies, inbreeding, own, probability, slopes, prior.scratch[1])
    else:
        _log_linear(prior.base[block], prior.features[block], own, probability, slopes)
    _normalise(probability, slopes)
    if prior.matrices.shape[1]:
        matrix = prior.matrices[min(site, len(prior.matrices) - 1), variant, block]
        _transform(matrix, probability, slopes, prior.scratch)
    for g in range(len(probability)):
        for p in range(prior.size):
            slopes[p, g] *= probability[g] / (probability[g] + prior.floor)
        probability[g] += prior.floor


@subroutine
def fill_population(
    prior: Population,
    layout: Layout,
    units: Units,
    site: int,
    variant: int,
    x: Floats,
    out: Floats32,
) -> None:
    """Write the prior of every unit of a population into out[genotype, unit]."""
    for group in range(0 if prior.curve == GIVEN else len(prior.of_group)):
        if prior.of_group[group] < 0:
            continue
        start, stop = units.group_start[group], units.group_start[group + 1]
        _group_prior(prior, layout, group, site, variant, x)
        for g in range(layout.genotypes[layout.group_block[group]]):
            for u in range(start, stop, WIDTH):
                store_first(stop - u, prior.scratch[0, g], out, g, u)


@subroutine
def fill_invariant(layout: Layout, units: Units, out: Floats32) -> None:
    """Write the prior of a site that does not vary into out[dosage, unit]."""
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        fixed = layout.ploidy[block] * (units.pooled_share[1] > 0.5)
        for dosage in range(layout.genotypes[block]):
            for u in range(start, stop, WIDTH):
                store_first(stop - u, PRIOR_FLOOR + (dosage == fixed), out, dosage, u)


@subroutine
def fill_given(prior: Population, layout: Layout, units: Units, site: int, out: Floats32) -> None:
    """Write the GIVEN priors, once a site, since no parameter or family changes them."""
    for block in range(len(layout.ploidy) if prior.curve == GIVEN else 0):
        start, stop = block_units(layout, units, block)
        for unit in range(start, stop):
            member = unsigned(units.member[unit])
            for g in range(layout.genotypes[block]):
                out[g, unit] = prior.given[site, g, member] + PRIOR_FLOOR


@subroutine
def population_scores(
    prior: Population, layout: Layout, units: Units, tables: Tables, is_used: bool
) -> None:
    """Write each unit's slopes in its population's parameters, or zeros under another prior."""
    for group in range(len(prior.of_group)):
        start, stop = units.group_start[group], units.group_start[group + 1]
        genotypes = layout.genotypes[layout.group_block[group]] if is_used else 0
        for p in range(prior.size if prior.of_group[group] >= 0 else 0):
            for u in range(start, stop, WIDTH):
                score = splat(0)
                for g in range(genotypes):
                    score += prior.slopes[group, p, g] * load(tables.posterior, g, u)
                for is_shift in range(1 + (p < prior.shifts)):
                    row = p + (_first_shift(prior, group) if is_shift else prior.first)
                    store_first(stop - u, score, tables.scores, row, u)


@subroutine
def add_unseen_curvature(
    prior: Population, layout: Layout, units: Units, tables: Tables, curvature: Floats
) -> None:
    """Add what the genotypes that are rarer than expected say of the population's parameters.

    The outer product of the samples' scores misses that, since no sample stands for a genotype that
    is absent. A model with many parameters would then seem to have more evidence than it has.
    """
    for group in range(len(prior.of_group)):
        start, stop = units.group_start[group], units.group_start[group + 1]
        genotypes, slopes = layout.genotypes[layout.group_block[group]], prior.slopes[group]
        for g in range(genotypes if prior.of_group[group] >= 0 else 0):
            lacking = splat(0)
            for u in range(start, stop, WIDTH):
                gap = load(tables.prior, g, u) - load(tables.posterior, g, u)
                lacking += weights_until(units, u, stop) * gap
            count = max(total(lacking), 0.0)
            for p in range(prior.size):
                for q in range(prior.size):
                    curvature[prior.first + p, prior.first + q] += (
                        count * slopes[p, g] * slopes[q, g]
                    )


@subroutine
def start_population(
    prior: Population, layout: Layout, site: int, variant: int, frequency: Floats, x: Floats
) -> None:
    """Set the shared frequency parameters from a guess at frequency[allele]."""
    if prior.size == 0:
        return
    alt = frequency[1]
    if prior.matrices.shape[1] and len(frequency) == 2:
        # A matrix maps the parameter's range onto part of the range of frequencies.
        matrix = prior.matrices[min(site, len(prior.matrices) - 1), variant, 0]
        ploidy, low, high = layout.ploidy[0], 0.0, 0.0
        for dosage in range(ploidy + 1):
            low += matrix[dosage, 0] * dosage / ploidy
            high += matrix[dosage, ploidy] * dosage / ploidy
        alt = min(max((alt - low) / max(high - low, 1e-6), 0.01), 0.99)
    if prior.curve == NORMAL:
        x[prior.first] = alt
    elif len(frequency) == 2:
        x[prior.first] = math.log(alt / (1 - alt))
    else:
        for a in range(1, len(frequency)):
            x[prior.first + a - 1] = math.log(frequency[a] / frequency[0])


@kernel
def tabulate_population(
    prior: Population, layout: Layout, variant: Ints, x: Floats, out: Floats
) -> None:
    """Fill out[site, genotype, group] at the parameters x[site, parameter]."""
    for site in range(len(x)):
        for group in range(len(prior.of_group)):
            if prior.of_group[group] >= 0:
                _group_prior(prior, layout, group, site, variant[site], x[site])
                for g in range(layout.genotypes[layout.group_block[group]]):
                    out[site, g, group] = prior.scratch[0, g]
