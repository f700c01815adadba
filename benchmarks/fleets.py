"""The rows of the speed table for fleets: pooling, decisions, the choice of a family, and Turnbull's estimate."""

import warnings
from functools import partial

import numpy as np

import tte_jax as tte

from . import data
from .pooling import END, draw_fleets
from .work import Peer, Work


def pooled(fleets=100_000, units=50):
    """The yardstick is our own separate fits, so the two sides can agree only on the failures that they count."""
    time, event, _ = draw_fleets(fleets, units)
    warnings.simplefilter("ignore", tte.FitWarning)
    separate = Peer("our `parametric`", tte.parametric, lambda fits: [fits.n_events.sum()], 0, is_yardstick=True)
    return Work(
        f"Pooled Weibull, {fleets:,} fleets of {units}",
        [(time, event)],
        lambda: tte.pooled_parametric(time, event),
        lambda fits: np.array([[fits.n_events[fits.ok].sum()]]),
        [separate],
        runs=5,
    )


def decisions(fleets=100_000, units=50, *, is_pooled=False):
    """A forecast and a replacement age for each fleet, beside the fit that they come from."""
    time, event, _ = draw_fleets(fleets, units)
    warnings.simplefilter("ignore", tte.FitWarning)
    estimator = tte.pooled_parametric if is_pooled else tte.parametric
    fits = estimator(time, event)
    fit = Peer("the fit", estimator, lambda fits: [np.sum(fits.n - fits.n_events, where=fits.ok)], 0, is_yardstick=True)
    return Work(
        f"Forecast and replacement age, {fleets:,} {'pooled ' * is_pooled}fleets of {units}",
        [(time, event)],
        lambda: (fits.forecast(END / 2), fits.replacement_age(1, 10)),
        lambda found: np.array([[np.nansum(found[0].in_service)]]),
        [fit],
        runs=3 if is_pooled else 7,
    )


def turnbull(fits=2000, rows=200):
    import surpyval

    time, upper = data.inspected(*data.lifetimes(fits, rows)).values()

    def by_surpyval(time, upper):
        is_censored = upper == np.inf
        ends = np.c_[time, np.where(is_censored, time, upper)]
        return surpyval.Turnbull.fit(x=ends, c=np.where(is_censored, 1, 2), turnbull_estimator="Kaplan-Meier")

    warnings.simplefilter("ignore")  # it often stops at its limit of steps, and says so
    # EM stops short of the optimum, so the curves agree only roughly.
    peer = Peer("SurPyval", by_surpyval, lambda fit: fit.sf([0.5]), 0.02, 30, misses=0.1)
    return Work(
        f"Turnbull, {fits:,} x {rows}",
        list(zip(time, upper, strict=True)),
        lambda: tte.turnbull(time, upper),
        lambda fits: fits.survival([0.5]),
        [peer],
    )


def selection(fleets=10_000, rows=200):
    """SciPy's parameters differ, so the two sides are compared by AIC. Its Gompertz has no negative shape."""
    import surpyval
    from scipy import stats

    time, event = data.lifetimes(fleets, rows)
    names = {
        "weibull": "weibull_min",
        "lognormal": "lognorm",
        "loglogistic": "fisk",
        "gamma": "gamma",
        "normal": "norm",
    }
    names |= {"gompertz": "gompertz"}

    def by_scipy(time, event):
        sample, found = stats.CensoredData.right_censored(time, event == 0), []
        for name in names.values():
            family = getattr(stats, name)
            law = family(*family.fit(sample, **{} if name == "norm" else {"floc": 0}))
            found.append(4 - 2 * np.where(event, law.logpdf(time), law.logsf(time)).sum())
        return found

    def by_surpyval(time, event):
        families = surpyval.Weibull, surpyval.LogNormal, surpyval.LogLogistic, surpyval.Gamma, surpyval.Normal
        return [family.fit(time, 1 - event).aic() for family in (*families, surpyval.Gompertz)]

    warnings.simplefilter("ignore")
    return Work(
        f"Six families ranked, {fleets:,} x {rows}",
        list(zip(time, event, strict=True)),
        lambda: tte.select_distribution(time, event, families=list(names)),
        lambda fits: np.stack([fits.aic[name] for name in names], axis=1),
        [
            Peer("SurPyval", by_surpyval, list, 1e-5, 20, misses=0.02),
            Peer("SciPy", by_scipy, list, 1e-5, 20, misses=0.02),
        ],
        runs=3,
    )


WORK = {
    "decisions": decisions,
    "pooled-decisions": partial(decisions, is_pooled=True),
    "pooled": pooled,
    "selection": selection,
    "turnbull": turnbull,
}
