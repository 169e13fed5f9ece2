"""This is one pass of belief propagation along a segment, under the founder model.

Each of an individual's chromosomes is a Markov chain over a few founder haplotypes, and each
founder carries REF or ALT at each site. The chains meet in the likelihood of their summed alleles,
and the individuals meet in the founders' alleles, to which each sends a message. What an individual
is told at a site leaves out its own reads there, and its own message.

Individuals come in blocks of one ploidy, and the last axis of an array is the lane in a block. A
segment is too large for the CPU's cache, so each block's work fetches the next one's numbers.
"""

from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints
from polygeno.jit.compiling import inlined, kernel
from polygeno.jit.lanemath import flush_subnormals
from polygeno.jit.lanes import Lanes, as_lanes, larger, prefetch, smaller, splat, total
from polygeno.jit.vectormath import exp
from polygeno.linkage.haplotypes import tuning

# A block's messages[chromosome, founder], from the sites just passed and from those still to come.
Sides = tuple[Lanes, Lanes]


class PassInputs(NamedTuple):
    """A pass reads these, and does not change them."""

    individuals: int
    ploidy: Ints  # [block]
    present: Floats32  # [block, lane] 1 for an individual and 0 for padding
    likelihood: Floats32  # [site, dosage, block, lane]
    curvature: Floats  # [site] of an individual's log-likelihood in its expected dosage
    founder_weight: Floats32  # [chromosome, founder] the chance of drawing it
    locus: Ints  # [site] shared by the sites that are on the same reads
    emitted: Bools  # [site] whether the chains emit it, as they do one site of each locus
    switch: Floats  # [locus + 1] the chance of a new draw before the locus


class Beliefs(NamedTuple):
    """A pass updates these."""

    log_odds: Floats32  # [site, founder] of ALT: the prior, the messages and the offset
    ref_odds: Floats32  # [site, founder] exp(−log_odds)
    offset: Floats32  # [site, founder] the random start and the steps put off; it decays
    copies: Floats32  # [site, founder] in an average individual
    response: Floats32  # [site, founder] slope of the mean dosage in the log odds
    messages: Floats32  # [site, block, founder, lane] each individual's part in the log odds
    # [locus + 1, block, chromosome, founder, lane] between the loci. Each comes from the side that
    # a pass last crossed it from, so the two around the current locus both lead to it.
    chain_messages: Floats32
    predicted: Floats32  # [site, dosage, block, lane] without the individual's reads at the site
    switches: Floats  # [locus + 1] expected number of new draws


class Sweep(NamedTuple):
    """These settings change from pass to pass."""

    route: Ints  # [step] the sites in order, with the emitted site of each locus last
    rising: bool  # whether the route goes up the positions
    order: Ints  # [turn] in which the founders are updated
    # Unless this is set, predictions lean against an individual's own reads. That helps the
    # founders to take shape, but would be wrong in a prior.
    exact: bool
    looks: int  # at each site's reads; with two, the chains move on with the founders' new alleles


class Scratch(NamedTuple):
    """This is working memory for the current site, and from `alt` on for the current block."""

    new_draw: Floats32  # [chromosome, founder] the chance of one on the way out
    proposals: Floats32  # [founder, block, new message or copies, lane]
    moved: Floats32  # [block, lane] change of dosage since the proposals were made
    alt: Floats32  # [founder, lane] chance of ALT, without the individual's message
    chains: Floats32  # [chromosome, CHAIN_COLUMNS, lane]
    sums: Floats32  # [chromosome + 1, dosage, lane]


# A chain's normalising constant, its chance of ALT given both sides and given one, its likelihood
# as REF + SLOPE × allele, and SCALE × SLOPE.
CHAIN_COLUMNS = 6
_SCALE, _ALT, _ALT_FORWARD, _REF, _SLOPE, _PULL = range(CHAIN_COLUMNS)


@inlined
def _founder_alleles(beliefs: Beliefs, alt: Lanes, site: int, block: int, restoring: float) -> None:
    """Fill `alt` with the founders' chances of ALT, without each individual's messages.

    The others have undone the part of those messages that would move everyone's dosage alike.
    `restoring` is the curvature with which they do so; at 0, that part is taken out twice.
    """
    messages, response, copies = as_lanes(beliefs.messages), beliefs.response, beliefs.copies
    undone, resistance = splat(0.0), splat(1 / (restoring + 1e-6))
    for f in range(len(alt) if restoring > 0 else 0):
        undone += messages[site, block, f] * response[site, f]
        resistance += response[site, f] * copies[site, f]
    undone /= resistance
    for f in range(len(alt)):
        prefetch(messages, site, block + 1, f)
        own = smaller(larger(messages[site, block, f] - undone * copies[site, f], -4.0), 4.0)
        # The odds over exp(own), by the square of a Padé approximant to exp(own / 2).
        even = 48 + own * own
        down, up = even - 12 * own, even + 12 * own
        kept = down * down
        whole = kept + up * up * beliefs.ref_odds[site, f]
        alt[f] = tuning.MISCOPY + (1 - 2 * tuning.MISCOPY) * (kept / whole)


