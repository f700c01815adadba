import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.lifetimes import oracles
from tests.support import central_difference, close
from tte_jax import Status


@given(oracles.samples(), st.integers(1, 3), st.sampled_from([0.5, 2]))
def test_change_points_equal_brute_force(data, number, min_events):
    fit = tte.piecewise_exponential(**data, change_points=number, min_events=min_events)
    best = oracles.best_change_points(data, number, min_events)
    assert fit.status == (Status.OK if best > -np.inf else Status.TOO_FEW_EVENTS)
    close(fit.loglik, best if best > -np.inf else np.nan, equal_nan=True)


@pytest.mark.slow
def test_auto_finds_no_change_in_a_constant_hazard_and_finds_a_real_one(optimised):
    time = tte.simulate_lifetimes(6, 200, batch=500)["time"]
    assert np.mean(tte.piecewise_exponential(time, change_points="auto").length == 1) >= 0.9
    fit = tte.piecewise_exponential(np.where(time < 0.7, time, 0.7 + (time - 0.7) / 4), change_points="auto")
    assert np.mean(fit.length == 2) >= 0.9
    close(np.nanmedian(fit.breaks[:, 0]), 0.7, rtol=0.01)


def test_piecewise_curves_agree_with_each_other():
    fit = tte.piecewise_exponential([1, 2, 3, 4], [1, 0, 1, 1], breaks=[1])
    close(fit.hazard([0.5, 1, 2, 9]), [1 / 4, 1 / 4, 1 / 3, 1 / 3])
    close(fit.cumulative_hazard([0.5, 2, 7]), [1 / 8, 1 / 4 + 1 / 3, 1 / 4 + 2])
    close(fit.survival(fit.quantile([0.1, 0.5, 0.99])), [0.9, 0.5, 0.01])


def test_a_piece_with_no_exposure_has_no_rate():
    fit = tte.piecewise_exponential([1, 2, 3], breaks=[2, 5])
    assert fit.status == Status.NOT_IDENTIFIED
    close(fit.rate, [2 / 5, 1, np.nan], equal_nan=True)


def test_each_tied_row_has_its_own_exposure(x64):
    """At 3 one unit fails, one is censored and one enters. The rates are smooth in each of those times."""

    def rates(point):
        fit = tte.piecewise_exponential(point[0], [1, 1, 0, 1], entry=point[1], weight=[1, 2, 3, 5], breaks=[2.0])
        return fit.rate

    point, steps = np.array([[1.0, 3, 3, 6], [0.5, 0.5, 0.5, 3]]), np.eye(8).reshape(8, 2, 4)
    expected = [central_difference(rates, point, step) for step in steps]
    close(jax.jit(jax.jacobian(rates))(point).reshape(2, 8).T, expected, rtol=1e-6, atol=1e-9)
