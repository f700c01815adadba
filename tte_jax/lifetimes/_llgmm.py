"""The local lagged adapted generalized method of moments: the hybrid recursion, pooled over the best lag."""

import sys
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..core.checks import POSITIVE, Numeric, one_of, whole_number
from ..core.numerics import filled, index, ratio
from ..core.result import curve, only
from ._hybrid import Hybrid, Model, Spec, Transform, run, specify
from ._ledger import Rows
from ._records import SORTED, records
from ._recursion import Sums, miss, pool


def llgmm(
    time: Any,
    event: Any = None,
    *,
    model: Model = "loglogistic",
    s0: Any = None,
    t0: Any = None,
    transform: Transform = "square",
    select: Literal["fit", "forecast"] = "fit",
    max_lag: int | None = None,
    epsilon: Any = 0.001,
    all_lags: bool = False,
    flow: Any = None,
    key: Any = None,
    entry: Any = None,
    weight: Any = None,
    by: Any = None,
    dtype: Any = None,
) -> "LLGMM":
    """At each failure, pool the last m intervals for every lag m, and keep the best (Appiah 2018, 4.7 and 6.6).

    The other arguments are those of `hybrid`.

    Args:
        select: ``"fit"`` is the printed rule: the lag whose rate best reproduces the interval just seen.
            Without censoring that is always 1. ``"forecast"`` takes the lag whose windows have best predicted
            intervals that they had not yet seen, and gives a far steadier hazard.
        max_lag: The longest window. Time grows as failures times this.
        epsilon: Marks an interval ``admissible`` if its error is below this. It does not change the choice.
        all_lags: Also keep the rate, sigma and error for every lag, which takes failures^2 memory.
        key: Add the noise sigma dw to the predicted count and to S (equations 6.6.10 and 6.6.13).

    Example:
        >>> from tte_jax import datasets
        >>> fit = llgmm(**datasets.whas100())
        >>> fit.lag[fit.lag > 1].tolist()
        [6, 19, 13, 8, 2]
    """
    batch = records(time, event, entry, weight, by, dtype)
    spec = specify(batch, model, s0, t0, transform, flow)._replace(
        max_lag=sys.maxsize if max_lag is None else whole_number("max_lag", max_lag),
        select=one_of("select", select, ("fit", "forecast")),
    )
    batch.setting("epsilon", epsilon, POSITIVE)
    if key is not None:
        if transform is None:
            raise ValueError("key adds noise of size sigma, which needs a transform: 'square' or 'log'.")
        batch.keys(key)
    one_of("all_lags", all_lags, (False, True))
    # Each step of the recursion has a fixed cost, which wide chunks share out.
    plan = SORTED._replace(cost=lambda rows: rows**2 if all_lags else rows // 4)
    return batch.fit(fit_llgmm, plan, spec=spec, all_lags=all_lags)._with_model(model)


def fit_llgmm(rows: Rows, spec: Spec, epsilon: Array | float, all_lags: bool, **settings: Any) -> "LLGMM":
    fields, intervals, trace, noise, known = run(rows, spec, **settings)
    positions = index(intervals.end)

    def error_of(window: Sums, rate: Array) -> Array:
        step = trace.g * intervals.duration
        drop = rate * step - (0 if noise is None else filled(window.sigma()) * noise)
        return jnp.where(intervals.duration > 0, miss(drop, intervals.at_start, intervals.events), 0)

    def with_lag(lag: Array) -> tuple[Array, Array, Array]:
        window = pool(trace.own, lag)
        sigma = jnp.zeros_like(trace.rate) if spec.transform is None else window.sigma()
        tried = known & (lag <= jnp.minimum(positions + 1, min(spec.max_lag, len(positions))))
        return only(tried, (window.rate(), sigma, error_of(window, window.rate())))

    error = only(known, error_of(pool(trace.own, trace.lag), trace.rate))
    rates, sigmas, errors = jax.vmap(with_lag, out_axes=1)(positions + 1) if all_lags else (None,) * 3
    return LLGMM(
        **fields,
        lag=jnp.where(known, trace.lag, 0),
        error=error,
        admissible=error < epsilon,
        rate_by_lag=rates,
        sigma_by_lag=sigmas,
        error_by_lag=errors,
        select=spec.select,
    )


class LLGMM(Hybrid):
    """A `Hybrid` whose rate and sigma pool the last ``lag`` intervals.

    Attributes:
        error: |predicted - observed| number under observation, at the chosen lag.
        admissible: Whether that error is below epsilon.
        rate_by_lag, sigma_by_lag, error_by_lag: (..., intervals, lags) with lag m in column m - 1, and NaN for
            lags not tried. None without ``all_lags``.
    """

    lag: Numeric = curve()
    error: Numeric = curve()
    admissible: Numeric = curve()
    rate_by_lag: Numeric = curve(axes=2)
    sigma_by_lag: Numeric = curve(axes=2)
    error_by_lag: Numeric = curve(axes=2)
    select: str = eqx.field(static=True, kw_only=True)

    def _footing(self) -> tuple[Array, Array, Array]:
        lag = self.lag[self.length - 1]
        if self.select == "fit":
            # This rule picks the window that mimics the last interval, so it knows no more than that one.
            return self.estimate[self.length - 1], lag, jnp.int32(1)
        # Long windows let S drift from the share that was seen to survive, which is where the future starts.
        survivors, events = filled(self.survivors), filled(self.events)
        return self.s0 * jnp.prod(ratio(survivors, survivors + events, 1)), lag, lag

    def _rows(self) -> dict[str, Any]:
        return super()._rows() | {"lag": self.lag, "error": self.error, "admissible": self.admissible}
