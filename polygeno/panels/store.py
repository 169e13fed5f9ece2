"""A panel's digested sites in a temporary database, so that no order and no size is a problem.

Rows are numbered in the order of the panel's file. Where that has split a site, a further row
holds the site whole.
"""

import pickle
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from polygeno.core.arrays import row_offsets
from polygeno.core.panel_calls import GivenPhases
from polygeno.core.sites import VariantKey
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.files.database import TemporaryDatabase
from polygeno.model.reference.sites import PanelSites
from polygeno.panels.site_match import SiteMatch, best_match
from polygeno.vcf.matching import anchors, names_of

# Under --linkage, at sites with two alleles: the members' posteriors, the new individuals' reads,
# the priors that haplotypes give those, and whose priors their parents' homologs have settled; the
# members' phase in the panel, and all that --phase writes.
Table = Literal["digests", "members", "reads", "linked", "settled", "given_phase", "phase"]
# The columns of `layout`.
POSITION, ROW, HAS_TWO, WANTED = range(4)
_SCHEMA = """
create table sites (
    row integer primary key, contig text, position integer, name text, alleles text, is_tag integer,
    in_region integer, matched integer default 0, wanted integer default 0
);
create index by_place on sites (contig, position);
create table anchors (
    contig text, position integer, row integer, primary key (contig, position, row)
) without rowid;
create table objects (name text primary key, data blob);
create table names (name text, row integer, primary key (name, row)) without rowid;
""" + "".join(
    f"create table {table} (row integer primary key, data blob);" for table in get_args(Table)
)
_RECORD = "row, sites.contig, sites.position, sites.name, alleles, is_tag"
# Where more records than this share a place, the place is made up.
_MOST_AT_A_PLACE = 100
_PAGE = 500


def _entry(row: tuple[Any, ...]) -> tuple[int, VariantKey]:
    return row[0], VariantKey(row[1], row[2], row[3], tuple(row[4].split(",")), bool(row[5]))


