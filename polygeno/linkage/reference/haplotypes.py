"""The genotypes of a panel's members are phased into haplotypes, over a window of sites.

The founder model gives a phase that is right over short stretches. Sweeps in which each member
copies those most like it then carry that across the window, and learn the map and the rate of
miscopying at each site. A phase that the panel states is kept.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from polygeno.core.arrays import UNKNOWN, Bools, Floats, Floats32, Ints, row_offsets
from polygeno.core.panel_calls import UNPHASED, GivenPhases
from polygeno.linkage.dosages import moments, normalised
from polygeno.linkage.haplotypes.mosaic import Mosaic, Sites, curvature_of
from polygeno.linkage.reference import tuning
from polygeno.linkage.reference.rephasing import Alleles, Phases, PhaseScratch, rephase
from polygeno.linkage.tuning import LEAST_LIKELIHOOD, MOST_FOUNDERS, SITE_PRIOR_SHARE

_WORD = 64
_ROWS_AT_ONCE = 256


class Haplotypes(NamedTuple):
    alt: Floats32  # [site, phasing, haplotype] the chance that a copy of it has ALT
    first: Ints  # [member + 1] its haplotypes
    distance: Floats  # [site] from the first, in the new draws that a member's chromosome makes


class _Unphased(NamedTuple):
    """This is what is known of the members' dosages before any phasing."""

    likelihood: Floats32  # [site, dosage, member]
    prior: Floats32  # [site, dosage, member]
    ploidy: Ints  # [member]
    frequency: Floats  # [site]


def given_phase(phases: GivenPhases, is_heterozygous: Bools) -> Ints:
    """Return alt_bits[site, member] within each member's largest phase set, and UNKNOWN elsewhere.

    The order of homologs holds only within a set, so a member is taken as unphased unless one has
    most of its heterozygous sites.
    """
    alt_bits = np.full(phases.shape[:2], UNKNOWN)
    for member, (bits, sets) in enumerate(phases.transpose(1, 2, 0)):
        own = sets[is_heterozygous[:, member]]
        names, counts = np.unique(own[own != UNPHASED], return_counts=True)
        if 2 * counts.max(initial=0) > len(own):
            alt_bits[:, member] = np.where(sets == names[counts.argmax()], bits, UNKNOWN)
    return alt_bits


