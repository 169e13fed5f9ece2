"""What real reads add to the beta-binomial, at a site with two alleles.

A genotype's likelihood is a sum over *states*, each with its own readable copies of REF and ALT:

    null alleles   some copies of one allele give few reads or none
    stray reads    in a state with one allele, some samples have a few per cent of the other
    total depth    follows the copies that amplify, and so tells of bias and of null copies

`likelihood.py` gives each state's beta-binomial, paralogs included. Without null alleles the states
are the genotypes.
"""

import math

from polygeno.core.arrays import Floats, Floats32, Ints32
from polygeno.jit import vectormath
from polygeno.jit.compiling import inlined, subroutine, unsigned
from polygeno.jit.lanemath import exp, log
from polygeno.jit.lanes import (
    WIDTH,
    Lanes,
    larger,
    load,
    smaller,
    splat,
    store,
    total,
    where_positive,
)
from polygeno.jit.vectormath import logistic
from polygeno.model.reads.likelihood import (
    DEPTH_LEVEL,
    DEPTH_SCATTER,
    DEPTH_SLOPE,
    DEPTH_TIE,
    LOG_BIAS,
    NULL_YIELD,
    OUTLIERS,
    REF_NULL,
    STRAY,
    ReadModel,
)
from polygeno.model.reads.units import (
    STATE_COLUMNS,
    Layout,
    Tables,
    Units,
    block_units,
    log_factorial,
)
from polygeno.model.roles import ZERO

# A ratio near 0 or 1 is a homozygote's with strays, so an outlier's is beta(3, 3).
OUTLIER_SHAPE = 3
# A stray share is beta(2, b), about 3 %. Above hexaploids it is less, to stay clear of one copy's.
_STRAY_B, _STRAY_B_A_COPY = 60, 10
# An allele that fewer of the other samples carry is too rare to be the usual cause of an outlier.
_RARE_CARRIERS = 0.05
# With no other carrier at all, foreign reads come from outside the study. That is a hundred times
# rarer than from one, since a study's samples share plates and lanes with one another.
_FROM_OUTSIDE = 0.01
# Log depth has Student's t with 5 degrees of freedom, whose density needs no logarithm.
_FREEDOM = 5.0
# Added to that density, whose top is 1: a sample may fail at a site, whatever its genotype.
_ANY_DEPTH = 0.001
# Copies that parents seem to have beyond their last, since the count is itself an estimate.
_NONE_LEFT = 0.03
# No reads are quite impossible. This is far below any prior, and well within single precision.
_LEAST_LIKELIHOOD = 1e-28
_NO_DEPTH = 1e30
# Columns of `Tables.states`: its chance given its genotype, without strays and with them, and the
# slope of the log of that in the odds of a null; its mean log depth, and the slopes of that.
_PLAIN, _STRAYS, _BY_NULL, _MEAN, _BY_TIE, _BY_BIAS, _BY_MOVING, _BY_SLOPE = range(STATE_COLUMNS)


@subroutine
def prepare_artefacts(
    model: ReadModel, layout: Layout, reads: Ints32, units: Units, scratch: Floats32
) -> None:
    """Compute what depends on reads[allele, individual] alone."""
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        b = max(_STRAY_B, _STRAY_B_A_COPY * layout.ploidy[block])
        constant = math.log(b * (b + 1.0))
        for allele in range(2):
            for u in range(start, stop):
                own, other = int(units.counts[allele, u]), int(units.counts[1 - allele, u])
                ways = constant + log_factorial(other + 1) + log_factorial(own + b - 1)
                ways -= log_factorial(own + other + b + 1)
                units.log_strays[allele, u] = ways - units.best_fit[u]

    if not model.judges_each_alone:
        _spare_rare_carriers(layout, units, scratch)
    if len(model.library):
        _prepare_depths(model.library, reads, units, scratch)


@subroutine
def _spare_rare_carriers(layout: Layout, units: Units, is_carrier: Floats32) -> None:
    """Make the carriers of a rare allele less likely to be outliers.

    An outlier has other samples' DNA or reads, so it can show only the alleles that they have.
    A carrier has two reads of the rarer allele, and a third of one chromosome's share.
    """
    rarer, carriers, covered = int(units.pooled_share[1] < 0.5), splat(0), splat(0)
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        for u in range(start, stop, WIDTH):
            depth, weight = load(units.counts, 2, u), load(units.weight, u)
            least = larger(depth * (1 / (3 * layout.ploidy[block])), 1.5)
            carries = where_positive(load(units.counts, rarer, u) - least, 1, 0)
            store(carries, is_carrier, u)
            carriers, covered = carriers + weight * carries, covered + weight * smaller(depth, 1)
    others = max(total(carriers) - 1, _FROM_OUTSIDE)
    shortage = math.log(min(others / max(_RARE_CARRIERS * total(covered), 1), 1))
    for u in range(0, units.group_start[-1], WIDTH):
        store(load(units.log_outlier, u) + shortage * load(is_carrier, u), units.log_outlier, u)


