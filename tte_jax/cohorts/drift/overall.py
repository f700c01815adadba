"""The share of all the inflow, and the errors that stay sound where a share is high."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import convolve
from ...numerics.arrays import safe_divide, safe_sqrt
from .model import Model, Parameters

_LEAST_SLOPE = 0.3
"""Of the log share in its logit, for the errors. It is the true slope at a share of 0.7."""


class Overall(NamedTuple):
    """The outflow of the series' own cohorts. What has been ``seen`` is uncertain if earlier ones had a part in it."""

    share: Array
    seen: Array
    seen_se: Array
    pending: Array
    pending_se: Array
    log_se: Float[Array, " periods"]
    """Of each cohort's log share."""


def overall(model: Model, point: Parameters) -> Overall:
    """What was seen to leave, outliers and all, and what the fit expects of the rest."""
    log_slope, is_observed = jnp.maximum(model.log_slope(point.knots), _LEAST_SLOPE), model.slots < len(model.counts)

    def parts(knot_shift: Array, border: Array) -> tuple[Array, Array, Array]:
        share = model.share(point.knots) * (1 + log_slope * model.grid.interpolate(knot_shift))
        own, whole = (
            model.reported(convolve(cohorts * share, model.pmf(border)), border)
            for cohorts in (model.inflow, model.cohorts(border))
        )
        pending = model.inflow @ share - jnp.sum(own, where=is_observed)
        return pending, model.in_windows(own), model.in_windows(whole)

    def seen_at(border: Array) -> Array:
        _, own, whole = parts(unmoved, border)
        return model.counts @ safe_divide(own, whole, 1)

    unmoved = jnp.zeros_like(point.knots)
    (pending, own), slopes = jax.value_and_grad(lambda *x: parts(*x)[:2], (0, 1), has_aux=True)(unmoved, point.border)
    spread = model.unsaturated(point, log_slope, *slopes)
    seen, by_border = jax.value_and_grad(seen_at)(point.border)
    # The floor under the mean takes a crumb of each count, which must not put the estimate below what was seen.
    total = jnp.maximum(pending + own @ (model.counts / model.mean(point)), seen)
    return Overall(
        share=safe_divide(jnp.clip(total, 0, model.inflow @ model.room), model.inflow.sum()),
        seen=seen,
        seen_se=safe_sqrt(by_border @ spread.border_covariance @ by_border),
        pending=jnp.maximum(pending, 0),
        pending_se=safe_sqrt(spread.figure_variance),
        log_se=log_slope * safe_sqrt(spread.logit_variance),
    )
