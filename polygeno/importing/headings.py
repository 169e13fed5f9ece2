"""What a column's heading says that it holds."""

import re
from collections import Counter
from collections.abc import Sequence

from polygeno.files.rows import RowStream
from polygeno.files.tables import Row

# Where two columns could have one role, the earlier word wins: beside "ref_count", "ref" is a base.
_WORDS = {
    "marker": "marker markername markerid snp snpname snpid locus locusname locusid cloneid "
    "markers snps loci site variant variantid mrk rs",
    "sample": "sample samplename sampleid ind indiv individual individualid taxon taxa "
    "accession clone plant line samples individuals",
    "label": "id name",
    "ref": "refcount refcounts refreads refdepth refad adref nref referencecount referencereads "
    "counts count ref reference",
    "alt": "altcount altcounts altreads altdepth altad adalt nalt alternatecount alternatereads "
    "alt alternate alternative",
    "ref base": "refallele referenceallele refbase referencebase",
    "alt base": "altallele alternateallele alternativeallele altbase alternatebase",
    "total": "totalcount totalcounts totalreads totaldepth total size depth dp coverage",
    "chrom": "chrom chromosome chr chromosomename chromosomeid chromid chrid contig scaffold seqid "
    "seqname seqnames linkagegroup lg",
    "pos": "positionbp posbp bp physicalposition physicalpos position pos chrompossnp chrompos "
    "chromosomeposition chrpos snppos snpposition coordinate positioncm geneticposition cm",
}
_SYNONYMS = {role: words.split() for role, words in _WORDS.items()}
_ROLES = {word: role for role, words in _SYNONYMS.items() for word in words}
_VALUE = re.compile(r"[\d.-]|NA$")
_REMARK = re.compile(r"(note|remark|comment|description|annotation|observation)s?")
# Genetic distances are no samples, but no places either.
_CENTIMORGANS = ("positioncm", "geneticposition", "cm")


def plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())


def find_columns(headings: Sequence[str]) -> dict[str, int]:
    """Return the column of each role that has one."""
    words = ["" if word in _CENTIMORGANS else word for word in map(plain, headings)]
    found = {role: [word for word in known if word in words] for role, known in _SYNONYMS.items()}
    return {role: words.index(known[0]) for role, known in found.items() if known}


def base_columns(headings: Sequence[str]) -> tuple[int, ...]:
    """Return the columns whose headings suit the bases of REF and ALT, if there are both."""
    found = find_columns(headings)
    columns = [found.get(f"{role} base", found.get(role)) for role in ("ref", "alt")]
    known = tuple(at for at in columns if at is not None)
    return known if len(known) == 2 else ()


def role_of(heading: str) -> str | None:
    return _ROLES.get(plain(heading))


def is_remark(heading: str) -> bool:
    return bool(_REMARK.fullmatch(plain(heading)))


def needed_cells(headings: Sequence[str]) -> int:
    """Count the cells that a row must have. Those who type one leave out its empty remarks."""
    return max((at + 1 for at, text in enumerate(headings) if not is_remark(text)), default=0)


def wide_header(table: RowStream) -> tuple[Row, list[str]]:
    """Find the header of a table that has a column a sample, and a heading for each column.

    It is the first row that is about as wide as most are, which titles are not.
    """
    width = Counter(len(row.cells) for row in table.top[::-1]).most_common(1)[0][0]
    header = next(row for row in table.top if len(row.cells) >= min(width, max(width - 1, 2)))
    last = [row.cells[-1] for row in table.top if len(row.cells) == width > len(header.cells)]
    if last and not is_remark(header.cells[-1]) and not any(map(_VALUE.match, last)):
        raise table.fault(header.number, "the rows end in remarks that have no heading; add one")
    # R's write.table puts no heading over the names of the rows.
    return header, [""] * (len(header.cells) < width) + header.cells
