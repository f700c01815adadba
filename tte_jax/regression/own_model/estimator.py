"""Fitting the user's own model."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...backend.operations import Operations
from ...engine.batch import Batch
from ...engine.limits import require_small_design
from ...engine.programs import Plan, trace
from ...engine.reading.columns import as_numeric
from ...engine.reading.containers import is_frame, one_column
from ...numerics.arrays import indices_of, nan_unless, safe_divide
from ...numerics.checks import NON_NEGATIVE, NUMBER, accepted_by, whole_number
from ...numerics.linalg import invert_curvature
from ...numerics.newton import maximize
from ...numerics.tracing import in_usual_modes, namespace
from ...numerics.types import Column, DType, Labels, SupportsArray
from ...results.result import first_status, solver_status
from ...results.status import Status
from ...survival.records import unused_rows
from ...survival.sandwich import Weighting, count_clusters, read_design, spread_of_scores
from ..covariates import named_columns
from .objective import Rows, ascend, column_far_from_zero, expand, mean_loglik, row_scores
from .parameters import Layout, flatten
from .result import MaximumLikelihood

if TYPE_CHECKING:
    import optax

_COLUMN = "column "
"""Keeps the user's names apart from those of the kernel's own arguments."""


@in_usual_modes
def maximum_likelihood(
    loglik: Callable[..., Any],
    start: Any,
    data: Mapping[str, Column] | SupportsArray,
    *,
    optimizer: "optax.GradientTransformation | None" = None,
    max_steps: int | None = None,
    weight: Column | None = None,
    cluster: Labels | None = None,
    weighting: Weighting = "counts",
    robust: bool | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> MaximumLikelihood:
    """Maximise the sum over the rows of ``loglik(params, **row)``, for each data set.

    The fit has implicit derivatives in the data, and in any array that ``loglik`` closes over.

    Args:
        loglik: One row's term, in JAX. It gets the columns of ``data`` that it names, as floats. Integers and booleans
            stay so if it needs that, as for an index.
        start: The parameters to start from, as any pytree or Equinox module. They are free on the whole line, so fit
            the logarithm of one that must be positive.
        data: A frame or a dict of columns, whose leading axes are a batch. One of shape (..., rows, k) gives each row
            a vector.
        optimizer: An optax optimizer to do the climbing, in place of Newton's method. It must get within one standard
            error of the maximum. Newton's method then finishes, so that the errors and derivatives are exact.
        max_steps: By default 100 for Newton's method, and 2,000 for an optimizer.
        weight, cluster, weighting, robust: As in `cox`.

    Examples:
        >>> def exponential(log_rate, time, event):
        ...     return event * log_rate - jnp.exp(log_rate) * time
        >>> fit = maximum_likelihood(exponential, 0.0, {"time": [1, 2, 3, 4], "event": [1, 1, 0, 0]})
        >>> round(float(np.exp(fit.params)), 4), round(float(fit.se), 4)
        (0.2, 0.7071)
    """
    if not callable(loglik):
        raise ValueError(f"loglik must be a function of the parameters and one row, got {loglik!r}.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer must be one of optax's, such as optax.adam(0.05), got {optimizer!r}.")
    steps = whole_number("max_steps", (100 if optimizer is None else 2000) if max_steps is None else max_steps)
    batch = Batch(by, dtype)
    row = _read_columns(batch, _columns_for(loglik, data), weight)
    batch.reader.provenance = batch.reader.provenance._replace(columns=tuple(sorted(row)))
    robust = read_design(batch, cluster, weighting, robust)
    point, layout, constants = flatten(start)
    require_small_design(len(point), "parameters", batch.longest, "Train so large a model with optax.")

    def row_term(point: Array, row: dict[str, Array]) -> Array:
        term = loglik(layout.tree(point, constants), **row)
        if term is None or isinstance(term, tuple | list | dict) or np.size(term) != 1:
            got = f"shape {term.shape}" if isinstance(term, jax.Array) else type(term).__name__
            raise ValueError(f"loglik must return one number for one row, got {got}.")
        return jnp.asarray(term, point.dtype).reshape(())

    trace_for = functools.partial(trace, row_term, loglik, batch.dtype, jax.ShapeDtypeStruct(point.shape, batch.dtype))
    as_floats = {name: jax.ShapeDtypeStruct(column.shape, batch.dtype) for name, column in row.items()}
    try:
        (operations, closed_over), row = trace_for(as_floats), as_floats
    except (TypeError, IndexError):  # it indexes by a column, or negates one
        operations, closed_over = trace_for(row)
    fit = batch.run(
        _fit,
        Plan(cost=lambda rows: rows * len(point), work="unknown"),
        row_term=operations,
        closed_over=closed_over,
        start=point,
        kinds={name: str(shape.dtype) for name, shape in row.items()},
        optimizer=optimizer,
        layout=None if optimizer is None else layout,
        max_steps=steps,
        weighting=weighting,
        robust=robust,
    )
    return batch.finish(fit, _layout=layout, _constants=constants)


def _columns_for(loglik: Callable[..., Any], data: Any) -> dict[str, Any]:
    columns = named_columns("data", data)
    if not columns:
        raise ValueError(f"data must be a frame or a dict of columns, got {type(data).__name__}.")
    parameters = list(inspect.signature(loglik).parameters.values())[1:]
    is_open = [p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in parameters]
    needed = [p.name for p, any_name in zip(parameters, is_open, strict=True) if p.default is p.empty and not any_name]
    if missing := [name for name in needed if name not in columns]:
        raise ValueError(f"loglik takes {missing[0]}, but the columns of data are {', '.join(columns)}.")
    taken = accepted_by(loglik, columns)
    if not taken:
        raise ValueError(f"loglik must take the parameters, and then some of these by name: {', '.join(columns)}.")
    # A frame has columns to spare. A dict was made for the call, and its entry times, say, must not be dropped.
    if isinstance(data, Mapping) and (spare := [name for name in columns if name not in taken]):
        raise ValueError(f"data has the column {spare[0]}, which loglik does not take. Leave it out, or take **rest.")
    return taken


def _read_columns(batch: Batch, columns: dict[str, Any], weight: Any) -> dict[str, jax.ShapeDtypeStruct]:
    """Add them to the batch, and describe one row as it was given."""
    columns = {name: one_column(column) for name, column in columns.items()}
    arrays = {name: as_numeric(name, column) for name, column in columns.items()}
    plainest = min((array for array in arrays.values() if array.ndim), key=np.ndim, default=None)
    if plainest is None:
        raise ValueError("data must have a column with a value for each row, but holds only single numbers.")
    rows, weight = batch.rows or plainest.shape[-1], 1.0 if weight is None else weight
    batch.column("weight", weight * np.ones(rows) if as_numeric("weight", weight).ndim == 0 else weight, NON_NEGATIVE)
    row = {}
    for name, array in arrays.items():
        could_be_vector = array.ndim > 1 and array.shape[-2] == rows
        is_vector = could_be_vector and (
            array.shape[-1] != rows or is_frame(columns[name]) or array.ndim > plainest.ndim
        )
        unused = unused_rows(batch)
        if is_vector:
            batch.reader.match_index(name, columns[name])
            unused = namespace(unused).expand_dims(unused, -2)
            batch.column(_COLUMN + name, array.swapaxes(-1, -2), NUMBER, axes=2, skip=unused, shown=f"{name}.T")
        else:
            batch.column(_COLUMN + name, columns[name], NUMBER, skip=unused, shown=name)
        kind = {"b": np.bool_, "i": np.int32, "u": np.int32}.get(array.dtype.kind, batch.dtype)
        if kind is np.int32 and isinstance(array, np.ndarray) and np.abs(array).max() >= 2**15:
            kind = batch.dtype  # too large to be a code, and its square would overflow
        row[name] = jax.ShapeDtypeStruct(array.shape[-1:] if is_vector else (), kind)
    return row


def _fit(
    weight: Array,
    row_term: Operations,
    closed_over: list[Any],
    start: Array,
    kinds: dict[str, str],
    optimizer: Any,
    layout: Layout,
    max_steps: int,
    weighting: Weighting,
    robust: bool,
    cluster: Array | None = None,
    **given: Array,
) -> MaximumLikelihood:
    used = weight > 0
    weight = jnp.where(used, weight, 0)
    n, real_row = weight.sum(), jnp.where(used, indices_of(weight), 0).max()
    per_unit = jax.lax.stop_gradient(safe_divide(1, n, 1))
    columns = {
        name: jnp.where(used, column := given[_COLUMN + name], column[..., real_row[None]]).astype(kind)
        for name, kind in kinds.items()
    }
    rows = Rows(columns, weight * per_unit, closed_over)
    reached = start if optimizer is None else ascend(optimizer, row_term, start, layout, rows, max_steps)
    maximum = maximize(
        functools.partial(expand, row_term),
        reached,
        rows,
        possible=n > 0,
        scaling="none",
        max_steps=max_steps if optimizer is None else 20,
    )
    # Along a curved ridge of maxima the curvature vanishes only on the ridge itself, so look once more from there.
    here = maximum.quadratic
    inverse, falls_short = invert_curvature(here.curvature), jnp.bool_(False)
    if optimizer is not None:
        falls_short = ~(n * (maximum.value - mean_loglik(row_term, reached, rows)) <= 0.5)
        falls_short &= jnp.isfinite(mean_loglik(row_term, start, rows))
    status = first_status(
        (n == 0, Status.NO_DATA),
        (falls_short, Status.NOT_CONVERGED),
        (~maximum.converged, solver_status(maximum)),
        (inverse.redundant.any(), Status.NOT_IDENTIFIED),
    )
    covariance = inverse.matrix * per_unit
    spread = spread_of_scores(row_scores(row_term, maximum.point, rows), weight, cluster, weighting)
    estimates: dict[str, Any] = {
        "estimate": maximum.point,
        "loglik": here.value / per_unit,
        "covariance": covariance,
        "_sandwich": covariance @ spread @ covariance,
    }
    return MaximumLikelihood(
        status=status,
        n=n,
        n_clusters=count_clusters(weight, cluster),
        robust=robust,
        _last_point=maximum.last.point if optimizer is None else jnp.where(status == 0, maximum.last.point, reached),
        _far_column=jax.lax.cond(status == 0, lambda: jnp.int32(-1), lambda: column_far_from_zero(rows)),
        _at_fault=jnp.where(maximum.converged, inverse.redundant, maximum.diagnosis.at_fault),
        **nan_unless(status == 0, estimates),
    )
