"""Confidence and prediction intervals."""

import math
import numbers
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .checks import one_of
from .special import count_quantile
from .tracing import array_namespace
from .types import Numeric

Side = Literal["both", "lower", "upper"]
Bounds = tuple[Numeric, Numeric]
Scale = Literal["plain", "log", "log-log", "logit"]
"""Where an estimate is taken to be normal. The last two are for a probability p: log(-log p), and its log odds."""


def tail_probability(level: Any, side: Side = "both") -> float:
    """The probability beyond each bound."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be a plain number between 0 and 1, such as 0.95, got {level!r}.")
    return (1 - float(level)) / (2 if one_of("side", side, ("both", "lower", "upper")) == "both" else 1)


def critical_value(level: Any, side: Side = "both") -> float:
    """The standard errors to each bound: for 0.95 they are 1.96, or 1.645 on one side."""
    return -NormalDist().inv_cdf(tail_probability(level, side))


def two_sided_level(level: Any, side: Side) -> float:
    """The level of the two-sided interval that ends at this bound: 0.9 for one side at 0.95.

    None matches a level of a half or less. An interval's other end would not do: what makes an end cautious, such as a
    search for breaks or the discreteness of counts, would then make it miss too often.
    """
    if (tail := tail_probability(level, side)) >= 0.5:
        raise ValueError(f"level must be above 0.5 for this bound with side={side!r}, got {level!r}.")
    return level if side == "both" else round(1 - 2 * tail, 14)  # 2 * 0.95 - 1 is not quite 0.9


def from_two_sided(interval: Callable[[float], Bounds], level: float, side: Side, highest: float = math.inf) -> Bounds:
    """For a quantity from 0 to ``highest``, whose ``interval(level)`` leaves the same chance beyond each end."""
    return on_side(*interval(two_sided_level(level, side)), side, highest=highest)


def opposite(side: Side) -> Side:
    """For a quantity that falls as the one asked for rises."""
    return "upper" if side == "lower" else "lower" if side == "upper" else side


def on_side(lower: Any, upper: Any, side: Side, *, lowest: float = 0, highest: float = math.inf) -> Bounds:
    """The end that ``side`` does not ask for becomes the end of the quantity's range, where the other is known."""
    xp = array_namespace(lower, upper)
    if side == "lower":
        return lower, xp.where(xp.isnan(lower), lower, highest)[()]
    return xp.where(xp.isnan(upper), upper, lowest)[()] if side == "upper" else lower, upper


def normal_bounds(estimate: Any, se: Any, level: float, side: Side = "both", *, scale: Scale = "plain") -> Bounds:
    """Wald's bounds, where ``se`` is the standard error on that ``scale``. At an end of its range both are that end."""
    xp, width = array_namespace(estimate, se), critical_value(level, side) * se
    if scale == "plain":
        return on_side(estimate - width, estimate + width, side, lowest=-math.inf)
    if scale == "log":
        with np.errstate(over="ignore"):
            factor = xp.exp(width)
            return on_side(estimate / factor, estimate * factor, side)
    factor = xp.exp(xp.clip(width, -80, 80))
    if scale == "log-log":
        return on_side(estimate**factor, estimate ** (1 / factor), side, highest=1)
    lower, upper = (estimate / (estimate + (1 - estimate) * odds) for odds in (factor, 1 / factor))
    return on_side(lower, upper, side, highest=1)


def probability_bounds(estimate: Any, se: Any, level: float, side: Side) -> Bounds:
    """Normal on the log-log scale, from the standard error of the probability itself. At 0 or 1 both are that end."""
    xp, is_inside = array_namespace(estimate, se), (estimate > 0) & (estimate < 1)
    inside = xp.where(is_inside, estimate, 0.5)
    lower, upper = normal_bounds(inside, se / (-inside * xp.log(inside)), level, side, scale="log-log")
    return on_side(xp.where(is_inside, lower, estimate), xp.where(is_inside, upper, estimate), side, highest=1)


def count_bounds(mean: Numeric, variance: Numeric, level: float) -> tuple[Array, Array]:
    """Prediction bounds on a count with these moments."""
    tail = tail_probability(level)
    lower, upper = count_quantile(mean[None], variance[None], np.reshape([tail, 1 - tail], (2, *[1] * variance.ndim)))
    return lower, upper


def count_interval(mean: Array, variance: Array, log_variance: Array, level: float) -> tuple[Array, Array]:
    """Prediction bounds on a count whose fitted ``mean`` has a lognormal error, of which it is the median."""
    factor = jnp.exp(log_variance / 2)
    whole = variance * factor + (mean * factor) ** 2 * jnp.expm1(log_variance)
    return count_bounds(mean * factor, whole, level)
