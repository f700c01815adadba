"""Train a small network on the Cox loss, and score it on held-out rows: `python examples/network.py`."""

import equinox as eqx
import jax
import numpy as np
import optax

import tte_jax as tte

jax.config.update("jax_enable_x64", True)


def true_log_risk(x):
    """Risk rises at both extremes of the first covariate, which no linear model can say."""
    return 1.5 * np.abs(x[:, 0]) + 0.5 * x[:, 1]


def draw(seed, rows):
    x = np.random.default_rng(seed).normal(size=(rows, 4))
    data = tte.simulate_lifetimes(seed, rows, scale=3.0, censoring_rate=0.3, coef=1.0, covariates=true_log_risk(x))
    return data["time"], data["event"], x


(time, event, x), (test_time, test_event, test_x) = draw(0, 2000), draw(1, 2000)
network, optimizer = eqx.nn.MLP(4, "scalar", width_size=16, depth=1, key=jax.random.key(0)), optax.adam(0.02)


@eqx.filter_jit
def step(network, state, time, event, x, order):
    def loss(network):
        return -tte.cox_loglik(time, event, jax.vmap(network)(x), order=order) / event.sum()

    updates, state = optimizer.update(eqx.filter_grad(loss)(network), state)
    return eqx.apply_updates(network, updates), state


state, order = optimizer.init(eqx.filter(network, eqx.is_array)), np.argsort(time)
for _ in range(150):
    network, state = step(network, state, time, event, x, order)

linear, scores = tte.cox(time, event, x), {}
for name, log_risk in {"linear": linear.log_risk, "network": jax.vmap(network), "truth": true_log_risk}.items():
    # A Cox fit on the score alone gives it a baseline hazard, and so survival curves.
    survival = tte.cox(time, event, log_risk(x)).survival(1.0, log_risk(test_x))
    pairs = tte.concordance(test_time, test_event, log_risk(test_x))
    brier = tte.brier_score(test_time, test_event, survival, at=1.0)
    scores[name] = pairs.estimate
    print(f"{name:8} concordance {pairs.estimate:.3f} ± {pairs.se:.3f}, Brier score at time 1 {brier:.3f}")
