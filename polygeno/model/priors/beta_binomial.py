"""`bb` and `inbreeding`: inbreeding that differs by site, or by individual (Blischak et al.)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polygeno.core.arrays import Floats, Ints32
from polygeno.model.priors.options import PriorOptions
from polygeno.model.priors.population_model import Founders, PopulationModel
from polygeno.model.priors.shape import URN, Shape, dosage_role, hardy_weinberg
from polygeno.model.reads.heterozygosity import hind_he
from polygeno.model.roles import Hyperpriors, Role, logit

_CORRELATION = dosage_role("logit correlation", -3, 1.5, -12, 6, least_sd=0.2)


class BetaBinomial(PopulationModel):
    many_alleles = takes_inbreeding = True
    usual_inbreeding = (0.1,)

    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        shape = hardy_weinberg(ploidies, alleles)
        return replace(shape, curve=URN, roles=[*shape.roles, _CORRELATION])

    def first_hyperpriors(self, reads: Ints32, ploidy: float) -> Hyperpriors:
        """Learning moves a prior a step a round, so that of F starts near where Hind/He puts it."""
        ratios = hind_he(reads)
        ratios = ratios[np.isfinite(ratios)]
        if not len(ratios) or ploidy == 1:
            return {}
        usual, sd = _CORRELATION.start
        coefficient = min(1 - float(np.median(ratios) * ploidy / (ploidy - 1)), 0.99)
        return {_CORRELATION.name: (max(round(logit(coefficient), 4), usual), sd)}

    def simulated_parameters(self, roles: Sequence[Role], founders: Founders) -> Floats:
        frequencies = super().simulated_parameters(roles[:-1], founders)
        correlation = logit(min(founders.inbreeding, 1 - 1e-12))
        return np.pad(frequencies, [(0, 0), (0, 1)], constant_values=correlation)


class IndividualInbreeding(PopulationModel):
    many_alleles = takes_inbreeding = learns_inbreeding = True
    usual_inbreeding = (0.02, 0.1, 0.25, 0.5, 0.75)

    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        return replace(hardy_weinberg(ploidies, alleles), curve=URN)

    def simulated_as(self, inbreeding: float) -> str | None:
        return "bb" if inbreeding else "hw"
