"""Predictions keep their digits, however far a covariate lies from zero."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.support import close


def bounds(estimator, x, new, dtype="float64"):
    data = tte.simulate_lifetimes(0, 60, coef=[0.8], censoring_rate=0.3)
    fit = estimator(data["time"], data["event"], {"x": x(data["covariates"][:, 0])}, dtype=dtype)
    rows = {"x": x(np.array(new))}
    quantiles = fit.quantile_interval([0.1, 0.5], rows) if estimator is tte.aft else ()
    return *fit.interval([0.3, 1.0], rows), *quantiles


@pytest.mark.parametrize("estimator", [tte.cox, tte.aft])
@given(st.sampled_from([0, -50, 1.7e9]), st.sampled_from([1, -3600, 1e12]))
def test_shifting_or_scaling_a_covariate_changes_no_bound(estimator, shift, scale):
    close(bounds(estimator, lambda x: shift + scale * x, [-1, 2]), bounds(estimator, lambda x: x, [-1, 2]), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [tte.cox, tte.aft])
@pytest.mark.parametrize("spread", [3600, 1])
def test_a_time_stamp_in_float32(estimator, spread):
    found = bounds(estimator, lambda x: 1.7e9 + spread * x, [-1, 2], "float32")
    close(found, bounds(estimator, lambda x: x, [-1, 2]), rtol=1e-3)


@pytest.mark.slow
def test_figures_at_zero_allow_for_the_origin_of_a_distant_covariate():
    data = tte.simulate_lifetimes(0, 60, coef=[0.8])
    data["covariates"] = data["covariates"] + 2000
    single, double = (tte.aft(**data, dtype=dtype) for dtype in ("float32", "float64"))
    close([single.intercept, single.intercept_se], [double.intercept, double.intercept_se], rtol=1e-4)
    close(*(tte.cox(**data, dtype=dtype).log_risk([2001]) for dtype in ("float32", "float64")), rtol=1e-4)
