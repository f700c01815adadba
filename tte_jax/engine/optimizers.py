"""A step of any optax optimizer that a user hands us."""

from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array

from ..numerics.checks import accepted_by


def optimizer_step(optimizer: Any, loss: Callable[[Any], Array], params: Any, state: Any) -> tuple[Any, Any, Any]:
    """The next parameters and state, and the gradient. The optimizer is offered all that any of optax's asks for."""
    import optax  # slow to import

    def objective(params: Any, obj_fn: Any = None, grad_fn: Any = None) -> Array:
        """A line search hands ``value_fn`` every argument that it has no use for, and refuses any that it lacks."""
        return loss(params)

    value, gradient = jax.value_and_grad(loss)(params)
    offered = {"value": value, "grad": gradient, "value_fn": objective, "obj_fn": objective}
    offered["grad_fn"] = lambda params, _step: jax.grad(loss)(params)
    updates, state = optimizer.update(gradient, state, params, **accepted_by(optimizer.update, offered))
    return optax.apply_updates(params, updates), state, gradient
