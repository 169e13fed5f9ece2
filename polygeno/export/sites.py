"""A table of what was estimated at each site."""

import re
from collections.abc import Iterator
from typing import BinaryIO

from polygeno.export.filtering import FilteredChunk
from polygeno.export.source import Export
from polygeno.files.tables import MISSING, format_cell, format_row
from polygeno.vcf.called import reads_by_sample, site_name
from polygeno.vcf.read.reader import Chunk
from polygeno.vcf.record import INFO

_NUMBER = re.compile(r"-?[0-9.]+([eE][-+]?[0-9]+)?")


def write_sites(export: Export, file: BinaryIO) -> None:
    table = SiteTable(export)
    file.write(export.header(table.headings()))
    for found in export.chunks():
        file.write("".join(table.lines(found)).encode())


class SiteTable:
    """Turns chunks into lines, with a column for every INFO tag of the header."""

    def __init__(self, export: Export) -> None:
        self.delimiter, self.markers = export.delimiter, export.markers
        self._sequenced = max(int((~export.calls.is_arrayed).sum()), 1)
        declared = export.calls.reader.header.declared["INFO"]
        self.types = {tag: declaration.type for tag, declaration in declared.items()}

    def headings(self) -> list[str]:
        fixed = ["marker", "chrom", "pos", "ref", "alt", "filter", "mean_depth", "missing_rate"]
        return [*fixed, *self.types]

    def lines(self, found: FilteredChunk) -> Iterator[str]:
        chunk = found.chunk
        depth = reads_by_sample(chunk).sum(axis=1) / self._sequenced
        missing = (~found.is_called).mean(axis=1)
        for site in found.sites:
            ref, *alts = chunk.alleles(site)
            name = self.markers.claim(site_name(chunk, site))
            place = name, chunk.contigs[site], chunk.positions[site]
            alleles, filters = (ref, ",".join(alts) or None), ";".join(chunk.filters(site)) or None
            start = [*place, *alleles, filters, depth[site], missing[site]]
            info = dict(field.partition("=")[::2] for field in _info_fields(chunk, site))
            cells = [self._cell(info.get(tag), type_) for tag, type_ in self.types.items()]
            yield self.delimiter.join([format_row(start, self.delimiter)[:-1], *cells]) + "\n"

    def _cell(self, text: str | None, type_: str) -> str:
        if type_ == "Flag":
            return "0" if text is None else "1"
        if text is None or text in ("", "."):
            return MISSING
        # A negative number must not be guarded as a formula would be.
        return text if _NUMBER.fullmatch(text) else format_cell(text, self.delimiter)


def _info_fields(chunk: Chunk, site: int) -> list[str]:
    return chunk.columns[site][INFO].decode().split(";")
