import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.support import central_difference, close


@pytest.mark.slow
def test_aft_with_late_entry_maximises_scipy_s_likelihood():
    data = tte.simulate_lifetimes(2, 200, family="lognormal", coef=[0.5], effect="time", max_entry=1.0, end=4.0)
    fit, x = tte.aft(**data, family="lognormal"), data["covariates"][:, 0]

    def loglik(point):
        law = stats.lognorm(np.exp(point[2]), scale=np.exp(point[0] + point[1] * x))
        return np.sum(
            np.where(data["event"], law.logpdf(data["time"]), law.logsf(data["time"])) - law.logsf(data["entry"])
        )

    point = np.array([fit.intercept, *fit.coef, np.log(fit.sigma)])
    close(fit.loglik, loglik(point))
    close([central_difference(loglik, point, direction) for direction in np.eye(3)], 0, atol=1e-6)
