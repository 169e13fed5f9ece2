"""From a panel's calls to the few numbers a site that new samples need."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Floats, Floats32, Ints, Ints32
from polygeno.core.panel_calls import SITE_FILTERS, PanelCalls
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.genotypes import count_genotypes
from polygeno.model.learned import Learned
from polygeno.model.reads.likelihood import NULL_YIELD
from polygeno.model.reads.parameters import BIAS, CLEAN, KINDS, STRAY_RATE
from polygeno.model.reference.distributions import population_priors
from polygeno.model.reference.scores import bias_scores, mean_dosage
from polygeno.model.roles import ZERO, Hyperpriors
from polygeno.model.settings import Settings

# No more of a panel's chromosomes are read: for its distributions, and for its haplotypes. Its
# figures for each site still rest on all of them.
MOST_CHROMOSOMES, MOST_HAPLOTYPES = 1024, 2048
# They are in runs of this many samples, which are quick to cut from a record.
_RUN = 8
# Less doubt of a site's labels than this is not carried over.
_LEAST_LABEL_DOUBT = 0.002
# A site's rate of strays is fitted if this many members called homozygous have two wrong reads.
_FEWEST_STRAYS = 3


def choose_members(ploidy: Ints, needed: Ints, linkage: bool) -> Ints:
    """Choose the members that are read: the `needed` ones, and samples spread over the panel."""
    runs = int((MOST_HAPLOTYPES if linkage else MOST_CHROMOSOMES) / ploidy.mean() / _RUN)
    if runs * _RUN >= len(ploidy):
        return np.union1d(np.arange(len(ploidy)), needed)
    return np.union1d(np.arange(runs)[:, None] * len(ploidy) // runs + np.arange(_RUN), needed)


@dataclass(frozen=True)
class Panel:
    """All that a panel's sites share."""

    ploidy: Ints  # [member]
    samples: int  # members or not
    priors: Hyperpriors  # that it was fitted under
    has_artefacts: bool  # in its read model
    member: Ints  # [individual of the new cohort] which member it is, if a parent; or UNKNOWN
    is_array: bool = False  # it has calls alone, so the read model must come from the new reads

    def learned(self, contamination: float = 0.0) -> Learned:
        """Describe its read model under given priors. Depth is no evidence: that needs a batch."""
        kinds = {kind: 0.01 for kind in KINDS if kind != CLEAN} if self.has_artefacts else None
        return Learned("given", priors=self.priors, contamination=contamination, artefacts=kinds)


class PanelSites(NamedTuple):
    """Sites with one number of alleles, which are in the panel's order."""

    read_parameters: Floats32  # [site, parameter]
    priors: Floats32  # [site, genotype, ploidy of the new cohort]
    parents: Floats32  # [site, genotype, parent of the new cohort] zeros if unknown
    # [site, 2] the standard error of log bias, and how far the prior's log odds move with it
    doubt: Floats32
    relabelling: Floats32  # [site, 2] the chances that all dosages are one less, and one more
    label_probability: Floats32  # [site]
    filters: Floats32  # [site, one of SITE_FILTERS] 0 or 1


def sites_from_reads(reads: Ints32, cohort: Cohort) -> PanelSites:
    """Stand in for sites that an array lacks, by the frequency in reads[site, 2, individual]."""
    count, totals = len(reads), reads.sum(axis=2) + 0.5
    frequency = totals / totals.sum(axis=1, keepdims=True)
    priors = population_priors({}, frequency, np.unique(cohort.ploidy))
    shapes = (priors.shape[1], len(cohort.parents)), (2,), (2,), (), (len(SITE_FILTERS),)
    unknown = (np.zeros((count, *shape), np.float32) for shape in shapes)
    return PanelSites(np.zeros((count, 0), np.float32), priors, *unknown)


def _logits(rates: Floats) -> Floats:
    rates = np.clip(np.nan_to_num(rates), 1e-50, 0.999)
    return np.maximum(np.log(rates / (1 - rates)), ZERO)


