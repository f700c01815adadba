"""The rows of the speed table for a user's own statistic or kernel."""

import jax
import jax.numpy as jnp
import numpy as np

import tte_jax as tte

from . import data
from .regression import cox_survival
from .work import Peer, Work


def coefficients(weight, time, event, covariates):
    return tte.cox(time, event, covariates, weight=weight).coef


def first_coefficient(weight, time, event, covariates):
    return coefficients(weight, time, event, covariates)[0]


def one_cox_sample(rows):
    columns = (column[0] for column in data.with_covariates(1, rows, 5))
    return dict(zip(("time", "event", "covariates"), columns, strict=True))


def influence(rows=100_000):
    sample = one_cox_sample(rows)
    return Work(
        f"The error of a Cox coefficient by `influence`, {rows:,} x 5",
        [tuple(sample.values())],
        lambda: tte.influence(first_coefficient, sample),
        lambda found: np.array([[found.estimate, found.se]]),
        [Peer("our `cox`", tte.cox, lambda fit: (fit.coef[0], fit.robust_se[0]), 1e-7, is_yardstick=True)],
        batched=False,
    )


def bootstrap(rows=500, replicates=2000):
    sample = one_cox_sample(rows)
    draws = tte.bootstrap(lambda weight, time: weight, {"time": sample["time"]}, key=0, replicates=replicates).draws

    def refit(drawn):
        return cox_survival(*(column[drawn] for column in sample.values()))

    return Work(
        f"{replicates:,} bootstrap refits of Cox, {rows} x 5",
        [(np.arange(rows).repeat(copies),) for copies in draws.T.astype(int)],
        lambda: tte.bootstrap(coefficients, sample, key=0, replicates=replicates),
        lambda found: found.draws.T,
        [Peer("survival (Rust)", refit, lambda fit: fit.coefficients, 1e-5)],
    )


@tte.estimator(sort_by="time")
def nelson_aalen(time, event, weight):
    rows = jnp.arange(len(time))
    first = jax.lax.cummax(jnp.where(time != jnp.roll(time, 1), rows, 0))
    last = jax.lax.cummin(jnp.where(time != jnp.roll(time, -1), rows, rows[-1]), reverse=True)
    at_risk = jax.lax.cumsum(weight, reverse=True)[first]
    steps = weight * event / at_risk
    return {"time": time, "hazard": jnp.cumsum(steps)[last], "variance": jnp.cumsum(steps / at_risk)[last]}


def own_kernel(fits=10_000, rows=200):
    time, event = data.lifetimes(fits, rows)

    def at_the_end(fit):
        return fit[0].estimate[-1], fit[0].variance[-1]

    return Work(
        f"A user's own Nelson-Aalen with errors, {fits:,} x {rows}",
        [(time, event)],
        lambda: nelson_aalen(time, event),
        lambda fit: np.c_[fit.hazard[:, -1], fit.variance[:, -1]],
        [Peer("our `nelson_aalen`", tte.nelson_aalen, at_the_end, 1e-9, is_yardstick=True)],
    )


WORK = {"influence": influence, "bootstrap": bootstrap, "own_kernel": own_kernel}
