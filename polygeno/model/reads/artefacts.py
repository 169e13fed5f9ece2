"""What real reads add to the beta-binomial, at a site with two alleles.

A genotype's likelihood is a sum over *states*, each with its own readable copies of REF and ALT:

    null alleles   some copies of one allele give few reads or none
    stray reads    in a state with one allele, some samples have a few per cent of the other
    total depth    follows the copies that amplify, and so tells of bias and of null copies

`likelihood.py` gives each state's beta-binomial, paralogs included. Without null alleles the states
are the genotypes.
"""

import math

from polygeno.core.arrays import Floats, Ints32
from polygeno.jit.compiling import inlined, subroutine
from polygeno.jit.vectormath import exp, log, logistic
from polygeno.model.reads.likelihood import (
    ALT_NULL,
    ALT_PARALOG,
    DEPTH_LEVEL,
    DEPTH_SCATTER,
    DEPTH_SLOPE,
    DEPTH_TIE,
    LOG_BIAS,
    NULL_YIELD,
    REF_NULL,
    REF_PARALOG,
    STRAY,
    ReadModel,
    amplified,
    kind_parameter,
)
from polygeno.model.reads.units import Layout, Tables, Units, block_units, log_factorial
from polygeno.model.roles import ZERO

# A stray share is beta(2, b), about 3 %. Above hexaploids it is less, to stay clear of one copy's.
_STRAY_B, _STRAY_B_A_COPY = 60, 10
# Log depth has Student's t with 5 degrees of freedom, whose density needs no logarithm.
_FREEDOM = 5.0
# Added to that density, whose top is 1: a sample may fail at a site, whatever its genotype.
_ANY_DEPTH = 0.001
# Copies that parents seem to have beyond their last, since the count is itself an estimate.
_NONE_LEFT = 0.03
# Rows of `Tables.scratch`.
_PRECISION, _PULL, _SHARE = 1, 2, 3


@subroutine
def prepare_artefacts(model: ReadModel, layout: Layout, reads: Ints32, units: Units) -> None:
    """Compute what depends on reads[allele, individual] alone."""
    size = units.group_start[-1]
    # A ratio near 0 or 1 is now a homozygote's with strays, so an outlier's is beta(3, 3).
    for u in range(size):
        ref, alt = reads[0, units.member[u]] + 0, reads[1, units.member[u]] + 0
        ways = log_factorial(ref + 2) + log_factorial(alt + 2) - log_factorial(ref + alt + 5)
        units.log_outlier[u] = math.log(30.0) + ways
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        b = max(_STRAY_B, _STRAY_B_A_COPY * layout.ploidy[block])
        constant = math.log(b * (b + 1.0))
        for allele in range(2):
            ratio = units.stray_ratio[allele]
            for u in range(start, stop):
                own, other = (
                    reads[allele, units.member[u]] + 0,
                    reads[1 - allele, units.member[u]] + 0,
                )
                ratio[u] = constant + log_factorial(other + 1) + log_factorial(own + b - 1)
                ratio[u] -= log_factorial(own + other + b + 1) + units.log_outlier[u]
    for allele in range(2):
        ratio = units.stray_ratio[allele]
        for u in range(size):
            ratio[u] = exp(max(ratio[u], -150.0))

    total, covered = 0.0, 1e-300
    for u in range(size if len(model.library) else 0):
        depth = 0.0 + reads[0, units.member[u]] + reads[1, units.member[u]]
        units.depth_noise[u] = 0.0 if depth else 1e300
        units.log_depth[u] = log(depth) - model.library[0, units.member[u]] if depth else 0.0
        total, covered = total + units.log_depth[u], covered + (depth > 0)
    for u in range(size if len(model.library) else 0):
        units.log_depth[u] -= total / covered
        units.depth_noise[u] += exp(-total / covered - model.library[0, units.member[u]])
    for factor in range(1, len(model.library)):
        pattern, product, square = model.library[factor], 0.0, 1e-9
        for u in range(size):
            loading = pattern[units.member[u]] * (units.depth_noise[u] < 1e299)
            product, square = product + loading * units.log_depth[u], square + loading * loading
        for u in range(size):
            units.log_depth[u] -= product / square * pattern[units.member[u]]


@inlined
def _stray_allele(x: Floats, ref: int, alt: int) -> int:
    """The one allele that a state's reads should show, or -1."""
    if alt == 0 and x[ALT_PARALOG] <= ZERO:
        return 0
    return 1 if ref == 0 and x[REF_PARALOG] <= ZERO else -1


