"""A fitted accelerated failure time model, and its predictions."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.methods import per_fit, pointwise
from ...lifetimes.parametric.distribution import estimates_of
from ...lifetimes.parametric.result import Parametric
from ...numerics.arrays import fill_nan, nan_unless, safe_divide, safe_log
from ...numerics.checks import NON_NEGATIVE, POSITIVE, PROBABILITY
from ...numerics.intervals import Bounds, Side, critical_value, normal_bounds, on_side, opposite
from ...numerics.tracing import array_namespace
from ...numerics.types import Column, Numeric, Setting
from ...results.significance import ChiSquareTest, chi_square_test, quadratic_test
from ...survival.curves import survival_bounds
from ...survival.decisions.forecast import FailureForecast, bounded
from ...survival.decisions.outlook import InService, Outlook, by_delta_method, latest_of
from ...survival.decisions.units import AGES, UNITS, in_service, require_ages, status_for
from ...survival.families import Family, Record, family_of
from ...survival.laws import Law, law_of
from ..covariates import Covariates, Strata
from ..estimates import NEW_ROWS, SurvivalRegression, by_name, errors_from, exp_bounds

_ALL_ROWS: dict[str, Any] = {name: rule._replace(by_row=False) for name, rule in NEW_ROWS.items()}
"""For a method that takes its new rows together."""


class AcceleratedFailureTime(SurvivalRegression):
    """log T = intercept + covariates . coef + offset + sigma W. It has the fields of every regression, and these.

    Attributes:
        sigma: 1 / shape. With strata it has a last axis, in the order of ``strata``.
        covariance: Of the intercept, ``coef`` and the log of each sigma. An exponential's has no sigma.
        loglik: Of T, not of log T. ``null_loglik`` is that of the fit without covariates.

    The methods that predict take new rows as those of `Cox` do. Their bounds are Wald's.
    """

    intercept: Float[Numeric, "*batch"]
    sigma: Float[Numeric, "*batch"] | Float[Numeric, "*batch strata"]
    null_loglik: Float[Numeric, "*batch"]
    # Predictions are made from the covariates' mean. From zero, a distant covariate would cancel all their digits.
    _mean: Float[Numeric, "*batch covariates"] | None = eqx.field(default=None, kw_only=True)
    _location_at_mean: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    _covariance_at_mean: Float[Numeric, "*batch p p"] | None = eqx.field(default=None, kw_only=True)
    last_time: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    _shape: Any = eqx.field(default=None, kw_only=True)
    """For a family that is not log-location-scale, whose ``sigma`` is None."""
    family: str | Family = eqx.field(static=True, kw_only=True)

    _ratio = "time ratio"
    _first_coef = 1

    @property
    def time_ratio(self) -> Numeric:
        """exp(coef): what one more unit of each covariate multiplies the lifetime by."""
        return self._ratios()

    @property
    def intercept_se(self) -> Numeric:
        """It is robust if the fit is."""
        return errors_from(self._covariance_in_use())[..., 0]

    @property
    def sigma_se(self) -> Numeric:
        """It is robust if the fit is, and 0 for the exponential."""
        return self.sigma if self._family.standard is None else self.shape_se * self.sigma**2

    @property
    def shape(self) -> Any:
        """As in `parametric`: 1 / sigma."""
        return self._shape if self._family.standard is None else 1 / self.sigma

    @property
    def shape_se(self) -> Any:
        """It is robust if the fit is, and 0 for the exponential."""
        family, errors = self._family, errors_from(self._covariance_in_use())[..., 1 + self.coef.shape[-1] :]
        if not family.shapes:
            return {} if family.standard is None else 0 * self.sigma
        each = array_namespace(errors).split(errors, len(family.shapes), axis=-1)
        triples = zip(family.shapes, family.in_order(self.shape), each, strict=True)
        return family.by_name([se.reshape(x.shape) * shape._slope(x) for shape, x, se in triples])

    @property
    def aic(self) -> Numeric:
        """For comparing families or sets of covariates on the same rows. Lower is better."""
        return 2 * self.covariance.shape[-1] - 2 * self.loglik

    def time_ratio_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Wald's bounds on the time ratios."""
        return self._ratio_bounds(level, side)

    def tests(self) -> dict[str, ChiSquareTest]:
        """That all coefficients are zero: ``"likelihood_ratio"`` and ``"wald"``. Only Wald's allows for clusters."""
        self._warn_of_counted_tests("'likelihood_ratio'")
        return self._tests()

    @per_fit()
    def _tests(self) -> dict[str, ChiSquareTest]:
        own = slice(1, 1 + len(self.coef))
        return {
            "likelihood_ratio": chi_square_test(
                2 * (self.loglik - self.null_loglik), len(self.coef), ~jnp.isnan(self.null_loglik)
            ),
            "wald": quadratic_test(fill_nan(self.coef), fill_nan(self._covariance_in_use())[own, own], self.ok),
        }

    def quantile(
        self, p: Setting, covariates: Covariates, *, strata: Strata = None, offset: Column | None = None
    ) -> Numeric:
        """The time by which a share ``p`` of units like each new row has failed: 0.1 gives the B10 life."""
        log_time, _ = self._for_new_rows(self._log_quantile, covariates, offset, strata, p=p)
        return array_namespace(log_time).exp(log_time)

    def quantile_interval(
        self,
        p: Setting,
        covariates: Covariates,
        *,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> Bounds:
        """Bounds on a quantile, normal on the log scale."""
        log_time, se = self._for_new_rows(self._log_quantile, covariates, offset, strata, p=p)
        return exp_bounds(normal_bounds(log_time, se, level, side))

    def hazard(
        self, t: Setting, covariates: Covariates, *, strata: Strata = None, offset: Column | None = None
    ) -> Numeric:
        """The hazard at ``t`` for new rows."""
        return self._for_new_rows(self._hazard, covariates, offset, strata, t=t)

    def mean_life(self, covariates: Covariates, *, strata: Strata = None, offset: Column | None = None) -> Numeric:
        """The mean time to failure of units like each new row. It is infinite where the tail is too heavy."""
        return self._for_new_rows(self._mean_life, covariates, offset, strata)

    def survival_interval(
        self,
        t: Setting,
        covariates: Covariates,
        *,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> Bounds:
        """Pointwise bounds on S(t), normal on the scale of W."""
        return survival_bounds(
            self._for_new_rows(self._hazard_bounds, covariates, offset, strata, t=t, level=level, side=opposite(side))
        )

    interval = survival_interval

    def cumulative_hazard_interval(
        self,
        t: Setting,
        covariates: Covariates,
        *,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> Bounds:
        """Pointwise bounds on H(t). They are those of `survival_interval`, on this scale."""
        return self._for_new_rows(self._hazard_bounds, covariates, offset, strata, t=t, level=level, side=side)

    def distribution(
        self, covariates: Covariates, *, strata: Strata = None, offset: Column | None = None
    ) -> Parametric:
        """The life of units like one new row, as a `Parametric` with Wald's bounds. It has ``replacement_age``."""
        row = self._new_rows(covariates, offset, strata)[0]
        if row[0].shape[-2] > 1:
            raise ValueError(f"distribution is for one new row, got {row[0].shape[-2]}.")
        return self._distribution(*row)

    def forecast(
        self,
        horizon: Setting,
        covariates: Covariates,
        *,
        ages: Setting,
        units: Setting | None = None,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
    ) -> FailureForecast:
        """As `Parametric.forecast`, for units in service of these ``ages``, with a new row each or one for all."""
        require_ages(ages, units)
        found = self._forecast(*self._new_rows(covariates, offset, strata)[0], horizon, ages, units, level)
        found._warn_if_far()
        return found

    @pointwise(scans=True, horizon=POSITIVE, ages=AGES, units=UNITS, **_ALL_ROWS)
    def _forecast(
        self,
        covariates: Array,
        offset: Array,
        strata: Array,
        horizon: Any,
        ages: Any,
        units: Any = None,
        level: float = 0.95,
    ) -> FailureForecast:
        service, (mean, _, covariance), size = in_service(ages, units), self._about_mean(), 1 + len(self.coef)
        horizon = jnp.ravel(horizon)
        if len(covariates) not in (1, len(service.ages)):
            raise ValueError(f"There are {len(covariates)} new rows, but {len(service.ages)} ages.")
        location, law, _ = self._of_new_rows(covariates, offset, strata, 0)
        design, latest = jnp.pad(covariates - mean[None], ((0, 0), (1, 0)), constant_values=1), latest_of(law, location)

        def hazard(moved: Array, t: Array) -> Array:
            by_stratum = jnp.split(moved[size:], len(law.shapes)) if law.shapes else []
            own = law.at(
                [x + step[strata.astype(jnp.int32)] for x, step in zip(law.coordinates, by_stratum, strict=True)]
            )
            return own.cumulative_hazard(jnp.minimum(safe_log(t) - location - design @ moved[:size], latest))

        def outlook(service: InService) -> Outlook:
            return by_delta_method(
                hazard, 0 * covariance[0], lambda x: x @ covariance @ x, service, horizon, self.n_events
            )

        whole, new = outlook(service), outlook(service._replace(ages=0 * service.ages))
        oldest = (service.oldest + horizon) / self._longest_watch()
        return bounded(
            self._replace(status=status_for(self, service, horizon)),
            whole,
            level,
            horizon,
            oldest,
            safe_divide(new.mean, new.units),
        )

    @per_fit(**_ALL_ROWS)
    def _distribution(self, covariates: Array, offset: Array, strata: Array) -> Parametric:
        (mu,), law, (covariance,) = self._of_new_rows(covariates, offset, strata, 0)
        covariance = jnp.pad(covariance, (0, int(self._family.standard is not None and not law.shapes)))
        estimates = estimates_of(self._family, mu, [shape[0] for shape in law.shapes], covariance)
        data: dict[str, Any] = {"n": self.n, "n_events": self.n_events, "last_time": self._longest_watch()}
        unknown = dict.fromkeys(("loglik", "aic"), jnp.nan * self.n)
        return Parametric(status=self.status, family=self.family, **data, **unknown, **nan_unless(self.ok, estimates))

    def _rare_levels(self, covariates: Array, used: Array) -> Array:
        """Over sigma, a coefficient is about a log hazard ratio."""
        return super()._rare_levels(covariates / (1 if self.sigma is None else self.sigma), used)

    def _longest_watch(self) -> Any:
        return jnp.nan * self.n if self.last_time is None else self.last_time

    @pointwise(p=PROBABILITY, **NEW_ROWS)
    def _log_quantile(self, covariates: Array, offset: Array, strata: Array, p: Array) -> tuple[Array, Array]:
        location, law, covariance = self._of_new_rows(covariates, offset, strata, p.ndim)
        y = law.quantile(p[None]) + jnp.zeros_like(location)
        return nan_unless(self.ok, (location + y, law.quantile_error(y, covariance)))

    @pointwise(t=NON_NEGATIVE, **NEW_ROWS)
    def _cumulative_hazard(self, covariates: Array, offset: Array, strata: Array, t: Array) -> Array:
        location, law, _ = self._of_new_rows(covariates, offset, strata, t.ndim)
        return nan_unless(self.ok, jnp.where(t > 0, law.cumulative_hazard(safe_log(t)[None] - location), 0))

    @pointwise(t=NON_NEGATIVE, **NEW_ROWS)
    def _hazard_bounds(
        self, covariates: Array, offset: Array, strata: Array, t: Array, level: float, side: Side
    ) -> Bounds:
        location, law, covariance = self._of_new_rows(covariates, offset, strata, t.ndim)
        width = critical_value(level, side)
        least, most = law.hazard_limits(safe_log(t)[None] - location, covariance, (-width, width))
        return on_side(*nan_unless(self.ok, (jnp.where(t > 0, least, 0), jnp.where(t > 0, most, 0))), side)

    @pointwise(t=POSITIVE, **NEW_ROWS)
    def _hazard(self, covariates: Array, offset: Array, strata: Array, t: Array) -> Array:
        location, law, _ = self._of_new_rows(covariates, offset, strata, t.ndim)
        return nan_unless(self.ok, jnp.exp(law.log_hazard(safe_log(t)[None] - location)) / t)

    @pointwise(**NEW_ROWS)
    def _mean_life(self, covariates: Array, offset: Array, strata: Array) -> Array:
        def log_mean(*shapes: Array) -> Array:
            return law_of(self.family, shapes).log_mean(self.coef.dtype)

        shapes = [shape.reshape(-1) for shape in self._family.in_order(self.shape)]
        of_law = jax.vmap(log_mean)(*shapes)[strata.astype(jnp.int32)] if shapes else log_mean()
        return nan_unless(self.ok, jnp.exp(self._of_new_rows(covariates, offset, strata, 0)[0] + of_law))

    def _of_new_rows(self, covariates: Array, offset: Array, strata: Array, axes: int) -> tuple[Array, Law, Array]:
        """Each new row's log scale and law, and their covariance, with ``axes`` more for the points asked."""
        (mean, at_mean, covariance), size = self._about_mean(), 1 + len(self.coef)
        design = jnp.pad(covariates - mean[None], ((0, 0), (1, 0)), constant_values=1)
        location, stratum = at_mean + design[:, 1:] @ fill_nan(self.coef) + offset, strata.astype(jnp.int32)
        shapes = [shape.reshape(-1) for shape in self._family.in_order(self.shape)]
        places = [size + k * len(shape) + stratum for k, shape in enumerate(shapes)]
        with_location = [design @ covariance[:size, :size], *(covariance[own, :size] for own in places)]
        first = [jnp.sum(part * design, axis=1) for part in with_location]
        others = [[mixed, *(covariance[i, j] for j in places)] for mixed, i in zip(first[1:], places, strict=True)]

        def by_row(values: Array) -> Array:
            return jnp.expand_dims(values, range(1, 1 + axes))

        law = law_of(self.family, [by_row(shape[stratum]) for shape in shapes])
        return by_row(location), law, by_row(jnp.moveaxis(jnp.array([first, *others]), -1, 0))

    @property
    def _family(self) -> Record:
        return family_of(self.family)

    def _about_mean(self) -> tuple[Array, ...]:
        """A point, the location there, and the covariance with that as the intercept. An older pickle has only zero."""
        found: Any = self._mean, self._location_at_mean, self._covariance_at_mean
        if self._mean is None:
            found = jnp.zeros_like(self.coef), self.intercept, self._covariance_in_use()
        return tuple(map(self._finite_if_failed, found))

    def _parameter_names(self) -> tuple[str, ...]:
        shapes = [shape.name if self._family.standard is None else "sigma" for shape in self._family.shapes]
        by_stratum = [f"{name}[{label}]" for name in shapes for label in self.strata or ()]
        # A positive parameter that runs away may be on its way to zero.
        return ("the intercept", *self.names, *(f"{name} (or its inverse)" for name in by_stratum or shapes))

    def _headline(self) -> dict[str, Any]:
        shapes = {"sigma": self.sigma} if self._family.standard is not None else {"shape": self.shape}
        if self.strata:
            if isinstance(self.shape, dict):
                shapes = {f"shape_{name}": values for name, values in self.shape.items()}
            shapes = {name: by_name(tuple(map(str, self.strata)), values) for name, values in shapes.items()}
        return super()._headline() | {"intercept": self.intercept, **shapes}
