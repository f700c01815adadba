"""The failures to come among units of known ages, and how far the error of a fit leaves them in doubt."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...numerics.arrays import fill_nan, nan_unless, safe_divide, safe_sqrt
from ...numerics.elementary import expm1, log_or_zero
from ...numerics.precision import by_precision
from ...numerics.roots import bisect
from ...numerics.tracing import array_namespace
from ..laws import Law

SHARED_ERRORS = 5
"""The numbers that describe the population of a pooled fit."""

_DOUBT_OF_BIAS = 0.45
"""The standard error of a correction for bias, as a share of it. So bounds reach from about none to twice as much."""
_HOPELESS = 600.0
"""A unit that is to reach this cumulative hazard is sure to fail. Past it H is not read, as it may overflow."""

Hazard = Callable[[Array, Array], Array]
"""From a fit's parameters and some ages above 0 to H at those ages."""


class InService(NamedTuple):
    """So many ``units`` of each of these ``ages``. A row with none has a harmless age."""

    ages: Array
    units: Array

    @staticmethod
    def of(ages: Any, units: Any) -> "InService":
        """NaN in either pads."""
        ages, units = jnp.broadcast_arrays(ages, fill_nan(jnp.ones_like(ages) if units is None else units))
        return InService(fill_nan(ages), jnp.where(jnp.isnan(ages), 0, units))

    @property
    def oldest(self) -> Array:
        return jnp.max(jnp.where(self.units > 0, self.ages, 0))

    def failures(self, hazard: Callable[[Array], Array], horizon: Array) -> tuple[Array, Array]:
        """The mean and the variance of those within one ``horizon``, if H is known."""
        now = jnp.where(self.ages > 0, hazard(jnp.where(self.ages > 0, self.ages, horizon)), 0)
        chance = jnp.where(now > _HOPELESS / 2, 1, -expm1(jnp.minimum(now - hazard(self.ages + horizon), 0)))
        return jnp.sum(self.units * chance), jnp.sum(self.units * chance * (1 - chance))


class Outlook(NamedTuple):
    """A count of failures among so many ``units``. Each field has the horizons on its last axis.

    The share that is to fail is in doubt. Its `log_hazard_of` is taken to be normal.
    """

    units: Any
    mean: Any
    scatter: Any
    """The variance that the count would have if the fit were exact."""
    log_hazard: Any
    log_hazard_variance: Any
    unbiased: Any
    """The mean without the bias that a sum over many fleets would pile up."""
    own_variance: Any
    """Of the error of ``mean``, but for the part that is ``shared``."""
    shared: Float[Any, "*batch errors horizons"]
    """How ``unbiased`` moves with each of some standard normal errors, which are the same for all fleets."""

    def summed(self) -> "Outlook":
        """Over the fleets on the axis before the horizons."""
        units, mean, scatter, _, _, unbiased, own = (x.sum(axis=-2) for x in self[:-1])
        shared = self.shared.sum(axis=-3)
        (_, slope), (log_hazard, at_unbiased) = log_hazard_of(mean, units), log_hazard_of(unbiased, units)
        variance = safe_divide(own, slope**2) + safe_divide((shared**2).sum(axis=-2), at_unbiased**2)
        return Outlook(units, mean, scatter, log_hazard, variance, unbiased, own, shared)

    def quantile(self, z: Any) -> Array:
        """The count at the normal score ``z``.

        At most k of n fail just when the share lies below a beta variable, whose log odds are the difference of two
        gamma variables' logs. Their cumulants add to those of the fit's error, and Cornish and Fisher's series does
        the rest. Units whose chances differ scatter less than a binomial, which shrinks those cumulants.
        """
        n, mean, scatter, log_hazard, variance = jax.lax.stop_gradient(self[:5])
        n, z = jnp.broadcast_arrays(jnp.ceil(fill_nan(n)), jnp.asarray(z, n.dtype))
        shrink = jnp.clip(safe_divide(scatter * n, mean * (n - mean), 1), 1e-6, 1)
        log_odds = _log_odds(log_hazard)
        variance = safe_divide(_log_odds(log_hazard + z * jnp.sqrt(variance)) - log_odds, z) ** 2

        def is_too_few(k: Array) -> Array:
            a, b = jnp.maximum(k, 0) + 1, jnp.maximum(n - k, 1)
            pairs = enumerate(zip(_log_gamma_cumulants(a), _log_gamma_cumulants(b), strict=True), 1)
            first, second, third, fourth = ((x + y * (-1) ** j) * shrink ** max(j - 1, 1) for j, (x, y) in pairs)
            spread = jnp.sqrt(second + variance)
            skew, kurtosis, w = third / spread**3, fourth / spread**4, -z
            w += (w**2 - 1) * skew / 6 + (w**3 - 3 * w) * kurtosis / 24 - (2 * w**3 - 5 * w) * skew**2 / 36
            return (k < n) & ((a - 0.5) / (b - 0.5) < jnp.exp(log_odds - first - spread * w))

        found = bisect(is_too_few, -jnp.ones_like(n), n, whole=True, max_steps=60).high
        return nan_unless(~jnp.isnan(variance), found)