@subroutine
def _null_chance(
    model: ReadModel, units: Units, x: Floats, ploidy: int, ref: int, alt: int
) -> tuple[float, float]:
    """That of a state given its genotype, and the slope of its log in the log odds of a null.

    In a panel each copy is null or not by itself. One family draws its copies from the few that
    two parents have, without putting them back.
    """
    allele, nulls = int(x[ALT_NULL] > ZERO), ploidy - ref - alt
    copies, sound, taken = nulls + (alt if allele else ref), 1.0, 1.0 * model.is_one_family
    if model.is_one_family:
        sound = math.floor(2 * ploidy * units.pooled_share[allele] + 0.5)
    silent = max(sound, 1.0) * math.exp(x[REF_NULL + allele])
    term = total = own = 1.0
    slope = total_slope = own_slope = 0.0
    for drawn in range(copies):
        # What is left, kept smoothly above nothing.
        root = math.sqrt((silent - taken * drawn) ** 2 + taken * 4 * _NONE_LEFT**2)
        odds = (silent - taken * drawn + root) / 2
        odds /= max(sound - taken * (copies - drawn - 1), _NONE_LEFT)
        term, slope = term * odds * (copies - drawn) / (drawn + 1), slope + silent / root
        total, total_slope = total + term, total_slope + term * slope
        if drawn < nulls:
            own, own_slope = term, slope
    return own / total, own_slope - total_slope / total


@subroutine
def _expected_depth(
    x: Floats, pooled: float, ploidy: int, ref_copies: int, alt_copies: int
) -> tuple[float, float, float, float]:
    """A state's mean log depth, and its slopes in the tie, log bias and the `kind_parameter`.

    Its yield is relative to that of the `pooled` share of ALT reads, so that the site's level
    hardly depends on the other parameters.
    """
    ref, alt, by_ref, by_alt = amplified(x, ploidy, ref_copies, alt_copies)
    bias, tie = math.exp(x[LOG_BIAS]), x[DEPTH_TIE]
    whole, usual = ref + bias * alt, 1 - pooled + pooled / bias
    by_tie = math.log(whole * usual)
    mean = x[DEPTH_LEVEL] + tie * by_tie + x[DEPTH_SLOPE] * (alt_copies / ploidy - pooled)
    by_bias = bias * alt / whole - pooled / bias / usual
    return mean, by_tie, tie * by_bias, tie * (by_ref + bias * by_alt) / whole


@inlined
def _depth_density(offset: float, precision: float) -> float:
    root = _FREEDOM / (_FREEDOM + offset * offset * precision)
    return root * root * root + _ANY_DEPTH


@inlined
def _depth_pull(offset: float, precision: float) -> float:
    """The slope of the log density in the mean."""
    width = 1 + offset * offset * precision / _FREEDOM  # the density is 1 / width³
    return (1 + 1 / _FREEDOM) * offset * precision / (width + _ANY_DEPTH * (width * width) ** 2)


@subroutine
def mix_states(model: ReadModel, layout: Layout, units: Units, x: Floats, tables: Tables) -> None:
    """From the states' beta-binomials in `likelihood` to the genotypes' likelihoods."""
    stray, has_depth = logistic(x[STRAY]), len(model.library) > 0
    has_nulls, hides_alt = kind_parameter(x) == NULL_YIELD, x[ALT_NULL] > ZERO
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        size, ploidy = stop - start, layout.ploidy[block]
        as_outlier, precision = tables.outlier_likelihood[start:stop], tables.scratch[_PRECISION]
        depth, scale = units.log_depth[start:stop], tables.log_scale[start:stop]
        if has_depth:
            variance, noise = math.exp(2 * x[DEPTH_SCATTER]), units.depth_noise[start:stop]
            for u in range(size):
                precision[u] = 1 / (variance + noise[u])
                scale[u] += 0.5 * log(precision[u] if noise[u] < 1e299 else 1.0)
        for state in range(model.states[block]):
            ref, alt = model.copies[block, state, 0], model.copies[block, state, 1]
            nulls, dosage = ploidy - ref - alt, ploidy - ref if hides_alt else alt
            row, whole = tables.likelihood[state, start:stop], tables.whole[state, start:stop]
            part, weight = tables.binomial_part[state, start:stop], 1.0
            if has_nulls:
                weight = _null_chance(model, units, x, ploidy, ref, alt)[0]
            allele = _stray_allele(x, ref, alt)
            strays, ratio = weight * stray * (allele >= 0), units.stray_ratio[allele, start:stop]
            for u in range(size):
                part[u] = (weight - strays) * row[u]
                whole[u] = part[u] + strays * ratio[u] * as_outlier[u]
            if has_depth:
                mean = _expected_depth(x, units.pooled_share[1], ploidy, ref, alt)[0]
                for u in range(size):
                    density = _depth_density(depth[u] - mean, precision[u])
                    part[u] *= density
                    whole[u] *= density
            # The first states are the genotypes without a null copy.
            genotype, earlier = tables.likelihood[dosage, start:stop], 1.0 * (nulls > 0)
            for u in range(size):
                genotype[u] = earlier * genotype[u] + whole[u]
        level = x[DEPTH_LEVEL] if has_depth else 0.0
        for u in range(size if has_depth else 0):
            as_outlier[u] *= _depth_density(depth[u] - level, precision[u])


