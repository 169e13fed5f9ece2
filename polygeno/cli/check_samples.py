"""`polygeno check-samples`: whether each sample is what the sheet says."""

from typing import Any

import click

from polygeno.cli.help import Command, option
from polygeno.cli.model_options import threads_option
from polygeno.cli.outputs import output_option
from polygeno.cli.quiet import is_quiet, quiet_option
from polygeno.cli.subset import depth_field_option, region_options, sample_options
from polygeno.cli.values import NAMES, PLOIDIES, refuse_given, take, together
from polygeno.core.errors import OptionError
from polygeno.vcf.read.subset import Subset

_EXAMPLE = """\
polygeno check-samples reads.vcf.gz --ploidy 2,4,6 --sample-sheet in.csv -o samples.tsv
polygeno fit reads.vcf.gz --sample-sheet samples.tsv -o calls.vcf.gz"""

_options = together(
    click.argument("input_path", metavar="READS"),
    option(
        "--ploidy",
        "ploidies",
        type=PLOIDIES,
        help="The ploidies that a sample may have, beside those of the sheet.",
    ),
    option("--sample-sheet", metavar="FILE", help="What is believed of the samples, as for fit."),
    option(
        "--candidates",
        type=NAMES,
        show_default="the sheet's parents",
        help="Who may be the parents where the stated ones fail, or none are stated.",
    ),
    region_options,
    sample_options,
    depth_field_option,
    output_option("The mended sample sheet, with the evidence and a verdict for each sample."),
    option(
        "--plot",
        metavar="FILE",
        group="Output",
        help="Draw all samples, and the allele ratios of a few: .png, .svg or .pdf.",
    ),
    option(
        "--plot-samples",
        type=NAMES,
        group="Output",
        show_default="the first that have a fault",
        help="Whose allele ratios to draw.",
    ),
    threads_option,
    quiet_option,
)


@click.command(
    "check-samples",
    cls=Command,
    short_help="Find wrong ploidies, wrong parents, duplicates and mixtures.",
    common="--ploidy --sample-sheet -o --plot",
    example=_EXAMPLE,
)
@_options
def check_samples(**options: Any) -> None:
    """Check each sample of READS: its ploidy, extra or missing chromosomes, duplicates, parents,
    and mixed DNA. The table that it writes is a sample sheet for `polygeno fit`.
    """
    if not options["ploidies"] and options["sample_sheet"] is None:
        raise OptionError("give --ploidy with the ploidies to choose from, such as 2,3,4")
    if options["plot"] is None:
        refuse_given(["plot_samples"], "goes with --plot")
    subset = take(Subset, options)

    from polygeno.run.check_samples.command import CheckRequest, run_check

    run_check(CheckRequest(subset=subset, quiet=is_quiet(), **options))
