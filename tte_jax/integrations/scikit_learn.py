"""The regressions as scikit-learn estimators, with the outcomes and methods of scikit-survival's."""

import copy
import dataclasses
import warnings
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..engine.reading.containers import is_frame
from ..regression.aft.estimator import aft
from ..regression.cox.estimator import cox
from ..regression.cox.partial_likelihood import Ties
from ..regression.scores.concordance import concordance
from ..results.status import FitWarning
from ..survival.families import Family

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    if TYPE_CHECKING:
        raise

    class BaseEstimator:
        """So that ``from tte_jax import *`` works without scikit-learn."""

        def __new__(cls, *arguments: Any, **options: Any) -> Self:
            raise ImportError(
                f"{cls.__name__} needs scikit-learn 1.6 or later. Install that, or tte_jax's extra sklearn."
            )


@dataclasses.dataclass(eq=False)
class _Curves:
    """Of all new rows. Scorers ask each row in turn for the same times, so the last answer is kept."""

    fit: Any
    name: str
    covariates: Any
    times: np.ndarray | None = None
    values: Any = None

    def at(self, t: Any) -> np.ndarray:
        if self.times is None or not np.array_equal(t, self.times):
            self.values, self.times = getattr(self.fit, self.name)(t, self.covariates), np.array(t)
        return self.values


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """One row's curve. Call it at any times, or read it as ``y`` at the fit's times ``x``."""

    x: np.ndarray
    _all: _Curves
    _row: int

    def __call__(self, t: Any) -> np.ndarray:
        return self._all.at(t)[self._row].copy()

    @property
    def y(self) -> np.ndarray:
        return self(self.x)


class _Regressor(BaseEstimator):
    formula: str | None

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Raises a ``ValueError`` with the fit's message if there is no estimate.

        Args:
            X: A frame, which may hold labels, or an array of (rows, covariates).
            y: A structured array, of whether each row failed as a bool, and then its time. ``Surv`` makes one.
            sample_weight: A count of units for each row.
        """
        covariates, (event, time) = self._covariates(X, reset=True), _outcomes(y)
        weight = None if sample_weight is None else np.asarray(sample_weight)
        if weight is not None and (weight.ndim > 1 or not weight.any()):
            raise ValueError("sample_weight must have one number for each row, and not all may be zero.")
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            fit = self._fit(time, event, covariates, weight)
        if not fit.ok:
            advice = fit.message.partition(" If it is real")[0]  # there is no entry to pass here
            advice += " After a OneHotEncoder, that is what drop='first' does." * (fit.status_name == "not_identified")
            raise ValueError(f"There is no estimate from these {len(time):,} samples ({fit.status_name}). {advice}")
        self.fit_, self.coef_, self.unique_times_ = fit, fit.coef, np.unique(time)
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance. Higher is better."""
        risk, (event, time) = self.predict(X), _outcomes(y)
        return float(concordance(time, event, risk, weight=sample_weight, with_error=False).estimate)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """A function of time for each row, or with ``return_array`` their values at ``unique_times_``."""
        return self._curves("survival", X, return_array)

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """As `predict_survival_function`, for H(t)."""
        return self._curves("cumulative_hazard", X, return_array)

    def _curves(self, name: str, X: Any, return_array: bool) -> np.ndarray:
        covariates = self._covariates(X)
        curves, times = _Curves(self.fit_, name, copy.deepcopy(covariates)), self.unique_times_
        return curves.at(times) if return_array else np.array([Curve(times, curves, k) for k in range(len(covariates))])

    def _covariates(self, X: Any, *, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self)
        # A frame is left as it is, for its labels and for a formula.
        return validate_data(self, X, reset=reset, skip_check_array=is_frame(X))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _fit(self, time: np.ndarray, event: np.ndarray, covariates: Any, weight: Any) -> Any:
        raise NotImplementedError

    def predict(self, X: Any) -> np.ndarray:
        raise NotImplementedError


class CoxRegressor(_Regressor):
    """`cox` for a scikit-learn pipeline. The arguments are those of `cox`, and ``ridge`` is scikit-survival's alpha.

    Attributes:
        fit_: The `Cox` result, with its errors and tests.
        coef_, unique_times_: Its coefficients, and the distinct times of its rows.
    """

    def __init__(self, *, ridge: Any = 0.0, ties: Ties = "efron", formula: str | None = None) -> None:
        self.ridge = ridge
        self.ties: Ties = ties
        self.formula = formula

    def predict(self, X: Any) -> np.ndarray:
        """A risk, so that higher means sooner: the log of each row's hazard ratio."""
        covariates = self._covariates(X)
        return self.fit_.log_risk(covariates)

    def _fit(self, time: np.ndarray, event: np.ndarray, covariates: Any, weight: Any) -> Any:
        return cox(time, event, covariates, weight=weight, ridge=self.ridge, ties=self.ties, formula=self.formula)


class AFTRegressor(_Regressor):
    """`aft` for a scikit-learn pipeline. The arguments are those of `aft`.

    Attributes:
        fit_: The `AcceleratedFailureTime` result, with its errors and tests.
        coef_, unique_times_: Its coefficients, and the distinct times of its rows.
    """

    def __init__(self, *, family: str | Family = "weibull", formula: str | None = None) -> None:
        self.family = family
        self.formula = formula

    def predict(self, X: Any) -> np.ndarray:
        """A risk, as scikit-survival's scorers expect: minus the log of each row's median life."""
        covariates = self._covariates(X)
        return -np.log(self.fit_.quantile(0.5, covariates))

    def _fit(self, time: np.ndarray, event: np.ndarray, covariates: Any, weight: Any) -> Any:
        return aft(time, event, covariates, weight=weight, family=self.family, formula=self.formula)


def _outcomes(y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row failed, and its time. The bool tells them apart, in either order."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    y = np.asarray(y)
    fields = sorted((y[name] for name in y.dtype.names or ()), key=lambda field: field.dtype != bool)
    if y.ndim != 1 or [field.dtype == bool for field in fields] != [True, False]:
        raise ValueError(
            f"y must be a structured array of a bool for a failure, and a time, got shape {y.shape} of {y.dtype}. "
            "Make one with np.rec.fromarrays([event == 1, time]), or with scikit-survival's Surv."
        )
    return fields[0], fields[1]
