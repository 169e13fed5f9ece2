"""Carries out `fit` and `learn`: opens the files, settles the study, and runs the pipeline."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from polygeno.core.arrays import Cohort
from polygeno.core.errors import PolygenoError
from polygeno.core.names import some_names
from polygeno.files.output import check_output, refuse_sharing, text_output
from polygeno.files.rereading import rereadable
from polygeno.files.tables import delimiter_for
from polygeno.jit.compiling import on_first_compile
from polygeno.linkage.families.scope import require_phasing
from polygeno.model.checks import check_fit
from polygeno.model.learning.found_cross import without_found_parents
from polygeno.model.settings import FAMILY_MODELS, Settings, Thresholds
from polygeno.run.job import Job
from polygeno.run.learning import learn_study, learning_chunks
from polygeno.run.messages.progress import Progress
from polygeno.run.messages.summary import describe_input, describe_learned, describe_sites
from polygeno.run.messages.warnings import describe_warnings
from polygeno.run.outputs.fields import OPTIONAL_FIELDS
from polygeno.run.outputs.provenance import provenance
from polygeno.run.outputs.sample_table import write_sample_table
from polygeno.run.pipeline import Pipeline
from polygeno.run.steps.genotyper import Genotyper
from polygeno.run.steps.parent_frequencies import ParentFrequencies
from polygeno.run.study import (
    Study,
    cohort_difference,
    options_difference,
    read_study,
    samples_difference,
    write_study,
)
from polygeno.run.workers import Workers
from polygeno.samples import build_cohort
from polygeno.samples.cohort import LEFT_OUT_PARENTS
from polygeno.vcf.read.depths.audit import DepthAudit
from polygeno.vcf.read.reader import VcfReader
from polygeno.vcf.write.destination import VcfDestination
from polygeno.vcf.write.writer import open_writer

if TYPE_CHECKING:
    from polygeno.panels.from_file import FilePanel

_LEARN_AGAIN = "run `polygeno learn` with this run's options"


@dataclass(frozen=True)
class _OpenJob:
    """A job whose inputs are open."""

    job: Job
    reader: VcfReader
    saved: Study | None  # from --learned
    panel: "FilePanel | None"
    workers: Workers
    progress: Progress

    def settle_study(self, thresholds: Thresholds | None) -> tuple[Study, ParentFrequencies | None]:
        """Load or learn what the sites share. `thresholds` is None unless they are called next."""
        job, reader, panel, study = self.job, self.reader, self.panel, self.saved
        if study:
            self._check_saved(study)
            cohort, settings, notes = study.cohort, study.settings, [f"learned file: {job.learned}"]
        else:
            settings = Settings(**job.settings)
            cohort, notes = self._cohort(settings, job.default_ploidy)
        check_fit(cohort, settings)
        if panel and thresholds:
            panel.check_options(settings, thresholds)
        elif thresholds and thresholds.phase:
            require_phasing(cohort, settings)
        parent = self._parent_frequencies()
        if panel and thresholds:
            panel.match_file(reader, cohort, settings, thresholds.impute, self.workers.map)
            notes = [note for note in notes if not note.startswith(LEFT_OUT_PARENTS)]
            notes += panel.describe_parents(cohort)
            if not study and (learned := panel.learned(cohort, settings)):
                study = Study(cohort, settings, replace(learned, limits=reader.count_limits))
        if not study:
            chunks = learning_chunks(
                reader,
                cohort,
                settings,
                self.workers,
                bool(thresholds),
                bool(reader.is_arrayed.any()),
            )
            if not thresholds:
                sum(map(DepthAudit.of, chunks), DepthAudit()).require_usable(reader.name)
            left_out = reader.ref_only_left_out
            study = learn_study(chunks, cohort, settings, self.workers, parent, left_out, not panel)
            if not chunks:
                study = replace(study, learned=replace(study.learned, limits=reader.count_limits))
        reader.array_error = study.learned.array_error or reader.array_error
        self.progress.summary += notes
        return study, parent

    def describe(self, study: Study) -> None:
        """Begin the summary. This comes last, since only the records show where the depths are."""
        self.progress.summary.insert(0, describe_input(self.reader, study.cohort))
        if not self.panel or self.panel.lacks_sites:
            self.progress.summary += describe_learned(study)
            contigs = self.reader.header.declared["contig"]
            self.progress.warnings += describe_warnings(study, contigs)

    def _cohort(self, settings: Settings, ploidy: int | None) -> tuple[Cohort, list[str]]:
        """Return the individuals that the options describe, and notes for the summary."""
        # A panel's samples may be named too, as parents.
        known = self.reader.all_samples + (self.panel.names if self.panel else ())

        def build(unsequenced_parents: int) -> tuple[Cohort, list[str]]:
            return build_cohort(
                self.reader.samples,
                all_samples=tuple(dict.fromkeys(known)),
                ploidy=ploidy,
                sheet=self.job.sample_sheet,
                parents=self.job.parents,
                unsequenced_parents=unsequenced_parents,
                blanks=self.job.blanks,
                contigs=self.reader.header.declared["contig"],
            )

        cohort, notes = build(0)
        if settings.model in FAMILY_MODELS and not len(cohort.parents):
            return build(FAMILY_MODELS[settings.model])
        return cohort, notes

    def _check_saved(self, study: Study) -> None:
        """Refuse an option that disagrees with the learned file. Those left out are the file's."""
        job = self.job
        difference = samples_difference(study.cohort.samples, self.reader.samples)
        difference = difference or options_difference(study, job.settings, job.depth_field)
        if not difference and (job.sample_sheet or job.parents or job.blanks):
            usual = int(np.bincount(study.cohort.sample_ploidy).argmax())
            cohort, _ = self._cohort(study.settings, job.ploidy or usual)
            undo = study.learned.found_cross
            described = without_found_parents(study.cohort) if undo else study.cohort
            difference = cohort_difference(described, cohort)
        elif not difference and job.ploidy:
            ploidy = np.full_like(study.cohort.ploidy, job.ploidy)
            difference = cohort_difference(study.cohort, replace(study.cohort, ploidy=ploidy))
        if difference:
            raise PolygenoError(f"{job.learned} {difference}; {_LEARN_AGAIN}")
        job.check_parent_vcf(study.settings)

    def _parent_frequencies(self) -> ParentFrequencies | None:
        if not self.job.parent_vcf:
            return None
        parent = ParentFrequencies(self.job.parent_vcf)
        if self.saved and parent.differs_from(self.saved.parent_sample or {}):
            raise PolygenoError(
                f"{self.job.learned} was learned with other frequencies than "
                f"{self.job.parent_vcf} has; {_LEARN_AGAIN}"
            )
        return parent


