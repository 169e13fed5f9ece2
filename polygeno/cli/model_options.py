"""The options that describe the input and the model, which `fit` and `learn` share."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click
from click.core import ParameterSource

from polygeno.cli.failure import warn
from polygeno.cli.help import Decorated, option
from polygeno.cli.quiet import is_quiet, quiet_option
from polygeno.cli.subset import depth_field_option, region_options, sample_options
from polygeno.cli.values import (
    INTEGERS,
    MODES,
    NAMES,
    NUMBERS,
    PLOIDY,
    SUBGENOMES,
    Parsed,
    take,
    together,
)
from polygeno.core.errors import OptionError
from polygeno.model.settings import MODELS, Settings, models_by_option
from polygeno.run.job import Job
from polygeno.vcf.read.subset import Subset

_RATE_OR_ESTIMATE = Parsed(
    "RATE|estimate",
    lambda text: None if text == "estimate" else float(text),
    "a rate or 'estimate'",
)
threads_option = option(
    "--threads",
    type=click.IntRange(0, 1024),
    default=1,
    metavar="N",
    group="Other",
    help="How many cores to use at once.",
)


# fmt: off
def read_options(left_out: str) -> Callable[[Decorated], Decorated]:
    """Make the options of the read model. `left_out` says what becomes of one not given."""
    return together(
        option("--bias", type=float, metavar="H", group="Reads", show_default=left_out,
               help="Allelic bias; below 1, REF reads are favoured."),
        option("--overdispersion", type=float, metavar="TAU", group="Reads", show_default=left_out,
               help="0 makes the reads binomial."),
        option("--seq-error", type=float, metavar="RATE", group="Reads", show_default=left_out,
               help="Sequencing error rate."),
        option("--outlier-rate", type=float, metavar="RATE", group="Reads", show_default=left_out,
               help="Share of samples whose reads are outliers."),
        option("--no-outliers", is_flag=True, group="Reads", help="The same as --outlier-rate 0."),
    )


# Those that say how genotypes arise, which `simulate` takes too.
genotype_options = together(
    option("--distribution", type=NUMBERS, group="Populations",
           help="The frequency of each ALT dosage, from 0 up: the model custom."),
    option("--selfing-rate", type=float, metavar="RATE", group="Populations",
           show_default="0, but fit and learn estimate it with --inheritance",
           help="Share of offspring that come from selfing."),
    option("--inheritance", type=MODES, group="Populations",
           help="Ploidies of the subgenomes, such as 2+2+2. Several modes (2+2,4) compete."),
    option("--subgenomes", type=SUBGENOMES, group="Populations",
           help="The known parent's ploidy, then the other subgenome's: the model allo."),
    option("--generations", type=int, metavar="N", group="Populations",
           help="Generations of inbreeding in pooled lines: the model inbred-lines."),
    option("--mating", type=click.Choice(["sib", "self"]), default="sib", group="Populations",
           help="How those lines were made: full-sib mating or selfing."),
    option("--double-reduction", type=_RATE_OR_ESTIMATE, default=0.0, metavar="RATE",
           group="Families",
           help="Chance of two sister copies in a gamete. `fit` and `learn` also take 'estimate'."),
    option("--backcrosses", type=int, default=0, metavar="N", group="Families",
           help="Generations of backcrossing to the second parent, after the cross."),
    option("--intermatings", type=int, default=0, metavar="N", group="Families",
           help="Generations of random mating after those."),
    option("--selfings", type=int, default=0, metavar="N", group="Families",
           help="Generations of selfing after those."),
)

# What `fit` estimates, but `simulate` and `oracle-depth` have to be told.
forward_options = together(
    option("--parent-freq", type=float, metavar="P", group="Populations",
           help="With --subgenomes: ALT frequency in the first; --allele-freq is the second's."),
    option("--parent-dosages", type=INTEGERS, metavar="A[,B]", group="Families",
           help="ALT dosages of the two parents of a cross, or of one that is selfed."),
    option("--pairing", type=float, metavar="WEIGHT", group="Families", show_default="random",
           help="Weight of the pairing that has fewest REF/ALT pairs; 1 pairs like with like."),
)

job_options = together(
    click.argument("input_path", metavar="INPUT"),
    option("--ploidy", type=PLOIDY,
           help="The samples' ploidy, such as 4, where no sample sheet gives it."),
    option("--sample-sheet", metavar="FILE",
           help="Columns: sample; any of ploidy, mother, father, population, individual, blank."),
    region_options,
    sample_options,
    depth_field_option,
    option("--model", type=click.Choice(MODELS, case_sensitive=False), default="auto",
           metavar="NAME", group="Model",
           help=f"The genotype prior: {', '.join(MODELS)}. The default suits most data; the "
                "manual's Models page describes each."),
    option("--no-learn", is_flag=True, group="Model",
           help="Use updog's fixed priors on the parameters; do not learn them across sites."),
    option("--linkage", is_flag=True, group="Model",
           help="Borrow from relatives and nearby sites. The input must be sorted. In a family, "
                "`fit --phase` also writes the phase."),
    option("--structure", is_flag=True, group="Model",
           help="Borrow from relatives alone, for markers that have no order."),
    read_options("estimated at each site"),
    option("--contamination", type=float, metavar="RATE", group="Reads",
           show_default="from the blanks, else 0", help="Share of reads from other samples."),
    option("--blanks", type=NAMES, group="Reads", help="Samples that are negative controls."),
    option("--parents", type=NAMES, metavar="A[,B]", group="Families",
           help="Every other sample is a child of A and B, or of A selfed."),
    genotype_options,
    option("--parent-vcf", metavar="FILE", group="Populations",
           help="For --model allo: allele frequencies of the known parent species."),
    threads_option,
    quiet_option,
)
# fmt: on


def take_settings(options: dict[str, Any], learned: str | None = None) -> dict[str, Any]:
    """Remove the model's options from `options`; return those that the user gave, as Settings'."""
    context = click.get_current_context()
    given = {
        name: value
        for name, value in options.items()
        if context.get_parameter_source(name) != ParameterSource.DEFAULT
    }
    for first, second in (("no_outliers", "outlier_rate"), ("linkage", "structure")):
        if first in given and second in given:
            raise OptionError(f"give --{first} or --{second}, not both".replace("_", "-"))
    if given.get("mating") == "sib" and "generations" not in given and not learned:
        warn("--mating has no effect without --generations")
    spelled_otherwise: dict[str, dict[str, Any]] = {
        "no_learn": {"learn": False},
        "no_outliers": {"outlier_rate": 0.0},
        "linkage": {"linkage": "neighbours"},
        "structure": {"linkage": "structure"},
        "mating": {"selfed_lines": given.get("mating") == "self"},
    }
    chosen: dict[str, Any] = {}
    for name in [*spelled_otherwise, *(field.name for field in fields(Settings))]:
        if name in options:
            del options[name]
            chosen |= spelled_otherwise.get(name, {name: given.get(name)}) if name in given else {}
    return chosen


def take_implied_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Do as `take_settings`, but an option of one model alone chooses that model."""
    chosen = take_settings(options)
    for name, model in models_by_option().items():
        if name in chosen:
            chosen.setdefault("model", model)
    return chosen


def take_job(options: dict[str, Any], learned: str | None = None) -> Job:
    """Make the job from what is left of `options` once the command has taken its own."""
    settings = take_settings(options, learned)
    options["parents"], options["blanks"] = options["parents"] or (), options["blanks"] or ()
    subset = take(Subset, options)
    return Job(settings=settings, subset=subset, learned=learned, quiet=is_quiet(), **options)
