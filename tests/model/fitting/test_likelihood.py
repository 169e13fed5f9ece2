"""The compiled likelihood and its gradient, against scipy, enumeration and finite differences."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from model_kit import beta_binomial
from scipy import stats
from scipy.special import expit, logit

from polygeno.core.arrays import Cohort
from polygeno.core.count_limits import CountLimits
from polygeno.model.fitting import engine
from polygeno.model.fitting.mode_search import FitRequest, ModeSearch
from polygeno.model.genotypes import allele_copies
from polygeno.model.learned import Learned
from polygeno.model.priors.crosses import cross_shapes
from polygeno.model.priors.families.pedigree import STRAY
from polygeno.model.priors.spectrum import (
    DRIFTS,
    FREQUENCIES,
    STUDY_FREQUENCIES,
    Spectrum,
    drift_chances,
    mating_shapes,
)
from polygeno.model.reads import completions
from polygeno.model.reads.fractions import SiteProfile, fraction_likelihood
from polygeno.model.reads.genotype_likelihoods import SiteReadModel
from polygeno.model.reads.likelihood import expected_alt_share
from polygeno.model.reads.parameters import KINDS
from polygeno.model.settings import Settings


def evaluate(fitter, reads, x, parent_frequency=None):
    """The fit, and the log-likelihood's gradient, at x: a search that stops where it starts."""
    flat = fitter.parameters._replace(precision=np.full(len(x), 1e-12))
    fitter.parameters = flat._replace(tilt=np.zeros(len(x)))
    reads = np.array([reads], np.int32)
    start = np.array([x]), np.zeros(1, np.int64)
    request = FitRequest(reads, parent_frequency, start=start, optimise=False)
    fits, problem = fitter.fit(request), fitter.problem(request)
    engine.fit_sites(problem, reads, fits)
    return fits, problem.optimiser.gradient


def finite_differences(fitter, reads, x, parent_frequency=None):
    """In the free parameters. Single precision needs long steps, so they are of fourth order."""
    step, offsets, weights = 0.02, (-2, -1, 1, 2), np.array([1, -8, 8, -1]) / 12
    logs = [
        [
            evaluate(fitter, reads, x + n * step * along, parent_frequency)[0].log_likelihood[0]
            for n in offsets
        ]
        for along in np.eye(len(x))[fitter.parameters.free]
    ]
    return pytest.approx(logs @ weights / step, abs=2e-3, rel=2e-3)


def unrelated(ploidy, count=12):
    return Cohort.unrelated(("",) * count, np.resize(ploidy, count))


def pedigree(ploidy, parents):
    """parents[individual] is its mother and father, or None."""
    mother, father = np.array([pair or (-1, -1) for pair in parents]).T.copy()
    return replace(unrelated(ploidy, len(parents)), mother=mother, father=father)


def random_reads(rng, individuals, depth, alleles=2):
    shares = rng.dirichlet([0.6] * alleles, individuals)
    return rng.multinomial(rng.poisson(depth, individuals), shares).T


@pytest.mark.parametrize("ploidy", [1, 2, 5, 16])
@pytest.mark.parametrize("depth", [1, 30, 100_000])
@pytest.mark.parametrize("overdispersion", [1e-5, 0.01, 0.6])
def test_likelihood_and_posterior_are_scipys(ploidy, depth, overdispersion):
    reads = random_reads(np.random.default_rng(ploidy), 12, depth)
    fitter = ModeSearch(unrelated(ploidy), Settings(), Learned("hw"))
    x = [*logit([overdispersion, 0.03, 0.01]), np.log(0.7), logit(0.3)]
    fits, _ = evaluate(fitter, reads, x)

    prior = stats.binom.pmf(np.arange(ploidy + 1), ploidy, 0.3)
    regular = 0.97 * prior * beta_binomial(*reads, ploidy, 0.7, overdispersion, 0.01)
    outlier = 0.03 / (reads.sum(axis=0) + 1)
    marginal = regular.sum(axis=1) + outlier
    # Rounding grows with the reads; and a state that is left out has under 1 % of an outlier's.
    slack = 1e-5 + 6e-8 * depth + 0.007 * (depth > 1) * (outlier / marginal > 0.99).any()
    assert fits.log_likelihood[0] == pytest.approx(np.log(marginal).sum(), abs=5 * slack)
    assert fits.outlier[0] == pytest.approx(outlier / marginal, abs=slack)
    expected = (regular + outlier[:, None] * prior) / marginal[:, None]
    assert pytest.approx(expected, abs=slack) == fits.posterior[0].T


