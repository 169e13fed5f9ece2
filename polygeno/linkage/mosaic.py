"""One fit of the haplotype model to a segment, from a random start: the state that sweeps change."""

import numpy as np
from scipy.special import logit

from polygeno.arrays import UNKNOWN, Floats32, Ints
from polygeno.linkage.dosages import moments, normalised
from polygeno.linkage.evidence import Evidence
from polygeno.linkage.lanes import WIDTH, aligned_zeros
from polygeno.linkage.sweep import Beliefs, Panel, Scratch, sweep

_FIRST_SWITCH = 0.005
# Until the founders have taken shape, every chain seems to switch often.
_SWEEPS_AT_FIRST_SWITCH = 6
# An interval's rate is shrunk to the segment's as if it had seen this many more switches.
_PRIOR_SWITCHES = 3.0
# Left alone, the rate grows to explain what better founders would.
_SWITCH_DISCOUNT = 0.8
_LEAST_LIKELIHOOD = 1e-4
_NOISE = 3.0
_SPREAD = 0.5
_STIFF = 0.6


def _seats(ploidy: Ints) -> Ints:
    """[block, lane] the individuals, in blocks of one ploidy that are padded with UNKNOWN."""
    groups = [np.flatnonzero(ploidy == k) for k in np.unique(ploidy)]
    padded = [np.pad(group, (0, -len(group) % WIDTH), constant_values=UNKNOWN) for group in groups]
    return np.concatenate(padded).reshape(-1, WIDTH)


class Mosaic:
    """Every chromosome as a mosaic of founder haplotypes."""

    def __init__(
        self, evidence: Evidence, ploidy: Ints, founders: int, random: np.random.Generator
    ) -> None:
        self._seats, self._random, self._sweeps = _seats(ploidy), random, 0
        self._chromosomes = int(ploidy.sum())
        sites, dosages, _ = evidence.likelihood.shape
        blocks, most = len(self._seats), dosages - 1

        mean, variance = moments(normalised(evidence.prior * evidence.likelihood))
        frequency = np.clip(mean.sum(axis=1, dtype=float) / self._chromosomes, 0.01, 0.99)
        doubt = variance.mean(axis=1, dtype=float)
        spread = doubt + (mean - frequency[:, None] * ploidy).var(axis=1) + 0.01
        present = aligned_zeros(blocks)
        present[:] = self._seats != UNKNOWN
        self._panel = Panel(
            ploidy[self._seats[:, 0]],
            present,
            aligned_zeros(sites, blocks, dosages),
            stiffness=_STIFF * np.minimum((1 - doubt / spread) / (doubt + 0.3 * spread), 9),
            switch=np.full(sites + 1, _FIRST_SWITCH),
        )
        self.set_likelihood(evidence.likelihood)

        # The founders, and an individual's chromosomes, are alike until chance tells them apart.
        lag = _SPREAD * random.standard_normal((sites, founders))
        ahead = aligned_zeros(sites, blocks, most, founders)
        ahead[:] = np.exp(_NOISE * random.standard_normal(ahead.shape[1:], np.float32))
        self._beliefs = Beliefs(
            logit(frequency)[:, None] + lag,
            lag,
            aligned_zeros(sites, founders, blocks),
            ahead,
            aligned_zeros(sites, blocks, dosages),
            np.zeros(sites + 1),
        )
        self._scratch = Scratch(
            aligned_zeros(blocks, most, founders),
            aligned_zeros(blocks, founders),
            aligned_zeros(blocks, most, 4),
            aligned_zeros(dosages, dosages),
            aligned_zeros(2, blocks),
        )

    def set_likelihood(self, likelihood: Floats32) -> None:
        seated = np.where(self._seats == UNKNOWN, 1, likelihood[:, :, self._seats])
        self._panel.likelihood[:] = seated.transpose(0, 2, 1, 3) + _LEAST_LIKELIHOOD

    def run(self, sweeps: int, averaged: int = 1) -> Floats32:
        """[site, dosage, individual] the mean prediction of the last `averaged` sweeps."""
        founders = self._beliefs.lag.shape[1]
        predicted = np.zeros_like(self._beliefs.predicted)
        for left in range(sweeps, 0, -1):
            self._scratch.behind[:] = 1 / founders
            order = self._random.permutation(founders)
            sweep(self._panel, self._beliefs, self._scratch, order, self._sweeps % 2 == 0)
            self._sweeps += 1
            if self._sweeps > _SWEEPS_AT_FIRST_SWITCH:
                self._update_switch()
            if left <= averaged:
                predicted += self._beliefs.predicted
        by_seat = predicted.transpose(0, 2, 1, 3).reshape(len(predicted), -1, self._seats.size)
        seat_of = np.argsort(self._seats, axis=None)[(self._seats == UNKNOWN).sum() :]
        return np.maximum(by_seat.take(seat_of, axis=2), 0) / averaged

    def _update_switch(self) -> None:
        switches = self._beliefs.switches[1:-1]
        chances = self._chromosomes * (1 + _PRIOR_SWITCHES / switches.mean())
        rate = _SWITCH_DISCOUNT * (switches + _PRIOR_SWITCHES) / chances
        self._panel.switch[1:-1] = np.clip(rate, 1e-4, 0.9)
