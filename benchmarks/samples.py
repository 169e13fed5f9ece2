"""What `check-samples` finds of planted faults and on public data, and what it costs."""

import argparse
import csv
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from measure import print_table, timed

Row = dict[str, str]
Table = dict[str, Row]

COUPLES = [("P1", "P2"), ("P1", "P3"), ("P2", "P4"), ("P3", "P4"), ("P5", "P6"), ("P4", "P5")]
CHILDREN, UNRELATED = 30, 40
SWAPPED = {"P2": "f0_9", "P6": "f4_9"}
MESSY = "--paralogs 0.05 --null-alleles 0.05 --stray-reads 0.05"
ALFALFA_SELFS = [f"85-{number}" for number in (23, 72, 100, 119, 239, 242, 256, 287, 341)]


class Planted(NamedTuple):
    kind: str
    sample: str
    fault: str
    is_found: Callable[[Row], bool]
    partner: str = ""  # rightly named too


def read_table(path: Path) -> Table:
    with path.open() as file:
        return {row["sample"]: row for row in csv.DictReader(file, delimiter="\t")}


def check(folder: Path, reads: Path, *options: object) -> Table:
    timed("polygeno check-samples", reads, *options, "-o", folder / "samples.tsv")
    return read_table(folder / "samples.tsv")


def is_accused(row: Row) -> bool:
    return row["verdict"] != "ok" and not row["verdict"].startswith("ploidy uncertain: 4")


def _parents_are(*names: str) -> Callable[[Row], bool]:
    """A parent that was swapped goes by the name of the sample that holds it."""
    wanted = sorted(SWAPPED.get(name, name) for name in names)
    return lambda row: sorted([row["mother"], row["father"]]) == wanted


def _says(column: str, text: str) -> Callable[[Row], bool]:
    return lambda row: text in row[column]


def _is_pure(ploidy: int) -> Callable[[Row], bool]:
    return lambda row: row["ploidy"] == str(ploidy) and "mixed DNA" not in row["verdict"]


def _faults(family: int) -> Iterator[Planted]:
    """One of each kind in this family; ploidy and mixture in unrelated samples too."""
    (mother, father), name = COUPLES[family], f"f{family}_{{}}".format
    other = next(p for couple in COUPLES for p in couple if p not in COUPLES[family])

    def is_mixed(row: Row) -> bool:
        return "mixed DNA" in row["verdict"] and row["ploidy"] == "4"

    for ploidy, sample in ((2, f"u{family}"), (3, f"u{family + 6}"), (6, name(0))):
        yield Planted(f"ploidy {ploidy}", sample, f"ploidy={ploidy}", _is_pure(ploidy))
    for kind, copies, at in (("a copy more", 5, 1), ("a copy less", 3, 2)):
        fault = f"chr{family + at}={copies}"
        yield Planted(kind, name(at), fault, _says("aneuploid_contigs", fault))
    yield Planted("15 % of a sib", name(3), f"mixed={name(20)},0.15", is_mixed)
    yield Planted("15 % of a stranger", f"u{family + 12}", "mixed=u39,0.15", is_mixed)
    yield Planted(
        "duplicate", name(4), f"duplicate={name(21)}", _says("verdict", f"of {name(21)}"), name(21)
    )
    yield Planted("selfed", name(5), f"parents={mother},{mother}", _parents_are(mother, mother))
    yield Planted("other father", name(6), f"parents={mother},{other}", _parents_are(mother, other))
    yield Planted("unknown father", name(7), f"parents={mother},", _parents_are(mother, ""))
    yield Planted("unknown parents", name(8), "parents=,", _parents_are("", ""))
    if SWAPPED.get(father) == name(9):
        says = _says("verdict", f"swapped with {father}")
        yield Planted("swapped with a parent", name(9), f"swap={father}", says, father)


