"""The rows that set our calls beside their floors, on one core."""

import jax
import jax.numpy as jnp
import numpy as np

import tte_jax as tte

from . import data, floors
from .work import Peer, Work

MEMBERS = 8192


def _beside(title, arguments, ours, floor, tolerance, *, name="its floor", misses=0):
    """Both take the ``arguments``, and give the figures that must agree."""
    jax.config.update("jax_enable_x64", True)
    yardstick = Peer(name, floor, np.ravel, tolerance, misses=misses, is_yardstick=True)
    return Work(
        title, [arguments], lambda: ours(*arguments), lambda x: np.ravel(x)[None], [yardstick], batched=False, runs=9
    )


def _lifetimes():
    random = np.random.default_rng(0)
    life, watch = 2 * random.weibull(1.5, (MEMBERS, 200)), random.exponential(5, (MEMBERS, 200))
    return np.minimum(life, watch), life <= watch


def weibull():
    def ours(time, event):
        return tte.parametric(time, event).shape_se

    return _beside(f"Weibull, {MEMBERS:,} x 200", _lifetimes(), ours, floors.weibull(), 1e-7)


def lognormal():
    from scipy import stats

    time, event = lifetimes = _lifetimes()

    def by_scipy(_):
        samples = map(stats.CensoredData.right_censored, np.log(time[:5]), ~event[:5])
        return [stats.norm.fit(sample)[1] for sample in samples]

    def ours(time, event):
        return tte.parametric(time, event, family="lognormal").sigma

    work = _beside(f"Lognormal, {MEMBERS:,} x 200", lifetimes, ours, tte.parametric, 1e-3, name="our Weibull")
    return work._replace(peers=[work.peers[0]._replace(figures=by_scipy)])


def kaplan_meier():
    def ours(time, event):
        return tte.kaplan_meier(time, event).survival(1.0)

    return _beside(f"Kaplan-Meier to S(t), {MEMBERS:,} x 200", _lifetimes(), ours, floors.kaplan_meier(), 1e-7)


def growth():
    counts = np.random.default_rng(0).poisson(np.diff(3 * np.arange(201.0) ** 1.3), (MEMBERS, 200)) * 1.0

    def ours(counts):
        return tte.crow_amsaa_grouped(counts).beta

    return _beside(f"Grouped Crow-AMSAA, {MEMBERS:,} x 200", (counts,), ours, floors.growth(200), 1e-7)


def _mean_over(draw, estimator, truth):
    return lambda count: tte.study(draw, estimator, truth=truth, replicates=count, key=1).to_frame()["mean"][0]


def study(replicates=102_400):
    def draw(key):
        return tte.simulate_lifetimes(key, 100, shape=1.5, censoring_rate=0.3)

    ours = _mean_over(draw, tte.parametric, {"shape": 1.5})
    return _beside(f"Study of {replicates:,} Weibull fits of 100 units", (replicates,), ours, floors.study(), 2e-3)


def _trial_by_hand():
    arm = np.arange(400) % 2

    def draw(key):
        first, second = jax.random.split(key)
        start = 12 * jax.random.uniform(first, (400,))
        life = floors.delayed_effect(17.3 * jax.random.exponential(second, (400,)), arm)
        cut = jnp.sort(start + life)[279]
        return jnp.clip(cut - start, 0, life), start + life <= cut

    return _mean_over(draw, lambda time, event: tte.logrank(time, event, arm, groups=2).statistic, 0.0)


def trial(replicates=20_480):
    title = f"Study of {replicates:,} trials of 400, by log-rank"
    return _beside(title, (replicates,), _trial_by_hand(), floors.trial(), 2e-2)._replace(runs=3)


def simulated_trial(replicates=20_480):
    def draw(key):
        return tte.simulate_trial(
            key, 400, hazards=np.divide([[1, 1], [1, 0.6]], 17.3), breaks=[4], accrual=12, events=280
        )

    ours = _mean_over(draw, tte.logrank, {"statistic": 0.0})
    title = f"Study of {replicates:,} trials of 400 from `simulate_trial`, by log-rank"
    return _beside(title, (replicates,), ours, _trial_by_hand(), 2e-2, name="a generator by hand")._replace(runs=5)


def llgmm(fits=512, count=500):
    def ours(time, event):
        return tte.llgmm(time, event, transform=None, t0=1.0).estimate[:, : count - 20]

    curve = floors.llgmm(count)
    title = f"LLGMM over all lags, {fits} x {count} failures"
    return _beside(title, data.failures(fits, count), ours, lambda *given: curve(*given)[:, : count - 20], 1e-7)


def paths(count=200_000, steps=100):
    def ours(count):
        times = np.linspace(0, 1, steps + 1)
        run = tte.simulate_paths(key=0, rate=1.0, sigma=0.3, times=times, paths=count, level=None)
        return run.mean[-1], run.std[-1]

    return _beside(f"Paths without bands, {count:,} x {steps} steps", (count,), ours, floors.paths(steps, 1, 0.3), 0.01)


def deconvolve():
    cases, deaths, source = data.countries_in_2020()

    def ours(cases, deaths):
        return tte.deconvolve(cases, deaths, max_lag=59).loglik

    title = f"deconvolve, {len(cases)} {source} countries x 345, 60 lags"
    return _beside(title, (cases, deaths.round()), ours, floors.deconvolve(60), 1e-6, misses=0.03)


WORK = {"lognormal": lognormal, "trial": simulated_trial} | {
    f"floor_{row.__name__}": row for row in (weibull, kaplan_meier, growth, study, trial, llgmm, paths, deconvolve)
}
