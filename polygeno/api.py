"""The public functions. Each is a thin layer over what the command line uses.

Dosages and frequencies count the ALT allele. Bad arguments raise ValueError.
"""

import logging
import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from polygeno.core.arrays import (
    UNKNOWN,
    Bools,
    Calls,
    Cohort,
    Floats,
    Floats32,
    Ints,
    Ints32,
    Status,
)
from polygeno.core.errors import OptionError
from polygeno.core.limits import MAX_DEPTH, MAX_PLOIDY
from polygeno.core.panel_calls import SITE_FILTERS, PanelCalls
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.files.output import StrPath
from polygeno.model.checks import check_fit
from polygeno.model.settings import FAMILY_MODELS, Settings, Thresholds
from polygeno.oracle.question import USUAL_MAX_DEPTH, Grid, Target
from polygeno.oracle.rates import OracleSite
from polygeno.oracle.search import answer, grid_sites
from polygeno.panels.from_arrays import ArrayPanel, FitOrigin
from polygeno.panels.from_file import open_panel
from polygeno.panels.reference import ReferencePanel
from polygeno.run.arrays import ArraySink, ArraySource
from polygeno.run.learning import learn_study, learning_chunks
from polygeno.run.pipeline import Pipeline
from polygeno.run.steps.genotyper import Genotyper
from polygeno.run.study import Study
from polygeno.run.workers import Workers
from polygeno.samples import build_cohort
from polygeno.samples.from_columns import Columns, entries_of
from polygeno.simulation.blocks import simulate_blocks
from polygeno.simulation.cohort import make_cohort
from polygeno.simulation.design import Design

_log = logging.getLogger(__name__)

# Linkage keeps a position in the low 40 bits of a key.
_LARGEST_POSITION = 2**40
_INFO_TAGS = {
    "allele_freq": "AF",
    "bias": "BIAS",
    "overdispersion": "OD",
    "seq_error": "SEQERR",
    "outlier_rate": "OUTLIER",
    "expected_error": "PMIS",
    "log_likelihood": "LL",
    "label_probability": "LABELP",
    "imputation_r2": "IMPR2",
}


@dataclass(frozen=True)
class Genotypes:
    """What `fit` finds. Where a VCF would have a missing value, there is -1 or NaN."""

    model: str  # the one that was used, if "auto" was asked for
    dosage: Ints32  # [site, sample] the most probable
    mean_dosage: Floats32  # [site, sample]
    probabilities: Floats32  # [site, sample, dosage]
    outlier_probability: Floats32  # [site, sample]
    allele_freq: Floats  # [site], as are the rest
    bias: Floats
    overdispersion: Floats
    seq_error: Floats
    outlier_rate: Floats
    expected_error: Floats
    log_likelihood: Floats
    label_probability: Floats = field(default_factory=lambda: np.zeros(0))
    passes: Bools = field(default_factory=lambda: np.zeros(0, bool))  # has calls, and no FILTER
    imputation_r2: Floats = field(default_factory=lambda: np.zeros(0))
    _origin: FitOrigin | None = field(default=None, repr=False)  # what it needs to be a panel


@dataclass(frozen=True)
class OracleRates:
    error: float
    correlation: float  # of called with true dosage
    joint: Floats  # [true dosage, called dosage]


@dataclass(frozen=True)
class Simulation:
    counts: Ints  # [site, sample, REF or ALT]
    dosage: Ints  # [site, sample]


def _whole_numbers(name: str, values: ArrayLike, least: int, most: int) -> Ints:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or not (
        ((array >= least) & (array <= most)).all() and (array % 1 == 0).all()
    ):
        raise OptionError(f"{name} must hold whole numbers from {least} to {most:,}")
    return array if array.dtype.kind != "f" else array.astype(np.int64)


def _cohort(
    samples: int,
    ploidy: ArrayLike,
    parents: Sequence[int | str],
    model: str,
    sheet: Columns | None,
    others: tuple[str, ...],
) -> Cohort:
    """Build the individuals. `others` are a panel's samples, which may be parents too."""
    ploidies = _whole_numbers("ploidy", ploidy, 1, MAX_PLOIDY)
    if ploidies.shape not in ((), (samples,)):
        raise OptionError(f"ploidy must be one number, or one for each of the {samples} samples")
    entries = entries_of({} if sheet is None else sheet, samples)
    if ploidies.min() != ploidies.max():
        pairs = zip(entries, ploidies.tolist(), strict=True)
        entries = [replace(entry, ploidy=entry.ploidy or own) for entry, own in pairs]
    if len(parents) and model != "auto" and FAMILY_MODELS.get(model) != len(set(parents)):
        raise OptionError(f"model {model!r} does not go with {len(set(parents))} parents")
    names = tuple(entry.sample for entry in entries)
    named = [
        parent
        if isinstance(parent, str)
        else names[_whole_numbers("parents", parent, 0, samples - 1)]
        for parent in parents
    ]
    return build_cohort(
        names,
        all_samples=tuple(dict.fromkeys(names + others)),
        sheet=None,
        entries=entries,
        ploidy=int(np.bincount(ploidies.ravel()).argmax()),
        parents=named,
        unsequenced_parents=FAMILY_MODELS.get(model, 0),
    )[0]


