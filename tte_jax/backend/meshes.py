"""What JAX's types and traces say about a caller's mesh, and how a kernel is kept from seeing it."""

import sys
from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.extend.core
from jax.interpreters import ad, batching, mlir


def varying_axes(array: Any) -> frozenset[Any]:
    """Inside a ``shard_map``, the axes of the mesh over which ``array`` differs."""
    return jax.typeof(array).manual_axis_type.varying


def require_off_mesh(captured: Any) -> None:
    """For a traced value that a user's function closes over, which `on_each_shard` cannot reach."""
    kind = jax.typeof(captured)
    if kind.sharding.mesh.explicit_axes or varying_axes(captured):
        raise ValueError(
            f"Your function closes over a traced {kind}, which lies on a mesh. Make it an Equinox module or a "
            "jax.tree_util.Partial that holds the value, so that each device can be handed its copy."
        )


def taken_by_vmap() -> Collection[Any]:
    """The axes of an enclosing ``vmap(spmd_axis_name=...)``. JAX has no public way to ask, so this one may vanish."""
    environment = getattr(sys.modules.get("jax._src.core"), "get_axis_env", lambda: None)()
    return getattr(environment, "spmd_axis_names", ())


def as_if_alone(function: Callable[..., Any], varying: frozenset[Any], data: Any, shared: Any) -> Any:
    """Inside the caller's ``shard_map``, an array's type says over which of the mesh's axes it varies.

    A loop's state must then have that type from its start, in optax's loops too. A kernel never talks to another
    device, so it can do without: the marks come off at its door, and go back on its output.
    """

    def unmarked(x: Any) -> Any:
        if missing := tuple(varying - varying_axes(x)):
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
