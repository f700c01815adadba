"""Every estimator, likelihood and simulator, with the methods of its result, on made-up data of any size.

The check of an accelerator runs these, and so do the tests of that code on a CPU.
"""

import functools
from collections.abc import Callable
from operator import methodcaller as method
from types import MappingProxyType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import tte_jax as tte

from . import data as made_up


class Size(NamedTuple):
    members: int
    rows: int = 200
    periods: int = 345
    lags: int = 60
    modes: int = 2
    replicates: int = 200
    paths: int = 20_000


class WithKey(NamedTuple):
    """A method whose draws may follow from rounding."""

    name: str
    options: dict

    def __call__(self, result, key=0):
        return getattr(result, self.name)(key=key, **self.options)


class Call(NamedTuple):
    function: Callable
    data: dict
    """Arguments that have the members on their first axis."""
    options: dict = MappingProxyType({})
    methods: dict = MappingProxyType({})
    """Functions of the result, by name. Those that draw are `WithKey`."""
    draws_counts: bool = False

    def __call__(self, data=None, **options):
        return self.function(**(self.data if data is None else data), **self.options | options)

    def everything(self, data=None):
        """The result, and what each method gives, by name."""
        result = self(data)
        return {"": result} | {name: function(result) for name, function in self.methods.items()}

    def by_key(self, part, result):
        """That part of `everything` as a function of its key, or None if it draws no counts."""
        if not part:
            return (lambda key: self(key=key)) if self.draws_counts else None
        return functools.partial(self.methods[part], result) if isinstance(self.methods[part], WithKey) else None


def calls(size):
    return _lifetimes(size) | _regression(size) | _fleets(size) | _growth(size) | _cohorts(size) | _simulators(size)


def _at(points, *names):
    return {name: method(name, points) for name in names}


def _plain(*names):
    return {name: method(name) for name in names}


def _lifetimes(size):
    time, event = made_up.lifetimes(size.members, size.rows)
    lives, side = {"time": time, "event": event}, np.tile(np.arange(size.rows) % 2, (size.members, 1))
    times, shares = [0.3, 0.8], [0.2, 0.5]
    band = _at(times, "survival", "standard_error", "interval")
    quantiles = _at(shares, "quantile", "quantile_interval")
    hazards = _at(times, "survival", "hazard") | _at(shares, "quantile")
    exact = {
        "interval, exact": method("interval", times, method="exact"),
        "quantile_interval, exact": method("quantile_interval", shares, method="exact"),
    }
    likelihood = {
        "interval, likelihood": method("interval", times, method="likelihood"),
        **{name: method(name, method="likelihood") for name in ("scale_interval", "shape_interval")},
    }
    paths = {"simulate_paths": lambda fit: tte.simulate_paths(fit, key=0, paths=64)}
    return {
        "kaplan_meier": Call(tte.kaplan_meier, lives, {}, band | quantiles | exact | _at(times, "rmst", "rmst_se")),
        "nelson_aalen": Call(tte.nelson_aalen, lives, {}, band | _at(times, "cumulative_hazard")),
        "aalen_johansen": Call(
            tte.aalen_johansen,
            {"time": time, "cause": event * (1 + side)},
            {"causes": 2},
            band | _at(times, "incidence"),
        ),
        "logrank": Call(tte.logrank, lives | {"group": side, "strata": np.sort(side)}, {"groups": 2, "gamma": 1.0}),
        "thaler": Call(tte.thaler, lives | {"state": side}),
        "piecewise_exponential": Call(
            tte.piecewise_exponential,
            lives,
            {"change_points": 1},
            hazards | _at(times, "cumulative_hazard", "interval") | _plain("break_interval"),
        ),
        "parametric": Call(tte.parametric, lives, {}, hazards | quantiles | likelihood | _at(times, "interval")),
        "parametric_loglik": Call(tte.parametric_loglik, lives, {"scale": 1.0, "shape": 1.5}),
        "hybrid": Call(tte.hybrid, lives, {}, hazards | _plain("forecast") | paths),
        "llgmm": Call(tte.llgmm, lives, {"model": "linear"}),
        "compare_lifetimes": Call(tte.compare_lifetimes, lives),
    }


def _weibull(params, time, event):
    z = jnp.exp(params["log_shape"]) * (jnp.log(time) - params["log_scale"])
    return event * (params["log_shape"] + z) - jnp.exp(z)


