"""What a fitted law says of a unit that has reached some age, and of when to replace it."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.alerts import warn_where
from ...engine.methods import before_points, per_fit, pointwise
from ...engine.programs import Plan
from ...engine.reading.arguments import Each
from ...numerics.arrays import fill_nan, nan_unless, safe_sqrt
from ...numerics.checks import NON_NEGATIVE, POSITIVE, Rule
from ...numerics.intervals import Bounds, Side, opposite
from ...numerics.tracing import array_namespace, in_usual_modes, stays_in_jax
from ...numerics.types import Numeric, Setting
from ...survival.curves import hazard_bounds, survival_bounds, survival_of
from ...survival.decisions import replacement
from ...survival.decisions.outlook import InService, Outlook, of_law
from .curves import LawCurves

_AGE, _COST = Each(NON_NEGATIVE), Each(POSITIVE)
_LIFE = Rule(lambda x: x > 0, "must be positive")
_OVER_PIECES = Plan(cost=lambda _: 256, work="light")
SOME_LAST = (
    "By this fit some units last for ever, or nearly, so in the long run no age of replacement pays. Over a shorter "
    "time one may, if most units wear out: compare the cost at several ages."
)


class LawDecisions(LawCurves):
    """The costs of a planned replacement and of a failure are in any one currency. The latter includes the new unit.

    Each is one number, or one for each data set. For one data set it may be several, whose axes come first.
    """

    def conditional_survival(self, t: Setting, *, age: Setting) -> Numeric:
        """The chance that a unit of this ``age`` lasts for a further ``t``."""
        return survival_of(self._further_hazard(t, age)[0])

    def conditional_survival_interval(
        self, t: Setting, *, age: Setting, level: float = 0.95, side: Side = "both"
    ) -> Bounds:
        """Bounds on `conditional_survival`, normal on the log-log scale."""
        return survival_bounds(hazard_bounds(*self._further_hazard(t, age), level, opposite(side)))

    def annual_failure_rate(self, year: Setting, *, age: Setting = 0) -> Numeric:
        """The share of the units of this ``age`` that fail within a ``year``, which is 8,766 if times are hours."""
        hazard = self._further_hazard(year, age)[0]
        return -array_namespace(hazard).expm1(-hazard)

    @in_usual_modes
    def replacement_age(self, planned_cost: Setting, failure_cost: Setting) -> Numeric:
        """The age of replacement that costs least in the long run. It is infinite if none beats running to failure."""
        self._warn_if_rejected()
        self._warn_if_some_last()
        return self._age_of_replacement(planned_cost, failure_cost)

    def replacement_saving(self, planned_cost: Setting, failure_cost: Setting) -> Numeric:
        """The share of the cost of running to failure that is saved by replacing at `replacement_age`."""
        return self._policy(planned_cost, failure_cost)[1]

    def replacement_saving_interval(
        self, planned_cost: Setting, failure_cost: Setting, *, level: float = 0.95, side: Side = "both"
    ) -> Bounds:
        """Bounds on what that age truly saves. A lower bound under 0 means that it may cost more than it saves."""
        return self._saving_at(
            self._age_of_replacement(planned_cost, failure_cost), planned_cost, failure_cost, level, side
        )

    @pointwise(_OVER_PIECES, age=_LIFE, planned_cost=_COST, failure_cost=_COST)
    def cost_rate(self, age: Setting, planned_cost: Setting, failure_cost: Setting) -> Numeric:
        """The long-run cost for each unit of time in service, of replacing at ``age``. Infinity runs to failure."""
        planned, failure = (before_points(cost, age) for cost in (planned_cost, failure_cost))
        ratio, y = replacement.cost_ratio(planned, failure), self._log_ratio(age)
        costs = jnp.vectorize(lambda y, ratio: replacement.cost_at(self._law, y, ratio))(y, ratio)
        return nan_unless(self.ok, costs * failure * jnp.exp(-self._location[0]))

    def _warn_if_some_last(self) -> None:
        if not stays_in_jax():
            warn_where(self.mean_life() == jnp.inf, SOME_LAST)

    def _age_of_replacement(self, planned_cost: Setting, failure_cost: Setting) -> Numeric:
        return self._policy(planned_cost, failure_cost)[0]

    @per_fit(_OVER_PIECES, planned_cost=_COST, failure_cost=_COST)
    def _policy(self, planned_cost: Any, failure_cost: Any) -> tuple[Array, Array]:
        ratio = replacement.cost_ratio(planned_cost, failure_cost)
        y, saving = jnp.vectorize(lambda ratio: tuple(replacement.best_policy(self._law, ratio)))(ratio)
        age = jnp.where(y < jnp.inf, self._time_at(jnp.where(y < jnp.inf, y, 0)), jnp.inf)
        return nan_unless(self.ok & (ratio > 0), (age, saving))

    @per_fit(_OVER_PIECES, age=Each(_LIFE.or_nan("none")), planned_cost=_COST, failure_cost=_COST)
    def _saving_at(self, age: Any, planned_cost: Any, failure_cost: Any, level: float, side: Side) -> Bounds:
        ratio, covariance = replacement.cost_ratio(planned_cost, failure_cost), self._finite_covariance()
        y = jnp.where(age < jnp.inf, self._log_ratio(jnp.where(age < jnp.inf, age, 1)), jnp.inf)
        law, failures = self._law, fill_nan(self.n_events)
        bounds = jnp.vectorize(
            lambda y, ratio: replacement.saving_bounds(law, covariance, y, ratio, failures, level, side)
        )
        return nan_unless(self.ok & (ratio > 0), bounds(y, ratio))

    @pointwise(t=NON_NEGATIVE, age=_AGE)
    def _further_hazard(self, t: Any, age: Any) -> tuple[Array, Array]:
        """With its standard error."""
        law, covariance = self._law, self._finite_covariance()
        age, t = jnp.broadcast_arrays(before_points(age, t), t)

        def gained(moved: Array) -> Array:
            def hazard(t: Array) -> Array:
                return jnp.where(t > 0, law.at(moved[1:]).cumulative_hazard(self._log_ratio(t) - moved[0]), 0)

            return hazard(age + t) - hazard(age)

        point = jnp.stack([0 * self._location[0], *law.coordinates])
        slopes, covariance = jax.jacfwd(gained)(point), covariance[: len(point), : len(point)]
        variance = jnp.einsum("...i,ij,...j->...", slopes, covariance, slopes)
        return nan_unless(self.ok, (gained(point), safe_sqrt(jnp.maximum(variance, 0))))

    def _finite_covariance(self) -> Array:
        """0 for a fit that failed. One that is ok keeps any NaN, such as the robust covariance of one cluster."""
        return jnp.where(self.ok, self._location[1], 0)

    def _outlook(self, service: InService, horizons: Array) -> Outlook:
        failures = fill_nan(self.n_events)
        return of_law(self._law, self._location[0], self._finite_covariance(), service, horizons, failures)
