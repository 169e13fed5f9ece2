"""Haplotypes that were split by allele and by base, as by `bcftools norm -m-` and `norm -a`.

Each such atom keeps the counts of the REF haplotype and of its own. So it lacks the reads of the
other haplotypes, and a variant that lies on several of them may have a record for each.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from polygeno.core.arrays import Depths, Ints
from polygeno.core.limits import MAX_DEPTH
from polygeno.vcf.read.depths.counts import RecordCounts
from polygeno.vcf.read.variants.lost_reads import lost_allele_reads
from polygeno.vcf.record import FORMAT, SAMPLES, Record, format_keys

# In bases. A haplotype is called from single reads, so it is no longer than they are.
_REACH = 300
_MOST_ATOMS = 1_000
# Without DP, equal REF counts prove a shared haplotype only if they take this many values.
_VARIED = 4
# Counts that differ by less than this share are those of the same reads, counted base by base.
_SAME_READS = 0.1


def join_atoms(runs: Iterable[list[Record]]) -> Iterator[list[Record]]:
    """Join neighbouring runs that have the same REF counts, so that a batch keeps them together."""
    joined: list[Record] = []
    seen: set[tuple[bytes, ...]] = set()
    for run in runs:
        own = set(filter(None, map(_ref_counts, run)))
        if joined and not (own & seen and _is_near(joined, run[0])):
            yield joined
            joined, seen = [], set()
        joined += run
        seen |= own
    if joined:
        yield joined


def _is_near(records: list[Record], following: Record) -> bool:
    (contig, start), (next_contig, position) = records[0].place(), following.place()
    return contig == next_contig and abs(position - start) <= _REACH and len(records) < _MOST_ATOMS


def _ref_counts(record: Record) -> tuple[bytes, ...]:
    columns = record.columns()
    keys = format_keys(columns[FORMAT]) if len(columns) > SAMPLES else ()
    tag = next((tag for tag in ("RD", "AD", "RO", "RA", "ADF") if tag in keys), None)
    return tuple(_first_values(keys.index(tag)).findall(b"\t" + columns[SAMPLES])) if tag else ()


@cache
def _first_values(field: int) -> re.Pattern[bytes]:
    return re.compile(rb"\t(?:[^:\t]*:){%d}([^,:\t]*)" % field)


def may_have_atoms(depths: Depths, positions: Ints) -> bool:
    """Say quickly whether any two neighbours have the same REF counts and other ALT counts."""
    sites = np.flatnonzero(depths.alleles > 1)
    sites, positions = depths.first_row[sites], positions[sites]
    near = np.flatnonzero(np.abs(np.diff(positions)) <= _REACH)
    ref, alt = (
        depths.reads[sites[near] + row] == depths.reads[sites[near + 1] + row] for row in (0, 1)
    )
    return bool((ref.all(axis=1) & ~alt.all(axis=1)).any())


def pool_atoms(batch: Sequence[Record], counts: RecordCounts) -> dict[int, Ints]:
    """Return reads[allele, sample] for each atom: those of its variant, and all others as REF's."""
    groups = defaultdict(list)
    for site, record in enumerate(batch):
        reads, field = counts.depths.at(site), counts.fields[site]
        if record.run and len(reads) > 1 and field and not (field.has_total or field.pools_alts):
            groups[id(record.run), reads[0].tobytes()].append(site)
    pooled: dict[int, Ints] = {}
    for sites in groups.values():
        if len(sites) > 1:
            pooled |= _pool_haplotypes(sites, [batch[site] for site in sites], counts)
    return {site: reads for site, reads in pooled.items() if site not in counts.problems}


def _pool_haplotypes(
    sites: list[int], records: list[Record], counts: RecordCounts
) -> dict[int, Ints]:
    variants = [
        (variant.position, variant.alleles) for variant in (each.variant() for each in records)
    ]
    is_repeated = len(set(variants)) < len(variants)
    if not is_repeated and len({position for position, _ in variants}) == 1:
        return {}  # plain sisters
    stated = [counts.depths.at(site).astype(np.int64) for site in sites]
    ref, unlisted = stated[0][0], counts.unlisted[sites]
    haplotypes = [row for reads in stated for row in reads[1:]]
    if _sum_distinct(haplotypes).sum() == max(map(np.sum, haplotypes)):
        return {}  # neighbours on the same reads
    # An unsplit site's atoms come with their haplotypes summed, so one may be a part of another.
    alts = _sum_distinct(haplotypes, may_be_nested=not is_repeated)
    if unlisted.any():
        total = (unlisted + [reads.sum(axis=0) for reads in stated]).max(axis=0)
        alts = np.minimum(alts, total - ref)
        lost = lost_allele_reads(ref[None], alts[None], (total - ref - alts)[None])
        alts = alts + lost.get(0, 0)
    elif len(np.unique(ref)) < _VARIED:
        return {}
    pooled = {}
    for site, variant, reads in zip(sites, variants, stated, strict=True):
        same = [other for other, its in zip(stated, variants, strict=True) if its == variant]
        own = np.array(
            [_sum_distinct([each[row] for each in same]) for row in range(1, len(reads))]
        )
        others = ref + np.maximum(alts - own.sum(axis=0), 0)
        pooled[site] = np.minimum(np.vstack([others, own]), MAX_DEPTH)
    is_changed = any((pooled[s] != reads).any() for s, reads in zip(sites, stated, strict=True))
    return pooled if is_changed else {}


def _sum_distinct(haplotypes: list[Ints], may_be_nested: bool = False) -> Ints:
    """Add up the reads[sample] of each haplotype once, however many records repeat them."""
    kept: list[Ints] = []
    for reads in sorted(haplotypes, key=np.sum, reverse=True):
        is_repeat = any(
            np.abs(larger - reads).sum() <= _SAME_READS * larger.sum()
            or (may_be_nested and (reads <= larger).all())
            for larger in kept
        )
        kept += [reads] * (not is_repeat)
    return np.asarray(np.sum(kept, axis=0))
