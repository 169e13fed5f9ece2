"""BFGS within bounds, for a handful of parameters, as steps that the engine drives.

It maximises the log posterior. Curvature is that of its negative, so it is positive definite.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints
from polygeno.jit.compiling import subroutine
from polygeno.jit.lanes import WIDTH, load, splat, total
from polygeno.model.roles import Hyperpriors, Role

WIDE_SD = 0.9
# Of a sum in single precision: added to the diagonal, it keeps a curvature positive definite.
_ROUNDING = 1e-6


class Parameters(NamedTuple):
    """Each array is [parameter]. One whose bounds are equal is fixed, and has no prior."""

    mean: Floats  # of its normal prior
    precision: Floats
    tilt: Floats  # 1 where a logit's prior is a density of the rate itself, as updog's is
    wide_share: Floats  # of sites whose value comes from a normal of WIDE_SD instead
    small_rate: Floats  # 1 for the logit of a rate that is close to zero
    lower: Floats
    upper: Floats
    stride: Floats  # the most that one step may move it
    free: Ints  # the indices of those that are not fixed


def make_parameters(
    roles: Sequence[Role], fixed: Mapping[Role, float], learned: Hyperpriors | None
) -> Parameters:
    """Lay out the roles, with the values of any that are `fixed`. None is updog's priors."""
    rows = []
    for role in roles:
        mean, sd = (role.mean, role.sd) if learned is None else learned.get(role.name, role.start)
        tilt = learned is None and role.fixed == "rate"
        if learned is None and role.fixed == "flat":
            sd *= 20
        bounds = (fixed[role], fixed[role]) if role in fixed else (role.lower, role.upper)
        is_small = role.mean <= -3
        mean = min(max(mean, bounds[0]), bounds[1])
        rows.append((mean, sd**-2, tilt, 0.0, is_small, *bounds, role.stride))
    free = np.flatnonzero([role not in fixed for role in roles])
    return Parameters._make([*np.array(rows, float).T.copy(), free])


class Optimiser(NamedTuple):
    """The state of one search: the current point, a trial point, and the step between them."""

    x: Floats
    gradient: Floats
    curvature: Floats  # [parameter, parameter]
    trial: Floats
    trial_gradient: Floats
    step: Floats
    factor: Floats  # [active, active] of the curvature; the diagonal holds reciprocals
    scratch: Floats
    active: Ints  # the parameters that the step may move, first


def allocate_optimiser(size: int) -> Optimiser:
    square = ("curvature", "factor")
    arrays = (np.zeros((size,) * (1 + (name in square))) for name in Optimiser._fields[:-1])
    return Optimiser._make([*arrays, np.zeros(size, np.int64)])


@subroutine
def log_prior(parameters: Parameters, x: Floats, gradient: Floats) -> float:
    """Return the parameters' log prior, up to a constant, and write its slope into `gradient`."""
    density = 0.0
    for p in range(len(x)):
        gradient[p] = 0.0
    for p in parameters.free:
        offset = x[p] - parameters.mean[p]
        precision, share = parameters.precision[p], parameters.wide_share[p]
        if share:
            narrow = (1 - share) * math.exp(-0.5 * precision * offset * offset)
            wide = (
                share / (WIDE_SD * math.sqrt(precision)) * math.exp(-0.5 * (offset / WIDE_SD) ** 2)
            )
            density += math.log(narrow + wide)
            gradient[p] -= offset * (narrow * precision + wide / WIDE_SD**2) / (narrow + wide)
            continue
        density -= 0.5 * precision * offset * offset
        gradient[p] -= precision * offset
        if parameters.tilt[p]:
            odds = math.exp(x[p])
            density += 2 * math.log1p(odds) - x[p]
            gradient[p] += (odds - 1) / (odds + 1)
    return density


