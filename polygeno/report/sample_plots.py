"""The figure of `check-samples`: all samples at a glance, then a few along the genome."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polygeno.core.arrays import Floats, Ints
from polygeno.report.style import (
    GREY,
    INK,
    MAX_VECTOR_POINTS,
    PALE,
    PALETTE,
    label,
    plain_log_ticks,
    styled,
)
from polygeno.sample_checks.aneuploidy import relative_depth
from polygeno.sample_checks.findings import SampleFindings

MAX_SAMPLES, _USUAL_SAMPLES = 24, 6
_MOST_CONTIGS_NAMED = 24
_FAULT = PALETTE[5]


class Genome(NamedTuple):
    names: Sequence[str]
    contig: Ints  # [site]
    position: Ints  # [site]

    def lay_out(self) -> tuple[Floats, Floats]:
        """Lay the contigs end to end, and return each site's place and the contigs' edges."""
        first, last = np.full(len(self.names), np.inf), np.zeros(len(self.names))
        np.minimum.at(first, self.contig, self.position)
        np.maximum.at(last, self.contig, self.position)
        edges = np.concatenate([[0], np.cumsum(np.maximum(last - first, 0) + 1)])
        return edges[self.contig] + self.position - first[self.contig], edges


def _allele_ratios(found: SampleFindings, samples: Ints) -> Floats:
    """Return ALT's unbiased share as [site, sample], with NaN at a sample's shallower half."""
    ref, alt = found.reads[..., samples].transpose(1, 0, 2).astype(np.float32)
    depth = ref + alt
    is_shown = (depth >= np.maximum(np.median(depth, axis=0), 1)) & found.profile.is_plain[:, None]
    return np.where(is_shown, alt / (alt + found.profile.bias[:, None] * ref + 1e-9), np.nan)


def _ratio_map(panel: Axes, found: SampleFindings) -> None:
    """Draw a column for each sample, in which its clusters show as bands."""
    order = np.lexsort([found.depth, found.ploidy])
    order = order[found.depth[order] > 0]
    counts = np.array(
        [np.histogram(ratios, 40, (0.02, 0.98))[0] for ratios in _allele_ratios(found, order).T]
    )
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    extent, top = (0, len(order), 0.02, 0.98), max(float(np.quantile(shares, 0.98)), 0.01)
    panel.imshow(shares.T, "Blues", vmin=0, vmax=top, aspect="auto", origin="lower", extent=extent)
    ploidies, starts, sizes = np.unique(found.ploidy[order], return_index=True, return_counts=True)
    panel.vlines(starts[1:], 0.02, 0.98, INK, linewidth=0.6)
    panel.set_xticks(starts + sizes / 2, [f"{ploidy}x" for ploidy in ploidies])
    panel.set(xlabel="samples, by ploidy and then depth", ylabel="ALT share where heterozygous")


def _heterozygosity(panel: Axes, found: SampleFindings, faults: Sequence[int]) -> None:
    ref, alt = found.reads.transpose(1, 0, 2).astype(np.float32)
    depth, frequency = ref + alt, found.profile.frequency
    differ = (ref * alt / np.maximum(depth * (depth - 1), 1)).sum(axis=0)
    x, y = found.depth, differ / np.maximum(frequency * (1 - frequency) @ (depth > 1), 1e-9)
    x, size = np.where(x > 0, x, np.nan), float(np.clip(6000 / len(x), 5, 22))
    for number, ploidy in enumerate(found.ploidies):
        if (own := found.ploidy == ploidy).any():
            colour = PALETTE[number % 5]
            panel.scatter(x[own], y[own], size, colour, alpha=0.7, linewidths=0, label=f"{ploidy}x")
    if faults:
        panel.scatter(x[faults], y[faults], 55, "none", edgecolors=_FAULT, label="has a fault")
    if np.nanmax(x) > 8 * np.nanmin(x):
        panel.set_xscale("log")
        plain_log_ticks(panel.xaxis, np.nanmin(x), np.nanmax(x))
    panel.set(xlabel="mean depth", ylabel="Hind/He")
    panel.legend(fontsize=8, handletextpad=0.1, loc="upper left", bbox_to_anchor=(1, 1))


def _along_genome(
    panel: Axes, beside: Axes, found: SampleFindings, genome: Genome, sample: int, depth: Floats
) -> None:
    (places, edges), ploidy = genome.lay_out(), found.ploidy[sample]
    ratios = _allele_ratios(found, np.array([sample]))[:, 0]
    copies = np.full(len(genome.names), ploidy)
    for one in found.aneuploidies:
        if one.sample == sample:
            copies[one.contig] = one.copies
    colours = np.where(copies == ploidy, np.resize([PALETTE[0], PALETTE[4]], len(copies)), _FAULT)
    for number in np.unique(copies):
        for level in np.linspace(0, 1, number + 1):
            own = copies == number
            panel.hlines([level] * own.sum(), edges[:-1][own], edges[1:][own], PALE, linewidth=0.8)
    is_many = len(places) > MAX_VECTOR_POINTS
    panel.scatter(
        places, ratios, 5, colours[genome.contig], linewidths=0, rasterized=is_many, zorder=2
    )
    panel.set(xlim=(0, edges[-1]), ylim=(-0.04, 1.04), ylabel="ALT share", xticks=[])
    if len(genome.names) <= _MOST_CONTIGS_NAMED:
        has_depth = np.isfinite(depth)
        sums, counts = (
            np.bincount(genome.contig[has_depth], weights, len(copies))
            for weights in (np.minimum(depth[has_depth], 4), None)
        )
        means = sums / np.maximum(counts, 1)
        ticks = [
            f"{label(name, 10)}\n{mean:.2f}"
            for name, mean in zip(genome.names, means / max(np.median(means), 1e-9), strict=True)
        ]
        panel.set_xticks((edges[:-1] + edges[1:]) / 2, ticks, size=7)
    beside.hist(
        ratios[(ratios > 0.02) & (ratios < 0.98)],
        48,
        range=(0.02, 0.98),
        orientation="horizontal",
        color=GREY,
    )
    beside.set(ylim=panel.get_ylim(), xticks=[], yticks=[])


@styled()
def check_figure(
    found: SampleFindings, genome: Genome, faults: Mapping[int, str], chosen: Sequence[int]
) -> Figure:
    """`faults` has verdicts by sample. With none `chosen`, a few of them are drawn."""
    names = found.stated.sheet.samples
    with_reads = [sample for sample in faults if found.depth[sample]]
    # A wrong parent or a duplicate does not show in the ratios, so those come last.
    visible = {*found.mixtures, *(one.sample for one in found.aneuploidies)}
    usual = np.where(found.stated_ploidy, found.stated_ploidy, np.bincount(found.ploidy).argmax())
    visible.update(np.flatnonzero((found.ploidy != usual) | (found.unlisted_ploidy > 0)).tolist())
    with_reads.sort(key=lambda sample: sample not in visible)
    chosen = chosen or with_reads[:_USUAL_SAMPLES] or [int(found.depth.argmax())]
    heights = 3.4, 1.9 * len(chosen)
    figure = Figure(figsize=(11, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=heights)
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    left, right = top.subplots(1, 2, width_ratios=[3, 2])
    _ratio_map(left, found)
    _heterozygosity(right, found, list(faults))
    rows = bottom.subplots(len(chosen), 2, width_ratios=[9, 1], squeeze=False)
    depth = relative_depth(found.reads.sum(axis=1, dtype=np.float32))
    for (panel, beside), sample in zip(rows, chosen, strict=True):
        _along_genome(panel, beside, found, genome, sample, depth[:, sample].astype(float))
        verdict = f": {label(faults[sample], 110)}" if sample in faults else ""
        panel.set_title(f"{label(names[sample])}, {found.ploidy[sample]}x{verdict}")
    if len(genome.names) <= _MOST_CONTIGS_NAMED:
        rows[-1][0].set_xlabel("contig, and the sample's relative depth there")
    return figure
