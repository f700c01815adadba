"""The forms among which ``model="auto"`` chooses, as one likelihood with some parts switched off.

The hazard is that of a mode which all units face, plus that of a Weibull which only a share can suffer. Each lot's
may be multiplied by a gamma variable, whose mean follows a trend with the lot's date. Without that trend, new lots that
are worse would pass for early failures. Times count in units of the oldest age.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...numerics.arrays import nan_unless, safe_divide
from ...numerics.elementary import stirling_error
from ...numerics.newton import Quadratic, by_autodiff, maximize
from ...numerics.precision import by_precision
from ...numerics.tails import normal_tail
from .cells import Cells

_BY_AGE = {
    "weibull": [1, 1, 0, 0, 0],
    "lognormal": [1, 1, 0, 0, 0],
    "weibull_cure": [0, 0, 1, 1, 1],
    "two_modes": [1, 1, 1, 1, 1],
}
_SEARCHES = (*_BY_AGE, "two_modes")
"""Two modes are searched for twice: as early defects before wear-out, and as a later wave above a steady rate."""
FORMS = tuple(name + "_by_lot" * by_lot for by_lot in (0, 1) for name in _SEARCHES)
USES = np.array(
    [[*_BY_AGE[name], by_lot, by_lot, name == "lognormal"] for by_lot in (0, 1) for name in _SEARCHES], bool
)
"""Which of seven parameters each form has, and last whether its common mode is lognormal.

They are the common mode's z at the oldest age and its log shape; the other's log scale, log shape and log odds; and the
log of the variance between lots, and their trend.
"""
_TWINS = np.array([0, 1, 2, 4, 3, 5, 6, 7, 9, 8], np.int32)
_PRIOR_SDS = np.array([4.0, 1.0, 2.0, 1.0, 4.0, 2.0, 2.0])
"""Of weak normal priors. Without them a mode that the chart hardly shows would run away."""
_SUSPECT_VARIANCE = 4.0
"""A suspect lot is not one of the usual kind, so it is hardly drawn towards the others."""


class Fits(NamedTuple):
    parameters: Float[Array, "forms 7"]
    covariance: Float[Array, "forms 7 7"]
    bic: Float[Array, " forms"]


def cumulative_hazard(t: Array, parameters: Any, uses: Bool[Array, " 8"]) -> Array:
    """Of the average lot, at positive times."""
    level, log_shape, mu, own_log_shape, log_odds = parameters[:5]
    y, most = jnp.log(t), by_precision(t, double=300, single=30)
    z, own = level + jnp.exp(log_shape) * y, jnp.exp(jnp.minimum(jnp.exp(own_log_shape) * (y - mu), most))
    common = jnp.where(uses[7], -normal_tail(z)[0], jnp.exp(jnp.minimum(z, most)))
    return jnp.where(uses[0], common, 0) - jnp.where(uses[2], jnp.log1p(jax.nn.sigmoid(log_odds) * jnp.expm1(-own)), 0)


def hazard_up_to(age: Array, oldest: Any, parameters: Array, uses: Array) -> Array:
    """`cumulative_hazard` at any ages."""
    return jnp.where(age > 0, cumulative_hazard(jnp.where(age > 0, age / oldest, 1), parameters, uses), 0)


class Chart(NamedTuple):
    """All that the likelihood needs of the cells."""

    returns: Float[Array, " ages"]
    passed: Float[Array, " ages"]
    """The units that went through each age without coming back."""
    lot_returns: Float[Array, " lots"]
    exposure: Float[Array, "ages lots"]
    """A unit that came back counts for half of its last period."""
    oldest: Array
    newness: Float[Array, " lots"]

    @staticmethod
    def of(cells: Cells) -> "Chart":
        returns, at_risk = cells.returns, cells.at_risk
        oldest = jnp.maximum(jnp.sum(at_risk.sum(axis=1) > 0, dtype=returns.dtype), 1)
        newness = newness_of(cells.age.astype(returns.dtype), cells.survivors + returns.sum(axis=0))
        return Chart(
            returns.sum(axis=1),
            (at_risk - returns).sum(axis=1),
            returns.sum(axis=0),
            at_risk - returns / 2,
            oldest,
            newness,
        )

    def hazards(self, parameters: Array, uses: Array) -> Float[Array, " ages"]:
        ages = jnp.minimum(jnp.arange(len(self.returns) + 1, dtype=self.oldest.dtype), self.oldest)
        return jnp.diff(hazard_up_to(ages, self.oldest, parameters, uses))

    def loglik(self, parameters: Array, uses: Array) -> Array:
        """The binomial likelihood of the ages, times each lot's mean Poisson likelihood ratio over its multiplier."""
        hazards, variance = self.hazards(parameters, uses), jnp.exp(parameters[5])
        by_age = self.returns @ jnp.log(-jnp.expm1(-jnp.where(self.returns > 0, hazards, 1))) - self.passed @ hazards
        seen, alike, trend = self.lot_returns, hazards @ self.exposure, parameters[6] * self.newness
        due = alike * jnp.exp(trend)
        by_lot = (
            (seen + 1 / variance) * jnp.log1p(variance * (seen - due) / (1 + variance * due))
            + seen * (trend - 1)
            + alike
        )
        by_lot += (
            stirling_error(variance / (1 + variance * seen)) - stirling_error(variance) - jnp.log1p(variance * seen) / 2
        )
        return by_age + jnp.where(uses[5], by_lot.sum(), 0)


