"""Any pytree of numbers as one vector, and back."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .checks import FINITE, require
from .tracing import namespace
from .types import Numeric


class _Leaf(NamedTuple):
    name: str
    shape: tuple[int, ...] | None
    """None for a leaf that is not fitted."""
    fixed: Any = None
    """The value of such a leaf, unless it is an array."""


class Layout(NamedTuple):
    structure: Any
    leaves: tuple[_Leaf, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """Of the vector's entries."""
        return tuple(
            leaf.name + (f"[{', '.join(map(str, place))}]" if place else "")
            for leaf in self.leaves
            if leaf.shape is not None
            for place in np.ndindex(leaf.shape)
        )

    def by_name(self, vector: Numeric) -> dict[str, Any]:
        return {name: vector[..., k] for k, name in enumerate(self.names)}

    def parts(self, vector: Numeric) -> list[Any]:
        """The fitted leaves, with None for each of the others. Any leading axes of ``vector`` stay in front."""
        parts, start = [], 0
        for leaf in self.leaves:
            size = 0 if leaf.shape is None else math.prod(leaf.shape)
            part = vector[..., start : start + size]
            parts.append(None if leaf.shape is None else part.reshape(vector.shape[:-1] + leaf.shape)[()])
            start += size
        return parts

    def tree(self, vector: Numeric, constants: list[Any] | None = None) -> Any:
        """``constants`` are the arrays that are not fitted. Without them, all that is not fitted is None."""
        parts = self.parts(vector)
        if constants is not None:
            remaining = iter(constants)
            parts = [
                part if leaf.shape is not None else next(remaining) if leaf.fixed is None else leaf.fixed
                for leaf, part in zip(self.leaves, parts, strict=True)
            ]
        return self.structure.unflatten(parts)


def layout_of(tree: Any, name: str) -> Layout:
    """For a pytree of arrays or of their shapes. ``name`` is that of a lone array."""
    found, structure = jax.tree.flatten_with_path(tree)
    return Layout(structure, tuple(_Leaf(_name_of(path) or name, tuple(leaf.shape)) for path, leaf in found))


def flatten(start: Any) -> tuple[Numeric, Layout, list[Any]]:
    """The numbers of ``start`` as a vector, their layout, and its other arrays.

    Integers are parameters too, except within an Equinox module, where they are sizes and indices.
    """

    def is_module(node: Any) -> bool:
        return isinstance(node, eqx.Module)

    def mark(node: Any) -> Any:
        if is_module(node):
            return jax.tree.map(lambda x: eqx.is_inexact_array(x) or isinstance(x, float), node)
        return _is_number(node)

    found, structure = jax.tree.flatten_with_path(start)
    is_fitted = jax.tree.leaves(jax.tree.map(mark, start, is_leaf=is_module))
    leaves, numbers, constants = [], [], []
    for (path, leaf), fitted in zip(found, is_fitted, strict=True):
        name = _name_of(path) or "params"
        leaves.append(
            _Leaf(name, np.shape(leaf)) if fitted else _Leaf(name, None, None if eqx.is_array(leaf) else leaf)
        )
        if fitted:
            numbers.append(namespace(leaf).asarray(leaf) * 1.0)
            require(f"start's {name}", numbers[-1], FINITE.holds(numbers[-1]), FINITE.text)
        elif eqx.is_array(leaf):
            constants.append(leaf)
    if not sum(part.size for part in numbers):
        raise ValueError(f"start must hold at least one number to fit, got {start!r}.")
    vector = namespace(*numbers).concatenate([part.ravel() for part in numbers])
    return vector, Layout(structure, tuple(leaves)), constants


def _name_of(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _is_number(leaf: Any) -> bool:
    if eqx.is_array(leaf):
        return jnp.issubdtype(leaf.dtype, jnp.floating) or jnp.issubdtype(leaf.dtype, jnp.integer)
    return isinstance(leaf, int | float) and not isinstance(leaf, bool)
