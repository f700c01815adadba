import numpy as np
from hypothesis import given

import tte_jax as tte
from tests.lifetimes import oracles
from tests.support import close


@given(oracles.samples())
def test_thaler_is_cumulative_failures_over_exposure(data):
    state = np.arange(len(data["time"])) % 2
    fit = tte.thaler(**data, state=state)
    for code in (0, 1):
        own = {name: column[state == code] for name, column in data.items()}
        exposure = np.array([oracles.exposure(0, t, **own) for t in fit.time])
        events = np.array([np.sum(own["weight"] * own["event"] * (own["time"] <= t)) for t in fit.time])
        close(fit.rate[code], events / np.where(exposure > 0, exposure, np.nan), equal_nan=True)
    if fit.ok:
        close(fit.log_ratio, np.log(fit.rate[0, -1] / fit.rate[1, -1]))
