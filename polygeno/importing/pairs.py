"""Tables with both counts in a cell: TASSEL's and UNEAK's hmc has 12|3, and KGD's ra has 12,3."""

import re

import numpy as np

from polygeno.core.arrays import UNKNOWN
from polygeno.core.errors import PolygenoError
from polygeno.core.limits import MAX_DEPTH
from polygeno.files.rows import RowStream
from polygeno.files.spool import Spool, blocks
from polygeno.importing.cell_matrix import read_matrix
from polygeno.importing.counts import MISSING_WORDS, CellParser, CountTable, two_rows_each

_PAIR = re.compile(r"(\d{1,10}) *[|,] *(\d{1,10})", re.ASCII)
_NO_PAIR = (*MISSING_WORDS, ".,.", ".|.", "na,na", "na|na")
_BOTH = MAX_DEPTH + 1


class _PairParser(CellParser):
    """Packs the two counts in one number."""

    dtype = np.int64
    expected = "is not two counts of reads, as in 12|3 or 12,3; a spreadsheet may have altered it"

    def value_of(self, text: str) -> int | None:
        if text.lower() in _NO_PAIR:
            return UNKNOWN
        if not (match := _PAIR.fullmatch(text)) or max(map(int, match.groups())) > MAX_DEPTH:
            return None
        return int(match[1]) * _BOTH + int(match[2])


def has_pairs(table: RowStream) -> bool:
    """Say whether most cells hold two counts, apart from where positions and sums stand."""
    pairs = [cell for row in table.top for cell in row.cells if _PAIR.fullmatch(cell)]
    numbers = sum(cell.isdigit() for row in table.top for cell in row.cells[2:-5])
    return len(pairs) > numbers


def read_pairs(table: RowStream) -> CountTable:
    matrix = read_matrix(table, _PairParser())
    counts, most = Spool(len(matrix.columns)), 0
    for block in blocks(len(matrix.rows), counts.width):
        both = matrix.values.view()[block]
        reads = np.where(both[:, None] < 0, UNKNOWN, np.stack(np.divmod(both, _BOTH), axis=1))
        counts.append(reads)
        most = max(most, reads.max())
    if 0 < most <= 2:
        raise PolygenoError(f"{table.name} has no count above 2; if these are calls, give --ploidy")
    layout = "a table with the reads of REF and then ALT in each cell"
    markers = two_rows_each(matrix.rows, matrix.alleles)
    return CountTable(layout, matrix.columns, markers, counts, matrix.places)
