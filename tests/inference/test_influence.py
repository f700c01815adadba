"""`influence` against R, closed forms and the jackknife."""

import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from benchmarks.estimators import cases
from tests.support import close, reference
from tests.tiers import of_estimator, slow

LUNG = reference("r-robust/lung_data.csv").astype({"group": int})
X = np.random.default_rng(0).gamma(2, size=40)


def of_lung(weight, time, event, cause, group, strata):
    sampled, covariates = {"weight": weight, "weighting": "sampling"}, {"group": group, "sex": strata}
    curve = tte.kaplan_meier(time, event, weight=weight)
    return {
        "survival": curve.survival(10.5),
        "rmst": curve.rmst(20.5),
        "incidence": tte.aalen_johansen(time, cause, causes=2, weight=weight).incidence(10.5)[0],
        "cox": tte.cox(time, event, covariates, **sampled).coef[0],
        "aft": tte.aft(time, event, covariates, **sampled).coef[0],
    }


def mean(weight, x):
    return weight @ x / weight.sum()


def variance(weight, x):
    return mean(weight, x**2) - mean(weight, x) ** 2


@pytest.mark.parametrize("design", ["plain", slow("sampling"), slow("cluster")])
def test_pseudo_values_dfbeta_and_robust_errors_are_those_of_r(design):
    options = {} if design == "plain" else {"weight": LUNG.weight, "weighting": "sampling"}
    cluster = LUNG.cluster if design == "cluster" else None
    found = tte.influence(of_lung, LUNG.drop(columns="weight"), cluster=cluster, **options)
    assert found.ok
    for name, error in reference("r-influence/errors.csv").set_index("design").loc[design].items():
        close(found.se[name], error, rtol=1e-7)
    dfbeta = reference("r-influence/dfbeta.csv").query("design == @design.replace('cluster', 'sampling')")
    close([found.values["cox"], found.values["aft"]], [dfbeta.cox, dfbeta.aft], rtol=1e-7, atol=1e-10)
    if design == "plain":
        for name, column in reference("r-influence/pseudo.csv").items():
            close(found.pseudo_values[name], column, rtol=1e-7, atol=1e-10)


@pytest.mark.slow
def test_cox_with_counts_and_ties_has_the_dfbeta_of_one_unit():
    def coef(weight, time, event, x):
        return tte.cox(time, event, x, weight=weight).coef[0]

    data = {"time": np.arange(1, 7), "event": np.array([1, 1, 1, 1, 0, 1]), "x": np.array([1, 1, 0, 1, 0, 0])}
    close(tte.influence(coef, data).values, [0.154, 0.121, -0.640, -0.392, 0.378, 0.378], atol=1e-3)
    data, counts = data | {"time": np.array([1, 1, 2, 3, 3, 4])}, np.array([2, 1, 3, 1, 2, 1])
    one_by_one = tte.cox(*(np.repeat(column, counts) for column in data.values()))
    close(np.repeat(tte.influence(coef, data, weight=counts).values, counts), one_by_one.residuals("dfbeta").ravel())


WEIGHTED = [case for case in cases() if "weight" in case.data() and "inference" not in case.estimator.__module__]


@pytest.mark.slow
@pytest.mark.parametrize("case", [of_estimator(case.estimator, case, id=case.estimator.__name__) for case in WEIGHTED])
def test_the_influence_is_the_jackknife_s_as_the_counts_grow(case):
    """Leaving one unit out of many that are alike is a small step, so the two differ by a part in their number."""
    data = {name: column[0] for name, column in case.data().items()}

    def values(data):  # among so many units, a p-value is 0
        return case.fit(data).statistic if case.estimator in (tte.logrank, tte.gray_test) else case.values(data)

    def figure(weight, **columns):
        return (values(columns | {"weight": weight}) ** 2).sum()

    with warnings.catch_warnings(action="ignore"):
        counts = data.pop("weight") * 1000
        found = tte.influence(figure, data, weight=counts)
        left_out = counts - np.eye(len(counts))
        each = values({name: np.broadcast_to(x, left_out.shape) for name, x in data.items()} | {"weight": left_out})
    if case.estimator is tte.calibration:  # a row jumps to another bin as the weights move
        assert found.status_name == "not_smooth"
        return
    falls = found.estimate - (each**2).reshape(len(counts), -1).sum(axis=1)
    falls -= np.average(falls, weights=counts)
    close(found.values, falls, rtol=0, atol=0.01 * np.abs(falls).max())


