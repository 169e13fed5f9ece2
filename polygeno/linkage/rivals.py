"""A second look at each site's bias, once a fit has found the haplotypes.

A wrong bias shifts a site's dosages together. The founders' alleles then adapt to it, and so
confirm it. But the haplotypes come from the other sites, and can judge: each site is fitted afresh
under several biases, and keeps the one whose founder alleles predict its reads best.
"""

from typing import NamedTuple

import numpy as np

from polygeno.arrays import Bools, Floats, Floats32, Ints
from polygeno.linkage.cross import is_single_cross, parent_priors
from polygeno.linkage.evidence import Evidence, Refitter
from polygeno.linkage.mosaic import Mosaic
from polygeno.linkage.pooling import softened, with_fallback
from polygeno.model.caller import Caller

# Added to log bias. A cross has so few founders that it can tell more of them apart.
_OFFSETS, _OFFSETS_OF_CROSS = (0.0, -0.5, 0.5), (0.0, -0.4, 0.4, -0.8, 0.8)
_SAME_BIAS = 0.15
# Sweeps before the read model is refitted, and after.
_EARLY_SWEEPS, _LATE_SWEEPS = 6, 2
# Rivals times chromosomes that are fitted at once, which bounds the memory.
_MOST_CELLS = 600_000


class Winners(NamedTuple):
    evidence: Evidence
    has_moved: Bools  # [site] whether its bias is another than before
    predicted: Floats32  # [site, dosage, individual]
    carried: Floats  # [site, side] share of ALT


class Rivals:
    """Threads can share one."""

    def __init__(self, caller: Caller, refitter: Refitter) -> None:
        self._caller, self._refitter, self._is_cross = caller, refitter, is_single_cross(caller)
        self._offsets = _OFFSETS_OF_CROSS if self._is_cross else _OFFSETS
        # No bias makes a diploid's dosages pass for others.
        self.are_needed = caller.settings.bias is None and caller.cohort.ploidy.max() > 2

    def compete(self, evidence: Evidence, fallback: Floats32, mosaic: Mosaic) -> Winners:
        """`mosaic` has been fitted to all the individuals, and is left as it is."""
        sites = len(fallback)
        cells = sites * len(self._offsets) * int(self._caller.cohort.ploidy.sum())
        batches = np.array_split(np.arange(sites), min(-(-cells // _MOST_CELLS), sites))
        found = [self._compete_at(batch, evidence, fallback, mosaic) for batch in batches]
        parts, *others = zip(*found, strict=True)
        return Winners(Evidence.concatenate(parts), *map(np.concatenate, others))

    def _compete_at(
        self, sites: Ints, evidence: Evidence, fallback: Floats32, mosaic: Mosaic
    ) -> Winners:
        hosts, parents = np.tile(sites, len(self._offsets)), self._caller.cohort.parents
        offsets, fallback = np.repeat(self._offsets, len(sites)), fallback[hosts]
        rivals = self._refitter.rebiased(evidence.take(hosts), offsets)
        mosaic = mosaic.with_guests(hosts)

        def predict(sweeps: int) -> tuple[Floats32, Floats32]:
            """As the haplotypes have it, and as a prior."""
            heard = np.concatenate([evidence.likelihood, rivals.likelihood])
            if self._is_cross:
                heard[..., parents] = 1
            predicted = mosaic.run(heard, sweeps, self._is_cross, exact=True)[-len(hosts) :]
            predicted = softened(predicted, rivals.prior)
            return predicted, with_fallback(predicted, fallback, rivals.likelihood, parents)

        rivals = self._refitter.refreshed(rivals, predict(_EARLY_SWEEPS)[1])
        predicted, priors = predict(_LATE_SWEEPS)
        carried = mosaic.carried_by_side[-len(hosts) :]
        if self._is_cross:
            priors[..., parents] = parent_priors(rivals, self._caller, carried[None])
        fits = self._refitter.fit(rivals.reads, priors, rivals.read_parameters, factors=True)
        support = np.nan_to_num(fits.log_evidence, nan=-np.inf).reshape(-1, len(sites))
        best = support.argmax(axis=0) * len(sites) + np.arange(len(sites))
        chosen = rivals.updated(fits).take(best)
        change = self._refitter.log_bias(chosen) - self._refitter.log_bias(evidence)[sites]
        return Winners(chosen, np.abs(change) > _SAME_BIAS, predicted[best], carried[best])
