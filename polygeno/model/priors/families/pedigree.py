"""The prior of parents and their offspring, with the parents' dosages summed out.

Each parent is a variable and each family a factor on its two parents (and on those of its children
that are parents in turn). Belief propagation gives the likelihood and every individual's prior
given everyone else's reads. It is exact unless the matings form a loop.

A *pair* is the dosages of a family's parents: mother's × (father's ploidy + 1) + father's, or just
the dosage after selfing.
"""

import math
from typing import NamedTuple

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.compiling import inlined, subroutine
from polygeno.jit.lanes import WIDTH, load, store, where_positive
from polygeno.jit.vectormath import exp
from polygeno.model.priors.curves import Population
from polygeno.model.priors.families.gametes import Meiosis
from polygeno.model.priors.shared_shapes import (
    SharingUnits,
    fill_from_shapes,
    log_product,
    weigh_shapes,
    weights_until,
)
from polygeno.model.reads.likelihood import outlier_share
from polygeno.model.reads.units import Tables, Units

# Share of offspring whose dosage is uniform, whatever their parents'. It is updog's.
STRAY = 0.001
_MAX_ROUNDS = 40
# A family is left alone until its parents' chances have moved by this much.
_SETTLED = 1e-4
_TINY = 1e-100


class Graph(NamedTuple):
    """An *edge* joins a family to a parent: its mother, its father if another, then children."""

    group: Ints  # [parent] which holds it alone
    dosages: Ints  # [parent] ploidy + 1
    founder: Floats  # [parent, dosage] its prior, or ones if its family or population gives that
    edge_start: Ints  # [family + 1]
    edge_parent: Ints  # [edge]
    edge_family: Ints  # [edge]
    parent_edge_start: Ints  # [parent + 1]
    parent_edges: Ints
    selfed: Ints  # [family] 0 or 1
    pairs: Ints  # [family] how many
    child_dosages: Ints  # [family]
    children: Ints  # [family] the group of its children that are not parents, or -1
    twin: Ints  # [family, pair] the first pair with the same offspring
    offspring: Floats  # [family, pair, dosage]


class PedigreeBeliefs(NamedTuple):
    chances: Floats32  # [family, pair, dosage] of a child, strays included
    support: Floats  # [family, pair] of all its childless children, scaled
    belief: Floats  # [family, pair]
    own: Floats  # [parent, dosage] prior × likelihood
    posterior: Floats  # [parent, dosage] that times all the messages to it
    drift: Floats  # [parent] how far its posterior has moved, in all
    drift_seen: Floats  # [edge] what that was when the family was last updated
    log_term: Floats  # [family] of the Bethe sum
    to_parent: Floats  # [edge, dosage]
    to_family: Floats  # [edge, dosage]
    through: Floats  # [edge, pair] what a child's edge says of each pair
    scratch: Floats  # [row, dosage]
    distinct: Ints  # [pair] scratch
    free: Floats32  # [1, dosage] a shape that no pair need give; scratch
    ranks: Floats  # [node] a tournament of the families, whose root is node 1; scratch


class PedigreePrior(NamedTuple):
    population: Population
    graph: Graph
    meiosis: Meiosis | None  # None unless pairing or double reduction is estimated
    beliefs: PedigreeBeliefs


@inlined
def split_pair(graph: Graph, family: int, pair: int) -> tuple[int, int]:
    if graph.selfed[family]:
        return pair, pair
    width = graph.dosages[graph.edge_parent[graph.edge_start[family] + 1]]
    return pair // width, pair % width


@inlined
def family_parents(graph: Graph, family: int) -> tuple[int, int]:
    edge = graph.edge_start[family]
    return graph.edge_parent[edge], graph.edge_parent[edge + 1 - graph.selfed[family]]


@inlined
def child_units(graph: Graph, units: Units, family: int, outliers: float) -> SharingUnits:
    group = graph.children[family]
    start, stop = (0, 0) if group < 0 else (units.group_start[group], units.group_start[group + 1])
    return SharingUnits(start, stop, graph.child_dosages[family], outliers)


@subroutine
def _rescale(values: Floats) -> float:
    """Make them sum to 1 and keep them off zero; return what they summed to."""
    total = 1e-300
    for i in range(len(values)):
        total += values[i]
    scale = 1 / total
    for i in range(len(values)):
        values[i] = values[i] * scale + _TINY
    return total


