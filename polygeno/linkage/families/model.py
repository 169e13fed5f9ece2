"""The homolog model phases a contig from its anchors, and then calls any of its sites."""

import zlib
from dataclasses import replace
from functools import cache, partial
from typing import Self

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints, Ints32
from polygeno.core.limits import CHUNK_SITES
from polygeno.core.mapping import Map
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.jit.lanes import WIDTH
from polygeno.linkage import tuning
from polygeno.linkage.dosages import normalised
from polygeno.linkage.evidence import Evidence, Refitter
from polygeno.linkage.families.inference import Inference, infer, measure_departures
from polygeno.linkage.families.kind_contest import KindContest
from polygeno.linkage.families.many_alleles import against_the_rest, with_margins
from polygeno.linkage.families.pedigree import Kindred
from polygeno.linkage.families.phase_calls import PhasedSites
from polygeno.linkage.families.phasing import Homologs, first_map, phase_contig
from polygeno.linkage.families.scope import fewest_gametes, homolog_children, modelled_children
from polygeno.linkage.families.search import search
from polygeno.linkage.families.trials import Trials, make_trials, sites_of
from polygeno.linkage.families.workspace import SiteTerms
from polygeno.linkage.haplotypes.screening import find_loci
from polygeno.model.fitting.chunks import ChunkFitter
from polygeno.model.fitting.engine import SiteFits


def with_room_for_bias(fitter: ChunkFitter) -> ChunkFitter:
    """Widen the prior on bias to at least `tuning.LEAST_BIAS_SD`."""
    priors = dict(fitter.learned.priors or {})
    if "log bias" not in priors:
        return fitter
    mean, sd = priors["log bias"]
    priors["log bias"] = mean, max(sd, tuning.LEAST_BIAS_SD)
    return ChunkFitter(fitter.cohort, fitter.settings, replace(fitter.learned, priors=priors))


def most_anchors(pedigree: Kindred) -> int:
    """Return how many anchors of a contig fit in memory."""
    states = pedigree.unlinked.states.max()
    floats = 6 * states + 2 * len(tuning.SHIFTS) * (pedigree.ploidy.max() + 1)
    fitting = tuning.ANCHOR_BYTES / (4 * floats * pedigree.blocks * WIDTH)
    return max(int(fitting), tuning.ANCHORS_AT_LEAST)


