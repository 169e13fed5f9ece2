"""New reads at a panel's sites.

Nothing is estimated from them, so each sample stands alone, unless the panel is an array's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polygeno.core.arrays import (
    UNKNOWN,
    Bools,
    Calls,
    Cohort,
    Depths,
    Floats,
    Floats32,
    Ints,
    Ints32,
    Status,
)
from polygeno.core.count_limits import NO_LIMITS, CountLimits
from polygeno.core.panel_calls import SITE_FILTERS
from polygeno.model.calling.caller import Caller
from polygeno.model.calling.estimates import HIGH_PMIS
from polygeno.model.calling.statistics import chance_of_variation
from polygeno.model.fitting.chunks import ChunkFitter, Fitted
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.genotypes import allele_copies
from polygeno.model.reads.likelihood import ALT_NULL, LOG_BIAS, REF_PARALOG
from polygeno.model.reads.observations import Observations, pool_replicates
from polygeno.model.reference.agreement import (
    CONTRADICTED,
    FEWEST_SCREENED,
    disagreement,
    looks_odd,
    tilted,
)
from polygeno.model.reference.distributions import children_of, inherit
from polygeno.model.reference.fields import ACCURACY, IMPUTED, MISMATCH
from polygeno.model.reference.scores import bias_scores
from polygeno.model.reference.sites import Panel, PanelSites
from polygeno.model.settings import Settings, Thresholds

# With 0, these are three points of equal weight that have a standard normal's variance.
_SIDE = 1.5**0.5
# A smaller standard error of log bias is lost in the scatter of any reads.
_LEAST_BIAS_DOUBT = 0.04
_AVERAGED = ("posterior", "outlier", "likelihood")


class Matched(NamedTuple):
    """The records of a chunk that are the panel's sites of one number of alleles."""

    records: Ints  # [site] rising
    alleles: Ints  # [site, allele of the panel] its place among the record's; one of them is REF
    sites: PanelSites
    linked: Floats32 | None = None  # [site, dosage, individual] priors from haplotypes, or zeros


