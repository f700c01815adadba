"""Our programs inside a caller's own mesh. Each device fits the data sets that it holds, and no kernel sees a mesh."""

import functools
import math
import sys
from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
import jax.extend.core
import numpy as np
from jax.interpreters import ad, batching, mlir
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ...numerics.sharding import explicit_spec

Function = Callable[..., Any]
"""Takes data with the batch's axes first, and what all data sets share. Its output has the batch's axes first."""


def on_each_shard(function: Function, axes: int, data: Any, shared: Any) -> Any:
    """``function(data, shared)``, for a batch with this many ``axes``. The output is sharded as the data are."""
    types = [jax.typeof(leaf) for leaf in jax.tree.leaves((data, shared))]
    meshes = [jax.sharding.get_abstract_mesh(), *(leaf.sharding.mesh for leaf in types)]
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
    if varying := frozenset().union(*(leaf.manual_axis_type.varying for leaf in types)):
        function = functools.partial(_as_if_alone, function, varying)
    with jax.sharding.use_abstract_mesh(mesh):
        return function(data, shared)


def placed_on(devices: Sequence[Any], axes: int, data: Any, shared: Any) -> tuple[Any, Any]:
    """The arguments of `on_each_shard`, moved to ``devices``. A batch that does not divide goes whole to each."""
    if len(devices) == 1:
        return jax.device_put((data, shared), devices[0])
    mesh = Mesh(np.array(devices), ("members",))
    spec = _batch_spec(mesh, axes, [np.broadcast_to(0, jax.tree.leaves(data)[0].shape[:axes])])
    return jax.device_put(data, NamedSharding(mesh, spec)), jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))


def require_off_mesh(captured: Any) -> None:
    """For a traced value that a user's function closes over, which `on_each_shard` cannot reach."""
    kind = jax.typeof(captured)
    if kind.sharding.mesh.explicit_axes or kind.manual_axis_type.varying:
        raise ValueError(
            f"Your function closes over a traced {kind}, which lies on a mesh. Make it an Equinox module or a "
            "jax.tree_util.Partial that holds the value, so that each device can be handed its copy."
        )


def _batch_spec(mesh: Any, axes: int, leaves: list[Any]) -> PartitionSpec:
    """The data's explicit sharding. JAX does not tell of an automatic one, so those axes split what they divide."""
    specs = [explicit_spec(leaf)[:axes] for leaf in leaves]
    split = list(map(_names, next(filter(any, specs), specs[0])))
    for name in (name for name in mesh.auto_axes if name not in _taken_by_vmap()):
        for axis, size in enumerate(leaves[0].shape[:axes]):
            if size % math.prod(mesh.shape[other] for other in (*split[axis], name)) == 0:
                split[axis] += (name,)
                break
    return PartitionSpec(*(names or None for names in split))


def _taken_by_vmap() -> Collection[Any]:
    """The axes of an enclosing ``vmap(spmd_axis_name=...)``. JAX has no public way to ask, so this one may vanish."""
    environment = getattr(sys.modules.get("jax._src.core"), "get_axis_env", lambda: None)()
    return getattr(environment, "spmd_axis_names", ())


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


def _as_if_alone(function: Function, varying: frozenset[Any], data: Any, shared: Any) -> Any:
    """Inside the caller's ``shard_map``, an array's type says over which of the mesh's axes it varies.

    A loop's state must then have that type from its start, in optax's loops too. A kernel never talks to another
    device, so it can do without: the marks come off at its door, and go back on its output.
    """

    def unmarked(x: Any) -> Any:
        if missing := tuple(varying - jax.typeof(x).manual_axis_type.varying):
            x = jax.lax.pcast(x, missing, to="varying")  # so that its gradient is summed over the devices
        return _remark.bind(x, old=varying, new=frozenset())

    output = function(*jax.tree.map(unmarked, (data, shared)))
    return jax.tree.map(lambda x: _remark.bind(x, old=frozenset(), new=varying), output)


# The identity, which changes only the axes over which a type varies. `pcast` cannot take one away.
_remark = jax.extend.core.Primitive("tte_remark")
_remark.def_abstract_eval(lambda x, old, new: x.update(manual_axis_type=x.manual_axis_type.update(varying=new)))
mlir.register_lowering(_remark, lambda _context, x, old, new: [x])
ad.deflinear2(_remark, lambda cotangent, _x, old, new: [_remark.bind(cotangent, old=new, new=old)])
batching.defvectorized(_remark)
