"""One run of a Gibbs sampler over which haplotypes a new individual's chromosomes copy.

Each chromosome's whole path is drawn in turn, given the others', over the sites at which the
individual has reads. The likelihood starts flattened, so that no first guess is final.
"""

import math
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.compiling import inlined, kernel
from polygeno.linkage.reference import tuning


class Copier(NamedTuple):
    """An individual, and the states that its chromosomes may copy in this run."""

    alt: Floats32  # [site, haplotype] the chance that a copy has ALT
    haplotype: Ints  # [state]
    weight: Floats32  # [chromosome, state] the chance of drawing it
    # [chromosome, 2] the range of states that are its parent's homologs; a gamete has each once
    homologs: Ints
    distance: Floats  # [site]
    likelihood: Floats  # [site, dosage]
    seen: Ints  # [step] the sites with reads


class Paths(NamedTuple):
    state: Ints  # [chromosome, step] or -1 before it is first drawn
    chance: Floats  # [chromosome, step] of ALT
    alt: Floats32  # [step, state]
    forward: Floats32  # [step, state]
    total: Floats  # [step] of `forward`
    switch: Floats  # [step] the chance of a new draw before it
    dosages: Floats  # [dosage]


@inlined
def _add_chromosome(dosages: Floats, before: int, chance: float) -> None:
    dosages[before + 1] = dosages[before] * chance
    for g in range(before, 0, -1):
        dosages[g] += chance * (dosages[g - 1] - dosages[g])
    dosages[0] *= 1 - chance


@inlined
def _filter(given: Copier, paths: Paths, c: int, power: float) -> None:
    ploidy, weight, dosages = len(given.weight), given.weight[c], paths.dosages
    for step in range(len(given.seen)):
        dosages[0] = 1
        for other in range(ploidy - 1):
            _add_chromosome(dosages, other, paths.chance[other + (other >= c), step])
        if_ref = if_alt = 0.0
        for g in range(ploidy):
            if_ref += dosages[g] * given.likelihood[given.seen[step], g]
            if_alt += dosages[g] * given.likelihood[given.seen[step], g + 1]
        odds = if_alt / if_ref if power == 1 else (if_alt / if_ref) ** power
        low, slope = np.float32(1 / (1 + odds)), np.float32((odds - 1) / (odds + 1))
        jump = np.float32(paths.switch[step])
        stay = np.float32((1 - paths.switch[step]) / paths.total[step - 1] if step else 0)
        row, alt, total = paths.forward[step], paths.alt[step], np.float32(0)
        before = paths.forward[step - 1] if step else weight
        for m in range(len(row)):
            row[m] = (before[m] * stay + jump * weight[m]) * (low + slope * alt[m])
        for other in range(ploidy):
            taken = paths.state[other, step]
            if other != c and given.homologs[c, 0] <= taken < given.homologs[c, 1]:
                row[taken] = 0
        for m in range(len(row)):
            total += row[m]
        paths.total[step] = total


@inlined
def _draw_path(given: Copier, paths: Paths, c: int) -> int:
    """Backwards from the last step. Returns the number of new draws."""
    steps, state, draws = len(given.seen), 0, -1
    for step in range(steps - 1, -1, -1):
        row, is_new = paths.forward[step], True
        if step < steps - 1:
            jump = paths.switch[step + 1] * given.weight[c, state]
            stay = (1 - paths.switch[step + 1]) * row[state] / paths.total[step]
            is_new = np.random.random() * (stay + jump) < jump
        if is_new:
            left, state, draws = np.random.random() * paths.total[step] - row[0], 0, draws + 1
            while left >= 0 and state < len(row) - 1:
                state += 1
                left -= row[state]
        paths.state[c, step], paths.chance[c, step] = state, paths.alt[step, state]
    return draws


@inlined
def _add_priors(given: Copier, paths: Paths, priors: Floats) -> None:
    """Weighted so that the sum, times the likelihood, is the sum of the posteriors.

    Between two steps, each chromosome changes its haplotype at a place drawn evenly.
    """
    seen, distance, dosages, step = given.seen, given.distance, paths.dosages, 0
    for site in range(len(distance)):
        step += step < len(seen) - 1 and site == seen[step + 1]
        later = step + (step < len(seen) - 1 and site > seen[step])
        span = distance[seen[later]] - distance[seen[step]]
        share = (distance[site] - distance[seen[step]]) / span if later > step else 0.0
        dosages[0] = 1
        for c in range(len(given.weight)):
            left = given.alt[site, given.haplotype[paths.state[c, step]]]
            right = given.alt[site, given.haplotype[paths.state[c, later]]]
            _add_chromosome(dosages, c, left + share * (right - left))
        total = 0.0
        for g in range(len(dosages)):
            total += dosages[g] * given.likelihood[site, g]
        for g in range(len(dosages)):
            priors[site, g] += dosages[g] / total


@kernel
def copy_haplotypes(
    given: Copier, paths: Paths, priors: Floats, powers: Floats, counted: int, rate: float,
    seed: int,
) -> float:  # fmt: skip
    """A sweep at each of `powers`, of which the last `counted` add to priors[site, dosage].

    Returns the individual's `rate` of new draws, learned anew.
    """
    np.random.seed(seed)
    seen, distance, (ploidy, states) = given.seen, given.distance, given.weight.shape
    for step in range(len(seen)):
        alt, mean = given.alt[seen[step]], np.float32(0)
        for m in range(states):
            paths.alt[step, m] = alt[given.haplotype[m]]
        for c in range(ploidy):
            mean = np.float32(0)
            for m in range(states):
                mean += paths.alt[step, m] * given.weight[c, m]
            paths.state[c, step], paths.chance[c, step] = -1, mean
    for sweep in range(len(powers)):
        power, draws = powers[sweep], 0
        paths.switch[0] = 1
        for step in range(1, len(seen)):
            paths.switch[step] = -math.expm1(
                rate * (distance[seen[step - 1]] - distance[seen[step]])
            )
        for c in range(ploidy):
            _filter(given, paths, c, power)
            draws += _draw_path(given, paths, c)
        if sweep >= len(powers) - counted:
            _add_priors(given, paths, priors)
        if power == 1:
            length = ploidy * (distance[seen[-1]] - distance[seen[0]])
            rate = (draws + tuning.USUAL_DRAWS) / (length + tuning.USUAL_DRAWS)
    return rate
