"""polygeno export"""

from typing import Any

import click

from polygeno.cli.help import Command, option
from polygeno.cli.outputs import table_output_option
from polygeno.cli.quiet import quiet_option, say
from polygeno.cli.subset import region_options, sample_options
from polygeno.cli.values import take
from polygeno.export.formats import FORMATS
from polygeno.export.request import ExportRequest, Filters
from polygeno.vcf.read.subset import Subset, split_names

_HELP = "Write CALLS, the output of `polygeno fit`, as a table. Dosages count the ALT allele.\n\n\b"
_HELP += "".join(f"\n{name:<20} {row.summary}" for name, row in FORMATS.items())


@click.command(
    cls=Command,
    help=_HELP,
    short_help="Write calls as a table, or as input for another program.",
    common="-o --format --min-maf --max-pmis -s",
    example="polygeno export calls.vcf.gz -o dosages.tsv\n"
    "polygeno export calls.vcf.gz --format gwaspoly --max-pmis 0.1 -o markers.csv",
)
@click.argument("calls")
@region_options
@sample_options
@option("--keep-filtered", is_flag=True, help="Keep sites whose FILTER is not PASS.")
@option(
    "--max-pmis",
    type=click.FloatRange(0, 1),
    metavar="P",
    help="Leave out sites where a higher share of the calls is expected to be wrong.",
)
@option(
    "--min-gq",
    type=click.IntRange(0, 99),
    metavar="N",
    help="Set calls with a lower GQ missing. Not for diversity or kinship: it favours homozygotes.",
)
@option(
    "--min-call-rate",
    type=click.FloatRange(0, 1),
    metavar="P",
    help="Leave out sites where a lower share of the samples has a call, after --min-gq.",
)
@option(
    "--min-maf",
    type=click.FloatRange(0, 0.5),
    metavar="P",
    help="Leave out markers whose minor allele is rarer in the samples' mean dosages.",
)
@option(
    "--markers",
    metavar="LIST|FILE",
    help="Only these IDs or CONTIG:POS, which are written even if a filter would take them.",
)
@option(
    "--format",
    "format_name",
    group="Output",
    metavar="NAME",
    default="dosage",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="One of the formats above.",
)
@table_output_option
@option(
    "--parents",
    group="Families and populations",
    metavar="A[,B]",
    show_default="the fitted cross",
    help="The parents of the family to write.",
)
@option(
    "--sample-sheet",
    "sheet",
    group="Families and populations",
    metavar="FILE",
    help="Tells their offspring, and replicates, blanks and populations.",
)
@quiet_option
def export(calls: str, parents: str | None, **options: Any) -> None:
    filters, subset, names = take(Filters, options), take(Subset, options), split_names(parents)
    request = ExportRequest(calls, subset=subset, filters=filters, parents=names, **options)

    from polygeno.export.run import export_calls

    say(export_calls(request))
