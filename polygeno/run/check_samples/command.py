"""Carries out `check-samples`: a sample of sites in; a mended sheet, a summary and a figure out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polygeno.core.arrays import Cohort, Depths, Ints
from polygeno.core.errors import OptionError, PolygenoError
from polygeno.core.names import KnownNames, nearest
from polygeno.files.output import check_output, refuse_sharing, text_output
from polygeno.files.tables import delimiter_for
from polygeno.jit.compiling import on_first_compile
from polygeno.run.check_samples.sheet import write_checked_sheet
from polygeno.run.check_samples.verdicts import Verdicts
from polygeno.run.messages.progress import Progress
from polygeno.run.workers import Workers
from polygeno.sample_checks.findings import check_samples, checked_sites
from polygeno.samples import stated_cohort
from polygeno.vcf.read.reader import VcfReader
from polygeno.vcf.read.subset import Subset, refuse_sharing_stdin


@dataclass(frozen=True)
class CheckRequest:
    input_path: str
    subset: Subset
    ploidies: tuple[int, ...] | None
    sample_sheet: str | None
    candidates: tuple[str, ...] | None
    depth_field: str | None
    output: str | None
    plot: str | None
    plot_samples: tuple[str, ...] | None
    threads: int
    quiet: bool

    @property
    def inputs(self) -> list[str]:
        paths = self.input_path, self.sample_sheet
        return [path for path in paths if path is not None] + self.subset.files


def _look_up(option: str, names: Sequence[str], numbers: dict[str, int]) -> list[int]:
    known = KnownNames(numbers)
    for name in names:
        if name not in known:
            hint = nearest(name, numbers) or "; name samples of the VCF"
            raise PolygenoError(f"{option}: {name!r} is not among the samples{hint}")
    return [numbers[known.spelling(name)] for name in names]


def _candidates(names: Sequence[str] | None, cohort: Cohort) -> list[int] | None:
    if names is None:
        return None
    numbers = {name: number for number, name in enumerate(cohort.names) if name}
    numbers |= dict(zip(cohort.samples, cohort.individual.tolist(), strict=True))
    return _look_up("--candidates", names, numbers)


def _read_sites(reader: VcfReader, workers: Workers) -> tuple[Depths, list[str], Ints]:
    """Read a sample of the sites, with each one's contig and position."""
    batches = reader.learning_sample(checked_sites(len(reader.samples)), replay=False)
    if not batches:
        raise PolygenoError(f"{reader.name} has no records to check")

    def parse(batch: list) -> tuple[Depths, list[str], Ints]:
        chunk = reader.parse(batch)
        return chunk.depths, chunk.contigs, chunk.positions

    depths, contigs, positions = zip(*workers.map(parse, batches), strict=True)
    every_contig = [contig for part in contigs for contig in part]
    return Depths.concatenate(list(depths)), every_contig, np.concatenate(positions)


def run_check(request: CheckRequest) -> None:
    refuse_sharing_stdin(request.inputs)
    refuse_sharing(request.output, {"--plot": request.plot})
    if request.plot is not None:
        from polygeno.report import sample_plots, style  # slow to import

        style.image_format(request.plot)
        check_output(request.plot, request.inputs)
        if len(request.plot_samples or ()) > sample_plots.MAX_SAMPLES:
            raise OptionError(f"--plot-samples takes at most {sample_plots.MAX_SAMPLES} names")
    with (
        Progress(request.quiet) as progress,
        text_output(request.output, request.inputs) as file,
        request.subset.open(
            request.input_path, depth_field=request.depth_field, or_array=True
        ) as reader,
        Workers(request.threads) as workers,
    ):
        on_first_compile(progress.compiling)
        reader.take_array_calls()
        cohort, entries, notes = stated_cohort(
            reader.samples,
            reader.all_samples,
            request.sample_sheet,
            reader.header.declared["contig"],
        )
        if not request.ploidies and not cohort.sample_ploidy.any():
            raise OptionError(f"{request.sample_sheet} gives no sample a ploidy; give --ploidy")
        candidates = _candidates(request.candidates, cohort)
        columns = {name: number for number, name in enumerate(cohort.samples)}
        drawn = _look_up("--plot-samples", request.plot_samples or (), columns)
        depths, contigs, positions = _read_sites(reader, workers)
        names = {name: number for number, name in enumerate(dict.fromkeys(contigs))}
        contig = np.array([names[name] for name in contigs])
        found = check_samples(
            depths,
            contigs,
            cohort,
            request.ploidies or (),
            candidates,
            workers.map,
            reader.is_arrayed,
        )
        verdicts = Verdicts(found, list(names), reader.is_arrayed)
        write_checked_sheet(file, verdicts, entries, delimiter_for(request.output))
        file.flush()
        if request.plot is not None:
            genome = sample_plots.Genome(list(names), contig[found.sites], positions[found.sites])
            figure = sample_plots.check_figure(found, genome, verdicts.faults, drawn)
            style.save(figure, request.plot, request.inputs)
        progress.summary += [verdicts.headline(reader.depth_source), *notes, *verdicts.summary()]
