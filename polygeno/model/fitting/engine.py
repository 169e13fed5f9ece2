"""Fit each site: maximise its posterior from several starts, and weigh the modes that are found.

The surface has a mode for each way of shifting the dosage labels, and for each variant of the
prior. Laplace's approximation gives each mode's share of the posterior.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints, Ints32
from polygeno.jit.compiling import inlined, lanes_kernel, subroutine
from polygeno.jit.lanemath import flush_subnormals
from polygeno.jit.vectormath import is_finite, logistic
from polygeno.model.fitting.modes import (
    Modes,
    add_posterior,
    has_met,
    is_odd,
    is_settled,
    log_volume,
    mean_dosage,
    normalise,
    step_aside,
    to_individuals,
)
from polygeno.model.fitting.objective import (
    Prior,
    Site,
    add_gradient,
    is_mixture,
    log_likelihood,
    prepare_site,
    report,
)
from polygeno.model.fitting.optimize import (
    Optimiser,
    Parameters,
    accept_trial,
    log_prior,
    outer_product_curvature,
    place_trial,
    plan_step,
)
from polygeno.model.fitting.starts import (
    Search,
    guess_frequencies,
    guess_paralog,
    guess_paralog_share,
    wide_overdispersion,
)
from polygeno.model.priors.curves import add_unseen_curvature, fill_given, start_population
from polygeno.model.reads.likelihood import (
    DEPTH_LEVEL,
    DEPTH_SLOPE,
    FIRST_ERROR,
    NULL_YIELD,
    OVERDISPERSION,
    REF_NULL,
    outlier_share,
)
from polygeno.model.reads.units import clear

_MAX_STEPS = 200
_NOTHING = -1e300  # the log of a probability of zero, kept finite
# A mode with less of the posterior than this is not looked at from its sides.
_WORTH_PROBING = 0.03
# Under Laplace's approximation a point at the side lies 0.75 below its mode.
_USUAL_DROP = 1.5
# After a step that gains more, the curvature is measured anew.
_LONG_STEP = 3.0
# A search is thought to have at most its latest gain ahead of it, and twice the one that its next
# step promises. Unless the best fit so far is unusual, it is credited with only this share of that.
_CREDIT_IF_USUAL = 0.5
# A step may lose this much, since rounding can make the log posterior seem so much lower.
_ROUNDING = 5e-4


class Problem(NamedTuple):
    """What is maximised at each site, how it is searched, and the scratch space for that."""

    prior: Prior
    site: Site
    parameters: Parameters
    search: Search
    optimiser: Optimiser
    modes: Modes


class SiteFits(NamedTuple):
    """The estimates are those of the best mode. The last three arrays are filled if not empty."""

    x: Floats  # [site, parameter] on the way in, a start, or those of a rival fit
    variant: Ints  # [site]
    log_likelihood: Floats  # [site] NaN if the fit failed
    log_evidence: Floats  # [site] with the parameters integrated out
    log_posterior: Floats  # [site] at the mode; on the way in, a rival fit's or NaN
    modes: Floats  # [site, mode, its log evidence or its mean dosage]
    # These four are filled by `SiteFitter`.
    kind_evidence: Floats  # [site, kind] log evidence if it is of that kind; -inf if not tried
    label_probability: Floats  # [site] of the modes that label the clusters as the highest does
    kind_effect: Floats  # [site] share of the calls that a clean site would have otherwise
    # [site or none, genotype, individual] what kinds with other labels add to `posterior`, which is
    # to be scaled down to make room. Linkage replaces `posterior`, and leaves this doubt standing.
    other_labels: Floats32
    variant_weight: Floats  # [site, variant]
    report: Floats  # [site, value] the prior's own
    posterior: Floats32  # [site, genotype, individual]
    outlier: Floats32  # [site, individual]
    curvature: Floats  # [site, parameter, parameter] of the log posterior
    likelihood: Floats32  # [site, genotype, individual] outliers mixed in; scaled by individual
    prior: Floats32  # [site, genotype, individual] given the others' reads

    def take(self, sites: Bools | Ints | slice) -> "SiteFits":
        return SiteFits._make(values[sites] if len(values) else values for values in self)

    def whole_posterior(self) -> Floats32:
        if not len(self.other_labels):
            return self.posterior
        return (
            self.posterior * (1 - self.other_labels.sum(axis=1, keepdims=True)) + self.other_labels
        )

    @staticmethod
    def concatenate(parts: Iterable["SiteFits"]) -> "SiteFits":
        """Join all but `modes` and `other_labels`, whose shapes differ between parts."""
        joined = []
        for name, arrays in zip(SiteFits._fields, zip(*parts, strict=True), strict=True):
            is_partial = name in ("modes", "other_labels")
            joined.append(arrays[0][:0] if is_partial else np.concatenate(arrays))
        return SiteFits._make(joined)


@subroutine
def _allow_for_kind(
    site: Site, parameters: Parameters, log_bias: float, at_edge: bool, x: Floats, frequency: Floats
) -> bool:
    """Start an artefact's parameter and correct the frequencies; return whether it is possible."""
    moving, allele = site.reads.moving, site.reads.host
    if at_edge and moving == NULL_YIELD:
        x[moving] = parameters.lower[moving] + 2
    elif at_edge:
        share = guess_paralog_share(site.units, allele, log_bias)
        if share >= 1:  # no sample has the other allele
            return False
        odds = math.log(share / (1 - share))
        x[moving] = min(max(odds, parameters.lower[moving]), parameters.upper[moving])
    if moving >= 0:
        own, lost = frequency[allele], logistic(x[REF_NULL + allele])
        if moving != NULL_YIELD:
            own = (own - logistic(x[moving])) / (1 - logistic(x[moving]))
        frequency[allele] = min(max(own / (1 - lost + own * lost), 0.02), 0.98)
        frequency[1 - allele] = 1 - frequency[allele]
    return True


