"""Chunks in which some samples have genotypes and no reads, as from a SNP array."""

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Depths, Ints
from polygeno.core.errors import PolygenoError
from polygeno.core.sites import SiteChunk
from polygeno.core.stand_in_reads import ArrayCalls
from polygeno.vcf.bytewise import NINE, PIPE, SLASH, ZERO
from polygeno.vcf.read.chunk import Batch, Chunk
from polygeno.vcf.read.depths.counts import Selection
from polygeno.vcf.read.depths.scan_depths import SOUND

# The header line in which `merge` lists them. Elsewhere a GT without reads may be a mere guess.
ARRAYED_KEY = "polygeno_arrayed"


def _may_name_later_alts(chunk: Chunk) -> Bools:
    """Mark the sites whose text has a digit above 1 beside a separator of GT."""
    text, starts = chunk.samples.text, chunk.samples.starts[:, 0]
    separates, is_later = (text == SLASH) | (text == PIPE), (text > ZERO + 1) & (text <= NINE)
    places = np.flatnonzero(separates[1:] & is_later[:-1] | separates[:-1] & is_later[1:])
    return np.isin(np.arange(len(chunk)), starts.searchsorted(places, "right") - 1)


def called_copies(chunk: Chunk, chosen: Bools) -> Ints:
    """Return the copies[allele row, chosen sample] in GT, or zeros where there is no call."""
    first_row, alleles = chunk.depths.first_row, chunk.depths.alleles
    samples, is_plain = np.flatnonzero(chosen), (alleles == 2) & ~_may_name_later_alts(chunk)
    is_called = (chunk.alt_dosages() != UNKNOWN)[:, chosen]
    alts = chunk.alt_dosages()[:, chosen] * is_called
    copies = np.zeros((first_row[-1], len(samples)), np.int64)
    copies[first_row[:-1]] = chunk.called_ploidy()[:, chosen] * is_called - alts
    copies[first_row[:-1][is_plain] + 1] = alts[is_plain]
    for site, at in np.argwhere(alts * ~is_plain[:, None]).tolist():
        call = chunk.samples.cell(site, samples[at]).partition(b":")[0]
        for allele in call.replace(b"|", b"/").removeprefix(b"/").split(b"/"):
            if not allele.isdigit() or int(allele) >= alleles[site]:
                raise PolygenoError(
                    f"{chunk.describe(site)}: a GT names an allele that ALT does not list; "
                    "REF is 0, and the first ALT is 1"
                )
            copies[first_row[site] + int(allele), at] += int(allele) > 0
    return copies


class ArrayedChunk(Chunk):
    """Those samples have stand-in reads in `depths`, but not in `counts`, which are written."""

    def __init__(self, batch: Batch, selection: Selection, is_arrayed: Bools, error: float) -> None:
        super().__init__(batch, selection)
        self.counts.verdicts[:, is_arrayed] = SOUND
        self.array_calls = ArrayCalls(is_arrayed, called_copies(self, is_arrayed), error)
        self.depths = self.array_calls.among(self.depths)


def real_depths(chunk: SiteChunk) -> Depths:
    if isinstance(chunk, ArrayedChunk):
        return chunk.array_calls.without(chunk.depths)
    return chunk.depths
