"""A `Peeling` is one fit of a pedigree's homologs to a segment, by belief propagation.

Each gamete is a Markov chain along the segment, and at each site the gametes join parents' phases
to their children's. Passes go back and forth. The first half ignore the sites ahead, and so carry
one numbering of the homologs from end to end.
"""

import numpy as np
from numpy.random import Generator

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.lanes import WIDTH, aligned_zeros
from polygeno.linkage import tuning
from polygeno.linkage.generations.meioses import Meioses
from polygeno.linkage.generations.visits import PeeledBeliefs, Route, SiteScratch, visit_sites


def _filled(value: float | Floats | Floats32, *shape: int) -> Floats32:
    lanes = aligned_zeros(*shape)
    lanes[:] = value
    return lanes


class Peeling:
    """The sites have an ALT `frequency`, and those on the same reads have the same `locus`."""

    def __init__(self, meioses: Meioses, frequency: Floats, locus: Ints, random: Generator) -> None:
        self._meioses, self._locus, states = meioses, locus, meioses.states
        sites, loci, blocks = len(locus), locus[-1] + 1, meioses.blocks
        (sets, phases), haplotypes = states.pattern.shape, len(states.mutation)
        alt, dosage = np.clip(frequency, 0.01, 0.99)[:, None], states.dosage[:haplotypes]
        foreign = (alt**dosage * (1 - alt) ** (dosage.max() - dosage)).astype(np.float32)
        chains = meioses.child_blocks, 2, len(states.stationary)
        self._beliefs = PeeledBeliefs(
            giver=meioses.giver,
            foreign=foreign,
            reads=_filled(1, sites, blocks, states.dosage.max() + 1),
            offspring=_filled(1, sites, blocks, phases),
            down=_filled(foreign[:, None, None, :, None], sites, blocks, 2, haplotypes),
            between=_filled(1, loci + 1, *chains),
            morgans=np.full(loci + 1, min(tuning.FIRST_SWITCH, tuning.FIRST_SWITCHES / loci)),
            crossovers=np.zeros(loci + 1),
            predicted=aligned_zeros(sites, blocks, states.dosage.max() + 1),
        )
        # Homologs are alike until this noise tells them apart.
        self._beliefs.between[0] = random.lognormal(size=(*chains, WIDTH))
        self._scratch = SiteScratch(
            state=aligned_zeros(*chains),
            changed=aligned_zeros(*chains),
            sent=aligned_zeros(meioses.child_blocks, 2, phases),
            whole=aligned_zeros(blocks, phases),
            pull=aligned_zeros(2, haplotypes + 1),
            patterns=aligned_zeros(2, sets, haplotypes),
            row=aligned_zeros(max(len(states.stationary), phases)),
        )
        # A locus's reads count once along the chains, at a site that chance picks.
        tie_break = random.random(sites)
        self._orders = np.lexsort([tie_break, locus]), np.lexsort([tie_break, -locus])

    def run(self, likelihood: Floats32, passes: int) -> Floats32:
        """Make passes, and predict each dosage without its reads, as [site, dosage, member]."""
        meioses, beliefs = self._meioses, self._beliefs
        (block, lane), dosages = divmod(meioses.column, WIDTH), beliefs.reads.shape[2]
        observed = likelihood[:, :dosages, meioses.members] + tuning.LEAST_LIKELIHOOD
        beliefs.reads.swapaxes(1, 2)[..., block, lane] = observed
        for turn in range(passes):
            self._pass(turn, looks_ahead=turn >= passes // 2)
        predicted = beliefs.predicted.swapaxes(1, 2)[..., block, lane]
        return np.pad(predicted, [(0, 0), (0, likelihood.shape[1] - dosages), (0, 0)])

    def _pass(self, turn: int, looks_ahead: bool) -> None:
        beliefs, falling = self._beliefs, turn % 2
        if turn:
            beliefs.between[-falling] = 1
        locus = self._locus[self._orders[falling]]
        route = Route(
            self._orders[falling],
            way_in=locus + falling,
            way_out=locus + 1 - falling,
            ends_locus=np.diff(locus, append=-1) != 0,
            looks_ahead=looks_ahead,
        )
        beliefs.crossovers[:] = self._scratch.changed[:] = 0
        visit_sites(self._meioses.states, beliefs, route, self._scratch)
        if looks_ahead:
            self._update_map(beliefs.crossovers[1:-1])

    def _update_map(self, crossovers: Floats) -> None:
        """Take a step of EM for each interval's length, shrunk to the mean of them all."""
        states = self._meioses.states
        rates = states.rate.sum(axis=1) + tuning.RESTARTS
        in_a_morgan = self._meioses.giver.size * states.stationary @ rates
        exposure = in_a_morgan * (1 + tuning.PRIOR_SWITCHES / (crossovers.mean() + 1e-9))
        # A step along the chain has at most one change, so it cannot be longer than this.
        longest = 0.9 / rates.max()
        self._beliefs.morgans[1:-1] = np.clip(
            (crossovers + tuning.PRIOR_SWITCHES) / exposure, 1e-5, longest
        )
