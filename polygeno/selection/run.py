"""Carries out `select`: a row for each child of the parent, the surest carriers first."""

from collections import Counter
from contextlib import closing
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Floats
from polygeno.core.errors import PolygenoError
from polygeno.files.output import text_output
from polygeno.files.tables import delimiter_for, format_row
from polygeno.selection.carriers import chance_throughout, crossovers
from polygeno.selection.track import MarkerPhase, ParentReader, Track
from polygeno.vcf.called import CalledFile
from polygeno.vcf.read.stream.regions import Region
from polygeno.vcf.read.subset import Subset

_VERDICTS = "carrier", "recombinant", "unsure", "non-carrier"


class SelectRequest(NamedTuple):
    parent: str
    site: str
    allele: str  # its bases, or REF or ALT
    interval: Region | None  # by default, the site alone
    near: float  # centimorgans beyond the interval within which crossovers are listed
    sure: float  # the probability that a verdict needs


class _ChildRow(NamedTuple):
    sample: str
    mother: str
    father: str
    verdict: str
    probability: float
    copies: float
    crossovers: str


def _wanted_homologs(marker: MarkerPhase, request: SelectRequest) -> Bools:
    allele, on_homologs = request.allele.upper(), np.array(marker.on_homologs)
    spelled = np.array(marker.alleles)[on_homologs]
    if allele not in (*marker.alleles, "REF", "ALT"):
        listed = ", ".join(marker.alleles)
        raise PolygenoError(f"{request.site} has the alleles {listed}, and not {request.allele}")
    wanted = {"REF": on_homologs == 0, "ALT": on_homologs > 0}.get(allele, spelled == allele)
    if wanted.all() or not wanted.any():
        raise PolygenoError(
            f"{request.parent} is {'|'.join(spelled)} at {request.site}, which tells none of its "
            "homologs apart; choose a site at which it is heterozygous"
        )
    if marker.doubt >= 1 - request.sure:
        raise PolygenoError(
            f"the phase of {request.parent} at {request.site} is too doubtful for any verdict; "
            "choose a site with a higher PHQ"
        )
    return wanted


def _span(marker: MarkerPhase, track: Track, interval: Region) -> slice:
    """Return the sites in the interval, with the next one on each side unless it ends on one."""
    if interval.contig != marker.contig:
        raise PolygenoError(f"the site is on {marker.contig}, and so must be --interval {interval}")
    if not len(track.position):
        raise PolygenoError(f"no site of {marker.contig} is on the map")
    first = max(int(track.position.searchsorted(interval.start, "right")) - 1, 0)
    last = min(int(track.position.searchsorted(interval.end)), len(track.position) - 1)
    span = slice(min(first, last), max(first, last) + 1)
    if (track.phase_set[span] != marker.phase_set).any():
        own = track.position[track.phase_set == marker.phase_set]
        reach = f"only from {own[0]} to {own[-1]}" if len(own) else "to no other site"
        raise PolygenoError(
            f"the parent's phase at the site holds {reach}; choose an --interval within that"
        )
    return span


def _verdict(copies: Floats, wanted: Bools, chance: float, sure: float) -> str:
    """Judge a child by copies[site, gamete, homolog], and its `chance` of being a carrier."""
    # A gamete of another parent has none of these homologs, but may well have the allele.
    foreign = copies.shape[1] - copies.sum(axis=(1, 2)).min() / (len(wanted) // 2)
    held = copies[..., wanted]
    if chance >= sure:
        return "carrier"
    if held.sum(axis=(1, 2)).max() + foreign <= 1 - sure:
        return "non-carrier"
    is_broken = held.min(axis=0).sum() + foreign <= 1 - sure
    return "recombinant" if is_broken and held.max() >= sure else "unsure"


def _rows(
    reader: ParentReader, marker: MarkerPhase, track: Track, request: SelectRequest
) -> list[_ChildRow]:
    wanted = _wanted_homologs(marker, request)
    interval = request.interval or Region(marker.contig, marker.position, marker.position)
    span, in_set = _span(marker, track, interval), track.phase_set == marker.phase_set
    inside = track.copies[span]
    low, high = track.centimorgans[span].min(), track.centimorgans[span].max()
    track, rows = track.take(in_set), []
    for at, child in enumerate(reader.children):
        mother, father = child.parents
        gametes = np.flatnonzero(reader.child == at)
        if np.isnan(own := inside[:, gametes].astype(float)).any():
            rows.append(_ChildRow(child.name, mother, father, "unsure", np.nan, np.nan, ""))
            continue
        chance = float(1 - np.prod(1 - chance_throughout(own, wanted)))
        copies = own[..., wanted].sum(axis=(1, 2))
        listed = []
        for gamete in gametes:
            for before, after, is_gain in crossovers(track.copies[:, gamete], wanted, request.sure):
                (start, end), place = track.position[[before, after]], track.centimorgans
                if place[after] >= low - request.near and place[before] <= high + request.near:
                    listed.append(f"{'gained' if is_gain else 'lost'}:{start}-{end}")
        verdict = _verdict(own, wanted, chance, request.sure + marker.doubt)
        figures = round(float(chance * (1 - marker.doubt)), 3), round(float(copies.mean()), 2)
        rows.append(_ChildRow(child.name, mother, father, verdict, *figures, " ".join(listed)))
    return sorted(rows, key=lambda r: (_VERDICTS.index(r.verdict), -np.nan_to_num(r.probability)))


def select_carriers(
    path: str, request: SelectRequest, output: str | None, subset: Subset
) -> list[str]:
    """Write the table, and return the lines of the summary."""
    with closing(CalledFile(path, subset)) as calls, text_output(output, calls.inputs) as file:
        reader = ParentReader(calls, request.parent)
        marker, track = reader.read(request.site, request.allele)
        rows = _rows(reader, marker, track, request)
        for row in (_ChildRow._fields, *rows):
            cells = ("" if cell != cell else cell for cell in row)  # NaN is left empty
            file.write(format_row(cells, delimiter_for(output)).encode())
    numbers = np.flatnonzero(_wanted_homologs(marker, request)) + 1
    homologs = " and ".join(f"homolog {number}" for number in numbers)
    verdicts = Counter(row.verdict for row in rows)
    return [
        f"{reader.parent} has that allele at {marker.contig}:{marker.position} on {homologs}; "
        f"the chance that this phase is wrong: {marker.doubt:.2g}",
        f"children: {', '.join(f'{verdicts[verdict]:,} {verdict}' for verdict in _VERDICTS)}",
        f"children with a crossover within {request.near:g} cM: "
        f"{sum(bool(row.crossovers) for row in rows):,}",
    ]
