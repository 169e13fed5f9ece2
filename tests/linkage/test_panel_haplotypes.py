"""Phasing a panel and copying it, against the truth and against brute force."""

from itertools import pairwise, product

import numpy as np
import pytest

from polygeno.core.arrays import UNKNOWN
from polygeno.linkage.reference import tuning
from polygeno.linkage.reference.copying import Copier, Schedule, copy_haplotypes, paths_for
from polygeno.linkage.reference.haplotypes import phase_panel
from polygeno.linkage.reference.windows import REACH, cut_windows


def test_a_panel_of_mixed_ploidy_is_phased():
    random, sites = np.random.default_rng(1), 200
    ploidy = np.repeat([4, 2], [60, 20])
    founders = random.random((8, sites)) < 0.4
    draws = (random.random((ploidy.sum(), sites)) < 0.003).cumsum(axis=1)
    copied = np.take_along_axis(random.integers(8, size=draws.shape), draws, axis=1)
    true = founders[copied, np.arange(sites)]
    first = np.concatenate([[0], ploidy.cumsum()])
    dosage = np.add.reduceat(true.astype(int), first[:-1])
    posterior = np.eye(5, dtype=np.float32)[dosage].transpose(1, 2, 0)
    posterior[::7, :, ::3] = 0
    found = phase_panel(
        posterior, ploidy, np.arange(sites), np.full(dosage.T.shape, UNKNOWN), random
    )
    errors = []
    for start, stop in pairwise(first):
        unlike = np.abs(found.alt[:, 0, start:stop, None] - true.T[:, None, start:stop]).mean(
            axis=0
        )
        errors.extend(unlike.min(axis=0))
    assert np.mean(np.less(errors, 0.03)) > 0.85
    assert 0.3 < found.distance[-1] < 1.2


def test_a_given_phase_is_kept_and_its_gaps_are_filled():
    random, sites, members = np.random.default_rng(1), 150, 30
    true = (random.random((sites, 6)) < 0.4)[:, random.integers(6, size=4 * members)]
    by_member = true.reshape(sites, members, 4)
    posterior = np.eye(5, dtype=np.float32)[by_member.sum(axis=2)].transpose(0, 2, 1)
    alt_bits = by_member @ 2 ** np.arange(4)
    alt_bits[:, 20:] = alt_bits[5::10, :5] = UNKNOWN
    found = phase_panel(posterior, np.full(members, 4), np.arange(sites), alt_bits, random)
    is_right = (found.alt > 0.5) == true[:, None]
    assert is_right[..., 20:80].all()
    assert is_right[5::10, :, :20].mean() > 0.97


@pytest.mark.parametrize("from_one_parent", [False, True])
def test_the_sampler_finds_the_exact_posterior(from_one_parent):
    """Two chromosomes over three haplotypes. The third site has no reads."""
    random, sites, states = np.random.default_rng(2), 5, 3
    alt = random.uniform(0.05, 0.95, (sites, states)).astype(np.float32)
    likelihood, seen = random.uniform(0.05, 1, (sites, 3)), np.array([0, 1, 3, 4])
    likelihood[2], distance = 1, 0.1 * np.arange(sites)
    weight = np.full((2, states), 1 / states, np.float32)
    homologs = np.array([[0, states * from_one_parent]] * 2)
    given = Copier(alt, np.arange(states), weight, homologs, distance, likelihood, seen)
    paths = paths_for(given)
    priors = np.zeros((sites, 3))
    for seed in range(3000):
        copy_haplotypes(
            given, paths, priors, Schedule(np.linspace(0.5, 1.5, 9).clip(max=1), 4), 1.0, seed
        )
    found = priors * likelihood

    pairs = [(a, b) for a, b in product(range(states), repeat=2) if a != b or not from_one_parent]
    first, second = np.array(pairs).T
    p, q = alt[:, first], alt[:, second]
    joint = np.stack([(1 - p) * (1 - q), p + q - 2 * p * q, p * q], axis=2) * likelihood[:, None]
    one = np.exp(-0.1) * np.eye(states) - np.expm1(-0.1) / states
    step, expected = one[np.ix_(first, first)] * one[np.ix_(second, second)], np.zeros((sites, 3))
    for path in map(np.array, product(range(len(pairs)), repeat=sites)):
        own = joint[np.arange(sites), path]
        totals = own.sum(axis=1, keepdims=True)
        expected += totals.prod() * step[path[:-1], path[1:]].prod() * own / totals
    found, expected = (table / table.sum(axis=1, keepdims=True) for table in (found, expected))
    assert found == pytest.approx(expected, abs=0.02)


def test_windows_follow_from_the_records_nearby():
    position = np.sort(np.random.default_rng(1).integers(1, 30_000, 20_000))
    whole = list(cut_windows("chr1", position))
    assert [w.own.start for w in whole[1:]] == [w.own.stop for w in whole[:-1]]
    assert max(w.own.stop - w.own.start for w in whole) <= 4 * tuning.PANEL_SPACING + 1
    first = 9000 - REACH
    part = cut_windows("chr1", position[first : 11_000 + REACH])
    moved = {(w.whole.start + first, w.whole.stop + first, w.seed) for w in part}
    needed = [w for w in whole if w.own.stop > 9000 and w.own.start < 11_000]
    assert {(w.whole.start, w.whole.stop, w.seed) for w in needed} <= moved


@pytest.mark.parametrize(("ploidy", "sites", "states"), [(1, 1, 1), (4, 16, 32), (6, 37, 21)])
def test_the_last_chromosome_is_filtered_given_the_others(ploidy, sites, states):
    random, power, rate = np.random.default_rng(3), 0.6, 2.0
    alt = random.uniform(0.01, 0.99, (sites, states)).astype(np.float32)
    likelihood = 10 ** random.uniform(-4, 0, (sites, ploidy + 1))
    weight = random.dirichlet(np.ones(states), ploidy).astype(np.float32)
    seen, homologs = np.arange(sites), np.zeros((ploidy, 2), np.int64)
    given = Copier(alt, np.arange(states), weight, homologs, 0.1 * seen, likelihood, seen)
    paths = paths_for(given)
    copy_haplotypes(
        given, paths, np.zeros_like(likelihood), Schedule(np.full(2, power), 0), rate, 1
    )

    assert 0 <= paths.state.min() <= paths.state.max() < states
    forward, stay = weight[-1], np.exp(-0.1 * rate)
    for site in seen:
        others = np.ones(1)
        for chance in alt[site, paths.state[:-1, site]]:
            others = np.convolve(others, [1 - chance, chance])
        odds = (others @ likelihood[site, 1:] / (others @ likelihood[site, :-1])) ** power
        forward = (stay * forward + (1 - stay) * weight[-1]) * (1 + (odds - 1) * alt[site])
        forward /= forward.sum()
        assert paths.forward[site, :states] / paths.total[site] == pytest.approx(forward, rel=1e-3)
