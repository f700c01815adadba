import numpy as np
import pandas as pd
import polars as pl
import pytest

import tte_jax as tte
from tests.support import close


def beta_of(days, end):
    return len(days) / np.log(end / np.array(days)).sum()


@pytest.mark.parametrize("last", ["2024-01-15T00:00", "2024-01-15T12:00"])
def test_a_time_of_day_in_one_group_leaves_the_others_alone(last):
    dates = np.array(["2024-01-02", "2024-01-04", "2024-01-09", "2024-01-20", "2024-01-03", last], "datetime64[m]")
    fit = tte.crow_amsaa(dates, by=list("aaaabb"), origin="2024-01-01", end="2024-01-31")
    close(fit["a"].beta, [0.618855], rtol=1e-6)
    close(fit["b"].beta, [beta_of([2, 14.5] if "12" in last[-5:] else [3, 15], 31)])


def test_ends_by_label_keep_their_labels_and_their_own_time_of_day():
    ends = pd.Series(pd.to_datetime(["2024-01-20 12:00", "2024-01-31 00:00"]), ["b", "a"])
    fit = tte.crow_amsaa(["2024-01-02", "2024-01-04"] * 2, by=list("aabb"), origin="2024-01-01", end=ends)
    close(fit.end, [31, 19.5])


LOCAL = pd.Series(pd.to_datetime(["2024-01-01", "2024-01-04", "2024-01-09", "2024-01-20", "2024-02-05", "2024-02-25"]))


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
@pytest.mark.parametrize(
    "contain", [lambda x: x, pd.DatetimeIndex, list, pl.from_pandas, lambda x: x.astype(str).tolist()]
)
def test_dates_are_those_of_the_local_clock(zone, contain):
    fit = tte.crow_amsaa(contain(LOCAL.dt.tz_localize(zone)), end=pd.Timestamp("2024-03-10", tz=zone))
    close(fit.beta, [0.530840], rtol=1e-6)


@pytest.mark.parametrize("zone", ["Europe/London", "Asia/Tokyo"])
def test_daily_dates_across_a_clock_change_and_their_breaks(zone):
    dates = pd.date_range("2024-03-26", periods=12, tz=zone)
    fit = tte.crow_amsaa_grouped([1, 3, 5, 7, 9, 11, 6, 6, 6, 6, 6, 6], dates=dates, breaks=[dates[5]])
    assert fit.break_dates.astype(str).tolist() == ["2024-03-31"]
    close(fit.beta, [2, 1], rtol=1e-7)


def test_a_monthly_group_beside_a_daily_one_keeps_its_months():
    dates = ["2021-01-31", "2021-02-28", "2021-03-31", "2021-01-05", "2021-01-06", "2021-01-07"]
    close(tte.crow_amsaa_grouped([31, 28, 31, 4, 4, 4], dates=dates, by=list("mmmddd")).beta, 1, rtol=1e-7)
