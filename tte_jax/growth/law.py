"""A fitted power law with its covariance: its curves, and Fisher's bounds on them for breaks that are known."""

import math
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..numerics.arrays import count_true, fill_nan, indices_of, nan_unless, safe_divide, safe_log, safe_sqrt
from ..numerics.curves import entry_at
from ..numerics.intervals import Bounds, normal_bounds, tail_probability
from ..numerics.special import count_quantile
from ..numerics.tracing import array_namespace
from ..numerics.types import Numeric
from .model import Record, dot_phases, log_spans, phase_of, scale_spans, share_in, signed_spans
from .noise.estimate import Noise

Quantity = Literal["mean_count", "intensity", "mtbf", "cumulative_intensity", "cumulative_mtbf"]
# Each quantity is (m(t) t^-a beta^b)^sign.
POWERS = {
    "mean_count": (0, 0, 1),
    "intensity": (1, 1, 1),
    "mtbf": (1, 1, -1),
    "cumulative_intensity": (1, 0, 1),
    "cumulative_mtbf": (1, 0, -1),
}


class PowerLaw(NamedTuple):
    """The fields are those of `CrowAMSAA`. The methods that a look-up needs also serve a batch, in NumPy."""

    beta: Numeric
    breaks: Numeric
    end: Numeric
    mean_at_end: Numeric
    covariance: Numeric
    dispersion: Numeric
    log_ages: Numeric

    def curve(self, quantity: str, t: Any) -> Array:
        xp, (per_time, by_beta, sign) = array_namespace(t), POWERS[quantity]
        fall = dot_phases(self._betas(), signed_spans(t, self.end, self.breaks))
        value = xp.exp(safe_log(fill_nan(self.mean_at_end)) - fall - per_time * safe_log(t))
        if by_beta:
            value = value * entry_at(fill_nan(self.beta), phase_of(t, self.breaks))
        return nan_unless(~xp.isnan(self.beta[..., 0]), value if sign > 0 else safe_divide(1, value, xp.inf))

    def curve_bounds(self, quantity: str, t: Any, level: float) -> Bounds:
        xp, phase, by_beta = array_namespace(t), phase_of(t, self.breaks), POWERS[quantity][1]
        slopes = -signed_spans(t, self.end, self.breaks)
        if by_beta:
            slopes += xp.stack([(phase == k) * safe_divide(1, beta) for k, beta in enumerate(self._betas())])
        lower, upper = normal_bounds(self.curve(quantity, t), safe_sqrt(self.log_variance(slopes)), level, scale="log")
        if not by_beta:
            return lower, upper
        most = self.curve("cumulative_intensity", t) * entry_at(self.beta_bounds(level)[1], phase)
        empty = entry_at(self.beta, phase) == 0
        if quantity == "intensity":
            return lower, xp.where(empty, most, upper)
        return xp.where(empty, 1 / most, lower), upper

    def beta_bounds(self, level: float) -> Bounds:
        xp, beta = array_namespace(self.beta), fill_nan(self.beta)
        variance = xp.diagonal(fill_nan(self.covariance), axis1=-2, axis2=-1)[..., 1:]
        lower, upper = normal_bounds(beta, safe_sqrt(safe_divide(variance, beta**2)), level, scale="log")
        unlikely = -math.log(tail_probability(level)) * fill_nan(self.dispersion)[..., None]
        ceiling = safe_divide(unlikely, fill_nan(self.log_ages), xp.inf)
        return nan_unless(~xp.isnan(self.beta), (lower, xp.where(beta > 0, upper, ceiling)))

    def scale_bounds(self, level: float) -> Bounds:
        spans = scale_spans(self.breaks, self.end)
        scale = jnp.exp(safe_log(fill_nan(self.mean_at_end)) - dot_phases(self._betas(), spans))
        se = safe_sqrt(self.log_variance(-spans))
        return normal_bounds(nan_unless(~jnp.isnan(self.beta[0]), scale), se, level, scale="log")

    def expected_until(self, stop: Numeric) -> Array:
        """One system's events from the end to each ``stop``."""
        return fill_nan(self.mean_at_end) * share_in(fill_nan(self.beta), self.breaks, self.end, self.end, stop)

    def count_bounds(self, stop: Numeric, systems: Array, record: Record, noise: Noise, level: float) -> Bounds:
        """Prediction bounds on the events of so many ``systems``, from the end to each ``stop``."""
        beta, spans, each = fill_nan(self.beta), log_spans(self.end, stop, self.breaks), self.expected_until(stop)
        log_variance = self.log_variance(safe_divide(spans, -jnp.expm1(-dot_phases(beta, spans))[None]))
        widths, horizon, mean = record.stop - record.start, stop - self.end, systems * each
        mean_rate = safe_divide(record.counts.sum(), jnp.sum(widths, where=record.seen))
        periods = safe_divide(horizon, entry_at(widths, record.length - 1))
        dispersion = noise.dispersion_over(periods, safe_divide(each, horizon * mean_rate))
        variance = dispersion * mean + mean**2 * jnp.expm1(log_variance)
        # A last phase with no events has beta 0 and no variance. Its upper bound on beta says what could come.
        last = count_true(~jnp.isnan(self.breaks))
        most = systems * self.mean_at_end * jnp.expm1(self.beta_bounds(level)[1][last] * spans.sum(axis=0))
        means = jnp.stack([mean, jnp.where(beta[last] > 0, mean, most)])
        variances = jnp.stack([variance, jnp.where(beta[last] > 0, variance, self.dispersion * most)])
        tail = tail_probability(level)
        lower, upper = count_quantile(means, variances, np.array([[tail], [1 - tail]]))
        return lower, upper

    def fleet_count(self, ages: Array, ahead: Array) -> tuple[Array, Array]:
        """The events expected of systems of these ``ages`` in each time ``ahead``, and the variance of their log.

        The systems share the error of the law, so it does not average out.
        """
        beta, end = fill_nan(self.beta), fill_nan(self.end, 1)
        start, stop = jnp.broadcast_arrays(fill_nan(ages)[:, None], fill_nan(ages)[:, None] + ahead[None])
        each = jnp.where(jnp.isnan(ages)[:, None], 0, share_in(beta, self.breaks, end, start, stop))
        spans = log_spans(start, stop, self.breaks)
        slopes = safe_divide(spans, jnp.expm1(dot_phases(beta, spans))[None]) - signed_spans(stop, end, self.breaks)
        total = each.sum(axis=0)
        by_beta = safe_divide((slopes * each[None]).sum(axis=1), total[None])
        return fill_nan(self.mean_at_end) * total, self.log_variance(by_beta)

    def fleet_bounds(self, ages: Array, ahead: Array, level: float) -> Bounds:
        """Prediction bounds on those events."""
        (mean, log_variance), tail = self.fleet_count(ages, ahead), tail_probability(level)
        variance = fill_nan(self.dispersion, 1) * mean + mean**2 * jnp.expm1(log_variance)
        lower, upper = count_quantile(mean, variance, np.array([[tail], [1 - tail]]))
        return lower, upper

    def best_overhaul(self, ratio: Array) -> Array:
        """For an overhaul that costs ``ratio`` repairs. Within a phase the cost is least where m (beta - 1) = ratio."""
        end, beta, last = fill_nan(self.end, 1), fill_nan(self.beta), count_true(~jnp.isnan(self.breaks))
        starts, stops = jnp.append(0, fill_nan(self.breaks, end)), jnp.append(fill_nan(self.breaks, jnp.inf), jnp.inf)
        anchors, rises = jnp.where(stops < jnp.inf, stops, end), beta > 1
        mean, rising = fill_nan(self.curve("mean_count", anchors), 1), jnp.where(rises, beta, 2)
        level = anchors * safe_divide(ratio, (rising - 1) * mean, 1) ** (1 / rising)
        ages = jnp.where(rises, jnp.clip(level, starts, stops), anchors)
        costs = jnp.where(indices_of(beta) <= last, (ratio + self.curve("mean_count", ages)) / ages, jnp.inf)
        # Unless the last phase rises, its cost falls towards its rate of repairs, which may be 0.
        has_best = rises[last] | ((beta[last] == 1) & (costs.min() < mean[last] / end))
        return jnp.where(has_best, ages[jnp.argmin(costs)], jnp.inf)

    def _betas(self) -> Array:
        """With the phases on the first axis, and 0 for those that are unused."""
        return array_namespace(self.beta).moveaxis(fill_nan(self.beta), -1, 0)

    def log_variance(self, by_beta: Array) -> Array:
        """The variance of log m(end) + by_beta . beta."""
        xp = array_namespace(by_beta)
        slopes = xp.concatenate([xp.ones_like(by_beta[:1]), by_beta])
        return xp.einsum("i...,...ij,j...->...", slopes, fill_nan(self.covariance), slopes)
