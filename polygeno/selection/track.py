"""One parent's homologs in its children, read from calls along the contig of a marker."""

from collections.abc import Iterator
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints
from polygeno.core.errors import PolygenoError
from polygeno.core.names import KnownNames, some_names
from polygeno.vcf.called import CalledFile, info_numbers, names_by_alt
from polygeno.vcf.homologs import Child, children_of, homolog_copies, map_places
from polygeno.vcf.read.reader import Batch, Chunk


class MarkerPhase(NamedTuple):
    contig: str
    position: int
    alleles: tuple[str, ...]  # REF and each ALT
    on_homologs: list[int]  # which of those each of the parent's homologs has
    doubt: float  # of that phase
    phase_set: float


class Track(NamedTuple):
    """The sites of a contig that are on its map."""

    position: Ints  # [site]
    centimorgans: Floats  # [site]
    phase_set: Floats  # [site]
    copies: Floats32  # [site, gamete, homolog]

    def take(self, sites: Bools) -> "Track":
        return Track._make(values[sites] for values in self)


class ParentReader:
    """Reads what `fit --phase` wrote of one parent."""

    def __init__(self, calls: CalledFile, parent: str) -> None:
        if "HOMP" not in calls.reader.header.declared["FORMAT"]:
            raise PolygenoError(f"{calls.name} has no homologs; fit it with --linkage --phase")
        self._calls, self.parent = calls, KnownNames(calls.parents).spelling(parent)
        if not self.parent or self.parent not in calls.parents:
            named = some_names([name for name in calls.parents if name])
            raise PolygenoError(f"{parent!r} is no parent in {calls.name}, which has {named}")
        self._column = calls.parents.index(self.parent)
        self.children: list[Child] = [c for c in children_of(calls) if self.parent in c.parents]
        if not self.children:
            raise PolygenoError(f"no chosen sample of {calls.name} is a child of {self.parent}")
        gametes = [
            (at, side * child.ploidies[0] + np.arange(child.ploidies[side]))
            for at, child in enumerate(self.children)
            for side in range(2)
            if child.parents[side] == self.parent
        ]
        # [gamete] whose it is, and its places in HOMP. After selfing a child has two.
        self.child, self._homologs = map(np.array, zip(*gametes, strict=True))

    def _of_parent(self, chunk: Chunk, site: int, tag: str) -> float:
        return float(info_numbers(chunk, site, tag, self._column + 1)[-1])

    def _marker(self, chunk: Chunk, site: int, name: str) -> MarkerPhase:
        phases, alleles = (chunk.info_text(site, "PHAP") or "").split(","), chunk.alleles(site)
        phase = phases[self._column].split("|") if self._column < len(phases) else []
        numbers = [str(allele) for allele in range(len(alleles))]
        if len(phase) != self._homologs.shape[1] or not set(phase) <= set(numbers):
            raise PolygenoError(f"{self.parent} is not phased at {name}; choose a site with PHAP")
        doubt = 10 ** (-0.1 * np.nan_to_num(self._of_parent(chunk, site, "PHQ")))
        place = chunk.contigs[site], int(chunk.positions[site])
        phase_set = self._of_parent(chunk, site, "PHSET")
        return MarkerPhase(*place, alleles, list(map(int, phase)), doubt, phase_set)

    def _track(self, chunk: Chunk) -> Track:
        centimorgans, in_step = map_places(chunk)
        copies = homolog_copies(chunk, self.children)[:, self.child[:, None], self._homologs]
        sets = np.array([self._of_parent(chunk, site, "PHSET") for site in range(len(chunk))])
        return Track(chunk.positions, centimorgans, sets, copies).take(in_step)

    def _by_contig(self) -> Iterator[list[Batch]]:
        """Yield each contig's records, in batches."""
        pieces = (
            (contig, list(records))
            for batch in self._calls.reader.batches()
            for contig, records in groupby(batch, lambda record: record.place()[0])
        )
        for _, own in groupby(pieces, lambda piece: piece[0]):
            yield [records for _, records in own]

    def read(self, name: str, allele: str) -> tuple[MarkerPhase, Track]:
        """Find the marker of this ID or CONTIG:POS, and the sites along its contig.

        Of the records of a split site, that is the one with the allele as its ALT.
        """
        parse, found = self._calls.reader.parse, None
        for batches in self._by_contig():
            named = [r for r in chain(*batches) if name in chain(*names_by_alt(r.outline()))]
            named = [r for r in named if allele.upper() in r.variant().alleles[1:]] or named
            if len(named) + bool(found) > 1:
                raise PolygenoError(
                    f"several records match {name!r}; give one's ID or place, or its --allele"
                )
            if named:
                tracks = (self._track(parse(batch)) for batch in batches)
                track = Track._make(map(np.concatenate, zip(*tracks, strict=True)))
                found = self._marker(parse(named), 0, name), track
        if not found:
            raise PolygenoError(
                f"{self._calls.name} has no site {name!r}; give an ID or CONTIG:POS"
            )
        return found
