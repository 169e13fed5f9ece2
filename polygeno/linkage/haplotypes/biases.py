"""Each site's allele bias is questioned again, once a fit has found the haplotypes.

A wrong bias shifts a site's dosages together. The founders' alleles then adapt to it, and so
confirm it. But the haplotypes come from the other sites, and can judge: an ambiguous site is fitted
afresh under several biases, and keeps the one whose founder alleles predict its reads best.
"""

from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.linkage.evidence import Evidence, Refitter
from polygeno.linkage.families.scope import settled_parents
from polygeno.linkage.haplotypes import tuning
from polygeno.linkage.haplotypes.mosaic import Mosaic
from polygeno.linkage.haplotypes.pooling import softened, with_fallback
from polygeno.model.fitting.chunks import ChunkFitter


class Rebiased(NamedTuple):
    """These are the sites at which another bias predicts the reads better."""

    sites: Ints
    read_parameters: Floats  # [site, parameter]
    likelihood: Floats32  # [site, dosage, individual]
    predicted: Floats32  # [site, dosage, individual]


class BiasSearch:
    """This tries other biases at the ambiguous sites of a segment. Threads can share one."""

    def __init__(self, fitter: ChunkFitter, refitter: Refitter) -> None:
        self._fitter, self._refitter = fitter, refitter

    def is_needed(self, evidence: Evidence) -> bool:
        # No bias makes a diploid's dosages pass for others.
        can_shift = self._fitter.settings.bias is None and self._fitter.cohort.ploidy.max() > 2
        return bool(can_shift and evidence.label_spread.max() > tuning.SPREAD_TO_SEARCH)

    def search(self, evidence: Evidence, fallback: Floats32, mosaic: Mosaic) -> Rebiased:
        """Find better biases under a `mosaic` of all the individuals, which is not changed."""
        sites = np.flatnonzero(evidence.label_spread > tuning.SPREAD_TO_INCLUDE)
        cells = len(sites) * len(tuning.BIAS_OFFSETS) * int(self._fitter.cohort.ploidy.sum())
        batches = np.array_split(sites, min(-(-cells // tuning.MOST_BIAS_CELLS), len(sites)))
        found = [self._search_at(batch, evidence, fallback, mosaic) for batch in batches]
        return Rebiased._make(map(np.concatenate, zip(*found, strict=True)))

    def _search_at(
        self, sites: Ints, evidence: Evidence, fallback: Floats32, mosaic: Mosaic
    ) -> Rebiased:
        originals = np.tile(sites, len(tuning.BIAS_OFFSETS))
        parents = settled_parents(self._fitter.cohort)
        offsets, fallback = np.repeat(tuning.BIAS_OFFSETS, len(sites)), fallback[originals]
        candidates = self._refitter.rebiased(evidence.take(originals), offsets)
        mosaic = mosaic.with_duplicates(originals)

        def predict(passes: int) -> tuple[Floats32, Floats32]:
            """Return the haplotypes' prediction, and the same mixed with the fallback."""
            observed = np.concatenate([evidence.likelihood, candidates.likelihood])
            predicted = mosaic.run(observed, passes, exact=True)[-len(originals) :]
            predicted = softened(predicted, candidates.prior)
            return predicted, with_fallback(predicted, fallback, candidates.likelihood, parents)

        candidates = self._refitter.refreshed(candidates, predict(tuning.EARLY_BIAS_PASSES)[1])
        predicted, priors = predict(tuning.LATE_BIAS_PASSES)
        fits = self._refitter.fit(
            candidates.reads, priors, candidates.read_parameters, factors=True
        )
        support = np.nan_to_num(fits.log_evidence, nan=-np.inf).reshape(-1, len(sites))
        best = support.argmax(axis=0) * len(sites) + np.arange(len(sites))
        candidates = candidates.updated(fits)
        change = self._refitter.log_bias(candidates) - self._refitter.log_bias(evidence)[originals]
        # Where the bias stays, the fit has had longer to settle than any candidate.
        best = best[np.abs(change[best]) > tuning.SAME_BIAS]
        parts = originals, candidates.read_parameters, candidates.likelihood, predicted
        return Rebiased._make(values[best] for values in parts)
