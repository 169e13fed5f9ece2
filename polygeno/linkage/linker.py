"""Refit chunks of sites under priors that draw on relatives, nearby sites and parents' homologs.

A run calls the methods of `Linker` in this order:

phase    a contig at a time, where there are families: the parents' and children's homologs
start    a chunk at a time: the site-by-site fit, and priors from relatives
link     a segment at a time: priors from nearby sites
finish   a chunk at a time: the refit, and the families' calls
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polygeno.core.arrays import Floats32, Ints, Status
from polygeno.core.mapping import Map
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.linkage.dosages import log_ratio
from polygeno.linkage.evidence import Evidence, Refitter
from polygeno.linkage.families.model import FamilyModel
from polygeno.linkage.families.phase_calls import PhasedSites
from polygeno.linkage.families.phasing import Homologs
from polygeno.linkage.families.scope import is_contested, settled_parents
from polygeno.linkage.generations.model import PedigreeModel
from polygeno.linkage.haplotypes.founders import FounderModel
from polygeno.linkage.parts import Chunk, Part, Places, SegmentTask, rows_among, segment_tasks
from polygeno.linkage.relatedness.axes import Structure, learn_structure
from polygeno.linkage.relatedness.folds import stretch_of
from polygeno.linkage.segments import Spacing
from polygeno.linkage.tuning import CONTEST_SHARE
from polygeno.model.fitting.chunks import ChunkFitter, Fitted
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.priors.families.segregation import FIRST_PARENT


def _store_doubts(fitted: Fitted, rows: Ints, refit: SiteFits) -> None:
    """Replace the doubt about sites' kinds and labels, which the homolog model weighs anew."""
    good, fits = np.isfinite(refit.log_likelihood), fitted.fits[2]
    if fitted.invariant:  # a site without variation is among its pairs of parents
        fitted.invariant.log_evidence[rows[good]] = -np.inf
    fits.kind_evidence[rows[good]] = refit.kind_evidence[good]
    fits.label_probability[rows[good]] = refit.label_probability[good]
    if len(fits.other_labels):
        fits.other_labels[rows[good]] = 0


def learn_relatedness(fits: Iterable[tuple[Places, Fitted]], fitter: ChunkFitter) -> dict[str, Any]:
    """Learn the axes of relatedness and the size of segments from a sample of the sites.

    The result holds only plain values, so that `learn` can save it.
    """
    parts, stretches, records = [], [], 0
    for chunk, fitted in fits:
        parts.append(Evidence.of(fitted, chunk.positions, fitter))
        stretches.append(stretch_of(chunk.contigs, chunk.positions)[parts[-1].record])
        records += len(chunk.positions)
    if not parts:
        return {}
    evidence = Evidence.concatenate(parts)
    parts.clear()
    spacing = Spacing.learn(evidence.residuals()[1], records, int(fitter.cohort.ploidy.sum()))
    return learn_structure(evidence, np.concatenate(stretches)) | {"spacing": spacing.records}


