"""Kaplan-Meier's exact bounds, against closed forms and simulation."""

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import tte_jax as tte
from tests.lifetimes.data_sets import TIMES
from tests.support import close
from tte_jax.numerics.special import beta_quantile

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
