"""How well each ploidy, with or without foreign DNA, explains each sample's allele ratios.

More clusters always fit noise better. So every ploidy gets the same other ways to explain it:
inbreeding of the sample's own, ratios that miss their cluster, stray reads and a second plant.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from math import comb
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints, Ints32
from polygeno.core.mapping import Map
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.fitting.kinds import kind_of
from polygeno.model.reads import fractions
from polygeno.model.reads.fractions import SiteProfile


class Library(NamedTuple):
    """What may have become of one sample's DNA."""

    scattered: float  # share of its heterozygous sites that miss their cluster, as paralogs do
    foreign: float  # share of its reads that come from another plant


PURE = (Library(0.02, 0), Library(0.15, 0), Library(0.4, 0), Library(0.1, 0.02))
MIXED = tuple(Library(0.05, share) for share in (0.05, 0.1, 0.16, 0.24, 0.34, 0.45))
# Above this share of foreign DNA, a higher ploidy or a wrong prior looks much the same.
LARGE_SHARE = 0.25
_MIXED_PRIOR = 0.01
_SCATTER_ANGLE = 0.25
_OUTLIERS = 0.003
# A sample's inbreeding, from that of the site (0) towards none of its alleles differing (1), or
# towards more of them differing than in any cross (-1).
_INBREEDING = np.array([-1, -0.62, -0.34, -0.14, 0, 0.09, 0.2, 0.35, 0.53, 0.72, 0.88, 0.97, 0.997])
_AT_MEAN_SPREAD = 0.3  # in copies
_STRANGE_SITES = np.array([0.06, 0.2, 0.5])  # an outsider's share of them
# Linked sites repeat each other, and with enough of them any flaw of the model would be decisive.
_INDEPENDENT_SITES = 1000
# Logarithms are slow, so chances are multiplied. Outliers keep each above 1e-5; lifted, the product
# of a piece's sites fits double precision, and that of a few fits single.
_PIECE_SITES, _IN_SINGLE, _LIFT = 100, 10, 256
# So that the work stays in the CPU's cache. A cell is a sample under one prior and library.
_SAMPLES_AT_ONCE, _CELLS_AT_ONCE = 100, 20_000

FEWEST_SAMPLES = 6
# A sample is named if the log odds against its stated ploidy are above this.
SUSPECT_LOG_ODDS = 10.0
_FIRST_SITES, _FIRST_LOG_ODDS, _SECOND_SITES = 150, 3.0, 1000
# Above this, the clusters of one ploidy lie within the noise of those of the next.
_HIGHEST_QUESTIONED = 8


class PloidySupport(NamedTuple):
    ploidies: tuple[int, ...]
    # [sample, ploidy, library] at the best inbreeding, and tempered for linkage
    log_likelihood: Floats

    @property
    def _log_joint(self) -> Floats:
        prior = [(1 - _MIXED_PRIOR) / len(PURE)] * len(PURE)
        prior += [_MIXED_PRIOR / len(MIXED)] * len(MIXED)
        return self.log_likelihood + np.log(prior)[: self.log_likelihood.shape[2]]

    @property
    def by_ploidy(self) -> Floats:
        """[sample, ploidy] log-likelihood, with the library summed out."""
        return np.logaddexp.reduce(self._log_joint, axis=2)


def peak(values: Floats) -> tuple[Floats, Floats]:
    """The place and height of the top, along the last axis, by a parabola through the highest."""
    best = values.argmax(axis=-1)
    middle = np.clip(best, 1, values.shape[-1] - 2)
    left, centre, right = (
        np.take_along_axis(values, (middle + side)[..., None], axis=-1)[..., 0]
        for side in (-1, 0, 1)
    )
    shift = (right - left) / 2 / np.maximum(2 * centre - left - right, 1e-9) * (best == middle)
    return best + shift, values.max(axis=-1) + shift * (right - left) / 4


def urn(ploidy: int, frequency: Floats, inbreeding: Floats) -> Floats:
    """[..., dosage] the beta-binomial as Pólya's urn, which takes negative inbreeding too."""
    added = inbreeding / (1 - inbreeding)
    alt, ref = ([np.ones(np.broadcast(frequency, added).shape)] for _ in range(2))
    for drawn in range(ploidy):
        alt.append(alt[-1] * np.maximum(frequency + drawn * added, 1e-4))
        ref.append(ref[-1] * np.maximum(1 - frequency + drawn * added, 1e-4))
    weights = np.array(
        [float(comb(ploidy, k)) * alt[k] * ref[ploidy - k] for k in range(ploidy + 1)]
    )
    return np.moveaxis(weights / weights.sum(axis=0), 0, -1)


