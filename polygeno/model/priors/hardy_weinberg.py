"""`hw`: random mating, with --selfing-rate and the subgenomes of --inheritance built on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polygeno.core.arrays import Floats
from polygeno.core.errors import OptionError
from polygeno.core.fields import info_field
from polygeno.model.priors.meiosis import hypergeometric, partial_selfing
from polygeno.model.priors.options import PriorOptions, check_subgenomes
from polygeno.model.priors.population_model import Estimates, FittedSites, PopulationModel
from polygeno.model.priors.shape import Shape, hardy_weinberg


@dataclass(frozen=True)
class Variant:
    """One subgenome segregates, and each of the others is fixed (Clark et al., eqs. 13, 14)."""

    mode: int  # index among the candidates
    ploidy: int
    segregating: int  # that subgenome's ploidy
    fixed_alt: int  # ALT copies in the others
    weight: float

    def matrix(self, selfing_rate: float) -> Floats:
        own = hypergeometric(self.ploidy, self.segregating).T
        if selfing_rate:
            own = partial_selfing(self.segregating, selfing_rate) @ own
        return np.pad(
            own, [(self.fixed_alt, self.ploidy - self.segregating - self.fixed_alt), (0, 0)]
        )


def variants(modes: Sequence[Sequence[int]]) -> list[Variant]:
    """List the variants of each mode. Modes are equally likely, and so are a mode's variants."""
    found = []
    for index, mode in enumerate(modes):
        cases = []
        for segregating in sorted(set(mode)):
            others = list(mode)
            others.remove(segregating)
            totals = {0}
            for ploidy in others:
                totals |= {total + ploidy for total in totals}
            cases += [(segregating, total) for total in sorted(totals)]
        weight = 1 / len(cases) / len(modes)
        found += [Variant(index, sum(mode), *case, weight) for case in cases]
    return found


class HardyWeinberg(PopulationModel):
    many_alleles = takes_inbreeding = True
    fields = (
        info_field("MODE", "1", "String", "The best supported mode of inheritance"),
        info_field("MODEP", "1", "Float", "Posterior probability of MODE"),
    )

    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        shape = hardy_weinberg(ploidies, alleles)
        if not (options.inheritance or options.selfing_rate):
            return shape
        cases = [variants(options.inheritance or ((k,),)) for k in ploidies]
        return replace(
            shape,
            matrices=[
                np.array([case.matrix(options.selfing_rate or 0.0) for case in of_ploidy])
                for of_ploidy in cases
            ],
            variant_weights=tuple(case.weight for case in cases[0]),
        )

    def check(self, options: PriorOptions, ploidies: list[int]) -> None:
        check_subgenomes("--inheritance", options.inheritance, ploidies)
        parts = [part for mode in options.inheritance for part in mode] or ploidies
        if options.selfing_rate and any(part % 2 for part in parts):
            raise OptionError(
                "--selfing-rate needs even ploidies: an odd one has no regular meiosis"
            )

    def implied_ploidy(self, options: PriorOptions) -> int | None:
        return sum(options.inheritance[0]) if options.inheritance else None

    def tags(self, options: PriorOptions) -> list[str]:
        return super().tags(options) if options.inheritance else []

    def report(self, fitted: FittedSites, options: PriorOptions, out: Estimates) -> None:
        modes = options.inheritance
        if modes:
            mode_of = [variant.mode for variant in variants(modes)]
            support = fitted.variant_weight @ np.eye(len(modes))[mode_of]
            out.by_site["MODE"] = support.argmax(axis=1).astype(float)
            out.by_site["MODEP"] = support.max(axis=1)
            out.labels["MODE"] = tuple("+".join(map(str, mode)) for mode in modes)

    def simulated_as(self, inbreeding: float) -> str | None:
        return "bb" if inbreeding else None
