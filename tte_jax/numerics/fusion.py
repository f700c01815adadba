"""Keeping XLA from computing an array anew in each of its uses."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..backend.releases import FUSES_ACROSS_BARRIERS
from .tracing import array_namespace

Tree = TypeVar("Tree")


def stored(tree: Tree) -> Tree:
    """The same float arrays, each computed once. XLA would otherwise repeat its formula in every sum that reads it."""
    return jax.tree.map(_stored, tree)


def _stored(x: Array) -> Array:
    if array_namespace(x) is not jnp:
        return x
    if not FUSES_ACROSS_BARRIERS:
        return jax.lax.optimization_barrier(x)
    # XLA never repeats a division, and cannot see that this one is by 1.
    return x / jnp.where(jax.lax.optimization_barrier(True), 1, jax.lax.stop_gradient(x))
