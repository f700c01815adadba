"""Many small regions that share one delay, with fatality rates drawn towards each other, from our log-likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.scipy.stats import gamma

import tte_jax as tte

jax.config.update("jax_enable_x64", True)


def delay(shape, mean):
    density = gamma.pdf(jnp.arange(30) + 0.5, shape, scale=mean / shape)
    return density / density.sum()


random, days, spread = np.random.default_rng(0), np.arange(80), 0.3
true_rates = 0.02 * np.exp(spread * random.normal(size=40))
cases = 1 + random.poisson(25 * np.exp(-(((days - random.uniform(20, 80, (40, 1))) / 14) ** 2)))
counts = tte.simulate_cohorts(0, cases, true_rates[:, None] * delay(4.0, 12.0))


def loss(logs):
    pmf = jnp.exp(logs["rates"])[:, None, None] * delay(*jnp.exp(logs["delay"]))
    prior = jnp.sum((logs["rates"] - logs["rates"].mean()) ** 2) / (2 * spread**2)
    return prior - tte.deconvolve_loglik(**counts, pmf=pmf).sum()


@jax.jit
def improve(logs, state):
    updates, state = optimizer.update(jax.grad(loss)(logs), state)
    return optax.apply_updates(logs, updates), state


logs, optimizer = {"rates": jnp.full(40, -4.0), "delay": jnp.log(jnp.array([2.0, 8.0]))}, optax.adam(0.03)
state = optimizer.init(logs)
for _ in range(400):
    logs, state = improve(logs, state)

print(f"The shared delay has mean {np.exp(logs['delay'][1]):.1f} days, and the true one 12.")
for name, rates in {
    "each region alone": tte.deconvolve(**counts, max_lag=29).share[:, 0],
    "pooled": np.exp(logs["rates"]),
}.items():
    print(f"Root mean squared error of the rates, {name}: {np.sqrt(np.nanmean((rates - true_rates) ** 2)):.4f}")
