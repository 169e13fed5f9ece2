"""All the checks in turn, and what they find."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Depths, Floats, Ints, Ints32
from polygeno.core.errors import PolygenoError
from polygeno.core.mapping import Map
from polygeno.model.learning.ploidy import PloidySupport, most_telling
from polygeno.model.reads.fractions import SiteProfile
from polygeno.sample_checks import sites
from polygeno.sample_checks.aneuploidy import Aneuploidy, find_aneuploidy, testable_contigs
from polygeno.sample_checks.duplicates import Duplicates, find_duplicates
from polygeno.sample_checks.family_ploidy import family_ploidies, with_true_parents
from polygeno.sample_checks.lineage import Lineage
from polygeno.sample_checks.mixtures import Mixture, find_mixtures, with_mixtures
from polygeno.sample_checks.pedigree import PedigreeFindings, mend_pedigree
from polygeno.sample_checks.ploidies import (
    fit_ploidies,
    judge_ploidies,
    likeliest,
    ploidy_posterior,
)
from polygeno.sample_checks.unreduced import with_unreduced_gametes

_MOST_SITES, _MOST_GENOTYPES = 6000, 4_000_000
_SITES_FOR_PAIRS = 3000


def checked_sites(samples: int) -> int:
    """How many sites to look at: fewer for very many samples, to bound the memory."""
    return max(min(_MOST_SITES, _MOST_GENOTYPES // samples), 50)


@dataclass(frozen=True)
class SampleFindings:
    sites: Ints  # which of those given were used
    reads: Ints32  # [site, allele, sample]
    profile: SiteProfile
    ploidies: tuple[int, ...]
    ploidy_posterior: Floats  # [sample, ploidy]
    ploidy: Ints  # [sample]
    stated_ploidy: Ints  # [sample] by the sheet or by its parents there; or 0
    family_ploidy: Ints  # [sample] its pedigree's, where its own reads did not settle it; or 0
    # [sample] a ploidy that was not listed, and is far likelier; or 0
    unlisted_ploidy: Ints
    mixtures: dict[int, Mixture]  # by sample
    contigs_tested: int
    aneuploidies: list[Aneuploidy]
    duplicates: Duplicates
    stated: Lineage
    pedigree: PedigreeFindings
    # What a sheet can hold: duplicates are one individual, and each cross gives its child's ploidy.
    mended: Lineage

    @cached_property
    def depth(self) -> Floats:
        return self.reads.sum(axis=1, dtype=float).mean(axis=0)


def _pooled_posterior(support: PloidySupport, stated: Ints, has_kin: Bools, group: Ints) -> Floats:
    """Duplicates add up their evidence. If the sheet gives them several ploidies, it gives none."""
    leaders, member_of = np.unique(group, return_inverse=True)
    total = np.zeros((len(leaders), len(support.ploidies)))
    np.add.at(total, member_of, support.by_ploidy)
    agreed = np.zeros(len(leaders), np.int64)
    np.maximum.at(agreed, member_of, stated)
    agreed[member_of[(stated > 0) & (stated != agreed[member_of])]] = 0
    with_kin = np.bincount(member_of, has_kin) > 0
    return ploidy_posterior(total, support.ploidies, agreed, with_kin)[member_of]


def _join_duplicates(found: PedigreeFindings, stated: Lineage, clone: Ints) -> Lineage:
    """A clone goes by the member that is a parent, or else by one whose stated parents fit."""
    lineage = found.lineage
    is_parent = np.isin(np.arange(len(clone)), lineage.parents)
    known = (lineage.parents != UNKNOWN).sum(axis=1)
    as_stated = known * (lineage.parents == stated.parents).all(axis=1)
    generation = [len(lineage.ancestors(i)) * is_parent[i] for i in range(len(clone))]
    leader = np.full(len(clone) + 1, UNKNOWN)
    ranks = clone == np.arange(len(clone)), known, as_stated, np.negative(generation), is_parent
    for individual in np.lexsort(ranks):
        leader[clone[individual]] = individual
    leader[:-1] = leader[clone]
    joined = replace(
        lineage,
        individual=leader[lineage.individual],
        parents=np.full_like(lineage.parents, UNKNOWN),
    )
    for individual in np.unique(leader[:-1]).tolist():
        couple = leader[lineage.parents[individual]]
        if not any(individual in joined.ancestors(parent) for parent in couple.tolist()):
            joined.parents[individual] = couple
    joined.parents[~joined.can_give_ploidy()] = UNKNOWN
    return joined


def _stated_ploidies(cohort: Cohort) -> Ints:
    """[sample] its own, or what its parents' imply, or 0."""
    theirs = np.append(cohort.ploidy, 0)[[cohort.mother, cohort.father]]
    implied = theirs.sum(axis=0) // 2 * theirs.all(axis=0) * (theirs % 2 == 0).all(axis=0)
    return np.where(cohort.ploidy > 0, cohort.ploidy, implied)[cohort.individual]


