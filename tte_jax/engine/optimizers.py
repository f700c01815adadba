"""The driver for any optax optimizer that a user hands us. When to stop is the caller's affair."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from ..numerics.checks import accepted_by


class Descent(NamedTuple):
    params: Any
    state: Any
    """The optimizer's own."""
    steepest: Array
    """The largest entry of the gradient before the last step."""


def driven_by(optimizer: Any, loss: Callable[[Any], Array], start: Any) -> tuple[Descent, Callable[[Descent], Descent]]:
    """The first state of a loop, and its step. The optimizer is offered all that any of optax's asks for."""
    import optax  # slow to import

    def objective(params: Any, obj_fn: Any = None, grad_fn: Any = None) -> Array:
        """A line search hands ``value_fn`` every argument that it has no use for, and refuses any that it lacks."""
        return loss(params)

    def step(descent: Descent) -> Descent:
        params, state, _ = descent
        value, gradient = jax.value_and_grad(loss)(params)
        offered = {"value": value, "grad": gradient, "value_fn": objective, "obj_fn": objective}
        offered["grad_fn"] = lambda params, _step: jax.grad(loss)(params)
        updates, state = optimizer.update(gradient, state, params, **accepted_by(optimizer.update, offered))
        # A loop's state must keep its types, and some optimizers change theirs where the precisions are mixed.
        state = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), state, descent.state)
        return Descent(optax.apply_updates(params, updates), state, jnp.abs(ravel_pytree(gradient)[0]).max())

    return Descent(start, optimizer.init(start), jnp.full((), jnp.inf, jax.tree.leaves(start)[0].dtype)), step
