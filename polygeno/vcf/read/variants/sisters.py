"""Sites of several ALT alleles that were split into a record each, as by `bcftools norm -m-`.

Such sister records share a position, and each repeats the site's REF counts. Read alone, a record
would make a plant with no REF look homozygous for each of its alleles in turn.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from polygeno.core.arrays import Bools, Depths, Ints
from polygeno.core.limits import MAX_ALLELES, MAX_DEPTH
from polygeno.core.sites import Sisters, VariantKey
from polygeno.vcf.matching import spelled_as
from polygeno.vcf.read.depths.counts import RecordCounts
from polygeno.vcf.read.depths.fields import Counting
from polygeno.vcf.read.depths.scan_depths import UNKNOWN_REF
from polygeno.vcf.read.variants.lost_reads import lost_allele_reads
from polygeno.vcf.record import Record


def runs(records: Iterable[Record]) -> Iterator[list[Record]]:
    """Group the records that might be sisters, so that a batch can keep them together.

    A run ends where its alleles repeat, so markers that share a made-up position form no long one.
    """
    run: list[Record] = []
    place, seen = None, list[VariantKey]()
    for record in records:
        previous, place = place, record.place_key()
        if place == previous and len(run) < MAX_ALLELES - 1:
            seen = seen or [run[0].variant()]
            new = record.variant()
            # Trimming may leave sisters with REFs of different lengths.
            if new.alleles[0][:1] == seen[0].alleles[0][:1] and not _repeats(new, seen):
                seen.append(new)
                run.append(record)
                continue
        if run:
            yield run
        run = [record]
        seen.clear()
    if run:
        yield run


def _repeats(new: VariantKey, seen: list[VariantKey]) -> bool:
    return any(set(spelled_as(site, new) or ()) == set(new.alleles) for site in seen)


def pool_other_alleles(
    batch: Sequence[Record], counts: RecordCounts
) -> tuple[Depths, list[Sisters], list[int]]:
    """Return depths in which each record of one ALT has all other reads of its site as REF's.

    With them come the split sites that are whole, and the records of sites that have lost an ALT.
    """
    biallelic = counts.depths.alleles == 2
    sites = [_joined(records, counts) for records in _sister_records(batch, counts, biallelic)]
    lost = _lost_from_lone_records(counts, biallelic, sites)
    if not sites and not lost:
        return counts.depths, [], []
    lone = [Sisters([record], counts.depths.at(record)) for record in lost]
    lost |= _lost_from_sisters(counts, sites)
    pooled = Depths(counts.depths.reads.copy(), counts.depths.first_row)
    for records, reads in [*lone, *sites]:
        everything = reads.sum(axis=0, dtype=np.int64) + lost.get(records[0], 0)
        for record, alt in zip(records, reads[1:], strict=True):
            # A cell that lacks the site's REF reads is missing from this record.
            is_given = counts.depths.at(record)[0] == reads[0]
            pooled.at(record)[:] = np.minimum([everything - alt, alt], MAX_DEPTH) * is_given
    whole = [site for site in sites if site.records[0] not in lost]
    partial = [r for site in [*lone, *sites] if site.records[0] in lost for r in site.records]
    return pooled, whole, sorted(partial)


def _lost_from_lone_records(
    counts: RecordCounts, biallelic: Bools, sites: list[Sisters]
) -> dict[int, Ints]:
    doubtful = biallelic & counts.unlisted.any(axis=1)
    doubtful[[record for site in sites for record in site.records]] = False
    records = np.flatnonzero(doubtful)
    ref, alt = (counts.depths.reads[counts.depths.first_row[records] + row] for row in (0, 1))
    found = lost_allele_reads(ref, alt, counts.unlisted[records])
    return {int(records[index]): reads for index, reads in found.items()}


def _lost_from_sisters(counts: RecordCounts, sites: list[Sisters]) -> dict[int, Ints]:
    """Return the reads that split sites have lost, keyed by each site's first record."""
    if not sites:
        return {}
    by_site = []
    for records, reads in sites:
        alts = reads[1:].sum(axis=0)
        unlisted = (counts.unlisted[records] + reads[1:]).max(axis=0) - alts
        by_site.append([reads[0], alts, np.maximum(unlisted, 0) * _is_sound(records, counts)])
    found = lost_allele_reads(*np.transpose(by_site, (1, 0, 2)))
    return {sites[index].records[0]: reads for index, reads in found.items()}


def _sister_records(
    batch: Sequence[Record], counts: RecordCounts, biallelic: Bools
) -> Iterator[list[int]]:
    end = 0
    for run in runs(batch):
        start, end = end, end + len(run)
        if len(run) == 1:
            continue
        groups: list[list[int]] = []
        for record in range(start, end):
            field = counts.fields[record]
            if not biallelic[record] or field is None or record in counts.problems:
                continue
            if field.counting == Counting.TOTAL_ALT:  # whose REF is all other reads already
                continue
            group = next((group for group in groups if _shares_ref(record, group, counts)), None)
            if group is None:
                groups.append([record])
            else:
                group.append(record)
        for group in (group for group in groups if len(group) > 1):
            field = counts.fields[group[0]]
            if field and field.pools_alts:
                for record in group:
                    counts.refuse(record, field.shortcoming)
            else:
                yield group


def _shares_ref(record: int, group: list[int], counts: RecordCounts) -> bool:
    """Say whether the REF counts agree, but for missing cells, as after `bcftools merge`."""
    own = counts.depths.at(record)
    others = np.max([counts.depths.at(other) for other in group], axis=0)
    differs, in_both = own[0] != others[0], own.any(axis=0) & others.any(axis=0)
    return not differs.any() or (in_both.any() and not differs[in_both].any())


def _joined(records: list[int], counts: RecordCounts) -> Sisters:
    """Join records into one site. A sample whose counts are unsound in one has none there."""
    stated = np.array([counts.depths.at(record) for record in records])
    reads = np.vstack([stated[:, 0].max(axis=0), stated[:, 1]])
    return Sisters(records, reads * _is_sound(records, counts))


def _is_sound(records: list[int], counts: RecordCounts) -> Bools:
    return np.asarray((counts.verdicts[records] < UNKNOWN_REF).all(axis=0))
