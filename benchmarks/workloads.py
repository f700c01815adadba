"""Fits of ready-made arrays: our public call, its peers, and the figures on which they must agree."""

import functools

import numpy as np

import tte_jax as tte

from . import data, peers
from .work import Peer, Work


def kaplan_meier(fits=10_000, rows=200, ties=True):
    time, event = data.lifetimes(fits, rows, ties=ties)

    def at_one(times, *curves):
        return [np.asarray(curve)[np.searchsorted(times, 1.0, side="right") - 1] for curve in curves]

    def of_nextstat(fit):
        survival, variance = at_one(fit["time"], fit["survival"], fit["variance"])
        return survival, variance**0.5

    def of_survival(fit):
        survival, log_error = at_one(fit.time, fit.surv, fit.std_err)
        return survival, survival * log_error

    def of_lifelines(fit):
        return fit.predict(1.0), fit.predict(1.0) * fit._cumulative_sq_.loc[:1.0].iloc[-1] ** 0.5

    return Work(
        f"Kaplan-Meier with errors, {fits:,} x {rows:,}" + ("" if ties else ", no ties"),
        list(zip(time, event, strict=True)),
        lambda: tte.kaplan_meier(time, event),
        lambda fit: np.c_[fit.survival(1.0), fit.standard_error(1.0)],
        [
            Peer("survival (Rust)", peers.km_survival, of_survival, 1e-9),
            Peer("nextstat (Rust)", peers.km_nextstat, of_nextstat, 1e-9),
            Peer(
                "statsmodels",
                peers.km_statsmodels,
                lambda fit: at_one(fit.surv_times, fit.surv_prob, fit.surv_prob_se),
                1e-9,
                2000,
            ),
            Peer("lifelines", peers.km_lifelines, of_lifelines, 1e-9, 30),
        ],
    )


def weibull(fits=10_000, rows=200):
    time, event = data.lifetimes(fits, rows)
    time = 2 * time  # nextstat's line search fails on most samples whose scale is near 1

    def of_nextstat(fit):
        shape, scale = np.exp(fit.parameters)
        return shape, scale, shape * fit.uncertainties[0]

    return Work(
        f"Weibull with errors, {fits:,} x {rows:,}",
        list(zip(time, event, strict=True)),
        lambda: tte.parametric(time, event),
        lambda fit: np.c_[fit.shape, fit.scale, fit.shape_se],
        [
            Peer("nextstat (Rust)", peers.weibull_nextstat, of_nextstat, 1e-4, 3000),
            Peer(
                "lifelines",
                peers.weibull_lifelines,
                lambda fit: (fit.rho_, fit.lambda_, fit.summary["se(coef)"]["rho_"]),
                1e-3,
                5,
            ),
        ],
    )


def growth(fits=10_000, periods=200):
    counts = data.growth_counts(fits, periods)

    def of_surpyval(fit):
        return fit.params[1], fit.params[0] ** -fit.params[1]

    return Work(
        f"Grouped Crow-AMSAA, {fits:,} x {periods:,}",
        [(row,) for row in counts],
        lambda: tte.crow_amsaa_grouped(counts),
        lambda fit: np.c_[fit.beta, fit.scale, fit.loglik],
        [
            Peer("NumPy with brentq", peers.growth_brentq, tuple, 1e-8, 3000),
            Peer("SurPyval", peers.growth_surpyval, of_surpyval, 1e-3, 5),
        ],
    )


def phases(fits=200, periods=345):
    counts = data.growth_counts(fits, periods, phases=3)
    return Work(
        f"Three phases, {fits:,} x {periods:,}",
        [(row,) for row in counts],
        lambda: tte.crow_amsaa_grouped(counts, phases=3),
        lambda fit: fit.breaks,
        [Peer("ruptures", peers.phases_ruptures, tuple, 0, 2)],
    )


def deconvolve():
    cases, deaths, source = data.countries_in_2020()
    return Work(
        f"deconvolve, {len(cases)} {source} countries x 345, 60 lags",
        list(zip(cases, deaths, strict=True)),
        lambda: tte.deconvolve(cases, deaths, max_lag=59),
        lambda fit: np.exp(fit.loglik[:, None] / 1e3),
        [Peer("SciPy SLSQP", peers.deconvolve_slsqp, lambda loglik: [np.exp(loglik / 1e3)], 1e-7, misses=0.03)],
    )


def llgmm(fits=1000, count=500):
    time, event = data.failures(fits, count)
    return Work(
        f"LLGMM over all lags, {fits:,} x {count:,} failures",
        list(zip(time, event, strict=True)),
        lambda: tte.llgmm(time, event, transform=None, t0=1.0),
        lambda fit: np.c_[fit.lag[:, : count - 20], fit.estimate[:, : count - 20]],
        [Peer("Numba", peers.llgmm_numba, lambda fit: np.r_[fit[0][:-20], fit[2][:-20]], 1e-7)],
    )


def paths(count=200_000, steps=100):
    def final(summary):
        return summary[0][-1], summary[1][-1]

    return Work(
        f"Paths without bands, {count:,} x {steps} steps",
        [(count, steps, 1.0, 0.3)],
        lambda: tte.simulate_paths(
            key=0, rate=1.0, sigma=0.3, times=np.linspace(0, 1, steps + 1), paths=count, level=None
        ),
        lambda run: np.array([final((run.mean, run.std))]),
        [Peer("NumPy", peers.paths_numpy, final, 0.01), Peer("diffrax", peers.paths_diffrax, final, 0.01)],
    )


def paths_with_bands(count=200_000, steps=100):
    return Work(
        f"Paths with their default bands, {count:,} x {steps} steps",
        [(count, steps, 1.0, 0.3)],
        lambda: tte.simulate_paths(key=0, rate=1.0, sigma=0.3, times=np.linspace(0, 1, steps + 1), paths=count),
        lambda run: np.array([[run.mean, run.std, run.lower, run.median, run.upper]])[..., -1],
        [Peer("NumPy", functools.partial(peers.paths_numpy, bands=True), lambda x: np.array(x)[:, -1], 0.01)],
    )


def two_states(count=200_000, steps=100):
    """Separate noise is the dearer kind, as each state needs its own draws."""
    given = {"key": 0, "rate": 1.0, "sigma": 0.3, "times": np.linspace(0, 1, steps + 1), "paths": count}
    one = Peer("our one state", lambda: tte.simulate_paths(**given), lambda run: run.mean[-1:], 0.01, is_yardstick=True)
    return Work(
        f"Paths of two states with separate noise and bands, {count:,} x {steps} steps",
        [()],
        lambda: tte.simulate_paths(**given, state={"S": 1, "z": 100}, noise="separate"),
        lambda run: run.mean["z"][None, -1:] / 100,
        [one],
        batched=False,
    )


def _against(work, name):
    chosen = [peer._replace(fits=None) for peer in work.peers if peer.name == name]
    return work._replace(peers=chosen, batched=False)


WORK = {
    "kaplan_meier": kaplan_meier,
    "weibull": weibull,
    "growth": growth,
    "phases": phases,
    "deconvolve": deconvolve,
    "llgmm": llgmm,
    "paths": paths,
    "paths_with_bands": paths_with_bands,
    "two_states": two_states,
    "one_kaplan_meier": lambda: _against(kaplan_meier(1), "lifelines"),
    "one_weibull": lambda: _against(weibull(1), "lifelines"),
    "long_kaplan_meier": lambda: _against(kaplan_meier(1, 10_000_000), "statsmodels"),
    "long_untied": lambda: _against(kaplan_meier(1, 10_000_000, ties=False), "statsmodels"),
}
