"""`drifting_share` against a dense oracle, and on the data that users have. Tests share shapes, to share programs."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats

import tte_jax as tte
from benchmarks.drift_scores import delayed, gamma_delay
from tests.cohorts.drift.oracles import CHANCES, WIDTHS, Dense, jacobian
from tests.support import central_difference, close
from tte_jax.backend.xla import is_thread_safe
from tte_jax.cohorts.drift.curves import DELAY_PARAMETERS
from tte_jax.cohorts.drift.model import DelayPrior
from tte_jax.cohorts.drift.noise import scatter
from tte_jax.cohorts.drift.pool import pooled_priors

DAYS = np.arange(120)
CASES = np.round(300 + 2500 * np.sin(DAYS / 17) ** 4)
RATE = np.interp(DAYS, [40, 80], [0.06, 0.03])
DELAYS = {"death": gamma_delay(8, 4, 28), "recovery": gamma_delay(5, 3, 28)}
NOTHING = np.zeros(len(DAYS), bool)


def counts(seed=0, cases=CASES, recovering=0.9):
    random, shares = np.random.default_rng(seed), {"death": RATE, "recovery": recovering * (1 - RATE)}
    return {mode: 1.0 * random.poisson(delayed(cases * shares[mode], DELAYS[mode])) for mode in DELAYS}


def fit_daily(cases=CASES, outflow=None, accumulated=NOTHING, **options):
    outflow = counts() if outflow is None else outflow
    return tte.drifting_share(cases, outflow, max_lag=27, window=7, accumulated=accumulated, **options)


def totalled(values, report_days):
    totals = np.full(len(values), np.nan)
    totals[report_days] = np.diff(np.cumsum(values)[report_days], prepend=0)
    return totals


def test_the_fit_is_the_peak_of_the_documented_posterior():
    outflow = counts()
    deaths = totalled(outflow["death"], np.setdiff1d(DAYS, [30, 31, 32, 33, 90]))
    deaths[55:66], deaths[100] = np.nan, deaths[100] + 200
    accumulated = np.isin(DAYS, [34, 91])
    fit = fit_daily(outflow=outflow | {"death": deaths}, accumulated=accumulated)
    dense = Dense(CASES, deaths, accumulated, lags=28, window=7, spacing=7)
    walk_variance, excess = 7 * fit.drift[0] ** 2, fit.noise[0] ** 2 / 2.5
    peak = dense.peak(walk_variance, excess)
    close(fit.share[0], special.expit(dense.logit(peak))[28:], rtol=1e-5)
    close(fit.pmf[0], dense.pmf(peak), rtol=1e-4)
    close(dense.sums @ fit.hindcast[0] + 0.01, dense.mean(peak), rtol=1e-5)

    covariance = np.linalg.inv(dense.information(peak, walk_variance, excess))

    def bounds(figure):
        slope = jacobian(figure, peak)
        margin = stats.norm.ppf(0.95) * np.sqrt(np.sum(slope @ covariance * slope, axis=-1))
        return np.array([figure(peak) - margin, figure(peak) + margin])

    close(np.array(fit.interval(level=0.9))[:, 0], special.expit(bounds(dense.logit))[:, 28:], rtol=1e-4)
    odds = bounds(lambda x: special.logit(dense.pmf(x)))
    close(np.array(fit.pmf_interval(level=0.9))[:, 0], special.expit(odds), rtol=1e-3)
    log_mean = bounds(lambda x: np.log(dense.pmf(x) @ np.arange(28)))
    close(np.array(fit.mean_delay_interval(level=0.9))[:, 0], np.exp(log_mean), rtol=1e-4)
    slope = central_difference(lambda x: dense.log_marginal(peak, np.exp(x), excess), np.log(walk_variance), 1, 1e-3)
    close(slope, 0, atol=1e-3)


@given(st.integers(0, 10**5), st.floats(0.3, 3), st.floats(-14, 1))
def test_the_noise_is_the_mixture_of_negative_binomials(count, ratio, log_excess):
    mean, size = ratio * (count + 0.1), 1 / (np.exp(log_excess) * WIDTHS)
    expected = special.logsumexp(np.log(CHANCES) + stats.nbinom.logpmf(count, size, size / (size + mean)))
    with jax.enable_x64():
        found = scatter(np.array([1.0 * count]), np.array([mean]), np.array(log_excess)).loglik
    close(found, [expected - stats.poisson.logpmf(count, count)], rtol=1e-7, atol=1e-7)


def test_modes_are_recovered_in_any_order_and_sum_to_at_most_one():
    fit = fit_daily(outflow=counts(recovering=1))
    assert fit.share.sum(axis=0).max() <= 1
    close(fit.share[:, 15:105], np.array([RATE, 1 - RATE])[:, 15:105], rtol=0.2)
    close(fit.mean_delay(), [8, 5], atol=0.5)
    swapped = fit_daily(outflow=dict(zip(DELAYS, list(counts(recovering=1).values())[::-1], strict=True)))
    close(swapped.share[::-1], fit.share)
    close(np.array(swapped.interval())[:, ::-1], fit.interval())


def test_badly_reported_recoveries_leave_the_deaths_alone():
    outflow = counts()
    fit = fit_daily(outflow=outflow | {"recovery": 2 * outflow["recovery"]})
    close(fit.share[0], fit_daily().share[0])
    assert fit.share.sum(axis=0).max() <= 1
    assert any("shares reach 1" in note and note.endswith("(recovery).") for note in fit.notes)
    assert fit_daily().notes == []


@pytest.mark.slow
def test_a_mode_in_which_nothing_left_has_no_share():
    fit = fit_daily(outflow=counts() | {"death": 0.0 * DAYS})
    assert fit.ok
    assert fit.notes == ["Nothing was seen to leave, so there is no share or delay (death)."]
    for values in (fit.share, *fit.interval(), fit.mean_delay(), *fit.pmf_interval(), fit.forecast(14, key=0).upper):
        assert np.isnan(values[0]).all()
        assert np.isfinite(values[1]).all()


@pytest.mark.parametrize("every", [7, 30])
def test_totals_over_several_periods_give_the_share(every):
    outflow = {mode: totalled(values, DAYS[every - 1 :: every]) for mode, values in counts().items()}
    fit = fit_daily(outflow=outflow, accumulated=~NOTHING)
    lower, upper = fit.interval()
    assert np.mean((lower[0] <= RATE) & (upper[0] >= RATE)) > 0.9
    close(fit.overall_share[0], CASES @ RATE / CASES.sum(), rtol=0.03)
    if every == 7:
        assert np.isnan(fit.residuals[0, 7:13]).all()
        close(fit.residuals[0, 13], outflow["death"][13] - fit.hindcast[0, 7:14].sum())


def test_a_backlog_counts_in_the_overall_share_and_hardly_moves_its_cohorts():
    cases = np.where(DAYS < 90, CASES, 0) * (DAYS >= 7)
    outflow = counts(cases=cases)
    usual = fit_daily(cases, outflow)
    outflow["death"][60] += 1500
    fit = fit_daily(cases, outflow)
    close(fit.overall_share, [values.sum() / cases.sum() for values in outflow.values()], rtol=1e-3)
    assert fit.share[0, 52] < 1.5 * usual.share[0, 52] < (1 + 1500 / outflow["death"][57:64].sum()) * RATE[52] * 2


@pytest.mark.parametrize("first", [20, 27, 35])
def test_a_series_that_starts_mid_wave_keeps_its_share(first):
    """Leading periods with no inflow and no report are padding, as where groups start at different dates."""
    exact = {mode: delayed(CASES * share, DELAYS[mode]) for mode, share in {"death": 0.05, "recovery": 0.5}.items()}
    cut = fit_daily(CASES[first:], {mode: values[first:] for mode, values in exact.items()}, NOTHING[first:])
    close(cut.share[0], np.full(120 - first, 0.05), rtol=0.05)
    close(cut.overall_share, [0.05, 0.5], rtol=0.02)
    padded = fit_daily(CASES * (first <= DAYS), {mode: np.where(first > DAYS, np.nan, x) for mode, x in exact.items()})
    close(padded.share[:, first:], cut.share, rtol=1e-6)


def test_the_latest_well_determined_cohort():
    fit = fit_daily()
    half_due = [np.argmax(pmf.cumsum() >= 0.5) for pmf in fit.pmf]
    assert fit.latest_period.tolist() == [119 - lag for lag in half_due]
    at_latest = [0, 1], fit.latest_period
    close(fit.latest_share, fit.share[at_latest])
    close(fit.latest_interval(), [bound[at_latest] for bound in fit.interval()])
    two_deaths = fit_daily(outflow=counts() | {"death": 1.0 * np.isin(DAYS, [40, 90])})
    assert two_deaths.latest_period[0] == -1
    assert np.isnan([two_deaths.latest_share[0], two_deaths.latest_interval()[1][0]]).all()
    assert [note.split(",")[0] for note in two_deaths.notes] == [
        "The counts are too few or too recent to pin down any one cohort's share (death).",
        "The counts say little of the delay",
    ]


def test_one_smooth_wave_gets_a_note():
    cases = np.round(3000 * np.exp(-(((DAYS - 60) / 20) ** 2)))
    assert any("one smooth wave" in note for note in fit_daily(cases, counts(cases=cases)).notes)


def test_strays_are_left_out_or_stop_the_fit():
    cases = CASES * (DAYS >= 10)
    outflow = counts(cases=cases)
    clean = fit_daily(cases, outflow)
    outflow["death"][3] = 2
    fit = fit_daily(cases, outflow)
    close(fit.share, clean.share)
    assert fit.notes == ["Outflow with no inflow before it was left out (death: 2, in period 3, counted from 0)."]
    outflow["death"][3] = 2000
    assert fit_daily(cases, outflow).status_name == "outflow_without_inflow"


@pytest.mark.slow
def test_a_forecast_follows_the_cohorts_and_each_plan():
    fit = fit_daily(np.stack([CASES, CASES]))
    plans = np.array([np.zeros(14), np.full(14, 2000)])
    forecast = fit.forecast(14, inflow=plans, key=[0, 0])
    for plan, mean in zip(plans, forecast.mean, strict=True):
        for share, pmf, own in zip(fit.share[0], fit.pmf[0], mean, strict=True):
            close(own.sum(), delayed(np.append(CASES * share, plan * share[-1]), pmf)[120:].sum(), rtol=0.03)
    assert forecast.first_period.tolist() == [120, 120]
    assert (forecast.total_variance > forecast.total).all()
    assert (forecast.spares(0.975) == forecast.total_upper).all()
    close(pickle.loads(pickle.dumps(fit))[1].forecast(14, inflow=plans[1], key=0).upper, forecast.upper[1])


def test_a_daily_forecast_allows_for_the_weekly_rhythm_and_a_weekly_one_need_not():
    rhythm = np.array([1.4, 1.4, 1.4, 1.2, 1, 0.3, 0.3])[DAYS % 7]
    even = {mode: np.round(delayed(100 * CASES * RATE, delay)) for mode, delay in DELAYS.items()}
    smooth, uneven = (
        fit_daily(100 * CASES, {mode: values * factor for mode, values in even.items()}).forecast(14, key=0)
        for factor in (1, rhythm)
    )
    assert smooth.lower[0, 0] > 0.5 * smooth.mean[0, 0]
    close(
        uneven.lower[0, 0] / uneven.mean[0, 0], stats.gamma(1 / rhythm.var(), scale=rhythm.var()).ppf(0.025), rtol=0.2
    )
    close(uneven.total_upper[0, 13], smooth.total_upper[0, 13], rtol=0.15)


def test_groups_of_different_lengths_have_bounds_of_their_own_length():
    rows, outflow = np.r_[DAYS, DAYS[:100]], counts()
    by = np.repeat(["long", "short"], [120, 100])
    fit = fit_daily(CASES[rows], {mode: values[rows] for mode, values in outflow.items()}, NOTHING[rows], by=by)
    assert fit.interval()[0].shape == fit.share.shape == (2, 2, 120)
    assert np.isnan(fit.interval()[0][1, :, 100:]).all()
    assert fit["short"].interval()[0].shape == (2, 100)
    assert fit.to_frame().groupby("group").size().tolist() == [240, 200]


MONTHS = np.arange(60)
SHIPS = np.round(3000 + 1500 * np.sin(MONTHS / 3))


@pytest.mark.slow
def test_a_known_delay_by_month_from_a_launch():
    delay, share = 0.8 * gamma_delay(5, 2, 13), np.where(MONTHS < 30, 0.04, 0.08)
    fit = tte.drifting_share(SHIPS, delayed(SHIPS * share, delay), delay=delay, from_start=True)
    assert fit.window == 1
    close(fit.pmf[0], delay)
    close(fit.share[0, [0, 15, 45]], share[[0, 15, 45]], rtol=0.03)
    close(fit.mean_delay_interval(), [[delay @ np.arange(13) / 0.8]] * 2)
    close(fit.forecast(12, key=0).total[0, -1], delayed(np.pad(SHIPS * share, (0, 12)), delay)[60:].sum(), rtol=0.03)
    assert fit.notes == []
    weekly = delayed(SHIPS * share, delay) * np.where(MONTHS % 7 < 2, 0.5, 1.2)
    assert "pass window=7" in tte.drifting_share(SHIPS, weekly, delay=delay, from_start=True).notes[0]


@pytest.mark.parametrize(
    ("frequency", "max_lag", "window", "noted"),
    [
        ("D", 27, 7, False),
        ("D", 5, 1, False),
        ("W", 59, 1, False),
        ("MS", 59, 1, False),
        (None, 59, 7, True),
        (None, 29, 1, False),
    ],
)
def test_the_default_window(frequency, max_lag, window, noted, monkeypatch):
    monkeypatch.setattr("tte_jax.engine.batch.Batch.run", lambda batch, *_, options: (options, batch.reader.provenance))
    monkeypatch.setattr("tte_jax.engine.batch.Batch.finish", lambda _, found, **names: found)
    monkeypatch.setattr("tte_jax.cohorts.drift.estimator.warn_if_late", lambda fit: None)
    ships = pd.Series(SHIPS, pd.date_range("2020-01-01", periods=60, freq=frequency)) if frequency else SHIPS
    options, provenance = tte.drifting_share(ships, ships // 10, max_lag=max_lag)
    assert options.window == window
    assert any("taken as daily" in note for note in provenance.notes) == noted


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": True}, "pool needs several data sets"),
        ({"pool": True, "delay": [1.0]}, "Give delay or pool"),
        ({"pool": "yes"}, "pool must be"),
        ({"window": 0}, "window must be"),
        ({"max_lag": -1}, "max_lag must be"),
        ({"max_lag": 2, "delay": [0.25] * 4}, "lags 0 to max_lag"),
        ({"max_lag": 10**6}, "Lower max_lag"),
        ({"window": 10**6}, "Lower max_lag"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        tte.drifting_share(SHIPS, SHIPS // 10, **options)


def test_a_pooled_prior_is_the_prediction_from_the_other_regions(x64, monkeypatch):
    """With normal evidence and one spread, the centre has a closed form. A failed region adds nothing."""
    monkeypatch.setattr("tte_jax.cohorts.drift.pool._SPREADS", np.array([0.3]))
    seen, variances = np.random.default_rng(0).normal(size=(4, 1, 8)), np.array([0.5, 1, 2, np.nan])[:, None, None]
    identity = np.tile(np.eye(8), (4, 1, 1, 1))
    posterior = seen / (1 + variances), identity * (variances / (1 + variances))[..., None]
    found = jax.jit(pooled_priors)(*posterior, DelayPrior(0 * seen, identity))
    weight = np.nan_to_num(1 / (variances + 0.09))
    others = 1 + weight.sum() - weight
    close(found.mean, (np.sum(weight * seen, axis=0) - weight * seen) / others)
    close(found.precision, identity / (1 / others + 0.09)[..., None], atol=1e-12)


@pytest.mark.slow
def test_pooled_regions_do_not_depend_on_their_order_or_on_a_hopeless_one():
    cases = np.round(CASES / np.array([[1], [40], [60]]))
    outflow = {mode: np.stack([counts(k, own)[mode] for k, own in enumerate(cases)]) for mode in DELAYS}
    alone, pooled = fit_daily(cases, outflow), fit_daily(cases, outflow, pool=True)
    assert (np.ptp(pooled.mean_delay_interval(), axis=0) < np.ptp(alone.mean_delay_interval(), axis=0))[1:].all()
    rows = [2, 0, 0, 1]
    long = {mode: values[rows].ravel() for mode, values in outflow.items()}
    is_fed = np.array([[1], [1], [0], [1]])
    by = np.repeat(["a", "b", "c", "d"], 120)
    with pytest.warns(tte.FitWarning, match="1 of 4") as caught:
        other = fit_daily((cases[rows] * is_fed).ravel(), long, np.tile(NOTHING, 4), by=by, pool=True)
    assert len(caught) == 1
    close(other[["b", "d", "a"]].share, pooled.share, rtol=1e-6)


def test_pooling_makes_no_batched_lapack_call(x64):
    """Two at once hung a machine with two cores, given enough regions."""
    mean, covariance = np.zeros((1000, 1, DELAY_PARAMETERS)), np.tile(np.eye(DELAY_PARAMETERS), (1000, 1, 1, 1))
    assert is_thread_safe(jax.jit(pooled_priors).lower(mean, covariance / 2, DelayPrior(mean, covariance)).as_text())


def test_the_overall_share_is_bounded_by_what_has_left_and_what_is_left():
    cases = CASES * (DAYS >= 7)
    fit = fit_daily(cases, counts(cases=cases, recovering=1))
    (lower, upper), crude = fit.overall_interval(), fit.crude_share()
    assert (crude < lower).all()
    pending = cases @ RATE - delayed(cases * RATE, DELAYS["death"]).sum()
    assert lower[0] < crude[0] + pending / cases.sum() < upper[0] < crude[0] + 2 * pending / cases.sum()
    assert (upper <= 1 - crude[::-1] + 1e-12).all()
    ended = fit_daily(cases * (DAYS < 80), counts(cases=cases * (DAYS < 80)))
    close(ended.overall_interval(), [ended.crude_share()] * 2, rtol=1e-6)


def test_a_share_near_one_has_a_lower_bound_and_a_forecast():
    cases = np.round(CASES / 100) * (DAYS >= 7)
    deaths = delayed(np.pad(cases, (0, 14)), DELAYS["death"])
    fit = fit_daily(cases, {"death": deaths[:120], "recovery": 0.0 * DAYS})
    assert fit.interval()[0][0, 20:110].min() > 0.7
    close(fit.forecast(14, key=0).total[0, -1], deaths[120:].sum(), rtol=0.1)


@pytest.mark.slow
def test_weekly_totals_and_quantiles_are_those_of_the_daily_forecast():
    fit = fit_daily()
    days, weeks = (fit.forecast(14, inflow=500, key=0, sum_over=span) for span in (1, 7))
    close(weeks.mean, days.mean.reshape(2, 2, 7).sum(axis=-1))
    close(weeks.total_variance, days.total_variance[:, 6::7])
    close([weeks.lower[:, 0], weeks.inflow], [days.total_lower[:, 6], [3500, 3500]])
    assert weeks.to_frame()[["ahead", "period"]][:2].to_numpy().tolist() == [[7, 120], [14, 127]]
    ranks, law = np.array([0.025, 0.3, 0.975]), (weeks.mean / weeks.variance)[..., None]
    close(weeks.quantile(ranks), stats.nbinom.ppf(ranks, weeks.mean[..., None] * law / (1 - law), law))
    close(days.quantile(0.975, total=True), days.total_upper)
    with pytest.raises(ValueError, match="not a whole number of sum_over 7"):
        fit.forecast(10, key=0, sum_over=7)


@pytest.mark.slow
@pytest.mark.parametrize("is_drifting", [True, False])
def test_a_projected_inflow_follows_a_damped_trend_and_widens_the_bounds(is_drifting):
    cases = np.round(1000 * np.exp(0.02 * DAYS))
    outflow = counts(cases=cases)
    fit = fit_daily(cases, outflow) if is_drifting else tte.deconvolve(cases, outflow, delay=DELAYS)
    projected = fit.forecast(14, inflow="projected", key=0)
    close(projected.inflow[[3, 10]], cases[-7:].mean() * np.exp(0.14 * np.array([0.6, 0.96])), rtol=0.01)
    planned = fit.forecast(14, inflow=projected.inflow, key=0)
    close(projected.total, planned.total, rtol=0.01)
    assert (projected.total_variance[:, -1] > 1.1 * planned.total_variance[:, -1]).all()
    assert (projected.inflow_lower < projected.inflow).all()
    assert "little more than a guess" in fit.forecast(30, inflow="projected", key=0).notes[-1]
