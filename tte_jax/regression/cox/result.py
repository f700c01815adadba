"""A fitted Cox model."""

from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.alerts import warn
from ...engine.methods import per_fit, pointwise
from ...engine.platform.mapping import map_independent, side_by_side
from ...engine.programs import Plan
from ...numerics.arrays import count_true, fill_nan, indices_of, nan_unless, safe_log, safe_sqrt
from ...numerics.checks import PROBABILITY, one_of
from ...numerics.intervals import Bounds, Side, normal_bounds, opposite
from ...numerics.tracing import array_namespace, stays_in_jax
from ...numerics.types import Column, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.significance import ChiSquareTest, chi_square_test, quadratic_test
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ...survival.curves import Steps, hazard_bounds, survival_bounds, survival_of
from ...survival.follow_up import within_follow_up
from ..covariates import Covariates, Strata
from ..estimates import NEW_ROWS, SurvivalRegression
from ..scores.concordance import Concordance, count_pairs, in_pair_order
from ..term_tests import Nested, by_effect, nested_models
from .follow_up import gap_caution
from .hazard_ratios import HazardRatios
from .model import Model

Residual = Literal["martingale", "deviance", "score", "dfbeta", "schoenfeld"]
Method = Literal["log-log", "log"]
TermTest = Literal["wald", "likelihood_ratio"]

_ROWS_AT_ONCE = 32
_CLUSTERS = (
    "A Cox curve's errors allow for clusters in the coefficients, but not in the baseline, as in R. They are too small "
    "if the lifetimes within a cluster are alike."
)