@subroutine
def weigh_states(model: ReadModel, layout: Layout, units: Units, x: Floats, tables: Tables) -> None:
    """Turn `whole` and `binomial_part` into posteriors, and start the scores of the read model."""
    stray, has_depth = logistic(x[STRAY]), len(model.library) > 0
    has_nulls, hides_alt = kind_parameter(x) == NULL_YIELD, x[ALT_NULL] > ZERO
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        size, ploidy, scores = stop - start, layout.ploidy[block], tables.scores
        share, by_stray, by_null = (
            tables.scratch[_SHARE],
            scores[STRAY, start:stop],
            scores[ALT_NULL if hides_alt else REF_NULL, start:stop],
        )
        aside = tables.not_binomial[start:stop]
        for state in range(model.states[block]):
            ref, alt = model.copies[block, state, 0], model.copies[block, state, 1]
            dosage = ploidy - ref if hides_alt else alt
            posterior, genotype = (
                tables.posterior[dosage, start:stop],
                tables.likelihood[dosage, start:stop],
            )
            part, whole = tables.binomial_part[state, start:stop], tables.whole[state, start:stop]
            for u in range(size):
                share[u] = posterior[u] / genotype[u]
                part[u] *= share[u]
                whole[u] *= share[u]
            for u in range(size if _stray_allele(x, ref, alt) >= 0 else 0):
                aside[u] += whole[u] - part[u]
                by_stray[u] += (1 - stray) * whole[u] - part[u]
            excess = _null_chance(model, units, x, ploidy, ref, alt)[1] if has_nulls else 0.0
            for u in range(size if has_nulls else 0):
                by_null[u] += excess * whole[u]
        if has_depth:
            _depth_scores(model, units, x, tables, block, ploidy, start, stop)


@subroutine
def _depth_scores(
    model: ReadModel, units: Units, x: Floats, tables: Tables, block: int, ploidy: int, start: int,
    stop: int,
) -> None:  # fmt: skip
    size, scores, variance = stop - start, tables.scores, math.exp(2 * x[DEPTH_SCATTER])
    precision, pull = tables.scratch[_PRECISION], tables.scratch[_PULL]
    depth, noise, pooled = (
        units.log_depth[start:stop],
        units.depth_noise[start:stop],
        units.pooled_share[1],
    )
    by_scatter, of_level = scores[DEPTH_SCATTER, start:stop], scores[DEPTH_LEVEL, start:stop]
    of_tie, of_slope = scores[DEPTH_TIE, start:stop], scores[DEPTH_SLOPE, start:stop]
    of_bias, of_kind = scores[LOG_BIAS, start:stop], scores[max(kind_parameter(x), 0), start:stop]
    for u in range(size):
        precision[u] = 1 / (variance + noise[u])
        by_scatter[u] = -1.0
    # An outlier has the site's usual depth.
    for state in range(-1, model.states[block]):
        mean, by_tie, by_bias, by_kind, by_slope = x[DEPTH_LEVEL], 0.0, 0.0, 0.0, 0.0
        chance = tables.outlier[start:stop]
        if state >= 0:
            ref, alt = model.copies[block, state, 0], model.copies[block, state, 1]
            mean, by_tie, by_bias, by_kind = _expected_depth(x, pooled, ploidy, ref, alt)
            chance, by_slope = tables.whole[state, start:stop], alt / ploidy - pooled
        for u in range(size):
            pull[u] = chance[u] * _depth_pull(depth[u] - mean, precision[u])
            by_scatter[u] += pull[u] * (depth[u] - mean)
            of_level[u] += pull[u]
        for u in range(size):
            of_tie[u] += by_tie * pull[u]
            of_slope[u] += by_slope * pull[u]
            of_bias[u] += by_bias * pull[u]
        for u in range(size if by_kind else 0):
            of_kind[u] += by_kind * pull[u]
    for u in range(size):
        by_scatter[u] *= variance * precision[u]
