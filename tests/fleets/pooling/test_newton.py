import jax.numpy as jnp

from tte_jax.fleets.pooling.model import Model
from tte_jax.fleets.pooling.newton import damped_newton


def test_the_push_off_a_saddle_does_not_undo_the_step_of_a_large_pool(x64):
    """100,000 fleets that are alike: one spread wants to grow a little, and the other must stay at 0."""
    curvature, population = jnp.diag(jnp.array([1e6, 1e6, -5e3, 1e5, 1e5])), jnp.array([0.7, 1.1, 7e-4, 0, 0])
    slope, newton = (
        curvature @ population.at[:2].set(0),
        damped_newton(Model(None, "weibull", False, False), jnp.array(1e5)),
    )
    step, _ = newton.update(slope, newton.init(population), population, value=jnp.array(0.0), curvature=curvature)
    assert slope @ step + step @ curvature @ step / 2 < 0
