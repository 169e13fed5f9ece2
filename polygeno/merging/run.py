"""From several files to one."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

from polygeno.core.errors import OptionError
from polygeno.core.limits import MAX_SAMPLES
from polygeno.core.names import number_repeats, some_names
from polygeno.files.output import check_output
from polygeno.files.rereading import rereadable
from polygeno.merging.header import merged_header
from polygeno.merging.plates import Plate
from polygeno.merging.records import site_lines
from polygeno.merging.sites import Cluster, MergedSite
from polygeno.merging.stream import MergedStream, order_contigs
from polygeno.vcf.read.depths.audit import DepthAudit
from polygeno.vcf.write.destination import VcfDestination
from polygeno.vcf.write.sink import open_vcf

_log = logging.getLogger(__name__)

_BYTES_AT_ONCE = 1 << 20


@dataclass
class _Totals:
    sites: int = 0
    in_all: int = 0
    turned: int = 0  # sites at which some plate's REF is the merged ALT
    shared: set[int] = field(default_factory=set)  # the plates that have a site of another's
    apart: list[str] = field(default_factory=list)  # names whose records could not be joined

    def add(self, site: MergedSite, plates: int) -> None:
        self.sites += 1
        self.in_all += len(site.members) == plates
        self.turned += any(own[0].places[0] for own in site.members.values())
        if len(site.members) > 1:
            self.shared.update(site.members)


def merge_files(paths: Sequence[str], output: VcfDestination) -> list[str]:
    """Write the VCF, and return the lines of a summary."""
    for path, count in Counter(map(os.path.realpath, paths)).most_common(1):
        if count > 1:
            name = next(name for name in paths if os.path.realpath(name) == path)
            raise OptionError(f"{name} is given twice, which would count its reads twice")
    check_output(output.path, paths)
    totals = _Totals()
    with ExitStack() as files:
        plates = [
            Plate(
                at, files.enter_context(rereadable(path)), "standard input" if path == "-" else path
            )
            for at, path in enumerate(paths)
        ]
        samples, contigs = _sample_names(plates), order_contigs(plates)
        header = merged_header(plates, samples, list(contigs))
        header.meta += output.stamp("merge")
        stream = files.enter_context(closing(MergedStream(plates, contigs)))
        sink = files.enter_context(open_vcf(output, header, paths))
        text = bytearray()
        for site in _sites(stream, totals):
            totals.add(site, len(plates))
            text += b"".join(site_lines(site, plates))
            if len(text) >= _BYTES_AT_ONCE:
                sink.write_text(bytes(text))
                text.clear()
        if text:
            sink.write_text(bytes(text))
    _warn(plates, totals)
    notes = [f"merged {len(plates):,} files: {len(samples):,} samples, {totals.sites:,} markers"]
    if lacking := totals.sites - totals.in_all:
        notes.append(f"markers that some files lack, and that are missing there: {lacking:,}")
    if totals.turned:
        notes.append(f"markers that some files had with REF and ALT swapped: {totals.turned:,}")
    return notes


def _sample_names(plates: Sequence[Plate]) -> list[str]:
    given = [sample for plate in plates for sample in plate.samples]
    if len(given) > MAX_SAMPLES:
        raise OptionError(f"{len(given):,} samples, but the limit is {MAX_SAMPLES:,}")
    unique = number_repeats(given)
    if repeats := [f"{old} as {new}" for old, new in zip(given, unique, strict=True) if old != new]:
        _log.warning(
            f"samples that are in several files are kept as replicates: {some_names(repeats)}; "
            "a sample sheet's column 'individual' pools them"
        )
    return unique


def _sites(stream: MergedStream, totals: _Totals) -> Iterator[MergedSite]:
    """Yield the placed sites in order, and then the unplaced ones, numbered from 1."""
    for records in stream.placed():
        cluster = Cluster(records)
        for key, record in stream.namesakes(records).items():
            if cluster.take(record):
                stream.forget(key)
            else:
                totals.apart.append(record.variant.name)
        totals.apart += cluster.names_kept_apart()
        yield from sorted(cluster.sites, key=lambda site: site.variant.position)
    position = 0
    for cluster in map(Cluster, stream.unplaced()):
        totals.apart += cluster.names_kept_apart()
        for site in cluster.sites:
            site.variant = site.variant._replace(position=(position := position + 1))
            yield site


def _warn(plates: Sequence[Plate], totals: _Totals) -> None:
    sum((plate.audit for plate in plates), DepthAudit()).warn()
    if totals.apart:
        _log.warning(
            "markers of one name whose alleles do not agree are kept apart: "
            + some_names(dict.fromkeys(totals.apart), 3)
        )
    alone = [plate.name for plate in plates if plate.contigs and plate.number not in totals.shared]
    if alone and len(plates) > 1:
        _log.warning(
            f"files that share no marker with any other: {some_names(alone, 3)}; see that all "
            "name their contigs alike, and their markers where those have no place"
        )
