"""A call with no reads, such as an array's, is evidence of a genotype and may be wrong."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import comb, exp, log

import numpy as np

from polygeno.core.arrays import UNKNOWN, Floats, Floats32, Ints

# Each allele of a call is wrong at some rate. The usual one makes 1 % of tetraploid calls wrong.
LEAST_ERROR, USUAL_ERROR, MOST_ERROR = 0.0002, 0.0025, 0.08
_LOG_ERROR_SD = 1.3  # between arrays


def likeliest_error(log_evidence: Callable[[float], float]) -> float:
    """Return the most probable rate, to two figures. With no evidence it is the usual one."""
    from scipy.optimize import minimize_scalar  # slow to import

    def cost(log_error: float) -> float:
        prior = ((log_error - log(USUAL_ERROR)) / _LOG_ERROR_SD) ** 2 / 2
        return prior - log_evidence(exp(log_error))

    found = minimize_scalar(
        cost, bounds=(log(LEAST_ERROR), log(MOST_ERROR)), options={"xatol": 0.05}
    )
    return float(f"{exp(found.x):.2g}")


@lru_cache
def dosages_given_call(ploidy: int, error: float = USUAL_ERROR) -> Floats:
    """Return the chances[called dosage, true dosage] if each allele is wrong at this rate."""

    def binomial(alleles: int, chance: float) -> list[float]:
        return [
            comb(alleles, k) * chance**k * (1 - chance) ** (alleles - k) for k in range(alleles + 1)
        ]

    return np.array(
        [
            np.convolve(binomial(called, 1 - error), binomial(ploidy - called, error))
            for called in range(ploidy + 1)
        ]
    )


def chances_of_dosages(called: Ints, ploidy: Ints, errors: Sequence[float] = ()) -> Floats32:
    """Return [site, true dosage, sample] from called[site, sample], or zeros where it is UNKNOWN.

    `errors` has each sample's rate, if that is not the usual one.
    """
    rates = np.array(errors or [USUAL_ERROR] * len(ploidy))
    chances = np.zeros((len(called), ploidy.max() + 1, len(ploidy)), np.float32)
    for k, rate in {*zip(ploidy.tolist(), rates.tolist(), strict=True)}:
        own = (ploidy == k) & (rates == rate)
        chances[:, : k + 1, own] = dosages_given_call(k, rate)[called[:, own]].transpose(0, 2, 1)
    return chances * (called != UNKNOWN)[:, None]
