"""Logarithms and their kin for whole columns, where a CPU would take float64 values one at a time.

Each is within a few units in the last place. The two series end in a division, which XLA does not repeat in each use.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..backend.releases import TAKES_LOGS_SINGLY
from .tracing import in_usual_modes

_BIAS, _WHOLE = 1023, 2.0**52
"""A float64 has its exponent, plus the first, above 52 bits. Adding the second leaves a whole number in those bits."""
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10
"""In two parts, of which the first times any exponent is exact."""


def log(x: Array) -> Array:
    return _log(x) if TAKES_LOGS_SINGLY and _is_double_column(x) else jnp.log(x)


def log_or_zero(x: Array) -> Array:
    """`safe_log` by this module's `log`, for a column on a hot path."""
    return log(jnp.where(x > 0, x, 1))


def log1p(x: Array) -> Array:
    """What is lost in rounding 1 + x is put back to first order."""
    rounded = jnp.where(x < -1, jnp.nan, 1 + x)  # which also keeps XLA from cancelling the two ones
    return log(rounded) + jnp.where((rounded > 0) & (rounded < 2), (x - (rounded - 1)) / rounded, 0)


def expm1(x: Array) -> Array:
    return _expm1(x) if _is_double_column(x) else jnp.expm1(x)


def stirling_series(inverse: Array) -> Array:
    """What log Gamma(z) has beyond Stirling's formula, from 1 / z, for z of at least 8."""
    s = inverse**2
    return (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188 - s * (691 / 360360)))))) * inverse


def stirling_error(inverse: Array) -> Array:
    """`stirling_series` for any z. A small one borrows eight factors."""
    is_large = inverse <= 1 / 8
    small = jnp.where(is_large, 1, inverse)
    borrowed = functools.reduce(jnp.multiply, (1 + k * small for k in range(1, 8)))
    shift = jnp.where(is_large, 0, (1 / small + 7.5) * jnp.log1p(8 * small) - 8 - jnp.log(borrowed))
    return stirling_series(jnp.where(is_large, inverse, small / (1 + 8 * small))) + shift


def _is_double_column(x: Array) -> bool:
    """A few values are not worth the longer compilation."""
    return x.dtype == np.float64 and x.size >= 16


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """The highest power comes first. `jnp.polyval` is a loop, which does not fuse."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
@jax.jit
def _log(x: Array) -> Array:
    """x is 2^k m, with m within a factor sqrt(2) of 1. Then log m = 2 atanh((m - 1) / (m + 1)), by Pade's fraction."""
    bits, one, root_half = (jax.lax.bitcast_convert_type(y, jnp.uint64) for y in (x, 1.0, math.sqrt(0.5)))
    exponent = (bits + (one - root_half)) >> 52
    m = jax.lax.bitcast_convert_type(bits - (exponent << 52) + one, jnp.float64)
    k = jax.lax.bitcast_convert_type(exponent | np.float64(_WHOLE).view(np.uint64), jnp.float64) - (_WHOLE + _BIAS)
    s = (m - 1) / (m + 1)
    below = polynomial([35, -1260, 6930, -12012, 6435], s * s)
    above = k * math.log(2) * below + 2 * s * polynomial([-15159 / 35, 4213, -9867, 6435], s * s)
    return jnp.where((x > 0) & (x < jnp.inf), above, jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))) / below


@jax.custom_jvp
@jax.jit
def _expm1(x: Array) -> Array:
    """exp(x) is 2^k exp(r), with r within log(2) / 2 of 0. Then exp(r) = (even + odd) / (even - odd), after Pade."""
    x = jnp.where(x < -40, -40, jnp.where(x > 710, 710, x))
    k = jnp.where(x > 709, 1023, jnp.rint(x / math.log(2)))
    r = (x - k * _LOG_2[0]) - k * _LOG_2[1]
    power = jax.lax.bitcast_convert_type(jax.lax.bitcast_convert_type(k + (_WHOLE + _BIAS), jnp.int64) << 52, r.dtype)
    odd = r * polynomial([1 / 17297280, 1 / 11440, 5 / 312, 1 / 2], r * r)
    below = polynomial([1 / 308880, 5 / 3432, 3 / 26, 1], r * r) - odd
    return ((power - 1) * below + power * (2 * odd)) / below


_log.defjvps(in_usual_modes(lambda change, _, x: change / x))
_expm1.defjvps(in_usual_modes(lambda change, value, _: change * (value + 1)))
