"""A site's log-likelihood and gradient: the read model joined to a prior.

numba settles `is None` at compile time, so a run without families or censored counts compiles none
of their code.
"""

from typing import NamedTuple

from polygeno.core.arrays import Floats, Ints, Ints32
from polygeno.jit.compiling import inlined, subroutine
from polygeno.jit.lanes import WIDTH, load, splat, total
from polygeno.model.priors.curves import (
    Population,
    fill_invariant,
    fill_population,
    population_scores,
)
from polygeno.model.priors.families.offspring import meiosis_gradient, renew_offspring
from polygeno.model.priors.families.pedigree import PedigreePrior, counted_twice, fill_pedigree
from polygeno.model.priors.families.segregation import report_families
from polygeno.model.priors.shape_mixture import fill_mixture
from polygeno.model.priors.shared_shapes import log_product
from polygeno.model.reads.artefacts import (
    OUTLIER_SHAPE,
    artefact_scores,
    describe_states,
    mix_states,
    prepare_artefacts,
)
from polygeno.model.reads.censored import Censored, censored_likelihood, keep_node, weigh_nodes
from polygeno.model.reads.likelihood import (
    ReadModel,
    apply_bayes,
    expected_shares,
    find_active_states,
    outlier_share,
    read_likelihood,
    read_scores,
)
from polygeno.model.reads.units import Layout, Tables, Units, merge_units, tabulate_reads


class Prior(NamedTuple):
    population: Population
    pedigree: PedigreePrior | None


class Site(NamedTuple):
    reads: ReadModel
    layout: Layout
    units: Units
    tables: Tables
    censored: Censored | None


@inlined
def _posterior(pedigree: PedigreePrior | None, site: Site, x: Floats) -> float:
    """Fill the posterior, and return what the log-likelihood has beyond the units' marginals."""
    layout, units, tables = site.layout, site.units, site.tables
    if pedigree is None or pedigree.population.is_invariant:
        apply_bayes(layout, units, x, tables)
        return 0.0
    renew_offspring(pedigree.meiosis, pedigree.graph, layout, x)
    of_families = fill_pedigree(pedigree, units, x, tables)
    apply_bayes(layout, units, x, tables)
    return of_families - counted_twice(pedigree.graph, units, tables)


@inlined
def _add_meiosis_slopes(pedigree: PedigreePrior | None, site: Site, x: Floats, out: Floats) -> None:
    """Add the slopes in pairing and double reduction, which no single unit owns."""
    if pedigree is not None and not pedigree.population.is_invariant:
        meiosis, graph, beliefs = pedigree.meiosis, pedigree.graph, pedigree.beliefs
        meiosis_gradient(meiosis, graph, beliefs, site.layout, site.units, x, site.tables, out)


@inlined
def report(pedigree: PedigreePrior | None, site: Site, x: Floats, out: Floats) -> None:
    """Write the parents' dosages and the test of segregation, if there are families."""
    if pedigree is not None and not pedigree.population.is_invariant:
        graph, beliefs = pedigree.graph, pedigree.beliefs
        report_families(graph, beliefs, site.units, site.tables, outlier_share(x), out)


@inlined
def is_mixture(prior: Prior, variant: int) -> bool:
    population = prior.population
    return len(population.mixture.shapes) > 0 and variant == 0 and not population.is_invariant


@subroutine
def _tabulate(site: Site, reads: Ints32) -> float:
    model = site.reads
    # Without artefacts an outlier's shares are uniform (Gerard et al., eq. 16).
    left_out = tabulate_reads(reads, OUTLIER_SHAPE if model.has_artefacts else 1, site.units)
    if model.has_artefacts:
        prepare_artefacts(model, site.layout, reads, site.units, site.tables.scratch)
    return left_out


@inlined
def prepare_site(site: Site, censored: Censored | None, reads: Ints32, index: int) -> float:
    """Tabulate reads[allele, individual]; return what the log-likelihoods leave out."""
    merge_units(site.layout, reads, site.units)
    if censored is None:
        return _tabulate(site, reads)
    completions = censored.completions
    censored.nodes[0] = completions.nodes[index] if len(completions.nodes) else 0
    for node in range(censored.nodes[0]):
        _tabulate(site, completions.reads[index, node])
        keep_node(site.units, censored, node)
    left_out = _tabulate(site, reads)
    if censored.nodes[0]:
        weigh_nodes(site.units, censored, index)
    return left_out


@inlined
def _fill_if_censored(site: Site, censored: Censored | None, x: Floats) -> bool:
    """Fill the states' likelihoods if this site has censored counts, and return whether it has."""
    if censored is None:
        return False
    is_censored = censored.nodes[0] > 0
    if is_censored:
        find_active_states(site.reads, site.layout, site.units, x, site.tables, is_censored)
        censored_likelihood(site.reads, site.layout, site.units, x, site.tables, censored)
    return is_censored


@inlined
def log_likelihood(prior: Prior, site: Site, index: int, variant: int, x: Floats) -> float:
    """Fill the tables at `x`; return the log-likelihood less what `prepare_site` leaves out."""
    reads, layout, units, tables = site.reads, site.layout, site.units, site.tables
    expected_shares(reads, layout, units.pooled_share, x, tables)
    describe_states(reads, layout, units.pooled_share, x, tables)
    if not _fill_if_censored(site, site.censored, x):
        find_active_states(reads, layout, units, x, tables, reads.judges_each_alone)
        read_likelihood(layout, units, units.counts, units.log_share, x, tables)
    whole, population = mix_states(reads, layout, units, x, tables), prior.population
    if population.is_invariant:
        fill_invariant(layout, units, tables.prior)
    elif is_mixture(prior, variant):
        whole += fill_mixture(population.mixture, layout, units, outlier_share(x), tables)
    else:
        fill_population(population, layout, units, index, variant, x, tables.prior)
    whole += _posterior(prior.pedigree, site, x)
    if not is_mixture(prior, variant):
        whole += log_product(tables.marginal, units, 0, units.group_start[-1])
    return whole


@inlined
def add_gradient(
    prior: Prior, site: Site, variant: int, x: Floats, free: Ints, gradient: Floats
) -> None:
    """Fill the scores of the last `log_likelihood`, and add their sums to `gradient`."""
    reads, layout, units, tables = site.reads, site.layout, site.units, site.tables
    _add_meiosis_slopes(prior.pedigree, site, x, gradient)
    read_scores(reads, layout, units, x, tables)
    if reads.has_artefacts:
        artefact_scores(reads, layout, units, x, tables)
    population_scores(prior.population, layout, units, tables, not is_mixture(prior, variant))
    for p in free:
        slope = splat(0)
        for u in range(0, units.group_start[-1], WIDTH):
            slope += load(units.weight, u) * load(tables.scores, p, u)
        gradient[p] += total(slope)
