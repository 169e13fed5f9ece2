"""The stage before the chunks, where there are families: each whole contig is held and phased.

Only the records' text is held. Their chunks are parsed and fitted afterwards, as in any run.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

import numpy as np

from polygeno.core.arrays import Depths, Ints
from polygeno.core.limits import CHUNK_SITES
from polygeno.core.sites import DepthSource, InputRecord, SiteChunk
from polygeno.linkage.evidence import Evidence
from polygeno.linkage.families.phasing import Homologs
from polygeno.linkage.linker import Linker
from polygeno.linkage.tuning import FEWEST_ANCHORS
from polygeno.model.fitting.chunks import Fitted
from polygeno.run.workers import Workers

Records = list[InputRecord]


def _whole_contigs(batches: Iterable[Records]) -> Iterator[list[Records]]:
    """Yield the same records, in groups of batches that share no contig with the next group."""
    held: list[Records] = []
    for batch in batches:
        last, cut = batch[-1].place()[0], len(batch)
        while cut and batch[cut - 1].place()[0] == last:
            cut -= 1
        if cut or (held and held[-1][-1].place()[0] != last):
            yield [*held, batch[:cut]] if cut else held
            held = []
        held.append(batch[cut:])
    if held:
        yield held


def _minor_reads(depths: Depths) -> Ints:
    """Count each site's reads beyond every sample's commonest allele, as a measure of its use."""
    starts = depths.first_row[:-1]
    most = np.maximum.reduceat(depths.reads, starts).sum(axis=1)
    return np.add.reduceat(depths.reads.sum(axis=1), starts) - most


def _in_batches(records: Records) -> Iterator[Records]:
    return (records[at : at + CHUNK_SITES] for at in range(0, len(records), CHUNK_SITES))


def _best_records(records: Records, most: int, source: DepthSource, workers: Workers) -> Records:
    """Cut the records into `most` equal runs, and keep the most informative of each."""
    if len(records) <= most:
        return records
    scores = workers.map(
        lambda batch: _minor_reads(source.parse(batch).depths), _in_batches(records)
    )
    run = np.arange(len(records)) * most // len(records)
    order = np.lexsort((-np.concatenate(list(scores)), run))
    return [records[record] for record in order[np.diff(run, prepend=-1) > 0]]


def phased_batches(
    source: DepthSource,
    linker: Linker,
    fit: Callable[[Records], tuple[SiteChunk, Fitted]],
    workers: Workers,
    chunk_sites: int,
    flank: int,
) -> Iterator[tuple[Records, dict[str, Homologs]]]:
    """Yield each batch with the homologs of its contigs. `flank` is for the founder model."""
    families = linker.families
    if families is None:
        yield from ((batch, {}) for batch in source.batches(chunk_sites, flank))
        return

    def phase_group(group: list[Records]) -> tuple[list[Records], dict[str, Homologs]]:
        found = {}
        placed = ((record.place(), record) for batch in group for record in batch)
        for contig, entries in groupby(placed, lambda entry: entry[0][0].decode()):
            places, records = zip(*entries, strict=True)
            # Unsorted records are refused further on, with their place.
            if len(records) < FEWEST_ANCHORS or list(places) != sorted(places):
                continue
            best = _best_records(list(records), families.most_anchors, source, workers)
            parts = workers.map(lambda batch: linker.evidence(*fit(batch)), _in_batches(best))
            evidence = Evidence.concatenate(list(parts))
            if homologs := linker.phase(contig, places[0][1], evidence, workers.map):
                found[contig] = homologs
        return group, found

    # With whole contigs for flanks, a region is phased as in a run on the whole file.
    groups = _whole_contigs(source.batches(chunk_sites, flank=sys.maxsize))
    for group, found in workers.map(phase_group, groups, large=True):
        group.reverse()
        called = {contig for contig, homologs in found.items() if homologs.gives_calls}
        while group:
            batch = group.pop()
            if not families.has_everyone or any(
                record.in_region or record.place()[0].decode() not in called for record in batch
            ):
                yield batch, found
