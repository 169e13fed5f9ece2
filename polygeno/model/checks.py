"""Before any work: refuse a model that cannot describe these individuals, and name idle options.

An option that has no effect is only warned of, since a refusal would stop a pipeline.
"""

import logging
from collections.abc import Iterable
from itertools import compress

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort
from polygeno.core.errors import OptionError
from polygeno.model.priors.families.structure import Families
from polygeno.model.settings import FAMILY_MODELS, Settings

_log = logging.getLogger(__name__)


def check_model(cohort: Cohort, settings: Settings) -> None:
    settings.prior.check(settings, np.unique(cohort.ploidy).tolist())
    _check_families(cohort, settings)
    if settings.prior.warning:
        _log.warning(settings.prior.warning)


def warn_of_no_effect(options: Iterable[str], reason: str) -> None:
    for option in options:
        _log.warning(f"{option} has no effect, since {reason}")


def check_meiosis(
    ploidies: Iterable[int], settings: Settings, pairing: float | None = None
) -> None:
    """`ploidies` are those of the parents."""
    if max(ploidies, default=4) < 4:
        given = {
            "--double-reduction": settings.double_reduction != 0,
            f"the preferential pairing of --model {settings.model}": settings.preferential_pairing,
            "--pairing": pairing is not None,
        }
        warn_of_no_effect(compress(given, given.values()), "the parents are diploid")


def check_fit(cohort: Cohort, settings: Settings) -> None:
    """`check_model`, for a fit."""
    check_model(cohort, settings)
    check_meiosis(cohort.ploidy[cohort.parents].tolist(), settings)
    families = Families(cohort, settings)
    if families.couples and not families.population_members.any():
        given = {
            f"--model {settings.model}": settings.model not in ("auto", *FAMILY_MODELS),
            "--distribution": bool(settings.distribution),
            "--selfing-rate": settings.selfing_rate is not None,
        }
        reason = "every sample is in a family, and there are too few founders for a population"
        warn_of_no_effect(compress(given, given.values()), reason)
    elif settings.selfing_rate == 0 and settings.model not in ("auto", "hw"):
        warn_of_no_effect(["--selfing-rate"], f"--model {settings.model} has no selfing")


def _check_families(cohort: Cohort, settings: Settings) -> None:
    children = cohort.mother != UNKNOWN
    if not children.any():
        if settings.model in FAMILY_MODELS:
            raise OptionError(
                f"--model {settings.model} needs offspring, but no sample has parents"
            )
        if settings.later_generations or settings.double_reduction != 0:
            option = (
                "--double-reduction" if settings.double_reduction != 0 else "a later generation"
            )
            raise OptionError(f"{option} needs a family: give --parents or a sheet with parents")
        return
    if not settings.prior.with_families or settings.inheritance:
        option = "--inheritance" if settings.inheritance else f"--model {settings.model}"
        raise OptionError(
            f"{option} is for unrelated samples; for an allopolyploid cross use --model f1pp"
        )
    if settings.later_generations:
        if len(np.unique(cohort.ploidy[[*cohort.parents, *np.flatnonzero(children)]])) > 1:
            raise OptionError("later generations need parents of one ploidy")
        if children[cohort.parents].any():
            raise OptionError(
                "--backcrosses, --intermatings and --selfings apply to every family, so no child "
                "can be a parent too; write those generations into the sheet instead"
            )
