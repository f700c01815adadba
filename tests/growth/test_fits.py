import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings, strategies as st
from scipy import special, stats

import tte_jax as tte
from tests.growth import oracles
from tests.support import close
from tte_jax import Status

THREE = {"beta": [2.0, 0.6, 1.6], "scale": 3.0, "breaks": [30.0, 70.0]}


def test_uneven_and_unobserved_intervals_and_a_break_inside_one():
    ends = np.cumsum(np.random.default_rng(0).uniform(0.5, 3, 20))
    counts = tte.simulate_growth_counts(0, ends, beta=[1.5, 0.7], scale=4, breaks=[15.0])["counts"]
    counts[[0, 5, 6]] = np.nan
    fit = tte.crow_amsaa_grouped(counts, ends=ends, breaks=[15.0])
    point, best = oracles.maximum(lambda *law: oracles.grouped_loglik(counts, ends, *law, [15.0]), 2)
    close([fit.scale, *fit.beta, fit.loglik], [*point, best], rtol=1e-6)
    close(tte.crow_amsaa_grouped_loglik(counts, ends=ends, beta=fit.beta, scale=fit.scale, breaks=[15.0]), best)
    close([fit.aic, fit.bic], [6 - 2 * best, 3 * np.log(17) - 2 * best])


def test_systems_with_their_own_windows(x64):
    windows = np.array([[0, 30], [10, 60], [5, 45.0]])
    time = tte.simulate_growth_times(1, 200, beta=[0.7, 1.3], scale=2, breaks=[20.0], batch=3)["time"]
    time = time[(time > windows[:, :1]) & (time <= windows[:, 1:])]
    fit = tte.crow_amsaa(time, windows=windows, breaks=[20.0], dispersion=1)
    point, best = oracles.maximum(lambda *law: oracles.times_loglik(time, 1, windows, *law, [20.0]), 2)
    close([fit.scale, *fit.beta, fit.loglik], [*point, best], rtol=1e-6)

    def loglik(x):
        return tte.crow_amsaa_loglik(time, windows=windows, scale=x[0], beta=x[1:], breaks=[20.0])

    covariance = np.linalg.inv(-jax.jit(jax.hessian(loglik))(point))
    close(fit.beta_se, np.sqrt(np.diag(covariance))[1:], rtol=1e-6)
    close(fit.scale_interval()[1], fit.scale * np.exp(1.959964 * np.sqrt(covariance[0, 0]) / fit.scale), rtol=1e-5)


def test_curves():
    fit = tte.crow_amsaa_grouped(**tte.simulate_growth_counts(0, 100, **THREE), breaks=THREE["breaks"])
    t = np.array([0.5, 20, 50, 90, 150])
    mean = oracles.mean_count(t, fit.scale, fit.beta, fit.breaks)
    slope = (
        oracles.mean_count(t + 1e-5, fit.scale, fit.beta, fit.breaks)
        - oracles.mean_count(t - 1e-5, fit.scale, fit.beta, fit.breaks)
    ) / 2e-5
    close([fit.mean_count(t), fit.cumulative_intensity(t), fit.cumulative_mtbf(t)], [mean, mean / t, t / mean])
    close([fit.intensity(t), fit.mtbf(t)], [slope, 1 / slope], rtol=1e-7)
    assert fit.time_to_mtbf(1.0) == np.inf
    improving = tte.crow_amsaa(**tte.datasets.growth_times())
    close(improving.mtbf(improving.time_to_mtbf([10, 25])), [10, 25])


def assert_best(fit_with, places, min_phase):
    """The search for 2, 3 and 4 phases, against a fit for every possible set of breaks."""
    search = fit_with(1, phases="auto", max_phases=4, min_phase=min_phase)
    for phases in (2, 3, 4):
        breaks = np.full((60, 3), np.nan)
        for row, cuts in enumerate(oracles.partitions(len(places), phases, min_phase)):
            breaks[row, : phases - 1] = places[np.array(cuts) - 1]
        every = fit_with(60, breaks=breaks)
        assert Status.NOT_CONVERGED not in every.status
        best = every.loglik[every.phases == phases]
        close(search.candidate_loglik[0, phases - 1], best.max() if len(best) else np.nan, rtol=1e-8, equal_nan=True)
    assert not search.ok[0] or np.isfinite(search.loglik[0])


COUNTS = st.lists(st.sampled_from([0, 0, 0, 1, 2, 7, 40, 900, 10**6]), min_size=9, max_size=9)


