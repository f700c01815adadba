"""A fitted accelerated failure time model, and its predictions."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.methods import per_fit
from ...numerics.arrays import fill_nan, nan_unless, safe_log, safe_sqrt
from ...numerics.checks import NON_NEGATIVE, PROBABILITY
from ...numerics.intervals import Side, critical_value, opened
from ...numerics.tracing import array_namespace
from ...numerics.types import Column, Numeric, Setting
from ...survival.families import FAMILIES
from ..covariates import Covariates, Strata
from ..estimates import (
    NEW_ROWS,
    Bounds,
    ChiSquareTest,
    Regression,
    by_name,
    chi_square_test,
    errors_from,
    quadratic_test,
    ratio_bounds,
)


class AcceleratedFailureTime(Regression):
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
    family: str = eqx.field(static=True, kw_only=True)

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
        if self.family == "exponential":
            return 0 * self.sigma
        of_log = errors_from(self._covariance_in_use())[..., 1 + self.coef.shape[-1] :]
        return self.sigma * (of_log if self._has_strata else of_log[..., 0])

    @property
    def aic(self) -> Numeric:
        """For comparing families or sets of covariates on the same rows. Lower is better."""
        return 2 * self.covariance.shape[-1] - 2 * self.loglik

    def time_ratio_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Wald's bounds on the time ratios."""
        return ratio_bounds(self.coef, self._se_in_use(), level, side)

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
        return ratio_bounds(log_time, se, level, side)

    def survival(
        self, t: Setting, covariates: Covariates, *, strata: Strata = None, offset: Column | None = None
    ) -> Numeric:
        """S(t) for new rows."""
        return self._for_new_rows(self._survival, covariates, offset, strata, t=t, errors=(0.0,))[0]

    def interval(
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
        width = critical_value(level, side)
        lower, upper = self._for_new_rows(self._survival, covariates, offset, strata, t=t, errors=(width, -width))
        return opened(lower, upper, side, highest=1)

    @per_fit(p=PROBABILITY, **NEW_ROWS)
    def _log_quantile(self, covariates: Array, offset: Array, strata: Array, p: Array) -> tuple[Array, Array]:
        location, sigma = self._law(covariates, offset, strata, p.ndim)
        shift = sigma * FAMILIES[self.family].quantile(p)
        return nan_unless(self.ok, (location + shift, self._log_time_error(covariates, strata, shift)))

    @per_fit(t=NON_NEGATIVE, **NEW_ROWS)
    def _survival(
        self, covariates: Array, offset: Array, strata: Array, t: Array, errors: tuple[float, ...]
    ) -> list[Array]:
        """At each of these numbers of standard ``errors`` from the estimate."""
        location, sigma = self._law(covariates, offset, strata, t.ndim)
        shift = safe_log(t) - location
        se, log_survival = self._log_time_error(covariates, strata, shift), FAMILIES[self.family].log_survival
        moved = [shift + k * se if k else shift for k in errors]  # an estimate stands where its error is NaN
        return nan_unless(self.ok, [jnp.where(t > 0, jnp.exp(log_survival(y / sigma)), 1) for y in moved])

    def _law(self, covariates: Array, offset: Array, strata: Array, axes: int) -> tuple[Array, Array]:
        """The location and sigma of each new row, with ``axes`` more for the points asked."""
        mean, at_mean, _ = self._about_mean()
        location = at_mean + (covariates - mean[None]) @ fill_nan(self.coef) + offset
        sigma = fill_nan(self.sigma, 1).reshape(-1)[strata.astype(jnp.int32)]
        return location.reshape(-1, *[1] * axes), sigma.reshape(-1, *[1] * axes)

    def _log_time_error(self, covariates: Array, strata: Array, shift: Array) -> Array:
        """The standard error of location + sigma z, where sigma z is ``shift``."""
        (mean, _, covariance), size = self._about_mean(), 1 + len(self.coef)
        if self.family == "exponential":
            covariance = jnp.pad(covariance, (0, 1))
        design = jnp.pad(covariates - mean[None], ((0, 0), (1, 0)), constant_values=1)
        own = size + strata.astype(jnp.int32)
        parts = design @ covariance[:size, :size] * design, covariance[own, :size] * design, covariance[own, own, None]
        of_location, mixed, of_sigma = (part.sum(axis=1).reshape(-1, *[1] * (shift.ndim - 1)) for part in parts)
        return safe_sqrt(of_location + 2 * shift * mixed + shift**2 * of_sigma)

    def _about_mean(self) -> tuple[Array, ...]:
        """A point, the location there, and the covariance with that as the intercept. An older pickle has only zero."""
        found: Any = self._mean, self._location_at_mean, self._covariance_at_mean
        if self._mean is None:
            found = jnp.zeros_like(self.coef), self.intercept, self._covariance_in_use()
        return tuple(map(self._finite_if_failed, found))

    def _parameter_names(self) -> tuple[str, ...]:
        sigmas = [f"sigma[{label}]" for label in self.strata] if self.strata else ["sigma"]
        return ("the intercept", *self.names, *(() if self.family == "exponential" else sigmas))

    def _headline(self) -> dict[str, Any]:
        sigma = by_name(tuple(map(str, self.strata)), self.sigma) if self.strata else self.sigma
        return super()._headline() | {"intercept": self.intercept, "sigma": sigma}
