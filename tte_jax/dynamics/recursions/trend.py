"""Whether a recursion's rate has been rising or falling, which a forecast's bounds must allow for."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...numerics.arrays import safe_divide, safe_log
from ...numerics.newton import Quadratic, maximize

_STEEPEST = 8


def trend_power(events: Array, exposure: Array, time: Array) -> Array:
    """The k of a rate in proportion to time^k, by Poisson regression over the intervals, whose middles are ``time``.

    It is shrunk as by James and Stein, and is 0 unless it lies over a standard error from there.
    """
    is_used = (exposure > 0) & (time > 0)
    events = jnp.where(is_used, events, 0)
    shares, log_time = safe_divide(events, events.sum()), safe_log(time)
    data = jnp.where(is_used, log_time - shares @ log_time, 0), jnp.where(is_used, safe_log(exposure), -jnp.inf)
    possible = (jnp.sum(events > 0) > 2) & (events.sum() > 2)
    data = jax.tree.map(lambda x: jnp.where(possible, x, jnp.linspace(-1, 1, len(x), dtype=x.dtype)), data)
    maximum = maximize(_profile, jnp.zeros(1, time.dtype), data, possible=possible, scaling="parameters", max_steps=60)
    z_squared = maximum.point[0] ** 2 * events.sum() * maximum.quadratic.curvature[0, 0]
    shrunk = maximum.point[0] * (1 - 1 / jnp.maximum(z_squared, 1))
    return jnp.where(maximum.converged, jnp.clip(shrunk, -_STEEPEST, _STEEPEST), 0)


def _profile(power: Array, data: tuple[Array, Array]) -> Quadratic:
    """The log-likelihood per event with the level at its best, for log times whose mean over the events is 0."""
    log_time, log_exposure = data
    logs = log_exposure + power[0] * log_time
    weights = jax.nn.softmax(logs)
    mean = weights @ log_time
    return Quadratic(-jax.nn.logsumexp(logs), -mean[None], (weights @ (log_time - mean) ** 2)[None, None])
