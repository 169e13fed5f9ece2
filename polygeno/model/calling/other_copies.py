"""Calls of the samples that have other copies of a contig than their ploidy.

Their reads are left out of the site's fit. That gives the site's bias and noise, and each of these
samples a prior at its ploidy, from its parents or its population. The prior loses or doubles
chromosomes at random, and then meets the sample's reads.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import comb, factorial, softmax

from polygeno.core.arrays import (
    OUTLIER_THRESHOLD,
    UNKNOWN,
    Bools,
    Calls,
    Depths,
    Floats,
    Ints,
    Ints32,
    Status,
)
from polygeno.core.limits import MAX_GENOTYPES
from polygeno.model.calling.estimates import HIGH_PMIS
from polygeno.model.calling.overlay import rows_of, with_genotype_rows
from polygeno.model.calling.statistics import best_genotypes, phred
from polygeno.model.genotypes import allele_copies, count_genotypes
from polygeno.model.reads.genotype_likelihoods import SiteReadModel, log_dirichlet_multinomial
from polygeno.model.reads.likelihood import concentration
from polygeno.model.settings import Thresholds

# The prior probability of a genotype that the others do not foretell, such as a private allele. It
# only has to be within what a few reads outweigh.
_UNFORESEEN = 0.02
_RATES, _LEAST_RATE = ("SEQERR", "OD", "OUTLIER"), 1e-6


@cache
def change_of_copies(ploidy: int, copies: int, alleles: int) -> Floats:
    """Return chances[genotype before, after] when chromosomes are lost or doubled at random."""
    before, after = allele_copies(ploidy, alleles)[:, None], allele_copies(copies, alleles)
    if copies <= ploidy:
        return comb(before, after).prod(axis=2) / comb(ploidy, copies)
    added = np.maximum(after - before, 0)
    chances = ((before / ploidy) ** added / factorial(added)).prod(axis=2)
    return chances * factorial(copies - ploidy) * (after >= before).all(axis=2)


class OtherCopies:
    """Completes the calls of one chunk, whose reads[allele row, sample] are pooled over replicates.

    copies[site, sample] is UNKNOWN where a sample has as many as its ploidy.
    """

    def __init__(self, calls: Calls, reads: Ints32, copies: Ints, contamination: float) -> None:
        self._reads, self._copies, self._contamination = reads, copies, contamination
        self._alleles = np.add.reduceat(calls.used, calls.first_row[:-1], dtype=np.int64)
        self._fitted = calls.status == Status.FITTED
        ploidy = np.where(copies == UNKNOWN, calls.ploidy, np.maximum(copies, 1))
        # Each site gets genotype rows for its most copies, unless those are too many.
        sizes, most = np.diff(calls.first_genotype), ploidy.max(axis=1)
        needed = np.rint(comb(most + self._alleles - 1, most)) * self._fitted
        sizes = np.where(needed > MAX_GENOTYPES, sizes, needed.clip(sizes)).astype(int)
        self.calls = with_genotype_rows(replace(calls, site_ploidy=ploidy), sizes)

    def _posterior(
        self, sites: Ints, rows: Ints, samples: Ints, prior: Floats
    ) -> tuple[Floats, Floats]:
        """Return posterior[site, genotype, sample], and each sample's chance to be an outlier."""
        copies, alleles = int(self._copies[sites[0], samples[0]]), rows.shape[1]
        info, no_sites = dict(self.calls.info), np.zeros(len(self._fitted))
        info |= {tag: np.fmax(info.get(tag, no_sites), _LEAST_RATE) for tag in _RATES}
        model = SiteReadModel.of(info, Depths(self._reads, self.calls.first_row), sites, rows)
        shares = model.read_shares(copies, self._contamination, info["AF"][rows][:, None])
        reads, even = self._reads[rows][..., samples], np.full((1, 1, alleles), 1 / alleles)
        sound = log_dirichlet_multinomial(reads, shares, concentration(model.overdispersion))
        stray = log_dirichlet_multinomial(reads, even, np.array([float(alleles)]))
        outliers = info["OUTLIER"][sites, None, None]
        sound = sound.swapaxes(1, 2) + np.log1p(-outliers)
        stray = stray.swapaxes(1, 2) + np.log(outliers)
        either = np.logaddexp(sound, stray)
        posterior = softmax(np.log(prior) + either, axis=1)
        return posterior, (posterior * np.exp(stray - either)).sum(axis=1)

    def _call(self, sites: Ints, samples: Ints, thresholds: Thresholds) -> None:
        """Call samples of one ploidy and copy number, at sites with one number of alleles."""
        calls, alleles = self.calls, int(self._alleles[sites[0]])
        ploidy, copies = int(calls.ploidy[samples[0]]), int(self._copies[sites[0], samples[0]])
        declared, cells = rows_of(calls.first_row, sites), np.ix_(sites, samples)
        rows = declared[calls.used[declared]].reshape(len(sites), alleles)
        calls.genotype[cells] = calls.quality[cells] = UNKNOWN
        calls.dosage[np.ix_(declared, samples)] = np.nan
        # HOMP stays as that of a child without reads, which the exports of a whole map need.
        for tag in calls.per_sample.keys() - {"HOMP"}:
            calls.per_sample[tag][cells] = np.nan
        if calls.phased is not None:
            calls.phased[cells] = 0
        if not copies or count_genotypes(copies, alleles) > MAX_GENOTYPES:
            return

        change, first = change_of_copies(ploidy, copies, alleles), calls.first_genotype[sites, None]
        prior = change.T @ calls.probabilities[(first + np.arange(len(change)))[..., None], samples]
        prior += _UNFORESEEN * (1 / change.shape[1] - prior)
        posterior, outlier = self._posterior(sites, rows, samples, prior)
        has_reads = self._reads[rows][..., samples].sum(axis=1) > 0
        shown = has_reads | thresholds.impute
        genotype, p_wrong = best_genotypes(posterior.astype(np.float32))
        called = shown & (outlier <= OUTLIER_THRESHOLD) & (p_wrong <= 1 - thresholds.min_prob)
        calls.genotype[cells] = np.where(called, genotype, UNKNOWN)
        calls.quality[cells] = np.where(shown, np.rint(phred(p_wrong)), UNKNOWN)
        calls.per_sample["OP"][cells] = np.where(has_reads, outlier, np.nan)[..., None]
        calls.probabilities[np.ix_(rows_of(calls.first_genotype, sites), samples)] = 0
        calls.probabilities[(first + np.arange(change.shape[1]))[..., None], samples] = posterior
        dosage = allele_copies(copies, alleles).T @ posterior
        calls.dosage[rows[..., None], samples] = np.where(shown[:, None], dosage, np.nan)

    def _count_again(self, site: int, thresholds: Thresholds) -> None:
        """Renew the INFO fields that add up the samples' calls."""
        calls, (first, end) = self.calls, self.calls.first_row[site : site + 2]
        assert calls.site_ploidy is not None
        rows, ploidy = first + np.flatnonzero(calls.used[first:end]), calls.site_ploidy[site]
        has_reads, genotype = ~np.isnan(calls.per_sample["OP"][site, :, 0]), calls.genotype[site]
        counts = np.zeros(len(rows))
        for own in np.unique(ploidy[genotype != UNKNOWN]).tolist():
            called = genotype[(ploidy == own) & (genotype != UNKNOWN)]
            counts += allele_copies(own, len(rows))[called].sum(axis=0)
        calls.info["AC"][rows], calls.info["AN"][site] = counts, counts.sum()
        if has_reads.any():
            dosages = calls.dosage[rows][:, has_reads].sum(axis=1, dtype=float)
            calls.info["AF"][rows] = dosages / ploidy[has_reads].sum()
            best = calls.probabilities[slice(*calls.first_genotype[site : site + 2])].max(axis=0)
            calls.info["PMIS"][site] = wrong = max(1 - best[has_reads].mean(dtype=float), 0)
            if thresholds.max_pmis is not None:
                calls.filters[HIGH_PMIS.id][site] = wrong > thresholds.max_pmis

    def call(self, has_prior: Bools, thresholds: Thresholds) -> Calls:
        """Call them all. `has_prior` marks the sites that were fitted without their reads."""
        calls = self.calls
        wanted = np.flatnonzero(self._fitted & (self._copies.max(axis=1) != UNKNOWN))
        groups: dict[tuple[bytes, int, bool], list[int]] = {}
        for site in wanted.tolist():
            key = self._copies[site].tobytes(), int(self._alleles[site]), bool(has_prior[site])
            groups.setdefault(key, []).append(site)
        for sites in map(np.array, groups.values()):
            copies = self._copies[sites[0]]
            chosen = copies != UNKNOWN if has_prior[sites[0]] else copies == 0
            for kind in set(zip(calls.ploidy[chosen], copies[chosen], strict=True)):
                samples = np.flatnonzero((calls.ploidy == kind[0]) & (copies == kind[1]))
                self._call(sites, samples, thresholds)
        for site in wanted.tolist():
            self._count_again(site, thresholds)
        return calls