def _source(reads: Ints, contigs: Sequence[str] | None, positions: ArrayLike | None) -> ArraySource:
    sites = len(reads)
    if positions is None:
        if contigs is not None:
            raise OptionError("contigs go with positions")
        return ArraySource(reads, [UNPLACED_CONTIG] * sites, np.arange(1, sites + 1))
    places = _whole_numbers("positions", positions, 0, _LARGEST_POSITION).astype(np.int64)
    names = np.asarray("" if contigs is None else contigs, str)
    if places.shape != (sites,) or names.shape not in ((), (sites,)):
        raise OptionError(f"positions and contigs must have a value for each of the {sites} sites")
    return ArraySource(reads, np.broadcast_to(names, sites).tolist(), places)


def _open_panel(panel: "Genotypes | StrPath") -> AbstractContextManager[ReferencePanel]:
    if isinstance(panel, str | os.PathLike):
        return open_panel(os.fspath(panel))
    if not isinstance(panel, Genotypes) or panel._origin is None:
        raise OptionError("panel must be what an earlier fit returned, or the path of its calls")
    rates = np.column_stack([panel.overdispersion, panel.outlier_rate, panel.seq_error])
    origin = panel._origin
    calls = PanelCalls(
        origin.reads.transpose(0, 2, 1),
        panel.probabilities.transpose(0, 2, 1),
        panel.allele_freq[:, None],
        panel.bias[:, None],
        rates,
        origin.artefacts,
        panel.label_probability,
        origin.filters,
    )
    return ArrayPanel(origin, calls)


def _as_arrays(calls: Calls) -> dict[str, np.ndarray]:
    (sites, samples), dosages = calls.genotype.shape, int(calls.ploidy.max()) + 1
    probabilities = np.full((sites, samples, dosages), np.nan, np.float32)
    rows = calls.probabilities.reshape(-1, dosages, samples)
    probabilities[calls.status == Status.FITTED] = rows.transpose(0, 2, 1)
    probabilities[calls.quality == UNKNOWN] = np.nan
    no_outliers = np.full((sites, samples, 1), np.nan, np.float32)
    arrays: dict[str, np.ndarray] = {
        "dosage": calls.genotype,
        "mean_dosage": calls.dosage[1::2],
        "probabilities": probabilities,
        "outlier_probability": calls.per_sample.get("OP", no_outliers)[..., 0],
        "passes": ~np.any([calls.status != Status.FITTED, *calls.filters.values()], axis=0),
    }
    no_rates, no_sites = np.full(2 * sites, np.nan), np.zeros(sites, bool)
    rates = [calls.info.get(tag, no_rates).reshape(sites, 2) for tag in ("PARALOG", "NULLF")]
    arrays["artefacts"] = np.hstack(rates)
    arrays["filters"] = np.column_stack([calls.filters.get(f, no_sites) for f in SITE_FILTERS])
    for name, tag in _INFO_TAGS.items():
        # Of a tag that goes by allele, ALT's value is the last.
        arrays[name] = calls.info.get(tag, np.full(sites, np.nan)).reshape(sites, -1)[:, -1]
    return arrays


def _run(
    source: ArraySource,
    cohort: Cohort,
    settings: Settings,
    thresholds: Thresholds,
    panel: ReferencePanel | None,
    workers: Workers,
) -> tuple[dict[str, np.ndarray], Study]:
    """Settle what the sites share, and call them all."""
    check_fit(cohort, settings)
    if panel:
        panel.check_options(settings, thresholds)
        panel.match_counts(source, source.variants, cohort, settings, workers.map)
    if panel and (learned := panel.learned(cohort, settings)):
        study = Study(cohort, settings, learned)
    else:
        chunks = learning_chunks(source, cohort, settings, workers)
        study = learn_study(chunks, cohort, settings, workers, may_add_parents=not panel)
    sink = ArraySink(_as_arrays)
    tally = Pipeline(source, Genotyper(study, thresholds), workers, panel).run(sink)
    for warning in tally.panel.warnings(cohort, panel.model.member) if panel else ():
        _log.warning(warning)
    return sink.arrays(), study


