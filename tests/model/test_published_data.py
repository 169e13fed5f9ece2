"""Real files against the answers of updog and EBG, and against what the papers show."""

import numpy as np
import pytest
from model_kit import SHARED, Vcf, column, needs_shared, read_table, run

pytestmark = needs_shared


@pytest.fixture
def fit(tmp_path):
    def calls(name, *options):
        run("fit", SHARED / name, *options, "-o", tmp_path / "calls.vcf")
        return Vcf(tmp_path / "calls.vcf")

    return calls


def agreement(calls, reference, parents=()):
    offspring = [name not in parents for name in calls.samples]
    ours = dict(zip((r.id for r in calls.records), calls.copies()[:, offspring], strict=True))
    same = [
        int(theirs) == mine
        for row in read_table(SHARED / "reference" / reference)
        for theirs, mine in zip(row["dosages"].split(","), ours[row["ID"]], strict=True)
        if theirs != "NA"
    ]
    return np.mean(same)


def test_potato_agrees_with_updog(fit):
    calls = fit("panels/potato_full.vcf.gz", "--ploidy 4 --model norm --no-learn --no-outliers")
    assert agreement(calls, "updog_potato_full_norm.tsv") >= 0.99


def test_sweetpotato_cross_agrees_with_updog(fit):
    parents = ("PARENT1", "PARENT2")
    options = "--ploidy 6 --model f1 --no-learn --no-outliers --parents", ",".join(parents)
    calls = fit("real/sweetpotato_f1.vcf.gz", *options)
    assert agreement(calls, "updog_sweetpotato_f1.tsv", parents) >= 0.95


def test_selfed_sweetpotato_shows_what_gerard_et_al_show(fit):
    calls = fit("real/sweetpotato_s1.vcf", "--ploidy 6 --parents Xushu18")
    assert calls.info("PDS").tolist() == [1, 1, 1]
    assert calls.info("BIAS")[1] == pytest.approx(0.56, abs=0.02)
    outliers = np.argwhere(calls.values("OP") > 0.5).tolist()
    assert outliers == [[2, calls.samples.index("Xushu18S1-029")]]


def test_andropogon_inbreeding_is_ebgs(fit, tmp_path):
    reference, means = read_table(SHARED / "reference" / "ebg_andropogon_inbreeding.tsv"), []
    for ploidy in "69":
        fit(
            f"real/andropogon_{ploidy}x.vcf.gz",
            f"--ploidy {ploidy} --model inbreeding --no-learn --no-outliers",
            "--bias 1 --overdispersion 0 --seq-error 0.01 --sample-table",
            tmp_path / "samples.tsv",
        )
        ours = column(read_table(tmp_path / "samples.tsv"), "inbreeding")
        theirs = column([row for row in reference if row["ploidy"] == ploidy], "F")
        assert np.corrcoef(ours, theirs)[0, 1] >= 0.95
        means.append(ours.mean())
    assert means[1] > means[0]