def test_the_breaks_of_one_series_equal_brute_force():
    counts = [2, 9, 40, 7, 5, 6, 30, 70, 0]
    assert_best(lambda copies, **options: tte.crow_amsaa_grouped([counts] * copies, **options), np.arange(1.0, 10), 2)


@pytest.mark.slow
@settings(max_examples=300)
@example([1, 0, 10**6, 0, 0, 0, 0, 0, 0], 1, True)  # the first interval's mean underflows
@given(COUNTS, st.integers(1, 2), st.booleans())
def test_grouped_breaks_equal_brute_force(optimised, counts, min_phase, uneven):
    ends = np.cumsum([1, 9, 0.1, 2, 30, 1, 1, 0.01, 5] if uneven else np.ones(9))

    def fit_with(copies, **options):
        return tte.crow_amsaa_grouped(np.tile(counts, (copies, 1)), ends=ends, **options)

    assert_best(fit_with, ends, min_phase)


@pytest.mark.slow
@settings(max_examples=300)
@given(COUNTS, st.integers(1, 2), st.sampled_from([0, 5]))
def test_event_breaks_equal_brute_force(optimised, weight, min_phase, wait):
    time = np.arange(1.0, 10)
    used = time[np.array(weight) > 0]

    def fit_with(copies, **options):
        return tte.crow_amsaa(np.tile(time, (copies, 1)), weight=weight, end=used.max(initial=1) + wait, **options)

    assert_best(fit_with, used, min_phase)


