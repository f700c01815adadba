"""Weights, labels and named columns are taken for what they are."""

import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.regression.oracles import ROWS, samples, scores_for
from tests.support import central_difference, close
from tte_jax.engine.alerts import InputWarning

SIX = {"time": [1, 2, 3, 4, 5, 6], "event": [1, 1, 1, 1, 0, 1]}
X = [1, 1, 0, 1, 0, 0]


@pytest.mark.parametrize("weight", [1 / 6, 2.5])
def test_fractions_make_no_ties(weight):
    with pytest.warns(InputWarning, match="sampling"):
        close(tte.cox(**SIX, covariates=X, weight=[weight] * 6).coef, [1.6878], atol=5e-5)  # R's coxph


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:weight has fractions")
def test_the_gradient_in_the_weights_is_dfbeta(x64):
    def coef(weight):
        return tte.cox(**SIX, covariates=X, weight=weight).coef[0]

    close(jax.grad(coef)(np.ones(6)), [0.154, 0.121, -0.640, -0.392, 0.378, 0.378], atol=5e-4)  # R's residuals
    counts, direction = np.array([2.0, 1, 3, 1, 2, 1]), np.cos(np.arange(6))
    close(jax.grad(coef)(counts) @ direction, central_difference(coef, counts, direction), rtol=1e-6)


def figures(estimator, data, x, **options):
    if estimator is tte.concordance:
        found = estimator(**data, score=x, **options)
        return found.estimate, found.se
    fit = estimator(**data, covariates=x, **options)
    return *fit.coef, *np.ravel(fit.coef_interval())


# About one sample in ten has no maximum under aft. Both fits must then say so.
ALIKE = {"rtol": 1e-6, "atol": 1e-9, "equal_nan": True}
WEIGHTED = [tte.cox, *(pytest.param(estimator, marks=pytest.mark.slow) for estimator in (tte.aft, tte.concordance))]


@pytest.mark.filterwarnings("ignore::tte_jax.FitWarning")
@pytest.mark.parametrize("estimator", WEIGHTED)
@given(samples, st.sampled_from([1e-6, 0.3, 1e4]))
def test_scaling_sampling_weights_changes_nothing(estimator, data, scale):
    scaled, x = data | {"weight": scale * data["weight"]}, scores_for(data)
    close(*(figures(estimator, rows, x, weighting="sampling") for rows in (scaled, data)), **ALIKE)


@pytest.mark.filterwarnings("ignore::tte_jax.FitWarning")
@pytest.mark.parametrize("estimator", WEIGHTED)
@given(samples)
def test_whole_weights_are_repeated_rows(estimator, data):
    rows = np.repeat(np.arange(ROWS), data["weight"].astype(int))
    is_real = np.arange(3 * ROWS) < len(rows)  # padded, so that all samples share a program
    rows = np.resize(rows, 3 * ROWS)
    repeated = {name: column[rows] for name, column in data.items()} | {"weight": is_real * 1.0}
    x = scores_for(data)
    close(figures(estimator, repeated, x[rows]), figures(estimator, data, x), **ALIKE)


@pytest.mark.slow
def test_the_test_of_proportional_hazards_holds_its_level_with_sampling_weights(optimised):
    data = tte.simulate_lifetimes(0, 200, coef=[0.5], censoring_rate=0.3, batch=2000)
    weight = np.random.default_rng(0).uniform(10, 200, data["time"].shape)
    test, scaled = (
        tte.cox(**data, weight=w, weighting="sampling").proportional_hazards_test() for w in (weight, weight / 1000)
    )
    close(np.mean(test.p_value < 0.05), 0.05, atol=0.02)
    close(np.std(test.drift / test.drift_se), 1, atol=0.07)
    close([scaled.p_value, scaled.drift_se[:, 0]], [test.p_value, test.drift_se[:, 0]], rtol=1e-6)


@pytest.mark.slow
def test_a_cox_curve_covers_at_any_scale_of_sampling_weights(optimised):
    data = tte.simulate_lifetimes(0, 300, shape=1.0, scale=1.0, coef=[0.5], censoring_rate=0.3, batch=2000)
    weight = np.random.default_rng(0).uniform(1, 10, data["time"].shape) * (1 + (data["covariates"][..., 0] > 0))
    fit, scaled = (tte.cox(**data, weight=w, weighting="sampling") for w in (weight, weight / weight.sum()))
    (lower, upper), truth = fit.interval(0.5, 1.0), np.exp(-0.5 * np.exp(0.5))
    close(np.mean((lower < truth) & (truth < upper)), 0.95, atol=0.02)
    close(scaled.interval(0.5, 1.0), (lower, upper), rtol=1e-6)
    assert not scaled.at(0).notes


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [tte.cox, tte.aft])
def test_tests_that_count_sampling_weights_say_so(estimator):
    fit = estimator(**SIX, covariates=X, weight=[1, 2, 3, 1, 2, 3], weighting="sampling")
    with pytest.warns(UserWarning, match="taken for counts in 'likelihood_ratio'"):
        fit.tests()


def test_one_word_for_all_events_may_be_a_column_s_name():
    with pytest.warns(InputWarning, match=r"event=frame\['death'\]"):
        tte.kaplan_meier(SIX["time"], "death")
    with pytest.raises(ValueError, match="pass the column itself"):
        tte.cox(**SIX, covariates={"dose": "dose"})


