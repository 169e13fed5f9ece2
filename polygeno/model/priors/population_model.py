"""What a population model can say of itself. Each overrides `shape`, and what else differs.

Models are plain numpy. The compiled code of `curves.py` turns their numbers into a prior.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints, Ints32
from polygeno.core.fields import Field
from polygeno.model.priors.options import PriorOptions
from polygeno.model.priors.shape import Shape
from polygeno.model.roles import Hyperpriors, Role


@dataclass(frozen=True)
class FittedSites:
    """What a model's report is made from."""

    parameters: Floats  # [site, role of its Shape]
    variant_weight: Floats  # [site, variant]
    posterior: Floats32  # [site, genotype, individual]
    frequency: Floats  # [site, allele] in the samples
    errors: Floats  # [site, 1 or allele]
    parent_frequency: Floats | None  # [site]


@dataclass
class Estimates:
    """Values by the tag of their field. NaN is a missing value."""

    by_site: dict[str, Floats] = field(default_factory=dict)  # [site] or [site, value]
    by_allele: dict[str, Floats] = field(default_factory=dict)  # [site, allele]
    by_individual: dict[str, Floats] = field(default_factory=dict)  # [site, individual, value]
    filters: dict[str, Bools] = field(default_factory=dict)  # [site]
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)  # what a String's values index
    site_quality: Floats | None = None  # [site] replaces QUAL


@dataclass(frozen=True)
class Founders:
    """The individuals that a simulation wants genotypes for."""

    frequency: Floats  # [site, allele]
    ploidy: int
    inbreeding: float
    rng: np.random.Generator | None  # None where nothing may be left to chance


class PopulationModel(ABC):
    # The field of PriorOptions that this model needs, and no other takes.
    own_option: ClassVar[str | None] = None
    warning: ClassVar[str] = ""  # given to whoever chooses it
    many_alleles: ClassVar[bool] = False  # it takes sites with more than two
    with_families: ClassVar[bool] = True  # it can be the prior of their founders
    with_linkage: ClassVar[bool] = True
    learns: ClassVar[bool] = True  # the priors on parameters, across sites
    learns_inbreeding: ClassVar[bool] = False  # a coefficient for each individual
    has_free_spread: ClassVar[bool] = False  # which a small population cannot tell
    has_crosses: ClassVar[bool] = False  # it tries the shapes of `crosses.py`, as `auto` does
    takes_parent_vcf: ClassVar[bool] = False  # and so has `site_matrices`
    errors_alone: ClassVar[bool] = False  # see ReadSpecification
    most_alleles: ClassVar[int | None] = None  # see choose_alleles
    # Every field that `report` may fill.
    fields: ClassVar[tuple[Field, ...]] = ()
    sets_quality: ClassVar[bool] = False  # `report` replaces QUAL
    # For simulation: whether --inbreeding applies, and the coefficients without it.
    takes_inbreeding: ClassVar[bool] = False
    usual_inbreeding: ClassVar[tuple[float, ...]] = (0.0,)

    @abstractmethod
    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        """Return the prior at these ploidies, each of which is a `modelled_ploidy`."""

    def check(self, options: PriorOptions, ploidies: list[int]) -> None:  # noqa: B027
        """Raise OptionError if it cannot describe samples of these ploidies."""

    def implied_ploidy(self, options: PriorOptions) -> int | None:
        return None

    def first_hyperpriors(self, reads: Ints32, ploidy: float) -> Hyperpriors:
        """Return any better start for learning, from reads[site, allele, individual] that vary."""
        return {}

    def tags(self, options: PriorOptions) -> list[str]:
        """Name those of `fields` that a run writes."""
        return [field.id for field in self.fields]

    def report(self, fitted: FittedSites, options: PriorOptions, out: Estimates) -> None:  # noqa: B027
        """Add the values of `tags` to `out`."""

    def site_matrices(self, options: PriorOptions, parent_frequency: Floats) -> Floats:
        """Return matrices[site, to, from] that replace the Shape's."""
        raise NotImplementedError

    def modelled_ploidy(self, ploidy: Ints) -> Ints:
        """Count the chromosomes behind each sample's reads, where GT shows another number."""
        return ploidy

    def called_posterior(self, posterior: Floats32, alleles: int) -> Floats32:
        """Turn posterior[site, modelled genotype, individual] into one of GT's genotypes."""
        return posterior

    def called_copies(self, copies: Ints) -> Ints:
        """Turn true copies[allele, site, individual] into those that GT should show."""
        return copies

    def simulated_as(self, inbreeding: float) -> str | None:
        """Name any other model from which this one's genotypes are drawn."""
        return None

    def simulated_variants(self, shape: Shape) -> tuple[float, ...]:
        """Return the chance of each of the first variants at a simulated site."""
        return shape.variant_weights

    def simulated_parameters(self, roles: Sequence[Role], founders: Founders) -> Floats:
        """Return x[site, role]: the frequencies' log ratios, and then draws from the priors."""
        frequency = founders.frequency
        x = np.zeros((len(frequency), len(roles)))
        for index, role in enumerate(roles):
            if index < frequency.shape[1] - 1:
                x[:, index] = np.log(frequency[:, index + 1] / frequency[:, 0])
            elif founders.rng is not None:
                x[:, index] = founders.rng.normal(role.mean, role.sd, len(x))
        return x
