"""The counts that may lie behind censored ones, each with a weight.

A cell's likelihood is the sum, over all counts that would be written as it is, of the chance of
their total times the Dirichlet-multinomial. Under a floor they are few and are listed. Above a
ceiling the sum is taken by quadrature, at twenty *nodes*.
"""

from collections.abc import Iterator
from itertools import combinations, islice, product

import numpy as np

from polygeno.core.arrays import Bools, Floats, Ints, Ints32
from polygeno.core.count_limits import CountLimits
from polygeno.model.reads.censored import IMPOSSIBLE, NONE, Completions

# Log depth at a site is logistic with this scale, a standard deviation of 0.63, as is usual between
# samples. Its tails are heavy, so a wrong guess of a hidden depth costs little.
DEPTH_SCALE = 0.35
# This share of the cells are empty whatever the depth of their site, as when a sample fails.
DROPOUT = 0.05
_NODES = 20
# In scales: the nodes reach this far beyond the site's usual depth.
_TAIL = 6
# Nodes are scaled down until no second allele has more reads, which keeps the gaps between them
# smaller than the scatter of the reads.
_SHARPEST = 128
# With two alleles at the ceiling, their log ratio runs this far each way: one copy in twelve.
_WIDEST_RATIO = 2.5
# Where more is hidden than that, the ceiling stands for so few reads that it only shows the allele.
_TOKEN_READS = 4
_MOST_UNDER_FLOOR = 64


def complete(
    reads: Ints32, limits: CountLimits, sequenced: Bools | None = None, empty_too: bool = True
) -> Completions:
    """Complete reads[site, allele, individual], given which individuals were sequenced.

    Without that each is judged alone: by its own depth, and only where it has reads.
    An empty cell is evidence too, since a heterozygote's reads are parted and so more often all
    under a floor. That holds for a site's samples together, but not for one that is thinly read.
    """
    if not any(limits):
        return NONE
    judged = sequenced if empty_too and sequenced is not None else reads.any(axis=1)
    site, individual = np.nonzero(limits.hides(reads).any(axis=1) & judged)
    if not len(site):
        return NONE
    cells = reads[site, :, individual]
    if sequenced is None:
        level = np.log(cells.sum(axis=1))
    else:
        level = usual_log_depth(reads[..., sequenced], limits)[site]
    kinds = (cells == 0) * bool(limits.floor) + 2 * _is_capped(cells, limits)
    groups = [
        (own, *_complete_cells(cells[own], level[own], kinds[own[0]], limits))
        for own in _equal_rows(kinds)
    ]
    most = max(log_weight.shape[1] for *_, log_weight in groups)
    found = Completions(
        np.zeros(len(reads), np.int64),
        np.repeat(reads[:, None], most, axis=1).astype(np.int32, order="C", copy=False),
        np.full((len(reads), most, reads.shape[2]), IMPOSSIBLE, np.float32),
    )
    found.log_weight[:, 0] = 0
    for own, counts, log_weight in groups:
        at, size, who = site[own], log_weight.shape[1], individual[own]
        found.reads[at, :size, :, who], found.log_weight[at, :size, who] = counts, log_weight
        found.nodes[at] = np.maximum(found.nodes[at], size)
    return found


def usual_log_depth(reads: Ints32, limits: CountLimits) -> Floats:
    """Estimate the centre of each site's log depths, of which the censored give only bounds."""
    depth = reads.sum(axis=1)
    is_above, is_below = _is_capped(reads, limits).any(axis=1), (depth == 0) & bool(limits.floor)
    logs = np.log(np.maximum(depth, max(limits.floor, 1)))
    # A depth that is known pulls both ways, and a bound one way.
    up, down = (depth > 0) * 1.0, ((depth > 0) & ~is_above | is_below) * 1.0
    # One more sample, of the mean depth, keeps the centre finite where all are capped.
    centre = (logs * up).sum(axis=1, keepdims=True) / np.maximum(up.sum(axis=1, keepdims=True), 1)
    logs = np.hstack([logs, centre])
    up, down = (np.pad(pull, [(0, 0), (0, 1)], constant_values=1) for pull in (up, down))
    for _ in range(8):
        below = 1 / (1 + np.exp((centre - logs) / DEPTH_SCALE))
        slope = (up * below - down * (1 - below)).sum(axis=1, keepdims=True)
        curvature = ((up + down) * below * (1 - below)).sum(axis=1, keepdims=True)
        centre = centre + DEPTH_SCALE * np.clip(slope / (curvature + 1e-9), -1.5, 1.5)
    return np.asarray(centre[:, 0])


def _is_capped(reads: Ints32, limits: CountLimits) -> Bools:
    """A sum over replicates may be above the ceiling, and is then a lower bound too."""
    return (reads >= limits.ceiling) & bool(limits.ceiling)


def _equal_rows(table: Ints) -> list[Ints]:
    order = np.lexsort(table.T)
    return np.split(order, 1 + np.flatnonzero(np.diff(table[order], axis=0).any(axis=1)))


