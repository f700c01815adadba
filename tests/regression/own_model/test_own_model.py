import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import tte_jax as tte
from tests.support import central_difference, close, reference

LUNG = reference("r-regression/lung_data.csv")
START = {"log_scale": 0.0, "log_shape": 0.0}


def weibull(params, time, event):
    z = jnp.exp(params["log_shape"]) * (jnp.log(time) - params["log_scale"])
    return event * (params["log_shape"] + z - jnp.log(time)) - jnp.exp(z)


def test_a_weibull_equals_parametric_from_a_start_that_is_far_off():
    fit, expected = (
        tte.maximum_likelihood(weibull, START, LUNG, by=LUNG.sex),
        tte.parametric(LUNG.time, LUNG.event, by=LUNG.sex),
    )
    (value, se), b10 = fit.delta(lambda params: jax.tree.map(jnp.exp, params)), expected.quantile_interval(0.1)
    close([value["log_scale"], value["log_shape"], fit.loglik], [expected.scale, expected.shape, expected.loglik])
    close([se["log_scale"], se["log_shape"]], [expected.scale_se, expected.shape_se])
    close(np.exp(fit.interval(lambda p: p["log_scale"] + np.log(-np.log(0.9)) / jnp.exp(p["log_shape"]))), b10)


class Accelerated(eqx.Module):
    location: eqx.nn.Linear
    log_sigma: float


def test_a_module_with_a_vector_in_each_row_has_the_clustered_errors_of_r(x64):
    def loglik(model, time, event, x):
        return weibull({"log_scale": model.location(x), "log_shape": -model.log_sigma}, time, event)

    start = jax.tree.map(jnp.zeros_like, Accelerated(eqx.nn.Linear(4, "scalar", key=jax.random.key(0)), 0.0))
    data = {"time": LUNG.time, "event": LUNG.event, "x": LUNG[["age", "sex", "ph_ecog", "wt_loss"]]}
    fit = tte.maximum_likelihood(loglik, start, data, cluster=LUNG.inst)
    r = reference("r-regression/lung_survreg.csv").query("model == 'cluster' and dist == 'weibull'")
    for found, column in ((fit.params, "coef"), (fit.se, "se"), (fit.robust_se, "robust_se")):
        close([*found.location.bias, *found.location.weight[0], found.log_sigma], r[column], rtol=1e-7)
    assert fit.names[3:] == ("location.weight[0, 3]", "location.bias[0]", "log_sigma")


@pytest.mark.slow
@pytest.mark.parametrize(
    "optimizer",
    [
        optax.adam(0.1),
        optax.lbfgs(),
        optax.contrib.sophia(optax.cosine_decay_schedule(0.02, 2000), weight_decay=0),
        optax.contrib.sam(optax.adam(0.05), optax.sgd(0.001), opaque_mode=True),
    ],
    ids=["adam", "lbfgs", "sophia", "sam"],
)
def test_an_optimizer_ends_at_the_same_maximum(optimizer):
    fit = tte.maximum_likelihood(weibull, START | {"log_scale": 5.0}, LUNG, optimizer=optimizer)
    expected = tte.parametric(LUNG.time, LUNG.event)
    close(
        [*np.exp(fit.estimate), fit.se["log_shape"]],
        [expected.scale, expected.shape, expected.shape_se / expected.shape],
    )


@pytest.mark.slow
def test_an_optimizer_that_stops_short_is_not_rescued_in_silence():
    fit = tte.maximum_likelihood(weibull, START, LUNG, optimizer=optax.adam(0.01), max_steps=3)
    assert fit.status_name == "not_converged"
    close(fit.last_params["log_scale"], 0.03, rtol=0.01)


@pytest.mark.slow
def test_implicit_gradients_reach_what_the_function_closes_over(x64):
    def figures(shape):
        def known_shape(log_scale, time, event):
            return weibull({"log_scale": log_scale, "log_shape": jnp.log(shape)}, time, event)

        fit = tte.maximum_likelihood(known_shape, 5.0, LUNG)
        return jnp.stack([fit.params, fit.se])

    def closed_form(shape):
        return np.array([np.log(np.sum(LUNG.time**shape) / 150) / shape, 1 / (shape * 150**0.5)])

    close(jax.jit(jax.jacrev(figures))(1.3), central_difference(closed_form, 1.3, 1), rtol=1e-7)


@pytest.mark.slow
def test_a_column_may_be_an_index_and_a_changed_global_is_seen():
    def by_sex(log_rates, time, event, sex):
        return event * log_rates[sex - 1] - jnp.exp(log_rates[sex - 1]) * time / unit

    totals = LUNG.groupby("sex").sum()
    for unit in (np.array(1.0), np.array(365.0)):
        close(np.exp(tte.maximum_likelihood(by_sex, np.zeros(2), LUNG).params), unit * totals.event / totals.time)


