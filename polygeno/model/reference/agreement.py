"""Whether a batch as a whole contradicts the panel. It changes no call.

Each test is a Bayes factor between two mixtures over a grid: of changes to a site's read model,
times changes to its distribution of dosages.
"""

from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints, Ints32
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.priors.meiosis import binomial, unite
from polygeno.model.reads.likelihood import LOG_BIAS, OVERDISPERSION
from polygeno.model.reference.scores import bias_scores, mean_dosage
from polygeno.model.roles import logit

# A thousand to one.
CONTRADICTED = 7.0
# Linked sites repeat each other, so evidence from all of them must also reach this much a site.
_LEAST_A_SITE = 0.02
# Added to log bias. The last has the panel's bias, and reads that scatter as in no good assay.
_OFFSETS = np.array([0, -0.4, 0.4, -0.8, 0.8, -1.6, 1.6, 0])
_SCATTERED = logit(0.15)
# Standard deviations of the change in log bias: between runs of an assay, and between assays.
_SAME_ASSAY, _OTHER_ASSAY = 0.15, 0.5
# Added to the log odds of ALT, with the same two for one population and for another.
_TILTS = np.array([0, -0.4, 0.4, -1, 1, -2, 2])
_SAME_POPULATION, _OTHER_POPULATION = 0.25, 1.2
# The chance that a batch is one family which nobody has named, and so has its parents' frequency.
_ONE_FAMILY = 0.01

# A site is tested if a score is this many standard errors out, or this share of the samples' are.
_ODD, _SCATTERED_SHARE = 2.5, 0.08
# Scores of fewer individuals than this tell little, so all sites are tested.
FEWEST_SCREENED = 24


class Disagreement(NamedTuple):
    """These are log Bayes factors[site] against the panel."""

    at_site: Floats  # for any bias and any frequency
    assay: Floats  # for the change in bias that another assay would bring
    population: Floats  # for the change in frequency that another population would


def contradiction(sums: Floats, sites: int) -> str | None:
    """Name the field of Disagreement whose sum says that the whole batch is at odds, if any."""
    bar = CONTRADICTED + _LEAST_A_SITE * sites
    causes = zip(Disagreement._fields[1:], sums[1:], strict=True)
    return next((cause for cause, total in causes if total > bar), None)


def _normal(grid: Floats, sd: Floats | float) -> Floats:
    weights = np.exp(-0.5 * (grid / np.asarray(sd)[..., None]) ** 2)
    return weights / weights.sum(axis=-1, keepdims=True)


def tilted(priors: Floats32, tilt: Floats32) -> Floats32:
    """Add tilt[site] to the log odds of ALT in priors[site, dosage, individual]."""
    dosage = np.arange(priors.shape[1], dtype=np.float32)
    weights = priors * np.exp(tilt[:, None] * (dosage - dosage.mean()))[..., None]
    return weights / weights.sum(axis=1, keepdims=True)


def looks_odd(
    x: Floats, reads: Ints32, priors: Floats32, posterior: Floats32, ploidy: Ints
) -> Bools:
    """Mark the sites where score tests of bias, frequency or scatter leave room for a mismatch."""
    by_bias, variance = bias_scores(x, reads, posterior, ploidy)
    by_tilt = mean_dosage(posterior - priors)
    scatter = by_bias**2 > _ODD**2 * (variance + 0.25)
    odd = scatter.sum(axis=1) > _SCATTERED_SHARE * reads.any(axis=1).sum(axis=1)
    for scores in (by_bias, by_tilt):
        odd |= scores.sum(axis=1) ** 2 > _ODD**2 * (scores**2).sum(axis=1)
    return odd


def _grid(fitter: SiteFitter, reads: Ints32, x: Floats, priors: Floats32, ploidy: Ints) -> Floats:
    """Return log-likelihoods[site, read model, distribution]: the tilts, then the frequencies."""
    top = priors.shape[1] - 1
    powers = np.exp(_TILTS[:, None] * (np.arange(top + 1) - top / 2)).astype(np.float32)
    totals = powers @ priors
    frequencies = np.linspace(0, 1, 2 * top + 1).clip(0.01, 0.99)
    tables = {k: binomial(k, frequencies).astype(np.float32) for k in np.unique(ploidy).tolist()}
    grid = np.zeros((len(x), len(_OFFSETS), len(_TILTS) + len(frequencies)))
    for row, offset in enumerate(_OFFSETS):
        moved = x.copy()
        moved[:, LOG_BIAS] += offset
        if row == len(_OFFSETS) - 1:
            moved[:, OVERDISPERSION] = np.maximum(moved[:, OVERDISPERSION], _SCATTERED)
        start = moved, np.zeros(len(x), np.int64)
        fits = fitter.fit(reads, given=priors, start=start, factors=True, optimise=False)
        likelihood = fits.likelihood + np.float32(1e-30)
        likelihood /= np.einsum("sgi,sgi->si", likelihood, priors)[:, None]
        grid[:, row, : len(_TILTS)] = np.log(powers @ (priors * likelihood) / totals).sum(axis=2)
        for k, table in tables.items():
            own = likelihood[:, : k + 1, ploidy == k if len(tables) > 1 else slice(None)]
            grid[:, row, len(_TILTS) :] += np.log(table @ own).sum(axis=2)
        grid[:, row] += fits.log_likelihood[:, None]
    return np.nan_to_num(grid, nan=-1e30)


def disagreement(
    fitter: SiteFitter,
    reads: Ints32,
    x: Floats,
    bias_error: Floats32,
    priors: Floats32,
    population: Floats32,
    ploidy: Ints,
) -> Disagreement:
    """`priors` are the individuals', and population[site, dosage] is at the highest ploidy."""
    grid = _grid(fitter, reads, x, priors, ploidy)
    chances = np.exp(grid - grid.max(axis=(1, 2), keepdims=True))

    parents = unite(population.astype(float), population.astype(float))

    def of_reads(sd: float, scattered: float) -> Floats:
        weights = _normal(_OFFSETS[:-1], np.hypot(sd, bias_error))
        return np.pad(weights * (1 - scattered), [(0, 0), (0, 1)], constant_values=scattered)

    def of_dosages(sd: float, family: float) -> Floats:
        drifted = np.tile(_normal(_TILTS, sd), (len(x), 1))
        return np.column_stack([(1 - family) * drifted, family * parents])

    def evidence(by_reads: Floats, by_dosages: Floats) -> Floats:
        return np.log(np.einsum("srd,sr,sd->s", chances, by_reads, by_dosages) + 1e-300)

    same, near = of_reads(_SAME_ASSAY, 0), of_dosages(_SAME_POPULATION, _ONE_FAMILY)
    far = of_dosages(_OTHER_POPULATION, 0.5)
    anything = np.full_like(near, 1 / near.shape[1])
    return Disagreement(
        evidence((same + of_reads(1.0, 0.1)) / 2, anything) - evidence(same, near),
        evidence(of_reads(_OTHER_ASSAY, 0.05), (near + far) / 2) - evidence(same, (near + far) / 2),
        evidence(same, far) - evidence(same, near),
    )
