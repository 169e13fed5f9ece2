"""The parents of a panel's own run that are not among its samples: PDS has their dosages."""

from collections.abc import Iterator, Sequence
from math import comb

import numpy as np

from polygeno.core.array_calls import USUAL_ERROR, chances_of_dosages
from polygeno.core.arrays import UNKNOWN, Ints
from polygeno.core.panel_calls import InferredParent, PanelBatch, PanelCalls
from polygeno.vcf.called import CalledFile, info_numbers
from polygeno.vcf.read.reader import Chunk


def inferred_parents(calls: CalledFile) -> list[InferredParent]:
    """List those that have a name. Later generations have other genotypes than the header's."""
    if calls.has_later_generations or not calls.parent_ploidies:
        return []
    couples = [(mother, father) for (mother, _), (father, _) in calls.children.values()]
    # The header lists no children if all the samples are of one couple.
    couples = couples or [(calls.parents[0], calls.parents[-1])] * len(calls.samples)
    sequenced, is_linked = {*calls.samples, *calls.individuals.values()}, bool(calls.linkage)
    found = []
    for place, name in enumerate(calls.parents):
        mates = [mate for pair in couples for own, mate in (pair, pair[::-1]) if own == name]
        if name and name not in calls.samples and mates:
            is_told_apart = bool({name, *mates} & sequenced) or name in mates
            is_told_apart |= is_linked and len(set(mates)) > 1
            ploidy = calls.parent_ploidies[name]
            found.append(InferredParent(name, place, ploidy, mates, is_told_apart, is_linked))
    return found


def add_parents(
    batch: PanelBatch, chunk: Chunk, ploidy: Ints, parents: Sequence[InferredParent]
) -> PanelBatch:
    """Make the parents the last members. `ploidy` is that of all members, with them."""
    own = ploidy[-len(parents) :]
    places = [parent.place for parent in parents]
    rows = [info_numbers(chunk, site, "PDS", max(places) + 1) for site in range(len(chunk))]
    stated = np.array(rows)[:, places]
    dosage = np.where((stated >= 0) & (stated <= own), stated, UNKNOWN).astype(np.int64)
    # PDS comes with no probability. It is doubted as an array's call is, and more for few children.
    errors = [min(USUAL_ERROR + len(parent.mates) ** -2, 0.5) for parent in parents]
    chances = chances_of_dosages(dosage, own, errors)

    def groups() -> Iterator[tuple[list[int], PanelCalls]]:
        for sites, calls in batch.groups:
            (_, genotypes, samples), alleles = calls.posterior.shape, calls.reads.shape[1]
            more = comb(int(ploidy.max()) + alleles - 1, alleles - 1) - genotypes
            posterior = np.pad(calls.posterior, [(0, 0), (0, more), (0, len(parents))])
            if alleles == 2:
                posterior[:, : chances.shape[1], samples:] = chances[sites]
            reads = np.pad(calls.reads, [(0, 0), (0, 0), (0, len(parents))])
            yield sites, calls._replace(reads=reads, posterior=posterior)

    return batch._replace(groups=groups())
