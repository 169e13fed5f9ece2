"""What was odd about the depths of a run, counted over its chunks and told once at the end."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from polygeno.core.arrays import Status
from polygeno.core.errors import PolygenoError
from polygeno.vcf.read.chunk import Chunk
from polygeno.vcf.read.depths import scan_depths as scan
from polygeno.vcf.read.depths.fields import Counting
from polygeno.vcf.read.variants.lost_reads import lost_allele_reads

_log = logging.getLogger(__name__)

_UNUSABLE, _USABLE = "unusable", "usable"
_MALFORMED = "cells with malformed depths, which get no call"
_NO_REF = "cells that give ALT's depth but not REF's, which get no call"
_BARE = "cells whose GT has ALT but whose depths are empty, which count as having no reads"
_LOST = (
    "records whose DP shows the reads of an allele that they do not list, as when a site was split "
    "and then filtered, which are fitted with those reads as REF's"
)
_NOT_LOCAL = (
    "records whose DP shows reads that LAD leaves out, as when `bcftools merge -L` is given less "
    "than the ploidy, whose calls lack those alleles"
)
_REORDERED = (
    "records whose GT shows that REF and ALT were swapped, or the ALTs reordered, without their "
    "depths, which are mended"
)
_CONFLICTING = "records whose GT contradicts their depths with no plain mend, which are not fitted"
_ATOMS = (
    "records of haplotypes that were split by base, which are fitted with all their site's reads"
)
_WARNED_OF = _MALFORMED, _NO_REF, _BARE, _LOST, _NOT_LOCAL, _ATOMS, _REORDERED, _CONFLICTING


@dataclass
class DepthAudit:
    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # the first of each kind

    @classmethod
    def of(cls, chunk: Chunk) -> Self:
        """Audit the chunk's sites that are in a region."""
        audit, verdicts = cls(), chunk.counts.verdicts
        if unusable := sorted(site for site in chunk.problems if chunk.in_region[site]):
            example = f"{chunk.describe(unusable[0])}: {chunk.problems[unusable[0]]}"
            audit._note(_UNUSABLE, len(unusable), example)
        for kind, sites in {
            _LOST: chunk.with_lost_reads,
            _ATOMS: chunk.atoms,
            _REORDERED: chunk.reordered,
            _CONFLICTING: np.flatnonzero(chunk.status == Status.CONFLICT).tolist(),
            _NOT_LOCAL: _short_of_local_alleles(chunk),
        }.items():
            if own := [site for site in sites if chunk.in_region[site]]:
                audit._note(kind, len(own), chunk.describe(own[0]))
        rows = np.repeat(chunk.in_region, chunk.depths.alleles)
        audit.counts[_USABLE] = int(chunk.depths.reads[rows].any())
        if not verdicts.any():
            return audit
        counted = (chunk.in_region & (chunk.status == 0))[:, None]
        for kind, cells in {
            _MALFORMED: verdicts >= scan.MALFORMED,
            _NO_REF: verdicts == scan.UNKNOWN_REF,
            _BARE: verdicts == scan.BARE_CARRIER,
        }.items():
            if len(found := np.argwhere(cells & counted)):
                site, sample = found[0].tolist()
                example = f"{chunk.describe(site)}, where {chunk.counts.explain(site, sample)}"
                audit._note(kind, len(found), example)
        return audit

    def _note(self, kind: str, count: int, example: str) -> None:
        self.counts[kind], self.examples[kind] = count, example

    def __add__(self, later: "DepthAudit") -> "DepthAudit":
        return DepthAudit(self.counts + later.counts, later.examples | self.examples)

    def require_usable(self, name: str) -> None:
        """Refuse an input whose only depths are malformed. One with no reads at all is no error."""
        if self.counts[_UNUSABLE] and not self.counts[_USABLE]:
            raise PolygenoError(
                f"{name} has no record with usable depths; at {self.examples[_UNUSABLE]}; "
                "correct the file, or name another field with --depth-field"
            )

    def warn(self) -> None:
        for kind in _WARNED_OF:
            if count := self.counts[kind]:
                _log.warning(f"{kind}: {count:,}, first at {self.examples[kind]}")


def _short_of_local_alleles(chunk: Chunk) -> list[int]:
    """Find the sites where samples carry more alleles than LAA lists."""
    counts = chunk.counts
    sites = [
        site
        for site in np.flatnonzero(counts.depths.alleles > 2).tolist()
        if (own := counts.fields[site]) and own.counting == Counting.LOCAL
    ]
    if not sites:
        return []
    ref = np.array([counts.depths.at(site)[0] for site in sites])
    alts = np.array([counts.depths.at(site)[1:].sum(axis=0) for site in sites])
    return [sites[index] for index in lost_allele_reads(ref, alts, counts.unlisted[sites])]
