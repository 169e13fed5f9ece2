"""`check-samples` as a user runs it, on planted faults."""

import csv
import gzip
import json
import re

import numpy as np
import pytest
from command_kit import invoke
from model_kit import run
from public_data import PUBLIC_DATA, needs_public_data
from vcf_kit import vcf_text

from polygeno.core.errors import PolygenoError

FAULTS = (
    "k1:chr2=5 k2:chr3=3 k3:mixed=k20,0.15 k4:duplicate=k21 k5:parents=A,A "
    "k6:parents=A,u0 k7:parents=,B u1:ploidy=2 u2:ploidy=3"
)


def rows_of(path):
    with path.open() as file:
        rows = csv.DictReader(file, delimiter="," if path.suffix == ".csv" else "\t")
        return {row["sample"]: row for row in rows}


def simulate(folder, sheet_rows, options, faults=""):
    sheet, reads = folder / "sheet.csv", folder / "reads.vcf.gz"
    sheet.write_text("\n".join(sheet_rows) + "\n")
    planted = [f"--fault {fault}" for fault in faults.split()]
    run("simulate -q --sample-sheet", sheet, options, *planted, "-o", reads)
    return reads, sheet


def check(reads, *options):
    run("check-samples -q", reads, *options, "-o", reads.with_name("checked.tsv"))
    return rows_of(reads.with_name("checked.tsv"))


def family(children, ploidy=4, sequenced="AB"):
    parents = [f"{name},{ploidy},," for name in sequenced]
    kids = [f"k{number},{ploidy},A,B" for number in range(children)]
    return ["sample,ploidy,mother,father", *parents, *kids]


def unrelated(ploidies):
    return ["sample,ploidy", *(f"s{number},{k}" for number, k in enumerate(ploidies))]


def verdicts(rows):
    return {name: row["verdict"] for name, row in rows.items() if row["verdict"] != "ok"}


@pytest.fixture(scope="module")
def spoilt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spoilt")
    header, *rows = family(30) + [f"u{number},4,," for number in range(5)]
    rows = [f"{header},plot,verdict", *(f"{row},-{at},good" for at, row in enumerate(rows))]
    design = "--sites 800 --chromosomes 4 --depth 50 --even-depth"
    reads, sheet = simulate(folder, rows, design, FAULTS)
    summary = invoke(
        *("check-samples", reads, "--ploidy", "2,3,4", "--sample-sheet", sheet),
        *("--candidates", "A,B,u0,u3", "-o", folder / "checked.csv", "--plot", folder / "all.svg"),
    ).stderr
    return folder, rows_of(folder / "checked.csv"), summary


def test_each_fault_is_named_and_no_sound_sample(spoilt):
    found = verdicts(spoilt[1])
    assert re.fullmatch(r"mixed DNA \(1\d% of k20\)", found.pop("k3"))
    assert found == {
        "k1": "aneuploid (5 copies of chr2)",
        "k2": "aneuploid (3 copies of chr3)",
        "k4": "duplicate of k21",
        "k21": "duplicate of k4",
        "k5": "self of A, not a child of A x B",
        "k6": "child of A x u0, not a child of A x B",
        "k7": "child of unknown x B, not a child of A x B",
        "u1": "ploidy 2, not 4",
        "u2": "ploidy 3, not 4",
    }


def test_the_table_is_a_mended_sheet_with_the_users_columns(spoilt):
    rows = spoilt[1]
    assert list(rows) == ["A", "B", *(f"k{n}" for n in range(30)), *(f"u{n}" for n in range(5))]
    cells = {name: list(row.values())[1:7] for name, row in rows.items()}
    assert list(rows["A"])[:7] == [
        *("sample", "ploidy", "individual", "mother", "father", "plot", "your_verdict")
    ]
    assert cells["u1"] == ["2", "", "", "", "-33", "good"]
    assert cells["k5"] == ["4", "", "A", "A", "-7", "good"]
    assert cells["k7"][:4] == ["4", "", "", "B"]
    labels = {name: row["individual"] for name, row in rows.items() if row["individual"]}
    assert set(labels) == {"k4", "k21"} and len(set(labels.values())) == 1


