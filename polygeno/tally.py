"""Running totals over the calls: for the closing summary, and for the table of samples."""

from collections import Counter
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from polygeno.arrays import UNKNOWN, Bools, Calls, Cohort, Depths, Floats, Status
from polygeno.model.learned import Learned
from polygeno.model.parentage import suspects
from polygeno.tables import format_row

SAMPLE_COLUMNS = (
    "sample", "ploidy", "mean_depth", "missing_rate", "mean_doubt", "outlier_share",
    "inbreeding", "parentage", "suspect",
)  # fmt: skip


@dataclass
class Tally:
    sites: Counter[Status] = field(default_factory=Counter)
    filtered: Counter[str] = field(default_factory=Counter)
    many_alleles: int = 0  # fitted sites with more than two alleles
    unmatched: int = 0  # fitted sites that the parent panel lacks
    pmis: float = 0.0  # summed over fitted sites
    # [reads, missing calls, sites with a posterior, doubt, outliers][sample], over fitted sites.
    by_sample: Floats | int = 0

    def add(self, other: "Tally") -> None:
        self.sites += other.sites
        self.filtered += other.filtered
        self.many_alleles += other.many_alleles
        self.unmatched += other.unmatched
        self.pmis += other.pmis
        self.by_sample = self.by_sample + other.by_sample


def count_calls(depths: Depths, calls: Calls, counted: Bools, by_sample: bool) -> Tally:
    """The totals of the sites that are `counted`."""
    fitted = counted & (calls.status == Status.FITTED)
    tally = Tally(Counter(map(Status, calls.status[counted].tolist())))
    if not fitted.any():
        return tally
    tally.filtered = +Counter(
        {name: int(mask[counted].sum()) for name, mask in calls.filters.items()}
    )
    alleles = np.add.reduceat(calls.used, calls.first_row[:-1], dtype=np.int64)
    tally.many_alleles = int((alleles[fitted] > 2).sum())
    tally.pmis = float(calls.info["PMIS"][fitted].sum())
    if "AF2" in calls.info:
        tally.unmatched = int(np.isnan(calls.info["AF2"][fitted]).sum())
    if by_sample:
        with_rows = calls.status == Status.FITTED
        best = np.maximum.reduceat(calls.probabilities, calls.first_genotype[:-1][with_rows])
        outlier = calls.per_sample["OP"][fitted, :, 0]
        has_reads = ~np.isnan(outlier)
        columns = [
            depths.reads[np.repeat(fitted, depths.alleles)],
            calls.genotype[fitted] == UNKNOWN,
            has_reads,
            (1 - best[counted[with_rows]]) * has_reads,
            outlier > 0.5,
        ]
        tally.by_sample = np.array([column.sum(axis=0, dtype=float) for column in columns])
    return tally


def write_sample_table(file: BinaryIO, tally: Tally, cohort: Cohort, learned: Learned) -> None:
    reads, missing, covered, doubt, outliers = np.broadcast_to(
        tally.by_sample, (5, len(cohort.samples))
    )
    sites, doubtful = tally.sites[Status.FITTED], set(suspects(learned.parentage))
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.array([reads / sites, missing / sites, doubt / covered, outliers / covered]).T
    file.write(format_row(SAMPLE_COLUMNS).encode())
    for name, individual, row in zip(cohort.samples, cohort.individual, rates, strict=True):
        has_own_f = learned.inbreeding and cohort.mother[individual] == UNKNOWN
        parentage = learned.parentage[individual] if learned.parentage else None
        cells = (
            name,
            cohort.ploidy[individual],
            *row,
            learned.inbreeding[individual] if has_own_f and row[0] > 0 else None,
            parentage,
            None if parentage is None else int(individual in doubtful),
        )
        file.write(format_row(cells).encode())
