"""The forms among which ``model="auto"`` chooses, as one likelihood with some parts switched off.

The hazard is that of a Weibull which all units face, plus that of a Weibull which only a share can suffer. Each lot's
may be multiplied by a gamma variable, whose mean follows a trend with the lot's date. Without that trend, new lots that
are worse would pass for early failures. Times count in units of the oldest age.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...numerics.arrays import nan_unless, safe_divide, safe_log
from ...numerics.elementary import stirling_error
from ...numerics.newton import Quadratic, by_autodiff, maximize
from ...numerics.precision import by_precision
from ...results.result import solver_status
from .cells import Cells

FORMS = ("weibull", "weibull_cure", "two_modes", "weibull_by_lot", "weibull_cure_by_lot", "two_modes_by_lot")
_COMMON, _SHARE = [1, 1, 0, 0, 0], [0, 0, 1, 1, 1]
USES = np.array([[*ages, lots, lots] for lots in (0, 1) for ages in (_COMMON, _SHARE, [1] * 5)], bool)
"""Which parameters each form has. They are the common mode's log cumulative hazard at the oldest age and its log shape,
the other's log scale, log shape and log odds, and the log of the variance between lots and their trend."""
_TRIED = np.array([0, 1, 2, 3, 4, 5, 2, 5])
"""Two modes are searched for twice: as early defects before wear-out, and as a later wave above a steady rate."""
_PRIOR_SDS = np.array([4.0, 1.0, 2.0, 1.0, 4.0, 2.0, 2.0])
"""Of weak normal priors about the starts. Without them a mode that the chart hardly shows would run away."""


class Fits(NamedTuple):
    status: Array
    parameters: Float[Array, "forms 7"]
    covariance: Float[Array, "forms 7 7"]
    bic: Float[Array, " forms"]


def cumulative_hazard(t: Array, parameters: Any, uses: Bool[Array, " 7"]) -> Array:
    """Of the average lot, at positive times."""
    level, log_shape, mu, own_log_shape, log_odds = parameters[:5]
    y, most = jnp.log(t), by_precision(t, double=300, single=30)
    common, own = (
        jnp.exp(jnp.minimum(z, most)) for z in (level + jnp.exp(log_shape) * y, jnp.exp(own_log_shape) * (y - mu))
    )
    return jnp.where(uses[0], common, 0) - jnp.where(uses[2], jnp.log1p(jax.nn.sigmoid(log_odds) * jnp.expm1(-own)), 0)


def hazard_up_to(age: Array, oldest: Array, parameters: Array, uses: Array) -> Array:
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
        newness = newness_of(cells.age.astype(returns.dtype))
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


def newness_of(age: Array) -> Array:
    """How much younger each lot is than the average, over the oldest age. One not yet in service is as the newest."""
    is_out = age > 0
    oldest, newest = jnp.maximum(age.max(), 1), jnp.where(is_out, age, age.max()).min()
    return (safe_divide(age.sum(), is_out.sum(dtype=age.dtype)) - jnp.where(is_out, age, newest)) / oldest


def lot_posterior(seen: Array, due: Array, newness: Array, parameters: Array, uses: Array) -> tuple[Array, Array]:
    """The mean and variance of a lot's multiplier, from its returns and those ``due`` at a multiplier of 1."""
    variance = jnp.where(uses[5], jnp.exp(parameters[5]), 0)
    usual = jnp.exp(jnp.where(uses[6], parameters[6], 0) * newness)
    rate = usual / (1 + variance * usual * due)
    return (1 + variance * seen) * rate, (1 + variance * seen) * variance * rate**2


def fit_forms(chart: Chart) -> Fits:
    d, uses = chart.returns.sum(), USES[_TRIED]
    starts, per_return = jax.lax.stop_gradient((_starts(chart), safe_divide(1, d, 1)))
    # A lone Weibull has no prior, and so is the default's fit.
    has_prior = ~uses | (np.arange(7) >= 2) | uses[:, 2:3]
    precisions = np.where(has_prior, _PRIOR_SDS**-2, 0).astype(d.dtype)
    enough = (chart.oldest >= uses[:, :5].sum(axis=1).astype(d.dtype)) & (
        ~uses[:, 5] | (jnp.sum(chart.exposure[0] > 0) > 1)
    )

    def fit(start: Array, uses: Array, precision: Array, possible: Array) -> Fits:
        def objective(point: Array, data: tuple[Chart, Array, Array, Array, Array]) -> Quadratic:
            chart, centre, uses, precision, per_return = data
            return by_autodiff(
                lambda x: (chart.loglik(x, uses) - precision @ (x - centre) ** 2 / 2) * per_return, point
            )

        data = chart, _centres(chart, start, uses), uses, precision, per_return
        maximum = maximize(objective, start, data, possible=possible, scaling="curvature", longest_step=_longest_step)
        covariance = jnp.where(uses[:, None] & uses[None], maximum.inverse * per_return, 0)
        # The trend is a part of how lots differ, and is not charged for.
        bic = uses[:6].sum(dtype=d.dtype) * safe_log(jnp.maximum(d, 3)) - 2 * chart.loglik(maximum.point, uses)
        return Fits(solver_status(maximum), maximum.point, covariance, nan_unless(maximum.converged, bic))

    fits = jax.vmap(fit)(starts, jnp.asarray(uses), jnp.asarray(precisions), enough & (d > 0))
    again = np.array([0, 1, 6, 3, 4, 7])
    chosen = jnp.where(fits.bic[again] < jnp.nan_to_num(fits.bic[:6], nan=jnp.inf) - 1e-3, again, np.arange(6))
    return jax.tree.map(lambda x: x[chosen], fits)


def _centres(chart: Chart, start: Array, uses: Array) -> Array:
    """Of the priors. They do not depend on the returns, so a derivative need not follow them."""
    usual = jnp.stack([-4.0, 0.7, -jnp.log(chart.oldest) / 2, 0.2, -3.0, -1.5, 0.0]).astype(start.dtype)
    return jnp.where(uses, usual, start)


def _starts(chart: Chart) -> Float[Array, "tries 7"]:
    rates = safe_divide(chart.returns, chart.returns + chart.passed)
    whole = jnp.clip(rates.sum(), 1e-9, 5)
    early, first = jnp.clip(rates[:2].sum(), whole / 20, 0.8 * whole), -jnp.log(chart.oldest)
    typical = safe_divide(rates @ jnp.log(jnp.arange(len(rates), dtype=rates.dtype) + 0.7), rates.sum()) + first

    def odds(hazard: Array) -> Array:
        return jnp.log(jnp.expm1(hazard))

    one_mode = [jnp.log(whole), 0.0, typical + 0.4, 0.2, odds(1.2 * whole), -1.0, 0.0]
    defects = [jnp.log(whole - early), 1.1, first + 0.2, 0.0, odds(early), -1.0, 0.0]
    wave = [jnp.log(whole / 2), 0.0, typical + 0.4, 0.9, odds(whole / 2), -1.0, 0.0]
    return jnp.array([one_mode, one_mode, defects, wave], rates.dtype)[np.array([0, 1, 2, 0, 1, 2, 3, 3])]


def _longest_step(point: Array, direction: Array) -> Array:
    return 1.5 / jnp.abs(direction).max()
