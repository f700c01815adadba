"""The benchmarks' inputs, as NumPy arrays."""

import io
import os
import sys
from pathlib import Path

import numpy as np


def lifetimes(fits, rows, seed=0, ties=True, steps=100):
    """Weibull lives with about 30% censored. With ``ties`` they are rounded up, to ``steps`` in a unit of time."""
    random = np.random.default_rng(seed)
    life, censoring = random.weibull(1.5, (fits, rows)), random.exponential(2.4, (fits, rows))
    time = np.minimum(life, censoring)
    return np.ceil(steps * time) / steps if ties else time, life <= censoring


def fleets(groups, *, shuffled):
    """A long frame of such lives at twice the scale, with 100 to 300 rows for each of the groups' names.

    It has been through a file, and holds the names as Arrow strings, as pandas 3 does by default.
    """
    import pandas as pd

    sizes = np.random.default_rng(0).integers(100, 301, groups)
    (time,), (event,) = lifetimes(1, sizes.sum(), steps=1000)
    names = np.array([f"fleet {number:05}" for number in range(groups)], object)
    frame = pd.DataFrame({"fleet": np.repeat(names, sizes), "time": 2 * time, "event": event})
    text = (frame.sample(frac=1, random_state=0) if shuffled else frame).to_csv(index=False)
    return pd.read_csv(io.StringIO(text), dtype={"fleet": pd.StringDtype("pyarrow", na_value=np.nan)})


def failures(fits, count, seed=0):
    """Exactly ``count`` distinct failure times in each sample, among 10% of censorings."""
    random, rows = np.random.default_rng(seed), count * 10 // 9
    return 1 + 100 * random.weibull(1.5, (fits, rows)), random.permuted(
        np.tile(np.arange(rows) < count, (fits, 1)), axis=1
    )


def growth_counts(fits, periods, phases=1, seed=0):
    random, t = np.random.default_rng(seed), np.arange(1.0, periods + 1)
    slopes = random.uniform(0.6, 1.6, (fits, phases))[:, (phases * np.arange(periods)) // periods]
    mean = 20 * np.exp(np.cumsum(slopes * np.diff(np.log(t), prepend=0), axis=1))
    return random.poisson(np.diff(mean, prepend=0)).astype(float)


def countries_in_2020():
    """Cases and deaths of the JHU countries that can be fitted, or simulated stand-ins; and which it is."""
    import tte_jax as tte

    if not os.environ.get("TTE_DATA_DIR"):
        print(
            "TTE_DATA_DIR is not set, so simulated regions stand in for the JHU files (see docs/architecture.md).",
            file=sys.stderr,
        )
        random = np.random.default_rng(0)
        cases = 1.0 + random.poisson(30 * np.exp(np.cumsum(random.normal(0.005, 0.08, (175, 345)), axis=1)))
        delay = np.arange(60) ** 3 * np.exp(-np.arange(60) / 4)
        return (
            cases,
            1.0 * random.poisson([np.convolve(x, 0.02 * delay / delay.sum())[:345] for x in cases]),
            "simulated",
        )
    import pandas as pd

    def counts(name):
        frame = pd.read_csv(Path(os.environ["TTE_DATA_DIR"], f"jhu/time_series_covid19_{name}_global.csv"))
        totals = frame.groupby("Country/Region").sum(numeric_only=True).loc[:, "1/22/20":"12/31/20"]
        return tte.clean_counts(totals, cumulative=True, spread=True).counts

    cases, deaths = counts("confirmed"), counts("deaths")
    reached = np.array([np.convolve(x, np.ones(60))[:345] > 0 for x in cases])
    usable = (deaths.sum(axis=1) > 0) & np.all(reached | (deaths == 0), axis=1)
    return cases[usable], deaths[usable], "JHU"


def with_covariates(fits, rows, columns, seed=0, ties=True):
    """Weibull lifetimes under normal covariates, about a third censored. With ``ties`` the times are thousandths."""
    rng = np.random.default_rng(seed)
    covariates = rng.standard_normal((fits, rows, columns))
    risk = np.exp(covariates @ (np.linspace(1, -1, columns) / columns**0.5))
    failure, censoring = (rng.exponential(size=(fits, rows)) / risk) ** (1 / 1.5), rng.exponential(2.2, (fits, rows))
    time = np.minimum(failure, censoring)
    return np.ceil(time * 1000) / 1000 if ties else time, (failure <= censoring).astype(np.int32), covariates


def inspected(time, event, seed=0):
    """The same lives, seen only at inspections 0.25 apart. Each unit has its own schedule, so the intervals overlap."""
    lead = np.random.default_rng(seed).integers(0, 25, time.shape) / 100
    upper = np.ceil((time + lead) / 0.25) * 0.25 - lead
    return {"time": np.maximum(upper - 0.25, 0).round(2), "upper": np.where(event, upper.round(2), np.inf)}


def nevada_charts(members, cohorts, seed=0):
    """Cohorts of 500, of which about 1% come back in a period, and more as they age."""
    returns = np.random.default_rng(seed).poisson(4 * np.arange(1, cohorts + 1) ** 0.4, (members, cohorts, cohorts))
    return {"shipped": np.full((members, cohorts), 500.0), "returns": np.where(np.tri(cohorts)[::-1], returns, np.nan)}
