"""The VCF of a table that has been read, and whose markers have been named and placed."""

import logging
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from polygeno.core.arrays import UNKNOWN, Ints
from polygeno.core.unplaced import TAG_STRAND
from polygeno.files.spool import blocks
from polygeno.importing.counts import CountedMarker, CountTable, MarkerPlace
from polygeno.vcf.allele_names import ALLELE_NAMES, names_entry
from polygeno.vcf.header import Declaration
from polygeno.vcf.matching import TAG_STRAND_FLAG
from polygeno.vcf.write.counts import count_lines
from polygeno.vcf.write.destination import ALLELE_DEPTHS

_log = logging.getLogger(__name__)

_GT = Declaration("FORMAT", "GT", "1", "String", "Genotype")

PlacedMarkers = list[tuple[CountedMarker, MarkerPlace]]


def declarations(table: CountTable, sites: PlacedMarkers) -> list[Declaration]:
    alleles = (allele for marker, _ in sites for allele in marker.alleles)
    symbols = dict.fromkeys(allele[1:-1] for allele in alleles if allele.startswith("<"))
    contigs = dict.fromkeys(place.contig for _, place in sites)
    return [
        *(Declaration("contig", contig) for contig in contigs),
        *(Declaration("ALT", name, description="Bases not given") for name in symbols),
        TAG_STRAND_FLAG,
        *[ALLELE_NAMES] * any(any(marker.allele_names) for marker, _ in sites),
        _GT if table.calls else ALLELE_DEPTHS,
    ]


def records(table: CountTable, sites: PlacedMarkers) -> Iterator[bytes]:
    """Yield the text of the records, many at a time."""
    return _genotype_records(table, sites) if table.calls else _count_records(table, sites)


def _count_records(table: CountTable, sites: PlacedMarkers) -> Iterator[bytes]:
    half_given = 0
    for alleles, alike in groupby(sites, key=lambda site: len(site[0].rows)):
        group = list(alike)
        for block in blocks(len(group), alleles * len(table.samples)):
            counts = table.counts.view()
            reads = np.empty((len(group[block]), len(table.samples), alleles), np.int64)
            for (marker, _), cells in zip(group[block], reads, strict=True):
                half_given += _add_up(counts, marker, cells)
            starts = (_up_to_samples(*site, ALLELE_DEPTHS.id) for site in group[block])
            yield count_lines(starts, reads)
    if half_given:
        _log.warning(
            f"genotypes left without reads, as some of their counts are missing: {half_given:,}; "
            "where a blank means none, write 0"
        )


def _genotype_records(table: CountTable, sites: PlacedMarkers) -> Iterator[bytes]:
    calls = np.array([table.calls, [*map(_turned_round, table.calls)]], object)
    for block in blocks(len(sites), len(table.samples)):
        numbers = table.counts.view()[[marker.rows[0][0] for marker, _ in sites[block]]]
        rows = calls[[[int(marker.is_turned)] for marker, _ in sites[block]], numbers]
        starts = (_up_to_samples(*site, _GT.id) for site in sites[block])
        lines = (start + "\t".join(row) + "\n" for start, row in zip(starts, rows, strict=True))
        yield "".join(lines).encode()


def _turned_round(call: str) -> str:
    """Exchange REF and ALT in a GT. An unphased one keeps REF first."""
    exchanged = call.translate(str.maketrans("01", "10"))
    return exchanged if "|" in call else exchanged[::-1]


def _add_up(counts: Ints, marker: CountedMarker, cells: Ints) -> int:
    """Fill cells[sample, allele], and return how many lose reads because a count is missing."""
    missing = np.zeros(len(cells), bool)
    for allele, rows in enumerate(marker.rows[::-1] if marker.is_turned else marker.rows):
        given = counts[list(rows)]
        cells[:, allele] = np.maximum(given, 0).sum(axis=0)
        missing |= (given < 0).any(axis=0)
    lost = int(cells[missing].any(axis=1).sum())
    cells[missing] = UNKNOWN
    return lost


def _up_to_samples(marker: CountedMarker, place: MarkerPlace, tag: str) -> str:
    ref, *alts = marker.alleles
    entries = [TAG_STRAND] * marker.on_tag_strand
    if any(marker.allele_names):
        entries.append(names_entry(marker.allele_names))
    info = ";".join(entries) or "."
    columns = [place.contig, place.position, marker.name, ref, ",".join(alts), ".", ".", info, tag]
    return "\t".join(map(str, columns)) + "\t"
