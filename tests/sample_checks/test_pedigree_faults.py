"""`check-samples` on a pedigree of three generations, whose reads are made here."""

import csv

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
