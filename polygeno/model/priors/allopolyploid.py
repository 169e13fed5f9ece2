"""`allo`: two subgenomes segregate, and the first has the frequencies of a parent species."""

from collections.abc import Sequence

import numpy as np

from polygeno.core.arrays import Floats, Floats32
from polygeno.core.fields import format_field, info_field
from polygeno.model.priors.meiosis import binomial, hypergeometric, unite
from polygeno.model.priors.options import PriorOptions, check_subgenomes
from polygeno.model.priors.population_model import Estimates, FittedSites, PopulationModel
from polygeno.model.priors.shape import Shape, hardy_weinberg
from polygeno.model.roles import expit

# A panel of some dozens that shows no ALT allele does not prove that there is none.
_RAREST = 1e-3


def _first_subgenome(ploidy: int, frequency: Floats) -> Floats:
    return binomial(ploidy, np.clip(frequency, _RAREST, 1 - _RAREST))


def known_parent_matrices(ploidies: Sequence[int], frequency: Floats) -> Floats:
    """Return [site, to, from] at the first subgenome's ALT frequency (Blischak et al., eq. 5).

    Where that is NaN the matrix changes nothing, which leaves Hardy-Weinberg at the full ploidy.
    """
    first, second = ploidies
    own = hypergeometric(first + second, second)
    matrices = unite(_first_subgenome(first, frequency)[:, None], own[None]).transpose(0, 2, 1)
    return np.where(np.isnan(frequency)[:, None, None], np.eye(first + second + 1), matrices)


def split_dosages(
    ploidies: Sequence[int], first_frequency: Floats, second_frequency: Floats, posterior: Floats32
) -> Floats:
    """Return posterior mean dosages as [site, individual, subgenome] (Blischak et al., eq. 7)."""
    first = _first_subgenome(ploidies[0], first_frequency)
    second = binomial(ploidies[1], second_frequency)
    parts = [
        unite(first * np.arange(ploidies[0] + 1), second),
        unite(first, second * np.arange(ploidies[1] + 1)),
    ]
    given_total = np.stack(parts, axis=-1) / np.maximum(unite(first, second), 1e-300)[..., None]
    return posterior.transpose(0, 2, 1) @ given_total


class KnownParent(PopulationModel):
    own_option = "subgenomes"
    takes_parent_vcf = True
    with_families = False
    fields = (
        info_field("AF2", "1", "Float", "ALT frequency in the second subgenome"),
        format_field("SDS", "2", "Float", "Posterior mean ALT dosage in each subgenome"),
    )

    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        return hardy_weinberg(ploidies, alleles)

    def site_matrices(self, options: PriorOptions, parent_frequency: Floats) -> Floats:
        return known_parent_matrices(options.subgenomes, parent_frequency)

    def check(self, options: PriorOptions, ploidies: list[int]) -> None:
        check_subgenomes("--subgenomes", [options.subgenomes], ploidies)

    def implied_ploidy(self, options: PriorOptions) -> int | None:
        return sum(options.subgenomes)

    def report(self, fitted: FittedSites, options: PriorOptions, out: Estimates) -> None:
        if (first := fitted.parent_frequency) is not None:
            second = expit(fitted.parameters[:, 0])
            out.by_site["AF2"] = np.where(np.isnan(first), np.nan, second)
            out.by_individual["SDS"] = split_dosages(
                options.subgenomes, first, second, fitted.posterior
            )
