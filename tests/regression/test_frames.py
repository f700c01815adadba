"""Covariates as users have them: frames with labels, columns that spoil a fit, and new rows to predict for."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

import tte_jax as tte
from tests.support import close, reference

LUNG = reference("r-regression/lung_data.csv")
LUNG = LUNG.assign(sex=LUNG.sex.map({1: "male", 2: "female"}), ecog=np.minimum(LUNG.ph_ecog, 2))
X = LUNG[["age", "sex", "ecog"]]
DUMMIES = np.c_[X.age, X.sex == "male", X.ecog == 0, X.ecog == 2]
either = pytest.mark.parametrize("model", [tte.cox, tte.aft])


def fit_of(covariates, model=tte.cox, **options):
    return model(LUNG.time, LUNG.event, covariates, **options)


@either
def test_labels_are_coded_against_a_stated_reference_and_new_rows_in_the_same_way(model):
    fit, by_hand = fit_of(X, model, reference={"ecog": 1}), fit_of(DUMMIES, model)
    assert fit.names == ("age", "sex[male]", "ecog[0]", "ecog[2]")
    assert fit.reference == {"sex": "female", "ecog": 1}
    assert "sex is coded against 'female'." in fit.notes
    close([fit.coef, fit.se], [by_hand.coef, by_hand.se])
    expected = by_hand.survival(300, DUMMIES[[1]])
    for row in (LUNG.iloc[[1], ::-1], LUNG.iloc[1], {"ecog": 0, "sex": "male", "age": 56}, pl.from_pandas(X[1:2])):
        close(np.ravel(pickle.loads(pickle.dumps(fit)).survival(300, row)), expected)
    with pytest.raises(ValueError, match="sex holds 'Male', which the fit has not seen"):
        fit.survival(300, {"age": 60, "sex": "Male", "ecog": 1})
    with pytest.raises(ValueError, match="no column 'sex'"):
        fit.survival(300, {"age": 60, "ecog": 1})


def test_categories_keep_their_order_in_any_frame():
    ordered = X.assign(sex=pd.Categorical(X.sex, ["male", "other", "female"]), ecog=X.ecog.astype("category"))
    from_polars = pl.from_pandas(X).with_columns(pl.col("sex").cast(pl.Enum(["male", "female"])))
    for fit in (fit_of(ordered), fit_of(from_polars, reference={"ecog": 0})):
        assert fit.names == ("age", "sex[female]", "ecog[1]", "ecog[2]")
        close(fit.coef[1], -fit_of(DUMMIES).coef[1])


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (X.assign(age=X.age.mask(X.index == 7)), r"age.*7.*nan"),
        (X.assign(sex=X.sex.mask(X.index == 7)), r"sex.*7"),
        (X.assign(age=X.age.astype(object).mask(X.index == 7, "unknown")), r"age\[7\] is the text 'unknown'"),
        (X.assign(name=[f"patient {k}" for k in X.index]), "name must have from 2 to 200 different labels"),
        (X.assign(day=pd.Timestamp("2020-01-01")), "day"),
        (X[:-1], "211|index"),
        (DUMMIES.T, r"shape \(..., rows, covariates\)"),
        (X[["age", "age"]], "two columns called 'age'"),
    ],
)
def test_a_bad_column_is_named(covariates, message):
    with pytest.raises(ValueError, match=message):
        fit_of(covariates)


def test_a_frame_in_another_order_is_not_matched_by_position_in_silence():
    with pytest.warns(UserWarning, match="different indexes"):
        fit_of(X.sort_values("age"))


SPOILERS = {
    "constant": (0.1, "not_identified"),
    "collinear": (X.age / 7 - 3.3 * X.ecog, "not_identified"),
    "no_failures": ((LUNG.event == 0) & (X.index % 3 == 0), "no_finite_maximum"),
}


@either
@pytest.mark.parametrize("name", SPOILERS)
def test_a_covariate_that_spoils_the_fit_is_named(model, name):
    column, status = SPOILERS[name]
    with pytest.warns(tte.FitWarning, match=f"{status}: .* {name}"):
        fit = fit_of(X.assign(**{name: column}), model)
    assert "age" not in fit.message
    assert np.isnan([*fit.coef, *fit.se, fit.loglik, *fit.tests()["wald"]]).all()


def test_a_covariate_that_orders_the_failures_is_named_and_ridge_gives_it_an_estimate():
    covariates = X.assign(leak=-LUNG.time / 365)
    assert "estimate for leak goes to infinity" in fit_of(covariates).message
    assert fit_of(covariates, ridge={"leak": 10}).ok
    assert "nothing about sex[male]" in fit_of(X.assign(loss=LUNG.wt_loss), strata=LUNG.sex).message


@either
def test_units_and_origins_change_nothing(model):
    factor = np.array([1e-9, 1e12, 1, 1])
    fit, rescaled = fit_of(DUMMIES, model), model(LUNG.time * 1e7, LUNG.event, DUMMIES * factor + [0, 0, 1e6, -2020])
    close([rescaled.coef * factor, rescaled.se * factor], [fit.coef, fit.se], rtol=1e-7)


def test_each_group_has_its_own_fault_residuals_and_predictions():
    site = np.where((X.sex == "male") & (X.index < 60), "men only", "mixed")
    fit, mixed = fit_of(X, by=site, reference={"ecog": 1}), LUNG[site == "mixed"]
    assert fit.status_name.tolist() == ["not_identified", "ok"]
    assert "sex[male]" in fit.message[0]
    alone = tte.cox(mixed.time, mixed.event, mixed[X.columns], reference={"ecog": 1})
    close(fit.residuals()[1], alone.residuals())
    close(fit.survival(300, X[:1])[1], alone.survival(300, X[:1]))
    assert np.isnan(fit.survival(300, X[:1])[0]).all()


def test_the_forest_plot_shows_each_ratio_by_name():
    fit = fit_of(X, reference={"ecog": 1})
    ax = fit.plot(Figure().add_subplot(), level=0.9)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(fit.names)
    close(ax.lines[0].get_xdata(), fit.hazard_ratio)
    close(np.array(ax.collections[0].get_segments())[..., 0].T, fit.hazard_ratio_interval(level=0.9))
    close(fit.to_frame().upper, np.exp(fit.coef + 1.959963984540054 * fit.se))


def test_clusters_are_fitted_without_a_word_from_the_compiler(capfd):
    fit = fit_of(DUMMIES, cluster=LUNG.inst)
    assert capfd.readouterr().err == ""
    assert fit.notes == ["With only 18 clusters the robust errors tend to be too small."]
