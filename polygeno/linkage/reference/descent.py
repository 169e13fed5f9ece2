"""The homologs of parents in a panel are followed into their children, by the homolog model.

The panel gives the parents' dosages, and their phase where it has one. The children's reads then
say which homologs each has, and those give its dosage at the sites that have no reads.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polygeno.core.array_calls import USUAL_ERROR, dosages_given_call, likeliest_error
from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Floats, Floats32, Ints, Ints32
from polygeno.jit.lanes import aligned_zeros
from polygeno.linkage import tuning
from polygeno.linkage.dosages import chance_of_reads, normalised
from polygeno.linkage.evidence import Refitter
from polygeno.linkage.families.chain import Placements
from polygeno.linkage.families.departures import blur
from polygeno.linkage.families.inference import (
    Inference,
    infer,
    measure_departures,
    nearest_anchors,
    parent_dosages,
)
from polygeno.linkage.families.model import most_anchors, with_room_for_bias
from polygeno.linkage.families.passes import weigh_sites, weigh_unlinked
from polygeno.linkage.families.pedigree import Kindred
from polygeno.linkage.families.phase_calls import PhasedSites, PhaseFields, phase_fields
from polygeno.linkage.families.phasing import Homologs, first_map, phase_contig
from polygeno.linkage.families.search import search
from polygeno.linkage.families.trials import Trials, make_trials, sites_of
from polygeno.linkage.families.workspace import SiteTerms
from polygeno.model.reference.distributions import children_of
from polygeno.model.reference.fitter import PanelFitter
from polygeno.model.reference.sites import Panel, PanelSites


class PanelMarkers(NamedTuple):
    """These are some of a panel's sites with two alleles, in their order along a contig."""

    position: Ints  # [site]
    sites: PanelSites
    reads: Ints32  # [site, allele, individual]
    alt_bits: Ints  # [site, parent of the cohort] its homologs that have ALT, or UNKNOWN


class Descent(NamedTuple):
    """This is what the anchors of a contig show."""

    homologs: Homologs
    error: float  # of an allele in a parent's call
    phased_by_panel: Ints  # the parents whose phase it has


