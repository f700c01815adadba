"""How well the estimators do on an outbreak as it stood on the day: on real late reports, and in simulation."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import tte_jax as tte

from .drift_scores import CASES, TRUE_DELAY, known_cohorts, simulated_deaths

DAYS, DELAYS = 300, 61


class AsReported(NamedTuple):
    """A row for each state and cut, with its last 300 days."""

    place: np.ndarray
    cases: np.ndarray
    known: np.ndarray
    final: np.ndarray
    reports: np.ndarray
    """Those of up to 60 days. Later ones are in ``known`` alone."""
    in_time: np.ndarray
    """The final deaths that were reported within 60 days."""
    by_case_date: np.ndarray

    def true_share(self):
        """Of the 15 cohorts around the one 13 days before the last."""
        return self.by_case_date[:, -21:-6].sum(axis=1) / self.cases[:, -21:-6].sum(axis=1)


def as_reported(folder, first="2021-05-07", last="2022-04-08"):
    """Six Malaysian states, cut every 28 days, where the cohorts that are scored had 30 deaths."""
    cohorts = known_cohorts(folder).astype({"date": "datetime64[s]"})
    deaths = pd.read_csv(folder / "truth/deaths_as_reported.csv", parse_dates=["date", "reported"])
    rows = []
    for place, own in deaths.groupby("place"):
        for cut in pd.date_range(first, last, freq="28D"):
            days = pd.date_range(end=cut, periods=DAYS)
            truth = cohorts[cohorts.place == place].set_index("date").reindex(days).fillna({"cases": 0})
            if truth.deaths_by_case_date.iloc[-21:-6].sum() < 30:
                continue
            inside = own[own.date.isin(days)]
            day, delay = (inside.date - days[0]).dt.days, (inside.reported - inside.date).dt.days.clip(lower=0)
            whole = np.zeros((DAYS, max(delay.max() + 1, DELAYS)))
            np.add.at(whole, (day, delay), inside.deaths)
            is_due = np.add.outer(np.arange(DAYS), np.arange(whole.shape[1])) < DAYS
            counts = (whole * is_due).sum(axis=1), whole.sum(axis=1)
            triangles = np.where(is_due, whole, np.nan)[:, :DELAYS], whole[:, :DELAYS].sum(axis=1)
            rows.append((place, truth.cases, *counts, *triangles, truth.deaths_by_case_date.fillna(0)))
    return AsReported(*map(np.array, zip(*rows, strict=True)))


def score_recent_share(cuts, deaths, **options):
    fit, truth = tte.drifting_share(cuts.cases, deaths, **options), cuts.true_share()
    share, lower, upper = (x[:, 0, -14] for x in (fit.share, *fit.interval()))
    errors, overall = np.log(share / truth), cuts.by_case_date.sum(axis=1) / cuts.cases.sum(axis=1)
    least, most = (x[:, 0] for x in fit.overall_interval())
    return {
        "error": np.abs(errors).mean(),
        "bias": errors.mean(),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "ratio": np.median(upper / lower),
        "overall_coverage": np.mean((least <= overall) & (overall <= most)),
        "warned": np.mean([any("reported late" in note for note in notes) for notes in fit.notes]),
    }


def score_nowcasts(reports, final, ages):
    """The final counts of the periods of these ages, and the total that was still to be reported."""
    fit, periods = tte.nowcast(reports), -1 - np.asarray(ages)
    mean, lower, upper, reported, truth = (x[:, periods] for x in (fit.mean, *fit.interval(), fit.reported, final))
    (least, most), lacking = fit.unreported_interval(), np.sum(final - fit.reported, axis=1)
    return {
        "error": np.abs(mean - truth).sum() / truth.sum(),
        "error_as_known": np.abs(reported - truth).sum() / truth.sum(),
        "bias": mean.sum() / truth.sum() - 1,
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "total_coverage": np.mean((least <= lacking) & (lacking <= most)),
    }


# Simulation

GENERATION = tte.gamma_delay(5, 2.5, min_lag=1, max_lag=20)
RHYTHM = np.array([1.4, 1.25, 1.15, 1.1, 1.0, 0.6, 0.5])
TRUE_R = np.repeat([1.3, 0.8, 1.2, 0.9], 40)
EPIDEMICS = {
    "Poisson": {"rhythm": [1]},
    "A rhythm and 10% noise": {"noise": 0.1, "offspring": 0},
    "A rhythm and 30% noise": {"noise": 0.3, "offspring": 0},
    "The same, from 5 a day": {"noise": 0.3, "offspring": 0, "start": 5.0},
    "The same, with none at weekends": {"noise": 0.3, "offspring": 0, "rhythm": [2.8, 1.2, 1, 1, 1, 0, 0]},
    "A rhythm and superspreading": {"offspring": 6},
}
REPORTING = {
    "Simulated": (100.0, {}),
    "The same, from 5 a day": (5.0, {}),
    "The delay falls to 3 days": (100.0, {"last_mean": 3}),
    "The delay rises to 8 days": (100.0, {"last_mean": 8}),
}


def negative_binomial(random, mean, variance):
    scale = np.maximum(variance / np.maximum(mean, 1e-9) - 1, 1e-9)
    return random.poisson(random.gamma(mean / scale, scale))


def simulated_cases(replicates, *, start=100.0, noise=0.0, offspring=1.0, rhythm=RHYTHM, seed=0):
    """A renewal process seen through a rhythm and ``noise``. ``offspring`` is their variance over mean, or 0."""
    random, lags = np.random.default_rng(seed), len(GENERATION)
    infections = np.full((replicates, lags + len(TRUE_R)), start)
    for day, r in enumerate(TRUE_R):
        mean = r * infections[:, day + 1 : day + lags] @ GENERATION[:0:-1]
        infections[:, day + lags] = negative_binomial(random, mean, offspring * mean) if offspring else mean
    seen = infections[:, lags:] * np.resize(rhythm, len(TRUE_R))
    return 1.0 * negative_binomial(random, seen, seen + (noise * seen) ** 2) if noise else np.round(seen)


def score_reproduction(cases, **options):
    """In the windows within which R is constant, and in the last one alone, which is what an analyst reads."""
    lower, upper = tte.reproduction_number(cases, GENERATION, **options).interval()
    is_covered = np.where(np.isnan(lower), np.nan, (lower <= TRUE_R) & (upper >= TRUE_R))
    is_constant = np.arange(len(TRUE_R)) % 40 >= 6
    return {
        "coverage": np.nanmean(is_covered[:, is_constant]),
        "last_coverage": np.nanmean(is_covered[:, -1]),
        "ratio": np.nanmedian((upper / lower)[:, is_constant]),
    }


def simulated_reports(cases, *, last_mean=5.0, weekend=0.2, noise=0.2, seed=0):
    """Each day a report comes with a chance that is lower at weekends, and shared by all that are pending.

    The mean delay goes from 5 days to ``last_mean`` over the last 60. Gives the triangle of 28 delays.
    """
    random, (replicates, days) = np.random.default_rng(seed), cases.shape
    pending, reports = cases.astype(int), np.zeros((*cases.shape, 28))
    weekday = (np.arange(days + 28) + random.integers(0, 7, (replicates, 1))) % 7
    pace = np.where(weekday < 5, 1, weekend) * np.exp(noise * random.normal(size=weekday.shape))
    pace *= 1.3 / np.interp(np.arange(days + 28), [days - 60, days], [5, last_mean])
    for delay in range(28):
        chance = -np.expm1(-pace[:, delay : delay + days] * min(0.4 * (delay + 1), 1.2)) if delay < 27 else 1
        reports[..., delay] = new = random.binomial(pending, chance)
        pending = pending - new
    return np.where(np.add.outer(np.arange(days), np.arange(28)) < days, reports, np.nan)


def score_constant_share(replicates, days=170):
    """`deconvolve` in a rising wave with a share of 20%, and reports whose pace varies widely from day to day."""
    deaths = simulated_deaths(CASES, 0.2, (replicates,), seed=0)[:, 120:days]
    reports = simulated_reports(deaths, noise=0.5)
    known, before = np.nansum(reports, axis=-1), ((0, 0), (120, 0))
    outflow, whole = (
        np.pad(known, before, constant_values=np.nan),
        np.pad(reports, (*before, (0, 0)), constant_values=np.nan),
    )
    ways = {
        "The counts as known": {"completeness": 1},
        "The nowcast's `completeness=`": {"completeness": tte.nowcast(whole).completeness},
        "`reports=`": {"reports": whole},
    }
    scores = {}
    for name, options in ways.items():
        fit = tte.deconvolve(CASES[:days], outflow, delay=TRUE_DELAY, dispersion=1, **options)
        lower, upper = fit.share_interval()
        scores[name] = {"bias": fit.share.mean() / 0.2 - 1, "coverage": np.mean((lower <= 0.2) & (upper >= 0.2))}
    return scores
