"""What a panel gives new samples at a site, against independent sums and simulation."""

import numpy as np
import pytest
from scipy.stats import betabinom, dirichlet_multinomial

import polygeno
from polygeno.core.arrays import UNKNOWN, Cohort
from polygeno.core.panel_calls import PanelCalls
from polygeno.model.genotypes import allele_copies
from polygeno.model.reference.distributions import _urn
from polygeno.model.reference.fitter import Matched, PanelFitter
from polygeno.model.reference.sites import MOST_CHROMOSOMES, Digester, Panel, choose_members


def test_the_urn_is_dirichlet_multinomial():
    frequency = np.array([0.2, 0.5, 0.3])
    expected = dirichlet_multinomial.pmf(allele_copies(4, 3), frequency * 9, 4)
    assert _urn(4, frequency[None], np.array([0.1]))[0] == pytest.approx(expected)


def test_a_large_panel_is_thinned_but_keeps_the_parents():
    members = choose_members(np.full(3000, 4), np.array([11, 12]), linkage=False)
    assert {11, 12} <= set(members) and members[-1] > 2900
    assert len(members) <= MOST_CHROMOSOMES // 4 + 2


def called_under(posterior, reads, label_probability, has_artefacts, new_reads):
    """A panel of one site with a bias of 0.7, and the posterior of one new sample."""
    members = posterior.shape[1]
    panel = Panel(np.full(members, 4), members, {}, has_artefacts, np.array([UNKNOWN]))
    frequency = np.arange(5) @ posterior.mean(axis=1) / 4
    calls = PanelCalls(
        reads[None].astype(np.int32),
        posterior[None].astype(np.float32),
        np.array([[frequency]]),
        np.array([[0.7]]),
        np.array([[0.01, 0, 0.005]]),
        np.full((1, 4), np.nan),
        np.array([label_probability]),
        np.zeros((1, 4), bool),
    )
    cohort = Cohort.unrelated(("new",), 4)
    matched = Matched(np.zeros(1, int), np.array([[0, 1]]), Digester(panel, cohort).digest(calls))
    fits = PanelFitter(panel, cohort).fit_matched(
        matched, np.array(new_reads, np.int32).reshape(1, 2, 1)
    )
    return fits.posterior[0, :, 0]


SHARE = 0.005 + 0.99 * np.arange(5) / 4
SHARE = 0.7 * SHARE / (0.7 * SHARE + 1 - SHARE)


def sequenced(dosage, depth):
    alt = np.random.default_rng(1).binomial(depth, SHARE[dosage])
    return np.array([depth - alt, alt])


def test_a_large_panel_gives_bayes_rule_and_a_small_one_more_doubt():
    counts = np.array([1, 4, 3, 0, 2])
    found = {}
    for times in (1, 400):
        dosage = np.repeat(np.arange(5), counts * times)
        found[times] = called_under(np.eye(5)[:, dosage], sequenced(dosage, 30), 1, False, [22, 8])
    expected = counts * betabinom.pmf(8, 30, 99 * SHARE, 99 * (1 - SHARE))
    assert found[400] == pytest.approx(expected / expected.sum(), abs=2e-3)
    assert found[1][3] > 20 * found[400][3]


@pytest.mark.parametrize(("left", "expected"), [(0.3, 0.3), (0.0, 0.0)])
def test_doubt_of_the_labels_is_carried_over_as_far_as_the_calls_have_it(left, expected):
    dosage = np.repeat([1, 2], 50)
    posterior = (1 - left) * np.eye(5)[:, dosage] + left * np.eye(5)[:, dosage + 1]
    found = called_under(posterior, sequenced(dosage, 500), 0.7, True, [410, 90])
    assert found[1:3] == pytest.approx([1 - expected, expected], abs=0.02)


def test_calls_under_a_small_panel_are_about_as_sure_as_they_should_be():
    data = polygeno.simulate(ploidy=4, samples=60, sites=400, depth=40, seed=2)
    found = polygeno.fit(
        data.counts[:, 12:], 4, panel=polygeno.fit(data.counts[:, :12], 4), impute=True
    )
    wrong = (found.probabilities.argmax(axis=2) != data.dosage[:, 12:]).mean()
    assert 0.8 < (1 - found.probabilities.max(axis=2)).mean() / wrong < 1.25
