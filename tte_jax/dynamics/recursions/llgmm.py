"""The local lagged adapted generalized method of moments: the hybrid recursion, pooled over the best lag."""

import sys
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...engine.limits import ARRAY_SIZE, LAG_COMPARISONS, require_within
from ...numerics.arrays import fill_nan, indices_of, nan_unless
from ...numerics.checks import POSITIVE, one_of, whole_number
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Key, Labels, Numeric, Setting
from ...numerics.wording import argument
from ...results.fields import curve
from ...results.table import Table
from ...survival.records import curve_plan, records
from ...survival.risk_table import Rows
from ..models import Model
from .flows import Flow
from .forecast import Window
from .hybrid import RecursionOptions, Transform, recursion_options, run_recursion
from .result import Hybrid
from .window import Sums, prediction_error, window_sums


@in_usual_modes
def llgmm(
    time: Column,
    event: Codes | None = None,
    *,
    model: Model = "loglogistic",
    s0: Setting | Literal["auto"] | None = None,
    t0: Setting | None = None,
    transform: Transform = "square",
    select: Literal["fit", "forecast"] = "fit",
    max_lag: int | None = None,
    epsilon: Setting = 0.001,
    all_lags: bool = False,
    breaks: Setting | None = None,
    flow: Flow | None = None,
    key: Key | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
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
        breaks: Pieces that end at these times take the place of failure intervals, so a lag counts pieces.
        key: Add the noise sigma dw to the predicted count and to S (equations 6.6.10 and 6.6.13).

    Examples:
        >>> from tte_jax import datasets
        >>> fit = llgmm(**datasets.whas100())
        >>> fit.lag[fit.lag > 1].tolist()
        [6, 19, 13, 8, 2]
    """
    batch = records(time, event, entry, weight, by, dtype)
    options = recursion_options(batch, model, s0, t0, transform, flow)._replace(
        max_lag=sys.maxsize if max_lag is None else whole_number("max_lag", max_lag),
        select=one_of("select", select, ("fit", "forecast")),
    )
    batch.setting("epsilon", epsilon, POSITIVE)
    if key is not None:
        if transform is None:
            raise ValueError("key adds noise of size sigma, which needs a transform: 'square' or 'log'.")
        batch.keys(key)
    one_of("all_lags", all_lags, (False, True))
    pieces = None if breaks is None else batch.breaks(breaks).shape[-1] + 1
    require_affordable(batch.longest, min(options.max_lag, pieces or sys.maxsize))
    if all_lags:
        intervals = pieces or batch.longest
        what = f"all_lags for {intervals:,} {'rows' if pieces is None else 'pieces'} by as many lags"
        require_within(ARRAY_SIZE, intervals**2, what, "Leave all_lags out.")
    is_plain = key is None and not options.fingerprint and not all_lags
    # Each step of the recursion has a fixed cost, which wide blocks share out.
    plan = curve_plan(entry, "unknown" if is_plain else "heavy")
    plan = plan._replace(cost=lambda rows: rows**2 if all_lags else rows // 4)
    if pieces is not None:
        plan = plan._replace(cost=lambda rows: rows + pieces ** (1 + all_lags), curve_length=None)
    return batch.fit(fit_llgmm, plan, options=options, all_lags=all_lags)._finished(model)


def require_affordable(rows: int, max_lag: int) -> None:
    lags = min(rows, max_lag)
    require_within(
        LAG_COMPARISONS,
        rows * lags,
        f"LLGMM over {rows:,} rows by {lags:,} lags",
        f"Use llgmm with a lower {argument('max_lag')}.",
    )


def fit_llgmm(
    rows: Rows, options: RecursionOptions, epsilon: Array | float, all_lags: bool, **settings: Any
) -> "LLGMM":
    fields, intervals, trace, noise, known = run_recursion(rows, options, **settings)
    positions = indices_of(intervals.end)

    def error_of(window: Sums, rate: Array) -> Array:
        step = trace.g * intervals.duration
        drop = rate * step - (0 if noise is None else fill_nan(window.sigma()) * noise)
        return jnp.where(intervals.duration > 0, prediction_error(drop, intervals.at_start, intervals.events), 0)

    def with_lag(lag: Array) -> tuple[Array, Array, Array]:
        window = window_sums(trace.own, lag)
        sigma = jnp.zeros_like(trace.rate) if options.transform is None else window.sigma()
        tried = known & (lag <= jnp.minimum(positions + 1, min(options.max_lag, len(positions))))
        return nan_unless(tried, (window.rate(), sigma, error_of(window, window.rate())))

    error = nan_unless(known, error_of(window_sums(trace.own, trace.lag), trace.rate))
    rates, sigmas, errors = jax.vmap(with_lag, out_axes=1)(positions + 1) if all_lags else (None,) * 3
    return LLGMM(
        **fields,
        lag=jnp.where(known, trace.lag, 0),
        error=error,
        admissible=error < epsilon,
        rate_by_lag=rates,
        sigma_by_lag=sigmas,
        error_by_lag=errors,
        select=options.select,
    )


class LLGMM(Hybrid):
    """A `Hybrid` whose rate and sigma pool the last ``lag`` intervals.

    Attributes:
        error: |predicted - observed| number under observation, at the chosen lag.
        admissible: Whether that error is below epsilon.
        rate_by_lag, sigma_by_lag, error_by_lag: With lag m in column m - 1, and NaN for
            lags not tried. None without ``all_lags``.
    """

    lag: Int[Numeric, "*batch intervals"] = curve()
    error: Float[Numeric, "*batch intervals"] = curve()
    admissible: Bool[Numeric, "*batch intervals"] = curve()
    rate_by_lag: Float[Numeric, "*batch intervals lags"] | None = curve(axes=2)
    sigma_by_lag: Float[Numeric, "*batch intervals lags"] | None = curve(axes=2)
    error_by_lag: Float[Numeric, "*batch intervals lags"] | None = curve(axes=2)
    select: str = eqx.field(static=True, kw_only=True)

    def _window(self) -> Window:
        lag, window = self.lag[self.length - 1], super()._window()
        if self.select == "fit":
            # This rule picks the window that mimics the last interval, so it knows no more than that one.
            return window._replace(lag=lag)
        # Long windows let S drift from the share that was seen to survive, which is where the future starts.
        return Window(self._seen_at_the_end(), lag, evidence=lag)

    def _rows(self, level: float) -> Table:
        return super()._rows(level).beside(lag=self.lag, error=self.error, admissible=self.admissible)
