"""What a reference panel says of its sites, on the way from a file or the API to the model."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from polygeno.core.arrays import Bools, Floats, Floats32, Ints32
from polygeno.core.sites import VariantKey

# The FILTERs that stay with a site, since they are about the assay and not about a batch.
SITE_FILTERS = ("Ambiguous", "Paralog", "NullAllele", "PoorFit")

# [variant, member, 2] the homologs that have ALT as bits, or UNKNOWN if they are in doubt; and
# their phase set, or UNPHASED
GivenPhases = Ints32
UNPHASED, MOST_PHASED_PLOIDY = 0, 31


class InferredParent(NamedTuple):
    """A parent in a panel's own run that is none of its samples."""

    name: str
    place: int  # among that run's parents
    ploidy: int
    mates: list[str]  # the other parent of each of its children
    is_told_apart: bool  # from its mates, whose genotypes its children might as well have got
    is_linked: bool  # whether that run had --linkage

    def serves(self, mates: set[str], linkage: bool) -> bool:
        """Say whether its genotypes hold for new children with these mates.

        Otherwise it may have changed places with a mate: at any site, or if linked on any contig.
        """
        return self.is_told_apart or (mates <= set(self.mates) and (self.is_linked or not linkage))


class PanelCalls(NamedTuple):
    """Fitted sites with one number of modelled alleles. NaN is a figure that the panel lacks."""

    reads: Ints32  # [site, allele, member]
    posterior: Floats32  # [site, genotype, member] zeros where it has none
    frequency: Floats  # [site, ALT allele]
    bias: Floats  # [site, ALT allele]
    rates: Floats  # [site, overdispersion or outliers or error]
    artefacts: Floats  # [site, REF paralog or ALT paralog or REF null or ALT null]
    label_probability: Floats  # [site]
    filters: Bools  # [site, one of SITE_FILTERS]


class PanelBatch(NamedTuple):
    """Some of a panel's records. A variant lists the alleles that were modelled, if any were."""

    variants: list[VariantKey]
    # The calls of groups of sites, which are numbered through `variants` and then `joined`.
    groups: Iterable[tuple[list[int], PanelCalls]]
    joined: Sequence[VariantKey] = ()  # the sites that were split among the records
    phases: GivenPhases | None = None
