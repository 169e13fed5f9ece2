"""What every layout is read into, and the reading of one count."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import UNKNOWN, Ints
from polygeno.core.limits import MAX_DEPTH
from polygeno.core.unplaced import NO_BASES
from polygeno.files.spool import Spool
from polygeno.files.tables import clean_cell

MISSING_WORDS = ("", ".", "-", "na", "n/a", "#n/a", "nan", "null")
# R writes 100000 as 1e+05. Excel's 3.10E+01 is whole too, but its 1.23E+06 has lost digits. Three
# digits after a point or a comma may be decimals or thousands, so are refused too.
_WHOLE = re.compile(r"(\d{1,15})(?:[.,](?:0{0,2}|0{4,}))?|(\d(?:\.\d+)?e\+?\d\d?)", re.ASCII)
_FROM_EXCEL = re.compile(r"\d(?:\.(\d+))?E\+(\d\d)", re.ASCII)
_MOST_SPELLINGS = 200_000


class MarkerPlace(NamedTuple):
    contig: str
    position: int
    bases: tuple[str, ...] = ()  # REF and ALT, where a map has them


class CountedMarker(NamedTuple):
    name: str
    rows: Sequence[Sequence[int]]  # for each allele, the rows of counts that add up to its reads
    alleles: tuple[str, ...] = NO_BASES
    on_tag_strand: bool = False  # the alleles are bases of its tag
    is_haplotypes: bool = False  # they are its whole sequences
    other_names: tuple[str, ...] = ()  # under which a map may list it
    allele_names: tuple[str, ...] = ()  # the vendor's, of haplotypes
    is_turned: bool = False  # the table's REF is this ALT


@dataclass(frozen=True)
class CountTable:
    layout: str  # in words, for the summary
    samples: list[str]
    markers: list[CountedMarker]
    counts: Spool  # [row, sample], negative where the table gives none
    places: dict[str, MarkerPlace] = field(default_factory=dict)  # that the table itself gives
    # A table of genotypes has a row for each marker, of places in this list of GT.
    calls: Sequence[str] = ()


def two_rows_each(
    names: Sequence[str], alleles: Sequence[tuple[str, ...]] = ()
) -> list[CountedMarker]:
    """Make markers whose rows of counts are REF and ALT in turn."""
    return [
        CountedMarker(name, ((2 * at,), (2 * at + 1,)), alleles[at] if alleles else NO_BASES)
        for at, name in enumerate(names)
    ]


def whole_number(text: str) -> int | None:
    """Read a number as a spreadsheet, R or pandas may spell it."""
    if (match := _FROM_EXCEL.fullmatch(text)) and len(match[1] or "") >= int(match[2]):
        text = text.lower()
    if not (match := _WHOLE.fullmatch(text)):
        return None
    number = float(match[1] or match[2])
    return int(number) if number.is_integer() else None


class CellError(Exception):
    def __init__(self, cell: str, expected: str) -> None:
        self.cell, self._expected = cell, expected

    def under(self, heading: str) -> str:
        return f"{self.cell[:40]!r} under {heading!r} {self._expected}"


class CellParser(dict[str, int], ABC):
    """Cells repeat, so each spelling is parsed once and then looked up."""

    dtype: type = np.int32  # that holds every value
    expected: str  # what to say of a cell that has none

    @abstractmethod
    def value_of(self, text: str) -> int | None: ...

    def __missing__(self, cell: str) -> int:
        if (value := self.value_of(clean_cell(cell))) is None:
            raise CellError(cell, self.expected)
        if len(self) < _MOST_SPELLINGS:
            self[cell] = value
        return value

    def parse(self, cells: Sequence[str]) -> Ints:
        return np.fromiter(map(self.__getitem__, cells), np.int64, len(cells))


class CountParser(CellParser):
    expected = (
        f"is not a count of reads; give a whole number up to {MAX_DEPTH} with no thousands "
        "separator, or NA"
    )

    def value_of(self, text: str) -> int | None:
        count = UNKNOWN if text.lower() in MISSING_WORDS else whole_number(text)
        return count if count is not None and count <= MAX_DEPTH else None


def ref_and_alt(given: dict[str, Ints]) -> tuple[Ints, Ints]:
    """Work them out from two of "ref", "alt" and "total". A missing count gives a missing one."""
    if "total" not in given:
        return given["ref"], given["alt"]
    part = given["ref" if "ref" in given else "alt"]
    rest = np.where((part < 0) | (given["total"] < 0), UNKNOWN, given["total"] - part)
    return (part, rest) if "ref" in given else (rest, part)


def over_total(given: dict[str, Ints]) -> Ints:
    """Return the indices at which one allele has more reads than the total."""
    part = given["ref" if "ref" in given else "alt"]
    total = given.get("total", part)
    return np.argwhere((part > total) & (total >= 0))
