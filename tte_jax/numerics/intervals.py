"""Confidence and prediction intervals."""

import math
import numbers
from statistics import NormalDist
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .arrays import safe_sqrt
from .checks import one_of
from .special import count_quantile
from .tracing import array_namespace

Side = Literal["both", "lower", "upper"]


def tail_probability(level: Any) -> float:
    """The probability in each tail of a two-sided interval."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be a plain number between 0 and 1, such as 0.95, got {level!r}.")
    return (1 - float(level)) / 2


def normal_critical_value(level: Any) -> float:
    """Standard errors on each side: 1.96 for 0.95."""
    return -NormalDist().inv_cdf(tail_probability(level))


def critical_value(level: Any, side: Side) -> float:
    """`normal_critical_value`, or for one side 1.645 for 0.95."""
    tail = tail_probability(level)
    return -NormalDist().inv_cdf(tail if one_of("side", side, ("both", "lower", "upper")) == "both" else 2 * tail)


def opened(lower: Any, upper: Any, side: Side, *, highest: float = math.inf) -> tuple[Array, Array]:
    """Bounds on a positive quantity. The end that ``side`` does not ask for is left open, where the other is known."""
    xp = array_namespace(lower, upper)
    if side == "lower":
        return lower, xp.where(xp.isnan(lower), lower, highest)
    return xp.where(xp.isnan(upper), upper, 0) if side == "upper" else lower, upper


def log_interval(value: Any, log_variance: Any, level: float) -> tuple[Array, Array]:
    """Bounds for a positive quantity whose logarithm is normal."""
    factor = array_namespace(log_variance).exp(normal_critical_value(level) * safe_sqrt(log_variance))
    return value / factor, value * factor


def count_interval(mean: Array, variance: Array, log_variance: Array, level: float) -> tuple[Array, Array]:
    """Prediction bounds on a count whose fitted ``mean`` has a lognormal error, of which it is the median."""
    factor, tail = jnp.exp(log_variance / 2), tail_probability(level)
    whole = variance * factor + (mean * factor) ** 2 * jnp.expm1(log_variance)
    lower, upper = count_quantile(mean * factor, whole, np.reshape([tail, 1 - tail], (2, *[1] * whole.ndim)))
    return lower, upper
