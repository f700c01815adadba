"""The public entry to the cohorts family."""

from collections.abc import Mapping
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from ..engine.batch import Batch
from ..engine.limits import ARRAY_SIZE, require_within
from ..engine.periods import check_not_accumulated, check_not_running_totals, check_periods
from ..engine.reading.containers import is_frame, is_pandas, one_column
from ..engine.reading.labels import values_by_label
from ..markov._modes import stack_modes
from ..numerics.checks import BINARY, NON_NEGATIVE, one_of, whole_number
from ..numerics.poisson import poisson_terms
from ..numerics.tracing import namespace
from ..numerics.types import ByMode, Column, DType, Labels, Numeric, Setting
from ._design import CountSeries
from ._fit import Deconvolution, solver_plan
from ._kernel import Options, fit_deconvolution

_COUNT = NON_NEGATIVE._replace(text=f"{NON_NEGATIVE.text} (clean_counts settles revisions)")


_FILL_GAPS = "Give every period a row, with 0 for no inflow and NaN for an outflow that was not observed."


def deconvolve(
    inflow: Column,
    outflow: ByMode,
    *,
    max_lag: int | None = None,
    method: Literal["mle", "lse"] = "mle",
    closure: Literal["open", "closed", "independent"] = "open",
    smooth: bool | int = False,
    delay: ByMode | Mapping[Any, Setting] | None = None,
    weekday: bool = False,
    accumulated: ByMode | None = None,
    unexplained: Literal["auto", "status", "drop"] = "auto",
    dispersion: Setting | Literal["auto"] = "auto",
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Deconvolution:
    """Estimate what share of the inflow leaves by each mode, and after how many periods, from counts alone.

        outflow[k, t] ~ Poisson(sum over a of inflow[t - a] pmf[k, a]),    pmf >= 0

    This is George's estimator for competing risks; see also Marschner (2021). The problem is convex, and each
    fit carries ``gap``, a proven bound on its distance from the best objective. It is ok if gap <= 1e-4.

    Args:
        inflow: (..., periods) New cases, or units shipped. Leading axes are a batch.
        outflow: (..., periods) New deaths or returns, or a dict of them by mode. NaN is a period that was not
            observed, and pads a ragged batch.
        max_lag: The longest delay, where lag 0 is the same period. By default 59, or that of ``delay``.
        method: Poisson maximum likelihood, or least squares.
        closure: ``"open"``: the shares sum to at most 1. ``"closed"``: to exactly 1. ``"independent"``: each is
            at most 1.
        smooth: Make each delay a mix of cubic B-splines: True chooses how many, and a number fixes it.
        delay: A known distribution over lags 0, 1, ..., or a dict of them by mode, which leaves only the shares
            to estimate. What it lacks of 1 is taken to fall after its last lag. With ``by``, each may be a
            dict by label.
        weekday: Multiply the outflow by a factor for each day of the week.
        accumulated: True, or a mask like ``outflow``, where a count includes the unobserved periods just before it.
            False says that none does, even if the reports keep a schedule.
        unexplained: Outflow with no inflow in the lags before it gets a ``"status"``, or is left out by ``"drop"``.
            ``"auto"`` leaves it out if it is under 1% of each mode's outflow. ``notes`` names what was left out.
        dispersion: Variance over mean, for intervals and smoothing. 1 is plain Poisson. ``"auto"`` estimates it
            for each mode, and keeps it if it is significant at 1%.
        optimizer: Any optax optimizer in place of the default Newton method. Reuse one object, as each compiles anew.
        max_steps: The optimizer's limit: by default 60, or 5,000 for your own.
        by: A label for each row, to split long columns into groups. Each group's rows must be in time order.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.

    Example:
        >>> from tte_jax import datasets
        >>> deconvolve(**datasets.dr_congo(), max_lag=6).share.round(4).tolist()
        [0.0696, 0.4027]
    """
    batch, modes = _series(inflow, outflow, accumulated, by, dtype)
    batch.dispersion(dispersion)
    lags = None if max_lag is None else whole_number("max_lag", max_lag, least=0) + 1
    if delay is not None:
        if smooth is not False:
            raise ValueError("A known delay leaves nothing to smooth. Give delay or smooth, not both.")
        lags = _add_delay(batch, delay, modes, lags)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer must be an optax optimizer, such as optax.lbfgs(), got {optimizer!r}.")
    options = Options(
        modes=modes,
        lags=lags or 60,
        method=one_of("method", method, ("mle", "lse")),
        closure=one_of("closure", closure, ("open", "closed", "independent")),
        smooth=smooth if isinstance(smooth, bool) else whole_number("smooth", smooth, least=4, other=", True or False"),
        weekday=one_of("weekday", weekday, (False, True)),
        unexplained=one_of("unexplained", unexplained, ("auto", "status", "drop")),
        optimizer=optimizer,
        max_steps=None if max_steps is None else whole_number("max_steps", max_steps),
    )
    _require_affordable(batch.longest, options.lags, len(modes))
    return batch.fit(fit_deconvolution, solver_plan(options.lags * len(modes)), options=options)


def deconvolve_loglik(
    inflow: Column,
    outflow: ByMode,
    *,
    pmf: Setting,
    accumulated: ByMode | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Numeric:
    """The log-likelihood that `deconvolve` maximises, for each data set. ``pmf`` is (..., modes, lags)."""
    batch, modes = _series(inflow, outflow, accumulated, by, dtype)
    shape = batch.setting("pmf", pmf, NON_NEGATIVE, axes=2).shape
    if shape[-2] != len(modes):
        raise ValueError(f"pmf must be (..., {len(modes)} modes, lags), got shape {shape}.")
    _require_affordable(batch.longest, shape[-1], len(modes))
    return batch.fit(_loglik, solver_plan(shape[-1] * len(modes))._replace(one_by_one=False))


def _require_affordable(periods: int, lags: int, modes: int) -> None:
    """The design has a number for each period, lag and mode, and the Hessian one for each pair of lags."""
    what = f"{periods:,} periods by {lags:,} lags" if periods >= lags else f"{lags:,} lags squared"
    size = max(periods, lags) * lags * modes
    require_within(
        ARRAY_SIZE,
        size,
        what + f" by {modes} modes" * (modes > 1),
        "Lower max_lag, or sum the counts to longer periods.",
    )


def _loglik(inflow: Array, outflow: Array, pmf: Array, accumulated: Any = None) -> Array:
    series = CountSeries(inflow, outflow, None if accumulated is None else accumulated > 0, None)
    mean = series.design(pmf.shape[1], pmf[:, None])[:, 0]
    return jnp.sum(jnp.where(series.observed, poisson_terms(series.counts, mean), 0))


def _for_each_mode(name: str, value: Any, modes: tuple[str, ...], default: Any = None) -> dict[str, Any]:
    """One array for all modes, or a dict of them, keyed by what messages call each."""
    if not isinstance(value, Mapping):
        return {name + " " * k: value for k in range(len(modes))}
    if set(value) - set(modes) or (default is None and set(modes) - set(value)):
        raise ValueError(f"{name} has the modes {list(value)}, but outflow has {list(modes)}.")
    return {f"{name}[{mode!r}]": value.get(mode, default) for mode in modes}


def _series(inflow: Any, outflow: Any, accumulated: Any, by: Any, dtype: Any) -> tuple[Batch, tuple[str, ...]]:
    if is_frame(one_column(outflow)):
        raise ValueError(
            "outflow is a frame. Pass {name: column} for its modes, or an array with a row for each region."
        )
    modes = tuple(outflow) if isinstance(outflow, Mapping) else ("outflow",)
    if not modes:
        raise ValueError("outflow must have at least one mode.")
    batch = Batch(by, dtype)
    arrivals = batch.column("inflow", inflow, None)
    check_periods(batch, "inflow", inflow, _FILL_GAPS)
    check_not_running_totals(batch, "inflow", inflow, arrivals)
    counts = {}
    for name, column in _for_each_mode("outflow", outflow, modes).items():
        values = counts[name] = batch.reader.column(name, column)
        if values.shape[-1:] != arrivals.shape[-1:]:
            raise ValueError(f"{name} has shape {values.shape}, but inflow has {arrivals.shape[-1]} periods.")
        check_not_running_totals(batch, name, column, values)
        if accumulated is None:
            check_not_accumulated(batch, name, values)
        if not is_pandas(inflow):
            check_periods(batch, name, column, _FILL_GAPS)
        rule = _COUNT.or_nan("not observed")
        batch.require(name, values, rule.holds(values), rule.text)
    batch.column("outflow", stack_modes("outflow", counts.values()), None, fill=np.nan, axes=2)
    batch.require("inflow", arrivals, _COUNT.holds(arrivals), _COUNT.text)
    if accumulated is not None and accumulated is not False:
        masks = [
            batch.reader.column(*named) for named in _for_each_mode("accumulated", accumulated, modes, False).items()
        ]
        batch.column("accumulated", stack_modes("accumulated", masks, length=arrivals.shape[-1]), BINARY, axes=2)
    return batch, modes


def _add_delay(batch: Batch, delay: Any, modes: tuple[str, ...], lags: int | None) -> int:
    if batch.labels is not None and isinstance(delay, Mapping) and set(delay).isdisjoint(modes):
        delay = dict.fromkeys(modes, delay)
    delays = {name: _read_delay(batch, name, value) for name, value in _for_each_mode("delay", delay, modes).items()}
    longest = max(values.shape[-1] if values.ndim else np.inf for values in delays.values())
    if longest > (lags or 10**9):
        raise ValueError(
            f"delay must be an array over the lags 0 to max_lag, got shapes {[x.shape for x in delays.values()]}."
        )
    lags = lags or int(longest)
    totals = batch.setting(
        "delay", stack_modes("delay", (_padded(x, lags) for x in delays.values())), NON_NEGATIVE, axes=2
    ).sum(axis=-1)
    # A density read off at whole lags sums to about 1, and is taken as it is.
    batch.require_setting(
        "sum of delay", totals, (totals > 0) & (totals <= 1.01), "must be above 0 and at most 1", axes=1
    )
    return lags


def _read_delay(batch: Batch, name: str, delay: Any) -> Numeric:
    if batch.labels is None or not isinstance(delay, Mapping):
        return batch.reader.setting(name, one_column(delay))
    own = [batch.reader.setting(name, item).reshape(-1) for item in values_by_label(name, delay, batch.labels)]
    return namespace(*own).stack([_padded(x, max(map(len, own))) for x in own])


def _padded(delay: Numeric, lags: int) -> Numeric:
    return namespace(delay).pad(delay, [(0, 0)] * (delay.ndim - 1) + [(0, lags - delay.shape[-1])])