@inlined
def _set_start(problem: Problem, index: int, variant: int, log_bias: float, at_edge: bool) -> bool:
    """Put a starting point into the optimiser, and return whether it is worth a search."""
    site, parameters, x = problem.site, problem.parameters, problem.optimiser.x
    for p in range(len(x)):
        x[p] = parameters.mean[p]
    x[OVERDISPERSION] = wide_overdispersion(site.units, x[OVERDISPERSION])
    if math.isnan(log_bias):
        log_bias = guess_paralog(site.units, parameters.upper[FIRST_ERROR], x)
    if math.isnan(log_bias):
        return False
    frequency = problem.optimiser.scratch[: len(site.units.pooled_share)]
    for alt in range(len(frequency) - 1):
        x[FIRST_ERROR + site.reads.errors + alt] = log_bias
    guess_frequencies(site.units, log_bias, frequency)
    is_possible = not site.reads.has_artefacts or _allow_for_kind(
        site, parameters, log_bias, at_edge, x, frequency
    )
    if not is_mixture(problem.prior, variant):
        start_population(problem.prior.population, site.layout, index, variant, frequency, x)
    return is_possible


@subroutine
def _evaluate(problem: Problem, index: int, variant: int) -> tuple[float, float]:
    """Fill the site's tables at the trial point; return its log posterior and log-likelihood."""
    trial, gradient = problem.optimiser.trial, problem.optimiser.trial_gradient
    likelihood = log_likelihood(problem.prior, problem.site, index, variant, trial)
    return likelihood + log_prior(problem.parameters, trial, gradient), likelihood


@inlined
def _maximise(
    problem: Problem, index: int, variant: int, known: tuple[int, int], best: float, credit: float
) -> tuple[float, float]:
    """Move the optimiser to a mode, and return its log posterior and log-likelihood.

    The first is NaN if the search fails, cannot near `best`, or joins the `known` range of modes.
    """
    site, parameters, search = problem.site, problem.parameters, problem.search
    optimiser, free = problem.optimiser, parameters.free
    weight = site.units.weight[: site.units.group_start[-1]]
    for p in range(len(optimiser.x)):
        optimiser.step[p] = 0.0
    # The start is a step of no length, which is always accepted.
    current, length, likelihood, steps = _NOTHING, 1.0, 0.0, 0
    for tried in range(1, _MAX_STEPS + 1):
        rise = place_trial(parameters, optimiser, length)
        reached, likelihood = _evaluate(problem, index, variant)
        last = length <= 1e-4 or tried == _MAX_STEPS
        if steps and not last and not reached >= current + 1e-3 * rise - _ROUNDING:
            shortfall = current + rise - reached
            length *= max(0.5 * rise / shortfall, 0.1) if shortfall > rise > 0 else 0.3
            continue
        add_gradient(problem.prior, site, variant, optimiser.trial, free, optimiser.trial_gradient)
        gained, current, steps = reached - current, reached, steps + 1
        accept_trial(free, optimiser, gained <= _LONG_STEP)
        if last or not is_finite(current):
            break
        if gained > _LONG_STEP:
            outer_product_curvature(parameters, site.tables.scores, weight, optimiser, True)
        gain = plan_step(parameters, optimiser)
        lags = steps > 1 and current + credit * (gained + 2 * gain) < best - search.give_up_below
        if lags or has_met(free, optimiser, current, problem.modes, known, search.same_mode):
            return math.nan, likelihood
        if gain < search.tolerance and (steps == 1 or gained < 20 * search.tolerance):
            break
        length = 1.0
    return current, likelihood


