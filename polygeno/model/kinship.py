"""The genomic relationships of samples, summed over markers as they pass.

An entry is the covariance of two samples' shares of ALT, over p (1 − p). Times the ploidy, that is
the matrix of VanRaden (2008). Mean dosages are drawn towards the frequency where reads are few, and
so is their matrix. Shares of reads are not: they only carry noise, which is independent between
samples and can be taken off the diagonal (Dodds et al. 2015).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Depths, Floats, Ints
from polygeno.model.priors.meiosis import beta_binomial
from polygeno.model.reads.genotype_likelihoods import SiteReadModel

# A sample with less `coverage` is so noisy that it has no say in where the centre is.
GOOD_COVERAGE = 0.25


class MarkerMeans(NamedTuple):
    """Some markers of a chunk, each of which is one ALT allele against all others."""

    sites: Ints  # [marker]
    alts: Ints  # [marker] from 0
    means: Floats  # [marker, sample] posterior mean dosages, or NaN
    ploidy: Ints  # [sample]

    def take(self, mask: Bools) -> "MarkerMeans":
        return MarkerMeans(self.sites[mask], self.alts[mask], self.means[mask], self.ploidy)

    @property
    def frequency(self) -> Floats:
        """The frequency of each marker's ALT, or 0 where no sample has a dosage."""
        copies = np.isfinite(self.means) @ self.ploidy
        return (np.nansum(self.means, axis=1) / np.maximum(copies, 1)).clip(0, 1)


class Deviations(NamedTuple):
    """How far each sample's share of ALT is from the frequency. NaN is a missing value."""

    values: Floats  # [marker, sample]
    squares: Floats  # [marker, sample] an estimate of the square of the true deviation
    variance: Floats  # [marker] p (1 − p)


def dosage_deviations(markers: MarkerMeans) -> Deviations:
    """A sample without a dosage is given the mean, as AGHmatrix and rrBLUP do."""
    frequency = markers.frequency
    values = np.nan_to_num(markers.means / markers.ploidy - frequency[:, None])
    return Deviations(values, values**2, frequency * (1 - frequency))


def read_deviations(
    markers: MarkerMeans, depths: Depths, info: Mapping[str, Floats], is_arrayed: Bools
) -> Deviations:
    """Estimate them from the reads, alike at any depth. `info` is laid out as in `Calls`.

    An arrayed sample has no reads, and its dosages are taken as they stand.
    """
    sites, alts, means, ploidy = markers
    rows = depths.first_row[sites, None] + np.column_stack([np.zeros_like(alts), 1 + alts])
    model, frequency = SiteReadModel.of(info, depths, sites, rows), markers.frequency
    depth = np.add.reduceat(depths.reads, depths.first_row[:-1], axis=0, dtype=np.int64)[sites]
    depth[np.isnan(means)] = 0  # a blank has reads, but none of its own
    overdispersion = model.overdispersion[:, None]
    share = depths.reads[rows[:, 1]] / np.where(depth > 0, depth, np.nan)
    # With two reads or more, this is unbiased for ξ (1 − ξ), where ξ is the expected share.
    pairs = np.where(depth > 1, depth - 1, np.nan) * (1 - overdispersion)
    heterozygosity = share * (1 - share) * depth / pairs
    noise = heterozygosity * (1 + (depth - 1) * overdispersion) / np.maximum(depth, 1)
    centre, slope = _share_against_dna(heterozygosity, ploidy, frequency, model)
    values = np.where(is_arrayed, means / ploidy - frequency[:, None], (share - centre) / slope)
    noise = np.where(is_arrayed, 0, noise / slope**2)
    return Deviations(values, values**2 - noise, frequency * (1 - frequency))


