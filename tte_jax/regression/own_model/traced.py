"""A user's function, split into its operations and the arrays that it closes over.

Those arrays are then arguments of our programs. So implicit derivatives reach them, and new values compile nothing.
"""

import contextlib
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

from ...engine.programs import freeze, identity_of
from ...numerics.tracing import is_transformed


class Operations:
    """Two are equal if they come from one function, and it did the same both times."""

    def __init__(self, traced: Any, output: Any, source: Hashable, trace_again: Callable[[], Any]) -> None:
        self._jaxpr, self.output = traced.jaxpr, output
        self._mesh, self._trace_again = jax.sharding.get_abstract_mesh(), trace_again
        self._key = identity_of(traced, passes_constants=True), jax.tree.structure(output), source

    def __call__(self, closed_over: list[Any], *arguments: Any) -> Any:
        # A trace holds only under the mesh that it was made in, and the runner takes a caller's mesh apart.
        jaxpr = self._jaxpr if jax.sharding.get_abstract_mesh() == self._mesh else self._trace_again()
        # The runner gives all floats the working precision, which a user's own constants need not have had.
        constants = [
            x if x.dtype == var.aval.dtype else jnp.asarray(x, var.aval.dtype)
            for x, var in zip(closed_over, jaxpr.constvars, strict=True)
        ]
        leaves = jax.core.eval_jaxpr(jaxpr, constants, *jax.tree.leaves(arguments))
        return jax.tree.structure(self.output).unflatten(leaves)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operations) and self._key == other._key


def trace(function: Callable[..., Any], source: Any, dtype: np.dtype, *arguments: Any) -> tuple[Operations, list[Any]]:
    """``function``, which wraps the user's ``source``, for arguments of these shapes."""
    with contextlib.nullcontext() if is_transformed() else jax.enable_x64(dtype == np.float64):
        traced, output = jax.make_jaxpr(function, return_shape=True)(*arguments)

    def trace_again() -> Any:
        return jax.make_jaxpr(function)(*arguments).jaxpr

    closed_over = [x if isinstance(x, jax.Array) else np.asarray(x) for x in traced.consts]
    return Operations(traced, output, freeze(source)[1], trace_again), closed_over
