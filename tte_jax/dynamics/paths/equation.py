"""The equation that paths follow, from a fit or from given constants, on its grid of times."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.methods import per_fit
from ...engine.reading.columns import checked
from ...engine.reading.containers import is_pandas
from ...engine.reading.keys import seed_words
from ...engine.reading.labels import values_by_label
from ...numerics.arrays import fill_nan, prefix_sums, safe_sqrt
from ...numerics.checks import FINITE, NON_NEGATIVE, require
from ...numerics.tracing import is_traced, namespace
from ...numerics.types import Numeric
from ...results.result import first_status
from ..recursions.hybrid import Hybrid
from .stepping import Coefficients


def equation_coefficients(
    fit: Hybrid | None, times: Any, x0: Any, rate: Any, sigma: Any, jumps: Any, key: Any
) -> tuple[Coefficients, tuple[int, ...], Numeric, Numeric]:
    """Each data set's coefficients, the batch's shape, and the statuses and grid lengths."""
    if times is None and (fit is None or jumps is not None):
        raise ValueError("times is needed, unless a fit without jumps supplies its failure times.")
    grid: Any = times
    if times is not None:
        grid = times = checked("times", times, FINITE, ndim=1)
        if len(times) < 2:
            raise ValueError(f"times must hold the start and at least one more time, got {len(times)}.")
        require("times", times, namespace(times).diff(times, prepend=-np.inf) > 0, "must rise strictly")
    start = _finite("x0", 1.0 if x0 is None else x0, fit)
    if fit is None:
        rate = checked("rate", 0.0 if rate is None else rate, FINITE)[..., None]
        sigma = checked("sigma", 0.0 if sigma is None else sigma, NON_NEGATIVE)[..., None]
        status, length = np.int32(0), np.int32(len(grid))
    else:
        grid, own_start, rate, sigma, status, length = _from_fit(fit, times)
        start = own_start if x0 is None else start
    try:
        shape = np.broadcast_shapes(start.shape, rate.shape[:-1], sigma.shape[:-1])
    except ValueError:
        shapes = start.shape, rate.shape[:-1], sigma.shape[:-1]
        raise ValueError(f"x0, rate and sigma must share their batch axes, got {shapes}.") from None

    def for_each(values: Any, *axes: int) -> Any:
        return namespace(values).broadcast_to(values, shape + axes)

    steps = grid.shape[-1] - 1
    kept_share, added = (None, None) if jumps is None else (for_each(x, steps) for x in _jumps(grid, jumps))
    seed = for_each(seed_words(key, shape, None if fit is None else fit.labels), 2)
    coefficients = Coefficients(
        for_each(grid, steps + 1),
        for_each(start),
        for_each(rate, steps),
        for_each(sigma, steps),
        kept_share,
        added,
        seed,
    )
    return coefficients, shape, for_each(status), for_each(length)


def for_each_member(name: str, value: Any, fit: Hybrid | None, shape: tuple[int, ...]) -> Numeric:
    """A number for all data sets or for each, with the batch's axes."""
    values = _finite(name, value, fit)
    try:
        return namespace(values).broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"{name} must be one number, or one for each data set {shape}, got shape {values.shape}."
        ) from None


def _finite(name: str, value: Any, fit: Hybrid | None) -> Numeric:
    if fit is not None and fit.labels is not None and (isinstance(value, Mapping) or is_pandas(value)):
        value = values_by_label(name, value, fit.labels)
    return checked(name, value, FINITE)


@per_fit(times=FINITE)
def _from_fit(fit: Hybrid, times: Any = None) -> tuple[Numeric, ...]:
    """The grid, the start, the mean hazard and sigma over each step, the status, and the length of the grid."""
    last = jnp.maximum(fit.length - 1, 0)
    edges = jnp.append(fit.t0, fill_nan(fit.time, fill_nan(fit.time[last], fit.t0)))
    hazard, variance = jnp.where(jnp.isfinite(fit.interval_hazard), fit.interval_hazard, 0), fill_nan(fit.sigma) ** 2
    usable = (fit.length > 0) & ~jnp.isnan(fit.estimate[last])
    status = first_status((~usable, fit.status))
    if times is None:
        return edges, fill_nan(fit.survival(fit.t0)), hazard, fill_nan(fit.sigma), status, fit.length + 1

    def mean_over_steps(values: Array) -> Array:
        # Past the last failure, the last interval's value goes on.
        within = jnp.interp(times, edges, prefix_sums(values * jnp.diff(edges)))
        return jnp.diff(within + values[last] * jnp.maximum(times - edges[-1], 0)) / jnp.diff(times)

    start = fill_nan(fit.survival(times[0]))
    return (times, start, mean_over_steps(hazard), safe_sqrt(mean_over_steps(variance)), status, jnp.int32(len(times)))


def _jumps(times: Numeric, jumps: Any) -> tuple[Numeric, Numeric]:
    jumps = checked("jumps", jumps, FINITE, ndim=2)
    if jumps.shape[1] != 3:
        raise ValueError(f"jumps must be rows of (time, alpha, gamma), got shape {jumps.shape}.")
    xp = namespace(times, jumps)
    hit = abs(times[None, 1:] - jumps[:, :1]) <= 1e-6 * xp.diff(times)[None]
    require("jump time", jumps[:, 0], hit.any(axis=1), "must be one of times, after the first")
    require("times", times, xp.append(True, hit.sum(axis=0) <= 1), "may each have one jump at most")
    alpha, gamma = (xp.where(hit, jumps[:, column, None], 0).sum(axis=0) for column in (1, 2))
    # Traced times cannot raise. A jump that missed the grid must not vanish, so it spoils the paths.
    return 1 - alpha, xp.where(hit.any(axis=1).all(), gamma, np.nan) if is_traced(hit) else gamma
