"""The numbers that make a population model's prior, and those of Hardy-Weinberg to build on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from polygeno.core.arrays import Floats
from polygeno.model.genotypes import allele_copies, log_orderings
from polygeno.model.roles import Role

# The curves; `curves.py` describes and computes them.
LOG_LINEAR, URN, NORMAL, GIVEN = range(4)

# A parameter of the dosages. Only sites that vary tell of it, and --no-learn gives it no prior.
dosage_role = partial(Role, of_variation=True, fixed="flat")
_FREQUENCY_SHIFT = Role(
    "logit frequency shift", 0, 0.8, -15, 15, least_sd=0.05, centred=True, fixed="flat"
)
FREQUENCY = Role(
    "logit frequency", 0, 2.5, -12, 12, least_sd=0.3, fixed="flat", shift=_FREQUENCY_SHIFT
)
# Sites with more than two alleles are too few to learn from.
FREQUENCY_RATIO = Role("log frequency ratio", -1, 3, -12, 12, shift=_FREQUENCY_SHIFT)


@dataclass(frozen=True)
class Shape:
    """Lists of arrays run over the ploidies. Under LOG_LINEAR, P ∝ exp(base + x · features).

    If there are `roles`, they start with the frequency of each ALT, where a search puts its guess.
    """

    curve: int
    roles: list[Role]  # of one population's parameters x
    base: list[Floats] = field(default_factory=list)  # [genotype]
    features: list[Floats] = field(default_factory=list)  # [parameter, genotype]
    # P is then moved by one of these. Each is fitted in turn, and weighed by its evidence.
    matrices: list[Floats] = field(default_factory=list)  # [variant, to, from]
    variant_weights: tuple[float, ...] = (1.0,)


def hardy_weinberg(ploidies: Sequence[int], alleles: int) -> Shape:
    return Shape(
        LOG_LINEAR,
        [FREQUENCY if alleles == 2 else FREQUENCY_RATIO] * (alleles - 1),
        [log_orderings(ploidy, alleles) for ploidy in ploidies],
        [allele_copies(ploidy, alleles).T[1:].astype(float) for ploidy in ploidies],
    )
