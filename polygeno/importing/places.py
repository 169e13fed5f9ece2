"""Where markers lie: from the cells of a table or from their names, and never by a guess."""

import re
from collections.abc import Iterable, Sequence

from polygeno.core.marker_names import contig_order
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.files.tables import clean_cell
from polygeno.importing.counts import MISSING_WORDS, MarkerPlace, whole_number

# VCF 4.3, section 1.4.7.
_CONTIG = r"[0-9A-Za-z!#$%&+./:;?@^_|~-][0-9A-Za-z!#$%&*+./:;=?@^_|~-]*"
_PLACE_IN_NAME = re.compile(rf"({_CONTIG})[_:]0*([1-9][0-9]{{0,9}})")


class PlaceError(Exception):
    """Cells that should give a place, and do not."""


def place_in_name(name: str) -> MarkerPlace | None:
    """Read the place in a name such as chr1.1_000194324 or chr2:350."""
    match = _PLACE_IN_NAME.fullmatch(name)
    if not match or match[1] == UNPLACED_CONTIG:
        return None
    return MarkerPlace(match[1], int(match[2]))


def place_in_cells(contig: str, text: str) -> MarkerPlace | None:
    """Read a chromosome and a position. A marker with either missing, or at 0, has no place."""
    contig, text = re.sub(r"\s+", "_", clean_cell(contig)), clean_cell(text)
    if contig.lower() in (*MISSING_WORDS, UNPLACED_CONTIG) or text.lower() in MISSING_WORDS:
        return None
    if (position := whole_number(text)) is None:
        raise PlaceError(f"{text!r} is not a position; write whole bases, in digits alone")
    if not re.fullmatch(_CONTIG, contig):
        raise PlaceError(f"a VCF cannot have a contig named {contig!r}; rename it")
    return MarkerPlace(contig, position) if position else None


def bases_in_cells(cells: Iterable[str]) -> tuple[str, ...]:
    """Read REF and ALT, or nothing unless they are two different runs of bases."""
    bases = tuple(clean_cell(cell).upper() for cell in cells)
    are_bases = len(set(bases)) == 2 and all(re.fullmatch("[ACGT]+", one) for one in bases)
    return bases if are_bases else ()


def in_order(places: Sequence[MarkerPlace | None]) -> list[tuple[int, MarkerPlace]]:
    """Sort each index with its place: chr2 before chr10, and the unplaced last, as they came."""
    placed = [(at, place) for at, place in enumerate(places) if place]
    placed.sort(key=lambda entry: (contig_order(entry[1].contig), entry[1].position))
    others = (at for at, place in enumerate(places) if place is None)
    return placed + [(at, MarkerPlace(UNPLACED_CONTIG, n)) for n, at in enumerate(others, 1)]
