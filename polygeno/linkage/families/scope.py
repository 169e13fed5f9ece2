"""The homolog model calls large families, and peeling joins the founder model for the others."""

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Ints
from polygeno.core.errors import OptionError
from polygeno.linkage import tuning
from polygeno.model.settings import Settings


def fewest_gametes(cohort: Cohort) -> int:
    """Return how many gametes a parent must have given for its families to be taken."""
    return min(max(len(cohort.samples) // 2, tuning.FEWEST_IN_SMALL_FILE), tuning.FEWEST_GAMETES)


def modelled_children(cohort: Cohort, settings: Settings) -> tuple[Ints, str]:
    """Return the children that are taken, and why any others were left out."""
    children = np.flatnonzero(cohort.mother != UNKNOWN)
    if settings.linkage != "neighbours" or not len(children):
        return children[:0], ""
    if settings.later_generations:
        return children[:0], "the children are a later generation"
    couples = np.column_stack([cohort.mother[children], cohort.father[children]])
    is_low = cohort.ploidy[couples].max(axis=1) <= tuning.MOST_PLOIDY
    gametes = np.bincount(couples[is_low].ravel(), minlength=len(cohort.names))
    is_large = gametes[couples].max(axis=1) >= fewest_gametes(cohort)
    reasons = {
        f"a parent's ploidy is above {tuning.MOST_PLOIDY}": ~is_low,
        f"neither parent has {fewest_gametes(cohort)} children": is_low & ~is_large,
    }
    return children[is_low & is_large], ", or ".join(r for r in reasons if reasons[r].any())


def _can_be_peeled(cohort: Cohort, children: Ints) -> Bools:
    egg, pollen = cohort.ploidy[cohort.mother[children]], cohort.ploidy[cohort.father[children]]
    return (egg == pollen) & (egg <= tuning.MOST_PLOIDY)


def homolog_children(cohort: Cohort, settings: Settings) -> Ints:
    """Return those of the modelled children whose calls may come from the homolog model.

    It sees one generation at a time. So where a pedigree's sequenced children are parents in turn,
    it is the better model only for a large family, or for one that cannot be peeled.
    """
    children, _ = modelled_children(cohort, settings)
    sequenced = np.intersect1d(np.flatnonzero(cohort.mother != UNKNOWN), cohort.individual)
    if not np.isin(sequenced, cohort.parents).any():
        return children
    is_large = cohort.family_size[children] >= tuning.LARGE_FAMILY
    return children[is_large | ~_can_be_peeled(cohort, children)]


def is_contested(cohort: Cohort, settings: Settings) -> bool:
    """Tell whether the homolog model has to beat the other models to call a contig.

    It takes parents to be unrelated, and ignores all but their children. That loses little where
    those children are mostly in large families, or are one family with nobody beside it.
    """
    children = homolog_children(cohort, settings)
    sizes = cohort.family_size[children]
    members = np.concatenate([children, cohort.mother[children], cohort.father[children]])
    is_alone = (sizes == len(sizes)).all() and np.isin(cohort.individual, members).all()
    return bool(2 * (sizes < tuning.LARGE_FAMILY).sum() > len(sizes) and not is_alone)


def peeled_children(cohort: Cohort, settings: Settings) -> Ints:
    """Return the children that are peeled: all that can be, if any sequenced one may need it."""
    children = np.flatnonzero(cohort.mother != UNKNOWN)
    if settings.linkage != "neighbours" or settings.later_generations:
        return children[:0]
    children = children[_can_be_peeled(cohort, children)]
    left = np.setdiff1d(children, homolog_children(cohort, settings))
    is_needed = np.isin(left, cohort.individual).any() or is_contested(cohort, settings)
    return children if is_needed else children[:0]


def settled_parents(cohort: Cohort) -> Ints:
    """Return the parents whose children say more of them than the founder model does."""
    givers = np.concatenate([cohort.mother, cohort.father])
    gametes = np.bincount(givers[givers != UNKNOWN], minlength=len(cohort.names))
    has_many = gametes[cohort.parents] >= min(tuning.SETTLING_GAMETES, len(cohort.samples) // 2)
    return cohort.parents[has_many | ~np.isin(cohort.parents, cohort.individual)]


def describe_scope(cohort: Cohort, settings: Settings) -> list[str]:
    """Write the summary's line on which model the children get, if there are any."""
    modelled, reason = modelled_children(cohort, settings)
    children, total = homolog_children(cohort, settings), (cohort.mother != UNKNOWN).sum()
    if len(children) < len(modelled):
        reason = f"the pedigree has generations, and families of under {tuning.LARGE_FAMILY}"
    rest = "founder model" + " with peeling" * bool(len(peeled_children(cohort, settings)))
    if not len(children):
        return [f"linkage: {rest}, and not the homolog model, since {reason}"] * bool(reason)
    count = f"{len(children):,} of {total:,}" if reason else f"all {total:,}"
    line = f"linkage: homolog model for {count} children"
    if is_contested(cohort, settings):
        line += f", on contigs where it predicts their reads better than the {rest}"
    return [line + f"; {rest} for the rest, since {reason}" * bool(reason)]


def require_phasing(cohort: Cohort, settings: Settings) -> None:
    """Refuse `--phase` where it would write nothing."""
    children, reason = modelled_children(cohort, settings)
    if settings.linkage != "neighbours":
        raise OptionError("--phase goes with --linkage; add it, also to `polygeno learn`")
    if not len(cohort.parents):
        raise OptionError(
            "--phase needs families; give --parents, or a --sample-sheet with parents"
        )
    if not len(children):
        raise OptionError(f"--phase can phase no family here, since {reason}; leave it out")
