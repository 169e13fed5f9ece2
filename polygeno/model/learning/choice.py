"""Comparing models by their evidence on a few sites, each under priors learned for it."""

from dataclasses import replace

import numpy as np

from polygeno.core.arrays import UNKNOWN
from polygeno.model.learned import Learned
from polygeno.model.learning.rounds import Refined, refine
from polygeno.model.learning.sample import LearningSample
from polygeno.model.learning.shapes import DISTORTED, first_crosses
from polygeno.model.priors.catalogue import CATALOGUE, population_model
from polygeno.model.priors.families.structure import Families
from polygeno.model.settings import FAMILY_MODELS, Settings

# In log evidence: what a richer model must gain over a simpler one.
_MARGIN, _MARGIN_A_SITE = 3.0, 0.1
# Evenly spaced in the log of the heterozygosity that they leave, more or less.
_SELFING_RATES = (0.0, 0.3, 0.6, 0.8, 0.9, 0.96, 0.985, 0.995)
# The shapes of a cross must beat the first, which can be as narrow as they are. The few sites that
# segregate as no cross does get the second, which cannot, and so is no way round them.
_NARROW, _BESIDE_CROSSES = "norm", "hw"
_FIRST_TRIED = (_NARROW, _BESIDE_CROSSES)
# The first are enough to tell a cross, unless it is close.
_CROSS_SITES = (100, 300)
# No site counts for more in that, since a paralog or null allele can make a cross look like none.
_MOST_OF_A_SITE = 5.0


def _margin(sample: LearningSample) -> float:
    return _MARGIN + _MARGIN_A_SITE * len(sample.reads)


def first_guess(sample: LearningSample, start: Learned) -> Learned:
    varying, ploidy = sample.reads[sample.varies], sample.cohort.ploidy.mean()
    return replace(start, priors=population_model(start.model).first_hyperpriors(varying, ploidy))


def find_crosses(sample: LearningSample, learned: Learned) -> list[float]:
    """The weights of one cross's shapes, if those explain the sites better than this model does."""
    if not (crosses := first_crosses(sample.cohort)):
        return []
    for part in map(sample.thinned, _CROSS_SITES):
        trial = refine(part, replace(learned, crosses=crosses), 2, rough=True).learned
        gains = np.zeros(len(part.reads))
        for sign, each in (1, trial), (-1, learned):
            refined = refine(part, each, 1, rough=True)
            gains[refined.fitted] += sign * refined.fits.log_evidence
        gain = gains.clip(-_MOST_OF_A_SITE, _MOST_OF_A_SITE).sum()
        if not -_margin(part) < gain < 2 * _margin(part) or len(part.reads) == len(sample.reads):
            break
    if gain <= _margin(part):
        return []
    return [(1 - DISTORTED) * share / sum(trial.crosses) for share in trial.crosses]


def _candidates(sample: LearningSample) -> list[str]:
    """The models of `auto`, the simplest first."""
    is_split = Families(sample.cohort, sample.settings).has_small_populations
    return [
        name
        for name, row in CATALOGUE.items()
        if row.auto and not (is_split and population_model(name).has_free_spread)
    ]


def _try_models(sample: LearningSample, start: Learned, names: list[str]) -> dict[str, Refined]:
    def try_model(name: str) -> Refined:
        return refine(sample, first_guess(sample, replace(start, model=name)), 3, rough=True)

    # The slowest go first, so that threads finish together.
    return dict(zip(names[::-1], sample.map(try_model, names[::-1]), strict=True))


def choose_model(sample: LearningSample, start: Learned) -> Learned:
    """What --model auto stands for."""
    names = _candidates(sample)
    trials = _try_models(sample, start, [name for name in names if name in _FIRST_TRIED])
    # The dosages of a cross vary less than Hardy and Weinberg would have them.
    is_narrow = max(trials, key=lambda name: trials[name].evidence) == _NARROW
    if (
        is_narrow
        and sample.settings.learn
        and (crosses := find_crosses(sample, trials[_NARROW].learned))
    ):
        return replace(trials[_BESIDE_CROSSES].learned, crosses=crosses)
    trials |= _try_models(sample, start, [name for name in names if name not in trials])
    best = trials[names[0]]
    for name in names[1:]:
        if trials[name].evidence > best.evidence + _margin(sample):
            best = trials[name]
    return replace(
        best.learned,
        priors=None if start.priors is None else best.learned.priors,
        support={name: round(trials[name].evidence - best.evidence, 1) for name in names},
    )


def choose_selfing(sample: LearningSample, start: Learned) -> Learned:
    """The rate with the most evidence, if that is clearly more than for none."""

    def evidence_at(rate: float) -> float:
        return refine(sample, replace(start, selfing_rate=rate), 1, rough=True).evidence

    evidence = np.array(list(sample.map(evidence_at, _SELFING_RATES)))
    evidence[0] += _margin(sample)
    return replace(start, selfing_rate=_SELFING_RATES[evidence.argmax()])


def shortfall(sample: LearningSample, learned: Learned) -> float:
    """How much more log evidence a site has without the options that describe the model."""
    cohort, settings = sample.cohort, sample.settings
    default = Settings(contamination=settings.contamination, linkage=settings.linkage)
    if settings == default:
        return 0.0
    if settings.model in FAMILY_MODELS and not np.isin(cohort.parents, cohort.individual).any():
        cohort = replace(
            cohort,
            mother=np.full_like(cohort.mother, UNKNOWN),
            father=np.full_like(cohort.father, UNKNOWN),
        )
    other = replace(sample, cohort=cohort, settings=default, parent_frequency=None)
    start = Learned("hw", priors={}, contamination=learned.contamination, artefacts={})
    if Families(cohort, default).population_members.any():
        best = max(
            trial.evidence for trial in _try_models(other, start, _candidates(other)).values()
        )
    else:
        best = refine(other, start, 3, rough=True).evidence
    asked = refine(sample, learned, 3, rough=True).evidence
    return round(max(best - asked - _margin(sample), 0) / len(sample.reads), 2)
