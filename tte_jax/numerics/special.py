"""The distributions that tests and bounds need: chi-square, beta, gamma, and counts."""

from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc, gammainc, gammaincc, ndtr
from jaxtyping import Array, ArrayLike

from .arrays import safe_sqrt
from .precision import by_precision
from .roots import bisect, bisect_root
from .tracing import array_namespace, in_usual_modes
from .types import Numeric


def chi_square_tail(statistic: Any, df: Any) -> Array:
    """In NumPy for NumPy arrays."""
    if array_namespace(statistic, df) is np:
        from scipy import special  # slow to import

        return special.gammaincc(np.asarray(df, statistic.dtype) / 2, statistic / 2)
    return gammaincc(jnp.asarray(df, statistic.dtype) / 2, statistic / 2)


@jax.custom_jvp
def beta_cdf(a: Array, b: Array, x: Array) -> Array:
    """The incomplete beta function. JAX has no derivative in ``a`` and ``b``, so those are central differences."""
    return betainc(a, b, x)


@beta_cdf.defjvp
@in_usual_modes
def _beta_cdf_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    a, b, x = primals
    h = by_precision(x, double=1e-6, single=3e-3)
    value, by_x = jax.jvp(lambda x: betainc(a, b, x), (x,), (jnp.ones_like(x),))
    by_a = (betainc(a * (1 + h), b, x) - betainc(a * (1 - h), b, x)) / (2 * h * a)
    by_b = (betainc(a, b * (1 + h), x) - betainc(a, b * (1 - h), x)) / (2 * h * b)
    return value, by_a * tangents[0] + by_b * tangents[1] + by_x * tangents[2]


def beta_probability(a: Any, b: Any, x: Any) -> Array:
    """`beta_cdf` at any size, and in NumPy for NumPy arrays."""
    if array_namespace(a, b, x) is np:
        from scipy import special

        return special.betainc(a, b, x)
    return _beta_probability_at_logit(a, b, jnp.log(x) - jnp.log1p(-x))


def beta_quantile(a: Any, b: Any, p: float) -> Array:
    """The inverse of `beta_probability`."""
    if array_namespace(a, b) is np:
        from scipy import special

        return special.betaincinv(a, b, p)
    edge = jnp.full_like(a, by_precision(a, double=100, single=30))
    return jax.nn.sigmoid(bisect_root(lambda logit: _beta_probability_at_logit(a, b, logit) - p, -edge, edge))


def gamma_quantile(shape: Any, p: float) -> Array:
    """At scale 1, and in NumPy for NumPy arrays."""
    if array_namespace(shape) is np:
        from scipy import special

        return special.gammaincinv(shape, p)
    # JAX's incomplete gamma function is slow at large shapes, where Wilson and Hilferty's cube is as good.
    large = by_precision(shape, double=1e4, single=300)
    small, big = jnp.minimum(shape, large), jnp.maximum(shape, large)
    log_root = bisect_root(
        lambda x: gammainc(small, jnp.exp(x)) - p, jnp.full_like(small, -30), jnp.log(2 * small + 40)
    )
    cube = big * (1 - 1 / (9 * big) + NormalDist().inv_cdf(p) / (3 * jnp.sqrt(big))) ** 3
    return jnp.where(shape < large, jnp.exp(log_root), cube)


def _beta_probability_at_logit(a: Array, b: Array, logit: Array) -> Array:
    """JAX's incomplete beta function loses its digits at large sizes. The gamma or the normal limit holds by then."""
    largest = by_precision(a, double=1e7, single=1e3)
    is_normal = jnp.minimum(a, b) > by_precision(a, double=1e4, single=50)
    small_a, small_b = (jnp.where(is_normal, 1, jnp.minimum(size, largest)) for size in (a, b))
    # The odds are a ratio of two gamma variables, and one of a huge size is as good as its mean.
    rescaled = beta_cdf(small_a, small_b, jax.nn.sigmoid(logit - jnp.log(a / small_a * small_b / b)))
    spread = jnp.sqrt(1 / a + 1 / b)
    z = jnp.clip((logit - jnp.log(a / b)) / spread, -6, 6)
    return jnp.where(is_normal, ndtr(z - (z**2 + 2) * (1 / b - 1 / a) / (6 * spread)), rescaled)


def count_quantile(mean: Numeric, variance: Numeric, p: ArrayLike) -> Array:
    """A quantile of the count with these moments: binomial, Poisson or negative binomial, as they imply."""
    mean, variance, p = jax.lax.stop_gradient(jnp.broadcast_arrays(mean, variance, jnp.asarray(p, mean.dtype)))
    excess = variance / jnp.where(mean > 0, mean, 1) - 1
    # Both laws tend to the Poisson as the excess vanishes, and this near to it they are the same to a count.
    least = by_precision(mean, double=1e-6, single=1e-2)
    excess = jnp.where(jnp.abs(excess) < least, least, excess)
    size = mean / jnp.abs(excess)
    spread = safe_sqrt(jnp.maximum(variance, 0))
    large = (mean > 100 * spread) & (spread > 30) | (spread > 300) & (mean > 20 * spread)

    def cdf(k: Array) -> Array:
        over = excess > 0
        a, x = jnp.where(over, size, size - k), jnp.where(over, 1 / (1 + excess), 1 + excess)
        # The continued fraction behind betainc is slow and inexact for huge counts, which do not need it.
        usable = (a > 0) & ~large
        return jnp.where(usable, betainc(jnp.where(usable, a, 1), jnp.where(usable, k + 1, 1), x), 1)

    top = jnp.ceil(mean + spread / jnp.sqrt(1 - p)) + 1  # Chebyshev's bound
    exact = bisect(lambda k: ~(cdf(jnp.maximum(k, 0)) >= p), -jnp.ones_like(top), top, whole=True, max_steps=40).high
    z = jax.scipy.special.ndtri(p)
    cornish_fisher = jnp.round(mean + z * spread + (z**2 - 1) * (1 + 2 * excess) / 6)
    return jnp.where(jnp.isnan(mean + variance), jnp.nan, jnp.where(large, cornish_fisher, exact))
