import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, optimize, special, stats

import tte_jax as tte
from tests.support import close


def weibull(scale, shape):
    """With the shape known, one failure is the scale."""
    return tte.parametric(np.asarray(scale, float)[..., None], shape=shape)


def test_the_textbook_case():
    fit = weibull(1000, 2.5)
    age, (best, to_failure) = fit.replacement_age(1, 5), fit.cost_rate([493.05, np.inf], 1, 5)
    assert (round(age, 2), round(best, 6)) == (493.05, 0.003462)
    close([to_failure, fit.replacement_saving(1, 5)], [5 / fit.mean_life(), 1 - best / to_failure])


@settings(max_examples=40)
@given(st.floats(1e-3, 1e6), st.floats(1.3, 30), st.floats(1.5, 7))
def test_a_weibull_s_age_solves_the_condition_for_a_minimum(scale, shape, log_ratio):
    def slope(hazard):
        area = special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, hazard)
        return shape * hazard ** (1 - 1 / shape) * area + np.expm1(-hazard) - 1 / np.expm1(2 * log_ratio)

    expected = scale * optimize.brentq(slope, 1e-12, 10, xtol=1e-20) ** (1 / shape)
    close(weibull(scale, shape).replacement_age(1, np.exp(2 * log_ratio)), expected, rtol=1e-6)


def test_there_may_be_no_such_age():
    fits = weibull([1, 1, 1, 1], [0.7, 1.0, 3, 3])
    close(fits.replacement_age([1, 1, 5, 9], 5), [np.inf] * 4)
    close(
        [fits.replacement_saving([1, 1, 5, 9], 5), *fits.replacement_saving_interval([1, 1, 5, 9], 5)], np.zeros((3, 4))
    )
    with pytest.raises(ValueError, match="planned_cost must be finite and positive"):
        fits.replacement_age(0, 5)


@pytest.mark.slow
def test_other_laws_against_a_search():
    random = np.random.default_rng(0)
    early, worn = 300 * random.weibull(0.5, 200), 10 * random.weibull(5, 200)
    fits = [tte.parametric(worn, family=family) for family in ("lognormal", "gamma", "normal")]
    for fit in [*fits, tte.competing_modes(np.minimum(early, worn), 1 + (worn < early))]:
        t = np.linspace(0, 15, 30_001)
        survival = np.append(fit.survival(1e-9), fit.survival(t[1:]))
        costs = (10 - 9 * survival[1:]) / integrate.cumulative_trapezoid(survival, t)
        close(fit.replacement_age(1, 10), t[1 + costs.argmin()], atol=1e-3)
        close(fit.cost_rate(t[[4000, 30_000]], 1, 10), costs[[3999, -1]], rtol=1e-4)
    # A lognormal's hazard falls again, so with costs this close the one minimum is worse than running to failure.
    wide = tte.parametric([1.0], family="lognormal", shape=1.0)
    assert wide.replacement_age(1, 12) == np.inf > wide.replacement_age(1, 100)


def test_survival_from_an_age():
    fit = tte.parametric([3, 5, 6, 8, 9, 12], [1, 1, 1, 0, 1, 0])
    law = stats.weibull_min(fit.shape, scale=fit.scale)
    close(fit.conditional_survival([0, 2], age=5), law.sf([5, 7]) / law.sf(5))
    close(fit.annual_failure_rate(2), law.cdf(2))
    close(fit.conditional_survival_interval([2, 7], age=0, side="lower"), fit.survival_interval([2, 7], side="lower"))


def test_the_age_to_overhaul():
    fits = tte.crow_amsaa([[50, 70, 80, 90, 95], [1, 3, 8, 20, 60]], end=100)
    beta, scale = fits.beta[0, 0], fits.scale[0]
    close(fits.overhaul_age(5, 2), [(5 / (scale * (beta - 1) * 2)) ** (1 / beta), np.inf])
    close(fits[0].cost_rate(100, 5, 2), (5 + 2 * 5) / 100)


@pytest.mark.slow
@pytest.mark.parametrize("overhaul", [0.5, 8, 200])
def test_the_best_of_several_phases(overhaul):
    fit = tte.crow_amsaa([1, 2, 4, 9, 30, 70, 80, 85, 90, 94, 97, 99], end=100, breaks=[60])
    ages = np.geomspace(1, 1000, 100_001)
    close(fit.overhaul_age(overhaul, 1), ages[np.argmin((overhaul + fit.mean_count(ages)) / ages)], rtol=1e-4)


def test_one_fit_compares_several_costs_or_ages():
    fit, repairs = weibull(1000, 2.5), tte.crow_amsaa([50, 70, 80, 90, 95], end=100)
    for answer in (
        lambda x: fit.replacement_age(1, x),
        lambda x: fit.cost_rate([300, 500, 700], 1, x),
        lambda x: fit.annual_failure_rate(365, age=x),
        lambda x: repairs.overhaul_age(x, 1),
        lambda x: repairs.cost_rate(90, x, 1),
    ):
        close(answer([5, 50]), [answer(5), answer(50)])


@pytest.mark.slow
def test_a_share_that_never_fails_gets_a_warning_with_its_answer():
    time = np.append(np.random.default_rng(0).weibull(4, 97), [9, 9, 9])
    with pytest.warns(tte.FitWarning, match="some units last for ever"):
        assert tte.parametric(time, time < 9, cure=True).replacement_age(1, 10) == np.inf
