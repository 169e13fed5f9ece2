"""A plate's samples as they stand in a merged record, whose keys and alleles may be others."""

import math
from collections.abc import Sequence
from functools import lru_cache

from polygeno.core.arrays import UNKNOWN
from polygeno.core.genotype_order import genotype_places
from polygeno.core.limits import MAX_GENOTYPES
from polygeno.merging.plates import Plate
from polygeno.merging.sites import Member
from polygeno.vcf.record import FORMAT, SAMPLES, format_keys

_MISSING = b"."
# A plate that does not list an allele has no reads of it and no copies.
_ZERO_IF_UNLISTED = {"AD", "ADF", "ADR", "DS"}
# Their values are by a parent's homologs, though their number is not stated.
_NOT_BY_ALLELE = {"HOMP"}
_CACHED = 1 << 14


def plate_cells(
    plate: Plate, members: Sequence[Member], keys: Sequence[str], alleles: int
) -> bytes:
    """Return the plate's columns. A member's allele whose place is UNKNOWN is to count as REF."""
    if not members:
        return b"\t".join(plate.no_calls if keys[0] == "GT" else [_MISSING] * len(plate.samples))
    columns = members[0].record.columns
    own_keys = format_keys(columns[FORMAT])
    is_same = len(members) == 1 and members[0].places == tuple(range(alleles))
    if is_same and own_keys == tuple(keys[: len(own_keys)]):
        return columns[SAMPLES]
    numbers = [plate.number_of("FORMAT", key) for key in keys]
    recast = [_recast(member, keys, numbers, alleles) for member in members]
    if len(members) == 1:
        return b"\t".join(map(b":".join, recast[0]))
    owners = [
        next((at for at, m in enumerate(members) if a in m.places), 0) for a in range(alleles)
    ]
    return b"\t".join(
        b":".join(
            _joined(key, number, values, owners)
            for key, number, *values in zip(keys, numbers, *cells, strict=True)
        )
        for cells in zip(*recast, strict=True)
    )


def _recast(
    member: Member, keys: Sequence[str], numbers: list[str], alleles: int
) -> list[list[bytes]]:
    """Return the values of each sample under each key."""
    columns, places = member.record.columns, member.places
    own_keys, is_same = format_keys(columns[FORMAT]), places == tuple(range(alleles))
    cells = []
    for cell in columns[SAMPLES].split(b"\t"):
        given = dict(zip(own_keys, cell.split(b":"), strict=False))
        values = [given.get(key) or _MISSING for key in keys]
        if not is_same:
            ploidy = len(_copies(given["GT"])) if "GT" in given else 0
            for at, (key, number) in enumerate(zip(keys, numbers, strict=True)):
                values[at] = _moved(key, number, values[at], places, alleles, ploidy)
        cells.append(values)
    return cells


@lru_cache(maxsize=_CACHED)
def _moved(
    key: str, number: str, text: bytes, places: tuple[int, ...], alleles: int, ploidy: int
) -> bytes:
    """Renumber one value. One that cannot follow its alleles is missing."""
    if text == _MISSING or key in _NOT_BY_ALLELE:
        return text
    try:
        if key == "GT":
            return _moved_genotype(text, places)
        if number in ("R", "A"):
            return _moved_by_allele(key, number, text.split(b","), places, alleles, ploidy)
        if number == "G":
            return _moved_by_genotype(key, text.split(b","), places, alleles, ploidy)
    except (ValueError, IndexError):  # not numbers, or not as many as the alleles call for
        return _MISSING
    return text if number == "1" else _MISSING


def _copies(call: bytes) -> list[bytes]:
    return call.replace(b"|", b"/").split(b"/")


def _moved_genotype(call: bytes, places: tuple[int, ...]) -> bytes:
    copies = [UNKNOWN if one == _MISSING else max(places[int(one)], 0) for one in _copies(call)]
    is_phased = b"|" in call and b"/" not in call
    texts = (
        _MISSING if at == UNKNOWN else b"%d" % at
        for at in (copies if is_phased else sorted(copies))
    )
    return (b"|" if is_phased else b"/").join(texts)


def _moved_by_allele(
    key: str, number: str, values: list[bytes], places: tuple[int, ...], alleles: int, ploidy: int
) -> bytes:
    if number == "A":
        is_known = key == "DS" and ploidy and places[0] > 0
        rest = max(ploidy - sum(map(float, values)), 0) if is_known else None
        values = [_MISSING if rest is None else b"%.4g" % round(rest, 3), *values]
    moved = [b"0" if key in _ZERO_IF_UNLISTED else _MISSING] * alleles
    for place, value in zip(places, values, strict=True):
        if place != UNKNOWN:
            moved[place] = value
    return b",".join(moved[number == "A" :]) or _MISSING


def _moved_by_genotype(
    key: str, values: list[bytes], places: tuple[int, ...], alleles: int, ploidy: int
) -> bytes:
    genotypes = math.comb(ploidy + alleles - 1, ploidy)
    if not ploidy or genotypes > MAX_GENOTYPES or (key != "GP" and UNKNOWN in places):
        return _MISSING
    if len(values) != math.comb(ploidy + len(places) - 1, ploidy):
        return _MISSING
    sources: list[list[bytes]] = [[] for _ in range(genotypes)]
    for target, value in zip(genotype_places(places, ploidy), values, strict=True):
        sources[target].append(value)
    nothing = b"0" if key == "GP" else _MISSING
    return b",".join(
        b"%.4g" % sum(map(float, own)) if len(own) > 1 else own[0] if own else nothing
        for own in sources
    )


def _joined(key: str, number: str, values: Sequence[bytes], owners: list[int]) -> bytes:
    """Join a sample's values from the records of a split site. `owners` has each allele's."""
    given = [value for value in values if value != _MISSING]
    if key == "GT":
        calls = list(map(_copies, values))
        alts = sorted(
            (one for call in calls for one in call if one != b"0"), key=lambda a: (len(a), a)
        )
        if _MISSING in alts or len(alts) > len(calls[0]):
            return b"/".join([_MISSING] * len(calls[0]))
        return b"/".join([b"0"] * (len(calls[0]) - len(alts)) + alts)
    if not given or number == "G":
        return _MISSING
    if number not in ("R", "A"):
        return given[0]
    lists = [(given[0] if value == _MISSING else value).split(b",") for value in values]
    joined = [lists[owner][at] for at, owner in enumerate(owners[number == "A" :])]
    # A caller that keeps a SNP and an indel apart counts each one's reads as the other's REF.
    if number == "R" and all(own[0].isdigit() for own in lists):
        joined[0] = min((own[0] for own in lists), key=int)
    return b",".join(joined)
