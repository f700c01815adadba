import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.support import close, reference

NAN = np.nan
SHIPPED, RETURNS = [200, 240, 180, 260], np.array([[2, 4, 5, 3], [3, 5, 6, NAN], [1, 4, NAN, NAN], [3, NAN, NAN, NAN]])


def test_the_chart_of_four_months():
    fit = tte.warranty(SHIPPED, RETURNS)
    close([fit.shape, fit.scale], [1.40729, 24.1292], rtol=4e-6)
    assert (fit.n, fit.n_events, fit.in_service[:6].tolist()) == (880, 36, [0, 257, 175, 226, 186, 0])
    assert "between a - 1 and a" in fit.notes[0]


@pytest.mark.parametrize(
    ("ages", "law", "next_month"),
    [("exact", [2.4928, 6.6951], [11.76, 11.04, 5.79]), ("intervals", [1.3937, 15.351], [4.40, 5.81, 5.19])],
)
def test_both_readings_of_an_age(ages, law, next_month):
    rows = reference("warranty/nevada_3x3.csv")
    chart = rows.pivot(index="ship_period", columns="age", values="returns")
    fit = tte.warranty(rows.groupby("ship_period").shipped.first(), chart, ages=ages)
    close([fit.shape, fit.scale], law, rtol=4e-5)
    close(fit.forecast(1).mean, sum(next_month), atol=0.015)


def test_the_published_forecast_for_compressors():
    """The source lists returns by age alone, so any chart with those sums will do. Here the oldest cohort has all."""
    table = reference("warranty/compressor.csv")
    returns = np.where(np.tri(12), 0.0, NAN)
    returns[-1] = table.returns_at_age
    fit = tte.warranty(table.survivors_of_cohort_now_at_age + np.nansum(returns, axis=1), returns)
    close([fit.shape, fit.scale], [1.26494, 398.062], rtol=4e-6)
    close(fit.forecast(5, shipments=1000).total, [13.1073, 27.4930, 43.1798, 60.1892, 78.5416], atol=6e-5)


def test_a_plan_and_a_warranty_period_against_each_cohort_s_own_sum():
    fit, plan = tte.warranty(SHIPPED, RETURNS, warranty_period=3), [100, 0, 50, 20]
    close(fit.loglik, tte.warranty(SHIPPED, RETURNS[:, :3]).loglik)
    assert "3 returns came after warranty_period" in fit.notes[1]
    survival, expected = stats.weibull_min(fit.shape, scale=fit.scale).sf, np.zeros(4)
    for age, size in [(2, 175), (1, 257), *((-k, size) for k, size in enumerate(plan))]:
        for ahead in range(4):
            if 0 <= age + ahead < 3:
                expected[ahead] += size * (survival(age + ahead) - survival(age + ahead + 1)) / survival(max(age, 0))
    forecast = fit.forecast(4, shipments=plan)
    close([forecast.mean, forecast.total], [expected, expected.cumsum()])
    assert np.all((forecast.lower <= forecast.mean) & (forecast.mean <= forecast.upper))
    assert fit.forecast(4).total_upper[1] == fit.forecast(4).total_upper[3]  # by then every unit is out of warranty


def test_with_a_known_law_the_bounds_are_binomial():
    """A million returns leave the fit no error, and a new shipment of 200 has only its own scatter."""
    fit = tte.warranty([1e7], [[1e6]], shape=1.0, warranty_period=1)
    forecast = fit.forecast(1, shipments=200)
    close([forecast.mean[0], forecast.lower[0], forecast.upper[0]], [20, *stats.binom(200, 0.1).interval(0.95)])


def test_a_chart_with_no_returns_bounds_the_life_at_a_known_shape():
    fit = tte.warranty([100, 50], [[0, 0], [0, NAN]], shape=2.0)
    close(fit.scale_interval(side="lower")[0], (450 / np.log(20)) ** 0.5)


@pytest.mark.parametrize(
    ("shipped", "returns", "text"),
    [
        ([9, 9], [[1, 2], [NAN, 1]], r"start at age 1 in the first column.*returns\[1, 0\]"),
        ([9, 9], [[1, -2], [1, NAN]], r"returns\[0, 1\] is -2"),
        ([9, 2], [[1, 2], [3, NAN]], r"less than its cohort's returns, but shipped\[1\] is 2"),
        ([9, 9, 9], [[1, 2], [1, NAN]], r"\(\.\.\., 3 cohorts, ages\)"),
    ],
)
def test_refusals(shipped, returns, text):
    with pytest.raises(ValueError, match=text):
        tte.warranty(shipped, returns)
