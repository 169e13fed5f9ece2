"""The records of all plates in one order, as clusters of those that may be the same variant.

Sorted plates stream side by side. Any other, and those past the number that can be open at once,
wait in a temporary database.
"""

import heapq
import resource
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise

from polygeno.core.marker_names import contig_order
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.files.database import TemporaryDatabase
from polygeno.merging.plates import Plate, PlateRecord
from polygeno.vcf.matching import anchors, names_of, real_alts
from polygeno.vcf.record import SAMPLES, variant_of

# Each plate that streams holds a few megabytes, and two open files.
MOST_STREAMS = 128
_SPARE_FILES = 32
_SCHEMA = """
create table placed (contig, position, plate, sisters, line);
create table unplaced (name, plate, line);
create index by_name on unplaced (name);
"""


def order_contigs(plates: Sequence[Plate]) -> dict[str, int]:
    """Number the contigs as the headers list them, or by name if more plates are in that order."""
    listed = dict.fromkeys(name for plate in plates for name in plate.header.declared["contig"])
    placed = [name for name in listed if name != UNPLACED_CONTIG]
    orders = [
        {name: rank for rank, name in enumerate(names)}
        for names in (placed, sorted(placed, key=contig_order))
    ]
    return max(orders, key=lambda ranks: sum(_follows(plate, ranks) for plate in plates))


def _follows(plate: Plate, ranks: dict[str, int]) -> bool:
    own = [ranks[name] for name in plate.contigs if name != UNPLACED_CONTIG]
    return plate.is_sorted and all(first < second for first, second in pairwise(own))


class MergedStream:
    """Wrap it in `contextlib.closing`."""

    def __init__(self, plates: Sequence[Plate], ranks: dict[str, int]) -> None:
        self._plates, self._ranks = plates, ranks
        self._database = TemporaryDatabase(_SCHEMA, "records")
        self._has_unplaced = any(UNPLACED_CONTIG in plate.contigs for plate in plates)

    def close(self) -> None:
        self._database.close()

    def placed(self) -> Iterator[list[PlateRecord]]:
        """Yield the records that have places. A cluster ends where no variant of it can go on."""
        cluster: list[PlateRecord] = []
        reach = -1, -1
        for record in heapq.merge(*self._sources(), key=self._place):
            contig, position = self._place(record)
            if cluster and (contig, position) > reach:
                yield cluster
                cluster = []
            cluster.append(record)
            variant = record.variant
            end = position + len(variant.alleles[0]) - 1
            reach = max(reach, (contig, max(anchors(variant)) if real_alts(variant) else end))
        if cluster:
            yield cluster

    def namesakes(self, cluster: Iterable[PlateRecord]) -> dict[int, PlateRecord]:
        """Return the unplaced records that have the name of one of these, by a key for `forget`."""
        if not self._has_unplaced:
            return {}
        names = dict.fromkeys(name for record in cluster for name in names_of(record.variant))
        query = "select rowid, plate, line from unplaced where name = ?"
        rows = (row for name in names for row in self._database.run(query, (name,)))
        return {key: _record(plate, line) for key, plate, line in rows}

    def forget(self, key: int) -> None:
        self._database.execute("delete from unplaced where rowid = ?", (key,))

    def unplaced(self) -> Iterator[list[PlateRecord]]:
        """Yield the unplaced records that are left, a name at a time, in the order they came."""
        query = (
            "select coalesce((select min(rowid) from unplaced where name = own.name), rowid) first,"
            " plate, line from unplaced own order by first, rowid"
        )
        for _, rows in groupby(self._database.run(query), key=lambda row: row[0]):
            yield [_record(plate, line) for _, plate, line in rows]

    def _place(self, record: PlateRecord) -> tuple[int, int]:
        return self._ranks[record.variant.contig], record.variant.position

    def _sources(self) -> list[Iterator[PlateRecord]]:
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        most = MOST_STREAMS if files < 0 else min(MOST_STREAMS, (files - _SPARE_FILES) // 2)
        streams: list[Iterator[PlateRecord]] = []
        for plate in self._plates:
            can_stream = _follows(plate, self._ranks) and UNPLACED_CONTIG not in plate.contigs
            if can_stream and len(streams) < most:
                streams.append(plate.records())
            else:
                for record in plate.records():
                    self._keep(record)
        rows = self._database.run(
            "select plate, line, sisters from placed order by contig, position, rowid"
        )
        return [*streams, (_record(*row) for row in rows)]

    def _keep(self, record: PlateRecord) -> None:
        line = b"\t".join(record.columns)
        if record.variant.contig == UNPLACED_CONTIG:
            name = next(iter(names_of(record.variant)), None)
            self._database.run("insert into unplaced values (?, ?, ?)", (name, record.plate, line))
        else:
            values = *self._place(record), record.plate, record.sisters, line
            self._database.run("insert into placed values (?, ?, ?, ?, ?)", values)


def _record(plate: int, line: bytes, sisters: int = 0) -> PlateRecord:
    columns = line.split(b"\t", SAMPLES)
    return PlateRecord(plate, variant_of(columns), columns, sisters)
