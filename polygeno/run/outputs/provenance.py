"""The header lines that say how the calls were made. `called.py` reads them back."""

import json

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort
from polygeno.core.version import __version__
from polygeno.model.learning.parentage import suspects
from polygeno.model.priors.families.structure import Families
from polygeno.run.study import Study


def _learned(study: Study) -> dict[str, object]:
    learned, models = study.learned, study.family_models
    if not models or Families(study.cohort, study.settings).population_members.any():
        models.append(learned.model)
    shared = {"model": "+".join(models), "sites": learned.sites, "priors": learned.priors}
    if learned.artefacts:
        shared["artefacts"] = learned.artefacts
    if learned.crosses or learned.found_cross:
        shared["like_one_cross"] = True
    if learned.spectrum:
        shared["spectrum"] = True
    if learned.array_error:
        shared["array_error"] = learned.array_error
    if learned.contamination:
        shared["contamination"] = learned.contamination
    shared |= {name: limit for name, limit in learned.limits._asdict().items() if limit}
    if learned.selfing_rate:
        shared["selfing_rate"] = learned.selfing_rate
    if study.settings.linkage:
        shared["linkage"] = study.settings.linkage
    return shared


def _families(study: Study) -> dict[str, object]:
    cohort = study.cohort
    of_parents = np.flatnonzero(np.isin(cohort.individual, cohort.parents))
    return {
        "parent_ploidies": cohort.ploidy[cohort.parents].tolist(),
        "parent_samples": [cohort.samples[sample] for sample in of_parents],
        "later_generations": study.settings.later_generations,
    }


def _suspects(study: Study) -> dict[str, list[str]]:
    """Return the samples that the summary warns of, by the reason for the warning."""
    cohort, learned, reasons = study.cohort, study.learned, {}
    for individual, likelier in enumerate(learned.likelier_ploidy):
        reasons[individual] = [f"ploidy more like {likelier}"] if likelier else []
    for individual in suspects(learned.parentage):
        kin = "offspring" if cohort.mother[individual] == UNKNOWN else "parents"
        reasons.setdefault(individual, []).append(f"does not fit its {kin}")
    found: dict[str, list[str]] = {}
    for sample, individual in zip(cohort.samples, cohort.individual.tolist(), strict=True):
        for reason in reasons.get(individual, ()):
            found.setdefault(reason, []).append(sample)
    return found


def _children(cohort: Cohort) -> list[dict[str, object]]:
    """List each couple, as places among the parents, with one sample of each child."""
    place = {parent: at for at, parent in enumerate(cohort.parents.tolist())}
    couples: dict[tuple[int, int], list[str]] = {}
    for child, sample in zip(*np.unique(cohort.individual, return_index=True), strict=True):
        if cohort.mother[child] != UNKNOWN:
            couple = place[cohort.mother[child]], place[cohort.father[child]]
            couples.setdefault(couple, []).append(cohort.samples[sample])
    return [{"parents": couple, "samples": samples} for couple, samples in couples.items()]


def _contig_copies(cohort: Cohort) -> dict[str, object]:
    """Return the ploidy and copies of each sample that has other copies of some contig."""
    return {
        name: {"ploidy": ploidy, "copies": copies}
        for sample, (name, ploidy) in enumerate(
            zip(cohort.samples, cohort.sample_ploidy.tolist(), strict=True)
        )
        if (copies := cohort.copies_of(sample))
    }


def provenance(study: Study, command: str, depth_field: str | None) -> list[tuple[str, str]]:
    """Return the header's keys and values. `depth_field` is any that replaced AD."""
    cohort = study.cohort
    lines = {"version": __version__, "command": command, "learned": json.dumps(_learned(study))}
    if len(cohort.parents):
        lines["parents"] = json.dumps([cohort.names[parent] for parent in cohort.parents])
        lines["families"] = json.dumps(_families(study))
        if study.settings.linkage == "neighbours" or len(study.couples) > 1:
            lines["children"] = json.dumps(_children(cohort))
    names = (cohort.names[individual] for individual in cohort.individual.tolist())
    pairs = zip(cohort.samples, names, cohort.blank.tolist(), strict=True)
    if individuals := {
        sample: name for sample, name, blank in pairs if name != sample and not blank
    }:
        lines["individuals"] = json.dumps(individuals)
    if cohort.blank.any():
        lines["blanks"] = json.dumps([cohort.samples[at] for at in np.flatnonzero(cohort.blank)])
    if cohort.contig_copies:
        lines["contig_copies"] = json.dumps(_contig_copies(cohort))
    if doubtful := _suspects(study):
        lines["suspects"] = json.dumps(doubtful)
    if depth_field:
        lines["depth_field"] = depth_field
    return [(f"polygeno_{key}", value) for key, value in lines.items()]
