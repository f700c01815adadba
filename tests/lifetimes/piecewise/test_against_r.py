import pytest

import tte_jax as tte
from tests.lifetimes.data_sets import columns, r
from tests.support import close

pytestmark = pytest.mark.usefixtures("either_compiler")


def test_piecewise_exponential():
    fit, table = tte.piecewise_exponential(**columns("lung"), breaks=[180, 365, 730]), r("lung_pwexp")
    close(
        [fit.events, fit.exposure, fit.rate, fit.rate_se], table[["events", "exposure", "hazard", "se"]].T, rtol=1e-12
    )
