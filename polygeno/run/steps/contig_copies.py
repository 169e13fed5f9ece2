"""The step for contigs of which some samples have other copies than their ploidy.

Those samples' reads are kept from learning, fitting and linkage, and are called afterwards. A site
at which no other sample has reads, as on a Y or in an organelle, is fitted to them alone.
"""

from copy import copy
from dataclasses import replace
from functools import cache
from itertools import groupby

import numpy as np

from polygeno.core.arrays import UNKNOWN, Calls, Cohort, Ints, Status
from polygeno.core.sites import Sisters, SiteChunk
from polygeno.model.calling.caller import Caller
from polygeno.model.calling.overlay import overlay
from polygeno.model.fitting.chunks import ChunkFitter
from polygeno.model.learned import Learned
from polygeno.model.reads.observations import pool_replicates
from polygeno.model.settings import Settings, Thresholds
from polygeno.run.study import Study


def without_other_copies(chunk: SiteChunk, cohort: Cohort) -> SiteChunk:
    """Return the chunk without the reads of any sample that has other copies of the contig."""
    if cohort.contig_copies.keys().isdisjoint(chunk.contigs):
        return chunk
    is_other, masked = cohort.copies_at(chunk.contigs) != UNKNOWN, copy(chunk)
    sisters = [Sisters(records, reads * ~is_other[records[0]]) for records, reads in chunk.sisters]
    vars(masked).update(depths=chunk.depths.without(is_other), sisters=sisters)
    return masked


class ContigCopyCaller:
    """Calls the samples that have other copies of a contig. Threads can share one."""

    def __init__(self, study: Study, thresholds: Thresholds) -> None:
        self._study, self._thresholds = study, thresholds
        self._fitter_for = cache(self._fitter_of_others)

    def _fitter_of_others(self, copies: tuple[int, ...]) -> ChunkFitter:
        """Make a fitter that takes them as unrelated, with the reads' noise of other contigs."""
        cohort, settings, learned = self._study.cohort, self._study.settings, self._study.learned
        own, ploidy = np.array(copies), cohort.ploidy.copy()
        nobody = np.full_like(cohort.mother, UNKNOWN)
        ploidy[cohort.individual[own != UNKNOWN]] = np.maximum(own[own != UNKNOWN], 1)
        cohort = replace(
            cohort, ploidy=ploidy, mother=nobody, father=nobody, population=np.zeros_like(nobody)
        )
        fixed = ("bias", "overdispersion", "seq_error", "outlier_rate")
        plain = Settings("hw", **{name: getattr(settings, name) for name in fixed})
        shared = Learned(
            "hw", priors=learned.priors, contamination=learned.contamination, limits=learned.limits
        )
        return ChunkFitter(cohort, plain, shared)

    def complete(self, chunk: SiteChunk, calls: Calls) -> Calls:
        """Add their calls to those of `without_other_copies(chunk)`."""
        cohort = self._study.cohort
        if cohort.contig_copies.keys().isdisjoint(chunk.contigs):
            return calls
        from polygeno.model.calling.other_copies import OtherCopies  # slow to import

        copies, has_prior = cohort.copies_at(chunk.contigs), calls.status == Status.FITTED
        depths = chunk.depths.without(copies == 0)
        is_left = (calls.status == Status.NO_READS) & (copies > 0).any(axis=1)
        for _, run in groupby(np.flatnonzero(is_left).tolist(), chunk.contigs.__getitem__):
            sites: Ints = np.array(list(run))
            fitter = self._fitter_for(tuple(copies[sites[0]].tolist()))
            is_elsewhere = np.isin(np.arange(len(depths)), sites, invert=True)[:, None]
            fitted = fitter.fit(depths.without(is_elsewhere))
            calls = overlay(calls, sites, Caller(fitter, self._thresholds).call(fitted), sites)
        covered = np.add.reduceat(depths.reads > 0, depths.first_row[:-1], axis=0).astype(bool)
        calls.info["NS"] = np.where(np.isnan(calls.info["NS"]), np.nan, covered.sum(axis=1))
        reads = pool_replicates(depths, cohort)[:, cohort.individual]
        others = OtherCopies(calls, reads, copies, self._study.learned.contamination)
        return others.call(has_prior, self._thresholds)
