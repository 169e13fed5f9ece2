"""Several priors are made into one, each counting for as much as it helps to predict the reads."""

from collections.abc import Iterable

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints
from polygeno.linkage.dosages import TINY, chance_of_reads, from_logs, normalised
from polygeno.linkage.haplotypes import tuning
from polygeno.linkage.tuning import SITE_PRIOR_SHARE


def softened(predicted: Floats32, prior: Floats32) -> Floats32:
    """Mix in a little of the site's own prior, so that no dosage is ruled out."""
    return (1 - SITE_PRIOR_SHARE) * predicted + SITE_PRIOR_SHARE * prior


def floored_log(prior: Floats32) -> Floats32:
    """Take logarithms with a floor, so that no one prior can veto a dosage in a product."""
    floored = np.maximum(prior, 1e-6)
    return np.log(floored, out=floored)


def pooled(logs: Iterable[Floats32], exponents: Floats, allowed: Bools) -> Floats32:
    """Multiply priors, given as logs[prior, site, dosage, individual], to these powers."""
    summed = sum(power * log for power, log in zip(exponents.tolist(), logs, strict=True))
    return from_logs(np.where(allowed, summed, np.float32(-1e30)))


def fit_exponents(logs: Floats32, likelihood: Floats32, allowed: Bools, usual: Floats) -> Floats:
    """Find the powers that make the reads likeliest, shrunk to `usual`, by Fisher scoring."""
    exponents = usual.copy()
    for _ in range(tuning.EXPONENT_STEPS):
        prior = pooled(logs, exponents, allowed)
        moved = normalised(prior * likelihood) - prior
        scores = np.einsum("psgi,sgi->psi", logs, moved).reshape(len(logs), -1).astype(float)
        curvature = scores @ scores.T + tuning.EXPONENT_PRECISION * np.eye(len(logs))
        step = np.linalg.solve(
            curvature, scores.sum(axis=1) - tuning.EXPONENT_PRECISION * (exponents - usual)
        )
        exponents += step * min(1, 0.5 / (np.abs(step).max() + TINY))
    return exponents


def with_fallback(
    informed: Floats32, fallback: Floats32, likelihood: Floats32, parents: Ints
) -> Floats32:
    """Mix each site's informed prior with the fallback, as far as its reads ask for that.

    So a site that is misplaced keeps the fallback. The `parents` always keep it, since it is what
    their children say of them.
    """
    informed = informed.copy()
    informed[..., parents] = fallback[..., parents]
    shares, chances = np.array([tuning.FALLBACK_SHARES, tuning.FALLBACK_CHANCES], np.float32)[
        ..., None
    ]
    odds = chance_of_reads(fallback, likelihood) / chance_of_reads(informed, likelihood)
    each = np.log(1 - shares + shares * odds[:, None] + TINY)
    # An individual's own reads have no part in its share.
    others = each.sum(axis=2, keepdims=True) - each + np.log(chances)
    share = (from_logs(others) * shares).sum(axis=1, keepdims=True)
    return informed + share * (fallback - informed)
