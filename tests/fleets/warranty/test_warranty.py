import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tte_jax as tte
from tests.support import close, reference
from tte_jax.engine.alerts import InputWarning
from tte_jax.fleets.warranty.checks import doubts_about_columns, doubts_about_totals, doubts_about_zeros

pytestmark = pytest.mark.filterwarnings("error::tte_jax.engine.alerts.InputWarning")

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
    with pytest.warns(InputWarning, match="only zeros"):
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


ZEROS_AHEAD, BY_MONTH = [[4, 7, 9], [5, 8, 0], [3, 0, 0]], [[4, 7, 9], [0, 5, 8], [0, 0, 3]]


@pytest.mark.parametrize(
    ("returns", "text"),
    [
        (ZEROS_AHEAD, r"only zeros in its latest periods, such as returns\[1, 2\].*Write NaN"),
        (ZEROS_AHEAD[::-1], r"latest periods, such as returns\[0, 1\]"),
        ([[5, 8, 0, NAN], [4, 7, 9, 0], [3, 0, NAN, NAN]], r"latest periods, such as returns\[0, 2\]"),
        (BY_MONTH, r"each calendar period, as later cohorts start with zeros, such as returns\[1, 0\]"),
        (BY_MONTH[::-1], "each calendar period"),
        (pd.DataFrame(np.triu(np.ones((3, 3))), columns=pd.period_range("2024-02", periods=3, freq="M")), "are dates"),
        (pd.DataFrame([[1, 2, 1], [1, 1, NAN], [1, NAN, NAN]], columns=[1, 2, 4]), "the column 4 after 2"),
        (pd.DataFrame([[1, 2, 1], [1, 1, NAN], [1, NAN, NAN]], columns=["1", "10", "2"]), "the column 10 after 1"),
    ],
)
def test_a_chart_that_is_not_by_age_or_has_zeros_for_blanks_is_doubted(returns, text):
    with pytest.warns(InputWarning) as caught:
        fit = tte.warranty([200] * 3, returns)
    assert re.search(text, message := str(caught[0].message))
    assert message in fit.notes


def test_the_advice_on_zeros_leads_to_the_right_shape():
    close(tte.warranty([200] * 3, [[4, 7, 9], [5, 8, NAN], [3, NAN, NAN]]).shape, 1.523, atol=5e-4)


@pytest.mark.parametrize(
    "returns", [[[4, 0, 9], [0, 8, 7], [3, 6, 5]], [[1, 0, 1], [0, 1, 0], [1, 0, 0]], [[0, 7, 9], [0, 8, 6], [0, 5, 8]]]
)
def test_true_zeros_keep_their_answer_and_get_no_warning(returns):
    counts = np.sum(returns, axis=0)
    spans = np.repeat([[0, 1], [1, 2], [2, 3]], counts, axis=0)
    lives = stats.CensoredData(interval=spans, right=[3] * (600 - counts.sum()))
    close(tte.warranty([200] * 3, returns).shape, stats.weibull_min.fit(lives, 1, floc=0, scale=20)[0], rtol=1e-3)


def test_zeros_are_weighed_over_all_groups_and_in_each():
    def doubts(*charts):
        mixed = np.hstack(charts).reshape(-1, 3)
        return doubts_about_zeros(np.full(len(mixed), 200), mixed, np.arange(len(mixed)) % len(charts))

    sparse, sound = [[1, 1, 1], [1, 1, 0], [1, 0, 0]], [[4, 7, 9]] * 3
    assert not doubts(sparse)
    assert doubts(sparse, sparse, sparse)
    assert "returns[4, 2]" in doubts(sound, ZEROS_AHEAD, sound)[0]


@pytest.mark.parametrize("is_triangle", [True, False])
def test_chance_seldom_leaves_a_corner_of_zeros(is_triangle):
    random, shipped = np.random.default_rng(0), np.array([100, 300, 200, 400])
    charts = random.poisson(shipped[:, None] * random.uniform(0.002, 0.02, (300, 1, 4))) * 1.0
    charts[:, np.tri(4)[::-1] == 0] *= NAN if is_triangle else 1
    assert sum(bool(doubts_about_zeros(shipped, chart, np.zeros(1, int))) for chart in charts) <= 6
    assert not doubts_about_zeros(shipped, charts, np.arange(300)[:, None])


def test_a_warranty_that_seems_to_have_ended():
    returns = [[20, 22, 25, 24, 23, 27], [20, 22, 25, 0, 0, 0]]
    with pytest.warns(InputWarning, match="Nothing came back after age 3.*use warranty_period"):
        tte.warranty([2000], returns[1:])
    with pytest.warns(InputWarning, match="In the data set 'b': Nothing came back after age 3"):
        fits = tte.warranty([2000, 2000], returns, by=["a", "b"])
    assert ["Nothing came back" in " ".join(notes) for notes in fits.notes] == [False, True]
    assert tte.warranty([2000], returns[1:], warranty_period=3).ok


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


SOLD, WEARING = (
    [1000, 1400, 1500, 1200],
    np.array([[3, 6, 9, 11], [5, 8, 13, NAN], [4, 10, NAN, NAN], [5, NAN, NAN, NAN]]),
)


def test_running_totals_are_doubted_and_mild_wear_out_is_not():
    with pytest.warns(InputWarning, match=r"running totals.*np.diff\(returns, prepend=0\).*steep wear-out"):
        tte.warranty(SOLD, totals := np.cumsum(WEARING, axis=1))
    close(tte.warranty(SOLD, np.diff(totals, prepend=0)).shape, 1.603, atol=5e-4)


@pytest.mark.parametrize("shape", [0.7, 1, 1.5, 3])
def test_a_year_of_totals_is_told_from_a_year_of_counts(shape):
    shipped, chances = np.full(12, 1000), np.diff(0.04 * (np.arange(13) / 12) ** shape)
    charts = np.random.default_rng(0).poisson(1000 * chances, (100, 12, 12)) * np.where(np.tri(12)[::-1], 1, NAN)
    counts, totals = (
        sum(bool(doubts_about_totals(shipped, chart, np.zeros(1, int))) for chart in each)
        for each in (charts, np.cumsum(charts, axis=-1))
    )
    assert counts <= 2
    assert totals >= 95


@pytest.mark.parametrize("name", ["{m} 2024", "2024-0{k}", "{k}/1/2024", "2024Q{k}", "{m}-24", "{m}"])
def test_a_square_frame_on_its_side_is_doubted(name):
    names = [name.format(m=month, k=k) for k, month in enumerate(["Jan", "Feb", "Mar", "Apr"], 1)]
    frame = pd.DataFrame(WEARING.T, index=range(1, 5), columns=names)
    with pytest.warns(InputWarning, match="a column for each cohort.*pass returns.T"):
        tte.warranty(SOLD, frame)
    close(tte.warranty(SOLD, frame.T).shape, 1.603, atol=5e-4)


def test_frames_that_are_the_right_way_up():
    months = pd.period_range("2024-01", periods=4, freq="M")
    assert not doubts_about_columns(pd.DataFrame(WEARING, index=months, columns=months + 1))
    assert not doubts_about_columns(pd.DataFrame(WEARING, columns=[f"Month {k}" for k in range(1, 5)]))


def test_a_forecast_of_nearly_all_units_keeps_a_low_lower_bound():
    """The profile likelihood puts the mean as low as 155."""
    fit = tte.warranty([100, 140, 150], [[3, 3, 5], [2, 4, None], [4, None, None]], warranty_period=36)
    forecast = fit.forecast(36)
    assert 100 < forecast.total_lower[-1] < 180 < 350 < forecast.total[-1]
