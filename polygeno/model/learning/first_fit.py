"""Fitting sites before anything is learned, and the collapsed paralogs that this shows."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from polygeno.core.arrays import Bools, Cohort, Floats32, Ints, Ints32
from polygeno.core.count_limits import CountLimits
from polygeno.core.mapping import Map
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.learned import Learned
from polygeno.model.learning.ploidy import DECISIVE_LOG_ODDS
from polygeno.model.reads.parameters import BIAS, ERROR_RATE, OVERDISPERSION_RATE
from polygeno.model.settings import Settings

# This many sites go to a thread at once.
_PIECE_SITES = 100
# While ploidies are in doubt nothing can be learned: a wrong one would move the prior of bias,
# which would then confirm it. So bias is held near 1, and the noise is left free.
FIRST_PRIORS = {
    BIAS.name: (0.0, 0.45),
    OVERDISPERSION_RATE.name: (-4.5, 1.2),
    ERROR_RATE.name: (-6.0, 1.2),
}


class PosteriorFactors(NamedTuple):
    """Both are [site, dosage, individual]."""

    likelihood: Floats32
    prior: Floats32  # given the reads of all the others

    @classmethod
    def of(cls, fits: SiteFits, ploidy: Ints) -> Self:
        """A site whose fit failed says nothing."""
        failed = ~np.isfinite(fits.log_likelihood)
        possible = np.arange(fits.prior.shape[1])[:, None] <= ploidy
        fits.likelihood[failed], fits.prior[failed] = possible, possible / (ploidy + 1)
        return cls(fits.likelihood, fits.prior)

    @classmethod
    def joined(cls, pieces: Iterable[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*pieces, strict=True)))


def in_pieces(reads: Ints32) -> list[Ints32]:
    return np.split(reads, range(_PIECE_SITES, len(reads), _PIECE_SITES))


def fit_without_learning(reads: Ints32, cohort: Cohort, limits: CountLimits) -> PosteriorFactors:
    """Fit reads by individual, under priors that favour no ploidy."""
    fitter = SiteFitter(cohort, Settings("bb"), Learned("bb", priors=FIRST_PRIORS, limits=limits))
    return PosteriorFactors.of(fitter.fit(reads, curvature=True, factors=True), cohort.ploidy)


def _is_collapsed_paralog(
    reads: Ints32, ploidy: Ints, is_parent: Bools, limits: CountLimits
) -> Bools:
    cohort = Cohort.unrelated(("",) * len(ploidy), ploidy)
    likelihood, prior = fit_without_learning(reads, cohort, limits)
    marginal = np.einsum("sgi,sgi->si", prior, likelihood) + 1e-30
    of_all, of_parents = np.zeros((2, len(reads)))
    for own in np.unique(ploidy[ploidy > 1]).tolist():
        members = ploidy == own
        ratios = np.log(likelihood[:, 1:own, members] / marginal[:, None, members] + 1e-30)
        ratios = ratios[np.arange(len(reads)), ratios.sum(axis=2).argmax(axis=1)]
        ratios *= reads[..., members].any(axis=1)  # or rounding would speak for those without reads
        of_all += ratios.sum(axis=1)
        of_parents += ratios[:, is_parent[members]].sum(axis=1)
    return (of_all > DECISIVE_LOG_ODDS) & (of_parents > 0)


def usable_for_parentage(reads: Ints32, ploidy: Ints, is_parent: Bools, map_pieces: Map) -> Bools:
    """[site] all but the collapsed paralogs in reads[site, allele, sample], unless none is left.

    There the samples fit one heterozygous dosage better than they fit a population, and so would
    contradict their true parents. A cross of opposite homozygotes looks the same, so it must hold
    of the parents alone too.
    """
    limits = CountLimits.of_pairs(reads)
    test = partial(_is_collapsed_paralog, ploidy=ploidy, is_parent=is_parent, limits=limits)
    is_paralog = np.concatenate(list(map_pieces(test, in_pieces(reads))))
    return ~is_paralog | is_paralog.all()
