"""One pass of belief propagation along a segment, under the haplotype model.

Each of an individual's chromosomes is a Markov chain over a few founder haplotypes, and each
founder carries REF or ALT at each site. The chains meet in the likelihood of their summed alleles,
and the individuals meet in the founders' alleles. Every message to an individual at a site leaves
out what its own reads there sent.

Individuals come in blocks of one ploidy, and the last axis of an array is the lane in a block.
"""

from typing import NamedTuple

from polygeno.arrays import Floats, Floats32, Ints
from polygeno.compiled import inlined, kernel, spliced
from polygeno.linkage.lanes import Lanes, as_lanes, larger, smaller, splat, total

# The chance that a chromosome's allele is not its founder's.
MISCOPY = 0.003
# A message to a founder moves this share of the way to its new value in a sweep.
_DAMPING = 0.3
# And the founder's log odds by at most this, so that alleles set slowly and in agreement.
_LONGEST_STEP = 0.8


class Panel(NamedTuple):
    """What a fit is given."""

    ploidy: Ints  # [block]
    present: Floats32  # [block, lane] 1 for an individual and 0 for padding
    likelihood: Floats32  # [site, block, dosage, lane]
    stiffness: Floats  # [site] how fast an individual's pull falls as its dosage gives way
    switch: Floats  # [site + 1] chance of drawing a new founder before the site; 1 at the ends


class Beliefs(NamedTuple):
    """What a sweep changes."""

    log_odds: Floats  # [site, founder] of ALT: the prior, the votes and the lag
    lag: Floats  # [site, founder] the random start and the steps put off; it decays
    votes: Floats32  # [site, founder, block, lane] each individual's part in the log odds
    ahead: Floats32  # [site, block, chromosome, founder, lane] from the sites still to come
    predicted: Floats32  # [site, block, dosage, lane] without the individual's reads at the site
    switches: Floats  # [site + 1] expected number of new draws


class Scratch(NamedTuple):
    behind: Floats32  # [block, chromosome, founder, lane] from the sites just passed
    alt: Floats32  # [block, founder, lane] chance of ALT, without the individual's vote
    chains: Floats32  # [block, chromosome, the four below, lane]
    sums: Floats32  # [chromosome + 1, dosage, lane]
    moved: Floats32  # [2, block, lane] change of dosage at this site, and copies of a founder


# A chain's normalising constant, its chance of ALT, and its likelihood as REF + SLOPE × allele.
_SCALE, _ALT, _REF, _SLOPE = range(4)


@inlined
def _logistic(x: Lanes) -> Lanes:
    """exp(x) is the 16th power of a Padé approximant, which is good to four digits here."""
    x = smaller(larger(x, -12.0), 12.0) * (1 / 16)
    even, odd = 1 + x * x * (1 / 10), x * (1 / 2 + x * x * (1 / 120))
    above, below = even + odd, even - odd
    for _ in range(4):
        above *= above
        below *= below
    return above / (above + below)


@spliced
def _weigh_reads(panel: Panel, beliefs: Beliefs, scratch: Scratch, site: int, block: int) -> None:
    """Predict a block's dosages, and find what its reads say of each chromosome."""
    ploidy, founders = panel.ploidy[block], beliefs.log_odds.shape[1]
    alt, chains, sums = as_lanes(scratch.alt), as_lanes(scratch.chains), as_lanes(scratch.sums)
    behind, ahead, votes = (
        as_lanes(scratch.behind),
        as_lanes(beliefs.ahead),
        as_lanes(beliefs.votes),
    )
    for f in range(founders):
        others = _logistic(beliefs.log_odds[site, f] - votes[site, f, block])
        alt[block, f] = MISCOPY + (1 - 2 * MISCOPY) * others
    for c in range(ploidy):
        mass = carrying = splat(0.0)
        for f in range(founders):
            weight = behind[block, c, f] * ahead[site, block, c, f]
            mass += weight
            carrying += weight * alt[block, f]
        chains[block, c, _SCALE] = 1 / mass
        chains[block, c, _ALT] = carrying * chains[block, c, _SCALE]

    # sums[c, g]: the likelihood if chromosomes 0 to c carry g, averaged over the later ones.
    for g in range(ploidy + 1):
        sums[ploidy - 1, g] = as_lanes(panel.likelihood)[site, block, g]
    for c in range(ploidy - 1, 0, -1):
        for g in range(c + 1):
            sums[c - 1, g] = sums[c, g] + chains[block, c, _ALT] * (sums[c, g + 1] - sums[c, g])
    scale = 1 / (sums[0, 0] + chains[block, 0, _ALT] * (sums[0, 1] - sums[0, 0]))
    # The last row builds up the distribution of the chromosomes before c.
    sums[ploidy, 0] = splat(1.0)
    for c in range(ploidy):
        if_ref = if_alt = raised = splat(0.0)
        for g in range(c + 1):
            chance = sums[ploidy, g]
            if_ref += chance * sums[c, g]
            if_alt += chance * sums[c, g + 1]
            sums[ploidy, g] = chance * (1 - chains[block, c, _ALT]) + raised
            raised = chance * chains[block, c, _ALT]
        sums[ploidy, c + 1] = raised
        chains[block, c, _REF], chains[block, c, _SLOPE] = if_ref * scale, (if_alt - if_ref) * scale
    for g in range(ploidy + 1):
        as_lanes(beliefs.predicted)[site, block, g] = sums[ploidy, g]


