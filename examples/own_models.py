"""Three lifetime models that the library does not have, and 10,000 fits of one: `python examples/own_models.py`."""

import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid
from jax.scipy.special import gammaincc, gammaln

import tte_jax as tte


def gompertz(params, time, event):
    """The hazard rises exponentially with age."""
    rate, slope = jnp.exp(params["log_rate"]), jnp.exp(params["log_slope"])
    return event * (params["log_rate"] + slope * time) - rate / slope * jnp.expm1(slope * time)


def generalised_gamma(params, time, event):
    """(time / scale)^shape is gamma with order k. With k = 1 it is the Weibull."""
    k, z = jnp.exp(params["log_k"]), jnp.exp(params["log_shape"]) * (jnp.log(time) - params["log_scale"])
    log_density = params["log_shape"] + k * z - jnp.exp(z) - gammaln(k) - jnp.log(time)
    return jnp.where(event, log_density, jnp.log(gammaincc(k, jnp.exp(z))))


def cure(params, time, event):
    """Some units never fail, and the others have Weibull lives."""
    z = jnp.exp(params["log_shape"]) * (jnp.log(time) - params["log_scale"])
    cured, still_to_fail = log_sigmoid(params["logit_cured"]), log_sigmoid(-params["logit_cured"]) - jnp.exp(z)
    return jnp.where(
        event, still_to_fail + params["log_shape"] + z - jnp.log(time), jnp.logaddexp(cured, still_to_fail)
    )


def watched_until(end, lives):
    return {"time": np.minimum(lives, end), "event": lives <= end}


random, weibull = np.random.default_rng(0), {"log_scale": 0.0, "log_shape": 0.0}

lives = random.gamma(2.0, size=3000) ** (1 / 1.5)
fit = tte.maximum_likelihood(generalised_gamma, weibull | {"log_k": 0.0}, watched_until(2.5, lives))
lower, upper = fit.interval(lambda params: jnp.exp(params["log_k"]))
print(f"Generalised gamma: k is {np.exp(fit.params['log_k']):.2f} ({lower:.2f} to {upper:.2f}), and truly 2.")

lives = np.where(random.random(1000) < 0.3, np.inf, random.weibull(1.5, 1000))
fit = tte.maximum_likelihood(cure, weibull | {"logit_cured": 0.0}, watched_until(4.0, lives))
share, se = fit.delta(lambda params: jnp.exp(log_sigmoid(params["logit_cured"])))
print(f"Cure: {share:.1%} ± {se:.1%} never fail, and truly 30%.")

lives = np.log1p(0.8 / 0.1 * random.exponential(size=(10_000, 200))) / 0.8
fits = tte.maximum_likelihood(gompertz, {"log_rate": 0.0, "log_slope": 0.0}, watched_until(4.0, lives))
lower, upper = (bound["log_slope"] for bound in fits.interval())
covered = np.mean((lower < np.log(0.8)) & (np.log(0.8) < upper))
print(f"Gompertz: {fits.ok.sum():,} of 10,000 fits are ok, and {covered:.1%} of their intervals hold the true slope.")