class Linker:
    """This gives fitted sites their informed priors. Threads can share one."""

    def __init__(
        self, fitter: ChunkFitter, relatedness: dict[str, Any] | None, phase: bool
    ) -> None:
        self._fitter, self._refitter = fitter, Refitter(fitter)
        self._structure = Structure.load(relatedness)
        self.spacing = Spacing.load(relatedness)
        self.families = FamilyModel.of(fitter, phase)
        self._neighbours = FounderModel(fitter, self._refitter)
        self._generations = PedigreeModel.of(fitter, self._refitter)
        self._is_contested, self._writes_phase = is_contested(fitter.cohort, fitter.settings), phase
        # The parents whose calls nearby sites can change, even where no homologs are found.
        kept = settled_parents(fitter.cohort)
        if self._generations:
            kept = np.setdiff1d(kept, self._generations.members)
        self._parents = np.setdiff1d(fitter.cohort.parents, kept)

    def evidence(self, chunk: Places, fitted: Fitted) -> Evidence:
        return Evidence.of(fitted, chunk.positions, self._fitter)

    def _from_relatives(self, evidence: Evidence, contigs: list[str]) -> Floats32:
        if not self._structure:
            return evidence.prior
        priors = self._structure.priors(evidence, stretch_of(contigs, evidence.position))
        # A parent's children say more of it than any regression does.
        parents = self._fitter.cohort.parents
        priors[..., parents] = evidence.prior[..., parents]
        return priors

    def phase(
        self, contig: str, first_position: int, evidence: Evidence, map_tasks: Map
    ) -> Homologs | None:
        """Phase a contig, or return None unless that predicts reads better than relatedness."""
        assert self.families
        anchors = self.families.anchors(evidence)
        homologs = self.families.phase(contig, first_position, anchors, map_tasks)
        if homologs is None:
            return None
        priors = self._from_relatives(anchors, [contig] * len(anchors.position))
        gains = log_ratio(priors, anchors.prior, anchors.likelihood)
        if homologs.gain <= gains[:, self.families.pedigree.children].sum():
            return None
        gives_calls = bool(len(self.families.called))
        if self._is_contested:
            window = anchors.take(self.families.middle(anchors))
            gives_calls = not self._is_beaten(homologs, window, contig)
        is_used = gives_calls or self._writes_phase
        return replace(homologs, gives_calls=gives_calls) if is_used else None

    def _is_beaten(self, homologs: Homologs, window: Evidence, contig: str) -> bool:
        """Tell whether the other models predict hidden reads better, by a standard error.

        Reads that they have seen would not do, since the founder model can fit noise.
        """
        assert self.families
        seed, called = homologs.first_position, self.families.called
        hidden = np.zeros_like(window.reads[:, :1], bool)
        drawn = np.random.default_rng(seed).random(hidden[..., called].shape)
        hidden[..., called] = drawn < CONTEST_SHARE
        shown = window._replace(
            reads=window.reads * ~hidden, likelihood=np.where(hidden, 1, window.likelihood)
        )
        fallback = self._from_relatives(shown, [contig] * len(shown.position))
        if not (found := self._from_neighbours(shown, fallback, seed)):
            return False
        (refitted, priors), reads = found, window.reads * hidden
        theirs = self._refitter.evaluate(reads, priors, refitted.read_parameters)
        ours = self._refitter.evaluate(reads, *self.families.predict(shown, homologs))
        gains = theirs.log_likelihood - ours.log_likelihood
        return bool(np.nansum(gains) > np.sqrt(np.nansum(gains**2)))

    def _from_neighbours(
        self, evidence: Evidence, fallback: Floats32, seed: int
    ) -> tuple[Evidence, Floats32] | None:
        """Return the refitted evidence and the priors of the founder model, and then of peeling."""
        found = self._neighbours.priors(evidence, fallback, seed)
        if self._generations:
            evidence, priors = found or (evidence, fallback)
            found = self._generations.priors(evidence, priors, fallback, seed) or found
        return found

    def start(self, chunk: Chunk, fitted: Fitted, homologs: Mapping[str, Homologs]) -> Part[Chunk]:
        """Give a fitted chunk its priors from relatives, and the homologs of its contigs."""
        evidence = self.evidence(chunk, fitted)
        contigs = [chunk.contigs[record] for record in evidence.record]
        wanted, names = chunk.in_region[evidence.record], np.array(contigs, str)
        is_open = chunk.in_region & (fitted.status == Status.FITTED)
        phased = [
            (is_open & (np.array(chunk.contigs) == name), homologs[name])
            for name in dict.fromkeys(chunk.contigs)
            if name in homologs
        ]
        needed = np.ones(len(wanted), bool)
        if self.families and self.families.has_everyone:
            needed = ~np.isin(names, [name for name in homologs if homologs[name].gives_calls])
        priors = self._from_relatives(evidence, contigs) if needed.any() else evidence.prior
        # The evidence has its own copy of the factors.
        fits = {
            n: f._replace(likelihood=f.likelihood[:0].copy(), prior=f.prior[:0].copy())
            if n == 2
            else f
            for n, f in fitted.fits.items()
        }
        return Part(
            chunk,
            replace(fitted, fits=fits),
            evidence,
            from_relatives=priors,
            priors=priors.copy(),
            read_parameters=evidence.read_parameters.copy(),
            linked=np.zeros(len(priors), bool),
            homologs=phased,
            wanted=wanted & needed,
        )

    def link(
        self, parts: Iterable[Part[Chunk]], source: str, map_tasks: Map
    ) -> Iterator[Part[Chunk]]:
        """Add the priors from nearby sites. Parts come back in order, as they are completed."""
        for completed in map_tasks(self._link_segment, segment_tasks(parts, source, self.spacing)):
            yield from completed

    def _link_segment(self, task: SegmentTask) -> list[Part]:
        own, lending, seed, contig = task.segment
        owned = [(part, rows_among(part, first, own)) for first, part in task.parts]
        if contig == UNPLACED_CONTIG or not any(part.wanted[rows].any() for part, rows in owned):
            return task.completes
        lent = [(part, rows_among(part, first, lending)) for first, part in task.parts]
        evidence = Evidence.concatenate([part.evidence.take(rows) for part, rows in lent])
        fallback = np.concatenate([part.from_relatives[rows] for part, rows in lent])
        if found := self._from_neighbours(evidence, fallback, seed):
            evidence, priors = found
            offset = 0
            for (part, rows), (_, lent_rows) in zip(owned, lent, strict=True):
                shift = offset - lent_rows.start
                part.priors[rows] = priors[rows.start + shift : rows.stop + shift]
                part.read_parameters[rows] = evidence.read_parameters[
                    rows.start + shift : rows.stop + shift
                ]
                part.linked[rows] = True
                offset += lent_rows.stop - lent_rows.start
        return task.completes

    def sources(self, part: Part) -> Counter[str]:
        """Count the part's sites within the regions that have drawn on each source."""
        phased = sum(int(sites.sum()) for sites, own in part.homologs if own.gives_calls)
        counts = {
            "the parents' homologs": phased,
            "relatives": int(part.wanted.sum()) * bool(self._structure),
            "nearby sites": int((part.wanted & part.linked).sum()),
        }
        return +Counter(counts)

    def finish(self, part: Part) -> tuple[Fitted, list[PhasedSites]]:
        """Refit a part under its priors, and return it with what `--phase` may write.

        The estimates of the population or family model stay those of the site-by-site fit.
        """
        fitted, evidence, phased = part.fitted, part.evidence, []
        chosen = (part.linked | bool(self._structure)) & part.wanted
        for records, homologs in part.homologs:
            assert self.families
            if (sites := records[evidence.record]).any():
                own = evidence.take(sites)
                fits, rows = fitted.fits[2], fitted.observations[2].sites.searchsorted(own.record)
                refit, found = self.families.call(
                    own, fits.take(rows), homologs, part.priors[sites]
                )
                phased.append(found)
                if homologs.gives_calls:
                    chosen &= ~sites
                    _store_doubts(fitted, rows, refit)
                    parents = np.union1d(self.families.parents, self._parents)
                    self._store(fitted, own.record, refit, parents)
            for alleles in fitted.fits.keys() - {2} if homologs.gives_calls else ():
                seen = fitted.observations[alleles]
                if (sites := records[seen.sites]).any():
                    refit = self.families.call_many_alleles(
                        seen.reads[sites],
                        part.chunk.positions[seen.sites[sites]],
                        fitted.fits[alleles].take(sites),
                        homologs,
                    )
                    self._store(fitted, seen.sites[sites], refit, self.families.parents, alleles)
        if chosen.any():
            refit = self._refitter.fit(
                evidence.reads[chosen], part.priors[chosen], part.read_parameters[chosen]
            )
            self._store(fitted, evidence.record[chosen], refit, self._parents)
        return fitted, phased

    def _store(
        self, fitted: Fitted, records: Ints, refit: SiteFits, parents: Ints, alleles: int = 2
    ) -> None:
        """Write a refit into `fitted`, with the new calls of `parents` as their dosages."""
        good, fits = np.isfinite(refit.log_likelihood), fitted.fits[alleles]
        rows = np.searchsorted(fitted.observations[alleles].sites, records[good])
        fits.x[rows, : refit.x.shape[1]] = refit.x[good]
        fits.posterior[rows], fits.outlier[rows] = refit.posterior[good], refit.outlier[good]
        columns = FIRST_PARENT + self._fitter.families.parent_index[parents]
        called = refit.posterior[good][..., parents].argmax(axis=1)
        # The weights of pairing were those of the old dosages' configurations.
        changed = (fits.report[rows[:, None], columns] != called).any(axis=1)
        fits.x[rows[changed], self._fitter.by_alleles[alleles].prior.first_meiosis + 1 :] = np.nan
        fits.report[rows[:, None], columns] = called
