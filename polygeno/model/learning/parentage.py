"""Whether the reads of each member of a family fit those of its stated kin.

Arrays of genotypes are [site, dosage, individual].
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort, Floats, Floats32, Ints
from polygeno.model.learning.redundancy import (
    ENOUGH_SAMPLES,
    SD_PER_MAD,
    autocorrelation_time,
    redundancy,
)
from polygeno.model.priors.meiosis import binomial, gamete_probabilities, hypergeometric, unite

# An individual whose z score is below this is named as a suspect. A true one's mean is above 0.
SUSPECT_SCORE = -3.0
# An F2 is so like Hardy-Weinberg that, without this, the log ratios' slightest lean would count.
_LEAST_SPREAD = 0.3
# These are assumed rates, high enough that neither event makes a true child impossible.
_DOUBLE_REDUCTION, _MISREAD = 0.05, 0.05
# A plant shares half of its genome with a parent or a full sib.
RELATIVE = 0.5


class Gamete(NamedTuple):
    parent: int  # or UNKNOWN, for anyone of the population
    size: int  # in sets of chromosomes
    # Below 1 it is a relative's, which is as the parent's at this share of sites.
    likeness: float = 1.0


Mating = tuple[Gamete, Gamete]


@cache
def _passed_on(ploidy: int, size: int) -> Floats:
    """[parent's dosage, gamete's dosage]"""
    if 2 * size == ploidy:
        return gamete_probabilities(ploidy, _DOUBLE_REDUCTION)
    table = hypergeometric(ploidy, size).copy()
    if size == ploidy and ploidy % 2 == 0:  # unreduced: the whole genome, or half of it twice
        table[:, ::2] += hypergeometric(ploidy, size // 2)
    return table / table.sum(axis=1, keepdims=True)


@cache
def _cross_table(ploidy: int) -> Floats32:
    """[one parent's dosage, the other's, the child's] at one even ploidy."""
    gametes = _passed_on(ploidy, ploidy // 2)
    return np.array([unite(np.tile(egg, (ploidy + 1, 1)), gametes) for egg in gametes], np.float32)


class Transmission:
    """How well any two gametes explain a child's reads, given what is known of the parents."""

    def __init__(self, cohort: Cohort, likelihood: Floats32, prior: Floats32) -> None:
        self.ploidy, self.likelihood, self._prior = cohort.ploidy, likelihood, prior
        self.marginal = np.einsum("sgi,sgi->si", prior, likelihood) + 1e-30
        dosages = np.arange(prior.shape[1], dtype=np.float32)
        self.dosage = np.einsum("sgi,sgi,g->si", prior, likelihood, dosages) / self.marginal
        founders = cohort.mother == UNKNOWN
        alt, copies = self.dosage[:, founders].sum(axis=1), cohort.ploidy[founders].sum()
        # A stranger has alleles that a few founders lack.
        usual = np.clip(alt.sum() / max(copies * len(alt), 1), 0.1, 0.9)
        self.frequency = (alt + 2 * usual) / (copies + 2)
        self.anyone = cache(partial(binomial, chance=self.frequency))
        self._varies = np.minimum(alt, copies - alt) > 0.5

    def posterior(self, parent: int) -> Floats:
        """[site, dosage]. Where its own reads contradict its kin, the site may be at fault."""
        own = np.s_[:, : self.ploidy[parent] + 1, parent]
        prior = (1 - _MISREAD) * self._prior[own] + _MISREAD * self.anyone(int(self.ploidy[parent]))
        joint = prior * self.likelihood[own] + 1e-30
        return joint / joint.sum(axis=1, keepdims=True)

    def _gamete(self, gamete: Gamete) -> Floats:
        """[site, dosage]"""
        parent, size, likeness = gamete
        if parent == UNKNOWN:
            return self.anyone(size)
        ploidy = int(self.ploidy[parent])
        own = self.posterior(parent) @ _passed_on(ploidy, size)
        return own if likeness == 1 else likeness * own + (1 - likeness) * self.anyone(size)

    def _selfed(self, egg: Gamete, pollen: Gamete) -> Floats:
        """[site, dosage]. The gametes of a selfing come from one genotype, however doubtful."""
        ploidy = int(self.ploidy[egg.parent])
        table = unite(_passed_on(ploidy, egg.size), _passed_on(ploidy, pollen.size))
        selfed, likeness = self.posterior(egg.parent) @ table, egg.likeness * pollen.likeness
        if likeness == 1:
            return selfed
        return likeness * selfed + (1 - likeness) * unite(
            self._gamete(egg._replace(likeness=1)), self.anyone(pollen.size)
        )

    def offspring(self, matings: list[Mating]) -> Floats32:
        """[site, mating, dosage] for matings that give one ploidy."""
        gamete = cache(self._gamete)
        priors = np.stack(
            [
                self._selfed(a, b)
                if a.parent == b.parent != UNKNOWN
                else unite(gamete(a), gamete(b))
                for a, b in matings
            ],
            axis=1,
        )
        anyone = self.anyone(priors.shape[2] - 1)[:, None]
        return ((1 - _MISREAD) * priors + _MISREAD * anyone).astype(np.float32)

    def log_likelihoods(self, children: Ints, matings: list[Mating]) -> Floats32:
        """[site, mating, child] for children of one ploidy."""
        priors = self.offspring(matings)
        return np.log(priors @ self.likelihood[:, : priors.shape[2]][..., children] + 1e-30)

    def by_parents_dosages(self, child: int) -> Floats32:
        """[site, dosage, dosage] the likelihood of its reads under parents of its own ploidy."""
        table = _cross_table(int(self.ploidy[child]))
        own = self.likelihood[:, : table.shape[2], child]
        by_chance = (self.anyone(table.shape[2] - 1) * own).sum(axis=1, dtype=np.float32)
        explained = np.tensordot(own, table, (1, 2))
        return (1 - _MISREAD) * explained + _MISREAD * by_chance[:, None, None] + 1e-30

    def informative_sites(self, individuals: Ints) -> Ints:
        """[individual] how many sites vary, and have reads of it."""
        first, second = self.likelihood[:, :2][..., individuals].transpose(1, 0, 2)
        return np.maximum((self._varies[:, None] & (first != second)).sum(axis=0), 1)


def z_score(log_ratios: Floats32, sites: Ints) -> Floats:
    """[test, individual] of the sums of log_ratios[site, test, individual] over linked sites."""
    variance = np.square(log_ratios).sum(axis=0, dtype=float) + sites * _LEAST_SPREAD**2
    time = autocorrelation_time(log_ratios[..., :ENOUGH_SAMPLES])
    return log_ratios.sum(axis=0, dtype=float) / np.sqrt(variance * redundancy(time, sites))


def alternative_matings(mating: Mating) -> list[Mating]:
    """List what most often goes wrong with a cross: a stranger's pollen or seed, and selfing."""
    known = [gamete for gamete in mating if gamete.parent != UNKNOWN]
    ploidy = mating[0].size + mating[1].size
    others = [(own, Gamete(UNKNOWN, ploidy - own.size)) for own in known]
    others += [(own, own) for own in known if 2 * own.size == ploidy]
    return [other for other in dict.fromkeys(others) if other not in (mating, mating[::-1])]


def _allowed_matings(mating: Mating) -> list[Mating]:
    """A parent with no name may be a relative of the other, whose child looks half selfed."""
    known = [own for own in mating if own.parent != UNKNOWN]
    if len(known) == 1 and mating[0].size == mating[1].size:
        return [mating, (known[0], known[0]._replace(likeness=RELATIVE))]
    return [mating]


def _children_by_mating(cohort: Cohort) -> list[tuple[Mating, Ints]]:
    """A parent with no name is known only through one child, so it counts as anyone."""
    families: dict[Mating, list[int]] = {}
    for child in np.flatnonzero(cohort.mother != UNKNOWN).tolist():
        egg, pollen = (
            Gamete(parent if cohort.names[parent] else UNKNOWN, int(cohort.ploidy[parent]) // 2)
            for parent in (int(cohort.mother[child]), int(cohort.father[child]))
        )
        families.setdefault((egg, pollen), []).append(child)
    return [(mating, np.array(children)) for mating, children in families.items()]


def _is_inbred(cohort: Cohort, mating: Mating) -> bool:
    mother, father = (
        {parent, cohort.mother[parent], cohort.father[parent]} if parent != UNKNOWN else set()
        for parent, _, _ in mating
    )
    return bool(mother & father - {UNKNOWN})


def _against_chance(cohort: Cohort, transmission: Transmission, fitted: Floats32) -> Floats32:
    """[site, individual] against Hardy-Weinberg at the frequency of all the others."""
    dosage, ratios = transmission.dosage, np.zeros_like(fitted)
    alt, copies = dosage.sum(axis=1, keepdims=True), cohort.ploidy.sum()
    frequency = (alt - dosage + 0.5) / (copies - cohort.ploidy + 1)
    for individual in {*np.flatnonzero(cohort.mother != UNKNOWN), *cohort.parents}:
        ploidy = int(cohort.ploidy[individual])
        own = transmission.likelihood[:, : ploidy + 1, individual]
        by_chance = (binomial(ploidy, frequency[:, individual]) * own).sum(axis=1)
        ratios[:, individual] = fitted[:, individual] - np.log(by_chance + 1e-30)
    return ratios


def parentage_scores(
    cohort: Cohort, later_generations: bool, likelihood: Floats32, prior: Floats32
) -> list[float | None]:
    """[individual] a z score, positive if its kin explain its reads better than chance.

    For a child that one of `alternative_matings` explains better, it is the score against that.
    """
    transmission = Transmission(cohort, likelihood, prior)
    fitted = np.log(transmission.marginal)
    ratios = _against_chance(cohort, transmission, fitted)
    sites = transmission.informative_sites(np.arange(len(cohort.names)))
    related = cohort.mother != UNKNOWN
    related[cohort.parents] = True
    scores, is_inbred = np.zeros(len(related)), (cohort.mother != UNKNOWN) & later_generations
    scores[related] = z_score(ratios[:, None, related], sites[related])[0]
    against_others = np.zeros(len(related))
    for mating, children in [] if later_generations else _children_by_mating(cohort):
        is_inbred[children] = _is_inbred(cohort, mating)
        allowed = transmission.log_likelihoods(children, _allowed_matings(mating))
        # The fit knows how this family's meioses go, and the tables are the more forgiving.
        allowed = np.concatenate([allowed, fitted[:, None, children]], axis=1)
        stated = np.take_along_axis(allowed, allowed.sum(axis=0, keepdims=True).argmax(1)[None], 1)
        if others := alternative_matings(mating):
            logs = transmission.log_likelihoods(children, others)
            against_others[children] = z_score(stated - logs, sites[children]).min(axis=0)
    # Inbred children differ by long runs of homozygosity, which unplaced markers do not show. So
    # their scores are scaled by their own spread (genomic control: Devlin and Roeder 1999).
    for each in (scores, against_others) if is_inbred.any() else ():
        apart = np.abs(each[is_inbred] - np.median(each[is_inbred]))
        each[is_inbred] /= max(SD_PER_MAD * np.median(apart), 1)
    scores = np.where(against_others < 0, np.minimum(against_others, scores), scores)
    return [
        round(score, 2) if has_kin else None
        for has_kin, score in zip(related, scores.tolist(), strict=True)
    ]


def suspects(scores: list[float | None]) -> list[int]:
    """List those that are unlikely to belong where the pedigree has them, worst first."""
    found = [(score, i) for i, score in enumerate(scores) if score is not None]
    return [individual for score, individual in sorted(found) if score < SUSPECT_SCORE]
