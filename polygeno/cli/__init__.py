"""The command line: one file a subcommand. numba is imported only once the options are good."""

import click

from polygeno import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="polygeno")
def polygeno() -> None:
    """Polyploid genotypes from the allele depths in a VCF."""


def main() -> None:
    polygeno()