def test_three_alleles_are_dirichlet_multinomial():
    reads = random_reads(np.random.default_rng(1), 12, 25, alleles=3)
    fitter = ModeSearch(unrelated(4), Settings(outlier_rate=0), Learned("hw"), alleles=3)
    bias, frequency = np.array([1, 0.6, 1.3]), np.array([0.5, 0.3, 0.2])
    x = [logit(0.02), -100, logit(0.01), *np.log(bias[1:]), *np.log(frequency[1:] / 0.5)]
    marginal = 0
    for copies in allele_copies(4, 3):
        weight = bias * (copies / 4 * 0.99 + (1 - copies / 4) * 0.005)
        alpha = 49 * weight / weight.sum()
        reads_given = stats.dirichlet_multinomial.pmf(reads.T, alpha, reads.sum(axis=0))
        marginal += stats.multinomial.pmf(copies, 4, frequency) * reads_given
    assert evaluate(fitter, reads, x)[0].log_likelihood[0] == pytest.approx(np.log(marginal).sum())


def censored_chances(written, limits, level, shares, concentration):
    """[genotype] the sum over every pair of counts that would be written so."""
    true = np.arange(2500 if min(written) < limits.ceiling else 500)
    as_written = np.minimum(true, limits.ceiling or 9999) * (true >= limits.floor)
    ref, alt = map(np.ravel, np.meshgrid(*(true[as_written == count] for count in written)))
    depths, total = stats.fisk(1 / completions.DEPTH_SCALE, scale=np.exp(level)), ref + alt
    chance = depths.cdf(total + 0.5) - depths.cdf(total - 0.5) + completions.DROPOUT * (total == 0)
    shapes = concentration * shares[:, None]
    return stats.betabinom.pmf(alt, total, shapes, concentration - shapes) @ chance


@pytest.mark.parametrize(
    ("limits", "depth", "slack"),
    [(CountLimits(3, 0), 6, 1e-4), (CountLimits(0, 40), 70, 0.03), (CountLimits(4, 30), 40, 0.03)],
)
def test_censored_counts_have_scipys_sum_over_the_hidden_ones(limits, depth, slack):
    reads = random_reads(np.random.default_rng(3), 12, depth)
    reads = np.minimum(reads, limits.ceiling or 999) * (reads >= limits.floor)
    reads[:, 0] = limits.ceiling
    level = completions.usual_log_depth(reads[None], limits)[0]
    shares = expected_alt_share(np.arange(5) / 4, 0.01, 0.8)
    chances = np.array([censored_chances(cell, limits, level, shares, 99) for cell in reads.T])

    learned = Learned("hw", limits=limits)
    fitter = ModeSearch(unrelated(4), Settings(outlier_rate=0), learned)
    fits, _ = evaluate(fitter, reads, [logit(0.01), -100, logit(0.01), np.log(0.8), logit(0.4)])
    joint = chances * stats.binom.pmf(np.arange(5), 4, 0.4)
    assert pytest.approx(joint / joint.sum(axis=1)[:, None], abs=slack) == fits.posterior[0].T

    profile = SiteProfile(*np.array([[0.8, 0.01, 0.01, 0.4, 0, *limits]]).T)
    on_grid = fraction_likelihood(reads[None].astype(np.int32), profile, np.arange(5) / 4)[0][0].T
    has_reads = reads.any(axis=0)  # these two take an empty cell for no evidence
    expected = (chances / chances.sum(axis=1)[:, None])[has_reads]
    assert (on_grid / on_grid.sum(axis=1)[:, None])[has_reads] == pytest.approx(
        expected, abs=1.5 * slack
    )

    site = SiteReadModel(np.array([[1, 0.8]]), np.zeros((1, 2)), *np.full((2, 1), 0.01), limits)
    as_pl = np.exp(site.log_likelihoods(reads[None], np.full(12, 4))[0])
    assert (as_pl / as_pl.sum(axis=1)[:, None])[has_reads] == pytest.approx(
        expected, abs=1.5 * slack
    )