class PanelStore:
    """A panel's variants, and the arrays that belong to each. Threads can share one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._database = TemporaryDatabase(_SCHEMA, "the panel")
        self._shapes: dict[int, list[tuple[int, ...]]] = {}  # of a site's fields, by its alleles
        self.contigs: dict[str, None] = {}
        self.rows = 0
        self._has_anchors = False  # whether any site has a variant past its first base

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def _run(self, statement: str, values: Any = (), many: bool = False) -> list[Any]:
        with self._lock:
            return self._database.run(statement, values, many).fetchall()

    def add(self, records: Sequence[VariantKey], in_region: Iterable[bool]) -> int:
        """Add the variants, and return the row of the first."""
        first, self.rows = self.rows, self.rows + len(records)
        self.contigs |= dict.fromkeys(record.contig for record in records)
        rows = list(enumerate(records, first))
        values = [
            (row, *record[:3], ",".join(record.alleles), record.on_tag_strand, inside)
            for (row, record), inside in zip(rows, in_region, strict=True)
        ]
        self._run("insert into sites values (?, ?, ?, ?, ?, ?, ?, 0, 0)", values, many=True)
        names = [(name, row) for row, r in rows for name in names_of(r)]
        self._run("insert or ignore into names values (?, ?)", names, many=True)
        later = [
            (record.contig, position, row)
            for row, record in rows
            if record.alleles
            for position in anchors(record) - {record.position}
        ]
        self._run("insert into anchors values (?, ?, ?)", later, many=True)
        self._has_anchors |= bool(later)
        return first

    def put(
        self, table: Table, rows: Iterable[int], values: NDArray[Any], replace: bool = False
    ) -> None:
        """Keep values[site, ...] at these rows. A row keeps its first, unless told to `replace`."""
        pairs = zip(rows, (site.tobytes() for site in values), strict=True)
        conflict = "replace" if replace else "ignore"
        self._run(f"insert or {conflict} into {table} values (?, ?)", pairs, many=True)

    def get(
        self, table: Table, rows: Sequence[int], shape: tuple[int, ...], dtype: DTypeLike
    ) -> NDArray[Any]:
        """Return values[site, *shape], with zeros for a row that has nothing."""
        found: dict[int, bytes] = {}
        for at in range(0, len(rows), _PAGE):
            listed = ",".join(map(str, rows[at : at + _PAGE]))
            found.update(self._run(f"select row, data from {table} where row in ({listed})"))
        nothing = np.zeros(shape, dtype).tobytes()
        data = bytearray().join(found.get(row, nothing) for row in rows)
        return np.frombuffer(data, dtype).reshape(len(rows), *shape)

    def put_sites(self, rows: Iterable[int], sites: PanelSites, alleles: int) -> None:
        self._shapes[alleles] = [values.shape[1:] for values in sites]
        self.put("digests", rows, np.hstack([v.reshape(len(v), v[0].size) for v in sites]))

    def sites(self, rows: Sequence[int], alleles: int) -> PanelSites:
        shapes = self._shapes[alleles]
        ends = row_offsets(np.array([np.prod(shape, dtype=np.int64) for shape in shapes]))
        values = self.get("digests", rows, (int(ends[-1]),), np.float32)
        parts = zip(np.split(values, ends[1:-1], axis=1), shapes, strict=True)
        return PanelSites._make(part.reshape(len(rows), *shape) for part, shape in parts)

    def keep(self, name: str, value: object) -> None:
        """Put something that is too large to stay in memory under a name."""
        self._run("insert into objects values (?, ?)", (name, pickle.dumps(value)))

    def kept(self, name: str) -> Any:
        found = self._run("select data from objects where name = ?", (name,))
        return pickle.loads(found[0][0]) if found else None

    def given_phases(self, rows: Sequence[int], members: int) -> GivenPhases:
        return self.get("given_phase", rows, (members, 2), np.int32)

    def at_place(self, contig: str, position: int, span: int = 1) -> list[tuple[int, VariantKey]]:
        """Return the sites that start, or have a variant, within `span` bases from this one."""
        found = []
        for table in ["sites", "anchors"][: 1 + self._has_anchors]:
            source = table if table == "sites" else f"{table} join sites using (row)"
            query = f"select {_RECORD} from {source}"
            query += f" where {table}.contig = ? and {table}.position between ? and ?"
            query += f" and alleles != '' limit {_MOST_AT_A_PLACE}"
            found += self._run(query, (contig, position, position + span - 1))
        return list(map(_entry, dict.fromkeys(found)))

    def named(self, record: VariantKey) -> list[tuple[int, VariantKey]]:
        """Return the sites that share an ID with the record."""
        query = f"select {_RECORD} from names join sites using (row) where names.name = ?"
        query += f" and alleles != '' limit {_MOST_AT_A_PLACE}"
        found = (row for name in names_of(record) for row in self._run(query, (name,)))
        return list(map(_entry, dict.fromkeys(found)))

    def near(self, record: VariantKey) -> list[tuple[int, VariantKey]]:
        """Return the sites that may be the record's: by place, or by ID where either has none."""
        if record.contig == UNPLACED_CONTIG:
            return self.named(record)
        found = self.at_place(record.contig, record.position, len(record.alleles[0]))
        if len(found) >= _MOST_AT_A_PLACE:
            return [entry for entry in self.named(record) if entry[1][:2] == record[:2]]
        if not found and UNPLACED_CONTIG in self.contigs:
            return [entry for entry in self.named(record) if entry[1].contig == UNPLACED_CONTIG]
        return found

    def match(self, record: VariantKey, whole: bool = True) -> SiteMatch | None:
        return best_match(record, self.near(record), whole)

    def match_row(self, row: int) -> SiteMatch | None:
        """Match a biallelic site that is known by its order alone."""
        (alleles,) = self._run("select alleles from sites where row = ?", (row,))[0]
        return SiteMatch(row, (0, 1)) if alleles.count(",") == 1 else None

    def mark_matched(self, rows: Iterable[tuple[bool, int]]) -> None:
        """Note the rows that the input has. Each follows whether its record is to be written."""
        self._run("update sites set matched = 1, wanted = wanted or ? where row = ?", rows, True)

    def forget_matches(self) -> None:
        self._run("update sites set matched = 0, wanted = 0")
        self._run("delete from reads")

    def want_the_rest(self) -> None:
        """Mark for imputation the sites in the regions that no record has matched."""
        self._run("update sites set wanted = 1 where in_region and not matched and alleles != ''")

    def imputed(self, contig: str) -> Iterator[tuple[int, VariantKey]]:
        """Yield the rows and variants of a contig that are to be imputed, by position."""
        query = f"select {_RECORD} from sites where contig = ? and (position, row) > (?, ?)"
        query += f" and wanted and not matched order by position, row limit {_PAGE}"
        last = -1, -1
        while page := self._run(query, (contig, *last)):
            yield from map(_entry, page)
            last = page[-1][2], page[-1][0]

    def layout(self, contig: str) -> Iterator[NDArray[np.int64]]:
        """Yield tables of each site's position, row, and whether it is biallelic and wanted."""
        query = "select position, row, alleles glob '*,*' and alleles not glob '*,*,*', wanted"
        query += " from sites where contig = ? and (position, row) > (?, ?)"
        last = -1, -1
        while page := self._run(f"{query} order by position, row limit {_PAGE}", (contig, *last)):
            yield np.array(page, np.int64)
            last = page[-1][:2]

    def span(self, contig: str) -> tuple[int, int]:
        query = "select min(position), max(position) from sites where contig = ?"
        return self._run(query, (contig,))[0]
