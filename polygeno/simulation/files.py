"""Writes a simulation: the reads as VCF, the true dosages, and a parent species' frequencies."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from polygeno.core.arrays import Cohort
from polygeno.core.errors import PolygenoError
from polygeno.files import bgzf
from polygeno.files.output import GZIP_SUFFIXES, atomic_output, refuse_sharing
from polygeno.model.settings import check_parent_option
from polygeno.simulation.artefacts import SITE_KINDS
from polygeno.simulation.blocks import Block, chromosome_sizes, simulate_blocks
from polygeno.simulation.cohort import make_cohort
from polygeno.simulation.design import BASES, Design
from polygeno.vcf.header import Declaration
from polygeno.vcf.write.counts import count_lines
from polygeno.vcf.write.destination import ALLELE_DEPTHS, VcfDestination
from polygeno.vcf.write.sink import DEFAULT_LEVEL, open_vcf

_BASES_APART = 1000
_READS_FIELDS = (
    Declaration("INFO", "SIM_AF", "A", "Float", "ALT frequency that the founders were drawn with"),
    Declaration("INFO", "SIM_BIAS", "A", "Float", "True allelic bias"),
    Declaration("INFO", "SIM_OD", "1", "Float", "True overdispersion"),
    Declaration("INFO", "SIM_SEQERR", "1", "Float", "True sequencing error rate"),
    Declaration("INFO", "SIM_OUTLIER", "1", "Float", "True share of outliers"),
    ALLELE_DEPTHS,
)
_KIND_FIELD = Declaration("INFO", "SIM_KIND", "1", "String", f"One of {', '.join(SITE_KINDS)}")
_PARENT_FIELDS = (Declaration("INFO", "AF", "A", "Float", "ALT frequency in the parent species"),)


def _contigs(design: Design) -> list[Declaration]:
    return [
        Declaration("contig", f"chr{number}", others=(f"length={(size + 1) * _BASES_APART}",))
        for number, size in enumerate(chromosome_sizes(design), 1)
    ]


def _site_ids(block: Block) -> list[str]:
    return [f"snp{block.first_site + site + 1}" for site in range(len(block.places))]


def _up_to_info(block: Block) -> list[str]:
    alleles = f"{BASES[0]}\t{','.join(BASES[1 : block.reads.shape[2]])}"
    return [
        f"chr{block.chromosome + 1}\t{(place + 1) * _BASES_APART}\t{name}\t{alleles}\t.\tPASS\t"
        for place, name in zip(block.places, _site_ids(block), strict=True)
    ]


def _records(block: Block, with_kinds: bool) -> bytes:
    parameters, by_alt = block.parameters, ",".join(["%.4g"] * block.dosage.shape[2])
    info = f"SIM_AF={by_alt};SIM_BIAS={by_alt};SIM_OD=%.4g;SIM_SEQERR=%.4g;SIM_OUTLIER=%.4g"
    values = np.column_stack([block.frequencies.overall[:, 1:], *vars(parameters).values()])
    ends = [f";SIM_KIND={SITE_KINDS[kind]}" * with_kinds + "\tAD\t" for kind in block.kind]
    parts = zip(_up_to_info(block), values.tolist(), ends, strict=True)
    return count_lines((start + info % tuple(row) + end for start, row, end in parts), block.reads)


def _truth_writer(
    files: ExitStack, path: str, design: Design, cohort: Cohort
) -> Callable[[Block], None]:
    """Blanks have no genotype, so no column."""
    file = files.enter_context(atomic_output(path, [design.sample_sheet]))
    compressed = path.lower().endswith(GZIP_SUFFIXES)

    def write(text: bytes) -> None:
        file.write(bgzf.compress(text, DEFAULT_LEVEL) if compressed else text)

    def finish(error: object, *_: object) -> None:
        if compressed and error is None:
            file.write(bgzf.END_MARKER)

    files.push(finish)
    names = [name for name, blank in zip(cohort.samples, cohort.blank, strict=True) if not blank]
    write("\t".join(["ID", *names]).encode() + b"\n")
    return lambda block: write(
        count_lines((f"{name}\t" for name in _site_ids(block)), block.dosage[:, ~cohort.blank])
    )


def write_simulation(
    design: Design, output: VcfDestination, truth: str | None, parent_vcf: str | None
) -> None:
    refuse_sharing(output.path, {"--truth": truth, "--parent-vcf": parent_vcf})
    check_parent_option("--parent-vcf", parent_vcf, design.settings)
    cohort, inputs = make_cohort(design), [design.sample_sheet]
    if unfit := [name for name in cohort.samples if not name.isprintable()]:
        raise PolygenoError(f"{design.sample_sheet}: a VCF cannot hold the name {unfit[0]!r}")
    with ExitStack() as files:
        write_truth = None if truth is None else _truth_writer(files, truth, design, cohort)
        if parent_vcf is not None:
            header = output.new_header("simulate", [*_contigs(design), *_PARENT_FIELDS])
            parents = files.enter_context(open_vcf(VcfDestination(parent_vcf), header, inputs))
        fields = _READS_FIELDS + (_KIND_FIELD,) * any(design.artefacts)
        header = output.new_header("simulate", [*_contigs(design), *fields], cohort.samples)
        sink = files.enter_context(open_vcf(output, header, inputs))
        for block in simulate_blocks(design, cohort):
            sink.write_text(_records(block, any(design.artefacts)))
            if write_truth:
                write_truth(block)
            if parent_vcf is not None and block.frequencies.parent is not None:
                pairs = zip(_up_to_info(block), block.frequencies.parent, strict=True)
                parents.write_text("".join(f"{start}AF={value:.4g}\n" for start, value in pairs))