@inlined
def _weigh_mode(problem: Problem, index: int, variant: int, mode: int, fits: SiteFits) -> float:
    """Record the mode that was just reached, and return its share of the evidence so far."""
    site, optimiser, modes = problem.site, problem.optimiser, problem.modes
    weight = site.units.weight[: site.units.group_start[-1]]
    outer_product_curvature(problem.parameters, site.tables.scores, weight, optimiser, False)
    if not is_mixture(problem.prior, variant):
        population = problem.prior.population
        add_unseen_curvature(population, site.layout, site.units, site.tables, optimiser.curvature)
    for p in range(len(optimiser.x)):
        modes.x[mode, p] = optimiser.x[p]
        for q in range(len(optimiser.x)):
            modes.curvature[mode, p, q] = optimiser.curvature[p, q]
    mass = modes.log_posterior[mode] + problem.search.log_weights[variant]
    mass += log_volume(problem.parameters, optimiser)
    fits.modes[index, mode, 0], fits.modes[index, mode, 1] = mass, mean_dosage(site.tables, weight)

    earlier = fits.log_evidence[index] if mode else _NOTHING
    top = max(earlier, mass)
    fits.log_evidence[index] = top + math.log(math.exp(earlier - top) + math.exp(mass - top))
    share = math.exp(mass - fits.log_evidence[index])
    for other in range(fits.variant_weight.shape[1]):
        fits.variant_weight[index, other] *= 1 - share
    fits.variant_weight[index, variant] += share
    return share


@inlined
def _keep_estimates(problem: Problem, index: int, fits: SiteFits) -> None:
    site, x = problem.site, problem.optimiser.x
    layout, unit_of, tables = site.layout, site.units.of_individual, site.tables
    for p in range(len(x)):
        fits.x[index, p] = x[p]
        for q in range(len(x) if len(fits.curvature) else 0):
            fits.curvature[index, p, q] = problem.optimiser.curvature[p, q]
    if len(fits.likelihood):
        as_outlier, outliers = tables.outlier_likelihood, outlier_share(x)
        to_individuals(
            layout, unit_of, tables.likelihood, as_outlier, outliers, fits.likelihood[index]
        )
        to_individuals(layout, unit_of, tables.prior, as_outlier, 0.0, fits.prior[index])
    report(problem.prior.pedigree, site, x, fits.report[index])


@inlined
def _average_in(problem: Problem, index: int, variant: int, mode: int, share: float) -> None:
    """Give the mode its `share` of the posterior, spread over it and a point to each side."""
    parameters, optimiser, modes = problem.parameters, problem.optimiser, problem.modes
    tables, units = problem.site.tables, problem.site.units.group_start[-1]
    points = 3 if problem.search.probe and share > _WORTH_PROBING else 1
    add_posterior(tables, units, 1 - share, share / points, modes.posterior)
    if points == 1:
        return
    step_aside(parameters, optimiser, FIRST_ERROR + problem.site.reads.errors, problem.search.probe)
    for side in (-1.0, 1.0):
        place_trial(parameters, optimiser, side)
        drop = modes.log_posterior[mode] - _evaluate(problem, index, variant)[0]
        if is_finite(drop):
            # Where the curvature misled, the point lies far below and counts for less.
            trust = math.exp(min(_USUAL_DROP - drop, 0.0))
            add_posterior(tables, units, 1.0, trust * share / points, modes.posterior)


