"""The hazard and the mean life of new rows, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.support import close
from tests.survival.families.test_own import BURR, EVENT, TIME, X
from tests.tiers import slow

NEW, T = np.array([-1.0, 2.0]), np.array([[3.0], [25.0]])
LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "exponential": lambda shape, scale: stats.expon(scale=scale),
    "lognormal": lambda shape, scale: stats.lognorm(1 / shape, scale=scale),
    "burr": lambda shape, scale: stats.burr12(shape["c"], shape["k"], scale=scale),
}


@pytest.mark.parametrize("name", ["weibull", slow("exponential"), slow("lognormal"), slow("burr")])
def test_against_scipy(name):
    # Each new row is in the stratum of its own position, and so has that stratum's shapes.
    strata, rows = (None, {}) if name == "exponential" else (np.arange(len(X)) % 2, {"strata": [0, 1]})
    fit = tte.aft(TIME, EVENT, X, family=BURR if name == "burr" else name, strata=strata)
    law, t = LAWS[name](fit.shape, np.exp(fit.intercept + fit.coef * NEW)), T[:, 0]
    close(fit.cumulative_hazard(t, NEW, **rows).T, -law.logsf(T))
    close(fit.hazard(t, NEW, **rows).T, law.pdf(T) / law.sf(T))
    close(fit.mean_life(NEW, **rows), law.mean(), rtol=1e-6)


@pytest.mark.slow
def test_a_bound_on_the_cumulative_hazard_inverts_that_on_a_quantile():
    fit = tte.aft(TIME, EVENT, X)
    time, (lower, _) = fit.quantile(0.1, 1.0), fit.quantile_interval(0.1, 1.0, side="lower")
    most = -np.log(0.9) * (time / lower) ** fit.shape
    close(fit.cumulative_hazard_interval(time, 1.0, side="upper"), [0, most])
    close(fit.survival_interval(time, 1.0, side="lower"), [np.exp(-most), 1])