def test_the_summary_and_the_figure_show_only_what_differs(spoilt):
    folder, rows, summary = spoilt
    assert set(re.findall(r"\bk\d+", summary)) == {"k20"} | set(verdicts(rows)) - {"u1", "u2"}
    assert "aneuploid (5 copies of chr2)" in (folder / "all.svg").read_text()


def test_fit_and_report_name_the_same_suspects_and_none_once_the_sheet_is_mended(spoilt):
    folder, rows, _ = spoilt
    reads, calls = folder / "reads.vcf.gz", folder / "calls.vcf"
    warned = invoke("fit", reads, "--sample-sheet", folder / "sheet.csv", "-o", calls).stderr
    assert "u1 (2x, not 4x)" in warned and "polygeno check-samples" in warned
    named = json.loads(re.search("##polygeno_suspects=(.*)", calls.read_text())[1])
    assert named["does not fit its parents"] == ["k5", "k6", "k7"]
    assert {name for names in named.values() for name in names} <= set(verdicts(rows))
    run("report -q", calls, "-o", folder / "report.html")
    page = (folder / "report.html").read_text()
    assert "does not fit its parents" in page and "ploidy more like 2" in page
    mended = invoke("learn", reads, "--sample-sheet", folder / "checked.csv").stderr
    assert "warning" not in mended


@pytest.mark.parametrize("sequenced", ["AB", "A"])
def test_a_sample_swapped_with_its_parent_takes_its_place(tmp_path, sequenced):
    rows = family(20, 2, sequenced)
    reads, sheet = simulate(tmp_path, rows, "--sites 400 --depth 20 --even-depth", "k3:swap=A")
    rows = check(reads, "--sample-sheet", sheet)
    assert verdicts(rows) == {"A": "swapped with k3", "k3": "swapped with A"}
    assert [rows[name]["mother"] for name in ("A", "k3", "k4")] == ["k3", "", "k3"]


def test_parents_are_found_where_none_are_stated(tmp_path):
    rows = family(12, 2) + [f"u{number},2,," for number in range(12)]
    reads, _ = simulate(tmp_path, rows, "--sites 400 --depth 20 --even-depth")
    found = verdicts(check(reads, "--ploidy 2 --candidates A,B,u0,u1,u2"))
    assert found == {f"k{number}": "child of A x B" for number in range(12)}


def test_a_shallow_duplicate_is_joined_and_a_false_replicate_parted(tmp_path):
    rows = ["sample,ploidy,individual", "a,4,X", "b,4,X", *(f"s{n},4," for n in range(12))]
    files = []
    for depth in (40, 4):  # a seed gives the same genotypes at any depth
        design = f"--sites 800 --even-depth --depth {depth}"
        reads, sheet = simulate(tmp_path, rows, design, "b:ploidy=4 s1:duplicate=s2")
        with gzip.open(reads, "rt") as file:
            files.append([line.split("\t") for line in file.read().splitlines()])
    lines = ["\t".join(a[:12] + b[12:13] + a[13:]) for a, b in zip(*files, strict=True)]
    (reads := tmp_path / "both.vcf").write_text("\n".join(lines) + "\n")
    rows = check(reads, "--sample-sheet", sheet)
    assert float(rows["s1"]["mean_depth"]) < 5
    assert verdicts(rows) == {
        "a": "not a replicate of b",
        "b": "not a replicate of a",
        "s1": "duplicate of s2",
        "s2": "duplicate of s1",
    }


def test_ploidies_are_told_apart_in_messy_amplicons_with_none_known(tmp_path):
    truth = [4, 5, 6] * 12
    messy = "--amplicons --paralogs 0.05 --null-alleles 0.05 --stray-reads 0.05"
    reads, _ = simulate(tmp_path, unrelated(truth), f"--sites 300 --depth 200 {messy}")
    assert [int(row["ploidy"]) for row in check(reads, "--ploidy 4,5,6").values()] == truth