class PanelFitter(ChunkFitter):
    """Threads can share one."""

    def __init__(
        self,
        panel: Panel,
        cohort: Cohort,
        contamination: float = 0.0,
        limits: CountLimits = NO_LIMITS,
    ) -> None:
        nobody = np.full_like(cohort.mother, UNKNOWN)
        unrelated = replace(cohort, mother=nobody, father=nobody, population=nobody * 0)
        super().__init__(
            unrelated, Settings(), replace(panel.learned(contamination), limits=limits)
        )
        self.pedigree, self.children = cohort, children_of(cohort, panel.member)
        self.panel, self.is_array = panel, panel.is_array
        self.parent_ploidy = cohort.ploidy[cohort.parents]
        self._column = np.unique(cohort.ploidy, return_inverse=True)[1]

    def takes(self, alleles: int) -> bool:
        return self._status(alleles) == Status.FITTED

    def priors(self, sites: PanelSites, alleles: int = 2) -> Floats32:
        """[site, genotype, individual] from the site alone."""
        priors = sites.priors[..., self._column]
        if alleles == 2 and len(self.children):
            inherit(priors, sites.parents, self.pedigree, self.children)
        return priors

    def calibrated(self, sites: PanelSites, reads: Ints32, priors: Floats32) -> PanelSites:
        """Give an array's sites the read model that fits the new reads best under these priors."""
        fitter, covered = self.by_alleles[reads.shape[1]], np.flatnonzero(reads.any(axis=(1, 2)))
        stated = self.learned.priors or {}
        usual = np.array([stated.get(role.name, role.start) for role in fitter.reads.roles])
        x, doubt = np.tile(usual[:, 0], (len(reads), 1)), np.zeros_like(sites.doubt)
        if len(covered):
            fits = fitter.fit(reads[covered], given=priors[covered])
            good = np.isfinite(fits.log_likelihood)
            covered, posterior = covered[good], fits.posterior[good]
            x[covered] = fits.x[good, : x.shape[1]]
            if fitter is self.biallelic:
                scores, _ = bias_scores(x[covered], reads[covered], posterior, self.cohort.ploidy)
                doubt[covered, 0] = ((scores**2).sum(axis=1) + usual[LOG_BIAS, 1] ** -2) ** -0.5
        return sites._replace(read_parameters=x.astype(np.float32), doubt=doubt)

    def _at_points(self, sites: PanelSites, reads: Ints32, priors: Floats32) -> list[SiteFits]:
        """Under the panel's bias, and to each side as far as the panel leaves it in doubt."""

        def fit_at(point: float, own: Bools | slice) -> SiteFits:
            x, (error, tilt) = sites.read_parameters[own].astype(float), sites.doubt[own].T
            x[:, LOG_BIAS] += point * error
            given = tilted(priors[own], point * tilt) if point else priors
            start, fitter = (x, np.zeros(len(x), np.int64)), self.by_alleles[reads.shape[1]]
            return fitter.fit(reads[own], given=given, start=start, factors=True, optimise=False)

        points, doubtful = [fit_at(0, slice(None))], sites.doubt[:, 0] > _LEAST_BIAS_DOUBT
        for point in (-_SIDE, _SIDE):
            copies = {name: getattr(points[0], name).copy() for name in _AVERAGED}
            if doubtful.any():
                side = fit_at(point, doubtful)
                for name, values in copies.items():
                    values[doubtful] = getattr(side, name)
            points.append(points[0]._replace(**copies))
        return points

    def likelihood(self, sites: PanelSites, reads: Ints32) -> Floats32:
        """[site, dosage, individual], with the largest at 1."""
        priors, total = self.priors(sites), 0.0
        sites = self.calibrated(sites, reads, priors) if self.is_array else sites
        for fits in self._at_points(sites, reads, priors):
            own = np.nan_to_num(fits.likelihood).astype(float) + 1e-30
            total = total + own / (own * priors).sum(axis=1, keepdims=True)
        return (total / np.max(total, axis=1, keepdims=True)).astype(np.float32)

    def fit_matched(self, matched: Matched, reads: Ints32) -> SiteFits:
        """In the panel's order of alleles, as reads[site, allele, individual] is."""
        sites, priors = matched.sites, self.priors(matched.sites, reads.shape[1])
        if matched.linked is not None:
            priors = np.where(matched.linked.any(axis=1, keepdims=True), matched.linked, priors)
        sites = self.calibrated(sites, reads, priors) if self.is_array else sites
        points = self._at_points(sites, reads, priors)
        posterior = np.mean([fits.posterior for fits in points], axis=0)
        posterior = np.where(reads.any(axis=1, keepdims=True), posterior, priors)
        if (doubtful := sites.relabelling.any(axis=1)).any():
            moved = self._relabelled(posterior[doubtful], sites.relabelling[doubtful])
            has_reads = reads[doubtful].any(axis=1, keepdims=True)
            posterior[doubtful] = np.where(has_reads, moved, posterior[doubtful])
        return points[0]._replace(
            posterior=posterior,
            outlier=np.mean([fits.outlier for fits in points], axis=0),
            label_probability=sites.label_probability.astype(float),
        )

    def _relabelled(self, posterior: Floats32, chances: Floats32) -> Floats32:
        down, up = chances.T[..., None, None]
        falling = down * posterior[:, 1:]
        can_rise = np.arange(posterior.shape[1] - 1)[:, None] < self.cohort.ploidy
        rising = up * posterior[:, :-1] * can_rise
        moved = posterior.copy()
        moved[:, :-1] += falling - rising
        moved[:, 1:] += rising - falling
        return np.maximum(moved, 0)

    def disagreement(self, sites: PanelSites, reads: Ints32, posterior: Floats32) -> Floats:
        """[site, field of Disagreement], or NaN where it was not tested.

        In a large batch, the test of a site is made where it looks odd, and the others at a few.
        """
        x, ploidy = sites.read_parameters.astype(float), self.cohort.ploidy
        priors = self.priors(sites)
        present = reads.any(axis=1).sum(axis=1)
        odd, drawn = present > 0, present > 0
        if (many := present >= FEWEST_SCREENED).any():
            odd &= ~many | looks_odd(x, reads, priors, posterior, ploidy)
            drawn &= np.arange(len(x)) % np.maximum(4 * present // FEWEST_SCREENED, 1) == 0
        tests = np.full((len(x), 3), np.nan)
        if (own := odd | drawn).any():
            tests[own] = np.column_stack(
                disagreement(
                    self.biallelic,
                    reads[own],
                    x[own],
                    sites.doubt[own, 0],
                    priors[own],
                    sites.priors[own, :, -1],
                    ploidy,
                )
            )
        return np.where(np.column_stack([odd, drawn, drawn]), tests, np.nan)


def _turn(fits: SiteFits, alleles: Ints, ploidy: Ints, has_artefacts: bool) -> None:
    """From the panel's order of alleles to that of each record."""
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


def reads_in_panel_order(
    depths: Depths, cohort: Cohort, records: Ints, alleles: Ints
) -> tuple[Ints32, Bools]:
    """[site, allele, individual]; and [site, individual] whether it has an allele beside those."""
    pooled = pool_replicates(depths, cohort)
    reads = pooled[depths.first_row[records, None] + alleles]
    depth = np.add.reduceat(pooled, depths.first_row[:-1], dtype=np.int64)[records]
    return reads, depth - reads.sum(axis=1) >= np.maximum(2, depth / (3 * cohort.ploidy))


class PanelCaller:
    """From a chunk's depths to the calls at the records that are matched. Threads can share one."""

    def __init__(self, fitter: PanelFitter, thresholds: Thresholds) -> None:
        self.fitter, self.thresholds = fitter, thresholds
        self._caller = Caller(fitter, thresholds)
        imputed = [IMPUTED.id, ACCURACY.id] * thresholds.impute
        self.tags = [*self._caller.tags, MISMATCH.id, *imputed]
        self.tags += ["PDS"] * bool(len(fitter.parent_ploidy))

    def call(
        self, depths: Depths, status: NDArray[np.uint8], groups: list[Matched]
    ) -> tuple[Calls, Floats]:
        """With [record, field of Disagreement], which is NaN where nothing was tested.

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
    """[site, individual] of the dosages, summed over alleles, from chances[site, genotype, ...]."""
    mean = np.einsum("sgi,ga->sai", chances, copies)
    return np.einsum("sgi,g->si", chances, (copies**2).sum(axis=1)) - (mean**2).sum(axis=1)
