"""The arrays that pass between the stages: who was sequenced, their reads, and their calls.

Sites differ in their number of alleles, so arrays by allele are ragged: the alleles of site `s`
are the rows `first_row[s]:first_row[s + 1]`, REF first. "Allele row" means such a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Ints32 = NDArray[np.int32]
Bools = NDArray[np.bool_]

UNKNOWN = -1
# A sample whose chance of being an outlier is above this gets no call.
OUTLIER_THRESHOLD = 0.5


@dataclass(frozen=True)
class Cohort:
    """The individuals behind the samples: those sequenced first, then unsequenced parents.

    Replicate samples share an individual. Both parents of an individual are known or neither is:
    a missing one is an anonymous, unsequenced individual with the name "".
    """

    samples: tuple[str, ...]
    individual: Ints  # [sample] index of its individual
    blank: Bools  # [sample] a negative control, with no DNA of its own
    names: tuple[str, ...]  # [individual]
    ploidy: Ints  # [individual]
    mother: Ints  # [individual] index of an individual, or UNKNOWN
    father: Ints  # [individual] the same as the mother after selfing
    population: Ints  # [individual] 0, 1, ...
    # For each contig of which some samples have other copies than their ploidy: [sample] how many,
    # or UNKNOWN for as many as the ploidy.
    contig_copies: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def unrelated(cls, samples: tuple[str, ...], ploidy: int | Ints) -> Self:
        """One population in which every sample is an individual of its own."""
        count = len(samples)
        nobody = np.full(count, UNKNOWN)
        ploidies = np.broadcast_to(ploidy, count).astype(np.int64)
        return cls(
            samples,
            np.arange(count),
            np.zeros(count, bool),
            samples,
            ploidies,
            nobody,
            nobody,
            np.zeros(count, np.int64),
        )

    @property
    def sample_ploidy(self) -> Ints:
        return self.ploidy[self.individual]

    def copies_of(self, sample: int) -> dict[str, int]:
        """Its own part of `contig_copies`."""
        every = self.contig_copies.items()
        return {contig: copies[sample] for contig, copies in every if copies[sample] != UNKNOWN}

    def copies_at(self, contigs: Sequence[str]) -> Ints:
        """[site, sample] of `contig_copies`, from each site's contig."""
        names, place = np.unique(contigs, return_inverse=True)
        usual = [UNKNOWN] * len(self.samples)
        return np.array([self.contig_copies.get(name, usual) for name in names], np.int64)[place]

    @property
    def family_size(self) -> Ints:
        """[individual] how many children its parents have together, or 0 if it has no parents."""
        couples = np.sort(np.column_stack([self.mother, self.father]))
        _, family, sizes = np.unique(couples, axis=0, return_inverse=True, return_counts=True)
        return sizes[family] * (self.mother != UNKNOWN)

    @property
    def parents(self) -> Ints:
        """Every parent once, in the order they are first named, mother before father."""
        named = np.column_stack([self.mother, self.father]).ravel()
        return np.array([p for p in dict.fromkeys(named.tolist()) if p != UNKNOWN], np.int64)


@dataclass(frozen=True)
class Depths:
    """Read counts at a run of sites. A missing count is 0."""

    reads: Ints32  # [allele row, sample], C-contiguous
    first_row: Ints  # [site + 1]

    @classmethod
    def from_counts(cls, counts: NDArray[np.integer]) -> Self:
        """From counts[site, sample, allele]."""
        sites, samples, alleles = counts.shape
        reads = np.ascontiguousarray(counts.transpose(0, 2, 1), np.int32)
        return cls(reads.reshape(sites * alleles, samples), np.arange(sites + 1) * alleles)

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        alleles = np.concatenate([part.alleles for part in parts])
        return cls(np.concatenate([part.reads for part in parts]), row_offsets(alleles))

    def __len__(self) -> int:
        return len(self.first_row) - 1

    def at(self, site: int) -> Ints32:
        """Return a view of one site's reads, as [allele, sample]."""
        return self.reads[self.first_row[site] : self.first_row[site + 1]]

    def without(self, cells: Bools) -> Self:
        """With no reads where cells[site, sample] is set."""
        return type(self)(self.reads * ~np.repeat(cells, self.alleles, axis=0), self.first_row)

    @property
    def alleles(self) -> Ints:
        """[site] number of alleles, REF included."""
        return np.diff(self.first_row)


def row_offsets(sizes: Ints) -> Ints:
    """Where each run of a ragged array starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


class Status(IntEnum):
    """Whether a site was fitted, and if not, why. Each reason has a FILTER."""

    FITTED = 0
    NO_READS = 1
    BAD_DEPTH = 2  # negative, fractional or of the wrong length
    TOO_MANY_GENOTYPES = 3
    MULTIALLELIC = 4  # the model takes two alleles
    FAILED = 5  # the likelihood was not finite
    CONFLICT = 6  # the caller's genotypes contradict the depths


# The reader gives these, to sites whose depths it withholds.
UNREAD = (Status.BAD_DEPTH, Status.CONFLICT)


@dataclass
class Calls:
    """What the engine says about a run of sites. NaN is a missing value throughout.

    Genotypes are numbered in the order of the VCF specification over the `used` alleles alone, at
    each sample's own ploidy; a sample of lower ploidy leaves the last genotype rows unused. A site
    that was not fitted has no genotype rows.
    """

    status: NDArray[np.uint8]  # [site] a Status
    first_row: Ints  # [site + 1] as in Depths
    used: Bools  # [allele row] REF, and the ALT alleles that were modelled
    ploidy: Ints  # [sample] alleles in GT
    genotype: Ints32  # [site, sample] GT, or UNKNOWN
    quality: Ints32  # [site, sample] GQ; UNKNOWN where GP and DS are missing too
    probabilities: Floats32  # [genotype row, sample] GP
    first_genotype: Ints  # [site + 1] into the genotype rows
    dosage: Floats32  # [allele row, sample] DS; REF's row is not written
    # By tag. Number=A and Number=R are [allele row]; the rest are [site] or [site, value].
    # A String holds indices into `labels[tag]`.
    info: dict[str, Floats] = field(default_factory=dict)
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # Further FORMAT fields by tag, as [site, sample, value].
    per_sample: dict[str, Floats32] = field(default_factory=dict)
    # FILTER names for fitted sites, each with a mask over the sites.
    filters: dict[str, Bools] = field(default_factory=dict)
    # [site] replaces QUAL when given.
    site_quality: Floats | None = None
    # [site, sample, 2] PS, or 0 where GT is not phased; and which copies are ALT, as bits.
    phased: Ints | None = None
    # [site, sample] replaces `ploidy` where that differs between contigs.
    site_ploidy: Ints | None = None
