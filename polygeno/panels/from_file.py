"""`fit --panel`, up to the calls: the panel's file is read, and the input matched to it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from functools import partial

from polygeno.core.arrays import UNKNOWN, Cohort
from polygeno.core.mapping import Map
from polygeno.core.panel_calls import PanelBatch
from polygeno.core.sites import SiteChunk, VariantKey
from polygeno.core.unplaced import TAG_STRAND, UNPLACED_CONTIG
from polygeno.files.rereading import rereadable
from polygeno.linkage.reference.windows import REACH
from polygeno.model.settings import Settings
from polygeno.panels.completion import JoinedSite, complete
from polygeno.panels.reference import PADDING_REACH, PanelFacts, ReferencePanel
from polygeno.panels.site_match import SiteMatch
from polygeno.vcf.array_panel import parse_array
from polygeno.vcf.header import Declaration, Header
from polygeno.vcf.inferred_parents import add_parents, inferred_parents
from polygeno.vcf.panel import PanelFile, empty_record, parse_panel
from polygeno.vcf.panel_phases import phases_of_parents
from polygeno.vcf.read.reader import Batch, Chunk, VcfReader
from polygeno.vcf.read.stream.regions import Region, RegionSet

_log = logging.getLogger(__name__)


@contextmanager
def open_panel(path: str) -> Iterator["FilePanel"]:
    with (
        rereadable(path) as copy,
        FilePanel(copy, "standard input" if path == "-" else path) as panel,
    ):
        yield panel


class FilePanel(ReferencePanel):
    def __init__(self, path: str, name: str) -> None:
        with closing(PanelFile(path)) as file:
            facts = PanelFacts(*file.describe(), file.is_array, inferred_parents(file))
            super().__init__(name, file.samples, facts)
            self._parent_places = {name: place for place, name in enumerate(file.parents)}
        self._path, self.header = path, file.reader.header
        self._regions: RegionSet | None = None
        self._input_header = Header()

    def read(
        self, cohort: Cohort, settings: Settings, map_: Map, regions: Sequence[Region] | None = None
    ) -> None:
        columns, inferred = self._choose_members(cohort, settings)
        members, linkage = [self.samples[column] for column in columns], bool(settings.linkage)
        ploidy = self.model.ploidy[: len(members)]
        names = *members, *(parent.name for parent in inferred)
        places = [self._parent_places.get(name, UNKNOWN) for name in names]
        if regions and self.follows_parents:  # homologs are followed along whole contigs
            regions = [Region(contig) for contig in dict.fromkeys(r.contig for r in regions)]
        with VcfReader(self._path, regions=regions, samples=members, need_depths=False) as source:

            def parse(batch: Batch) -> PanelBatch:
                chunk = source.parse_narrowed(batch)
                if self.model.is_array:
                    return parse_array(chunk, ploidy, linkage)
                parsed = parse_panel(source, batch, chunk, ploidy)
                if inferred:
                    parsed = add_parents(parsed, chunk, self.model.ploidy, inferred)
                if not self.follows_parents:
                    return parsed
                return parsed._replace(phases=phases_of_parents(chunk, places, self.model.ploidy))

            flank = REACH if linkage else PADDING_REACH
            self._fill(parse, source.batches(flank=flank), cohort, linkage, map_)

    def match_file(
        self, reader: VcfReader, cohort: Cohort, settings: Settings, impute: bool, map_: Map
    ) -> None:
        """Read the part of the panel that the input's regions need, and match the input to it."""
        survey, contigs = reader.survey(), reader.header.declared["contig"]
        self._input_header = reader.header
        if impute and survey.first_unsorted:
            raise survey.first_unsorted.fault(
                "out of order, so the panel's sites cannot be put in; run `bcftools sort` first"
            )
        regions, linkage = reader.regions, bool(settings.linkage)
        self._regions = None if regions is None else RegionSet(regions, contigs)
        # A marker that matches by ID may lie anywhere in the other file.
        if UNPLACED_CONTIG in contigs.keys() | self.header.declared["contig"].keys():
            regions = None
        self.read(cohort, settings, map_, regions)
        if regions is not None and linkage:
            regions = [*regions, *(Region(c, *self.store.span(c)) for c in self.store.contigs)]
        with nullcontext(reader) if regions is reader.regions else reader.reopened(regions) as wide:
            examples = self._match_source(wide, cohort if linkage else None, map_)
        if examples and not self._counts["matched"]:
            theirs = self.header.declared["contig"].keys()
            # One region of many may well have no match, unless the files' contigs differ.
            share_contigs = contigs.keys() & theirs or UNPLACED_CONTIG in contigs.keys() | theirs
            if self._regions is None or (theirs and not share_contigs):
                raise self._no_match(f" of {reader.name}", examples, theirs)
            _log.warning(f"{self.name} has none of the sites of {reader.name} in these regions")
        if impute:
            self.store.want_the_rest()
            samples = len(reader.all_samples)
            self._empty_record = partial(empty_record, samples=samples, source=self.name)
            for contig in self.header.declared["contig"].values():
                reader.header.declare(contig)
            for name in self.store.contigs:
                reader.header.declare(Declaration("contig", name))
            if flag := self.header.declared["INFO"].get(TAG_STRAND):
                reader.header.declare(flag)

    def complete(
        self, chunk: SiteChunk, matches: dict[int, SiteMatch]
    ) -> tuple[dict[int, SiteMatch], list[JoinedSite]]:
        if not isinstance(chunk, Chunk):  # counts in memory, which list every allele
            return matches, []
        return complete(chunk, self._input_header, matches)

    def _holds(self, record: VariantKey) -> bool:
        return self._regions is None or self._regions.holds(record.contig.encode(), record.position)
