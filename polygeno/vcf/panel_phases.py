"""The phase that a panel states: in an array's GT, or in the PHAP of an earlier fit."""

from collections.abc import Sequence
from functools import lru_cache
from zlib import crc32

import numpy as np

from polygeno.core.arrays import UNKNOWN, Ints
from polygeno.core.panel_calls import MOST_PHASED_PLOIDY, UNPHASED, GivenPhases
from polygeno.vcf.called import info_numbers
from polygeno.vcf.read.reader import Chunk
from polygeno.vcf.record import FORMAT, format_keys

# A phase with a lower PHQ is left open, as it is in the GT that `fit --phase` writes.
_SURE_PHASE_QUALITY = 20


@lru_cache(maxsize=4096)
def _phase(call: bytes, phase_set: bytes, ploidy: int, alt: int | None = None) -> tuple[int, int]:
    """Return the homologs that have this ALT, or any, as bits; and a number for the phase set."""
    alleles = call.removeprefix(b"|").split(b"|")
    if not len(alleles) == ploidy <= MOST_PHASED_PLOIDY or not all(map(bytes.isdigit, alleles)):
        return 0, UNPHASED
    has_alt = (int(allele) == alt if alt else int(allele) > 0 for allele in alleles)
    bits = sum(has << homolog for homolog, has in enumerate(has_alt))
    return bits, max(crc32(phase_set) // 2, UNPHASED + 1)


def phases_of_calls(chunk: Chunk, alts: list[tuple[int, int]], ploidy: Ints) -> GivenPhases:
    """Read GT for each pair of a site and one of its ALT alleles.

    Phased calls without PS are all of one set, as the VCF specification has it.
    """
    phases, ploidies = np.zeros((len(alts), len(ploidy), 2), np.int32), ploidy.tolist()
    if ord("|") not in chunk.samples.text:
        return phases
    for row, (site, alt) in zip(phases, alts, strict=True):
        keys = format_keys(chunk.columns[site][FORMAT])
        at_call, at_set, padding = keys.index("GT"), [*keys, "PS"].index("PS"), b":." * len(keys)
        cells = ((cell + padding).split(b":") for cell in chunk.samples.cells(site))
        pairs = zip(cells, ploidies, strict=True)
        row[:] = [_phase(cell[at_call], cell[at_set], k, alt) for cell, k in pairs]
    return phases


def phases_of_parents(chunk: Chunk, places: Sequence[int], ploidy: Ints) -> GivenPhases:
    """Read PHAP. Each member has one of `places` among the fit's parents, or UNKNOWN."""
    phases = np.zeros((len(chunk), len(ploidy), 2), np.int32)
    parents = [(member, place) for member, place in enumerate(places) if place != UNKNOWN]
    for site, row in enumerate(phases):
        calls = (chunk.info_text(site, "PHAP") or "").encode().split(b",")
        sets, quality = (info_numbers(chunk, site, tag, len(calls)) for tag in ("PHSET", "PHQ"))
        for member, place in (parent for parent in parents if parent[1] < len(calls)):
            bits, name = _phase(calls[place], b"%f" % sets[place], int(ploidy[member]))
            row[member] = bits if quality[place] >= _SURE_PHASE_QUALITY else UNKNOWN, name
    return phases
