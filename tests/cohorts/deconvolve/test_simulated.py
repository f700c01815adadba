"""Known truth in, estimates out."""

import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.cohorts import oracles
from tests.support import close

INFLOW, DELAY = oracles.two_waves(), oracles.gamma_delay(45)
WEEK = np.array([1.3, 1.25, 1.15, 1.1, 1.05, 0.65, 0.5])


def comb(pmf):
    """The share of a delay that swings with the week."""
    return abs(pmf @ np.exp(2j * np.pi * np.arange(pmf.shape[-1]) / 7)) / pmf.sum(axis=-1)


@pytest.mark.slow
def test_a_rising_wave(optimised):
    data = tte.simulate_cohorts(0, INFLOW, 0.03 * DELAY, batch=200)
    assert 1300 < data["outflow"].sum(axis=1).mean() < 1700
    assert data["outflow"].sum(axis=1).mean() / INFLOW.sum() < 0.7 * 0.03
    plain, smooth = (tte.deconvolve(**data, max_lag=44, smooth=smooth) for smooth in (False, True))
    error = np.abs(np.cumsum(smooth.pmf[:, 0] / smooth.share - DELAY, axis=1)).max(axis=1)
    close(np.array([plain.share.mean(), smooth.share.mean()]) / 0.03, 1, rtol=0.015)
    assert error.mean() <= 0.08


@pytest.mark.slow
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("dispersion", [1, 10])
def test_the_share_interval_holds_its_level(smooth, dispersion, optimised):
    data = tte.simulate_cohorts(1, INFLOW, 0.03 * DELAY, dispersion=dispersion, batch=400)
    lower, upper = tte.deconvolve(**data, max_lag=44, smooth=smooth).share_interval()
    assert 0.92 <= np.mean((lower <= 0.03) & (upper >= 0.03)) <= 0.98


def test_with_a_known_delay_the_profile_is_that_of_one_poisson_count():
    data = tte.simulate_cohorts(2, INFLOW, 0.001 * DELAY)
    fit, deaths = tte.deconvolve(**data, delay=DELAY, dispersion=1), data["outflow"].sum()
    means = np.ravel(fit.share_interval()) / fit.share * deaths
    close(2 * (deaths * np.log(deaths / means) - deaths + means), [stats.chi2(1).ppf(0.95)] * 2, rtol=1e-3)


@pytest.mark.slow
def test_bootstrap_bands_and_forecasts_hold_their_level(optimised):
    whole = tte.simulate_cohorts(3, np.append(INFLOW, np.full(10, 3000)), 0.03 * DELAY, dispersion=3, batch=150)
    fit = tte.deconvolve(INFLOW, whole["outflow"][:, :120], max_lag=44, smooth=8)
    bands, truth = fit.bootstrap(0, replicates=60), 1 - DELAY.cumsum()[12]
    forecast, later = (fit.forecast(10, key=0, inflow=3000, replicates=30), whole["outflow"][:, 120:].sum(axis=1))
    rates = [
        np.mean((bands.share_lower <= 0.03) & (bands.share_upper >= 0.03)),
        np.mean((bands.survival_lower[:, 0, 12] <= truth) & (truth <= bands.survival_upper[:, 0, 12])),
        np.mean((forecast.total_lower[:, 0, -1] <= later) & (later <= forecast.total_upper[:, 0, -1])),
        np.mean(later <= forecast.spares(0.95)[:, 0, -1]),
    ]
    assert 0.87 <= min(rates) <= max(rates) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("smooth", [False, True])
def test_weekday_factors_are_recovered_and_leave_no_comb(smooth):
    inflow = np.round(20 * INFLOW * np.resize(np.roll(WEEK, 2), 120))
    data = tte.simulate_cohorts(4, inflow, 0.03 * DELAY, weekday=WEEK, batch=20)
    fit = tte.deconvolve(**data, max_lag=44, weekday=True, smooth=smooth)
    close(fit.weekday.mean(axis=(0, 1)), WEEK, atol=0.006)
    assert comb(fit.pmf).mean() < 0.06
    assert comb(tte.deconvolve(**data, max_lag=44).pmf).mean() > 0.6


@pytest.mark.slow
@pytest.mark.parametrize("refit_delay", [False, True])
def test_a_rolling_window_follows_a_falling_share(refit_delay):
    inflow, delay = np.round(3000 + 2500 * np.sin(np.arange(200) / 7)), oracles.gamma_delay(15, 4, 1.5)
    outflow = oracles.design(inflow * np.where(np.arange(200) < 100, 0.04, 0.01), 15) @ delay
    known = {"max_lag": 14} if refit_delay else {"delay": delay}
    rolling = tte.deconvolve(inflow, outflow, **known).rolling(50, step=50, refit_delay=refit_delay)
    close(rolling.period, [49, 99, 149, 199])
    close(rolling.share[0, [0, 1, 3]], [0.04, 0.04, 0.01], rtol=1e-5)
    assert (rolling.lower < rolling.share).all()
    assert (rolling.share < rolling.upper).all()


def test_the_simulators_dispersion():
    counts = tte.simulate_cohorts(5, [10_000], [0.01], dispersion=10, batch=4000)["outflow"]
    close([counts.mean() / 100, counts.var() / 1000], 1, rtol=0.04)


@pytest.mark.slow
def test_an_unsmoothed_fit_in_a_fast_rising_wave_says_that_its_share_is_too_high():
    rising = np.round(100 * 1.2 ** np.arange(30))
    for inflow, smooth, expected in ((rising, False, True), (rising, True, False), (rising[::-1], False, False)):
        fit = tte.deconvolve(inflow, np.convolve(inflow, [0.01] * 10)[:30].round(), max_lag=9, smooth=smooth)
        assert any("share is likely too high" in note for note in fit.notes) == expected
