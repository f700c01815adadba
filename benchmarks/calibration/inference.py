"""Settings for the errors of a user's own statistic."""

import jax
import jax.numpy as jnp
import numpy as np

import tte_jax as tte

from .coverage import Bounds, Case, Setting, Target, one_point_each

TAU, ON_HAZARD, ON_TREATMENT, EFFECT = 1.5, 0.7, 0.6, -0.5


def true_rmst(log_ratio):
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    rate = np.exp(log_ratio + ON_HAZARD * x)
    return np.average(-np.expm1(-rate * TAU) / rate, weights=weights)


def logistic(params, treated, x):
    score = params[0] + params[1] * x
    return treated * score - jnp.logaddexp(0, score)


def rmst_difference(weight, time, event, treated, x):
    params = tte.maximum_likelihood(logistic, np.zeros(2), {"treated": treated, "x": x}, weight=weight).params
    chance = jax.nn.sigmoid(params[0] + params[1] * x)
    arms = jnp.stack([treated / chance, (1 - treated) / (1 - chance)])
    rmst = tte.kaplan_meier(time, event, weight=weight * arms).rmst(TAU)
    return rmst[0] - rmst[1]


def propensities(key, censoring_rate):
    """500 units. A normal covariate raises both the hazard and the chance of treatment. The interval is on the
    difference in restricted mean life, weighted by fitted propensities. The bootstrap has 399 refits."""
    of_x, of_treatment, of_lives, of_refits = jax.random.split(key, 4)
    x = jax.random.normal(of_x, (500,))
    treated = 1.0 * jax.random.bernoulli(of_treatment, jax.nn.sigmoid(ON_TREATMENT * x))
    covariates, coef = jnp.stack([x, treated], axis=1), [ON_HAZARD, EFFECT]
    lives = tte.simulate_lifetimes(of_lives, 500, coef=coef, covariates=covariates, censoring_rate=censoring_rate)
    data, truth = (
        {"time": lives["time"], "event": lives["event"], "treated": treated, "x": x},
        true_rmst(EFFECT) - true_rmst(0),
    )
    refits = tte.bootstrap(rmst_difference, data, key=of_refits, replicates=399)
    return {
        "influence": Bounds(*tte.influence(rmst_difference, data).interval(), truth),
        "bootstrap, percentile": Bounds(*refits.interval(), truth),
        "bootstrap, BCa": Bounds(*refits.interval(method="bca"), truth),
    }


def corrected_shape(key, shape):
    """Weibull lifetimes of shape 1.5, censored at a rate of 0.3. The bounds are those of `influence`, about the fitted
    shape, and about that less its bias."""

    def fitted(weight, time, event):
        return tte.parametric(time, event, weight=weight).shape

    data = tte.simulate_lifetimes(key, 20, shape=shape, censoring_rate=0.3)
    found = tte.influence(fitted, data, bias=True)
    lower, upper = found.interval()
    corrected = Bounds(lower - found.bias, upper - found.bias, shape)
    return {"as fitted": Bounds(lower, upper, shape), "corrected": corrected}


def turnbull_bounds(key, jitter):
    """100 exponential lifetimes, each inspected at five times 0.4 apart. The bounds on S(0.8) are the percentiles of
    199 refits of Turnbull's curve."""

    def survival(weight, time, upper):
        return tte.turnbull(time, upper, weight=weight).survival(0.8)

    of_lives, of_visits, of_refits = jax.random.split(key, 3)
    life = jax.random.exponential(of_lives, (100, 1))
    visits = 0.4 * (np.arange(1, 6) + jitter * jax.random.uniform(of_visits, (100, 1), minval=-1))
    data = {
        "time": jnp.where(visits < life, visits, 0).max(axis=1),
        "upper": jnp.where(visits >= life, visits, jnp.inf).min(axis=1),
    }
    return {
        "percentile": Bounds(*tte.bootstrap(survival, data, key=of_refits, replicates=199).interval(), np.exp(-0.8))
    }


_ROUTES = ("influence", "bootstrap, percentile", "bootstrap, BCa")

SETTINGS = {
    "propensities": Setting(
        propensities,
        one_point_each(*_ROUTES),
        {"A quarter censored": Case({"censoring_rate": 0.25}, dict.fromkeys(_ROUTES, Target(0.93, most=0.97)))},
        replicates=2000,
    ),
    "corrected-shape": Setting(
        corrected_shape,
        one_point_each("as fitted", "corrected"),
        # The bias may be a third of that of the fitted shape.
        {"20 units": Case({"shape": 1.5}, {"corrected": Target(0.9, bias=0.14 / 3)})},
        with_bias=True,
    ),
    "turnbull-bootstrap": Setting(
        turnbull_bounds,
        one_point_each("percentile"),
        {"The same times for all": Case({"jitter": 0.0}), "Each unit at its own times": Case({"jitter": 0.5})},
        replicates=1000,
        chunk_size=1,
    ),
}
