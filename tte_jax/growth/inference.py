"""Tests of fit and of trend, and Crow's exact bounds on the MTBF."""

import jax
import jax.numpy as jnp
from jax.scipy.special import digamma, gammainc, gammaln, ndtr, polygamma
from jaxtyping import Array

from ..numerics.arrays import fill_nan, indices_of, nan_unless, safe_divide, safe_sqrt
from ..numerics.intervals import critical_value, tail_probability
from ..numerics.roots import bisect_root
from ..numerics.special import chi_square_tail
from ..numerics.types import Numeric
from ..results.significance import Significance
from .model import Record, expected_until

# Up to this many events, Crow's bounds sum their exact series. Beyond, its normal limit is within 0.1%.
_EXACT_UP_TO = 500


def chi_square(counts: Numeric, fitted: Numeric, parameters: Numeric) -> Significance:
    statistic = jnp.sum(safe_divide(fill_nan(counts - fitted) ** 2, fill_nan(fitted)))
    df = (jnp.sum(~jnp.isnan(counts)) - parameters).astype(counts.dtype)
    return Significance(statistic, df, nan_unless(df > 0, chi_square_tail(statistic, jnp.maximum(df, 1))))


def _without_the_last(record: Record, ends_at_failure: bool) -> Array:
    """The event that ended the test was not free to fall anywhere."""
    return jnp.maximum(record.counts - (indices_of(record.counts) == record.length - 1) * ends_at_failure, 0)


def _elapsed_share(record: Record, beta: Numeric, breaks: Numeric) -> Array:
    until = expected_until(record, beta, jnp.ones_like(record.end), breaks, jnp.append(record.time, record.end))
    return safe_divide(until[:-1], until[-1])


def cramer_von_mises(
    record: Record, beta: Numeric, breaks: Numeric, ends_at_failure: bool, calibrated: Numeric
) -> Significance:
    weight = _without_the_last(record, ends_at_failure)
    m = weight.sum()
    middle = safe_divide(jnp.cumsum(weight) - weight / 2, m)
    statistic = jnp.sum(
        weight * (_elapsed_share(record, beta, breaks) - middle) ** 2 + safe_divide(weight**3, 12 * m**2)
    )
    # log(T / t) is exponential with a fitted rate, so this is D'Agostino and Stephens's case for that law.
    w = jnp.minimum(statistic * (1 + safe_divide(0.16, m)), 1.7)
    logs = [-11.334 + 459.098 * w - 5652.1 * w**2, -5.779 + 132.89 * w - 866.58 * w**2]
    tails = [*(-jnp.expm1(x) for x in logs), jnp.exp(0.586 - 17.87 * w + 7.417 * w**2)]
    p_value = jnp.select([w < 0.035, w < 0.074, w < 0.16], tails, jnp.exp(0.447 - 16.592 * w + 4.849 * w**2))
    return Significance(statistic, jnp.full_like(m, jnp.nan), nan_unless(calibrated, p_value))


def laplace(record: Record, grouped: bool, ends_at_failure: bool, dispersion: Array) -> Significance:
    """The events' mean position in the time that was watched, against that of a constant rate."""
    weight = _without_the_last(record, ends_at_failure)
    if grouped:
        share = safe_divide(
            record.seen * (record.stop - record.start), jnp.sum(record.seen * (record.stop - record.start))
        )
        position = jnp.cumsum(share) - share / 2
        variance = jnp.sum(share * (position - 0.5) ** 2)
    else:
        position, variance = (_elapsed_share(record, jnp.ones(1, weight.dtype), jnp.zeros(0, weight.dtype)), 1 / 12)
    z = safe_divide(jnp.sum(weight * (position - 0.5)), safe_sqrt(weight.sum() * variance * dispersion), jnp.nan)
    return Significance(z, jnp.full_like(z, jnp.nan), 2 * ndtr(-jnp.abs(z)))


def crow_factors(n: Array, ends_at_failure: bool, level: float) -> Array:
    """What multiplies the estimate of the final MTBF to give its two bounds (Crow 1977, 1982), for n >= 2."""
    tail, exact, small = tail_probability(level), n <= _EXACT_UP_TO, jnp.minimum(n, _EXACT_UP_TO)
    sides = jnp.array([1, -1], n.dtype)
    targets = 0.5 + sides * (0.5 - tail)
    if ends_at_failure:
        # estimate / truth is Gamma(n - 1) Gamma(n) / n^2. Integrate over the log of the second factor.
        nodes = digamma(small) + jnp.sqrt(polygamma(1, small)) * jnp.linspace(-20, 8, 141, dtype=n.dtype)
        weights = jax.nn.softmax(small * nodes - jnp.exp(nodes))

        def chance(log_ratio: Array) -> Array:
            return gammainc(small - 1, small**2 * jnp.exp(log_ratio - nodes)) @ weights

        limit = -2 / n + sides * critical_value(level) * jnp.sqrt(2 / n)
    else:
        # Given its sufficient statistic, N has P(j) in proportion to mu^(2j) / (j! (j - 1)!).
        offsets = jnp.arange(-150, 151, dtype=n.dtype)
        possible = small + offsets > 0
        j = jnp.where(possible, small + offsets, 1)
        base = jnp.where(possible, -gammaln(j) - gammaln(j + 1), -jnp.inf)

        def at_least(log_ratio: Array, first: Array) -> Array:
            return jnp.sum(jnp.where(offsets >= first, jax.nn.softmax(base + j * (2 * jnp.log(small) + log_ratio)), 0))

        z = sides * critical_value(level)
        limit = 2 * jnp.log1p(z * jnp.sqrt(0.5 / n) + (sides / 2 + (z**2 - 1) / 6) / n)

    def excess(log_ratios: Array) -> Array:
        found = jax.vmap(chance)(log_ratios) if ends_at_failure else jax.vmap(at_least)(log_ratios, (sides + 1) / 2)
        return found - targets

    bound = jnp.full(2, 20 / jnp.sqrt(small))
    return jnp.exp(-jnp.where(exact, bisect_root(excess, -bound, bound), limit))
