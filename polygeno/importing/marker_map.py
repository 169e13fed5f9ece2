"""A map: the places of markers, under whichever of its columns has the table's names."""

import re
from collections.abc import Iterable, Sequence
from contextlib import closing

from polygeno.core.errors import PolygenoError
from polygeno.core.marker_names import without_leading_zeros
from polygeno.files.rows import RowStream
from polygeno.files.tables import Row, clean_cell
from polygeno.importing.counts import MarkerPlace, whole_number
from polygeno.importing.headings import find_columns, is_remark, needed_cells, plain
from polygeno.importing.places import PlaceError, bases_in_cells, place_in_cells

_ROLES = ("marker", "chrom", "pos")
_HOLDS_NAMES = re.compile(r"marker|snp|locus|name|id$|alias")


class _Names:
    """The rows of a map by the names in one column."""

    def __init__(self) -> None:
        self._exact: dict[str, MarkerPlace] = {}
        # Without leading zeros; None where that makes two markers one.
        self._loose: dict[str, MarkerPlace | None] = {}
        self.repeated: tuple[int, str] | None = None  # the first row that gives a second place

    def add(self, name: str, place: MarkerPlace, number: int) -> None:
        if self._exact.setdefault(name, place) != place:
            self.repeated = self.repeated or (number, name)
        if self._loose.setdefault(loose := without_leading_zeros(name), place) != place:
            self._loose[loose] = None

    def find(self, names: Iterable[str]) -> MarkerPlace | None:
        for name in names:
            if place := self._exact.get(name) or self._loose.get(without_leading_zeros(name)):
                return place
        return None


class MarkerMap:
    def __init__(self, path: str) -> None:
        with closing(RowStream(path)) as self._table:
            header, roles, headings = _layout(self._table)
            self._columns = {at: _Names() for at in _name_columns(self._table, roles, headings)}
            least = needed_cells(headings)
            for number, cells in self._table.below(header, len(headings), least):
                names = {at: name for at in self._columns if (name := clean_cell(cells[at]))}
                if names and (place := self._place(number, cells, roles)):
                    for at, name in names.items():
                        self._columns[at].add(name, place, number)

    def has(self, name: str) -> bool:
        return any(column.find([name]) for column in self._columns.values())

    def places(self, markers: Sequence[Sequence[str]]) -> list[MarkerPlace | None]:
        """Place each marker, given with all its names, by the column that places the most."""
        found = ((list(map(column.find, markers)), column) for column in self._columns.values())
        places, column = min(found, key=lambda entry: entry[0].count(None))
        if column.repeated:
            number, name = column.repeated
            raise self._table.fault(number, f"{name} is given a second place; keep one")
        return places

    def _place(self, number: int, cells: list[str], roles: dict[str, int]) -> MarkerPlace | None:
        try:
            place = place_in_cells(cells[roles["chrom"]], cells[roles["pos"]])
        except PlaceError as error:
            raise self._table.fault(number, str(error)) from None
        bases = bases_in_cells(cells[roles[role]] for role in ("ref", "alt") if role in roles)
        return place and place._replace(bases=bases)


def _name_columns(table: RowStream, roles: dict[str, int], headings: list[str]) -> list[int]:
    """Return the columns that may name markers, the likeliest first: by heading, or as text."""
    others = {roles.get(role) for role in ("chrom", "pos", "ref", "alt")}
    last = table.top[-1].cells
    found = [
        at
        for at, heading in enumerate(headings)
        if _HOLDS_NAMES.search(plain(heading))
        or (at < len(last) and re.search(r"[^\W\d]", last[at]) and not is_remark(heading))
    ]
    return [*dict.fromkeys(at for at in (roles["marker"], *found) if at not in others)]


def _layout(table: RowStream) -> tuple[Row, dict[str, int], list[str]]:
    """Return the header, the column of each role, and a heading for every column."""
    for at, row in enumerate(table.top):
        below = table.top[at + 1 :]
        # R's write.table puts no heading over the names of the rows.
        has_row_names = bool(below) and all(len(one.cells) > len(row.cells) for one in below)
        headings = [""] * has_row_names + row.cells
        columns = find_columns(headings)
        columns |= {r: columns[f"{r} base"] for r in ("ref", "alt") if f"{r} base" in columns}
        if {"chrom", "pos"} <= columns.keys():
            unknown = (at for at in range(len(headings)) if at not in columns.values())
            if (
                marker := columns.get("marker", columns.get("label", next(unknown, None)))
            ) is not None:
                return row, columns | {"marker": marker}, headings
    first = table.top[0].cells
    if len(first) == len(_ROLES) and whole_number(first[2]) is not None:
        return Row(0, []), {role: at for at, role in enumerate(_ROLES)}, list(_ROLES)
    raise PolygenoError(f"{table.name} is not a map; give it the columns marker, chrom and pos")
