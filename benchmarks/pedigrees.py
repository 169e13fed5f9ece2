"""How time and memory grow with the individuals of a simulated tetraploid breeding programme."""

import argparse
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import Usage, print_table, timed
from samples import is_accused, read_table

Rows = list[tuple[str, str, str]]  # sample, mother, father
SIZES = 500, 5000


def cycles(individuals: int) -> Rows:
    """A tenth are founders, and three cycles follow in families of five."""
    rng, latest = random.Random(1), [f"F{number}" for number in range(individuals // 10)]
    rows = [(name, "", "") for name in latest]
    for cycle in range(1, 4):
        parents, latest = rng.sample(latest, individuals // 20), []
        for _ in range(3 * individuals // 50):
            mother, father = rng.sample(parents, 2)
            for _ in range(5):
                latest.append(f"C{cycle}_{len(latest)}")
                rows.append((latest[-1], mother, father))
    return rows


def crosses(individuals: int) -> Rows:
    """Unrelated couples have 23 children each."""
    rows = []
    for family in range(individuals // 25):
        couple = f"M{family}", f"F{family}"
        rows += [(name, "", "") for name in couple]
        rows += [(f"C{family}_{child}", *couple) for child in range(23)]
    return rows


def _simulate(folder: Path, rows: Rows, *design: str) -> tuple[object, ...]:
    """Return the words that give a command these reads and their sheet."""
    sheet, reads = folder / "sheet.csv", folder / "reads.vcf.gz"
    sheet.write_text("sample,mother,father,ploidy\n" + "".join(",".join(r) + ",4\n" for r in rows))
    timed("polygeno simulate --linked --sample-sheet", sheet, *design, "-o", reads)
    return reads, "--sample-sheet", sheet


def _cells(small: Usage, large: Usage) -> list[str]:
    seconds = [f"{usage.cpu_seconds:.1f}" for usage in (small, large)]
    megabytes = [f"{usage.megabytes:.0f}" for usage in (small, large)]
    return [
        " / ".join(seconds),
        f"{large.cpu_seconds / small.cpu_seconds:.1f}",
        " / ".join(megabytes),
    ]


def fit(folder: Path) -> Iterator[list[str]]:
    for design in (cycles, crosses):
        usages = []
        for individuals in SIZES:
            given = _simulate(folder, design(individuals), "--sites 100 --depth 8")
            usages.append(timed("polygeno fit --linkage", *given, "-o", folder / "calls.vcf.gz"))
        yield [f"fit --linkage, {design.__name__}", *_cells(*usages), ""]


def check(folder: Path) -> Iterator[list[str]]:
    """Of the last cycle, one child in twenty has another father than the sheet says."""
    usages, found = [], []
    for individuals in SIZES:
        rows = cycles(individuals)
        last = [row for row in rows if row[0].startswith("C3_")]
        wrong = {
            child: (mother, last[number - 5][2])
            for number, (child, mother, father) in enumerate(last)
            if number % 20 == 0 and last[number - 5][2] not in (mother, father)
        }
        planted = (f"--fault {child}:parents={m},{f}" for child, (m, f) in wrong.items())
        given = _simulate(folder, rows, "--sites 400 --depth 30 --chromosomes 10", *planted)
        usages.append(
            timed("polygeno check-samples --ploidy 2,4", *given, "-o", folder / "out.tsv")
        )
        accused = {name for name, row in read_table(folder / "out.tsv").items() if is_accused(row)}
        found.append(f"{len(accused & {*wrong})} of {len(wrong)}, and {len(accused - {*wrong})}")
    yield ["check-samples, cycles", *_cells(*usages), " / ".join(found)]


if __name__ == "__main__":
    parts = {"fit": fit, "check": check}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    with tempfile.TemporaryDirectory() as name:
        rows = (row for part in parser.parse_args().parts for row in parts[part](Path(name)))
        header = ["case", "CPU seconds", "ratio", "peak MB", "faults named, and sound samples"]
        print_table("At {:,} / {:,} individuals".format(*SIZES), header, rows)
