"""The parts of a random draw, written so that XLA can fuse and vectorise them."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics.types import DType, Numeric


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


def draws_ignore_shape() -> bool:
    """Whether a key's k-th draw is the same however many are asked for. It is, unless JAX is set to its older way."""
    return jax.config.values.get("jax_threefry_partitionable", True)


def uniform(key: Array, size: int, dtype: DType) -> Array:
    """``jax.random.uniform`` for a Threefry key, bit for bit, in one pass."""
    if not draws_ignore_shape():
        return jax.random.uniform(key, (size,), dtype)
    counters = jnp.arange(size, dtype=np.uint32)
    high, low = threefry(jax.random.key_data(key), jnp.zeros_like(counters), counters)
    bits = high.astype(np.uint64) << 32 | low if np.dtype(dtype) == np.float64 else high ^ low
    one = np.ones((), dtype).view(bits.dtype)
    return jax.lax.bitcast_convert_type(bits >> (jnp.finfo(dtype).nexp + 1) | one, dtype) - 1


def point_on_circle(radius: Array, turns: Array) -> Array:
    """The coordinates, as (2, n), of the points that lie ``turns`` (from 0 to 1) clockwise round their circles.

    XLA's own sine does not vectorise on a CPU. So each coordinate is written as the sine of an angle within a
    quarter turn of zero, and summed by Taylor's series, which is exact to rounding there.
    """
    distance = jnp.abs(turns[None] - jnp.array([[0.5], [0.25]], turns.dtype))
    angles = jnp.minimum(distance, 1 - distance) - 0.25
    square, series = angles**2, 0.0
    for power in range(21, 0, -2):
        series = (2 * math.pi) ** power / math.factorial(power) - square * series
    return radius[None] * angles * series
