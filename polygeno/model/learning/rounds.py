"""Fitting a sample of sites and updating what they share, in turn."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Floats
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.fitting.kinds import kind_of
from polygeno.model.learned import Learned
from polygeno.model.learning import inbreeding
from polygeno.model.learning.artefacts import (
    bias_tails,
    kind_rates,
)
from polygeno.model.learning.hyperpriors import update_hyperpriors
from polygeno.model.learning.sample import LearningSample
from polygeno.model.learning.shapes import update_crosses
from polygeno.model.reads.parameters import BIAS, WIDE_BIAS
from polygeno.model.settings import Settings

_NUDGE = 0.1


def _inbreeding_support(fitter: SiteFitter, fits: SiteFits) -> Floats:
    """[individual, level] log-likelihood at the fitted allele frequencies."""
    cohort, levels = fitter.prior.families.cohort, len(inbreeding.LEVELS)
    support = np.zeros((len(cohort.names), levels))
    keys = np.column_stack([cohort.ploidy, fitter.prior.population_of])
    for ploidy, population in np.unique(
        keys[fitter.prior.population_of != UNKNOWN], axis=0
    ).tolist():
        grid = SiteFitter(
            Cohort.unrelated(("",) * levels, ploidy),
            Settings(),
            Learned("inbreeding", inbreeding=inbreeding.LEVELS.tolist()),
        )
        x = fitter.prior.alone(fits.x, population)
        x = np.delete(x, np.s_[grid.prior.first : fitter.prior.first], axis=1)
        # `genotype_frequencies` would give the same, but has a kernel of its own to compile.
        no_reads = np.zeros((len(x), 2, levels), np.int32)
        priors = grid.fit(no_reads, start=(x, fits.variant), factors=True, climb=False).prior
        members = (keys == (ploidy, population)).all(axis=1)
        support[members] = inbreeding.level_support(
            priors, fits.likelihood[:, : ploidy + 1, members]
        )
    return support


def _founder_dosages(fitter: SiteFitter, fits: SiteFits) -> list[list[float]]:
    """The mean posterior of the founders that are not in a population, for each ploidy."""
    families = fitter.prior.families
    founders = (families.family_of == UNKNOWN) & ~families.in_population
    distributions = []
    for ploidy in np.unique(families.cohort.ploidy[founders]).tolist():
        chosen = np.s_[:, : ploidy + 1, founders & (families.cohort.ploidy == ploidy)]
        posterior = fits.prior[chosen].astype(float) * fits.likelihood[chosen] + 1e-300
        counts = (posterior / posterior.sum(axis=1, keepdims=True)).sum(axis=(0, 2)) + 5
        distributions.append((counts / counts.sum()).round(6).tolist())
    return distributions


def _free_curvature(fitter: SiteFitter, fits: SiteFits) -> Floats:
    """With the identity for the fixed parameters, and at the sites that failed."""
    free = fitter.parameters.lower < fitter.parameters.upper
    fitted = np.isfinite(fits.log_likelihood)[:, None, None]
    return np.where(fitted & np.outer(free, free), fits.curvature, np.eye(len(free)))


def _volume_slopes(sample: LearningSample, fitter: SiteFitter, fits: SiteFits) -> Floats:
    """[site, parameter] of Laplace's log volume, which move the modes to the posterior means.

    The mode of a spread is too low, as a variance is without Bessel's correction. Each site's error
    is slight, but learning adds them up, and would halve the overdispersion at low depth.
    """
    free = fitter.parameters.lower < fitter.parameters.upper
    log_determinant = np.linalg.slogdet(_free_curvature(fitter, fits))[1]
    slopes = np.zeros_like(fits.x)
    for role in dict.fromkeys(role for role in fitter.roles if role.is_spread):
        if (own := free & np.array([other is role for other in fitter.roles])).any():
            moved = sample.fit(fitter, fits._replace(x=fits.x + _NUDGE * own), climb=False)
            change = np.linalg.slogdet(_free_curvature(fitter, moved))[1] - log_determinant
            slopes[:, own] = np.clip(-0.5 * change / _NUDGE, -1, 1)[:, None] / own.sum()
    return slopes


class Refined(NamedTuple):
    learned: Learned
    fits: SiteFits  # of the last round, at the sites where it did not fail
    fitted: Bools  # [site] which those are
    evidence: float  # the log evidence that they gave


def _update_priors(
    learned: Learned, fitter: SiteFitter, fits: SiteFits, x: Floats, varies: Bools
) -> Learned:
    """From the clean sites alone, with x[site, parameter] as their estimates."""
    clean = kind_of(x) == 0 if learned.artefacts else np.ones(len(x), bool)
    priors = update_hyperpriors(
        fitter.roles, fitter.parameters, x[clean], fits.curvature[clean], varies[clean]
    )
    if learned.artefacts and BIAS.name in priors:
        mean, sd = priors[BIAS.name]
        share, sd = bias_tails(fitter, fits.take(clean & varies), mean, sd)
        priors[BIAS.name] = mean, sd
        learned = replace(learned, artefacts=learned.artefacts | {WIDE_BIAS: share})
    if learned.crosses:  # too few sites have the model's own shape to learn it from
        own = {role.name for role in fitter.prior.roles}
        priors |= {name: prior for name, prior in (learned.priors or {}).items() if name in own}
    founders = _founder_dosages(fitter, fits) if fitter.prior.families.couples else []
    crosses = update_crosses(fits, sum(learned.crosses)) if learned.crosses else []
    return replace(learned, priors=priors, founder_dosages=founders, crosses=crosses)


def _update_inbreeding(
    learned: Learned, fitter: SiteFitter, fits: SiteFits
) -> tuple[Learned, float]:
    """With what summing each individual's F out adds to the log evidence."""
    members = fitter.prior.population_of != UNKNOWN
    support = _inbreeding_support(fitter, fits)[members]
    coefficients = np.array(learned.inbreeding or np.zeros(len(members)))
    used = inbreeding.nearest_level(coefficients[members])
    coefficients[members], summed_out = inbreeding.estimate_inbreeding(support)
    gain = summed_out - float(support[np.arange(len(used)), used].sum())
    return replace(learned, inbreeding=coefficients.round(5).tolist()), gain


