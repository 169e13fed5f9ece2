"""log, exp and log-gamma of sixteen numbers at once, to single precision.

The polynomials are minimax fits over the ranges that they are used in.
"""

import math
from typing import Any

import numpy as np

from polygeno.jit import vectormath
from polygeno.jit.compiling import inlined, primitive, subroutine
from polygeno.jit.lanes import Lanes, larger, splat

_LN2 = math.log(2)
MANTISSA_BITS = 23
# Added to a number, it leaves the nearest integer, as an exponent, in the lowest bits.
_ROUNDER = 1.5 * 2**MANTISSA_BITS + 127
_LEAST_EXPONENT = -80.0


@primitive
def scaled_near(target: Lanes, value: Lanes) -> Any:
    """The value times the power of two that takes it within 1.5 times the target; that power."""


@primitive
def as_exponent(rounded: Lanes) -> Lanes:
    """The power of two whose exponent `_ROUNDER` has left in these bits."""


@primitive
def split(lanes: Lanes) -> Any:
    """Each as a mantissa between 1 and 2, and a power of two."""


@primitive
def split_product(lanes: Lanes) -> Any:
    """The product over the lanes as a mantissa and a power of two, since it could underflow."""


@inlined
def log_total(lanes: Lanes) -> float:
    """The sum over the lanes of their logarithms. Each must be a positive, normal number."""
    mantissa, power = split_product(lanes)
    return vectormath.log(np.float64(mantissa)) + power * _LN2


@inlined
def _log_series(power: Lanes, s: Lanes) -> Lanes:
    """log(2^power (1 + s) / (1 − s)), for s within 0.2 of zero."""
    q = s * s
    return power * _LN2 + s * (2 + q * (0.6666695169 + q * (0.3995738871 + q * 0.3036994863)))


@inlined
def log_ratio(above: Lanes, below: Lanes, difference: Lanes) -> Lanes:
    """log(above / below), which keeps its digits near zero if the `difference` has them.

    Its error grows with below / above.
    """
    near, power = scaled_near(above, below)
    return _log_series(power, (difference + (below - near)) / (above + near))


@inlined
def log(x: Lanes) -> Lanes:
    near, power = scaled_near(x, splat(1))
    return _log_series(power, (x - near) / (x + near))


@inlined
def exp(x: Lanes) -> Lanes:
    """For x below 80. What would be too small for single precision is 2e-35."""
    x = larger(_LEAST_EXPONENT, x)
    rounded = x * (1 / _LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    rest = 0.4999923071 + r * (0.1666711514 + r * (0.0418902726 + r * 0.0083125078))
    return (1 + r * (1 + r * rest)) * as_exponent(rounded)


@inlined
def stirling_remainders(z: Lanes) -> tuple[Lanes, Lanes]:
    """log Γ(z) less Stirling's formula, and log z − ψ(z), for z of 1 or more; or for one number."""
    r = 1 / z
    q = r * r
    of_gamma = 1 / 12 + q * (-0.0027532234 + q * (0.0006263141 - q * 0.0001453875))
    of_digamma = 1 / 12 + q * (-0.0081441387 + q * (0.0027400866 - q * 0.0007152554))
    return r * of_gamma, 0.5 * r + q * of_digamma


@subroutine
def any_stirling_remainders(z: float) -> tuple[float, float]:
    """For one number, however small."""
    of_gamma, of_digamma = stirling_remainders(z if z >= 1 else z + 1)
    if z >= 1:
        return of_gamma, of_digamma
    step = vectormath.log(1 + 1 / z)
    return of_gamma + (z + 0.5) * step - 1, of_digamma + 1 / z - step


@primitive
def flush_subnormals(flush: bool) -> Any:
    """Set whether this thread takes them for zero, and return whether it did.

    Products of small probabilities often are subnormal, and many x86 CPUs then take 100 times as
    long. Other CPUs are left alone.
    """
