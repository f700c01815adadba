"""The outflow still to come from a fit's cohorts, and from planned ones."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.platform import map_independent
from ...markov.forecast import outflow_moments
from ...numerics.arrays import fill_nan, safe_divide
from ...numerics.intervals import critical_value
from ...numerics.types import Numeric
from ..design import CountSeries
from ..projection import in_spans
from .uncertainty import Optimum, plausible_range


class Cohorts(NamedTuple):
    """The cohorts that can leave in the coming periods: one for each lag before them, then one for each of them."""

    sizes: Array
    factors: Array
    """(modes, periods) For the days of the week."""
    span: int
    """The periods in each entry of the forecast."""

    @staticmethod
    def after(series: CountSeries, length: Numeric, lags: int, planned: Array, span: int) -> "Cohorts":
        recent = jax.lax.dynamic_slice_in_dim(jnp.pad(series.inflow, (lags, 0)), length, lags)
        return Cohorts(jnp.append(recent, planned), series.factors(length + jnp.arange(len(planned))), span)

    def moments(self, pmf: Numeric) -> tuple[Array, Array]:
        """The means and variances of `outflow_moments`, if units leave by ``pmf``."""
        return outflow_moments(self.sizes, self._chances(pmf))

    def variance_over(self, plans: Array, pmf: Numeric) -> Array:
        """That of the means, among draws of the coming cohorts."""
        means = jnp.einsum("dc,kct->dkt", plans, self._chances(pmf)[:, -plans.shape[1] :])
        return jnp.stack([means, jnp.cumsum(means, axis=-1)]).var(axis=1)

    def _chances(self, pmf: Numeric) -> Array:
        lags = pmf.shape[-1]
        periods = len(self.sizes) - lags
        age = np.arange(periods)[None] - np.arange(-lags, periods)[:, None]
        chances = jnp.where((age >= 0) & (age < lags), pmf[:, np.clip(age, 0, lags - 1)], 0)
        return in_spans(chances * self.factors[:, None], self.span)

    def prediction(self, optimum: Optimum, refits: Array, last: Numeric) -> tuple[Array, Array]:
        """The moments, with the variance raised by the dispersion and by the spread among the refitted pmfs.

        That spread is stretched as far as `plausible_range` finds it short for the total up to the ``last`` period.
        """
        pmf, dispersion = fill_nan(optimum.pmf), fill_nan(optimum.dispersion, 1)
        mean, variance = self.moments(pmf)
        of_fit = map_independent(lambda pmf: self.moments(pmf)[0], refits).var(axis=0, ddof=1)
        units_by_lag = jax.grad(lambda pmf: self.moments(pmf)[0][1, :, last].sum())(pmf)
        reach = jnp.abs(plausible_range(optimum, refits, units_by_lag, 0.95) - mean[1, :, last][None]).max(axis=0)
        stretch = jax.lax.stop_gradient(safe_divide((reach / critical_value(0.95)) ** 2, of_fit[1, :, last]))
        return mean, variance + (dispersion - 1)[None, :, None] * mean + of_fit * jnp.maximum(stretch, 1)[None, :, None]

    def have_reached(self, lags: Numeric) -> Array:
        """(modes, periods) Whether any unit has got to one of the marked ``lags`` by each period."""
        (_, running_total), _ = self.moments(lags.astype(self.sizes.dtype))
        return running_total > 0
