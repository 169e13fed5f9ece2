"""Peeling, on its own and in runs on pedigrees of several generations."""

from itertools import product

import numpy as np
import pytest
from linkage_kit import cells_of, fit, info_of, invoke, kindred, score, simulate
from scipy.stats import binom, hypergeom

from polygeno.linkage import tuning
from polygeno.linkage.generations.meioses import Meioses, states_of
from polygeno.linkage.generations.model import blended
from polygeno.linkage.generations.peeling import Peeling
from polygeno.linkage.linker import Linker


@pytest.mark.parametrize("ploidy", [2, 4, 6])
def test_with_one_informative_site_a_trio_is_peeled_as_by_enumeration(monkeypatch, ploidy):
    for name in ("REDUCTION", "FOREIGN_SHARE", "MUTATION", "LEAST_LIKELIHOOD"):
        monkeypatch.setattr(tuning, name, 1e-7)
    meioses, size = Meioses(kindred([ploidy] * 2, [(0, 1)]).cohort, np.array([2])), ploidy + 1
    random, likelihood = np.random.default_rng(0), np.ones((3, size, 3), np.float32)
    likelihood[1] = random.random((size, 3))
    found = Peeling(meioses, np.full(3, 0.3), np.arange(3), random).run(likelihood, 8)[1]

    joint, half = np.zeros((size, size, size)), ploidy // 2
    for *parents, egg, pollen in product(*[range(size)] * 2, *[range(half + 1)] * 2):
        gametes = hypergeom.pmf([egg, pollen], ploidy, parents, half).prod()
        joint[*parents, egg + pollen] += binom.pmf(parents, ploidy, 0.3).prod() * gametes
    joint *= np.einsum("m,f,c->mfc", *likelihood[1].T)
    for column, member in enumerate(meioses.members):
        expected = joint.sum(axis=tuple({0, 1, 2} - {member})) / likelihood[1, :, member]
        assert found[:, column] == pytest.approx(expected / expected.sum(), abs=1e-3)


@pytest.mark.parametrize("ploidy", [2, 4, 6])
def test_a_state_and_a_phase_give_the_haplotype_on_those_homologs(ploidy):
    states = states_of(ploidy)
    for state, homologs in enumerate(product(range(ploidy), repeat=ploidy // 2)):
        for phase in range(2**ploidy):
            expected = sum((phase >> homolog & 1) << bit for bit, homolog in enumerate(homologs))
            assert (
                states.haplotype[state, states.pattern[states.homologs[state], phase]] == expected
            )


def test_each_individual_gets_the_prior_that_predicts_its_reads_at_other_loci():
    random = np.random.default_rng(1)
    true = np.eye(3, dtype=np.float32)[random.integers(3, size=(60, 2))].swapaxes(1, 2)
    right, wrong = 0.05 + 0.85 * true, 0.05 + 0.85 * np.roll(true, 1, axis=1)
    first, second = np.where([True, False], right, wrong), np.where([True, False], wrong, right)
    assert blended(first, second, true, np.arange(60)) == pytest.approx(right, abs=0.01)

    # The first individual is left with reads at one locus of two sites, and then with none.
    first, second, reads = (np.tile(values, 50) for values in (first, second, true))
    locus, reads[2:, :, 0] = np.maximum(np.arange(60) - 1, 0), 1
    with_reads = blended(first, second, reads, locus)[:2, :, 0]
    reads[..., 0] = 1
    assert with_reads == pytest.approx(blended(first, second, reads, locus)[:2, :, 0], abs=0.01)


@pytest.fixture(scope="module", params=[2, 4])
def programme(request, tmp_path_factory):
    """Three cycles of small families, with half-sibs and a self, from four founders."""
    folder, random = tmp_path_factory.mktemp("programme"), np.random.default_rng(2)
    latest = [f"F{n}" for n in range(4)]
    rows = [(name, "", "") for name in latest]
    for cycle, (crosses, size) in enumerate([(2, 12), (6, 4), (10, 3)]):
        couples = [random.choice(latest, 2, replace=False) for _ in range(crosses)]
        if cycle == 2:
            couples[0][1] = couples[0][0]
        latest = [f"C{cycle}_{n}" for n in range(crosses * size)]
        rows += [(name, *couples[n // size]) for n, name in enumerate(latest)]
    sheet = folder / "sheet.csv"
    sheet.write_text("\n".join(map(",".join, [("sample", "mother", "father"), *rows])) + "\n")
    options = "--ploidy", request.param, "--sample-sheet", sheet
    design = f"--sites 200 --linked --morgans 0.4 --depth {request.param}"
    reads, truth = simulate(folder, " ".join(map(str, [*options, design])))
    return reads, truth, options, fit(folder, reads, *options, "--linkage")


def test_naming_a_deep_pedigree_gives_fewer_wrong_calls_with_honest_chances(programme, tmp_path):
    reads, truth, options, calls = programme
    unnamed = fit(tmp_path, reads, *options[:2], "--linkage")
    found = score(calls, truth)
    assert found.error < 0.8 * score(unnamed, truth).error
    assert found.predicted == pytest.approx(found.error, rel=0.4, abs=0.005)
    parents = {name for row in options[3].read_text().split() for name in row.split(",")[1:]}
    assert score(calls, truth, samples=parents).error < score(unnamed, truth, samples=parents).error


def test_phase_follows_the_larger_families_and_changes_no_peeled_call(programme, tmp_path):
    reads, _, options, (_, plain) = programme
    _, phased = fit(tmp_path, reads, *options, "--linkage", "--phase", "--threads", 2)
    assert any("PHAP" in info_of(record) for record in phased)
    for first, second in zip(plain, phased, strict=True):
        assert [cell["GP"] for cell in cells_of(first)] == [cell["GP"] for cell in cells_of(second)]


@pytest.mark.parametrize(
    ("founders", "source"), [(4, "nearby sites"), (0, "the parents' homologs")]
)
def test_small_families_go_to_the_model_that_predicts_their_reads(
    founders, source, tmp_path, monkeypatch
):
    """The homolog model cannot see that parents are sibs, and loses only where they are."""
    couples = [("F0", "F1"), ("F2", "F3")] if founders else [("", "")] * 2
    rows = [(f"F{n}", "", "") for n in range(founders)]
    rows += [(f"P{n}", *couples[n % 2]) for n in range(10)]
    size = 16 if founders else 30
    children = [(f"C{n}", f"P{n // size * 2}", f"P{n // size * 2 + 1}") for n in range(5 * size)]
    true, named = tmp_path / "true.csv", tmp_path / "named.csv"
    for sheet, own in ((true, rows + children), (named, children)):
        sheet.write_text("\n".join(map(",".join, [("sample", "mother", "father"), *own])) + "\n")
    design = f"--ploidy 4 --sample-sheet {true} --sites 200 --linked --morgans 1 --depth 4"
    reads, truth = simulate(tmp_path, design)
    options = reads, "--ploidy", 4, "--linkage", "--sample-sheet", named
    assert f"from {source} at 200 sites" in invoke("fit", *options).stderr
    chosen = score(fit(tmp_path, *options), truth)
    monkeypatch.setattr(Linker, "_is_beaten", lambda *_: not founders)
    assert chosen.error < score(fit(tmp_path, *options), truth).error
