"""The loop of every solver."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

State = TypeVar("State")


class _Counted(NamedTuple):
    state: Any
    steps: Array


def iterate(
    step: Callable[[State], State], state: State, *, until: Callable[[State], Array], max_steps: int | Array
) -> tuple[State, Array]:
    """Apply ``step`` until done, and count the steps.

    Under ``vmap`` the slowest member sets the cost, so ``until`` must hold at once for a hopeless one.
    """

    def goes_on(counted: _Counted) -> Array:
        return ~until(counted.state) & (counted.steps < max_steps)

    def advance(counted: _Counted) -> _Counted:
        return _Counted(step(counted.state), counted.steps + 1)

    return jax.lax.while_loop(goes_on, advance, _Counted(state, jnp.int32(0)))
