"""A user's own iterative estimator, which a study may compile as one kernel."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tte_jax as tte
from tests.support import close
from tte_jax.engine.platform import compiling


@pytest.mark.parametrize(("rows", "columns", "one_kernel"), [(200, 20, True), (64, 64, True), (3000, 3, False)])
def test_it_gives_what_a_plain_vmap_does(rows, columns, one_kernel, optimised, monkeypatch):
    design = np.random.default_rng(0).normal(size=(rows, columns))
    verdicts, judge = [], compiling.suits_one_kernel
    monkeypatch.setattr(compiling, "suits_one_kernel", lambda jaxpr: verdicts.append(judge(jaxpr)) or verdicts[-1])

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
    assert any(verdicts) == (one_kernel and compiling.one_kernel.IS_AVAILABLE)
