"""`reproduction_number` and `gamma_delay` against closed forms, and in simulated epidemics."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, optimize, stats

import tte_jax as tte
from benchmarks import outbreak_scores as scores
from benchmarks.outbreak_scores import GENERATION
from tests.support import central_difference, close
from tte_jax.numerics.special import gamma_quantile

DAYS, LAGS = np.arange(160), np.arange(len(GENERATION))
WEIGHTS = GENERATION / GENERATION.sum()


def cori(cases, a=1, b=5):
    """The posterior's shape and scale for each window of 7 days that starts after the first day."""
    pressure = [sum(WEIGHTS[lag] * cases[day - lag] for lag in LAGS if lag <= day) for day in DAYS]
    windows = [slice(day - 6, day + 1) for day in DAYS[7:]]
    return np.array([[a + sum(cases[days]), 1 / (1 / b + sum(pressure[days]))] for days in windows]).T


@given(st.integers(0, 10**6), st.sampled_from([5.0, 100.0, 1e5]))
def test_with_no_overdispersion_it_is_cori_s_closed_form(seed, start):
    cases = scores.simulated_cases(1, start=start, rhythm=[1], seed=seed)[0] + 1
    fit = tte.reproduction_number(cases, GENERATION, dispersion=1, from_start=True, prior_mean=2, prior_sd=4)
    shape, scale = cori(cases, a=0.25, b=8)
    assert np.isnan(fit.mean[:7]).all()
    close(fit.mean[7:], shape * scale)
    close(np.array(fit.interval(level=0.9))[:, 7:], stats.gamma.ppf([[0.05], [0.95]], shape, scale=scale))


@pytest.mark.parametrize("rate", [-0.04, 0.1])
def test_steady_growth_with_a_rhythm_has_its_rate_and_no_dispersion(rate):
    cases = 1e4 * np.exp(rate * DAYS)
    fit = tte.reproduction_number(cases, GENERATION)
    close(fit.mean[30:60], 1 / (WEIGHTS @ np.exp(-rate * LAGS)), rtol=1e-3)
    close(fit.doubling_time[30:60], np.log(2) / rate, rtol=1e-2)
    shape, scale = cori(cases)
    close(fit.interval()[1][30:45], stats.gamma.ppf(0.975, shape, scale=scale)[23:38], rtol=1e-4)
    rhythm = tte.reproduction_number(np.resize(1000 * scores.RHYTHM, 160), GENERATION)
    close(rhythm.dispersion[30:], 1)
    close(rhythm.mean[30:], 1, rtol=1e-3)


def test_the_growth_rate_and_its_bounds_solve_euler_and_lotka_s_equation():
    cases = np.where(DAYS < 150, scores.simulated_cases(1, noise=0.3)[0], 0) * np.where(DAYS == 60, 1e4, 1)
    fit = tte.reproduction_number(cases, GENERATION)
    for r, found in zip((fit.mean, *fit.interval()), (fit.growth_rate, *fit.growth_interval()), strict=True):
        for day in (40, 60, 70, 156):
            root = optimize.brentq(lambda x, r=r[day]: r * WEIGHTS @ np.exp(-x * LAGS) - 1, -5, 20, xtol=1e-14)
            close(found[day], root, rtol=1e-8)
    assert [note.split(",")[0] for note in fit.notes] == [
        "The inflow ends on counts of 0 just after many",
        "R is above 20",
    ]
    assert (fit.growth_interval(side="upper")[0][30:] == -np.inf).all()


def test_r_is_unknown_where_the_cases_behind_it_are():
    cases = np.where(DAYS == 80, np.nan, 100.0)
    reach = np.argmax(WEIGHTS.cumsum() >= 0.98)
    is_known = ~np.isnan(tte.reproduction_number(cases, GENERATION).mean)
    assert np.flatnonzero(~is_known).tolist() == [*range(reach + 6), *range(80, 87 + LAGS[WEIGHTS > 0.02].max())]
    died_out = tte.reproduction_number(np.where(DAYS < 50, 5.0, 0), GENERATION)
    assert np.nanmax(died_out.mean) < 1.1
    assert np.isnan(died_out.summary().r).all()
    assert tte.reproduction_number(np.where(DAYS < 15, 100, np.nan), GENERATION).status_name == "too_few_events"


def test_weekly_batches_warn_and_the_bounds_hold_on_every_day_of_the_week():
    cases = 1e3 * np.exp(0.05 * DAYS)
    batches = np.convolve(cases, np.ones(7))[:160] * (np.arange(7)[:, None] == DAYS % 7)
    with pytest.warns(UserWarning, match="comes in batches.*7 of 7"):
        lower, upper = tte.reproduction_number(batches, GENERATION).interval()
    truth = 1 / (WEIGHTS @ np.exp(-0.05 * LAGS))
    assert np.mean((lower[:, -1] < truth) & (upper[:, -1] > truth)) >= 6 / 7


