"""The engine made ready for one kind of site, one number of alleles and one prior."""

import math
import threading
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Cohort, Floats, Floats32, Ints, Ints32
from polygeno.model.fitting.engine import Problem, SiteFits, fit_sites
from polygeno.model.fitting.modes import allocate_modes
from polygeno.model.fitting.objective import Prior, Site
from polygeno.model.fitting.optimize import WIDE_SD, allocate_optimiser, make_parameters
from polygeno.model.fitting.starts import Search
from polygeno.model.learned import Learned
from polygeno.model.priors.genotype_prior import GenotypePrior
from polygeno.model.reads.censored import allocate_censored
from polygeno.model.reads.completions import complete
from polygeno.model.reads.likelihood import FIRST_ERROR
from polygeno.model.reads.parameters import (
    CLEAN,
    KINDS,
    OUTLIER_RATE,
    STRAY_RATE,
    WIDE_BIAS,
    ReadSpecification,
)
from polygeno.model.reads.units import allocate_tables, allocate_units
from polygeno.model.roles import ZERO
from polygeno.model.settings import Settings

_UPDOG_STARTS = (0.0, -0.5, 0.5, -1.0, 1.0)
_WORTH_A_START = 0.01
_USUAL, _ODD = 1.5, 2.0  # standard deviations


class FitRequest(NamedTuple):
    """Some sites to fit, and how."""

    reads: Ints32  # [site, allele, individual]
    parent_frequency: Floats | None = None  # [site] of the parent species of `--model allo`
    given: Floats32 | None = None  # [site, genotype, individual] the priors of the model `given`
    start: tuple[Floats, Ints] | None = None  # each site's parameters and variant, to search from
    optimise: bool = True  # if not, the parameters stay at `start`
    factors: bool = False  # keep the likelihood and the prior, whose product is the posterior
    curvature: bool = False  # keep that for learning, which makes do with a rough posterior

    def take(self, sites: Bools) -> "FitRequest":
        own = FitRequest._make(v[sites] if isinstance(v, np.ndarray) else v for v in self)
        return own._replace(start=self.start and (self.start[0][sites], self.start[1][sites]))


