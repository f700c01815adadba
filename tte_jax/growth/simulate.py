"""Simulated power-law processes, for studies and tests."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..engine.alerts import warn_if_differentiated
from ..engine.batch import Batch
from ..engine.programs import Plan
from ..engine.reading.columns import checked
from ..numerics.arrays import fill_nan, safe_divide, shift_right
from ..numerics.checks import AT_LEAST_ONE, POSITIVE, require, whole_number
from ..numerics.random import above_zero, as_key, draw_counts
from ..numerics.tracing import in_usual_modes, namespace
from ..numerics.types import DType, Key, Numbers
from .model import share_in, total_from_scale
from .parameters import add_parameters


@in_usual_modes
def simulate_growth_counts(
    key: Key,
    ends: Numbers,
    *,
    beta: Numbers,
    scale: Numbers = 1.0,
    breaks: Numbers | None = None,
    dispersion: Numbers | None = None,
    batch: int | tuple[int, ...] = (),
    dtype: DType | None = None,
) -> dict[str, Any]:
    """Draw counts in intervals, as keyword arguments: ``crow_amsaa_grouped(**data)``.

    Args:
        ends: Where the intervals end, or the number of unit intervals.
        beta, scale, breaks: The law, as a fit reports it. ``beta`` has the phases on its last axis.
        dispersion: Variance over mean, for negative binomial counts. By default they are Poisson.
        batch: Leading axes of independent data sets.

    Examples:
        >>> simulate_growth_counts(0, 30, beta=[1.5, 0.5], breaks=[10], batch=4)["counts"].shape
        (4, 30)
    """
    ends = checked(
        "ends", range(1, whole_number("ends", ends) + 1) if isinstance(ends, int) else ends, POSITIVE, ndim=1
    )
    require("ends", ends, namespace(ends).diff(ends, prepend=0) > 0, "must rise strictly")
    draws = Batch.of_shape(batch, dtype)
    draws.keys(key)
    add_parameters(draws, beta, scale, breaks)
    if dispersion is not None:
        draws.setting("dispersion", dispersion, AT_LEAST_ONE)
    warn_if_differentiated("simulate_growth_counts", "the counts", ends, beta, scale, breaks, dispersion)
    return {"counts": draws.fit(_draw_counts, Plan(cost=lambda _: len(ends)), ends=ends), "ends": ends}


@in_usual_modes
def simulate_growth_times(
    key: Key,
    n: int,
    *,
    beta: Numbers,
    scale: Numbers = 1.0,
    breaks: Numbers | None = None,
    end: Numbers | None = None,
    batch: int | tuple[int, ...] = (),
    dtype: DType | None = None,
) -> dict[str, Any]:
    """Draw the first ``n`` events, as keyword arguments: ``crow_amsaa(**data)``.

    The other arguments are those of `simulate_growth_counts`.

    Args:
        end: Stop at this time or at the n-th event, whichever comes first. Unused rows get weight 0, and the
            ``end`` that is returned is where the test did stop.

    Examples:
        >>> sorted(simulate_growth_times(0, 100, beta=0.7, end=50.0))
        ['end', 'time', 'weight']
    """
    draws = Batch.of_shape(batch, dtype)
    draws.keys(key)
    add_parameters(draws, beta, scale, breaks)
    if end is not None:
        draws.setting("end", end, POSITIVE)
    if end is not None or breaks is not None:
        warn_if_differentiated("simulate_growth_times", "how many events each phase has", beta, scale, breaks, end)
    return draws.fit(_draw_times, Plan(cost=lambda _: n), n=whole_number("n", n))


def _draw_counts(seed: Array, beta: Array, scale: Array, breaks: Array, ends: Array, dispersion: Any = None) -> Array:
    beta = fill_nan(beta)
    mean = total_from_scale(scale, beta, breaks, ends[-1]) * share_in(
        beta, breaks, ends[-1], shift_right(ends, 0), ends
    )
    return draw_counts(as_key(seed), mean, dispersion)


def _draw_times(seed: Array, beta: Array, scale: Array, breaks: Array, n: int, end: Any = None) -> dict[str, Array]:
    """Invert m at the arrivals of a unit Poisson process."""
    log_mean = jnp.log(jnp.cumsum(above_zero(jax.random.exponential(as_key(seed), (n,), scale.dtype))))
    beta, anchors = fill_nan(beta), jnp.append(1, fill_nan(breaks, 1))
    levels = jnp.log(jax.vmap(lambda t: total_from_scale(scale, beta, breaks, t))(anchors)).at[0].set(jnp.log(scale))
    phase = jnp.searchsorted(jnp.where(jnp.isnan(breaks), jnp.inf, levels[1:]), log_mean)
    time = anchors[phase] * jnp.exp(safe_divide(log_mean - levels[phase], beta[phase], jnp.inf))
    if end is None:
        return {"time": time}
    return {
        "time": jnp.minimum(time, end),
        "weight": (time <= end).astype(time.dtype),
        "end": jnp.minimum(time[-1], end),
    }
