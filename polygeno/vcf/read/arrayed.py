"""Chunks in which some samples have genotypes and no reads, as from a SNP array."""

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Depths
from polygeno.core.errors import PolygenoError
from polygeno.core.sites import SiteChunk
from polygeno.core.stand_in_reads import ArrayCalls
from polygeno.vcf.read.chunk import Batch, Chunk
from polygeno.vcf.read.depths.counts import Selection
from polygeno.vcf.read.depths.scan_depths import SOUND

# The header line in which `merge` lists them. Elsewhere a GT without reads may be a mere guess.
ARRAYED_KEY = "polygeno_arrayed"


class ArrayedChunk(Chunk):
    """Those samples have stand-in reads in `depths`, but not in `counts`, which are written."""

    def __init__(self, batch: Batch, selection: Selection, is_arrayed: Bools, error: float) -> None:
        super().__init__(batch, selection)
        self.counts.verdicts[:, is_arrayed] = SOUND
        first_row, alleles = self.depths.first_row, self.depths.alleles
        is_called = (self.alt_dosages() != UNKNOWN)[:, is_arrayed]
        alts = self.alt_dosages()[:, is_arrayed] * is_called
        copies = np.zeros((first_row[-1], is_called.shape[1]), np.int64)
        copies[first_row[:-1]] = self.called_ploidy()[:, is_arrayed] * is_called - alts
        copies[first_row[:-1][alleles == 2] + 1] = alts[alleles == 2]
        samples = np.flatnonzero(is_arrayed)
        for site, at in np.argwhere(alts * (alleles != 2)[:, None]).tolist():
            call = self.samples.cell(site, samples[at]).partition(b":")[0]
            for allele in call.replace(b"|", b"/").split(b"/"):
                if not allele.isdigit() or int(allele) >= alleles[site]:
                    raise PolygenoError(
                        f"{self.describe(site)}: a GT names an allele that ALT does not list"
                    )
                copies[first_row[site] + int(allele), at] += int(allele) > 0
        self.array_calls = ArrayCalls(is_arrayed, copies, error)
        self.depths = self.array_calls.among(self.depths)


def real_depths(chunk: SiteChunk) -> Depths:
    if isinstance(chunk, ArrayedChunk):
        return chunk.array_calls.without(chunk.depths)
    return chunk.depths