def test_an_inbred_tetraploid_is_said_to_be_uncertain(tmp_path):
    design = "--sites 200 --depth 20 --model inbreeding --inbreeding 0.99"
    reads, _ = simulate(tmp_path, unrelated([4] * 12), design)
    for row in check(reads, "--ploidy 2,4").values():
        assert float(row["ploidy_probability"]) < 0.99
        assert row["verdict"].startswith("ploidy uncertain")


def test_the_parents_of_a_triploid_are_named_in_the_evidence_only(tmp_path):
    design = "--sites 500 --depth 40 --even-depth"
    reads, sheet = simulate(tmp_path, family(20, 2), design, "k0:ploidy=3")
    rows = check(reads, "--ploidy 2,3 --sample-sheet", sheet)
    assert list(verdicts(rows)) == ["k0"]
    assert [rows["k0"][name] for name in ("ploidy", "mother", "father")] == ["3", "", ""]
    assert rows["k0"]["likeliest_parents"] == "A (unreduced) x B"


def test_the_child_of_an_unreduced_gamete_is_neither_a_mixture_nor_a_self(tmp_path):
    faults = "k0:ploidy=6 k1:parents=A,A k2:mixed=k9,0.2"
    reads, sheet = simulate(tmp_path, family(40), "--sites 800 --chromosomes 4 --depth 50", faults)
    found = verdicts(check(reads, "--ploidy 2,4,6 --sample-sheet", sheet))
    assert re.fullmatch(r"mixed DNA \(\d\d% of k9\)", found.pop("k2"))
    assert found == {
        "k0": "ploidy 6, not 4; child of A (unreduced) x B, which the sheet cannot hold",
        "k1": "self of A, not a child of A x B",
    }


def test_two_sibs_in_one_tube_are_not_taken_for_a_higher_ploidy(tmp_path):
    design = "--sites 1500 --depth 14 --even-depth --seed 1"
    faults = "k0:mixed=k9,0.18 k1:mixed=k10,0.18 k2:mixed=k11,0.18 k3:ploidy=6 k4:ploidy=6"
    reads, sheet = simulate(tmp_path, family(30) + [f"u{n},4,," for n in range(30)], design, faults)
    rows = check(reads, "--ploidy 4,6 --sample-sheet", sheet)
    assert [name for name, row in rows.items() if row["ploidy"] != "4"] == ["k3", "k4"]
    mixed = {name for name, row in rows.items() if "mixed DNA" in row["verdict"]}
    assert len(mixed) >= 2 and mixed <= {"k0", "k1", "k2"}


def test_a_few_sites_and_a_sample_without_reads_accuse_no_one(tmp_path):
    records = [f"chr1 {place} . G A . . . AD 9,9 20,0 0,0" for place in (1, 2)]
    (reads := tmp_path / "reads.vcf").write_text(vcf_text(*records, samples=["a", "b", "c"]))
    assert verdicts(check(reads, "--ploidy 4")) == {"c": "no reads"}


@pytest.mark.parametrize(
    "options, message",
    [
        ("", "give --ploidy"),
        ("--ploidy 4 --candidates K1", "'K1' is not among the samples"),
        ("--ploidy 4 --plot-samples k1", "goes with --plot"),
    ],
)
def test_bad_options_leave_no_table(spoilt, options, message):
    with pytest.raises(PolygenoError, match=message):
        run("check-samples", spoilt[0] / "reads.vcf.gz", options, "-o", spoilt[0] / "none.tsv")
    assert not (spoilt[0] / "none.tsv").exists()


@needs_public_data
def test_the_selfs_among_shallow_alfalfa_are_found(tmp_path):
    deep, table = PUBLIC_DATA / "deep", tmp_path / "checked.tsv"
    run(
        "check-samples -q --ploidy 4",
        deep / "alfalfa_5x.vcf.gz",
        "--sample-sheet",
        deep / "alfalfa.sheet.tsv",
        "-o",
        table,
    )
    found = {name for name, row in rows_of(table).items() if row["mother"] == "J432"}
    selfs = {f"85-{number}" for number in (23, 72, 100, 119, 239, 242, 256, 287, 341)}
    assert found <= selfs and len(found) > len(selfs) / 2


