"""The step that every run takes: each site is fitted to its own reads, and then called."""

from collections.abc import Callable
from typing import NamedTuple

from polygeno.core.arrays import Bools, Calls
from polygeno.core.sites import DepthSource, InputRecord, SiteChunk
from polygeno.model.calling.caller import Caller
from polygeno.model.fitting.chunks import Fitted
from polygeno.model.settings import Thresholds
from polygeno.run.messages.tally import Tally
from polygeno.run.steps.arrayed import refuse_other_ploidies, replace_stand_ins
from polygeno.run.steps.contig_copies import without_other_copies
from polygeno.run.steps.parent_frequencies import ParentFrequencies
from polygeno.run.steps.split_sites import call_sisters_jointly
from polygeno.run.study import Study
from polygeno.vcf.read.arrayed import ArrayedChunk


class CalledChunk(NamedTuple):
    chunk: SiteChunk
    calls: Calls
    tally: Tally  # of what the calls do not show, such as where their priors came from


# The work on one chunk, which any thread may do.
Task = Callable[[], CalledChunk]


class Genotyper:
    """Fits and calls chunks under what the study's sites share. Threads can share one."""

    def __init__(
        self, study: Study, thresholds: Thresholds, parent: ParentFrequencies | None = None
    ) -> None:
        self.study, self._parent = study, parent
        self.caller = Caller(study.fitter, thresholds)

    def fit(self, chunk: SiteChunk, only: Bools | None = None) -> Fitted:
        """Fit each site alone. Sites outside the mask `only` are treated as having no reads."""
        depths = without_other_copies(chunk, self.study.cohort).depths
        if only is not None:
            depths = depths.without(~only[:, None])
        frequencies = self._parent.frequencies(chunk) if self._parent else None
        is_linked = bool(self.study.settings.linkage)
        return self.study.fitter.fit(depths, chunk.status, frequencies, factors=is_linked)

    def call(self, chunk: SiteChunk, fitted: Fitted) -> Calls:
        """Turn posteriors into calls. The records of a split site are called as one site."""
        if isinstance(chunk, ArrayedChunk):
            refuse_other_ploidies(chunk, self.study.cohort)
            replace_stand_ins(chunk, fitted, self.study.fitter)
        calls = self.caller.call(fitted)
        chunk = without_other_copies(chunk, self.study.cohort)
        call_sisters_jointly(chunk, calls, self.study.fitter, self.caller)
        return calls

    def call_site_by_site(self, source: DepthSource, batch: list[InputRecord]) -> CalledChunk:
        """Do the whole task of a run that has neither linkage nor a panel."""
        chunk = source.parse(batch)
        return CalledChunk(chunk, self.call(chunk, self.fit(chunk)), Tally())