def newness_of(age: Array, shipped: Array) -> Array:
    """How much younger each lot is than the average unit, over the oldest age. One not in service is as the newest."""
    out = jnp.where(age > 0, shipped, 0)
    oldest = jnp.where(out > 0, age, 1).max()
    newest = jnp.where(out > 0, age, oldest).min()
    return (safe_divide(out @ age, out.sum()) - jnp.clip(age, newest, oldest)) / oldest


def lot_posterior(
    seen: Array, due: Array, newness: Array, is_suspect: Any, parameters: Array, uses: Array
) -> tuple[Array, Array]:
    """The mean and variance of a lot's multiplier, from its returns and those ``due`` at a multiplier of 1."""
    variance = jnp.maximum(jnp.where(uses[5], jnp.exp(parameters[5]), 0), jnp.where(is_suspect, _SUSPECT_VARIANCE, 0))
    usual = jnp.exp(jnp.where(uses[6], parameters[6], 0) * newness)
    rate = usual / (1 + variance * usual * due)
    return (1 + variance * seen) * rate, (1 + variance * seen) * variance * rate**2


def fit_forms(chart: Chart) -> Fits:
    d, is_free = chart.returns.sum(), USES[:, :7]
    starts, per_return = jax.lax.stop_gradient((_starts(chart), safe_divide(1, d, 1)))
    # A parameter that is switched off is held by its prior. A lone mode has none, and so is the default's fit.
    precisions = np.where(~is_free | (np.arange(7) >= 2) | USES[:, 2:3], _PRIOR_SDS**-2, 0).astype(d.dtype)
    centres = jnp.where(
        is_free, jnp.array([-4, 0.7, -jnp.log(chart.oldest) / 2, 0.2, -3, -1.5, 0], d.dtype)[None], starts
    )
    has_ages = chart.oldest >= USES[:, :5].sum(axis=1).astype(d.dtype)
    has_lots = ~USES[:, 5] | (jnp.sum(chart.exposure[0] > 0) > 1)

    def objective(point: Array, data: tuple[Chart, Array, Array, Array, Array]) -> Quadratic:
        chart, uses, centre, precision, per_return = data
        return by_autodiff(lambda x: (chart.loglik(x, uses) - precision @ (x - centre) ** 2 / 2) * per_return, point)

    def fit(start: Array, uses: Array, centre: Array, precision: Array, possible: Array) -> tuple[Fits, Array]:
        data = chart, uses, centre, precision, per_return
        maximum = maximize(objective, start, data, possible=possible, scaling="curvature", longest_step=_longest_step)
        covariance = jnp.where(uses[:7, None] & uses[None, :7], maximum.inverse * per_return, 0)
        # The trend is a part of how lots differ, and is not charged for.
        bic = uses[:6].sum(dtype=d.dtype) * jnp.log(jnp.maximum(d, 3)) - 2 * chart.loglik(maximum.point, uses)
        return Fits(maximum.point, covariance, nan_unless(maximum.converged, bic)), precision @ (
            maximum.point - centre
        ) ** 2

    fits, penalties = jax.vmap(fit)(
        starts, jnp.asarray(USES), centres, jnp.asarray(precisions), has_ages & has_lots & (d > 0)
    )
    # The two searches of a form may give the same ages to different modes. The priors say which is the likelier.
    behind = fits.bic + penalties - (fits.bic + penalties)[_TWINS]
    return fits._replace(bic=jnp.where(behind > 0, fits.bic[_TWINS] + behind, fits.bic))


def _starts(chart: Chart) -> Float[Array, "forms 7"]:
    rates = safe_divide(chart.returns, chart.returns + chart.passed)
    whole = jnp.clip(rates.sum(), 1e-9, 5)
    early, first = jnp.clip(rates[:2].sum(), whole / 20, 0.8 * whole), -jnp.log(chart.oldest)
    typical = safe_divide(rates @ jnp.log(jnp.arange(len(rates), dtype=rates.dtype) + 0.7), rates.sum()) + first

    def odds(hazard: Array) -> Array:
        return jnp.log(jnp.expm1(hazard))

    one_mode = [jnp.log(whole), 0, typical + 0.4, 0.2, odds(1.2 * whole), -1, 0]
    lognormal = [odds(whole) / 2, -0.5, 0, 0, 0, -1, 0]
    defects = [jnp.log(whole - early), 1.1, first + 0.2, 0, odds(early), -1, 0]
    wave = [jnp.log(whole / 2), 0, typical + 0.4, 0.9, odds(whole / 2), -1, 0]
    return jnp.tile(jnp.array([one_mode, lognormal, one_mode, defects, wave], rates.dtype), (2, 1))


def _longest_step(point: Array, direction: Array) -> Array:
    return 1.5 / jnp.abs(direction).max()
