"""The public entry to the deconvolution, with one share for all cohorts."""

from collections.abc import Mapping
from typing import Any, Literal

import jax.numpy as jnp
import optax
from jaxtyping import Array

from ...numerics.checks import NON_NEGATIVE, one_of, whole_number
from ...numerics.poisson import poisson_terms
from ...numerics.tracing import in_usual_modes
from ...numerics.types import ByMode, Column, DType, Labels, Numeric, Setting
from ..arguments import add_delay, add_lateness, read_series, require_affordable
from ..design import CountSeries
from ..lateness import warn_if_late
from .kernel import Options, fit_deconvolution
from .result import Deconvolution, solver_plan


@in_usual_modes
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
    reports: ByMode | None = None,
    completeness: ByMode | None = None,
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
        reports: (..., periods, delays) The outflow by the delay of its report, as for `nowcast`, or a dict of those
            modes that are reported late. The fit then allows for what is not in yet, and for the error of that.
        completeness: In place of ``reports``, the known part of each period's outflow that has been reported, or a
            dict by mode. A shorter array is for the last periods. 1 says that nothing is late.
        unexplained: Outflow with no inflow in the lags before it gets a ``"status"``, or is left out by ``"drop"``.
            ``"auto"`` leaves it out if it is under 1% of each mode's outflow. ``notes`` names what was left out.
        dispersion: Variance over mean, for intervals and smoothing. 1 is plain Poisson. ``"auto"`` estimates it
            for each mode, and keeps it if it is significant at 1%.
        optimizer: Any optax optimizer in place of the default Newton method. Reuse one object, as each compiles anew.
        max_steps: The optimizer's limit: by default 60, or 5,000 for your own.
        by: A label for each row, to split long columns into groups. Each group's rows must be in time order.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.

    Examples:
        >>> from tte_jax import datasets
        >>> deconvolve(**datasets.dr_congo(), max_lag=6).share.round(4).tolist()
        [0.0696, 0.4027]
    """
    batch, modes = read_series(inflow, outflow, accumulated, by, dtype)
    may_be_late = not add_lateness(batch, modes, reports, completeness)
    batch.dispersion(dispersion)
    lags = None if max_lag is None else whole_number("max_lag", max_lag, least=0) + 1
    if delay is not None:
        if smooth is not False:
            raise ValueError("A known delay leaves nothing to smooth. Give delay or smooth, not both.")
        lags = add_delay(batch, delay, modes, lags)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer must be an optax optimizer, such as optax.lbfgs(), got {optimizer!r}.")
    options = Options(
        lags=lags or 60,
        method=one_of("method", method, ("mle", "lse")),
        closure=one_of("closure", closure, ("open", "closed", "independent")),
        smooth=smooth if isinstance(smooth, bool) else whole_number("smooth", smooth, least=4, other=", True or False"),
        weekday=one_of("weekday", weekday, (False, True)),
        unexplained=one_of("unexplained", unexplained, ("auto", "status", "drop")),
        optimizer=optimizer,
        max_steps=None if max_steps is None else whole_number("max_steps", max_steps),
    )
    require_affordable(batch.longest, options.lags, len(modes))
    fit = batch.run(fit_deconvolution, solver_plan(options.lags * len(modes)), options=options)
    fit = batch.finish(fit, modes=modes, _may_be_late=may_be_late)
    warn_if_late(fit)
    return fit


@in_usual_modes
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
    batch, modes = read_series(inflow, outflow, accumulated, by, dtype)
    shape = batch.setting("pmf", pmf, NON_NEGATIVE, axes=2).shape
    if shape[-2] != len(modes):
        raise ValueError(f"pmf must be (..., {len(modes)} modes, lags), got shape {shape}.")
    require_affordable(batch.longest, shape[-1], len(modes))
    return batch.fit(_loglik, solver_plan(shape[-1] * len(modes))._replace(one_by_one=False))


def _loglik(inflow: Array, outflow: Array, pmf: Array, accumulated: Any = None) -> Array:
    series = CountSeries(inflow, outflow, None if accumulated is None else accumulated > 0, None)
    mean = series.design(pmf.shape[1], pmf[:, None])[:, 0]
    return jnp.sum(jnp.where(series.observed, poisson_terms(series.counts, mean), 0))
