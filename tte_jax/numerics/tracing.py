"""Whether arrays are traced or can be read on the host, and JAX's modes within our code."""

import contextlib
import contextvars
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..backend.transforms import is_traced, is_transformed
from .threads import set_within

_on_device = contextvars.ContextVar("tte_jax.on_device", default=False)

Function = TypeVar("Function", bound=Callable[..., Any])

# Each of JAX's settings that would stop our code, the value that we need, and the context that sets it.
_USUAL_MODES: list[tuple[str, Any, Callable[[Any], Any]]] = [
    ("jax_debug_nans", False, jax.debug_nans),
    ("jax_debug_infs", False, jax.debug_infs),
    ("jax_disable_jit", False, jax.disable_jit),
    ("jax_numpy_dtype_promotion", "standard", jax.numpy_dtype_promotion),
    ("jax_numpy_rank_promotion", "allow", jax.numpy_rank_promotion),
    ("jax_transfer_guard_host_to_device", "allow", jax.transfer_guard_host_to_device),
    ("jax_transfer_guard_device_to_host", "allow", jax.transfer_guard_device_to_host),
    ("jax_transfer_guard_device_to_device", "allow", jax.transfer_guard_device_to_device),
]


def in_usual_modes(function: Function) -> Function:
    """For each way into our code: JAX's checking modes apply to the caller's own code, and are off in ours.

    NaN and infinity are answers and padding here, masks multiply numbers, and a kernel is always compiled. Products
    have full precision, where a GPU would keep ten bits of a float32. The modes are local to a thread and a trace, so
    a worker and a derivative's rule are ways in too.
    """

    @functools.wraps(function)
    def entered(*args: Any, **kwargs: Any) -> Any:
        unusual = [mode for mode in _USUAL_MODES if getattr(jax.config, mode[0]) not in (None, mode[1])]
        with jax.default_matmul_precision("highest"), contextlib.ExitStack() as stack:
            for _, value, context in unusual:
                stack.enter_context(context(value))
            return function(*args, **kwargs)

    return cast(Function, entered)


def keeping_on_device(wanted: bool) -> contextlib.AbstractContextManager[None]:
    return set_within(_on_device, wanted)


def keeps_on_device() -> bool:
    return _on_device.get()


def stays_in_jax() -> bool:
    """Whether the call's arrays stay out of NumPy: they are traced, or the user keeps them on their devices."""
    return _on_device.get() or is_transformed()


def is_off_host(value: Any) -> bool:
    """Whether ``value`` must not be read into NumPy."""
    return is_traced(value) or (_on_device.get() and isinstance(value, jax.Array))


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
    """NumPy where every array can be read, so that checks on them can raise even under ``jit``."""
    return jnp if any(map(is_off_host, arrays)) else np