@inlined
def _prepare_depths(library: Floats, reads: Ints32, units: Units, scratch: Floats32) -> None:
    """Fill the log depths, less their usual patterns. No unit has more than one individual."""
    size, level, covered = units.group_start[-1], splat(0), splat(0)
    for u in range(size):
        member = unsigned(units.member[u])
        units.log_depth[u], scratch[u] = reads[0, member] + reads[1, member], library[0, member]
    for u in range(0, size, WIDTH):
        has_reads = smaller(load(units.counts, 2, u), 1)
        depth = has_reads * (log(larger(load(units.log_depth, u), 1)) - load(scratch, u))
        store(depth, units.log_depth, u)
        level, covered = level + depth, covered + has_reads
    mean = total(level) / (total(covered) + 1e-300)
    for u in range(0, size, WIDTH):
        store(load(units.log_depth, u) - mean, units.log_depth, u)
        noise = exp(-mean - load(scratch, u))
        store(where_positive(load(units.counts, 2, u), noise, _NO_DEPTH), units.depth_noise, u)
    for factor in range(1, len(library)):
        for u in range(size):
            scratch[u] = library[factor, unsigned(units.member[u])]
        product = square = splat(0)
        for u in range(0, size, WIDTH):
            loading = load(scratch, u) * smaller(load(units.counts, 2, u), 1)
            product += loading * load(units.log_depth, u)
            square += loading * loading
        slope = total(product) / (total(square) + 1e-9)
        for u in range(0, size, WIDTH):
            store(load(units.log_depth, u) - slope * load(scratch, u), units.log_depth, u)


@subroutine
def _null_chance(
    sound: float, silent: float, taken: float, copies: int, nulls: int
) -> tuple[float, float]:
    """Return the chance that so many `copies` are null, and its log's slope in their log odds.

    In a panel each copy is null or not by itself. One family draws its copies from the few that
    two parents have, without putting them back: then `taken` is 1.
    """
    term = whole = own = 1.0
    slope = whole_slope = own_slope = 0.0
    for drawn in range(copies):
        # What is left, kept smoothly above nothing.
        left = silent - taken * drawn
        root = math.sqrt(left * left + taken * 4 * _NONE_LEFT**2)
        sound_left = max(sound - taken * (copies - drawn - 1), _NONE_LEFT)
        term *= (left + root) * (copies - drawn) / (2 * sound_left * (drawn + 1))
        slope += silent / root
        whole, whole_slope = whole + term, whole_slope + term * slope
        if drawn < nulls:
            own, own_slope = term, slope
    return own / whole, own_slope - whole_slope / whole


@subroutine
def describe_states(
    model: ReadModel, layout: Layout, pooled: Floats, x: Floats, tables: Tables
) -> None:
    """Fill `Tables.states`.

    A state's yield is relative to that of the `pooled` share of ALT reads, so that the site's
    level of depth hardly depends on the other parameters.
    """
    out, stray = tables.states, logistic(x[STRAY]) if model.has_artefacts else 0.0
    rate = logistic(x[model.moving]) if model.moving >= 0 else 0.0
    odds = math.exp(x[REF_NULL + model.host]) if model.moving == NULL_YIELD else 0.0
    bias, taken = math.exp(x[LOG_BIAS]), 1.0 * model.is_one_family
    usual = 1 - pooled[1] + pooled[1] / bias
    for block in range(len(layout.ploidy)):
        ploidy = layout.ploidy[block]
        sound = math.floor(2 * ploidy * pooled[model.host] + 0.5) if taken else 1
        for state in range(model.states[block]):
            chance, by_null = 1.0, 0.0
            if odds:
                copies = ploidy - model.copies[block, state, 1 - model.host]
                nulls = copies - model.copies[block, state, model.host]
                chance, by_null = _null_chance(sound, max(sound, 1) * odds, taken, copies, nulls)
            strays = chance * stray * (model.pure[block, state] >= 0)
            out[block, state, _PLAIN], out[block, state, _STRAYS] = chance - strays, strays
            out[block, state, _BY_NULL] = by_null
            if not len(model.library):
                continue
            by_ref, by_alt = model.dna_by_rate[block, state, 0], model.dna_by_rate[block, state, 1]
            alt = bias * (model.dna[block, state, 1] + rate * by_alt)
            whole, tie = model.dna[block, state, 0] + rate * by_ref + alt, x[DEPTH_TIE]
            by_tie = vectormath.log(whole * usual)
            by_slope = model.dna[block, state, 1] - pooled[1]
            out[block, state, _MEAN] = x[DEPTH_LEVEL] + tie * by_tie + x[DEPTH_SLOPE] * by_slope
            out[block, state, _BY_TIE], out[block, state, _BY_SLOPE] = by_tie, by_slope
            out[block, state, _BY_BIAS] = tie * (alt / whole - pooled[1] / bias / usual)
            by_rate = tie * (by_ref + bias * by_alt) / whole
            out[block, state, _BY_MOVING] = rate * (1 - rate) * by_rate


