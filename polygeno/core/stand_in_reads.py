"""An array's call enters a fit as the reads that would be as much evidence for its genotype."""

from math import log
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Depths, Ints


def stand_in_depth(ploidy: int, error: float) -> int:
    """Return the depth at which the middle dosage and the next are confused as on an array.

    There each read adds 2 / ploidy² to the log odds. The depth is a multiple of the ploidy.
    """
    log_odds = -log(error * max(ploidy / 2, 1))
    return ploidy * max(round(log_odds * ploidy / 2), 1)


def _homozygote_depth(ploidy: int, error: float) -> int:
    """Return the depth at which one copy of another allele is missed as often as on an array."""
    return max(round(log(error * ploidy) / log(1 - 1 / ploidy)), 1) if ploidy > 1 else 1


class ArrayCalls(NamedTuple):
    """The calls of a chunk's arrayed samples."""

    is_arrayed: Bools  # [sample]
    copies: Ints  # [allele row, arrayed sample] all 0 where there is no call
    error: float  # the rate at which an allele of a call is wrong

    def without(self, depths: Depths) -> Depths:
        return depths.without(np.broadcast_to(self.is_arrayed, (len(depths), len(self.is_arrayed))))

    def among(self, depths: Depths) -> Depths:
        """Put the stand-in reads among the others."""
        ploidy = np.repeat(np.add.reduceat(self.copies, depths.first_row[:-1]), depths.alleles, 0)
        by_ploidy = [
            (stand_in_depth(k, self.error), _homozygote_depth(k, self.error))
            for k in range(ploidy.max(initial=0) + 1)
        ]
        depth = np.array(by_ploidy)[ploidy, (self.copies == ploidy).astype(int)]
        reads = depths.reads.copy()
        reads[:, self.is_arrayed] = depth * self.copies // np.maximum(ploidy, 1)
        return Depths(reads, depths.first_row)
