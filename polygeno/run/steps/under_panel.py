"""The tasks of `--panel`: its sites are called under it, and the others as they usually are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from polygeno.core.arrays import Calls
from polygeno.core.limits import CHUNK_GENOTYPES, CHUNK_SITES
from polygeno.core.sites import DepthSource, InputRecord
from polygeno.model.calling.overlay import overlay
from polygeno.model.reference.caller import PanelCaller
from polygeno.model.reference.fitter import PanelFitter
from polygeno.panels.children import PanelChildren
from polygeno.panels.completion import JoinedSite
from polygeno.panels.links import link_windows
from polygeno.panels.reference import ReferencePanel
from polygeno.panels.site_match import SiteMatch
from polygeno.panels.summary import PanelTally
from polygeno.run.messages.tally import Tally
from polygeno.run.steps.contig_copies import without_other_copies
from polygeno.run.steps.genotyper import CalledChunk, Genotyper, Task
from polygeno.run.steps.split_sites import SitePart, calls_of_parts, depths_of
from polygeno.run.workers import Workers


@dataclass
class _MatchedBatch:
    """Records of the input and imputed ones, in the order of the output."""

    records: list[InputRecord] = field(default_factory=list)
    matches: list[SiteMatch | None] = field(default_factory=list)
    # Under linkage, records that the panel lacks have been called already. Each entry has the
    # calls of one chunk, and pairs of a record's place here and its place in that chunk.
    linked: list[tuple[Calls, list[tuple[int, int]]]] = field(default_factory=list)

    def may_end_before(self, record: InputRecord) -> bool:
        """Say whether the record can hold no part of a site that is already in the batch."""
        if record.run and record is not record.run[0]:
            return False
        (contig, position), (last_contig, last) = record.place(), self.records[-1].place()
        reach = max(match.reach if match else 0 for match in self.matches)
        return contig != last_contig or not last < position <= reach

    def keep_linked_call(self, calls: Calls, site: int) -> None:
        """Note where the call of the next record is to be found."""
        if not self.linked or self.linked[-1][0] is not calls:
            self.linked.append((calls, []))
        self.linked[-1][1].append((len(self.records), site))


def _each_site(tasks: Iterator[Task], workers: Workers) -> Iterator[tuple[Calls, int]]:
    """Carry out the tasks, and yield each site of the regions with the calls that hold it."""
    for chunk, calls, _ in workers.map(lambda task: task(), tasks):
        yield from ((calls, site) for site in np.flatnonzero(chunk.in_region).tolist())


class PanelGenotyper:
    """Calls a source under a panel that has been matched to it. Threads can share one."""

    def __init__(self, panel: ReferencePanel, source: DepthSource, usual: Genotyper) -> None:
        self._panel, self._source, self._usual = panel, source, usual
        study, learned = usual.study, usual.study.learned
        self._linkage = bool(study.settings.linkage)
        if panel.model.is_array:
            panel.model = replace(panel.model, priors=learned.priors or {})
        fitter = PanelFitter(panel.model, study.cohort, learned.contamination, learned.limits)
        self.caller = PanelCaller(fitter, usual.caller.thresholds)
        self._children = PanelChildren(panel.store, fitter) if panel.follows_parents else None

    def tasks(
        self, linked: Iterator[Task] | None, workers: Workers, on_progress: Callable[[int], None]
    ) -> Iterator[Task]:
        """Yield a task for each chunk of the output.

        Under linkage, `linked` has the tasks of a run without the panel. A site that the panel
        lacks borrows from all the others, so those tasks are all done if there is one such site.
        """
        panel, fitter, linked_calls = self._panel, self.caller.fitter, None
        if linked:
            one_at_a_time = partial(workers.map, large=True)
            # The priors under an earlier fit must not depend on the batch, as a family's do.
            give_priors, keep_phase = panel.model.is_array, self.caller.thresholds.phase
            if self._children:
                errors = self._children.follow(one_at_a_time, give_priors, keep_phase)
                panel.errors_by_contig = errors
            link_windows(panel.store, fitter, one_at_a_time, on_progress)
            linked_calls = _each_site(linked, workers) if panel.lacks_sites else None
        size = max(min(CHUNK_SITES, CHUNK_GENOTYPES // len(fitter.cohort.samples)), 1)
        batch = _MatchedBatch()
        for record, match in panel.matched_records(self._source):
            if len(batch.records) >= size and batch.may_end_before(record):
                yield partial(self._call, batch)
                batch = _MatchedBatch()
            if linked_calls and not (match and match.is_imputed):
                calls, site = next(linked_calls)
                if not match:
                    batch.keep_linked_call(calls, site)
            batch.records.append(record)
            batch.matches.append(match)
        if batch.records:
            yield partial(self._call, batch)

    def _call(self, batch: _MatchedBatch) -> CalledChunk:
        chunk = self._source.parse(batch.records)
        matches = {s: m for s, m in enumerate(batch.matches) if m and s not in chunk.problems}
        usable = without_other_copies(chunk, self._usual.study.cohort)
        whole, joined = self._panel.complete(usable, matches)
        groups = self._panel.groups(whole, self.caller.fitter.cohort, self._linkage)
        calls, tests = self.caller.call(usable.depths, chunk.status, groups)
        if joined:
            calls = self._with_parts(calls, joined)
        if self._children:
            self._children.write_phase(calls, whole)
        tally = Tally(panel=PanelTally.of(calls, groups, tests))
        for linked_calls, pairs in batch.linked:
            sites, sources = np.array(pairs).T
            calls = overlay(calls, sites, linked_calls, sources)
        lacking = np.array([not match for match in batch.matches])
        if lacking.any() and not self._linkage:
            usual = self._usual.call(chunk, self._usual.fit(chunk, only=lacking))
            sites = np.flatnonzero(lacking)
            calls = overlay(calls, sites, usual, sites)
        if self._children:
            self._children.write_other_phases(calls, usable, lacking)
        return CalledChunk(chunk, calls, tally)

    def _with_parts(self, calls: Calls, joined: list[JoinedSite]) -> Calls:
        """Call each site that is spread over several records, and give each record its part."""
        matches = {at: site.match for at, site in enumerate(joined)}
        groups = self._panel.groups(matches, self.caller.fitter.cohort, linkage=False)
        depths = depths_of([site.reads for site in joined])
        joint, _ = self.caller.call(depths, np.zeros(len(joined), np.uint8), groups)
        held = [(at, alts) for at, site in enumerate(joined) for alts in site.alts.values()]
        parts = [SitePart(at, alts, number) for number, (at, alts) in enumerate(held)]
        records = np.array([record for site in joined for record in site.alts])
        shares, order = calls_of_parts(joint, parts, self.caller.thresholds), records.argsort()
        return overlay(calls, records[order], shares, order)
