"""The first stage of the model: a chunk's depths in, each of its sites fitted on its own."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from polygeno.core.arrays import Bools, Cohort, Depths, Floats, Status
from polygeno.core.limits import MAX_GENOTYPES, MAX_PARENT_GENOTYPES
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.fitting.invariant import InvariantFits
from polygeno.model.fitting.recent import RecentFits
from polygeno.model.genotypes import count_genotypes
from polygeno.model.learned import Learned
from polygeno.model.priors.catalogue import population_model
from polygeno.model.reads.observations import Observations, alt_values, observe
from polygeno.model.settings import Settings


@dataclass(frozen=True)
class Fitted:
    """A chunk between fitting and calling. Dictionaries are by the number of modelled alleles."""

    depths: Depths
    status: NDArray[np.uint8]  # [site]
    used: Bools  # [allele row]
    observations: dict[int, Observations]  # of the sites that the model can take
    fits: dict[int, SiteFits]
    parent_frequency: Floats | None  # [allele row]
    invariant: InvariantFits | None = None  # of the sites with two alleles, if it was weighed


class ChunkFitter:
    """Fits each site with the model for its number of alleles. Threads can share one."""

    def __init__(self, cohort: Cohort, settings: Settings, learned: Learned) -> None:
        self.cohort, self.settings, self.learned = cohort, settings, learned
        self.biallelic = SiteFitter(cohort, settings, learned)
        self.families = self.biallelic.prior.families
        self.by_alleles = {2: self.biallelic}
        self._recent = RecentFits(self.biallelic)

    def _model_for_many_alleles(self) -> str | None:
        settings, model = self.settings, self.learned.model
        if settings.selfing_rate or settings.inheritance:
            return None
        if population_model(model).many_alleles:
            return model
        if settings.population_model != "auto":
            return None
        support = self.learned.support
        is_inbred = support and max(support["bb"], support["inbreeding"]) > support["hw"]
        return "bb" if is_inbred else "hw"

    def _status(self, alleles: int) -> Status:
        """Say whether the model can take sites with this many alleles, and if so make it ready."""
        if alleles > 2 and alleles not in self.by_alleles:
            model = self._model_for_many_alleles()
            ploidy = int(self.cohort.ploidy[self.families.parents].max(initial=0))
            if model is None or count_genotypes(ploidy, alleles) > MAX_PARENT_GENOTYPES:
                return Status.MULTIALLELIC
            if count_genotypes(self.biallelic.prior.layout.ploidy.max(), alleles) > MAX_GENOTYPES:
                return Status.TOO_MANY_GENOTYPES
            learned = replace(self.learned, model=model)
            self.by_alleles[alleles] = SiteFitter(self.cohort, self.settings, learned, alleles)
        return Status.FITTED

    def fit(
        self,
        depths: Depths,
        status: NDArray[np.uint8] | None = None,
        parent_frequency: Floats | None = None,
        factors: bool = False,
    ) -> Fitted:
        """Fit the sites that the reader's `status` allows. `factors` keeps what linkage needs."""
        used, observations = observe(depths, self.cohort, self.biallelic.prior.model.most_alleles)
        outcome = np.full(len(depths), Status.NO_READS, np.uint8)
        fits = {}
        for alleles, seen in list(observations.items()):
            outcome[seen.sites] = verdict = self._status(alleles)
            if verdict != Status.FITTED:
                del observations[alleles]
            elif alleles > 1:
                if factors and alleles == 2 and parent_frequency is None:
                    fits[alleles] = self._recent.fit(seen.reads)
                else:
                    fits[alleles] = self.by_alleles[alleles].fit(
                        seen.reads,
                        parent_frequency=alt_values(parent_frequency, seen),
                        factors=factors and (alleles == 2 or bool(self.families.couples)),
                    )
                outcome[seen.sites[~np.isfinite(fits[alleles].log_likelihood)]] = Status.FAILED
        if status is not None:
            outcome = np.where(status == Status.FITTED, outcome, status)
        invariant = self.biallelic.fit_as_invariant(observations[2].reads) if 2 in fits else None
        return Fitted(depths, outcome, used, observations, fits, parent_frequency, invariant)
