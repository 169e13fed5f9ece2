"""Fit sites as clean ones, and those that may not be as each other kind too; weigh the kinds."""

from typing import Any

import numpy as np

from polygeno.core.arrays import Cohort, Ints32
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.invariant import InvariantFits
from polygeno.model.fitting.kinds import kind_of, merge_kinds, worth_trying
from polygeno.model.fitting.mode_search import FitRequest, ModeSearch
from polygeno.model.learned import Learned
from polygeno.model.reads.parameters import CLEAN, KINDS
from polygeno.model.settings import Settings


class SiteFitter:
    """Fits sites that have one number of alleles. Threads can share one."""

    def __init__(
        self, cohort: Cohort, settings: Settings, learned: Learned, alleles: int = 2
    ) -> None:
        clean = ModeSearch(cohort, settings, learned, alleles)
        self.reads, self.prior, self.limits = clean.reads, clean.prior, learned.limits
        self.roles, self.parameters = clean.roles, clean.parameters
        self._mean_ploidy = float(cohort.ploidy.mean())
        self._invariant_shares = learned.invariant
        self.judges_sites = learned.artefacts is not None
        rates = learned.artefacts if learned.artefacts and self.reads.has_artefacts else {}
        self.kind_rates = np.array([rates.get(kind, 0.0) for kind in KINDS])
        self.kind_rates[0] = 1 - self.kind_rates.sum()
        self._searches = {
            number: clean if kind == CLEAN else ModeSearch(cohort, settings, learned, alleles, kind)
            for number, kind in enumerate(KINDS)
            if self.kind_rates[number]
        }

    def fit_as(self, kind: int, reads: Ints32) -> SiteFits:
        """Fit the sites, with their factors, as one of KINDS whose rate is above 0."""
        return self._searches[kind].fit(FitRequest(reads, factors=True))

    def fit_as_invariant(self, reads: Ints32) -> InvariantFits:
        """Fit the rival hypothesis that one of a site's two alleles is only errors."""
        return InvariantFits.of(self._searches[0], reads, self._invariant_shares)

    def fit(self, reads: Ints32, **options: Any) -> SiteFits:
        """Carry out a `FitRequest` with these fields. A site keeps the kind of its `start`."""
        request, searches = FitRequest(reads, **options), self._searches
        if request.start is not None:
            kinds = kind_of(request.start[0]) if len(searches) > 1 else np.zeros(0)
            if not kinds.any():
                return searches[0].fit(request)
            parts = [searches[kind].fit(request.take(kinds == kind)) for kind in np.unique(kinds)]
            return SiteFits.concatenate(parts).take(kinds.argsort(kind="stable").argsort())

        clean, tried = searches[0].fit(request), {}
        # The log posterior of the clean fit, with the odds of its kind.
        bar = clean.log_posterior + np.log(self.kind_rates[0])
        for kind in list(searches)[1:]:
            sites = worth_trying(kind, self.kind_rates[kind], clean, searches[0])
            if sites.any():
                to_beat = clean.x[sites], bar[sites] - np.log(self.kind_rates[kind])
                tried[kind] = sites, searches[kind].fit(request.take(sites), to_beat)
        return merge_kinds(clean, tried, self.kind_rates, self._mean_ploidy)
