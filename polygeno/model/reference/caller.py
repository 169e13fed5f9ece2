"""The calls of new samples at the records that are matched to a panel's sites."""

import numpy as np
from numpy.typing import NDArray

from polygeno.core.arrays import (
    Bools,
    Calls,
    Depths,
    Floats,
    Floats32,
    Ints,
    Status,
)
from polygeno.core.panel_calls import SITE_FILTERS
from polygeno.model.calling.caller import Caller
from polygeno.model.calling.estimates import HIGH_PMIS
from polygeno.model.calling.statistics import chance_of_variation
from polygeno.model.fitting.chunks import Fitted
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.genotypes import allele_copies
from polygeno.model.reads.likelihood import ALT_NULL, LOG_BIAS, REF_PARALOG
from polygeno.model.reads.observations import Observations
from polygeno.model.reference.agreement import (
    CONTRADICTED,
)
from polygeno.model.reference.fields import ACCURACY, IMPUTED, MISMATCH
from polygeno.model.reference.fitter import Matched, PanelFitter, reads_in_panel_order
from polygeno.model.settings import Thresholds


def _turn(fits: SiteFits, alleles: Ints, ploidy: Ints, has_artefacts: bool) -> None:
    """Turn the fits from the panel's order of alleles to that of each record."""
    orders, count = alleles.argsort(axis=1), alleles.shape[1]
    for order in np.unique(orders, axis=0):
        if (order == np.arange(count)).all():
            continue
        sites = np.flatnonzero((orders == order).all(axis=1))
        for k in np.unique(ploidy).tolist():
            copies, own = allele_copies(k, count), np.flatnonzero(ploidy == k)
            source = (copies[:, None] == copies[:, order]).all(axis=2).argmax(axis=1)
            turned = fits.posterior[np.ix_(sites, source, own)]
            fits.posterior[np.ix_(sites, np.arange(len(copies)), own)] = turned
        biases = slice(LOG_BIAS, LOG_BIAS + count - 1)
        logs = np.pad(fits.x[sites, biases], [(0, 0), (1, 0)])[:, order]
        fits.x[sites, biases] = logs[:, 1:] - logs[:, :1]
        if count == 2 and has_artefacts:
            kinds = slice(REF_PARALOG, ALT_NULL + 1)
            fits.x[sites, kinds] = fits.x[sites, kinds][:, [1, 0, 3, 2]]


