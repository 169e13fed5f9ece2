"""Genotypes with no reads: a matrix of ALT dosages, or PolyOrigin's table of phased parents."""

import re
from collections.abc import Callable

from polygeno.core.arrays import UNKNOWN
from polygeno.core.errors import OptionError, PolygenoError
from polygeno.core.names import some_names
from polygeno.files.rows import RowStream
from polygeno.files.spool import Spool, blocks
from polygeno.importing.cell_matrix import read_matrix
from polygeno.importing.counts import (
    MISSING_WORDS,
    CellParser,
    CountedMarker,
    CountTable,
    whole_number,
)
from polygeno.importing.orientation import rows_by_names

_PHASED = re.compile(r"[012](\|[012])+")


class _GenotypeParser(CellParser):
    """Numbers the genotypes as they come. Each is a dosage, or its homologs' alleles as text."""

    def __init__(self, ploidy: int) -> None:
        self._ploidy, self.genotypes = ploidy, list[int | str]()
        self.expected = (
            f"is neither a dosage from 0 to {ploidy} nor {ploidy} alleles with | between them; "
            "write NA where there is no call"
        )

    def value_of(self, text: str) -> int | None:
        if all(part in MISSING_WORDS for part in text.lower().split("|")):
            return UNKNOWN
        if _PHASED.fullmatch(text) and text.count("|") + 1 == self._ploidy:
            self.genotypes.append(text)
        elif (dosage := whole_number(text)) is not None and dosage <= self._ploidy:
            self.genotypes.append(dosage)
        else:
            return None
        return len(self.genotypes) - 1


def phased_ploidy(table: RowStream) -> int | None:
    """Return the ploidy that phased cells show. A cell of two numbers may hold reads."""
    cells = (cell for row in table.top for cell in row.cells if _PHASED.fullmatch(cell))
    ploidy = next(cells, "").count("|") + 1
    return ploidy if ploidy > 2 else None


def read_genotypes(
    table: RowStream, ploidy: int, rows_are: str | None, is_placed: Callable[[str], bool]
) -> CountTable:
    parser = _GenotypeParser(ploidy)
    matrix = read_matrix(table, parser)
    if not (rows_are := rows_are or rows_by_names(matrix, is_placed)):
        raise OptionError(
            f"cannot tell if the rows of {table.name} ({some_names(matrix.rows, 2)}) are markers "
            "or samples; give --rows markers or --rows samples"
        )
    (names, alleles), samples, numbers = matrix.markers(rows_are), matrix.columns, matrix.values
    if rows_are == "samples":
        samples, numbers = matrix.rows, Spool(len(matrix.rows))
        for block in blocks(len(names), len(samples)):
            numbers.append(matrix.values.view()[:, block].T)
    markers = [CountedMarker(name, ((row,),), alleles[row]) for row, name in enumerate(names)]
    calls = _as_gt(parser.genotypes, ploidy, table.name)
    layout = f"genotypes of ploidy {ploidy}, with {rows_are} in rows; a dosage counts ALT"
    return CountTable(layout, samples, markers, numbers, matrix.places, calls)


def _as_gt(genotypes: list[int | str], ploidy: int, name: str) -> list[str]:
    """Spell each as VCF does, and then a missing call. PolyOrigin's alleles 1 and 2 are 0 and 1."""
    alleles = {allele for text in genotypes if isinstance(text, str) for allele in text}
    if {"0", "2"} <= alleles:
        raise PolygenoError(f"{name} has the alleles 0, 1 and 2; write 0 and 1, or else 1 and 2")
    from_zero = str.maketrans("12", "01") if "2" in alleles else {}
    calls = [
        one.translate(from_zero)
        if isinstance(one, str)
        else "/".join("0" * (ploidy - one) + "1" * one)
        for one in genotypes
    ]
    return [*calls, "/".join("." * ploidy)]