@cache
def fraction_table(
    ploidy: int, other_ploidy: int, ploidies: tuple[int, ...], libraries: tuple[Library, ...]
) -> Floats32:
    """[other plant's dosage, own dosage, library, grid point] where the ALT fraction lies."""
    grid = fractions.fraction_grid(ploidies)
    own, other = (np.arange(k + 1) / k for k in (ploidy, other_ploidy))
    scattered, foreign = np.array(libraries).T
    centre = (1 - foreign) * own[:, None] + foreign * other[:, None, None]
    table, angles = fractions.onto_grid(centre, grid), fractions.angle(grid)
    width = np.gradient(angles)
    near = np.exp(-0.5 * ((angles - fractions.angle(centre)[..., None]) / _SCATTER_ANGLE) ** 2)
    near *= width / (near @ width)[..., None]
    table[:, 1:-1] += scattered[:, None] * (near - table)[:, 1:-1]
    return ((1 - _OUTLIERS) * table + _OUTLIERS * width / width.sum()).astype(np.float32)


def as_outsider(prior: Floats32, frequency: Floats) -> Floats:
    """[site, degree, dosage] from prior[site, dosage], for one who is not of the set's own stock.

    Else its strange alleles would count for a lower ploidy, or for foreign DNA.
    """
    anyone = urn(prior.shape[1] - 1, (frequency + 0.5) / 2, np.full(len(prior), 0.3))
    return prior[:, None] + _STRANGE_SITES[:, None] * (anyone - prior)[:, None]


def _priors(
    profile: SiteProfile, ploidy: int, table: Floats32, inherited: list[Floats32]
) -> tuple[Floats32, Floats32]:
    """Two factors of the priors on the grid, which would take far more room multiplied out.

    They are [site, each inbreeding and then the other priors, dosage] and
    [site, dosage × library, grid point].
    """
    lowest, usual = fractions.least_inbreeding(ploidy), profile.inbreeding_at(ploidy)[:, None]
    reach = np.where(_INBREEDING > 0, 1 - usual, usual - np.minimum(usual, 0) - lowest / 1.5)
    own = urn(ploidy, profile.frequency[:, None], usual + _INBREEDING * reach)
    other = urn(ploidy, profile.frequency, np.maximum(usual[:, 0], 0)).astype(np.float32)
    # The selfed parent of the set has the very frequency of each site as its own.
    apart = np.arange(ploidy + 1) - ploidy * profile.frequency[:, None, None]
    near = np.exp(-0.5 * (apart / _AT_MEAN_SPREAD) ** 2)
    at_mean = 0.98 * near / near.sum(axis=2, keepdims=True) + 0.02 * own[:, :1]
    own = np.concatenate([own, at_mean, as_outsider(other, profile.frequency), *inherited], axis=1)
    by_dosage = (other @ table.reshape(ploidy + 1, -1)).reshape(len(own), -1, table.shape[-1])
    return own.astype(np.float32), by_dosage