def _first_alleles(members: _Unphased, founders: int, random: Generator) -> Alleles:
    """Put each ALT where the founder model finds it likeliest, as [haplotype, site]."""
    likelihood, prior, ploidy, frequency = members
    pieces, sites = [], np.arange(len(prior))
    present = np.arange(ploidy.max()) < ploidy[:, None]
    for part in np.array_split(sites, -(-len(sites) // tuning.FIRST_PHASE_SITES)):
        own = likelihood[part]
        about = Sites(frequency[part], curvature_of(prior[part], own), part - part[0])
        mosaic = Mosaic(ploidy, about, founders, random)
        predicted = mosaic.run(own, tuning.FIRST_PHASE_PASSES)
        dosage = ((predicted + SITE_PRIOR_SHARE * prior[part]) * own).argmax(axis=1)
        chances = np.where(present[..., None], mosaic.chromosomes(own), -1)
        rank = (-chances).argsort(axis=1, kind="stable").argsort(axis=1, kind="stable")
        pieces.append((rank < dosage.T[:, None])[present])
    return np.ascontiguousarray(np.hstack(pieces), np.uint8)


def _most_alike(alleles: Alleles, first: Ints, random: Generator) -> Ints:
    """Choose others' haplotypes[member, state] that are nearest to its own in some stretch."""
    count, sites = alleles.shape
    ploidy = np.diff(first)
    owner, shuffled = np.repeat(np.arange(len(ploidy)), ploidy), random.permutation(count)
    lead = int(random.integers(_WORD))
    padded = np.pad(alleles, [(0, 0), (lead, -(lead + sites) % _WORD)])
    words = np.ascontiguousarray(np.packbits(padded, axis=1).view(np.uint64).T)
    wanted = max(tuning.LEAST_PHASING_STATES, 2 * int(ploidy.max()) * len(words))
    states = min(wanted, tuning.MOST_PHASING_STATES, count - int(ploidy.max()))
    # Where the nearest are too few, others make up the number.
    rank = tuning.NEAREST + random.random((len(ploidy), count), np.float32)
    for start in range(0, count if states < count - ploidy.max() else 0, _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, count))
        unlike = [np.bitwise_count(word[rows, None] ^ word[shuffled]) for word in words]
        overall = sum(unlike, np.zeros((len(rows), count), np.uint16)) // np.uint16(len(words))
        overall[owner[rows, None] == owner[shuffled]] = 2**14
        for word, own in enumerate(unlike):
            score = overall + np.uint16(4) * sum(
                unlike[max(word - 1, 0) : word + 2], own.astype(np.uint16)
            )
            for place in range(tuning.NEAREST):
                best = score.argmin(axis=1)
                score[rows - start, best] = 2**15
                cells = owner[rows], shuffled[best]
                rank[cells] = np.minimum(rank[cells], place + rank[cells] % 1)
    rank[owner, np.arange(count)] = np.inf
    return np.sort(rank.argsort(axis=1, kind="stable")[:, :states], axis=1)


def _spacing(position: Ints) -> Floats:
    """Guess the distance before each site, with a mean of 1: half by bases, half by sites."""
    steps = np.diff(position, prepend=position[0]) + 1e-9
    return (1 + steps / steps.mean()) / 2


def _improve_phases(phases: Phases, spacing: Floats, random: Generator) -> None:
    """Make Gibbs sweeps, and learn the map and the rates of miscopying between them."""
    (count, sites), most = phases.alleles.shape, int(np.diff(phases.first).max())
    for sweep in range(tuning.PHASING_SWEEPS):
        if sweep % 2 == 0:
            copied = _most_alike(phases.alleles, phases.first, random)
            states = copied.shape[1]
            scratch = PhaseScratch(
                np.zeros((sites, states), np.float32),
                np.zeros((sites, most, states), np.float32),
                np.zeros((most, states), np.float32),
                np.zeros(most, np.int64),
                np.zeros((most, 4)),
                np.zeros((most + 1, most + 1)),
            )
        phases.switches[:] = phases.miscopies[:] = 0
        rephase(
            phases, scratch, copied, random.permutation(len(copied)), int(random.integers(2**31))
        )
        usual = (phases.switches.sum() + 1) / sites * spacing
        expected = usual * (phases.switches + tuning.MAP_SWITCHES) / (usual + tuning.MAP_SWITCHES)
        phases.switch[:] = np.clip(expected / count, 1e-6, 0.5)
        chances = count + tuning.PRIOR_MISCOPIES / tuning.PANEL_MISCOPY
        rate = (phases.miscopies + tuning.PRIOR_MISCOPIES) / chances
        phases.miscopy[:] = np.clip(rate, tuning.PANEL_MISCOPY / 2, 1)


def phase_panel(
    posterior: Floats32, ploidy: Ints, position: Ints, alt_bits: Ints, random: Generator
) -> Haplotypes:
    """Phase from posterior[site, dosage, member], which is all zeros for a missing call.

    alt_bits[site, member] is from `given_phase`.
    """
    first, spacing = row_offsets(ploidy), _spacing(position)
    owner, is_given = np.repeat(np.arange(len(ploidy)), ploidy), (alt_bits != UNKNOWN).T.copy()
    given = (alt_bits[:, owner] >> np.arange(first[-1]) - first[owner] & 1).T
    passed = is_given.cumsum(axis=1)
    is_joined, are_all_phased = (passed > 0) & (passed < passed[:, -1:]), passed[:, -1].all()
    allowed = np.arange(posterior.shape[1])[:, None] <= ploidy
    prior = np.zeros_like(posterior)
    for own in (ploidy == k for k in np.unique(ploidy)):
        prior[..., own] = posterior[..., own].sum(axis=2, keepdims=True) + 1
    prior = normalised(prior * allowed)
    posterior = np.where(posterior.any(axis=1, keepdims=True), posterior, prior)
    frequency = np.clip(moments(posterior)[0].sum(axis=1, dtype=float) / first[-1], 0.01, 0.99)
    likelihood = posterior / (prior + ~allowed)
    likelihood /= likelihood.max(axis=1, keepdims=True)
    by_member = np.ascontiguousarray(likelihood.transpose(2, 0, 1) + np.float32(LEAST_LIKELIHOOD))

    most = 1 if are_all_phased else len(tuning.FOUNDERS_OF_PHASINGS)
    phasings = int(np.clip(tuning.PHASED_HAPLOTYPES // first[-1], 1, most))
    alt, switch = np.empty((len(prior), phasings, first[-1]), np.float32), np.zeros(len(prior))
    for turn, founders in enumerate(tuning.FOUNDERS_OF_PHASINGS[:phasings]):
        founders = min(founders * max(int(ploidy.max()), 4) // 4, MOST_FOUNDERS, int(first[-1]))
        if are_all_phased:
            alleles = (random.random(given.shape) < frequency).astype(np.uint8)
        else:
            alleles = _first_alleles(
                _Unphased(likelihood, prior, ploidy, frequency), founders, random
            )
        alleles[is_given[owner]] = given[is_given[owner]]
        phases = Phases(
            first,
            by_member,
            is_given,
            is_joined,
            alleles,
            np.zeros(alleles.shape, np.float32),
            frequency,
            switch=np.minimum(tuning.FIRST_PANEL_SWITCH * spacing, 0.5),
            miscopy=np.full(len(prior), tuning.PANEL_MISCOPY),
            switches=np.zeros(len(prior)),
            miscopies=np.zeros(len(prior)),
        )
        _improve_phases(phases, spacing, random)
        miscopy = phases.miscopy[:, None]
        alt[:, turn] = (1 - miscopy) * phases.alt_chance.T + miscopy * frequency[:, None]
        switch += phases.switch / phasings
    return Haplotypes(alt, first, -np.log1p(-switch).cumsum())
