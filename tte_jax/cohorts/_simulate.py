"""Simulated cohorts, for studies and tests."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.batch import Batch
from ..core.checks import FRACTION, NON_NEGATIVE, WHOLE, as_numeric
from ..core.numerics import index, ratio
from ..core.poisson import AT_LEAST_ONE, draw_gamma
from ..core.random import as_key
from ..core.runner import Plan
from ._chain import stack_modes


def simulate_cohorts(
    key: Any,
    inflow: Any,
    pmf: Any,
    *,
    weekday: Any = None,
    dispersion: Any = None,
    batch: int | tuple[int, ...] = (),
    dtype: Any = None,
) -> dict[str, Any]:
    """Follow each unit from its arrival until it leaves, and count: keyword arguments for ``deconvolve(**data)``.

    Every unit leaves at most once, and independently of the rest. Those of one cohort are drawn together, lag by
    lag, so the time taken does not depend on how many they are.

    Args:
        inflow: (..., periods) Whole numbers of new units.
        pmf: (..., lags) The probability of leaving at each lag, or a dict of them by mode.
        weekday: Seven factors on those probabilities, from the first period on.
        dispersion: Add reporting noise that brings each count's variance to about this many times its mean.
        batch: Leading axes of independent data sets.

    Example:
        >>> simulate_cohorts(0, [5, 0, 0], {"death": [0, 0, 1]})["outflow"]["death"].tolist()
        [0.0, 0.0, 5.0]
    """
    modes, chances = stack_modes("pmf", pmf)
    inflow = as_numeric("inflow", inflow)
    draws = Batch.of_shape(np.broadcast_shapes(batch, inflow.shape[:-1], chances.shape[:-2]), dtype)
    draws.keys(key)
    periods = draws.setting("inflow", inflow, WHOLE, axes=1).shape[-1]
    total = draws.setting("pmf", chances, FRACTION, axes=2).sum(axis=(-2, -1))
    draws.require_setting("the sum of pmf", total, total <= 1 + 1e-6, "must be at most 1")
    if weekday is not None and draws.setting("weekday", weekday, NON_NEGATIVE, axes=1).shape[-1] != 7:
        raise ValueError(f"weekday must be seven factors, got shape {np.shape(weekday)}.")
    if dispersion is not None:
        draws.setting("dispersion", dispersion, AT_LEAST_ONE)
    counts = draws.fit(_draw, Plan(cost=lambda _: periods * len(modes) * 8))
    outflow = {mode: counts[..., k, :] for k, mode in enumerate(modes)}
    return {"inflow": inflow, "outflow": outflow if isinstance(pmf, Mapping) else outflow["outflow"]}


def _draw(seed: Array, inflow: Array, pmf: Array, weekday: Any = None, dispersion: Any = None) -> Array:
    (modes, lags), periods = pmf.shape, index(inflow)
    fates, noise, rounding = jax.random.split(as_key(seed), 3)

    def leave(state: tuple[Array, Array, Array], cell: Array) -> tuple[tuple[Array, Array, Array], None]:
        present, chance_left, counts = state
        lag, mode = jnp.divmod(cell, modes)
        chance = pmf[mode, lag] * (1 if weekday is None else weekday[(periods + lag) % 7])
        rate = jnp.clip(ratio(chance, chance_left), 0, 1)
        leaving = jax.random.binomial(jax.random.fold_in(fates, cell), present, rate, dtype=inflow.dtype)
        return (present - leaving, chance_left - chance, counts.at[mode, periods + lag].add(leaving, mode="drop")), None

    start = inflow, jnp.ones_like(inflow), jnp.zeros((modes, len(inflow)), inflow.dtype)
    counts = jax.lax.scan(leave, start, jnp.arange(modes * lags, dtype=jnp.int32))[0][2]
    if dispersion is not None:
        counts = jnp.floor(
            draw_gamma(noise, counts, dispersion - 1) + jax.random.uniform(rounding, counts.shape, counts.dtype)
        )
    return jax.lax.stop_gradient(counts)