def _log_likelihoods(likelihood: Floats32, own: Floats32, by_dosage: Floats32) -> Floats:
    """[prior, library, sample] over the sites of likelihood[site, grid point, sample]."""
    (sites, priors, dosages), samples = own.shape, likelihood.shape[2]
    whole = np.ones((priors, by_dosage.shape[1] // dosages * samples))
    at_once = _IN_SINGLE * max(_CELLS_AT_ONCE // whole.size, 1)
    for first in range(0, sites, at_once):
        run = slice(first, first + at_once)
        given_dosage = by_dosage[run] @ likelihood[run]
        chances = _LIFT * own[run] @ given_dosage.reshape(len(given_dosage), dosages, -1)
        for group in range(0, len(chances), _IN_SINGLE):
            whole *= chances[group : group + _IN_SINGLE].prod(axis=0)
    return np.log(whole).reshape(priors, -1, samples) - sites * np.log(_LIFT)


def _is_a_higher_ploidy(ploidies: tuple[int, ...], libraries: tuple[Library, ...]) -> Bools:
    """[ploidy, library]. Two diploids in equal parts have the very ratios of a tetraploid.

    That is far the rarer of the two, and must not win by having more ways to fit.
    """
    foreign = np.array([library.foreign for library in libraries])
    found = np.zeros((len(ploidies), len(libraries)), bool)
    for own, higher in product(ploidies, repeat=2):
        if higher > own and higher % own == 0:
            alike = np.arange(own, higher, own)[:, None] / higher
            found[ploidies.index(own)] |= (np.abs(foreign - alike) < alike / 8).any(axis=0)
    return found


def ploidy_support(
    reads: Ints32,
    profile: SiteProfile,
    ploidies: Sequence[int],
    libraries: tuple[Library, ...] = PURE + MIXED,
    map_pieces: Map = map,
    inherited: dict[int, Floats32] | None = None,
) -> PloidySupport:
    """From reads[site, allele, sample]. `libraries` is the whole list, or the start of it.

    `inherited` has more priors to try, by ploidy: [site, one of equally many, dosage].
    """
    ploidies = tuple(ploidies)
    grid = fractions.fraction_grid(ploidies)
    tables = {k: fraction_table(k, k, ploidies, libraries) for k in ploidies}

    def add_up(first: int) -> Floats:
        part = slice(first, first + _PIECE_SITES)
        own, counts = profile.take(part), fractions.cap_depth(reads[part])
        factors = [
            _priors(own, k, tables[k], [inherited[k][part]] if inherited else []) for k in tables
        ]
        found = []
        for some in np.array_split(counts, -(-counts.shape[2] // _SAMPLES_AT_ONCE) or 1, axis=2):
            likelihood, scale = fractions.fraction_likelihood(some, own, grid)
            by_ploidy = [_log_likelihoods(likelihood, *each) for each in factors]
            found.append(np.array(by_ploidy) + scale.sum(axis=0, dtype=float))
        return np.moveaxis(np.concatenate(found, axis=3), 3, 0)

    priors = len(_INBREEDING) + 1 + len(_STRANGE_SITES)
    priors += inherited[ploidies[0]].shape[1] if inherited else 0
    total = np.zeros((reads.shape[2], len(ploidies), priors, len(libraries)))
    for piece in map_pieces(add_up, range(0, len(reads), _PIECE_SITES)):
        total += piece
    repeats = np.maximum(reads.any(axis=1).sum(axis=0) / _INDEPENDENT_SITES, 1)
    inbred, others = np.split(total.swapaxes(2, 3), [len(_INBREEDING)], axis=3)
    log_likelihood = np.maximum(peak(inbred)[1], others.max(axis=3))
    log_likelihood /= repeats[:, None, None]
    log_likelihood[:, _is_a_higher_ploidy(ploidies, libraries)] = -np.inf
    return PloidySupport(ploidies, log_likelihood)


def most_telling(reads: Ints32, count: int) -> Ints:
    """Up to `count` sites, in order, spread over those with most reads of both alleles."""
    worth = np.log(np.maximum(reads.min(axis=1), 1), dtype=np.float32).sum(axis=1)
    best = np.sort(np.argsort(-worth, kind="stable")[: max(count, len(worth) // 2)])
    return best[np.unique(np.arange(count) * len(best) // count)] if len(best) else best


def has_few_samples(reads: Ints32) -> bool:
    """Then bias and dosage cannot be told apart."""
    return bool(reads.any(axis=(0, 1)).sum() < FEWEST_SAMPLES)


def likelier_ploidies(
    fitter: SiteFitter,
    reads: Ints32,
    ploidy: Ints,
    map_pieces: Map = map,
    fits: SiteFits | None = None,
) -> list[int | None]:
    """[individual] a ploidy that explains its reads far better than its own does, if any.

    It looks at a few sites, and at more only for those who are then in doubt. With their `fits`,
    the sites need not be fitted again.
    """
    clean = np.arange(len(reads))
    if fits is not None and fitter.reads.has_artefacts:
        clean = np.flatnonzero(kind_of(fits.x) == 0)
    if not len(clean):
        return []

    def best_ploidies(
        count: int, chosen: Ints, libraries: tuple[Library, ...]
    ) -> tuple[Ints, Floats]:
        sites = clean[most_telling(reads[clean], count)]
        part, profile = reads[sites], SiteProfile.typical(len(sites))
        if not has_few_samples(part):
            start = None if fits is None else (fits.x[sites], fits.variant[sites])
            found = fitter.fit(part, start=start, curvature=True, climb=start is None)
            profile = SiteProfile.of(fitter, found, part, ploidy)
        part, profile = part[profile.is_plain], profile.take(profile.is_plain)
        best, log_odds = ploidy.copy(), np.zeros(len(ploidy))
        for own in np.unique(ploidy[chosen]).tolist():
            members = chosen[ploidy[chosen] == own]
            others = {own // 2, own - 1, own + 1, own * 3 // 2, own * 2} - {0, 1, own}
            tried = [own, *sorted(others)]
            support = ploidy_support(part[..., members], profile, tried, libraries, map_pieces)
            best[members] = np.take(tried, support.by_ploidy.argmax(axis=1))
            log_odds[members] = support.by_ploidy.max(axis=1) - support.by_ploidy[:, 0]
        return best, log_odds

    everyone = np.flatnonzero(reads.any(axis=(0, 1)) & (ploidy <= _HIGHEST_QUESTIONED))
    doubtful = np.flatnonzero(best_ploidies(_FIRST_SITES, everyone, PURE[:1])[1] > _FIRST_LOG_ODDS)
    if not len(doubtful):
        return []
    best, log_odds = best_ploidies(_SECOND_SITES, doubtful, PURE + MIXED)
    return [
        int(k) if odds > SUSPECT_LOG_ODDS else None for k, odds in zip(best, log_odds, strict=True)
    ]
