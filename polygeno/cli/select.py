"""`polygeno select`: phased calls in, a list of seedlings out."""

import re
from typing import Any

import click

from polygeno.cli.help import Command, option
from polygeno.cli.quiet import quiet_option, say
from polygeno.cli.subset import sample_options
from polygeno.core.errors import OptionError
from polygeno.vcf.read.stream.regions import parse_regions
from polygeno.vcf.read.subset import Subset

_EXAMPLE = """\
polygeno select phased.vcf.gz --parent P1 --site snp40 -o keep.csv
polygeno select phased.vcf.gz --parent P1 --site chr5:4200 --allele G --interval chr5:1-9000"""


@click.command(
    cls=Command,
    short_help="List the children that carry a parent's homolog.",
    common="--parent --site --allele --interval -o",
    example=_EXAMPLE,
)
@click.argument("calls")
@option("--parent", metavar="NAME", required=True, help="Whose homologs are followed.")
@option("--site", metavar="SITE", required=True, help="The ID or CONTIG:POS that marks them.")
@option("--allele", metavar="BASES", default="ALT", help="Their allele there, or REF.")
@option("--interval", metavar="REGION", help="They must be whole over this. Default: the site.")
@option(
    "--near",
    metavar="CM",
    type=click.FloatRange(0),
    default=10.0,
    help="List the crossovers within so many centimorgans of it.",
)
@option(
    "--sure",
    metavar="P",
    type=click.FloatRange(0.5, 1, min_open=True, max_open=True),
    default=0.95,
    help="The probability that a verdict needs.",
)
@sample_options
@option("-o", "--output", group="Output", metavar="FILE", help="The table; .csv gives commas.")
@quiet_option
def select(calls: str, interval: str | None, output: str | None, **options: Any) -> None:
    """Say which children carry the homolog of a parent that has an allele, and how surely.

    CALLS is the output of `polygeno fit --linkage --phase`. Each child is a carrier, a non-carrier,
    a recombinant within the interval, or unsure, and its crossovers nearby are listed.
    """
    subset = Subset(samples=options.pop("samples"), samples_file=options.pop("samples_file"))
    # There is one region, so commas may part the thousands, as in a genome browser.
    interval = interval and re.sub(r"(?<=\d),(?=\d{3}(?:[,-]|$))", "", interval)
    region, *others = [None] if interval is None else parse_regions(interval)
    if others:
        raise OptionError("--interval takes one region, such as chr1:1000-2000")

    from polygeno.selection.run import SelectRequest, select_carriers

    say(select_carriers(calls, SelectRequest(interval=region, **options), output, subset))
