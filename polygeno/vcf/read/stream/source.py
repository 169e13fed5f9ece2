"""The header and the records of a file or pipe, whatever its container."""

import io
import logging
import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import islice
from typing import IO

from polygeno.files import bgzf
from polygeno.files.output import descriptor_named
from polygeno.files.streams import BCF_MAGIC, open_input, require_end_marker, unpack
from polygeno.files.text import decode
from polygeno.vcf import bcf
from polygeno.vcf.header import Declaration, Header, parse_header
from polygeno.vcf.read.stream.indexed import IndexedFile, find_index, select
from polygeno.vcf.read.stream.regions import Region, RegionSet
from polygeno.vcf.record import Record, tidy

_log = logging.getLogger(__name__)


class Source:
    """A file can be passed over any number of times, and a pipe once."""

    def __init__(self, path: str, regions: Sequence[Region] | None) -> None:
        self.path = path
        self.name = "standard input" if path == "-" else path
        self.is_stream = path == "-" or descriptor_named(path) is not None
        self.is_stream |= not os.path.isfile(path)
        self._warned_of_last_line = False
        with ExitStack() as cleanup:
            self._file = cleanup.enter_context(open_input(path))
            if not self.is_stream:
                require_end_marker(self._file, self.name)
            self.header = self._read_header()
            self._index = self._find_index() if regions is not None else None
            self._cleanup = cleanup.pop_all()
        contigs = self.header.declared["contig"]
        self._regions = None if regions is None else RegionSet(regions, contigs)

    def close(self) -> None:
        self._cleanup.close()

    def records(self, flank: int = 0) -> Iterator[Record]:
        """Yield the records of the regions with `flank` more on each side, or else all records."""
        if self._regions is None:
            return self._all_records()
        near = self._index and self._indexed_records(self._index, self._regions, flank)
        return select(near or self._all_records(), self._regions, flank)

    def first(self, count: int) -> list[Record]:
        """Return the first records of a file, whatever the regions."""
        with closing(self._all_records()) as records:
            return list(islice(records, count))

    def _read_header(self) -> Header:
        self._content = unpack(self._file, self.name)
        self.is_bcf = self._content.peek(len(BCF_MAGIC)).startswith(BCF_MAGIC)
        self._bcf_header = bcf.read_header(self._content, self.name) if self.is_bcf else b""
        self._header_lines = 0

        def lines() -> Iterator[str]:
            for line in io.BytesIO(self._bcf_header) if self.is_bcf else self._content:
                self._header_lines += 1
                yield decode(line)

        return parse_header(lines(), self.name)

    def _find_index(self) -> str | None:
        if self.is_stream or not bgzf.is_bgzf(os.pread(self._file.fileno(), bgzf.HEADER_SIZE, 0)):
            return None
        if index := find_index(self.path):
            # So that regions fitted apart have the same contig lines.
            with closing(IndexedFile(self.path, index, self.is_bcf)) as file:
                for contig in file.contigs:
                    self.header.declare(Declaration("contig", contig))
        return index

    def _indexed_records(self, index: str, regions: RegionSet, flank: int) -> Iterator[Record]:
        with closing(IndexedFile(self.path, index, self.is_bcf)) as file:
            yield from file.records_near(regions, flank)

    def _all_records(self) -> Generator[Record, None, None]:
        if self.is_stream:
            yield from self._records_of(self._content)
            return
        with open_input(self.path) as file:
            content = unpack(file, self.name)
            if self.is_bcf:
                bcf.read_header(content, self.name)
            else:
                for _ in range(self._header_lines):
                    content.readline()
            yield from self._records_of(content)

    def _records_of(self, content: IO[bytes]) -> Iterator[Record]:
        if self.is_bcf:
            yield from bcf.read_records(self._bcf_header, content, self.name)
            return
        line = b""
        for number, line in enumerate(content, self._header_lines + 1):
            if text := tidy(line):
                yield Record(text, self.name, number)
        # A cut within the last sample leaves a record that looks whole.
        is_unfinished = line and not line[-1:].isspace() and not self._warned_of_last_line
        if is_unfinished and text.count(b"\t") == self.header.column_line().count("\t"):
            self._warned_of_last_line = True
            _log.warning(f"{self.name} does not end in a newline; check that it is not truncated")