def _complete_cells(
    cells: Ints32, level: Floats, kinds: Ints, limits: CountLimits
) -> tuple[Ints, Floats]:
    """Return counts[cell, node, allele] and log weights[cell, node] for cells[cell, allele].

    In all of them the same alleles are under the floor (kind 1), and at the ceiling (kind 2).
    """
    from scipy.special import gammaln  # slow to import

    capped, level = np.flatnonzero(kinds == 2), level[:, None]
    hidden = np.array(list(islice(_under_floor(kinds == 1, limits.floor), _MOST_UNDER_FLOOR)))
    if not len(capped):
        counts = cells[:, None] + hidden
        total = counts.sum(axis=2)
        from_here = _log_deeper(np.maximum(total - 0.5, 1e-9), level)
        chance = np.exp(from_here) * -np.expm1(_log_deeper(total + 0.5, level) - from_here)
        log_weight = np.log(chance + DROPOUT * (total == 0) + 1e-300)
    elif len(capped) == 1:
        # Beside a few hidden reads the likelihood is smooth in the depth, and fewer nodes will do.
        steps = max(_NODES // len(hidden), 6) if len(kinds) == 2 else _NODES
        parts = [_deepened(cells + more, capped[0], level, steps) for more in hidden]
        counts, log_weight = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
    else:
        counts, log_weight = _tilted(cells, capped, level)
    # Scaled so that an outlier, to whom all counts of one total are alike, is as likely as written.
    totals, alleles = np.column_stack([cells.sum(axis=1), counts.sum(axis=2)]), len(kinds)
    as_outlier = gammaln(totals + 1) - gammaln(totals + alleles)
    log_weight -= np.logaddexp.reduce(log_weight + as_outlier[:, 1:], axis=1, keepdims=True)
    orderings = gammaln(totals + 1)
    orderings -= gammaln(np.concatenate([cells[:, None], counts], axis=1) + 1).sum(axis=2)
    return counts, log_weight + as_outlier[:, :1] + orderings[:, 1:] - orderings[:, :1]


def _under_floor(is_zero: Bools, floor: int) -> Iterator[Ints]:
    """Yield the hidden reads of each allele, first those that the fewest alleles share."""
    zeros = np.flatnonzero(is_zero).tolist()
    for size in range(len(zeros) + 1):
        for counts, alleles in product(
            product(range(1, floor), repeat=size), combinations(zeros, size)
        ):
            hidden = np.zeros(len(is_zero), np.int64)
            hidden[list(alleles)] = counts
            yield hidden


def _log_deeper(depth: Floats | Ints, level: Floats) -> Floats:
    """Return the log chance of more reads than this."""
    return -np.logaddexp(0, (np.log(depth) - level) / DEPTH_SCALE)


def _deepened(cells: Ints, capped: int, level: Floats, steps: int) -> tuple[Ints, Floats]:
    """Give one allele more reads, at even steps of the log of the total."""
    total = cells.sum(axis=1, keepdims=True)
    first = np.log(total - 0.5)
    reach = np.maximum(level - first, 0) + _TAIL * DEPTH_SCALE
    edges = np.exp(first + reach * np.arange(steps + 1) / steps)
    deeper = np.exp(_log_deeper(edges, level) - _log_deeper(edges[:, :1], level))
    deeper[:, -1] = 0
    counts = np.repeat(cells[:, None], steps, axis=1).astype(float)
    counts[..., capped] += np.sqrt(edges[:, 1:] * edges[:, :-1]) - total
    others = total - cells[:, [capped]]
    counts *= np.minimum(_SHARPEST / np.maximum(others, 1), 1)[..., None]
    return np.rint(counts).astype(np.int64), np.log(-np.diff(deeper) + 1e-300)


def _tilted(cells: Ints32, capped: Ints, level: Floats) -> tuple[Ints, Floats]:
    """Give the first two capped alleles each ratio, with the fewest reads that it allows."""
    pair = cells[:, capped[:2]]
    ratio = np.exp(np.linspace(-_WIDEST_RATIO, _WIDEST_RATIO, _NODES + 1))
    shares = np.column_stack([np.ones_like(ratio), ratio]) / (1 + ratio[:, None])
    total = (pair[:, None] / shares).max(axis=2)
    least = pair.min(axis=1)[:, None, None]
    counts = np.repeat(cells[:, None], len(ratio), axis=1).astype(float)
    counts[..., capped[:2]] = total[..., None] * shares
    counts *= np.minimum(_SHARPEST / least, 1)
    # Each node stands for all deeper cells, and for the counts that lie within its step of ratio.
    log_weight = _log_deeper(total, level) + np.log(total * shares.prod(axis=1))
    is_vague = cells.sum(axis=1) - pair.sum(axis=1) > least[:, 0, 0] / 10
    counts[is_vague] = np.ceil(cells[:, None] * _TOKEN_READS / least)[is_vague]
    return np.rint(counts).astype(np.int64), log_weight