class PanelCaller:
    """Calls the records of a chunk that are matched. Threads can share one."""

    def __init__(self, fitter: PanelFitter, thresholds: Thresholds) -> None:
        self.fitter, self.thresholds = fitter, thresholds
        self._caller = Caller(fitter, thresholds)
        imputed = [IMPUTED.id, ACCURACY.id] * thresholds.impute
        self.tags = [*self._caller.tags, MISMATCH.id, *imputed]
        self.tags += ["PDS"] * bool(len(fitter.parent_ploidy))

    def call(
        self, depths: Depths, status: NDArray[np.uint8], groups: list[Matched]
    ) -> tuple[Calls, Floats]:
        """Return the calls, and the tests[record, field of Disagreement], or NaN for none.

        `status` has the reader's verdicts. Records in no group are left as having no reads.
        """
        fitter, cohort = self.fitter, self.fitter.cohort
        status = np.where(status == Status.FITTED, np.uint8(Status.NO_READS), status)
        used, tests = np.zeros(len(depths.reads), bool), np.full((len(depths), 3), np.nan)
        observations, all_fits = {}, {}
        for matched in groups:
            records, count = matched.records, matched.alleles.shape[1]
            if not fitter.takes(count):
                status[records] = Status.TOO_MANY_GENOTYPES
                continue
            reads, has_other = reads_in_panel_order(depths, cohort, records, matched.alleles)
            fits = all_fits[count] = fitter.fit_matched(matched, reads)
            if count == 2:
                tested = matched.sites
                if fitter.is_array:
                    tested = tested._replace(read_parameters=fits.x.astype(np.float32))
                tests[records] = fitter.disagreement(tested, reads, fits.posterior)
            _turn(fits, matched.alleles, cohort.ploidy, fitter.biallelic.reads.has_artefacts)
            fits.outlier[has_other] = 1
            covered = np.asarray(reads.any(axis=(1, 2)))
            order = matched.alleles.argsort(axis=1)
            rows = depths.first_row[records, None] + np.sort(matched.alleles, axis=1)
            turned = np.take_along_axis(reads, order[..., None], axis=1)
            observations[count], used[rows] = Observations(records, rows, turned), True
            outcome = np.where(np.isfinite(fits.log_likelihood), Status.FITTED, Status.FAILED)
            status[records] = np.where(covered | self.thresholds.impute, outcome, Status.NO_READS)
        calls = self._caller.call(Fitted(depths, status, used, observations, all_fits, None))
        flags = np.zeros((len(depths), len(SITE_FILTERS)), bool)
        for matched in groups:
            if seen := observations.get(count := matched.alleles.shape[1]):
                is_fitted = status[seen.sites] == Status.FITTED
                flags[matched.records] = matched.sites.filters * is_fitted[:, None]
                if (imputed := ~seen.reads.any(axis=(1, 2)) & is_fitted).any():
                    self._describe_imputed(calls, matched, seen.rows, imputed, all_fits[count])
                if count == 2 and matched.sites.parents.size:
                    self._describe_parents(calls, matched, is_fitted)
        if fitter.biallelic.judges_sites:
            calls.filters |= dict(zip(SITE_FILTERS, flags.T, strict=True))
        calls.filters[MISMATCH.id] = tests[:, 0] > CONTRADICTED
        return calls, tests

    def _describe_parents(self, calls: Calls, matched: Matched, is_fitted: Bools) -> None:
        parents, ploidy = matched.sites.parents, self.fitter.parent_ploidy
        dosage = parents.argmax(axis=1)
        dosage = np.where(matched.alleles[:, :1] == 0, dosage, ploidy - dosage)
        values = calls.info["PDS"] = np.full((len(calls.status), len(ploidy)), np.nan)
        values[matched.records] = np.where(parents.any(axis=1) & is_fitted[:, None], dosage, np.nan)

    def _describe_imputed(
        self, calls: Calls, matched: Matched, rows: Ints, imputed: Bools, fits: SiteFits
    ) -> None:
        """Figures that are otherwise of the samples with reads are here of them all."""
        cohort, count = self.fitter.cohort, rows.shape[1]
        records, individuals = matched.records[imputed], cohort.individual[~cohort.blank]
        posterior = fits.posterior[imputed][..., individuals].astype(float)
        ploidy = cohort.ploidy[individuals]
        copies, left, spread = np.zeros((len(records), count)), 0.0, 0.0
        for column, k in enumerate(np.unique(cohort.ploidy).tolist()):
            table = allele_copies(k, count)
            own, prior = posterior[:, : len(table), ploidy == k], matched.sites.priors[imputed]
            copies += np.einsum("sgi,ga->sa", own, table)
            left += _variance(own, table).sum(axis=1)
            spread += _variance(prior[:, : len(table), [column]], table)[:, 0] * own.shape[2]
        wrong = 1 - posterior.max(axis=1).mean(axis=1)
        for field, values in ((IMPUTED, 1.0), (ACCURACY, np.clip(1 - left / spread, 0, 1))):
            calls.info.setdefault(field.id, np.full(len(calls.status), np.nan))[records] = values
        calls.info["AF"][rows[imputed]] = copies / ploidy.sum()
        everyone = np.ones((len(records), len(ploidy)), bool)
        calls.info["VARP"][records] = chance_of_variation(
            fits.posterior[imputed][..., individuals], count, ploidy, everyone
        )
        calls.info["PMIS"][records], calls.info["LL"][records] = wrong, np.nan
        if self.thresholds.max_pmis is not None:
            calls.filters[HIGH_PMIS.id][records] = wrong > self.thresholds.max_pmis


def _variance(chances: Floats | Floats32, copies: Ints) -> Floats:
    """Sum the variances[site, individual] of each allele's dosage under chances[site, genotype]."""
    mean = np.einsum("sgi,ga->sai", chances, copies)
    return np.einsum("sgi,g->si", chances, (copies**2).sum(axis=1)) - (mean**2).sum(axis=1)
