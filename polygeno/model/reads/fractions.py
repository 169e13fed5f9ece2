"""The likelihood of reads on a grid of ALT fractions, which is the same for every ploidy.

A ploidy, an extra chromosome or a share of foreign DNA is then only a prior on that grid.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints, Ints32
from polygeno.core.count_limits import NO_LIMITS, CountLimits
from polygeno.jit.compiling import inlined, kernel
from polygeno.jit.lanemath import exp, log, log_ratio, stirling_remainders
from polygeno.jit.lanes import WIDTH, Lanes, larger, load, splat, store, total, where_positive
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.reads.completions import complete
from polygeno.model.reads.likelihood import (
    FIRST_ERROR,
    OVERDISPERSION,
    concentration,
    expected_alt_share,
)
from polygeno.model.roles import expit

# Overdispersion leaves further reads little to add but rounding.
MOST_READS = 300
_GRID_STEPS = 28
_LEAST_RATE = 1e-4
_MOST_BIAS = 2.0
# Keeps float32 clear of subnormal numbers, which are slow.
_LOG_FLOOR = -30.0


def least_inbreeding(ploidy: int) -> float:
    """Return the F that is half way to the one at which all have the same dosage."""
    return -0.5 / max(ploidy - 1, 1)


class SiteProfile(NamedTuple):
    """What a sample's reads are judged against. Each is [site]."""

    bias: Floats
    overdispersion: Floats
    error: Floats
    frequency: Floats
    inbreeding: Floats  # below 0 where dosages vary less than by Hardy-Weinberg, as in a cross
    floor: Floats  # these two are the `CountLimits`, which are the same at all sites
    ceiling: Floats

    @classmethod
    def typical(cls, sites: int, limits: CountLimits = NO_LIMITS) -> "SiteProfile":
        """Stand in where samples are too few to fit. An unknown bias acts as overdispersion."""
        values = 1.0, 0.02, 0.003, 0.5, 1 / 3, *limits
        return cls._make(np.full(sites, value, float) for value in values)

    @classmethod
    def of(cls, fitter: SiteFitter, fits: SiteFits, reads: Ints32, ploidy: Ints) -> "SiteProfile":
        """Frequency and inbreeding are moments of the posteriors, so any prior will do."""
        dosage = np.arange(fits.posterior.shape[1], dtype=np.float32)
        mean, square = (dosage**power @ fits.posterior for power in (1, 2))
        covered, pairs = reads.any(axis=1), ploidy * (ploidy - 1)
        # One more individual, of any dosage alike, keeps both off their bounds.
        frequency = ((mean / ploidy * covered).sum(axis=1) + 0.5) / (covered.sum(axis=1) + 1)
        unlike = ((ploidy * mean - square) / np.maximum(pairs, 1) * covered).sum(axis=1)
        unlike = (unlike + 1 / 6) / ((covered & (pairs > 0)).sum(axis=1) + 1)
        x, bias = fits.x, fitter.reads.first_bias
        # Doubt about the bias spreads a heterozygote's ratio as overdispersion does.
        doubt = np.zeros(len(x))
        if fitter.parameters.lower[bias] < fitter.parameters.upper[bias]:
            covariance = np.linalg.pinv(np.nan_to_num(fits.curvature), hermitian=True)
            doubt = np.clip(covariance[:, bias, bias], 0, 1) / 4
        typical = cls.typical(len(x), fitter.limits)
        found = cls(
            np.exp(x[:, bias]),
            np.clip(expit(x[:, OVERDISPERSION]) + doubt, _LEAST_RATE, 0.9),
            np.maximum(expit(x[:, FIRST_ERROR]), _LEAST_RATE),
            frequency,
            1 - unlike / (frequency * (1 - frequency)),
            typical.floor,
            typical.ceiling,
        )
        return cls(*np.where(np.isfinite(fits.log_likelihood), found, typical))

    @property
    def limits(self) -> CountLimits:
        return CountLimits(int(self.floor.max(initial=0)), int(self.ceiling.max(initial=0)))

    @property
    def is_plain(self) -> Bools:
        """A strong bias is more often a paralog or a shift of labels, and would mislead."""
        return np.abs(np.log(self.bias)) < np.log(_MOST_BIAS)

    def inbreeding_at(self, ploidy: int) -> Floats:
        """Return the inbreeding, within what that ploidy can have."""
        return np.clip(self.inbreeding, least_inbreeding(ploidy), 0.99)

    def take(self, sites: Bools | Ints | slice) -> "SiteProfile":
        return SiteProfile._make(values[sites] for values in self)


def angle(fraction: Floats) -> Floats:
    """Put read ratios on the scale where they are equally noisy everywhere."""
    return np.arcsin(np.sqrt(fraction))