class Digester:
    """Reduces a panel's calls to what one cohort needs of them. Threads can share one."""

    def __init__(self, panel: Panel, cohort: Cohort) -> None:
        self._panel, self._cohort = panel, cohort
        members = Cohort.unrelated(("",) * len(panel.ploidy), panel.ploidy)
        self._fitter = SiteFitter(members, Settings(), panel.learned())

    def digest(self, calls: PanelCalls) -> PanelSites:
        panel, (sites, alleles, _) = self._panel, calls.reads.shape
        covered = np.asarray(calls.reads.any(axis=1) & calls.posterior.any(axis=1))
        # A member without reads only repeats the prior, unless the whole site was imputed.
        counted = (covered | ~covered.any(axis=1, keepdims=True)).astype(np.float32)
        counts = {
            k: np.einsum(
                "sgi,si->sg",
                calls.posterior[:, : count_genotypes(k, alleles)],
                counted * (panel.ploidy == k),
            ).astype(float)
            for k in np.unique(panel.ploidy).tolist()
        }
        alt = np.nan_to_num(calls.frequency).clip(0, 1)
        frequency = np.column_stack([np.maximum(1 - alt.sum(axis=1), 0), alt])
        priors = population_priors(counts, frequency, np.unique(self._cohort.ploidy))
        parents = np.zeros((*priors.shape[:2], len(self._cohort.parents)), np.float32)
        member = panel.member[self._cohort.parents]
        known = calls.posterior[:, : priors.shape[1], member[member != UNKNOWN]]
        parents[:, : known.shape[1], member != UNKNOWN] = known

        x = np.column_stack([_logits(calls.rates), np.log(calls.bias.clip(1e-9))])
        doubt, relabelling = np.zeros((2, sites, 2))
        if alleles == 2:
            if panel.has_artefacts:
                ploidies, column = np.unique(panel.ploidy, return_inverse=True)
                own = population_priors(counts, frequency, ploidies)
                x, relabelling = self._unreported(calls, x, own, column, covered)
            doubt = self._doubt(calls, x, covered)
        fields = x, priors, parents, doubt, relabelling, calls.label_probability, calls.filters
        return PanelSites._make(values.astype(np.float32) for values in fields)

    def _doubt(self, calls: PanelCalls, x: Floats, covered: Bools) -> Floats:
        """Find `doubt` from the members' Fisher information on log bias and a tilt of the prior.

        Thin reads hardly tell more bias from more of the allele, so the two move as one.
        """
        ploidy, dosage = self._panel.ploidy, mean_dosage(calls.posterior)
        by_bias = covered * bias_scores(x, calls.reads, calls.posterior, ploidy)[0]
        mean = (dosage * covered).sum(axis=1) / np.maximum((ploidy * covered).sum(axis=1), 1)
        by_tilt = covered * (dosage - mean[:, None] * ploidy)
        scale = self._panel.samples / len(ploidy)
        bias, both, tilt = (
            scale * np.einsum("si,si->s", first, second)
            for first, second in ((by_bias, by_bias), (by_bias, by_tilt), (by_tilt, by_tilt))
        )
        slope = -both / (tilt + 1)
        usual_sd = self._panel.priors.get(BIAS.name, BIAS.start)[1]
        error = (bias + slope * both + usual_sd**-2) ** -0.5
        return np.column_stack([error, error * slope])

    def _unreported(
        self, calls: PanelCalls, x: Floats, priors: Floats32, column: Ints, covered: Bools
    ) -> tuple[Floats, Floats]:
        """Add the artefacts to `x`, and find the chances of other labels.

        The rate of strays and the yield of null copies are in no field, so they are fitted again.
        Calls that lean away from this fit show on which side the other labels lie.
        """
        kinds, stray = _logits(calls.artefacts), self._panel.priors.get(STRAY_RATE.name)
        kinds[np.arange(4) != kinds.argmax(axis=1)[:, None]] = ZERO
        has_nulls = (kinds[:, 2:] > ZERO).any(axis=1)
        rest = np.where(has_nulls, -2.0, ZERO), np.full(len(x), (stray or STRAY_RATE.start)[0])
        x = np.column_stack([x, kinds, *rest])
        # Linkage settles labels, but may leave LABELP as it was. Doubt that is left is in every
        # heterozygote's call.
        ploidy, best = self._panel.ploidy, calls.posterior.max(axis=1)
        ends = calls.posterior[:, 0], calls.posterior[:, ploidy, np.arange(len(ploidy))]
        is_pure = np.stack(ends, axis=1) == best[:, None]
        other = 1 - np.nan_to_num(calls.label_probability, nan=1).clip(0, 1)
        other = np.minimum(other, 1 - (best * covered * ~is_pure.any(axis=1)).max(axis=1))
        other *= other > _LEAST_LABEL_DOUBT
        strays = (is_pure & (calls.reads[:, ::-1] > 1) & covered[:, None]).sum(axis=(1, 2))

        sites = np.flatnonzero(has_nulls | (other > 0) | (strays >= _FEWEST_STRAYS))
        lean = np.zeros_like(other)
        if len(sites):
            start, given = (x[sites], np.zeros_like(sites)), priors[sites][..., column]
            fits = self._fitter.fit(calls.reads[sites], given=given, start=start, curvature=True)
            good = np.isfinite(fits.log_likelihood)
            x[sites[good], NULL_YIELD:] = fits.x[good, NULL_YIELD:]
            moved = covered[sites] * mean_dosage(calls.posterior[sites] - fits.posterior)
            lean[sites] = good * moved.sum(axis=1) / np.maximum(covered[sites].sum(axis=1), 1)
        up = np.clip((other + np.nan_to_num(lean)) / 2, 0, other)
        return x, np.column_stack([other - up, up])
