"""The likelihood of a sample's reads given its genotype, and the slopes of that likelihood.

Reads are Dirichlet-multinomial, which for two alleles is the beta-binomial of Gerard et al.
(eq. 15), mixed with an outlier class (eq. 16). A site's parameters start with those of the reads:

    logit overdispersion, logit outlier share, logit error (one, or one for each allele),
    log bias of each ALT

then those of `artefacts.py`, if it is used, and go on with those of the prior.
"""

import math
from typing import Any, NamedTuple

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.compiling import inlined, subroutine
from polygeno.jit.lanemath import any_stirling_remainders, log_ratio, stirling_remainders
from polygeno.jit.lanes import (
    WIDTH,
    any_positive,
    larger,
    load,
    smaller,
    splat,
    store,
    where_positive,
)
from polygeno.jit.vectormath import log, logistic
from polygeno.model.reads.units import (
    DIRICHLET_COLUMNS,
    SLOPES_AT_ONCE,
    Layout,
    Tables,
    Units,
    block_units,
)
from polygeno.model.roles import ZERO

OVERDISPERSION, OUTLIERS, FIRST_ERROR = 0, 1, 2
# With artefacts. Of the four after the bias, at most one is above ZERO: it is the site's kind.
LOG_BIAS, REF_PARALOG, ALT_PARALOG, REF_NULL, ALT_NULL, NULL_YIELD, STRAY = range(3, 10)
# With `ReadModel.library` too.
DEPTH_LEVEL, DEPTH_SCATTER, DEPTH_TIE, DEPTH_SLOPE = range(10, 14)
# A Dirichlet that is the binomial to single precision, and a share that is as good as none.
_MOST_CONCENTRATION, _LEAST_SHARE = 1e12, 1e-20
# A state is left out where its log-likelihood must lie this far below what the outliers add.
_OUT_OF_REACH = 5.0
# From here up, the first term of Stirling's series is good to single precision.
_LARGE_SHAPE = 8.0
# Columns of `Tables.dirichlet`: an allele's expected share of the reads; the log of that in two
# parts, since its rounding would add up over all reads of a site; the Dirichlet's parameter, and
# the `stirling_remainders` of that.
_SHARE, _LOG_SHARE, _LOG_REST, _SHAPE, _OF_GAMMA, _OF_DIGAMMA = range(DIRICHLET_COLUMNS)


class ReadModel(NamedTuple):
    errors: int  # 1, or one for each allele (Stone)
    contamination: float
    has_artefacts: bool
    moving: int  # the parameter whose rate moves the states' DNA, or -1 at a clean site
    host: int  # the allele that has the paralog or the null copies
    # The parameters that move the Dirichlet: overdispersion, errors, biases, then `moving`.
    of_shares: Ints
    states: Ints  # [block] how many; the first are the genotypes, and the rest have null copies
    copies: Ints  # [block, state, allele] those that amplify in full; the rest are null copies
    genotype: Ints  # [block, state]
    pure: Ints  # [block, state] the one allele that its reads should show but for strays, or -1
    # [block, state, allele] where that rate is 0, and what a rate of 1 adds. A sample without null
    # copies has 1 in all.
    dna: Floats
    dna_by_rate: Floats
    is_one_family: bool  # and so has few copies that can be null
    # [row, individual] its usual log depth, then the patterns that each site has more or less of,
    # such as those of batches. No rows where depth is no evidence.
    library: Floats
    judges_each_alone: bool = False  # no sample's likelihood may depend on another's reads


@inlined
def read_weight(fraction: Any, error_to_any: Any, error_to_this: Any, bias: Any) -> Any:
    """Return the relative chance that a read shows an allele with this fraction of the DNA."""
    return bias * (fraction * (1 - error_to_any) + error_to_this)


@inlined
def contaminated(fraction: Any, rate: Any, frequency: Any) -> Any:
    """Return an allele's fraction of the DNA once other samples have leaked in (Clark et al.)."""
    return (1 - rate) * fraction + rate * frequency


def expected_alt_share(alt_fraction: Any, seq_error: Any, bias: Any) -> Any:
    """Return the mean share of ALT reads at a site with two alleles (Gerard et al., eq. 12)."""
    alt = read_weight(alt_fraction, 2 * seq_error, seq_error, bias)
    return alt / (alt + read_weight(1 - alt_fraction, 2 * seq_error, seq_error, 1.0))


def concentration(overdispersion: Any) -> Any:
    """Return the sum of the Dirichlet's parameters (Gerard et al., eq. 13)."""
    return (1 - overdispersion) / overdispersion


@inlined
def outlier_share(x: Floats) -> float:
    return 0.0 if x[OUTLIERS] <= ZERO else logistic(x[OUTLIERS])


@inlined
def _concentration_at(x: Floats) -> float:
    return min(math.exp(-x[OVERDISPERSION]), _MOST_CONCENTRATION)


