"""New individuals get their priors from a panel's haplotypes, one window of sites at a time.

Windows and random numbers follow from the panel alone, and every individual gets the same. So its
priors depend on no other's reads.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Floats, Floats32, Ints, Ints32
from polygeno.core.panel_calls import GivenPhases, PanelCalls
from polygeno.linkage.dosages import moments, normalised
from polygeno.linkage.haplotypes.screening import ld_score_of, loci_of
from polygeno.linkage.reference import tuning
from polygeno.linkage.reference.copying import Copier, Schedule, copy_haplotypes, paths_for
from polygeno.linkage.reference.haplotypes import Haplotypes, given_phase, phase_panel
from polygeno.linkage.segments import Spacing, find_cuts, place_keys
from polygeno.linkage.tuning import FEWEST_LOCI, LEAST_LD_SCORE, LEAST_LIKELIHOOD
from polygeno.model.reference.fitter import PanelFitter
from polygeno.model.reference.sites import PanelSites

Packed = NDArray[np.uint16]

_SPACING = Spacing(tuning.PANEL_SPACING)
# A panel's records further than this from a site cannot change its calls.
REACH = _SPACING.reach
_FULL = 2**16 - 1


def _run(states: int, warming: int, counted: int) -> tuple[int, Schedule]:
    rising = np.linspace(tuning.FIRST_POWER, 1, warming + 1)
    return states, Schedule(np.append(rising, np.ones(counted)), counted)


_RUNS = (
    *[_run(tuning.SEARCHING_STATES, tuning.SEARCHING_SWEEPS, 0)] * tuning.SEARCHING_RUNS,
    *[_run(tuning.COPYING_STATES, tuning.WARMING_SWEEPS, tuning.COUNTED_SWEEPS)]
    * tuning.COPYING_RUNS,
)


class Window(NamedTuple):
    """This is a run of a contig's records."""

    own: slice
    whole: slice  # with the margins
    seed: int


class Members(NamedTuple):
    """This is what a panel holds of its members at a window's sites with two alleles."""

    calls: Packed
    phases: GivenPhases
    position: Ints  # [site]


def cut_windows(contig: str, position: Ints) -> Iterator[Window]:
    """Cut a contig, given the rising positions of all of a panel's records on it."""
    repeat = np.arange(len(position)) - position.searchsorted(position)
    keys = place_keys([contig], position + (repeat << 40))
    cuts = sorted({0, *find_cuts(keys, _SPACING.records).tolist(), len(keys)})
    for start, stop in pairwise(cuts):
        whole = slice(max(start - _SPACING.margin, 0), stop + _SPACING.margin)
        yield Window(slice(start, stop), whole, int(keys[start]))


def pack_members(calls: PanelCalls) -> Packed:
    """Pack the calls as [site, each dosage's probability and then the depth, member]."""
    depth = np.minimum(calls.reads.sum(axis=1, keepdims=True), _FULL)
    return np.hstack([np.rint(calls.posterior * _FULL), depth]).astype(np.uint16)


def _is_linked(posterior: Floats32, ploidy: Ints) -> bool:
    known = np.asarray(posterior.any(axis=1))
    fraction = moments(posterior)[0] / ploidy
    mean = fraction.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    return ld_score_of((fraction - mean) * known * ploidy) >= LEAST_LD_SCORE


