"""Fit each site: climb the marginal likelihood from several starts, and weigh the modes found.

The surface has a mode for each way of shifting the dosage labels, and for each variant of the
prior. Laplace's approximation gives each mode's share of the posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from polygeno.arrays import Bools, Floats, Floats32, Ints, Ints32
from polygeno.compiled import kernel, subroutine
from polygeno.model.objective import Prior, Site, log_likelihood, population_of, report
from polygeno.model.optimize import (
    Climb,
    Parameters,
    accept_trial,
    add_log_prior,
    cholesky,
    outer_product_curvature,
    place_trial,
    plan_step,
)
from polygeno.model.priors.population import start_population
from polygeno.model.reads import FIRST_ERROR, outlier_share
from polygeno.model.site import index_counts, merge_units

_MAX_STEPS = 200


class Search(NamedTuple):
    biases: Floats  # [start] log bias, the likeliest first
    log_weights: Floats  # [variant] prior
    tolerance: float  # stop when a step promises less than this
    hopeless: float  # give up a start that cannot come this close to the best
    same_mode: float  # squared distance, in standard deviations, at which two starts have met
    average: bool  # over the modes; else the highest alone
    warm: bool  # start from the estimates already in the output


class Modes(NamedTuple):
    """Scratch for the modes of one site."""

    x: Floats  # [mode, parameter]
    curvature: Floats  # [mode, parameter, parameter]
    height: Floats  # [mode]
    posterior: Floats  # [genotype + 1, unit] weighted sum; the last row is for outliers


class SiteFits(NamedTuple):
    """The estimates are those of the highest mode. The last three are filled if they have room."""

    x: Floats  # [site, parameter]
    variant: Ints  # [site]
    log_likelihood: Floats  # [site] NaN if the fit failed
    log_evidence: Floats  # [site] with the parameters integrated out
    variant_weight: Floats  # [site, variant]
    report: Floats  # [site, value] the prior's own
    evaluations: Ints  # [site]
    posterior: Floats32  # [site, genotype, individual]
    outlier: Floats32  # [site, individual]
    curvature: Floats  # [site, parameter, parameter] of the log posterior
    likelihood: Floats32  # [site, genotype, individual] outliers mixed in; scaled by individual
    prior: Floats32  # [site, genotype, individual] given the others' reads

    def take(self, sites: Bools | Ints | slice) -> "SiteFits":
        return SiteFits._make(values[sites] if len(values) else values for values in self)


def allocate_modes(search: Search, parameters: int, genotypes: int, units: int) -> Modes:
    most = len(search.biases) * len(search.log_weights)
    return Modes(
        np.zeros((most, parameters)),
        np.zeros((most, parameters, parameters)),
        np.zeros(most),
        np.zeros((genotypes + 1, units)),
    )


@subroutine
def _guess_frequencies(site: Site, log_bias: float, out: Floats) -> None:
    """Allele frequencies from the read ratios, if every ALT had this bias."""
    layout, units = site.layout, site.units
    alleles, bias = len(out), math.exp(log_bias)
    total = 0.0
    for a in range(alleles):
        out[a] = 0.0
        for group in range(len(layout.group_block)):
            counts = units.counts[layout.group_block[group]]
            for u in range(units.group_start[group], units.group_start[group + 1]):
                ref, depth = counts[0, units.slot[0, u]], counts[alleles, units.slot[alleles, u]]
                # At low depth the correction belongs to the mean ratio, not to each one.
                ref_share = (ref + 4 * units.pooled_share[0]) / (depth + 4)
                share = counts[a, units.slot[a, u]] / (depth + 1e-9)
                out[a] += units.weight[u] * share / (ref_share + (1 - ref_share) / bias)
        out[a] = (out[a] / bias if a else out[a]) + 0.05
        total += out[a]
    for a in range(alleles):
        out[a] /= total


@subroutine
def _has_met(
    climb: Climb, height: float, modes: Modes, first: int, last: int, limit: float
) -> bool:
    """Whether the next step leads to one of the modes `first` to `last`."""
    for mode in range(first, last):
        distance = 0.0
        for p in range(len(climb.x)):
            for q in range(len(climb.x)):
                distance += (
                    (climb.x[p] + climb.step[p] - modes.x[mode, p])
                    * modes.curvature[mode, p, q]
                    * (climb.x[q] + climb.step[q] - modes.x[mode, q])
                )
        if distance < limit and height < modes.height[mode] + 0.1:
            return True
    return False


@subroutine
def _add_posterior(site: Site, keep: float, weight: float, total: Floats) -> None:
    """total ← keep × total + weight × the current posterior. An outlier's is its prior."""
    tables, size = site.tables, site.units.group_start[-1]
    for g in range(len(total) - 1):
        row, posterior, prior = total[g], tables.posterior[g], tables.prior[g]
        for u in range(size):
            row[u] = keep * row[u] + weight * (posterior[u] + tables.outlier[u] * prior[u])
    row = total[-1]
    for u in range(size):
        row[u] = keep * row[u] + weight * tables.outlier[u]


@subroutine
def _spread(
    site: Site, source: Floats, scale: float, offset: Floats, share: float, out: Floats32
) -> None:
    """out[genotype, individual] ← scale × source[genotype, unit] + share × offset[unit]."""
    layout, of_individual = site.layout, site.units.of_individual
    for group in range(len(layout.group_block)):
        for g in range(min(len(out), layout.genotypes[layout.group_block[group]])):
            for i in range(layout.group_start[group], layout.group_start[group + 1]):
                individual = layout.members[i]
                unit = of_individual[individual]
                out[g, individual] = scale * source[g, unit] + share * offset[unit]


