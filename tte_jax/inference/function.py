"""A user's function of one whole data set, traced for each length that a batch will give it."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..backend.operations import Operations
from ..engine.devices.settings import active_target
from ..engine.platform.target import tracing_for
from ..engine.programs import trace
from ..results.result import Result
from .columns import Row, traced_as_floats, without_padding

_NOT_JAX = jax.errors.JAXTypeError, jax.errors.JAXIndexError


class Traces(NamedTuple):
    """For a kernel's options."""

    by_rows: dict[int, tuple[Operations, list[Any]]]
    kinds: dict[str, str]

    @property
    def outputs(self) -> list[Any]:
        """The shapes of what the function gives, for each length."""
        return [operations.output for operations, _ in self.by_rows.values()]

    def of_weight(self, given: Mapping[str, Array], is_real: Array) -> Callable[[Array], Any]:
        """The function of the weights alone, for a data set of which only some rows need be real."""
        columns = {name: column.T for name, column in without_padding(given, self.kinds, is_real).items()}
        operations, closed_over = self.by_rows[len(is_real)]
        return lambda weight: operations(closed_over, weight, columns)


class OwnFunction(NamedTuple):
    call: Callable[..., Any]
    """Takes ``weight`` and the columns by name, and gives a pytree of arrays."""
    source: Callable[..., Any]
    """What the user wrote, which messages call ``role``."""
    role: str
    row: Row
    dtype: np.dtype

    def traced(self, lengths: list[int]) -> Traces:
        def trace_for(row: Row) -> dict[int, tuple[Operations, list[Any]]]:
            return {rows: traced_for_target(call, self.source, self.dtype, *shapes(row, rows)) for rows in lengths}

        def call(weight: Array, columns: dict[str, Array]) -> Any:
            return self.call(weight=weight, **columns)

        def shapes(row: Row, rows: int) -> tuple[Any, Any]:
            columns = {name: jax.ShapeDtypeStruct((rows, *x.shape), x.dtype) for name, x in row.items()}
            return jax.ShapeDtypeStruct((rows,), self.dtype), columns

        with naming_the_fault(self.role):
            return Traces(*traced_as_floats(trace_for, self.row, self.dtype))


def traced_for_target(
    function: Callable[..., Any], source: Any, dtype: np.dtype, *arguments: Any
) -> tuple[Operations, list[Any]]:
    """Our fits within the function would otherwise be traced for both kinds of device."""
    with tracing_for(active_target()):
        return trace(function, source, dtype, *arguments)


@contextlib.contextmanager
def naming_the_fault(role: str, way_out: str = "") -> Iterator[None]:
    try:
        yield
    except _NOT_JAX as error:
        raise ValueError(
            f"{role} is traced by JAX, but needs the values of an array. Use jax.numpy in place of NumPy or pandas, "
            "and jnp.where in place of `if`. To choose rows, set the others' weights to 0 rather than index by a mask."
            f"{way_out} JAX says: {str(error).splitlines()[0]}"
        ) from error
    except ValueError as error:
        if "x64 mode off" not in str(error):
            raise
        raise ValueError(f"{role} runs in float32, so pass dtype='float32' to each of our calls in it too.") from error


def as_arrays(output: Any, role: str, dtype: np.dtype | None = None) -> Any:
    """What a user's function gave, as a pytree of arrays that holds at least one number."""

    def as_array(leaf: Any) -> Array:
        if isinstance(leaf, Result):
            raise ValueError(
                f"{role} returns a whole {type(leaf).__name__}. Return the figures that you want from it, such as "
                "fit.coef or fit.survival(t)."
            )
        if not isinstance(leaf, jax.Array | np.ndarray | np.number | np.bool_ | int | float):
            raise ValueError(f"{role} must return an array, or a dict or tuple of arrays, got {type(leaf).__name__}.")
        return jnp.asarray(leaf, dtype)

    arrays = jax.tree.map(as_array, output, is_leaf=lambda node: isinstance(node, Result))
    if not sum(leaf.size for leaf in jax.tree.leaves(arrays)):
        raise ValueError(f"{role} must return at least one number, got {output!r}.")
    return arrays


def as_vector(output: Any) -> Array:
    return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(output)])


def on_a_draw(function: Callable[..., Any], data: Any, settings: Mapping[str, Any]) -> Any:
    """Call it on what a generator gave: a dict as keywords, and a tuple as its arguments.

    Only a parameter with no default gets the setting of its name, so that no option gets the truth by accident.
    """
    args, kwargs = ((), data) if isinstance(data, Mapping) else (data if isinstance(data, tuple) else (data,), {})
    parameters = list(inspect.signature(function).parameters.values())[len(args) :]
    wanted = {p.name: settings[p.name] for p in parameters if p.default is p.empty and p.name in settings}
    return function(*args, **{**wanted, **kwargs})
