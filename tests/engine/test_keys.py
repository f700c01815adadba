import jax
import jax.extend.random
import numpy as np
import pytest

from tte_jax.engine.platform import threefry
from tte_jax.engine.reading.keys import seed_words

pytestmark = pytest.mark.usefixtures("x64")


def test_threefry_is_jaxs():
    seed, counters = np.array([123, 2**32 - 5], np.uint32), np.arange(10, dtype=np.uint32) * 7919
    np.testing.assert_array_equal(
        np.hstack(threefry(seed, counters[:5], counters[5:])), jax.extend.random.threefry_2x32(seed, counters)
    )


def test_a_seed_is_the_key_of_that_seed():
    for key in (jax.random.key(42), jax.random.PRNGKey(42)):
        np.testing.assert_array_equal(seed_words(key), seed_words(42))
