"""The precision rule: precision belongs to the outermost caller."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .tracing import is_transformed, namespace, stays_in_jax


def working_dtype(requested: Any) -> np.dtype:
    """The dtype to compute in: float64 unless float32 was asked for."""
    try:
        dtype = np.dtype(np.float64 if requested is None else requested)
    except TypeError:
        dtype = None
    if dtype is None or dtype not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float64 or float32, got {requested!r}.")
    # Switching x64 on inside a transformation gives float32 gradients or a crash, so only the caller can.
    if dtype == np.float64 and stays_in_jax() and jax.dtypes.canonicalize_dtype(dtype) != dtype:
        where = "jit, vmap or grad" if is_transformed() else "batching(on_device=True)"
        raise ValueError(
            f"tte_jax computes in float64, but it was called under {where} with JAX's x64 mode off. "
            "Call jax.config.update('jax_enable_x64', True) at start-up, put the outermost call in "
            "`with jax.enable_x64():`, or pass dtype='float32'."
        )
    return dtype


def by_precision(array: Any, *, double: float, single: float) -> float:
    """The tolerance that suits the dtype of ``array``."""
    return double if array.dtype == np.float64 else single


def rounding_tolerance(array: Any) -> float:
    """The relative error that a few steps of arithmetic, a subtraction among them, may have left in a number."""
    return by_precision(array, double=1e-10, single=5e-7)


def tie_tolerance(time: Any, dtype: Any = None) -> Any:
    """The relative distance from ``time`` within which another time is the same.

    Large times often count from a distant origin, as seconds since 1970 do, and then their last digits matter. So
    beyond 1,000 the distance stays at 1e-7, until float64 itself can hardly tell that.
    """
    if (dtype or time.dtype) != np.float64:
        return rounding_tolerance(np.float32(0))
    xp = namespace(time)
    return xp.maximum(1e-7 / xp.maximum(abs(time), 1e3), 16 * np.finfo(np.float64).eps)


def cast_floats(tree: Any, dtype: np.dtype) -> Any:
    """``tree`` with its float arrays in ``dtype``."""

    def is_float(x: Any) -> bool:
        return isinstance(x, np.ndarray | jax.Array) and jnp.issubdtype(x.dtype, jnp.floating)

    return jax.tree.map(lambda x: x.astype(dtype) if is_float(x) else x, tree)
