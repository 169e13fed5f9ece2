from functools import reduce

import numpy as np
import pytest
from linkage_kit import evidence_of, sequenced
from scipy.optimize import minimize

from polygeno.core.arrays import Cohort
from polygeno.linkage.dosages import from_logs, moments, normalised
from polygeno.linkage.evidence import Refitter
from polygeno.linkage.haplotypes.founders import FounderModel, _are_enough, _Fit, _next_founders
from polygeno.linkage.haplotypes.mosaic import Mosaic, Sites, curvature_of
from polygeno.linkage.haplotypes.pooling import fit_exponents, with_fallback
from polygeno.linkage.haplotypes.screening import find_loci, ld_score
from polygeno.linkage.haplotypes.tuning import MISCOPY
from polygeno.model.fitting.chunks import ChunkFitter
from polygeno.model.learned import Learned
from polygeno.model.settings import Settings

SWITCH = 0.1


def known_founders(alleles, ploidy, locus):
    """A mosaic whose founders carry alleles[site, founder], beyond the reach of any message."""
    sites = Sites(np.full(len(alleles), 0.5), np.ones(len(alleles)), locus)
    mosaic = Mosaic(ploidy, sites, alleles.shape[1], np.random.default_rng(0))
    mosaic._beliefs.log_odds[:] = 200 * alleles - 100
    mosaic._beliefs.ref_odds[:] = np.where(alleles, 0, 1e20)
    mosaic._given.switch[:] = SWITCH
    return mosaic


def exact_prediction(alleles, ploidy, likelihood, site):
    """[dosage] by forward and backward sums over every joint state of the chromosomes."""
    founders = alleles.shape[1]
    step = reduce(np.kron, [(1 - SWITCH) * np.eye(founders) + SWITCH / founders] * ploidy)
    chance = MISCOPY + (1 - 2 * MISCOPY) * alleles
    dosages = np.array(
        [
            [
                reduce(np.convolve, [[1 - row[f], row[f]] for f in state])
                for state in np.ndindex((founders,) * ploidy)
            ]
            for row in chance
        ]
    )
    emission = np.einsum("sjg,sg->sj", dosages, likelihood[:, : ploidy + 1] + 1e-4)
    before, after = np.ones(len(step)), np.ones(len(step))
    for earlier in range(site):
        before = before * emission[earlier] @ step
    for later in range(len(alleles) - 1, site, -1):
        after = step @ (after * emission[later])
    return (before * after) @ dosages[site] / (before @ after)


def test_a_duplicate_site_changes_nothing_and_is_told_what_its_original_is():
    random = np.random.default_rng(1)
    alleles, likelihood = random.integers(2, size=(9, 4)), random.random((9, 3, 19), np.float32)
    mosaic = known_founders(alleles, np.full(19, 2), np.arange(9))
    mosaic._prior_odds[:] = mosaic._beliefs.log_odds
    originals = np.array([0, 4, 4, 8])
    observed = np.concatenate([likelihood, random.random((4, 3, 19), np.float32)])
    with_duplicates, alone = (
        mosaic.with_duplicates(originals).run(observed, 6),
        mosaic.run(likelihood, 6),
    )
    assert with_duplicates[:9] == pytest.approx(alone, abs=1e-4)
    assert with_duplicates[9:] == pytest.approx(alone[originals], abs=1e-4)


def test_one_chromosome_is_an_exact_hidden_markov_model():
    random = np.random.default_rng(1)
    alleles, likelihood = random.integers(2, size=(9, 4)), random.random((9, 2, 19), np.float32)
    predicted = known_founders(alleles, np.ones(19, int), np.arange(9)).run(likelihood, 4)
    for site, individual in np.ndindex(9, 19):
        exact = exact_prediction(alleles, 1, likelihood[..., individual], site)
        assert predicted[site, :, individual] == pytest.approx(exact, abs=1e-3)


