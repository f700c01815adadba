"""A fitted accelerated test: the life in use, acceleration factors, and the checks of its model."""

from typing import Any, Self, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...engine.alerts import InputWarning, warn
from ...engine.methods import per_fit, pointwise
from ...engine.reading.arguments import Each
from ...lifetimes.parametric.result import Method
from ...numerics.arrays import fill_nan, nan_unless, safe_log, safe_sqrt
from ...numerics.checks import FINITE, NON_NEGATIVE, PROBABILITY, one_of
from ...numerics.intervals import Bounds, Side, critical_value, normal_bounds, on_side, opposite
from ...numerics.tracing import array_namespace, in_usual_modes, namespace, stays_in_jax
from ...numerics.types import Column, Numeric, Setting
from ...results.chart import Chart, Forest
from ...results.fields import added_curve
from ...results.significance import ChiSquareTest
from ...results.status import Status
from ...survival.curves import survival_bounds
from ...survival.families import standard_law
from ...survival.laws import Law
from ...survival.likelihood import log_sample
from ..aft.result import AcceleratedFailureTime
from ..covariates import Covariates, Strata
from ..estimates import NEW_ROWS, exp_bounds
from ..stresses import BOLTZMANN, DEGREES
from . import figures
from .checks import MOST_STRESSES, model_tests
from .profile import Residuals, profile_bounds

Stress = Covariates | float
_DOUBTFUL = 0.01
_MUCH_COLDER, _MUCH_HOTTER = 2.5, 1.5
_ROWS = Each(FINITE, 2, by_row=True)


def eyring_offset(covariates: Any, eyring: tuple[int, ...], origin: Any) -> Any:
    """-log T, summed over the temperatures that have Eyring's relation. ``covariates`` has them on its first axis."""
    return sum(safe_log(BOLTZMANN * (covariates[k] + (0 if origin is None else origin[k]))) for k in eyring)


