"""Chunks of sites wait as *parts* between the stages of linkage, which works on segments."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from polygeno.core.arrays import Bools, Depths, Floats, Floats32, Ints
from polygeno.linkage.evidence import Evidence
from polygeno.linkage.families.phasing import Homologs
from polygeno.linkage.segments import Segment, Spacing, cut_segments
from polygeno.linkage.tuning import FEWEST_LOCI
from polygeno.model.fitting.chunks import Fitted


class Places(Protocol):
    """Linkage needs to know only this of a chunk's records."""

    contigs: list[str]
    positions: Ints
    in_region: Bools


Chunk = TypeVar("Chunk", bound=Places)


@dataclass(frozen=True)
class Part(Generic[Chunk]):
    """This is a chunk between the stages of a `Linker`.

    Several segments may be at work on one part at once. They only read its first four fields, and
    each writes its own rows of the rest.
    """

    chunk: Chunk
    fitted: Fitted
    evidence: Evidence
    from_relatives: Floats32  # [site, dosage, individual]
    priors: Floats32  # [site, dosage, individual]
    read_parameters: Floats  # [site, parameter] where the refit starts
    linked: Bools  # [site] whether it has borrowed from nearby sites
    homologs: list[tuple[Bools, Homologs]]  # of each phased contig, with a mask of its records
    wanted: Bools  # [site] whether it is in the regions, and the families' calls are not enough


@dataclass(frozen=True)
class SegmentTask:
    """This is one segment, with the chunks that it reads and those that it finishes."""

    segment: Segment
    parts: list[tuple[int, Part]]  # that it reads, each with the number of its first record
    completes: list[Part]  # that no later segment writes to


def rows_among(part: Part, first: int, records: range) -> slice:
    """Find the part's sites among `records`, given the number of its first record."""
    return slice(*np.searchsorted(first + part.evidence.record, [records.start, records.stop]))


def segment_tasks(parts: Iterable[Part], source: str, spacing: Spacing) -> Iterator[SegmentTask]:
    """Cut a stream of chunks into segments, holding only the chunks that are still needed."""
    held: deque[tuple[int, Part]] = deque()

    def places() -> Iterator[tuple[Sequence[str], Ints, Depths]]:
        first = 0
        for part in parts:
            held.append((first, part))
            first += len(part.chunk.contigs)
            yield part.chunk.contigs, part.chunk.positions, part.fitted.depths

    for segment in cut_segments(places(), source, spacing):
        own, lending = segment.own, segment.window
        while held[0][0] + len(held[0][1].chunk.contigs) <= lending.start:
            held.popleft()
        completes = [part for first, part in held if first + len(part.chunk.contigs) - 1 in own]
        if completes or len(lending) >= FEWEST_LOCI:
            yield SegmentTask(
                segment, [entry for entry in held if entry[0] < lending.stop], completes
            )
