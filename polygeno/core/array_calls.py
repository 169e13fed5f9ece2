"""A call with no reads, such as an array's, is evidence of a genotype and may be wrong."""

from collections.abc import Sequence
from functools import cache
from math import comb

import numpy as np

from polygeno.core.arrays import UNKNOWN, Floats, Floats32, Ints

# Each allele of a call is wrong at one of these rates, which have these chances beforehand. The
# usual one makes 1 % of tetraploid calls wrong.
ERROR_RATES, ERROR_CHANCES = (0.0005, 0.0025, 0.01, 0.04), (0.3, 0.4, 0.25, 0.05)
USUAL_ERROR = ERROR_RATES[1]


@cache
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