@inlined
def _depth_density(offset: Lanes, precision: Lanes) -> tuple[Lanes, Lanes]:
    """Return the density of a log depth, and its slope in the mean."""
    pull = offset * precision
    root = _FREEDOM / (_FREEDOM + offset * pull)
    cube = root * root * root
    return cube + _ANY_DEPTH, (1 + 1 / _FREEDOM) * pull * root * cube


@subroutine
def mix_states(model: ReadModel, layout: Layout, units: Units, x: Floats, tables: Tables) -> float:
    """Sum the states into the genotypes' likelihoods; return the log of what is scaled out."""
    states, has_depth, log_scale = tables.states, len(model.library) > 0, 0.0
    variance = math.exp(2 * x[DEPTH_SCATTER]) if has_depth else 0.0
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        for u in range(start, stop, WIDTH):
            top = load(units.log_outlier, u)
            if x[OUTLIERS] <= ZERO:
                top = where_positive(load(units.weight, u), -1e30, top)
            for i in range(tables.actives[u // WIDTH]):
                state = tables.active[u // WIDTH, i]
                top = larger(top, load(tables.whole, state, u))
                if model.pure[block, state] >= 0:
                    top = larger(top, load(units.log_strays, model.pure[block, state], u))
            as_outlier = exp(smaller(load(units.log_outlier, u) - top, 0))
            scale, depth, precision = top, load(units.log_depth, u), splat(0)
            if has_depth:
                precision = 1 / (variance + load(units.depth_noise, u))
                scale += 0.5 * smaller(load(units.counts, 2, u), 1) * log(precision)
                as_outlier *= _depth_density(depth - x[DEPTH_LEVEL], precision)[0]
            store(as_outlier, tables.outlier_likelihood, u)
            log_scale += total(load(units.weight, u) * scale)
            for g in range(layout.genotypes[block]):
                store(_LEAST_LIKELIHOOD, tables.likelihood, g, u)
            for i in range(tables.actives[u // WIDTH]):
                state = tables.active[u // WIDTH, i]
                part = states[block, state, _PLAIN] * exp(load(tables.whole, state, u) - top)
                whole = part
                if model.pure[block, state] >= 0:
                    strays = exp(load(units.log_strays, model.pure[block, state], u) - top)
                    whole = part + states[block, state, _STRAYS] * strays
                if has_depth:
                    density, slope = _depth_density(depth - states[block, state, _MEAN], precision)
                    store(whole * slope, tables.by_depth, state, u)
                    part, whole = part * density, whole * density
                store(part, tables.binomial_part, state, u)
                store(whole, tables.whole, state, u)
                g = model.genotype[block, state]
                store(load(tables.likelihood, g, u) + whole, tables.likelihood, g, u)
    return log_scale


@subroutine
def artefact_scores(
    model: ReadModel, layout: Layout, units: Units, x: Floats, tables: Tables
) -> None:
    """Write each unit's slopes in strays and null copies, and those that its depth adds."""
    states, scores, stray = tables.states, tables.scores, logistic(x[STRAY])
    variance = math.exp(2 * x[DEPTH_SCATTER]) if len(model.library) else 0.0
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        for u in range(start, stop, WIDTH):
            by_stray = by_null = splat(0)
            for i in range(tables.actives[u // WIDTH]):
                state = tables.active[u // WIDTH, i]
                share = load(tables.to_posterior, model.genotype[block, state], u)
                whole = load(tables.whole, state, u)
                by_null += states[block, state, _BY_NULL] * share * whole
                if model.pure[block, state] >= 0:
                    by_stray += share * ((1 - stray) * whole - load(tables.binomial_part, state, u))
            store(by_stray, scores, STRAY, u)
            store(by_null, scores, REF_NULL + model.host, u)
            if not variance:
                continue
            # An outlier has the site's usual depth.
            depth, precision = load(units.log_depth, u), 1 / (variance + load(units.depth_noise, u))
            density, slope = _depth_density(depth - x[DEPTH_LEVEL], precision)
            by_level = load(tables.outlier, u) * slope / density
            by_scatter = by_level * (depth - x[DEPTH_LEVEL]) - 1
            by_tie = by_slope = by_bias = by_moving = splat(0)
            for i in range(tables.actives[u // WIDTH]):
                state = tables.active[u // WIDTH, i]
                pull = load(tables.to_posterior, model.genotype[block, state], u)
                pull *= load(tables.by_depth, state, u)
                by_level += pull
                by_scatter += pull * (depth - states[block, state, _MEAN])
                by_tie += pull * states[block, state, _BY_TIE]
                by_slope += pull * states[block, state, _BY_SLOPE]
                by_bias += pull * states[block, state, _BY_BIAS]
                by_moving += pull * states[block, state, _BY_MOVING]
            store(by_level, scores, DEPTH_LEVEL, u)
            store(by_scatter * variance * precision, scores, DEPTH_SCATTER, u)
            store(by_tie, scores, DEPTH_TIE, u)
            store(by_slope, scores, DEPTH_SLOPE, u)
            store(by_bias + load(scores, LOG_BIAS, u), scores, LOG_BIAS, u)
            if model.moving >= 0:
                store(by_moving + load(scores, model.moving, u), scores, model.moving, u)
