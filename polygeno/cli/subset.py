"""The options that choose sites and samples from a file of calls, as bcftools spells them."""

from typing import TYPE_CHECKING

import click

from polygeno.cli.help import Decorated, option

if TYPE_CHECKING:
    from polygeno.called import Subset


def region_options(command: Decorated) -> Decorated:
    command = option("-R", "--regions-file", metavar="FILE", help="The same, from a file.")(command)
    text = "Only these regions: chr1,chr2:100-900."
    return option("-r", "--regions", metavar="LIST", help=text)(command)


def sample_options(command: Decorated) -> Decorated:
    command = option("-S", "--samples-file", metavar="FILE", help="The same, from a file.")(command)
    text = "Only these samples, or with a leading ^ all but these."
    return option("-s", "--samples", metavar="LIST", help=text)(command)


def split_names(text: str | None) -> list[str]:
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def chosen_subset(
    samples: str | None,
    samples_file: str | None,
    regions: str | None = None,
    regions_file: str | None = None,
) -> "Subset":
    if samples is not None and samples_file is not None:
        raise click.UsageError("give -s or -S, not both")
    if regions is not None and regions_file is not None:
        raise click.UsageError("give -r or -R, not both")

    from polygeno.called import Subset
    from polygeno.vcf.regions import parse_regions, read_regions

    places = None if regions is None else parse_regions(regions)
    return Subset(
        regions=places if regions_file is None else read_regions(regions_file),
        samples=None if samples is None else split_names(samples.removeprefix("^")),
        samples_file=None if samples_file is None else samples_file.removeprefix("^"),
        exclude_samples=(samples or samples_file or "").startswith("^"),
    )
