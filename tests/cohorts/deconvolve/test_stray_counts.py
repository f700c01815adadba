import numpy as np
import pandas as pd
import pytest

import tte_jax as tte
from tests.support import close

INFLOW = np.array([0, 0, 1000, 3000, 2000, 4000, 0, 0])
DEATHS = np.append(0, INFLOW[:-1]) / 10


def with_stray(count):
    return DEATHS + count * (np.arange(8) == 1)


def test_under_one_percent_is_left_out_and_more_gets_a_status():
    fit = tte.deconvolve(INFLOW, [with_stray(count) for count in (0, 10, 11)], max_lag=2)
    assert fit.status_name.tolist() == ["ok", "ok", "outflow_without_inflow"]
    close(fit.share[:2], 0.1, rtol=1e-7)
    assert fit.notes == [
        [],
        ["Outflow with no inflow before it was left out (outflow: 10, in period 1, counted from 0)."],
        ["Outflow with no inflow before it stops the fit (outflow: 11, in period 1, counted from 0)."],
    ]


def test_the_note_names_dates_and_status_is_still_offered():
    dates = pd.date_range("2020-01-30", periods=8)
    inflow, outflow = pd.Series(INFLOW, dates), pd.Series(with_stray(1), dates)
    assert "(outflow: 1, at 2020-01-31)" in tte.deconvolve(inflow, outflow, max_lag=2).notes[0]
    assert tte.deconvolve(inflow, outflow, max_lag=2, unexplained="status").status_name == "outflow_without_inflow"


def test_a_common_mode_does_not_hide_a_rare_ones_stray_counts():
    outflow = {"death": with_stray(1) - 0.99 * DEATHS, "recovery": 9 * DEATHS}
    assert tte.deconvolve(INFLOW, outflow, max_lag=2).status_name == "outflow_without_inflow"


@pytest.mark.slow
def test_weekly_totals_among_daily_nans_get_a_warning_whose_advice_works():
    inflow = np.full(28, 100.0)
    weekly = np.where(np.arange(28) % 7 == 6, 70, np.nan)
    with pytest.warns(UserWarning, match="reports come every 7 periods.*accumulated=True"):
        tte.deconvolve(inflow, weekly, delay=[1.0])
    for accumulated, share in ((True, 0.1), (False, 0.7)):
        fit = tte.deconvolve(inflow, weekly, delay=[1.0], accumulated=accumulated)
        close(fit.share, share, rtol=1e-7)
        assert fit.notes == []


def test_running_totals_are_pointed_out():
    totals = np.cumsum(np.tile([3, 5, 4], 5)) - (np.arange(15) == 7) * 6
    assert "clean_counts(inflow, cumulative=True)" in tte.deconvolve(totals, np.ones(15), max_lag=2).notes[0]
    with pytest.warns(UserWarning, match="counts seldom or never falls"):
        tte.crow_amsaa_grouped(pd.Series(totals, name="total_cases"), by=np.zeros(15))
    assert tte.clean_counts(pd.DataFrame({"total": [2, 5, 9]}), cumulative=True).counts.tolist() == [2, 3, 4]


@pytest.mark.slow
def test_the_share_has_an_upper_bound_when_nobody_died():
    """At worst all die at the last lag, which only the first 300 cases have reached."""
    cases, none = np.array([100, 200, 300, 400]), np.zeros(4)
    fit = tte.deconvolve(cases, none, max_lag=2)
    assert (fit.status_name, np.isnan(fit.share[0])) == ("no_events", True)
    close(fit.share_interval(), [[0], [np.log(40) / 300]])
    beside = tte.deconvolve(cases, {"death": none, "recovery": [0, 50, 100, 150]}, max_lag=2)
    close(beside.share_interval()[1][0], np.log(40) / 300)
    known = tte.deconvolve(cases, none, delay=[0, 0.5, 0.5], dispersion=2)
    close(known.share_interval()[1], 2 * np.log(40) / 450)