@subroutine
def _weigh_pairs(
    graph: Graph, beliefs: PedigreeBeliefs, units: Units, outliers: float, tables: Tables
) -> float:
    """Fill `chances` and `support`; return the log of what was scaled out."""
    log_scale = 0.0
    for family in range(len(graph.pairs)):
        children = child_units(graph, units, family, outliers)
        chances, dosages = beliefs.chances[family], children.dosages
        support, distinct, top = beliefs.support[family], 0, -1e300
        for pair in range(graph.pairs[family]):
            for dosage in range(dosages):
                chance = graph.offspring[family, pair, dosage]
                chances[pair, dosage] = (1 - STRAY) * chance + STRAY / dosages
            beliefs.distinct[distinct] = pair
            distinct += graph.twin[family, pair] == pair
        pairs = beliefs.distinct[:distinct]
        weigh_shapes(chances, pairs, children, units, tables, support)
        for pair in pairs:
            top = max(top, support[pair])
        for pair in range(graph.pairs[family]):
            twin = graph.twin[family, pair]
            support[pair] = support[twin] if twin < pair else exp(max(support[pair] - top, -200.0))
        log_scale += top
    return log_scale


@subroutine
def _gather(graph: Graph, to_parent: Floats, parent: int, out: Floats) -> float:
    """Multiply `out` by all the messages to a parent, rescale it, and return the log of its sum."""
    log_total = 0.0
    for i in range(graph.parent_edge_start[parent], graph.parent_edge_start[parent + 1]):
        for dosage in range(len(out)):
            out[dosage] *= to_parent[graph.parent_edges[i], dosage]
        log_total += math.log(_rescale(out))
    return log_total


@subroutine
def _send(graph: Graph, beliefs: PedigreeBeliefs, edge: int, message: Floats) -> float:
    """Replace the message to an edge's parent; return how well it agrees with the one back."""
    parent, overlap, change = graph.edge_parent[edge], 1e-300, 0.0
    _rescale(message)
    for dosage in range(len(message)):
        beliefs.to_parent[edge, dosage] = message[dosage]
        overlap += message[dosage] * beliefs.to_family[edge, dosage]
    for dosage in range(len(message)):
        posterior = message[dosage] * beliefs.to_family[edge, dosage] / overlap
        change = max(change, abs(posterior - beliefs.posterior[parent, dosage]))
        beliefs.posterior[parent, dosage] = posterior
    beliefs.drift[parent] += change
    beliefs.drift_seen[edge] = beliefs.drift[parent]
    return overlap


