"""Settings for deconvolution. The share is 3%, and the delay is that of the manual's example."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import tte_jax as tte

from .coverage import Bounds, Case, Setting, Target, easy, one_point_each

DAYS, AHEAD, SHARE = np.arange(100), 14, 0.03
DELAY = np.arange(30) ** 3 * np.exp(-np.arange(30) / 3)
DELAY /= DELAY.sum()
WAVE = np.exp(-(((DAYS - 30) / 12) ** 2))
UNEVEN = np.random.default_rng(0).exponential(size=len(DAYS)) * (DAYS < 70)


def deaths_from(key, cases):
    return tte.simulate_cohorts(key, jnp.round(cases), SHARE * DELAY)["outflow"]


def finished_wave(key, deaths, unevenness):
    """One finished wave, with `smooth=True`. The bands are over lags 0 to 28. An uneven inflow shows the delay well."""
    cases = (1 - unevenness) * WAVE / WAVE.sum() + unevenness * UNEVEN / UNEVEN.sum()
    cases, (draws, refits) = jnp.round(cases * deaths / SHARE), jax.random.split(key)
    bands = tte.deconvolve(cases, deaths_from(draws, cases), max_lag=29, smooth=True).bootstrap(refits)
    gone = np.cumsum(DELAY)[:-1]
    # At lag 0 the truth is exactly 1, which a bound may miss by the solver's tolerance.
    return {
        "survival given the mode": Bounds(bands.survival_lower[0, :-1], bands.survival_upper[0, :-1] + 1e-9, 1 - gone),
        "overall survival": Bounds(bands.overall_lower[:-1], bands.overall_upper[:-1] + 1e-9, 1 - SHARE * gone),
        "share, bootstrap": Bounds(bands.share_lower[0], bands.share_upper[0], SHARE),
    }


def rising_wave(key, growth, earlier_wave, *, smooth):
    cases = jnp.round(earlier_wave * WAVE + 2500 * jnp.exp(growth * (DAYS - DAYS[-1])))
    draws, refits = jax.random.split(key)
    deaths = deaths_from(draws, jnp.append(cases, jnp.full(AHEAD, 2500)))
    fit = tte.deconvolve(cases, deaths[:-AHEAD], max_lag=29, smooth=smooth)
    bands, forecast = fit.bootstrap(refits), fit.forecast(AHEAD, inflow=2500, key=refits)
    return {
        "share, bootstrap": Bounds(bands.share_lower[0], bands.share_upper[0], SHARE),
        "share, profile": Bounds(*(bound[0] for bound in fit.share_interval()), SHARE),
        "forecast": Bounds(forecast.total_lower[0, -1], forecast.total_upper[0, -1], deaths[-AHEAD:].sum()),
    }


def rising_wave_setting(smooth, cases):
    draw_and_fit = functools.partial(rising_wave, smooth=smooth)
    draw_and_fit.__doc__ = f"""Cases grow to 2,500 a day, with `smooth={smooth}`. The forecast is of 14 more such days.
        In the case "After a wave", growth is 5% a day, and an earlier wave has shown the delay."""
    return Setting(draw_and_fit, one_point_each("share, bootstrap", "share, profile", "forecast"), cases, 400)


def known_delay(key, deaths):
    """One finished wave with the delay known. The window is days 32 to 45. The chain has the true rates."""
    cases = jnp.round(WAVE / WAVE.sum() * deaths / SHARE)
    outflow = deaths_from(key, cases)
    windows = tte.deconvolve(cases[:46], outflow[:46], delay=DELAY).rolling(14, step=46)
    pmf, crude = SHARE * DELAY, tte.deconvolve(cases, outflow, delay=DELAY).crude_interval()
    chain = tte.markov_chain(np.append(pmf / (1 - np.cumsum(pmf) + pmf), 0)).forecast(40, inflow=cases[:40])
    return {
        "rolling share": Bounds(windows.lower[0, 0], windows.upper[0, 0], SHARE),
        "crude share": Bounds(crude[0][0], crude[1][0], SHARE),
        "chain's forecast": Bounds(chain.total_lower[0, -1], chain.total_upper[0, -1], outflow[:40].sum()),
    }


def drifting(key, waves, last_share):
    """`drifting_share` on 200 days, with `from_start=True` and `max_lag=29`. Waves of 3,000 cases a day stand on a
    steady 200, and the share falls steadily from 4%. Shares are of days 40, 60, ..., 160."""
    days, (draws, refits) = np.arange(200 + AHEAD), jax.random.split(key)
    cases = jnp.round(200 + 3000 * jnp.sin(jnp.pi * waves * days / 200) ** 4)
    share = 0.04 * jnp.power(last_share / 0.04, days / 200)
    deaths = 1.0 * jax.random.poisson(draws, jnp.convolve(cases * share, DELAY)[: len(days)])
    fit = tte.drifting_share(cases[:200], deaths[:200], max_lag=29, from_start=True)
    forecast, shown = fit.forecast(AHEAD, inflow=cases[200:], key=refits), slice(40, 161, 20)
    leaving = (cases * share)[:200]
    pending = jax.random.poisson(jax.random.fold_in(draws, 1), leaving.sum() - jnp.convolve(leaving, DELAY)[:200].sum())
    overall = (deaths[:200].sum() + pending) / cases[:200].sum()
    return {
        "share": Bounds(*(bound[0, shown] for bound in fit.interval()), share[shown]),
        "latest share": Bounds(*(bound[0] for bound in fit.latest_interval()), share[fit.latest_period[0]]),
        "overall share": Bounds(*(bound[0] for bound in fit.overall_interval()), overall),
        "mean delay": Bounds(*(bound[0] for bound in fit.mean_delay_interval()), DELAY @ np.arange(30)),
        "delay at lags 3 to 24": Bounds(*(bound[0, 3:25] for bound in fit.pmf_interval()), DELAY[3:25]),
        "forecast": Bounds(forecast.total_lower[0, -1], forecast.total_upper[0, -1], deaths[200:].sum()),
    }


def outbreak(key, last_cases, noise):
    """100 days of cases that grow by 3% a day, with a weekly rhythm and negative binomial noise. R is that of the last
    week, and the nowcast is of each of its days. A report takes 4 days on average, and few come at weekends."""
    (scatter, reporting), generation = jax.random.split(key), tte.gamma_delay(5, 2.5, min_lag=1, max_lag=20)
    rhythm = np.resize([1.4, 1.25, 1.15, 1.1, 1.0, 0.6, 0.5], len(DAYS))
    mean = (
        last_cases
        * np.exp(0.03 * (DAYS - DAYS[-1]))
        * rhythm
        * jax.random.gamma(scatter, noise**-2, DAYS.shape)
        * noise**2
    )
    day_of_report = np.add.outer(DAYS, np.arange(21))
    chances = tte.gamma_delay(4, 3, max_lag=20) * np.where(day_of_report % 7 < 5, 1, 0.2)
    reports = 1.0 * jax.random.poisson(reporting, mean[:, None] * chances / chances.sum(axis=1, keepdims=True))
    cases, so_far = reports.sum(axis=1), tte.nowcast(jnp.where(day_of_report <= DAYS[-1], reports, np.nan))
    fit, r = tte.reproduction_number(cases, generation), 1 / (generation @ np.exp(-0.03 * np.arange(21)))
    return {
        "nowcast": Bounds(*(bound[-7:] for bound in so_far.interval()), cases[-7:]),
        "all unreported": Bounds(*so_far.unreported_interval(), jnp.sum(cases - so_far.reported)),
        "R": Bounds(*(bound[-1] for bound in fit.interval()), r),
        "growth rate": Bounds(*(bound[-1] for bound in fit.growth_interval()), 0.03),
    }


def _rising(growth):
    targets = dict.fromkeys(["share, bootstrap", "forecast"], Target(0.9))
    return Case({"growth": growth, "earlier_wave": 0.0}, targets)


def _easy(share, forecast):
    return Case({"growth": 0.05, "earlier_wave": 900.0}, {"share, bootstrap": easy(share), "forecast": easy(forecast)})


SETTINGS = {
    "finished-wave": Setting(
        finished_wave,
        {"survival given the mode": 29, "overall survival": 29, "share, bootstrap": 1},
        {
            "1,500 deaths": Case(
                {"deaths": 1500.0, "unevenness": 0.0}, {"survival given the mode": Target(0.9, each_point=0.8)}
            ),
            "20,000 deaths, uneven": Case(
                {"deaths": 20_000.0, "unevenness": 1.0}, {"survival given the mode": easy(0.0201)}
            ),
        },
        400,
    ),
    "rising-wave": rising_wave_setting(
        True, {"5% a day": _rising(0.05), "10% a day": _rising(0.1), "After a wave": _easy(0.00345, 143)}
    ),
    "rising-wave-unsmoothed": rising_wave_setting(
        False, {"5% a day": _rising(0.05), "After a wave": _easy(0.00351, 146)}
    ),
    "known-delay": Setting(
        known_delay,
        one_point_each("rolling share", "crude share", "chain's forecast"),
        {f"{deaths:,} deaths": Case({"deaths": float(deaths)}) for deaths in (30, 1500)},
        2000,
    ),
    "outbreak": Setting(
        outbreak,
        {"nowcast": 7} | one_point_each("all unreported", "R", "growth rate"),
        {
            f"{cases:,} a day, {noise:.0%} noise": Case({"last_cases": float(cases), "noise": noise})
            for cases, noise in ((20, 0.3), (2000, 0.1), (2000, 0.3))
        },
        1000,
    ),
    "drifting-share": Setting(
        drifting,
        {
            "share": 7,
            "latest share": 1,
            "overall share": 1,
            "mean delay": 1,
            "delay at lags 3 to 24": 22,
            "forecast": 1,
        },
        {
            "Three waves, to 1%": Case({"waves": 3.0, "last_share": 0.01}),
            "One wave on a steady inflow, to 1%": Case({"waves": 1.0, "last_share": 0.01}),
        },
        400,
    ),
}