class HaplotypeCopier:
    """This finds new individuals' priors under a panel. Threads can share one."""

    def __init__(self, fitter: PanelFitter) -> None:
        self._panel, self._fitter = fitter.panel, fitter

    def priors(
        self,
        members: Members,
        sites: PanelSites,
        reads: Ints32,
        copiers: Ints,
        seed: int,
    ) -> Floats32 | None:
        """Return priors[site, dosage, individual], or None if the panel shows no linkage.

        The `copiers` are individuals with reads in the window. All others get zeros.
        """
        ploidy, cohort = self._panel.ploidy, self._fitter.pedigree
        position, posterior = members.position, normalised(members.calls[:, :-1].astype(np.float32))
        covered = np.asarray(reads.any(axis=1))
        if len(position) < FEWEST_LOCI or len(ploidy) < 2:
            return None
        alt_bits = given_phase(members.phases, posterior.argmax(axis=1) % ploidy > 0)
        if not self._panel.is_array:  # an earlier fit's phase is too patchy to do better
            alt_bits[:] = UNKNOWN
        # Phased haplotypes can be followed into their kin even if the panel has no LD.
        if (alt_bits == UNKNOWN).all() and not _is_linked(posterior, ploidy):
            return None
        haplotypes = phase_panel(posterior, ploidy, position, alt_bits, np.random.default_rng(seed))
        depth = reads.sum(axis=1) if self._panel.is_array else members.calls[:, -1]
        locus = loci_of(depth.astype(float), position)
        likelihood, fallback = self._fitter.likelihood(sites, reads), self._fitter.priors(sites)
        priors, share = np.zeros_like(fallback), tuning.PANEL_PRIOR_SHARE
        for individual in copiers.tolist():
            dosages, seen = slice(cohort.ploidy[individual] + 1), covered[:, individual]
            # Sites on the same reads count as one.
            sharing = np.maximum(np.bincount(locus, seen)[locus], 1)[:, None]
            own = likelihood[:, dosages, individual].astype(float) + LEAST_LIKELIHOOD
            own = np.ascontiguousarray(np.where(seen[:, None], own ** (1 / sharing), 1))
            found = self._copy(haplotypes, own, seen, self._parents(individual), seed)
            usual = fallback[:, dosages, individual]
            priors[:, dosages, individual] = (1 - share) * found + share * usual
        return priors

    def _parents(self, individual: int) -> list[int]:
        """Return the member that each chromosome comes from, or UNKNOWN."""
        cohort: Cohort = self._fitter.pedigree
        if individual not in self._fitter.children:
            return [UNKNOWN] * int(cohort.ploidy[individual])
        parents = [cohort.mother[individual], cohort.father[individual]]
        return np.repeat(self._panel.member[parents], cohort.ploidy[parents] // 2).tolist()

    def _copy(
        self, haplotypes: Haplotypes, likelihood: Floats, seen: Bools, parents: list[int], seed: int
    ) -> Floats:
        """Average several runs of the sampler into one individual's priors[site, dosage].

        A run is offered the haplotypes that those before it copied, and the others in turn.
        """
        (sites, phasings, count), first = haplotypes.alt.shape, haplotypes.first
        alt, steps, ploidy = haplotypes.alt.reshape(sites, -1), np.flatnonzero(seen), len(parents)
        random = np.random.default_rng(seed)
        queue, used = random.permutation(alt.shape[1]), np.zeros(0, np.int64)
        priors, rate = np.zeros_like(likelihood), 1.0
        for run, (offered, schedule) in enumerate(_RUNS):
            # A selfed parent's homologs are there twice, since its two gametes are independent.
            homologs, ranges = [], np.zeros((ploidy, 2), np.int64)
            for c, parent in enumerate(parents):
                if parent != UNKNOWN:
                    own = range(first[parent], first[parent + 1])
                    if c == 0 or parent != parents[c - 1] or c == len(own) // 2:
                        homologs += [run % phasings * count + h for h in own]
                    ranges[c] = len(homologs) - len(own), len(homologs)
            used = used[-tuning.COPYING_STATES * 3 // 4 :]
            fresh = queue[~np.isin(queue, used)][: offered - len(used)]
            queue = np.roll(queue, -len(fresh))
            states = np.concatenate([homologs, used, fresh]).astype(np.int64)
            weight = np.zeros((ploidy, len(states)), np.float32)
            for row, (start, stop) in zip(weight, ranges, strict=True):
                others = tuning.NOT_OF_PARENT if stop else 1
                row[len(homologs) :] = others / (len(states) - len(homologs))
                row[start:stop] = (1 - others) / max(stop - start, 1)
            given = Copier(alt, states, weight, ranges, haplotypes.distance, likelihood, steps)
            paths = paths_for(given)
            rate = copy_haplotypes(
                given, paths, priors, schedule, rate, int(random.integers(2**31))
            )
            used = np.concatenate([used, np.setdiff1d(states[np.unique(paths.state)], used)])
        return priors / priors.sum(axis=1, keepdims=True)