def without_ploidies(sheet):
    sheet.write_text(re.sub(r",(ploidy|\d),", ",", sheet.read_text()))
    return sheet


@pytest.mark.parametrize("ploidy", [4, 6])
def test_a_shallow_cross_of_no_stated_ploidy_keeps_its_parents(tmp_path, ploidy):
    reads, sheet = simulate(tmp_path, family(100, ploidy), "--sites 400 --depth 5 --seed 4")
    rows = check(reads, "--ploidy 2,4,6 --sample-sheet", without_ploidies(sheet))
    assert rows["A"]["ploidy"] == rows["B"]["ploidy"] == str(ploidy)
    assert sum((row["mother"], row["father"]) == ("A", "B") for row in rows.values()) >= 98


def test_a_shallow_cross_between_ploidies_is_not_given_one(tmp_path):
    rows = [row.replace(",4,A", ",3,A").replace("B,4", "B,2") for row in family(50)]
    reads, sheet = simulate(tmp_path, rows, "--sites 400 --depth 8")
    found = check(reads, "--ploidy 2,3,4 --sample-sheet", without_ploidies(sheet))
    assert (found["A"]["ploidy"], found["B"]["ploidy"]) == ("4", "2")
    assert sum((row["ploidy"], row["father"]) == ("3", "B") for row in found.values()) >= 45


def test_the_summary_says_when_the_reads_cannot_tell_any_ploidy(tmp_path):
    reads, _ = simulate(tmp_path, family(40), "--sites 300 --depth 3")
    summary = invoke("check-samples", reads, "--ploidy", "4,6", "-o", tmp_path / "out").stderr
    assert "too few to tell the ploidy" in summary


def test_a_stranger_of_another_ploidy_in_a_parents_tube_is_not_vouched_for(tmp_path):
    reads, sheet = simulate(tmp_path, [*family(30, 6), "C,2,,"], "--sites 500 --depth 80")
    sheet.write_text("\n".join([*family(30, 6, "BC"), ""]).replace(",A,", ",C,"))
    rows = check(reads, "--ploidy 2,4,6 -s ^A --sample-sheet", sheet)
    assert rows["C"]["verdict"].startswith("ploidy 2, not 6")


@needs_public_data
@pytest.mark.parametrize("depth", ["10x", "30x"])
def test_a_real_hexaploid_cross_does_not_pass_for_a_tetraploid_one(tmp_path, depth):
    heading, *rows = (PUBLIC_DATA / "deep" / "sweetpotato.sheet.tsv").read_text().splitlines()
    sheet, out = tmp_path / "sheet.tsv", tmp_path / "checked.tsv"
    sheet.write_text(f"ploidy\t{heading}\n" + "".join(f"6\t{row}\n" for row in rows))
    reads = PUBLIC_DATA / "deep" / f"sweetpotato_{depth}.vcf.gz"
    run("check-samples -q", reads, "--ploidy 4,6 --sample-sheet", sheet, "-o", out)
    found = rows_of(out)
    assert found["PARENT1"]["ploidy"] == found["PARENT2"]["ploidy"] == "6"
    assert sum(row["father"] == "PARENT2" for row in found.values()) > 0.9 * len(found)


def write_reads(path, dosages, ploidy, depth=30):
    """Of dosages[site, sample], for the samples s0, s1 and so on."""
    rng = np.random.default_rng(0)
    alt = rng.binomial(depth, 0.003 + 0.994 * dosages / ploidy)
    records = [
        f"chr1 {site + 1} . G A . . . AD " + " ".join(f"{depth - count},{count}" for count in row)
        for site, row in enumerate(alt)
    ]
    path.write_text(vcf_text(*records, samples=[f"s{n}" for n in range(dosages.shape[1])]))
    return path