@pytest.mark.parametrize("alleles", [2, 3])
def test_gradient_of_censored_counts(alleles):
    reads = np.minimum(random_reads(np.random.default_rng(4), 12, 30, alleles), 15)
    learned = Learned("hw", limits=CountLimits(3, 15), artefacts={})
    fitter = ModeSearch(unrelated([2, 4]), Settings(), learned, alleles)
    reads, x = reads * (reads >= 3), fitter.parameters.mean.copy()
    x[fitter.parameters.free] += 0.3
    gradient = evaluate(fitter, reads, x)[1][fitter.parameters.free]
    assert gradient == finite_differences(fitter, reads, x)


@cache
def offspring_chances(ploidies, dosages):
    gametes = [
        stats.hypergeom.pmf(np.arange(k // 2 + 1), k, d, k // 2)
        for k, d in zip(ploidies, dosages, strict=True)
    ]
    chances = np.convolve(*gametes)
    return (1 - STRAY) * chances + STRAY / len(chances)


FAMILIES = {
    "cross": (4, [None, None, (0, 1), (0, 1), (0, 1)]),
    "selfing": (4, [None, (0, 0), (0, 0), (0, 0)]),
    "half sibs": (2, [None, None, None, (0, 1), (0, 1), (0, 2), (0, 2)]),
    "three generations": (2, [None, None, (0, 1), None, (2, 3), (2, 3), (0, 1)]),
    "between ploidies": ([4, 2, 3, 3, 3], [None, None, (0, 1), (0, 1), (0, 1)]),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_families_are_the_sum_over_every_joint_genotype(name):
    cohort = pedigree(*FAMILIES[name])
    ploidy = cohort.ploidy
    reads = random_reads(np.random.default_rng(3), len(ploidy), 5)
    likelihood = [beta_binomial(*reads[:, i], k, 0.8, 0.02, 0.01) for i, k in enumerate(ploidy)]
    joint = np.ones(ploidy + 1)
    for dosages in product(*map(range, ploidy + 1)):
        for i, dosage in enumerate(dosages):
            couple = FAMILIES[name][1][i]
            prior = 1 / (ploidy[i] + 1)
            if couple:
                parents = zip(*((ploidy[p], dosages[p]) for p in couple), strict=True)
                prior = offspring_chances(*parents)[dosage]
            joint[dosages] *= prior * likelihood[i][dosage]

    fitter = ModeSearch(cohort, Settings(outlier_rate=0), Learned("hw"))
    fits, _ = evaluate(fitter, reads, [logit(0.02), -100, logit(0.01), np.log(0.8)])
    assert fits.log_likelihood[0] == pytest.approx(np.log(joint.sum()))
    for i, k in enumerate(ploidy):
        marginal = np.moveaxis(joint, i, 0).reshape(k + 1, -1).sum(axis=1) / joint.sum()
        assert fits.posterior[0, : k + 1, i] == pytest.approx(marginal, abs=1e-5)


CROSS = [None, None, *[(0, 1)] * 10]
MODELS = {
    **{model: (unrelated([4, 3]), Settings(), model, 2) for model in ("hw", "norm", "bb", "flex")},
    "binomial": (unrelated(4), Settings(overdispersion=0), "hw", 2),
    "populations": (replace(unrelated(4), population=np.arange(12) % 2), Settings(), "norm", 2),
    "populations, three alleles": (
        replace(unrelated(4), population=np.arange(12) % 3),
        Settings(),
        "bb",
        3,
    ),
    "inbreeding": (unrelated(6), Settings(), "inbreeding", 2),
    "four alleles": (unrelated(4), Settings(), "bb", 4),
    "selfing": (unrelated(6), Settings(selfing_rate=0.8, inheritance=((2, 4),)), "hw", 2),
    "allo": (unrelated(6), Settings("allo", subgenomes=(2, 4)), "allo", 2),
    "lines": (unrelated(2), Settings("inbred-lines", generations=8), "inbred-lines", 3),
    "f1": (pedigree(6, CROSS), Settings(), "hw", 2),
    "f1pp": (pedigree(8, CROSS), Settings("f1pp", double_reduction=None), "hw", 2),
    "s1pp": (pedigree(6, [None, *[(0, 0)] * 9]), Settings("s1pp"), "hw", 2),
    "pedigree": (pedigree(4, [*[None] * 9, (0, 1), (9, 2), (9, 2)]), Settings("f1pp"), "norm", 2),
}


@pytest.mark.parametrize("name", MODELS)
def test_gradient_is_the_finite_difference(name):
    cohort, settings, model, alleles = MODELS[name]
    rng = np.random.default_rng(5)
    inbreeding = rng.random(12).tolist() if model == "inbreeding" else []
    learned = Learned(model, contamination=0.02, inbreeding=inbreeding)
    fitter = ModeSearch(cohort, settings, learned, alleles)
    free = fitter.parameters.lower < fitter.parameters.upper
    x = fitter.parameters.mean + free * rng.uniform(-0.3, 0.3, len(free))
    reads = random_reads(rng, len(cohort.names), 12, alleles)
    parent = np.array([0.3]) if model == "allo" else None
    assert evaluate(fitter, reads, x, parent)[1][free] == finite_differences(
        fitter, reads, x, parent
    )


def test_the_search_ends_at_least_as_high_as_scipys():
    from scipy.optimize import minimize

    rng = np.random.default_rng(8)
    depth, dosage = rng.poisson(40, 80), rng.binomial(4, 0.4, 80)
    alt = rng.binomial(depth, 0.003 + 0.994 * dosage * 0.6 / (4 - 0.4 * dosage))
    reads = np.array([depth - alt, alt])

    def cost(x):
        spread, error, bias, frequency = expit(x[0]), expit(x[1]), np.exp(x[2]), expit(x[3])
        likelihood = beta_binomial(*reads, 4, bias, spread, error)
        log_posterior = np.log(likelihood @ stats.binom.pmf(range(5), 4, frequency)).sum()
        log_posterior += stats.norm.logpdf(x[:3], [-5.5, -4.7, 0], [0.5, 1, 0.7]).sum()
        return np.log(spread * (1 - spread) * error * (1 - error)) - log_posterior

    best = min(minimize(cost, [-5.5, -4.7, start, 0]).fun for start in (-1, -0.5, 0, 0.5, 1))
    fitter = ModeSearch(unrelated(4, 80), Settings(outlier_rate=0), Learned("hw"))
    assert cost(fitter.fit(FitRequest(reads[None])).x[0, [0, 2, 3, 4]]) < best + 1e-3


def messy_fitter(cohort, kind, depth):
    library = [np.linspace(2, 4, len(cohort.names)).tolist()] * depth
    learned = Learned("hw", priors={}, artefacts={}, library=library, contamination=0.01 * depth)
    return ModeSearch(cohort, Settings(), learned, kind=kind)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("depth", [False, True])
@pytest.mark.parametrize("cohort", [unrelated([4, 3]), pedigree(6, CROSS)], ids=["panel", "cross"])
def test_gradient_with_artefacts(cohort, depth, kind):
    rng, fitter = np.random.default_rng(6), messy_fitter(cohort, kind, depth)
    free = fitter.parameters.lower < fitter.parameters.upper
    x = fitter.parameters.mean + free * rng.uniform(-0.3, 0.3, len(free))
    reads = random_reads(rng, len(cohort.names), 40)
    reads[:, :3] = [[0, 97, 2], [0, 3, 60]]
    assert evaluate(fitter, reads, x)[1][free] == finite_differences(fitter, reads, x)


@pytest.mark.parametrize("kind", KINDS)
def test_artefacts_are_the_sum_over_every_readable_state(kind):
    fitter = messy_fitter(unrelated(4), kind, depth=True)
    ref, alt = reads = random_reads(np.random.default_rng(7), 12, 60)
    rates = {name: 0.3 * (name == kind) for name in KINDS}
    _, to_ref, to_alt, ref_null, alt_null = rates.values()
    bias, weak, stray, level, scatter, tie, slope = 0.7, 0.2, 0.1, 0.05, 0.2, 0.8, 0.15
    of_kind = logit([to_ref, to_alt, ref_null, alt_null, weak * ("null" in kind), stray])
    x = [*logit([0.01, 0.02, 0.004]), np.log(bias), *np.maximum(of_kind, -100)]
    x += [level, np.log(scatter), tie, slope, logit(0.4)]

    depth, library, pooled = ref + alt, np.linspace(2, 4, 12), (alt / (ref + alt)).mean()
    offset = np.log(depth) - library
    sd = np.sqrt(scatter**2 + np.exp(-offset.mean() - library))

    def depth_density(mean):
        return (
            stats.t.pdf(offset - offset.mean(), 5, level + mean, sd) / stats.t.pdf(0, 5)
            + 0.001 / sd
        )

    joint = np.zeros((5, 12))
    for dosage, sound_ref, sound_alt in product(range(5), repeat=3):
        weight = stats.binom.pmf(sound_ref, 4 - dosage, 1 - ref_null)
        weight *= stats.binom.pmf(sound_alt, dosage, 1 - alt_null)
        if not weight or not sound_ref + sound_alt:
            continue
        sound = np.array([sound_ref, sound_alt])
        dna = (sound + weak * ([4 - dosage, dosage] - sound)) / 4
        dna = (1 - to_ref - to_alt) * dna + [to_ref, to_alt]
        seen = 0.99 * dna[1] / dna.sum() + 0.01 * pooled
        seen = seen * 0.996 + (1 - seen) * 0.004
        seen = bias * seen / (bias * seen + 1 - seen)
        chance = stats.betabinom.pmf(alt, depth, 99 * seen, 99 * (1 - seen))
        if not sound_alt + to_alt or not sound_ref + to_ref:
            strays = stats.betabinom.pmf(ref if sound_alt else alt, depth, 2, 60)
            chance = (1 - stray) * chance + stray * strays
        mean = tie * np.log(dna @ [1, bias] * (1 - pooled + pooled / bias))
        joint[dosage] += weight * chance * depth_density(mean + slope * (sound_alt / 4 - pooled))
    prior = stats.binom.pmf(range(5), 4, 0.4) + 0.002 / 5
    marginal = 0.98 * prior @ joint + 0.02 * depth_density(0) * stats.betabinom.pmf(
        alt, depth, 3, 3
    )
    assert evaluate(fitter, reads, x)[0].log_likelihood[0] == pytest.approx(np.log(marginal).sum())


def test_an_unnamed_cross_is_the_sum_over_its_shapes():
    rng = np.random.default_rng(9)
    reads, weights = random_reads(rng, 12, 8), rng.dirichlet(np.ones(15))
    learned = Learned("flex", priors={}, crosses=(0.7 * weights).tolist())
    fitter = ModeSearch(unrelated(4), Settings(outlier_rate=0), learned)
    x = np.zeros(len(fitter.roles))
    x[:4] = logit(0.02), -100, logit(0.01), np.log(0.8)
    fits, gradient = evaluate(fitter, reads, x)

    joint = (cross_shapes(4) + 0.002 / 5)[:, None] * beta_binomial(*reads, 4, 0.8, 0.02, 0.01)
    support = weights * joint.sum(axis=2).prod(axis=1)
    posterior = np.einsum(
        "m,mig->gi", support / support.sum(), joint / joint.sum(axis=2)[..., None]
    )
    assert fits.log_likelihood[0] == pytest.approx(np.log(support.sum()))
    assert fits.posterior[0] == pytest.approx(posterior, abs=1e-5)
    assert gradient[fitter.parameters.free] == finite_differences(fitter, reads, x)


def test_a_spectrum_is_the_sum_over_frequencies_and_each_populations_shapes():
    rng, group = np.random.default_rng(10), np.arange(12) % 3
    cohort, reads = replace(unrelated([2, 4, 4]), population=group), random_reads(rng, 12, 8)
    spectrum = Spectrum.from_counts(*(rng.random(each.shape) for each in Spectrum.even(3)))
    learned = Learned("hw", priors={}, spectrum=spectrum.save(), pools_populations=True)
    fitter = ModeSearch(cohort, Settings(outlier_rate=0), learned)
    x = np.array([logit(0.02), -100, logit(0.01), np.log(0.8), 0])
    fits, gradient = evaluate(fitter, reads, x)

    def likelihood(first_dosage=None):
        """Of all reads, jointly with this dosage of the first individual."""
        by_class = spectrum.study.copy()
        for number, ploidy in enumerate([2, 4, 4]):
            own = beta_binomial(*reads[:, group == number], ploidy, 0.8, 0.02, 0.01)
            if number == 0 and first_dosage is not None:
                own[0] *= np.arange(3) == first_dosage
            shapes = ((mating_shapes(ploidy) + 0.002 / 5) @ own.T).prod(axis=2)
            drifted = np.einsum("d,dcf->cf", spectrum.drift[number, :-1], drift_chances())
            chances = drifted + spectrum.drift[number, -1] * spectrum.own[number]
            by_class *= chances @ (spectrum.mating[number] @ shapes)
        return by_class.sum()

    assert fits.log_likelihood[0] == pytest.approx(np.log(likelihood()), rel=1e-5)
    posterior = [likelihood(dosage) / likelihood() for dosage in range(3)]
    assert fits.posterior[0, :3, 0] == pytest.approx(posterior, abs=1e-4)
    assert gradient[fitter.parameters.free] == finite_differences(fitter, reads, x)


def test_the_shapes_of_a_spectrum_are_scipys():
    inner, dosage = FREQUENCIES[1:-1, None], np.arange(7)
    outbred, _, half_inbred, *_ = shapes = mating_shapes(6)
    assert outbred == pytest.approx(stats.binom.pmf(dosage, 6, FREQUENCIES[:, None]))
    assert half_inbred[1:-1] == pytest.approx(stats.betabinom.pmf(dosage, 6, inner, 1 - inner))
    assert shapes @ dosage / 6 == pytest.approx(np.tile(FREQUENCIES, (len(shapes), 1)))
    spread = drift_chances() @ FREQUENCIES**2 - STUDY_FREQUENCIES**2
    expected = np.outer(DRIFTS, STUDY_FREQUENCIES * (1 - STUDY_FREQUENCIES))
    assert spread == pytest.approx(expected, abs=3e-3)  # the grid adds a little


@pytest.mark.parametrize("cohort", [unrelated(4), pedigree(4, CROSS)], ids=["panel", "family"])
def test_the_evidence_for_no_variation_is_the_integral_over_the_error_rate(cohort):
    reads = np.array([[200] * 12, [2, 0, 1, 3, 0, 1, 0, 2, 1, 0, 1, 4]], np.int32)
    learned = Learned("hw", priors={"logit error": (-5.5, 0.7)})
    fitter = ModeSearch(cohort, Settings(bias=1, overdispersion=0), learned)
    grid, step = np.linspace(-9, -3, 600, retstep=True)
    likelihood = stats.binom.pmf(reads[1], reads.sum(axis=0), expit(grid)[:, None]).prod(axis=1)
    integral = np.log(likelihood @ stats.norm.pdf(grid, -5.5, 0.7) * step)
    found = fitter.fit_as_invariant(np.array([reads, reads[::-1]])).log_evidence
    assert found == pytest.approx(integral, abs=0.15)


def test_a_family_draws_its_null_copies_from_its_parents():
    """Four sound REF copies and four null ones among the parents' eight, against scipy."""
    learned = Learned("hw", priors={}, artefacts={}, is_one_family=True)
    fitter = ModeSearch(unrelated(4), Settings(outlier_rate=0), learned, kind="REF null")
    reads = np.array([[20, 10, 30] * 4, [20, 30, 10] * 4])
    x = np.array([logit(0.02), -100, logit(0.01), 0, -100, -100, 0, -100, -100, -100, 0])
    likelihood = np.zeros((5, 12))
    for dosage, nulls in product(range(5), range(4)):
        if (sound := 4 - dosage - nulls) >= 0:
            chances = beta_binomial(*reads, sound + dosage, 1, 0.02, 0.01)[:, dosage]
            likelihood[dosage] += stats.hypergeom.pmf(nulls, 8, 4, 4 - dosage) * chances
    expected = np.log((stats.binom.pmf(range(5), 4, 0.5) + 0.002 / 5) @ likelihood).sum()
    fits, gradient = evaluate(fitter, reads, x)
    assert fits.log_likelihood[0] == pytest.approx(expected, abs=0.01)
    step = 0.01 * np.eye(len(x))[6]
    low, high = (evaluate(fitter, reads, x + n * step)[0].log_likelihood[0] for n in (-1, 1))
    assert gradient[6] == pytest.approx((high - low) / 0.02, abs=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_many_deep_samples_lose_nothing_to_the_states_that_are_left_out(seed):
    """Several spans of units, two ploidies, and depths from none to thousands."""
    rng = np.random.default_rng(seed)
    cohort, (spread, error) = unrelated([6, 2], 150), 10 ** rng.uniform([-5, -4], [-1, -2])
    depth = rng.poisson(rng.choice([0, 3, 100, 2000], 150, p=[0.02, 0.08, 0.6, 0.3]))
    share = rng.binomial(cohort.ploidy, 0.3) / cohort.ploidy
    share = np.where(rng.random(150) < 0.05, rng.random(150), share).clip(error, 1 - error)
    alt = rng.binomial(depth, rng.beta(share / spread, (1 - share) / spread))
    reads, x = np.array([depth - alt, alt]), [*logit([spread, 0.01, error]), 0, logit(0.3)]
    fits, _ = evaluate(ModeSearch(cohort, Settings(), Learned("hw")), reads, x)

    expected = 0
    for ploidy in (2, 6):
        own, prior = cohort.ploidy == ploidy, stats.binom.pmf(range(ploidy + 1), ploidy, 0.3)
        regular = 0.99 * beta_binomial(*reads[:, own], ploidy, 1, spread, error)
        joint = prior * (regular + 0.01 / (depth[own, None] + 1))
        expected += np.log(joint.sum(axis=1)).sum()
        posterior = fits.posterior[0, : ploidy + 1, own]
        assert posterior == pytest.approx(joint / joint.sum(axis=1, keepdims=True), abs=1e-3)
    assert fits.log_likelihood[0] == pytest.approx(expected, abs=3e-3)


def test_the_deepest_reads_are_called_as_their_ratio_says():
    dosage = np.arange(40) % 5
    reads = np.array([4 - dosage, dosage]) * 250_000_000 + 1000
    fitter = ModeSearch(unrelated(4, 40), Settings(), Learned("hw", priors={}))
    fits = fitter.fit(FitRequest(reads[None]))
    assert fits.posterior[0, dosage, np.arange(40)].min() > 0.99
