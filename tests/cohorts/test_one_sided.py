"""One-sided bounds on shares and delays."""

import numpy as np
import pytest

import tte_jax as tte
from tests.released.examples import INFLOW, OUTFLOW
from tests.support import close, holds_one_sided_bounds

pytestmark = pytest.mark.slow


def test_a_shares_one_sided_bounds():
    holds_one_sided_bounds(tte.deconvolve(INFLOW, OUTFLOW, max_lag=2).share_interval, 1)
    # With no outflow it is the rule of three, on the units that have reached the last lag.
    close(
        tte.deconvolve(INFLOW, 0 * OUTFLOW, max_lag=2).share_interval(side="upper")[1],
        -np.log(0.05) / INFLOW[:-2].sum(),
    )


def test_a_drifting_shares_one_sided_bounds():
    fit = tte.drifting_share(np.tile(INFLOW, 3), {"death": np.tile(OUTFLOW, 3)}, max_lag=2)
    for interval in (fit.share_interval, fit.interval, fit.latest_interval, fit.pmf_interval):
        holds_one_sided_bounds(interval, 1)
    holds_one_sided_bounds(fit.mean_delay_interval)
    close(fit.to_frame(level=0.9).upper, fit.share_interval(side="upper")[1][0])
