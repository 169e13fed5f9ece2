"""The tasks of `--linkage` and `--structure`, where a site's prior comes from other sites too."""

from collections.abc import Iterator
from functools import partial

from polygeno.core.sites import DepthSource, SiteChunk
from polygeno.linkage.families.phase_calls import write_phase
from polygeno.linkage.linker import Linker
from polygeno.linkage.parts import Part
from polygeno.model.fitting.chunks import Fitted
from polygeno.run.messages.tally import Tally
from polygeno.run.steps.genotyper import CalledChunk, Genotyper, Task
from polygeno.run.steps.whole_contigs import Records, phased_batches
from polygeno.run.workers import Workers


def linked_tasks(
    source: DepthSource, genotyper: Genotyper, workers: Workers, chunk_sites: int, phase: bool
) -> Iterator[Task]:
    """Yield a task for each chunk, once it and the neighbours that it borrows from are fitted."""
    study = genotyper.study
    linker = Linker(study.fitter, study.relatedness, phase)
    uses_neighbours = study.settings.linkage == "neighbours"

    def fit(batch: Records) -> tuple[SiteChunk, Fitted]:
        chunk = source.parse(batch)
        return chunk, genotyper.fit(chunk)

    def finish(part: Part[SiteChunk]) -> CalledChunk:
        fitted, phased = linker.finish(part)
        calls = genotyper.call(part.chunk, fitted)
        for sites in phased if phase else ():
            write_phase(calls, sites)
        return CalledChunk(part.chunk, calls, Tally(borrowed=linker.sources(part)))

    flank = linker.spacing.reach if uses_neighbours else 0
    batches = phased_batches(source, linker, fit, workers, chunk_sites, flank)
    parts = workers.map(lambda entry: linker.start(*fit(entry[0]), entry[1]), batches)
    if uses_neighbours:
        parts = linker.link(parts, source.name, workers.map)
    yield from (partial(finish, part) for part in parts)
