"""How well `drifting_share` does: against known cohorts, in forecasts and in simulation, beside simpler estimates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import tte_jax as tte

MAX_LAG, BLOCK = 83, 28
LINE_LIST_DELAYS = {"Ohio": 16.9, "Malaysia": 6.4}


def gamma_delay(mean, shape, lags=MAX_LAG + 1):
    """A gamma distribution, rounded to whole periods."""
    pmf = np.diff(stats.gamma(shape, scale=mean / shape).cdf(np.arange(lags + 1) - 0.5))
    return pmf / pmf.sum()


def delayed(inflow, pmf):
    return np.apply_along_axis(lambda row: np.convolve(row, pmf)[: len(row)], -1, inflow)


FIXED_DELAY = gamma_delay(14, 3)


# Against known cohorts


def known_cohorts(folder):
    """A row for each place and day, with the deaths by the date of the death and by that of the case."""
    return pd.read_csv(folder / "truth/cohort_deaths.csv")


def by_place(days, column, fill):
    return days.assign(day=days.groupby("place").cumcount()).pivot(index="place", columns="day")[column].fillna(fill)


def in_blocks(values):
    """Sums over whole blocks from the start, without the last block's worth of days."""
    whole = (len(values) - BLOCK) // BLOCK * BLOCK
    return np.asarray(values)[:whole].reshape(-1, BLOCK).sum(axis=1)


def cohort_errors(days, shares):
    """Each place's mean |log(estimated / true deaths)|, over its blocks of cohorts with at least 30 deaths."""
    errors = {}
    for (place, rows), share in zip(days.groupby("place"), shares, strict=True):
        estimated, true = in_blocks(rows.cases * share[: len(rows)]), in_blocks(rows.deaths_by_case_date)
        errors[place] = np.abs(np.log(estimated[true >= 30] / true[true >= 30])).mean()
    return pd.Series(errors)


def drifting_cohorts(cases, deaths):
    fit = tte.drifting_share(cases, deaths, max_lag=MAX_LAG)
    return fit.share[:, 0], fit.mean_delay()[:, 0]


def constant_cohorts(cases, deaths):
    fit = tte.deconvolve(cases, deaths, max_lag=59, smooth=True)
    return np.broadcast_to(fit.share, cases.shape), fit.mean_delay()[:, 0]


def rolling_cohorts(cases, deaths):
    """Each window's share, given to the cohort that lies one mean delay before the window's middle."""
    fit, shares = tte.deconvolve(cases, deaths, max_lag=59, smooth=True), []
    for windows, delay in zip(fit.rolling(BLOCK), fit.mean_delay()[:, 0], strict=True):
        known = np.isfinite(windows.share[0])
        cohort = windows.period[known] - (BLOCK - 1) / 2 - delay
        shares.append(np.interp(np.arange(cases.shape[1]), cohort, windows.share[0, known]))
    return shares, np.full(len(cases), np.nan)


def fixed_delay_cohorts(cases, deaths):
    """Deaths over delayed cases, in the 28 days that centre on 14 days after each cohort."""
    seen, due = (
        delayed(np.pad(np.where(np.isnan(deaths), 0, x), ((0, 0), (0, BLOCK))), np.ones(BLOCK))[:, BLOCK:]
        for x in (deaths, delayed(cases, FIXED_DELAY))
    )
    return seen / np.maximum(due, 1e-9), np.full(len(cases), np.nan)


def score_cohorts(days, estimate):
    """The error and the mean delay of each place."""
    shares, delays = estimate(
        by_place(days, "cases", 0).to_numpy(float), by_place(days, "deaths", np.nan).to_numpy(float)
    )
    return cohort_errors(days, shares).to_frame("error").assign(mean_delay=delays)


# Forecasts


