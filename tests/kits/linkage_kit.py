"""Simulated files, runs of the command on them, and scores against their truth."""

import gzip
from pathlib import Path
from typing import NamedTuple

import numpy as np
from click.testing import CliRunner
from scipy.stats import binom

from polygeno.cli import polygeno
from polygeno.core.arrays import UNKNOWN, Cohort
from polygeno.linkage.dosages import scaled
from polygeno.linkage.evidence import Evidence
from polygeno.linkage.families.pedigree import Kindred

TEST_DATA = Path(__file__).parents[2] / "test_data"


def invoke(*arguments):
    """Run in this process. What the command line would print as an error is raised."""
    words = list(map(str, arguments))
    return CliRunner().invoke(polygeno, words, catch_exceptions=False, standalone_mode=False)


def read_rows(path):
    """The line of headings, and the rest, of a VCF or a table of truth."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        headings, *rows = (line.rstrip("\n").split("\t") for line in file if line[:2] != "##")
    return headings, rows


def write_rows(path, headings, rows):
    meta = ["##fileformat=VCFv4.3", '##FORMAT=<ID=AD,Number=R,Type=Integer,Description="Depths">']
    path.write_text("\n".join([*meta, *map("\t".join, [headings, *rows])]) + "\n")
    return path


def simulate(folder, options):
    reads, truth = folder / "reads.vcf", folder / "truth.tsv"
    invoke("simulate", *options.split(), "-o", reads, "--truth", truth)
    return reads, truth


def fit(folder, reads, *options):
    """The headings and records of the calls."""
    invoke("fit", reads, *options, "--quiet", "-o", folder / "calls.vcf")
    return read_rows(folder / "calls.vcf")


def cells_of(record):
    keys = record[8].split(":")
    return [dict(zip(keys, cell.split(":"), strict=False)) for cell in record[9:]]


def info_of(record):
    return dict(entry.partition("=")[::2] for entry in record[7].split(";"))


def true_dosages(path):
    """By site ID, then by sample."""
    headings, rows = read_rows(path)
    return {row[0]: dict(zip(headings[1:], map(int, row[1:]), strict=True)) for row in rows}


class Score(NamedTuple):
    error: float
    predicted: float
    rmse: float


def score(calls, truth_path, with_reads=True, samples=None):
    """Over the genotypes that have reads, or over those that have none."""
    (headings, records), truth, found = calls, true_dosages(truth_path), []
    for record in records:
        for sample, cell in zip(headings[9:], cells_of(record), strict=True):
            has_reads = bool(set(cell["AD"].split(",")) - {"0", "."})
            if has_reads == with_reads and (samples is None or sample in samples):
                dosage = truth[record[2]][sample]
                doubt = 1 - max(map(float, cell["GP"].split(",")))
                wrong = "." in cell["GT"] or cell["GT"].count("1") != dosage
                found.append((wrong, doubt, (float(cell["DS"]) - dosage) ** 2))
    error, predicted, square = np.mean(found, axis=0)
    return Score(error, predicted, square**0.5)


def evidence_of(alt_reads, depth, frequency):
    """Tetraploids under Hardy-Weinberg, from reads[site, individual] and frequency[site]."""
    dosage = np.arange(5)[:, None]
    likelihood = binom.pmf(alt_reads[:, None], depth[:, None], 0.005 + 0.99 * dosage / 4)
    prior = binom.pmf(dosage, 4, frequency[:, None, None]) * np.ones(depth.shape[1])
    sites = np.arange(len(depth))
    return Evidence(
        sites,
        1000 * sites,
        np.stack([depth - alt_reads, alt_reads], axis=1).astype(np.int32),
        np.tile([-7.0, -7.0, -5.3, 0.0], (len(sites), 1)),
        scaled(likelihood.astype(np.float32)),
        prior.astype(np.float32),
        np.zeros(len(sites), np.float32),
    )


def sequenced(dosage, depth, random):
    """ALT reads of tetraploids."""
    return random.binomial(depth, 0.005 + 0.99 * dosage / 4)


def kindred(ploidies, couples):
    """The parents come first."""
    mother, father = np.array([(UNKNOWN, UNKNOWN)] * len(ploidies) + couples).T
    ploidy = [*ploidies, *((ploidies[m] + ploidies[f]) // 2 for m, f in couples)]
    names = tuple(map(str, range(len(ploidy))))
    everyone = np.arange(len(names))
    cohort = Cohort(
        names, everyone, everyone < 0, names, np.array(ploidy), mother, father, 0 * everyone
    )
    return Kindred(cohort, everyone[len(ploidies) :])
