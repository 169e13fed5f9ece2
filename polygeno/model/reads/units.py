"""One site as the kernels see it: each distinct observation once, with its multiplicity.

Individuals of one ploidy form a *block*, and those of a block that share a prior form a *group*.
Members of a group that have the same read counts are one *unit*. The units of a group, and so of a
block, are contiguous, and every table is laid out [genotype, unit] so that loops run along units.

They take a *span* of sixteen at a time, so units without weight or reads fill up the last group of
each block. A group is sorted by its share of ALT reads, so that few states can explain a span.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polygeno.core.arrays import Floats, Floats32, Ints, Ints32
from polygeno.jit.compiling import inlined, subroutine, unsigned
from polygeno.jit.lanemath import log
from polygeno.jit.lanes import WIDTH, larger, load, padded_zeros, smaller, splat, store, total
from polygeno.model.genotypes import allele_copies, stack_by_ploidy

_TABULATED = 4096
_LOG_FACTORIAL = np.array([math.lgamma(count + 1) for count in range(_TABULATED)])
# Deeper reads are scaled down to this. They would add nothing but rounding.
_MOST_DEPTH = 250_000
# Reads far thinner than the others of a site rule out few states, so they are sorted apart.
_SHARE_BINS, _THIN = 64, 1 / 3
# `read_scores` takes this many parameters in one pass, and most sites have no more.
SLOPES_AT_ONCE = 4
DIRICHLET_COLUMNS, STATE_COLUMNS = 6, 8


class Layout(NamedTuple):
    """How the individuals are arranged, the same at every site with this many alleles."""

    members: Ints  # [individual] sorted by group
    group: Ints  # [individual]
    group_start: Ints  # [group + 1] into members
    group_block: Ints  # [group]
    block_start: Ints  # [block + 1] into groups
    ploidy: Ints  # [block]
    genotypes: Ints  # [block] how many
    copies: Ints  # [block, genotype, allele]
    merge: bool  # whether members with the same counts may be one unit


def arrange(ploidy: Ints, labels: Ints, alleles: int, merge: bool = True) -> Layout:
    """Group the individuals that have the same ploidy and the same row of labels[individual, :]."""
    keys = np.column_stack([ploidy, labels])
    members = np.lexsort(keys.T[::-1])
    starts_group = np.diff(keys[members], axis=0, prepend=-1).any(axis=1)
    group = np.empty(len(members), np.int64)
    group[members] = starts_group.cumsum() - 1
    ploidies, group_block = np.unique(keys[members[starts_group], 0], return_inverse=True)
    copies = [allele_copies(int(k), alleles) for k in ploidies]
    return Layout(
        members,
        group,
        np.searchsorted(group[members], np.arange(len(group_block) + 1)),
        group_block,
        np.searchsorted(group_block, np.arange(len(ploidies) + 1)),
        ploidies,
        np.array([len(table) for table in copies]),
        stack_by_ploidy(copies),
        merge,
    )


def first_members(layout: Layout) -> Ints:
    """Return an individual that stands for each group."""
    return layout.members[layout.group_start[:-1]]


def unit_table(layout: Layout, *rows: int) -> Floats32:
    """Make zeros[*rows, unit], with room to load sixteen from any unit on."""
    room = len(layout.members) + WIDTH * (len(layout.ploidy) + 1)
    return padded_zeros(*rows, room)


class Units(NamedTuple):
    """The reads of the current site.

    Log-likelihoods leave out the multinomial coefficient, and count from the unit's `best_fit`.
    That keeps them small enough for single precision.
    """

    of_individual: Ints  # [individual]
    member: Ints  # [unit] an individual that has these counts
    weight: Floats32  # [unit] how many do
    are_single: bool  # no weight is above 1
    group_start: Ints  # [group + 1] into units
    counts: Floats32  # [allele, unit] and then the total depth
    alt_share: Floats32  # [unit] of the first ALT
    log_share: Floats32  # [allele, unit] of its reads; any number for an allele without
    best_fit: Floats  # [unit] log-likelihood at those shares
    log_outlier: Floats32  # [unit] log-likelihood as an outlier
    pooled_share: Floats  # [allele] mean share of the reads over the individuals that have any
    log_strays: Floats32  # [allele, unit] log-likelihood with strays beside that allele
    log_depth: Floats32  # [unit] less the individual's usual one and the site's mean
    depth_noise: Floats32  # [unit] the variance of that from counting alone; huge without reads
    order: Ints  # [2, individual] scratch
    lookup: Ints32  # scratch


def allocate_units(layout: Layout) -> Units:
    individuals, alleles, weight = len(layout.members), layout.copies.shape[2], unit_table(layout)
    return Units(
        np.zeros(individuals, np.int64),
        np.zeros(len(weight), np.int64),
        weight,
        not layout.merge,
        np.zeros(len(layout.group_start), np.int64),
        unit_table(layout, alleles + 1),
        unit_table(layout),
        unit_table(layout, alleles),
        np.zeros(len(weight)),
        unit_table(layout),
        np.zeros(alleles),
        unit_table(layout, 2),
        unit_table(layout),
        unit_table(layout),
        np.zeros((2, individuals), np.int64),
        np.zeros(1 << (2 * max(individuals, _SHARE_BINS)).bit_length(), np.int32),
    )


class Tables(NamedTuple):
    """The three steps at the current parameters: likelihood × prior → posterior.

    Each unit's likelihoods are over that of its likeliest state.
    """

    likelihood: Floats32  # [genotype, unit] given no outlier
    outlier_likelihood: Floats32  # [unit]
    prior: Floats32  # [genotype, unit] given everything but the unit's own reads
    marginal: Floats32  # [unit] the likelihood under that prior
    posterior: Floats32  # [genotype, unit] an outlier's is its prior
    outlier: Floats32  # [unit] posterior of being one
    to_posterior: Floats32  # [genotype, unit] turns a part of the likelihood into its posterior
    scores: Floats32  # [parameter, unit] slope of the unit's log-likelihood
    active: NDArray[np.uint32]  # [span, state] first, those that can explain one of its units
    actives: Ints  # [span] how many they are
    # The parts of `likelihood`, and what their slopes are made from. Only active states have them.
    whole: Floats32  # [state, unit] at first the log of the Dirichlet-multinomial
    binomial_part: Floats32  # [state, unit] without stray reads
    by_depth: Floats32  # [state, unit] slope of `whole` in the mean log depth
    pull: Floats32  # [state, allele, unit] slope of that log in the Dirichlet's parameter, less:
    common_pull: Floats32  # [unit] what is the same for all states and alleles
    dirichlet: Floats32  # [block, state, allele, column] see likelihood.py
    slopes: Floats32  # [block, state, allele, one of ReadModel.of_shares] of those parameters
    states: Floats32  # [block, state, column] see artefacts.py
    scratch: Floats32  # [unit]
    of_alleles: Floats  # [row, allele] scratch


def allocate_tables(layout: Layout, parameters: int, states: int, slopes: int) -> Tables:
    blocks, genotypes, alleles = layout.copies.shape
    spans, slopes = len(unit_table(layout)) // WIDTH, slopes + -slopes % SLOPES_AT_ONCE
    rows = {
        (): "outlier_likelihood marginal outlier common_pull scratch",
        (genotypes,): "likelihood prior posterior to_posterior",
    }.items()
    return Tables(
        **{name: unit_table(layout, *shape) for shape, names in rows for name in names.split()},
        **{name: unit_table(layout, states) for name in ("whole", "binomial_part", "by_depth")},
        scores=unit_table(layout, parameters),
        active=np.zeros((spans, states), np.uint32),
        actives=np.zeros(spans, np.int64),
        pull=unit_table(layout, states, alleles),
        dirichlet=np.zeros((blocks, states, alleles, DIRICHLET_COLUMNS), np.float32),
        slopes=np.zeros((blocks, states, alleles, slopes), np.float32),
        states=np.zeros((blocks, states, STATE_COLUMNS), np.float32),
        of_alleles=np.zeros((slopes + 3, alleles)),
    )


@subroutine
def clear(table: Floats32) -> None:
    for row in range(len(table)):
        for u in range(0, table.shape[1], WIDTH):
            store(0.0, table, row, u)


@inlined
def block_units(layout: Layout, units: Units, block: int) -> tuple[int, int]:
    return (
        units.group_start[layout.block_start[block]],
        units.group_start[layout.block_start[block + 1]],
    )


@inlined
def log_factorial(n: int) -> float:
    if n < _TABULATED:
        return _LOG_FACTORIAL[unsigned(n)]
    # Stirling's series, since `math.lgamma` would need numba at run time.
    return (n + 0.5) * math.log(n) - n + 0.5 * math.log(2 * math.pi) + 1 / (12 * n)


@subroutine
def _sort_members(layout: Layout, reads: Ints32, units: Units) -> None:
    """Fill order[0] by two counting sorts: by group, then thin reads first, then by share."""
    size, bin_of, place = reads.shape[1], units.of_individual, units.lookup
    everyones = 0
    for individual in range(size):
        everyones += reads[0, individual] + reads[1, individual]
    thin = _THIN * everyones / size
    for key in range(2 * _SHARE_BINS + 1):
        place[key] = 0
    for individual in range(size):
        depth = 0.5 + reads[0, individual] + reads[1, individual]
        key = int(_SHARE_BINS * reads[1, individual] / depth) + _SHARE_BINS * (depth > thin)
        bin_of[individual] = key
        place[key + 1] += 1
    for key in range(2 * _SHARE_BINS):
        place[key + 1] += place[key]
    for individual in range(size):
        units.order[1, place[bin_of[individual]]] = individual
        place[bin_of[individual]] += 1
    for group in range(len(layout.group_block)):
        place[group] = layout.group_start[group]
    for individual in units.order[1]:
        units.order[0, place[layout.group[individual]]] = individual
        place[layout.group[individual]] += 1


@subroutine
def merge_units(layout: Layout, reads: Ints32, units: Units) -> None:
    """Find the units of reads[allele, individual], through a hash table with open addressing."""
    _sort_members(layout, reads, units)
    table = units.lookup
    mask = len(table) - 1
    for i in range(len(table) if layout.merge else 0):
        table[i] = -1
    count = 0
    for group in range(len(layout.group_block)):
        first = units.group_start[group] = count
        for i in range(layout.group_start[group], layout.group_start[group + 1]):
            individual = units.order[0, i]
            unit = -1
            if layout.merge:
                key = 0
                for allele in range(len(reads)):
                    key = (key + reads[allele, individual]) * 0x2545F4914F6CDD1D
                place = (key >> 40) & mask
                # Units of earlier groups count as free places.
                while table[place] >= first:
                    unit = table[place]
                    for allele in range(len(reads)):
                        if reads[allele, individual] != reads[allele, units.member[table[place]]]:
                            unit = -1
                    if unit >= 0:
                        break
                    place = (place + 1) & mask
                if unit < 0:
                    table[place] = count
            if unit < 0:
                unit = count
                count += 1
                units.member[unit] = individual
                units.weight[unit] = 0.0
            units.weight[unit] += 1.0
            units.of_individual[individual] = unit
        while count % WIDTH and group + 1 == layout.block_start[layout.group_block[group] + 1]:
            units.member[count], units.weight[count] = 0, 0.0
            count += 1
    units.group_start[-1] = count


@subroutine
def tabulate_reads(reads: Ints32, outlier_shape: int, units: Units) -> float:
    """Compute what depends on the counts alone; return what the log-likelihoods leave out.

    An outlier's shares are Dirichlet, with every parameter at `outlier_shape`.
    """
    alleles, size, counts = len(reads), units.group_start[-1], units.counts
    for u in range(size):
        depth, member = 0, unsigned(units.member[u])
        for allele in range(alleles):
            count = reads[allele, member] * (units.weight[u] > 0)
            counts[allele, u], depth = count, depth + count
        counts[alleles, u] = 0 if depth >= _MOST_DEPTH else depth
        for allele in range(alleles if depth >= _MOST_DEPTH else 0):
            counts[allele, u] = np.ceil(_MOST_DEPTH / depth * reads[allele, member])
            counts[alleles, u] += counts[allele, u]
    for allele in range(alleles):
        shares, covered = splat(0), splat(0)
        for u in range(0, size, WIDTH):
            own, depths = load(counts, allele, u), load(counts, alleles, u)
            covered += load(units.weight, u) * smaller(depths, 1)
            depths = larger(depths, 1)
            shares += load(units.weight, u) * own / depths
            store(log(larger(own, 1) / depths), units.log_share, allele, u)
            store(load(counts, 1, u) / depths, units.alt_share, u)
        units.pooled_share[allele] = total(shares) / (total(covered) + 1e-300)

    extra, all_extra = outlier_shape - 1, alleles * outlier_shape - 1
    normaliser = log_factorial(all_extra) - alleles * log_factorial(extra)
    left_out = 0.0
    for u in range(size):
        depth, weight = int(counts[alleles, u]), float(units.weight[u])
        orderings, best_fit = log_factorial(depth), 0.0
        as_outlier = normaliser - log_factorial(depth + all_extra)
        for allele in range(alleles):
            count = int(counts[allele, u])
            orderings -= log_factorial(count)
            as_outlier += log_factorial(count + extra)
            best_fit += count * np.float64(units.log_share[allele, u])
        units.best_fit[u], units.log_outlier[u] = best_fit, as_outlier - best_fit
        left_out += weight * (orderings + best_fit)
    return left_out
