"""A fitted Fine-Gray model, and the incidence that it predicts."""

from typing import Any, cast

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...engine.methods import per_fit
from ...engine.platform import map_independent
from ...numerics.arrays import fill_nan, indices_of, safe_divide
from ...numerics.intervals import Bounds, Side
from ...numerics.tracing import array_namespace
from ...numerics.types import Column, Numeric, Setting
from ...results.fields import curve
from ...results.significance import ChiSquareTest, quadratic_test
from ...results.status import Status
from ...survival.curves import hazard_bounds, survival_of
from ...survival.follow_up import within_follow_up
from ..covariates import Covariates, Strata
from ..cox.hazard_ratios import HazardRatios
from ..cox.lingering_sums import Lingering
from ..cox.model import Model
from ..doubts import Doubted, Doubts, of_covariates

_POINTS_AT_ONCE = 8


def with_lingering(model: Model, competes: Array, group: Array | None, groups: int) -> Model:
    sets = model.sets
    codes = jnp.zeros_like(sets.weight) if group is None else sets.sorted(group)
    member = codes[None] == jnp.arange(groups, dtype=codes.dtype)[:, None]
    return model._replace(lingering=Lingering.of(sets, sets.sorted(competes.astype(codes.dtype)) > 0, member))


def incidence_of(hazard: Any) -> Array:
    return -array_namespace(hazard).expm1(-hazard)


class FineGray(Doubted, HazardRatios):
    """A fitted Fine-Gray model. Besides these it has the fields of every regression, such as ``coef`` and ``se``.

    Its hazards are those of the subdistribution, so a ``hazard_ratio`` above 1 means a higher incidence. It need not
    mean that the cause strikes faster: a covariate that wards off the competing causes does that too.

    Attributes:
        n_events, n_competing: The failures from the cause of interest, and from the others.
        covariance: Fine and Gray's sandwich, which allows for the estimate of censoring. ``se`` and all tests use it.
        naive_covariance: The inverse of the information, which does not.
        null_loglik: The weighted partial log-likelihood where all coefficients are 0. No likelihood ratio holds.

    The methods that predict take new rows as those of `Cox` do.
    """

    n_competing: Float[Numeric, "*batch"] = eqx.field(kw_only=True)
    null_loglik: Float[Numeric, "*batch"] = eqx.field(kw_only=True)
    naive_covariance: Float[Numeric, "*batch p p"] = eqx.field(kw_only=True)
    _is_rare: Bool[Numeric, "*batch p"] = eqx.field(kw_only=True)
    _predicts_censoring: Bool[Numeric, "*batch p"] = eqx.field(kw_only=True)
    _competes: Bool[Numeric, "*batch rows"] = curve()
    _censoring_group: Float[Numeric, "*batch rows"] | None = curve()
    _censoring_groups: int = eqx.field(static=True, kw_only=True)

    _ratio = "subdistribution hazard ratio"

    @within_follow_up
    def incidence(
        self, t: Setting, covariates: Covariates, *, strata: Strata = None, offset: Column | None = None
    ) -> Numeric:
        """The chance that a unit like each new row has failed from the cause of interest by ``t``."""
        return incidence_of(self._for_new_rows(self._cumulative_hazard, covariates, offset, strata, t=t))

    @within_follow_up
    def standard_error(
        self, t: Setting, covariates: Covariates, *, strata: Strata = None, offset: Column | None = None
    ) -> Numeric:
        """Of `incidence`, from each unit's influence on the baseline, the coefficients and the curve of censoring."""
        hazard, se = self._for_new_rows(self._hazard, covariates, offset, strata, t=t, with_error=True)
        return survival_of(hazard) * se

    @within_follow_up
    def incidence_interval(
        self,
        t: Setting,
        covariates: Covariates,
        *,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> Bounds:
        """Pointwise bounds on `incidence`, normal on the scale of log(-log(1 - incidence))."""
        hazard, se = self._for_new_rows(self._hazard, covariates, offset, strata, t=t, with_error=True)
        lower, upper = map(incidence_of, hazard_bounds(hazard, se, level, side))
        return lower, upper

    @per_fit()
    def tests(self) -> dict[str, ChiSquareTest]:
        """That all coefficients are zero: ``"wald"``."""
        return {"wald": quadratic_test(fill_nan(self.coef), fill_nan(self.covariance), self.ok, self.df)}

    @property
    def _inverse_information(self) -> Numeric:
        return self.naive_covariance

    def _model(self) -> Model:
        competes, group = cast(Any, (self._competes, self._censoring_group))
        return with_lingering(super()._model(), competes, group, self._censoring_groups)

    def _variance_of_baseline(
        self, model: Model, poisson: Array, standard: Array, offset: Array, strata: Array, t: Array, slope: Array
    ) -> Array:
        """Its own variance, and twice its covariance with the coefficients."""
        sets, point, rows = model.sets, self._point(model), len(self._time)
        on_coef = (fill_nan(self.naive_covariance) * model.unit) @ model.scores(point, self._rule, rows)

        def steps(model: Model) -> Array:
            return model.at(point, self._rule, lambda here: here.failures * here.denominator.by_at_risk)

        def moments(place: Array) -> Array:
            """Of the influence on the log of the baseline up to this place."""
            is_past = indices_of(sets.row) <= place
            is_past &= True if sets.stratum is None else sets.stratum == sets.stratum[place]
            own = model.influence(lambda model: steps(model) @ is_past, rows)
            return self._spread_of(jnp.vstack([safe_divide(own, steps(model) @ is_past), on_coef]))[0]

        along_t = (slice(None), *[None] * t.ndim)
        # Without strata all new rows share a baseline.
        places = sets.last_place(t[None], (strata if self._has_strata else strata[:1])[along_t])[0]
        found = map_independent(moments, places.ravel(), at_once_on_cpu=_POINTS_AT_ONCE).reshape(*places.shape, -1)
        score = (standard @ point + offset)[along_t]
        hazard = model.cumulative_hazard(point, self._rule, score, t, strata[along_t], False)[0]
        return hazard**2 * found[..., 0] + 2 * hazard * jnp.sum(slope * found[..., 1:], axis=-1)

    def _doubts(self) -> Doubts:
        return of_covariates(self.names, self._is_rare, self._predicts_censoring)

    def _faults(self) -> dict[Status, str]:
        faults = super()._faults()
        faults[Status.NO_FINITE_MAXIMUM] = (
            "The likelihood keeps rising as the estimate for {} goes to infinity, as when a level has no failures from "
            "the cause of interest. Merge levels, leave it out, or use ridge=. A wild outlier looks the same."
        )
        return faults

    def _messages(self) -> dict[Status, str]:
        return super()._messages() | {Status.NO_EVENTS: "Nothing failed from the cause of interest. Check of=."}

    def _headline(self) -> dict[str, Any]:
        return {"n": self.n, "events": self.n_events, "competing": self.n_competing} | super()._headline()
