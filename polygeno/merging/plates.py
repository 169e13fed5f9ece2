"""One input of a merge: what its header and a first pass show, and then its records."""

import json
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polygeno.core.errors import PolygenoError
from polygeno.core.sites import VariantKey
from polygeno.core.unplaced import TAG_STRAND
from polygeno.vcf.header import legal_name, plain_value
from polygeno.vcf.matching import TAG_STRAND_FLAG
from polygeno.vcf.read.arrayed import ARRAYED_KEY
from polygeno.vcf.read.chunk import Chunk
from polygeno.vcf.read.depths.audit import DepthAudit
from polygeno.vcf.read.depths.fields import AD, DEPTH_FIELDS, present_fields
from polygeno.vcf.read.reader import VcfReader
from polygeno.vcf.read.stream.source import Source
from polygeno.vcf.read.stream.survey import Survey
from polygeno.vcf.record import CHROM, FORMAT, INFO, SAMPLES, format_keys, variant_of

# Every plate that streams holds a batch.
_BATCH_RECORDS = 64
# What these tags are by, whatever a header says. Few callers declare them all rightly.
_NUMBERS = {"AD": "R", "ADF": "R", "ADR": "R", "DS": "A", "GP": "G", "GL": "G", "PL": "G"}


class PlateRecord(NamedTuple):
    plate: int
    variant: VariantKey
    columns: list[bytes]  # the fixed ones, and then all the samples as one
    sisters: int = 0  # a number that the records of one split site share


class Plate:
    def __init__(self, number: int, path: str, name: str) -> None:
        self.number, self.name, self._path = number, name, path
        contigs: dict[bytes, None] = {}
        with closing(Source(path, None)) as source:
            self.header, survey = source.header, Survey(source.header)
            for record in source.records():
                survey.add(record)
                contigs[record.outline()[CHROM]] = None
        self.samples = self.header.samples
        if not self.samples:
            raise PolygenoError(f"{name} has no samples, so there is nothing of it to merge")
        self.contigs = [contig.decode() for contig in contigs]  # in the order of the records
        self.is_sorted = survey.first_unsorted is None
        self.is_calls = bool(self.header.values("polygeno_version"))
        # The first release of `import` wrote the bases of tags, and had no flag for them.
        self._has_unmarked_tags = bool(self.header.values("polygeno_import_version"))
        self._has_unmarked_tags &= TAG_STRAND not in self.header.declared["INFO"]
        if self._has_unmarked_tags:
            self.header.declare(TAG_STRAND_FLAG)
        self.has_depths = any(present_fields(DEPTH_FIELDS, format_keys(f)) for f in survey.formats)
        tags = self.header.declared["FORMAT"]
        if "GT" in tags and not self.has_depths and not self.is_calls:
            self.header.meta.append((ARRAYED_KEY, plain_value(json.dumps(self.samples))))
        tags |= {tag: replace(tags[tag], number=_NUMBERS[tag]) for tag in _NUMBERS.keys() & tags}
        self.audit = DepthAudit()
        # Each sample's GT where it has no call, which still shows its ploidy.
        self.no_calls = [b"."] * len(self.samples)

    def number_of(self, kind: str, tag: str) -> str:
        """Say what the values of an INFO or FORMAT tag are by, as a header's Number does."""
        if tag == "AD" and kind == "FORMAT":
            return "R"
        declared = self.header.declared[kind].get(legal_name(tag))
        return declared.number if declared else "."

    def records(self) -> Iterator[PlateRecord]:
        """Yield the records, with their depths in AD whichever field the caller put them in."""
        done = 0
        with VcfReader(self._path, need_depths=self.has_depths) as reader:
            for batch in reader.batches(_BATCH_RECORDS):
                chunk = reader.parse(batch)
                if self.has_depths:
                    self.audit += DepthAudit.of(chunk)
                if not done:
                    ploidy = np.maximum(chunk.called_ploidy().max(axis=0), 1).tolist()
                    self.no_calls = [b"/".join([b"."] * k) for k in ploidy]
                sisters = {r: done + 1 + own[0] for own, _ in chunk.sisters for r in own}
                for site, record in enumerate(batch):
                    columns = record.columns()
                    if self._has_unmarked_tags:
                        others = (columns[INFO] + b";").removeprefix(b".;")
                        columns[INFO] = others + TAG_STRAND.encode()
                    if chunk.counts.fields[site] not in (None, AD) or chunk.counts.needs_ad(site):
                        _restate_depths(columns, chunk, site)
                    yield PlateRecord(
                        self.number, variant_of(columns), columns, sisters.get(site, 0)
                    )
                done += len(batch)


def _restate_depths(columns: list[bytes], chunk: Chunk, site: int) -> None:
    """Put the counts that were read in AD, in place of the tags that they came from."""
    field, keys = chunk.counts.fields[site], format_keys(columns[FORMAT])
    replaced = {"AD", *(field.tags if field else ())} - {"DP"}
    kept = [at for at, key in enumerate(keys) if key not in replaced]
    cells = []
    reads = chunk.counts.depths.at(site).T.tolist()
    for cell, counts in zip(columns[SAMPLES].split(b"\t"), reads, strict=True):
        values = cell.split(b":") + [b"."] * len(keys)
        depths = ",".join(map(str, counts)).encode() if any(counts) else b"."
        cells.append(b":".join([*(values[at] for at in kept), depths]))
    columns[FORMAT] = ":".join([*(keys[at] for at in kept), "AD"]).encode()
    columns[SAMPLES] = b"\t".join(cells)