def _fit_sites(
    prior: Prior, site: Site, parameters: Parameters, search: Search, climb: Climb, modes: Modes,
    reads: Ints32, fits: SiteFits,
) -> None:  # fmt: skip
    """Fit reads[site, allele, individual]."""
    units, tables = site.units, site.tables
    size, alleles = len(climb.x), reads.shape[1]
    first_bias = FIRST_ERROR + site.reads.errors
    for index in range(len(reads)):
        merge_units(site.layout, reads[index], units)
        index_counts(site.layout, reads[index], units)
        weight = units.weight[: units.group_start[-1]]
        constant = 0.0
        for u in range(len(weight)):
            constant += weight[u] * units.log_orderings[u]
        for g in range(len(modes.posterior)):
            for u in range(len(weight)):
                modes.posterior[g, u] = 0.0
        found = first_of_variant = 0
        best = log_evidence = -1e300
        starts = len(search.biases)
        for attempt in range(1 if search.warm else len(search.log_weights) * starts):
            variant = fits.variant[index] if search.warm else attempt // starts
            if attempt % starts == 0:
                first_of_variant = found
            for p in range(size):
                climb.x[p] = fits.x[index, p] if search.warm else parameters.mean[p]
                climb.step[p] = 0.0
            if not search.warm:
                log_bias, frequency = search.biases[attempt % starts], climb.scratch[:alleles]
                for a in range(alleles - 1):
                    climb.x[first_bias + a] = log_bias
                _guess_frequencies(site, log_bias, frequency)
                start_population(
                    population_of(prior), site.layout, index, variant, frequency, climb.x
                )

            # One place evaluates: the start is a step of no length that is always accepted.
            height, length, likelihood, steps, is_new = -1e300, 1.0, 0.0, 0, False
            for _ in range(_MAX_STEPS):
                rise = place_trial(parameters, climb, length)
                likelihood = log_likelihood(
                    prior, site, index, variant, climb.trial, climb.trial_gradient
                )
                reached = likelihood + add_log_prior(parameters, climb.trial, climb.trial_gradient)
                fits.evaluations[index] += 1
                if steps and length > 1e-4 and not reached >= height + 1e-3 * rise:
                    shortfall = height + rise - reached
                    length *= max(0.5 * rise / shortfall, 0.1) if shortfall > rise > 0 else 0.3
                    continue
                is_new = math.isfinite(reached)
                if not is_new:
                    break
                accept_trial(climb)
                if steps == 0:
                    outer_product_curvature(parameters, tables.scores, weight, climb.curvature)
                gained, height, steps = reached - height, reached, steps + 1
                gain = plan_step(parameters, climb)
                if _has_met(climb, height, modes, first_of_variant, found, search.same_mode) or (
                    steps > 1 and height + 4 * max(gain, gained) < best - search.hopeless
                ):
                    is_new = False
                    break
                if length <= 1e-4 or (
                    gain < search.tolerance and (steps == 1 or gained < 20 * search.tolerance)
                ):
                    break
                length = 1.0
            if not is_new:
                continue

            curvature = modes.curvature[found]
            outer_product_curvature(parameters, tables.scores, weight, curvature)
            log_mass = height + constant + search.log_weights[variant]
            for p in range(size):
                modes.x[found, p] = climb.x[p]
                climb.scratch[p] = parameters.lower[p] == parameters.upper[p]
                if not climb.scratch[p]:
                    log_mass += 0.5 * math.log(parameters.precision[p])
            log_mass -= cholesky(curvature, climb.scratch, climb.factor)
            modes.height[found] = height
            found += 1
            top = max(log_evidence, log_mass)
            log_evidence = top + math.log(math.exp(log_evidence - top) + math.exp(log_mass - top))
            share = math.exp(log_mass - log_evidence)
            for other in range(len(search.log_weights)):
                fits.variant_weight[index, other] *= 1 - share
            fits.variant_weight[index, variant] += share
            if not search.average:
                share = 1.0 if height > best else 0.0
            _add_posterior(site, 1 - share, share, modes.posterior)
            if height > best:
                best = height
                fits.variant[index], fits.log_likelihood[index] = variant, likelihood + constant
                for p in range(size):
                    fits.x[index, p] = climb.x[p]
                    for q in range(size if len(fits.curvature) else 0):
                        fits.curvature[index, p, q] = curvature[p, q]
                if len(fits.likelihood):
                    outliers = outlier_share(climb.x)
                    _spread(
                        site,
                        tables.likelihood,
                        1 - outliers,
                        tables.outlier_likelihood,
                        outliers,
                        fits.likelihood[index],
                    )
                    _spread(site, tables.prior, 1.0, weight, 0.0, fits.prior[index])
                report(prior, site, climb.x, fits.report[index])
        if found:
            fits.log_evidence[index] = log_evidence
            _spread(site, modes.posterior, 1.0, weight, 0.0, fits.posterior[index])
            _spread(site, modes.posterior[-1:], 1.0, weight, 0.0, fits.outlier[index : index + 1])


# A cache each, since a kernel has one signature.
fit_populations = kernel(_fit_sites, variant="population", allocates=False)
fit_pedigrees = kernel(_fit_sites, variant="pedigree", allocates=False)
