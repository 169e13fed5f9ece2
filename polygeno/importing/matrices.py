"""A pair of matrices, as updog's users hold them: REF with the total, or REF with ALT."""

import logging
from collections import Counter
from collections.abc import Callable

import numpy as np

from polygeno.core.arrays import Ints
from polygeno.core.errors import PolygenoError
from polygeno.core.names import nearest, some_names
from polygeno.files.rows import RowStream
from polygeno.files.spool import Spool, blocks
from polygeno.importing.cell_matrix import CellMatrix, read_matrix
from polygeno.importing.counts import (
    CountParser,
    CountTable,
    over_total,
    ref_and_alt,
    two_rows_each,
)
from polygeno.importing.orientation import rows_by_names, rows_by_reads

_log = logging.getLogger(__name__)

# In no real panel does ALT have at least REF's reads in all but this share of the genotypes.
_FEW = 0.02
# Rows and columns whose reads are looked at to tell which are the markers.
_SAMPLED = 400


class _Pair:
    """Two matrices, the second matched to the first by its names, whichever way up it is."""

    def __init__(self, first: CellMatrix, second: CellMatrix) -> None:
        self.first, self.second = first, second
        rows = set(first.rows)
        self._turned = len(rows.intersection(second.columns)) > len(rows.intersection(second.rows))
        theirs = (second.columns, second.rows) if self._turned else (second.rows, second.columns)
        self._rows, self._columns = map(self._match, (first.rows, first.columns), theirs)

    def _match(self, ours: list[str], theirs: list[str]) -> Ints:
        """Find each of our names among theirs. Repeats are paired in order."""
        for own, other, matrix in ((ours, theirs, self.second), (theirs, ours, self.first)):
            if lacking := Counter(own) - Counter(other):
                hint = nearest(next(iter(lacking)), Counter(other) - Counter(own))
                raise PolygenoError(
                    f"{matrix.name} lacks {some_names(lacking, 3)}, which the other table has"
                    + (hint or "; both need the same names in their first row and first column")
                )
        places = np.empty(len(ours), np.int64)
        places[np.argsort(ours, kind="stable")] = np.argsort(theirs, kind="stable")
        return places

    def take(self, rows: slice, columns: slice = slice(None)) -> tuple[Ints, Ints]:
        """Return a block of each matrix, as [row, column] of the first."""
        second = self.second.values.view().T if self._turned else self.second.values.view()
        matched = second[np.ix_(self._rows[rows], self._columns[columns])]
        return np.array(self.first.values.view()[rows, columns]), matched

    def cell(self, row: int, column: int) -> str:
        return f"{self.first.rows[row]}, {self.first.columns[column]}"


def read_matrices(
    tables: list[RowStream],
    meanings: tuple[str, ...] | None,
    rows_are: str | None,
    is_placed: Callable[[str], bool],
) -> CountTable:
    """Read a pair of matrices. `meanings` and `rows_are` are told from the tables where None."""
    pair = _Pair(*(read_matrix(table, CountParser()) for table in tables))
    first, meanings = pair.first, meanings or _tell_meanings(pair)

    def reads(rows: slice, columns: slice) -> Ints:
        """Return the reads as [row, column, allele]."""
        given = dict(zip(meanings, pair.take(rows, columns), strict=True))
        for row, column in over_total(given)[:1]:
            where = f"{first.rows[rows][row]}, {first.columns[columns][column]}"
            raise PolygenoError(f"at {where} one allele has more reads than the total")
        return np.stack(ref_and_alt(given), axis=-1)

    rows_are = rows_are or rows_by_names(first, is_placed)
    if rows_are is None:
        steps = (len(names) // _SAMPLED + 1 for names in (first.rows, first.columns))
        rows_are = rows_by_reads(reads(*(slice(None, None, step) for step in steps)))
        if rows_are is None:
            raise PolygenoError(
                f"cannot tell if the rows of {first.name} ({some_names(first.rows, 2)}) are "
                "markers or samples; give --rows markers or --rows samples"
            )
        _log.warning(
            f"the rows of {first.name} ({some_names(first.rows, 2)}) are taken for {rows_are}, "
            "going by the reads; --rows says it for sure"
        )

    by_marker = rows_are == "markers"
    markers, samples = (first.rows, first.columns)[:: 1 if by_marker else -1]
    counts = Spool(len(samples))
    for block in blocks(len(markers), len(samples)):
        if by_marker:
            counts.append(reads(block, slice(None)).transpose(0, 2, 1))
        else:
            counts.append(reads(slice(None), block).transpose(1, 2, 0))
    said = " and ".join(word if word == "total" else word.upper() for word in meanings)
    layout = f"matrices of {said} reads, with {rows_are} in rows"
    return CountTable(
        layout, samples, two_rows_each(*first.markers(rows_are)), counts, first.places
    )


def _tell_meanings(pair: _Pair) -> tuple[str, ...]:
    """A total is never below its part."""
    first, second = pair.first, pair.second
    above = below = 0
    example = ""
    for block in blocks(len(first.rows), len(first.columns)):
        ours, theirs = pair.take(block)
        excess = np.where((ours < 0) | (theirs < 0), 0, ours - theirs)
        above, below = above + int((excess > 0).sum()), below + int((excess < 0).sum())
        for row, column in np.argwhere(excess > 0)[: int(not example)]:
            example = pair.cell(block.start + row, column)
    if not above and not below:
        raise PolygenoError(f"{first.name} and {second.name} have the same counts")
    if not below:
        raise PolygenoError(
            f"{first.name} is nowhere below {second.name}, so may be the total; say what the two "
            "hold with --counts total,ref or total,alt or ref,alt"
        )
    if 0 < above < _FEW * below:
        raise PolygenoError(
            f"{second.name} looks like the total, but is below {first.name} in {above:,} of the "
            f"cells, first at {example}; mend those, or give --counts ref,alt"
        )
    return ("ref", "alt") if above else ("ref", "total")
