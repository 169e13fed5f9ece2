"""The kernel of peeling, which visits each site of a segment in turn, with all gametes at once.

At a site, messages go up from each child to its parents' phases, and then down again. A gamete's
*pull* is the likelihood of its haplotypes, from its child's reads and offspring. Arrays end in an
axis of lanes, which is left out of the shapes below, and a *side* is 0 for eggs and 1 for pollen.
"""

from typing import NamedTuple

from polygeno.core.arrays import Bools, Floats, Floats32, Ints
from polygeno.jit.compiling import lanes_kernel, subroutine, unsigned
from polygeno.jit.lanemath import exp, flush_subnormals, log
from polygeno.jit.lanes import (
    WIDTH,
    Lanes,
    as_lanes,
    countdown,
    larger,
    splat,
    total,
    where_positive,
)
from polygeno.linkage import tuning
from polygeno.linkage.generations.meioses import States


class PeeledBeliefs(NamedTuple):
    """What lasts from one pass to the next."""

    giver: Ints  # [side, child]
    foreign: Floats32  # [site, haplotype] its chance in the population; this has no lanes
    reads: Floats32  # [site, block, dosage] likelihoods
    offspring: Floats32  # [site, block, phase] its likelihood from all of a member's gametes
    down: Floats32  # [site, block, side, haplotype] its chance; a founder's stay `foreign`
    # [locus + 1, block, side, state] likelihoods between the loci, each from the side that a pass
    # last crossed it from
    between: Floats32
    morgans: Floats  # [locus + 1]
    crossovers: Floats  # [locus + 1] expected in the last pass
    predicted: Floats32  # [site, block, dosage] from all but a member's own reads there


class SiteScratch(NamedTuple):
    state: Floats32  # [block, side, state] its chance, from the other loci
    changed: Floats32  # [block, side, state] the part of `between` that has just had a crossover
    sent: Floats32  # [block, side, phase] a gamete's likelihood of its parent's phase
    whole: Floats32  # [block, phase] first the sum of their logs, and then each member's posterior
    pull: Floats32  # [side, haplotype] as copied, before mutation; and last that of a foreign one
    patterns: Floats32  # [side, set, pattern]
    row: Floats32  # [state or phase]


class Route(NamedTuple):
    site: Ints  # [step]
    way_in: Ints  # [step] the interval by which the pass came to its locus
    way_out: Ints
    ends_locus: Bools
    looks_ahead: bool


@subroutine
def _normalise(values: Lanes) -> None:
    whole = splat(0)
    for i in range(len(values)):
        whole += values[i]
    scale = 1 / whole
    for i in range(len(values)):
        values[i] *= scale


@subroutine
def _clear(values: Lanes) -> None:
    for i in range(len(values)):
        values[i] = splat(0)


@subroutine
def _find_pulls(
    states: States, beliefs: PeeledBeliefs, site: int, block: int, scratch: SiteScratch
) -> None:
    reads = as_lanes(beliefs.reads)[site, block]
    offspring = as_lanes(beliefs.offspring)[site, block]
    down, pull = as_lanes(beliefs.down)[site, block], as_lanes(scratch.pull)
    haplotypes = len(states.mutation)
    carried = as_lanes(scratch.row)[:haplotypes]
    for side in range(2):
        own_step, other_step = (haplotypes, 1) if side else (1, haplotypes)
        for own in range(haplotypes):
            summed = splat(0)
            for other in range(haplotypes):
                phase = unsigned(own * own_step + other * other_step)
                summed += reads[states.dosage[phase]] * offspring[phase] * down[1 - side, other]
            carried[own] = summed
        _normalise(carried)
        _clear(pull[side])
        for own in range(haplotypes):
            pull[side, haplotypes] += beliefs.foreign[site, own] * carried[own]
            for copied in range(haplotypes):
                pull[side, copied] += states.mutation[copied, own] * carried[own]


