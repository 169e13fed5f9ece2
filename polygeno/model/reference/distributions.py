"""The genotype priors of new samples: from the panel as a population, or from parents in it."""

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort, Floats, Floats32, Ints
from polygeno.model.genotypes import allele_copies, count_genotypes, log_orderings
from polygeno.model.priors.meiosis import gamete_probabilities, unite

# The panel's counts of each genotype are smoothed with so many individuals from an urn of its
# frequencies and inbreeding, and with so many that may have any genotype.
_URN_INDIVIDUALS, _FREE_INDIVIDUALS = 8.0, 0.5
# The share of a child's prior that is the population's, for wrong parents and double reduction.
_NOT_OF_PARENTS = 0.01


def _urn(ploidy: int, frequency: Floats, inbreeding: Floats) -> Floats:
    """Return the Dirichlet-multinomial[site, genotype] of frequency[site, allele]."""
    added = (inbreeding / (1 - inbreeding))[:, None, None] * np.arange(ploidy)
    rising = np.pad(np.log(frequency[..., None] + added).cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
    alleles = frequency.shape[1]
    logs = rising[:, np.arange(alleles), allele_copies(ploidy, alleles)].sum(axis=2)
    weights = np.exp(logs + log_orderings(ploidy, alleles))
    return weights / weights.sum(axis=1, keepdims=True)


def population_priors(counts: dict[int, Floats], frequency: Floats, ploidies: Ints) -> Floats32:
    """Smooth the counts[ploidy][site, genotype] into priors[site, genotype, one of `ploidies`]."""
    sites, alleles = frequency.shape
    chromosomes, pairs, unlike = np.zeros((3, sites))
    for ploidy, count in counts.items():
        copies = allele_copies(ploidy, alleles)
        chromosomes += ploidy * count.sum(axis=1)
        pairs += ploidy * (ploidy - 1) * count.sum(axis=1)
        unlike += (count * (ploidy**2 - (copies**2).sum(axis=1))).sum(axis=1)
    size = np.maximum(chromosomes, ploidies.max())[:, None]
    frequency = (frequency * size + 0.5) / (size + 0.5 * alleles)
    expected = pairs * (1 - (frequency**2).sum(axis=1))
    inbreeding = np.clip(1 - (unlike + 1) / (expected + 1), 1 / (size[:, 0] + 1), 0.95)
    priors = np.zeros((sites, count_genotypes(ploidies.max(), alleles), len(ploidies)), np.float32)
    for column, ploidy in enumerate(ploidies.tolist()):
        urn = _urn(ploidy, frequency, inbreeding)
        weights = counts.get(ploidy, 0) + _URN_INDIVIDUALS * urn + _FREE_INDIVIDUALS / urn.shape[1]
        priors[:, : urn.shape[1], column] = weights / weights.sum(axis=1, keepdims=True)
    return priors


def children_of(cohort: Cohort, member: Ints) -> Ints:
    """List the children, by plain meiosis, of a parent that is a member[individual]."""
    parents = np.array([cohort.mother, cohort.father])
    ploidy = cohort.ploidy[parents]
    is_plain = (ploidy % 2 == 0).all(axis=0) & (ploidy.sum(axis=0) == 2 * cohort.ploidy)
    is_known = (parents[0] != UNKNOWN) & (member[parents] != UNKNOWN).any(axis=0)
    return np.flatnonzero(is_known & is_plain)


def inherit(priors: Floats32, parents: Floats32, cohort: Cohort, children: Ints) -> None:
    """Give `children` their own priors[site, dosage, individual].

    parents[site, dosage, one of cohort.parents] has zeros where the panel does not know one.
    """
    gametes = {}
    for column, parent in enumerate(cohort.parents.tolist()):
        if (ploidy := int(cohort.ploidy[parent])) % 2 == 0:
            known = parents[..., column]
            dosage = np.where(known.any(axis=1, keepdims=True), known, priors[..., parent])
            gametes[parent] = np.einsum(
                "sd,dg->sg", dosage[:, : ploidy + 1], gamete_probabilities(ploidy)
            )
    couples = np.array([cohort.mother, cohort.father])[:, children]
    for mother, father in np.unique(couples, axis=1).T.tolist():
        family = children[(couples[0] == mother) & (couples[1] == father)]
        offspring = unite(gametes[mother], gametes[father])[..., None]
        priors[..., family] *= _NOT_OF_PARENTS
        priors[:, : offspring.shape[1], family] += (1 - _NOT_OF_PARENTS) * offspring
