"""The report's summary figures."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from polygeno.core.arrays import Floats, Ints
from polygeno.report.sample_checks import Components
from polygeno.report.statistics import MEASURES, CallStatistics
from polygeno.report.style import (
    GREY,
    INK,
    MAX_VECTOR_POINTS,
    PALETTE,
    label,
    name_point,
    panels,
    plain_log_ticks,
    styled,
)

TITLES = {
    "BIAS": "Allelic bias",
    "OD": "Overdispersion",
    "SEQERR": "Sequencing error",
    "PMIS": "Share of wrong calls (PMIS)",
    "HINDHE": "Hind/He",
    "depth": "Mean depth",
}
LOG_SCALED = ("BIAS", "OD", "SEQERR", "depth")
SUSPECT = "#D55E00"
_GROUP_STYLES = [(colour, shape) for shape in "o^sv" for colour in PALETTE if colour != SUSPECT]
MAX_NAMED_POINTS = 8


@styled()
def site_histograms(measures: Floats, ploidy: Ints) -> Figure:
    """Draw a histogram for each column of measures[site, measure]."""
    ideals = {"BIAS": 1.0, "HINDHE": float(np.mean((ploidy - 1) / np.maximum(ploidy, 1)))}
    figure, axes = panels(len(MEASURES), 3.8, 2.4)
    for panel, name, column in zip(axes, MEASURES, measures.T, strict=True):
        values = column[~np.isnan(column)]
        panel.set_title(TITLES[name], weight="bold", size=9)
        if not len(values):
            panel.text(0.5, 0.5, "not in this file", ha="center", color=GREY)
            panel.set(xticks=[], yticks=[])
            continue
        panel.set_title(f"median {np.median(values):.3g}", loc="right", size=8, color="#555555")
        _histogram(panel, values, name in LOG_SCALED and values.max() > 0)
        if name in ideals:
            panel.axvline(ideals[name], color=INK, linewidth=1, linestyle="--")
    return figure


def _histogram(panel: Axes, values: Floats, is_log: bool) -> None:
    # The last bars take in the far tails, which would otherwise squeeze the rest.
    low, high = np.quantile(values[values > 0] if is_log else values, [0.002, 0.998])
    if is_log:
        low, high = low / 1.2, high * 1.2
        edges = np.geomspace(low, high, 41)
        panel.set_xscale("log")
        plain_log_ticks(panel.xaxis, low, high)
    else:
        edges = np.linspace(min(low, 0), max(high, 0.01), 41)
    counts, _ = np.histogram(np.clip(values, edges[0], edges[-1]), edges)
    panel.stairs(counts / len(values), edges, fill=True, color=PALETTE[0], alpha=0.85)
    panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panel.set_ylabel("of sites")


class SampleCharts:
    """Plots with a point for each sample, in which suspects and parents are marked."""

    def __init__(
        self,
        tally: CallStatistics,
        samples: Sequence[str],
        suspects: Collection[int],
        parents: Collection[str],
    ) -> None:
        self.tally, self.samples = tally, samples
        self.is_suspect = np.isin(np.arange(len(samples)), list(suspects))
        self.is_parent = np.array([sample in parents for sample in samples])
        self._ploidies = [f"ploidy {ploidy}" for ploidy in tally.ploidy]

    @styled()
    def quality(self) -> Figure:
        tally = self.tally
        figure, axes = panels(3, 3.8, 3.3)
        depth = np.where(tally.depth.value > 0, tally.depth.value, np.nan)
        measures = {
            "share of calls missing": tally.missing,
            "share of sites where an outlier": tally.outliers,
            "Hind/He": tally.hind_he,
        }
        for panel, (name, mean) in zip(axes, measures.items(), strict=True):
            if np.isfinite(depth).any() and np.nanmax(depth) > 8 * np.nanmin(depth):
                panel.set_xscale("log")
                plain_log_ticks(panel.xaxis, np.nanmin(depth), np.nanmax(depth))
            self._scatter(panel, depth, mean.value, self._ploidies)
            top = 1.1 * np.nanmax(mean.value, initial=0.01)
            panel.set(xlabel="mean depth", ylabel=name, ylim=(-0.04 * top, top))
        return _with_legend(figure)

    @styled()
    def array_quality(self) -> Figure:
        figure, (panel,) = panels(1, 5.7, 3.6)
        self._scatter(panel, self.tally.missing.value, self.tally.hind_he.value, self._ploidies)
        panel.set(xlabel="share of calls missing", ylabel="Hind/He")
        return _with_legend(figure)

    @styled()
    def components(self, components: Components, groups: list[str]) -> Figure:
        """Colour the samples by `groups`, or by ploidy if none has one."""
        groups = groups if any(groups) else self._ploidies
        figure, axes = panels(len(components.explained) // 2, 5.7, 4.2)
        names = [f"PC{at + 1} ({share:.1%})" for at, share in enumerate(components.explained)]
        for panel, first in zip(axes, (0, 2), strict=False):
            x, y = components.scores[:, first : first + 2].T
            self._scatter(panel, x, y, groups)
            panel.set(xlabel=names[first], ylabel=names[first + 1])
        return _with_legend(figure)

    def _scatter(self, panel: Axes, x: Floats, y: Floats, groups: list[str]) -> None:
        size = float(np.clip(6000 / len(x), 5, 22))
        draw = partial(panel.scatter, rasterized=len(x) > MAX_VECTOR_POINTS)
        fill = partial(draw, s=size, alpha=0.7, linewidths=0)
        # The small groups come last, and so lie on top.
        largest = [
            name for name, _ in Counter(filter(None, groups)).most_common(len(_GROUP_STYLES))
        ]
        if (mask := ~np.isin(groups, largest)).any():
            fill(x[mask], y[mask], c=GREY, label="other")
        for name, (colour, shape) in zip(largest, _GROUP_STYLES, strict=False):
            mask = np.isin(groups, [name])
            # matplotlib keeps a label that starts with an underscore out of the legend.
            fill(x[mask], y[mask], c=colour, marker=shape, label=f" {label(name)}")
        for name, mask, shape, edge in (
            ("suspect", self.is_suspect, "o", SUSPECT),
            ("parent", self.is_parent, "D", INK),
        ):
            if mask.any():
                draw(x[mask], y[mask], 55, "none", marker=shape, edgecolors=edge, label=name)
        self._name_points(panel, np.column_stack([x, y]))

    def _name_points(self, panel: Axes, points: Floats) -> None:
        """Name marked samples, furthest out first, where the name has room."""
        drawn = np.isfinite(points).all(axis=1)
        if not drawn.any():
            return
        scaled = panel.transScale.transform(points)  # depth may be on a log axis
        places = (scaled - scaled[drawn].min(axis=0)) / (np.ptp(scaled[drawn], axis=0) + 1e-12)
        distance = np.linalg.norm(places - np.median(places[drawn], axis=0), axis=1)
        marked = np.flatnonzero(drawn & (self.is_parent | (self.is_suspect & (distance > 0.2))))
        named: list[int] = []
        for sample in marked[np.argsort(-distance[marked])].tolist():
            is_crowded = (np.abs(places[named] - places[sample]) < [0.4, 0.06]).all(axis=1).any()
            if is_crowded or len(named) == MAX_NAMED_POINTS:
                continue
            named.append(sample)
            name_point(panel, self.samples[sample], points[sample], places[sample, 0] > 0.45)


def _with_legend(figure: Figure) -> Figure:
    handles, names = figure.axes[0].get_legend_handles_labels()
    if len(names) < 2:
        return figure
    # An entry takes about an inch for 13 letters, and 7 letters' room for its mark and margin.
    columns = int(np.clip(13 * figure.get_figwidth() / (max(map(len, names)) + 7), 1, 6))
    figure.legend(
        handles, names, loc="outside lower center", ncols=columns, handletextpad=0.1, fontsize=8
    )
    return figure
