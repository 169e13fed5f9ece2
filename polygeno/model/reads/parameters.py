"""The read model's parameters at a site: which there are, and which the options fix."""

import math

import numpy as np

from polygeno.core.arrays import Floats, Ints
from polygeno.model.genotypes import allele_copies, stack_by_ploidy
from polygeno.model.learned import Learned
from polygeno.model.priors.catalogue import population_model
from polygeno.model.reads.likelihood import FIRST_ERROR, OVERDISPERSION, ReadModel
from polygeno.model.roles import ZERO, Role, logit
from polygeno.model.settings import Settings

OVERDISPERSION_RATE = Role(
    "logit overdispersion", -5.5, 0.5, -14, 2, least_sd=0.2, is_spread=True, fixed="rate"
)
OUTLIER_RATE = Role("logit outlier rate", -5.5, 1.2, -12, -1, least_sd=1.0)
ERROR_RATE = Role(
    "logit error", -4.7, 1, -14, logit(0.05), least_sd=0.3, is_spread=True, fixed="rate"
)
# Wide, since a few sites have far more of one wrong base than the rest.
ALLELE_ERROR_RATE = Role("logit allele error", -6, 2, -14, logit(0.3))
# Given room, bias would stand in for population structure that the model lacks. Single sites can be
# far out, but no assay typically reads one allele twice as often as the other.
BIAS = Role(
    "log bias",
    0,
    0.7,
    -5,
    5,
    stride=0.5,
    least_sd=0.05,
    most_sd=0.7,
    most_mean=math.log(2),
    of_variation=True,
)

# As in real amplicons. It stands where bias cannot be learned, and learning starts from it.
TYPICAL_BIAS = {BIAS.name: (0.0, 0.35)}

STRAY_RATE = Role("logit stray rate", -4.5, 1.5, -12, logit(0.4), least_sd=1.0)
READ_ROLES = (OVERDISPERSION_RATE, OUTLIER_RATE, ERROR_RATE, BIAS, STRAY_RATE)
# Of the DNA. Less than the least passes for errors; a whole second locus is a half.
_PARALOGS = [
    Role(f"logit {allele} paralog", -1, 1, logit(0.04), logit(0.85), stride=0.7)
    for allele in ("REF", "ALT")
]
# Among that allele's copies. Fewer than the least would change hardly any call.
_NULLS = [
    Role(f"logit {allele} null", -1, 1, logit(0.05), logit(0.9), stride=0.7)
    for allele in ("REF", "ALT")
]
# Of a null copy, against a sound one. A copy that gives no reads at all is written as REF, so one
# that is to count as ALT must give some.
LEAST_ALT_YIELD = logit(0.03)
_NULL_YIELDS = [
    Role("logit REF null yield", -3, 2.5, -9, logit(0.6), stride=1.5),
    Role("logit ALT null yield", -1.5, 1.2, LEAST_ALT_YIELD, logit(0.6), stride=1.0),
]
DEPTH_ROLES = [
    Role("depth level", 0, 0.3, -3, 3, stride=0.3),
    Role("log depth scatter", -1.4, 0.6, -4, 1.5, stride=0.7, least_sd=0.05),
    # The power of a state's yield that its depth follows.
    Role("depth tie", 0.7, 0.3, -0.5, 2, stride=0.5, least_sd=0.1, of_variation=True),
    # What else makes log depth follow the ALT fraction.
    Role("depth slope", 0, 0.3, -4, 4, stride=0.5, least_sd=0.03, centred=True, of_variation=True),
]

# The kinds of site, each with the parameter that it alone has.
CLEAN = "clean"
KINDS = {
    CLEAN: None,
    "REF paralog": _PARALOGS[0],
    "ALT paralog": _PARALOGS[1],
    "REF null": _NULLS[0],
    "ALT null": _NULLS[1],
}
WIDE_BIAS = "wide bias"
# More are rare, and each costs as much as a genotype.
_MOST_NULL_COPIES = 4


def _states(ploidy: int, alleles: int, has_nulls: bool) -> Ints:
    """Return the readable copies, as [state, allele]."""
    nulls = range(1, min(ploidy, _MOST_NULL_COPIES + 1) if has_nulls else 1)
    return np.vstack([allele_copies(ploidy - n, alleles) for n in [0, *nulls]])


