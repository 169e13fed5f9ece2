"""One pass over the calls that keeps all a report needs, in memory that does not grow."""

import heapq
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Floats, Ints
from polygeno.model.kinship import KinshipSums, MarkerMeans, read_deviations
from polygeno.report.site_view import SiteView, SiteViews
from polygeno.vcf.called import (
    failed_filters,
    info_numbers,
    main_alt,
    mean_dosages,
    read_model_info,
    reads_by_sample,
)
from polygeno.vcf.read.reader import Chunk

Item = TypeVar("Item")

# The columns of a site's row of measures. The first five are INFO tags.
MEASURES = ("BIAS", "OD", "SEQERR", "PMIS", "HINDHE", "depth")
_OF_READS = np.isin(MEASURES, ("BIAS", "OD", "SEQERR", "depth"))
PMIS_THRESHOLDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 1.0)
CALL_RATES = (0.0, 0.5, 0.8, 0.9, 0.95)
SAMPLED_SITES = 20_000
# So many pairs of samples are related. Beyond 2,000 samples a random part of them sets the
# components, and the others are projected onto those.
PCA_PAIRS = 4_000_000
MIN_MINOR_FREQUENCY = 0.02
VIEWED_SITES = 41
VIEWED_GENOTYPES = 1_000_000


class Highest(Generic[Item]):
    """The items with the highest scores so far. With random scores, a random sample."""

    def __init__(self, size: int) -> None:
        self._size, self._offered = size, 0
        self._heap: list[tuple[float, int, Item]] = []

    def offer(self, scores: Floats, make: Callable[[int], Item]) -> None:
        """`make(i)` is called only if score i earns a place, which NaN never does."""
        floor = self._heap[0][0] if len(self._heap) == self._size else -np.inf
        candidates = np.flatnonzero(scores > floor)
        for at in candidates[np.argsort(-scores[candidates], kind="stable")][: self._size].tolist():
            push = heapq.heappushpop if len(self._heap) == self._size else heapq.heappush
            push(self._heap, (scores[at], -self._offered - at, make(at)))
        self._offered += len(scores)

    def items(self) -> list[Item]:
        """Return the items, highest first."""
        return [item for *_, item in sorted(self._heap, reverse=True)]


class Mean:
    """A running ratio for each sample."""

    def __init__(self, samples: int) -> None:
        self._total, self._squares, self._weight = np.zeros((3, samples))

    def add(self, values: np.ndarray, weights: np.ndarray | float = 1.0) -> None:
        """Add [site, sample] arrays, in which NaN counts for nothing."""
        self._total += np.nansum(values, axis=0)
        self._squares += np.nansum(np.square(values, dtype=float), axis=0)
        self._weight += np.where(np.isnan(values), 0, weights).sum(axis=0)

    @property
    def value(self) -> Floats:
        return self._total / np.where(self._weight > 0, self._weight, np.nan)

    @property
    def overall(self) -> float:
        """The mean over the samples that have a value, or 0 if none has."""
        known = self.value[self._weight > 0]
        return float(known.sum() / max(len(known), 1))

    @property
    def noise(self) -> Floats:
        """An upper bound on the standard error of `value`."""
        return np.sqrt(self._squares) / np.where(self._weight > 0, self._weight, np.nan)


