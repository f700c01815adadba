"""Answers that barely exist, in several estimators at once."""

import functools

import numpy as np
import pytest

import tte_jax as tte
from tests.support import close
from tte_jax import Status


@pytest.mark.parametrize("estimator", [tte.kaplan_meier, tte.nelson_aalen, tte.hybrid, tte.piecewise_exponential])
def test_a_risk_set_that_empties_and_refills(estimator):
    fit = estimator([1, 2, 5, 6], [1, 0, 1, 1], entry=[0, 0, 3, 3])
    assert fit.status == Status.RISK_SET_GAP
    assert 0 < fit.survival(1) < 1
    assert np.isnan(fit.survival(5))


def test_a_failure_at_time_zero_is_counted():
    for entry in (None, 0):
        close(tte.kaplan_meier([0, 1, 2, 3], entry=entry).survival([0, 1]), [3 / 4, 1 / 2])
    close(tte.hybrid([0, 1, 2, 3]).survival([0, 1]), [3 / 4, 1 / 2])
    close(tte.llgmm([0, 1, 2, 3], model="linear").survival([0, 1]), [3 / 4, 1 / 2])
    close(tte.piecewise_exponential([0, 1, 2, 3]).cumulative_hazard([0, 1]), [1 / 4, 1 / 4 + 1 / 3])
    close(tte.parametric([0, 1, 2, 3], family="exponential").scale, 6 / 4)
    assert tte.parametric([0, 1, 2, 3]).status == Status.NO_FINITE_MAXIMUM


def test_all_censored():
    fit = tte.kaplan_meier([1, 2, 3], [0, 0, 0])
    assert fit.ok
    assert fit.survival(3) == 1
    assert np.isnan(fit.quantile(0.5))
    assert tte.parametric([1, 2, 3], [0, 0, 0]).status == Status.NO_EVENTS


def test_step_curves_keep_their_last_value_to_infinity():
    time, cause = [1, 1, 2, 2, 3, 3], [1, 2, 1, 0, 2, 1]
    close(tte.aalen_johansen(time, cause).summary().incidence[0], [7 / 12, 5 / 12])
    for estimator in (tte.kaplan_meier, tte.nelson_aalen, tte.hybrid):
        fit = estimator(time, np.array(cause) == 1)
        assert 0 < fit.survival(np.inf) == fit.survival(3)


def test_late_entry_on_an_age_scale_is_the_same_as_counting_from_entry():
    years = np.arange(1.0, 25)
    by_breaks = functools.partial(tte.piecewise_exponential, change_points=1)
    for estimator in (tte.piecewise_exponential, by_breaks, tte.hybrid):
        aged, new = estimator(60 + years, entry=60), estimator(years, entry=0)
        close(aged.survival([30, 65, 70]), [1, *new.survival([5, 10])])
        close(aged.quantile(0.4), 60 + new.quantile(0.4))


@pytest.mark.slow
def test_survivors_after_the_last_failure_count():
    data = {"time": [1, 2, 3, 4, 5, 1000], "event": [1, 1, 1, 1, 1, 0], "weight": [1, 1, 1, 1, 1, 100]}
    close(tte.piecewise_exponential(**data).survival(1000), 100 / 105, rtol=1e-3)
    forecast = tte.hybrid(**data).forecast(995, steps=1)
    close([forecast.time[0], forecast.estimate[0]], [1995, 100 / 105 * (1 - 995 / (101 + 99_500))])
