"""This is one Gibbs sweep over the phases of a panel's members, each of which copies the others.

A chromosome is a Markov chain over other members' haplotypes (Li and Stephens). With the chains
summed out, the sweep goes along the sites and draws the member's alleles at each, and which of its
chromosomes go on as which.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polygeno.core.arrays import Bools, Floats, Floats32, Ints
from polygeno.jit.compiling import inlined, kernel

Alleles = NDArray[np.uint8]


class Phases(NamedTuple):
    """A sweep reads and changes these."""

    first: Ints  # [member + 1] its haplotypes
    likelihood: Floats32  # [member, site, dosage]
    is_given: Bools  # [member, site] whether its alleles there stay as they are
    is_joined: Bools  # [member, site] whether the given phase runs on past it
    alleles: Alleles  # [haplotype, site]
    alt_chance: Floats32  # [haplotype, site] with which each allele was last drawn
    frequency: Floats  # [site]
    switch: Floats  # [site] the chance of a new draw before it
    miscopy: Floats  # [site] the chance that an allele comes from the frequency instead
    switches: Floats  # [site] the expected numbers of both, which are added to
    miscopies: Floats  # [site]


class PhaseScratch(NamedTuple):
    """This is working memory for one member. A state is a haplotype that it may copy."""

    alt: Floats32  # [site, state]
    backward: Floats32  # [site, chromosome, state] from the later sites
    forward: Floats32  # [chromosome, state]
    tail: Ints  # [chromosome] whose backward messages it goes on with
    chains: Floats  # [chromosome, the four below]
    sums: Floats  # [chromosome + 1, dosage]


# A chain's normalising constant, its chance of ALT given both sides and given the earlier one, and
# the allele that its tail had before this sweep.
_MASS, _ALT, _ALT_FORWARD, _FORMER = range(4)
_ONE = np.float32(1)


@inlined
def _look_back(phases: Phases, scratch: PhaseScratch, member: int, ploidy: int) -> None:
    """Run the backward algorithm for each of a member's chromosomes.

    Gaps in a given phase are passed over, or two members with one wrong guess would keep it.
    """
    alt, backward, first = scratch.alt, scratch.backward, phases.first[member]
    sites, states = alt.shape
    for c in range(ploidy):
        for m in range(states):
            backward[sites - 1, c, m] = 1
    for site in range(sites - 1, 0, -1):
        for c in range(ploidy):
            allele, total = np.float32(phases.alleles[first + c, site]), np.float32(0)
            if_ref, slope = _ONE - allele, allele + allele - _ONE
            if phases.is_joined[member, site] and not phases.is_given[member, site]:
                if_ref, slope = _ONE, np.float32(0)
            later, earlier, own = backward[site, c], backward[site - 1, c], alt[site]
            for m in range(states):
                total += later[m] * (if_ref + slope * own[m])
            stay = np.float32((1 - phases.switch[site]) / total)
            jump = np.float32(phases.switch[site] / states)
            for m in range(states):
                earlier[m] = later[m] * (if_ref + slope * own[m]) * stay + jump


@inlined
def _draw_alleles(phases: Phases, scratch: PhaseScratch, member: int, site: int) -> None:
    """Draw a member's alleles at a site jointly, and take them into the forward messages."""
    first, chains, sums, alt = phases.first[member], scratch.chains, scratch.sums, scratch.alt[site]
    ploidy, states = phases.first[member + 1] - first, len(alt)
    for c in range(ploidy):
        forward, backward = scratch.forward[c], scratch.backward[site, scratch.tail[c]]
        mass = carrying = passing = np.float32(0)
        for m in range(states):
            mass += forward[m] * backward[m]
            carrying += forward[m] * backward[m] * alt[m]
            passing += forward[m] * alt[m]
        chains[c, _MASS], chains[c, _ALT], chains[c, _ALT_FORWARD] = mass, carrying / mass, passing
        chains[c, _FORMER] = phases.alleles[first + scratch.tail[c], site]
    # sums[c, g]: the likelihood if the chromosomes before c carry g, averaged over the rest.
    for g in range(ploidy + 1):
        sums[ploidy, g] = phases.likelihood[member, site, g]
    for c in range(ploidy - 1, 0, -1):
        for g in range(c + 1):
            sums[c, g] = sums[c + 1, g] + chains[c, _ALT] * (sums[c + 1, g + 1] - sums[c + 1, g])
    dosage = 0
    for c in range(ploidy):
        chance = chains[c, _ALT] * sums[c + 1, dosage + 1]
        chance /= chance + (1 - chains[c, _ALT]) * sums[c + 1, dosage]
        if phases.is_given[member, site]:
            chance = chains[c, _FORMER]
        allele = int(np.random.random() < chance)
        phases.alleles[first + c, site], phases.alt_chance[first + c, site] = allele, chance
        dosage += allele
        if_ref, slope = 1.0 - allele, 2.0 * allele - 1
        copied, scale = if_ref + slope * chains[c, _ALT], if_ref + slope * chains[c, _ALT_FORWARD]
        usual = if_ref + slope * phases.frequency[site]
        phases.miscopies[site] += phases.miscopy[site] * usual / copied
        if site + 1 < len(phases.switch):
            jump = phases.switch[site + 1] / states
            phases.switches[site + 1] += jump * scale / (chains[c, _MASS] * copied)
        low, step = np.float32(if_ref / scale), np.float32(slope / scale)
        forward = scratch.forward[c]
        for m in range(states):
            forward[m] *= low + step * alt[m]


@inlined
def _draw_tails(scratch: PhaseScratch, site: int, ploidy: int) -> None:
    """Let each pair of chromosomes exchange all that follows the site."""
    joins, tail = scratch.sums, scratch.tail
    for c in range(ploidy):
        for d in range(ploidy):
            forward, backward, total = scratch.forward[c], scratch.backward[site, d], np.float32(0)
            for m in range(len(forward)):
                total += forward[m] * backward[m]
            joins[c, d] = total
    for c in range(ploidy):
        for d in range(c):
            kept = joins[c, tail[c]] * joins[d, tail[d]]
            swapped = joins[c, tail[d]] * joins[d, tail[c]]
            if np.random.random() * (kept + swapped) < swapped:
                tail[c], tail[d] = tail[d], tail[c]


@kernel
def rephase(phases: Phases, scratch: PhaseScratch, copied: Ints, order: Ints, seed: int) -> None:
    """Redraw the members' phases in `order`. Each copies the haplotypes copied[member, state]."""
    np.random.seed(seed)
    sites, states = scratch.alt.shape
    for member in order:
        ploidy = phases.first[member + 1] - phases.first[member]
        for site in range(sites):
            miscopy = phases.miscopy[site]
            low, step = np.float32(miscopy * phases.frequency[site]), np.float32(1 - miscopy)
            for m in range(states):
                allele = phases.alleles[copied[member, m], site]
                scratch.alt[site, m] = low + step * np.float32(allele)
        _look_back(phases, scratch, member, ploidy)
        for c in range(ploidy):
            scratch.tail[c] = c
        for site in range(sites):
            switch = phases.switch[site] if site else 1.0
            stay, jump = np.float32(1 - switch), np.float32(switch / states)
            for c in range(ploidy):
                forward = scratch.forward[c]
                for m in range(states):
                    forward[m] = forward[m] * stay + jump
            _draw_alleles(phases, scratch, member, site)
            if (site + seed) % 2 and not phases.is_joined[member, site]:
                _draw_tails(scratch, site, ploidy)
