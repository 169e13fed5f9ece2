"""`check-samples` on a pedigree of three generations, whose reads are made here."""

import csv
import re

import numpy as np
import pytest
from model_kit import run
from public_data import PUBLIC_DATA, needs_public_data
from vcf_kit import vcf_text

# Each of four parents has two parents of its own. S is a full sib of D, and has no children.
PEDIGREE = {f"g{number}": ("", "") for number in range(8)}
PEDIGREE |= {name: (f"g{2 * at}", f"g{2 * at + 1}") for at, name in enumerate("ABCD")}
PEDIGREE |= {"S": PEDIGREE["D"]}
PEDIGREE |= {f"{a}{b}{number}": (a, b) for a, b in ("AB", "CD") for number in range(14)}


def found_in(folder, tubes={}, depths={}, paralogs=0, sheet=PEDIGREE):  # noqa: B006
    """The rows that are not `ok`. `tubes` says which plant a sample holds, if not its own."""
    rng, sites, plants = np.random.default_rng(1), 700, {}
    frequency = rng.uniform(0.1, 0.9, sites)
    for name, parents in PEDIGREE.items():
        plants[name] = sum(rng.random(sites) < (plants[p] / 2 if p else frequency) for p in parents)
    names = [name for name in PEDIGREE if name != "S"]
    dosage = np.array([plants[tubes.get(name, name)] for name in names]).T
    dosage[rng.random(sites) < paralogs] = 1
    depth = rng.poisson([depths.get(name, 10) for name in names], dosage.shape)
    alt = rng.binomial(depth, 0.005 + 0.495 * dosage)
    records = [
        f"chr1 {site + 1} . G A . . . AD " + " ".join(map("{},{}".format, ref, alt[site]))
        for site, ref in enumerate(depth - alt)
    ]
    (folder / "reads.vcf").write_text(vcf_text(*records, samples=names))
    rows = ["sample,mother,father", *(",".join([name, *sheet[name]]) for name in names)]
    return checked(folder, rows)


def checked(folder, rows):
    (folder / "sheet.csv").write_text("\n".join(rows))
    options = "--ploidy 2 --sample-sheet", folder / "sheet.csv", "-o", folder / "out.csv"
    run("check-samples -q", folder / "reads.vcf", *options)
    with (folder / "out.csv").open() as file:
        return {row["sample"]: row for row in csv.DictReader(file) if row["verdict"] != "ok"}


def parents_in(found):
    return {name: {row["mother"], row["father"]} - {""} for name, row in found.items()}


def suspects_in(table):
    with table.open() as file:
        return [row["sample"] for row in csv.DictReader(file) if row["suspect"] == "1"]


def family(name, *parents):
    return {f"{name}{number}": {*parents} for number in range(14)}


def test_collapsed_paralogs_accuse_no_parent(tmp_path):
    assert found_in(tmp_path, paralogs=0.6) == {}


def test_a_sample_that_is_not_the_sire_loses_the_sires_parents_too(tmp_path):
    found = found_in(tmp_path, {"B": "S"}, {"g2": 1, "g3": 1, "A": 1.5}, paralogs=0.5)
    assert "not the parent of a family" in found["B"]["verdict"]
    assert parents_in(found) == {"B": {"g6", "g7"}} | family("AB", "A")


def test_a_shallow_parents_own_descent_is_mended(tmp_path):
    found = found_in(tmp_path, depths={"A": 1}, sheet=PEDIGREE | {"A": ("g4", "g5")})
    assert parents_in(found) == {"A": {"g0", "g1"}}


def test_a_parent_with_too_few_reads_to_be_sure_of_is_not_struck_out(tmp_path):
    found = found_in(tmp_path, depths={"g0": 0.01}, sheet=PEDIGREE | {"A": ("g0", "g5")})
    assert parents_in(found) == {"A": {"g0", "g1"}}


@pytest.mark.parametrize(
    "one, other, mended",
    [
        (
            "B",
            "D",
            {"B": {"g6", "g7"}, "D": {"g2", "g3"}} | family("AB", *"AD") | family("CD", *"CB"),
        ),
        ("g0", "B", {"A": {"B", "g1"}, "B": set(), "g0": {"g2", "g3"}} | family("AB", "A", "g0")),
        ("g1", "CD3", {"A": {"g0", "CD3"}, "CD3": set(), "g1": {"C", "D"}}),
    ],
)
def test_an_exchange_of_strangers_is_no_swap_of_parent_and_child(tmp_path, one, other, mended):
    found = found_in(tmp_path, {one: other, other: one}, {f"g{n}": 3 for n in range(8)})
    assert not any("swapped" in row["verdict"] for row in found.values())
    assert parents_in(found) == mended


