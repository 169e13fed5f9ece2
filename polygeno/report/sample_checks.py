"""Samples against each other: which stand out, and how they cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from polygeno.core.arrays import Floats
from polygeno.model.kinship import GOOD_COVERAGE, KinshipSums, centred
from polygeno.model.learning.redundancy import SD_PER_MAD
from polygeno.report.statistics import CallStatistics, Mean

MIN_SAMPLES = 5
# A sample stands out at so many robust standard deviations.
STANDS_OUT = 5
COMPONENTS = 4
# With less of the median sample's coverage, a place among the components is mostly noise.
LEAST_COVERAGE = 0.02


@dataclass(frozen=True)
class Components:
    scores: Floats  # [sample, component]; NaN for a sample with hardly any reads
    explained: Floats  # [component] share of the variance
    sites: int


def find_suspects(
    tally: CallStatistics, samples: Sequence[str] = (), of_fit: Mapping[str, list[str]] = {}
) -> dict[int, list[str]]:
    """Return by sample the reasons `of_fit`, and then the ways in which it stands out."""
    depth = np.log2(np.maximum(tally.depth.value, 1e-9))
    # Hind/He is expected to be (K - 1)/K, so samples of any ploidy compare as departures from it.
    diversity = tally.hind_he.value - (tally.ploidy - 1) / np.maximum(tally.ploidy, 1)

    def beyond_chance(mean: Mean, least: float) -> Floats:
        return np.maximum(3 * mean.noise, least)

    # Each check has values that are high at fault, and the least excess that matters.
    checks: dict[str, tuple[Floats, Floats | float]] = {
        "few reads": (-depth, 2.0),
        "many calls missing": (tally.missing.value, beyond_chance(tally.missing, 0.2)),
        "often an outlier": (tally.outliers.value, beyond_chance(tally.outliers, 0.02)),
        "high Hind/He": (diversity, beyond_chance(tally.hind_he, 0.15)),
        "low Hind/He": (-diversity, beyond_chance(tally.hind_he, 0.15)),
    }
    suspects: dict[int, list[str]] = {}
    for reason, names in of_fit.items():
        for sample in np.flatnonzero(np.isin(samples, names)).tolist():
            suspects.setdefault(sample, []).append(reason)
    for reason, (values, least) in checks.items():
        if np.isfinite(values).sum() < MIN_SAMPLES:
            continue
        excess = values - np.nanmedian(values)
        spread = SD_PER_MAD * np.nanmedian(np.abs(excess))
        for sample in np.flatnonzero(excess > np.maximum(STANDS_OUT * spread, least)).tolist():
            suspects.setdefault(sample, []).append(reason)
    return dict(sorted(suspects.items(), key=lambda item: (-len(item[1]), item[0])))


def principal_components(kinship: KinshipSums) -> Components | None:
    """Decompose the depth-free kinship. Returns None if there is too little to show."""
    is_axis = kinship.coverage[kinship.anchors] > GOOD_COVERAGE
    anchors = kinship.anchors[is_axis]
    if kinship.markers < 3 or len(anchors) < 3:
        return None
    covariances = kinship.covariances()[:, is_axis]
    covariances = np.nan_to_num(centred(covariances, anchors, np.ones(len(anchors))))
    square, last = covariances[anchors], len(anchors) - 1
    variances, vectors = eigh(square, subset_by_index=(max(last + 1 - COMPONENTS, 0), last))
    order = np.flatnonzero(variances > 1e-6)[::-1]
    if len(order) < 2:
        return None
    scores = covariances @ (vectors[:, order] / np.sqrt(variances[order]))
    scores[kinship.coverage < LEAST_COVERAGE] = np.nan
    # The sign of a component is arbitrary; fix it, so that reports can be compared.
    scores *= np.sign(scores[np.nanargmax(np.abs(scores), axis=0), np.arange(len(order))])
    # Noise gives some components a negative variance, so the trace can fall short of these few.
    total = max(np.trace(square), variances[order].sum())
    return Components(scores, variances[order] / total, kinship.markers)
