"""Units by age, under rates of shape (modes, ages). The last age stands for all later ones."""

import jax.numpy as jnp
from jaxtyping import Array

from ..numerics.arrays import indices_of, shift_right
from ..numerics.types import Numeric


def staying(rates: Numeric) -> Array:
    """The chance of not leaving at each age."""
    return jnp.maximum(1 - rates.sum(axis=0), 0)


def new_unit(rates: Numeric) -> Array:
    return (indices_of(rates) == 0).astype(rates.dtype)


def older(by_age: Array) -> Array:
    """One period on."""
    return shift_right(by_age, 0).at[..., -1].add(by_age[..., -1])
