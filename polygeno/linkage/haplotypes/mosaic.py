"""A `Mosaic` is one fit of the founder model to a segment, from a random start."""

from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from polygeno.core.arrays import UNKNOWN, Floats, Floats32, Ints
from polygeno.jit.lanes import WIDTH, aligned_zeros
from polygeno.linkage.dosages import moments, normalised
from polygeno.linkage.haplotypes import tuning
from polygeno.linkage.haplotypes.propagation import (
    CHAIN_COLUMNS,
    Beliefs,
    PassInputs,
    Scratch,
    Sweep,
    propagate,
)
from polygeno.linkage.tuning import FIRST_SWITCH, FIRST_SWITCHES, LEAST_LIKELIHOOD, PRIOR_SWITCHES


def _blocks_of(ploidy: Ints) -> Ints:
    """Lay the individuals out as [block, lane], one ploidy a block, padded with UNKNOWN."""
    groups = [np.flatnonzero(ploidy == k) for k in np.unique(ploidy)]
    padded = [np.pad(group, (0, -len(group) % WIDTH), constant_values=UNKNOWN) for group in groups]
    return np.concatenate(padded).reshape(-1, WIDTH)


def curvature_of(prior: Floats32, likelihood: Floats32) -> Floats:
    """Return, for each site, an individual's Fisher information on its expected dosage.

    The score is the shift of the posterior mean over the dosage's variance, to which miscopies add.
    """
    mean, variance = moments(normalised(prior * likelihood))
    between = mean.var(axis=1, dtype=float)
    miscopies = (prior.shape[1] - 1) * tuning.MISCOPY
    return between / (between + variance.mean(axis=1) + miscopies) ** 2


class Sites(NamedTuple):
    """This is what a mosaic needs to know of the sites, besides their likelihoods."""

    frequency: Floats  # [site] the prior chance that a founder carries ALT
    curvature: Floats  # [site]
    locus: Ints  # [site] 0, 1, ...; shared by the sites that are on the same reads


