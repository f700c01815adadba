"""The delay, the unseen earlier inflow and the share, as functions of parameters whose errors are normal."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.types import Numeric
from ..design import splines
from .grid import Grid

_BENDS = 6
DELAY_PARAMETERS = 2 + _BENDS
"""The mean and the shape of a gamma distribution, and the splines that bend its logarithm."""
BORDER = DELAY_PARAMETERS + 2
"""All but the knots: the delay's parameters, and the earlier inflow's level and trend. Late reports add one."""

_LOG_MEAN_SD, _LOG_SHAPE_SD, _BEND_SD = 0.6, 0.6, 0.5
_TYPICAL_SHAPE = 3
_LOG_MARGIN = 1.2
_TREND_REACH = 3
"""The earlier inflow keeps its trend for this many typical delays back, and is level before that."""


def delay_pmf(parameters: Float[Numeric, " delay"], grid: Grid) -> Float[Array, " lags"]:
    """A gamma density at the middle of each lag, bent by splines and scaled to sum to 1."""
    middles = np.arange(grid.lags, dtype=parameters.dtype) + 0.5
    mean = grid.typical_delay * jnp.exp(_LOG_MEAN_SD * parameters[0])
    shape = _TYPICAL_SHAPE * jnp.exp(_LOG_SHAPE_SD * parameters[1])
    bends = splines(grid.lags, _BENDS)
    bends = (bends / np.maximum(bends.max(axis=1, keepdims=True), 1e-300)).astype(parameters.dtype)
    return jax.nn.softmax((shape - 1) * np.log(middles) - shape / mean * middles + _BEND_SD * parameters[2:] @ bends)


def moved_logit(logit: Numeric, change: Numeric, log_slope: Numeric) -> Array:
    """``logit + change``, but for a fall that the counts rule out. To them it is ``log_slope`` times that in the log.

    A normal error in the logit of a share near 1 would reach down to 0. Below a share of a sixth this changes nothing.
    """
    least = jax.nn.log_sigmoid(logit) + _LOG_MARGIN * log_slope * jnp.minimum(change, 0)
    least = jnp.minimum(least, -1e-30)
    return jnp.where(change < 0, jnp.maximum(logit + change, least - jnp.log(-jnp.expm1(least))), logit + change)


class Opening(NamedTuple):
    """Where a series joins the unseen inflow before it."""

    inflow: Numeric
    """The mean of the first window, or 0 if nothing came in before it."""
    periods: Numeric
    """From the first period to the last."""

    def earlier_inflow(self, parameters: Float[Numeric, " 2"], periods_to_end: Numeric, grid: Grid) -> Array:
        """Log-linear before the series, and 0 within it. The last period has 1 for ``periods_to_end``."""
        periods_back = periods_to_end - self.periods
        delays_back = jnp.clip(periods_back.astype(parameters.dtype) / grid.typical_delay, 0, _TREND_REACH)
        return jnp.where(periods_back > 0, self.inflow * jnp.exp(parameters[0] + parameters[1] * delays_back), 0)