def refine(
    sample: LearningSample,
    learned: Learned,
    rounds: int,
    rough: bool = False,
    factors: bool = False,
) -> Refined:
    """`rough` learns from the modes as they are; `factors` keeps those of the posterior."""
    fits, slopes = None, np.zeros(0)
    for turn in range(rounds):
        fitter = SiteFitter(sample.cohort, sample.settings, learned)
        model, has_families = fitter.prior.model, bool(fitter.prior.families.couples)
        fits = sample.fit(fitter, fits, factors=factors or has_families or model.learns_inbreeding)
        fitted = np.isfinite(fits.log_likelihood)
        good = fits if fitted.all() else fits.take(fitted)
        evidence, varies = float(good.log_evidence.sum()), sample.varies[fitted]
        if learned.priors is not None and not sample.has_few_samples:
            x = good.x
            if not rough:
                if not turn:  # they cost as much as a round, and hardly change in the next
                    slopes = _volume_slopes(sample, fitter, fits)
                shift = np.linalg.solve(_free_curvature(fitter, good), slopes[fitted, :, None])
                x = x + shift[..., 0]
            learned = _update_priors(learned, fitter, good, x, varies)
            # Only a fit from scratch weighs the kinds; later rounds keep each site's.
            if learned.artefacts and not turn:
                rates = learned.artefacts | kind_rates(good.kind_evidence)
                learned = replace(learned, artefacts=rates)
        if model.learns_inbreeding:
            learned, gain = _update_inbreeding(learned, fitter, good)
            evidence += gain
    return Refined(learned, good, fitted, evidence)
