"""Joins each chunk with its calls, and hands the records to a sink."""

import logging
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from polygeno.core.arrays import Calls, Floats32, Ints, Status, row_offsets
from polygeno.core.errors import PolygenoError
from polygeno.core.fields import Field
from polygeno.core.limits import MAX_ALLELES, MAX_GENOTYPES, MAX_PLOIDY
from polygeno.files.output import is_regular_output
from polygeno.vcf import bcf
from polygeno.vcf.bytewise import FINEST, NUMBER_WIDTH, fraction_table
from polygeno.vcf.read.chunk import Chunk
from polygeno.vcf.read.depths.audit import DepthAudit
from polygeno.vcf.read.reader import VcfReader
from polygeno.vcf.read.stream.survey import Survey
from polygeno.vcf.write import render
from polygeno.vcf.write.columns import FormatPlan, Schema
from polygeno.vcf.write.copying import InputFields
from polygeno.vcf.write.destination import VcfDestination
from polygeno.vcf.write.sink import VcfSink, open_vcf

_log = logging.getLogger(__name__)

LAST_TBI_POSITION = 2**29 - 1
_MOST_WARNINGS = 20


@dataclass(frozen=True)
class Encoded:
    """Records as they go into the file, and what is to be said of them."""

    data: bytes | memoryview
    blanked: dict[str, str]  # FORMAT tags with values that did not fit their type, and where
    unfitted: list[str]  # a warning for each site that could not be fitted
    audit: DepthAudit


@contextmanager
def open_writer(
    destination: VcfDestination,
    reader: VcfReader,
    optional: Sequence[Field] = (),
    tags: Collection[str] = (),
    provenance: Sequence[tuple[str, str]] = (),
) -> Iterator["VcfWriter"]:
    """Open a file for the reader's records, with those `optional` fields that `tags` names."""
    # BCF cannot name what its header lacks, and a file has no reader waiting on it.
    may_wait = is_regular_output(destination.path)
    survey = reader.survey(every_name=destination.is_bcf, may_wait=may_wait)
    _check_positions(destination, survey, reader.name)
    for old, new in islice(survey.renamed.items(), 3):
        _log.warning(f"'{old.decode()}' is not a legal name, and becomes '{new.decode()}'")
    schema, mended_in_time = Schema(survey, optional, tags), len(survey.mended)
    with open_vcf(destination, schema.header(reader.samples, provenance), [reader.path]) as sink:
        yield VcfWriter(sink, schema, reader.name)
    if late := next(filter(schema.keeps, survey.mended[mended_in_time:]), None):
        _log.warning(
            f"the header does not describe {late.kind} {late.id}, which came late in "
            f"{reader.name}; give the input as a file, and its header is completed"
        )


