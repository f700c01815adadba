"""`expectation` and its gradient against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.support import central_difference, close


def normal(key, mean, sd):
    return mean + sd * jax.random.normal(key, jnp.shape(mean))


def above_one(x):
    return x > 1


def test_the_gradient_of_a_chance_is_the_same_by_jax_and_with_its_error(x64):
    def found(settings, **options):
        return tte.expectation(above_one, normal, settings, key=0, replicates=100_000, **options)

    settings = {"mean": np.array([0.5, 2.0]), "sd": 2.0}
    plain, z = found(settings, gradient=True), (settings["mean"] - 1) / 2
    truth = {"mean": np.diag(stats.norm.pdf(z) / 2), "sd": -stats.norm.pdf(z) * z / 2}
    close(plain.estimate, stats.norm.cdf(z), atol=0.005)
    close(plain.se**2, plain.estimate * (1 - plain.estimate) / 99_999)
    for derivative in (jax.jacrev, lambda f: jax.jit(jax.jacfwd(f))):
        by_jax = derivative(lambda settings: found(settings).estimate)(settings)
        for name, slope in truth.items():
            close(by_jax[name], plain.gradient[name], atol=1e-12)
            assert np.all(np.abs(plain.gradient[name] - slope) <= 3 * np.nan_to_num(plain.gradient_se[name]))
    flips = 0.05 * truth["mean"][0, 0]
    close(plain.gradient_se["mean"][0, 0], np.sqrt(flips * (1 - flips) / 100_000) / 0.05, rtol=0.05)


def test_a_second_derivative_counts_the_jumps_too(x64):
    def chance(mean):
        settings = {"mean": mean, "sd": 1.0}
        return tte.expectation(above_one, normal, settings, key=0, replicates=100_000, step={"mean": 0.1}).estimate

    close(jax.grad(jax.grad(chance))(0.0), stats.norm.pdf(1), atol=0.05)


def test_plans_share_their_draws_whatever_the_chunks_devices_or_precision():
    def found(mean, **options):
        def square_error(x, mean):
            return {"error": (x - mean) ** 2, "x": x}

        return tte.expectation(square_error, normal, {"mean": mean, "sd": 2.0}, key=3, replicates=3000, **options)

    with tte.batching(chunk_size=2, devices=jax.devices()):
        plans = found(np.array([1.0, 2.0, 5.0]), batch=3, gradient="sd")
    close(plans.estimate["x"], found(0.0).estimate["x"] + np.array([1, 2, 5]))
    close(plans.gradient["sd"]["error"], plans.estimate["error"])
    close(plans.summary().gradient_sd_error, plans.gradient["sd"]["error"])
    single = found(1.0, dtype="float32")
    assert single.estimate["error"].dtype == np.float32
    close(single.estimate["error"], 4, atol=3 * single.se["error"])


def test_failures_are_counted_and_the_gradient_is_that_of_the_mean_of_the_others():
    def if_positive(x):
        return jnp.where(x > 0, x, jnp.nan)

    with pytest.warns(tte.FitWarning, match="failed_replicates"):
        found = tte.expectation(
            if_positive, normal, {"mean": 1.0, "sd": 1.0}, key=0, replicates=100_000, gradient="mean"
        )
    close(found.failed / 100_000, stats.norm.cdf(-0.95), atol=0.004)
    truth = central_difference(lambda mean: stats.truncnorm(-mean, np.inf, loc=mean).mean(), 1.0, 1.0)
    close(found.gradient["mean"], truth, atol=3 * found.gradient_se["mean"])
    assert found.gradient_se["mean"] < 0.01


def test_a_difference_stays_within_a_simulator_s_range(x64):
    def failing(rate, **options):
        settings = {"n": 20, "censoring_rate": rate}
        return tte.expectation(lambda time, event: event.mean(), tte.simulate_lifetimes, settings, key=0, **options)

    found = failing(0.0, gradient=True, step={"censoring_rate": 0.01})
    close(found.gradient["censoring_rate"], -1, atol=3 * found.gradient_se["censoring_rate"])
    assert found.ok
    assert "censoring_rate left its range" in found.notes[0]
    by_jax = jax.grad(lambda rate: failing(rate, step={"censoring_rate": 0.01}).estimate)(0.0)
    close(by_jax, found.gradient["censoring_rate"])
    with pytest.warns(tte.FitWarning, match="not_finite"):
        assert np.isnan(failing(-0.05).estimate)


def test_a_step_that_is_too_wide_is_flagged_but_an_optimum_is_not():
    def found(statistic, mean, **options):
        return tte.expectation(statistic, normal, {"mean": mean, "sd": 0.02}, key=0, gradient="mean", **options)

    with pytest.warns(tte.FitWarning, match="not_smooth.*smaller step"):
        assert found(above_one, 1.0).notes == ["The step in mean is too wide."]
    narrow = found(above_one, 1.0, step={"mean": 0.002})
    close(narrow.gradient["mean"], stats.norm.pdf(0) / 0.02, atol=3 * narrow.gradient_se["mean"])
    assert narrow.ok
    assert found(lambda x: x - jnp.log(x), 1.0).ok


def test_a_generator_may_hand_on_a_key():
    close(tte.expectation(lambda key: jax.random.uniform(key), lambda key: key, key=0).estimate, 0.5, atol=0.01)


def test_whole_numbers_by_plan_are_warned_of():
    with pytest.warns(UserWarning, match="Only floats can differ by plan"):
        tte.expectation(above_one, normal, {"mean": np.array([1, 2]), "sd": 1.0}, key=0, replicates=8, batch=2)


def test_a_step_that_moves_nothing_has_no_error():
    with pytest.warns(tte.FitWarning, match="larger step"):
        found = tte.expectation(above_one, normal, {"mean": 1e-9, "sd": 1.0}, key=0, gradient=True)
    assert np.isnan(found.gradient_se["mean"])


@pytest.mark.parametrize(
    ("statistic", "settings", "options", "cause"),
    [
        (np.median, {"mean": 0.0, "sd": 1.0}, {}, "statistic is traced by JAX"),
        (above_one, {"mean": 0, "sd": 1}, {"gradient": True}, "2.0 and not 2"),
        (above_one, {"mean": 0.0, "sd": 1.0}, {"step": {"men": 0.1}}, "step must be a dict by setting"),
        (above_one, {"mean": np.zeros(2), "sd": 1.0}, {"batch": 3}, "the batch's axes"),
    ],
)
def test_an_unusable_call_is_refused_with_the_cause(statistic, settings, options, cause):
    with pytest.raises(ValueError, match=cause):
        tte.expectation(lambda x: statistic(x), normal, settings, key=0, **options)


def test_a_derivative_in_what_is_closed_over_is_refused(x64):
    def chance(mean):
        return tte.expectation(above_one, lambda key: normal(key, mean, 1.0), key=0).estimate

    with pytest.raises(ValueError, match="among the settings"):
        jax.grad(chance)(0.5)


def within_three_errors(found, name, truth, truth_se=0.0):
    slope, error = found.gradient[name], found.gradient_se[name]
    assert found.ok
    assert np.all(error < np.maximum(np.abs(truth) / 10, 0.001))
    close(slope, truth, rtol=0, atol=3 * np.hypot(error, truth_se).max())


def exact_scale_se(censoring_rate, end, units=100):
    """The mean of T / D^1.5. Given D, the failures' times and the others' are independent draws from their laws."""
    rate, failures = 1 + censoring_rate, np.arange(1, units + 1)
    left = np.exp(-rate * end)
    chance, time, of_failures = (1 - left) / rate, (1 - left) / rate, (1 - left * (1 + rate * end)) / rate**2
    total = failures * of_failures / chance + (units - failures) * (time - of_failures) / (1 - chance)
    return stats.binom(units, chance).pmf(failures) @ (total / failures**1.5)


@pytest.mark.slow
def test_the_error_of_an_exponential_scale_in_the_censoring_and_the_end(optimised):
    def scale_se(time, event):
        return tte.parametric(time, event, family="exponential").scale_se

    settings = {"n": 100, "censoring_rate": 0.5, "end": 2.0}
    found = tte.expectation(scale_se, tte.simulate_lifetimes, settings, key=0, replicates=100_000, gradient=True)
    close(found.estimate, exact_scale_se(0.5, 2.0), rtol=0, atol=3 * found.se)
    within_three_errors(found, "censoring_rate", central_difference(lambda x: exact_scale_se(x, 2.0), 0.5, 1.0))
    within_three_errors(found, "end", central_difference(lambda x: exact_scale_se(0.5, x), 2.0, 1.0))


def by_the_score(figure, draw, coef):
    """The gradient in a log hazard ratio, and its error, as the covariance with the score of other draws."""

    def with_score(time, event, covariates):
        x, value = covariates[:, 0], figure(time, event, covariates)
        score = x @ (event - time * jnp.exp(coef * x))
        return jnp.stack([value, score, value * score])

    found = tte.expectation(with_score, draw, {"coef": np.array([coef])}, key=1, replicates=200_000)
    value, score, product = found.estimate
    slopes = np.array([-score, -value, 1])
    return product - value * score, np.sqrt(slopes @ found.covariance @ slopes)


def cox_coefficient(time, event, covariates):
    return tte.cox(time, event, covariates).coef[0]


def rejects(time, event, covariates):
    return 1.0 * (tte.logrank(time, event, covariates[:, 0], groups=2).p_value < 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("figure", "design", "coef"),
    [(cox_coefficient, {"n": 100}, 0.5), (rejects, {"n": 200, "end": 1.5, "covariates": np.arange(200) % 2}, -0.4)],
)
def test_a_figure_of_the_ranks_in_the_true_coefficient(figure, design, coef, optimised):
    def draw(key, coef):
        return tte.simulate_lifetimes(key, coef=coef, **design)

    found = tte.expectation(figure, draw, {"coef": np.array([coef])}, key=0, replicates=100_000, gradient=True)
    within_three_errors(found, "coef", *by_the_score(figure, draw, coef))