@subroutine
def expected_shares(
    model: ReadModel, layout: Layout, pooled: Floats, x: Floats, tables: Tables
) -> None:
    """Write each state's shares of the reads, and the slopes of its Dirichlet's parameters."""
    alleles, errors, total = len(pooled), model.errors, _concentration_at(x)
    # The other rows are the slopes of each allele's weight, in the order of `of_shares`.
    rows, error, bias, step = tables.of_alleles, -1, -2, -3
    any_error = 0.0
    for a in range(alleles):
        rate = logistic(x[FIRST_ERROR + min(a, errors - 1)])
        rows[error, a] = rate / (alleles - 1) if errors == 1 else rate
        rows[step, a] = rows[error, a] * (1 - rate)
        rows[bias, a] = math.exp(x[FIRST_ERROR + errors + a - 1]) if a else 1.0
        any_error += rows[error, a]
    rate = logistic(x[model.moving]) if model.moving >= 0 else 0.0
    by_dna = rate * (1 - rate) * (1 - model.contamination) * (1 - any_error)
    for block in range(len(layout.ploidy)):
        for state in range(model.states[block]):
            dna = added = weights = 0.0
            for a in range(alleles):
                dna += model.dna[block, state, a]
                added += model.dna_by_rate[block, state, a]
            per_dna = 1 / (dna + rate * added)
            for a in range(alleles):
                own_added = model.dna_by_rate[block, state, a]
                own = (model.dna[block, state, a] + rate * own_added) * per_dna
                fraction = contaminated(own, model.contamination, pooled[a])
                weight = read_weight(fraction, any_error, rows[error, a], rows[bias, a])
                rows[0, a], weights = weight, weights + weight
                for e in range(errors):
                    slope = 1 - alleles * fraction if errors == 1 else (a == e) - fraction
                    rows[1 + e, a] = rows[bias, a] * slope * rows[step, e]
                if a:
                    rows[errors + a, a] = weight
                if rate:
                    slope = by_dna * (own_added - own * added) * per_dna
                    rows[errors + alleles, a] = rows[bias, a] * slope
            per_weight = 1 / weights
            for a in range(alleles):
                share = rows[0, a] = max(rows[0, a] * per_weight, _LEAST_SHARE)
                out, log_share = tables.dirichlet[block, state, a], log(share)
                out[_SHARE], out[_LOG_SHARE], out[_SHAPE] = share, log_share, total * share
                out[_LOG_REST] = log_share - out[_LOG_SHARE]
                out[_OF_GAMMA], out[_OF_DIGAMMA] = any_stirling_remainders(total * share)
                tables.slopes[block, state, a, 0] = -total * share
            for column in range(1, len(model.of_shares)):
                change = 0.0
                for a in range(alleles):
                    change += rows[column, a]
                for a in range(alleles):
                    moved = rows[column, a] - rows[0, a] * change
                    tables.slopes[block, state, a, column] = total * per_weight * moved


