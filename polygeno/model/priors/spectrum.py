"""A learned spectrum of allele frequencies, around which each population has a shape of its own.

A site has a frequency in the whole study. A population's frequency drifts from that (Balding and
Nichols 1995), or is drawn from a spectrum of its own. Its dosages then follow from its frequency
by one of several systems of mating. Cytotypes of one population count as populations.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from polygeno.core.arrays import Floats
from polygeno.model.priors.meiosis import beta_binomial
from polygeno.model.priors.shape_mixture import GroupShapes

# Stored weights refer to these four grids, so a change to one needs a migration.
# A population's frequencies include every k/K of the common ploidies, for fixed heterozygosity.
_RARE = np.array([0.003, 0.01, 0.022])
FREQUENCIES = np.sort(np.concatenate([np.arange(25) / 24, _RARE, 1 - _RARE]))
# The study's frequencies are the classes of a `ShapeMixture`. ALT is usually the rarer allele.
_MINOR = np.array([0.004, 0.013, 0.035, 0.08, 0.15, 0.25, 0.37])
STUDY_FREQUENCIES = np.concatenate([[0.001], _MINOR, [0.5], 1 - _MINOR[::-1]])
DRIFTS = (0.005, 0.03, 0.1, 0.25, 0.5, 0.85)  # as Fst
# How many chromosomes segregate (None for all; the rest are fixed), and their inbreeding.
MATINGS = (
    *((None, inbreeding) for inbreeding in (0.0, 0.2, 0.5, 0.8, 0.97)),
    *((2, inbreeding) for inbreeding in (0.0, 0.97)),
    (1, 0.0),
)
# The drifted frequency is that among this many chromosomes, which is finer than the grid.
_CHROMOSOMES = 960


@cache
def mating_shapes(ploidy: int) -> Floats:
    """Return [mating, frequency, dosage]. Two segregating chromosomes make an allopolyploid."""
    shapes = np.zeros((len(MATINGS), len(FREQUENCIES), ploidy + 1))
    for shape, (chromosomes, inbreeding) in zip(shapes, MATINGS, strict=True):
        free, mean = min(chromosomes or ploidy, ploidy), ploidy * FREQUENCIES
        fixed = np.minimum(mean // free * free, ploidy - free).astype(int)
        own = beta_binomial(free, ((mean - fixed) / free).clip(0, 1), inbreeding)
        np.put_along_axis(shape, fixed[:, None] + np.arange(free + 1), own, axis=1)
    return shapes


@cache
def drift_chances() -> Floats:
    """Return the chances of [drift, study's frequency, population's frequency]."""
    nearest = np.abs(np.arange(_CHROMOSOMES + 1)[:, None] / _CHROMOSOMES - FREQUENCIES).argmin(1)
    counts = np.array([beta_binomial(_CHROMOSOMES, STUDY_FREQUENCIES, fst) for fst in DRIFTS])
    return counts @ np.eye(len(FREQUENCIES))[nearest]


class Spectrum(NamedTuple):
    """The weights, each of which sums to 1 along its last axis."""

    study: Floats  # [study's frequency]
    drift: Floats  # [population, one of DRIFTS, and then its own spectrum]
    own: Floats  # [population, frequency]
    mating: Floats  # [population, mating]

    @classmethod
    def even(cls, populations: int) -> Self:
        """Return the start of learning. A lone population has nothing to drift from."""
        drift = np.ones((populations, len(DRIFTS) + 1))
        drift[:, :-1] *= populations > 1
        weights = (
            np.ones(len(STUDY_FREQUENCIES)),
            drift,
            np.ones((populations, len(FREQUENCIES))),
            np.ones((populations, len(MATINGS))),
        )
        return cls.from_counts(*weights)

    @classmethod
    def from_counts(cls, *counts: Floats) -> Self:
        return cls._make(values / values.sum(axis=-1, keepdims=True) for values in counts)

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> Self:
        return cls.from_counts(*(np.array(saved[name], float) for name in cls._fields))

    def save(self) -> dict[str, Any]:
        """Return the weights as plain values, for `Learned`."""
        return {name: values.round(6).tolist() for name, values in self._asdict().items()}

    def frequency_chances(self) -> Floats:
        """Return the chances of [population, study's frequency, population's frequency]."""
        drifted = np.tensordot(self.drift[:, :-1], drift_chances(), 1)
        return drifted + (self.drift[:, -1:] * self.own)[:, None]

    def groups(self, ploidies: Sequence[int]) -> list[GroupShapes]:
        """List the shapes of populations of these ploidies, less the matings that they lack."""
        found = []
        for ploidy, mating, chances in zip(
            ploidies, self.mating, self.frequency_chances(), strict=True
        ):
            shapes = mating_shapes(ploidy)[mating > 0].reshape(-1, ploidy + 1)
            weights = mating[mating > 0, None, None] * chances.T
            found.append(GroupShapes(shapes, weights.reshape(len(shapes), -1)))
        return found
