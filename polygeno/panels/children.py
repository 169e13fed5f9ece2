"""`fit --panel --linkage` with parents in the panel: their children get priors and a phase."""

import zlib
from functools import lru_cache

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Calls, Floats32, Ints, Status
from polygeno.core.limits import CHUNK_SITES
from polygeno.core.mapping import Map
from polygeno.core.sites import SiteChunk
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.linkage.families.phase_calls import PhaseFields, write_phase_fields
from polygeno.linkage.haplotypes.screening import loci_of
from polygeno.linkage.reference.descent import Descent, PanelMarkers, ParentFollower
from polygeno.linkage.reference.haplotypes import given_phase
from polygeno.model.reference.fitter import PanelFitter, reads_in_panel_order
from polygeno.model.reference.sites import sites_from_reads
from polygeno.panels.site_match import SiteMatch
from polygeno.panels.store import HAS_TWO, POSITION, ROW, WANTED, PanelStore


def _in_chunks(sites: Ints) -> list[Ints]:
    return [sites[at : at + CHUNK_SITES] for at in range(0, len(sites), CHUNK_SITES)]


class _ContigSites:
    """The panel's sites with two alleles on one contig. Their arrays stay in the store."""

    def __init__(self, store: PanelStore, layout: Ints, fitter: PanelFitter) -> None:
        member = fitter.panel.member[fitter.pedigree.parents]
        self._store, self._individuals = store, len(fitter.cohort.names)
        self.position, self.rows = layout[:, POSITION], layout[:, ROW]
        self.wanted = layout[:, WANTED] > 0
        ploidy, is_mixed, minor, depth, phases = fitter.parent_ploidy, [], [], [], []
        for chunk in _in_chunks(np.arange(len(layout))):
            dosage = store.sites(self.rows[chunk].tolist(), 2).parents.argmax(axis=1)
            is_mixed.append(dosage % ploidy > 0)
            given = store.given_phases(self.rows[chunk].tolist(), len(fitter.panel.ploidy))
            phases.append(given[:, member] * (member != UNKNOWN)[:, None])
            minor.append((reads := self._reads(chunk)).min(axis=1).sum(axis=1))
            depth.append(reads.sum(axis=(1, 2)))
        self._minor_reads, self.has_reads = np.concatenate(minor), np.concatenate(depth) > 0
        self._alt_bits = given_phase(np.concatenate(phases), np.concatenate(is_mixed))

    def _reads(self, sites: Ints) -> np.ndarray:
        return self._store.get("reads", self.rows[sites].tolist(), (2, self._individuals), np.int32)

    def markers(self, sites: Ints) -> PanelMarkers:
        digests = self._store.sites(self.rows[sites].tolist(), 2)
        return PanelMarkers(
            self.position[sites], digests, self._reads(sites), self._alt_bits[sites]
        )

    def _best_of_each(self, sites: Ints, run: Ints) -> Ints:
        order = np.lexsort((-self._minor_reads[sites], run))
        return sites[order[np.diff(run, prepend=-1) > 0]]

    def anchors(self, most: int) -> Ints:
        """Choose up to so many sites with reads, evenly, and no two that are on the same reads."""
        sites = np.flatnonzero(self.has_reads)
        sites = self._best_of_each(sites, np.arange(len(sites)) * most // len(sites))
        locus = loci_of(self._reads(sites).sum(axis=1, dtype=float), self.position[sites])
        is_apart = (np.diff([locus, self.position[sites]], prepend=-1) > 0).all(axis=0)
        return self._best_of_each(sites, np.cumsum(is_apart))


class PanelChildren:
    """Follows the parents' homologs along each contig, and keeps the results in the store."""

    def __init__(self, store: PanelStore, fitter: PanelFitter) -> None:
        self._store, self._fitter, self._follower = store, fitter, ParentFollower(fitter)
        self._phase_type: np.dtype | None = None
        self._descent_of = lru_cache(maxsize=2)(store.kept)

    def follow(self, map_: Map, give_priors: bool, keep_phase: bool) -> list[float]:
        """Go through the contigs.

        Returns the error rate of the parents' alleles on each contig that could be followed.
        """

        def follow_contig(name: str) -> float | None:
            layout = np.concatenate(list(self._store.layout(name)))
            first, layout = int(layout[0, POSITION]), layout[layout[:, HAS_TWO] > 0]
            if not (layout[:, WANTED].any() or (keep_phase and len(layout))):
                return None
            contig = _ContigSites(self._store, layout, self._fitter)
            if not contig.has_reads.any():
                return None
            anchors = contig.anchors(self._follower.most_anchors)
            seed = zlib.crc32(name.encode())
            descent = self._follower.follow(contig.markers(anchors), first, seed)
            if descent is None:
                return None
            if keep_phase and self._fitter.is_array:
                self._store.keep(name, descent)
            for has_reads in (True, False):
                alike = contig.has_reads == has_reads
                for sites in _in_chunks(np.flatnonzero(alike & contig.wanted)):
                    priors, phase = self._follower.call(contig.markers(sites), descent)
                    rows = contig.rows[sites].tolist()
                    if give_priors:
                        self._keep_priors(rows, priors, self._follower.settles(descent, has_reads))
                    if keep_phase:
                        self._keep_phase(rows, phase)
            return descent.error

        contigs = [name for name in self._store.contigs if name != UNPLACED_CONTIG]
        return [error for error in map_(follow_contig, contigs) if error is not None]

    def _keep_priors(self, rows: list[int], priors: Floats32, is_settled: Bools) -> None:
        """Store priors[site, dosage, child]. Copying may replace those that are not settled."""
        children, individuals = self._follower.pedigree.children, len(self._fitter.cohort.names)
        whole = np.zeros((*priors.shape[:2], individuals), np.float32)
        settled = np.zeros((len(rows), individuals), bool)
        whole[..., children], settled[:, children] = priors, is_settled
        self._store.put("linked", rows, whole)
        self._store.put("settled", rows, settled)

    def _keep_phase(self, rows: list[int], phase: PhaseFields) -> None:
        layout = [(name, v.dtype, v.shape[1:]) for name, v in phase._asdict().items()]
        records = np.zeros(len(rows), [("is_phased", bool), *layout])
        records["is_phased"], self._phase_type = True, records.dtype
        for name, values in phase._asdict().items():
            records[name] = values
        self._store.put("phase", rows, records)

    def write_phase(self, calls: Calls, matches: dict[int, SiteMatch]) -> None:
        """Add the fields of `--phase` to the calls of these records."""
        pairs = {
            record: match
            for record, match in matches.items()
            if len(match.alleles) == 2 and calls.status[record] == Status.FITTED
        }
        if self._phase_type is None or not pairs:
            return
        kept = self._store.get("phase", [m.row for m in pairs.values()], (), self._phase_type)
        if not (is_phased := kept["is_phased"]).any():
            return
        pedigree = self._follower.pedigree
        phase = PhaseFields._make(kept[name][is_phased] for name in PhaseFields._fields)
        is_swapped = np.array([match.alleles[0] != 0 for match in pairs.values()])[is_phased]
        every_homolog = 2**pedigree.cohort.ploidy - 1
        phase.alt_bits[is_swapped] ^= every_homolog
        write_phase_fields(calls, np.array([*pairs])[is_phased], pedigree, phase)

    def write_other_phases(self, calls: Calls, chunk: SiteChunk, is_lacking: Bools) -> None:
        """Phase the sites that an array lacks, such as a trait's marker, on the same homologs."""
        fitter, pedigree, contigs = self._fitter, self._follower.pedigree, np.array(chunk.contigs)
        is_usable = is_lacking & (chunk.depths.alleles == 2) & (calls.status == Status.FITTED)
        for contig in dict.fromkeys(contigs[is_usable].tolist()):
            descent: Descent | None = self._descent_of(contig)
            if descent is None:
                continue
            records = np.flatnonzero(is_usable & (contigs == contig))
            reads, _ = reads_in_panel_order(chunk.depths, fitter.cohort, records, np.arange(2))
            unphased = np.full((len(records), len(fitter.parent_ploidy)), UNKNOWN)
            sites = sites_from_reads(reads, fitter.pedigree)
            markers = PanelMarkers(chunk.positions[records], sites, reads, unphased)
            phase = self._follower.call(markers, descent)[1]
            write_phase_fields(calls, records, pedigree, phase)
            # The site's own fit could not tell a parent from its mate.
            columns = np.flatnonzero(np.isin(fitter.pedigree.parents, pedigree.phased))
            dosage = np.bitwise_count(phase.alt_bits[:, pedigree.phased])
            calls.info["PDS"][records[:, None], columns] = dosage
