"""Whether a value, or a whole call, is under ``jit``, ``vmap``, ``grad`` or the like."""

from typing import Any

import jax.core
import jax.extend.core
import jax.numpy as jnp
import numpy as np


def is_transformed() -> bool:
    """Whether the call is under ``jit``, ``vmap``, ``grad`` or the like.

    Asking JAX, not the arguments, also finds a tracer hidden in the closure of a user's function.
    """
    current = jax.extend.core.get_opaque_trace_state()
    with jax.core.eval_context():
        return current != jax.extend.core.get_opaque_trace_state()


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def namespace(*arrays: Any) -> Any:
    """NumPy where every array is concrete, so that checks on them can raise even under ``jit``."""
    return jnp if any(map(is_traced, arrays)) else np
