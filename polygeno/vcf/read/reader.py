"""The source of depths for a VCF or BCF, from a file or a pipe.

`learning_sample` makes the first pass, in which the header is completed from the records, and
`batches` the second. A pipe is read once, so its first records are held and given out again.
"""

import json
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Self

import numpy as np

from polygeno.core.array_calls import USUAL_ERROR
from polygeno.core.count_limits import CountLimits
from polygeno.core.errors import OptionError, PolygenoError
from polygeno.core.limits import CHUNK_GENOTYPES, CHUNK_SITES
from polygeno.files.output import StrPath
from polygeno.files.streams import shorten
from polygeno.vcf.read.arrayed import ARRAYED_KEY, ArrayedChunk
from polygeno.vcf.read.choosing import choose_columns, sample_sites, until_enough_variants
from polygeno.vcf.read.chunk import Batch, Chunk
from polygeno.vcf.read.depths.counts import Selection
from polygeno.vcf.read.depths.fields import (
    DepthField,
    ad_leaves_out_ref,
    present_fields,
    wanted_fields,
)
from polygeno.vcf.read.depths.trial import settle_selection
from polygeno.vcf.read.narrowing import narrowed
from polygeno.vcf.read.stream.pipe import PipeReplay
from polygeno.vcf.read.stream.regions import Region
from polygeno.vcf.read.stream.source import Source
from polygeno.vcf.read.stream.survey import Survey
from polygeno.vcf.read.variants.atoms import join_atoms
from polygeno.vcf.read.variants.sisters import runs
from polygeno.vcf.record import Record, format_keys

__all__ = ["Batch", "Chunk", "VcfReader"]

_log = logging.getLogger(__name__)

BATCH_BYTES = 4 << 20
# How much of a pipe is read to complete its header.
LOOKAHEAD_RECORDS = 2_000
# Records that are held at once, to learn from or to look ahead, have no more genotypes than this.
HELD_GENOTYPES = 8_000_000
# What a depth field holds is judged from so many records.
_TRIAL_RECORDS = 250
# What earlier programs did to the depths is judged from more, up to so many genotypes.
_TRIAL_GENOTYPES = 50_000
# A pipe is searched for sites with an ALT over at most this many times the learning sample.
_SEARCH_FACTOR = 100
_EARLIER_FIELD = "polygeno_depth_field"

# From the samples of a file to the names of those that are wanted.
NameChooser = Callable[[Sequence[str]], Sequence[str]]


