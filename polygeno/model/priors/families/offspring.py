"""Each family's offspring when pairing or double reduction is estimated, and the slopes in those.

numba settles `meiosis is None` at compile time, so other families compile none of this.
"""

from polygeno.core.arrays import Floats
from polygeno.jit.compiling import subroutine
from polygeno.model.priors.families.gametes import Meiosis, mix_gametes
from polygeno.model.priors.families.pedigree import (
    STRAY,
    Graph,
    PedigreeBeliefs,
    child_units,
    family_parents,
    split_pair,
)
from polygeno.model.priors.shared_shapes import NEGLIGIBLE, shape_slopes
from polygeno.model.reads.likelihood import outlier_share
from polygeno.model.reads.units import Layout, Tables, Units


@subroutine
def renew_offspring(meiosis: Meiosis | None, graph: Graph, layout: Layout, x: Floats) -> None:
    """Fill `graph.offspring` from the gametes at these parameters."""
    if meiosis is None:
        return
    for parent in range(len(graph.group)):
        block = layout.group_block[graph.group[parent]]
        mix_gametes(meiosis, parent, block, graph.dosages[parent] - 1, x, x, False)
    for family in range(len(graph.pairs)):
        mother, father = family_parents(graph, family)
        for pair in range(graph.pairs[family]):
            first, second = split_pair(graph, family, pair)
            offspring = graph.offspring[family, pair]
            for dosage in range(len(offspring)):
                offspring[dosage] = 0.0
            for egg in range(graph.dosages[mother] // 2 + 1):
                for pollen in range(graph.dosages[father] // 2 + 1):
                    offspring[egg + pollen] += (
                        meiosis.gametes[mother, first, egg]
                        * meiosis.gametes[father, second, pollen]
                    )


@subroutine
def meiosis_gradient(
    meiosis: Meiosis | None,
    graph: Graph,
    beliefs: PedigreeBeliefs,
    layout: Layout,
    units: Units,
    x: Floats,
    tables: Tables,
    gradient: Floats,
) -> None:
    """Add the slopes in the pairing and double reduction parameters."""
    if meiosis is None:
        return
    outliers = outlier_share(x)
    for family in range(len(graph.pairs)):
        mother, father = family_parents(graph, family)
        children = child_units(graph, units, family, outliers)
        first_child = graph.edge_start[family] + 2 - graph.selfed[family]
        chances, pull = beliefs.chances[family], beliefs.scratch[0, : graph.child_dosages[family]]
        for pair in range(graph.pairs[family]):
            if beliefs.belief[family, pair] < NEGLIGIBLE:
                continue
            shape_slopes(chances[pair], children, units, tables, pull)
            for dosage in range(len(pull)):
                total = pull[dosage]
                for edge in range(first_child, graph.edge_start[family + 1]):
                    total += beliefs.to_family[edge, dosage] / beliefs.through[edge, pair]
                pull[dosage] = (1 - STRAY) * beliefs.belief[family, pair] * total
            first, second = split_pair(graph, family, pair)
            for egg in range(graph.dosages[mother] // 2 + 1):
                for pollen in range(graph.dosages[father] // 2 + 1):
                    both = pull[egg + pollen]
                    meiosis.pull[mother, first, egg] += (
                        both * meiosis.gametes[father, second, pollen]
                    )
                    meiosis.pull[father, second, pollen] += (
                        both * meiosis.gametes[mother, first, egg]
                    )
    for parent in range(len(graph.group)):
        block = layout.group_block[graph.group[parent]]
        mix_gametes(meiosis, parent, block, graph.dosages[parent] - 1, x, gradient, True)
