"""A fitted Cox model. It keeps its rows, and works out from them whatever else is asked for."""

from typing import Any, Literal, cast, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...engine.alerts import warn
from ...engine.methods import per_fit, pointwise
from ...engine.platform.mapping import side_by_side
from ...engine.programs import Plan
from ...engine.reading.arguments import read_argument
from ...numerics.arrays import count_true, fill_nan, indices_of, nan_unless, safe_log, safe_sqrt
from ...numerics.checks import NON_NEGATIVE, NUMBER, PROBABILITY, one_of
from ...numerics.intervals import Bounds, Side, normal_bounds, opposite
from ...numerics.tracing import array_namespace, stays_in_jax
from ...numerics.types import Column, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.significance import ChiSquareTest, chi_square_test, quadratic_test
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ...survival.curves import Steps, hazard_bounds, survival_bounds, survival_of
from ...survival.follow_up import FollowedUp, warn_past, within_follow_up
from ...survival.risk_sets import Units
from ...survival.sandwich import Weighting, spread_of_scores
from ..covariates import Covariates, Strata
from ..estimates import NEW_ROWS, Regression
from ..scores.concordance import Concordance, count_pairs, in_pair_order
from .follow_up import FollowUp, follow_up_of, gap_caution, warn_past_gap
from .model import Model
from .partial_likelihood import TieRule
from .proportional_hazards import TRANSFORMS, ProportionalHazardsTest, Transform, drift_test, transformed_time

Residual = Literal["martingale", "deviance", "score", "dfbeta", "schoenfeld"]
Method = Literal["log-log", "log"]

_ROWS_AT_ONCE = 32
_CLUSTERS = (
    "A Cox curve's errors allow for clusters in the coefficients, but not in the baseline, as in R. They are too small "
    "if the lifetimes within a cluster are alike."
)


class Cox(Regression, FollowedUp):
    """A fitted Cox model. Besides these it has the fields of every regression, such as ``coef`` and ``se``.

    Attributes:
        loglik: The partial log-likelihood, without any ridge penalty.
        df: The number of covariates, less what the ridge takes from them.
        length: The rows that the fit keeps a copy of.

    The methods that predict take new ``covariates`` in any form that `cox` takes, with their ``strata`` and ``offset``
    if the fit has those. They return the batch's axes, then the new rows, and then the axes of ``t``.
    They warn past the last time of the stratum, where a curve keeps its last value, and past a time when nobody in it
    was at risk.

    A fit without covariates needs none to predict. Its table and its figure are the baseline, at an offset of 0.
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

    def _faults(self) -> dict[Status, str]:
        faults = super()._faults()
        faults[Status.NO_FINITE_MAXIMUM] += (
            " A wild outlier, such as a code of 9999, looks the same. If it is real, fit again with entry=0."
        )
        return faults

    @property
    def hazard_ratio(self) -> Numeric:
        """exp(coef): what one more unit of each covariate multiplies the hazard by."""
        return self._ratios()

    @property
    def robust_covariance(self) -> Numeric:
        """The sandwich (Lin and Wei 1989). Unless the fit is ``robust``, it is worked out on each use."""
        return self._late_sandwich() if self._sandwich is None else self._sandwich

    def hazard_ratio_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Wald's bounds on the hazard ratios."""
        return self._ratio_bounds(level, side)

    def log_risk(self, covariates: Covariates | None = None, *, offset: Column | None = None) -> Numeric:
        """covariates . coef + offset: the score for `concordance`."""
        without_strata = self._replace(strata=None, _has_strata=False)
        return without_strata._for_new_rows(self._log_risk, covariates, offset, None)

    def baseline_hazard(self, t: Setting, *, strata: Strata = None) -> Numeric:
        """The cumulative hazard where all covariates and the offset are 0. It follows the fit's rule for ties."""
        zeros = np.zeros(len(self.names)) if len(self.names) > 1 else 0 if self.names else None
        return self.cumulative_hazard(t, zeros, strata=strata, offset=0)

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

    def proportional_hazards_test(self, transform: Transform = "km") -> ProportionalHazardsTest:
        """R's ``cox.zph``: whether the coefficients drift with a ``transform`` of time.

        For a robust fit with sampling weights it is the robust score test, which R's is not.
        Otherwise it ignores clusters.
        """
        self._require_covariates()
        found = self._drift_test(np.array(TRANSFORMS.index(one_of("transform", transform, TRANSFORMS)), np.int32))
        return found._replace(names=self.names)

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

    def _for_new_rows(self, method: Any, covariates: Any, offset: Any, strata: Any, **more: Any) -> Any:
        found = super()._for_new_rows(method, covariates, offset, strata, **more)
        if self.n_clusters is not None and (more.get("with_error") or more.get("band")):
            warn(_CLUSTERS, UserWarning)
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
        bread = fill_nan(self.covariance) * model.unit
        return nan_unless(self.ok, bread @ self._spread(model, self._point(model)) @ bread.T)

    @per_fit()
    def _late_sandwich(self) -> Array:
        return self._sandwich_of(self._model())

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
        variance += jnp.sum(slope @ self._finite_if_failed(self._covariance_in_use()) * slope, axis=-1)
        return nan_unless(known, (hazard, safe_sqrt(variance)))

    def _cumulative_hazard(self, covariates: Array, offset: Array, strata: Array, t: Array) -> Array:
        return self._hazard(covariates, offset, strata, t, with_error=False)[0]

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

    def _require_covariates(self) -> None:
        if not self.names:
            raise ValueError("This fit has no covariates, so there is no coefficient to test.")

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
    def _drift_test(self, transform: Any) -> ProportionalHazardsTest:
        model, units, sandwich = self._model(), self._units(), None
        if self._weighting == "sampling" and self._weight is not None:
            sandwich = (len(self._time), self._spread_of) if self.robust else None
            units = units._replace(weight=jnp.sign(units.weights))
        time = transformed_time(jnp.where(model.sets.failed, model.sets.time, 1), units, transform)
        inverse = fill_nan(self.covariance) * jnp.outer(model.unit, model.unit)
        return drift_test(model, self._point(model), self._rule, inverse, time, cast(Array, self.status), sandwich)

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
