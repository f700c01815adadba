"""A small network as the hybrid model's g(t, S), trained with optax.

The recursion fits a free rate to each interval. If g has the hazard's shape, one rate serves them all, so the
loss is the negative likelihood of a single rate: failures d_i against exposures G_i.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import tte_jax as tte

jax.config.update("jax_enable_x64", True)


class Shape(eqx.Module):
    network: eqx.nn.MLP

    def __call__(self, t, survival):
        return jnp.exp(self.network(jnp.stack([t, survival])))


def loss_and_rate(g, data):
    fit = tte.hybrid(**data, model=g, transform=None)
    used = fit.events > 0  # padding is NaN
    events, exposure = jnp.where(used, fit.events, 0), jnp.where(used, fit.exposure, 1)
    rate = events.sum() / jnp.sum(exposure * used)
    return -jnp.sum(events * jnp.log(rate * exposure)) / events.sum(), rate


@eqx.filter_jit
def train(g, state, data):
    (loss, rate), gradient = eqx.filter_value_and_grad(loss_and_rate, has_aux=True)(g, data)
    updates, state = optimizer.update(gradient, state)
    return eqx.apply_updates(g, updates), state, loss, rate


data = tte.simulate_lifetimes(0, 150, shape=2.0, censoring_rate=0.2, batch=16)  # the hazard is 2 t
g, optimizer = Shape(eqx.nn.MLP(2, "scalar", 8, 1, jnp.tanh, key=jax.random.key(0))), optax.adam(0.05)
state = optimizer.init(eqx.filter(g, eqx.is_array))
for step in range(201):
    g, state, loss, rate = train(g, state, data)
    if step % 50 == 0:
        print(f"step {step:3}: loss {loss:.4f}")

times = np.array([0.25, 0.5, 1.0, 1.5])
learned = np.asarray(rate * jax.vmap(g)(times, np.exp(-(times**2))))
print("time   ", times, "\nhazard ", 2 * times, "\nlearned", learned.round(2))