def _regression(size):
    time, event, covariates = made_up.with_covariates(size.members, size.rows, 2)
    lives, sites = {"time": time, "event": event}, np.tile(np.arange(size.rows) % 2, (size.members, 1))
    rows, scored = lives | {"covariates": covariates}, lives | {"score": covariates[..., 0]}
    times, new = [0.3, 0.8], np.array([[0.0, 0.0], [1.0, -0.5]])
    curves = "cumulative_hazard", "survival", "standard_error", "interval"
    of_cox = _plain("tests", "proportional_hazards_test", "concordance", "hazard_ratio_interval") | {
        **{name: method(name, times, new, strata=1) for name in curves},
        "baseline_hazard": method("baseline_hazard", times, strata=0),
        "log_risk": method("log_risk", new),
        "residuals": method("residuals", "dfbeta"),
    }
    of_aft = {name: method(name, times, new) for name in ("survival", "interval", "quantile", "quantile_interval")}
    own = {"loglik": _weibull, "start": {"log_scale": 0.0, "log_shape": 0.0}}
    of_own = {"delta": method("delta", _median), "interval": method("interval", _median)}
    return {
        "cox": Call(tte.cox, rows | {"strata": sites}, {}, of_cox),
        "cox_loglik": Call(tte.cox_loglik, scored),
        "aft": Call(tte.aft, rows, {}, of_aft | _plain("tests", "time_ratio_interval")),
        "concordance": Call(tte.concordance, scored, {"method": "uno", "horizon": 1.0}, _plain("interval")),
        "brier_score": Call(tte.brier_score, lives | {"survival": np.exp(-np.exp(scored["score"]))}, {"at": 0.5}),
        "maximum_likelihood": Call(tte.maximum_likelihood, {"data": lives}, own, of_own),
    }


def _median(params):
    return jnp.exp(params["log_scale"]) * jnp.log(2.0) ** jnp.exp(-params["log_shape"])