def planted_faults(folder: Path, seeds: int) -> Iterator[list[object]]:
    sheet, reads = folder / "sheet.csv", folder / "reads.vcf.gz"
    rows = [f"P{number + 1},4,," for number in range(6)]
    rows += [f"f{f}_{c},4,{m},{p}" for f, (m, p) in enumerate(COUPLES) for c in range(CHILDREN)]
    rows += [f"u{number},4,," for number in range(UNRELATED)]
    sheet.write_text("\n".join(["sample,ploidy,mother,father", *rows]) + "\n")
    faults = [fault for family in range(len(COUPLES)) for fault in _faults(family)]
    spoilt = {name for fault in faults for name in (fault.sample, fault.partner)}
    found: Counter[str] = Counter()
    for seed in range(1, seeds + 1):
        design = f"--sites 2000 --depth 20 --chromosomes 10 --linked --seed {seed} {MESSY}"
        planted = (f"--fault {fault.sample}:{fault.fault}" for fault in faults)
        timed("polygeno simulate --sample-sheet", sheet, design, *planted, "-o", reads)
        table = check(folder, reads, "--ploidy 2,3,4,6 --sample-sheet", sheet)
        found.update(fault.kind for fault in faults if fault.is_found(table[fault.sample]))
        found["sound"] += sum(is_accused(row) for name, row in table.items() if name not in spoilt)
    for kind, count in Counter(fault.kind for fault in faults).items():
        yield [kind, count * seeds, found[kind]]
    yield ["none", (len(rows) - len(spoilt - {""})) * seeds, found["sound"]]


def amplicons(folder: Path, seeds: int) -> Iterator[list[object]]:
    sheet, reads = folder / "sheet.csv", folder / "reads.vcf.gz"
    truth = {f"s{number}": str(4 + number % 3) for number in range(150)}
    sheet.write_text("".join(f"{name},{ploidy}\n" for name, ploidy in truth.items()))
    calls: Counter[tuple[str, str]] = Counter()
    for seed in range(1, seeds + 1):
        design = f"--sites 300 --depth 200 --amplicons --seed {seed} {MESSY}"
        timed("polygeno simulate --sample-sheet", sheet, design, "-o", reads)
        table = check(folder, reads, "--ploidy 4,5,6")
        calls.update((truth[name], row["ploidy"]) for name, row in table.items())
    for true in "456":
        yield [f"{true}x", *(calls[true, called] for called in "456")]


def miscanthus(folder: Path, deep: Path) -> Iterator[list[object]]:
    table = check(folder, deep / "miscanthus_mixed.vcf.gz", "--ploidy 2,3,4")
    truth = map(str.split, (deep / "miscanthus_mixed.ploidy.tsv").read_text().splitlines()[1:])
    calls = Counter((true, table[name]["ploidy"]) for name, true in truth)
    for true in "234":
        yield [f"{true}x", *(calls[true, called] for called in "234")]


def alfalfa(folder: Path, deep: Path) -> Iterator[list[object]]:
    for depth in ("full", "20x", "5x", "2x"):
        sheet = deep / "alfalfa.sheet.tsv"
        table = check(folder, deep / f"alfalfa_{depth}.vcf.gz", "--ploidy 4 --sample-sheet", sheet)
        selfs = {name for name, row in table.items() if _parents_are("J432", "J432")(row)}
        yield [depth, len(selfs & set(ALFALFA_SELFS)), len(selfs - set(ALFALFA_SELFS))]


if __name__ == "__main__":
    parts = ["faults", "amplicons", "public"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        if "faults" in options.parts:
            print_table(
                "Faults", ["fault", "samples", "named"], planted_faults(work, options.seeds)
            )
        if "amplicons" in options.parts:
            print_table("Amplicons", ["truth", "4x", "5x", "6x"], amplicons(work, options.seeds))
        if "public" in options.parts and os.environ.get("POLYGENO_DATA"):
            deep = Path(os.environ["POLYGENO_DATA"], "deep")
            print_table("Miscanthus", ["cytometry", "2x", "3x", "4x"], miscanthus(work, deep))
            print_table("Alfalfa", ["depth", "of the 9 selfs", "others"], alfalfa(work, deep))
