"""Randomness from an explicit key, addressed by counters so that it never depends on chunks or devices."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .checks import Numeric, is_traced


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


def as_key(seed: Array) -> Array:
    return jax.random.wrap_key_data(seed, impl="threefry2x32")


def threefry(seed: Numeric, first: Numeric, second: Numeric) -> tuple[Numeric, Numeric]:
    """The Threefry-2x32 hash of two counters (Salmon et al. 2011), bit for bit as in ``jax.random``.

    On a CPU, JAX keeps its rounds in a loop, which stops XLA from fusing the draw with what uses it.
    """
    keys = seed[0], seed[1], seed[0] ^ seed[1] ^ np.uint32(0x1BD11BDA)
    a, b = first + keys[0], second + keys[1]
    for block in range(1, 6):
        for turn in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            a = a + b
            b = ((b << turn) | (b >> (32 - turn))) ^ a
        a, b = a + keys[block % 3], b + keys[(block + 1) % 3] + np.uint32(block)
    return a, b


def normal_pairs(seed: Array, streams: Array, step: Array, dtype: Any) -> Array:
    """Two independent standard normal draws for each of ``streams`` at ``step``, as (2, streams), by Box and Muller."""

    def uniform(counter: Array) -> Array:
        high, low = threefry(seed, streams.astype(jnp.uint32), counter.astype(jnp.uint32))
        return (high.astype(dtype) + (low.astype(dtype) + 0.5) * 2.0**-32) * 2.0**-32

    radius, turn = jnp.sqrt(-2 * jnp.log(uniform(2 * step))), uniform(2 * step + 1)
    # cos and sin of the turn, each as a sine within a quarter turn. XLA's own sine does not vectorise on a CPU.
    apart = jnp.abs(turn[None] - jnp.array([[0.5], [0.25]], dtype))
    angles = jnp.minimum(apart, 1 - apart) - 0.25
    square, sine = angles**2, 0.0
    for power in range(21, 0, -2):
        sine = (2 * math.pi) ** power / math.factorial(power) - square * sine
    return radius[None] * angles * sine
