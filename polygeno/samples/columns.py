"""Finding a sheet's delimiter and header, and what each of its columns holds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from polygeno.core.errors import PolygenoError
from polygeno.core.names import KnownNames
from polygeno.files.tables import DELIMITERS, Row, split_rows

MAX_TITLE_ROWS = 100

SYNONYMS = {
    "sample": "sample samples",
    "ploidy": "ploidy ploidies ploidylevel cytotype",
    "mother": "mother dam female mom mum maternal mat femaleparent maternalparent seedparent "
    "parent1 parenta p1 par1",
    "father": "father sire male dad paternal pat maleparent paternalparent pollenparent "
    "parent2 parentb p2 par2",
    "population": "population pop subpopulation subpop",
    "individual": "individual indiv ind replicateof",
    "copies": "contigcopies chromosomecopies aneuploidcontigs",
    "blank": "blank isblank negativecontrol",
}
# Headings that name the samples in one sheet and something else in the next.
LOOSE_SAMPLE_HEADINGS = (
    *("id", "iid", "name", "taxon", "taxa", "accession", "clone", "line", "genotype", "entry"),
    *("variety", "cultivar", "plant", "progeny", "offspring", "library", "germplasm", "seq"),
)
_ROLES = {word: role for role, words in SYNONYMS.items() for word in words.split()}
_ROLES |= dict.fromkeys(LOOSE_SAMPLE_HEADINGS, "label")
_CAN_NAME_SAMPLES = ("sample", "label", "individual")
_CHECKED_ROLES = ("ploidy", "individual", "mother", "father", "copies")


@dataclass(frozen=True)
class SheetLayout:
    """A table whose columns are understood."""

    columns: dict[str, int]  # by role
    rows: list[Row]  # below the header
    ignored: list[str]  # headings
    others: dict[int, str]  # the headings of the columns that `check-samples` does not write anew


def role_of(heading: str) -> str | None:
    """What a heading stands for, whatever its case and punctuation and any remark in brackets."""
    word = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", heading.casefold())
    return _ROLES.get(word) or _ROLES.get(re.sub(r"(id|name)s?$", "", word))


def is_comment(row: Row, known: KnownNames) -> bool:
    return row.cells[0].startswith("#") and row.cells[0] not in known


def cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def find_layout(text: str, known: KnownNames) -> SheetLayout | None:
    """The table under the row that reads best as a header; None if no row does."""
    candidates = [
        (delimiter, row)
        for delimiter in DELIMITERS
        for row in _possible_headers(text, delimiter, known)
    ]
    if not candidates:
        return None
    delimiter, header = max(candidates, key=lambda candidate: _header_score(candidate[1]))
    rows = [
        row
        for row in split_rows(text, delimiter)
        # Sheets that were joined end to end repeat their header.
        if row.number > header.number and row.cells != header.cells and not is_comment(row, known)
    ]
    if delimiter.isspace() and delimiter != "\t":
        _refuse_gaps(header, rows)
    for row in rows:
        if len(row.cells) > len(header.cells) and not row.cells[len(header.cells)].startswith("#"):
            raise PolygenoError(
                f"row {row.number}: {len(row.cells)} cells under {len(header.cells)} headings; "
                "give every column a heading, and quote a name that holds the separator"
            )
    columns = _assign_columns(header, rows, known)
    ignored = [name for at, name in enumerate(header.cells) if name and at not in columns.values()]
    others = {
        at: name
        for at, name in enumerate(header.cells)
        if at != columns["sample"] and role_of(name) not in _CHECKED_ROLES
    }
    return SheetLayout(columns, rows, ignored, others)


def _possible_headers(text: str, delimiter: str, known: KnownNames) -> Iterator[Row]:
    """Rows above the first sample that have a heading for the samples."""
    top = "\n".join(text.split("\n", MAX_TITLE_ROWS)[:MAX_TITLE_ROWS])
    rows = list(split_rows(top, delimiter))
    for row, below in zip_longest(rows, rows[1:]):
        roles = [role_of(heading) for heading in row.cells]
        if row.cells[0] in known and not roles[0]:
            return
        if delimiter == " " and set(roles) <= {None, "sample", "label"}:
            continue  # more likely a name, such as "Line 5"
        if set(roles) & set(_CAN_NAME_SAMPLES):
            yield row
        # Any heading, or none, will do for the first column if the VCF's names stand under it.
        elif below and below.cells[0] in known and any(roles[1:]) and not roles[0]:
            yield Row(row.number, ["sample", *row.cells[1:]])


def _header_score(row: Row) -> tuple[int, float]:
    """The words of a title are seldom all headings, and those of a header mostly are."""
    roles = [role for heading in row.cells if (role := role_of(heading))]
    return len(set(roles) - {"sample", "label"}), len(roles) / sum(map(bool, row.cells))


def _refuse_gaps(header: Row, rows: list[Row]) -> None:
    """Between spaces an empty cell leaves no trace, so the cells after it would move left."""
    for row in rows:
        if 1 < len(row.cells) < len(header.cells):
            raise PolygenoError(
                f"row {row.number}: {len(row.cells)} cells under {len(header.cells)} headings, and "
                "spaces do not show which is empty; write NA in it, or separate with commas"
            )


def _assign_columns(header: Row, rows: list[Row], known: KnownNames) -> dict[str, int]:
    roles = [role_of(heading) for heading in header.cells]

    def claim_to_samples(column: int) -> tuple[bool, int, bool]:
        matches = sum(cell(row, column) in known for row in rows)
        return roles[column] == "sample" and matches > 0, matches, roles[column] != "individual"

    candidates = [column for column, role in enumerate(roles) if role in _CAN_NAME_SAMPLES]
    columns = {"sample": max(candidates, key=claim_to_samples)}
    for column, role in enumerate(roles):
        if role is None or role in ("sample", "label") or column == columns["sample"]:
            continue
        first = columns.setdefault(role, column)
        if any(cell(row, first) != cell(row, column) for row in rows):
            raise PolygenoError(
                f"row {header.number}: the columns {header.cells[first]!r} and "
                f"{header.cells[column]!r} both give the {role}, and differ; rename one"
            )
    return columns
