"""A call of everything that takes a key, by each branch that draws."""

import jax
import numpy as np

import tte_jax as tte
from tests.released.examples import EVENT, INFLOW, OUTFLOW, TIME

_LAW = {"beta": [1.5, 0.5], "breaks": [3.0], "scale": 4.0}
_PMF = {"death": [0.1, 0.2], "recovery": [0.3, 0.1]}


def _paths(**options):
    ensemble = tte.simulate_paths(key=1, times=[0, 0.5, 2], rate=0.3, sigma=0.2, keep=5, **options)
    return {"paths": ensemble.paths, "brownian": ensemble.brownian, "mean": ensemble.mean}


def _deconvolution():
    return tte.deconvolve(INFLOW, {"death": OUTFLOW}, max_lag=2)


def _sums(draws):
    """A sampler that changes may leave a few draws as they were. These sums see any count among a great many."""
    flat = np.ravel(draws["counts"] if isinstance(draws, dict) else draws)
    return {"sums": [np.sum(part * np.linspace(1, 2, len(part))) for part in np.array_split(flat, 32)]}


def _many_counts(**options):
    return _sums(tte.simulate_growth_counts(0, 345, **{"beta": 1.2, "scale": 100, "batch": 2000} | options))


def _many_cohorts(**options):
    return _sums(tte.simulate_cohorts(1, np.tile(INFLOW, 10), _PMF, batch=500, **options)["outflow"]["death"])


def _bootstrap_of_two_modes():
    fit = tte.deconvolve(10 * INFLOW, {"death": 10 * OUTFLOW, "recovery": 20 * OUTFLOW}, max_lag=2)
    return {"lower": fit.bootstrap(1, replicates=50).share_lower}


def _drift_forecast():
    fit = tte.drifting_share(np.tile(INFLOW, 3), {"death": np.tile(OUTFLOW, 3)}, max_lag=2)
    return {"variance": fit.forecast(2, key=1).total_variance}


DRAWS = {
    "lifetimes": lambda: tte.simulate_lifetimes(1, 4, shape=1.5, censoring_rate=0.5),
    "lifetimes, JAX key": lambda: tte.simulate_lifetimes(jax.random.key(2), 4),
    "lifetimes, old JAX key": lambda: tte.simulate_lifetimes(jax.random.PRNGKey(3), 4),
    "lifetimes, long seed": lambda: tte.simulate_lifetimes(2**40 + 5, 4),
    "lifetimes, batch": lambda: tte.simulate_lifetimes(1, 4, batch=(2, 2)),
    "lifetimes, key for each": lambda: tte.simulate_lifetimes(jax.random.split(jax.random.key(1)), 4, batch=2),
    "lifetimes, float32": lambda: tte.simulate_lifetimes(1, 4, censoring_rate=0.5, dtype="float32"),
    "lifetimes, lognormal": lambda: tte.simulate_lifetimes(1, 4, family="lognormal", max_entry=1, frailty=0.5),
    "lifetimes, loglogistic": lambda: tte.simulate_lifetimes(1, 4, family="loglogistic", resolution=0.01, end=3),
    "growth times": lambda: tte.simulate_growth_times(1, 30, **_LAW, end=5.0, batch=2),
    "growth counts": lambda: tte.simulate_growth_counts(1, 6, **_LAW, batch=2),
    "growth counts, large": lambda: tte.simulate_growth_counts(1, 6, **_LAW | {"scale": 1e6}),
    "growth counts, dispersed": lambda: tte.simulate_growth_counts(1, 6, **_LAW, dispersion=3),
    "cohorts": lambda: tte.simulate_cohorts(1, INFLOW, _PMF, batch=2)["outflow"],
    "cohorts, noisy": lambda: tte.simulate_cohorts(1, INFLOW, _PMF, weekday=[1.2] * 5 + [0.5] * 2, dispersion=3)[
        "outflow"
    ],
    "paths": lambda: _paths(paths=10_000),
    "paths, antithetic": lambda: _paths(paths=8, antithetic=True, scheme="exact", x0=[1.0, 2.0]),
    "llgmm": lambda: {"estimate": tte.llgmm(TIME, EVENT, model="linear", key=1).estimate},
    "bootstrap": lambda: {"lower": _deconvolution().bootstrap(1, replicates=5).share_lower},
    "forecast": lambda: {"variance": _deconvolution().forecast(2, key=1).total_variance},
    "lifetimes, covariates": lambda: tte.simulate_lifetimes(1, 4, coef=[0.5, -1.0], censoring_rate=0.5),
    "lifetimes, time effect": lambda: tte.simulate_lifetimes(1, 4, coef=[0.5], effect="time"),
    "drift forecast": _drift_forecast,
    "many lifetimes": lambda: _sums(tte.simulate_lifetimes(1, 200, censoring_rate=0.5, batch=2000)["time"]),
    "many growth times": lambda: _sums(tte.simulate_growth_times(1, 200, beta=0.7, batch=2000)["time"]),
    "many cohorts": _many_cohorts,
    "many cohorts, noisy": lambda: _many_cohorts(dispersion=3),
    "many small counts": lambda: _many_counts(scale=0.5),
    "many large counts": lambda: _many_counts(scale=1e6),
}
FROM_FITS = ("bootstrap", "forecast", "drift forecast", "bootstrap, two modes")
# These go through JAX's sampler for Poisson means of 10 and more, so each release of JAX has its own record.
COUNTS = {
    "many counts": _many_counts,
    "many counts, dispersed": lambda: _many_counts(dispersion=3),
    "bootstrap, two modes": _bootstrap_of_two_modes,
}


def draw(name):
    return {field: np.asarray(values, float) for field, values in (DRAWS | COUNTS)[name]().items()}


def fleet(key, shape):
    return tte.simulate_lifetimes(key, 15, shape=shape, censoring_rate=0.3)


def run_study(checkpoint=None):
    """A study of our own generator and estimator, in rounds of 1,024 with a checkpoint after each."""
    with tte.batching(chunk_size=32):
        return tte.study(
            fleet,
            tte.parametric,
            truth=lambda shape: {"shape": shape, "scale": 1.0},
            scenarios={"shape": [0.8, 2.0, 3.0]},
            replicates=2048,
            key=11,
            checkpoint=checkpoint,
            checkpoint_seconds=0,
        ).to_frame()


def run_study_of_counts(checkpoint=None, **options):
    """The same, with draws that depend on JAX's release."""
    with tte.batching(chunk_size=32):
        return tte.study(
            lambda key, beta: tte.simulate_growth_counts(key, 30, beta=beta, scale=100.0),
            {"grouped": lambda counts, ends: tte.crow_amsaa_grouped(counts, dispersion=1)},
            truth=lambda beta: {"beta": beta},
            scenarios={"beta": [0.8, 1.2, 1.0]},
            replicates=2048,
            key=11,
            checkpoint=checkpoint,
            checkpoint_seconds=0,
            **options,
        ).to_frame()
