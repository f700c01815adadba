"""A curve says so where the data do not support it."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.support import close
from tte_jax.regression.cox.follow_up import follow_up_of
from tte_jax.survival.risk_sets import Units

pytestmark = pytest.mark.filterwarnings("error")
TIME, EVENT, LATE = np.array([1.0, 2, 3, 4, 11, 12, 13, 14]), [1, 0, 1, 0, 1, 1, 1, 1], np.repeat([0, 1], 4)


def test_past_the_follow_up_of_a_stratum():
    fit = tte.cox(TIME, EVENT, strata=LATE)
    fit.survival(12, strata=1), fit.survival(4, strata=0)
    with pytest.warns(UserWarning, match="Time 12 is past the follow-up of the stratum, which ends at 4"):
        fit.survival(12, strata=0)


def test_past_a_gap_in_the_risk_set():
    fit = tte.cox(TIME, EVENT, entry=10 * LATE)
    fit.survival(4), fit.quantile(0.1)
    for ask in (lambda: fit.survival(12), lambda: fit.quantile(0.7)):
        with pytest.warns(UserWarning, match="Nobody was at risk for a while after time 4,"):
            ask()
    assert "after time 4," in fit.notes[0]
    assert tte.cox(TIME, EVENT, entry=4 * LATE).notes == []


def test_bounds_with_clusters():
    fit = tte.cox(TIME, EVENT, TIME % 3, cluster=np.arange(8) // 2)
    fit.survival(3, 1.0)
    with pytest.warns(UserWarning, match="but not in the baseline"):
        fit.survival_interval(3, 1.0)


def test_sampling_weights_with_no_covariates():
    sample = {"weight": TIME / 3, "weighting": "sampling"}
    close(tte.cox(TIME, EVENT, **sample).survival(12), tte.nelson_aalen(TIME, EVENT, **sample).survival(12))


@given(st.integers(0, 10**6))
def test_ends_and_gaps_by_brute_force(seed):
    random = np.random.default_rng(seed)
    entry, stay, weight, strata = (random.integers(0, top, (3, 9)) * 1.0 for top in (9, 4, 4, 3))
    time, asked = entry + stay + 1, [0, 2]
    found = follow_up_of(Units(time, time > 0, entry, weight, strata), np.array(asked))
    for k in range(3):
        rows = [own for code in asked if (own := (strata[k] == code) & (weight[k] > 0)).any()]
        gaps = [
            t
            for own in rows
            for t in time[k, own]
            if t < time[k, own].max() and not any(own & (entry[k] <= t) & (t < time[k]))
        ]
        assert found.end[k] == min((time[k, own].max() for own in rows), default=np.inf)
        assert found.gap[k] == min(gaps, default=np.inf)
