"""Whether a value, or a whole call, is under ``jit``, ``vmap``, ``grad`` or the like."""

from typing import Any

import jax.core
import jax.extend.core
import jax.numpy as jnp
import numpy as np

with jax.core.eval_context():
    _UNTRANSFORMED = jax.extend.core.get_opaque_trace_state()


def is_transformed() -> bool:
    """Whether the call is under ``jit``, ``vmap``, ``grad`` or the like.

    Asking JAX, not the arguments, also finds a tracer hidden in the closure of a user's function.
    """
    return jax.extend.core.get_opaque_trace_state() != _UNTRANSFORMED


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def array_namespace(*arrays: Any) -> Any:
    """NumPy if the arrays are NumPy's, and otherwise JAX: for code that serves both a kernel and a finished result."""
    found = jnp
    for array in arrays:
        if isinstance(array, np.ndarray | np.generic):
            found = np
        elif not isinstance(array, int | float):
            return jnp
    return found


def namespace(*arrays: Any) -> Any:
    """NumPy where every array is concrete, so that checks on them can raise even under ``jit``."""
    return jnp if any(map(is_traced, arrays)) else np