class Cuts(NamedTuple):
    """A row for each country and cut: what was known, padded to one length, and the next 21 days."""

    cases: np.ndarray
    deaths: np.ndarray
    day: np.ndarray
    next_cases: np.ndarray
    next_deaths: np.ndarray

    def last(self, values, days):
        return np.take_along_axis(values, self.day[:, None] + np.arange(-days, 0), axis=1)

    def held_cases(self):
        return np.repeat(self.last(self.cases, 7).mean(axis=1, keepdims=True), 21, axis=1)


def jhu_counts(folder):
    """Daily cases and deaths, with the countries in falling order of their deaths."""
    cases, deaths = (
        pd.read_csv(folder / f"jhu/time_series_covid19_{name}_global.csv")
        .drop(columns=["Province/State", "Lat", "Long"])
        .groupby("Country/Region")
        .sum()
        .to_numpy()
        for name in ("confirmed", "deaths")
    )
    order = np.argsort(-deaths[:, -1], kind="stable")
    return [np.nan_to_num(tte.clean_counts(x[order], cumulative=True, spread=True).counts) for x in (cases, deaths)]


def cut_series(cases, deaths, days):
    day = np.repeat(days, len(cases))
    cases, deaths = np.tile(cases, (len(days), 1)), np.tile(deaths, (len(days), 1))
    is_known, ahead = np.arange(cases.shape[1]) < day[:, None], day[:, None] + np.arange(21)
    known = np.where(is_known, cases, 0), np.where(is_known, deaths, np.nan)
    return Cuts(*known, day, *(np.take_along_axis(x, ahead, axis=1) for x in (cases, deaths)))


def from_fit(fit):
    def forecast(planned):
        ahead = fit.forecast(21, inflow=planned, key=0)
        return ahead.mean[:, 0], (ahead.total_lower[:, 0, 13], ahead.total_upper[:, 0, 13])

    return forecast


def drifting_forecast(cuts):
    return from_fit(tte.drifting_share(cuts.cases, cuts.deaths, max_lag=MAX_LAG))


def constant_forecast(cuts):
    return from_fit(tte.deconvolve(cuts.cases, cuts.deaths, smooth=True))


def last_week_forecast(cuts):
    return lambda planned: (np.tile(cuts.last(cuts.deaths, 7), 3), None)


def fixed_delay_forecast(cuts):
    ratio = cuts.last(cuts.deaths, 28).sum(axis=1) / cuts.last(delayed(cuts.cases, FIXED_DELAY), 28).sum(axis=1)
    recent = cuts.last(cuts.cases, MAX_LAG)
    return lambda planned: (ratio[:, None] * delayed(np.hstack([recent, planned]), FIXED_DELAY)[:, MAX_LAG:], None)


def score_forecasts(cuts, method, interval_days):
    """The error of days 8 to 21 with cases held, and the 95% interval of the next 14 days with the true cases."""
    forecast, outcome = method(cuts), cuts.next_deaths[:, 7:].sum(axis=1)
    expected = np.maximum(forecast(cuts.held_cases())[0][:, 7:].sum(axis=1), 1)
    errors = np.abs(np.log(expected[outcome >= 100] / outcome[outcome >= 100]))
    scores = {"error": errors.mean(), "forecasts": len(errors)}
    if (bounds := forecast(cuts.next_cases)[1]) is not None:
        outcome = cuts.next_deaths[:, :14].sum(axis=1)
        lower, upper, outcome = (x[np.isin(cuts.day, interval_days) & (outcome >= 100)] for x in (*bounds, outcome))
        scores["coverage"] = np.mean((lower <= outcome) & (outcome <= upper))
        scores |= {"ratio": np.median(upper / np.maximum(lower, 1)), "intervals": len(outcome)}
    return scores


