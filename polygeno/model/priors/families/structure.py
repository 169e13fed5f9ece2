"""From who is whose child to the tables that `pedigree.py` works on."""

from collections.abc import Sequence

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Floats, Ints, row_offsets
from polygeno.model.genotypes import count_genotypes, stack_by_ploidy
from polygeno.model.priors import meiosis
from polygeno.model.priors.families.gametes import Meiosis
from polygeno.model.priors.families.many_alleles import offspring_genotypes
from polygeno.model.priors.families.pedigree import Graph, PedigreeBeliefs
from polygeno.model.reads.units import Layout
from polygeno.model.roles import Role
from polygeno.model.settings import Settings

# With this many founders and unrelated individuals, a site's own frequencies are worth estimating.
_FOUNDERS_FOR_A_POPULATION = 8
# The frequency of a smaller population would only echo its members' own reads.
SMALLEST_POPULATION = 3
_ENOUGH_FOR_A_SPREAD = 8

DOUBLE_REDUCTION = Role("logit double reduction", -3, 1.2, -12, 0)
_PAIRING = Role("log pairing odds", 0, 2.5, -10, 10)


def offspring_table(
    ploidies: Sequence[int], settings: Settings, pairing: float | None = None
) -> Floats:
    """[mother's dosage, father's dosage, child's dosage]. For `pairing` see `preferred_pairing`."""
    egg, pollen = (
        meiosis.gamete_probabilities(
            ploidy,
            settings.double_reduction or 0.0,
            None if pairing is None else meiosis.preferred_pairing(ploidy, pairing),
        )
        for ploidy in ploidies
    )
    table = meiosis.cross(egg, pollen)
    if settings.later_generations:
        later = settings.backcrosses, settings.intermatings, settings.selfings
        table = meiosis.advance(table, egg, *later)
    return table


