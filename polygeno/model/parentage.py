"""Whether the reads of each member of a family fit those of its stated kin."""

import numpy as np

from polygeno.arrays import UNKNOWN, Cohort, Floats32
from polygeno.model.meiosis import binomial

# An individual whose score is below this is named as a suspect.
SUSPECT_SCORE = -3.0


def parentage_scores(cohort: Cohort, likelihood: Floats32, prior: Floats32) -> list[float | None]:
    """[individual] a z score, positive if its kin explain its reads better than chance.

    At each site, the reads' probability under the family's prior is compared with that under
    Hardy-Weinberg at the panel's allele frequency. The log ratios have a positive mean for a true
    child or parent. Arrays are [site, dosage, individual].
    """
    joint = prior * likelihood
    marginal = joint.sum(axis=1) + 1e-30
    dosage = np.einsum("sgi,g->si", joint, np.arange(joint.shape[1], dtype=np.float32)) / marginal
    frequency = np.clip(dosage.sum(axis=1) / cohort.ploidy.sum(), 0.001, 0.999)
    scores = np.zeros(len(cohort.names))
    for ploidy in np.unique(cohort.ploidy).tolist():
        members = cohort.ploidy == ploidy
        by_chance = np.einsum(
            "sg,sgi->si", binomial(ploidy, frequency), likelihood[:, : ploidy + 1, members]
        )
        ratio = np.log(marginal[:, members] / (by_chance + 1e-30))
        scores[members] = ratio.sum(axis=0) / np.sqrt((ratio**2).sum(axis=0) + 0.01)
    related = cohort.mother != UNKNOWN
    related[cohort.parents] = True
    return [
        round(score, 2) if has_kin else None
        for has_kin, score in zip(related, scores.tolist(), strict=True)
    ]


def suspects(scores: list[float | None]) -> list[int]:
    """The individuals that are unlikely to belong where the pedigree has them, worst first."""
    found = [(score, i) for i, score in enumerate(scores) if score is not None]
    return [individual for score, individual in sorted(found) if score < SUSPECT_SCORE]
