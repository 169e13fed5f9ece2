"""The genotype plot of Gerard et al. (Figure 3): each sample's reads among the dosages' lines."""

from collections.abc import Collection, Sequence
from textwrap import wrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from polygeno.core.arrays import UNKNOWN, Bools, Floats
from polygeno.core.errors import OptionError
from polygeno.model.reads.likelihood import expected_alt_share
from polygeno.report.site_view import SiteView
from polygeno.report.style import (
    GREY,
    INK,
    MAX_PANELS,
    MAX_VECTOR_POINTS,
    PALETTE,
    label,
    name_point,
    panels,
    styled,
)

# On axes shorter than this, samples with the same counts would hide each other.
JITTER_BELOW = 40
MAX_NAMED_POINTS = 5
_NAME_WIDTH, _NAME_HEIGHT = 0.15, 0.045  # roughly, as shares of an axis
_LEGEND: dict[str, Any] = {
    "handletextpad": 0.4,
    "columnspacing": 1.2,
    "handlelength": 1.2,
    "fontsize": 8,
}
_SUBTITLE: dict[str, Any] = {
    "xycoords": "axes fraction",
    "textcoords": "offset points",
    "size": 7.5,
}
_SUBTITLE_WIDTH = 54  # characters
_COLOURS = to_rgba_array(PALETTE)
_KEYS: dict[str, dict[str, Any]] = {
    "sure call": {"marker": "o", "color": INK, "markeredgewidth": 0},
    "doubtful call": {"marker": "o", "color": INK, "markeredgewidth": 0, "alpha": 0.25},
    "no call": {"marker": "o", "color": GREY, "markerfacecolor": "none", "markersize": 5},
    "outlier": {"marker": "x", "color": INK},
    "parent": {"marker": "D", "color": INK, "markerfacecolor": "white"},
    "deeper than shown": {"marker": "^", "color": INK, "markeredgewidth": 0},
}


@styled()
def genotype_figure(
    sites: Sequence[SiteView],
    samples: Sequence[str],
    parents: Collection[str],
    remarks: Sequence[str] = (),
    only_ploidy: int | None = None,
) -> Figure:
    """Draw a panel for each site and ploidy. `remarks` go above the sites' names."""
    wanted = [
        (site, ploidy, remarks[at] if remarks else "")
        for at, site in enumerate(sites)
        for ploidy in (_ploidies(site) if only_ploidy is None else [only_ploidy])
    ]
    if len(wanted) > MAX_PANELS:
        raise OptionError(f"that would be {len(wanted)} panels; the limit is {MAX_PANELS}")
    size = 4.8 if len(wanted) == 1 else 3.8
    figure, axes = panels(len(wanted), size, size + 0.55)
    is_parent = np.array([sample in parents for sample in samples])
    shown: set[str] = set()
    for panel, (site, ploidy, remark) in zip(axes, wanted, strict=True):
        shown |= _draw_site(panel, site, ploidy, samples, is_parent)
        _describe(panel, site, remark, ploidy if len(_ploidies(site)) > 1 else 0)
    keys = {name: Line2D([], [], linestyle="", **_KEYS[name]) for name in _KEYS if name in shown}
    keys["ALT dosage"] = Line2D([], [], color=INK, linewidth=0.8)
    columns = 4 if len(wanted) == 1 else 7
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=columns, **_LEGEND)
    return figure


def _ploidies(site: SiteView) -> list[int]:
    with_reads = site.ploidy[site.ref_reads + site.alt_reads > 0]
    return np.unique(with_reads).tolist() or [int(site.ploidy.max())]


def _draw_site(
    panel: Axes, site: SiteView, ploidy: int, samples: Sequence[str], is_parent: Bools
) -> set[str]:
    """Draw the samples of one ploidy, and return the keys that the legend needs."""
    points = np.column_stack([site.alt_reads, site.ref_reads]).astype(float)
    longest = points.max(axis=1)
    present = (site.ploidy == ploidy) & (longest > 0)
    limit = _axis_limit(longest[present])
    # A very deep sample moves in along its ray, so that it keeps its read ratio.
    beyond = longest > limit
    points[beyond] *= (0.97 * limit / longest[beyond])[:, None]
    if limit < JITTER_BELOW:
        points += np.random.default_rng(0).uniform(-0.2, 0.2, points.shape)
    if present.any():
        _draw_lines(panel, site, ploidy, limit)
    else:
        panel.text(0.5, 0.5, "no reads", ha="center", color=GREY, transform=panel.transAxes)

    colours = _COLOURS[site.dosage % len(PALETTE)]
    faded = colours.copy()
    faded[:, 3] = np.interp(np.nan_to_num(site.certainty, nan=1), [0.4, 1], [0.15, 0.95])
    outlier = present & site.outlier
    uncalled = present & ~outlier & (site.dosage == UNKNOWN)
    called = present & ~outlier & ~uncalled
    size = float(np.clip(4000 / max(present.sum(), 1), 6, 26))

    def scatter(mask: Bools, **style: Any) -> None:
        is_many = mask.sum() > MAX_VECTOR_POINTS
        panel.scatter(*points[mask].T, rasterized=is_many, clip_on=False, zorder=3, **style)

    for mask, marker in ((called & ~beyond, "o"), (called & beyond, "^")):
        scatter(mask, c=faded[mask], s=size * (1 + (marker == "^")), marker=marker, linewidths=0)
    scatter(uncalled, facecolors="none", edgecolors=GREY, s=size, linewidths=0.7)
    scatter(outlier, color=INK, marker="x", s=size + 6, linewidths=0.6 + size / 40)
    parent = present & is_parent
    colours[~called] = 0
    scatter(parent, c=colours[parent], edgecolors=INK, marker="D", s=55, linewidths=1.2)
    few = [mask for mask in (parent, outlier & ~parent) if mask.sum() <= MAX_NAMED_POINTS]
    named = [sample for mask in few for sample in np.flatnonzero(mask).tolist()]
    _name_points(panel, [samples[sample] for sample in named], points[named], limit)

    panel.set(xlim=(-0.03 * limit, 1.06 * limit), ylim=(-0.03 * limit, 1.06 * limit))
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    masks = [called, called, uncalled, outlier, parent, present & beyond]
    return {name for name, mask in zip(_KEYS, masks, strict=True) if mask.any()}


