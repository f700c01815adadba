import pickle
import subprocess
import sys

import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import tte_jax as tte
from tests.regression.r_models import TERMS, agrees, r
from tests.support import close, reference

LUNG = r("lung_data").assign(time=lambda lung: lung.time + np.arange(1, len(lung) + 1) / 1000)
X, Y = LUNG[TERMS], np.rec.fromarrays([LUNG.event == 1, LUNG.time])


def test_cox_is_scikit_survival_s():
    expected = reference("r-formulas/lung_scikit_survival.csv").query("times == 'untied'")
    model = tte.CoxRegressor(ridge=5.0).fit(X, Y)
    agrees(model.coef_, expected.coef)
    agrees(model.predict(X), X @ expected.coef.to_numpy())
    agrees(model.score(X, Y), expected.concordance.iloc[0])
    first, second = model.predict_survival_function(X[:2])
    agrees(first(expected["at"]), expected.first_row_survival)
    close(np.exp(-model.predict_cumulative_hazard_function(X[:2], return_array=True)), [first.y, second(second.x)])


def test_aft_predicts_a_risk_from_the_median():
    model = tte.AFTRegressor(formula="age + sex").fit(X, np.rec.fromarrays([LUNG.time, LUNG.event == 1]))
    curves = pickle.loads(pickle.dumps(model.predict_survival_function(X)))
    close(curves[3](np.exp(-model.predict(X)[3])), 0.5)
    assert model.score(X, Y) > 0.55


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "estimator", "name", "values"),
    [(tte.CoxRegressor, tte.cox, "ridge", [0, 50]), (tte.AFTRegressor, tte.aft, "family", ["weibull", "lognormal"])],
)
def test_a_pipeline_under_a_grid_search(model, estimator, name, values):
    coder = make_column_transformer((OneHotEncoder(drop="first"), ["sex"]), remainder=StandardScaler())
    grid = {f"{model.__name__.lower()}__{name}": values}
    search = GridSearchCV(make_pipeline(coder, model()), grid, cv=KFold(2), error_score="raise").fit(X, Y)
    (train, test), sign = list(KFold(2).split(X))[1], 1 if estimator is tte.cox else -1
    coded = coder.fit(X.iloc[train]).transform(X)
    for value, score in zip(values, search.cv_results_["split1_test_score"], strict=True):
        fit = estimator(Y.f1[train], Y.f0[train], coded[train], **{name: value})
        close(score, tte.concordance(Y.f1[test], Y.f0[test], sign * coded[test] @ fit.coef).estimate)
    assert search.predict(X).shape == (len(X),)


def test_mistakes_and_failed_fits_raise():
    with pytest.raises(ValueError, match="structured array"):
        tte.CoxRegressor().fit(X, LUNG.time)
    with pytest.raises(ValueError, match=r"not_identified.*say nothing about wt_loss"):
        tte.CoxRegressor().fit(X.assign(wt_loss=1), Y)


class AnyTarget:
    """scikit-learn's checks make plain numbers for y. Each becomes a failure, at a time that has no pattern in X."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_outcomes(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_outcomes(y), sample_weight)


def as_outcomes(y):
    if y is None:
        return None
    time = 2 + np.sin(1000 * np.asarray(y).real.astype(float))
    return np.rec.fromarrays([np.ones(time.shape, bool), time])


NEED_A_RIDGE = ["check_sample_weight_equivalence_on_dense_data"]  # it has more covariates than rows


class AnyCox(AnyTarget, tte.CoxRegressor):
    pass


class AnyAFT(AnyTarget, tte.AFTRegressor):
    pass


@pytest.mark.slow
@pytest.mark.parametrize(("model", "unfit"), [(AnyCox(ridge=1.0), []), (AnyAFT(family="exponential"), NEED_A_RIDGE)])
def test_scikit_learn_s_own_checks(model, unfit):
    results = check_estimator(model, on_fail=None, on_skip=None)
    failed = {found["check_name"]: str(found["exception"])[:300] for found in results if found["status"] == "failed"}
    assert list(failed) == unfit, failed
    assert sum(found["status"] == "passed" for found in results) > 40
    check_dataframe_column_names_consistency(type(model).__name__, model)


@pytest.mark.slow
def test_the_optional_libraries_are_optional():
    code = """
import sys
sys.modules.update(sklearn=None, dask=None)
from tte_jax import *
for call in (CoxRegressor, lambda: map_fleets(len, "fleets", by="fleet")):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "needs scikit-learn" in printed
    assert "needs Dask" in printed