class VcfWriter:
    """Writes the input's records with new calls, and warns of bad sites in the input's order."""

    def __init__(self, sink: VcfSink, schema: Schema, input_name: str) -> None:
        self._sink, self._schema, self._input_name = sink, schema, input_name
        self._warned_tags, self._unfitted = set[str](), 0
        self.audit = DepthAudit()  # of all that has been written

    def encode(self, chunk: Chunk, calls: Calls) -> Encoded:
        """Format and compress the sites that are in a region. Thread-safe."""
        _check_shapes(chunk, calls)
        extra_keys, extras, extra_layout = self._extra_fields(calls)
        arrays = _call_arrays(calls, extras, extra_layout)
        sites = np.flatnonzero(chunk.in_region).tolist()
        formats = [self._schema.format_plan(chunk, site) for site in sites]
        site_columns = self._schema.site_columns(chunk, calls, sites)
        heads = [
            b"%b\t%b%b" % (columns, plan.column, extra_keys)
            for columns, plan in zip(site_columns, formats, strict=True)
        ]
        plans = _record_plans(chunk, calls, heads, formats)
        # Pages of this that are never written to take no memory.
        out = np.empty(_size_bound(plans, arrays) + len(chunk.samples.text), np.uint8)
        scratch = np.empty(MAX_ALLELES, np.int64), np.empty(MAX_PLOIDY, np.int64)
        tables = render.RenderTables(_ways(), fraction_table(), *scratch)
        size = render.render_records(out, plans, chunk.samples, arrays, tables)
        data = self._sink.encode(out[:size].data)
        blanked = _blanked_tags(chunk, sites, formats, plans.fields)
        return Encoded(data, blanked, _unfitted_sites(chunk, calls), DepthAudit.of(chunk))

    def write(self, encoded: Encoded) -> None:
        """Call from one thread, in the order of the input."""
        _check_positions(self._sink.destination, self._schema.survey, self._input_name)
        for tag, site in encoded.blanked.items():
            if tag not in self._warned_tags:
                self._warned_tags.add(tag)
                _log.warning(
                    f"FORMAT/{tag} has values that are not of its declared type, first at {site}; "
                    "they are written as missing, and declaring it Type=String keeps them"
                )
        self._sink.write(encoded.data)
        self.audit += encoded.audit
        for warning in encoded.unfitted:
            self._unfitted += 1
            if self._unfitted <= _MOST_WARNINGS:
                _log.warning(warning)
            elif self._unfitted == _MOST_WARNINGS + 1:
                _log.warning("further sites that are not fitted are named by their FILTER alone")

    def _extra_fields(self, calls: Calls) -> tuple[bytes, Floats32, Ints]:
        """Return the keys, values and layout of the FORMAT fields after GQ."""
        fields = self._schema.written("FORMAT", calls.per_sample)
        parts = [calls.per_sample[field.id] for field in fields]
        values = np.concatenate([np.empty((*calls.genotype.shape, 0), np.float32), *parts], axis=2)
        starts = row_offsets(np.array([part.shape[2] for part in parts], np.int64))
        steps = np.array([FINEST // 10**field.decimals for field in fields], np.int64)
        padded = np.array([field.padded for field in fields], np.int64)
        keys = "".join(f":{field.id}" for field in fields) + ":PS" * (calls.phased is not None)
        layout = np.column_stack([starts[:-1], starts[1:], steps, padded])
        return keys.encode(), _plain(values, np.float32), layout


def _check_positions(destination: VcfDestination, survey: Survey, name: str) -> None:
    """Refuse positions that the index or BCF cannot hold. In a pipe they show up late."""
    last = survey.last_position
    if destination.write_index and survey.first_unsorted:
        raise survey.first_unsorted.fault(
            "out of order, so the output cannot be indexed; run `bcftools sort` first"
        )
    if destination.write_index == "tbi" and last > LAST_TBI_POSITION:
        raise PolygenoError(f"{name} reaches position {last:,}, past TBI's; ask for csi")
    if destination.is_bcf and last > bcf.LAST_POSITION:
        raise PolygenoError(f"{name} reaches position {last:,}, past BCF's; use -O z")


def _unfitted_sites(chunk: Chunk, calls: Calls) -> list[str]:
    failed = np.flatnonzero(calls.status == Status.FAILED).tolist()
    problems = dict.fromkeys(failed, "the likelihood is not finite") | chunk.problems
    sites = (site for site in sorted(problems) if chunk.in_region[site])
    return [f"{chunk.describe(site)} is not fitted: {problems[site]}" for site in sites]


def _ploidies(calls: Calls) -> Ints:
    """Return the alleles in GT as [site, sample], with one row if all sites are alike."""
    return calls.ploidy[None] if calls.site_ploidy is None else calls.site_ploidy


def _record_plans(
    chunk: Chunk, calls: Calls, heads: list[bytes], formats: list[FormatPlan]
) -> render.RecordPlans:
    sites = np.flatnonzero(chunk.in_region)
    actions = np.array([action for plan in formats for action in plan.actions], np.int64)
    first = row_offsets(np.array([len(plan.actions) for plan in formats], np.int64))
    genotypes = _ways()[_ploidies(calls).max(axis=1), chunk.depths.alleles]  # of all it lists
    return render.RecordPlans(
        sites=sites,
        heads=np.frombuffer(b"".join(heads), np.uint8),
        head_starts=row_offsets(np.array([len(head) for head in heads], np.int64)),
        fields=InputFields(first, actions, np.zeros_like(actions)),
        new_ad=np.array([plan.new_ad for plan in formats], np.int64),
        writes_gp=genotypes[sites] <= MAX_GENOTYPES,
        reads=chunk.counts.depths.reads,
        verdicts=chunk.counts.verdicts,
    )


def _call_arrays(calls: Calls, extras: Floats32, extra_layout: Ints) -> render.CallArrays:
    return render.CallArrays(
        first_row=_plain(calls.first_row, np.int64),
        used=_plain(calls.used, bool),
        ploidy=_plain(_ploidies(calls), np.int64),
        genotype=_plain(calls.genotype, np.int32),
        quality=_plain(calls.quality, np.int32),
        probabilities=_plain(calls.probabilities, np.float32),
        first_genotype=_plain(calls.first_genotype, np.int64),
        dosage=_plain(calls.dosage, np.float32),
        extras=extras,
        extra_layout=extra_layout,
        phased=_plain(np.zeros((0, 0, 2)) if calls.phased is None else calls.phased, np.int64),
    )


def _size_bound(plans: render.RecordPlans, calls: render.CallArrays) -> int:
    """Return the most bytes that can be written, beside those copied from the input's cells."""
    alleles, ploidy = np.diff(calls.first_row)[plans.sites], calls.ploidy.max()
    gp_values = _ways()[ploidy, alleles] * plans.writes_gp
    numbers = (gp_values + 2 * alleles + calls.extras.shape[2] + 5).sum()
    by_sample = numbers * NUMBER_WIDTH + 2 * len(plans.fields.actions)
    by_sample += len(plans.sites) * len(f"/{MAX_ALLELES}") * ploidy
    return len(plans.heads) + by_sample * calls.ploidy.shape[1]


def _plain(array: np.ndarray, dtype: type) -> np.ndarray:
    """Give an array the type and layout that the kernel is compiled for."""
    return np.require(array, dtype, ["C_CONTIGUOUS", "WRITEABLE"])


@cache
def _ways() -> Ints:
    """Count the genotypes, as [ploidy, alleles], up to a cap far above any that is written."""
    ways = np.zeros((MAX_PLOIDY + 1, MAX_ALLELES + 1), np.int64)
    ways[0, 1:] = 1
    for ploidy in range(1, MAX_PLOIDY + 1):
        ways[ploidy] = np.minimum(np.cumsum(ways[ploidy - 1]), 2**40)
    return ways


def _check_shapes(chunk: Chunk, calls: Calls) -> None:
    """Refuse calls of another chunk, with which the kernel would go out of bounds."""
    rows, samples = chunk.depths.reads.shape
    if (
        not np.array_equal(calls.first_row, chunk.depths.first_row)
        or not calls.genotype.shape == calls.quality.shape == (len(chunk), samples)
        or (calls.dosage.shape, calls.ploidy.shape) != ((rows, samples), (samples,))
        or not 1 <= _ploidies(calls).min() <= _ploidies(calls).max() <= MAX_PLOIDY
    ):
        raise ValueError("the calls are not those of this chunk")


def _blanked_tags(
    chunk: Chunk, sites: list[int], plans: list[FormatPlan], fields: InputFields
) -> dict[str, str]:
    tags: dict[str, str] = {}
    for action in np.flatnonzero(fields.blanked).tolist():
        record = int(np.searchsorted(fields.first, action, side="right")) - 1
        if sites[record] not in chunk.problems:  # that site has a warning of its own
            tag = plans[record].keys[action - fields.first[record]]
            tags.setdefault(tag, chunk.describe(sites[record]))
    return tags