class Families:
    """The parents and families of a cohort. Reciprocal crosses are one family."""

    def __init__(self, cohort: Cohort, settings: Settings, alleles: int = 2) -> None:
        self.cohort, self.settings, self.alleles = cohort, settings, alleles
        self.parents = cohort.parents
        self.parent_index = np.full(len(cohort.names), UNKNOWN)
        self.parent_index[self.parents] = np.arange(len(self.parents))
        self.family_of = np.full(len(cohort.names), UNKNOWN)
        numbers: dict[tuple[int, ...], int] = {}
        for child in np.flatnonzero(cohort.mother != UNKNOWN):
            couple = (int(cohort.mother[child]), int(cohort.father[child]))
            # After a backcross it matters which parent is which.
            if couple[::-1] in numbers and not settings.backcrosses:
                couple = couple[::-1]
            self.family_of[child] = numbers.setdefault(couple, len(numbers))
        self.couples = list(numbers)

    @property
    def in_population(self) -> Bools:
        """[individual] whether its prior is the population model's."""
        no_parents = self.family_of == UNKNOWN
        no_parents[self.cohort.individual[self.cohort.blank]] = False
        if no_parents.sum() >= _FOUNDERS_FOR_A_POPULATION or not self.couples:
            return self.family_of == UNKNOWN
        return (self.family_of == UNKNOWN) & (self.parent_index == UNKNOWN)

    @property
    def population_members(self) -> Bools:
        """[individual] the same without the blanks, which have a prior but say nothing of it."""
        members = self.in_population
        members[self.cohort.individual[self.cohort.blank]] = False
        return members

    def populations(self, strangers: Sequence[int] = ()) -> Ints:
        """[individual] 0, 1, ..., or UNKNOWN outside the population model. Tiny ones are merged.

        Each of the `strangers` then gets a population of its own.
        """
        members, numbers = self.in_population, np.full(len(self.family_of), UNKNOWN)
        labels = self.cohort.population[members]
        sizes = np.bincount(labels, self.population_members[members])
        labels = np.where(sizes[labels] < SMALLEST_POPULATION, UNKNOWN, labels)
        numbers[members] = np.unique(labels, return_inverse=True)[1]
        numbers[list(strangers)] = numbers.max() + 1 + np.arange(len(strangers))
        return numbers

    @property
    def has_small_populations(self) -> bool:
        """Then a model with a free spread mistakes each one's few samples for all there are."""
        sizes = np.bincount(self.populations()[self.population_members])
        return len(sizes) > 1 and bool(sizes.mean() < _ENOUGH_FOR_A_SPREAD)

    @property
    def estimates_meiosis(self) -> bool:
        """Only with two alleles."""
        is_asked = self.settings.preferential_pairing or self.settings.double_reduction is None
        return is_asked and self.alleles == 2

    def pairing_parameters(self) -> Ints:
        """[parent] how many it has."""
        return self.cohort.ploidy[self.parents] // 4 * self.settings.preferential_pairing

    def roles(self) -> list[Role]:
        if not (self.couples and self.estimates_meiosis):
            return []
        return [DOUBLE_REDUCTION, *[_PAIRING] * self.pairing_parameters().sum()]

    def offspring(self, mother: int, father: int) -> Floats:
        """[pair, dosage] of their children."""
        egg, pollen = self.cohort.ploidy[[mother, father]].tolist()
        if self.alleles > 2:
            table = offspring_genotypes(egg, pollen, self.alleles, self.settings)
        else:
            table = offspring_table([egg, pollen], self.settings)
        return np.diagonal(table).T if mother == father else table.reshape(-1, table.shape[-1])

    def graph(self, layout: Layout, founder_dosages: Sequence[Sequence[float]]) -> Graph:
        group_of = np.empty(len(layout.members), np.int64)
        group_of[layout.members] = np.repeat(
            np.arange(len(layout.group_block)), np.diff(layout.group_start)
        )
        edges = [list(dict.fromkeys(couple)) for couple in self.couples]
        children = np.full(len(edges), UNKNOWN)
        for child in np.flatnonzero(self.family_of != UNKNOWN).tolist():
            if self.parent_index[child] != UNKNOWN:
                edges[self.family_of[child]].append(child)
            elif children[self.family_of[child]] == UNKNOWN:
                children[self.family_of[child]] = group_of[child]
        edge_parent = self.parent_index[np.concatenate(edges)]
        edge_counts = np.array([len(edge) for edge in edges])
        # Couples of the same ploidies share their tables, unless only one of them is a self.
        kinds = [(*self.cohort.ploidy[list(c)].tolist(), c[0] == c[1]) for c in self.couples]
        examples = dict(zip(kinds, self.couples, strict=True))
        offspring = {kind: self.offspring(*couple) for kind, couple in examples.items()}
        twins = {kind: self._twins(table) for kind, table in offspring.items()}
        tables = [offspring[kind] for kind in kinds]
        learned = {
            len(dosages): np.array(dosages) for dosages in founder_dosages if self.alleles == 2
        }
        sizes = [
            count_genotypes(k, self.alleles) for k in self.cohort.ploidy[self.parents].tolist()
        ]
        founders = [
            learned.get(size, np.full(size, 1 / size)) if family == UNKNOWN else np.ones(size)
            for size, family in zip(sizes, self.family_of[self.parents], strict=True)
        ]
        return Graph(
            group=group_of[self.parents],
            dosages=np.array(sizes),
            founder=stack_by_ploidy(founders),
            edge_start=row_offsets(edge_counts),
            edge_parent=edge_parent,
            edge_family=np.arange(len(edges)).repeat(edge_counts),
            parent_edge_start=row_offsets(np.bincount(edge_parent)),
            parent_edges=np.argsort(edge_parent, kind="stable"),
            selfed=np.array([mother == father for mother, father in self.couples], np.int64),
            pairs=np.array([len(table) for table in tables]),
            child_dosages=np.array([table.shape[1] for table in tables]),
            children=children,
            twin=stack_by_ploidy([twins[kind] for kind in kinds]),
            offspring=stack_by_ploidy(tables),
        )

    def _twins(self, table: Floats) -> Ints:
        if self.estimates_meiosis:
            return np.arange(len(table))
        _, first, kind = np.unique(table.round(14), axis=0, return_index=True, return_inverse=True)
        return first[kind]

    def meiosis(self, layout: Layout, first_parameter: int) -> Meiosis | None:
        if not self.estimates_meiosis:
            return None
        # An odd ploidy has no parents: any tables will fill its place.
        ploidies = [int(ploidy + ploidy % 2) for ploidy in layout.ploidy]
        counts = self.pairing_parameters()
        bivalent = stack_by_ploidy([meiosis.bivalent_gametes(k) for k in ploidies])
        gametes = np.zeros((len(self.parents), bivalent.shape[1], bivalent.shape[3]))
        return Meiosis(
            reduction=first_parameter,
            first_pairing=np.where(counts, first_parameter + 1 + row_offsets(counts)[:-1], UNKNOWN),
            random_pairing=stack_by_ploidy([meiosis.random_pairing(k) for k in ploidies]),
            bivalent=bivalent,
            reduced=stack_by_ploidy([meiosis.reduced_gametes(k) for k in ploidies]),
            gametes=gametes,
            pull=np.zeros_like(gametes),
            scratch=np.zeros((2, bivalent.shape[2])),
        )

    def pairing_weights(self, parameters: Floats, dosages: Floats) -> Floats:
        """[site, configuration] of each parent in turn at its dosage; then NaN to fill the row."""
        columns = []
        starts = row_offsets(self.pairing_parameters())
        for index, ploidy in enumerate(self.cohort.ploidy[self.parents].tolist()):
            weights = meiosis.random_pairing(ploidy)[np.nan_to_num(dosages[:, index]).astype(int)]
            weights[:, 1:] *= np.exp(parameters[:, starts[index] : starts[index + 1]])
            columns.append(np.where(weights > 0, weights / weights.sum(axis=1)[:, None], np.nan))
        weights = np.hstack(columns)
        return np.take_along_axis(weights, np.argsort(np.isnan(weights), kind="stable"), axis=1)


def allocate_beliefs(graph: Graph, layout: Layout) -> PedigreeBeliefs:
    families, pairs, _ = graph.offspring.shape
    parents, edges, dosages = len(graph.group), len(graph.edge_parent), layout.copies.shape[1]
    return PedigreeBeliefs(
        chances=np.zeros(graph.offspring.shape, np.float32),
        support=np.zeros((families, pairs)),
        belief=np.zeros((families, pairs)),
        own=np.zeros((parents, dosages)),
        posterior=np.zeros((parents, dosages)),
        drift=np.zeros(parents),
        drift_seen=np.zeros(edges),
        log_term=np.zeros(families),
        to_parent=np.zeros((edges, dosages)),
        to_family=np.zeros((edges, dosages)),
        through=np.zeros((edges, pairs)),
        scratch=np.zeros((3, dosages)),
        distinct=np.zeros(pairs, np.int64),
        free=np.zeros((1, dosages), np.float32),
        ranks=np.zeros(2 << (families - 1).bit_length()),
    )
