"""Fitting the user's own model."""

import functools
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
from ...inference.columns import columns_for, read_columns, traced_as_floats, without_padding
from ...numerics.arrays import nan_unless, safe_divide
from ...numerics.checks import whole_number
from ...numerics.layout import Layout, flatten
from ...numerics.linalg import invert_curvature
from ...numerics.newton import maximize
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Column, DType, Labels, SupportsArray
from ...results.result import first_status, solver_status
from ...results.status import Status
from ...survival.sandwich import Weighting, count_clusters, read_design, spread_of_scores
from .objective import Rows, ascend, column_far_from_zero, expand, mean_loglik, row_scores
from .result import MaximumLikelihood

if TYPE_CHECKING:
    import optax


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
    row = read_columns(batch, columns_for(loglik, "loglik", data, after_first=True), weight)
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
    (operations, closed_over), kinds = traced_as_floats(trace_for, row, batch.dtype)
    fit = batch.run(
        _fit,
        Plan(cost=lambda rows: rows * len(point), work="unknown"),
        row_term=operations,
        closed_over=closed_over,
        start=point,
        kinds=kinds,
        optimizer=optimizer,
        layout=None if optimizer is None else layout,
        max_steps=steps,
        weighting=weighting,
        robust=robust,
    )
    return batch.finish(fit, _layout=layout, _constants=constants)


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
    n = weight.sum()
    per_unit = jax.lax.stop_gradient(safe_divide(1, n, 1))
    rows = Rows(without_padding(given, kinds, used), weight * per_unit, closed_over)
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
