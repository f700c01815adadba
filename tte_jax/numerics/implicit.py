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


def implicit_root(residual: Callable[[Array], Array], root: Array, solve: Callable[[Any, Array], Array]) -> Array:
    """``root``, with the derivatives that keep ``residual(root) = 0`` as the data it closes over move.

    ``solve(linear, b)`` inverts the residual's derivative.
    """
    # XLA folds this away. It makes vmap batch the root wherever it batches the data, or grad of vmap would fail.
    root = jax.lax.stop_gradient(jnp.where(False, residual(root), root))
    return jax.lax.custom_root(residual, root, lambda _, x: x, solve)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def implicit_solution(
    residual: Callable[[Array, Any], Array], solve: Callable[[Array, Array], Array], root: Array, data: Any
) -> Array:
    """`implicit_root` for a ``residual(root, data)`` with no closure, which only a derivative will trace.

    ``solve(jacobian, b)`` must be linear in ``b``.
    """
    return root


@implicit_solution.defjvp
@in_usual_modes
def _implicit_solution_jvp(residual: Any, solve: Any, primals: Any, tangents: Any) -> tuple[Array, Array]:
    root, data = implicit_solution(residual, solve, *primals), primals[1]
    _, by_data = jax.jvp(lambda data: residual(root, data), (data,), (tangents[1],))
    return root, -solve(jax.jacfwd(residual)(root, data), by_data)