def _state_tables(
    ploidy: int, alleles: int, kind: str, has_strays: bool
) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    """Return `copies`, `genotype`, `pure`, `dna` and `dna_by_rate` of a ReadModel's block."""
    has_nulls, is_paralog, host = KINDS[kind] in _NULLS, KINDS[kind] in _PARALOGS, _host(kind)
    copies, to_host = _states(ploidy, alleles, has_nulls), np.arange(alleles) == host
    nulls, dna = ploidy - copies.sum(axis=1), copies / ploidy
    genotype = copies[:, 1] + host * nulls if has_nulls else np.arange(len(copies))
    is_seen = (copies > 0) | (is_paralog & to_host)
    pure = np.where(has_strays & (is_seen.sum(axis=1) == 1), is_seen.argmax(axis=1), -1)
    # A paralog takes its share from both alleles, and null copies add their yield to one.
    by_rate = to_host - dna if is_paralog else np.outer(nulls / ploidy, to_host)
    return copies, genotype, pure, dna, by_rate


def _host(kind: str) -> int:
    return int(kind.startswith("ALT"))


class ReadSpecification:
    """Under Stone's model there is a rate of errors towards each allele, and nothing else."""

    def __init__(
        self, ploidy: Ints, settings: Settings, learned: Learned, alleles: int, kind: str = CLEAN
    ) -> None:
        model = population_model(learned.model)
        errors_alone = model.errors_alone
        ploidies = np.unique(model.modelled_ploidy(ploidy)).tolist()
        errors = [ALLELE_ERROR_RATE] * alleles if errors_alone else [ERROR_RATE]
        self.first_bias = FIRST_ERROR + len(errors)
        self.biases = slice(self.first_bias, self.first_bias + alleles - 1)
        self.roles = [OVERDISPERSION_RATE, OUTLIER_RATE, *errors, *[BIAS] * (alleles - 1)]
        self.has_artefacts = learned.artefacts is not None and alleles == 2
        library = np.array(learned.library if self.has_artefacts else [], float)
        library = library.reshape(len(library), len(ploidy))
        has_nulls = KINDS[kind] in _NULLS
        null_yield = _NULL_YIELDS[has_nulls and _host(kind)]
        if self.has_artefacts:
            self.roles += [*_PARALOGS, *_NULLS, null_yield, STRAY_RATE]
            self.roles += DEPTH_ROLES if len(library) else []
        own = null_yield if has_nulls else KINDS[kind]
        moving = -1 if own is None else self.roles.index(own)
        of_shares = [OVERDISPERSION, *range(FIRST_ERROR, self.biases.stop), *[moving] * bool(own)]
        tables = [_state_tables(k, alleles, kind, self.has_artefacts) for k in ploidies]
        copies, genotype, pure, dna, by_rate = (
            stack_by_ploidy(list(each)) for each in zip(*tables, strict=True)
        )
        self.compiled = ReadModel(
            len(errors),
            float(learned.contamination),
            self.has_artefacts,
            moving,
            _host(kind),
            np.array(of_shares),
            np.array([len(table[0]) for table in tables]),
            copies,
            genotype,
            pure,
            dna,
            by_rate,
            learned.is_one_family,
            library,
        )
        rates = {
            OVERDISPERSION_RATE: settings.overdispersion,
            OUTLIER_RATE: settings.outlier_rate,
            ERROR_RATE: settings.seq_error,
            ALLELE_ERROR_RATE: settings.seq_error and settings.seq_error / (alleles - 1),
        }
        self.fixed = (
            {OVERDISPERSION_RATE: ZERO, OUTLIER_RATE: ZERO, BIAS: 0.0} if errors_alone else {}
        )
        self.fixed |= {role: logit(rate) for role, rate in rates.items() if rate is not None}
        self.fixed |= {role: ZERO for role in KINDS.values() if role and role is not KINDS[kind]}
        if not has_nulls:
            self.fixed[null_yield] = ZERO
        if settings.bias is not None:
            self.fixed[BIAS] = math.log(settings.bias)
