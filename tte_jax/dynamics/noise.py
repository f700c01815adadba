"""Brownian noise, addressed by counters so that it never depends on chunks or devices."""

import zlib

import jax.numpy as jnp
from jaxtyping import Array

from ..engine.platform import point_on_circle, threefry
from ..numerics.elementary import log
from ..numerics.types import DType


def named_seed(seed: Array, name: str) -> Array:
    """The seed of a further Brownian motion. It goes by name, so it is the same whichever others there are."""
    past_all_streams = jnp.uint32(2**32 - 1)
    return jnp.stack(threefry(seed, past_all_streams, jnp.uint32(zlib.crc32(name.encode()))))


def uniform_pairs(seed: Array, streams: Array, step: Array, dtype: DType) -> tuple[Array, Array]:
    """Two independent uniform draws for each of ``streams`` at ``step``."""

    def uniform(counter: Array) -> Array:
        high, low = threefry(seed, streams.astype(jnp.uint32), counter.astype(jnp.uint32))
        return (jnp.astype(high, dtype) + (jnp.astype(low, dtype) + 0.5) * 2.0**-32) * 2.0**-32

    return uniform(2 * step), uniform(2 * step + 1)


def normal_pairs(uniforms: tuple[Array, Array]) -> Array:
    """Two independent standard normal draws for each pair, as (2, streams), by Box and Muller."""
    return point_on_circle(jnp.sqrt(-2 * log(uniforms[0])), uniforms[1])


def normals(seed: Array, streams: Array, step: int, dtype: DType) -> Array:
    """A standard normal draw for each of ``streams`` at ``step``."""
    return normal_pairs(uniform_pairs(seed, streams, jnp.uint32(step), dtype))[0]