def score_projection(cuts):
    """As `score_forecasts`, but nothing is known of the coming cases: they are held level, or projected."""
    fit, scores = tte.drifting_share(cuts.cases, cuts.deaths, max_lag=MAX_LAG), {}
    later, fortnight = cuts.next_deaths[:, 7:].sum(axis=1), cuts.next_deaths[:, :14].sum(axis=1)
    for name, inflow in {"held": cuts.held_cases(), "projected": "projected"}.items():
        weeks = fit.forecast(21, inflow=inflow, sum_over=7, key=0)
        errors = np.log(np.maximum(weeks.mean[:, 0, 1:].sum(axis=1), 1)[later >= 100] / later[later >= 100])
        lower, upper, outcome = (
            x[fortnight >= 100] for x in (weeks.total_lower[:, 0, 1], weeks.total_upper[:, 0, 1], fortnight)
        )
        scores[name] = {
            "error": np.abs(errors).mean(),
            "coverage": np.mean((lower <= outcome) & (outcome <= upper)),
            "ratio": np.median(upper / np.maximum(lower, 1)),
        }
    return scores


# Simulation

DAYS = np.arange(365)
WAVES = sum(
    height * np.exp(-(((DAYS - peak) / width) ** 2))
    for height, peak, width in [(800, 60, 22), (1500, 190, 30), (1100, 310, 25)]
)
CASES = np.round(WAVES + 30 * (1 - np.exp(-DAYS / 20)))
SHARES = {
    "constant": np.full(len(DAYS), 0.02),
    "falling": 0.04 * 0.25 ** (DAYS / DAYS[-1]),
    "stepped": np.where(DAYS < 180, 0.03, 0.015),
}
ONE_WAVE = np.round(1200 * np.exp(-(((DAYS - 180) / 70) ** 2)))
TRUE_DELAY = gamma_delay(17, 4)
TRUE_MEAN = TRUE_DELAY @ np.arange(len(TRUE_DELAY))


def simulated_deaths(cases, share, replicates, seed, noise=0.0):
    """Poisson counts, whose weekly sums have a further coefficient of variation of ``noise``."""
    random = np.random.default_rng(seed)
    mean = np.broadcast_to(delayed(cases * share, TRUE_DELAY), (*replicates, len(DAYS)))
    return random.poisson(mean * (random.gamma(1 / (7 * noise**2), 7 * noise**2, mean.shape) if noise else 1))


def score_simulation(share, replicates, *, cases=CASES, first_day=0, noise=0.0):
    """Each figure is a mean over the replicates. The counts before ``first_day`` are withheld."""
    deaths = simulated_deaths(cases, share, (replicates,), seed=0, noise=noise)
    fit = tte.drifting_share(cases[first_day:], deaths[:, first_day:], max_lag=MAX_LAG)
    (lower, upper), (shortest, longest), truth = fit.interval(), fit.mean_delay_interval(), share[first_day:]
    return {
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "ratio": np.median(upper / lower),
        "opening_bias": np.mean(fit.share[..., :BLOCK] / truth[:BLOCK]) - 1,
        "delay_error": np.mean(np.abs(fit.mean_delay() - TRUE_MEAN)),
        "delay_coverage": np.mean((shortest <= TRUE_MEAN) & (longest >= TRUE_MEAN)),
    }


def score_pooling(replicates, regions=30, deaths_each=50):
    """The mean delay's mean absolute error, alone and pooled, in regions whose waves come at different times."""
    random = np.random.default_rng(1)
    cases = np.stack([np.roll(CASES, shift) for shift in random.integers(-20, 20, regions)])
    share = SHARES["falling"] * random.uniform(0.7, 1.4, (regions, 1))
    cases = random.poisson(cases * deaths_each / np.sum(cases * share, axis=1, keepdims=True))
    deaths = simulated_deaths(cases, share, (replicates, regions), seed=2)
    scores = {}
    for name, pool in (("alone", False), ("pooled", True)):
        fit = tte.drifting_share(cases, deaths, max_lag=MAX_LAG, pool=pool)
        shortest, longest = fit.mean_delay_interval()
        scores[name] = np.mean(np.abs(fit.mean_delay() - TRUE_MEAN))
        scores[f"{name}_bias"] = np.mean(fit.mean_delay() - TRUE_MEAN)
        scores[f"{name}_coverage"] = np.mean((shortest <= TRUE_MEAN) & (longest >= TRUE_MEAN))
    return scores
