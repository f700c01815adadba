"""Likelihood bounds, against closed forms and brute force."""

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats

import tte_jax as tte
from tests.lifetimes.data_sets import TIMES
from tests.support import central_difference, close

LIKELIHOOD = {"method": "likelihood"}


def stopped_at_a_failure(units):
    """The same rows for every test, so that they share their programs."""
    return {"time": [*TIMES, TIMES[-1]], "event": [1] * 8 + [0], "weight": [1] * 8 + [units - 8]}


@pytest.mark.parametrize("units", [8, 1000])
def test_weibull_bounds_are_those_of_exact_conditional_inference(units):
    """Lawless's (1978) integrals over the shape, given which (t / scale)^shape summed over the units is gamma."""
    data, shapes = stopped_at_a_failure(units), np.linspace(0.01, 12, 6000)
    sums = (np.array(data["time"]) / 100) ** shapes[:, None] @ np.array(data["weight"])
    weights = special.softmax(6 * np.log(shapes) + shapes * np.log(TIMES / 100).sum() - 8 * np.log(sums))

    def chance_of_more_failing(t, share):
        return weights @ special.gammaincc(8, -np.log1p(-share) * sums / (t / 100) ** shapes)

    fit = tte.parametric(**data)
    tails = [
        [chance_of_more_failing(t, 0.1) for t in fit.quantile_interval(0.1, **LIKELIHOOD)],
        [chance_of_more_failing(t, 1 - np.exp(-1)) for t in fit.scale_interval(**LIKELIHOOD)],
        [chance_of_more_failing(150, 1 - s) for s in fit.interval(150.0, **LIKELIHOOD)],
        [weights[shapes < bound].sum() for bound in fit.shape_interval(**LIKELIHOOD)],
    ]
    close(tails, [[0.025, 0.975]] * 4, atol=0.004)


@pytest.mark.slow
def test_lognormal_bounds_are_the_noncentral_t_tolerance_limits():
    fit, logs = tte.parametric(**stopped_at_a_failure(8), family="lognormal"), np.log(TIMES)
    lower, upper = np.log(fit.quantile_interval(0.1, **LIKELIHOOD))
    pivots = (logs.mean() - np.array([lower, upper])) / logs.std(ddof=1) * np.sqrt(8)
    close(stats.nct.cdf(pivots, 7, stats.norm.isf(0.1) * np.sqrt(8)), [0.975, 0.025], atol=0.004)


def test_exponential_bounds_are_chi_square_with_one_more_degree_for_a_set_time():
    data = stopped_at_a_failure(1000)
    for end, degrees in ((TIMES[-1], 16), (250.0, 17)):
        data["time"][-1] = end
        fit, exposure = tte.parametric(**data, family="exponential"), np.dot(data["time"], data["weight"])
        close(fit.scale_interval(**LIKELIHOOD), 2 * exposure / stats.chi2.ppf([0.975, 0.025], degrees), rtol=0.006)
    assert fit.shape_interval(**LIKELIHOOD) == (1, 1)


@pytest.mark.parametrize("copies", [1e5, 1e12])
def test_with_many_failures_the_likelihood_agrees_with_wald(copies):
    fit = tte.parametric(TIMES, weight=copies)
    for bounds, estimate in ((fit.shape_interval, fit.shape), (fit.scale_interval, fit.scale)):
        close(np.subtract(bounds(**LIKELIHOOD), estimate), np.subtract(bounds(), estimate), rtol=5e-3)


def test_wald_bounds_on_shape_and_scale_come_from_their_errors():
    fit, z = tte.parametric(**stopped_at_a_failure(20)), stats.norm.ppf([0.05, 0.95])
    close(fit.shape_interval(level=0.9), fit.shape * np.exp(z * fit.shape_se / fit.shape))
    close(fit.scale_interval(level=0.9), fit.scale * np.exp(z * fit.scale_se / fit.scale))


@pytest.mark.parametrize("method", ["wald", "likelihood"])
def test_a_one_sided_bound_is_an_end_of_the_two_sided_interval(method):
    fit = tte.parametric(**stopped_at_a_failure(20))
    lower, upper = fit.interval(150.0, method=method)
    close(fit.interval(150.0, level=0.975, method=method, side="lower"), [lower, 1], rtol=1e-7)
    close(fit.interval(150.0, level=0.975, side="upper"), [0, fit.interval(150.0)[1]])
    assert lower < fit.quantile_interval(0.1, side="lower")[0] < fit.quantile_interval(0.1, side="lower")[1] == np.inf
    assert upper < 1


def test_a_median_unbiased_bound_lies_between_its_neighbours():
    """At level 0.5 the search starts on the estimate, where the correction is 0 / 0."""
    fit = tte.parametric(**stopped_at_a_failure(8), family="exponential")
    median, _ = fit.scale_interval(level=0.5, side="lower", **LIKELIHOOD)
    close(median, 2 * TIMES.sum() / stats.chi2.median(16), rtol=1e-3)


@given(st.integers(0, 10**6), st.floats(0.01, 0.9), st.sampled_from([1e-6, 1.0, 1e9]))
def test_bounds_on_a_quantile_and_on_survival_say_the_same_in_any_unit(seed, share, unit):
    random = np.random.default_rng(seed)
    data = {"time": unit * random.weibull(random.uniform(0.5, 5), 9), "weight": random.integers(1, 4, 9)}
    fit = tte.parametric(**data, event=random.permutation(9) < random.integers(3, 10))
    early, late = fit.quantile_interval(share, **LIKELIHOOD)
    assert 0 < early < fit.quantile(share) < late < np.inf
    close([fit.interval(early, **LIKELIHOOD)[0], fit.interval(late, **LIKELIHOOD)[1]], 1 - share, rtol=1e-6)


@pytest.mark.slow
def test_groups_get_their_own_likelihood_bounds_and_a_failed_fit_gets_none():
    time, by = [*TIMES, *TIMES[:4] ** 2, 5, 6], ["a"] * 8 + ["b"] * 4 + ["c"] * 2
    with pytest.warns(tte.FitWarning):
        fits = tte.parametric(time, [1] * 12 + [0, 0], by=by)
    bounds = np.array(fits.quantile_interval(0.1, **LIKELIHOOD))
    for member, times in enumerate((TIMES, TIMES[:4] ** 2)):
        close(bounds[:, member], tte.parametric(times).quantile_interval(0.1, **LIKELIHOOD), rtol=1e-7)
    assert np.isnan(bounds[:, 2]).all()
    close(tte.parametric(TIMES, dtype="float32").quantile_interval(0.1, **LIKELIHOOD), bounds[:, 0], rtol=5e-3)


@pytest.mark.slow
def test_with_late_entry_a_bound_that_the_likelihood_never_reaches_is_open():
    """No unit is seen before time 25, and as the shape goes to 0 the likelihood levels off."""
    fit = tte.parametric(TIMES[:5], entry=[25, 50, 40, 60, 30])
    lower, upper = fit.shape_interval(**LIKELIHOOD)
    assert lower == 0 < fit.shape < upper < np.inf


@pytest.mark.slow
def test_a_likelihood_bound_has_the_gradient_of_finite_differences(x64):
    def bound(time):
        return tte.parametric(time, [1, 1, 0, 1, 1, 0, 1, 0]).quantile_interval(0.1, **LIKELIHOOD)[0]

    direction = np.random.default_rng(0).normal(size=8)
    close(jax.jit(jax.grad(bound))(TIMES) @ direction, central_difference(bound, TIMES, direction, 1e-2), rtol=1e-5)
