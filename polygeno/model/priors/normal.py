"""`norm`: a normal density at the dosages, with its own mean and spread (Gerard et al.)."""

from collections.abc import Sequence

import numpy as np

from polygeno.core.arrays import Floats
from polygeno.model.priors.options import PriorOptions
from polygeno.model.priors.population_model import Founders, PopulationModel
from polygeno.model.priors.shape import NORMAL, Shape, dosage_role
from polygeno.model.roles import Role

# The mean and the variance are both over the ploidy. Each population adds a shift to the mean.
_SHIFT = dosage_role("mean dosage shift", 0, 0.15, -2, 2, stride=0.2, least_sd=0.01, centred=True)
_MEAN = dosage_role("mean dosage", 0.5, 0.35, -0.5, 1.5, stride=0.2, least_sd=0.05, shift=_SHIFT)
_VARIANCE = dosage_role("log variance", -1.6, 0.7, -7, 4, stride=1.0, least_sd=0.05, is_spread=True)


class Normal(PopulationModel):
    has_free_spread = takes_inbreeding = True

    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        return Shape(NORMAL, [_MEAN, _VARIANCE])

    def simulated_parameters(self, roles: Sequence[Role], founders: Founders) -> Floats:
        ref, alt = founders.frequency.T
        variance = ref * alt * (1 + (founders.ploidy - 1) * founders.inbreeding)
        return np.column_stack([alt, np.log(variance)])
