"""A Gibbs sampler draws which of a panel's haplotypes a new individual's chromosomes copy.

Each chromosome's whole path is drawn in turn, given the others', over the sites at which the
individual has reads. The likelihood starts flattened, so that no first guess is final.
"""

import math
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit import lanemath
from polygeno.jit.compiling import inlined, lanes_kernel
from polygeno.jit.lanes import WIDTH, aligned_zeros, load, padded_zeros, splat, store, total
from polygeno.linkage.reference import tuning


class Copier(NamedTuple):
    """This is an individual, with the states that its chromosomes may copy in one run."""

    alt: Floats32  # [site, haplotype] the chance that a copy has ALT
    haplotype: Ints  # [state]
    weight: Floats32  # [chromosome, state] the chance of drawing it
    # [chromosome, 2] the range of states that are its parent's homologs; a gamete has each once
    homologs: Ints
    distance: Floats  # [site]
    likelihood: Floats  # [site, dosage]
    seen: Ints  # [step] the sites with reads


class Schedule(NamedTuple):
    """These are the sweeps of one run."""

    powers: Floats  # [sweep] on the likelihood
    counted: int  # how many of the last sweeps add to the priors


class Paths(NamedTuple):
    """This is the sampler's state. Rows in single precision are padded to whole lanes."""

    state: Ints  # [chromosome, step] or -1 before it is first drawn
    chance: Floats32  # [chromosome, step] of ALT
    likelihood: Floats32  # [dosage, step]
    odds: Floats32  # [step] by which the reads favour ALT on the chromosome in hand
    weight: Floats32  # [chromosome, state]
    alt: Floats32  # [step, state]
    forward: Floats32  # [step, state]
    total: Floats  # [step] of `forward`
    switch: Floats  # [step] the chance of a new draw before it
    dosages: Floats  # [dosage]
    others: Floats32  # [dosage, lane] of the other chromosomes


def paths_for(given: Copier) -> Paths:
    (ploidy, states), steps = given.weight.shape, len(given.seen)
    likelihood, weight = padded_zeros(ploidy + 1, steps), padded_zeros(ploidy, states)
    likelihood[:, :steps], likelihood[:, steps:] = given.likelihood[given.seen].T, 1
    weight[:, :states] = given.weight
    return Paths(
        state=np.empty((ploidy, steps), np.int64),
        chance=padded_zeros(ploidy, steps),
        likelihood=likelihood,
        odds=padded_zeros(steps),
        weight=weight,
        alt=padded_zeros(steps, states),
        forward=padded_zeros(steps, states),
        total=np.empty(steps),
        switch=np.empty(steps),
        dosages=np.empty(ploidy + 1),
        others=aligned_zeros(ploidy),
    )


@inlined
def _add_chromosome(dosages: Floats, before: int, chance: float) -> None:
    dosages[before + 1] = dosages[before] * chance
    for g in range(before, 0, -1):
        dosages[g] += chance * (dosages[g - 1] - dosages[g])
    dosages[0] *= 1 - chance


@inlined
def _weigh_reads(paths: Paths, c: int, power: float) -> None:
    """Find the odds of ALT on chromosome `c` at each step, given the other chromosomes."""
    ploidy, others = len(paths.chance), paths.others
    for step in range(0, len(paths.odds), WIDTH):
        store(1, others, 0, 0)
        for other in range(ploidy - 1):
            chance, carried = load(paths.chance, other + (other >= c), step), splat(0)
            for g in range(other + 1):
                before = load(others, g, 0)
                store(carried + before * (1 - chance), others, g, 0)
                carried = before * chance
            store(carried, others, other + 1, 0)
        if_ref = if_alt = splat(0)
        for g in range(ploidy):
            if_ref += load(others, g, 0) * load(paths.likelihood, g, step)
            if_alt += load(others, g, 0) * load(paths.likelihood, g + 1, step)
        odds = if_alt / if_ref
        store(odds if power == 1 else lanemath.exp(power * lanemath.log(odds)), paths.odds, step)


