"""`flex`: any distribution, as a departure from Hardy-Weinberg so that priors can shrink it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polygeno.model.priors.options import PriorOptions
from polygeno.model.priors.population_model import PopulationModel
from polygeno.model.priors.shape import Shape, dosage_role, hardy_weinberg

_SHARPNESS = dosage_role("sharpness", 0, 0.7, -8, 12, stride=1.0, least_sd=0.05)
_DEVIATION = dosage_role("deviation", 0, 0.5, -15, 15, least_sd=0.03, centred=True)


class Flexible(PopulationModel):
    has_free_spread = has_crosses = True

    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        shape = hardy_weinberg(ploidies, alleles)
        dosages = np.cumsum([0, *(ploidy + 1 for ploidy in ploidies)])
        return replace(
            shape,
            roles=[*shape.roles, _SHARPNESS, *[_DEVIATION] * dosages[-1]],
            features=[
                np.vstack([frequency, base, np.eye(dosages[-1], len(base), -first)])
                for frequency, base, first in zip(shape.features, shape.base, dosages, strict=False)
            ],
        )