@subroutine
def _send_up(states: States, giver: Ints, block: int, side: int, scratch: SiteScratch) -> None:
    """Fill `sent` for a block's gametes of one side, and add the logs to their parents' sums."""
    state, sent = as_lanes(scratch.state)[block, side], as_lanes(scratch.sent)[block, side]
    pull, patterns = as_lanes(scratch.pull)[side], as_lanes(scratch.patterns)[side]
    for homologs in range(len(patterns)):
        _clear(patterns[homologs])
    for each in range(len(states.homologs)):
        own, haplotype = patterns[states.homologs[each]], states.haplotype[each]
        for pattern in range(len(own)):
            own[pattern] += state[each] * pull[unsigned(haplotype[pattern])]
    for phase in range(len(sent)):
        summed = state[-1] * pull[-1]
        for homologs in range(len(patterns)):
            summed += patterns[homologs, unsigned(states.pattern[homologs, phase])]
        sent[phase], as_lanes(scratch.row)[phase] = summed, log(summed)
    for lane in range(min(WIDTH, giver.shape[1] - block * WIDTH)):
        parent = giver[side, block * WIDTH + lane]
        sums, place = scratch.whole[parent // WIDTH], unsigned(parent % WIDTH)
        for phase in range(len(sent)):
            sums[phase, place] += scratch.row[phase, lane]


@subroutine
def _join(
    states: States, beliefs: PeeledBeliefs, site: int, block: int, scratch: SiteScratch
) -> None:
    """Turn a block's sums into its `offspring`, and into each member's posterior phase."""
    reads = as_lanes(beliefs.reads)[site, block]
    offspring = as_lanes(beliefs.offspring)[site, block]
    down, whole = as_lanes(beliefs.down)[site, block], as_lanes(scratch.whole)[block]
    top, haplotypes = whole[0], len(states.mutation)
    for phase in range(len(whole)):
        top = larger(top, whole[phase])
    for pollen in range(haplotypes):
        for egg in range(haplotypes):
            phase = unsigned(pollen * haplotypes + egg)
            offspring[phase] = exp(larger(whole[phase] - top, -tuning.PEELED_NATS))
            inherited = down[0, egg] * down[1, pollen]
            whole[phase] = inherited * offspring[phase] * reads[states.dosage[phase]]


@subroutine
def _send_down(
    states: States, beliefs: PeeledBeliefs, site: int, block: int, side: int, scratch: SiteScratch
) -> None:
    """Fill `down` for a block's gametes of one side, and leave their parents' `patterns`."""
    state, sent = as_lanes(scratch.state)[block, side], as_lanes(scratch.sent)[block, side]
    patterns, copied = as_lanes(scratch.patterns)[side], as_lanes(scratch.pull)[side, :-1]
    for lane in range(WIDTH):
        parent = beliefs.giver[side, min(block * WIDTH + lane, beliefs.giver.shape[1] - 1)]
        whole, place = scratch.whole[parent // WIDTH], unsigned(parent % WIDTH)
        for phase in range(len(sent)):
            scratch.row[phase, lane] = whole[phase, place]
    phases = as_lanes(scratch.row)[: len(sent)]
    for phase in range(len(sent)):
        phases[phase] /= sent[phase]
    _normalise(phases)
    for homologs in range(len(patterns)):
        own = patterns[homologs]
        _clear(own)
        for phase in range(len(sent)):
            own[unsigned(states.pattern[homologs, phase])] += phases[phase]
    _clear(copied)
    for each in range(len(states.homologs)):
        own, haplotype = patterns[states.homologs[each]], states.haplotype[each]
        for pattern in range(len(own)):
            copied[unsigned(haplotype[pattern])] += state[each] * own[pattern]
    for carried in range(len(copied)):
        summed = state[-1] * beliefs.foreign[site, carried]
        for source in range(len(copied)):
            summed += states.mutation[source, carried] * copied[source]
        as_lanes(beliefs.down)[site, block, side, carried] = summed


@subroutine
def _advance(
    states: States,
    beliefs: PeeledBeliefs,
    route: Route,
    step: int,
    at: tuple[int, int],
    scratch: SiteScratch,
) -> None:
    """Carry the gametes of a block and side past a locus, and count their last crossovers."""
    (block, side), way_in, way_out = at, route.way_in[step], route.way_out[step]
    arriving = as_lanes(beliefs.between)[way_in, block, side]
    leaving = as_lanes(beliefs.between)[way_out, block, side]
    changed, passed = as_lanes(scratch.changed)[block, side], as_lanes(scratch.row)[: len(arriving)]
    pull, patterns = as_lanes(scratch.pull)[side], as_lanes(scratch.patterns)[side]
    whole = crossed = splat(0)
    for each in range(len(passed)):
        emission = pull[-1]
        if each < len(states.homologs):
            own, haplotype = patterns[states.homologs[each]], states.haplotype[each]
            emission = splat(0)
            for pattern in range(len(own)):
                emission += own[pattern] * pull[unsigned(haplotype[pattern])]
        passed[each] = arriving[each] * emission
        weight = states.stationary[each] * (leaving[each] if route.looks_ahead else splat(1))
        whole += weight * passed[each]
        crossed += weight * emission * changed[each]
    is_child = countdown(beliefs.giver.shape[1] - block * WIDTH)
    beliefs.crossovers[way_in] += total(where_positive(is_child, crossed / whole, 0))

    _normalise(passed)
    afresh, morgans = splat(0), beliefs.morgans[way_out]
    for each in range(len(passed)):
        afresh += tuning.RESTARTS * states.stationary[each] * passed[each]
    for each in range(len(passed)):
        moved, rate = afresh, tuning.RESTARTS
        for change in range(states.rate.shape[1]):
            moved += states.rate[each, change] * passed[unsigned(states.neighbour[each, change])]
            rate += states.rate[each, change]
        changed[each] = morgans * moved
        leaving[each] = (1 - morgans * rate) * passed[each] + changed[each]


@subroutine
def _predict(states: States, beliefs: PeeledBeliefs, site: int, block: int) -> None:
    down, offspring = as_lanes(beliefs.down)[site, block], as_lanes(beliefs.offspring)[site, block]
    predicted, haplotypes = as_lanes(beliefs.predicted)[site, block], len(states.mutation)
    _clear(predicted)
    for pollen in range(haplotypes):
        for egg in range(haplotypes):
            phase = unsigned(pollen * haplotypes + egg)
            predicted[states.dosage[phase]] += down[0, egg] * down[1, pollen] * offspring[phase]
    _normalise(predicted)


@lanes_kernel
def visit_sites(states: States, beliefs: PeeledBeliefs, route: Route, scratch: SiteScratch) -> None:
    """Make one pass along the `route`. `crossovers` and `changed` must come in as zeros."""
    was_flushing = flush_subnormals(True)
    between, children, blocks = as_lanes(beliefs.between), len(scratch.state), len(scratch.whole)
    for step in range(len(route.site)):
        site, way_in, way_out = route.site[step], route.way_in[step], route.way_out[step]
        for block in range(blocks):
            _clear(as_lanes(scratch.whole)[block])
        for block in range(children):
            _find_pulls(states, beliefs, site, block, scratch)
            for side in range(2):
                state = as_lanes(scratch.state)[block, side]
                for each in range(len(state)):
                    ahead = between[way_out, block, side, each] if route.looks_ahead else splat(1)
                    behind = between[way_in, block, side, each]
                    state[each] = states.stationary[each] * behind * ahead
                _normalise(state)
                _send_up(states, beliefs.giver, block, side, scratch)
        for block in range(blocks):
            _join(states, beliefs, site, block, scratch)
        for block in range(children):
            for side in range(2):
                _send_down(states, beliefs, site, block, side, scratch)
            if route.ends_locus[step]:
                _find_pulls(states, beliefs, site, block, scratch)
                for side in range(2):
                    _advance(states, beliefs, route, step, (block, side), scratch)
        for block in range(blocks):
            _predict(states, beliefs, site, block)
    flush_subnormals(was_flushing)