@inlined
def _find_modes(problem: Problem, index: int, fits: SiteFits) -> int:
    """Search from each start of each variant, and return how many modes were found."""
    site, parameters, search = problem.site, problem.parameters, problem.search
    x, starts, bias = problem.optimiser.x, len(search.biases), FIRST_ERROR + site.reads.errors
    has_rival = not math.isnan(fits.log_posterior[index])
    best = fits.log_posterior[index] if has_rival else _NOTHING
    rival_bias = fits.x[index, bias] if has_rival else math.nan
    found, first_of_variant, is_done, is_unusual, best_rank = 0, 0, False, True, _NOTHING
    for attempt in range(1 if search.warm else len(search.log_weights) * starts):
        variant, start = divmod(attempt, starts)
        log_bias, is_fallback = search.biases[start], search.has_fallback and variant > 0
        if search.log_weights[variant] <= _NOTHING and not search.warm:
            continue
        # A search for an extreme bias would be given up on the way, so the outer start moves out.
        if (log_bias - search.biases[0]) * (rival_bias - log_bias) > 0:
            log_bias = rival_bias
        if start == 0:
            first_of_variant, is_done = found, False
        elif is_done or (
            is_fallback and found and not fits.variant[index] and not math.isnan(log_bias)
        ):
            continue
        if search.warm:
            variant = fits.variant[index]
        elif not _set_start(problem, index, variant, log_bias, search.at_edge[start]):
            continue
        # Depth's parameters hardly depend on the labels or the kind, so the best fit knows them.
        knows_depth = len(site.reads.library) > 0 and best > _NOTHING
        for p in range(len(x)):
            if search.warm or (knows_depth and DEPTH_LEVEL <= p <= DEPTH_SLOPE):
                x[p] = fits.x[index, p]
        if not (has_rival and found):  # another kind is judged by the clean fit
            count, limit = search.read_parameters, search.odd_beyond
            is_unusual = is_odd(parameters, fits.x[index], site, count, limit)

        credit, known = 1.0 if is_unusual else _CREDIT_IF_USUAL, (first_of_variant, found)
        reached, likelihood = _maximise(problem, index, variant, known, best, credit)
        if not is_finite(reached):
            continue
        problem.modes.log_posterior[found], best = reached, max(best, reached)
        share = _weigh_mode(problem, index, variant, found, fits)
        is_done = start == 0 and is_settled(parameters, x, site, search.settled_within)
        # A narrow mode can be the highest and yet hold little. updog's is the highest.
        rank = fits.modes[index, found, 0] if site.reads.has_artefacts else reached
        share = share if search.average else 1.0 * (rank > best_rank)
        if rank > best_rank:
            best_rank, fits.log_posterior[index] = rank, reached
            fits.variant[index], fits.log_likelihood[index] = variant, likelihood
            _keep_estimates(problem, index, fits)
        _average_in(problem, index, variant, found, share)
        found += 1
    return found


@inlined
def _load_site(problem: Problem, index: int, reads: Ints32) -> float:
    """Set up reads[allele, individual], and return what the log-likelihoods will leave out."""
    site = problem.site
    layout, units, tables = site.layout, site.units, site.tables
    constant = prepare_site(site, site.censored, reads, index)
    # Blocks and groups lie elsewhere at each site, and each writes only its own rows.
    for table in (tables.likelihood, tables.prior, tables.posterior, tables.scores):
        clear(table)
    clear(problem.modes.posterior)
    fill_given(problem.prior.population, layout, units, index, tables.prior)
    return constant


@lanes_kernel
def fit_sites(problem: Problem, reads: Ints32, fits: SiteFits) -> None:
    """Fit reads[site, allele, individual]."""
    layout, units, sums = problem.site.layout, problem.site.units, problem.modes.posterior
    was_flushing = flush_subnormals(True)
    for index in range(len(reads)):
        constant = _load_site(problem, index, reads[index])
        found = _find_modes(problem, index, fits)
        for mode in range(found):
            fits.modes[index, mode, 0] += constant
        if found:
            fits.log_likelihood[index] += constant
            fits.log_evidence[index] += constant
            normalise(sums, units.group_start[-1])
            unit_of, outlier = units.of_individual, fits.outlier[index : index + 1]
            to_individuals(layout, unit_of, sums, units.weight, 0.0, fits.posterior[index])
            to_individuals(layout, unit_of, sums[-1:], units.weight, 0.0, outlier)
    flush_subnormals(was_flushing)