@subroutine
def _update_family(graph: Graph, beliefs: PedigreeBeliefs, family: int) -> float:
    """Renew a family's belief and messages, and return its term of the Bethe sum."""
    first, last = graph.edge_start[family], graph.edge_start[family + 1]
    first_child = first + 2 - graph.selfed[family]
    belief, chances = beliefs.belief[family, : graph.pairs[family]], beliefs.chances[family]
    for edge in range(first, last):
        parent, total = graph.edge_parent[edge], 1e-300
        message = beliefs.to_family[edge, : graph.dosages[parent]]
        for dosage in range(len(message)):
            message[dosage] = beliefs.posterior[parent, dosage] / beliefs.to_parent[edge, dosage]
            total += message[dosage]
        for dosage in range(len(message)):
            message[dosage] /= total

    log_total, child = 0.0, beliefs.scratch[0, : graph.child_dosages[family]]
    for pair in range(len(belief)):
        belief[pair] = beliefs.support[family, pair]
    for edge in range(first_child, last):
        for pair in range(len(belief)):
            through = 0.0
            for dosage in range(len(child)):
                through += chances[pair, dosage] * beliefs.to_family[edge, dosage]
            beliefs.through[edge, pair] = through
            belief[pair] *= through
        log_total += math.log(_rescale(belief))

    of_mother, of_father = beliefs.to_family[first], beliefs.to_family[first_child - 1]
    to_mother = beliefs.scratch[1, : graph.dosages[graph.edge_parent[first]]]
    to_father = beliefs.scratch[2, : len(belief) // len(to_mother)]
    for father in range(len(to_father)):
        to_father[father] = 0.0
    for mother in range(len(to_mother)):
        row, summed = belief[mother * len(to_father) :], 0.0
        for father in range(len(to_father)):
            mate = 1.0 if graph.selfed[family] else of_father[father]
            summed += row[father] * mate
            to_father[father] += row[father] * of_mother[mother]
            row[father] *= of_mother[mother] * mate
        to_mother[mother] = summed
    log_total += math.log(_rescale(belief) / _send(graph, beliefs, first, to_mother))
    if not graph.selfed[family]:
        log_total -= math.log(_send(graph, beliefs, first + 1, to_father))

    for edge in range(first_child, last):
        for dosage in range(len(child)):
            child[dosage] = 0.0
        for pair in range(len(belief)):
            rest = belief[pair] / beliefs.through[edge, pair]
            for dosage in range(len(child)):
                child[dosage] += rest * chances[pair, dosage]
        log_total -= math.log(_send(graph, beliefs, edge, child))
    return log_total


@subroutine
def _propagate(graph: Graph, beliefs: PedigreeBeliefs) -> float:
    """Sweep back and forth over the families whose parents have changed; sum their terms."""
    for edge in range(len(graph.edge_parent)):
        beliefs.drift_seen[edge] = -math.inf
        for dosage in range(beliefs.to_parent.shape[1]):
            beliefs.to_parent[edge, dosage] = 1.0
    families = len(graph.pairs)
    for turn in range(_MAX_ROUNDS):
        has_settled = True
        for i in range(families):
            family, unseen = families - 1 - i if turn % 2 else i, 0.0
            for edge in range(graph.edge_start[family], graph.edge_start[family + 1]):
                unseen += beliefs.drift[graph.edge_parent[edge]] - beliefs.drift_seen[edge]
            if unseen > _SETTLED:
                beliefs.log_term[family], has_settled = (
                    _update_family(graph, beliefs, family),
                    False,
                )
        if has_settled:
            break
    log_families = 0.0
    for family in range(families):
        log_families += beliefs.log_term[family]
    return log_families


@inlined
def fill_pedigree(pedigree: PedigreePrior, units: Units, x: Floats, tables: Tables) -> float:
    """Write the priors of parents and children; return their log-likelihood less `log_scale`.

    Founders that belong to a population come with their prior filled in.
    """
    graph, beliefs = pedigree.graph, pedigree.beliefs
    outliers = outlier_share(x)
    for parent in range(len(graph.group)):
        group = graph.group[parent]
        unit, dosages = units.group_start[group], graph.dosages[parent]
        for dosage in range(dosages):
            if pedigree.population.of_group[group] < 0:
                tables.prior[dosage, unit] = graph.founder[parent, dosage]
            reads = (1 - outliers) * tables.likelihood[dosage, unit]
            reads += outliers * tables.outlier_likelihood[unit]
            beliefs.own[parent, dosage] = tables.prior[dosage, unit] * reads
            beliefs.posterior[parent, dosage] = beliefs.own[parent, dosage]
        beliefs.drift[parent] = 0.0
    log_likelihood = _weigh_pairs(graph, beliefs, units, outliers, tables)
    log_likelihood += _propagate(graph, beliefs)

    for parent in range(len(graph.group)):
        unit = units.group_start[graph.group[parent]]
        others = beliefs.scratch[0, : graph.dosages[parent]]
        for dosage in range(len(others)):
            others[dosage] = beliefs.own[parent, dosage]
        log_likelihood += _gather(graph, beliefs.to_parent, parent, others)
        for dosage in range(len(others)):
            others[dosage] = tables.prior[dosage, unit]
        _gather(graph, beliefs.to_parent, parent, others)
        for dosage in range(len(others)):
            tables.prior[dosage, unit] = others[dosage]
    for family in range(len(graph.pairs)):
        belief = beliefs.belief[family, : graph.pairs[family]]
        children = child_units(graph, units, family, outliers)
        fill_from_shapes(beliefs.chances[family], belief, children, tables)
    return log_likelihood


@subroutine
def counted_twice(graph: Graph, units: Units, tables: Tables) -> float:
    """The part of the marginals' product that `fill_pedigree` has already accounted for."""
    total = 0.0
    for parent in range(len(graph.group)):
        total += math.log(tables.marginal[units.group_start[graph.group[parent]]])
    for family in range(len(graph.pairs)):
        start, stop, _, _ = child_units(graph, units, family, 0.0)
        for u in range(start, stop, WIDTH):
            marginal = where_positive(weights_until(units, u, stop), load(tables.marginal, u), 1)
            store(marginal, tables.scratch, u)
        total += log_product(tables.scratch, units, start, stop)
    return total
