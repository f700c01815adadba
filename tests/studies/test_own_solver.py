"""A user's own iterative estimator, which a study runs in blocks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tte_jax as tte
from tests.support import close


@pytest.mark.parametrize(("rows", "columns"), [(200, 20), (6000, 3)])
def test_it_gives_what_a_plain_vmap_does(rows, columns, optimised):
    design = np.random.default_rng(0).normal(size=(rows, columns))

    def draw(key):
        return design + jax.random.normal(key, design.shape)

    def largest_eigenvalue(x):
        gram = x.T @ x

        def step(state):
            count, vector = state
            return count + 1, gram @ vector / jnp.abs(gram @ vector).max()

        _, vector = jax.lax.while_loop(lambda state: state[0] < 20, step, (0, jnp.ones(columns)))
        return vector @ gram @ vector / (vector @ vector)

    found = tte.study(draw, largest_eigenvalue, truth=0.0, replicates=40, key=3).to_frame()
    with jax.enable_x64():
        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.fold_in(jax.random.key(3), 0), jnp.arange(40))
        expected = np.asarray(jax.jit(jax.vmap(lambda key: largest_eigenvalue(draw(key))))(keys))
    close(found["mean"][0], expected.mean(), rtol=1e-12)