@contextmanager
def _opened(job: Job) -> Iterator[_OpenJob]:
    saved = None if job.learned is None else read_study(job.learned)
    depth_field = job.depth_field or (saved.depth_field if saved else None)
    with ExitStack() as stack:
        progress = stack.enter_context(Progress(job.quiet))
        on_first_compile(progress.compiling)
        # Under a panel the input is read twice: to match its sites, and then to call them.
        path = stack.enter_context(rereadable(job.input_path)) if job.panel else job.input_path
        reader = stack.enter_context(job.subset.open(path, depth_field=depth_field))
        panel = None
        if job.panel is not None:
            from polygeno.panels.from_file import open_panel  # slow to import

            panel = stack.enter_context(open_panel(job.panel))
            if arrayed := reader.arrayed_samples():
                progress.warnings.append(
                    f"under --panel the array calls of {some_names(arrayed, 3)} are not used; "
                    "put them in the panel"
                )
        else:
            reader.take_array_calls()
        workers = stack.enter_context(Workers(job.threads))
        yield _OpenJob(job, reader, saved, panel, workers, progress)


def run_learn(job: Job, output: str | None) -> None:
    """Learn the study and save it, for `fit --learned`."""
    with text_output(output, job.inputs) as file, _opened(job) as run:
        study, parent = run.settle_study(None)
        # A pipe that is left unread fails the command that feeds it.
        for _batch in run.reader.batches() if run.reader.is_stream else ():
            pass
        sample = parent.sample() if parent else None
        write_study(file, replace(study, depth_field=job.depth_field, parent_sample=sample))
        file.flush()
        run.describe(study)


def run_fit(
    job: Job, thresholds: Thresholds, calls: VcfDestination, table_path: str | None
) -> None:
    """Learn or load the study, call every site into `calls`, and put the summary together."""
    check_output(calls.path, job.inputs)
    if table_path is not None:
        check_output(table_path, job.inputs)
    refuse_sharing(calls.path, {"--sample-table": table_path})
    with _opened(job) as run, ExitStack() as files:
        reader, panel, progress = run.reader, run.panel, run.progress
        study, parent = run.settle_study(thresholds)
        pipeline = Pipeline(reader, Genotyper(study, thresholds, parent), run.workers, panel)
        table = table_path and files.enter_context(text_output(table_path, job.inputs))
        lines = provenance(study, calls.command, reader)
        writer = open_writer(calls, reader, OPTIONAL_FIELDS, pipeline.tags, lines)
        sink = files.enter_context(writer)
        tally = pipeline.run(sink, bool(table), lambda done: progress.update(done, reader.progress))
        sink.audit.require_usable(reader.name)
        sink.audit.warn()
        if table:
            write_sample_table(table, tally, study.cohort, study.learned, delimiter_for(table_path))
            table.flush()
        run.describe(study)
        if panel:
            progress.summary += panel.describe_matches()
            progress.summary += tally.panel.lines(bool(study.settings.linkage))
            progress.warnings += tally.panel.warnings(study.cohort, panel.model.member)
        progress.summary += describe_sites(tally, study, bool(panel))
