"""The priors that have no parameters: `uniform`, `custom`, and one given for each individual."""

from collections.abc import Sequence

import numpy as np

from polygeno.model.priors.options import PriorOptions, check_distribution, only_ploidy
from polygeno.model.priors.population_model import PopulationModel
from polygeno.model.priors.shape import GIVEN, LOG_LINEAR, Shape


class Uniform(PopulationModel):
    many_alleles = True
    warning = (
        "--model uniform bends bias and error to make the dosages look uniform, and Gerard et "
        "al. advise against it; use it only to compare with GATK-like callers"
    )

    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        return Shape(LOG_LINEAR, [])


class Custom(PopulationModel):
    own_option = "distribution"

    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        return Shape(LOG_LINEAR, [], [np.log(np.maximum(options.distribution, 1e-300))])

    def check(self, options: PriorOptions, ploidies: list[int]) -> None:
        check_distribution(options.distribution, only_ploidy("--distribution", ploidies))


class Given(PopulationModel):
    """Serves to fit the reads again under the priors that linkage has found."""

    many_alleles = True

    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        return Shape(GIVEN, [])