def test_a_parent_swapped_with_its_only_child_is_found(tmp_path):
    found = found_in(tmp_path, {"A": "g0", "g0": "A"})
    assert {name: row["verdict"] for name, row in found.items()} == {
        "A": "swapped with g0",
        "g0": "swapped with A",
    }


@needs_public_data
def test_a_real_shallow_dam_is_not_swapped_with_her_child(tmp_path):
    """Seq1 is the sire of Seq72's family, so the sheet is given with it in Seq94's place."""
    source = PUBLIC_DATA / "programme"
    run("import -q", source / "pedigree_tags.hmc.txt.gz", "-o", tmp_path / "reads.vcf")
    with (source / "pedigree_tags.csv").open() as file:
        records = list(csv.DictReader(file))
    names = {row["IndivID"]: row["seqID"] for row in records} | {"": "", "1": "Seq94", "94": "Seq1"}
    rows = [",".join(names[r[key]] for key in ("IndivID", "MotherID", "FatherID")) for r in records]
    found = parents_in(checked(tmp_path, ["sample,mother,father", *rows]))
    assert found.pop("Seq94") == {"Seq49", "Seq51"}
    assert found == {f"Seq{number}": {"Seq23"} for number in range(6, 23)}


@pytest.mark.parametrize("depth", [0.01, 0.1])
def test_the_parents_of_a_plant_without_reads_are_not_made_its_children(tmp_path, depth):
    found = found_in(tmp_path, depths={"A": depth}, sheet=PEDIGREE | {"A": ("", "")})
    assert parents_in(found) == {"g0": set(), "g1": set()}
    assert {row["verdict"] for row in found.values()} == {"parent or child of A"}


def test_fit_accuses_no_parent_for_collapsed_paralogs(tmp_path):
    found_in(tmp_path, paralogs=0.6, sheet=PEDIGREE | {"AB0": ("C", "D")})
    options = "--ploidy 2 --sample-sheet", tmp_path / "sheet.csv", "-o", tmp_path / "out.vcf"
    run("fit -q --sample-table", tmp_path / "table.csv", tmp_path / "reads.vcf", *options)
    assert suspects_in(tmp_path / "table.csv") == ["AB0"]


@pytest.mark.parametrize("sire", ["unread", ""])
def test_sibs_tell_their_dam_from_a_sib_where_the_sire_has_no_reads(tmp_path, sire):
    """Dam 0 is exchanged with a child. Dam 1's tube holds one more child, which is no swap."""
    rows = ["sample,mother,father", *(f"dam{dam},," for dam in range(4))]
    rows += [f"k{d}_{n},dam{d},{sire and sire + str(d)}" for d in range(4) for n in range(12)]
    sheet, table = tmp_path / "sheet.csv", tmp_path / "out.csv"
    sheet.write_text("\n".join(rows))
    options = "-q --ploidy 4 --sample-sheet", sheet, "-o"
    faults = "--fault k0_3:swap=dam0 --fault k1_0:swap=dam1"
    run("simulate --sites 600 --linked --chromosomes 6", faults, *options, tmp_path / "reads.vcf")
    run("check-samples", tmp_path / "reads.vcf", "--samples ^k1_0", *options, table)
    with table.open() as file:
        swapped = {row["sample"] for row in csv.DictReader(file) if "swapped" in row["verdict"]}
    assert swapped == {"dam0", "k0_3"}


def test_fit_takes_no_child_of_an_unnamed_relative_for_a_self(tmp_path):
    """The sire is the dam's full sib, and one short chromosome makes some children very inbred."""
    sheet, table, reads = tmp_path / "sheet.csv", tmp_path / "table.csv", tmp_path / "reads.vcf"
    rows = ["sample,mother,father", *(f"f{n},," for n in range(20))]
    rows += [f"{name}{n},f{2 * n},f{2 * n + 1}" for name in ("dam", "sire") for n in range(10)]
    rows += [f"k{n}_{child},dam{n},sire{n}" for n in range(10) for child in range(6)]
    sheet.write_text("\n".join(rows))
    options = "-q --ploidy 4 --sample-sheet", sheet, "-o"
    run("simulate --sites 400 --linked", *options, reads)
    sheet.write_text("\n".join(re.sub(r",sire\d", ",", row) for row in rows))
    run("fit --sample-table", table, reads, *options, tmp_path / "out.vcf")
    assert suspects_in(table) == []