def fit(
    counts: ArrayLike,
    ploidy: ArrayLike,
    *,
    model: str = "auto",
    parents: Sequence[int | str] = (),
    distribution: Sequence[float] = (),
    bias: float | None = None,
    overdispersion: float | None = None,
    seq_error: float | None = None,
    outliers: bool = True,
    learn: bool = True,
    impute: bool = False,
    threads: int = 1,
    sheet: Columns | None = None,
    positions: ArrayLike | None = None,
    contigs: Sequence[str] | None = None,
    linkage: bool = False,
    structure: bool = False,
    panel: Genotypes | StrPath | None = None,
) -> Genotypes:
    """Genotype counts[site, sample, REF or ALT], as `polygeno fit` does with the same options.

    `ploidy` is one number or one a sample; `parents` are one or two indices or names. `sheet` has
    a sample sheet's columns by their headings, with a value for each sample.
    """
    reads = _whole_numbers("counts", counts, 0, MAX_DEPTH)
    if reads.ndim != 3 or reads.shape[2] != 2 or not reads.size:
        raise OptionError(f"counts must have the shape (sites, samples, 2), not {reads.shape}")
    if linkage and (structure or positions is None):
        raise OptionError("linkage needs positions; for markers with no place use structure alone")
    settings = Settings(
        model,
        learn,
        bias,
        overdispersion,
        seq_error,
        outlier_rate=None if outliers else 0.0,
        distribution=tuple(distribution),
        linkage="neighbours" if linkage else "structure" if structure else None,
    )
    source = _source(reads, contigs, positions)
    if linkage:
        source.require_sorted()
    with (
        nullcontext() if panel is None else _open_panel(panel) as reference,
        Workers(threads) as workers,
    ):
        cohort = _cohort(
            reads.shape[1], ploidy, parents, model, sheet, reference.samples if reference else ()
        )
        arrays, study = _run(source, cohort, settings, Thresholds(impute), reference, workers)
    if model == "auto":
        model = "+".join(study.family_models) or study.learned.model
    is_named = sheet is not None and "sample" in sheet
    origin = FitOrigin(
        reads.astype(np.int32),
        source.variants,
        cohort.samples if is_named else None,
        cohort.sample_ploidy,
        study.learned,
        arrays.pop("artefacts"),
        arrays.pop("filters"),
    )
    return Genotypes(model, **arrays, _origin=origin)


def _oracle_site(
    ploidy: int,
    allele_freq: float | None,
    distribution: Sequence[float],
    *reads: float,
) -> OracleSite:
    if (allele_freq is None) != bool(len(distribution)):
        raise OptionError("give allele_freq or distribution, but not both")
    settings = Settings("custom" if len(distribution) else "hw", distribution=tuple(distribution))
    frequencies = () if allele_freq is None else (allele_freq,)
    grid = Grid((ploidy,), frequencies, reads[:1], reads[1:2], reads[2:], settings)
    return next(grid_sites(grid))[2]


def oracle_rates(
    ploidy: int,
    depth: int,
    *,
    bias: float,
    overdispersion: float,
    seq_error: float,
    allele_freq: float | None = None,
    distribution: Sequence[float] = (),
) -> OracleRates:
    """Say how a caller that knew every parameter would do. `allele_freq` means Hardy-Weinberg."""
    site = _oracle_site(ploidy, allele_freq, distribution, bias, overdispersion, seq_error)
    return OracleRates(*answer(site, Target(depth)).rates, site.joint(depth))


def oracle_depth(
    ploidy: int,
    *,
    bias: float,
    overdispersion: float,
    seq_error: float,
    allele_freq: float | None = None,
    distribution: Sequence[float] = (),
    max_error: float | None = None,
    min_correlation: float | None = None,
    max_depth: int = USUAL_MAX_DEPTH,
) -> int | None:
    """Find the smallest depth at which `oracle_rates` meets one target, or None if none does."""
    site = _oracle_site(ploidy, allele_freq, distribution, bias, overdispersion, seq_error)
    return answer(site, Target(None, max_error, min_correlation, max_depth)).depth


def simulate(
    ploidy: int,
    samples: int,
    sites: int,
    depth: float,
    *,
    seed: int = 1,
    model: str = "hw",
    allele_freq: float | None = None,
    bias: float | None = None,
    overdispersion: float | None = None,
    seq_error: float | None = None,
    outlier_rate: float | None = None,
) -> Simulation:
    """Draw what `polygeno simulate` writes with these options. A family's parents come first."""
    settings = Settings(model, True, bias, overdispersion, seq_error, outlier_rate)
    design = Design(sites, samples, ploidy, depth, seed, settings, allele_freq=allele_freq)
    parts = [(b.reads, b.dosage[..., 0]) for b in simulate_blocks(design, make_cohort(design))]
    return Simulation(*map(np.concatenate, zip(*parts, strict=True)))