class CallStatistics:
    """Counts are exact; distributions and the typical sites are from random samples.

    Imputed sites and those of an array alone say nothing of the reads, and have none to draw.
    """

    def __init__(self, is_arrayed: Bools, parents: Sequence[str] = ()) -> None:
        samples, self._is_arrayed = len(is_arrayed), is_arrayed
        self.sites = self.fitted = 0
        self._parents = parents
        self.filters: Counter[str] = Counter()
        self.kept = np.zeros((len(PMIS_THRESHOLDS), len(CALL_RATES)), np.int64)
        self.measures: Highest[Floats] = Highest(SAMPLED_SITES)
        self.typical: Highest[SiteView] = Highest(min(VIEWED_SITES, VIEWED_GENOTYPES // samples))
        self.worst: dict[str, Highest[SiteView]] = {}
        self.ploidy = np.zeros(samples, np.int64)
        self.depth, self.missing, self.doubt, self.outliers, self.hind_he = (
            Mean(samples) for _ in range(5)
        )
        self._random = np.random.default_rng(0)
        anchors = np.random.default_rng(0).permutation(samples)
        self.kinship = KinshipSums(samples, anchors[: PCA_PAIRS // samples])

    def add(self, chunk: Chunk) -> None:
        views, reads = SiteViews(chunk, self._parents), reads_by_sample(chunk)
        measures, has_reads = _measures(chunk, reads[:, ~self._is_arrayed]), reads.any(axis=1)
        measures[np.ix_(~has_reads, _OF_READS)] = np.nan
        fitted = ~np.isnan(measures[:, MEASURES.index("PMIS")])
        called = chunk.alt_dosages() != UNKNOWN
        self._count_sites(chunk, measures[:, MEASURES.index("PMIS")], called.mean(axis=1))

        self.ploidy = np.maximum(self.ploidy, chunk.called_ploidy().max(axis=0))
        self.depth.add(np.where(self._is_arrayed, np.nan, reads[fitted & has_reads]))
        is_assayed = self._is_assayed(called | (reads > 0))
        self.missing.add(np.where(is_assayed, ~called, np.nan)[fitted])
        has_evidence = (reads > 0) | (called & self._is_arrayed)
        self.doubt.add(np.where(has_evidence, views.doubt, np.nan)[fitted])
        self.outliers.add(views.outlier[fitted], reads[fitted] > 0)
        within, between = _diversity(chunk, reads)
        self.hind_he.add(within[fitted], between[fitted, None])

        markers = _main_alts(
            chunk, np.flatnonzero(fitted & (chunk.depths.alleles > 1)), has_evidence
        )
        is_common = np.abs(markers.frequency - 0.5) <= 0.5 - MIN_MINOR_FREQUENCY
        common = markers.take(is_common)
        self.kinship.add(
            read_deviations(common, chunk.depths, read_model_info(chunk), self._is_arrayed)
        )
        varies = np.isin(np.arange(len(chunk)), common.sites)
        lots = self._random.random(len(chunk))
        self.measures.offer(np.where(fitted, lots, np.nan), lambda at: measures[at].copy())
        self.typical.offer(np.where(varies & has_reads, lots, np.nan), views.view)
        for remark, scores in _badness(measures).items():
            # A few of each, so that a site that is worst in two ways need not be shown twice.
            worst = self.worst.setdefault(remark, Highest(3))
            worst.offer(np.where(has_reads, scores, np.nan), views.view)

    def _is_assayed(self, has_data: Bools) -> Bools:
        """Say whether a sample's own assay, the array or the reads, has a site: [site, sample]."""
        on_array, in_reads = (
            has_data[:, own].any(axis=1, keepdims=True)
            for own in (self._is_arrayed, ~self._is_arrayed)
        )
        return np.where(self._is_arrayed, on_array, in_reads)

    def _count_sites(self, chunk: Chunk, pmis: Floats, call_rate: Floats) -> None:
        self.sites += len(chunk)
        self.fitted += int((~np.isnan(pmis)).sum())
        failed = [failed_filters(chunk, site) for site in range(len(chunk))]
        self.filters.update(name for names in failed for name in names)
        passes = np.array([not names for names in failed])
        precise = (pmis <= np.array(PMIS_THRESHOLDS)[:, None]) & passes
        self.kept += precise.astype(np.int64) @ (call_rate[:, None] >= np.array(CALL_RATES))


def _measures(chunk: Chunk, reads: Ints) -> Floats:
    """Return [site, measure], with NaN for what a site lacks."""
    depth = reads.sum(axis=1) / max(reads.shape[1], 1)
    measures = np.column_stack([*map(chunk.info_values, MEASURES[:-1]), depth])
    for site in np.flatnonzero(chunk.depths.alleles > 2).tolist():
        alt = main_alt(chunk, site)
        measures[site, MEASURES.index("BIAS")] = info_numbers(chunk, site, "BIAS", alt + 1)[alt]
    return np.where(np.isfinite(measures), measures, np.nan)


def _badness(measures: Floats) -> dict[str, Floats]:
    column = dict(zip(MEASURES, measures.T, strict=True))
    return {
        "highest PMIS": column["PMIS"],
        "strongest bias": np.abs(np.log(np.maximum(column["BIAS"], 1e-9))),
        "most overdispersed": column["OD"],
    }


def _main_alts(chunk: Chunk, sites: Ints, has_evidence: Bools) -> MarkerMeans:
    """Return the ALT allele with most reads at each of the sites, in samples with evidence."""
    alts = np.array([main_alt(chunk, site) for site in sites.tolist()], np.int64)
    means = np.where(has_evidence[sites], mean_dosages(chunk)[sites, :, alts], np.nan).astype(float)
    return MarkerMeans(sites, alts, means, np.maximum(chunk.called_ploidy().max(axis=0), 1))


def _diversity(chunk: Chunk, reads: Ints) -> tuple[Floats, Floats]:
    """Return Hind[site, sample], NaN below two reads, and He[site] (Clark et al. 2022)."""
    counts, starts = chunk.depths.reads.astype(float), chunk.depths.first_row[:-1]
    alike = np.add.reduceat(counts * (counts - 1), starts, axis=0)
    within = 1 - alike / np.where(reads > 1, reads * (reads - 1.0), np.nan)
    site_of_row = np.repeat(np.arange(len(chunk)), chunk.depths.alleles)
    ratios = (counts / np.maximum(reads, 1)[site_of_row]).sum(axis=1)
    frequency = ratios / np.maximum((reads > 0).sum(axis=1), 1)[site_of_row]
    return within, 1 - np.add.reduceat(frequency**2, starts)
