"""Empirical Bayes across sites: from a sample of them to what they all share."""

from dataclasses import replace

import numpy as np

from polygeno.core.arrays import Cohort, Depths, Floats
from polygeno.core.count_limits import CountLimits
from polygeno.core.errors import PolygenoError
from polygeno.core.mapping import Map
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.fitting.invariant import FIRST_SHARES
from polygeno.model.fitting.kinds import COMMON
from polygeno.model.learned import Learned
from polygeno.model.learning.artefacts import (
    FIRST_RATE,
    FIRST_RATES,
    depth_follows_bias,
    depth_patterns,
    usual_log_depths,
)
from polygeno.model.learning.choice import (
    allow_for_cross,
    choose_model,
    choose_selfing,
    first_guess,
    shortfall,
)
from polygeno.model.learning.first_fit import usable_for_parentage
from polygeno.model.learning.found_cross import likely_parents
from polygeno.model.learning.hyperpriors import allow_for_tails
from polygeno.model.learning.parentage import parentage_scores
from polygeno.model.learning.ploidy import likelier_ploidies
from polygeno.model.learning.rounds import refine
from polygeno.model.learning.sample import LearningSample
from polygeno.model.priors.catalogue import population_model
from polygeno.model.priors.families.structure import Families
from polygeno.model.reads.observations import alt_values, estimate_contamination, observe
from polygeno.model.reads.parameters import KINDS, TYPICAL_BIAS
from polygeno.model.settings import Settings

LEARNING_SITES = 2000
FEWEST_SAMPLES = 6
_TRIAL_SITES, _SURVEY_SITES, _QUICK_SITES = 300, 250, 100
_FEWEST_SITES, _PEDIGREE_GENOTYPES = 50, 150_000
# Where unclean sites are common, each site costs several times as much.
_MESSY_SITES = 500
_NEARLY_ALL = 0.9


