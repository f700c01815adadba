"""What the results of all regressions share: named estimates, two covariances, and messages that name the fault."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..engine.alerts import warn
from ..engine.methods import per_fit
from ..engine.platform import map_rows
from ..engine.reading.arguments import Each
from ..engine.reading.columns import checked
from ..numerics.arrays import fill_nan, safe_divide, safe_sqrt
from ..numerics.checks import FINITE, WHOLE, one_of
from ..numerics.fusion import stored
from ..numerics.intervals import Bounds, Side, normal_bounds
from ..numerics.precision import by_precision
from ..numerics.tracing import array_namespace, is_traced, namespace
from ..numerics.types import Column, Numeric, Setting
from ..numerics.wording import worded
from ..results.chart import Forest
from ..results.significance import ChiSquareTest
from ..results.status import Status
from ..results.table import Table
from ..results.text import percent
from ..survival.curves import survival_of
from ..survival.follow_up import within_follow_up
from ..survival.robust import Robust, failures_seen
from ..survival.sandwich import Weighting
from .covariates import Coding, Covariates, Strata, Term
from .doubts import are_rare
from .levels import codes_of, strata_by_name
from .term_tests import Nested, by_effect, nested_models, wald_tests

NEW_ROWS: dict[str, Any] = {
    name: Each(FINITE, axes, by_row=True) for name, axes in {"covariates": 2, "offset": 1, "strata": 1}.items()
}
"""The rules of a method that predicts."""

_EVENTS_FOR_EACH_COVARIATE = 10


def errors_from(covariance: Numeric) -> Array:
    return safe_sqrt(array_namespace(covariance).diagonal(covariance, axis1=-2, axis2=-1))


def exp_bounds(logs: Bounds) -> Bounds:
    """Taken last, so that a bound is a number even where the estimate overflows."""
    with np.errstate(over="ignore"):
        return array_namespace(*logs).exp(logs[0]), array_namespace(*logs).exp(logs[1])


def two_sided_p_value(value: Numeric, se: Numeric) -> Numeric:
    if array_namespace(value, se) is np:
        from scipy.special import ndtr  # slow to import
    else:
        from jax.scipy.special import ndtr
    return 2 * ndtr(-abs(safe_divide(value, se, np.nan)))


class AtFault(Robust):
    """A result whose messages name the parameters that kept it from being fitted."""

    _at_fault: Bool[Numeric, "*batch p"]

    @property
    def message(self) -> Any:
        """What each status means, and what to try next. It names the parameters that are at fault."""
        status, at_fault = np.asarray(self.status), np.asarray(self._at_fault)
        messages, names = np.array(super().message, object), np.array(self._parameter_names(), object)
        for code, text in self._faults().items():
            for place in map(tuple, np.argwhere((status == code) & at_fault.any(axis=-1))):
                faulty = names[at_fault[place]]
                messages[place] = text.format(", ".join(faulty[:8]) + (", ..." if len(faulty) > 8 else ""))
        return messages[()]

    def _faults(self) -> dict[Status, str]:
        """Messages with a place for the names of the parameters at fault."""
        raise NotImplementedError

    def _parameter_names(self) -> tuple[str, ...]:
        """In the order of ``_at_fault``."""
        raise NotImplementedError


class Estimates(AtFault):
    """Parameters that were fitted together.

    Attributes:
        n: Units, by weight.
        covariance: The inverse of the observed information. ``robust_covariance`` is the sandwich.
    """

    n: Float[Numeric, "*batch"]
    loglik: Float[Numeric, "*batch"]
    covariance: Float[Numeric, "*batch p p"]
    _sandwich: Float[Numeric, "*batch p p"] | None

    _chart_kinds = ("forest",)

    @property
    def robust_covariance(self) -> Numeric:
        """The sandwich, which allows for clusters, sampling weights and a model that is wrong."""
        assert self._sandwich is not None
        return self._sandwich

    def _covariance_in_use(self) -> Numeric:
        return self.robust_covariance if self.robust else self.covariance

    def _finite_if_failed(self, values: Numeric) -> Array:
        """0 for a fit that failed. One that is ok keeps any NaN, such as the robust covariance of one cluster."""
        return jnp.where(self.ok, values, 0)


class Regression(Estimates):
    """Lifetimes that depend on covariates.

    Attributes:
        coef: A coefficient for each of ``names``, on the last axis.
        strata: The labels of the strata, or None.
    """

    n_events: Float[Numeric, "*batch"]
    coef: Float[Numeric, "*batch covariates"]
    strata: tuple[Any, ...] | None = eqx.field(static=True, default=None, kw_only=True)
    _coding: Coding = eqx.field(static=True, default=Coding(), kw_only=True)
    _sampled_failures: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    """With sampling weights, the rows that failed."""
    _strata_columns: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)
    _has_offset: bool = eqx.field(static=True, kw_only=True)
    _has_strata: bool = eqx.field(static=True, kw_only=True)

    _ratio: ClassVar[str]
    """What exp(coef) is called."""
    _first_coef: ClassVar[int] = 0
    """Its place in ``covariance``."""

    def _faults(self) -> dict[Status, str]:
        return {
            Status.NOT_IDENTIFIED: (
                "The data say nothing about {}: to within rounding it is constant, or a combination of the covariates "
                "before it, of the strata or of time. Leave it out."
            ),
            Status.NO_FINITE_MAXIMUM: (
                "The likelihood keeps rising as the estimate for {} goes to infinity, as when a level has no failures "
                "or a covariate puts the failures in perfect order. Merge levels, leave it out, or use "
                + worded("cox with ridge=.", "--method cox with --ridge.")
            ),
        }

    @property
    def names(self) -> tuple[str, ...]:
        """The covariates. A label's is such as ``"stage[II]"``, and an array's are ``"x0"``, ``"x1"`` and so on."""
        return self._coding.names

    @property
    def reference(self) -> dict[str, Any]:
        """For each column of labels, the level that the others are compared with."""
        return {term.name: term.levels[0] for term in self._coding.terms if term.levels is not None}

    @property
    def se(self) -> Numeric:
        """The model's standard errors of ``coef``."""
        return self._errors_of_coef(self.covariance)

    @property
    def robust_se(self) -> Numeric:
        """The sandwich's standard errors of ``coef``."""
        return self._errors_of_coef(self.robust_covariance)

    @property
    def p_value(self) -> Numeric:
        """Of Wald's two-sided test that each coefficient is zero."""
        return two_sided_p_value(self.coef, self._se_in_use())

    def coef_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Wald's bounds on ``coef``."""
        return normal_bounds(self.coef, self._se_in_use(), level, side)

    def term_tests(self, *, sequential: bool = False, method: Literal["wald"] = "wald") -> dict[str, ChiSquareTest]:
        """Wald's test of each term as a whole, such as all levels of a label or all parts of a spline.

        A term is tested after all others but the interactions that contain it (type II), so that no choice of reference
        changes the answer. With ``sequential`` it is tested after those before it alone.
        """
        one_of("method, for any model but Cox's,", method, ("wald",))
        self._require_covariates()
        return by_effect(self._coding.effects, self._wald_tests(nested_models(self._coding.effects, sequential)))

    @per_fit()
    def _wald_tests(self, models: Nested) -> ChiSquareTest:
        own = slice(self._first_coef, self._first_coef + len(self.coef))
        return wald_tests(fill_nan(self.coef), fill_nan(self._covariance_in_use())[own, own], models, self.ok)

    @property
    def _inverse_information(self) -> Numeric:
        return self.covariance

    def _rare_levels(self, covariates: Array, used: Array) -> Array:
        """Of one data set, inside its kernel."""
        per_row = 1 if self._sampled_failures is None else safe_divide(self.n_events, self._sampled_failures)
        return are_rare(covariates, used, self._errors_of_coef(self._inverse_information) ** 2 * per_row)

    def _require_covariates(self) -> None:
        if not self.names:
            raise ValueError("This fit has no covariates, so there is no coefficient to test.")

    def _without_names(self) -> Self:
        coding = Coding((Term(""),) * len(self.names), origin=self._coding.origin)
        return self._replace(_coding=coding, strata=None, _strata_columns=())

    def _ratio_bounds(self, level: float, side: Side = "both") -> Bounds:
        return exp_bounds(self.coef_interval(level=level, side=side))

    @property
    def _is_sampled(self) -> bool:
        """Whether errors are to allow for sampling weights."""
        return self.robust and self._sampled_failures is not None

    def _warn_of_counted_tests(self, names: str) -> None:
        if self._is_sampled:
            text = f"Sampling weights are taken for counts in {names}, whose p-value changes with their scale."
            warn(f"{text} Use 'wald', which is robust.", UserWarning)

    def _ratios(self) -> Numeric:
        with np.errstate(over="ignore"):
            return array_namespace(self.coef).exp(self.coef)

    def _errors_of_coef(self, covariance: Numeric) -> Numeric:
        return errors_from(covariance)[..., self._first_coef : self._first_coef + self.coef.shape[-1]]

    def _se_in_use(self) -> Numeric:
        return self._errors_of_coef(self._covariance_in_use())

    def _for_new_rows(self, method: Callable[..., Any], covariates: Any, offset: Any, strata: Any, **more: Any) -> Any:
        """``method(covariates, offset, strata, **more)``, whose outputs have the new rows on their first axis."""
        columns, is_one = self._new_rows(covariates, offset, strata)
        output = method(*columns, **more)
        return jax.tree.map(lambda x: x.squeeze(len(self.batch_shape))[()], output) if is_one else output

    def _new_rows(self, covariates: Any, offset: Any, strata: Any) -> tuple[tuple[Any, Any, Any], bool]:
        """Their coded covariates, offsets and strata, with an axis of rows, and whether one was given without it."""
        values = self._coding.code(covariates)
        columns = {"offset": checked("offset", 0 if offset is None else offset, FINITE), "strata": self._codes(strata)}
        if offset is None and self._has_offset:
            raise ValueError("The fit has an offset, so new rows need one too. Pass offset=, which may be 0.")
        try:
            shape = np.broadcast_shapes(values.shape[:-1], *(column.shape for column in columns.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {column.shape}" for name, column in columns.items() if column.ndim)
            raise ValueError(f"The new rows differ in number: covariates {values.shape[:-1]}, {shapes}.") from None
        xp, rows = namespace(values, *columns.values()), shape or (1,)
        offset, codes = (xp.broadcast_to(column, rows) for column in columns.values())
        return (xp.broadcast_to(values, rows + values.shape[-1:]), offset, codes), not shape

    def _codes(self, strata: Any) -> Numeric:
        if (strata is not None) != self._has_strata:
            needed = "The fit has strata, so pass strata=, with a label for each new row or one for all."
            raise ValueError(needed if strata is None else "strata was given, but the fit has no strata.")
        if self.strata is None or is_traced(strata):
            if self.strata is not None and self.strata != tuple(range(len(self.strata))):
                raise ValueError("strata is traced, but the fit's strata are not the codes 0, 1, ... Close over it.")
            return checked("strata", 0 if strata is None else strata, WHOLE)
        return codes_of("strata", strata_by_name(strata, self._strata_columns), self.strata).astype(float)

    def _main_figure(self) -> str:
        return "coef"

    def _p_value_of(self, name: str) -> Any:
        return two_sided_p_value(*self._estimate_of(name)) if name == "coef" or name in self.names else None

    def _estimate_of(self, name: str) -> tuple[Any, Any]:
        if name in self.names:
            return self.coef[..., self.names.index(name)], self._se_in_use()[..., self.names.index(name)]
        return (self.coef, self._se_in_use()) if name == "coef" else super()._estimate_of(name)

    def _headline(self) -> dict[str, Any]:
        errors = {"robust_se" if self.robust else "se": by_name(self.names, self._se_in_use())}
        return {
            "n": self.n,
            "events": self.n_events,
            "coef": by_name(self.names, self.coef),
            **errors,
            "loglik": self.loglik,
        }

    def _rows(self, level: float) -> Table:
        lower, upper = self._ratio_bounds(level)
        errors = {"se": self.se} | ({"robust_se": self.robust_se} if self.robust else {})
        ratios = {self._ratio.replace(" ", "_"): self._ratios(), "lower": lower, "upper": upper}
        return Table(
            {"covariate": np.array(self.names), "coef": self.coef, **errors, **ratios, "p_value": self.p_value}
        )

    def _chart(self, kind: str, level: float) -> Forest:
        lower, upper = self._ratio_bounds(level)
        label = f"{self._ratio}, with {percent(level)} interval"
        return Forest(label, "covariate", self.names, self._ratios(), lower, upper, no_effect=1, log_axis=True)

    def _notes(self) -> list[str]:
        failures = self.n_events if self._sampled_failures is None else self._sampled_failures
        is_thin = self.ok and failures < _EVENTS_FOR_EACH_COVARIATE * len(self.names)
        thin = f"With under {_EVENTS_FOR_EACH_COVARIATE} failures for each covariate, the intervals are rough."
        return super()._notes() + [thin] * bool(is_thin)


class SurvivalRegression(Regression):
    """A regression that gives each new row a whole survival curve."""

    @within_follow_up
    def cumulative_hazard(
        self, t: Setting, covariates: Covariates | None = None, *, strata: Strata = None, offset: Column | None = None
    ) -> Numeric:
        """H(t) for new rows."""
        return self._for_new_rows(self._cumulative_hazard, covariates, offset, strata, t=t)

    def survival(
        self, t: Setting, covariates: Covariates | None = None, *, strata: Strata = None, offset: Column | None = None
    ) -> Numeric:
        """S(t) for new rows, which is exp(-H(t))."""
        return survival_of(self.cumulative_hazard(t, covariates, strata=strata, offset=offset))

    def _cumulative_hazard(self, covariates: Array, offset: Array, strata: Array, t: Array) -> Array:
        raise NotImplementedError


def sampled_failures(failed: Array, weighting: Weighting, weight: Array | None) -> Array | None:
    return failures_seen(failed, weighting) if weighting == "sampling" and weight is not None else None


def by_name(names: tuple[str, ...], values: Numeric) -> dict[str, Any]:
    return {name: values[..., k] for k, name in enumerate(names)}


def standardise(covariates: Array, weight: Array, arrange: Callable[[Array], Array] = lambda x: x) -> tuple[Array, ...]:
    """Covariates with mean 0 and variance 1, their rows moved by ``arrange``, and their means and units.

    A constant one is left at 0.
    """
    share = jax.lax.stop_gradient(safe_divide(weight, weight.sum()))

    def standardised(values: Array) -> tuple[Array, ...]:
        values = jnp.where(weight > 0, values, 0)
        frozen = jax.lax.stop_gradient(values)
        mean = jnp.sum(frozen * share, axis=-1)
        unit = jnp.sqrt(jnp.sum((frozen - mean[..., None]) ** 2 * share, axis=-1))
        varies = unit > jnp.abs(mean) * by_precision(mean, double=1e-13, single=1e-6)
        standard = (values - mean[..., None]) * jnp.where(varies, 1 / unit, 0)[..., None]
        return arrange(stored(standard)), mean, jnp.where(varies, unit, 1)

    return map_rows(standardised, covariates)
