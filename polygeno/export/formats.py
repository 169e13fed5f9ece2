"""The formats that `export` writes. A new one is a row of this table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    # Headings, each with the attribute of a Marker that goes under it. Samples follow.
    columns: tuple[tuple[str, str], ...]
    delimiter: str = ","
    means: bool = False  # posterior means in place of calls
    biallelic: bool = True  # otherwise a row for each ALT allele
    one_ploidy: bool = True
    even_ploidy: bool = False  # the same in parents and offspring
    family: bool = (
        False  # the parents' dosages follow the first column, and only offspring the last
    )


_PLAIN = tuple((name, name) for name in ("marker", "chrom", "pos", "ref", "alt"))
_GWASPOLY = (("Marker", "marker"), ("Chrom", "chrom"), ("Position", "pos"))
_GWASPOLY_ALLELES = (("REF", "ref"), ("ALT", "alt"))

MATRICES = {
    "dosage": Format(_PLAIN, "\t", biallelic=False, one_ploidy=False),
    "mean": Format(_PLAIN, "\t", means=True, biallelic=False, one_ploidy=False),
    "gwaspoly": Format(_GWASPOLY + _GWASPOLY_ALLELES),
    "gwaspoly-mean": Format(_GWASPOLY + _GWASPOLY_ALLELES, means=True),
    "mappoly": Format(_PLAIN[:3], family=True, even_ploidy=True),
    "polymapr": Format(_PLAIN[:1], family=True),
}
SITES = "sites"
FORMAT_NAMES = (*MATRICES, SITES)
