from functools import partial

import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.support import close

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimised")]

CONTROL = np.log(2) / 12
LOGRANK = partial(tte.logrank, alternative="longer")


def trial(key, early, late, events=280.0):
    hazards = [[CONTROL, CONTROL], [CONTROL * early, CONTROL * late]]
    return tte.simulate_trial(key, 400, hazards=hazards, breaks=[4], accrual=12, events=events)


def test_power_under_a_delayed_effect_and_under_proportional_hazards():
    """FastSurvival 0.2.0 gives the first 0.848 in 20,000 trials, and a generator by hand 0.845 in 40,000."""
    plans = [(1.0, 0.6, 280.0), (0.7, 0.7, 280.0), (0.8, 0.8, 280.0), (0.6, 0.6, 120.0)]
    scenarios = [dict(zip(("early", "late", "events"), plan, strict=True)) for plan in plans]
    table = tte.study(trial, LOGRANK, scenarios=scenarios, alpha=0.025, replicates=20_000, key=0).to_frame()
    assert abs(table.power[0] - 0.845) < 2 * table.power_mcse[0]
    schoenfeld = stats.norm.cdf(-np.log(table.late) * np.sqrt(table.events) / 2 - stats.norm.isf(0.025))
    close(table.power[1:], schoenfeld[1:], rtol=0, atol=0.02)


def test_each_test_holds_its_level():
    def tests(**data):
        rmst = tte.compare_rmst(**data, tau=15, alternative="longer")
        ratio = tte.Estimate(p_value=rmst.ratio_p_value, status=rmst.status)
        return {
            "log-rank": LOGRANK(**data),
            "max": tte.max_combo(**data, alternative="longer"),
            "rmst": rmst,
            "ratio": ratio,
        }

    table = tte.study(partial(trial, early=1, late=1), tests, alpha=0.025, replicates=100_000, key=0).to_frame()
    assert table.power.between(0.022, 0.029).tolist() == [True] * 4
    assert not table.failed.any()