@inlined
def _weigh_reads(
    given: PassInputs, beliefs: Beliefs, scratch: Scratch, site: int, block: int, sides: Sides
) -> None:
    """Predict a block's dosages, and find what its reads say of each chromosome."""
    alt, chains, sums = as_lanes(scratch.alt), as_lanes(scratch.chains), as_lanes(scratch.sums)
    likelihood, predicted = as_lanes(given.likelihood), as_lanes(beliefs.predicted)
    ploidy, (forward, backward) = given.ploidy[block], sides
    for c in range(ploidy):
        mass = carrying = passing = splat(0.0)
        for f in range(len(alt)):
            with_alt = forward[c, f] * alt[f]
            mass += forward[c, f] * backward[c, f]
            carrying += with_alt * backward[c, f]
            passing += with_alt
        chains[c, _SCALE], chains[c, _ALT_FORWARD] = 1 / mass, passing
        chains[c, _ALT] = carrying * chains[c, _SCALE]

    # sums[c, g]: the likelihood if chromosomes 0 to c carry g, averaged over the later ones.
    for g in range(ploidy + 1):
        prefetch(likelihood, site, g, block + 1)
        prefetch(predicted, site, g, block + 1)
        sums[ploidy - 1, g] = likelihood[site, g, block]
    for c in range(ploidy - 1, 0, -1):
        for g in range(c + 1):
            sums[c - 1, g] = sums[c, g] + chains[c, _ALT] * (sums[c, g + 1] - sums[c, g])
    scale = 1 / (sums[0, 0] + chains[0, _ALT] * (sums[0, 1] - sums[0, 0]))
    # The last row builds up the distribution of the chromosomes before c.
    sums[ploidy, 0] = splat(1.0)
    for c in range(ploidy):
        if_ref = if_alt = raised = splat(0.0)
        for g in range(c + 1):
            chance = sums[ploidy, g]
            if_ref += chance * sums[c, g]
            if_alt += chance * sums[c, g + 1]
            sums[ploidy, g] = chance * (1 - chains[c, _ALT]) + raised
            raised = chance * chains[c, _ALT]
        sums[ploidy, c + 1] = raised
        chains[c, _REF], chains[c, _SLOPE] = if_ref * scale, (if_alt - if_ref) * scale
        chains[c, _PULL] = chains[c, _SCALE] * chains[c, _SLOPE]
    for g in range(ploidy + 1):
        predicted[site, g, block] = sums[ploidy, g]


@inlined
def _message(alt: Lanes, slope: Lanes) -> Lanes:
    """Return the log-likelihood ratio of an individual's reads if a founder carries ALT.

    log(a / b) is 2 atanh((a − b) / (a + b)). A Padé approximant to that is within 3.7, which also
    bounds one individual's influence.
    """
    both = larger(2 + (1 - 2 * alt) * slope, larger(slope, 0 - slope))
    # In t = slope / both it is t (30 − 8t²) / (15 − 9t²), but a division costs eight products.
    wide, narrow = both * both, slope * slope
    return slope * (wide * (10 / 3) - narrow * (8 / 9)) / (both * (wide * (5 / 3) - narrow))


@inlined
def _propose_messages(given: PassInputs, scratch: Scratch, block: int, sides: Sides) -> None:
    """Find a block's new messages to the founders, two at a time to share the loads."""
    alt, chains = as_lanes(scratch.alt), as_lanes(scratch.chains)
    proposals, present = as_lanes(scratch.proposals), as_lanes(given.present)[block]
    forward, backward = sides
    for even in range(0, len(alt), 2):
        odd = min(even + 1, len(alt) - 1)
        even_slope = even_copies = odd_slope = odd_copies = splat(0.0)
        for c in range(given.ploidy[block]):
            scale, pull = chains[c, _SCALE], chains[c, _PULL]
            # The next block's messages follow these.
            prefetch(backward, len(backward) + c, even)
            prefetch(backward, len(backward) + c, odd)
            joint = forward[c, even] * backward[c, even]
            even_slope, even_copies = even_slope + joint * pull, even_copies + joint * scale
            joint = forward[c, odd] * backward[c, odd]
            odd_slope, odd_copies = odd_slope + joint * pull, odd_copies + joint * scale
        proposals[even, block, 0] = _message(alt[even], even_slope)
        proposals[even, block, 1] = even_copies * present
        proposals[odd, block, 0] = _message(alt[odd], odd_slope)
        proposals[odd, block, 1] = odd_copies * present
    as_lanes(scratch.moved)[block] = splat(0.0)


