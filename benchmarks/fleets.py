"""The rows of the speed table for fleets: pooling, and Turnbull's estimate."""

import warnings

import numpy as np

import tte_jax as tte

from . import data
from .pooling import draw_fleets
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


WORK = {"pooled": pooled, "turnbull": turnbull}
