"""`polygeno select`, against homologs that are known."""

from itertools import combinations

import numpy as np
import pytest
from array_kit import STEP, simulate_programme, write_array
from command_kit import invoke

from polygeno.core.errors import PolygenoError
from polygeno.selection.carriers import chance_of_any, chance_throughout, crossovers


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("select")
    programme = simulate_programme(folder, seed=3)
    panel = "--panel", write_array(folder / "array.vcf", programme.alleles)
    options = "--ploidy", 4, "--sample-sheet", programme.sheet, "--linkage", "--impute", "--phase"
    invoke("fit", programme.reads, *panel, *options, "-o", folder / "calls.vcf")
    return programme, folder / "calls.vcf"


def site_with(programme, parent, dosage):
    return 140 + int(np.argmax(programme.alleles[140:, parent].sum(axis=1) == dosage))


def select(*arguments):
    headings, *rows = (
        line.split("\t") for line in invoke("select", *arguments).stdout.splitlines()
    )
    return [dict(zip(headings, row, strict=True)) for row in rows]


@pytest.mark.parametrize("ploidy", [2, 4, 6])
def test_the_chance_is_never_too_high_and_is_exact_for_one_homolog(ploidy):
    gametes = np.array(
        [np.isin(range(ploidy), c) for c in combinations(range(ploidy), ploidy // 2)]
    )
    chances = np.random.default_rng(0).dirichlet(np.full(len(gametes), 0.2), 200)
    for count in range(1, ploidy):
        wanted = np.arange(ploidy) < count
        true = chances @ gametes[:, wanted].any(axis=1)
        found = chance_of_any(chances @ gametes, wanted)
        assert (found <= true + 1e-9).all()
        assert count > 1 or found == pytest.approx(true)
        assert chance_of_any(gametes * 1.0, wanted) == pytest.approx(
            1.0 * gametes[:, wanted].any(axis=1)
        )


def test_a_crossover_between_two_wanted_homologs_leaves_neither_whole():
    copies, wanted = np.array([[1, 0, 1, 0], [0.5, 0.5, 1, 0], [0, 1, 1, 0]]), np.arange(4) < 2
    assert chance_of_any(copies, wanted) == pytest.approx(1)
    assert chance_throughout(copies[:, None], wanted) == pytest.approx(0)
    assert crossovers(copies, wanted, 0.95) == [(0, 2, False), (0, 2, True)]


@pytest.mark.parametrize(
    ("parent", "dosage", "allele"), [(0, 1, "g"), (1, 2, "ALT"), (2, 3, "REF")]
)
def test_verdicts_agree_with_the_true_homologs(study, parent, dosage, allele):
    programme, calls = study
    site, interval = site_with(programme, parent, dosage), f"chr1:{101 * STEP}-{201 * STEP}"
    marker = "--parent", "ABC"[parent], "--site", f"m{site}", "--allele", allele
    rows = select(calls, *marker, "--interval", interval)
    wanted = np.flatnonzero(programme.alleles[site, parent] == (allele != "REF"))
    assert len(rows) == (programme.couples == parent).any(axis=1).sum()
    right = []
    for row in rows:
        child = int(row["sample"][1:])
        own = programme.homologs[100:201, child, programme.couples[child] == parent]
        has = (own[..., None] == wanted).any(axis=2)
        true = "carrier" if has.all(axis=0).any() else "recombinant" if has.any() else "non-carrier"
        right += [row["verdict"] == true] * (row["verdict"] != "unsure")
        assert row["verdict"] != "recombinant" or row["crossovers"]
    assert len(right) > 0.6 * len(rows)
    assert sum(right) >= len(right) - 1
    assert {"carrier", "recombinant"} <= {row["verdict"] for row in rows}


def test_an_interval_as_a_genome_browser_writes_it(study):
    programme, calls = study
    marker = calls, "--parent", "A", "--site", f"m{site_with(programme, 0, 1)}", "--interval"
    start, end = 101 * STEP, 201 * STEP
    assert select(*marker, f"chr1:{start:,}-{end:,}") == select(*marker, f"chr1:{start}-{end}")


def test_a_question_with_no_answer_is_refused(study, tmp_path):
    programme, calls = study
    simplex, absent = (f"m{site_with(programme, 0, dosage)}" for dosage in (1, 0))
    for path, parent, site, options, message in (
        (calls, "D", simplex, (), "'D' is no parent in"),
        (calls, "A", "nowhere", (), "has no site 'nowhere'"),
        (calls, "A", absent, (), "tells none of its homologs apart"),
        (calls, "A", simplex, ("--allele", "T"), "has the alleles A, G, and not T"),
        (calls, "A", simplex, ("--interval", "chr2:1-5"), "the site is on chr1"),
        (calls, "A", simplex, ("--sure", 1 - 1e-12), "choose a site with a higher PHQ"),
        (calls, "A", simplex, ("-s", "s25"), "no chosen sample"),
        (programme.reads, "A", simplex, (), "fit it with --linkage --phase"),
    ):
        with pytest.raises(PolygenoError, match=message):
            select(path, "--parent", parent, "--site", site, *options, "-o", tmp_path / "keep.csv")
    assert not list(tmp_path.iterdir())