@spliced
def _vote(panel: Panel, beliefs: Beliefs, scratch: Scratch, site: int, f: int) -> None:
    """Update one founder's allele. Founders that all answered the same misfit would overshoot it,
    so each sees how far those before it have moved the dosages."""
    alt, chains, moved = as_lanes(scratch.alt), as_lanes(scratch.chains), as_lanes(scratch.moved)
    behind, ahead, votes = (
        as_lanes(scratch.behind),
        as_lanes(beliefs.ahead),
        as_lanes(beliefs.votes),
    )
    changes = splat(0.0)
    for block in range(len(panel.ploidy)):
        vote = copies = splat(0.0)
        for c in range(panel.ploidy[block]):
            share = behind[block, c, f] * ahead[site, block, c, f] * chains[block, c, _SCALE]
            copies += share
            pull = share * chains[block, c, _SLOPE]
            # log(a / b) as 2 (a − b) / (a + b), which also bounds one individual's say.
            vote += pull / (1 + (0.5 - alt[block, f]) * pull)
        vote -= panel.stiffness[site] * copies * moved[0, block]
        change = _DAMPING * (vote - votes[site, f, block])
        votes[site, f, block] += change
        changes += change
        moved[1, block] = copies * as_lanes(panel.present)[block]

    before, lag = beliefs.log_odds[site, f], beliefs.lag[site, f]
    wanted = total(changes) - _DAMPING * lag
    step = min(max(wanted, -_LONGEST_STEP), _LONGEST_STEP)
    beliefs.log_odds[site, f] = before + step
    beliefs.lag[site, f] = (1 - _DAMPING) * lag + step - wanted
    rise = _logistic(splat(before + step)) - _logistic(splat(before))
    for block in range(len(panel.ploidy)):
        moved[0, block] += moved[1, block] * rise


@spliced
def _advance(
    panel: Panel, beliefs: Beliefs, scratch: Scratch, site: int, block: int, switch: float
) -> Lanes:
    """Carry a block's chains over the site, and leave their messages for the sweep back.

    Returns the expected new draws on the way to the site, over the prior chance of each founder.
    """
    alt, chains = as_lanes(scratch.alt), as_lanes(scratch.chains)
    behind, ahead = as_lanes(scratch.behind), as_lanes(beliefs.ahead)
    founders, drawn = alt.shape[1], splat(0.0)
    for c in range(panel.ploidy[block]):
        if_ref, slope = chains[block, c, _REF], chains[block, c, _SLOPE]
        mass = afresh = splat(0.0)
        for f in range(founders):
            emission, arriving = if_ref + slope * alt[block, f], behind[block, c, f]
            afresh += ahead[site, block, c, f] * emission
            ahead[site, block, c, f] = arriving
            behind[block, c, f] = arriving * emission
            mass += arriving * emission
        drawn += afresh * chains[block, c, _SCALE]
        staying, fresh = (1 - switch) / mass, splat(switch / founders)
        for f in range(founders):
            behind[block, c, f] = behind[block, c, f] * staying + fresh
    return drawn * as_lanes(panel.present)[block]


def _sweep(panel: Panel, beliefs: Beliefs, scratch: Scratch, order: Ints, forward: bool) -> None:
    """`order` is that of the founders' turns. `scratch.behind` must come in uniform."""
    sites, blocks, founders = len(beliefs.log_odds), len(panel.ploidy), len(order)
    for step in range(sites):
        site = step if forward else sites - 1 - step
        entry, way_out = (site, site + 1) if forward else (site + 1, site)
        drawn = splat(0.0)
        # The chains move on with the founders' new alleles, which takes a second look at the reads.
        for look in range(2):
            for block in range(blocks):
                _weigh_reads(panel, beliefs, scratch, site, block)
                as_lanes(scratch.moved)[0, block] = splat(0.0)
                if look:
                    drawn += _advance(panel, beliefs, scratch, site, block, panel.switch[way_out])
            for turn in range(0 if look else founders):
                _vote(panel, beliefs, scratch, site, order[(turn + site) % founders])
        beliefs.switches[entry] = total(drawn) * panel.switch[entry] / founders


sweep = kernel(_sweep, allocates=False)