def test_each_failure_has_a_status_that_names_the_parameter():
    def loglik(params, y, x):
        return y * jnp.log(x) + jax.nn.log_sigmoid((2 * y - 1) * (params["level"] + params["slope"] * x))

    x = np.array([[1, 1, 2, 2, 2], [1, 1, 1, 1, 1], [1, 2, 3, 4, 5], [-1, 1, 2, 2, 2]])
    y = np.array([[0, 1, 0, 1, 1], [0, 1, 0, 1, 1], [0, 0, 1, 1, 1], [0, 1, 0, 1, 1]])
    fit = tte.maximum_likelihood(loglik, {"level": 0, "slope": 0}, {"y": y, "x": x})
    assert fit.status_name.tolist() == ["ok", "not_identified", "no_finite_maximum", "bad_start"]
    assert "flat in slope" in fit.message[1]
    assert "slope goes to infinity" in fit.message[2]
    close(fit.estimate[0], [-np.log(2), np.log(2)])
    assert np.isnan(fit.estimate[1:]).all()


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_a_covariate_far_from_zero_is_to_be_centred_and_only_a_constant_one_left_out(dtype):
    def exponential(params, time, event, x):
        log_rate = params["level"] + params["slope"] * x
        return event * log_rate - time * jnp.exp(log_rate)

    x = 1.7e9 + 600 * np.arange(6)
    data = {"time": [9, 7, 8, 3, 4, 1], "event": [1, 0, 1, 1, 1, 1], "x": np.stack([x, x - x.mean(), 0 * x + 1.7e9])}
    with pytest.warns(tte.FitWarning, match="centre x by subtracting its mean"):
        fit = tte.maximum_likelihood(exponential, {"level": 0, "slope": 0}, data, dtype=dtype)
    assert fit.ok.tolist() == [False, True, False]
    assert fit[0].message.startswith("The column x lies so far from 0")
    close(fit.params["slope"][1], 8.2154e-4, rtol=1e-5)
    assert fit.message[2].startswith("The likelihood is flat in slope")


@pytest.mark.slow
def test_a_start_that_does_not_suit_the_units_is_named_and_each_way_out_works():
    def gompertz(params, time, event):
        rate, slope = jnp.exp(params)
        return event * (params[0] + slope * time) - rate / slope * jnp.expm1(slope * time)

    data = tte.simulate_lifetimes(key=0, n=200, shape=2.0, censoring_rate=0.3)
    stretched = data | {"time": 50 * data["time"]}
    stuck = tte.maximum_likelihood(gompertz, np.zeros(2), stretched)
    assert stuck.status_name == "not_converged"
    assert "the start is far" in stuck.message
    assert "float64" not in stuck.message
    expected = tte.maximum_likelihood(gompertz, np.zeros(2), data).params - np.log(50)
    close(tte.maximum_likelihood(gompertz, np.full(2, -np.log(50)), stretched).params, expected)
    close(tte.maximum_likelihood(gompertz, np.zeros(2), stretched, max_steps=1000).params, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": LUNG[["time", "age"]]}, "loglik takes event, but the columns of data are time, age"),
        ({"data": dict(LUNG[["time", "event", "age"]])}, "the column age, which loglik does not take"),
        ({"data": LUNG.assign(time=LUNG.time.mask(LUNG.index == 4))}, r"time.*4"),
        ({"start": START | {"log_scale": np.nan}}, "start's log_scale"),
        ({"loglik": lambda params, time: jnp.ones(2) * time}, r"one number for one row, got shape \(2,\)"),
        ({"optimizer": "adam"}, "one of optax's"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(ValueError, match=message):
        tte.maximum_likelihood(**{"loglik": weibull, "start": START, "data": LUNG} | change)


@pytest.mark.slow
def test_in_a_study_the_truth_names_parameters_and_coefficients():
    def own(time, event, covariates):
        def exponential(params, time, event, x):
            return event * (params["level"] + params["x0"] * x) - time * jnp.exp(params["level"] + params["x0"] * x)

        return tte.maximum_likelihood(
            exponential, {"level": 0, "x0": 0}, {"time": time, "event": event, "x": covariates[:, 0]}
        )

    def draw(key):
        return tte.simulate_lifetimes(key, 60, coef=[0.5], censoring_rate=0.2)

    table = tte.study(draw, {"own": own, "cox": tte.cox}, truth={"x0": 0.5}, replicates=400, key=0).to_frame()
    assert len(table) == 2
    close(table["mean"], 0.5, atol=0.04)
    close(table.coverage, 0.95, atol=0.03)
