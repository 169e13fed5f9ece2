"""The last stage of the model: a fitted chunk in, its calls out."""

import numpy as np

from polygeno.core.arrays import (
    OUTLIER_THRESHOLD,
    UNKNOWN,
    UNREAD,
    Bools,
    Calls,
    Floats,
    Floats32,
    Status,
    row_offsets,
)
from polygeno.model.calling.estimates import HIGH_PMIS, estimates, optional_tags
from polygeno.model.calling.statistics import (
    best_genotypes,
    chance_of_variation,
    make_homozygous,
    mean_copies,
    phred,
)
from polygeno.model.fitting.chunks import ChunkFitter, Fitted
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.invariant import InvariantFits
from polygeno.model.genotypes import allele_copies, count_genotypes
from polygeno.model.priors.population_model import Estimates
from polygeno.model.reads.heterozygosity import hind_he
from polygeno.model.reads.observations import Observations, alt_values
from polygeno.model.settings import Thresholds


class Caller:
    """Turns posteriors into genotypes and the figures of INFO. Threads can share one."""

    def __init__(self, fitter: ChunkFitter, thresholds: Thresholds) -> None:
        self._fitter, self.thresholds, cohort = fitter, thresholds, fitter.cohort
        self._model, self._ploidy = fitter.biallelic.prior.model, cohort.sample_ploidy
        # A slice copies nothing when every sample is an individual of its own.
        plain = np.array_equal(cohort.individual, np.arange(len(cohort.samples)))
        self._of_sample = slice(len(cohort.samples)) if plain else cohort.individual

    @property
    def tags(self) -> list[str]:
        """The optional fields and filters that the calls may have."""
        has_limit = self.thresholds.max_pmis is not None
        return optional_tags(self._fitter.biallelic) + [HIGH_PMIS.id] * has_limit

    def call(self, fitted: Fitted) -> Calls:
        depths, (rows, samples) = fitted.depths, fitted.depths.reads.shape
        good = fitted.status == Status.FITTED
        genotypes = np.zeros(len(depths), np.int64)
        for alleles, seen in fitted.observations.items():
            genotypes[seen.sites] = count_genotypes(int(self._ploidy.max()), alleles)
        first_genotype = row_offsets(genotypes * good)
        covered = np.zeros((len(depths), samples), bool)
        for allele in range(depths.alleles.max(initial=0)):
            of_allele = depths.first_row[:-1] + np.minimum(allele, depths.alleles - 1)
            covered |= depths.reads[of_allele] > 0
        calls = Calls(
            status=fitted.status,
            first_row=depths.first_row,
            used=fitted.used,
            ploidy=self._ploidy,
            genotype=np.full((len(depths), samples), UNKNOWN, np.int32),
            quality=np.full((len(depths), samples), UNKNOWN, np.int32),
            probabilities=np.empty((first_genotype[-1], samples), np.float32),
            first_genotype=first_genotype,
            dosage=np.full((rows, samples), np.nan, np.float32),
            info={
                "AF": np.where(np.repeat(good, depths.alleles), 0.0, np.nan),
                "AC": np.zeros(rows),
                "AN": np.zeros(len(depths)),
                "NS": np.where(np.isin(fitted.status, UNREAD), np.nan, covered.sum(axis=1)),
            },
            site_quality=np.full(len(depths), np.nan) if self._model.sets_quality else None,
        )
        for alleles, seen in fitted.observations.items():
            fits, keep = fitted.fits.get(alleles), good[seen.sites]
            invariant = fitted.invariant if alleles == 2 else None
            if not keep.all():
                invariant = invariant and invariant.take(keep)
                seen = Observations(seen.sites[keep], seen.rows[keep], seen.reads[keep])
                fits = None if fits is None else fits.take(keep)
            if keep.any():
                parent = alt_values(fitted.parent_frequency, seen) if alleles == 2 else None
                self._call_sites(calls, seen, fits, invariant, parent)
        unused = np.flatnonzero(~fitted.used)
        site_of_unused = np.searchsorted(depths.first_row, unused, side="right") - 1
        calls.dosage[unused] = np.where(calls.quality[site_of_unused] == UNKNOWN, np.nan, 0)
        return calls

    def _copies(self, alleles: int, ploidy: int, genotypes: int) -> Floats32:
        """Return copies[allele, genotype], padded to the genotypes of the highest ploidy."""
        own, copies = allele_copies(ploidy, alleles), np.zeros((alleles, genotypes), np.float32)
        copies[:, : len(own)] = own.T
        return copies

    def _beliefs(
        self, fits: SiteFits | None, invariant: InvariantFits | None, alleles: int, has_reads: Bools
    ) -> tuple[Floats32, Floats32, Floats]:
        """Return the samples' posteriors and chances to be outliers, and each site's to vary."""
        sites, samples = has_reads.shape
        if fits is None:
            certain = np.ones((sites, 1, samples), np.float32)
            return certain, np.zeros((sites, samples), np.float32), np.zeros(sites)
        posterior = fits.whole_posterior()[..., self._of_sample]
        outlier = fits.outlier[:, self._of_sample]
        ploidy = self._model.modelled_ploidy(self._ploidy)
        varies = chance_of_variation(posterior, alleles, ploidy, has_reads)
        if not invariant or not (fixed := invariant.posterior(fits.log_evidence)).any():
            return posterior, outlier, varies
        posterior = make_homozygous(posterior, fixed, invariant.allele[:, None] * ploidy)
        return posterior, outlier * (1 - fixed[:, None]).astype(np.float32), varies * (1 - fixed)

    def _call_sites(
        self,
        calls: Calls,
        seen: Observations,
        fits: SiteFits | None,
        invariant: InvariantFits | None,
        parent_frequency: Floats | None,
    ) -> None:
        """Fill in the sites of `seen`. Those with REF alone need no fit."""
        sites, alleles, thresholds = seen.sites, seen.rows.shape[1], self.thresholds
        has_reads = np.asarray(seen.reads.any(axis=1))[:, self._of_sample]
        posterior, outlier, varies = self._beliefs(fits, invariant, alleles, has_reads)
        dosage = np.empty((len(sites), alleles, has_reads.shape[1]), np.float32)
        ploidies = np.unique(self._ploidy).tolist()
        columns = [self._ploidy == k if len(ploidies) > 1 else slice(None) for k in ploidies]
        for ploidy, chosen in zip(ploidies, columns, strict=True):
            modelled = int(self._model.modelled_ploidy(np.array(ploidy)))
            copies = self._copies(alleles, modelled, posterior.shape[1]) * (ploidy / modelled)
            dosage[..., chosen] = mean_copies(copies, posterior[..., chosen])
        posterior = self._model.called_posterior(posterior, alleles)
        # An unsequenced parent may have more genotypes than any sample.
        posterior = posterior[:, : count_genotypes(ploidies[-1], alleles)]

        genotype, p_wrong = best_genotypes(posterior)
        shown = has_reads | (thresholds.impute & ~self._fitter.cohort.blank)
        called = shown & (outlier <= OUTLIER_THRESHOLD) & (p_wrong <= 1 - thresholds.min_prob)
        calls.genotype[sites] = genotype = np.where(called, genotype, UNKNOWN)
        calls.quality[sites] = np.where(shown, np.rint(phred(p_wrong)).astype(np.int32), UNKNOWN)
        rows = calls.first_genotype[sites, None] + np.arange(posterior.shape[1])
        calls.probabilities[rows] = posterior
        hidden = np.where(shown, np.float32(0), np.float32(np.nan))
        calls.dosage[seen.rows] = dosage + hidden[:, None]

        chromosomes = np.maximum(has_reads @ self._ploidy, 1)[:, None]
        frequency = (dosage * has_reads[:, None]).sum(axis=2, dtype=float) / chromosomes
        covered = np.maximum(has_reads.sum(axis=1), 1)
        found = Estimates()
        if fits is not None:
            depth = seen.reads.sum(axis=(1, 2)) / covered
            fitter = self._fitter.by_alleles[alleles]
            found = estimates(fitter, fits, frequency, depth, parent_frequency)
        counts = np.zeros(seen.rows.shape)
        for ploidy, chosen in zip(ploidies, columns, strict=True):
            # Index UNKNOWN finds the last column, which is padding.
            copies = self._copies(alleles, ploidy, posterior.shape[1] + 1)
            counts += copies.take(genotype[:, chosen], axis=1).sum(axis=2).T
        wrong = (p_wrong * has_reads).sum(axis=1, dtype=float) / covered
        found.by_allele |= {"AF": frequency, "AC": counts}
        found.by_site |= {
            "VARP": varies,
            "AN": counts.sum(axis=1),
            "PMIS": wrong,
            "HINDHE": hind_he(seen.reads),
        }
        if thresholds.max_pmis is not None:
            found.filters[HIGH_PMIS.id] = wrong > thresholds.max_pmis
        per_sample = {tag: each[:, self._of_sample] for tag, each in found.by_individual.items()}
        per_sample["OP"] = np.where(has_reads, outlier, np.float32(np.nan))[..., None]
        for tag, values in per_sample.items():
            values = (values + hidden[..., None]).astype(np.float32)
            _scatter(calls.per_sample, tag, len(calls.status), sites, values)
        for tag, values in found.by_site.items():
            _scatter(calls.info, tag, len(calls.status), sites, values)
        for tag, values in found.by_allele.items():
            _scatter(calls.info, tag, len(calls.used), seen.rows.ravel(), values.ravel())
        for tag, mask in found.filters.items():
            calls.filters.setdefault(tag, np.zeros(len(calls.status), bool))[sites] = mask
        calls.labels |= found.labels
        if calls.site_quality is not None:
            calls.site_quality[sites] = 0.0 if found.site_quality is None else found.site_quality


def _scatter(fields: dict, tag: str, size: int, where: np.ndarray, values: np.ndarray) -> None:
    if tag not in fields:
        fields[tag] = np.full((size, *values.shape[1:]), np.nan, values.dtype)
    fields[tag][where] = values