class VcfReader:
    """Reads VCF or BCF in any container. `parse` can run on many threads; the rest on one."""

    def __init__(
        self,
        path: StrPath,
        *,
        regions: Sequence[Region] | None = None,
        samples: Sequence[str] | NameChooser | None = None,
        exclude_samples: bool = False,
        depth_field: str | None = None,
        need_depths: bool = True,
        or_array: bool = False,
    ) -> None:
        """With `or_array`, a file of GT alone will do for one with depths."""
        self.path = os.fspath(path)
        self._source = Source(self.path, regions)
        self.name, self.header = self._source.name, self._source.header
        self.is_stream, self.is_bcf = self._source.is_stream, self._source.is_bcf
        self.all_samples = self.header.samples
        self.regions, self._need_depths = regions, need_depths
        self._survey = Survey(self.header)
        self._is_surveyed = False  # to the last record
        self._delivered = 0
        # The sites of REF alone that the latest learning sample is short of, for each that it has.
        self.ref_only_left_out = 0.0
        self._fields_read: set[DepthField] = set()
        self._pipe = PipeReplay(self._surveyed_records()) if self.is_stream else None
        try:
            named = samples(self.all_samples) if callable(samples) else samples
            columns = choose_columns(self.all_samples, named, exclude_samples, self.name)
            self.samples = tuple(self.all_samples[column] for column in columns)
            self.is_arrayed = np.zeros(len(columns), bool)  # see `take_array_calls`
            self.array_error = USUAL_ERROR
            self._named, self._is_checked = depth_field, not need_depths
            wanted, self.instead_of_ad = self._wanted_fields()
            self._selection = Selection(self.all_samples, np.array(columns, np.int64), wanted)
            self._declared_fields = present_fields(wanted, self.header.declared["FORMAT"])
            if need_depths and not self.samples:
                raise PolygenoError(f"{self.name} has no samples, so there is nothing to genotype")
            if need_depths and not self._declared_fields:
                self._need_depths = not (or_array and "GT" in self.header.declared["FORMAT"])
                self._look_ahead()
                self._is_checked = not (self._need_depths or self._fields_in_records())
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._pipe:
            self._pipe.close()
        self._source.close()

    @property
    def depth_fields(self) -> list[DepthField]:
        """The fields that counts have been read from; before any are, the likeliest one."""
        wanted = self._selection.depth_fields
        read = [field for field in wanted if field in self._fields_read]
        return read or self._fields_in_records()[:1] or self._declared_fields[:1]

    @property
    def depth_source(self) -> str:
        arrayed = int(self.is_arrayed.sum())
        if arrayed and arrayed == len(self.samples):
            return "GT, as an array's calls"
        fields = " and ".join(map(str, self.depth_fields))
        return fields + f", and GT of {arrayed:,} arrayed samples" * bool(arrayed)

    @property
    def count_limits(self) -> CountLimits:
        """The floor and the ceiling of the counts in the first records."""
        self._try_first_records()
        return self._selection.limits

    @property
    def progress(self) -> float | None:
        """The share of the input that `batches` has given out, where that can be known."""
        is_known = self._is_surveyed and not self.is_stream
        return self._delivered / max(self._survey.records, 1) if is_known else None

    def survey(self, *, every_name: bool = False, may_wait: bool = False) -> Survey:
        """Complete `header` from the records: from all of a file, and from the start of a pipe.

        The rest of piped text is read too, and waits in a temporary file, if the header must have
        `every_name`; or if it has been caught out once, and the output `may_wait`.
        """
        self._look_ahead()
        self._try_first_records()
        if self._pipe and not self.is_bcf and (every_name or (may_wait and self._survey.mended)):
            self._pipe.spool()
            self._require_depths()
        return self._survey

    def learning_sample(self, count: int, replay: bool = True) -> list[Batch]:
        """Return sites spread over the input, or the first of a pipe that is to be replayed."""
        if self._pipe and replay:
            self.survey()
            ahead, most = _runs(self._pipe.ahead(), self._selection), _SEARCH_FACTOR * count
            count = max(self._holdable(count), 1)
            sites = until_enough_variants(islice(ahead, self._holdable(most)), count)
        else:
            self._try_first_records()
            count = max(self._holdable(2 * count) // 2, 1)
            # One pass serves the survey too, since no other thread has work before it ends.
            of_file = self._source.records if self._is_surveyed else self._surveyed_records
            sites = _runs(self._pipe.replay() if self._pipe else of_file(), self._selection)
        sample, self.ref_only_left_out = sample_sites(sites, count)
        self._require_depths()
        return list(self._batched(sample))

    def batches(self, max_sites: int = CHUNK_SITES, flank: int = 0) -> Iterator[Batch]:
        """Yield every record of the regions in order, and from a file `flank` more each side."""
        if self._pipe and flank and self.regions is not None:
            _log.warning("records beyond the edges of a region are read from files only, not pipes")
        self._try_first_records()
        self._delivered = 0
        records = self._pipe.replay() if self._pipe else self._source.records(flank)
        for batch in self._batched(_runs(records, self._selection), max_sites):
            self._delivered += sum(r.in_region for r in batch) if flank else len(batch)
            yield batch

    def reopened(self, regions: Sequence[Region] | None) -> "VcfReader":
        """Open the same samples and depths of a file again, in other regions."""
        self._try_first_records()
        other = VcfReader(self.path, regions=regions, samples=self.samples, depth_field=self._named)
        other._selection, other._is_checked = self._selection, self._need_depths
        return other

    def arrayed_samples(self) -> list[str]:
        """Name those with genotypes and no reads: all in a file of GT alone, or as `merge` says."""
        if "GT" in self.header.declared["FORMAT"] and not self.depth_fields:
            return list(self.samples)
        try:
            listed = {name for line in self.header.values(ARRAYED_KEY) for name in json.loads(line)}
        except (TypeError, ValueError):
            raise PolygenoError(f"{self.name}: ##{ARRAYED_KEY} is damaged; merge anew") from None
        return [sample for sample in self.samples if sample in listed]

    def take_array_calls(self) -> None:
        """From now on, parse each arrayed sample's GT into reads that are as much evidence."""
        self.is_arrayed = np.isin(self.samples, self.arrayed_samples())

    def parse(self, batch: Batch) -> Chunk:
        """Read the depths out of the records' text."""
        if self.is_arrayed.any():
            chunk: Chunk = ArrayedChunk(batch, self._selection, self.is_arrayed, self.array_error)
        else:
            chunk = Chunk(batch, self._selection)
        self._fields_read.update(filter(None, set(chunk.counts.fields)))
        return chunk

    def parse_narrowed(self, batch: Batch) -> Chunk:
        """Parse a few runs of many samples quickly. The chunk cannot be written."""
        return Chunk(*narrowed(batch, self._selection))

    def _wanted_fields(self) -> tuple[tuple[DepthField, ...], str | None]:
        """Return the depth fields to look for, best first, and the name of one that replaces AD."""
        named = self._named
        wanted = wanted_fields(named, self._ad_number(named))
        # Our own output names the field that was fitted, where that was not its AD.
        if not named and (named := [None, *self.header.values(_EARLIER_FIELD)][-1]):
            wanted = tuple(dict.fromkeys([*wanted_fields(named, ""), *wanted]))
        return wanted, named if named and "AD" not in wanted[0].tags else None

    def _look_ahead(self) -> None:
        """Survey all of a file, or the start of a pipe, unless that has been done."""
        if self._pipe:
            self._pipe.first(self._holdable(LOOKAHEAD_RECORDS))
        elif not self._is_surveyed:
            for _ in self._surveyed_records():
                pass
        self._require_depths()

    def _trial_records(self, count: int = _TRIAL_RECORDS) -> list[Record]:
        """Return the first records whatever the regions, so that all regions read a file alike."""
        count = self._holdable(min(count, LOOKAHEAD_RECORDS))
        return self._pipe.first(count) if self._pipe else self._source.first(count)

    def _ad_number(self, depth_field: str | None) -> str:
        """Return AD's true Number, R or A, where that is known. Few callers declare it rightly."""
        declared = self.header.declared["FORMAT"].get("AD")
        number = declared.number if declared else ""
        if not self.samples or (number == "R" and not depth_field):
            return number
        lacks_ref = ad_leaves_out_ref(self._trial_records())
        if lacks_ref or (lacks_ref is None and number in ("1", "A")):
            return "A"
        return number if number == "R" else ""

    def settle_depths(self) -> None:
        """Read any depths as `fit` does, though the file was opened without need of them."""
        self._is_checked = not (self.samples and self._declared_fields)
        self._try_first_records()

    def _try_first_records(self) -> None:
        """Settle once how the depths are to be read."""
        if self._is_checked:
            return
        self._is_checked = True
        records = self._trial_records(
            max(_TRIAL_RECORDS, _TRIAL_GENOTYPES // len(self.all_samples))
        )

        def parse(selection: Selection) -> list[Chunk]:
            return [Chunk(batch, selection) for batch in self._batched(_runs(records, selection))]

        if records:
            self._selection = settle_selection(self._selection, parse, self._source, self._named)

    def _holdable(self, records: int) -> int:
        """Cut a number of records down to what may be in memory at once."""
        return min(records, HELD_GENOTYPES // max(len(self.all_samples), 1))

    def _batched(
        self, sites: Iterable[list[Record]], max_sites: int = CHUNK_SITES
    ) -> Iterator[Batch]:
        """Fill batches up to a limit of sites, genotypes or bytes, and never part a split site."""
        max_sites = max(min(max_sites, CHUNK_GENOTYPES // max(len(self.samples), 1)), 1)
        batch: Batch = []
        size = 0
        for records in sites:
            batch += records
            for record in records:
                record.run = records if len(records) > 1 else ()
                size += len(record.text())
            if len(batch) >= max_sites or size >= BATCH_BYTES:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def _surveyed_records(self) -> Iterator[Record]:
        for record in self._source.records():
            self._survey.add(record)
            yield record
        self._is_surveyed = True
        self._check_empty_regions()

    def _check_empty_regions(self) -> None:
        """Warn of all regions if none has a record, or else of those on unknown contigs."""
        contigs = self.header.declared["contig"]
        empty = [
            region
            for region in self.regions or ()
            if not self._survey.records or not contigs.keys() & {region.contig, region.spelling}
        ]
        for region in empty:
            contig, colon, span = region.contig.rpartition(":")
            if colon and contig in contigs and region.contig not in contigs:
                raise OptionError(
                    f"region '{region.contig}': '{span}' is not a position or a range; "
                    f"write one as {contig}:1000-2000"
                )
        if empty:
            named = shorten(",".join(map(str, empty[:5])))
            hint = f"; its contigs start with {', '.join(islice(contigs, 3))}" if contigs else ""
            _log.warning(f"{self.name} has no records in {named}{hint}")

    def _fields_in_records(self) -> list[DepthField]:
        wanted = self._selection.depth_fields
        formats = list(self._survey.formats)
        return [field for keys in formats for field in present_fields(wanted, format_keys(keys))]

    def _require_depths(self) -> None:
        """Refuse an input with no depths. A declared field may be absent from a part of it."""
        saw_everything = self._is_surveyed and self.regions is None
        may_be_elsewhere = self._declared_fields and not saw_everything
        if not self._need_depths or not self._survey.records or may_be_elsewhere:
            return
        if not self._fields_in_records():
            found = dict.fromkeys(key for keys in self._survey.formats for key in format_keys(keys))
            wanted = ", ".join("+".join(field.tags) for field in self._selection.depth_fields)
            raise PolygenoError(
                f"{self.name} has no allele depths: FORMAT holds {shorten(':'.join(found), 80)} "
                f"and none of {wanted}; name the field with --depth-field, or count the reads "
                "with `bcftools mpileup -a AD`"
            )


def _runs(records: Iterable[Record], selection: Selection) -> Iterator[list[Record]]:
    """Group the records that may be parts of one site."""
    return join_atoms(runs(records)) if selection.has_atoms else runs(records)
