"""The prior of a whole cohort: its population model and its families, laid out for the kernels."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from polygeno.core.arrays import Cohort, Floats, Ints
from polygeno.model.genotypes import stack_by_ploidy
from polygeno.model.learned import Learned
from polygeno.model.learning import inbreeding
from polygeno.model.priors.catalogue import population_model
from polygeno.model.priors.crosses import cross_group
from polygeno.model.priors.curves import PRIOR_FLOOR, Population, tabulate_population
from polygeno.model.priors.families.pedigree import PedigreePrior
from polygeno.model.priors.families.segregation import FIRST_PARENT
from polygeno.model.priors.families.structure import DOUBLE_REDUCTION, Families, allocate_beliefs
from polygeno.model.priors.shape import GIVEN
from polygeno.model.priors.shape_mixture import CLASSES, ShapeMixture, make_mixture
from polygeno.model.priors.spectrum import Spectrum
from polygeno.model.reads.units import arrange, first_members
from polygeno.model.roles import logit
from polygeno.model.settings import Settings

# Share of samples that may have any genotype. Without it, the only carrier of a rare allele would
# be taken for an outlier.
_ANY_GENOTYPE = 0.002


class GenotypePrior:
    """Its parameters follow the `first` of a site, which are the reads'."""

    def __init__(
        self, cohort: Cohort, settings: Settings, learned: Learned, alleles: int, first: int = 0
    ) -> None:
        self.first, self._learned, self._of_thread = first, learned, threading.local()
        self.model = population_model(learned.model)
        self.families = families = Families(cohort, settings, alleles)
        self.population_of, members = families.populations(), families.in_population
        ploidy = self.model.modelled_ploidy(cohort.ploidy)
        if learned.selfing_rate:
            settings = replace(settings, selfing_rate=learned.selfing_rate)
        self.shape = self.model.shape(np.unique(ploidy).tolist(), alleles, settings)

        is_biallelic = alleles == 2 and self.shape.curve != GIVEN
        self.has_mixture = is_biallelic and bool(learned.crosses or learned.spectrum)
        if self.has_mixture:
            weights = 1 - learned.fallback_share, learned.fallback_share
            self.shape = replace(self.shape, variant_weights=weights)
        is_pooled = is_biallelic and learned.pools_populations
        if is_pooled and not self.has_mixture:
            self.population_of = np.minimum(self.population_of, 0)
        if self.has_mixture:
            self.population_of = families.populations(learned.strangers)
        self.reported = FIRST_PARENT + len(families.parents)

        level = np.zeros(len(ploidy), np.int64)
        if learned.inbreeding:
            level[members] = inbreeding.nearest_level(np.array(learned.inbreeding))[members]
        labels = [self.population_of, level, families.family_of, families.parent_index]
        are_alike = self.shape.curve != GIVEN and not learned.library
        self.layout = arrange(ploidy, np.column_stack(labels), alleles, are_alike)
        self._group_inbreeding = inbreeding.LEVELS[level[first_members(self.layout)]]

        populations = 1 if is_pooled else self.population_of.max() + 1
        self._shared = self.shape.roles if members.any() else []
        self._shifts = [role.shift for role in self._shared if role.shift and populations > 1]
        self.roles = self._shared + self._shifts * populations
        self.first_meiosis = first + len(self.roles)
        self.roles += families.roles()
        rate = settings.double_reduction
        self.fixed = {} if rate is None else {DOUBLE_REDUCTION: logit(rate)}

    @property
    def floor(self) -> float:
        """What is added to the chance of every genotype."""
        has_floor = self._learned.priors is not None and self._shared and self.model.learns
        return _ANY_GENOTYPE / self.layout.copies.shape[1] if has_floor else PRIOR_FLOOR

    def _mixture(self) -> ShapeMixture:
        ploidies, learned = self.layout.ploidy[self.layout.group_block].tolist(), self._learned
        if self.has_mixture and learned.spectrum:
            spectrum = Spectrum.load(learned.spectrum)
            return make_mixture(spectrum.groups(ploidies), spectrum.study, self.floor)
        groups = [cross_group(ploidies[0], learned.crosses)] if self.has_mixture else []
        return make_mixture(groups, np.full(CLASSES, 1 / CLASSES), self.floor)

    def _population(self) -> Population:
        shape, (blocks, genotypes, _) = self.shape, self.layout.copies.shape
        size = len(self._shared)
        base = stack_by_ploidy(shape.base) if shape.base else np.zeros((blocks, genotypes))
        features = stack_by_ploidy(shape.features) if shape.features else np.zeros((blocks, 0, 0))
        matrices = (
            stack_by_ploidy(shape.matrices) if shape.matrices else np.zeros((blocks, 0, 0, 0))
        )
        return Population(
            shape.curve,
            self.floor,
            self.first,
            size,
            len(self._shifts),
            self.population_of[first_members(self.layout)],
            self._group_inbreeding,
            base,
            features,
            np.ascontiguousarray(matrices.transpose(1, 0, 2, 3)[None]),
            self._mixture(),
            is_invariant=False,
            given=np.zeros((0, 0, 0), np.float32),
            slopes=np.zeros((len(self.layout.group_block), size, genotypes)),
            scratch=np.zeros((4, max(genotypes, size))),
        )

    def _pedigree(self, population: Population) -> PedigreePrior:
        graph = self.families.graph(self.layout, self._learned.founder_dosages)
        meiosis = self.families.meiosis(self.layout, self.first_meiosis)
        return PedigreePrior(population, graph, meiosis, allocate_beliefs(graph, self.layout))

    def compiled(
        self, parent_frequency: Floats | None = None, **changes: Any
    ) -> tuple[Population, PedigreePrior | None]:
        """Return the prior as kernels take it, with any `changes` to the population's fields.

        It holds scratch space, so each thread has one of its own.
        """
        own = self._of_thread
        if not hasattr(own, "pedigree"):
            own.population = self._population()
            own.pedigree = self._pedigree(own.population) if self.families.couples else None
        if parent_frequency is not None:
            matrices = self.model.site_matrices(self.families.settings, parent_frequency)
            changes["matrices"] = np.ascontiguousarray(matrices[:, None, None])
        population = own.population._replace(**changes)
        return population, own.pedigree and own.pedigree._replace(population=population)

    def alone(self, x: Floats, population: int) -> Floats:
        """Turn x[site, parameter] into the parameters of a cohort of this one population."""
        end, shifts = self.first + len(self._shared), len(self._shifts)
        own = x[:, :end].copy()
        own[:, self.first :][:, :shifts] += x[:, end + population * shifts :][:, :shifts]
        return own

    def genotype_frequencies(
        self, x: Floats, variant: Ints, parent_frequency: Floats | None = None
    ) -> Floats:
        """Return the population model's [site, genotype, group] at x[site, parameter]."""
        groups = len(self.layout.group_block)
        out = np.zeros((len(x), self.layout.copies.shape[1], groups))
        population, _ = self.compiled(parent_frequency)
        tabulate_population(population, self.layout, variant, np.ascontiguousarray(x), out)
        return out
