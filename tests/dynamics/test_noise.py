import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from tests.support import close
from tte_jax.dynamics.noise import normal_pairs, uniform_pairs
from tte_jax.engine.platform import threefry
from tte_jax.engine.reading.keys import seed_words

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_normals_are_normal_and_independent(dtype):
    draw = jax.jit(lambda *arguments: normal_pairs(uniform_pairs(*arguments)), static_argnums=3)
    draws = np.vstack([draw(seed_words(1), jnp.arange(100_000), jnp.int32(step), dtype) for step in range(2)])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    close(np.corrcoef(np.vstack([draws, draws**2])), np.eye(8), atol=0.025)
    assert 4 < np.abs(draws).max() < 5.5


def test_normals_are_box_and_mullers_to_rounding():
    seed, streams = seed_words(1), np.arange(5000, dtype=np.uint32)
    u, v = (np.array([2.0**-32, 2.0**-64]) @ threefry(seed, streams, streams * 0 + k) for k in range(2))
    expected = np.sqrt(-2 * np.log(u)) * [np.cos(2 * np.pi * v), -np.sin(2 * np.pi * v)]
    drawn = normal_pairs(uniform_pairs(seed, jnp.asarray(streams), jnp.int32(0), "float64"))
    close(drawn, expected, rtol=1e-13, atol=1e-14)
