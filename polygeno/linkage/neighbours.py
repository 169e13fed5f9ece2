"""Priors from nearby sites: several fits of the haplotype model to a segment, pooled."""

import numpy as np

from polygeno.arrays import Floats32, Ints
from polygeno.linkage.dosages import TINY, chance_of_reads, from_logs, normalised
from polygeno.linkage.evidence import Evidence, Refitter
from polygeno.linkage.mosaic import Mosaic
from polygeno.linkage.pooling import fit_exponents, pooled, with_fallback
from polygeno.linkage.structure import LEAST_GAIN

FEWEST_SITES = 4
# Each fit stops at a different local optimum, and few founders suit a cross, many a diverse panel.
_FOUNDERS = (16, 12, 20, 24)
# Sweeps before and after the read model is refitted, and how many of the last are averaged.
_EARLY_SWEEPS, _LATE_SWEEPS, _AVERAGED = 12, 12, 6
# More individuals than this are fitted in groups, which bounds the memory.
_LARGEST_GROUP = 400
_LAGS = 8
_LEAST_SCORE = 5.0
_FLOOR = 0.002


def linkage_score(evidence: Evidence) -> float:
    """How far nearby sites' squared correlations exceed chance, in standard deviations."""
    shift = evidence.surprises()[0].astype(float)
    shift -= shift.mean(axis=1, keepdims=True)
    squares, ratios = shift**2, []
    for lag in range(1, min(_LAGS + 1, len(shift))):
        product = np.einsum("si,si->s", shift[lag:], shift[:-lag])
        variance = np.einsum("si,si->s", squares[lag:], squares[:-lag])
        ratios.append((product**2 / (variance + TINY))[variance > 1e-6])
    excess = np.concatenate(ratios) - 1
    return float(excess.sum() / np.sqrt(2 * len(excess) + 1))


def _softened(predicted: Floats32, evidence: Evidence) -> Floats32:
    return (1 - _FLOOR) * predicted + _FLOOR * evidence.prior


def _predict(
    evidence: Evidence, ploidy: Ints, founders: int, refitter: Refitter, random: np.random.Generator
) -> Floats32:
    """One fit's predictions."""
    groups = np.array_split(random.permutation(len(ploidy)), -(-len(ploidy) // _LARGEST_GROUP))
    predicted = np.empty_like(evidence.prior)
    for group in map(np.sort, groups):
        part = evidence._replace(
            likelihood=evidence.likelihood[..., group], prior=evidence.prior[..., group]
        )
        mosaic = Mosaic(part, ploidy[group], founders, random)
        early = mosaic.run(_EARLY_SWEEPS)
        if len(groups) == 1:
            mosaic.set_likelihood(
                refitter.refreshed(evidence, _softened(early, evidence)).likelihood
            )
        predicted[..., group] = mosaic.run(_LATE_SWEEPS, _AVERAGED)
    return _softened(predicted, evidence)


def _by_ploidy_mean(priors: Floats32, ploidy: Ints) -> Floats32:
    mean = np.empty_like(priors)
    for own in (ploidy == k for k in np.unique(ploidy)):
        mean[..., own] = priors[..., own].mean(axis=2, keepdims=True)
    return mean


def borrow_from_neighbours(
    evidence: Evidence, fallback: Floats32, ploidy: Ints, refitter: Refitter, seed: int
) -> tuple[Evidence, Floats32] | None:
    """The refitted evidence and the priors, or None if they do no better than `fallback`."""
    if len(fallback) < FEWEST_SITES or linkage_score(evidence) < _LEAST_SCORE:
        return None
    random, fits = np.random.default_rng(seed), len(_FOUNDERS)
    allowed = np.arange(fallback.shape[1])[:, None] <= ploidy
    before = np.log(chance_of_reads(fallback, evidence.likelihood))
    logs = np.empty((fits + 3, *fallback.shape), np.float32)
    for fit, founders in enumerate(_FOUNDERS):
        founders = founders * min(max(int(ploidy.max()), 4), 8) // 4
        logs[fit] = np.log(_predict(evidence, ploidy, founders, refitter, random) + TINY)
        consensus = from_logs(logs[: fit + 1].mean(axis=0))
        evidence = refitter.refreshed(
            evidence, with_fallback(consensus, fallback, evidence.likelihood)
        )

    # Dividing by the model's mean prediction lets the site's own prior take the place of that.
    others = _by_ploidy_mean(consensus, ploidy), fallback, evidence.prior
    logs[fits:] = np.log(np.maximum(others, 1e-6))
    usual = np.array([1 / fits] * fits + [0, 0, 0])
    exponents = fit_exponents(logs, evidence.likelihood, allowed, usual)
    priors = with_fallback(pooled(logs, exponents, allowed), fallback, evidence.likelihood)
    gain = np.log(
        chance_of_reads(priors, evidence.likelihood)
        / chance_of_reads(fallback, evidence.likelihood)
    )
    return (evidence, priors) if gain[evidence.reads.any(axis=1)].mean() > LEAST_GAIN else None
