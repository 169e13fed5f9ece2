"""polygeno diversity"""

import re
from fractions import Fraction
from typing import Any

import click

from polygeno.cli.help import Command, option
from polygeno.cli.outputs import table_output_option
from polygeno.cli.quiet import quiet_option, say
from polygeno.cli.subset import region_options, sample_options
from polygeno.cli.values import Parsed, take
from polygeno.vcf.read.subset import Subset

_POWER_OF_PREFIX = {"": 0, "k": 3, "m": 6, "g": 9}
_LONGEST_WINDOW = 10**12


def _parse_length(text: str) -> int:
    plain = re.sub(r"[,_ ](?=\d{3}(?!\d))", "", text.lower())
    if not (match := re.fullmatch(r"(\d+(?:\.\d+)?(?:e\+?\d\d?)?) ?([kmg]?)(?:bp?)?", plain)):
        raise ValueError(text)
    length = Fraction(match[1]) * 10 ** _POWER_OF_PREFIX[match[2]]
    # 50.000 is fifty thousand to some, and fifty to others.
    is_doubtful = re.fullmatch(r"\d+\.\d{3}", match[1]) and not match[2]
    if is_doubtful or length.denominator > 1 or not 1 <= length <= _LONGEST_WINDOW:
        raise ValueError(text)
    return int(length)


LENGTH = Parsed("BP", _parse_length, "a length in bases, such as 50000 or 50kb")


@click.command(
    cls=Command,
    short_help="Estimate pi, dxy, Fst and more, at any depth and ploidy.",
    common="--sample-sheet --window -o",
    example="polygeno diversity calls.vcf.gz --sample-sheet samples.csv --window 50kb -o pi.tsv",
)
@click.argument("calls", nargs=-1, required=True)
@option("--sample-sheet", metavar="FILE", help="Has a column headed population.")
@region_options
@sample_options
@option("--window", type=LENGTH, group="Output", help="Add windows this long: 50000, or 50kb.")
@table_output_option
@option(
    "--site-table",
    group="Output",
    metavar="FILE",
    help="Also write each ALT allele's frequency in each population.",
)
@option(
    "--partial",
    is_flag=True,
    group="Output",
    help="Write one shard's part in place of the table. Then give all the parts as CALLS.",
)
@quiet_option
def diversity(calls: tuple[str, ...], **options: Any) -> None:
    """Estimate diversity from CALLS, the unfiltered output of `polygeno fit`.

    The table has pi, Watterson's theta, Tajima's D and the frequency spectrum of each population,
    dxy and Hudson's Fst of each pair, and the heterozygosity and F of each sample, with 95 %
    intervals. They are per site of the file, so fit all sites for figures per base.
    """
    subset = take(Subset, options)

    from polygeno.run.diversity.command import DiversityJob, run_diversity

    say(run_diversity(DiversityJob(calls, subset=subset, **options)))
