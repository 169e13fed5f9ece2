"""The header lines that say how the calls were made. `called.py` reads them back."""

import json

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort
from polygeno.core.version import __version__
from polygeno.model.learning.parentage import suspects
from polygeno.model.priors.families.structure import Families
from polygeno.run.study import Study
from polygeno.vcf.read.reader import VcfReader


def _learned(study: Study) -> dict[str, object]:
    learned, models = study.learned, study.family_models
    if not models or Families(study.cohort, study.settings).population_members.any():
        models.append(learned.model)
    shared = {"model": "+".join(models), "sites": learned.sites, "priors": learned.priors}
    if_any = {
        "artefacts": learned.artefacts,
        "like_one_cross": bool(learned.crosses or learned.found_cross),
        "spectrum": bool(learned.spectrum),
        "array_error": learned.array_error,
        "contamination": learned.contamination,
        **learned.limits._asdict(),
        "selfing_rate": learned.selfing_rate,
        "linkage": study.settings.linkage,
    }
    return shared | {name: value for name, value in if_any.items() if value}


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


def provenance(study: Study, command: str, reader: VcfReader) -> list[tuple[str, str]]:
    """Return the header's keys and values."""
    cohort = study.cohort
    names = (cohort.names[individual] for individual in cohort.individual.tolist())
    samples = list(zip(cohort.samples, names, cohort.blank.tolist(), strict=True))
    lists_children = study.settings.linkage == "neighbours" or len(study.couples) > 1
    as_json = {
        "learned": _learned(study),
        "parents": [cohort.names[parent] for parent in cohort.parents],
        "families": len(cohort.parents) and _families(study),
        "children": lists_children and _children(cohort),
        "individuals": {own: name for own, name, blank in samples if name != own and not blank},
        "blanks": [own for own, _, blank in samples if blank],
        "from_array": reader.is_arrayed.any() and reader.arrayed_samples(),
        "contig_copies": cohort.contig_copies and _contig_copies(cohort),
        "suspects": _suspects(study),
    }
    lines = [("version", __version__), ("command", command)]
    lines += [(key, json.dumps(value)) for key, value in as_json.items() if value]
    lines += [("depth_field", reader.instead_of_ad)] if reader.instead_of_ad else []
    return [(f"polygeno_{key}", value) for key, value in lines]
