"""From a cohort of a drifting share to its rates and its chain."""

import jax
import numpy as np
import pandas as pd
import pytest

import tte_jax as tte
from tests.cohorts.drift.test_drift import CASES, DELAYS, RATE, counts, fit_daily
from tests.support import close


@pytest.fixture(scope="module")
def fit():
    return fit_daily()


def life_table(pmf):
    """The actuarial rates and the overall survival, one lag at a time."""
    present, rates, survival = 1.0, [], []
    for leaving in pmf.T:
        rates.append(leaving / present)
        present -= leaving.sum()
        survival.append(present)
    return np.transpose(rates), survival


@pytest.mark.parametrize(("cohort", "period"), [(20, 20), (-20, 100), (None, None)])
def test_a_cohort_s_figures_equal_the_plain_loop(fit, cohort, period):
    pmf = fit.share[:, fit.latest_period.min() if period is None else period, None] * fit.pmf
    rates, survival = life_table(pmf)
    close(fit.actuarial_rates(cohort), rates)
    close(fit.overall_survival(cohort), survival)
    close(fit.conditional_survival(), 1 - fit.pmf.cumsum(axis=1), atol=1e-12)
    chain = fit.chain(cohort)
    assert chain.modes == fit.modes
    close(chain.survival(np.arange(1, 29)), survival)
    close(fit.chain(cohort, conditional=True).rates[:, :15], life_table(pmf / pmf.sum())[0][:, :15])


def test_the_chain_follows_the_true_cohort_and_gives_its_spares(fit):
    for period in (25, 95):
        truth = np.array([RATE[period] * DELAYS["death"], 0.9 * (1 - RATE[period]) * DELAYS["recovery"]])
        close(fit.overall_survival(period), life_table(truth)[1], atol=0.03)
        forecast = fit.chain(period).forecast(28, active=[10_000])
        close(forecast.total[:, -1], 10_000 * truth.sum(axis=1), rtol=0.1)
        assert (forecast.spares(0.95)[:, -1] > forecast.total[:, -1]).all()


def test_a_cohort_that_is_not_there(fit):
    for cohort, message in [
        (120, "one of the 120 periods"),
        (-121, "one of the 120"),
        (1.5, "whole"),
        ([1, 2], "one number"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.chain(cohort)
    with pytest.warns(UserWarning, match="Nothing had come in"):
        fit._replace(inflow=np.where(np.arange(120) < 5, 0, CASES)).chain(4)
    vague = fit._replace(latest_period=np.array([-1, 50], np.int32))
    with pytest.warns(UserWarning, match="no default cohort"):
        assert vague.chain().status == tte.Status.NOT_IDENTIFIED
    close(vague.actuarial_rates(7), fit.actuarial_rates(7))


def test_a_cohort_by_its_date(fit):
    dated = fit_daily(pd.Series(CASES, pd.date_range("2021-01-01", periods=120)))
    close(
        [dated.actuarial_rates(day) for day in ("2021-01-21", pd.Timestamp("2021-01-21"))],
        [fit.actuarial_rates(20)] * 2,
    )
    for asked, message in [(dated, "run from 2021-01-01 to 2021-04-30"), (fit, "only if the inflow had a date index")]:
        with pytest.raises(ValueError, match=message):
            asked.chain("2020-01-21")


def test_a_mode_with_no_outflow_takes_nobody():
    fit = fit_daily(outflow=counts() | {"recovery": 0 * CASES})
    assert np.isnan(fit.actuarial_rates()[1]).all()
    assert not fit.chain().rates[1].any()
    close(fit.overall_survival()[-1], 1 - fit.latest_share[0])


@pytest.mark.slow
def test_each_data_set_has_its_own_cohort_traced_or_not(fit, x64):
    batch, expected = fit_daily(np.stack([CASES, CASES])), [fit.actuarial_rates(cohort) for cohort in (20, -1)]
    close(batch.actuarial_rates([20, -1]), expected, rtol=1e-6)
    traced = jax.jit(jax.vmap(lambda cohort: fit.actuarial_rates(cohort)))(np.array([20, -1, 120]))
    close(traced[:2], expected)
    assert np.isnan(traced[2]).all()