class FamilyModel:
    """This is the homolog model for the families of one run. Threads can share one."""

    def __init__(self, fitter: ChunkFitter, children: Ints) -> None:
        self.pedigree = pedigree = Kindred(fitter.cohort, children)
        self._groups = pedigree.unconnected()
        self._fitter, roomy = fitter, with_room_for_bias(fitter)
        self.refitter = Refitter(roomy)
        self._refitter_for = cache(partial(Refitter, roomy))
        self._founder_dosages = {len(d) - 1: np.array(d) for d in fitter.learned.founder_dosages}
        # The other children are only phased.
        self.called = homolog_children(fitter.cohort, fitter.settings)
        self._is_called = np.isin(pedigree.children, self.called)
        # A parent with few children is better called as a child, or among the unrelated.
        givers = pedigree.matings.parents[pedigree.family[self._is_called]]
        gametes = np.bincount(givers.ravel(), minlength=len(pedigree.ploidy))
        self._is_major = gametes[: len(pedigree.phased)] >= fewest_gametes(fitter.cohort)
        self.parents = pedigree.phased[self._is_major]
        sequenced = fitter.cohort.individual[~fitter.cohort.blank]
        self.has_everyone = bool(np.isin(sequenced, [*self.called, *self.parents]).all())
        self.most_anchors = most_anchors(pedigree)

    @classmethod
    def of(cls, fitter: ChunkFitter, phase: bool) -> Self | None:
        """Return the model, or None where it would call no family, and `phase` none."""
        children, _ = modelled_children(fitter.cohort, fitter.settings)
        used = children if phase else homolog_children(fitter.cohort, fitter.settings)
        return cls(fitter, children) if len(used) else None

    def _trials(self, evidence: Evidence) -> Trials:
        return make_trials(
            self.pedigree, self.refitter, evidence.reads, evidence.prior, evidence.read_parameters
        )

    def _sites(self, trials: Trials) -> SiteTerms:
        return sites_of(self.pedigree, trials, self._founder_dosages)

    def anchors(self, evidence: Evidence) -> Evidence:
        """Of each run of sites on the same reads, keep the one with the most minor reads."""
        apart = (np.diff(find_loci(evidence), prepend=-1) > 0) & (
            np.diff(evidence.position, prepend=-1) > 0
        )
        locus, minor = np.cumsum(apart), evidence.reads.min(axis=1).sum(axis=1)
        return evidence.take(np.lexsort((-minor, locus))[apart])

    def middle(self, anchors: Evidence) -> slice:
        """Choose as many of the middle anchors as it takes to tell homologs apart."""
        count, children = len(anchors.position), self.pedigree.children
        depth = anchors.reads[..., children].sum() / len(children) / count
        size = min(max(tuning.SEARCH_SITES, int(tuning.SEARCH_READS / max(depth, 0.01))), count)
        return slice((count - size) // 2, (count + size) // 2)

    def _start(self, anchors: Evidence, seed: int) -> tuple[Floats32, int]:
        """Search the middle anchors for first beliefs, and return them with their anchor."""
        window, pedigree = self.middle(anchors), self.pedigree
        trials, morgans = self._trials(anchors.take(window)), first_map(anchors.position)[window]
        start = pedigree.from_lanes(pedigree.stationary(pedigree.plain))
        place = np.argsort(pedigree.children)
        for group in self._groups:
            found = search(group, sites_of(group, trials, self._founder_dosages), morgans, seed)
            children = place[np.searchsorted(pedigree.children[place], group.children)]
            start[:, : found.shape[1], children] = group.from_lanes(found)
        return pedigree.to_lanes(start, empty=1.0), window.start

    def phase(
        self, contig: str, first_position: int, anchors: Evidence, map_tasks: Map
    ) -> Homologs | None:
        """Phase a contig, or return None if its anchors are too few or show no linkage."""
        if len(anchors.position) < tuning.FEWEST_ANCHORS or contig == UNPLACED_CONTIG:
            return None
        start, first = self._start(anchors, zlib.crc32(contig.encode()))
        runs = (slice(at, at + CHUNK_SITES) for at in range(0, len(anchors.position), CHUNK_SITES))
        parts = map_tasks(lambda run: self._sites(self._trials(anchors.take(run))), runs)
        sites = SiteTerms._make(map(np.concatenate, zip(*parts, strict=True)))
        homologs = phase_contig(self.pedigree, sites, anchors.position, start, first)
        if homologs.gain <= tuning.LEAST_CONTIG_GAIN:
            return None
        departures = measure_departures(self.pedigree, homologs, sites)
        return replace(homologs, first_position=first_position, departures=departures)

    def predict(self, evidence: Evidence, homologs: Homologs) -> tuple[Floats32, Floats]:
        """Return priors that have the called children's, and the read parameters they go with."""
        trials, size = self._trials(evidence), self.pedigree.ploidy.max() + 1
        found = infer(self.pedigree, homologs, self._sites(trials), evidence.position)
        priors, called = evidence.prior.copy(), self.pedigree.children[self._is_called]
        priors[:, :size, called] = found.prior[..., self._is_called]
        priors += tuning.LEAST_LIKELIHOOD * (evidence.prior - priors)
        return priors, trials.likeliest(found.trial)

    def call(
        self, own: Evidence, fits: SiteFits, homologs: Homologs, others: Floats32
    ) -> tuple[SiteFits, PhasedSites]:
        """Find everyone's posterior. `others` has the priors of those outside the families."""
        pedigree, size = self.pedigree, self.pedigree.ploidy.max() + 1
        contest = KindContest(own, fits, self._fitter)
        evidence, trials = contest.rows, self._trials(contest.rows)
        others = np.concatenate([others, evidence.prior[len(others) :]])
        found = infer(pedigree, homologs, self._sites(trials), evidence.position)

        def of_members(children: Floats32, rest: Floats32) -> Floats32:
            whole = rest.copy()
            whole[:, :size, pedigree.children[self._is_called]] = children[..., self._is_called]
            whole[:, :size, self.parents] = found.parent_dosage[..., self._is_major]
            return whole

        priors = of_members(found.prior, others)
        priors += tuning.LEAST_LIKELIHOOD * (evidence.prior - priors)
        refit = self.refitter.fit(evidence.reads, priors, trials.likeliest(found.trial))
        # The refit knows one bias, where the members' posteriors have weighed them all.
        posterior = normalised(of_members(found.posterior, refit.posterior))
        refit = refit._replace(posterior=posterior, label_probability=found.label_probability)
        refit, rows = contest.settle(refit, found.log_gain)
        found = Inference._make(values[rows] for values in found)
        called = refit.posterior[..., pedigree.phased].argmax(axis=1)
        return refit, PhasedSites(own.record, pedigree, homologs, found, called)

    def call_many_alleles(
        self, reads: Ints32, position: Ints, fits: SiteFits, homologs: Homologs
    ) -> SiteFits:
        """Do as `call` does, from fits with their factors. Outsiders keep their priors."""
        pedigree, (count, alleles, _) = self.pedigree, reads.shape
        apart = against_the_rest(reads)
        evidence = Evidence.of_fits(
            np.arange(len(apart)),
            position.repeat(alleles),
            apart,
            self._fitter.biallelic.fit(apart, factors=True),
            self._fitter,
        )
        found = infer(pedigree, homologs, self._sites(self._trials(evidence)), evidence.position)

        def joined(joint: Floats32, margins: np.ndarray, members: Ints) -> Floats32:
            by_allele = margins.reshape(count, alleles, *margins.shape[1:]).astype(np.float32)
            return with_margins(joint[..., members], by_allele, pedigree.cohort.ploidy[members])

        priors, refitter = normalised(fits.prior), self._refitter_for(alleles)
        children = joined(priors, found.prior, pedigree.children)
        priors[..., pedigree.children] += (1 - tuning.LEAST_LIKELIHOOD) * (
            children - priors[..., pedigree.children]
        )
        refit = refitter.fit(reads, priors, fits.x[:, : refitter.parameters])
        refit.posterior[..., self.parents] = joined(
            fits.posterior, found.parent_dosage[..., self._is_major], self.parents
        )
        return refit