@pytest.mark.slow
def test_found_breaks_with_gaps_and_with_windows_are_near_the_truth():
    data = tte.simulate_growth_counts(0, 100, **THREE)
    data["counts"][[0, 1, 2, 10, 11, 50, 51, 52]] = np.nan
    fit = tte.crow_amsaa_grouped(**data, phases="auto")
    close(fit.breaks[: fit.phases - 1], THREE["breaks"], rtol=0.02)
    assert "not proven best" in fit.notes[0]
    windows = np.array([[0, 40], [10, 60.0]])
    time = tte.simulate_growth_times(1, 900, beta=[1.5, 0.4], scale=4, breaks=[20.0], batch=2)["time"]
    fit = tte.crow_amsaa(time[(time > windows[:, :1]) & (time <= windows[:, 1:])], windows=windows, phases="auto")
    close(fit.breaks[: fit.phases - 1], [20], rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("dispersion", [1, 20])
@pytest.mark.parametrize("law", [{"beta": [0.7], "scale": 100}, {"beta": [1.4], "scale": 8}, THREE])
def test_auto_counts_the_phases(law, dispersion, optimised):
    fit = tte.crow_amsaa_grouped(
        **tte.simulate_growth_counts(1, 100, **law, dispersion=dispersion, batch=200), phases="auto"
    )
    assert np.mean(fit.phases == len(law["beta"])) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("law", [{"beta": [0.7], "scale": 5}, {"beta": [2, 0.5, 2], "scale": 0.1, "breaks": [30, 100]}])
def test_auto_counts_the_phases_of_event_times(law, optimised):
    fit = tte.crow_amsaa(**tte.simulate_growth_times(1, 250, **law, batch=200), phases="auto")
    assert np.mean(fit.phases == len(law["beta"])) >= 0.9


def covers(bounds, truth):
    return np.mean((bounds[0] <= truth) & (truth <= bounds[1]))


@pytest.mark.slow
@pytest.mark.parametrize("dispersion", [1, 20])
def test_bounds_and_forecasts_hold_their_level(dispersion, optimised):
    counts = tte.simulate_growth_counts(2, 120, beta=1.2, scale=20, dispersion=dispersion, batch=2000)["counts"]
    fit = tte.crow_amsaa_grouped(counts[:, :100])
    forecast = fit.forecast(20)
    rates = [
        covers(fit.beta_interval(), 1.2),
        covers(fit.scale_interval(), 20),
        covers(fit.interval(50, quantity="intensity"), 24 * 50**0.2),
        covers((forecast.lower[:, 0], forecast.upper[:, 0]), counts[:, 100:].sum(axis=1)),
    ]
    assert 0.92 <= min(rates) <= max(rates) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("n", [8, 600])
def test_failure_terminated_inference_is_exact(n):
    time = tte.simulate_growth_times(3, n, beta=0.6, scale=2, batch=3000)["time"]
    fit = tte.crow_amsaa(time, dispersion=1)
    close(fit.bias_corrected().beta.mean(), 0.6, rtol=0.008)
    close(np.mean(fit.cramer_von_mises().p_value < 0.1), 0.1, atol=0.02)
    close(np.mean(fit.cramer_von_mises().p_value < 0.6), 0.6, atol=0.048)
    factors = np.array(fit[0].crow_interval(level=0.9)) / fit[0].mtbf()
    close(covers(factors[:, None] * fit.mtbf(), time[:, -1] ** 0.4 / 1.2), 0.9, rtol=0.01)


@pytest.mark.slow
def test_crows_factors_meet_their_normal_limit():
    for end in (None, 600.0):
        a, b = (tte.crow_amsaa(np.arange(1.0, n + 1), end=end, dispersion=1) for n in (500, 501))
        close(np.array(a.crow_interval()) / a.mtbf(), np.array(b.crow_interval()) / b.mtbf(), rtol=1.5e-3)


@pytest.mark.slow
def test_trend_test():
    data = tte.datasets.growth_times()
    z = (data["time"].mean() - 150) / (300 / np.sqrt(12 * 27))
    close(tte.crow_amsaa(**data).trend_test()[::2], [z, 2 * stats.norm.sf(abs(z))])
    flat = tte.simulate_growth_counts(4, np.arange(1, 41) ** 1.2, beta=1, scale=30, dispersion=5, batch=2000)
    close(np.mean(tte.crow_amsaa_grouped(**flat).trend_test().p_value < 0.05), 0.055, atol=0.02)


@pytest.mark.slow
def test_degenerate_data_get_a_value_or_a_status():
    grouped = tte.crow_amsaa_grouped([[0, 0, 0, 0], [5, 0, 0, 0], [0, 0, 0, 5], [0, 1, 0, 0], [np.nan] * 4])
    assert grouped.status_name.tolist() == ["no_events", "no_finite_maximum", "no_finite_maximum", "ok", "no_data"]
    assert (np.isfinite(grouped.beta[:, 0]) == grouped.ok).all()
    assert tte.crow_amsaa([3.0]).status == Status.NO_FINITE_MAXIMUM
    assert tte.crow_amsaa([3.0], weight=[0], end=4).status == Status.NO_EVENTS
    close(tte.crow_amsaa([3.0], end=4).beta, [1 / np.log(4 / 3)])
    assert tte.crow_amsaa([3, 4, 5], breaks=[1]).status == Status.NOT_IDENTIFIED
    assert tte.crow_amsaa([3, 4, 5], breaks=[9]).status == Status.NOT_IDENTIFIED
    assert tte.crow_amsaa([3, 4, 5], phases=3).status == Status.TOO_FEW_EVENTS
    assert tte.crow_amsaa_grouped([0, 0, 0, 0], phases="auto").status == Status.NO_EVENTS


@pytest.mark.slow
def test_a_phase_with_no_events_has_beta_zero():
    for fit in (
        tte.crow_amsaa_grouped([3, 4, 0, 0, 6, 9], breaks=[2, 4], dispersion=1),
        tte.crow_amsaa([1, 2, 5, 6], weight=[3, 4, 6, 9], breaks=[2, 4], dispersion=1),
    ):
        assert fit.ok
        assert fit.beta[1] == 0
        close(np.array(fit.beta_interval())[:, 1], [0, -np.log(0.025) / (7 * np.log(2))])
        assert fit.intensity(3) == 0 < fit.interval(3, quantity="intensity")[1]


@pytest.mark.slow
def test_counts_in_the_billions():
    means = np.diff(oracles.mean_count(np.arange(101), 3e9, THREE["beta"], THREE["breaks"]))
    fit = tte.crow_amsaa_grouped(means, phases=3)
    close([*fit.beta, *fit.breaks, fit.scale / 3e9], [*THREE["beta"], *THREE["breaks"], 1], rtol=1e-11)
    close(fit.loglik, -np.sum(np.log(2 * np.pi * means)) / 2, rtol=1e-6)


def test_the_likelihood_has_its_factorials():
    counts = np.array([0, 0.5, 1, 7, 7.99, 8, 9, 300])
    expected = np.sum(counts * np.log(20) - 20 - special.gammaln(counts + 1))
    close(tte.crow_amsaa_grouped_loglik(counts, beta=1, scale=20), expected, rtol=1e-13)


@pytest.mark.slow
def test_each_clock_starts_at_its_first_event_and_breaks_are_dates():
    counts = tte.simulate_growth_counts(0, 100, **THREE | {"scale": 30})["counts"]
    dates = np.datetime64("2020-01-01") + np.arange(110)
    both = np.array([np.r_[counts, [np.nan] * 10], np.r_[[0] * 10, counts]])
    fit = tte.crow_amsaa_grouped(both, dates=dates, phases=3)
    close(fit.beta, np.tile(tte.crow_amsaa_grouped(counts, phases=3).beta, (2, 1)))
    assert fit.summary().breaks.tolist() == [["2020-01-30", "2020-03-10"], ["2020-02-09", "2020-03-20"]]
    assert fit[1].candidates().breaks[2] == ["2020-02-09", "2020-03-20"]
    close(tte.crow_amsaa_grouped(both[1], dates=dates, breaks=["2020-02-09", "2020-03-20"]).beta, fit.beta[1])
    close(tte.crow_amsaa_grouped(both[1], dates=dates, origin="2020-01-01").beta, tte.crow_amsaa_grouped(both[1]).beta)
    close(tte.crow_amsaa_grouped(both[1], origin="first").beta, tte.crow_amsaa_grouped(counts).beta)
    events = tte.crow_amsaa(dates[10:], weight=counts, breaks=["2020-02-09"])
    close(events.beta, tte.crow_amsaa(np.arange(1, 101), weight=counts, breaks=[30]).beta)
    assert str(events.break_dates[0]) == "2020-02-09"
    with pytest.raises(ValueError, match=r"before origin, but counts\[10\]"):
        tte.crow_amsaa_grouped(both[1], dates=dates, origin="2020-01-15")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tte.crow_amsaa([0, 1]), r"time\[0\] is 0"),
        (lambda: tte.crow_amsaa([1, 5], end=4), r"after end, but time\[1\] is 5"),
        (lambda: tte.crow_amsaa([1, 5, 2], by=list("aab"), end={"a": 4, "b": 9}), r"after end, but time\[1\]"),
        (lambda: tte.crow_amsaa([1, 5], windows=[[2, 6]]), r"one of the windows, but time\[0\]"),
        (lambda: tte.crow_amsaa([1, 5], breaks=[3, 2]), r"breaks\[1\] is 2"),
        (lambda: tte.crow_amsaa([1, 5], breaks=[3], phases="auto"), "only one"),
        (lambda: tte.crow_amsaa([1, 5], phases=0), "phases must be"),
        (lambda: tte.crow_amsaa_grouped([1, -5]), r"counts\[1\] is -5"),
        (lambda: tte.crow_amsaa_grouped([1, 5, 1], ends=[1, 3, 3]), r"ends\[2\] is 3"),
        (lambda: tte.crow_amsaa_grouped([1, 5, 1], ends=[2, 1, 1], by=list("aba")), r"ends\[2\] is 1"),
    ],
)
def test_malformed_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_times_of_day_are_kept():
    stamps = np.array(["2020-01-01T12:00", "2020-01-02T06:00", "2020-01-04T18:00"], "datetime64[m]")
    fit = tte.crow_amsaa(stamps, end="2020-01-04")
    close([*fit.time, fit.end], [0.5, 1.25, 3.75, 4])
    assert fit.fitted_frame().date.dt.day.tolist() == [1, 2, 4]
    assert str(fit.summary().origin[0].date()) == "2020-01-01"


def test_calendar_months_have_their_own_lengths():
    starts = pd.date_range("2022-03-01", periods=12, freq="MS")
    for dates in (starts, starts + pd.offsets.MonthEnd(), starts.to_period()):
        fit = tte.crow_amsaa_grouped(1000 * starts.days_in_month, dates=dates)
        close([fit.beta[0], fit.scale, fit.end], [1, 1000, 365])
    with pytest.raises(ValueError, match="the text '1200'"):
        tte.crow_amsaa(["1200", "1500"])


@pytest.mark.slow
def test_an_empty_last_phase_does_not_rule_out_more_events():
    forecast = tte.crow_amsaa([1, 3, 5, 9, 14, 20, 26, 33, 41, 50], end=55, breaks=[50]).forecast(5)
    assert forecast.mean[0] == forecast.lower[0] == 0
    assert 4 <= forecast.upper[0] <= 10
