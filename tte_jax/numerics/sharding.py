"""Arrays whose type says how they are sharded, as on a mesh from ``jax.make_mesh``."""

from typing import Any

import jax
from jax.sharding import NamedSharding, PartitionSpec

from .tracing import is_traced


def explicit_spec(array: Any) -> tuple[Any, ...]:
    """For each axis, the axes of the mesh that split it, or None."""
    spec = tuple(jax.typeof(array).sharding.spec) if isinstance(array, jax.Array) else ()
    return spec + (None,) * (array.ndim - len(spec))


def whole_along(array: Any, axes: int | None = None) -> Any:
    """``array`` with its last ``axes``, or all of them, whole on each device. JAX will not index a split axis."""
    if not isinstance(array, jax.Array):
        return array
    spec, kept = explicit_spec(array), 0 if axes is None else max(array.ndim - axes, 0)
    if not any(spec[kept:]):
        return array
    placed: Any = jax.typeof(array) if is_traced(array) else array
    return jax.reshard(array, NamedSharding(placed.sharding.mesh, PartitionSpec(*spec[:kept])))
