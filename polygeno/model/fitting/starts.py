"""Where the searches at a site start, and when they stop."""

import math
from typing import NamedTuple

from polygeno.core.arrays import Bools, Floats
from polygeno.jit.compiling import subroutine
from polygeno.jit.lanes import WIDTH, load, splat, total
from polygeno.model.reads.likelihood import FIRST_ERROR
from polygeno.model.reads.units import Units

# A site whose rarer allele has less than this share of the reads may be fixed, with a paralog.
_PARALOG_SHARE = 0.2
# Clusters as wide as this many reads make them reach from one start in bias to the next.
_READS_AT_START = 200


class Search(NamedTuple):
    biases: Floats  # [start] log bias, the likeliest first; NaN for the start of `guess_paralog`
    at_edge: Bools  # [start] whether a paralog starts at `guess_paralog_share`, or nulls silent
    log_weights: Floats  # [variant] prior
    tolerance: float  # stop when a step promises less than this
    give_up_below: float  # give up a start that cannot come this close to the best
    same_mode: float  # squared distance, in standard deviations, at which two starts have met
    average: bool  # over the modes; else the highest alone
    probe: float = 0.0  # how far at most, in log bias, to average to each side of a mode
    warm: bool = False  # start from the estimates already in the output
    settled_within: float = 0.0  # no other start is tried if the first `is_settled` by this limit
    # Later variants take only the first start, unless that puts them ahead.
    has_fallback: bool = False
    # Searches are given up sooner unless the best fit's read parameters are odd by this limit.
    odd_beyond: float = 0.0
    read_parameters: int = 0  # how many those are


@subroutine
def wide_overdispersion(units: Units, usual: float) -> float:
    """Return a logit of overdispersion to start from, which is the usual one but on deep reads.

    Their clusters are so narrow that a start off the right bias would take them all for outliers.
    """
    reads = members = splat(0)
    for u in range(0, units.group_start[-1], WIDTH):
        reads += load(units.weight, u) * load(units.counts, len(units.counts) - 1, u)
        members += load(units.weight, u)
    lacking = 1 / _READS_AT_START - total(members) / (total(reads) + 1)
    return max(usual, math.log(lacking)) if lacking > 0 else usual


@subroutine
def guess_paralog(units: Units, most_error: float, x: Floats) -> float:
    """Set the error rate, and return the log bias, that explain the reads without a variant.

    Returns NaN unless every sample could have one genotype and need a high error rate for it.
    """
    share, ceiling = units.pooled_share[1], 1 / (1 + math.exp(-most_error))
    rare = min(share, 1 - share)
    if not 0.5 * ceiling < rare < _PARALOG_SHARE:
        return math.nan
    x[FIRST_ERROR] = min(math.log(rare / (1 - rare)), most_error)
    excess = math.log(rare / (1 - rare)) - x[FIRST_ERROR]
    return excess if share < 0.5 else -excess


@subroutine
def guess_paralog_share(units: Units, allele: int, log_bias: float) -> float:
    """Return a paralog's share of the DNA, if the samples with the least of its allele lack it."""
    edge = 1.0
    # The mean of those below the mean closes in on the lowest cluster.
    for _ in range(4):
        shares, count = 0.0, 1e-9
        for u in range(units.group_start[-1]):
            depth = units.counts[2, u]
            share = (units.counts[allele, u] + 0.5) / (depth + 1)
            weight = units.weight[u] * depth * (share <= edge)
            shares, count = shares + weight * share, count + weight
        edge = shares / count + 0.01
    return edge / (edge + (1 - edge) * math.exp(log_bias if allele else -log_bias))


@subroutine
def guess_frequencies(units: Units, log_bias: float, out: Floats) -> None:
    """Write the allele frequencies that the read ratios imply, if every ALT has this bias."""
    alleles, bias = len(out), math.exp(log_bias)
    whole = 0.0
    for a in range(alleles):
        shares = splat(0)
        for u in range(0, units.group_start[-1], WIDTH):
            ref, depth = load(units.counts, 0, u), load(units.counts, alleles, u)
            # At low depth the correction belongs to the mean ratio, not to each one.
            ref_share = (ref + 4 * units.pooled_share[0]) / (depth + 4)
            share = load(units.counts, a, u) / (depth + 1e-9)
            shares += load(units.weight, u) * share / (ref_share + (1 - ref_share) / bias)
        out[a] = total(shares) / (bias if a else 1.0) + 0.05
        whole += out[a]
    for a in range(alleles):
        out[a] /= whole
