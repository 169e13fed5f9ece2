"""From a table, or two, to a VCF."""

import logging
import re
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from polygeno.core.errors import OptionError, PolygenoError
from polygeno.core.limits import MAX_SAMPLES
from polygeno.core.names import number_repeats, some_names
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.files.output import check_output
from polygeno.files.rows import RowStream
from polygeno.importing.counts import CountedMarker, CountTable, MarkerPlace
from polygeno.importing.dart import find_dart_header, read_dart
from polygeno.importing.genotypes import phased_ploidy, read_genotypes
from polygeno.importing.long_table import find_long_header, read_long
from polygeno.importing.marker_map import MarkerMap
from polygeno.importing.matrices import read_matrices
from polygeno.importing.pairs import has_pairs, read_pairs
from polygeno.importing.places import in_order, place_in_name
from polygeno.importing.strands import with_bases_of_map
from polygeno.importing.writing import declarations, records
from polygeno.vcf.write.destination import VcfDestination
from polygeno.vcf.write.sink import open_vcf

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ImportRequest:
    tables: Sequence[str]  # one, or a pair of matrices
    map_file: str | None = None
    positions_from_names: bool = False
    microhaplotypes: bool = False
    counts: tuple[str, ...] | None = None  # what each matrix holds: ref, alt or total
    rows: str | None = None  # what the first one's rows are: markers or samples
    ploidy: int | None = None  # of a table of genotypes


def import_table(request: ImportRequest, output: VcfDestination) -> list[str]:
    """Write the VCF, and return the lines of a summary."""
    inputs = [*request.tables, request.map_file]
    if inputs.count("-") > 1:
        raise OptionError("only one file can come from standard input")
    check_output(output.path, inputs)
    marker_map = None if request.map_file is None else MarkerMap(request.map_file)
    table = _read(request, marker_map)
    _check_names(table, request.tables[0])
    places = _places(request, marker_map, table)
    _check_places(request, table.markers, places)
    samples = _legal_names(table.samples, "sample", r"[\x00-\x1f\x7f\x85\u2028\u2029]+")
    ids = _legal_names([marker.name for marker in table.markers], "marker", r"[\s;\x00-\x1f]+")

    markers = with_bases_of_map(table.markers, places)
    sites = [(markers[at]._replace(name=ids[at]), place) for at, place in in_order(places)]
    header = output.new_header("import", declarations(table, sites), samples)
    with open_vcf(output, header, inputs) as sink:
        for text in records(table, sites):
            sink.write_text(text)

    notes = [f"read {table.layout}"]
    notes.append(
        f"wrote {len(ids):,} markers of {len(samples):,} samples: {some_names(samples, 3)}"
    )
    if contigs := dict.fromkeys(
        place.contig for _, place in sites if place.contig != UNPLACED_CONTIG
    ):
        notes.append(f"contigs: {some_names(contigs)}")
    if unplaced := places.count(None):
        notes.append(f"markers on the contig '{UNPLACED_CONTIG}': {unplaced:,}")
        notes[-1] += "" if contigs else "; --map or --positions-from-names would place them"
    return notes


def _places(
    request: ImportRequest, marker_map: MarkerMap | None, table: CountTable
) -> list[MarkerPlace | None]:
    if marker_map:
        return marker_map.places([(marker.name, *marker.other_names) for marker in table.markers])
    locate = place_in_name if request.positions_from_names else table.places.get
    return [locate(marker.name) for marker in table.markers]


def _read(request: ImportRequest, marker_map: MarkerMap | None) -> CountTable:
    def is_placed(name: str) -> bool:
        if marker_map:
            return marker_map.has(name)
        return request.positions_from_names and bool(place_in_name(name))

    with ExitStack() as files:
        tables = [files.enter_context(closing(RowStream(path))) for path in request.tables]
        first = tables[0]
        dart, long = find_dart_header(first), find_long_header(first)
        if len(tables) > 1 and (dart or long):
            raise OptionError(f"{first.name} holds both alleles; give it alone")
        if request.microhaplotypes and not dart:
            raise OptionError("--microhaplotypes goes with a DArT MADC report")
        if request.ploidy and (dart or long or len(tables) > 1):
            raise OptionError(
                "--ploidy goes with a table of genotypes; for reads, give it to `fit`"
            )
        if len(tables) > 1:
            return read_matrices(tables, request.counts, request.rows, is_placed)
        if ploidy := request.ploidy or phased_ploidy(first):
            return read_genotypes(first, ploidy, request.rows, is_placed)
        if request.rows:
            raise OptionError("--rows goes with a pair of matrices, or a matrix of dosages")
        if dart:
            return read_dart(first, dart, request.microhaplotypes)
        if long:
            return read_long(first, long)
        if has_pairs(first):
            return read_pairs(first)
        raise PolygenoError(
            f"{first.name} is not a DArT report of counts, an hmc or ra table, nor a table with "
            "the columns marker, sample, ref and alt; a matrix of REF reads needs one of total or "
            "ALT too, and one of dosages needs --ploidy"
        )


def _check_names(table: CountTable, path: str) -> None:
    if not table.markers:
        raise PolygenoError(f"{path} has no rows below its header")
    if len(table.samples) > MAX_SAMPLES:
        raise PolygenoError(f"{len(table.samples):,} samples, but the limit is {MAX_SAMPLES:,}")
    contigs = (place.contig for place in table.places.values())
    for name in (*table.samples, *(marker.name for marker in table.markers), *contigs):
        if name.casefold() in ("total", "grand total", "sum"):
            raise PolygenoError(f"{path}: {name!r} looks like a row or column of sums; remove it")


def _check_places(
    request: ImportRequest, markers: list[CountedMarker], places: list[MarkerPlace | None]
) -> None:
    if request.map_file is None and not request.positions_from_names:
        return
    source = "their names" if request.map_file is None else request.map_file
    lacking = [marker.name for marker, place in zip(markers, places, strict=True) if not place]
    if len(lacking) == len(markers):
        wanted = "names like chr1_1200" if request.map_file is None else "the same names in both"
        raise PolygenoError(
            f"none of the markers ({some_names(lacking, 2)}) has a position in {source}; "
            f"that takes {wanted}"
        )
    if lacking:
        _log.warning(f"markers with no position in {source}: {some_names(lacking, 3)}")


def _legal_names(names: list[str], kind: str, illegal: str) -> list[str]:
    """Return names that a VCF can hold, with repeats numbered from _2 past any that are taken."""
    legal = [re.sub(illegal, "_", name) or f"{kind}_{at}" for at, name in enumerate(names, 1)]
    if changed := [new for new, old in zip(legal, names, strict=True) if new != old]:
        _log.warning(f"{kind}s renamed so that a VCF can hold them: {some_names(changed)}")
    unique = number_repeats(legal)
    if numbered := [new for new, old in zip(unique, legal, strict=True) if new != old]:
        advice = "; a sample sheet's column 'individual' pools replicates" * (kind == "sample")
        _log.warning(f"repeated {kind} names were numbered: {some_names(numbered)}{advice}")
    return unique
