"""The options that choose what is read of a VCF. Those of bcftools are spelled as there."""

from polygeno.cli.help import option
from polygeno.cli.values import together

region_options = together(
    option("-r", "--regions", metavar="CHR:FROM-TO,...", help="Only records with POS in these."),
    option("-R", "--regions-file", metavar="FILE", help="The same, from a file."),
)
sample_options = together(
    option("-s", "--samples", metavar="[^]NAME,...", help="Only these samples; after ^, all but."),
    option("-S", "--samples-file", metavar="[^]FILE", help="The same, from a file."),
)
depth_field_option = option(
    "--depth-field",
    metavar="TAG[,TAG]",
    show_default="found from the file",
    help="The FORMAT field with the allele depths, such as AD, RO,AO or total=DP,alt=AO.",
)
