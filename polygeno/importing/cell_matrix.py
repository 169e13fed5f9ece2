"""A table with names along two sides, and a count, a pair of counts or a genotype in each cell."""

import re
from dataclasses import dataclass

from polygeno.core.unplaced import NO_BASES
from polygeno.files.rows import RowStream
from polygeno.files.spool import Spool
from polygeno.files.tables import Row, clean_cell
from polygeno.importing.counts import CellParser, MarkerPlace
from polygeno.importing.headings import base_columns, find_columns, plain, role_of, wide_header
from polygeno.importing.places import PlaceError, bases_in_cells, place_in_cells
from polygeno.importing.sample_columns import SampleColumns

# The columns that follow the samples in an hmc table.
_UNEAK_SUMS = re.compile(r"(het)?countallele[12]|frequency")
_ALLELE = re.compile(r"[ACGT]+|N|<\w+>", re.IGNORECASE)


@dataclass(frozen=True)
class CellMatrix:
    name: str
    corner: str
    rows: list[str]
    columns: list[str]
    values: Spool  # [row, column]
    places: dict[str, MarkerPlace]  # of the rows, where columns give them
    alleles: list[tuple[str, ...]]  # of each row; NO_BASES where no columns give them

    def markers(self, rows_are: str) -> tuple[list[str], list[tuple[str, ...]]]:
        """Return their names and alleles, given whether the rows are "markers" or "samples"."""
        if rows_are == "markers":
            return self.rows, self.alleles
        return self.columns, [NO_BASES] * len(self.columns)


def read_matrix(table: RowStream, parser: CellParser) -> CellMatrix:
    """Read a table that has names in its first row, and names or places in its first columns."""
    header, headings = wide_header(table)
    names_at = _names_column(headings, table.top[-1].cells)
    bases_at = _base_columns(headings, table.top)
    own = [
        at
        for at, heading in enumerate(headings)
        # Row numbers have no heading.
        if at not in (names_at, *bases_at)
        and (at or plain(heading))
        and not _UNEAK_SUMS.fullmatch(plain(heading))
    ]
    columns, rows, alleles = SampleColumns(table, headings, own, parser), [], []
    for number, cells, _ in columns.rows(header):
        if names_at is None:
            rows.append(_name_of_place(table, number, [cells[at] for at in columns.place_columns]))
        else:
            rows.append(clean_cell(cells[names_at]))
        if not rows[-1]:
            raise table.fault(number, "the row has no name")
        if not columns.note_place(rows[-1], number, cells):
            raise table.fault(number, f"{rows[-1]} is given a second place; rename one")
        alleles.append(bases_in_cells(cells[at] for at in bases_at) or NO_BASES)
    names, values = columns.finish()
    if "" in names:
        column = columns.columns[columns.names.index("")] + 1
        raise table.fault(header.number, f"column {column} has no name")
    corner = headings[names_at or 0]
    return CellMatrix(table.name, corner, rows, names, values, columns.places, alleles)


def _base_columns(headings: list[str], top: list[Row]) -> tuple[int, ...]:
    """Return the columns of REF and ALT, unless their cells show that they are samples."""
    columns = base_columns(headings)
    cells = (cell for row in top for at in columns for cell in row.cells[at : at + 1])
    return columns if any(_ALLELE.fullmatch(clean_cell(cell)) for cell in cells) else ()


def _names_column(headings: list[str], row: list[str]) -> int | None:
    """Return the column that names the rows, or None if they are known by their places alone."""
    roles = list(map(role_of, headings))
    is_text = [any(map(str.isalpha, cell)) and cell != "NA" for cell in row] + [False] * len(roles)
    if not plain(headings[0]):  # the rows' names, or else their numbers
        return int(roles[1:2] in (["marker"], ["sample"], ["label"]))
    is_place = roles[0] in ("chrom", "pos")
    if not is_place and (roles[0] or is_text[0]):
        return 0
    for at, role in enumerate(roles):
        if role in ("marker", "label") and (is_place or is_text[at]):
            return at
    has_places = {"chrom", "pos"} <= find_columns(headings).keys()
    return None if has_places and (is_place or roles[1] not in ("chrom", "pos")) else 0


def _name_of_place(table: RowStream, number: int, cells: list[str]) -> str:
    try:
        place = place_in_cells(*cells)
    except PlaceError as error:
        raise table.fault(number, str(error)) from None
    if not place:
        raise table.fault(number, "the row has neither a name nor a place")
    return f"{place.contig}_{place.position}"
