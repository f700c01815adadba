"""Whether a value, or a whole call, is under ``jit``, ``vmap``, ``grad`` or the like, and whether a value is a key."""

from typing import Any

import jax.core
import jax.extend.core
import jax.numpy as jnp

with jax.core.eval_context():
    _UNTRANSFORMED = jax.extend.core.get_opaque_trace_state()


def is_transformed() -> bool:
    """Whether the call is under ``jit``, ``vmap``, ``grad`` or the like.

    Asking JAX, not the arguments, also finds a tracer hidden in the closure of a user's function.
    """
    return jax.extend.core.get_opaque_trace_state() != _UNTRANSFORMED


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def is_key(array: Any) -> bool:
    return hasattr(array, "dtype") and jnp.issubdtype(array.dtype, jax.dtypes.prng_key)
