"""Files of GT alone, and merges of arrayed samples with sequenced ones."""

import csv
import json

import numpy as np
import pysam
import pytest
from command_kit import invoke
from scipy.stats import binom
from vcf_kit import AD_LINE, vcf_text

from polygeno.core.array_calls import dosages_given_call
from polygeno.core.errors import PolygenoError
from polygeno.core.stand_in_reads import stand_in_depth

GT_LINE = '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">'
SITES = 150


def write(path, tag, samples, rows):
    records = [
        f"chr1 {100 * at} m{at} A C . . . {tag} {' '.join(row)}" for at, row in enumerate(rows, 1)
    ]
    meta = [GT_LINE if tag == "GT" else AD_LINE, "##contig=<ID=chr1>"]
    path.write_text(vcf_text(*records, meta=meta, samples=samples))
    return path


def array(path, samples, dosages):
    calls = [["/".join("0" * (4 - d) + "1" * d) for d in row] for row in dosages.tolist()]
    return write(path, "GT", samples, calls)


def reads(path, samples, dosages, depth, random):
    """Biased and overdispersed, as an array's calls are not."""
    dna = 0.002 + 0.996 * dosages / 4
    alt = dna * np.exp(random.normal(0, 0.35, (len(dosages), 1)))
    share = alt / (alt + 1 - dna)
    counts = random.binomial(depth, random.beta(40 * share, 40 * (1 - share)))
    return write(path, "AD", samples, [[f"{depth - n},{n}" for n in row] for row in counts])


def posteriors(path, samples):
    with pysam.VariantFile(path) as calls:
        return np.array([[site.samples[name]["GP"] for name in samples] for site in calls], float)