class ModeSearch:
    """Finds the modes of each site's posterior. Each thread gets scratch space of its own."""

    def __init__(
        self,
        cohort: Cohort,
        settings: Settings,
        learned: Learned,
        alleles: int = 2,
        kind: str = CLEAN,
    ) -> None:
        self.reads = ReadSpecification(cohort.ploidy, settings, learned, alleles, kind)
        self._limits = learned.limits
        self._sequenced = np.isin(np.arange(len(cohort.names)), cohort.individual[~cohort.blank])
        self.prior = GenotypePrior(cohort, settings, learned, alleles, len(self.reads.roles))
        self.roles = self.reads.roles + self.prior.roles
        fixed = self.reads.fixed | self.prior.fixed
        # Where no sample has the other allele, neither outliers nor strays can have it from one.
        idle = dict.fromkeys(self.prior.roles, 0.0) | {OUTLIER_RATE: ZERO, STRAY_RATE: ZERO}
        self.parameters, self._if_invariant = (
            make_parameters(self.roles, each, learned.priors) for each in (fixed, fixed | idle)
        )
        for parameters in self.parameters, self._if_invariant:
            parameters.wide_share[self.reads.biases] = (learned.artefacts or {}).get(WIDE_BIAS, 0)
        # Homozygotes pin no labels where they may belong to another population or subgenome.
        has_tame_bias = (learned.artefacts or {}).get(WIDE_BIAS) == 0
        self._may_settle = alleles == 2 and has_tame_bias and not learned.spectrum
        self._of_thread = threading.local()
        self.search = self._plan_search(alleles, kind, like_updog=learned.priors is None)

    def _plan_search(self, alleles: int, kind: str, like_updog: bool) -> Search:
        parameters, bias = self.parameters, self.reads.first_bias
        weights = np.log(self.prior.shape.variant_weights)
        if kind != CLEAN and self.prior.has_mixture:
            weights[1] = -1e300  # both an artefact and distorted segregation are too rare to try
        free, ploidy = parameters.lower < parameters.upper, int(self.prior.layout.ploidy.max())
        biases = [parameters.mean[bias]]
        if like_updog:
            return Search(
                np.array(_UPDOG_STARTS if free[bias] else biases),
                np.zeros(len(_UPDOG_STARTS), bool),
                weights,
                tolerance=1e-5,
                give_up_below=math.inf,
                same_mode=0.01,
                average=len(weights) > 1,
            )
        if free[bias]:
            # Shifting the labels by one moves log bias by about 4 / ploidy, or more.
            spacing = 3.0 / max(ploidy, 3)
            far = 2.5 * parameters.precision[bias] ** -0.5
            if parameters.wide_share[bias] > _WORTH_A_START:
                far = max(far, 1.5 * WIDE_SD)
            reach = min(round(far / spacing), 4 if kind == CLEAN else 1)
            biases = [biases[0] + spacing * n for n in sorted(range(-reach, reach + 1), key=abs)]
        at_edge = [True] * len(biases) * kind.endswith("paralog") + [False] * (len(biases) + 1)
        if kind.endswith("paralog"):
            biases *= 2
        elif kind == "REF null":
            biases, at_edge[-1] = [*biases, biases[0]], True
        elif kind == CLEAN and alleles == 2 and free[bias] and free[FIRST_ERROR]:
            biases.append(math.nan)
        # A site's quality needs the mass of variants that are far behind.
        return Search(
            np.array(biases),
            np.array(at_edge),
            weights,
            tolerance=5e-3,
            give_up_below=math.inf if self.prior.model.sets_quality else 6.0,
            same_mode=2.0 if kind == CLEAN else 10.0,
            average=True,
            probe=2.0 / ploidy if free[bias] else 0.0,
            settled_within=_USUAL * (kind == CLEAN and self._may_settle),
            has_fallback=self.prior.has_mixture,
            odd_beyond=_ODD,
            read_parameters=len(self.reads.roles),
        )

    def _site(self, reads: Ints32, each_alone: bool) -> Site:
        """Return this thread's tables, with what these reads need if they are censored."""
        layout, model = self.prior.layout, self.reads.compiled
        own, states = self._of_thread, model.copies.shape[1]
        if not hasattr(own, "tables"):
            own.units = allocate_units(layout)
            own.tables = allocate_tables(layout, len(self.roles), states, len(model.of_shares))
        censored = None
        if any(self._limits):
            found = complete(reads, self._limits, None if each_alone else self._sequenced)
            censored = allocate_censored(found, layout, states)
        model = model._replace(judges_each_alone=each_alone)
        return Site(model, layout, own.units, own.tables, censored)

    def problem(self, request: FitRequest) -> Problem:
        """Lay out what the kernel needs to carry out the request."""
        search, given, size = self.search, request.given, len(self.roles)
        if request.curvature or not request.optimise:
            # Learning can spare the rare mode that only a patient search finds.
            search = search._replace(settled_within=0.0, odd_beyond=math.inf, probe=0.0)
        tolerance = search.tolerance if request.optimise else math.inf
        search = search._replace(warm=request.start is not None, tolerance=tolerance)
        changes = {} if given is None else {"given": np.ascontiguousarray(given, np.float32)}
        prior = Prior(*self.prior.compiled(request.parent_frequency, **changes))
        # Under given priors and parameters, no sample's posterior may depend on another's reads.
        site = self._site(request.reads, each_alone=given is not None and not request.optimise)
        modes = allocate_modes(search, size, site.layout)
        return Problem(prior, site, self.parameters, search, allocate_optimiser(size), modes)

    def fit(self, request: FitRequest, to_beat: tuple[Floats, Floats] | None = None) -> SiteFits:
        """Fit the sites. A search is given up if it lags a rival's parameters and log posterior."""
        fits = self._allocate_fits(request)
        if request.start is not None:
            fits.x[:], fits.variant[:] = request.start
        elif to_beat is not None:
            fits.x[:], fits.log_posterior[:] = to_beat
        fit_sites(self.problem(request), np.require(request.reads, np.int32, ["C", "W"]), fits)
        if self._limits.floor and request.factors:
            # Over many sites, a thinly read sample's empty cells would make it a heterozygote.
            is_empty = ~request.reads.any(axis=1, keepdims=True)
            np.copyto(fits.likelihood, fits.likelihood > 0, where=is_empty)
        return fits

    def fit_as_invariant(self, reads: Ints32) -> SiteFits:
        """Fit the read parameters alone, with everyone homozygous for the commoner allele."""
        request, weights = FitRequest(reads), np.zeros_like(self.search.log_weights)
        problem = self.problem(request)._replace(
            prior=Prior(*self.prior.compiled(is_invariant=True, size=0)),
            parameters=self._if_invariant,
            search=self.search._replace(warm=True, probe=0.0, log_weights=weights),
        )
        fits = self._allocate_fits(request)
        fits.x[:] = self._if_invariant.mean
        fit_sites(problem, np.require(reads, np.int32, ["C", "W"]), fits)
        return fits

    def _allocate_fits(self, request: FitRequest) -> SiteFits:
        (sites, _, individuals), search = request.reads.shape, self.search
        size, genotypes = len(self.roles), self.prior.layout.copies.shape[1]
        return SiteFits(
            x=np.zeros((sites, size)),
            variant=np.zeros(sites, np.int64),
            log_likelihood=np.full(sites, np.nan),
            log_evidence=np.full(sites, np.nan),
            log_posterior=np.full(sites, np.nan),
            modes=np.full((sites, len(search.biases) * len(search.log_weights), 2), np.nan),
            kind_evidence=np.full((sites, len(KINDS)), -np.inf),
            label_probability=np.ones(sites),
            kind_effect=np.zeros(sites),
            other_labels=np.zeros((0, genotypes, individuals), np.float32),
            variant_weight=np.zeros((sites, len(search.log_weights))),
            report=np.full((sites, self.prior.reported), np.nan),
            posterior=np.zeros((sites, genotypes, individuals), np.float32),
            outlier=np.zeros((sites, individuals), np.float32),
            curvature=np.zeros((sites * request.curvature, size, size)),
            likelihood=np.zeros((sites * request.factors, genotypes, individuals), np.float32),
            prior=np.zeros((sites * request.factors, genotypes, individuals), np.float32),
        )