def check_against(reads, ploidies, listed):
    (sheet := reads.with_name("sheet.csv")).write_text("\n".join(unrelated(ploidies)))
    return verdicts(check(reads, "--ploidy", listed, "--sample-sheet", sheet))


def test_an_allotetraploid_beside_its_diploid_parents_keeps_its_ploidy(tmp_path):
    rng, ploidy = np.random.default_rng(1), np.repeat([2, 2, 4], [6, 6, 12])
    frequency = rng.random((2, 300, 1)) ** 3 * (rng.integers(2, size=(300, 1)) == [[[0]], [[1]]])
    frequency[:, ::2] = [[[0]], [[1]]]
    first, second = rng.binomial(2, frequency, (2, 300, 24))
    dosages = np.hstack([first[:, :6], second[:, 6:12], (first + second)[:, 12:]])
    assert check_against(write_reads(tmp_path / "r.vcf", dosages, ploidy), ploidy, "2,4") == {}


def test_a_selfing_allohexaploid_keeps_its_ploidy_in_the_check_and_in_fit(tmp_path):
    rng = np.random.default_rng(2)
    dosages = 2 * (
        rng.binomial(1, rng.random((300, 1)), (300, 24)) + rng.integers(3, size=(300, 1))
    )
    reads = write_reads(tmp_path / "r.vcf", dosages, 6, depth=60)
    assert check_against(reads, [6] * 24, "3,6") == {}
    assert "another ploidy" not in invoke("learn", reads, "--ploidy", "6").stderr


def test_outbred_diploids_do_not_keep_a_sheet_that_calls_them_all_tetraploid(tmp_path):
    rng = np.random.default_rng(3)
    reads = write_reads(tmp_path / "r.vcf", rng.binomial(2, rng.random((200, 1)), (200, 20)), 2)
    assert list(check_against(reads, [4] * 20, "2,4").values()) == ["ploidy 2, not 4"] * 20


def test_a_shallow_hexaploid_cross_without_a_sheet_is_neither_tetraploid_nor_mixed(tmp_path):
    reads, _ = simulate(tmp_path, family(50, 6, sequenced=""), "--sites 400 --depth 8 --even-depth")
    for row in check(reads, "--ploidy 4,6").values():
        assert row["ploidy"] == "6" and "mixed" not in row["verdict"]


def test_founders_that_share_segments_by_chance_are_not_parent_and_child(tmp_path):
    rows = ["sample,ploidy,mother,father", *(f"f{n},2,," for n in range(120))]
    rows += [f"k{n},2,f{2 * n},f{2 * n + 1}" for n in range(60)]
    reads, sheet = simulate(tmp_path, rows, "--sites 400 --linked")
    assert verdicts(check(reads, "--sample-sheet", sheet)) == {}


def test_a_wrong_grandparent_is_mended_and_no_parent_is_made_its_childs_child(tmp_path):
    rows = ["sample,ploidy,mother,father", *(f"g{n},2,," for n in range(8))]
    rows += ["A,2,g0,g1", "B,2,g2,g3", "C,2,g4,g5", *family(12, 2, sequenced="")[1:]]
    reads, sheet = simulate(tmp_path, rows, "--sites 600 --depth 20 --even-depth")
    sheet.write_text(sheet.read_text().replace("A,2,g0,g1", "A,2,g6,g7"))
    found = verdicts(check(reads, "--sample-sheet", sheet))
    assert found == {"A": "child of g0 x g1, not a child of g6 x g7"}


def test_more_mixtures_than_one_batch_holds_are_all_found(tmp_path, monkeypatch):
    monkeypatch.setattr("polygeno.sample_checks.mixtures._BATCH", 2)
    faults = " ".join(f"s{number}:mixed=s{number + 10},0.15" for number in range(5))
    reads, _ = simulate(tmp_path, unrelated([2] * 40), "--sites 400 --even-depth", faults)
    assert set(verdicts(check(reads, "--ploidy 2"))) == {f"s{number}" for number in range(5)}