class Cox(HazardRatios, SurvivalRegression):
    """A fitted Cox model. Besides these it has the fields of every regression, such as ``coef`` and ``se``.

    Its ``loglik`` is the partial one, without any ridge penalty, and ``df`` is the number of covariates, less what the
    ridge takes from them.

    The methods that predict take new ``covariates`` in any form that `cox` takes, with their ``strata`` and ``offset``
    if the fit has those. They return the batch's axes, then the new rows, and then the axes of ``t``.
    They warn past the last time of the stratum, where a curve keeps its last value, and past a time when nobody in it
    was at risk.

    A fit without covariates needs none to predict. Its table and its figure are the baseline, at an offset of 0.
    """

    @property
    def robust_covariance(self) -> Numeric:
        """The sandwich (Lin and Wei 1989). Unless the fit is ``robust``, it is worked out on each use."""
        return self._late_sandwich() if self._sandwich is None else self._sandwich

    @within_follow_up
    def standard_error(
        self, t: Setting, covariates: Covariates | None = None, *, strata: Strata = None, offset: Column | None = None
    ) -> Numeric:
        """Of `survival`, from the errors of both the baseline and the coefficients."""
        hazard, se = self._for_new_rows(self._hazard, covariates, offset, strata, t=t, with_error=True)
        return survival_of(hazard) * se

    @within_follow_up
    def survival_interval(
        self,
        t: Setting,
        covariates: Covariates | None = None,
        *,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
        method: Method = "log-log",
        side: Side = "both",
    ) -> Bounds:
        """Pointwise bounds on `survival`, normal on the scale of log H or, as R's default is, of log S."""
        hazard, se = self._for_new_rows(self._hazard, covariates, offset, strata, t=t, with_error=True)
        return survival_bounds(_hazard_bounds(hazard, se, level, method, opposite(side)))

    interval = survival_interval

    @within_follow_up
    def cumulative_hazard_interval(
        self,
        t: Setting,
        covariates: Covariates | None = None,
        *,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
        method: Method = "log-log",
        side: Side = "both",
    ) -> Bounds:
        """Pointwise bounds on H(t). They are those of `survival_interval`, on this scale."""
        hazard, se = self._for_new_rows(self._hazard, covariates, offset, strata, t=t, with_error=True)
        return _hazard_bounds(hazard, se, level, method, side)

    def quantile(
        self, p: Setting, covariates: Covariates | None = None, *, strata: Strata = None, offset: Column | None = None
    ) -> Numeric:
        """The time by which a share ``p`` of units like each new row has failed, or NaN if the curve stays above."""
        return self._for_new_rows(self._quantile, covariates, offset, strata, p=p)

    def quantile_interval(
        self,
        p: Setting,
        covariates: Covariates | None = None,
        *,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
        method: Method = "log-log",
        side: Side = "both",
    ) -> Bounds:
        """Where the bounds of `survival_interval` cross 1 - p, as in R. NaN is a bound beyond the data."""
        return self._for_new_rows(self._quantile, covariates, offset, strata, p=p, band=(level, method, opposite(side)))

    def tests(self) -> dict[str, ChiSquareTest]:
        """That all coefficients are zero: ``"likelihood_ratio"``, ``"wald"`` and ``"score"``.

        A robust fit has ``"robust_score"`` too. Only that and Wald's allow for clusters and sampling weights.
        """
        self._require_covariates()
        self._warn_of_counted_tests("'likelihood_ratio' and in 'score'")
        return self._tests()

    @per_fit()
    def _tests(self) -> dict[str, ChiSquareTest]:
        model, coef = self._model(), fill_nan(self.coef)
        null = model.expand(jnp.zeros_like(coef), self._rule)
        tests = {
            "likelihood_ratio": chi_square_test(2 * (self.loglik - null.value), self.df, self.ok),
            "wald": quadratic_test(coef, fill_nan(self._covariance_in_use()), self.ok, self.df),
            "score": quadratic_test(null.gradient, null.curvature, self.ok),
        }
        if self.robust:
            spread = self._spread(model, jnp.zeros_like(coef))
            tests["robust_score"] = quadratic_test(null.gradient, spread, self.ok)
        return tests

    def term_tests(self, *, sequential: bool = False, method: TermTest = "wald") -> dict[str, ChiSquareTest]:
        """A test of each term as a whole, such as all levels of a label or all parts of a spline.

        A term is tested after all others but the interactions that contain it (type II). With ``sequential`` it is
        tested after those before it alone. ``method="likelihood_ratio"`` fits the smaller models, and with
        ``sequential`` is R's ``anova``. Only Wald's allows for clusters, sampling weights and a ridge.
        """
        if one_of("method", method, get_args(TermTest)) == "wald":
            return super().term_tests(sequential=sequential)
        self._require_covariates()
        if self._is_sampled or self.n_clusters is not None:
            raise ValueError("The likelihood ratio cannot allow for clusters or sampling weights. Use method='wald'.")
        if not stays_in_jax() and np.any(self.df < len(self.names)):
            raise ValueError("The likelihood ratio cannot allow for a ridge. Use method='wald'.")
        return by_effect(self._coding.effects, self._ratio_tests(nested_models(self._coding.effects, sequential)))

    @per_fit()
    def _ratio_tests(self, models: Nested) -> ChiSquareTest:
        model = self._model()

        def loglik(is_kept: Array) -> Array:
            smaller = model._replace(covariates=jnp.where(is_kept[:, None], model.covariates, 0))
            failures = model.sets.failures.sum()
            maximum = smaller.maximum(self._rule, jnp.where(is_kept, 0, failures))  # which holds the others at 0
            return nan_unless(maximum.converged, maximum.value * failures)

        gain = models.differences(map_independent(loglik, models.kept))
        return chi_square_test(2 * gain, models.df, self.ok & (self.df == len(self.coef)))

    def residuals(self, kind: Residual = "martingale") -> Numeric:
        """A value for each row, in the order of the data. All but the first two kinds have one for each covariate.

        Only ``"dfbeta"``, the change in ``coef`` that a row makes, is multiplied by the row's weight. ``"schoenfeld"``
        is NaN where a row did not fail.
        """
        is_one_number = one_of("kind", kind, get_args(Residual)) in ("martingale", "deviance")
        found = (self._residuals_of_rows() if is_one_number else self._residuals_of_covariates())[kind]
        found = array_namespace(self.coef).asarray(found)[..., : self._width()]
        return found if is_one_number else found.swapaxes(-1, -2)

    @per_fit()
    def concordance(self) -> Concordance:
        """Harrell's C on the fit's own rows. It flatters a model with many covariates: score held-out rows too."""
        # Summed in one order for every row, so that equal rows tie.
        terms = (coef * row for coef, row in zip(fill_nan(self.coef), self._covariates, strict=True))
        score = sum(terms, jnp.zeros_like(self._time))
        data = self._units().columns() | {"score": score + (0 if self._offset is None else self._offset)}
        found = count_pairs(**in_pair_order(jnp, data), cluster=self._clusters(), weighting=self._weighting)
        return nan_unless(self.ok, found)._replace(status=jnp.where(self.ok, found.status, self.status))

    def _faults(self) -> dict[Status, str]:
        faults = super()._faults()
        faults[Status.NO_FINITE_MAXIMUM] += (
            " A wild outlier, such as a code of 9999, looks the same. If it is real, fit again with entry=0."
        )
        return faults

    def _for_new_rows(self, method: Any, covariates: Any, offset: Any, strata: Any, **more: Any) -> Any:
        found = super()._for_new_rows(method, covariates, offset, strata, **more)
        if self.n_clusters is not None and (more.get("with_error") or more.get("band")):
            warn(_CLUSTERS, UserWarning)
        return found

    @per_fit()
    def _late_sandwich(self) -> Array:
        return self._sandwich_of(self._model())

    @pointwise(Plan(cost=lambda rows: rows * _ROWS_AT_ONCE), scans=True, p=PROBABILITY, **NEW_ROWS)
    def _quantile(self, covariates: Array, offset: Array, strata: Array, p: Array, band: Any = None) -> Any:
        """The quantiles, or with the level, method and side of a ``band`` about H their bounds."""
        model = self._model()
        sets, point = model.sets, self._point(model)
        logs, slope = self._log_baseline(model), jax.jacfwd(lambda x: self._log_baseline(model, x)[0])(point)
        time, covariance = fill_nan(self._time)[sets.row], self._finite_if_failed(self._covariance_in_use())

        def of_row(row: tuple[Array, Array, Array]) -> Any:
            standard, offset, stratum = row
            score, is_own = standard @ point + offset, sets.failed
            if sets.stratum is not None:
                is_own &= sets.stratum == stratum
            hazard = nan_unless(self.ok & is_own, jnp.exp(score + logs[0]))
            last, _ = sets.last_place(jnp.full_like(offset, jnp.finfo(time.dtype).max / 2), stratum)
            steps = Steps(time, survival_of(hazard), last + 1)
            if band is None:
                return steps.quantile(p)
            moves = hazard[:, None] * (standard + slope) * model.unit
            se = safe_sqrt(jnp.exp(2 * score + logs[1]) + jnp.sum(moves @ covariance * moves, axis=-1))
            return steps.quantile_bounds(survival_bounds(_hazard_bounds(hazard, se, *band)), p, opposite(band[2]))

        # Each new row has a whole curve, so only a few are held at a time.
        return side_by_side(of_row, ((covariates - model.mean) / model.unit, offset, strata), _ROWS_AT_ONCE)

    def _log_baseline(self, model: Model, point: Array | None = None) -> Array:
        """The logs of H and of its variance at each failure's time, once all who are tied there have failed."""
        logs = model.log_baseline(self._point(model) if point is None else point, self._rule, self._is_sampled)
        return logs[:, model.sets.first + jnp.maximum(model.sets.tied - 1, 0)]

    @per_fit()
    def _baseline_steps(self) -> dict[str, Array]:
        """For a fit without covariates: each stratum's failure times in turn, and then padding."""
        model = self._model()
        sets, (hazard, variance) = model.sets, jnp.exp(self._log_baseline(model))
        is_step = sets.failed & (sets.first == indices_of(sets.first)) & self.ok
        stratum = jnp.zeros_like(sets.first) if sets.stratum is None else sets.stratum
        columns = {"stratum": stratum, "time": sets.time, "hazard": hazard, "se": jnp.sqrt(variance)}
        steps = jnp.argsort(~is_step, stable=True)[: len(self._time)]
        return {name: jnp.where(is_step, x, 0)[steps] for name, x in columns.items()} | {"length": count_true(is_step)}

    @property
    def _chart_kinds(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return ("forest",) if self.names else ("survival",)

    def _headline(self) -> dict[str, Any]:
        return super()._headline() if self.names else {"n": self.n, "events": self.n_events, "loglik": self.loglik}

    def _rows(self, level: float) -> Table:
        if self.names:
            return super()._rows(level)
        steps = self._baseline_steps()
        hazard, codes = steps["hazard"], steps["stratum"]
        lower, upper = survival_bounds(hazard_bounds(hazard, steps["se"], level, "both"))
        strata = {"stratum": np.fromiter(self.strata, object)[codes] if self.strata else codes}
        curves = {"cumulative_hazard": hazard, "survival": survival_of(hazard), "lower": lower, "upper": upper}
        return Table((strata if self._has_strata else {}) | {"time": steps["time"]} | curves, steps["length"])

    def _chart(self, kind: str, level: float) -> Any:
        if self.names:
            return super()._chart(kind, level)
        steps, series = self._baseline_steps(), []
        for code, label in enumerate(self.strata or ["baseline"]):
            own = np.flatnonzero(steps["stratum"][: steps["length"]] == code)
            time, hazard, se = (np.append(0, steps[name][own]) for name in ("time", "hazard", "se"))
            band = survival_bounds(hazard_bounds(hazard, se, level, "both"))
            series.append(Series(time, survival_of(hazard), str(label), "steps", band, code))
        return Chart("time", f"baseline survival, {percent(level)} band", series, anchor=1)

    def _notes(self) -> list[str]:
        if self.names:
            return super()._notes()
        gap = self._follow_up(np.nan_to_num(np.zeros(1) if self._strata is None else self._strata)).gap
        plain = "The baseline's errors do not allow for clusters. Those of nelson_aalen do."
        return [plain] * (self.n_clusters is not None) + [gap_caution(float(gap))] * bool(gap < np.inf)

    @per_fit()
    def _residuals_of_rows(self) -> dict[str, Array]:
        model, weight = self._model(), self._units().weights
        martingale = model.sets.by_row(model.martingale(self._point(model), self._rule), len(weight))
        squared = -2 * (martingale + jnp.where(self._event, safe_log(1 - martingale), 0))
        deviance = jnp.sign(martingale) * safe_sqrt(jnp.maximum(squared, 0))
        return nan_unless(self.ok & (weight > 0), {"martingale": martingale, "deviance": deviance})

    @per_fit()
    def _residuals_of_covariates(self) -> dict[str, Array]:
        model, weight = self._model(), self._units().weights[None]
        point, rows, unit = self._point(model), weight.size, model.unit[:, None]
        schoenfeld = model.sets.by_row(model.schoenfeld(point, self._rule), rows) * unit
        score = model.scores(point, self._rule, rows) * unit
        found = {
            "score": score,
            "dfbeta": fill_nan(self.covariance) @ score * weight,
            "schoenfeld": nan_unless(self._event[None], schoenfeld),
        }
        return nan_unless(self.ok & (weight > 0), found)


def _hazard_bounds(hazard: Any, se: Any, level: float, method: Method, side: Side) -> Bounds:
    if one_of("method", method, get_args(Method)) == "log-log":
        return hazard_bounds(hazard, se, level, side)
    least, most = normal_bounds(hazard, se, level, side)
    return array_namespace(least).maximum(least, 0), most
