"""The lines of the closing summary."""

import math

import numpy as np

from polygeno.core.arrays import Cohort, Status
from polygeno.core.names import some_names
from polygeno.linkage.families.scope import describe_scope
from polygeno.model.fitting.kinds import COMMON
from polygeno.model.learned import Learned
from polygeno.model.learning.choice import SPECTRUM
from polygeno.model.learning.learn import FEWEST_SAMPLES
from polygeno.model.priors.families.structure import Families
from polygeno.model.roles import expit
from polygeno.run.messages.tally import Tally
from polygeno.run.study import Study
from polygeno.vcf.fields import STATUS_FILTERS
from polygeno.vcf.read.reader import VcfReader

_MANY_INVARIANT = 0.1  # a share of the sites that is worth a line
_READ_ROLES = {
    "log bias": ("bias", math.exp),
    "logit overdispersion": ("overdispersion", expit),
    "logit error": ("error", expit),
    "logit outlier rate": ("outliers", expit),
}


def _count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def describe_input(reader: VcfReader, cohort: Cohort) -> str:
    ploidies = ", ".join(map(str, np.unique(cohort.sample_ploidy)))
    samples = _count(len(cohort.samples), "sample")
    return f"{samples} of ploidy {ploidies}; depths from {reader.depth_source or 'no field'}"


def _describe_model(study: Study) -> str:
    cohort, settings, learned = study.cohort, study.settings, study.learned
    parts = []
    if len(cohort.parents):
        name = " and ".join(study.family_models)
        families = _count(len(study.couples), "family", "families")
        parts.append(f"{name}, {families} of {_count(len(cohort.parents), 'parent')}")
    if learned.found_cross:
        parts.append("the samples look like one cross, and are called as one")
    if learned.crosses:
        parts.append(f"the dosages of one cross, or {learned.model} at a site that has others")
    elif learned.support or settings.population_model != "auto" or not parts:
        name = SPECTRUM if learned.spectrum else learned.model
        scores = [
            f"{other} {score:+g}" for other, score in learned.support.items() if other != name
        ]
        chosen = f", chosen by auto (log evidence of the others: {', '.join(scores)}"
        chosen += (
            "; a richer one must win clearly)" if max(learned.support.values(), default=0) else ")"
        )
        parts.append(name + chosen * bool(scores))
    return f"model: {'; '.join(parts)}"


def _describe_artefacts(learned: Learned) -> list[str]:
    rates = (learned.artefacts or {}).items()
    shares = {
        name: sum(rate for kind, rate in rates if kind.endswith(ending))
        for name, ending in (("a paralog", "paralog"), ("null or weak copies", "null"))
    }
    found = [
        f"{share:.0%} of sites have {name}" for name, share in shares.items() if share >= COMMON
    ]
    found += ["depth follows bias"] * bool(learned.library)
    return [f"artefacts: {'; '.join(found)}"] * bool(found)


def describe_learned(study: Study) -> list[str]:
    cohort, learned = study.cohort, study.learned
    lines = [_describe_model(study), *describe_scope(cohort, study.settings)]
    ranges = [
        f"{name} {undo(mean):.2g} ({undo(mean - 2 * sd):.2g} to {undo(mean + 2 * sd):.2g})"
        for role, (name, undo) in _READ_ROLES.items()
        if role in (learned.priors or {})
        for mean, sd in [(learned.priors or {})[role]]
    ]
    if learned.priors is None:
        lines.append("priors: fixed")
    elif learned.sites and ranges:
        lines.append(f"learned from {_count(learned.sites, 'site')}: {', '.join(ranges)}")
    elif not learned.sites and study.settings.prior.learns:
        lines.append(
            f"priors: typical ones, since learning takes {FEWEST_SAMPLES} samples with reads, "
            "at sites with two alleles"
        )
    if learned.sites:
        lines += _describe_artefacts(learned)
    # Among the shapes of a cross are two that do not vary, so its share would be too low.
    share = 0 if learned.crosses else sum(learned.invariant)
    if learned.sites and share >= _MANY_INVARIANT:
        lines.append(f"about {share:.0%} of sites do not vary (see INFO/VARP)")
    if any(learned.limits):
        lines.append(f"censored: {learned.limits}, which the model allows for")
    if learned.array_error:
        lines.append(f"error rate of an allele in the array's calls: {learned.array_error:g}")
    if learned.contamination:
        source = "given" if study.settings.contamination else "from the blanks"
        lines.append(f"contamination: {learned.contamination:.2g} ({source})")
    if study.settings.estimates_selfing and learned.sites:
        lines.append(f"selfing rate: about {learned.selfing_rate:g} (--selfing-rate sets it)")
    elif study.settings.inheritance and study.settings.selfing_rate is None:
        reason = (
            "too little to learn from" if study.settings.estimates_selfing else "an odd subgenome"
        )
        lines.append(f"selfing rate: 0, not estimated with {reason}")
    if learned.inbreeding and Families(cohort, study.settings).population_members.any():
        values = np.array(learned.inbreeding)[Families(cohort, study.settings).population_members]
        lines.append(
            f"inbreeding: mean F {values.mean():.3f}, from {values.min():.3f} to {values.max():.3f}"
        )
    return lines


def describe_sites(tally: Tally, study: Study, has_panel: bool) -> list[str]:
    """Say how many sites were fitted, how well, and why the others were not."""
    fitted = tally.sites[Status.FITTED]
    lines = [f"fitted {fitted:,} of {_count(tally.sites.total(), 'site')}"]
    if tally.many_alleles:
        lines[0] += f", {tally.many_alleles:,} with more than two alleles"
    if calls := tally.calls_with_reads:
        lines[0] += f"; expected share of wrong calls {tally.wrong_with_reads / calls:.3f}"
    if calls := tally.calls_without_reads:
        lines.append(
            f"imputed {_count(calls, 'call')} without reads; "
            f"expected share of wrong calls among them {tally.wrong_without_reads / calls:.3f}"
        )
    if named := study.cohort.contig_copies:
        if met := [contig for contig in named if contig in tally.contigs]:
            lines.append(f"called with the sheet's copies of {some_names(met)}")
        if absent := [contig for contig in named if contig not in tally.contigs]:
            lines.append(
                f"the sheet gives copies of contigs with no site here: {some_names(absent)}"
            )
    if tally.borrowed:
        sources = (f"{name} at {_count(sites, 'site')}" for name, sites in tally.borrowed.items())
        lines.append(f"borrowed from {', and from '.join(sources)}")
    elif study.settings.linkage and fitted and not has_panel:
        lines.append("found nothing to borrow: the calls are those of the plain fit")
    for status, field in STATUS_FILTERS.items():
        if tally.sites[status]:
            reason = field.description.removeprefix("Not fitted: ")
            lines.append(f"not fitted: {tally.sites[status]:,} {field.id} ({reason})")
    lines += [f"filtered: {count:,} {name}" for name, count in tally.filtered.items()]
    if study.settings.prior.takes_parent_vcf:
        lines.append(
            f"{_count(tally.unmatched, 'site')} had no match in the parent's VCF"
            + ", and got Hardy-Weinberg at the full ploidy, without AF2 or SDS"
            * bool(tally.unmatched)
        )
    return lines
