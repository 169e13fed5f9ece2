"""Which columns of a wide table are samples: by their headings, and then by what they hold."""

import logging
import re
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Ints
from polygeno.core.errors import PolygenoError
from polygeno.core.names import some_names
from polygeno.files.rows import RowStream
from polygeno.files.spool import Spool, blocks
from polygeno.files.tables import Row
from polygeno.importing.counts import CellError, CellParser, MarkerPlace
from polygeno.importing.headings import find_columns, is_remark, needed_cells, plain, role_of
from polygeno.importing.places import PlaceError, place_in_cells

_log = logging.getLogger(__name__)

# A letter, but not that of 1.2E+06.
_WORD = re.compile(r"[^\W\d_](?![-+]?\d)|^\s*[^\W\d_]")


class SampleColumns:
    """Reads the rows below a header, and keeps the numbers of its samples on disk."""

    def __init__(
        self, table: RowStream, headings: list[str], candidates: list[int], parser: CellParser
    ) -> None:
        """`candidates` are the columns that the layout does not know for its own."""
        self._table, self._headings, self._parser = table, headings, parser
        described = _describing(headings, candidates)
        self.columns = [at for at in candidates if at not in described]
        self.names = [headings[at] for at in self.columns]
        self.place_columns = _place_columns(headings, self.columns)
        # A place in centimorgans beside one in bases is no loss.
        used = ("chrom", "pos") if self.place_columns else ()
        self._left_out = [headings[at] for at in described if role_of(headings[at]) not in used]
        self.places: dict[str, MarkerPlace] = {}
        self._values = Spool(max(len(self.columns), 1), parser.dtype)
        self._has_text = np.zeros(len(self.columns), bool)
        self._faults: dict[int, PolygenoError] = {}  # the first in each column

    def rows(self, header: Row) -> Iterator[tuple[int, list[str], Ints]]:
        """Yield each row's number, all its cells, and the values in `columns`."""
        if not self.columns:
            raise self._table.fault(header.number, "no column is a sample's")
        least = needed_cells(self._headings)
        pick = itemgetter(*self.columns, 0)
        for number, cells in self._table.below(header, len(self._headings), least):
            texts = pick(cells)[:-1]
            try:
                values = self._parser.parse(texts)
            except CellError:
                values = np.array([self._value(number, *cell) for cell in enumerate(texts)])
            self._values.append(values)
            yield number, cells, values

    def note_place(self, marker: str, number: int, cells: list[str]) -> bool:
        """Keep any place that the row gives its marker. Return False if it has another already."""
        if not self.place_columns:
            return True
        try:
            if place := place_in_cells(*(cells[at] for at in self.place_columns)):
                return self.places.setdefault(marker, place) == place
        except PlaceError as error:
            _log.warning(self._table.fault(number, f"{error}; so the table places no marker"))
            self.place_columns, self.places = (), {}
        return True

    def finish(self, describe_markers: Bools | bool = False) -> tuple[list[str], Spool]:
        """Return the samples and their values[row, sample], without the columns of remarks.

        Text in a column that has any count is a fault, and no remark.
        """
        values = self._values
        if not values.height:
            raise PolygenoError(f"{self._table.name} has no rows below its header")
        has_counts = np.zeros(values.width, bool)
        for block in blocks(values.height, values.width) if self._faults else ():
            has_counts |= (values.view()[block] >= 0).any(axis=0)
        is_sample = (has_counts | ~self._has_text) & ~np.asarray(describe_markers)
        for column, fault in self._faults.items():
            if is_sample[column] or not is_sample.any():
                raise fault
        names = np.array(self.names, object)
        if left_out := [*self._left_out, *names[~is_sample]]:
            shown = some_names(name or "one with no heading" for name in left_out)
            _log.warning(f"{self._table.name}: columns that are no samples were left out: {shown}")
        if is_sample.all():
            return self.names, values
        kept = Spool(int(is_sample.sum()), self._parser.dtype)
        for block in blocks(values.height, values.width):
            kept.append(values.view()[block][:, is_sample])
        return names[is_sample].tolist(), kept

    def _value(self, number: int, column: int, cell: str) -> int:
        try:
            return self._parser[cell]
        except CellError as error:
            if column not in self._faults:
                self._faults[column] = self._table.fault(number, error.under(self.names[column]))
            if _WORD.search(cell) or not any(map(str.isdigit, cell)):
                self._has_text[column] = True
            elif not self._has_text[column]:
                raise self._faults[column] from None
            return UNKNOWN


def _describing(headings: list[str], candidates: list[int]) -> list[int]:
    """Return the columns whose headings say that they hold places or remarks."""
    has_places = {"chrom", "pos"} <= find_columns(headings).keys()
    found: list[int] = []
    for count, at in enumerate(candidates):
        # A sample may well be named LG, or POS for the positive control.
        is_plain = has_places or count == len(found) or len(plain(headings[at])) > len("pos")
        if is_remark(headings[at]) or (is_plain and role_of(headings[at]) in ("chrom", "pos")):
            found.append(at)
    return found


def _place_columns(headings: list[str], samples: list[int]) -> tuple[int, ...]:
    """Return the columns of chromosome and position, if the table has both."""
    taken = set(samples)
    found = find_columns(["" if at in taken else text for at, text in enumerate(headings)])
    return (found["chrom"], found["pos"]) if {"chrom", "pos"} <= found.keys() else ()