@subroutine
def outer_product_curvature(
    parameters: Parameters, scores: Floats32, weight: Floats32, optimiser: Optimiser, centred: bool
) -> None:
    """Set the Fisher information from scores[parameter, unit], plus the prior's precision.

    The likelihood is nearly linear in a small rate, so in its logit a falling slope is also
    curvature, which the outer product misses. Far from a mode all scores lean one way, and their
    products would make the step far too short unless they are `centred`.
    """
    curvature, slopes, count = optimiser.curvature, optimiser.scratch, splat(0)
    for u in range(0, len(weight), WIDTH):
        count += load(weight, u)
    share = centred / total(count)
    for p in range(len(curvature)):
        curvature[p, p] = parameters.precision[p]
    free = parameters.free
    for i, p in enumerate(free):
        slope = splat(0)
        for u in range(0, len(weight), WIDTH):
            slope += load(weight, u) * load(scores, p, u)
        slopes[p] = total(slope)
        # Three sums at a time, since each waits for its own last term.
        for j in range(0, i + 1, 3):
            others = free[j], free[min(j + 1, i)], free[min(j + 2, i)]
            one = two = three = splat(0)
            for u in range(0, len(weight), WIDTH):
                own = load(weight, u) * load(scores, p, u)
                one += own * load(scores, others[0], u)
                two += own * load(scores, others[1], u)
                three += own * load(scores, others[2], u)
            products = total(one), total(two), total(three)
            for k, q in enumerate(others):
                product = products[k] * (1 + _ROUNDING * (p == q))
                curvature[p, q] = curvature[q, p] = product - share * slopes[p] * slopes[q]
        curvature[p, p] += parameters.precision[p] + parameters.small_rate[p] * max(-slopes[p], 0.0)


@subroutine
def cholesky(parameters: Parameters, optimiser: Optimiser, hold: bool) -> int:
    """Factor the curvature in the `active` parameters, and return how many those are.

    They are the free ones; with `hold`, less those that the gradient presses against a bound.
    """
    active, factor, size = optimiser.active, optimiser.factor, 0
    for p in parameters.free:
        x, slope = optimiser.x[p], optimiser.gradient[p]
        is_low, is_high = x <= parameters.lower[p], x >= parameters.upper[p]
        if not (hold and ((is_low and slope <= 0) or (is_high and slope >= 0))):
            active[size] = p
            size += 1
    # Column by column, so that the rows do not wait for one another.
    for q in range(size):
        for p in range(q, size):
            rest = optimiser.curvature[active[p], active[q]]
            for r in range(q):
                rest -= factor[p, r] * factor[q, r]
            factor[p, q] = 1 / math.sqrt(max(rest, 1e-10)) if p == q else rest * factor[q, q]
    return size


@subroutine
def plan_step(parameters: Parameters, optimiser: Optimiser) -> float:
    """Set the quasi-Newton step; return the gain that it promises before it is shortened."""
    size, gain = cholesky(parameters, optimiser, True), 0.0
    factor, solved = optimiser.factor, optimiser.scratch
    for p in range(size):
        rest = optimiser.gradient[optimiser.active[p]]
        for q in range(p):
            rest -= factor[p, q] * solved[q]
        solved[p] = rest * factor[p, p]
        gain += 0.5 * solved[p] * solved[p]
    excess = 1.0
    for p in range(size - 1, -1, -1):
        solved[p] *= factor[p, p]
        for q in range(p):
            solved[q] -= factor[p, q] * solved[p]
        excess = max(excess, abs(solved[p]) / parameters.stride[optimiser.active[p]])
    for p in parameters.free:
        optimiser.step[p] = 0.0
    for p in range(size):
        optimiser.step[optimiser.active[p]] = solved[p] / excess
    return gain


@subroutine
def place_trial(parameters: Parameters, optimiser: Optimiser, length: float) -> float:
    """Set the trial point `length` along the step; return the rise that the slope promises."""
    rise = 0.0
    for p in range(len(optimiser.x)):
        moved = optimiser.x[p] + length * optimiser.step[p]
        optimiser.trial[p] = min(max(moved, parameters.lower[p]), parameters.upper[p])
        rise += optimiser.gradient[p] * (optimiser.trial[p] - optimiser.x[p])
    return rise


@subroutine
def accept_trial(free: Ints, optimiser: Optimiser, update: bool) -> None:
    """Move to the trial point, and `update` the curvature, kept positive by Powell's damping."""
    moved, expected, change = optimiser.trial, optimiser.scratch, optimiser.gradient
    for p in range(len(moved)):
        optimiser.x[p], moved[p] = moved[p], moved[p] - optimiser.x[p]
        change[p] -= optimiser.trial_gradient[p]
    predicted = seen = 0.0
    for p in free[: len(free) * update]:
        product = 0.0
        for q in free:
            product += optimiser.curvature[p, q] * moved[q]
        expected[p] = product
        predicted += moved[p] * product
        seen += moved[p] * change[p]
    if predicted > 1e-14:
        if seen < 0.2 * predicted:
            trust = 0.8 * predicted / (predicted - seen)
            for p in free:
                change[p] = trust * change[p] + (1 - trust) * expected[p]
            seen = 0.2 * predicted
        for p in free:
            gained, lost = change[p] / seen, expected[p] / predicted
            for q in free:
                optimiser.curvature[p, q] += gained * change[q] - lost * expected[q]
    for p in range(len(moved)):
        optimiser.gradient[p] = optimiser.trial_gradient[p]