def weather(rows=80):
    random = np.random.default_rng(0)
    table = pd.DataFrame({name: random.random(rows) < 0.5 for name in ("wet", "hot")})
    table = table.assign(load=random.normal(size=rows), seal=random.choice(["a", "b"], rows))
    return random.weibull(1 + 2 * table.wet) * np.exp(table.load / 2), table


@pytest.mark.parametrize("estimator", [tte.cox, pytest.param(tte.aft, marks=pytest.mark.slow)])
@given(st.permutations(["wet", "hot"]), st.permutations(["load", "seal"]), st.permutations(list(weather()[1])))
def test_the_order_of_named_columns_changes_nothing(estimator, strata, covariates, columns):
    time, table = weather()
    fit, new = estimator(time, None, table[["load", "seal"]], strata=table[["wet", "hot"]]), table.head(6)
    expected = fit.survival(0.7, new, strata=list(zip(new.wet, new.hot, strict=True)))
    fit = estimator(time, None, table[covariates], strata=table[strata])
    for named in (new[columns], new[strata[::-1]], dict(new[columns])):
        close(fit.survival(0.7, new[columns], strata=named), expected)
    close(fit.survival(0.7, new.iloc[3], strata=new.iloc[3]), expected[3])
    with pytest.raises(ValueError, match="strata has no column 'hot'"):
        fit.survival(0.7, new, strata=new[["wet", "load"]])


@pytest.mark.parametrize("gap", [".", "", "nan", " NA "])
def test_a_word_for_missing_among_numbers_is_no_level(gap):
    with pytest.raises(ValueError, match=r"dose\[2\] is the text .* stands for a missing value"):
        tte.cox(**SIX, covariates={"dose": ["1", "2", gap, "2", "1", "1"]})


@pytest.mark.filterwarnings("ignore::tte_jax.FitWarning")
def test_a_word_for_missing_that_may_be_a_label_is_fitted_with_a_warning():
    with pytest.warns(InputWarning, match=r"region\[0\] is the text 'NA'"):
        assert tte.cox(**SIX, covariates={"region": np.where(X, "NA", "EU")}).names == ("region[NA]",)
    with pytest.raises(ValueError, match="missing value"):
        tte.cox(**SIX, covariates={"region": np.where(X, "", "EU")})
    assert tte.cox(**SIX, covariates={"drug": np.where(X, "None", "A")}).names == ("drug[None]",)


@pytest.mark.parametrize("argument", ["cluster", "strata"])
@pytest.mark.slow
def test_rows_that_lack_a_label_are_not_grouped_silently(argument):
    with pytest.warns(InputWarning, match=f"{argument} holds '', which stands for a missing value"):
        tte.cox(**SIX, covariates=X, **{argument: ["a", "", "a", "", "", "a"]}, ridge=1)


def test_arrow_dictionaries_are_read_as_pandas_categories_are():
    arrow = pytest.importorskip("pyarrow")

    def chunked(values, **options):
        column = arrow.array(pd.Categorical(values, **options))
        return arrow.chunked_array([column[:3], column[3:]])

    with pytest.raises(ValueError, match=r"arm must have a label in every row.*arm\[2\]"):
        tte.cox(**SIX, covariates=arrow.table({"arm": chunked(["a", "b", None, "b", "a", "a"])}))
    with pytest.raises(ValueError, match=r"by must have a label in every row.*by\[2\]"):
        tte.kaplan_meier(**SIX, by=chunked(["a", "b", None, "b", "a", "a"]))
    for name in ("time", "event"):
        with pytest.raises(ValueError, match=rf"{name}\[4\]"):
            tte.kaplan_meier(**SIX | {name: chunked([1, 1, 1, 0, None, 1])})
    with pytest.raises(ValueError, match=r"event\[4\]"):
        tte.kaplan_meier(SIX["time"], chunked(["failed"] * 3 + ["censored", None, "failed"]))
    dose = chunked(np.where(X, "high", "low"), categories=["low", "high"], ordered=True)
    fit = tte.cox(**SIX, covariates=arrow.table({"dose": dose}))
    assert fit.names == ("dose[high]",)
    close(fit.coef, [1.6878], atol=5e-5)


def test_too_many_levels_are_refused_before_they_are_coded():
    rows = 200_000
    labels = pd.Categorical.from_codes(np.arange(rows) % 200, [f"level {k}" for k in range(200)])
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="597 covariates by 200,000 rows"):
            tte.cox(np.ones(rows), None, dict.fromkeys("abc", labels))
        assert tracemalloc.get_traced_memory()[1] < 597 * rows / 4
    finally:
        tracemalloc.stop()


def test_a_cox_curve_warns_past_the_follow_up():
    fit = tte.cox(**SIX, covariates=X)
    with pytest.warns(UserWarning, match="Time 100 is past the follow-up, which ends at 6"):
        assert fit.survival(100, 0) == fit.survival(6, 0)


def test_a_row_that_is_censored_at_the_time_of_a_brier_score_survived_it():
    predicted = [0.3, 0.4, 0.6, 0.7, 0.9]
    close(tte.brier_score([3, 7, 12, 12, 12], [1, 1, 0, 0, 0], predicted, at=12), 0.102)
    # The censoring at 7 leaves its weight to the three others, of which one fails at 12 and one is censored then.
    by_hand = (0.3**2 + 4 / 3 * (0.6**2 + 0.3**2 + 0.1**2)) / 5
    close(tte.brier_score([3, 7, 12, 12, 15], [1, 0, 1, 0, 1], predicted, at=12), by_hand)