def test_reads_at_one_site_give_the_exact_mean_elsewhere_at_each_ploidy():
    random, ploidy = np.random.default_rng(2), np.array([4, 2, 3, 4, 2])
    alleles = np.array([[0, 1, 1], [1, 0, 1], [1, 0, 0], [1, 1, 0]])
    likelihood = np.ones((4, 5, 5), np.float32)
    likelihood[1] = random.random((5, 5)) ** 3
    predicted = known_founders(alleles, ploidy, np.arange(4)).run(likelihood, 4)
    for site, individual in np.ndindex(4, 5):
        exact = exact_prediction(alleles, ploidy[individual], likelihood[..., individual], site)
        mean = predicted[site, :, individual] @ np.arange(5)
        assert mean == pytest.approx(exact @ np.arange(len(exact)), abs=2e-3)
        assert not predicted[site, ploidy[individual] + 1 :, individual].any()


def test_no_site_of_a_locus_is_told_the_reads_of_that_locus():
    random = np.random.default_rng(3)
    alleles, likelihood = random.integers(2, size=(7, 4)), random.random((7, 2, 5), np.float32)
    changed, locus = likelihood.copy(), np.array([0, 1, 2, 2, 2, 3, 4])
    changed[locus == 2] = likelihood[locus == 2, ::-1]
    first, second = (
        known_founders(alleles, np.ones(5, int), locus).run(reads, 4)
        for reads in (likelihood, changed)
    )
    assert first[locus == 2] == pytest.approx(second[locus == 2], abs=1e-3)
    assert np.abs(first - second)[locus != 2].max() > 0.05


@pytest.mark.parametrize("founders", [1, 3])
def test_a_lone_site_is_told_the_mean_of_the_founders(founders):
    alleles, ploidy = np.array([[1, 0, 0]])[:, :founders], np.full(5, 2)
    likelihood = np.random.default_rng(5).random((1, 3, 5), np.float32)
    predicted = known_founders(alleles, ploidy, np.arange(1)).run(likelihood, 4)
    assert np.arange(3) @ predicted[0] == pytest.approx([2 / founders] * 5, abs=0.01)


def linked_dosages(random, switch, sites=120, individuals=80):
    alleles = random.random((sites, 10)) < random.uniform(0.2, 0.8, (sites, 1))
    copied, dosage = random.integers(10, size=(individuals, 4)), []
    for row in alleles:
        redrawn = random.random(copied.shape) < switch
        copied = np.where(redrawn, random.integers(10, size=copied.shape), copied)
        dosage.append(row[copied].sum(axis=1))
    return np.array(dosage), np.clip(np.mean(dosage, axis=1) / 4, 0.02, 0.98)


def founder_priors(evidence):
    cohort = Cohort.unrelated(tuple(map(str, range(evidence.reads.shape[2]))), 4)
    fitter = ChunkFitter(cohort, Settings(), Learned("hw", priors={}))
    return FounderModel(fitter, Refitter(fitter)).priors(evidence, evidence.prior, seed=1)


@pytest.mark.parametrize(("switch", "most_echo"), [(0.005, 0.02), (0.05, 0.1)])
def test_priors_follow_the_truth_and_not_the_noise_in_own_reads(switch, most_echo):
    random = np.random.default_rng(4)
    dosage, frequency = linked_dosages(random, switch)
    depth = np.full(dosage.shape, 8)
    alt_reads = sequenced(dosage, depth, random)
    evidence = evidence_of(alt_reads, depth, frequency)
    mean = moments(founder_priors(evidence)[1])[0]
    assert (mean - dosage).std() < 0.95 * (moments(evidence.prior)[0] - dosage).std()
    noise = 4 * (alt_reads / depth - 0.005) / 0.99 - dosage
    assert abs(np.polyfit(noise.ravel(), (mean - dosage).ravel(), 1)[0]) < most_echo


@pytest.mark.parametrize(
    ("chances", "is_resolved", "enough"),
    [
        ([0.9], True, False),
        ([0.9, 0.91], True, True),
        ([0.9, 0.6], True, False),
        ([0.5, 0.5], False, False),
        ([0.5] * 4, False, True),
    ],
)
def test_fits_are_added_until_those_that_found_founders_agree(chances, is_resolved, enough):
    priors = [np.array([[[chance], [1 - chance]]]) for chance in chances]
    fits = [_Fit(prior, prior, is_resolved, 16) for prior in priors]
    assert _are_enough(fits, np.ones((1, 2, 1))) == enough


