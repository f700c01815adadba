"""The derivatives of what a solver finds.

Solvers run on stopped gradients. An optimum is then differentiated through its optimality conditions, so
the derivative is exact, costs one linear solve, and does not depend on the path that the solver took.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .tracing import in_usual_modes


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 3, 4))
def implicit_root(
    residual: Callable[[Array, Any], Any],
    root: Any,
    data: Any,
    solve: Callable[..., Array] | None = None,
    has_aux: bool = False,
) -> Array:
    """``root``, with the derivatives that keep ``residual(root, data) = 0`` as the data move.

    Args:
        residual: Only a derivative traces it. All that is traced must reach it, and ``solve``, through ``data``.
        root: It must have been computed from the data, so that ``vmap`` batches it wherever it batches them.
        solve: ``solve(root, data, b)`` divides ``b`` by the residual's Jacobian in the root, and is linear in ``b``.
            By default that Jacobian is formed and factorised.
        has_aux: The residual returns a by-product too, such as its curvature, which ``solve`` takes after ``b``.
    """
    return root


@implicit_root.defjvp
@in_usual_modes
def _implicit_root_jvp(residual: Any, solve: Any, has_aux: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    root, data = implicit_root(residual, *primals, solve, has_aux), primals[1]
    _, by_data, *aux = jax.jvp(lambda data: residual(root, data), (data,), (tangents[1],), has_aux=has_aux)
    if solve is None:
        return root, -jnp.linalg.solve(jax.jacfwd(residual)(root, data), by_data)
    return root, -solve(root, data, by_data, *aux)