def _log_gamma_cumulants(shape: Array) -> tuple[Array, ...]:
    """Of the log of a gamma variable, to within 1% from shape 1 on. The first is less log(shape - 1/2)."""
    u, v = 1 / shape, 1 / (shape + 0.5)
    return (
        u**2 / (24 - 24 * u + 8.6 * u**2),
        u**2 + v - v**3 / 12,
        -2 * u**3 - v**2 + v**4 / 4,
        6 * u**4 + 2 * v**3 - v**5,
    )


def _log_odds(log_hazard: Array) -> Array:
    hazard = jnp.exp(jnp.clip(log_hazard, -70, 8))
    return hazard + jnp.log(-jnp.expm1(-hazard))


def log_hazard_of(count: Any, units: Any) -> tuple[Array, Array]:
    """log(-log(1 - count / units)), which is finite even if none or all are to fail, and the count's slope in it."""
    xp, tiny = array_namespace(count, units), by_precision(count, double=1e-15, single=1e-7)
    share = xp.clip(safe_divide(count, units), tiny**2, 1 - tiny)
    hazard = -xp.log1p(-share)
    return xp.log(hazard), units * (1 - share) * hazard


def by_delta_method(
    hazard: Hazard,
    parameters: Array,
    variance_of: Callable[[Array], Array],
    service: InService,
    horizons: Array,
    failures: Any,
) -> Outlook:
    """For a fit to so many ``failures``. ``variance_of`` takes the gradient of a figure in the ``parameters``."""

    def at(horizon: Array) -> tuple[Array, Array, Array]:
        expected = jax.value_and_grad(lambda x: service.failures(lambda t: hazard(x, t), horizon), has_aux=True)
        (mean, scatter), slopes = expected(parameters)
        return mean, scatter, variance_of(slopes)

    mean, scatter, error = jax.vmap(at)(horizons)
    units = service.units.sum() + 0 * mean
    log_hazard, slope = log_hazard_of(mean, units)
    # The count of failures so far is unbiased. What the shapes add to the variance is about the bias that they add.
    bias = jnp.maximum(safe_divide(error, mean**2) - safe_divide(1, failures), 0)
    unbiased = mean / (1 + bias)
    shared = jnp.pad(_DOUBT_OF_BIAS * (mean - unbiased)[None], ((0, SHARED_ERRORS - 1), (0, 0)))
    return Outlook(
        units, mean, scatter, log_hazard, safe_divide(safe_divide(error, slope), slope), unbiased, error, shared
    )


def latest_of(law: Law, like: Array) -> Array:
    """The log time, over the scale, past which a `Hazard` is to stay as it is."""
    return jax.lax.stop_gradient(law.at_hazard(jnp.full_like(like, _HOPELESS)))


def of_law(law: Law, location: Array, covariance: Any, service: InService, horizons: Array, failures: Any) -> Outlook:
    parameters = jnp.stack([location, *law.coordinates])
    covariance = covariance[: len(parameters), : len(parameters)]
    latest = latest_of(law, location)

    def hazard(parameters: Array, t: Array) -> Array:
        return law.at(parameters[1:]).cumulative_hazard(jnp.minimum(log_or_zero(t) - parameters[0], latest))

    def variance_of(slopes: Array) -> Array:
        return jnp.sum(slopes[:, None] * covariance * slopes[None])

    return by_delta_method(hazard, parameters, variance_of, service, horizons, failures)


def averaged(outlooks: list[Outlook], weights: Array) -> Outlook:
    """The likeliest one's mean, with the doubt of all. One of weight 0 may hold anything."""

    def mean_of(values: Any) -> Array:
        return sum(jnp.where(w > 0, w * x, 0) for w, x in zip(weights, values, strict=True))  # pyright: ignore

    best = jax.tree.map(lambda *x: jnp.stack(x)[jnp.argmax(weights)], *outlooks)
    centre, unbiased = mean_of(x.log_hazard for x in outlooks), mean_of(x.unbiased for x in outlooks)
    variance = mean_of(x.log_hazard_variance + (x.log_hazard - centre) ** 2 for x in outlooks)
    # Fleets of one kind are misled alike by a wrong family.
    between = safe_sqrt(mean_of((x.unbiased - unbiased) ** 2 for x in outlooks))
    return best._replace(
        log_hazard=centre,
        log_hazard_variance=variance,
        own_variance=mean_of(x.own_variance + (x.mean - best.mean) ** 2 for x in outlooks),
        shared=best.shared.at[1].set(between),
    )