def _share_against_dna(
    heterozygosity: Floats, ploidy: Ints, frequency: Floats, model: SiteReadModel
) -> tuple[Floats, Floats]:
    """Return the mean share of ALT reads, and its spread over that of the DNA, as [marker, sample].

    Bias and error bend the line from DNA to reads, so both depend on which genotypes occur. Those
    are taken to be beta-binomial, with as much inbreeding as the reads show.
    """
    ploidies, of_sample = np.unique(ploidy, return_inverse=True)
    shares = {k: model.read_shares(k)[..., 1] for k in ploidies.tolist()}
    outbred = np.column_stack(
        [(beta_binomial(k, frequency, 0) * xi * (1 - xi)).sum(axis=1) for k, xi in shares.items()]
    )
    expected = (outbred[:, of_sample] * np.isfinite(heterozygosity)).sum(axis=1)
    kept = np.nansum(heterozygosity, axis=1) / np.where(expected > 0, expected, np.nan)
    inbreeding = np.nan_to_num(1 - kept).clip(0, 0.999)[:, None]
    centres, slopes = [], []
    for k, xi in shares.items():
        chances = beta_binomial(k, frequency, inbreeding)
        centres.append((chances * xi).sum(axis=1))
        of_reads = (chances * (xi - centres[-1][:, None]) ** 2).sum(axis=1)
        of_dna = (chances * (np.arange(k + 1) / k - frequency[:, None]) ** 2).sum(axis=1)
        slopes.append(np.sqrt(of_reads / np.where(of_reads * of_dna > 0, of_dna, np.nan)))
    return np.column_stack(centres)[:, of_sample], np.column_stack(slopes)[:, of_sample]


class KinshipSums:
    """Relates every sample to the `anchors`, each pair over the markers that both have.

    A shallow sample has reads at the deep markers, whose dosages may vary less than the others'.
    So a pair's sum is divided by the spread of its own markers, and scaled to that of them all.
    """

    def __init__(self, samples: int, anchors: Ints | None = None) -> None:
        self.anchors = np.arange(samples) if anchors is None else anchors
        self.markers, self._spread, self._variance = 0, 0.0, 0.0
        self._products, self._weights = np.zeros((2, samples, len(self.anchors)))
        self._squares, self._own_weights = np.zeros((2, samples))
        self._waiting: list[tuple[Floats, Floats]] = []

    def add(self, deviations: Deviations) -> None:
        is_measured = np.isfinite(deviations.squares).sum(axis=1) > 0
        values, squares, variance = (part[is_measured] for part in deviations)
        spread = np.maximum(np.nanmean(squares, axis=1), 0)
        self.markers += len(spread)
        self._spread += spread.sum()
        self._variance += variance.sum()
        self._squares += np.nansum(squares, axis=0)
        self._own_weights += spread @ np.isfinite(squares)
        self._waiting.append((values, spread))
        # A product over few markers would spend its time on walking the whole matrix.
        if sum(len(spread) for _, spread in self._waiting) >= len(self.anchors) // 8:
            self._multiply()

    def _multiply(self) -> None:
        if not self._waiting:
            return
        values, spread = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting.clear()
        is_known = np.isfinite(values)
        values[~is_known] = 0
        self._products += values.T @ values[:, self.anchors]
        if is_known.all():
            self._weights += spread.sum()
        else:
            self._weights += (is_known.T * spread) @ is_known[:, self.anchors].astype(float)

    @property
    def coverage(self) -> Floats:
        """Each sample's markers with two reads or more, relative to the median sample's."""
        weights = self._own_weights
        return weights / np.median(weights[weights > 0]) if weights.any() else weights

    def covariances(self) -> Floats:
        """Return [sample, anchor], with NaN for a pair that shares no variable marker."""
        self._multiply()
        found = self._products / np.where(self._weights > 0, self._weights, np.nan)
        own = self._squares / np.where(self._own_weights > 0, self._own_weights, np.nan)
        found[self.anchors, np.arange(len(self.anchors))] = own[self.anchors]
        return found * (self._spread / self._variance if self._variance else np.nan)


def centred(covariances: Floats, anchors: Ints, weights: Floats) -> Floats:
    """Measure [sample, anchor] from the anchors' weighted mean.

    The frequencies came from the same reads, and this takes their noise out again.
    """
    is_known = np.isfinite(covariances)
    means = np.nan_to_num(covariances) @ weights / np.maximum(is_known @ weights, 1e-300)
    overall = means[anchors] @ weights / max(weights.sum(), 1)
    return covariances - means[:, None] - means[anchors] + overall
