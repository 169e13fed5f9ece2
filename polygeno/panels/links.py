"""`fit --panel --linkage`, before the calls: each window of the store gets its priors."""

from collections.abc import Callable, Iterator

import numpy as np

from polygeno.core.arrays import Floats32, Ints
from polygeno.core.mapping import Map
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.linkage.reference.windows import HaplotypeCopier, Members, Window, cut_windows
from polygeno.model.reference.fitter import PanelFitter
from polygeno.panels.store import HAS_TWO, POSITION, ROW, WANTED, PanelStore


def link_windows(
    store: PanelStore,
    fitter: PanelFitter,
    map_: Map,
    on_progress: Callable[[int], None],
) -> None:
    """Store the priors that the new individuals get by copying the panel's haplotypes."""
    copier, ploidy = HaplotypeCopier(fitter), fitter.panel.ploidy

    def windows() -> Iterator[tuple[Ints, Window]]:
        for contig in (contig for contig in store.contigs if contig != UNPLACED_CONTIG):
            layout = np.concatenate(list(store.layout(contig)))
            for window in cut_windows(contig, layout[:, POSITION]):
                if layout[window.own, WANTED].any():
                    yield layout, window

    def link(task: tuple[Ints, Window]) -> tuple[list[int], Floats32 | None]:
        layout, (own, whole, seed) = task
        sites = layout[whole][layout[whole, HAS_TWO] > 0]
        rows, is_own = (
            sites[:, ROW].tolist(),
            np.isin(sites[:, ROW], layout[own, ROW]) & (sites[:, WANTED] > 0),
        )
        individuals, own_rows = len(fitter.cohort.names), sites[is_own, ROW].tolist()
        is_settled = store.get("settled", own_rows, (1, individuals), bool)
        reads = store.get("reads", rows, (2, individuals), np.int32)
        copiers = np.flatnonzero(reads.any(axis=(0, 1)) & ~is_settled.all(axis=(0, 1)))
        if not len(copiers):
            return own_rows, None
        calls = store.get("members", rows, (int(ploidy.max()) + 2, len(ploidy)), np.uint16)
        members = Members(calls, store.given_phases(rows, len(ploidy)), sites[:, POSITION])
        priors = copier.priors(members, store.sites(rows, 2), reads, copiers, seed)
        if priors is None:
            return own_rows, None
        copied, followed = (
            priors[is_own],
            store.get("linked", own_rows, priors.shape[1:], np.float32),
        )
        return own_rows, np.where(is_settled | ~copied.any(axis=1, keepdims=True), followed, copied)

    done = 0
    for rows, priors in map_(link, windows()):
        if priors is not None:
            store.put("linked", rows, priors, replace=True)
        on_progress(done := done + len(rows))
