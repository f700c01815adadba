"""The inflow that a forecast assumes: the user's plan, or a projection of its own trend.

The projection takes the growth between the last two windows' sums, and lets it die away. Its errors are
those that the same rule made on the last few windows. The mean of its draws follows the trend.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..markov.forecast import OutflowForecast
from ..markov.horizon import planned
from ..numerics.checks import one_of, whole_number
from ..numerics.intervals import tail_probability
from ..numerics.random import as_key
from ..numerics.types import Numeric
from ..numerics.wording import argument
from .doubts import inflow_doubts, warn_of_doubts

_WINDOWS, _HALF_LIFE = 16, 6
_DAMPING = 0.6
"""The part of a window's growth that the next one keeps."""
_TYPICAL_GROWTH, _TYPICAL_ERROR, _FASTEST = 0.3, 0.2, 1.0
"""From one window to the next, on the log scale."""
_WIDEST_SPREAD = 1.0
"""The standard deviation of a period's log inflow."""


class Horizon(NamedTuple):
    span: int
    """The periods in each entry of the forecast."""
    window: int | None
    """The periods that are summed to find the trend of the inflow, or None if it is planned."""

    def inflows(
        self, seed: Array, inflow: Array, length: Numeric, plan: Array, replicates: int
    ) -> Float[Array, "*draws periods"]:
        """The ``plan``, or draws of as many periods in opposite pairs."""
        if self.window is None:
            return plan
        trend, response = _trend(inflow, length, self.window), _response(len(plan), self.window).astype(plan.dtype)
        key = jax.random.fold_in(as_key(seed), 1)
        normals = jax.random.normal(key, (len(response), -(-replicates // 2)), plan.dtype).T
        # Unchecked, the spread would grow until a few draws made up the whole mean.
        reach = np.sqrt(np.sum(response**2, axis=0))
        spread = jnp.minimum(trend.error * reach, _WIDEST_SPREAD)
        surprise = jnp.concatenate([normals, -normals]) @ (response / reach[None]) * spread[None]
        return trend.level * jnp.exp((_DAMPING * trend.growth * response[0] - spread**2 / 2)[None] + surprise)

    def described(self, forecast: OutflowForecast, inflows: Array, level: float) -> OutflowForecast:
        """With the inflow that it assumes."""
        summed, tail = jnp.atleast_2d(in_spans(inflows, self.span)), tail_probability(level)
        lower, upper = (
            jnp.quantile(summed, np.array([tail, 1 - tail], summed.dtype), axis=0) if self.window else (summed[0],) * 2
        )
        assumed = {"inflow": summed.mean(axis=0), "inflow_lower": lower, "inflow_upper": upper}
        return forecast._replace(sum_over=self.span, _trend_window=self.window, **assumed)


class _Trend(NamedTuple):
    level: Array
    """For each period of the last window."""
    growth: Array
    error: Array


def _trend(inflow: Array, length: Numeric, window: int) -> _Trend:
    past = jax.lax.dynamic_slice_in_dim(jnp.pad(inflow, (_WINDOWS * window, 0)), length, _WINDOWS * window)
    sums = past.reshape(_WINDOWS, window).sum(axis=1)
    # A window that began before the first inflow would show a growth that never was.
    is_whole = length + np.arange(-_WINDOWS, -1, dtype=np.int32) * window >= jnp.argmax(inflow > 0)
    growth, noise = jnp.diff(jnp.log(sums + 1)), 1 / (sums[1:] + 1) + 1 / (sums[:-1] + 1)
    trusted = jnp.where(is_whole, jnp.clip(growth, -_FASTEST, _FASTEST) / (1 + noise / _TYPICAL_GROWTH**2), 0)
    weight = is_whole[:-1] * (0.5 ** (np.arange(_WINDOWS - 2)[::-1] / _HALF_LIFE)).astype(inflow.dtype)
    squares = jnp.minimum((growth[1:] - _DAMPING * trusted[:-1]) ** 2, _FASTEST**2)
    error = jnp.sqrt((weight @ squares + _TYPICAL_ERROR**2) / (weight.sum() + 1))
    return _Trend(jnp.maximum(sums[-1], 0.5) / window, trusted[-1], error)


def _response(periods: int, window: int) -> Float[np.ndarray, "windows periods"]:
    """Of each coming period's log inflow, to a change in each coming window's growth.

    A window's level stands at its middle, and the periods lie on straight lines between those.
    """
    ahead = (np.arange(periods) + (window + 1) / 2) / window
    windows = np.arange(int(np.ceil(ahead[-1])))
    kept = np.triu(_DAMPING ** np.abs(windows[None] - windows[:, None]))
    return kept @ np.clip(ahead[None] - windows[:, None], 0, 1)


def read_plan(fit: Any, inflow: Any, periods: int, sum_over: int, window: int) -> tuple[Numeric, Horizon]:
    """The padded plan, which is all zeros if the inflow is to be projected."""
    if periods % (span := whole_number("sum_over", sum_over)):
        raise ValueError(f"A forecast of {periods} periods is not a whole number of {argument('sum_over')} {span}.")
    if isinstance(inflow, str):
        one_of("inflow, if not numbers,", inflow, ("projected",))
        warn_of_doubts(fit, lambda: inflow_doubts(fit.inflow, window))
        return planned(fit, "inflow", 0.0, periods), Horizon(span, window)
    return planned(fit, "inflow", inflow, periods), Horizon(span, None)


def in_spans(values: Float[Array, "... periods"], span: int) -> Array:
    """Sums over whole spans of periods."""
    return values[..., : values.shape[-1] // span * span].reshape(*values.shape[:-1], -1, span).sum(axis=-1)
