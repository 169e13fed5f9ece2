"""Records that list only some of the alleles of a panel's site, made whole for calling."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import UNKNOWN, Ints32
from polygeno.panels.site_match import SiteMatch
from polygeno.vcf.header import Header
from polygeno.vcf.read.chunk import Chunk
from polygeno.vcf.read.variants.added_alleles import add_alleles


class JoinedSite(NamedTuple):
    """A panel's site, put together from the records that each hold some of it."""

    match: SiteMatch  # whose alleles are rows of `reads`
    reads: Ints32  # [allele, sample]: REF, each record's ALTs, and then those that none lists
    alts: dict[int, list[int]]  # for each record, the rows of its ALT alleles


def complete(
    chunk: Chunk, header: Header, matches: dict[int, SiteMatch]
) -> tuple[dict[int, SiteMatch], list[JoinedSite]]:
    """Return the matches of the records that now hold a whole site, and the other sites.

    A record that stands for its site alone gains the alleles that it lacked. One that was parted
    from other alleles of its site cannot, since its REF has their reads too.
    """
    whole = {record: match for record, match in matches.items() if not match.lacking}
    sisters = (record for site in chunk.sisters for record in site.records)
    lone, split, parted = {}, [], {*sisters, *chunk.with_lost_reads, *chunk.atoms}
    for group in _by_site({r: m for r, m in matches.items() if m.lacking}, set(chunk.atoms)):
        (record, match), *others = group.items()
        if match.is_ref_alone or (not others and all(match.lacking) and record not in parted):
            lone[record] = match.lacking
        else:
            split.append(group)
    for record, places in add_alleles(chunk, header, lone).items() if lone else ():
        whole[record] = _filled(matches[record], list(matches[record].alleles), iter(places))
    return dict(sorted(whole.items())), [_joined(chunk, group) for group in split]


def _filled(match: SiteMatch, alleles: list[int], places: Iterator[int]) -> SiteMatch:
    filled = tuple(next(places) if place == UNKNOWN else place for place in alleles)
    return match._replace(alleles=filled, lacking=())


def _by_site(matches: dict[int, SiteMatch], atoms: set[int]) -> Iterator[dict[int, SiteMatch]]:
    """Group the records that have one REF and different ALT alleles of one site.

    The `atoms` stay apart, since one read may count for the ALT of several.
    """

    def listed(match: SiteMatch) -> set[int]:
        return {allele for allele, place in enumerate(match.alleles) if place > 0}

    by_row: dict[tuple[int, int], list[dict[int, SiteMatch]]] = {}
    for record, match in matches.items():
        if match.is_ref_alone or record in atoms:
            yield {record: match}
            continue
        groups = by_row.setdefault((match.row, match.alleles.index(0)), [{}])
        if any(listed(match) & listed(other) for other in groups[-1].values()):
            groups.append({})
        groups[-1][record] = match
    for groups in by_row.values():
        yield from groups


def _joined(chunk: Chunk, group: dict[int, SiteMatch]) -> JoinedSite:
    first = next(iter(group.values()))
    stated = [chunk.depths.at(record) for record in group]
    places, alts, rows = [0 if place == 0 else UNKNOWN for place in first.alleles], {}, 1
    for (record, match), own in zip(group.items(), stated, strict=True):
        alts[record] = list(range(rows, rows + len(own) - 1))
        for allele, place in enumerate(match.alleles):
            places[allele] = alts[record][place - 1] if place > 0 else places[allele]
        rows += len(own) - 1

    reads = np.zeros((rows + places.count(UNKNOWN), stated[0].shape[1]), np.int32)
    reads[1:rows] = np.vstack([own[1:] for own in stated])
    refs, totals = np.array([own[0] for own in stated]), np.array([own.sum(0) for own in stated])
    # A record's REF has either the site's REF reads, or all reads that are not of its ALT.
    is_pooled = any(record in site.records for site in chunk.sisters for record in group)
    if is_pooled or (totals == totals[0]).sum() > (refs == refs[0]).sum():
        reads[0] = np.maximum(totals.max(axis=0) - reads.sum(axis=0), 0)
    else:
        reads[0] = refs.max(axis=0)
    return JoinedSite(_filled(first, places, iter(range(rows, len(reads)))), reads, alts)
