import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from tests.support import close
from tte_jax.numerics.random import draw_counts
from tte_jax.numerics.special import count_quantile

pytestmark = pytest.mark.usefixtures("x64")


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
    close(draws.var(axis=0) / draws.mean(axis=0), 1, rtol=0.04)
