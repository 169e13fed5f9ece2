"""`inbred-lines`: pools (Stone 2012). A line's genotype is the four alleles of its last pair."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.core.errors import OptionError
from polygeno.core.fields import filter_field, info_field
from polygeno.model.calling.statistics import phred
from polygeno.model.genotypes import allele_copies
from polygeno.model.priors.options import PriorOptions
from polygeno.model.priors.population_model import Estimates, FittedSites, PopulationModel
from polygeno.model.priors.shape import FREQUENCY_RATIO, Shape, hardy_weinberg

LINE_PLOIDY = 4
# Stone's example of a site that misled the method has p·ε = 0.03.
_CONFUSING_ABOVE = 0.01


def line_inbreeding(generations: int, selfed: bool) -> float:
    """Return F after this many generations of selfing or of full-sib mating."""
    if selfed:
        return 1 - 0.5**generations
    earlier = current = 0.0
    for _ in range(generations):
        earlier, current = current, 0.25 + 0.5 * current + 0.25 * earlier
    return current


def line_matrices(alleles: int, generations: int, selfed: bool) -> Floats:
    """Return [variant, to, from], from Hardy-Weinberg tetraploids to lines (the paper's v).

    The first variant is a site that varies; each of the rest has one allele in every line.
    """
    copies = allele_copies(LINE_PLOIDY, alleles)
    inbreeding = line_inbreeding(generations, selfed)
    # By copies of an allele in a line that still has two.
    residual = (0, 0, 1, 0) if selfed else (0, 0.3, 0.4, 0.3)
    pairs = LINE_PLOIDY * (LINE_PLOIDY - 1)
    matrices = np.zeros((1 + alleles, len(copies), len(copies)))
    for index, line in enumerate(copies):
        present = np.flatnonzero(line)
        # Two of the four chromosomes, drawn without replacement, are a Hardy-Weinberg diploid.
        first = copies[:, present[0]]
        if len(present) == 1:
            alike = first * (first - 1) / pairs
            matrices[0, index] = inbreeding * first / LINE_PLOIDY + (1 - inbreeding) * alike
            matrices[1 + present[0], index] = 1
        elif len(present) == 2:
            mixed = 2 * first * copies[:, present[1]] / pairs
            matrices[0, index] = (1 - inbreeding) * mixed * residual[line[present[0]]]
    return matrices


class InbredLines(PopulationModel):
    own_option = "generations"
    many_alleles = errors_alone = sets_quality = True
    with_families = with_linkage = learns = False
    most_alleles = 4
    fields = (
        filter_field("Confusing", "Errors and a rare allele are hard to tell apart (PE)"),
        info_field("ALLELEERR", "R", "Float", "Rate of errors towards each allele"),
        info_field("PE", "1", "Float", "Frequency times error rate (Stone's p*epsilon)"),
    )

    def shape(self, ploidies: Sequence[int], alleles: int, options: PriorOptions) -> Shape:
        matrices = line_matrices(alleles, options.generations or 1, options.selfed_lines)
        return replace(
            hardy_weinberg(ploidies, alleles),
            roles=[FREQUENCY_RATIO] * (alleles - 1),
            matrices=[matrices],
            variant_weights=(0.5,) * len(matrices),
        )

    def check(self, options: PriorOptions, ploidies: list[int]) -> None:
        if ploidies != [2]:
            raise OptionError("--model inbred-lines is for diploids: leave out --ploidy, or give 2")

    def implied_ploidy(self, options: PriorOptions) -> int | None:
        return 2

    def report(self, fitted: FittedSites, options: PriorOptions, out: Estimates) -> None:
        confusion = out.by_site["PE"] = (fitted.frequency * fitted.errors).sum(axis=1)
        # An error towards the allele that was there anyway is none.
        out.by_site["SEQERR"] = fitted.errors.sum(axis=1) - confusion
        out.by_allele["ALLELEERR"] = fitted.errors
        out.filters["Confusing"] = confusion > _CONFUSING_ABOVE
        out.site_quality = phred(fitted.variant_weight[:, 1:].sum(axis=1))

    def modelled_ploidy(self, ploidy: Ints) -> Ints:
        return np.full_like(ploidy, LINE_PLOIDY)

    def called_posterior(self, posterior: Floats32, alleles: int) -> Floats32:
        """Turn the posterior into one of which alleles a line has, as diploid genotypes.

        Deep reads of three alleles can outweigh the prior. Such a line gets its commonest two.
        """
        copies, states = allele_copies(LINE_PLOIDY, alleles), allele_copies(2, alleles) > 0
        rank = np.argsort(np.argsort(-copies, axis=1, kind="stable"), axis=1)
        lines = (copies > 0) & (rank < 2)
        return (states[:, None] == lines[None]).all(axis=2).astype(np.float32) @ posterior

    def called_copies(self, copies: Ints) -> Ints:
        return (copies > 0) * 2 // (copies > 0).sum(axis=0)

    def simulated_variants(self, shape: Shape) -> tuple[float, ...]:
        """Leave out the variants of invariant sites, which --allele-freq 0 makes."""
        return (1.0,)
