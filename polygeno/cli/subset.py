"""The options that choose sites and samples from a file of calls, as bcftools spells them."""

from polygeno.cli.help import Decorated, option


def region_options(command: Decorated) -> Decorated:
    command = option("-R", "--regions-file", metavar="FILE", help="The same, from a file.")(command)
    text = "Only these regions: chr1,chr2:100-900."
    return option("-r", "--regions", metavar="LIST", help=text)(command)


def sample_options(command: Decorated) -> Decorated:
    command = option("-S", "--samples-file", metavar="FILE", help="The same, from a file.")(command)
    text = "Only these samples, or with a leading ^ all but these."
    return option("-s", "--samples", metavar="LIST", help=text)(command)
