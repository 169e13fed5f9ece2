"""The calling loop, which takes every chunk from a source of depths to a sink of calls.

The input is cut into tasks, each of which gives the calls of one chunk. What a task does depends
on where its genotype priors come from: the site alone, linked sites, or a reference panel.
The modules of the last two are slow to import, so they are imported only when they are needed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from polygeno.core.arrays import UNKNOWN, Calls, Depths
from polygeno.core.count_limits import CountLimits
from polygeno.core.limits import CHUNK_SITES
from polygeno.core.sites import CallSink, DepthSource
from polygeno.linkage.families.fields import PHASE_FIELDS
from polygeno.run.messages.tally import Tally, count_calls
from polygeno.run.outputs.fields import LIKELIHOODS
from polygeno.run.steps.contig_copies import ContigCopyCaller
from polygeno.run.steps.genotyper import Genotyper, Task
from polygeno.run.workers import Workers
from polygeno.vcf.read.arrayed import real_depths

if TYPE_CHECKING:
    from polygeno.panels.reference import ReferencePanel
    from polygeno.run.steps.under_panel import PanelGenotyper


@dataclass(frozen=True)
class Pipeline:
    """A source of depths, with all that is needed to call it."""

    source: DepthSource
    genotyper: Genotyper
    workers: Workers
    panel: "ReferencePanel | None" = None  # already matched to the source

    @property
    def tags(self) -> list[str]:
        """The optional fields and filters that the calls may have."""
        tags = self.genotyper.caller.tags
        tags += [field.id for field in PHASE_FIELDS if self.genotyper.caller.thresholds.phase]
        tags += [LIKELIHOODS.id] * self.genotyper.caller.thresholds.likelihoods
        return tags + (self._under_panel.caller.tags if self._under_panel else [])

    def run(
        self,
        sink: CallSink,
        by_sample: bool = False,
        on_progress: Callable[[int], None] = lambda sites: None,
    ) -> Tally:
        """Call and write every site, and return the totals, for each sample too if `by_sample`.

        `on_progress` hears how many sites are done.
        """
        named = self.genotyper.study.cohort.contig_copies.keys()
        other_copies = ContigCopyCaller(self.genotyper.study, self.genotyper.caller.thresholds)

        def carry_out(task: Task) -> tuple[Any, Tally]:
            chunk, calls, tally = task()
            calls = other_copies.complete(chunk, calls)
            tally.contigs.update(named & {*chunk.contigs})
            tally.add(count_calls(chunk, calls, by_sample))
            if self.genotyper.caller.thresholds.likelihoods:
                _add_likelihoods(real_depths(chunk), calls, self.genotyper.study.learned.limits)
            return sink.encode(chunk, calls), tally

        total = Tally()
        for encoded, tally in self.workers.map(carry_out, self._tasks(on_progress)):
            sink.write(encoded)
            total.add(tally)
            on_progress(total.sites.total())
        return total

    def _tasks(self, on_progress: Callable[[int], None]) -> Iterator[Task]:
        """Cut the input into tasks, in its order. Linkage calls the sites that a panel lacks."""
        linked = None
        if self.genotyper.study.settings.linkage:
            from polygeno.run.steps.linked import linked_tasks

            # The sites that a panel lacks would have the homologs in another order than its own.
            phase = self.genotyper.caller.thresholds.phase and not self.panel
            linked = linked_tasks(self.source, self.genotyper, self.workers, CHUNK_SITES, phase)
        if self._under_panel:
            return self._under_panel.tasks(linked, self.workers, on_progress)
        if linked:
            return linked
        call = self.genotyper.call_site_by_site
        return (partial(call, self.source, batch) for batch in self.source.batches(CHUNK_SITES))

    @cached_property
    def _under_panel(self) -> "PanelGenotyper | None":
        if self.panel is None:
            return None
        from polygeno.run.steps.under_panel import PanelGenotyper

        return PanelGenotyper(self.panel, self.source, self.genotyper)


def _add_likelihoods(depths: Depths, calls: Calls, limits: CountLimits) -> None:
    from polygeno.model.reads.genotype_likelihoods import phred_likelihoods  # scipy is slow to load

    if calls.site_ploidy is None:
        calls.per_sample[LIKELIHOODS.id] = phred_likelihoods(
            depths, calls.info, calls.ploidy, limits
        )
        return
    ploidies, kind = np.unique(calls.site_ploidy, axis=0, return_inverse=True)
    parts = [phred_likelihoods(depths, calls.info, ploidy, limits) for ploidy in ploidies]
    found = np.full(max(part.shape for part in parts), np.nan, np.float32)
    for number, part in enumerate(parts):
        found[kind.ravel() == number, :, : part.shape[2]] = part[kind.ravel() == number]
    found[calls.quality == UNKNOWN] = np.nan
    calls.per_sample[LIKELIHOODS.id] = found
