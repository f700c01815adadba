"""One small result of every kind, made with as many defaults as it allows."""

import jax.numpy as jnp
import numpy as np

import tte_jax as tte

TIME = np.array([2.0, 3, 5, 7, 8, 11, 12, 15, 17, 20, 24, 30])
EVENT = np.array([1, 1, 0, 1, 1, 1, 0, 1, 1, 1, 1, 0])
SIDE = np.arange(12) % 2
DATES = np.datetime64("2024-01-01") + np.arange(12)
COUNTS = np.array([1, 3, 5, 7, 9, 11, 6, 6, 6, 6, 6, 6])
INFLOW = np.array([100, 300, 200, 400, 100, 50, 500, 200, 300, 100, 400, 200])
OUTFLOW = np.round(np.convolve(INFLOW, [0.02, 0.04, 0.04])[:12])
DOSE = np.array([1.5, 0.2, 0.9, 2.1, 0.4, 1.1, 1.8, 0.1, 0.7, 1.2, 0.3, 0.5])
FLEET = np.array(list("aaabaabcbccc"))
SHIPPED, RETURNS = [100, 140, 150], [[3, 3, 5], [2, 4, np.nan], [4, np.nan, np.nan]]


def weibull_loglik(params, time, event):
    z = jnp.exp(params["log_shape"]) * (jnp.log(time) - params["log_scale"])
    return event * (params["log_shape"] + z) - jnp.exp(z)


def example_results():
    """One labelled result of every kind, and of every variant that has other columns."""
    one = {"by": ["a"] * 12}
    hybrid = tte.hybrid(TIME, EVENT, **one)
    growth = tte.crow_amsaa_grouped(COUNTS, dates=DATES, phases=2, **one)
    cohorts = tte.deconvolve(INFLOW, {"death": OUTFLOW}, max_lag=2, **one)
    covariates = {"dose": DOSE, "side": np.array(["left", "right"])[SIDE]}
    drift = tte.drifting_share(np.tile(INFLOW, 3), {"death": np.tile(OUTFLOW, 3)}, max_lag=2, by=["a"] * 36)
    warranty = tte.warranty(SHIPPED, RETURNS, by=["a"] * 3)
    pooled = tte.pooled_parametric(TIME, EVENT, by=FLEET)
    start, lives = {"log_scale": 2.0, "log_shape": 0.0}, {"time": TIME, "event": EVENT}
    return {
        "kaplan_meier": tte.kaplan_meier(TIME, EVENT, **one),
        "two axes": tte.kaplan_meier(np.broadcast_to(TIME, (2, 1, 12)), EVENT),
        "nelson_aalen": tte.nelson_aalen(TIME, EVENT, **one),
        "aalen_johansen": tte.aalen_johansen(TIME, EVENT * (1 + SIDE), **one),
        "logrank": tte.logrank(TIME, EVENT, SIDE, **one),
        "thaler": tte.thaler(TIME, EVENT, SIDE, **one),
        "piecewise_exponential": tte.piecewise_exponential(TIME, EVENT, breaks=[10], **one),
        "parametric": tte.parametric(TIME, EVENT, **one),
        "hybrid": hybrid,
        "hybrid forecast": hybrid.forecast(),
        "llgmm": tte.llgmm(TIME, EVENT, **one),
        "compare_lifetimes": tte.compare_lifetimes(TIME, EVENT, **one),
        "simulate_paths": tte.simulate_paths(hybrid, key=0, paths=8, threshold=0.5),
        "crow_amsaa": tte.crow_amsaa(TIME, **one),
        "crow_amsaa_grouped": growth,
        "growth forecast": growth.forecast([5.0]),
        "deconvolve": cohorts,
        "bootstrap": cohorts.bootstrap(0, replicates=5),
        "rolling": cohorts.rolling(6),
        "outflow forecast": cohorts.forecast(2, key=0),
        "reproduction": cohorts.reproduction(),
        "chain": cohorts.chain(),
        "sir": cohorts.chain().sir(3, contact_rate=0.5, population=100),
        "change points": tte.piecewise_exponential(TIME, EVENT, change_points=1, min_events=2, **one),
        "inspections": tte.parametric(TIME, upper=TIME + 4, shape=2.0, **one),
        "turnbull": tte.turnbull(TIME, TIME + 4, **one),
        "cox": tte.cox(TIME, EVENT, covariates, **one),
        "cox with strata and clusters": tte.cox(TIME, EVENT, DOSE, strata=SIDE, cluster=np.arange(12) // 2, **one),
        "aft": tte.aft(TIME, EVENT, covariates, **one),
        "concordance": tte.concordance(TIME, EVENT, DOSE, **one),
        "maximum_likelihood": tte.maximum_likelihood(weibull_loglik, start, lives, **one),
        "pooled_parametric": pooled,
        "population": pooled.population,
        "pooled_crow_amsaa": tte.pooled_crow_amsaa(TIME, by=FLEET, end=30.0),
        "mean_cumulative": tte.mean_cumulative(TIME, ~np.isin(TIME, [24, 30]), SIDE, **one),
        "warranty": warranty,
        "returns forecast": warranty.forecast(2),
        "drifting_share": drift,
        "drift forecast": drift.forecast(2, key=0),
    }


def example_study():
    return tte.study(lambda key, n: 1.0, lambda x: x, truth=1.0, scenarios={"n": [1]}, replicates=2, key=0)


def frame_facts(results):
    """The columns of every frame, and the keys of every dict that a function returns."""
    growth = results["crow_amsaa_grouped"]
    tables = {
        f"{name}: {method}": getattr(fit, method)()
        for name, fit in results.items()
        for method in ("summary", "to_frame")
    }
    tables |= {
        "fitted_frame": growth.fitted_frame(),
        "candidates": growth.candidates(),
        "study": example_study().to_frame(),
        **{f"datasets.{name}": getattr(tte.datasets, name)() for name in tte.datasets.__all__},
    }
    return {f"{name} has {column}" for name, table in tables.items() for column in table}


def comparison_facts():
    return {
        f"compare_deconvolutions has {x}" for x in tte.compare_deconvolutions(INFLOW, {"death": OUTFLOW}, max_lag=2)
    }
