"""The population models of `fit`, run forwards: from allele frequencies to genotype frequencies."""

import numpy as np

from polygeno.core.arrays import Cohort, Floats, Ints
from polygeno.model.learned import Learned
from polygeno.model.priors.genotype_prior import GenotypePrior
from polygeno.model.priors.population_model import Founders
from polygeno.model.settings import Settings

_RAREST = 1e-12


class GenotypeFrequencies:
    """Gives the chances of genotypes at one ploidy and one inbreeding coefficient."""

    def __init__(
        self, settings: Settings, ploidy: int, alleles: int = 2, inbreeding: float = 0.0
    ) -> None:
        name = settings.prior.simulated_as(inbreeding) or settings.first_model
        self._prior = GenotypePrior(
            Cohort.unrelated(("",), ploidy), settings, Learned(name), alleles
        )
        self._ploidy, self._inbreeding = ploidy, inbreeding
        self.modelled_ploidy = int(self._prior.layout.ploidy[0])
        self.variant_weights = self._prior.model.simulated_variants(self._prior.shape)

    def probabilities(
        self,
        frequency: Floats,
        variant: Ints,
        parent_frequency: Floats | None = None,
        rng: np.random.Generator | None = None,
    ) -> Floats:
        """Return [site, genotype] from frequency[site, allele]. `rng` draws other parameters."""
        prior = self._prior
        founders = Founders(np.maximum(frequency, _RAREST), self._ploidy, self._inbreeding, rng)
        x = prior.model.simulated_parameters(prior.roles, founders)
        return prior.genotype_frequencies(x, variant, parent_frequency)[..., 0]
