"""How counts scatter about a fit: more than Poisson counts, and perhaps autocorrelated.

Residuals are modelled as white noise plus an AR(1) process. Their Haar wavelet variances, one for each doubling of the
time scale, say nearly all there is to say of that, in O(n log n). A short series says little of slow noise, and the
fit has absorbed the slowest, so the figures are averaged over a grid of models and not taken from the best one.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics.arrays import indices_of, safe_divide, safe_log
from ...numerics.fusion import stored
from ...numerics.types import Numeric

# The grid: the periods over which the AR(1) part fades by a factor e, and its share of the variance.
_MEMORIES, _SHARES = (x.ravel() for x in np.meshgrid(2 ** np.arange(-0.5, 9), [0.3, 0.6, 0.9]))
_PERSISTENCES = np.exp(-1 / _MEMORIES)
_LONGEST_MEMORY = 0.4
"""As a share of the series. Anything slower is a trend."""
_FEWEST_SPARE = 12
"""The degrees of freedom without which no correlation is looked for."""


class Noise(NamedTuple):
    dispersion: Numeric
    """Variance over mean in one period."""
    long_run: Numeric
    """The same for a sum over many periods."""
    correlation: Numeric
    """Of neighbouring residuals."""
    persistence: Numeric
    """The AR(1) coefficient of their correlated part."""

    @staticmethod
    def independent(dispersion: Numeric) -> "Noise":
        return Noise(dispersion, dispersion, 0 * dispersion, 0 * dispersion)

    def covariance(self, poisson: Array, by_rate: Array) -> Array:
        """Correlated noise is taken to multiply the rate, so its part of the dispersion grows with the rate."""
        return jnp.where(self.correlation > 0, poisson + (self.long_run - 1) * by_rate, self.dispersion * poisson)

    def dispersion_over(self, periods: Array, relative_rate: Array) -> Array:
        """For a sum over ``periods``, whose rate is this multiple of the series' mean rate."""
        periods, log_persistence = jnp.maximum(periods, 1), safe_log(self.persistence)
        unreached = safe_divide(jnp.expm1(periods * log_persistence), periods * jnp.expm1(log_persistence))
        at_mean_rate = self.long_run - (self.long_run - self.dispersion) * unreached
        return jnp.where(self.correlation > 0, 1 + (at_mean_rate - 1) * relative_rate, self.dispersion)


class Autocorrelation(NamedTuple):
    evidence: Array
    """Twice the log of the Bayes factor against independence. It is -inf where the series is too short."""
    long_run: Array
    correlation: Array
    persistence: Array

    def as_noise(self, dispersion: Numeric) -> Noise:
        """Counts that could be Poisson get the benefit of the doubt, and those that are dispersed anyway do not."""
        is_correlated = (self.evidence > jnp.where(dispersion > 1, 0, 2)) & (self.long_run > dispersion)
        correlated = Noise(dispersion, self.long_run, self.correlation, self.persistence)
        return jax.tree.map(functools.partial(jnp.where, is_correlated), correlated, Noise.independent(dispersion))


def autocorrelation_of(counts: Array, mean: Array, length: Numeric, parameters: Array) -> Autocorrelation:
    """Periods that were not observed must hold zeros."""
    dtype, periods = mean.dtype, jnp.asarray(length, mean.dtype)
    # As in `pearson_dispersion`, the 1 keeps a count where almost none was expected from deciding it.
    inverse = 1 / (mean + 1)
    residuals, poisson_variance = stored(((counts - mean) * jnp.sqrt(inverse), mean * inverse))
    scales = 2 ** np.arange(max(len(counts).bit_length() - 1, 1))
    powers = _haar_variances(residuals, poisson_variance, length, scales)
    # Each scale holds half the degrees of freedom that the finer ones leave. The fit has used up the coarsest.
    in_scale = jnp.where(2 * scales.astype(np.int32) <= length, periods / (2 * scales).astype(dtype), 0)
    spare = jnp.clip(2 * in_scale - parameters.astype(dtype), 0, in_scale)
    informative = safe_divide(poisson_variance.sum() ** 2, periods * jnp.sum(poisson_variance**2))
    squares, spare = informative * jnp.where(spare > 0, powers * in_scale, 0), informative * spare
    possible = (spare.sum() >= _FEWEST_SPARE) & (squares.sum() > 1e-6)
    squares, spare = (jnp.where(possible, x, 1) for x in (squares, spare))

    expected = _expected_variances(scales).astype(dtype)
    variance = jnp.sum(squares[None] / expected, axis=1) / spare.sum()
    loglik = -(spare.sum() * jnp.log(variance * spare.sum() / squares.sum()) + np.log(expected) @ spare) / 2
    memories, shares, persistences = (jnp.asarray(x, dtype) for x in (_MEMORIES, _SHARES, _PERSISTENCES))
    on_grid = memories <= jnp.maximum(_LONGEST_MEMORY * periods, 1)
    weights = jax.nn.softmax(loglik, where=on_grid)
    evidence = 2 * (jax.nn.logsumexp(loglik, where=on_grid) - jnp.log(jnp.sum(on_grid, dtype=dtype)))
    # The spectrum at half a cycle in the series, which is the slowest that a slope responds to.
    slowest = 4 * persistences * jnp.sin(np.pi / (2 * jnp.maximum(periods, 1))) ** 2
    spectrum = 1 - shares + shares * (1 - persistences**2) / ((1 - persistences) ** 2 + slowest)
    return Autocorrelation(
        evidence=jnp.where(possible, evidence, -jnp.inf),
        long_run=weights @ (variance * spectrum),
        correlation=weights @ (shares * persistences),
        persistence=weights @ persistences,
    )


def _haar_variances(residuals: Array, poisson_variance: Array, length: Numeric, scales: np.ndarray) -> Array:
    """For each scale, the mean squared difference of neighbouring sums that long, over Poisson's."""
    sums, variances, found = residuals, poisson_variance, []
    for scale in scales.tolist():
        earlier, later, variances = sums[:-scale], sums[scale:], variances[:-scale] + variances[scale:]
        inside = indices_of(variances) + 2 * scale <= length
        found.append(safe_divide(jnp.sum((later - earlier) ** 2, where=inside), jnp.sum(variances, where=inside)))
        sums = earlier + later
    return jnp.stack(found)


def _expected_variances(scales: np.ndarray) -> np.ndarray:
    """(grid, scales) What `_haar_variances` would find for residuals of variance 1."""
    rho, share = _PERSISTENCES[:, None], _SHARES[:, None]

    def variance_of_sum(terms: np.ndarray) -> np.ndarray:
        return terms * (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**terms) / (1 - rho) ** 2

    return 1 - share + share * (4 * variance_of_sum(scales) - variance_of_sum(2 * scales)) / (2 * scales)