def check_samples(
    depths: Depths,
    contig: Ints,
    cohort: Cohort,
    ploidies: Sequence[int],
    candidates: Sequence[int] | None = None,
    map_pieces: Map = map,
) -> SampleFindings:
    """`cohort` is as the sheet has it, with ploidy 0 where it has none; its ploidies are tried too.

    `contig` numbers each site's. `candidates` are individuals, by default the cohort's parents.
    """
    stated_ploidy = _stated_ploidies(cohort)
    listed = tuple(sorted({*ploidies, *stated_ploidy.tolist()} - {0}))
    highest = replace(cohort, ploidy=np.full_like(cohort.ploidy, listed[-1]))
    used, reads = sites.biallelic_sites(depths, highest)
    if not reads.any():
        raise PolygenoError("no site has two alleles and reads, so there is nothing to check")
    depth = reads.sum(axis=(0, 1), dtype=np.int64)
    profile, support = fit_ploidies(reads, listed, stated_ploidy, map_pieces)
    of_family = family_ploidies(reads, cohort, stated_ploidy, support, map_pieces)
    expected = np.where(of_family, of_family, stated_ploidy)
    if of_family.any():
        start = np.where(of_family, of_family, likeliest(support, stated_ploidy))
        profile, support = judge_ploidies(reads, start, listed, map_pieces)
    support = with_true_parents(support, reads, cohort, expected)

    ploidy = likeliest(support, expected)
    telling = reads[most_telling(reads, _SITES_FOR_PAIRS)]
    genotypes, settled = sites.unrelated_genotypes(telling, ploidy, map_pieces)
    support = with_unreduced_gametes(
        support, cohort, ploidy, telling, settled, genotypes, map_pieces
    )
    ploidy, before = likeliest(support, expected), ploidy
    if (ploidy != before).any():
        genotypes, settled = sites.unrelated_genotypes(telling, ploidy, map_pieces)
    duplicates = find_duplicates(genotypes, ploidy, depth, cohort.individual)
    has_kin = (cohort.mother != UNKNOWN)[cohort.individual] | np.isin(
        cohort.individual, cohort.parents
    )
    posterior = ploidy_posterior(support.by_ploidy, listed, expected, has_kin)
    mixtures = find_mixtures(telling, settled, genotypes, ploidy, support, posterior, map_pieces)
    support = with_mixtures(support, ploidy, mixtures)
    del genotypes, telling

    posterior = _pooled_posterior(support, expected, has_kin, duplicates.group)
    ploidy = np.take(listed, posterior.argmax(axis=1))
    unlisted = np.zeros_like(ploidy)
    for sample, likelier in enumerate(sites.unlisted_ploidies(reads, ploidy, map_pieces)):
        unlisted[sample] = 0 if likelier in (None, *listed) or sample in mixtures else likelier

    stated = Lineage.of(cohort, duplicates.replicate, ploidy, depth)
    clone = np.arange(len(stated.ploidy))
    clone[stated.individual] = stated.individual[duplicates.group]
    wanted = cohort.parents if candidates is None else candidates
    among = np.flatnonzero(np.isin(stated.source, wanted))
    pedigree = PedigreeFindings(stated, [None] * len(clone))
    if len(among) or len(cohort.parents):
        pedigree = mend_pedigree(reads, stated, among, clone, map_pieces)
    return SampleFindings(
        sites=used,
        reads=reads,
        profile=profile,
        ploidies=listed,
        ploidy_posterior=posterior,
        ploidy=ploidy,
        stated_ploidy=stated_ploidy,
        family_ploidy=of_family,
        unlisted_ploidy=unlisted,
        mixtures=mixtures,
        contigs_tested=len(testable_contigs(contig[used], int((depth > 0).sum()))),
        aneuploidies=find_aneuploidy(reads, contig[used], profile, ploidy, map_pieces),
        duplicates=duplicates,
        stated=stated,
        pedigree=pedigree,
        mended=_join_duplicates(pedigree, stated, clone),
    )
