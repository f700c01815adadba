"""How much more than Poisson counts the cases scatter, about a trend and a weekly rhythm."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.platform import convolve
from ...numerics.arrays import safe_divide

_WEEK = 7
_REACH = 42
"""The periods on each side whose scatter is pooled, with weights that fall in a straight line."""
_SMALL = 10
"""Below this, the mean to the `_POWER` is lost in Poisson's own scatter, and a period gets less weight."""
_POWER = 1.5
"""Superspreading gives a variance that grows as the mean, and erratic reporting as its square. This lies between."""


def excess_variance(cases: Array, infectious: Array, window: int) -> Float[Array, " periods"]:
    """Of each count, beyond its mean. Periods that are not to be used hold zeros.

    A weekly rhythm cancels in a window of whole weeks, and is then no part of it.
    """
    is_weekly = window % _WEEK == 0
    nearby = np.ones(_WEEK if is_weekly else 3)
    exposure, kept = infectious, jnp.ones_like(cases)
    for _ in range(2 * is_weekly):  # the trend of a part week at an end depends on the rhythm
        exposure, kept = _with_rhythm(cases, infectious, exposure)
    part = safe_divide(exposure, _around(exposure, nearby))
    fitted, kept = part * _around(cases, nearby), kept * (1 - part)
    size = (fitted + 1e-9) ** _POWER
    weight = 1 / (size + _SMALL)
    beyond_chance, seen = (
        _around(x * weight, _triangle(_REACH)) for x in ((cases - fitted) ** 2 - kept * fitted, kept * size)
    )
    # An estimate from few periods is raised, as Student's t would raise the bounds.
    factor = jnp.maximum(safe_divide(beyond_chance, seen), 0) * (1 + 1 / jnp.maximum(seen, 1))
    return factor * size


def _with_rhythm(cases: Array, infectious: Array, exposure: Array) -> tuple[Array, Array]:
    """``infectious`` times its weekday's factor, and the part of each count's variance that its residual keeps."""
    week, same_weekday = np.ones(_WEEK), _triangle(_REACH) * (np.arange(-_REACH, _REACH + 1) % _WEEK == 0)
    trend = infectious * safe_divide(_around(cases, week), _around(exposure, week))
    own_days = _around(trend, same_weekday)
    kept = 1 - 2 * safe_divide(trend, own_days) + safe_divide(_around(trend, same_weekday**2) * trend, own_days**2)
    return infectious * safe_divide(_around(cases, same_weekday), own_days), kept


def error_of_timing(cases: Array, window: int) -> Float[Array, " periods"]:
    """The relative error of a window's sum that a rhythm leaves while the cases rise or fall.

    If its counts come late in the window, they are of a later day than it stands for, and so greater by the growth.
    """
    ago = np.arange(window, dtype=cases.dtype)
    count = convolve(cases, jnp.ones(window, cases.dtype))
    before = jnp.pad(count, (window, 0))[:-window]
    growth = jnp.where(before > 0, jnp.log((count + 1) / (before + 1)), 0) / window
    if_smooth = jax.nn.softmax(-growth[:, None] * ago[None], axis=1) @ ago
    return growth * (if_smooth - safe_divide(convolve(cases, jnp.asarray(ago)), count))


def _triangle(reach: int) -> np.ndarray:
    return 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1)


def _around(values: Array, weights: np.ndarray) -> Array:
    """Weighted sums that are centred on each period."""
    reach = len(weights) // 2
    return convolve(jnp.pad(values, (0, reach)), jnp.asarray(weights, values.dtype))[reach:]
