import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import tte_jax as tte
from tests.regression.oracles import ROWS, failure_times, samples
from tests.regression.r_models import agrees, r, rows_of
from tests.support import close


def test_logrank_with_three_groups_one_of_them_empty():
    data = tte.simulate_lifetimes(4, 60, censoring_rate=0.3, resolution=0.1)
    group = np.arange(60) % 2
    first, second = (
        stats.CensoredData.right_censored(data["time"][g], ~data["event"][g]) for g in (group == 0, group == 1)
    )
    test = tte.logrank(**data, group=2 * group, groups=3)
    close([test.df, test.p_value], [1, stats.logrank(first, second).pvalue])


@pytest.mark.slow
def test_logrank_with_four_groups_holds_its_size():
    test = tte.logrank(**tte.simulate_lifetimes(5, 120, censoring_rate=0.3, batch=2000), group=np.arange(120) % 4)
    assert (test.df == 3).all()
    assert 0.035 < np.mean(test.p_value < 0.05) < 0.075


def test_logrank_is_continuous_in_fractional_weights():
    weight = np.c_[np.ones((2, 20)), [0.3, 0.3], [0.7, 0.7001]]
    test = tte.logrank(np.arange(1.0, 23), 1, [0] * 10 + [1] * 10 + [0, 1], weight=weight)
    close(*test.statistic, rtol=1e-3)


def test_a_weighted_logrank_test_cannot_pass_over_those_who_enter_after_all_have_failed():
    time, entry = [1, 1.5, *range(3, 23)], [0, 0] + [2] * 20
    fit = tte.logrank([time] * 2, None, np.arange(22) % 2, entry=entry, rho=[1, 0])
    assert fit.status_name.tolist() == ["risk_set_gap", "ok"]
    assert np.isnan(fit.p_value[0])


@pytest.mark.parametrize(
    ("model", "group", "strata"), [("sex_by_inst", "sex", "inst"), ("ecog_by_sex", "ph_ecog", "sex")]
)
def test_stratified_logrank(model, group, strata):
    lung = r("lung_data")
    for rho, table in rows_of("lung", "survdiff", model).groupby("rho"):
        test = tte.logrank(lung.time, lung.event, lung[group], strata=lung[strata], rho=rho)
        agrees([test.n, test.observed, test.expected, np.diag(test.covariance)], table[["n", "obs", "exp", "var"]].T)
        agrees([test.statistic, test.df, test.p_value], table[["chisq", "df", "p"]].iloc[0])


@given(samples, st.sampled_from([0, 0.5, 1]), st.sampled_from([0, 0.5, 1]))
def test_the_stratified_and_weighted_logrank_test(data, rho, gamma):
    group, weight, survival, excess, variance = np.arange(ROWS) % 2, data["weight"], np.ones(3), 0, 0
    for stratum, at_risk, failing in failure_times(**data):
        n, d, share = weight @ at_risk, weight @ failing, weight @ (at_risk * group) / (weight @ at_risk)
        emphasis = survival[stratum] ** rho * (1 - survival[stratum]) ** gamma
        excess += emphasis * (weight @ (failing * group) - d * share)
        variance += emphasis**2 * d * share * (1 - share) * (n - d) / max(n - 1, 1)
        survival[stratum] *= 1 - d / n
    test = tte.logrank(**data, group=group, rho=rho, gamma=gamma)
    close([test.observed[1] - test.expected[1], test.covariance[1, 1]], [excess, variance], atol=1e-10)