def test_missing_last_days_warn_and_weekends_without_reports_do_not():
    with pytest.warns(UserWarning, match="ends on counts of 0"):
        tte.reproduction_number(np.where(DAYS < 158, 900, 0), GENERATION)
    assert tte.reproduction_number(900 * ((DAYS + 1) % 7 < 5), GENERATION).notes == []


def test_bounds_that_fall_back_on_the_prior_still_hold_the_mean():
    cases = np.repeat([1.0, 2000, 10], 8)
    fit = tte.reproduction_number(cases, [0, 1.0], window=1, dispersion=1e12)
    lower, upper = fit.interval()
    close([upper[8], lower[16], lower[8]], [2001 / 1.2, 11 / 2000.2, -5 * np.log(0.975)], rtol=1e-6)


def test_a_weekly_index_sets_the_window():
    cases = pd.Series(100.0 + DAYS % 3, pd.date_range("2020-01-05", periods=160, freq="W"))
    assert tte.reproduction_number(cases, GENERATION).window == 1


@pytest.mark.parametrize("name", list(scores.EPIDEMICS)[1:])
def test_the_bounds_cover_with_a_rhythm_and_noise(name):
    assert 0.9 <= scores.score_reproduction(scores.simulated_cases(200, **scores.EPIDEMICS[name]))["coverage"] <= 0.98


@pytest.mark.slow
def test_late_reports_do_not_look_like_a_fall(optimised):
    cases = scores.simulated_cases(200, noise=0.1, offspring=0)
    reports = scores.simulated_reports(cases)
    known = np.nansum(reports, axis=-1)
    fit = tte.reproduction_number(known, GENERATION, reports=reports)
    assert tte.reproduction_number(known, GENERATION).mean[:, -1].mean() < 0.6
    close(fit.mean[:, -1].mean(), 0.9, rtol=0.03)
    lower, upper = fit.interval()
    assert np.mean((lower[:, -1] <= 0.9) & (upper[:, -1] >= 0.9)) >= 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"generation": (5, 2)}, "sum of generation must be 1 .gamma_delay"),
        ({"generation": [0.2, 0.8]}, "generation at lag 0 must be 0"),
        ({"window": 200}, "the inflow has only 160"),
        ({"dispersion": 0.5}, "at least 1"),
        ({"inflow": DAYS - 1.0}, "clean_counts"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        tte.reproduction_number(**{"inflow": DAYS % 5, "generation": GENERATION} | options)


@given(st.floats(1.5, 30), st.floats(0.2, 1.5), st.integers(0, 1))
def test_a_gamma_delay_spreads_each_moment_over_the_two_lags_beside_it(mean, relative_sd, min_lag):
    sd = relative_sd * (mean - min_lag)
    pmf, law = tte.gamma_delay(mean, sd, min_lag=min_lag), stats.gamma(relative_sd**-2, min_lag, sd * relative_sd)
    close([pmf.sum(), pmf @ np.arange(len(pmf))], [1, mean], rtol=1e-3)
    assert not pmf[:min_lag].any()
    lag = round(mean)
    close(pmf[lag], integrate.quad(lambda start: law.cdf(lag + 1 - start) - law.cdf(lag - start), 0, 1)[0], rtol=1e-6)


def test_a_gamma_delay_is_batched_and_differentiable(x64):
    close(tte.gamma_delay([5, 9], 2, max_lag=20)[1], tte.gamma_delay(9, 2, max_lag=20))

    def chance(moments):
        return tte.gamma_delay(moments[0], moments[1], max_lag=20)[4]

    point, direction = np.array([5.0, 2.0]), np.array([1, -0.5])
    close(jax.jit(jax.grad(chance))(point) @ direction, central_difference(chance, point, direction, 1e-5), rtol=1e-6)
    with pytest.raises(ValueError, match="needs max_lag"):
        jax.jit(lambda mean: tte.gamma_delay(mean, 2))(5.0)
    with pytest.raises(ValueError, match="above the shortest delay"):
        tte.gamma_delay(0.8, 1, min_lag=1)


def test_the_gamma_quantile_under_jit(x64):
    shapes = np.array([0.25, 1, 30, 9000, 11000, 1e9])
    close(jax.jit(lambda shape: gamma_quantile(shape, 0.025))(shapes), stats.gamma.ppf(0.025, shapes), rtol=1e-7)
