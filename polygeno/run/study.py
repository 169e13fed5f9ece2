"""All but the reads that decides the calls, and the versioned file that `learn` saves it in."""

import hashlib
import json
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort
from polygeno.core.count_limits import CountLimits
from polygeno.core.errors import OptionError, PolygenoError
from polygeno.core.version import __version__
from polygeno.files.tables import read_text
from polygeno.model.fitting.chunks import ChunkFitter
from polygeno.model.learned import Learned
from polygeno.model.settings import Settings, spell_setting
from polygeno.run.migration import FORMAT_VERSION, migrate
from polygeno.samples.contig_copies import spell_copies
from polygeno.vcf.read.depths.fields import wanted_fields

FORMAT = "polygeno-learned"
_HEAD = ("format", "format_version", "written_by", "checksum")
_AGAIN = "make it again with `polygeno learn`"


@dataclass(frozen=True)
class Study:
    cohort: Cohort
    settings: Settings
    learned: Learned
    # What `polygeno.linkage` learned, as plain values; None unless settings.linkage asks for it.
    relatedness: dict[str, Any] | None = None
    depth_field: str | None = None  # as --depth-field gave it
    parent_sample: dict[str, float] | None = None  # some of the frequencies of --parent-vcf

    @cached_property
    def fitter(self) -> ChunkFitter:
        return ChunkFitter(self.cohort, self.settings, self.learned)

    @property
    def couples(self) -> set[frozenset[int]]:
        """The parents of each family."""
        pairs = zip(self.cohort.mother.tolist(), self.cohort.father.tolist(), strict=True)
        return {frozenset(pair) for pair in pairs if UNKNOWN not in pair}

    @property
    def family_models(self) -> list[str]:
        kinds = sorted({("s1", "f1")[len(couple) - 1] for couple in self.couples})
        return [kind + "pp" * self.settings.preferential_pairing for kind in kinds]


def _content(saved: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in saved.items() if key not in _HEAD}


def checksum(saved: dict[str, Any]) -> str:
    """Hash the values, so that the sum outlasts a change of indentation or line endings."""
    return hashlib.sha256(json.dumps(_content(saved), sort_keys=True).encode()).hexdigest()[:16]


def write_study(file: BinaryIO, study: Study) -> None:
    cohort = {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in vars(study.cohort).items()
    }
    content = {
        "settings": asdict(study.settings),
        "learned": asdict(study.learned),
        "cohort": cohort,
        "relatedness": study.relatedness,
        "depth_field": study.depth_field,
        "parent_sample": study.parent_sample,
    }
    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    parts = head | {"checksum": checksum(content)} | content
    lines = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in parts.items()
    ]
    file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def read_study(path: str) -> Study:
    try:
        saved = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise PolygenoError(f"{path}, line {error.lineno}: not valid JSON; {_AGAIN}") from None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise PolygenoError(f"{path} was not written by `polygeno learn`")
    if (version := saved.get("format_version", 0)) not in range(1, FORMAT_VERSION + 1):
        raise PolygenoError(
            f"{path} has format version {version!r}, but this polygeno reads "
            f"up to version {FORMAT_VERSION}; upgrade polygeno, or {_AGAIN}"
        )
    # The kernels trust these numbers, and do not check their bounds.
    if saved.get("checksum") != checksum(saved):
        raise PolygenoError(f"{path} was changed after it was written; {_AGAIN}")
    try:
        return _study_of(**migrate(_content(saved), int(version)))
    except (TypeError, OptionError):
        raise PolygenoError(
            f"{path} holds settings from polygeno {saved.get('written_by')} that {__version__} "
            f"does not know; upgrade polygeno, or {_AGAIN}"
        ) from None


def _study_of(
    cohort: dict[str, Any], settings: dict[str, Any], learned: dict[str, Any], **others: Any
) -> Study:
    arrays: dict[str, Any] = {
        name: tuple(value) if name in ("samples", "names") else np.array(value)
        for name, value in cohort.items()
    }
    arrays["contig_copies"] = cohort["contig_copies"]
    if learned["priors"] is not None:
        learned["priors"] = {role: tuple(prior) for role, prior in learned["priors"].items()}
    learned["limits"] = CountLimits(*learned["limits"])
    chosen = Settings(**{name: _tuples(value) for name, value in settings.items()})
    return Study(Cohort(**arrays), chosen, Learned(**learned), **others)


def samples_difference(saved: tuple[str, ...], samples: tuple[str, ...]) -> str | None:
    """Say how the samples of a learned file differ from those of this run, if they do."""
    for first, second, how in (
        (saved, samples, "has sample '{}', which this run lacks"),
        (samples, saved, "lacks sample '{}'"),
    ):
        known = set(second)
        if odd := [name for name in first if name not in known]:
            return how.format(odd[0]) + (f", and {len(odd) - 1} more" if len(odd) > 1 else "")
    return "has the same samples in another order, which -S can set" if saved != samples else None


def options_difference(study: Study, given: dict[str, Any], depth_field: str | None) -> str | None:
    """Say how the options of this run differ from the learned file's, if they do."""
    # What was left to be estimated may be given as it came out.
    found = {name: getattr(study.learned, name) for name in ("selfing_rate", "contamination")}
    changes = [
        (spell_setting(name, saved), spell_setting(name, value))
        for name, value in given.items()
        if (saved := getattr(study.settings, name)) != value
        and not (saved is None and name in found and found[name] == value)
    ]
    if depth_field and not study.depth_field:
        changes.append(("no --depth-field", f"--depth-field {depth_field}"))
    elif depth_field:
        then, now = (str(wanted_fields(named, "")[0]) for named in (study.depth_field, depth_field))
        if then != now:
            changes.append((f"--depth-field {study.depth_field}", depth_field))
    return "was learned with {}, but this run has {}".format(*changes[0]) if changes else None


def _describe(cohort: Cohort, sample: int) -> dict[str, str]:
    individual = cohort.individual[sample]
    parents = cohort.mother[individual], cohort.father[individual]
    blank = cohort.blank[cohort.individual == individual].any()
    return {
        "ploidy": str(cohort.ploidy[individual]),
        "parents": "none"
        if parents[0] == UNKNOWN
        else " × ".join(cohort.names[p] for p in parents),
        "population number": str(cohort.population[individual] + 1),
        "role": "blank" if blank else "sample",
        "contig copies": spell_copies(cohort.copies_of(sample).items()) or "none",
    }


def cohort_difference(saved: Cohort, cohort: Cohort) -> str | None:
    """Say how this run describes the same samples otherwise, if it does."""
    if all(np.array_equal(getattr(saved, f.name), getattr(cohort, f.name)) for f in fields(Cohort)):
        return None
    for number, sample in enumerate(saved.samples):
        before, after = _describe(saved, number), _describe(cohort, number)
        for what in before:
            if before[what] != after[what]:
                return f"gives '{sample}' the {what} {before[what]}, but this run {after[what]}"
    return "has other replicates or unsequenced parents than this run"
