"""An earlier fit of the Python API as a reference panel."""

from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Cohort, Floats, Ints, Ints32
from polygeno.core.limits import CHUNK_SITES
from polygeno.core.mapping import Map
from polygeno.core.panel_calls import PanelBatch, PanelCalls
from polygeno.core.sites import VariantKey
from polygeno.model.learned import Learned
from polygeno.model.settings import Settings
from polygeno.panels.reference import PanelFacts, ReferencePanel


class FitOrigin(NamedTuple):
    """What a file of calls holds, and the public arrays do not."""

    reads: Ints32  # [site, sample, allele]
    variants: list[VariantKey]
    samples: tuple[str, ...] | None  # None if they were not named
    ploidy: Ints  # [sample]
    learned: Learned
    artefacts: Floats  # these two as in PanelCalls
    filters: Bools


class ArrayPanel(ReferencePanel):
    def __init__(self, origin: FitOrigin, calls: PanelCalls) -> None:
        """Take `calls` of every sample, with NaN for sites and genotypes that have no fit."""
        # An index names a sample of the new batch, so it must name none of these.
        samples = origin.samples or tuple(f"panel:{n}" for n in range(len(origin.ploidy)))
        priors, has_artefacts = origin.learned.priors or {}, origin.learned.artefacts is not None
        super().__init__("the panel", samples, PanelFacts(origin.ploidy, priors, has_artefacts))
        self._variants, self._calls = origin.variants, calls

    def read(self, cohort: Cohort, settings: Settings, map_: Map) -> None:
        (members, _), records = self._choose_members(cohort, settings), self._variants
        dosages = self.model.ploidy.max() + 1

        def parse(first: int) -> PanelBatch:
            part = slice(first, first + CHUNK_SITES)
            fitted = np.isfinite(self._calls.bias[part, 0])
            calls = PanelCalls._make(values[part][fitted] for values in self._calls)
            calls = calls._replace(
                reads=np.ascontiguousarray(calls.reads[..., members]),
                posterior=np.nan_to_num(calls.posterior[:, :dosages, members]),
            )
            pairs = zip(records[part], fitted.tolist(), strict=True)
            own = [
                record if has_calls else record._replace(alleles=()) for record, has_calls in pairs
            ]
            return PanelBatch(own, [(np.flatnonzero(fitted).tolist(), calls)] * bool(fitted.any()))

        firsts = range(0, len(records), CHUNK_SITES)
        self._fill(parse, firsts, cohort, bool(settings.linkage), map_)
