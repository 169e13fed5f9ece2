"""A contig's genetic map and every child's homologs are learned from its anchor sites."""

from dataclasses import dataclass

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.lanes import aligned_zeros
from polygeno.linkage import tuning
from polygeno.linkage.families.chain import Trace
from polygeno.linkage.families.departures import Departures
from polygeno.linkage.families.gametes import Gametes
from polygeno.linkage.families.joins import Joins, mend_joins
from polygeno.linkage.families.passes import Chains, pruned, weigh_unlinked
from polygeno.linkage.families.pedigree import Kindred
from polygeno.linkage.families.workspace import SiteTerms


@dataclass(frozen=True)
class Homologs:
    """This is what a contig's anchors say of every gamete."""

    gametes: Gametes
    position: Ints  # [anchor]
    morgans: Floats  # [anchor]
    # [2, anchor, side, state, block, lane] without the anchor's own reads, and then with them
    beliefs: Floats32
    joins: Joins
    run_start: Ints  # [anchor, child] the position since which its likeliest states have held
    first_position: int  # of the contig's records, anchors or not
    gain: float  # in nats, over taking each anchor on its own
    departures: Departures
    gives_calls: bool = True  # or else only the fields of `--phase`


def first_map(position: Ints) -> Floats:
    """Guess a map that goes half by bases and half by sites, since neither is steady."""
    count, span = len(position), max(int(np.ptp(position)), 1)
    length = min(max(span * tuning.MORGANS_A_BASE, count * tuning.MORGANS_A_SITE), 1.0)
    return length * ((position - position[0]) / span + np.arange(count) / count) / 2


def _running_sum(values: Floats, reach: int) -> Floats:
    """Add to each value those within `reach` places of it."""
    below, place = np.concatenate([[0], np.cumsum(values)]), np.arange(len(values))
    return below[(place + reach + 1).clip(max=len(values))] - below[(place - reach).clip(min=0)]


def _better_map(pedigree: Kindred, morgans: Floats, usual: Floats, crossovers: Floats) -> Floats:
    """Take one step of EM for the map, lengthened because EM is slow here.

    Most intervals see no crossover, and a map fitted to each alone would rule one out there. So an
    interval's length has a gamma prior, whose mean is its length on the `usual` map, scaled to the
    crossovers seen in that part of the contig.
    """
    chromatids = (pedigree.gamete_count * pedigree.plain.size)[: len(pedigree.phased)].sum()
    reach, shape = int(np.ceil(tuning.MAP_REACH * len(crossovers))), tuning.MAP_SHAPE
    nearby = (_running_sum(crossovers, reach) + shape) / chromatids
    prior = np.diff(usual) * nearby / _running_sum(np.diff(usual), reach)
    lengths = (crossovers + shape) / (chromatids + shape / prior)
    lengths *= np.clip(lengths / (np.diff(morgans) + 1e-9), 0.5, 2) ** (tuning.MAP_STRIDE - 1)
    return np.concatenate([[0], np.cumsum(np.minimum(lengths, 1.0))])


def _reduction(pedigree: Kindred, posterior: Floats32) -> float:
    """Estimate the share of gametes that have a homolog twice, of those that could."""
    states = pedigree.from_lanes(posterior.mean(axis=0))
    parents = pedigree.matings.parents[pedigree.family].T
    doubled = np.arange(states.shape[1])[:, None] >= pedigree.plain.states[parents][:, None]
    could = (parents < len(pedigree.phased)) & (pedigree.ploidy[parents] > 2)
    return float(((states * doubled).sum() + tuning.REDUCTION) / (could.sum() + 1))


def _run_starts(pedigree: Kindred, position: Ints, posterior: Floats32) -> Ints:
    """Return the position[anchor, child] since which the likeliest states have held."""
    states = pedigree.from_lanes(posterior.argmax(axis=2))
    changes = np.diff(states, axis=0, prepend=states[:1]).any(axis=1)
    return np.maximum.accumulate(changes * position[:, None])


def phase_contig(
    pedigree: Kindred,
    sites: SiteTerms,
    position: Ints,
    start: Floats32,
    first: int,
    given: Ints | None = None,
) -> Homologs:
    """Spread the beliefs in `start`, which hold at anchor `first`, and learn the map.

    The phase of the `given` parents is in `sites`, so their homologs cannot be wrongly joined.
    """
    departures = Departures.usual(len(pedigree.children))
    unlinked, usual = weigh_unlinked(pedigree, sites), first_map(position)
    sites = pruned(sites, unlinked, tuning.PRUNE_PHASING)
    chains = Chains(pedigree, pedigree.gametes(tuning.REDUCTION), sites, unlinked.log_evidence)
    forward, morgans = np.arange(len(position)), usual
    beliefs = aligned_zeros(2, *chains.arriving.shape[:-1])

    def two_sided(way: int) -> Trace:
        kept = beliefs if way > 0 else None
        return chains.run(forward[::way], morgans, two_sided=True, kept=kept)[0]

    running = chains.unknown * np.float32(0.05)
    running[:, : start.shape[1]] += 0.95 * start
    _, running = chains.run(forward[first:], morgans, running)
    chains.run(forward[::-1], morgans, running)
    suspected = np.zeros(len(pedigree.phased), bool)
    for done in range(tuning.MOST_ROUNDS + 1):
        trace = two_sided(1)
        joins, any_wrong = mend_joins(chains, morgans, beliefs[1], suspected, given)
        if done == tuning.MOST_ROUNDS or (done >= tuning.ROUNDS and not any_wrong):
            break
        morgans = _better_map(pedigree, morgans, usual, trace.crossovers[1:])
        chains.use(pedigree.gametes(_reduction(pedigree, beliefs[1])))
        morgans = _better_map(pedigree, morgans, usual, two_sided(-1).crossovers[:0:-1])
    gain = float(chains.gains(forward, trace).sum())
    runs = _run_starts(pedigree, position, beliefs[1])
    return Homologs(
        chains.gametes, position, morgans, beliefs, joins, runs, position[0], gain, departures
    )
