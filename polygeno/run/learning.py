"""The pass before the calling loop, which estimates what all sites share from a sample of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from polygeno.core.arrays import Cohort, Depths, Floats
from polygeno.core.mapping import Map
from polygeno.core.sites import DepthSource, SiteChunk
from polygeno.core.stand_in_reads import ArrayCalls
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.linkage.families.scope import modelled_children
from polygeno.model.fitting.chunks import ChunkFitter
from polygeno.model.learned import Learned
from polygeno.model.learning.array_error import learn_array_error
from polygeno.model.learning.found_cross import with_found_parents
from polygeno.model.learning.learn import learn, learning_sites, needs_sites
from polygeno.model.settings import Settings, Thresholds
from polygeno.run.steps.arrayed import learning_depths, with_read_model
from polygeno.run.steps.contig_copies import without_other_copies
from polygeno.run.steps.genotyper import Genotyper
from polygeno.run.steps.parent_frequencies import ParentFrequencies
from polygeno.run.steps.split_sites import site_depths
from polygeno.run.study import Study
from polygeno.run.workers import Workers
from polygeno.vcf.read.arrayed import ArrayedChunk

# An array may have this many sites for each that was sequenced, and only those are learned from.
_ARRAY_SURPLUS = 10


def learning_chunks(
    source: DepthSource,
    cohort: Cohort,
    settings: Settings,
    workers: Workers,
    replay: bool = True,
    has_arrays: bool = False,
) -> list[Any]:
    """Read the chunks to learn from. `replay` says that the source will be called next."""
    if not needs_sites(cohort, settings):
        return []
    count = learning_sites(len(cohort.samples)) * (_ARRAY_SURPLUS if has_arrays else 1)
    batches = source.learning_sample(count, replay)
    return list(workers.map(source.parse, batches))


class _LearningSites(NamedTuple):
    depths: Depths
    parent_frequency: Floats | None
    map: Map

    def learn(self, cohort: Cohort, settings: Settings) -> Learned:
        return learn(self.depths, cohort, settings, self.parent_frequency, self.map)


def _with_parents(sites: _LearningSites, study: Study) -> Study:
    """Give an unnamed cross its parents, if the homolog model will follow them.

    Only that model gains from a pedigree what the shapes of a cross do not give.
    """
    family = with_found_parents(study.cohort, study.learned.likely_parents)
    if not len(modelled_children(family, study.settings)[0]):
        return study
    learned = replace(sites.learn(family, study.settings), found_cross=True)
    return Study(family, study.settings, learned)


def _with_array(sites: _LearningSites, study: Study, arrays: ArrayCalls) -> Study:
    """Learn how reads arise from the real ones alone, and then how often the array errs."""
    cohort, settings, real = study.cohort, study.settings, arrays.without(sites.depths)
    if not real.reads.any():
        return study
    learned = with_read_model(study.learned, sites._replace(depths=real).learn(cohort, settings))
    if learned.priors is not None:
        fitter = ChunkFitter(cohort, settings, learned)
        error = learn_array_error(sites.depths, arrays.is_arrayed, fitter, sites.parent_frequency)
        learned = replace(learned, array_error=error)
    return replace(study, learned=learned)


def _with_relatedness(
    chunks: Sequence[SiteChunk], study: Study, workers: Workers, parent: ParentFrequencies | None
) -> Study:
    from polygeno.linkage.linker import learn_relatedness  # slow to import

    # This is filled afterwards, so that the study's own fitter remembers the fits made here.
    relatedness: dict[str, Any] = {}
    study = replace(study, relatedness=relatedness)
    genotyper = Genotyper(study, Thresholds(), parent)
    fits = workers.map(lambda chunk: (chunk, genotyper.fit(chunk)), chunks)
    relatedness |= learn_relatedness(fits, study.fitter)
    return study


def learn_study(
    chunks: Sequence[SiteChunk],
    cohort: Cohort,
    settings: Settings,
    workers: Workers,
    parent: ParentFrequencies | None = None,
    ref_only_left_out: float = 0.0,
    may_add_parents: bool = True,
) -> Study:
    """Learn the model and its priors, and under linkage how the individuals are related.

    For each site of the chunks, a fair sample would have `ref_only_left_out` more with REF alone.
    With `may_add_parents`, samples that look like one cross get its parents in the study's cohort.
    """
    nothing = Depths.from_counts(np.zeros((0, len(cohort.samples), 2), np.int32))
    usable = (site_depths(without_other_copies(chunk, cohort), settings) for chunk in chunks)
    depths = Depths.concatenate([nothing, *usable])
    frequency = np.concatenate([[], *map(parent.frequencies, chunks)]) if parent else None
    arrays = chunks[0].array_calls if chunks and isinstance(chunks[0], ArrayedChunk) else None
    if arrays:
        depths, rows = learning_depths(depths, arrays, learning_sites(len(cohort.samples)))
        frequency = None if frequency is None else frequency[rows]
    sites = _LearningSites(depths, frequency, workers.map if workers.threads > 1 else map)

    study = Study(cohort, settings, sites.learn(cohort, settings))
    has_places = any(contig != UNPLACED_CONTIG for chunk in chunks for contig in chunk.contigs)
    if study.learned.crosses and may_add_parents and has_places:
        study = _with_parents(sites, study)
    if arrays:
        study = _with_array(sites, study, arrays)
    if ref_only_left_out and study.learned.invariant:
        shares = np.add(study.learned.invariant, [ref_only_left_out, 0]) / (1 + ref_only_left_out)
        study = replace(study, learned=replace(study.learned, invariant=shares.tolist()))
    return _with_relatedness(chunks, study, workers, parent) if settings.linkage else study