@given(st.integers(0, 10**6), st.sampled_from(["counts", "sampling"]))
def test_a_weighted_mean_has_its_textbook_errors(seed, weighting):
    random = np.random.default_rng(seed)
    weight, cluster = random.integers(0, 4, 40), random.integers(0, 9, 40)
    scores = (X - np.average(X, weights=weight)) / weight.sum()
    alone = tte.influence(mean, {"x": np.where(weight > 0, X, np.nan)}, weight=weight, weighting=weighting)
    close(alone.se**2, scores**2 @ weight ** (1 if weighting == "counts" else 2))
    close(alone.values, scores * (weight > 0 if weighting == "counts" else weight), atol=1e-15)
    together = tte.influence(mean, {"x": X}, weight=weight, weighting=weighting, cluster=cluster)
    close(together.se**2, np.sum(np.bincount(cluster, weight * scores) ** 2))


def test_the_bias_of_a_variance_is_its_share_of_one_unit():
    found = tte.influence(variance, {"x": X}, bias=True)
    close([found.estimate, found.bias], [X.var(), -X.var() / 40])
    close(tte.influence(variance, {"x": X}, weight=np.full(40, 3), bias=True).bias, -X.var() / 120)
    close(tte.influence(variance, {"x": X.repeat(2)}, cluster=np.arange(80) // 2, bias=True).bias, -X.var() / 40)
    with pytest.raises(AttributeError, match="bias=True"):
        _ = tte.influence(variance, {"x": X}).bias


def test_groups_of_unequal_size_keep_their_rows_and_the_shape_of_the_output():
    def moments(weight, x):
        return {"mean": mean(weight, x), "powers": jnp.stack([mean(weight, x**2), mean(weight, x**3)])}

    by = np.where(np.arange(40) % 8 == 0, "few", "many")
    found = tte.influence(moments, pd.DataFrame({"x": X, "unused": "text"}), by=by)
    assert found.names == ("mean", "powers[0]", "powers[1]")
    assert found.values["powers"].shape == (2, 2, 35)
    for label in found.labels:
        own = X[by == label]
        close(pickle.loads(pickle.dumps(found))[label].pseudo_values["powers"], [own**2, own**3])
        close(found[label].covariance, np.cov([own, own**2, own**3], ddof=0) / len(own))
    close(found.to_frame().upper[3], found.interval()[1]["mean"][1])


def test_a_statistic_may_count_its_rows_or_close_over_them_unless_they_are_padded():
    close(tte.influence(lambda weight, x: (weight * x * X).mean(), {"x": X}).se, (X**2).std() / 40**0.5)
    with pytest.raises(ValueError, match="another answer when rows of weight 0 are added"):
        tte.influence(lambda weight, x: (weight * x).mean(), {"x": X}, by=np.arange(40) < 15)


def test_a_step_function_gets_no_error_even_as_part_of_a_smooth_one():
    def figures(weight, time, event):
        curve = tte.kaplan_meier(time, event, weight=weight)
        return jnp.stack([curve.quantile(0.5), curve.quantile(0.5) - curve.rmst(1.0), curve.rmst(1.0)])

    with pytest.warns(tte.FitWarning, match="not_smooth.*use bootstrap"):
        found = tte.influence(figures, data := tte.simulate_lifetimes(0, 200, censoring_rate=0.3))
    assert np.isnan([found.se[:2], found.interval()[0][:2], found.pseudo_values[:2, 0]]).all()
    close(found.se[2], tte.kaplan_meier(**data).rmst_se(1.0))


def test_a_step_that_ignores_the_weights_is_warned_of():
    with pytest.warns(UserWarning, match="does not use weight"):
        tte.influence(lambda weight, x: mean(weight, x) / x.std(), {"x": X})
    with warnings.catch_warnings(action="error"):
        tte.influence(lambda weight, x: variance(weight, x - x.mean()), {"x": X})


def test_a_long_data_set_is_probed_on_some_of_its_rows():
    x = np.random.default_rng(0).normal(size=20_000)
    with pytest.warns(UserWarning, match="does not use weight"):
        close(tte.influence(lambda weight, x: mean(weight, x) - x.mean(), {"x": x}).se, x.std() / 20_000**0.5)
    close(tte.influence(lambda weight, one: mean(weight, one * x), {"one": x**0}).se, x.std() / 20_000**0.5)


def test_in_a_study_the_error_is_read_and_a_step_function_fails():
    def median(weight, x):
        return jnp.sort(x)[jnp.argmax(jnp.cumsum(weight[jnp.argsort(x)]) >= weight.sum() / 2)]

    methods = {f.__name__: lambda x, f=f: tte.influence(f, {"x": x}) for f in (mean, median)}
    table = tte.study(lambda key: jax.random.normal(key, (100,)), methods, truth=0.0, replicates=2000, key=0).to_frame()
    close(table.coverage[0], 0.947, atol=0.015)
    assert table.failed.tolist() == [0, 1]


def until_small(weight, x):
    return jax.lax.while_loop(lambda y: y > 1, lambda y: y / 2, mean(weight, x))


@pytest.mark.parametrize("function", [tte.influence, lambda *x, **y: tte.bootstrap(*x, key=0, **y)])
@pytest.mark.parametrize(
    ("statistic", "data", "cause"),
    [
        (lambda x: x.mean(), {"x": X}, "must take weight"),
        (lambda weight, y: y, {"x": X}, "takes y, but the columns of data are x"),
        (mean, {"x": X, "entry": X}, "the column entry, which statistic does not take"),
        (mean, pd.DataFrame({"x": X, "weight": X}), "column called weight"),
        (mean, {"x": [1, np.nan]}, r"x\[1\] is nan"),
        (lambda weight, x: np.average(np.asarray(x), weights=weight), {"x": X}, "Use jax.numpy"),
        (lambda weight, x: mean(weight[x > 1], x[x > 1]), {"x": X}, "rather than index by a mask"),
        (lambda weight, x: tte.parametric(x, weight=weight), {"x": X}, "a whole Parametric"),
        (lambda weight, x: None, {"x": X}, "at least one number"),
        (lambda weight, x: "text", {"x": X}, "got str"),
    ],
)
def test_an_unusable_statistic_is_refused_with_the_cause(function, statistic, data, cause):
    with pytest.raises(ValueError, match=cause):
        function(statistic, data)


def test_a_fit_in_a_float32_statistic_is_told_to_take_that_dtype():
    with pytest.raises(ValueError, match="dtype='float32' to each of our calls in it"):
        tte.influence(lambda weight, x: tte.parametric(x, weight=weight).shape, {"x": X}, dtype="float32")


def test_a_statistic_without_a_derivative_is_sent_to_the_bootstrap():
    with pytest.raises(ValueError, match=r"cannot be differentiated.*use bootstrap"):
        tte.influence(until_small, {"x": X})
    assert tte.bootstrap(until_small, {"x": X}, key=0, replicates=20).ok


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [tte.pooled_parametric, tte.pooled_crow_amsaa], ids=lambda f: f.__name__)
def test_the_influence_on_a_pool_is_the_jackknife_s(pooled):
    random, counts = np.random.default_rng(0), np.full(30, 100)
    time = (random.weibull(1.5, (6, 5)) * random.lognormal(0, 0.5, (6, 1))).ravel()

    def scale(weight, time):
        return pooled(time.reshape(6, 5), weight=weight.reshape(6, 5)).scale[0]

    with warnings.catch_warnings(action="ignore"):
        found = tte.influence(scale, {"time": time}, weight=counts)
        falls = np.array([found.estimate - scale(left, time) for left in counts - np.eye(30)])
    close(found.values, falls - falls.mean(), rtol=0, atol=0.02 * np.abs(falls).max())