@inlined
def _update_founder(
    given: PassInputs, beliefs: Beliefs, scratch: Scratch, site: int, f: int
) -> None:
    """Update one founder's allele.

    Founders that all answered the same misfit would overshoot it, so each sees how far those
    before it have moved the dosages.
    """
    proposals, moved, messages = (
        as_lanes(scratch.proposals),
        as_lanes(scratch.moved),
        as_lanes(beliefs.messages),
    )
    changes = copies = splat(0.0)
    curvature = splat(given.curvature[site])
    for block in range(len(moved)):
        message = proposals[f, block, 0] - curvature * proposals[f, block, 1] * moved[block]
        change = tuning.DAMPING * (message - messages[site, block, f])
        messages[site, block, f] += change
        changes += change
        copies += proposals[f, block, 1]

    before, offset = beliefs.log_odds[site, f], beliefs.offset[site, f]
    wanted = total(changes) - tuning.DAMPING * offset
    longest = tuning.LONGEST_STEP * max(len(scratch.new_draw) / 4, 1.0)
    step = min(max(wanted, -longest), longest)
    beliefs.log_odds[site, f] = before + step
    beliefs.offset[site, f] = (1 - tuning.DAMPING) * offset + step - wanted
    ref_odds = exp(-min(max(before + step, -tuning.SUREST), tuning.SUREST))
    chance = 1 / (1 + ref_odds)
    rise = splat(chance - 1 / (1 + beliefs.ref_odds[site, f]))
    beliefs.ref_odds[site, f] = ref_odds
    for block in range(len(moved)):
        moved[block] += proposals[f, block, 1] * rise
    beliefs.copies[site, f] = total(copies) / given.individuals
    beliefs.response[site, f] = beliefs.copies[site, f] * chance * (1 - chance)


@inlined
def _advance(
    given: PassInputs, scratch: Scratch, block: int, switch: np.float32, sides: Sides
) -> Lanes:
    """Carry a block's chains over the locus. Their new messages take the place of `backward`.

    Returns the expected new draws on the way to the locus, over their prior chance.
    """
    alt, chains, drawn = as_lanes(scratch.alt), as_lanes(scratch.chains), splat(0.0)
    forward, backward = sides
    for c in range(given.ploidy[block]):
        if_ref, slope = chains[c, _REF], chains[c, _SLOPE]
        staying, afresh = (1 - switch) / (if_ref + slope * chains[c, _ALT_FORWARD]), splat(0.0)
        if_ref, slope = if_ref * staying, slope * staying
        for f in range(len(alt)):
            emission = if_ref + slope * alt[f]
            afresh += backward[c, f] * emission
            backward[c, f] = forward[c, f] * emission + scratch.new_draw[c, f]
        # Founders are equally likely, but for those that a chromosome all but never draws.
        drawn += (
            afresh * given.founder_weight[c, min(c % 2, len(alt) - 1)] * chains[c, _SCALE] / staying
        )
    return drawn * as_lanes(given.present)[block]


@kernel
def propagate(given: PassInputs, beliefs: Beliefs, scratch: Scratch, sweep: Sweep) -> None:
    """Visit the sites on the sweep's route. The chains' first messages must be in place."""
    was_flushing = flush_subnormals(True)
    between = as_lanes(beliefs.chain_messages)
    route, rising, order, looks = sweep.route, sweep.rising, sweep.order, sweep.looks
    for step in range(len(route)):
        site = route[step]
        way_in, way_out = given.locus[site] + 1 - rising, given.locus[site] + rising
        drawn, switch = splat(0.0), np.float32(given.switch[way_out])
        restoring = sweep.exact * given.curvature[site] * given.individuals
        for c in range(len(scratch.new_draw)):
            for f in range(len(order)):
                scratch.new_draw[c, f] = switch * given.founder_weight[c, f]
        for look in range(looks):
            for block in range(len(given.ploidy)):
                sides = between[way_in, block], between[way_out, block]
                _founder_alleles(beliefs, as_lanes(scratch.alt), site, block, restoring)
                _weigh_reads(given, beliefs, scratch, site, block, sides)
                if look == 0:
                    _propose_messages(given, scratch, block, sides)
                if look == looks - 1 and given.emitted[site]:
                    drawn += _advance(given, scratch, block, switch, sides)
            for turn in range(0 if look else len(order)):
                _update_founder(given, beliefs, scratch, site, order[(turn + site) % len(order)])
        beliefs.switches[way_in] = total(drawn) * given.switch[way_in]
    flush_subnormals(was_flushing)
