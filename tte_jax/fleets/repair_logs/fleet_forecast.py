"""The events to come in a whole fleet, each of whose systems goes on from its own age."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.methods import per_fit
from ...engine.reading.arguments import Each
from ...growth.forecast import CountForecast
from ...growth.law import Law
from ...growth.model import dot_phases, log_spans, share_in, signed_spans
from ...growth.result import _WITH_RIVALS, CrowAMSAA
from ...numerics.arrays import count_true, fill_nan, nan_unless, safe_divide
from ...numerics.checks import NON_NEGATIVE, POSITIVE
from ...numerics.intervals import tail_probability
from ...numerics.special import count_quantile
from ...numerics.types import Setting


class _Total(NamedTuple):
    mean: Array
    log_variance: Array


@per_fit(_WITH_RIVALS, horizon=POSITIVE, ages=Each(NON_NEGATIVE.or_nan("no system"), 1))
def fleet_forecast(fit: CrowAMSAA, horizon: Setting, ages: Any, level: float = 0.95) -> CountForecast:
    """`CrowAMSAA.forecast` for event times, summed over systems of these ``ages``. Its ``time`` is the horizon."""
    ahead, tail = jnp.ravel(jnp.asarray(horizon)), tail_probability(level)

    def bounds(law: Law) -> tuple[Array, Array]:
        mean, log_variance = _total(law, ages, ahead)
        variance = fill_nan(law.dispersion, 1) * mean + mean**2 * jnp.expm1(log_variance)
        lower, upper = count_quantile(mean, variance, np.array([[tail], [1 - tail]]))
        return lower, upper

    lower, upper = fit._bounds(bounds, level)
    # A last phase with no events has beta 0 and no variance, so it sets no limit.
    upper = jnp.where(fit.beta[count_true(~jnp.isnan(fit.breaks))] > 0, upper, jnp.inf)
    curves: dict[str, Any] = {
        "time": ahead,
        "mean": _total(fit._law(), ages, ahead).mean,
        "lower": lower,
        "upper": upper,
    }
    return CountForecast(status=fit.status, **nan_unless(fit.ok, curves))


def _total(law: Law, ages: Array, ahead: Array) -> _Total:
    """The systems share the error of the law, so it does not average out."""
    beta, end = fill_nan(law.beta), fill_nan(law.end, 1)
    start, stop = jnp.broadcast_arrays(fill_nan(ages)[:, None], fill_nan(ages)[:, None] + ahead[None])
    each = jnp.where(jnp.isnan(ages)[:, None], 0, share_in(beta, law.breaks, end, start, stop))
    spans = log_spans(start, stop, law.breaks)
    slopes = safe_divide(spans, jnp.expm1(dot_phases(beta, spans))[None]) - signed_spans(stop, end, law.breaks)
    total = each.sum(axis=0)
    by_beta = safe_divide((slopes * each[None]).sum(axis=1), total[None])
    return _Total(fill_nan(law.mean_at_end) * total, law.log_variance(by_beta))
