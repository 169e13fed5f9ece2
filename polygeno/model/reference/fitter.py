"""New reads at a panel's sites.

Nothing is estimated from them, so each sample stands alone, unless the panel is an array's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import (
    UNKNOWN,
    Bools,
    Cohort,
    Depths,
    Floats,
    Floats32,
    Ints,
    Ints32,
    Status,
)
from polygeno.core.count_limits import NO_LIMITS, CountLimits
from polygeno.model.fitting.chunks import ChunkFitter
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.reads.likelihood import LOG_BIAS
from polygeno.model.reads.observations import pool_replicates
from polygeno.model.reference.agreement import (
    FEWEST_SCREENED,
    disagreement,
    looks_odd,
    tilted,
)
from polygeno.model.reference.distributions import children_of, inherit
from polygeno.model.reference.scores import bias_scores
from polygeno.model.reference.sites import Panel, PanelSites
from polygeno.model.settings import Settings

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
    """Fits new reads under a panel's read model and priors. Threads can share one."""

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
        """Return the priors[site, genotype, individual] that the site alone gives."""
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
        """Fit at the panel's bias, and to each side as far as the panel leaves it in doubt."""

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
        """Return the likelihood[site, dosage, individual], with the largest at 1."""
        priors, total = self.priors(sites), 0.0
        sites = self.calibrated(sites, reads, priors) if self.is_array else sites
        for fits in self._at_points(sites, reads, priors):
            own = np.nan_to_num(fits.likelihood).astype(float) + 1e-30
            total = total + own / (own * priors).sum(axis=1, keepdims=True)
        return (total / np.max(total, axis=1, keepdims=True)).astype(np.float32)

    def fit_matched(self, matched: Matched, reads: Ints32) -> SiteFits:
        """Fit reads[site, allele, individual], which are in the panel's order of alleles."""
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
        """Return the tests[site, field of Disagreement], or NaN where none was made.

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


def reads_in_panel_order(
    depths: Depths, cohort: Cohort, records: Ints, alleles: Ints
) -> tuple[Ints32, Bools]:
    """Return reads[site, allele, individual], and whether each also has some other allele."""
    pooled = pool_replicates(depths, cohort)
    reads = pooled[depths.first_row[records, None] + alleles]
    depth = np.add.reduceat(pooled, depths.first_row[:-1], dtype=np.int64)[records]
    return reads, depth - reads.sum(axis=1) >= np.maximum(2, depth / (3 * cohort.ploidy))
