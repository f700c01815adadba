"""Simulated cohorts, for studies and tests."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.alerts import warn_if_differentiated
from ..engine.batch import Batch
from ..engine.platform import scan_modes
from ..engine.programs import Plan
from ..engine.reading.columns import as_numeric
from ..engine.reading.containers import one_column
from ..markov.modes import named_modes
from ..numerics.arrays import indices_of, safe_divide
from ..numerics.checks import AT_LEAST_ONE, FRACTION, NON_NEGATIVE, WHOLE
from ..numerics.random import as_key, draw_gamma
from ..numerics.tracing import in_usual_modes
from ..numerics.types import ByMode, Column, DType, Key, Numbers


@in_usual_modes
def simulate_cohorts(
    key: Key,
    inflow: Column,
    pmf: ByMode,
    *,
    weekday: Numbers | None = None,
    dispersion: Numbers | None = None,
    batch: int | tuple[int, ...] = (),
    dtype: DType | None = None,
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

    Examples:
        >>> simulate_cohorts(0, [5, 0, 0], {"death": [0, 0, 1]})["outflow"]["death"].tolist()
        [0.0, 0.0, 5.0]
    """
    modes, chances = named_modes("pmf", pmf)
    inflow = as_numeric("inflow", one_column(inflow))
    draws = Batch.of_shape(np.broadcast_shapes(batch, inflow.shape[:-1], chances.shape[:-2]), dtype)
    draws.keys(key)
    periods = draws.setting("inflow", inflow, WHOLE, axes=1).shape[-1]
    total = draws.setting("pmf", chances, FRACTION, axes=2).sum(axis=(-2, -1))
    draws.require_setting("the sum of pmf", total, total <= 1 + 1e-6, "must be at most 1")
    if weekday is not None and (shape := draws.setting("weekday", weekday, NON_NEGATIVE, axes=1).shape)[-1] != 7:
        raise ValueError(f"weekday must be seven factors, got shape {shape}.")
    if dispersion is not None:
        draws.setting("dispersion", dispersion, AT_LEAST_ONE)
    warn_if_differentiated("simulate_cohorts", "the counts", inflow, chances, weekday, dispersion)
    counts = draws.fit(_draw, Plan(cost=lambda _: periods * len(modes) * 8))
    outflow = {mode: counts[..., k, :] for k, mode in enumerate(modes)}
    return {"inflow": inflow, "outflow": outflow if isinstance(pmf, Mapping) else outflow["outflow"]}


class _Cohorts(NamedTuple):
    """All cohorts, part of the way through the lags and modes."""

    present: Array
    chance_left: Array
    """The chance that a new unit gets this far."""
    outflow: Array


def _draw(seed: Array, inflow: Array, pmf: Array, weekday: Any = None, dispersion: Any = None) -> Array:
    (modes, lags), periods = pmf.shape, indices_of(inflow)
    fates, noise, rounding = jax.random.split(as_key(seed), 3)

    def leave(cohorts: _Cohorts, cell: Array) -> tuple[_Cohorts, None]:
        present, chance_left, outflow = cohorts
        lag, mode = jnp.divmod(cell, modes)
        chance = pmf[mode, lag] * (1 if weekday is None else weekday[(periods + lag) % 7])
        rate = jnp.clip(safe_divide(chance, chance_left), 0, 1)
        leaving = jax.random.binomial(jax.random.fold_in(fates, cell), present, rate, dtype=inflow.dtype)
        outflow = outflow.at[mode, periods + lag].add(leaving, mode="drop")
        return _Cohorts(present - leaving, chance_left - chance, outflow), None

    start = _Cohorts(inflow, jnp.ones_like(inflow), jnp.zeros((modes, len(inflow)), inflow.dtype))
    end, _ = scan_modes(leave, start, jnp.arange(modes * lags, dtype=jnp.int32), modes)
    counts = end.outflow
    if dispersion is not None:
        counts = jnp.floor(
            draw_gamma(noise, counts, dispersion - 1) + jax.random.uniform(rounding, counts.shape, counts.dtype)
        )
    return jax.lax.stop_gradient(counts)
