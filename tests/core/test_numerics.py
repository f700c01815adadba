import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from tests.support import close
from tte_jax.core.intervals import count_quantile
from tte_jax.core.poisson import draw_counts
from tte_jax.core.random import normal_pairs, seed_words, threefry

pytestmark = pytest.mark.usefixtures("x64")


def test_threefry_is_jaxs():
    seed, counters = np.array([123, 2**32 - 5], np.uint32), np.arange(10, dtype=np.uint32) * 7919
    np.testing.assert_array_equal(
        np.hstack(threefry(seed, counters[:5], counters[5:])), jax.extend.random.threefry_2x32(seed, counters)
    )


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_normals_are_normal_and_independent(dtype):
    draw = jax.jit(normal_pairs, static_argnums=3)
    draws = np.vstack([draw(seed_words(1), jnp.arange(100_000), jnp.int32(step), dtype) for step in range(2)])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    close(np.corrcoef(np.vstack([draws, draws**2])), np.eye(8), 0.025)
    assert 4 < np.abs(draws).max() < 5.5


def test_normals_are_box_and_mullers_to_rounding():
    seed, streams = seed_words(1), np.arange(5000, dtype=np.uint32)
    u, v = (np.array([2.0**-32, 2.0**-64]) @ threefry(seed, streams, streams * 0 + k) for k in range(2))
    expected = np.sqrt(-2 * np.log(u)) * [np.cos(2 * np.pi * v), -np.sin(2 * np.pi * v)]
    close(normal_pairs(seed, jnp.asarray(streams), jnp.int32(0), "float64"), expected, 1e-13)


def test_a_seed_is_the_key_of_that_seed():
    for key in (jax.random.key(42), jax.random.PRNGKey(42)):
        np.testing.assert_array_equal(seed_words(key), seed_words(42))


@pytest.mark.parametrize("p", [0.025, 0.9])
def test_count_quantiles(p):
    laws = [stats.poisson(mean) for mean in (0.01, 3, 700, 5e4, 1e9)]
    laws += [
        stats.binom(40, 0.3),
        stats.binom(10**6, 0.5),
        stats.nbinom(2.5, 0.01),
        stats.nbinom(3, 1e-8),
        stats.nbinom(1e4, 1e-3),
    ]
    found = jax.jit(count_quantile)(*np.array([law.stats() for law in laws]).T, p)
    np.testing.assert_allclose(found, [law.ppf(p) for law in laws], rtol=1e-6)


def test_large_counts_keep_their_variance():
    draws = jax.jit(draw_counts)(jax.random.key(0), jnp.tile(jnp.array([5.0, 9e3, 1e10]), (20_000, 1)), None)
    close(draws.var(axis=0) / draws.mean(axis=0), 1, 0.02)
