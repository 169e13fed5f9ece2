"""The table of samples that `fit --sample-table` writes."""

from typing import BinaryIO

import numpy as np

from polygeno.core.arrays import UNKNOWN, Cohort, Status
from polygeno.files.tables import format_row
from polygeno.model.learned import Learned
from polygeno.model.learning.parentage import suspects
from polygeno.run.messages.tally import Tally


def write_sample_table(
    file: BinaryIO, tally: Tally, cohort: Cohort, learned: Learned, delimiter: str
) -> None:
    reads, missing, covered, doubt, outliers = np.broadcast_to(
        tally.by_sample, (5, len(cohort.samples))
    )
    sites, doubtful = tally.sites[Status.FITTED], set(suspects(learned.parentage))
    for at, (name, individual) in enumerate(zip(cohort.samples, cohort.individual, strict=True)):
        has_own_f = learned.inbreeding and cohort.mother[individual] == UNKNOWN and reads[at] > 0
        parentage = learned.parentage[individual] if learned.parentage else None
        row = {
            "sample": name,
            "ploidy": cohort.ploidy[individual],
            "mean_depth": reads[at] / sites if sites else None,
            "missing_rate": missing[at] / sites if sites else None,
            "mean_doubt": doubt[at] / covered[at] if covered[at] else None,
            "outlier_share": outliers[at] / covered[at] if covered[at] else None,
            "inbreeding": learned.inbreeding[individual] if has_own_f else None,
            "parentage": parentage,
            "suspect": None if parentage is None else int(individual in doubtful),
        }
        if at == 0:
            file.write(format_row(row.keys(), delimiter).encode())
        file.write(format_row(row.values(), delimiter).encode())