def _fleets(size):
    time, event = made_up.lifetimes(size.members, size.rows)
    inspected, times = made_up.inspected(time, event), [0.3, 0.8]
    curves = _at(times, "survival", "survival_range") | _at(0.2, "quantile")
    system = np.tile(np.arange(size.rows) % 4, (size.members, 1))
    log = {"time": time, "event": event, "system": system, "entry": 0 * time}
    # Each member is a pool of its own, of eight fleets.
    pools = {
        name: x[:, : size.rows // 8 * 8].reshape(size.members, 8, -1)
        for name, x in {"time": time, "event": event}.items()
    }
    of_lives = _at(0.1, "chance_worse", "quantile_interval")
    of_repairs = _at(times, "mean_count", "intensity", "mtbf", "interval", "chance_worse", "forecast") | _plain(
        "beta_interval"
    )
    return {
        "turnbull": Call(tte.turnbull, inspected, {}, curves),
        "warranty": Call(
            tte.warranty,
            made_up.nevada_charts(size.members, 6),
            {},
            {"forecast": method("forecast", 3, shipments=50.0)},
        ),
        "mean_cumulative": Call(tte.mean_cumulative, log, {}, _at(times, "mean_count", "standard_error", "interval")),
        "pooled_parametric": Call(tte.pooled_parametric, pools, {}, of_lives),
        "pooled_crow_amsaa": Call(tte.pooled_crow_amsaa, {"time": pools["time"]}, {}, of_repairs),
    }


def _growth(size):
    events = {"time": np.sort(100 * np.random.default_rng(0).random((size.members, size.rows)) ** 1.5)}
    counts = {"counts": made_up.growth_counts(size.members, size.periods)}
    phased = {"counts": made_up.growth_counts(size.members, size.periods, phases=3)}
    curves = "mean_count", "intensity", "cumulative_intensity", "mtbf", "cumulative_mtbf", "interval", "forecast"
    tests = "crow_interval", "bias_corrected", "cramer_von_mises", "trend_test"
    of_events = _at([5.0, 20.0], *curves) | _at(3.0, "time_to_mtbf") | _plain("beta_interval", "scale_interval", *tests)
    return {
        "crow_amsaa": Call(tte.crow_amsaa, events, {}, of_events),
        "crow_amsaa_loglik": Call(tte.crow_amsaa_loglik, events, {"beta": 0.7, "scale": 2.0}),
        "crow_amsaa_grouped": Call(tte.crow_amsaa_grouped, counts, {}, _plain("chi_square")),
        "crow_amsaa_grouped, three phases": Call(
            tte.crow_amsaa_grouped, phased, {"phases": 3}, _plain("beta_interval", "break_interval")
        ),
        "crow_amsaa_grouped_loglik": Call(tte.crow_amsaa_grouped_loglik, counts, {"beta": 1.1, "scale": 20.0}),
    }


def _delays(size):
    """(modes, lags) Each mode takes a larger share than the last, and later."""
    lags, modes = np.arange(size.lags) + 0.5, np.arange(1, size.modes + 1)[:, None]
    pmf = lags**2 * np.exp(-lags * (8 + 4 / modes) / size.lags)
    return 0.3 * modes / modes.sum() * pmf / pmf.sum(axis=1, keepdims=True)


def _cohorts(size):
    random, pmf = np.random.default_rng(0), _delays(size)
    inflow = np.round(200 + 2000 * random.random((size.members, size.periods)) ** 2)
    lagged = np.lib.stride_tricks.sliding_window_view(np.pad(inflow, ((0, 0), (size.lags - 1, 0))), size.lags, axis=1)
    outflow = {f"mode {k}": 1.0 * random.poisson(lagged @ delay[::-1]) for k, delay in enumerate(pmf)}
    flows, lags = {"inflow": inflow, "outflow": outflow}, {"max_lag": size.lags - 1}
    two_modes = {"inflow": inflow, "outflow": dict(list(outflow.items())[:2])}
    one_mode = {"inflow": inflow, "outflow": outflow["mode 0"]}
    forecast = {"forecast": WithKey("forecast", {"periods": 4, "inflow": 500.0, "replicates": size.replicates})}
    curves = "conditional_survival", "overall_survival", "actuarial_rates", "mean_delay"
    of_deconvolution = _plain(*curves, "share_interval", "drift_p_value", "chain", "reproduction") | {
        "delay_quantile": method("delay_quantile", 0.5),
        "bootstrap": WithKey("bootstrap", {"replicates": size.replicates}),
        "rolling": method("rolling", size.periods // 2),
    }
    of_drift = _plain("interval", "latest_interval", "mean_delay", "mean_delay_interval", "pmf_interval")
    of_chain = _plain("matrix", "mean_lifetime") | {
        "mission_reliability": method("mission_reliability", 3),
        "availability": method("availability", 4, repair_time=2.0),
        "forecast": method("forecast", 4, inflow=50.0),
        "spares": lambda chain: chain.forecast(4, inflow=50.0).spares(),
        "r0": method("r0", 0.3),
        "sir": method("sir", 4, contact_rate=0.5, population=1000.0),
    }
    return {
        "deconvolve": Call(tte.deconvolve, flows, lags, of_deconvolution | forecast),
        "deconvolve, smooth, weekday": Call(tte.deconvolve, one_mode, lags | {"smooth": True, "weekday": True}),
        "deconvolve_loglik": Call(tte.deconvolve_loglik, flows, {"pmf": pmf}),
        "drifting_share, pooled": Call(tte.drifting_share, two_modes, lags | {"pool": True}, of_drift | forecast),
        "markov_chain": Call(tte.markov_chain, {"rates": 0.3 * random.random((size.members, size.lags))}, {}, of_chain),
    }


def _simulators(size):
    rates, draws = np.linspace(0.5, 2, size.members), {"key": 0, "batch": size.members}
    pmf = {f"mode {k}": delay for k, delay in enumerate(_delays(size))}
    inflow = {"inflow": np.round(100 * rates[:, None] + np.arange(size.periods))}
    paths = {"key": 0, "sigma": 0.3, "times": np.linspace(0, 1, size.rows // 2 + 1), "paths": size.paths}
    return {
        "simulate_lifetimes": Call(
            tte.simulate_lifetimes, {"shape": rates}, draws | {"n": size.rows, "censoring_rate": 0.3}
        ),
        "simulate_growth_times": Call(
            tte.simulate_growth_times, {"scale": rates}, draws | {"n": size.rows, "beta": 0.7}
        ),
        "simulate_growth_counts": Call(
            tte.simulate_growth_counts,
            {"scale": rates},
            draws | {"ends": size.periods, "beta": 1.2, "dispersion": 2.0},
            draws_counts=True,
        ),
        "simulate_cohorts": Call(
            tte.simulate_cohorts, inflow, {"key": 0, "pmf": pmf, "dispersion": 2.0}, draws_counts=True
        ),
        "simulate_paths": Call(tte.simulate_paths, {"rate": rates}, paths | {"threshold": 0.7}, _plain("passage_time")),
    }
