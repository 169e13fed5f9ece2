"""The hypothesis that a site does not vary, weighed against the fit of one that does."""

from typing import NamedTuple, Self

import numpy as np

from polygeno.core.arrays import Floats, Ints, Ints32
from polygeno.model.fitting.mode_search import ModeSearch
from polygeno.model.reads.parameters import ERROR_RATE
from polygeno.model.roles import expit

# Shares of the sites that have REF alone and ALT alone, before anything is learned.
FIRST_SHARES = (0.1, 0.02)
# With very few reads, this many errors can exceed any rate by chance.
_CHANCE_ERRORS = 3


class InvariantFits(NamedTuple):
    shares: Floats  # [allele] the prior: the share of all sites that have this allele alone
    allele: Ints  # [site] the one with most reads
    log_evidence: Floats  # [site] if it has that allele alone

    @classmethod
    def of(cls, search: ModeSearch, reads: Ints32, shares: list[float]) -> Self:
        """Fit those of reads[site, allele, individual] whose rarer allele could be errors."""
        totals, evidence = reads.sum(axis=2), np.full(len(reads), -np.inf)
        most_errors = expit(ERROR_RATE.upper) * totals.sum(axis=1) + _CHANCE_ERRORS
        if shares and (tried := totals.min(axis=1) <= most_errors).any():
            found = search.fit_as_invariant(reads[tried]).log_evidence
            evidence[tried] = np.nan_to_num(found, nan=-np.inf)
        return cls(np.array(shares or [0.0, 0.0]), totals.argmax(axis=1), evidence)

    def take(self, sites: np.ndarray) -> Self:
        return self._replace(allele=self.allele[sites], log_evidence=self.log_evidence[sites])

    def _log_joint(self) -> Floats:
        return self.log_evidence + np.log(self.shares + 1e-300)[self.allele]

    def whole_evidence(self, if_varying: Floats) -> Floats:
        """Return each site's log evidence under both hypotheses together."""
        return np.logaddexp(self._log_joint(), if_varying + np.log1p(-self.shares.sum()))

    def posterior(self, if_varying: Floats) -> Floats:
        """Return each site's chance that it does not vary, given its log evidence if it does."""
        return np.exp(self._log_joint() - self.whole_evidence(if_varying))

    def reweighted(self, if_varying: Floats, steps: int = 50) -> Self:
        """Estimate the shares by EM. Half a site is added to each of the three cases."""
        found = self
        for _ in range(steps * bool(self.shares.any())):
            counts = np.bincount(self.allele, found.posterior(if_varying), minlength=2)
            found = found._replace(shares=(counts + 0.5) / (len(self.allele) + 1.5))
        return found