def names(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


def children(random, mother, father, count):
    eggs, pollen = (
        random.hypergeometric(parent[:, None], 4 - parent[:, None], 2, (SITES, count))
        for parent in (mother, father)
    )
    return eggs + pollen


@pytest.mark.parametrize(("ploidy", "error"), [(4, 0.0025), (4, 0.04), (6, 0.0025), (8, 0.0025)])
def test_stand_in_reads_confuse_dosages_about_as_often_as_an_array(ploidy, error):
    depth, half = stand_in_depth(ploidy, error), ploidy // 2
    own, other = binom.pmf(depth // 2, depth, np.array([half, half + 1]) / ploidy)
    assert 0.3 < other / own / dosages_given_call(ploidy, error)[half, half + 1] < 3


def test_many_arrayed_samples_are_called_and_leave_the_others_calibrated(tmp_path):
    random = np.random.default_rng(1)
    truth = random.binomial(4, random.uniform(0.2, 0.8, (SITES, 1)), (SITES, 150))
    arrayed, sequenced, merged, calls = (
        names("a", 120),
        names("s", 30),
        tmp_path / "m.vcf",
        tmp_path / "c.vcf",
    )
    first = array(tmp_path / "a.vcf", arrayed, truth[:, :120])
    second = reads(tmp_path / "s.vcf", sequenced, truth[:, 120:], 60, random)
    invoke("merge", first, second, "-o", merged)
    invoke("fit", merged, "--ploidy", 4, "-o", calls)

    found = posteriors(calls, arrayed)
    assert (found.argmax(axis=2) == truth[:, :120]).mean() > 0.995
    assert 0.002 < 1 - found.max(axis=2).mean() < 0.03
    found = posteriors(calls, sequenced)
    wrong = (found.argmax(axis=2) != truth[:, 120:]).mean()
    assert 0.8 < (1 - found.max(axis=2).mean()) / wrong < 1.25
    with pysam.VariantFile(calls) as written:
        assert next(written).samples["a0"]["AD"] == (None,)
    table = invoke("export", calls, "--format", "kinship-depth-free").stdout.splitlines()[1:]
    kinship = np.array([line.split("\t")[1:] for line in table], float)
    across = np.cov(truth.T - truth.mean(axis=1))[:120, 120:]
    assert np.corrcoef(kinship[:120, 120:].ravel(), across.ravel())[0, 1] > 0.8
    assert np.diag(kinship)[:120].mean() == pytest.approx(1, abs=0.1)
    with pytest.raises(PolygenoError, match="'a0' has ploidy 6, but a GT of 4"):
        invoke("fit", merged, "--ploidy", 6, "--model", "hw", "--no-learn", "-o", calls)


def test_arrayed_parents_inform_their_children_who_overrule_a_wrong_call(tmp_path):
    random, kids = np.random.default_rng(2), names("k", 40)
    parents = random.integers(0, 3, (SITES, 2))
    parents[0] = 1, 0
    truth = children(random, *parents.T, 40)
    parents[0] = 0, 0
    merged, calls = tmp_path / "m.vcf", tmp_path / "c.vcf"
    first = array(tmp_path / "a.vcf", ["A", "B"], parents)
    invoke("merge", first, reads(tmp_path / "s.vcf", kids, truth, 12, random), "-o", merged)
    wrong = []
    for options in (["--model", "f1", "-s", "^A,B"], ["--parents", "A,B"]):
        invoke("fit", merged, "--ploidy", 4, *options, "-o", calls)
        wrong.append((posteriors(calls, kids).argmax(axis=2) != truth).mean())
    assert wrong[1] < wrong[0]
    assert (posteriors(calls, ["A", "B"])[0] @ np.arange(5)).sum() == pytest.approx(1, abs=0.05)


def test_a_marker_that_only_the_array_has_gets_no_read_model(tmp_path):
    random, merged, calls = np.random.default_rng(3), tmp_path / "m.vcf", tmp_path / "c.vcf"
    truth = random.binomial(4, 0.4, (20, 20))
    first = array(tmp_path / "a.vcf", names("a", 10), truth[:, :10])
    second = reads(tmp_path / "s.vcf", names("s", 10), truth[:15, 10:], 30, random)
    invoke("merge", first, second, "-o", merged)
    invoke("fit", merged, "--ploidy", 4, "-o", calls)
    with pysam.VariantFile(calls) as written:
        tags = [len({"BIAS", "OD", "SEQERR"} & set(site.info)) for site in written]
    assert tags == [3] * 15 + [0] * 5


def miscalled(random, dosages, rate):
    return dosages - random.binomial(dosages, rate) + random.binomial(4 - dosages, rate)


def learned_error(tmp_path, files, rows):
    merged, sheet, saved = (tmp_path / name for name in ("m.vcf", "sheet.csv", "learned.json"))
    invoke("merge", *files, "-o", merged)
    sheet.write_text("sample,individual,mother,father\n" + "".join(f"{row}\n" for row in rows))
    invoke("learn", merged, "--ploidy", 4, "--sample-sheet", sheet, "-o", saved)
    return json.loads(saved.read_text())["learned"]["array_error"]


@pytest.mark.parametrize(("rate", "least", "most"), [(0, 0, 0.003), (0.03, 0.02, 0.04)])
def test_samples_on_both_assays_show_the_error_rate(tmp_path, rate, least, most):
    """One of them is mixed up, and at two sites the array has the alleles the other way round."""
    random, arrayed, sequenced = np.random.default_rng(4), names("a", 40), names("s", 30)
    truth = random.binomial(4, random.uniform(0.2, 0.8, (SITES, 1)), (SITES, 60))
    called = miscalled(random, truth[:, :40], rate)
    called[:2] = 4 - called[:2]
    files = (
        array(tmp_path / "a.vcf", arrayed, called),
        reads(tmp_path / "s.vcf", sequenced, truth[:, [*range(10), *range(40, 60)]], 80, random),
    )
    rows = [f"{name},{name},," for name in arrayed]
    rows += [f"s{at},{'a' if at < 11 else 's'}{at},," for at in range(30)]
    assert least < learned_error(tmp_path, files, rows) < most
    if rate:
        merged, calls, shard = (tmp_path / name for name in ("m.vcf", "c.vcf", "shard.vcf"))
        invoke("fit", merged, "--ploidy", 4, "--sample-sheet", tmp_path / "sheet.csv", "-o", calls)
        found = posteriors(calls, arrayed[11:])
        wrong = (found.argmax(axis=2) != truth[:, 11:40])[2:].mean()
        assert 0.7 < (1 - found.max(axis=2).mean()) / wrong < 1.4
        saved = "--learned", tmp_path / "learned.json"
        invoke("fit", merged, *saved, "-r", "chr1:5001-", "-o", shard)
        assert (posteriors(shard, arrayed[11:]) == found[50:]).all()
        assert learned_error(tmp_path, files, [f"{n},{n},," for n in arrayed + sequenced]) is None


@pytest.mark.parametrize(("rate", "least", "most"), [(0, 0, 0.004), (0.04, 0.02, 0.06)])
def test_offspring_show_the_error_rate_of_their_parents(tmp_path, rate, least, most):
    random, kids = np.random.default_rng(5), names("k", 60)
    parents = random.binomial(4, random.uniform(0.1, 0.9, (SITES, 1)), (SITES, 3))
    couples = (0, 1), (0, 2), (1, 2)
    truth = np.hstack([children(random, *parents[:, couple].T, 20) for couple in couples])
    files = (
        array(tmp_path / "a.vcf", list("ABC"), miscalled(random, parents, rate)),
        reads(tmp_path / "s.vcf", kids, truth, 40, random),
    )
    rows = [f"{kid},,{('A,B', 'A,C', 'B,C')[at // 20]}" for at, kid in enumerate(kids)]
    assert least < learned_error(tmp_path, files, ["A,,,", "B,,,", "C,,,", *rows]) < most


def test_a_merge_is_checked_across_its_assays(tmp_path):
    """k0 is on both; k20 is not the self that it is said to be; a0 to a79 are strangers."""
    random, kids, strangers = np.random.default_rng(6), names("k", 40), names("a", 80)
    founders = random.binomial(4, random.uniform(0.2, 0.8, (SITES, 1)), (SITES, 83))
    truth = np.hstack([children(random, founders[:, 0], founders[:, at], 20) for at in (1, 2)])
    merged, sheet, checked = (tmp_path / name for name in ("m.vcf", "sheet.csv", "out.csv"))
    called = miscalled(random, np.hstack([founders, truth[:, :1]]), 0.0025)
    first = array(tmp_path / "a.vcf", [*"ABC", *strangers, "twin"], called)
    invoke("merge", first, reads(tmp_path / "s.vcf", kids, truth, 60, random), "-o", merged)
    couples = ["A,B"] * 20 + ["B,B"] + ["A,C"] * 19
    sheet.write_text("sample,mother,father\n" + "".join(map("{},{}\n".format, kids, couples)))
    invoke("check-samples", merged, "--ploidy", "2,4,6", "--sample-sheet", sheet, "-o", checked)
    found = {row["sample"]: row for row in csv.DictReader(checked.read_text().splitlines())}
    assert {name for name, row in found.items() if row["verdict"] != "ok"} == {"k0", "k20", "twin"}
    assert {found["k20"]["mother"], found["k20"]["father"]} == {"A", "C"}
    assert [found[name]["mean_depth"] for name in ("A", "k1")] == ["NA", "60"]


def test_an_arrays_parents_and_duplicates_are_checked_and_it_is_reported_on(tmp_path):
    random, kids = np.random.default_rng(3), names("k", 20)
    parents = random.binomial(4, 0.4, (SITES, 3))
    truth = [children(random, parents[:, 0], parents[:, other], 10) for other in (1, 2)]
    dosages = np.hstack([parents, *truth, truth[0][:, [1]]])
    path = array(tmp_path / "a.vcf", ["A", "B", "C", *kids, "twin"], dosages)
    sheet, checked, page = (tmp_path / name for name in ("sheet.csv", "out.csv", "page.html"))
    rows = [f"{kid},A,{'B' if at < 11 else 'C'}\n" for at, kid in enumerate(kids)]
    sheet.write_text("sample,mother,father\n" + "".join(rows))
    invoke("check-samples", path, "--ploidy", 4, "--sample-sheet", sheet, "-o", checked)
    found = {row["sample"]: row for row in csv.DictReader(checked.read_text().splitlines())}
    assert {name for name, row in found.items() if row["verdict"] != "ok"} == {"k1", "k10", "twin"}
    assert (found["k10"]["father"], found["k10"]["mean_depth"]) == ("C", "NA")

    invoke("report", path, "--sample-sheet", sheet, "-o", page)
    assert "Principal components of the dosages" in page.read_text()
    assert "mean depth" not in page.read_text()