class Mosaic:
    """This models every chromosome as a mosaic of founder haplotypes.

    Founders and chromosomes are on two sides, even and odd, as if from a mother and a father.
    """

    def __init__(self, ploidy: Ints, about: Sites, founders: int, random: Generator) -> None:
        frequency, curvature, locus = about
        self._members, self._random, self._passes = _blocks_of(ploidy), random, 0
        self._chromosomes = int(ploidy.sum())
        sites, blocks, most = len(frequency), len(self._members), int(ploidy.max())
        # Each way along the segment, with a locus's sites in one random order: the last is emitted.
        tie_break = random.random(sites)
        self._routes = np.lexsort([tie_break, locus]), np.lexsort([tie_break, -locus])
        emitted = np.zeros(sites, bool)
        emitted[self._routes[0]] = np.diff(locus, append=-1) != 0
        present = aligned_zeros(blocks)
        present[:] = self._members != UNKNOWN
        self._given = PassInputs(
            len(ploidy),
            ploidy[self._members[:, 0]],
            present,
            aligned_zeros(sites, most + 1, blocks),
            curvature,
            founder_weight=np.zeros((most, founders), np.float32),
            locus=locus,
            emitted=emitted,
            switch=np.full(locus[-1] + 2, min(FIRST_SWITCH, FIRST_SWITCHES / sites)),
        )
        # The founders, and an individual's chromosomes, are alike until chance tells them apart.
        offset = tuning.FOUNDER_NOISE * random.standard_normal((sites, founders), np.float32)
        between = aligned_zeros(locus[-1] + 2, blocks, most, founders)
        between[:] = np.exp(
            tuning.CHROMOSOME_NOISE * random.standard_normal(between.shape[1:], np.float32)
        )
        by_founder = np.clip(frequency, 0.01, 0.99)[:, None].repeat(founders, axis=1)
        self._prior_odds = np.log(by_founder / (1 - by_founder)).astype(np.float32)
        log_odds = self._prior_odds + offset
        self._beliefs = Beliefs(
            log_odds,
            np.exp(-log_odds),
            offset,
            copies=np.zeros((sites, founders), np.float32),
            response=np.zeros((sites, founders), np.float32),
            messages=aligned_zeros(sites, blocks, founders),
            chain_messages=between,
            predicted=aligned_zeros(sites, most + 1, blocks),
            switches=np.zeros(locus[-1] + 2),
        )
        self._scratch = Scratch(
            np.zeros((most, founders), np.float32),
            aligned_zeros(founders, blocks, 2),
            aligned_zeros(blocks),
            aligned_zeros(founders),
            aligned_zeros(most, CHAIN_COLUMNS),
            aligned_zeros(most + 1, most + 1),
        )

    @property
    def _alt_chance(self) -> Floats32:
        return np.reciprocal(1 + self._beliefs.ref_odds)

    @property
    def resolution(self) -> float:
        """This is 0 when the founders are all alike, and 1 when their alleles are certain."""
        alt = self._alt_chance
        mean = alt.mean(axis=1)
        return float(alt.var(axis=1).sum() / (mean * (1 - mean)).sum())

    def run(
        self, likelihood: Floats32, passes: int, keep_sides: bool = False, exact: bool = False
    ) -> Floats32:
        """Make passes, and predict each dosage without its reads, as [site, dosage, individual].

        With `keep_sides`, a chromosome all but never copies a founder of the other side.
        Predictions that will serve as priors must be `exact`; see `Sweep`.
        """
        given, beliefs = self._given, self._beliefs
        most, founders = given.founder_weight.shape
        blocked = likelihood[:, : most + 1].take(self._members, axis=2)
        np.add(blocked, LEAST_LIKELIHOOD, out=given.likelihood)
        given.likelihood[..., self._members == UNKNOWN] = 1
        other_side = (np.arange(most)[:, None] + np.arange(founders)) % 2
        given.founder_weight[:] = 1 - 0.999 * keep_sides * other_side
        given.founder_weight[:] /= given.founder_weight.sum(axis=1, keepdims=True)

        summed = np.zeros_like(beliefs.predicted)
        for left in range(passes, 0, -1):
            is_falling = self._passes % 2
            beliefs.chain_messages[-is_falling] = given.founder_weight[..., None]
            route, order = self._routes[is_falling], self._random.permutation(founders)
            looks = 2 if self._passes < tuning.SHAPING_PASSES else 1
            is_averaged = left <= tuning.AVERAGED_PASSES
            sweep = Sweep(route, not is_falling, order, exact and is_averaged, looks)
            propagate(given, beliefs, self._scratch, sweep)
            self._passes += 1
            if self._passes > tuning.SHAPING_PASSES:
                self._update_switch()
            if is_averaged:
                summed += beliefs.predicted
        by_lane = summed.reshape(len(summed), most + 1, -1)
        lane_of = np.argsort(self._members, axis=None)[(self._members == UNKNOWN).sum() :]
        predicted = np.zeros_like(likelihood)
        predicted[:, : most + 1] = (
            np.maximum(by_lane.take(lane_of, axis=2), 0) / tuning.AVERAGED_PASSES
        )
        return predicted

    def chromosomes(self, likelihood: Floats32) -> Floats32:
        """Make one more pass, and return the chance of ALT as [individual, chromosome, site]."""
        between, is_falling = self._beliefs.chain_messages, self._passes % 2
        # The messages to each locus from its far side, before the pass replaces them.
        shares = between[self._given.locus + 1 - is_falling]
        self.run(likelihood, 1)
        shares *= between[self._given.locus + is_falling]
        alt = np.einsum("sbcfl,sf->sbcl", shares, self._alt_chance) / shares.sum(axis=3)
        by_lane = alt.transpose(1, 3, 2, 0).reshape(self._members.size, -1, len(alt))
        return by_lane[self._members.ravel().argsort()[(self._members == UNKNOWN).sum() :]]

    def with_duplicates(self, originals: Ints) -> "Mosaic":
        """Copy the mosaic, adding a twin of each of these sites, which informs no other site."""
        other, given, beliefs = copy(self), self._given, self._beliefs
        sites = len(given.locus)
        rows = np.concatenate([np.arange(sites), originals])

        def extended(values: Floats32) -> Floats32:
            out = aligned_zeros(len(rows), *values.shape[1:-1])
            return values.take(rows, axis=0, out=out, mode="clip")

        locus, emitted = given.locus[rows], np.pad(given.emitted, (0, len(originals)))
        other._routes = np.lexsort([emitted, locus]), np.lexsort([emitted, -locus])
        other._given = given._replace(
            likelihood=extended(given.likelihood),
            curvature=given.curvature[rows],
            locus=locus,
            emitted=emitted,
            switch=given.switch.copy(),
        )
        messages = extended(beliefs.messages)
        log_odds, offset = beliefs.log_odds[rows], beliefs.offset[rows]
        log_odds[sites:] = self._prior_odds[originals]
        ref_odds = np.exp(-log_odds.clip(-tuning.SUREST, tuning.SUREST))
        messages[sites:] = offset[sites:] = 0
        between = aligned_zeros(*beliefs.chain_messages.shape[:-1])
        between[:] = beliefs.chain_messages
        other._beliefs = Beliefs(
            log_odds,
            ref_odds,
            offset,
            beliefs.copies[rows],
            beliefs.response[rows],
            messages,
            between,
            extended(beliefs.predicted),
            beliefs.switches.copy(),
        )
        return other

    def _update_switch(self) -> None:
        """Take a step of EM for the chance of a new founder in each interval."""
        switches = self._beliefs.switches[1:-1]
        chances = self._chromosomes * (1 + PRIOR_SWITCHES / switches.mean())
        rate = tuning.SWITCH_DISCOUNT * (switches + PRIOR_SWITCHES) / chances
        self._given.switch[1:-1] = np.clip(rate, 1e-4, 0.9)
