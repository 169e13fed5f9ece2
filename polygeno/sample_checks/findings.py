"""All the checks in turn, and what they find."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Depths, Floats, Ints, Ints32
from polygeno.core.errors import PolygenoError
from polygeno.core.mapping import Map
from polygeno.model.learning.ploidy import most_informative, question_ploidies
from polygeno.model.reads.fractions import SiteProfile
from polygeno.sample_checks.aneuploidy import (
    Aneuploidy,
    ContigSites,
    find_aneuploidy,
    testable_contigs,
)
from polygeno.sample_checks.arrayed import as_if_sequenced, comparable_sites
from polygeno.sample_checks.duplicates import Duplicates, find_duplicates
from polygeno.sample_checks.lineage import Genealogy
from polygeno.sample_checks.mixtures import Mixture, find_mixtures, with_mixtures
from polygeno.sample_checks.parent_ploidy import with_true_parents
from polygeno.sample_checks.pedigree import PedigreeFindings, mend_pedigree
from polygeno.sample_checks.ploidies import fit_ploidies
from polygeno.sample_checks.shared_ploidy import Claims
from polygeno.sample_checks.sites import UnrelatedFitter, biallelic_sites
from polygeno.sample_checks.unreduced import with_unreduced_gametes

# These bound the time and the memory.
_MOST_SITES, _MOST_GENOTYPES = 6000, 4_000_000
_SITES_FOR_PAIRS = 3000


def checked_sites(samples: int) -> int:
    """Return how many sites to look at, which is fewer for very many samples."""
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
    is_open: Bools  # [sample] several ploidies suit its whole group, and the sheet has none
    # [sample] a ploidy that was not listed, and is far likelier; or 0
    unlisted_ploidy: Ints
    mixtures: dict[int, Mixture]  # by sample
    contigs_tested: int
    aneuploidies: list[Aneuploidy]
    duplicates: Duplicates
    stated: Genealogy
    pedigree: PedigreeFindings
    # What a sheet can hold: duplicates are one individual, and each cross gives its child's ploidy.
    mended: Genealogy

    @cached_property
    def depth(self) -> Floats:
        return self.reads.sum(axis=1, dtype=float).mean(axis=0)


def _join_duplicates(found: PedigreeFindings, stated: Genealogy, clone: Ints) -> Genealogy:
    """A clone goes by the member that is a parent, or else by one whose stated parents fit."""
    lineage = found.lineage
    is_parent = np.isin(np.arange(len(clone)), lineage.parents)
    known = (lineage.parents != UNKNOWN).sum(axis=1)
    as_stated = known * (lineage.parents == stated.parents).all(axis=1)
    has_duplicate = np.bincount(clone)[clone] > 1
    generation = np.zeros_like(clone)
    for individual in np.flatnonzero(is_parent & has_duplicate).tolist():
        generation[individual] = len(lineage.ancestors(individual))
    leader = np.full(len(clone) + 1, UNKNOWN)
    ranks = clone == np.arange(len(clone)), known, as_stated, -generation, is_parent
    for individual in np.lexsort(ranks):
        leader[clone[individual]] = individual
    leader[:-1] = leader[clone]
    joined = replace(
        lineage,
        individual=leader[lineage.individual],
        parents=np.where(has_duplicate[:, None], UNKNOWN, leader[lineage.parents]),
    )
    # A clone may hold a plant and its own descendant, and must not close a loop.
    for individual in np.unique(leader[:-1][has_duplicate]).tolist():
        couple = leader[lineage.parents[individual]]
        if individual not in joined.ancestors(*couple.tolist()):
            joined.parents[individual] = couple
    joined.parents[~joined.can_give_ploidy()] = UNKNOWN
    return joined


def check_samples(
    depths: Depths,
    contigs: Sequence[str],
    cohort: Cohort,
    ploidies: Sequence[int],
    candidates: Sequence[int] | None = None,
    map_pieces: Map = map,
    is_arrayed: Bools | None = None,
) -> SampleFindings:
    """Check ploidy, duplicates and purity, and then the pedigree and the contigs.

    `cohort` is as the sheet has it, with ploidy 0 where it has none; its ploidies are tried too.
    `contigs` has each site's, and the findings number them as they come. Reads are left out where
    the sheet gives a sample other copies of the contig.
    `candidates` are individuals, by default the cohort's parents. `is_arrayed` marks the samples
    whose reads stand in for an array's calls.
    """
    claims = Claims.of(cohort)
    listed = tuple(sorted({*ploidies, *claims.ploidy.tolist()} - {0}))
    highest = replace(cohort, ploidy=np.full_like(cohort.ploidy, listed[-1]))
    is_stated = cohort.copies_at(contigs) != UNKNOWN
    used, reads = biallelic_sites(depths.without(is_stated), highest)
    if is_arrayed is not None and is_arrayed.any() and reads[..., ~is_arrayed].any():
        kept = comparable_sites(reads, is_arrayed)
        of_real = fit_ploidies(reads[kept] * ~is_arrayed, listed, claims, map_pieces).profile
        used, reads = used[kept], as_if_sequenced(reads[kept], is_arrayed, of_real)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(contigs))}
    genome = ContigSites(np.array([numbers[name] for name in contigs])[used], is_stated[used])
    if not reads.any():
        raise PolygenoError("no site has two alleles and reads, so there is nothing to check")
    depth = reads.sum(axis=(0, 1), dtype=np.int64)
    profile, support, prior = fit_ploidies(reads, listed, claims, map_pieces)
    expected = np.take(listed, prior.probability.argmax(axis=1))
    support = with_true_parents(support, reads, cohort, prior.choose(support.by_ploidy), expected)

    ploidy = prior.choose(support.by_ploidy)
    chosen = reads[most_informative(reads, _SITES_FOR_PAIRS)]
    fitted = UnrelatedFitter(chosen, ploidy, map_pieces).genotypes()
    support = with_unreduced_gametes(support, cohort, fitted, map_pieces)
    ploidy, before = prior.choose(support.by_ploidy), ploidy
    if (ploidy != before).any():
        fitted = UnrelatedFitter(chosen, ploidy, map_pieces).genotypes()
    duplicates = find_duplicates(fitted.genotypes, ploidy, depth, cohort.individual)
    mixtures = find_mixtures(fitted, support, prior, map_pieces)
    support = with_mixtures(support, prior, ploidy, mixtures)
    del fitted, chosen

    # Duplicates add up their evidence.
    prior, pooled = prior.pooled(duplicates.group), np.zeros_like(support.by_ploidy)
    np.add.at(pooled, duplicates.group, support.by_ploidy)
    pooled = pooled[duplicates.group]
    ploidy = prior.choose(pooled)
    unlisted = question_ploidies(reads, ploidy, claims.peers(ploidy), profile.take, map_pieces)
    unlisted[np.isin(unlisted, listed)] = unlisted[list(mixtures)] = 0

    stated = Genealogy.of(cohort, duplicates.replicate, ploidy, depth)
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
        ploidy_posterior=prior.posterior(pooled),
        ploidy=ploidy,
        stated_ploidy=claims.ploidy,
        is_open=prior.tied.sum(axis=1) > 1,
        unlisted_ploidy=unlisted,
        mixtures=mixtures,
        contigs_tested=len(testable_contigs(genome.contig, int((depth > 0).sum()))),
        aneuploidies=find_aneuploidy(reads, genome, profile, ploidy, map_pieces),
        duplicates=duplicates,
        stated=stated,
        pedigree=pedigree,
        mended=_join_duplicates(pedigree, stated, clone),
    )