class ParentFollower:
    """This is the homolog model for the children of a panel. Threads can share one."""

    def __init__(self, fitter: PanelFitter) -> None:
        panel, cohort = fitter.panel, fitter.pedigree
        self._panel, self._fitter = panel, fitter
        children = followed_children(cohort, panel)
        self.pedigree = Kindred(cohort, children, np.flatnonzero(panel.member != UNKNOWN))
        self.most_anchors = most_anchors(self.pedigree)
        self._columns = np.flatnonzero(np.isin(cohort.parents, self.pedigree.phased))
        self._refitter = Refitter(with_room_for_bias(fitter))

    def _trials(self, markers: PanelMarkers) -> Trials:
        """An array says nothing of bias, so several are tried. Any other panel gives the one."""
        fitter, (_, sites, reads, _) = self._fitter, markers
        priors = fitter.priors(sites)
        share = normalised(sites.priors)[..., -1] @ np.linspace(0, 1, priors.shape[1])
        if not reads.any():
            likelihood = np.ones_like(priors)
        elif self._panel.is_array:
            start = fitter.calibrated(sites, reads, priors).read_parameters.astype(float)
            trials = make_trials(self.pedigree, self._refitter, reads, priors, start)
            return trials._replace(alt_share=share)
        else:
            likelihood = fitter.likelihood(sites, reads)
        log_chance = np.log(chance_of_reads(priors, likelihood))[:, None]
        start, log_evidence = sites.read_parameters.astype(float), log_chance.sum(2, dtype=float)
        return Trials(start[:, None], likelihood[:, None], log_evidence, log_chance, share)

    def _terms(self, markers: PanelMarkers, trials: Trials, error: float) -> SiteTerms:
        """Add what the panel says of the parents to the evidence of the reads."""
        pedigree, terms = self.pedigree, sites_of(self.pedigree, trials, {})
        population = self._fitter.priors(markers.sites)
        for parent, column in enumerate(self._columns.tolist()):
            ploidy = int(pedigree.ploidy[parent])
            known = markers.sites.parents[:, : ploidy + 1, column]
            is_known = known.any(axis=1, keepdims=True)
            if self._panel.is_array:
                known = dosages_given_call(ploidy, error)[known.argmax(axis=1)]
            weight = np.where(is_known, known, population[:, : ploidy + 1, pedigree.phased[parent]])
            weight = weight + tuning.LEAST_PARENT_LIKELIHOOD
            terms.parent_weight[:, :, parent, : ploidy + 1] *= weight[:, None]

            bits, phases = markers.alt_bits[:, column], np.arange(2**ploidy)
            odds = error ** np.bitwise_count(bits[bits != UNKNOWN, None] ^ phases)
            dosage = np.bitwise_count(phases)
            alike = dosage[:, None] == dosage
            odds *= alike.sum(axis=0) / (odds @ alike)
            terms.phase_odds[bits != UNKNOWN, parent, : len(phases)] = odds
        return terms

    def _error(self, anchors: PanelMarkers, trials: Trials) -> float:
        """Find the array's rate of error from how well its calls explain the children's reads."""
        if not self._panel.is_array:
            return USUAL_ERROR

        def log_evidence(error: float) -> float:
            terms = self._terms(anchors, trials, error)
            return float(weigh_unlinked(self.pedigree, terms).log_evidence.sum(dtype=float))

        return likeliest_error(log_evidence)

    def follow(self, anchors: PanelMarkers, first_position: int, seed: int) -> Descent | None:
        """Find every child's homologs, or return None if the anchors cannot show them."""
        pedigree, position = self.pedigree, anchors.position
        is_given = (anchors.alt_bits[:, self._columns] != UNKNOWN).any(axis=0)
        if len(position) < (2 if is_given.any() else tuning.FEWEST_ANCHORS):
            return None
        trials = self._trials(anchors)
        error = self._error(anchors, trials)
        terms = self._terms(anchors, trials, error)
        start, first = pedigree.stationary(pedigree.plain), 0
        if not is_given.all():
            first = max(len(position) - tuning.SEARCH_SITES, 0) // 2
            middle = slice(first, first + tuning.SEARCH_SITES)
            searched = SiteTerms._make(values[middle] for values in terms)
            start = search(pedigree, searched, first_map(position)[middle], seed)
        homologs = phase_contig(pedigree, terms, position, start, first, np.flatnonzero(is_given))
        if not is_given.any() and homologs.gain <= tuning.LEAST_CONTIG_GAIN:
            return None
        departures = measure_departures(pedigree, homologs, terms)
        homologs = replace(homologs, first_position=first_position, departures=departures)
        return Descent(homologs, error, np.flatnonzero(is_given))

    def settles(self, descent: Descent, has_reads: bool) -> Bools:
        """Say for each child whether copying the panel's haplotypes could add nothing.

        That takes both parents' phase, a panel of parents alone, or the reads of a large family.
        """
        pedigree, panel = self.pedigree, self._panel
        couples = pedigree.matings.parents[pedigree.family]
        known = descent.phased_by_panel
        if np.isin(range(len(panel.ploidy)), panel.member).all():
            known = np.flatnonzero(panel.member[pedigree.phased] != UNKNOWN)
        is_large = pedigree.gamete_count[couples].max(axis=1) >= tuning.FEWEST_GAMETES
        return np.isin(couples, known).all(axis=1) | (has_reads & is_large)

    def call(self, markers: PanelMarkers, descent: Descent) -> tuple[Floats32, PhaseFields]:
        """Return the priors[site, dosage, child] and the phase. All sites have reads, or none."""
        pedigree, homologs, position = self.pedigree, descent.homologs, markers.position
        terms = self._terms(markers, self._trials(markers), descent.error)
        alone = self._fitter.priors(markers.sites)[..., pedigree.children]
        morgans = _on_the_map(homologs, position)
        if markers.reads.any():
            found = infer(pedigree, homologs, terms, position)
            has_moved = found.morgans != np.interp(position, homologs.position, homologs.morgans)
            beliefs = _beliefs_at(pedigree, homologs, np.where(has_moved, found.morgans, morgans))
            unlinked = tuning.LEAST_LIKELIHOOD
        else:
            beliefs = _beliefs_at(pedigree, homologs, morgans)
            found = _without_reads(pedigree, homologs, terms, position, beliefs)
            # No reads can show that such a site is out of order, but it is as often as others.
            unlinked = float(homologs.departures.site_classes @ [*tuning.UNLINKED_SHARES, 1])
        priors, dosages = unlinked * alone, min(alone.shape[1], found.prior.shape[1])
        priors[:, :dosages] += (1 - unlinked) * found.prior[:, :dosages]
        called = found.parent_dosage.argmax(axis=1)
        phased = PhasedSites(np.arange(len(position)), pedigree, homologs, found, called)
        return priors, phase_fields(phased, beliefs)


