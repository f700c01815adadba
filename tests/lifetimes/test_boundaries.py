"""Answers that barely exist, and gradients at weight 0 and at ties."""

import jax
import numpy as np
from scipy import optimize

import tte_jax as tte
from tests.support import central_difference, close


def test_a_quantiles_bounds_are_the_first_crossings_of_the_band():
    fit = tte.kaplan_meier(np.arange(1, 13), entry=[0, 0] + [1.5] * 10)
    close([fit.quantile(0.5), *fit.quantile_interval(0.5)], [1.5, 1, 9])


def test_a_weighted_logrank_test_cannot_pass_over_those_who_enter_after_all_have_failed():
    time, entry = [1, 1.5, *range(3, 23)], [0, 0] + [2] * 20
    fit = tte.logrank([time] * 2, None, np.arange(22) % 2, entry=entry, rho=[1, 0])
    assert fit.status_name.tolist() == ["risk_set_gap", "ok"]
    assert np.isnan(fit.p_value[0])


def weibull_shape(time, event, weight):
    y = np.log(time / time.max())

    def score(shape):
        return 1 / shape + np.average(y, weights=weight * event) - np.average(y, weights=weight * np.exp(shape * y))

    return optimize.brentq(score, 1e-3, 1e9, rtol=1e-14)


def test_a_huge_shape_is_found():
    time, event = np.array([1, 99.2, 99.7, 100.1, 100.4, 100.8]), np.array([0, 1, 1, 1, 1, 1])
    close(tte.parametric(time, event).shape, 208.65, rtol=3e-5)
    random = np.random.default_rng(0)
    times = 100 + (time - 100) * np.where(time > 1, 10.0 ** random.uniform(-4, 1, (30, 1)), 1)
    events, weights = random.random((30, 6)) < [0.5, 1, 1, 0.5, 0.5, 0.5], 10.0 ** random.integers(0, 5, (30, 6))
    fit = tte.parametric(times, events, weight=weights)
    close(fit.shape, list(map(weibull_shape, times, events, weights)), rtol=1e-7)


def test_the_gradient_at_weight_zero_is_the_limit_from_above_and_padding_has_none(x64):
    gradient = jax.jit(jax.grad(lambda weight, time: tte.parametric(time, weight=weight).shape))
    weight = np.array([1.0, 1, 1, 1, 0])
    found = gradient(weight, np.array([10.0, 20, 30, 40, 90]))
    close(found[-1], -15.94, rtol=3e-4)
    for padding in (np.nan, np.inf, -1, 0):
        close(gradient(weight, np.array([10.0, 20, 30, 40, padding])), [*found[:4], 0])
    assert np.isfinite(gradient(weight, np.array([10.0, 20, 30, 40, 1e300]))).all()


def test_each_tied_row_has_its_own_exposure(x64):
    """At 3 one unit fails, one is censored and one enters. The rates are smooth in each of those times."""

    def rates(point):
        fit = tte.piecewise_exponential(point[0], [1, 1, 0, 1], entry=point[1], weight=[1, 2, 3, 5], breaks=[2.0])
        return fit.rate

    point, steps = np.array([[1.0, 3, 3, 6], [0.5, 0.5, 0.5, 3]]), np.eye(8).reshape(8, 2, 4)
    expected = [central_difference(rates, point, step) for step in steps]
    close(jax.jit(jax.jacobian(rates))(point).reshape(2, 8).T, expected, rtol=1e-6, atol=1e-9)


def test_a_step_moves_with_its_failures_and_not_with_a_tied_censoring(x64):
    gradient = jax.jit(jax.grad(lambda time: tte.kaplan_meier(time, [0, 1, 1, 1]).rmst(9.0)))(np.array([2.0, 2, 2, 5]))
    close(gradient, [0, 0.25, 0.25, 0.5], atol=1e-15)


def test_a_uniform_draw_of_zero_gives_no_outlier():
    """This key was found by a search: in float32, it draws an exact 0."""
    life = tte.simulate_lifetimes(593, 4096, dtype="float32")["time"]
    close(life.max(), 24 * np.log(2), rtol=1e-6)
