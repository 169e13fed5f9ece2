"""The ALT dosages that a parent passes on (Gerard et al., sections 2.1 and 2.10)."""

from functools import cache
from math import comb, factorial

import numpy as np

from polygeno.core.arrays import Floats


def binomial(trials: int, chance: float | Floats) -> Floats:
    """Return the chances of [..., successes]."""
    successes = np.arange(trials + 1)
    ways = np.array([comb(trials, k) for k in range(trials + 1)], float)
    p = np.asarray(chance, float)[..., None]
    return ways * p**successes * (1 - p) ** (trials - successes)


def beta_binomial(trials: int, chance: Floats, correlation: float | Floats) -> Floats:
    """Return the chances of [..., successes] by Pólya's urn, which needs no special functions."""
    added = np.arange(trials) * correlation / (1 - correlation)

    def log_rising(start: Floats) -> Floats:
        terms = np.log(start[..., None] + added + 1e-300) - np.log1p(np.arange(trials))
        return np.concatenate([np.zeros_like(terms[..., :1]), terms.cumsum(axis=-1)], axis=-1)

    logs = log_rising(chance) + log_rising(1 - chance)[..., ::-1]
    chances = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return chances / chances.sum(axis=-1, keepdims=True)


@cache
def hypergeometric(ploidy: int, drawn: int) -> Floats:
    """Return the chances of [dosage, ALT copies among `drawn` of the chromosomes] (eq. 5)."""
    return np.array(
        [
            [
                comb(d, i) * comb(ploidy - d, drawn - i) / comb(ploidy, drawn)
                for i in range(drawn + 1)
            ]
            for d in range(ploidy + 1)
        ]
    )


def configurations(ploidy: int, dosage: int) -> list[tuple[int, int, int]]:
    """List the pairings as counts of REF/REF, REF/ALT and ALT/ALT pairs, fewest mixed first."""
    return [
        ((ploidy - dosage - mixed) // 2, mixed, (dosage - mixed) // 2)
        for mixed in range(dosage % 2, min(dosage, ploidy - dosage) + 1, 2)
    ]


def count_pairings(chromosomes: int, pairs: int) -> int:
    """Count the ways to take unlabelled pairs from labelled chromosomes (Theorems 3 and 4)."""
    return comb(chromosomes, 2 * pairs) * factorial(2 * pairs) // (2**pairs * factorial(pairs))


@cache
def random_pairing(ploidy: int) -> Floats:
    """Return the chances of [dosage, configuration] if no pairing is preferred (Theorem 5)."""
    weights = np.zeros((ploidy + 1, ploidy // 4 + 1))
    for dosage in range(ploidy + 1):
        for index, (ref, mixed, alt) in enumerate(configurations(ploidy, dosage)):
            ways = count_pairings(ploidy - dosage, ref) * count_pairings(dosage, alt)
            weights[dosage, index] = ways * factorial(mixed) / count_pairings(ploidy, ploidy // 2)
    return weights


def preferred_pairing(ploidy: int, weight: float) -> Floats:
    """Do as `random_pairing`, but put `weight` on the configuration with fewest mixed pairs."""
    weights = random_pairing(ploidy).copy()
    others = weights[:, 1:].sum(axis=1)
    choice = others > 0
    weights[choice] *= (1 - weight) / others[choice, None]
    weights[choice, 0] = weight
    return weights


@cache
def bivalent_gametes(ploidy: int) -> Floats:
    """Return the chances of [dosage, configuration, gamete's dosage] (eq. 28)."""
    gametes = np.zeros((ploidy + 1, ploidy // 4 + 1, ploidy // 2 + 1))
    for dosage in range(ploidy + 1):
        for index, (_, mixed, alt) in enumerate(configurations(ploidy, dosage)):
            gametes[dosage, index, alt : alt + mixed + 1] = binomial(mixed, 0.5)
    return gametes


@cache
def reduced_gametes(ploidy: int) -> Floats:
    """Return those of [dosage, pairs of sister copies, gamete's dosage] in double reduction."""
    gametes = np.zeros((ploidy + 1, ploidy // 4 + 1, ploidy // 2 + 1))
    for pairs in range(ploidy // 4 + 1):
        singles = hypergeometric(ploidy - pairs, ploidy // 2 - 2 * pairs)
        for (dosage, doubled), chance in np.ndenumerate(hypergeometric(ploidy, pairs)):
            if chance:
                rest = singles[dosage - doubled]
                gametes[dosage, pairs, 2 * doubled : 2 * doubled + len(rest)] += chance * rest
    return gametes


def gamete_probabilities(
    ploidy: int, double_reduction: float = 0.0, pairing: Floats | None = None
) -> Floats:
    """Return [dosage, gamete's dosage], under any pairing[dosage, configuration] (eq. 29).

    Each of a gamete's ploidy // 4 pairs of chromosomes is two sister copies with probability
    `double_reduction`; a gamete with none comes from bivalents.
    """
    kinds = reduced_gametes(ploidy).copy()
    if pairing is not None:
        kinds[:, 0] = np.einsum("dc,dcg->dg", pairing, bivalent_gametes(ploidy))
    return np.einsum("k,dkg->dg", binomial(ploidy // 4, double_reduction), kinds)


def unite(first: Floats, second: Floats) -> Floats:
    """Return the distribution of the sum of two dosages, along the last axis (eq. 30)."""
    width = second.shape[-1]
    shape = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
    total = np.zeros((*shape, first.shape[-1] + width - 1))
    for dosage in range(first.shape[-1]):
        total[..., dosage : dosage + width] += first[..., dosage, None] * second
    return total


def cross(mother: Floats, father: Floats) -> Floats:
    """Return [mother's dosage, father's dosage, child's dosage] from their gametes' chances."""
    return unite(mother[:, None], father[None, :])


def advance(
    offspring: Floats, gametes: Floats, backcross: int, intermate: int, selfing: int
) -> Floats:
    """Take a `cross` through generations of each kind in turn. Backcrosses go to the father."""
    for _ in range(backcross):
        offspring = unite(offspring @ gametes, gametes[None, :])
    for _ in range(intermate):
        offspring = unite(offspring @ gametes, offspring @ gametes)
    return offspring @ np.linalg.matrix_power(unite(gametes, gametes), selfing)


def partial_selfing(ploidy: int, rate: float) -> Floats:
    """Return the matrix from Hardy-Weinberg to the equilibrium (Clark et al., eq. 12)."""
    gametes = gamete_probabilities(ploidy)
    identity = np.eye(ploidy + 1)
    # A rate of 1 is the limit, where the matrix is singular.
    rate = min(rate, 1 - 1e-9)
    return np.maximum((1 - rate) * np.linalg.inv(identity - rate * unite(gametes, gametes).T), 0)
