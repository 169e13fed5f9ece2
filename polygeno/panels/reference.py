"""A reference panel, wherever it comes from: its sites are stored, and the input matched to it."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from heapq import merge
from itertools import chain, groupby
from typing import NamedTuple, Self, TypeVar

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort, Depths, Ints
from polygeno.core.errors import OptionError, PolygenoError
from polygeno.core.mapping import Map
from polygeno.core.names import KnownNames, some_names
from polygeno.core.panel_calls import InferredParent, PanelBatch
from polygeno.core.sites import DepthSource, InputRecord, SiteChunk, VariantKey
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.linkage.reference.descent import followed_children
from polygeno.linkage.reference.windows import pack_members
from polygeno.linkage.tuning import MOST_PLOIDY
from polygeno.model.learned import Learned
from polygeno.model.reference.distributions import children_of
from polygeno.model.reference.fitter import Matched, reads_in_panel_order
from polygeno.model.reference.sites import Digester, Panel, choose_members
from polygeno.model.roles import Hyperpriors
from polygeno.model.settings import Settings, Thresholds
from polygeno.panels.completion import JoinedSite
from polygeno.panels.mismatch import why_no_match
from polygeno.panels.site_match import SiteMatch
from polygeno.panels.store import PanelStore
from polygeno.vcf.matching import other_strand

Item = TypeVar("Item")
# So many unmatched records are kept, to tell from them why nothing matched.
_EXAMPLES = 500
# A padded record may lie in one region and its site in the next, but seldom more records away.
PADDING_REACH = 8
_WAYS = "by ID", "with REF and ALT swapped", "with only some of its alleles"


class PanelFacts(NamedTuple):
    """What is known of a panel before any of its sites is read."""

    ploidy: Ints  # [sample]
    priors: Hyperpriors  # those that it was fitted under
    has_artefacts: bool  # whether that fit allowed for paralogs and null alleles
    is_array: bool = False  # whether it has GT alone, and so no read model
    inferred: Sequence[InferredParent] = ()


class ReferencePanel(ABC):
    """A subclass reads the panel's sites. Matching and calling are the same for all."""

    model: Panel  # settled by `read`

    def __init__(self, name: str, samples: tuple[str, ...], facts: PanelFacts) -> None:
        self.name, self.samples, self._facts = name, samples, facts
        self.names = (*samples, *(parent.name for parent in facts.inferred))
        self._counts = Counter[str]()  # of the input's sites, by how they matched
        self._matches_by_order = self._linkage = self._phase = self._has_unmarked_tags = False
        self.follows_parents = False  # whether their homologs are followed into their children
        self.errors_by_contig: list[float] = []  # of the parents' alleles, where they were followed
        # This makes a record for a site that only the panel has, if such sites are to be written.
        self._empty_record: Callable[[VariantKey], InputRecord] | None = None
        self.store = PanelStore()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.store.close()

    @property
    def lacks_sites(self) -> bool:
        """Whether the input has sites that must be fitted without the panel."""
        return bool(self._counts["lacking"])

    def check_options(self, settings: Settings, thresholds: Thresholds) -> None:
        self._phase = thresholds.phase
        if thresholds.phase and not settings.linkage:
            raise OptionError("--phase goes with --linkage; add it, also to `polygeno learn`")
        if settings.linkage == "structure":
            raise OptionError("--structure does not go with --panel; use --linkage, or neither")
        if settings.prior.errors_alone:
            raise OptionError(f"--model {settings.model} does not go with --panel")

    @abstractmethod
    def read(self, cohort: Cohort, settings: Settings, map_: Map) -> None:
        """Fill the store with what these new individuals need."""

    def _parent_columns(self, cohort: Cohort, settings: Settings, ploidies: Ints) -> Ints:
        """Return the place among `names` of each individual that is a parent, or else UNKNOWN."""
        known, column = KnownNames(self.names), np.full(len(cohort.names), UNKNOWN)
        column_of = {name: at for at, name in enumerate(self.names)}
        # The sheet's parents are not those of a later generation.
        for parent in () if settings.later_generations else cohort.parents.tolist():
            name, stated = cohort.names[parent], cohort.ploidy[parent]
            at = column_of.get(known.spelling(name), UNKNOWN)
            if at >= len(self.samples):
                mates = (
                    *cohort.father[cohort.mother == parent],
                    *cohort.mother[cohort.father == parent],
                )
                named = {known.spelling(cohort.names[mate]) for mate in mates}
                if not self._facts.inferred[at - len(self.samples)].serves(
                    named, bool(settings.linkage)
                ):
                    continue
            if at != UNKNOWN and ploidies[at] != stated:
                raise PolygenoError(
                    f"parent {name!r} has ploidy {ploidies[at]} in {self.name}, but {stated} here; "
                    "give its ploidy in the sample sheet"
                )
            column[parent] = at
        return column

    def _choose_members(
        self, cohort: Cohort, settings: Settings
    ) -> tuple[Ints, list[InferredParent]]:
        """Settle `model`, and return its members: columns of samples, and then other parents."""
        of_samples, priors, has_artefacts, is_array, inferred = self._facts
        count = len(self.samples)
        ploidies = np.array([*of_samples, *(parent.ploidy for parent in inferred)])
        column = self._parent_columns(cohort, settings, ploidies)
        chosen = choose_members(of_samples, column[column != UNKNOWN], bool(settings.linkage))
        member: Ints = np.where(column == UNKNOWN, UNKNOWN, chosen.searchsorted(column))
        self.model = Panel(ploidies[chosen], count, priors, has_artefacts, member, is_array)
        has_children = bool(settings.linkage and len(followed_children(cohort, self.model)))
        if self._phase and not has_children:
            raise OptionError(
                f"--phase needs a parent that is in {self.name}, with an even ploidy of "
                f"at most {MOST_PLOIDY}; name it in --parents or the --sample-sheet"
            )
        self.follows_parents = has_children and (is_array or self._phase)
        return chosen[chosen < count], [inferred[at - count] for at in chosen[chosen >= count]]

    def _holds(self, record: VariantKey) -> bool:
        """Say whether the site is in the regions."""
        return True

    def _fill(
        self,
        parse: Callable[[Item], PanelBatch],
        items: Iterable[Item],
        cohort: Cohort,
        linkage: bool,
        map_: Map,
    ) -> None:
        """Store the sites that `parse` finds in each item, reduced to what calling needs."""
        digester, self._linkage = Digester(self.model, cohort), linkage

        def digest(item: Item) -> tuple[PanelBatch, list[tuple]]:
            batch, digests = parse(item), []
            for sites, calls in batch.groups:
                alleles = calls.reads.shape[1]
                members = pack_members(calls) if linkage and alleles == 2 else None
                digests.append((np.array(sites), alleles, digester.digest(calls), members))
            return batch, digests

        for batch, digests in map_(digest, items):
            first = self.store.add(batch.variants, map(self._holds, batch.variants))
            # A site that was split is imputed as its records, and not whole.
            self.store.add(batch.joined, [False] * len(batch.joined))
            if batch.phases is not None and batch.phases.any():
                self.store.put("given_phase", range(first, first + len(batch.phases)), batch.phases)
            for sites, alleles, digested, members in digests:
                self.store.put_sites((first + sites).tolist(), digested, alleles)
                if members is not None:
                    self.store.put("members", (first + sites).tolist(), members)

    def match_counts(
        self,
        source: DepthSource,
        variants: Sequence[VariantKey],
        cohort: Cohort,
        settings: Settings,
        map_: Map,
    ) -> None:
        """Read the panel, and match counts in memory to it: by order, if they have no places."""
        self.read(cohort, settings, map_)
        self._matches_by_order = {site.contig for site in variants} == {UNPLACED_CONTIG}
        is_unplaced = set(self.store.contigs) == {UNPLACED_CONTIG}
        if len(variants) != self.store.rows if self._matches_by_order else is_unplaced:
            raise OptionError(
                "give positions to both fits, or else none and the panel's sites in its order"
            )
        examples = self._match_source(source, cohort if settings.linkage else None, map_)
        if not self._counts["matched"]:
            raise self._no_match("", examples, self.store.contigs)

    def _match(self, site: VariantKey, run: Sequence[InputRecord]) -> SiteMatch | None:
        """Find the panel's site for a record. `run` has the records that share its place."""
        if self._matches_by_order:  # sites with no place are numbered from 1
            return self.store.match_row(site.position - 1)
        if self._has_unmarked_tags:
            site = site._replace(on_tag_strand=True)
        # Haplotypes take one ALT at a time, so under linkage sisters stay apart.
        match = self.store.match(site, whole=not (run and self._linkage))
        # The record of a base gives way to that of an indel there, which has the site's ALT.
        for record in run if match and match.is_ref_alone else ():
            other = self.store.match(record.variant())
            is_same_site = match and other and match.row in (other.row, *other.parts)
            if other and is_same_site and not other.is_ref_alone:
                return None
        return match

    def complete(
        self, chunk: SiteChunk, matches: dict[int, SiteMatch]
    ) -> tuple[dict[int, SiteMatch], list[JoinedSite]]:
        """Part the records that hold a whole site from the sites that must be put together."""
        return matches, []

    def _match_source(
        self, source: DepthSource, cohort: Cohort | None, map_: Map
    ) -> list[VariantKey]:
        """Mark the sites that the source has, and return some of those that have no match.

        With a `cohort`, its reads at those sites are stored too, which linkage needs.
        """
        counts, examples = self._counts, list[VariantKey]()
        batches = source.batches(flank=PADDING_REACH)
        for batch, chunk in map_(lambda b: (b, cohort and source.parse(b)), batches):
            sites: list[VariantKey] = [record.variant() for record in batch]
            found = [self._match(site, r.run) for site, r in zip(sites, batch, strict=True)]
            for site, match in zip(sites, found, strict=True):
                if not self._holds(site):
                    continue
                counts["matched" if match else "lacking"] += 1
                if match:
                    counts["by ID"] += match.by_name
                    counts["with REF and ALT swapped"] += match.alleles[0] != 0
                    counts["with only some of its alleles"] += bool(match.lacking)
                elif site.contig != UNPLACED_CONTIG:
                    counts["other alleles"] += bool(self.store.at_place(*site[:2]))
                    counts["other strand"] += self._is_on_other_strand(site)
                examples += [site] * (not match and len(examples) < _EXAMPLES)
            matches = {at: match for at, match in enumerate(found) if match}
            self.store.mark_matched(
                (self._holds(sites[at]), row)
                for at, match in matches.items()
                for row in (match.row, *match.parts)
            )
            if cohort and chunk:
                whole, _ = self.complete(chunk, matches)
                self._keep_reads(chunk.depths, cohort, whole)
        # One of the files has the bases of tags and does not say so. Its A/T markers are no swaps.
        if counts["other strand"] and not self._has_unmarked_tags:
            self._has_unmarked_tags = True
            counts.clear()
            self.store.forget_matches()
            return self._match_source(source, cohort, map_)
        return examples

    def _is_on_other_strand(self, site: VariantKey) -> bool:
        """Say whether the panel has an unmatched marker, by name and place, as its complement."""
        turned = tuple(map(other_strand, site.alleles))
        return any(o[:2] == site[:2] and o.alleles == turned for _, o in self.store.named(site))

    def _no_match(
        self, of: str, examples: list[VariantKey], contigs: Iterable[str]
    ) -> PolygenoError:
        cause = why_no_match(examples, contigs, self.store)
        return PolygenoError(f"{self.name} has none of the sites{of}: {cause}")

    def matched_records(
        self, source: DepthSource
    ) -> Iterator[tuple[InputRecord, SiteMatch | None]]:
        """Yield the records of the output in order, each with its match.

        An imputed site follows the input's records at its position, and so parts no sisters.
        The contigs that only the panel has come last.
        """
        unvisited = dict.fromkeys(self.store.contigs)

        def imputed(contig: str) -> Iterator[tuple[InputRecord, SiteMatch]]:
            if self._empty_record and contig in unvisited:
                del unvisited[contig]
                for row, site in self.store.imputed(contig):
                    match = SiteMatch(row, tuple(range(len(site.alleles))), is_imputed=True)
                    yield self._empty_record(site), match

        def given(record: InputRecord) -> tuple[InputRecord, SiteMatch | None]:
            return record, self._match(record.variant(), record.run)

        records = chain.from_iterable(source.batches())
        for contig, own in groupby(records, lambda record: record.place()[0].decode()):
            yield from merge(map(given, own), imputed(contig), key=lambda e: e[0].place()[1])
        for contig in list(unvisited):
            yield from imputed(contig)

    def _keep_reads(self, depths: Depths, cohort: Cohort, matches: dict[int, SiteMatch]) -> None:
        """Store the reads at biallelic sites. `matches` is keyed by the site in `depths`."""
        if pairs := {site: match for site, match in matches.items() if len(match.alleles) == 2}:
            alleles = np.array([match.alleles for match in pairs.values()])
            reads, has_other = reads_in_panel_order(depths, cohort, np.array([*pairs]), alleles)
            self.store.put("reads", (m.row for m in pairs.values()), reads * ~has_other[:, None])

    def groups(self, matches: dict[int, SiteMatch], cohort: Cohort, linkage: bool) -> list[Matched]:
        """Fetch all that is stored on the records of a chunk, by their number of alleles."""
        groups, shape = [], (int(cohort.ploidy.max()) + 1, len(cohort.names))
        for count in sorted({len(match.alleles) for match in matches.values()}):
            own = {site: match for site, match in matches.items() if len(match.alleles) == count}
            rows = [match.row for match in own.values()]
            alleles = np.array([match.alleles for match in own.values()])
            is_linked = linkage and count == 2
            linked = self.store.get("linked", rows, shape, np.float32) if is_linked else None
            groups.append(Matched(np.array([*own]), alleles, self.store.sites(rows, count), linked))
        return groups

    def learned(self, cohort: Cohort, settings: Settings) -> Learned | None:
        """Return what the panel's sites share, or None if the input must be learned from.

        It must be if some sites need the usual fit, if the panel has no read model, or if blanks
        are to tell the contamination.
        """
        has_blanks = settings.contamination is None and cohort.blank.any()
        if self.lacks_sites or self.model.is_array or has_blanks:
            return None
        learned = self.model.learned(settings.contamination or 0.0)
        artefacts: dict[str, float] | None = {} if self.model.has_artefacts else None
        return replace(learned, model=settings.first_model, artefacts=artefacts)

    def describe_matches(self) -> Iterator[str]:
        counts = self._counts
        ways = [f"{counts[w]:,} {w}" for w in _WAYS if counts[w]]
        yield (
            f"panel: {self.name}, of {len(self.samples):,} samples, has {counts['matched']:,} of "
            f"{counts['matched'] + counts['lacking']:,} sites"
            + f" ({', '.join(ways)})" * bool(ways)
            + "; the others were fitted without it" * self.lacks_sites
        )
        if self._has_unmarked_tags:
            yield "markers of one name are on opposite strands, so at A/T and C/G sites REF is REF"
        if self.follows_parents:
            errors = self.errors_by_contig
            line = f"contigs along which the parents' homologs were followed: {len(errors):,}"
            if errors and self.model.is_array:
                line += f"; error rate of an allele in their calls: {np.mean(errors):.2g}"
            if self._phase and not errors:
                line += "; so nothing is phased, which takes a phased panel or more data"
            yield line
        if counts["other alleles"]:
            yield f"sites that the panel has, but with other alleles: {counts['other alleles']:,}"

    def describe_parents(self, cohort: Cohort) -> Iterator[str]:
        known = self.model.member[cohort.parents] != UNKNOWN
        names = np.array(cohort.names, object)[cohort.parents]
        if children := np.isin(children_of(cohort, self.model.member), cohort.individual).sum():
            yield f"parents in the panel: {some_names(names[known])}; their children: {children:,}"
        if others := [name for name in names[~known] if name]:
            yield f"parents that count only at sites that the panel lacks: {some_names(others)}"