def learning_sites(samples: int) -> int:
    """How many sites to learn from: fewer for very many samples, to bound the memory."""
    return max(min(LEARNING_SITES, 2_000_000 // samples), _FEWEST_SITES)


def needs_sites(cohort: Cohort, settings: Settings) -> bool:
    """Whether there is anything to learn. Some things must be, even with the fixed priors."""
    return (
        (settings.learn and settings.prior.learns)
        or settings.population_model == "auto"
        or settings.prior.learns_inbreeding
        or bool(settings.linkage)
        or settings.estimates_selfing
        or len(cohort.parents) > 0
        or (settings.contamination is None and bool(cohort.blank.any()))
    )


def _is_one_family(cohort: Cohort) -> bool:
    return bool(cohort.family_size.max(initial=0) > _NEARLY_ALL * (len(cohort.names) - 2))


def _is_messy(learned: Learned) -> bool:
    return any((learned.artefacts or {}).get(kind, 0) >= COMMON for kind in KINDS)


def _survey_artefacts(sample: LearningSample, learned: Learned, rounds: int) -> Learned:
    """See whether depth is evidence, and make a first count of the kinds of site."""
    trial = sample.thinned(_TRIAL_SITES)
    learned, fits, fitted = refine(trial, learned, rounds, factors=True)
    usual, varies = usual_log_depths(sample.reads), trial.varies[fitted]
    reads, ploidy = trial.reads[fitted][varies], sample.cohort.ploidy.astype(float)
    # Censored counts do not show the depth.
    if not any(learned.limits) and depth_follows_bias(reads, usual, fits.take(varies), ploidy):
        learned = replace(
            learned,
            library=np.vstack([usual, depth_patterns(sample.reads, usual)]).round(3).tolist(),
        )
    rates = dict(FIRST_RATES)
    learned = replace(learned, artefacts=rates)
    # With depth as evidence a few sites may show that the panel is messy, but rule out no kind.
    if learned.library:
        few = refine(sample.thinned(_QUICK_SITES), learned, 2).learned
        if _is_messy(few):
            found = few.artefacts or {}
            rates = {kind: max(found[kind], FIRST_RATE) for kind in rates}
            return replace(few, artefacts=found | rates)
    return refine(sample.thinned(_SURVEY_SITES), learned, 1 + bool(learned.library)).learned


def _contamination(depths: Depths, cohort: Cohort, settings: Settings) -> float:
    if settings.contamination is not None or not cohort.blank.any():
        return settings.contamination or 0.0
    contamination = round(estimate_contamination(depths, cohort.blank), 6)
    if contamination > 0.5:
        raise PolygenoError(
            f"the blanks have {contamination:.0%} of the other samples' depth, too much for "
            "contamination: check which samples are marked as blanks, or give --contamination"
        )
    return contamination


def _sites_to_choose_on(cohort: Cohort) -> int:
    """Each candidate refits a whole pedigree for its founders' sake, so a large one gets fewer."""
    most = _PEDIGREE_GENOTYPES // len(cohort.names) if len(cohort.parents) else _TRIAL_SITES
    return min(max(most, _FEWEST_SITES), _TRIAL_SITES)


def _settle_model(sample: LearningSample, learned: Learned) -> Learned:
    """Choose what the options leave open, and see what the sites show of artefacts."""
    settings, varied = sample.settings, sample.with_carriers
    has_population = Families(sample.cohort, settings).population_members.any()
    if is_auto := settings.population_model == "auto" and has_population:
        learned = choose_model(varied.thinned(_sites_to_choose_on(sample.cohort)), learned)
    elif settings.estimates_selfing:
        learned = choose_selfing(varied.thinned(_QUICK_SITES), learned)
    else:
        learned = first_guess(sample, learned)
    if not settings.learn:
        return learned
    learned = replace(learned, shortfall=shortfall(varied.thinned(_QUICK_SITES), learned))
    if settings.prior.has_crosses:
        learned = allow_for_cross(varied.thinned(_TRIAL_SITES), learned)
    learned = replace(learned, is_one_family=bool(learned.crosses) or _is_one_family(sample.cohort))
    return _survey_artefacts(varied, learned, 1 if is_auto else 2)


def _learn_from(whole: LearningSample, learned: Learned) -> Learned:
    """Refine the priors on all of the sample, and judge each individual's ploidy and parents."""
    cohort, settings, sample = whole.cohort, whole.settings, whole
    if _is_messy(learned):
        sample = whole.thinned(_MESSY_SITES * len(whole.reads) // len(whole.with_carriers.reads))
    rounds = 6 if population_model(learned.model).learns_inbreeding else 2 if settings.learn else 1
    learned, fits, fitted = refine(sample, learned, rounds)
    if settings.learn and not (settings.inheritance or settings.subgenomes):
        fitter, reads = SiteFitter(cohort, settings, learned), sample.reads[fitted]
        likelier = likelier_ploidies(fitter, reads, cohort.ploidy, sample.map, fits)
        learned = replace(learned, likelier_ploidy=likelier)
    if learned.crosses:
        parents = likely_parents(fits.likelihood[fits.variant == 0], learned.crosses)
        learned = replace(learned, likely_parents=parents)
    if len(cohort.parents):
        is_parent = np.isin(np.arange(len(cohort.names)), cohort.parents)
        usable = usable_for_parentage(whole.reads, cohort.ploidy, is_parent, whole.map)
        if len(sample.reads) < len(whole.reads):  # at low depth a wrong parent takes every site
            fitter = SiteFitter(cohort, settings, learned.without_artefacts())
            fits = whole.take(usable).fit(fitter, None, factors=True)
            fits = fits.take(np.isfinite(fits.log_likelihood))
        else:
            fits = fits.take(usable[fitted])
        scores = parentage_scores(cohort, settings.later_generations, fits.likelihood, fits.prior)
        learned = replace(learned, parentage=scores)
    priors = learned.priors and allow_for_tails(learned.priors, len(sample.reads))
    return replace(learned, priors=priors, sites=0 if sample.has_few_samples else len(sample.reads))


def learn(
    depths: Depths,
    cohort: Cohort,
    settings: Settings,
    parent_frequency: Floats | None = None,
    map_pieces: Map = map,
) -> Learned:
    """Learn from a sample of sites. `parent_frequency` is by allele row, for --model allo."""
    learns = settings.learn and settings.prior.learns
    learned = Learned(
        settings.first_model,
        priors={} if settings.learn else None,
        contamination=_contamination(depths, cohort, settings),
        limits=CountLimits.of(depths),
        artefacts={} if learns else None,
    )
    by_alleles = observe(depths, cohort)[1]
    if 2 not in by_alleles or not settings.prior.learns:
        return learned

    reads, frequency = by_alleles[2].reads, alt_values(parent_frequency, by_alleles[2])
    has_few_samples = bool(reads.any(axis=(0, 1)).sum() < FEWEST_SAMPLES)
    if learns:
        learned = replace(learned, priors=dict(TYPICAL_BIAS))
    if learns and not has_few_samples:
        learned = replace(learned, invariant=list(FIRST_SHARES))
        # Were records of REF alone left out, every site that does not vary would have errors.
        if 1 in by_alleles and frequency is None:
            reads = np.concatenate([reads, np.pad(by_alleles[1].reads, [(0, 0), (0, 1), (0, 0)])])
    sample = LearningSample(cohort, settings, reads, frequency, map_pieces, has_few_samples)
    return _learn_from(sample, learned if has_few_samples else _settle_model(sample, learned))
