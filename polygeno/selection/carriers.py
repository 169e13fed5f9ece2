"""From a gamete's expected copies of each homolog to whether it carries the wanted ones."""

from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints


class Crossover(NamedTuple):
    """A gamete surely has a wanted homolog at one of these sites, and surely not at the other."""

    before: int
    after: int
    is_gain: bool  # whether it is at the later one that it has it


def chance_of_any(copies: Floats, wanted: Bools) -> Floats:
    """Return the least chance[...] of a wanted homolog that copies[..., homolog] allow.

    Copies do not say which homologs go together. But a gamete without a wanted one is either
    foreign or filled by the others, so there is no more room for it than those leave.
    """
    size = len(wanted) // 2
    foreign = (1 - copies.sum(axis=-1) / size).clip(0)
    others = -np.sort(-copies[..., ~wanted], axis=-1)
    room = others.sum(axis=-1) - others[..., : size - 1].clip(max=1).sum(axis=-1)
    return np.maximum(1 - foreign - room, copies[..., wanted].max(axis=-1)).clip(0, 1)


def chance_throughout(copies: Floats, wanted: Bools) -> Floats:
    """Return the chance[gamete] that one wanted homolog runs through copies[site, gamete, homolog].

    It must be there at the first site, and then not be lost. A crossover from one wanted homolog to
    another is a loss, since the two need not be alike anywhere but at the marker.
    """
    held = copies[..., wanted].clip(max=1)
    lowest = held.min(axis=0)
    lost = np.maximum(held.max(axis=0) - lowest, 2 * held.max(axis=0) - held[0] - held[-1])
    best_one = (held.max(axis=0) - lost).max(axis=-1)
    any_one = chance_of_any(copies, wanted).max(axis=0) - lost.sum(axis=-1)
    return np.maximum(any_one, best_one).clip(0)


def crossovers(copies: Floats32, wanted: Bools, sure: float) -> list[Crossover]:
    """List where one gamete, with copies[site, homolog], gains or loses a wanted homolog."""
    found = set()
    for held in copies[:, wanted].T:
        sites: Ints = np.flatnonzero((held >= sure) | (held <= 1 - sure))
        has = held[sites] >= sure
        for at in np.flatnonzero(np.diff(has)):
            found.add(Crossover(int(sites[at]), int(sites[at + 1]), bool(has[at + 1])))
    return sorted(found)