def followed_children(cohort: Cohort, panel: Panel) -> Ints:
    """Return the children of the panel whose parents' ploidies the homolog model takes."""
    children = children_of(cohort, panel.member)
    couples = np.array([cohort.mother, cohort.father])[:, children]
    return children[(cohort.ploidy[couples] <= tuning.MOST_PLOIDY).all(axis=0)]


def _on_the_map(homologs: Homologs, position: Ints) -> Floats:
    """Return morgans, which go on past the outer anchors at the contig's mean rate."""
    anchors, morgans = homologs.position, homologs.morgans
    beyond = position - position.clip(anchors[0], anchors[-1])
    return np.interp(position, anchors, morgans) + beyond * morgans[-1] / np.ptp(anchors)


def _beliefs_at(pedigree: Kindred, homologs: Homologs, morgans: Floats) -> Floats32:
    """Return beliefs[site, side, state, block, lane] from the anchors on either side.

    One crossover between them may lie anywhere. Two there, or one past the last, go unseen.
    """
    after = homologs.morgans.searchsorted(morgans).clip(1, len(homologs.morgans) - 1)
    left, right = morgans - homologs.morgans[after - 1], homologs.morgans[after] - morgans
    size, nearest = homologs.gametes.size.max(), np.minimum(left, right)
    unseen = -np.expm1(np.where(nearest < 0, size * nearest, -(size**2) * left * right))
    share = (left / (left + right + 1e-12)).clip(0, 1)
    share, unseen = (v.astype(np.float32).reshape(-1, 1, 1, 1, 1) for v in (share, unseen))
    beliefs = aligned_zeros(len(morgans), *homologs.beliefs.shape[2:-1])
    beliefs[:] = (1 - share) * homologs.beliefs[1][after - 1] + share * homologs.beliefs[1][after]
    beliefs += unseen * (pedigree.stationary(homologs.gametes) - beliefs)
    return beliefs


def _without_reads(
    pedigree: Kindred, homologs: Homologs, terms: SiteTerms, position: Ints, beliefs: Floats32
) -> Inference:
    """Read the children's dosages off their homologs."""
    every, gametes = np.arange(len(position)), homologs.gametes
    found = weigh_sites(pedigree, gametes, terms, Placements(every, every, beliefs), priors=True)
    prior = blur(found.prior, pedigree, homologs.departures.one_off).sum(axis=1)
    prior = normalised(pedigree.from_lanes(prior))
    return Inference(
        posterior=prior,
        prior=prior,
        trial=found.trial,
        parent_dosage=parent_dosages(pedigree, gametes.dosage, found.phase),
        phase=found.phase[:, : len(pedigree.phased)],
        anchor=nearest_anchors(homologs, position),
        morgans=np.interp(position, homologs.position, homologs.morgans),
        log_gain=np.zeros(len(every)),
        label_probability=np.ones(len(every)),
    )