@inlined
def _filter(given: Copier, paths: Paths, c: int) -> None:
    """Run the forward algorithm for chromosome `c`."""
    forward, states = paths.forward, paths.forward.shape[1]
    for step in range(len(given.seen)):
        odds = float(paths.odds[step])
        low, slope = splat(1 / (1 + odds)), splat((odds - 1) / (odds + 1))
        jump = splat(paths.switch[step])
        stay = splat((1 - paths.switch[step]) / paths.total[step - 1] if step else 0.0)
        mass, before = splat(0), max(step - 1, 0)
        for m in range(0, states, WIDTH):
            reached = load(forward, before, m) * stay + jump * load(paths.weight, c, m)
            reached *= low + slope * load(paths.alt, step, m)
            store(reached, forward, step, m)
            mass += reached
        if given.homologs[c, 0] < given.homologs[c, 1]:
            for other in range(len(paths.state)):
                taken = paths.state[other, step]
                if other != c and given.homologs[c, 0] <= taken < given.homologs[c, 1]:
                    forward[step, taken] = 0
            # Summed anew, since what was taken may have been nearly all.
            mass = splat(0)
            for m in range(0, states, WIDTH):
                mass += load(forward, step, m)
        paths.total[step] = total(mass)


@inlined
def _draw_path(given: Copier, paths: Paths, c: int) -> int:
    """Sample the path backwards from the last step, and return the number of new draws."""
    steps, state, draws = len(given.seen), 0, -1
    for step in range(steps - 1, -1, -1):
        row, is_new = paths.forward[step], True
        if step < steps - 1:
            jump = paths.switch[step + 1] * given.weight[c, state]
            stay = (1 - paths.switch[step + 1]) * row[state] / paths.total[step]
            is_new = np.random.random() * (stay + jump) < jump
        if is_new:
            left, state, draws = np.random.random() * paths.total[step] - row[0], 0, draws + 1
            while left >= 0 and state < len(given.haplotype) - 1:
                state += 1
                left -= row[state]
        paths.state[c, step], paths.chance[c, step] = state, paths.alt[step, state]
    return draws


@inlined
def _add_priors(given: Copier, paths: Paths, priors: Floats) -> None:
    """Add this sweep's priors, so that their sum times the likelihood sums the posteriors.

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
        evidence = 0.0
        for g in range(len(dosages)):
            evidence += dosages[g] * given.likelihood[site, g]
        for g in range(len(dosages)):
            priors[site, g] += dosages[g] / evidence


@lanes_kernel
def copy_haplotypes(
    given: Copier, paths: Paths, priors: Floats, schedule: Schedule, rate: float, seed: int
) -> float:
    """Make the sweeps of `schedule`, adding to priors[site, dosage].

    Returns the individual's `rate` of new draws, learned anew.
    """
    np.random.seed(seed)
    seen, distance, (ploidy, states) = given.seen, given.distance, given.weight.shape
    for step in range(len(seen)):
        for m in range(states):
            paths.alt[step, m] = given.alt[seen[step], given.haplotype[m]]
        for c in range(ploidy):
            mean = splat(0)
            for m in range(0, states, WIDTH):
                mean += load(paths.alt, step, m) * load(paths.weight, c, m)
            paths.state[c, step], paths.chance[c, step] = -1, total(mean)
    powers = schedule.powers
    for sweep in range(len(powers)):
        power, draws = powers[sweep], 0
        paths.switch[0] = 1
        for step in range(1, len(seen)):
            paths.switch[step] = -math.expm1(
                rate * (distance[seen[step - 1]] - distance[seen[step]])
            )
        for c in range(ploidy):
            _weigh_reads(paths, c, power)
            _filter(given, paths, c)
            draws += _draw_path(given, paths, c)
        if sweep >= len(powers) - schedule.counted:
            _add_priors(given, paths, priors)
        if power == 1:
            length = ploidy * (distance[seen[-1]] - distance[seen[0]])
            rate = (draws + tuning.USUAL_DRAWS) / (length + tuning.USUAL_DRAWS)
    return rate
