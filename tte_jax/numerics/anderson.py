"""Anderson's acceleration of a fixed-point iteration, as an optax transformation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float

from .linalg import solve
from .precision import by_precision


class AndersonState(NamedTuple):
    targets: Float[Array, "memory size"]
    """Where each of the last plain steps would have led, the latest first."""
    steps: Float[Array, "memory size"]
    usable: Bool[Array, " memory"]


def anderson(scale: Float[Array, " size"], *, memory: int, near: float) -> optax.GradientTransformation:
    """Turn the plain steps of an iteration that converges linearly into the best mix of the last few.

    Args:
        scale: What each entry of a step is multiplied by, to measure its length.
        near: Mixing takes the iteration to be linear. So it starts over after a step longer than this, or more than
            twice as long as the one before.
    """

    def init(params: Any) -> Any:
        past = jnp.zeros((memory, len(params)), params.dtype)
        return AndersonState(past, past, jnp.zeros(memory, bool))

    def update(updates: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        target, step = params + updates, scale * updates
        length = jnp.abs(step).max()
        usable = state.usable & (length < jnp.minimum(near, 2 * jnp.abs(state.steps[0]).max()))
        changes = jnp.where(usable[:, None], step[None] - state.steps, 0)
        gram = changes @ changes.T
        ridge = by_precision(step, double=1e-7, single=1e-3) * jnp.diagonal(gram)
        mix = solve(gram + jnp.diag(jnp.where(ridge > 0, ridge, 1)), changes @ step)
        mixed = updates - mix @ (target[None] - state.targets)
        # A mix that turns back on the plain step heads for a fixed point that repels the iteration: a saddle.
        is_sound = (jnp.sum(scale * mixed * step) > 0) & (jnp.abs(scale * mixed).max() < 4 * near)
        remembered = AndersonState(
            targets=jnp.concatenate([target[None], state.targets[:-1]]),
            steps=jnp.concatenate([step[None], state.steps[:-1]]),
            usable=jnp.append(length < near, usable[:-1] & is_sound),
        )
        return jnp.where(is_sound, mixed, updates), remembered

    return optax.GradientTransformation(init, update)
