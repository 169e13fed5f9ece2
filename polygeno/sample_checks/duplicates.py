"""Samples with one genotype: replicates, clones and tubes that were filled twice.

Two samples' genotypes are taken to be the same, except at a share d of sites where they are
independent. Duplicates have a d near 0, and full sibs one of a half or more.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.model.learning.first_fit import PosteriorFactors

# These are the assumed grids of d. It is above 0 even in duplicates, since some sites are misread.
_AS_DUPLICATES = np.array([0.002, 0.008, 0.02])
_AS_OTHERS = np.geomspace(0.04, 1, 20)
_SHARES = np.concatenate([_AS_DUPLICATES, _AS_OTHERS]).astype(np.float32)
# Close pairs of different plants are assumed to be rare, with a density of d² (d³ on a log grid).
_LOG_PRIOR_OF_OTHERS = np.log(_AS_OTHERS**3 / (_AS_OTHERS**3).sum())
# A Bayes factor of about 1,000 joins a pair, and its inverse parts stated replicates.
SURE_DUPLICATE = 7.0
# To save time, each sample is tested against this many of those that it is most like, if they
# correlate at least so much. Duplicates correlate at 1, and sibs at about a half.
_NEIGHBOURS, _LEAST_LIKENESS = 3, 0.6
_ROWS_AT_ONCE = 1000


class Duplicates(NamedTuple):
    group: Ints  # [sample] the sample of its group with most reads, which may be itself
    log_odds: Floats  # [sample] of its best match in the group; NaN without one
    replicate: Ints  # [sample] like `group`, but joining only those stated to be replicates


class _Comparison:
    def __init__(self, genotypes: PosteriorFactors, ploidy: Ints) -> None:
        self._likelihood, self._ploidy = genotypes.likelihood, ploidy
        posterior = genotypes.likelihood * genotypes.prior
        posterior /= posterior.sum(axis=1, keepdims=True) + 1e-30
        self._prior: dict[int, Floats32] = {}
        sites, _, samples = genotypes.likelihood.shape
        self.deviation = np.zeros((samples, sites), np.float32)
        self.reliability = np.ones(samples, np.float32)
        for own in np.unique(ploidy).tolist():
            members, dosages = ploidy == own, np.s_[:, : own + 1]
            # One more sample of any dosage, since the pair itself is among these.
            counts = posterior[dosages] @ members.astype(np.float32) + 1 / (own + 1)
            prior = self._prior[own] = counts / counts.sum(axis=1, keepdims=True)
            fraction = np.linspace(0, 1, own + 1, dtype=np.float32)
            centred = fraction - (prior @ fraction)[:, None]
            powers = np.stack([prior, prior * centred, prior * centred**2], axis=1)
            total, mean, square = (powers @ self._likelihood[dosages][..., members]).swapaxes(0, 1)
            mean, square = mean / (total + 1e-30), square / (total + 1e-30)
            self.deviation[members] = mean.T
            self.reliability[members] = ((mean**2).sum(axis=0) + 1e-6) / (square.sum(axis=0) + 1e-3)

    def log_bayes_factor(self, first: int, second: int) -> float:
        """Weigh duplicates against others, at the ploidy of the first, which is the deeper."""
        ploidy = int(self._ploidy[first])
        one, other = (self._likelihood[:, : ploidy + 1, sample] for sample in (first, second))
        if self._ploidy[second] != ploidy:
            exact = np.linspace(0, self._ploidy[second], ploidy + 1)
            other = np.sqrt(
                self._likelihood[:, np.floor(exact).astype(int), second]
                * self._likelihood[:, np.ceil(exact).astype(int), second]
            )
        prior = self._prior[ploidy]
        same, one, other = (np.einsum("sg,sg->s", prior, x) for x in (one * other, one, other))
        ratio = (same + 1e-30) / (one * other + 1e-30)
        logs = np.log(ratio + _SHARES[:, None] * (1 - ratio)).sum(axis=1, dtype=float)
        duplicates, others = np.split(logs, [len(_AS_DUPLICATES)])
        for_duplicates = np.logaddexp.reduce(duplicates) - np.log(len(duplicates))
        return float(for_duplicates - np.logaddexp.reduce(others + _LOG_PRIOR_OF_OTHERS))

    def alike(self, samples: Ints) -> set[tuple[int, int]]:
        """Choose the pairs to test by how their dosages would correlate at full depth."""
        unit = self.deviation[samples]
        unit /= np.linalg.norm(unit, axis=1, keepdims=True) + 1e-9
        # Without this, samples with next to no reads would seem to be like everyone.
        chance, scale = 3 / np.sqrt(max(unit.shape[1], 1)), self.reliability[samples] ** -0.5
        pairs, count = set(), min(_NEIGHBOURS, len(samples))
        for start in range(0, len(samples), _ROWS_AT_ONCE):
            rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(samples)))
            likeness = (unit[rows] @ unit.T - chance) * scale[rows, None] * scale
            likeness[rows - start, rows] = -np.inf
            for row, near in zip(rows, np.argpartition(likeness, -count)[:, -count:], strict=True):
                near = near[likeness[row - start, near] > _LEAST_LIKENESS - chance]
                pairs |= {(samples[min(row, to)], samples[max(row, to)]) for to in near}
        return pairs


def _groups(pairs: list[tuple[int, int]], depth: Floats) -> Ints:
    """[sample] the deepest sample that the pairs join it to."""
    ends = np.array(pairs, np.int64).reshape(-1, 2).T
    graph = coo_array((np.ones(len(pairs)), tuple(ends)), shape=(len(depth),) * 2)
    component = connected_components(graph, directed=False)[1]
    deepest = np.zeros(len(depth), np.int64)
    for sample in np.argsort(-depth, kind="stable")[::-1]:
        deepest[component[sample]] = sample
    return deepest[component]


def find_duplicates(
    genotypes: PosteriorFactors, ploidy: Ints, depth: Floats, stated: Ints
) -> Duplicates:
    """Samples that share a number in `stated` stay together unless their reads forbid it."""
    comparison, tested = _Comparison(genotypes, ploidy), {}
    log_odds = np.full(len(ploidy), np.nan)

    def passes(pair: tuple[int, int], least: float) -> bool:
        if pair not in tested:
            tested[pair] = comparison.log_bayes_factor(*sorted(pair, key=lambda s: -depth[s]))
        if tested[pair] > least:
            log_odds[list(pair)] = np.fmax(log_odds[list(pair)], tested[pair])
        return tested[pair] > least

    kept: list[tuple[int, int]] = []
    for label in np.flatnonzero(np.bincount(stated) > 1):
        waiting = sorted(
            np.flatnonzero(stated == label).tolist(), key=lambda sample: -depth[sample]
        )
        while waiting:
            first, *rest = waiting
            waiting = [other for other in rest if not passes((first, other), -SURE_DUPLICATE)]
            kept += [(first, other) for other in rest if other not in waiting]
    joined = list(kept)
    # A sample has few neighbours, so a large clone is put together in several rounds.
    while True:
        group = _groups(joined, depth)
        found = [p for p in sorted(comparison.alike(np.unique(group))) if passes(p, SURE_DUPLICATE)]
        if not found:
            return Duplicates(group, log_odds, _groups(kept, depth))
        joined += found