def fraction_grid(ploidies: Iterable[int]) -> Floats:
    """Return every k/K of these ploidies, and points between them at even angles."""
    exact = np.unique(np.concatenate([np.arange(k + 1) / k for k in ploidies]))
    even, step = np.linspace(0, np.pi / 2, _GRID_STEPS + 1, retstep=True)
    is_apart = np.abs(even[:, None] - angle(exact)).min(axis=1) > step / 2
    return np.union1d(exact, np.sin(even[is_apart]) ** 2)


def onto_grid(fraction: Floats, grid: Floats) -> Floats:
    """Share each fraction between the grid points on either side, as [..., grid point]."""
    return np.stack([np.interp(fraction, grid, point) for point in np.eye(len(grid))], axis=-1)


def cap_depth(reads: Ints32, most: int = MOST_READS) -> Ints32:
    """Draw reads[site, allele, sample] down to `most`, which leaves them beta-binomial."""
    ref, alt = np.minimum(reads, 10**8).transpose(1, 0, 2)
    deep = ref + alt > most
    alt[deep] = np.random.default_rng(0).hypergeometric(alt[deep], ref[deep], most)
    ref[deep] = most - alt[deep]
    return np.stack([ref, alt], axis=1)


@inlined
def _log_rising(shape: Lanes, count: int) -> Lanes:
    """Return log Γ(shape + count) − log Γ(shape), by Stirling's formula after the first factor."""
    first, rest = shape + 1, splat(count - 1)
    last = larger(first + rest, 1)
    logarithm = (last - 0.5) * log_ratio(last, first, rest) + rest * (log(first) - 1)
    logarithm += stirling_remainders(last)[0] - stirling_remainders(first)[0]
    return where_positive(count, log(shape) + logarithm, 0)


@kernel
def _fill_likelihood(reads: Ints32, shapes: Floats32, out: Floats32, scale: Floats32) -> None:
    """Fill `out` from the beta-binomial's parameters, shapes[site, allele, grid point]."""
    for site in range(len(reads)):
        logs = out[site]
        for allele in range(2):
            for point in range(0, logs.shape[1], WIDTH):
                shape = load(shapes, site, allele, point)
                for sample in range(len(logs)):
                    logarithm = _log_rising(shape, reads[site, allele, sample])
                    store(load(logs, sample, point) + logarithm, logs, sample, point)
        both = splat(shapes[site, 0, 0] + shapes[site, 1, 0])
        for sample in range(len(logs)):
            top = logs[sample, 0]
            for point in range(logs.shape[1]):
                top = max(top, logs[sample, point])
            for point in range(0, logs.shape[1], WIDTH):
                store(exp(larger(load(logs, sample, point) - top, _LOG_FLOOR)), logs, sample, point)
            depth = reads[site, 0, sample] + reads[site, 1, sample]
            scale[site, sample] = top - total(_log_rising(both, depth)) / WIDTH


def fraction_likelihood(
    reads: Ints32, profile: SiteProfile, grid: Floats
) -> tuple[Floats32, Floats32]:
    """Return likelihood[site, grid point, sample] over each sample's peak, and the log peak.

    It is the beta-binomial of Gerard et al. (eq. 13), without the binomial coefficient. Censored
    counts have the sum of that over their completions.
    """
    found = complete(reads, profile.limits, np.ones(reads.shape[2], bool), empty_too=False)
    if not len(found.nodes):
        return _beta_binomial(cap_depth(reads), profile, grid)
    summed, scale = _beta_binomial(found.reads[:, 0], profile, grid)
    scale += found.log_weight[:, 0]
    for node in range(1, found.nodes.max()):
        sites = np.flatnonzero(found.nodes > node)
        term, own = _beta_binomial(found.reads[sites, node], profile.take(sites), grid)
        own += found.log_weight[sites, node]
        top = np.maximum(scale[sites], own)
        kept, added = (
            np.exp(np.maximum(each - top, _LOG_FLOOR))[:, None] for each in (scale[sites], own)
        )
        summed[sites], scale[sites] = summed[sites] * kept + term * added, top
    highest = summed.max(axis=1)
    return summed / highest[:, None], scale + np.log(highest)


def _beta_binomial(reads: Ints32, profile: SiteProfile, grid: Floats) -> tuple[Floats32, Floats32]:
    padded = grid[np.arange(len(grid) + -len(grid) % WIDTH).clip(max=len(grid) - 1)]
    alt = expected_alt_share(padded, profile.error[:, None], profile.bias[:, None])
    shapes = np.stack([1 - alt, alt], axis=1) * concentration(profile.overdispersion)[:, None, None]
    out = np.zeros((len(reads), reads.shape[2], len(padded)), np.float32)
    scale = np.zeros(out.shape[:2], np.float32)
    counts = np.require(reads, np.int32, ["C", "W"])
    _fill_likelihood(counts, shapes.astype(np.float32, "C"), out, scale)
    return out[..., : len(grid)].swapaxes(1, 2), scale