def _axis_limit(reads: Floats) -> float:
    """Return a length that holds every sample, unless a few would squeeze the rest."""
    if not len(reads):
        return 5.0
    bulk = np.quantile(reads, 0.95, method="lower")
    is_squeezed = len(reads) >= 10 and reads.max() > 2 * bulk
    return max(5.0, 1.5 * bulk if is_squeezed else 1.05 * reads.max())


def _draw_lines(panel: Axes, site: SiteView, ploidy: int, limit: float) -> None:
    if not ploidy or np.isnan(site.bias + site.seq_error):
        return
    fractions = (1 - site.paralog.sum()) * np.arange(ploidy + 1) / ploidy + site.paralog[1]
    shares = expected_alt_share(fractions, site.seq_error, site.bias)
    for dosage, share in enumerate(shares):
        x, y = limit * np.array([share, 1 - share]) / max(share, 1 - share)
        colour = PALETTE[dosage % len(PALETTE)]
        panel.plot([0, x], [0, y], color=colour, linewidth=0.9, zorder=2)
        if dosage % -(-ploidy // 16) == 0:
            text = panel.text(1.03 * x, 1.03 * y, str(dosage), ha="center", va="center")
            text.set(color=colour, weight="bold", size=9 if ploidy <= 8 else 7)


def _name_points(panel: Axes, names: Sequence[str], points: Floats, limit: float) -> None:
    """Name the points from the highest down. A name that would cover another goes below it."""
    places: list[Floats] = []
    for at in np.argsort(-points[:, 1], kind="stable").tolist():
        place = points[at].copy()
        for other in places:
            if abs(other[0] - place[0]) < _NAME_WIDTH * limit:
                is_over = abs(other[1] - place[1]) < _NAME_HEIGHT * limit
                place[1] = other[1] - _NAME_HEIGHT * limit if is_over else place[1]
        places.append(place)
        name_point(panel, names[at], place, place[0] > 0.7 * limit)


def _parents_lines(site: SiteView) -> list[str]:
    """Name each parent with its dosage, on three lines at most."""
    # No-break spaces keep a name on the line of its dosage.
    pairs = [
        f"{label(name or '?', 16)} = {label(dosage, 2)}" for name, dosage in site.parental_dosages
    ]
    text = ", ".join(pair.replace(" ", "\N{NO-BREAK SPACE}") for pair in pairs)
    text = text and f"parents' dosages: {text}"
    return wrap(text, _SUBTITLE_WIDTH, max_lines=3, placeholder=" …", break_on_hyphens=False)


def _describe(panel: Axes, site: SiteView, remark: str, ploidy: int) -> None:
    estimates = [
        f"{name} {value:.{digits}g}"
        for name, value, digits in (
            ("bias", site.bias, 3),
            ("OD", site.overdispersion, 2),
            ("error", site.seq_error, 2),
            ("PMIS", round(site.pmis, 3), 2),
            ("LABELP", round(site.label_probability, 2), 2),
        )
        if not np.isnan(value)
    ]
    facts = [
        remark,
        f"ploidy {ploidy}" if ploidy else "",
        f"FILTER {label(';'.join(site.filters))}" if site.filters else "",
    ]
    # All five estimates on one line would be wider than the panel.
    reads, calls = "   ".join(estimates[:3]), "   ".join(estimates[3:])
    lines = [" · ".join(filter(None, facts)), *_parents_lines(site), reads or "not fitted", calls]
    subtitle = "\n".join(filter(None, lines))
    panel.set_title(label(site.name, 40), pad=17 + 10 * subtitle.count("\n"), weight="bold", size=9)
    panel.annotate(subtitle, (0, 1), (0, 5), color="#555555", **_SUBTITLE)
    panel.set_xlabel(f"ALT reads ({label(' + '.join(site.alts) or 'none', 16)})")
    panel.set_ylabel(f"REF reads ({label(site.ref, 16)})")
