"""Totals of the calls under a panel, which show whether the batch suits it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np

from polygeno.core.arrays import UNKNOWN, Calls, Cohort, Floats, Ints
from polygeno.model.reference.agreement import CONTRADICTED, contradiction
from polygeno.model.reference.fields import ACCURACY

if TYPE_CHECKING:
    from polygeno.model.reference.fitter import Matched

_OTHER_ASSAY = (
    "the batch's reads are unlike the panel's throughout, as those of another assay or ploidy "
    "would be: its calls may be wrong, and a fit without --panel better"
)
_OTHER_POPULATION = (
    "the batch's dosages are unlike the panel's throughout, as those of another population or of "
    "one family would be: calls from few reads lean towards the panel's, so "
)
_OTHER_PARENTS = (
    "the batch's dosages are unlike those that its parents in the panel would give: "
    "check who they are with `polygeno check-samples`"
)


def _of_dosages(cohort: Cohort, member: Ints) -> str | None:
    """Word the warning for what is known of most samples' parents."""
    parents = np.array([cohort.mother, cohort.father])[:, cohort.individual[~cohort.blank]]
    is_named = parents != UNKNOWN
    in_panel = (is_named & (member[parents] != UNKNOWN)).sum(axis=0)
    if is_named.any(axis=0).mean() <= 0.5:
        return _OTHER_POPULATION + "name any parents that it has"
    if (in_panel > 0).mean() <= 0.5:
        return _OTHER_POPULATION + "add the parents to it"
    # Sibs share the gametes of a parent that the panel lacks, and so are bound to differ from it.
    return _OTHER_PARENTS if (in_panel == 2).all() else None


@dataclass
class PanelTally:
    sites: Counter[str] = field(default_factory=Counter)
    accuracy: float = 0.0  # summed over imputed sites
    tests: Floats = field(default_factory=lambda: np.zeros(3))  # summed over tested sites

    @classmethod
    def of(cls, calls: Calls, groups: list["Matched"], tests: Floats) -> Self:
        """Count one chunk. `tests` is [record, field of Disagreement], and NaN where untested."""
        tests = tests[~np.isnan(tests[:, 1])]
        accuracy = calls.info.get(ACCURACY.id, np.zeros(0))
        linked = (group.linked for group in groups if group.linked is not None)
        sites = Counter(
            tested=len(tests),
            imputed=int(np.isfinite(accuracy).sum()),
            linked=sum(int(priors.any(axis=(1, 2)).sum()) for priors in linked),
        )
        # The tests are clipped because one wild site is no evidence on the others.
        return cls(sites, np.nansum(accuracy), tests.clip(-CONTRADICTED, CONTRADICTED).sum(axis=0))

    def __add__(self, other: "PanelTally") -> "PanelTally":
        return PanelTally(
            self.sites + other.sites, self.accuracy + other.accuracy, self.tests + other.tests
        )

    def lines(self, linkage: bool) -> Iterator[str]:
        sites = self.sites
        if sites["imputed"]:
            accuracy = self.accuracy / sites["imputed"]
            yield f"imputed sites: {sites['imputed']:,}, with a mean IMPR2 of {accuracy:.2f}"
        if linkage:
            yield f"sites that copied the panel's haplotypes: {sites['linked']:,}"

    def warnings(self, cohort: Cohort, member: Ints) -> Iterator[str]:
        """`member` says which member of the panel each individual is."""
        cause = contradiction(self.tests, self.sites["tested"])
        if cause == "assay":
            yield _OTHER_ASSAY
        elif cause and (warning := _of_dosages(cohort, member)):
            yield warning