class AcceleratedLife(AcceleratedFailureTime):
    """An `AcceleratedFailureTime` fit whose methods take stresses as they were measured, such as ``{"celsius": 10}``.

    With one stress, a number or a list will do. The intervals take ``method="likelihood"``, which is the profile
    likelihood.
    """

    length: Int[Numeric, "*batch"] = eqx.field(kw_only=True)
    _time: Float[Numeric, "*batch rows"] | None = added_curve()
    _event: Bool[Numeric, "*batch rows"] | None = added_curve()
    _entry: Float[Numeric, "*batch rows"] | None = added_curve()
    _weight: Float[Numeric, "*batch rows"] | None = added_curve()
    _upper: Float[Numeric, "*batch rows"] | None = added_curve()
    _covariates: Float[Numeric, "*batch covariates rows"] | None = added_curve()
    _use: Float[Numeric, "*batch covariates"] | None = eqx.field(default=None, kw_only=True)
    _p_values: dict[str, Any] | None = eqx.field(default=None, kw_only=True)
    """Once it is examined, those of `model_tests`."""
    _eyring: tuple[int, ...] = eqx.field(static=True, default=(), kw_only=True)

    _chart_kinds = ("probability", "life_stress", "forest")

    def acceleration_factor(self, stress: Stress, use: Stress | None = None) -> Numeric:
        """How many times longer a unit lasts in ``use`` than at each ``stress``. By default the use is the fit's."""
        logs, _ = self._log_factors(stress, use)
        return array_namespace(logs).exp(logs)

    def acceleration_factor_interval(
        self, stress: Stress, use: Stress | None = None, *, level: float = 0.95, side: Side = "both"
    ) -> Bounds:
        """Wald's bounds on `acceleration_factor`."""
        return exp_bounds(normal_bounds(*self._log_factors(stress, use), level, side))

    def common_shape_test(self) -> ChiSquareTest:
        """The likelihood ratio against a shape for each stress. A small ``p_value`` hints at another way of failing.

        It uses the stresses that have two failures or more, and is NaN without two of those, or with over 16 stresses.
        """
        if not self._family.shapes:
            raise ValueError("The exponential has no shape to test. Fit a Weibull.")
        return self._model_tests()["shape"]

    def relation_test(self) -> ChiSquareTest:
        """The likelihood ratio against a scale for each stress. A small ``p_value`` rejects the life-stress line.

        It is NaN unless more stresses have failures than the line has parameters, and with over 16 stresses.
        """
        return self._model_tests()["relation"]

    def quantile_interval(
        self,
        p: Setting,
        covariates: Covariates,
        *,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
        method: Method = "wald",
        side: Side = "both",
    ) -> Bounds:
        """Bounds on the time by which a share ``p`` has failed, at each stress."""
        if not _wants_likelihood(method):
            return super().quantile_interval(p, covariates, strata=strata, offset=offset, level=level, side=side)
        return self._for_new_rows(self._profile_quantile, covariates, offset, strata, p=p, level=level, side=side)

    def cumulative_hazard_interval(
        self,
        t: Setting,
        covariates: Covariates,
        *,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
        method: Method = "wald",
        side: Side = "both",
    ) -> Bounds:
        """Pointwise bounds on H(t), at each stress."""
        bounds = self._profile_hazard if _wants_likelihood(method) else self._hazard_bounds
        return self._for_new_rows(bounds, covariates, offset, strata, t=t, level=level, side=side)

    def survival_interval(
        self,
        t: Setting,
        covariates: Covariates,
        *,
        strata: Strata = None,
        offset: Column | None = None,
        level: float = 0.95,
        method: Method = "wald",
        side: Side = "both",
    ) -> Bounds:
        """Pointwise bounds on S(t), at each stress."""
        options: dict[str, Any] = {"level": level, "method": method, "side": opposite(side)}
        return survival_bounds(self.cumulative_hazard_interval(t, covariates, strata=strata, offset=offset, **options))

    interval = survival_interval

    def _new_rows(self, covariates: Any, offset: Any, strata: Any) -> tuple[tuple[Any, Any, Any], bool]:
        rows = super()._new_rows(covariates, offset, strata)
        self._check_temperatures(rows[0][0])
        return rows

    def _check_temperatures(self, rows: Any) -> None:
        for text in self._far_temperatures(rows):
            warn(text, InputWarning)

    def _far_temperatures(self, rows: Any) -> list[str]:
        """One that is so far from those tested, in kelvin, is most likely on another scale."""
        if rows is None or stays_in_jax() or not np.any(self.ok):
            return []
        found, count = [], len(self.names)
        tested = np.nanmean(np.reshape(np.asarray(self._mean), (-1, count)), axis=0) + self._origin()
        asked = np.reshape(np.asarray(rows), (-1, count)) + self._origin()
        is_far = (asked > _MUCH_COLDER * tested) | (asked < tested / _MUCH_HOTTER)
        for k, relation in enumerate(self._coding.relations):
            if relation is not None and relation.degrees and is_far[:, k].any():
                stress, scale = relation.stress(asked[is_far[:, k], k][0]), DEGREES[relation.degrees]
                found.append(
                    f"A temperature of {stress:.6g} is far from those tested. It is read in {scale}, as they were."
                )
        return found

    @pointwise(scans=True, p=PROBABILITY, **NEW_ROWS)
    def _profile_quantile(
        self, covariates: Array, offset: Array, strata: Array, p: Array, level: float, side: Side
    ) -> Bounds:
        location, law, covariance = self._of_new_rows(covariates, offset, strata, p.ndim)
        y, sigma = law.quantile(p[None]) + jnp.zeros_like(location), fill_nan(self.sigma, 1)
        found = self._profile(covariates, y / sigma, law.quantile_error(y, covariance), level, side, of_quantile=True)
        lower, upper = (nan_unless(self.ok, jnp.exp(location + sigma * z)) for z in found)
        return on_side(lower, upper, side)

    @pointwise(scans=True, t=NON_NEGATIVE, **NEW_ROWS)
    def _profile_hazard(
        self, covariates: Array, offset: Array, strata: Array, t: Array, level: float, side: Side
    ) -> Bounds:
        location, law, covariance = self._of_new_rows(covariates, offset, strata, t.ndim)
        y, sigma = jnp.where(t > 0, safe_log(t)[None] - location, 0), fill_nan(self.sigma, 1)
        found = self._profile(covariates, y / sigma, law.quantile_error(y, covariance), level, side, of_quantile=False)
        least, most = (jnp.where(t > 0, -standard_law(self.family).log_survival(z), 0) for z in found)
        return on_side(*nan_unless(self.ok, (least, most)), side)

    def _profile(self, rows: Array, z: Array, error: Array, level: float, side: Side, *, of_quantile: bool) -> Bounds:
        error, critical = error / fill_nan(self.sigma, 1), critical_value(level, side)
        return profile_bounds(self._family, self._residuals(), rows, z, error, critical, of_quantile=of_quantile)

    @per_fit()
    def _model_tests(self) -> dict[str, ChiSquareTest]:
        return model_tests(self._family, self._residuals())

    def _residuals(self) -> Residuals:
        sample = log_sample(*cast(Any, (self._time, self._event, self._entry, self._weight, self._upper)))
        covariates, sigma = fill_nan(cast(Array, self._covariates)), fill_nan(self.sigma, 1)
        failures, ok = jnp.where(self.ok, self.n_events, 1), jnp.asarray(self.ok)
        location = jnp.where(jnp.maximum(sample.weight, sample.failed) > 0, self._locations(covariates), 0)
        standard = sample.standardised(location, sigma, jnp.where(ok, 1 / failures, 0))
        return Residuals(standard, covariates, fill_nan(self.coef) / sigma, failures, ok)

    def _locations(self, covariates: Any) -> Any:
        """The log scale of one data set at these (covariates, rows)."""
        mean, at_mean = fill_nan(cast(Array, self._mean)), fill_nan(cast(Array, self._location_at_mean))
        return at_mean + fill_nan(self.coef) @ (covariates - mean[:, None]) + self._offset(covariates)

    def _offset(self, covariates: Any) -> Any:
        return eyring_offset(covariates, self._eyring, self._coding.origin)

    def _of_new_rows(self, covariates: Array, offset: Array, strata: Array, axes: int) -> tuple[Array, Law, Array]:
        return super()._of_new_rows(covariates, offset + self._offset(covariates.T), strata, axes)

    @in_usual_modes
    def _log_factors(self, stress: Any, use: Any) -> tuple[Numeric, Numeric]:
        if use is None and self._use is None:
            raise ValueError("Pass use, the stress of use, here or to accelerated_life.")
        rows, use = self._coding.code(stress), None if use is None else self._coding.code(use)
        if use is not None and use.size != len(self.names):
            raise ValueError(f"use must be one value of each stress, got shape {use.shape}.")
        for each in (rows, use):
            self._check_temperatures(each)
        found = self._log_factors_of(namespace(rows).atleast_2d(rows), None if use is None else use.reshape(-1))
        return found if rows.ndim > 1 else (found[0][..., 0][()], found[1][..., 0][()])

    @pointwise(stress=_ROWS, use=Each(FINITE, 1))
    def _log_factors_of(self, stress: Array, use: Any = None) -> tuple[Array, Array]:
        """With their standard errors."""
        use = jnp.broadcast_to(cast(Array, self._use) if use is None else use, stress.shape)
        own = slice(1, 1 + len(self.coef))
        variance = jnp.sum((use - stress) @ fill_nan(self.covariance)[own, own] * (use - stress), axis=1)
        return nan_unless(self.ok, (self._locations(use.T) - self._locations(stress.T), safe_sqrt(variance)))

    def _log_lives(self, rows: np.ndarray, p: np.ndarray) -> tuple[Any, Any]:
        """At coded stresses, with their standard errors."""
        nothing = np.zeros(rows.shape[:-1])
        return cast(Any, self._log_quantile)(rows, nothing, nothing, p)

    def _tested(self) -> tuple[np.ndarray, np.ndarray]:
        """One data set's distinct coded stresses, from the mildest, and each row's place among them, or -1."""
        rows, is_used = np.asarray(self._covariates).T, ~np.isnan(np.asarray(self._time))
        is_used &= True if self._weight is None else np.asarray(self._weight) > 0
        stresses, places = np.unique(rows[is_used], axis=0, return_inverse=True)
        order, cell = np.argsort(-self._locations(stresses.T), kind="stable"), np.full(len(rows), -1)
        cell[is_used] = np.argsort(order)[places.ravel()]
        return stresses[order], cell

    def _origin(self) -> np.ndarray:
        return np.array(self._coding.origin or [0.0] * len(self.names))

    def _in_words(self, row: np.ndarray) -> str:
        values, words = iter(row + self._origin()), []
        for term in self._coding.terms:
            own = [next(values) for _ in term.names]
            if term.levels is not None:
                words.append(f"{term.name} {term.levels[int(np.argmax([0.5, *own]))]}")
            else:
                words.append(
                    f"{term.name} {round(float(term.relation.stress(own[0]) if term.relation else own[0]), 9):.6g}"
                )
        return ", ".join(words)

    def _examined(self) -> Self:
        if self._p_values is not None or not np.size(self.status):
            return self
        return self._replace(_p_values={name: test.p_value for name, test in self._model_tests().items()})

    def _faults(self) -> dict[Status, str]:
        return {
            Status.NOT_IDENTIFIED: "The data say nothing about {}. Each stress must vary, and apart from the others.",
            Status.NO_FINITE_MAXIMUM: (
                "The likelihood keeps rising as the estimate for {} goes to infinity. A line needs failures at two "
                "stresses at least, and at more for a shape."
            ),
        }

    def _headline(self) -> dict[str, Any]:
        figures = super()._headline()
        if self._use is not None:
            lives = np.exp(self._log_lives(np.asarray(self._use)[..., None, :], np.array([0.1, 0.5]))[0][..., 0, :])
            figures |= {"b10_in_use": lives[..., 0], "median_in_use": lives[..., 1]}
        return figures | {f"{name}_p_value": value for name, value in (self._p_values or {}).items()}

    def _chart(self, kind: str, level: float) -> Chart | Forest:  # pyright: ignore
        draw = {"probability": figures.probability_chart, "life_stress": figures.life_stress_chart}
        return draw[kind](self, level) if kind in draw else super()._chart(kind, level)

    def _notes(self) -> list[str]:
        if not self.ok or self._p_values is None:
            return []
        shape, relation = self._p_values.get("shape", np.nan), self._p_values["relation"]
        hotter = [k for k, own in enumerate(self._coding.relations) if own is not None and own.degrees]
        why = (
            f"over {MOST_STRESSES} different stresses"
            if len(self._tested()[0]) > MOST_STRESSES
            else "failures at so few stresses"
        )
        found = {
            f"The stresses do not share a shape (p < {_DOUBTFUL}), so the harsher ones may fail in another way, and "
            "the life in use may be far off. Fit again without the harshest.": shape < _DOUBTFUL,
            f"The lives do not follow the life-stress line (p < {_DOUBTFUL}), so the life in use may be far off. Try "
            "another relation, or leave out the harshest stress.": relation < _DOUBTFUL,
            f"With {why}, the life-stress line is not checked.": np.isnan(relation),
            "The activation energy is negative, so life rises with the temperature.": np.any(self.coef[hotter] < 0),
        }
        return [text for text, applies in found.items() if applies] + super()._notes()


def _wants_likelihood(method: Method) -> bool:
    return one_of("method", method, ("wald", "likelihood")) == "likelihood"
