"""Our programs inside a caller's own mesh. Each device fits the data sets that it holds, and no kernel sees a mesh."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ...backend.meshes import as_if_alone, taken_by_vmap, varying_axes
from ...numerics.sharding import explicit_spec

Function = Callable[..., Any]
"""Takes data with the batch's axes first, and what all data sets share. Its output has the batch's axes first."""


def on_each_shard(function: Function, axes: int, data: Any, shared: Any) -> Any:
    """``function(data, shared)``, for a batch with this many ``axes``. The output is sharded as the data are."""
    leaves = jax.tree.leaves((data, shared))
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(leaf).sharding.mesh for leaf in leaves)]
    mesh = next((mesh for mesh in meshes if not mesh.empty), None)
    if mesh is None:
        return function(data, shared)
    spec = _batch_spec(mesh, axes, jax.tree.leaves(data))
    if any(spec):
        function = functools.partial(_mapped, function, spec)
    if explicit := mesh.explicit_axes:
        # A kernel's indexing has no explicit sharding that JAX could infer, not even under the caller's vmap.
        stated = PartitionSpec(*(tuple(name for name in _names(entry) if name in explicit) or None for entry in spec))
        function = jax.sharding.auto_axes(axes=explicit, out_sharding=NamedSharding(mesh, stated))(function)
    if varying := frozenset().union(*map(varying_axes, leaves)):
        function = functools.partial(as_if_alone, function, varying)
    with jax.sharding.use_abstract_mesh(mesh):
        return function(data, shared)


def placed_on(devices: Sequence[Any], axes: int, data: Any, shared: Any) -> tuple[Any, Any]:
    """The arguments of `on_each_shard`, moved to ``devices``. A batch that does not divide goes whole to each."""
    if len(devices) == 1:
        return jax.device_put((data, shared), devices[0])
    mesh = Mesh(np.array(devices), ("members",))
    spec = _batch_spec(mesh, axes, [np.broadcast_to(0, jax.tree.leaves(data)[0].shape[:axes])])
    return jax.device_put(data, NamedSharding(mesh, spec)), jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))


def _batch_spec(mesh: Any, axes: int, leaves: list[Any]) -> PartitionSpec:
    """The data's explicit sharding. JAX does not tell of an automatic one, so those axes split what they divide."""
    specs = [explicit_spec(leaf)[:axes] for leaf in leaves]
    split = list(map(_names, next(filter(any, specs), specs[0])))
    for name in (name for name in mesh.auto_axes if name not in taken_by_vmap()):
        for axis, size in enumerate(leaves[0].shape[:axes]):
            if size % math.prod(mesh.shape[other] for other in (*split[axis], name)) == 0:
                split[axis] += (name,)
                break
    return PartitionSpec(*(names or None for names in split))


def _names(entry: Any) -> tuple[Any, ...]:
    """The mesh's axes in one entry of a `PartitionSpec`."""
    return (entry,) if isinstance(entry, str) else entry or ()


def _mapped(function: Function, spec: PartitionSpec, data: Any, shared: Any) -> Any:
    mesh = jax.sharding.get_abstract_mesh()
    # Given no names, JAX takes every axis but those that an enclosing vmap is sharded over, which it alone knows.
    names = set(mesh.axis_names) - set(mesh.manual_axes) if mesh.manual_axes else set()
    specs = spec, PartitionSpec()
    mapped = jax.shard_map(function, mesh=mesh, axis_names=names, in_specs=specs, out_specs=spec, check_vma=False)
    return mapped(data, shared)
