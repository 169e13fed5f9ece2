"""What is reported of the families at a fitted site: the parents, and a test of segregation."""

import math

from polygeno.core.arrays import Floats
from polygeno.jit.compiling import subroutine
from polygeno.model.priors.families.pedigree import (
    STRAY,
    Graph,
    PedigreeBeliefs,
    child_units,
    family_parents,
    split_pair,
)
from polygeno.model.priors.shared_shapes import SharingUnits, shape_slopes, weigh_shapes
from polygeno.model.reads.units import Tables, Units

STATISTIC, FREEDOM, FIRST_PARENT = 0, 1, 2
_EM_STEPS = 24
# A dosage that the parents cannot give adds a degree of freedom if this many children have it.
_SEEN = 0.01
# Only rounding separates mirror images, and the first of them wins.
_ROUNDING = 1e-12


@subroutine
def _test_family(
    expected: Floats, group: SharingUnits, units: Units, tables: Tables, beliefs: PedigreeBeliefs
) -> tuple[float, float]:
    """Twice the log-likelihood that free dosage frequencies gain, and the degrees of freedom.

    Frequencies estimated at zero are not counted (Susko 2013), since they lie on the boundary.
    """
    dosages, free = len(expected), beliefs.free
    counts = beliefs.scratch[0, :dosages]
    only = beliefs.distinct[:1]  # the first pair is its own twin, so this is [0]
    null = gain = 0.0
    for step in range(_EM_STEPS + 1):
        for dosage in range(dosages if step < 2 else 0):
            # EM cannot leave zero, so it starts further from it than the null lies.
            stray = 0.02 if step else STRAY
            free[0, dosage] = (1 - stray) * expected[dosage] + stray / dosages
        if step in (0, _EM_STEPS):
            weigh_shapes(free, only, group, units, tables, counts)
            gain, null = counts[0] - null, counts[0]
        shape_slopes(free[0], group, units, tables, counts)
        children = 1e-300
        for dosage in range(dosages):
            counts[dosage] *= free[0, dosage]
            children += counts[dosage]
        for dosage in range(dosages):
            free[0, dosage] = counts[dosage] / children + 1e-9
    freedom = -1.0
    for dosage in range(dosages):
        freedom += expected[dosage] > 0 or counts[dosage] > _SEEN
    return 2 * max(gain, 0.0), freedom


@subroutine
def _rank_family(graph: Graph, beliefs: PedigreeBeliefs, chosen: Floats, family: int) -> int:
    """Enter a family in the tournament, and return its likeliest pair that agrees with `chosen`."""
    mother, father = family_parents(graph, family)
    known = 2 - math.isnan(chosen[mother]) - math.isnan(chosen[father])
    best, best_pair = -1.0, -1
    for pair in range(graph.pairs[family] if known < 2 else 0):
        first, second = split_pair(graph, family, pair)
        clash = abs(chosen[mother] - first) > 0 or abs(chosen[father] - second) > 0
        rank = known + beliefs.belief[family, pair]
        if not clash and rank > best + _ROUNDING:
            best, best_pair = rank, pair
    ranks = beliefs.ranks
    node = len(ranks) // 2 + family
    ranks[node] = best
    while node > 1:
        node //= 2
        ranks[node] = max(ranks[2 * node], ranks[2 * node + 1])
    return best_pair


@subroutine
def _choose_dosages(graph: Graph, beliefs: PedigreeBeliefs, chosen: Floats) -> None:
    """Choose the parents' dosages a pair at a time, surest family first.

    Each parent's own best dosage would not do: offspring cannot tell 1 × 3 from 3 × 1.
    """
    ranks = beliefs.ranks
    for parent in range(len(chosen)):
        chosen[parent] = math.nan
    for node in range(len(ranks)):
        ranks[node] = -1.0
    for family in range(len(graph.pairs)):
        _rank_family(graph, beliefs, chosen, family)
    while ranks[1] >= 0:
        node = 1
        while node < len(ranks) // 2:
            node = 2 * node + (ranks[2 * node] < ranks[1] - _ROUNDING)
        family = node - len(ranks) // 2
        parents = family_parents(graph, family)
        dosages = split_pair(graph, family, _rank_family(graph, beliefs, chosen, family))
        for side in range(2):
            parent = parents[side]
            if math.isnan(chosen[parent]):
                chosen[parent] = dosages[side]
                for i in range(
                    graph.parent_edge_start[parent], graph.parent_edge_start[parent + 1]
                ):
                    _rank_family(graph, beliefs, chosen, graph.edge_family[graph.parent_edges[i]])


@subroutine
def report_families(
    graph: Graph,
    beliefs: PedigreeBeliefs,
    units: Units,
    tables: Tables,
    outliers: float,
    out: Floats,
) -> None:
    """Write the test's statistic and freedom, summed over families, and each parent's dosage."""
    out[STATISTIC] = out[FREEDOM] = 0.0
    _choose_dosages(graph, beliefs, out[FIRST_PARENT:])

    for family in range(len(graph.pairs)):
        children = child_units(graph, units, family, outliers)
        likeliest = 0
        for pair in range(graph.pairs[family]):
            if beliefs.belief[family, pair] > beliefs.belief[family, likeliest]:
                likeliest = pair
        if children.stop > children.start:
            expected = graph.offspring[family, likeliest, : graph.child_dosages[family]]
            statistic, freedom = _test_family(expected, children, units, tables, beliefs)
            out[STATISTIC] += statistic
            out[FREEDOM] += freedom
