"""Crosses and a self with known homologs: parents on an array, and reads of some of its sites."""

from typing import NamedTuple

import numpy as np
from linkage_kit import write_rows

PARENTS, COUPLES = ("A", "B", "C"), ((0, 1), (0, 2), (1, 2), (0, 0))
SITES, FAMILY, EVERY, STEP = 300, 10, 5, 30_000
FIXED = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]


class Programme(NamedTuple):
    alleles: np.ndarray  # [site, parent, homolog]
    homologs: np.ndarray  # [site, child, side, copy]
    dosage: np.ndarray  # [site, child]
    couples: np.ndarray  # [child, side]
    reads: object
    sheet: object


def _fixed(site, tag, alts="G"):
    return ["chr1", str((site + 1) * STEP), f"m{site}", "A", alts, ".", ".", ".", tag]


def write_array(path, alleles, separator="|", alts="G"):
    rows = [
        [*_fixed(site, "GT", alts), *(separator.join(map(str, parent)) for parent in parents)]
        for site, parents in enumerate(alleles if separator == "|" else np.sort(alleles))
    ]
    meta = "##fileformat=VCFv4.3", '##FORMAT=<ID=GT,Number=1,Type=String,Description="Call">'
    path.write_text("\n".join([*meta, *map("\t".join, [[*FIXED, *PARENTS], *rows])]) + "\n")
    return path


def simulate_programme(folder, seed=1):
    random, couples = np.random.default_rng(seed), np.repeat(COUPLES, FAMILY, axis=0)
    alleles = (random.random((SITES, len(PARENTS), 4)) < 0.4).astype(int)
    bivalents = random.random((len(couples), 2, 4)).argsort(axis=2).reshape(-1, 2, 2, 2)
    second = (random.random((SITES, len(couples), 2, 2)) < 0.8 / SITES).cumsum(axis=0) % 2
    homologs = np.where(second, bivalents[..., 1], bivalents[..., 0])
    dosage = alleles[np.arange(SITES)[:, None, None, None], couples[..., None], homologs].sum(
        (2, 3)
    )
    weight = (0.005 + 0.99 * dosage / 4) * np.exp(random.normal(0, 0.25, (SITES, 1)))
    depth = random.poisson(40, dosage.shape)
    alt = random.binomial(depth, weight / (weight + 0.995 - 0.99 * dosage / 4))
    names = [f"s{child}" for child in range(len(couples))]
    rows = [
        [
            *_fixed(site, "AD"),
            *(f"{n - a},{a}" for n, a in zip(depth[site], alt[site], strict=True)),
        ]
        for site in range(0, SITES, EVERY)
    ]
    lines = (f"s{child},4,{PARENTS[m]},{PARENTS[f]}\n" for child, (m, f) in enumerate(couples))
    (folder / "sheet.csv").write_text("sample,ploidy,mother,father\n" + "".join(lines))
    reads = write_rows(folder / "reads.vcf", [*FIXED, *names], rows)
    return Programme(alleles, homologs, dosage, couples, reads, folder / "sheet.csv")
