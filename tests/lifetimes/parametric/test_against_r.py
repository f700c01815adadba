import numpy as np
import pytest

import tte_jax as tte
from tests.lifetimes.data_sets import columns, r
from tests.support import close

pytestmark = pytest.mark.usefixtures("either_compiler")


@pytest.mark.parametrize("name", ["aml", "genfan", "lung"])
def test_survreg(name):
    for family, table in r(f"{name}_survreg").query("rhs == '1'").groupby("dist"):
        fit, terms = tte.parametric(**columns(name), family=family), len(table)
        close([fit.mu, np.log(fit.sigma)][:terms], table.coef, rtol=1e-6)
        close(np.sqrt(np.diag(fit.covariance))[:terms], table.se, rtol=1e-6)
        close(fit.loglik, table.loglik.iloc[0])
        close(tte.parametric_loglik(**columns(name), family=family, scale=fit.scale, shape=fit.shape), fit.loglik)