@pytest.mark.parametrize(
    ("chances", "is_resolved", "founders"),
    [
        ({12: 0.5}, True, 16),
        ({12: 0.5, 18: 0.6}, True, 24),
        ({12: 0.6, 18: 0.5}, True, 9),
        ({12: 0.5, 18: 0.7, 24: 0.6}, True, 18),
        ({12: 0.5, 18: 0.6}, False, 9),
    ],
)
def test_the_number_of_founders_follows_the_held_out_reads(chances, is_resolved, founders):
    # The second individual is not held out, and favours the other fits.
    priors = {count: np.array([[[p, 0.71 - p], [1 - p, 0.29 + p]]]) for count, p in chances.items()}
    fits = [_Fit(prior, 1 - prior, is_resolved, count) for count, prior in priors.items()]
    likelihood, held_out = np.array([[[1, 1], [0, 0]]]), np.array([[True, False]])
    assert _next_founders(fits, likelihood, held_out) == pytest.approx(founders)


@pytest.mark.parametrize("depth", [2, 30])
def test_the_curvature_is_that_of_the_log_likelihood_in_the_mean_dosage(depth):
    random = np.random.default_rng(9)
    dosage, depths = random.binomial(4, 0.3, (1, 20_000)), np.full((1, 20_000), depth)
    alt_reads = sequenced(dosage, depths, random)
    low, middle, high = (evidence_of(alt_reads, depths, np.full(1, f)) for f in (0.28, 0.3, 0.32))
    logs = [np.log((e.prior * e.likelihood).sum(axis=1)).mean() for e in (low, middle, high)]
    expected = -np.diff(logs, 2) / (4 * 0.02) ** 2
    assert curvature_of(middle.prior, middle.likelihood) == pytest.approx(expected, rel=0.06)


def test_unlinked_sites_give_no_priors():
    random = np.random.default_rng(5)
    dosage, frequency = linked_dosages(random, switch=1)
    depth = random.poisson(8, dosage.shape)
    evidence = evidence_of(sequenced(dosage, depth, random), depth, frequency)
    assert abs(ld_score(evidence)) < 3
    assert founder_priors(evidence) is None


def test_copies_of_the_same_reads_are_one_locus_and_give_no_priors():
    random = np.random.default_rng(6)
    dosage, frequency = linked_dosages(random, switch=1, sites=50)
    depth = random.poisson(8, dosage.shape)
    single = evidence_of(sequenced(dosage, depth, random), depth, frequency)
    tripled = single.take(np.repeat(np.arange(50), 3))
    assert find_loci(tripled).tolist() == tripled.record.tolist()
    assert founder_priors(tripled) is None
    assert find_loci(tripled._replace(position=1000 * np.arange(150)))[-1] == 149
    assert find_loci(single._replace(position=np.arange(50)))[-1] >= 45


def test_exponents_are_those_that_a_general_optimiser_finds():
    random = np.random.default_rng(7)
    logs = random.normal(0, 1.5, (2, 1, 5, 3000)).astype(np.float32)
    dosage = (from_logs(0.7 * logs[0])[0].cumsum(axis=0) < random.random(3000)).sum(axis=0)
    depth = np.full((1, 3000), 10)
    likelihood = evidence_of(sequenced(dosage, depth, random), depth, np.full(1, 0.5)).likelihood

    def loss(exponents):
        weights = np.exp(np.tensordot(exponents, logs, 1))
        chance = (weights * likelihood).sum(axis=1) / weights.sum(axis=1)
        return 100 * ((exponents - 0.5) ** 2).sum() - np.log(chance).sum()

    found = fit_exponents(logs, likelihood, np.ones((5, 1), bool), np.full(2, 0.5))
    assert found == pytest.approx(minimize(loss, [0.5, 0.5]).x, abs=0.005)
    assert found == pytest.approx([0.7, 0], abs=0.15)


def test_a_misplaced_site_keeps_the_fallback():
    random = np.random.default_rng(8)
    dosage, depth = random.binomial(4, 0.5, (2, 100)), np.full((2, 100), 20)
    evidence = evidence_of(sequenced(dosage, depth, random), depth, np.full(2, 0.5))
    of_first_site = (np.arange(5)[:, None] == dosage[0]) + 0.01
    informed = normalised(np.array([of_first_site] * 2, np.float32))
    mixed = with_fallback(informed, evidence.prior, evidence.likelihood, np.zeros(0, int))
    assert mixed[0] == pytest.approx(informed[0], abs=0.02)
    assert mixed[1] == pytest.approx(evidence.prior[1], abs=0.05)
