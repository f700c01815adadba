"""What the fits by partial likelihood share. They keep their rows, and work out from them whatever is asked for."""

from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...engine.methods import per_fit, pointwise
from ...engine.reading.arguments import read_argument
from ...numerics.arrays import fill_nan, nan_unless, safe_sqrt
from ...numerics.checks import NON_NEGATIVE, NUMBER, one_of
from ...numerics.intervals import Bounds, Side
from ...numerics.tracing import stays_in_jax
from ...numerics.types import Column, Numeric, Setting
from ...results.fields import curve
from ...survival.follow_up import FollowedUp, warn_past, within_follow_up
from ...survival.risk_sets import Units
from ...survival.sandwich import Weighting, spread_of_scores
from ..covariates import Covariates, Strata
from ..estimates import NEW_ROWS, Regression
from .follow_up import FollowUp, follow_up_of, warn_past_gap
from .model import Model
from .partial_likelihood import TieRule
from .proportional_hazards import TRANSFORMS, ProportionalHazardsTest, Transform, drift_test, transformed_time


class HazardRatios(Regression, FollowedUp):
    """Covariates that multiply a baseline hazard of any shape.

    Attributes:
        loglik: The partial log-likelihood, without any ridge penalty.
        df: The number of covariates, less what the ridge takes from them.
        length: The rows that the fit keeps a copy of.
    """

    df: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"]
    _time: Float[Numeric, "*batch rows"] = curve()
    _event: Bool[Numeric, "*batch rows"] = curve()
    _covariates: Float[Numeric, "*batch covariates rows"] = curve()
    _entry: Float[Numeric, "*batch rows"] | None = curve()
    _weight: Float[Numeric, "*batch rows"] | None = curve()
    _strata: Float[Numeric, "*batch rows"] | None = curve()
    _offset: Float[Numeric, "*batch rows"] | None = curve()
    _cluster: Float[Numeric, "*batch rows"] | None = curve()
    _rule: TieRule = eqx.field(static=True, kw_only=True)
    _weighting: Weighting = eqx.field(static=True, kw_only=True)

    _ratio = "hazard ratio"

    @property
    def hazard_ratio(self) -> Numeric:
        """exp(coef): what one more unit of each covariate multiplies the hazard by."""
        return self._ratios()

    def hazard_ratio_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Wald's bounds on the hazard ratios."""
        return self._ratio_bounds(level, side)

    def log_risk(self, covariates: Covariates | None = None, *, offset: Column | None = None) -> Numeric:
        """covariates . coef + offset: the score for `concordance`."""
        without_strata = self._replace(strata=None, _has_strata=False)
        return without_strata._for_new_rows(self._log_risk, covariates, offset, None)

    @within_follow_up
    def baseline_hazard(self, t: Setting, *, strata: Strata = None) -> Numeric:
        """The cumulative hazard where all covariates and the offset are 0. It follows the fit's rule for ties."""
        zeros = np.zeros(len(self.names)) if len(self.names) > 1 else 0 if self.names else None
        as_numbers = self._without_names()._coding if self._coding.formula else self._coding
        return self._replace(_coding=as_numbers)._for_new_rows(self._cumulative_hazard, zeros, 0, strata, t=t)

    def proportional_hazards_test(self, transform: Transform = "km") -> ProportionalHazardsTest:
        """R's ``cox.zph``: whether the coefficients drift with a ``transform`` of time.

        For Fine and Gray's model, and for a robust fit with sampling weights, it is the robust score test, which R's
        is not. Otherwise it ignores clusters.
        """
        self._require_covariates()
        found = self._drift_test(np.array(TRANSFORMS.index(one_of("transform", transform, TRANSFORMS)), np.int32))
        return found._replace(names=self.names, _effects=self._coding.effects)

    def _for_new_rows(self, method: Any, covariates: Any, offset: Any, strata: Any, **more: Any) -> Any:
        found = super()._for_new_rows(method, covariates, offset, strata, **more)
        if more and not stays_in_jax() and (self._has_strata or self._entry is not None):
            self._warn_of_unwatched(np.ravel(self._codes(strata)), more.get("t"), found)
        return found

    def _warn_of_unwatched(self, strata: np.ndarray, t: Any, found: Any) -> None:
        """Of times ``t``, or without them of the quantiles that were ``found``."""
        end, gap = self._follow_up(strata)
        if t is not None and self._known_to is not None:
            warn_past(self, np.where(end < self._known_to, end, np.inf), "t", t, whose=" of the stratum")
        if np.any(gap < np.inf):
            if t is None:  # an infinite bound on a quantile is an open end, and no time on the curve
                times, is_own = np.stack([np.where(x < np.inf, x, 0) for x in jax.tree.leaves(found)], axis=-1), True
            else:
                times, is_own = read_argument(self, "t", t, NUMBER)
            warn_past_gap(gap, np.reshape(times, (*gap.shape, -1) if is_own else -1))

    def _follow_up(self, strata: np.ndarray) -> FollowUp:
        fit = self._on_host()
        columns = fit._time, fit._event, fit._entry, fit._weight, fit._strata
        end, gap = follow_up_of(Units(*jax.tree.map(np.asarray, cast(Any, columns))), strata)
        return FollowUp(np.where(fit.ok, end, np.inf), np.where(fit.ok, gap, np.inf))

    def _parameter_names(self) -> tuple[str, ...]:
        return self.names

    def _units(self) -> Units:
        strata = None if self._strata is None else fill_nan(self._strata)
        time, event, entry, weight = cast(Any, (self._time, self._event, self._entry, self._weight))
        weight = None if weight is None else fill_nan(weight)
        return Units(fill_nan(time, jnp.inf), event.astype(time.dtype), entry, weight, strata)

    def _clusters(self) -> Array | None:
        return None if self._cluster is None else fill_nan(self._cluster)

    def _model(self) -> Model:
        return Model.of(self._units(), cast(Array, self._covariates), cast(Array, self._offset))

    def _point(self, model: Model) -> Array:
        return fill_nan(self.coef) * model.unit

    def _spread(self, model: Model, point: Array) -> Array:
        return self._spread_of(model.scores(point, self._rule, len(self._time)))

    def _spread_of(self, scores: Array) -> Array:
        return spread_of_scores(scores, self._units().weights, self._clusters(), self._weighting)

    def _sandwich_of(self, model: Model) -> Array:
        bread = fill_nan(self._inverse_information) * model.unit
        return nan_unless(self.ok, bread @ self._spread(model, self._point(model)) @ bread.T)

    @pointwise(**NEW_ROWS)
    def _log_risk(self, covariates: Array, offset: Array, strata: Array) -> Array:
        coef, origin = fill_nan(self.coef), self._coding.origin
        at_origin = 0 if origin is None else jnp.array(origin, coef.dtype) @ coef
        return nan_unless(self.ok, jnp.sum(covariates * coef, axis=-1) + offset + at_origin)

    @pointwise(t=NON_NEGATIVE, **NEW_ROWS)
    def _hazard(self, covariates: Array, offset: Array, strata: Array, t: Array, with_error: bool) -> tuple[Array, ...]:
        model = self._model()
        standard, along_t = (covariates - model.mean) / model.unit, (slice(None), *[None] * t.ndim)

        def predict(point: Array) -> tuple[Array, Array]:
            score = (standard @ point + offset)[along_t]
            return model.cumulative_hazard(point, self._rule, score, t, strata[along_t], self._is_sampled)

        (hazard, variance), known = predict(self._point(model)), self.ok
        if self._has_strata:  # a stratum may be in another data set of the batch, and not in this one
            known = known & model.sets.last_place(jnp.full_like(strata, jnp.finfo(t.dtype).max / 2), strata)[1][along_t]
        if not with_error:
            return nan_unless(known, (hazard,))
        slope = jax.jacfwd(lambda point: predict(point)[0])(self._point(model)) * model.unit
        variance = self._variance_of_baseline(model, variance, standard, offset, strata, t, slope)
        variance += jnp.sum(slope @ self._finite_if_failed(self._covariance_in_use()) * slope, axis=-1)
        return nan_unless(known, (hazard, safe_sqrt(variance)))

    def _cumulative_hazard(self, covariates: Array, offset: Array, strata: Array, t: Array) -> Array:
        return self._hazard(covariates, offset, strata, t, with_error=False)[0]

    def _variance_of_baseline(
        self, model: Model, poisson: Array, standard: Array, offset: Array, strata: Array, t: Array, slope: Array
    ) -> Array:
        """What the baseline adds to the variance of H. In Cox's model its steps are independent of the coefficients."""
        return poisson

    @per_fit()
    def _drift_test(self, transform: Any) -> ProportionalHazardsTest:
        model, units = self._model(), self._units()
        if self._weighting == "sampling" and self._weight is not None:
            units = units._replace(weight=jnp.sign(units.weights))
        time = transformed_time(jnp.where(model.sets.failed, model.sets.time, 1), units, transform)
        inverse = fill_nan(self._inverse_information) * jnp.outer(model.unit, model.unit)
        sandwich = (len(self._time), self._spread_of) if self._is_sampled or model.lingering else None
        return drift_test(model, self._point(model), self._rule, inverse, time, cast(Array, self.status), sandwich)
