"""Likelihood and exact bounds, and those after a search for change points, against closed forms and brute force."""

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats

import tte_jax as tte
from tests.support import central_difference, close
from tte_jax.numerics.special import beta_quantile

TIMES = np.array([31.0, 58, 66, 97, 120, 143, 170, 215])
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


def test_the_notes_name_the_better_method_and_a_median_far_beyond_the_data():
    few, far = tte.parametric([1.0, 2, 3, 3], [1, 1, 1, 0], weight=[1, 1, 1, 5000]).notes
    assert "method='likelihood'" in few
    assert far.startswith("The median is over 3 times as far out as the data reach")
    assert "method='exact'" in tte.kaplan_meier(TIMES).notes[0]
    assert tte.parametric(TIMES, weight=10).notes == tte.kaplan_meier(TIMES, weight=10).notes == []
    assert tte.piecewise_exponential([1.0, 3], [1, 0], weight=[1, 99], breaks=[0.5]).notes == [far]


def test_mistakes_are_named():
    fit = tte.parametric(TIMES)
    with pytest.raises(ValueError, match=r"method must be .*'likelihood'"):
        fit.interval(1.0, method="profile")
    with pytest.raises(ValueError, match=r"side must be .*'left'"):
        fit.shape_interval(side="left")
    with pytest.raises(ValueError, match="Fit again"):
        fit._replace(_time=None).scale_interval(**LIKELIHOOD)
    with pytest.raises(ValueError, match="fit with change_points"):
        tte.piecewise_exponential(TIMES, breaks=[100]).break_interval()


# Kaplan-Meier


@given(st.lists(st.integers(1, 6), min_size=1, max_size=12), st.integers(0, 20))
def test_exact_bounds_are_clopper_and_pearsons_up_to_the_first_censoring(failures, survivors):
    fit = tte.kaplan_meier(failures + [6] * survivors, [1] * len(failures) + [0] * survivors)
    for t in (0.5, 2, 3.5, 6):
        alive, units = survivors + sum(time > t for time in failures), len(failures) + survivors
        close(fit.interval(t, level=0.9, method="exact"), stats.binomtest(alive, units).proportion_ci(0.9), atol=1e-9)


def test_exact_bounds_with_censoring_match_a_simulated_product_of_betas():
    fit, random = tte.kaplan_meier(TIMES, [1, 0, 1, 0, 0, 1, 0, 1]), np.random.default_rng(0)
    first, second, third, unseen = (random.beta(n, 1, 400_000) for n in (8, 6, 3, 2))
    expected = np.quantile(first * second * third * unseen, 0.025), np.quantile(first * second * third, 0.975)
    close(fit.interval(150, method="exact"), expected, atol=0.006)
    close(np.array(fit.interval([0, 1e3], method="exact"))[0], [1, 0])


def test_exact_bounds_on_a_quantile_are_the_order_statistics():
    fit = tte.kaplan_meier(np.arange(1.0, 31))
    lower, upper = fit.quantile_interval([0.1, 0.5, 0.95], method="exact")
    close(lower, stats.binom.ppf(0.025, 30, [0.1, 0.5, 0.95]))
    close(upper, [*stats.binom.ppf(0.975, 30, [0.1, 0.5]) + 1, np.nan], equal_nan=True)
    # Greenwood has no answer where S falls from 1 straight to 0.
    assert tte.kaplan_meier([4.0] * 9).quantile_interval(0.5, method="exact") == (4, 4)


@pytest.mark.slow
def test_exact_bounds_start_at_the_first_entry_and_are_the_same_in_jax(x64):
    def bounds(time):
        fit = tte.kaplan_meier(time, [1, 0, 1, 0, 0, 1, 0, 1], entry=[10] * 6 + [70] * 2)
        return fit.interval([5, 20, 100, 300], method="exact"), fit.quantile_interval([0.1, 0.6], method="exact")

    (lower, upper), (earliest, _) = expected = bounds(TIMES)
    close([lower[:2], upper[:2]], [[1, 0.025 ** (1 / 6)], [1, 1]])
    assert earliest[0] == 10
    for found, wanted in zip(jax.jit(bounds)(TIMES), expected, strict=True):
        close(found, wanted, rtol=1e-8, equal_nan=True)


def test_beta_quantiles_in_jax_at_any_size(x64):
    a, b = np.meshgrid(*[[0.3, 1, 45, 9e3, 2e4, 1e6, 1e9]] * 2)
    error = jax.jit(lambda a, b: beta_quantile(a, b, 0.025))(a, b) - stats.beta.ppf(0.025, a, b)
    assert np.max(np.abs(error) / stats.beta.std(a, b)) < 2e-3


# Change points


@pytest.fixture(scope="module")
def two_hazards():
    life = np.random.default_rng(3).exponential(size=60)
    return np.sort(np.where(life < 0.5, life, 0.5 + (life - 0.5) / 4))


@pytest.mark.slow
def test_a_change_points_bounds_are_where_the_likelihood_has_fallen_by_siegmunds_allowance(two_hazards):
    time, fit = two_hazards, tte.piecewise_exponential(two_hazards, change_points=1)
    rivals = tte.piecewise_exponential(np.tile(time, (51, 1)), breaks=time[4:-5, None])
    loss = 2 * (fit.loglik - rivals.loglik) + 0.583 * np.log(fit.rate[1] / fit.rate[0])
    for level, allowed in ((0.95, 7.352), (0.8, 4.497)):
        inside = 4 + np.flatnonzero(loss <= allowed)
        lower, upper = fit.break_interval(level=level)
        assert time[inside[0] - 1] < lower[0] <= time[inside[0]] < time[inside[-1]] <= upper[0] < time[inside[-1] + 1]
    # No rival's own bounds are wider, and the fit holds each plausible rival's curve.
    t, plausible = np.array([0.2, 0.5, 0.9]), rivals[loss <= 7.352]
    (lower, upper), (lowest, highest) = fit.interval(t), plausible.interval(t)
    assert np.all((lowest.min(axis=0) <= lower + 1e-12) & (lower <= plausible.survival(t).min(axis=0)))
    assert np.all((highest.max(axis=0) >= upper - 1e-12) & (upper >= plausible.survival(t).max(axis=0)))


@pytest.mark.slow
def test_a_change_point_that_auto_nearly_took_widens_the_bounds(two_hazards):
    one_piece, split = (tte.piecewise_exponential(two_hazards, change_points=count) for count in (0, 1))
    gain, t = 2 * (split.loglik - one_piece.loglik), np.array([0.2, 0.5, 0.9])
    near, far = (tte.piecewise_exponential(two_hazards, change_points="auto", penalty=k * gain) for k in (2, 3))
    assert near.length == far.length == 1
    assert np.isnan(near.break_interval()).all()
    known = np.array([one_piece.interval(t), tte.piecewise_exponential(two_hazards, breaks=split.breaks).interval(t)])
    close(far.interval(t), known[0])
    close(near.interval(t), [known[:, 0].min(axis=0), known[:, 1].max(axis=0)])