@subroutine
def find_active_states(
    model: ReadModel, layout: Layout, units: Units, x: Floats, tables: Tables, keeps_all: bool
) -> None:
    """List the states that can explain some unit of each span. On deep reads most cannot.

    With n reads, a share s of them ALT, and a concentration T, the log-likelihood at a share p lies
    at least nT / (n + T) × (p − s)² / 2m(1 − m) below the best, where m = s + (p − s) × `lean`.
    """
    total, counts, outliers = _concentration_at(x), units.counts, outlier_share(x)
    margin = _OUT_OF_REACH - log(outliers) if outliers and not keeps_all else 1e30
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        for u in range(start, stop, WIDTH):
            depth, share = load(counts, len(counts) - 1, u), load(units.alt_share, u)
            reach, kept = margin - load(units.log_outlier, u), total / (total + depth)
            steepness = where_positive(load(units.weight, u), depth * kept / (2 * reach), 1e30)
            lean, found = (1 + kept) * (1 / 3), 0
            for state in range(model.states[block]):
                offset = tables.dirichlet[block, state, 1, _SHARE] - share
                middle = share + lean * offset
                room = middle * (1 - middle) + 1e-7 - steepness * offset * offset
                if model.pure[block, state] >= 0:
                    strays = load(units.log_strays, model.pure[block, state], u) + x[STRAY]
                    room = larger(room, load(units.weight, u) * (strays + reach))
                tables.active[u // WIDTH, found] = state
                found += any_positive(room)
            tables.actives[u // WIDTH] = found


@subroutine
def read_likelihood(
    layout: Layout, units: Units, counts: Floats32, log_share: Floats32, x: Floats, tables: Tables
) -> None:
    """Write each state's log Dirichlet-multinomial into `whole`, and its slopes into `pull`.

    Its log Γ terms are far larger than their sum. By Stirling's formula they cancel on paper, which
    leaves log(q / p) for each allele: its share after the reads, over the expected one.
    `counts` and `log_share` are those of `units`, or of one completion of its censored reads.
    """
    alleles, total = len(units.pooled_share), _concentration_at(x)
    dirichlet, (of_gamma, of_digamma) = tables.dirichlet, any_stirling_remainders(total)
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        for u in range(start, stop, WIDTH):
            depth = load(counts, alleles, u)
            after, has_reads = total + depth, smaller(depth, 1)
            gamma, digamma = stirling_remainders(larger(after, 1))
            common = (1 - alleles) / 2 * log_ratio(after, splat(total), depth)
            common -= has_reads * (gamma - of_gamma)
            store(has_reads * (digamma - of_digamma), tables.common_pull, u)
            for i in range(tables.actives[u // WIDTH]):
                state, log_density = tables.active[u // WIDTH, i], common
                for a in range(alleles):
                    own, count = dirichlet[block, state, a], load(counts, a, u)
                    shape, excess = own[_SHAPE] + count, count - own[_SHARE] * depth
                    ratio = log_ratio(shape, own[_SHARE] * after, excess)
                    # The excesses sum to nothing, and taking them out cancels their rounding.
                    term = (shape - 0.5) * ratio - excess
                    term += count * (own[_LOG_SHARE] - load(log_share, a, u) + own[_LOG_REST])
                    if own[_SHAPE] >= _LARGE_SHAPE:
                        gamma = (1 / 12) / shape
                        log_density += term + (gamma - own[_OF_GAMMA])
                        ratio -= gamma * (6 + 12 * gamma) - own[_OF_DIGAMMA]
                    else:
                        gamma, digamma = stirling_remainders(larger(shape, 1))
                        log_density += term + smaller(count, 1) * (gamma - own[_OF_GAMMA])
                        ratio -= smaller(count, 1) * (digamma - own[_OF_DIGAMMA])
                    store(ratio, tables.pull, state, a, u)
                store(log_density, tables.whole, state, u)


@subroutine
def apply_bayes(layout: Layout, units: Units, x: Floats, tables: Tables) -> None:
    """Fill the marginals and posteriors from the likelihoods and priors."""
    outliers = outlier_share(x)
    for block in range(len(layout.ploidy)):
        start, stop = block_units(layout, units, block)
        for u in range(start, stop, WIDTH):
            marginal = splat(1e-36)  # a unit that only fills up may have no prior
            for g in range(layout.genotypes[block]):
                marginal += load(tables.prior, g, u) * load(tables.likelihood, g, u)
            outlier = outliers * load(tables.outlier_likelihood, u)
            marginal = outlier + (1 - outliers) * marginal
            store(where_positive(load(units.weight, u), marginal, 1), tables.marginal, u)
            inverse = 1 / marginal
            outlier, regular = outlier * inverse, (1 - outliers) * inverse
            store(outlier, tables.outlier, u)
            store(outlier - outliers, tables.scores, OUTLIERS, u)
            for g in range(layout.genotypes[block]):
                prior = load(tables.prior, g, u)
                store(regular * prior, tables.to_posterior, g, u)
                posterior = regular * prior * load(tables.likelihood, g, u) + outlier * prior
                store(posterior, tables.posterior, g, u)


@subroutine
def read_scores(model: ReadModel, layout: Layout, units: Units, x: Floats, tables: Tables) -> None:
    """Write each unit's slopes through the Dirichlet: the posterior mean of its states'."""
    slopes, of_shares, total = tables.slopes, model.of_shares, _concentration_at(x)
    for first in range(0, len(of_shares), SLOPES_AT_ONCE):
        for block in range(len(layout.ploidy)):
            start, stop = block_units(layout, units, block)
            for u in range(start, stop, WIDTH):
                binomial = one = two = three = four = splat(0)
                for i in range(tables.actives[u // WIDTH]):
                    state = tables.active[u // WIDTH, i]
                    chance = load(tables.to_posterior, model.genotype[block, state], u)
                    chance *= load(tables.binomial_part, state, u)
                    binomial += chance
                    for a in range(len(units.pooled_share)):
                        pull = chance * load(tables.pull, state, a, u)
                        one += slopes[block, state, a, first] * pull
                        two += slopes[block, state, a, first + 1] * pull
                        three += slopes[block, state, a, first + 2] * pull
                        four += slopes[block, state, a, first + 3] * pull
                if not first:  # the other parameters keep the sum of the Dirichlet's
                    one -= total * binomial * load(tables.common_pull, u)
                store(one, tables.scores, of_shares[first], u)
                if first + 1 < len(of_shares):
                    store(two, tables.scores, of_shares[first + 1], u)
                if first + 2 < len(of_shares):
                    store(three, tables.scores, of_shares[first + 2], u)
                if first + 3 < len(of_shares):
                    store(four, tables.scores, of_shares[first + 3], u)
