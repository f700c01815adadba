"""From a user's key to a seed for each data set, which does not depend on chunks or devices."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.tracing import is_traced
from ..numerics.types import Numeric
from .platform import threefry


def seed_words(key: Any, shape: tuple[int, ...] = ()) -> Numeric:
    """Two 32-bit words for each data set, from an integer seed, one JAX key, or an array with a key for each."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and 0 <= int(key) < 2**64:
        return seed_words(np.array(divmod(int(key), 2**32), np.uint32), shape)
    return _from_keys(key, shape)


def _from_keys(key: Any, shape: tuple[int, ...]) -> Numeric:
    dtype = getattr(key, "dtype", None)
    if dtype is not None and dtype == np.uint32 and key.shape[-1:] == (2,):
        words = key
    elif dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        words = jax.random.key_data(key)
        if words.shape[-1] != 2:
            words = jax.vmap(lambda k: jax.random.bits(k, (2,), "uint32"))(key.ravel()).reshape(*key.shape, 2)
    else:
        raise ValueError(f"key must be a JAX key, such as jax.random.key(0), or a seed >= 0, got {key!r}.")
    if words.shape[:-1] not in ((), shape):
        raise ValueError(f"key must be one key, or one for each data set {shape}, got {words.shape[:-1]}.")
    words = words if is_traced(words) else np.asarray(words)
    if words.shape[:-1] == shape:
        return words
    members = np.arange(math.prod(shape), dtype=np.uint32).reshape(shape)
    return (jnp if is_traced(words) else np).stack(threefry(words, np.zeros_like(members), members), axis=-1)
