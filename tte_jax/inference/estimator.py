"""From a user's kernel for one data set to an estimator like ours."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..engine.batch import Batch
from ..engine.platform import in_order, sorted_order
from ..engine.programs import Plan
from ..numerics.arrays import count_true, nan_unless
from ..numerics.layout import Layout, layout_of
from ..numerics.tracing import in_usual_modes, stays_in_jax
from ..numerics.types import Numeric
from ..results.chart import Chart, Forest, Series
from ..results.fields import curve
from ..results.result import Result, first_status
from ..results.status import Status
from ..results.table import Table
from ..survival.records import unused_rows
from . import probes
from .columns import COLUMN, read_columns
from .figures import with_last_axis
from .function import OwnFunction, Traces, as_arrays

Estimator = Callable[..., "KernelFit"]
_SORT_KEY = "sort key"


@overload
def estimator(kernel: Callable[..., Any], *, sort_by: str | None = None) -> Estimator: ...
@overload
def estimator(*, sort_by: str | None = None) -> Callable[[Callable[..., Any]], Estimator]: ...
def estimator(kernel: Callable[..., Any] | None = None, *, sort_by: str | None = None) -> Any:
    """Turn a JAX function of one data set into an estimator that takes batches, ``by=`` and ``dtype=``.

    The kernel's parameters are its columns, and its keyword-only ones are options, which all data sets share. One
    called ``weight`` gets the rows' weights, which are 1 by default and 0 for padding. The kernel returns a dict of
    arrays, whose names become the result's attributes. One called ``status`` is a `Status`.

    Args:
        sort_by: The kernel gets its rows in the order of this column, with any padding last.

    Examples:
        >>> @estimator
        ... def exponential(time, event, weight):
        ...     return {"rate": weight @ event / (weight @ time)}
        >>> exponential([1, 3, 2], [1, 0, 1], by=["a", "a", "b"]).rate
        array([0.25, 0.5 ])
    """
    if kernel is None:
        return functools.partial(estimator, sort_by=sort_by)
    own, signature = _signatures(kernel, sort_by)

    @in_usual_modes
    @functools.wraps(kernel)
    def fit(*args: Any, **kwargs: Any) -> KernelFit:
        given = signature.bind(*args, **kwargs).arguments
        batch, weight = Batch(given.pop("by", None), given.pop("dtype", None)), given.pop("weight", None)
        batch.advice_on_fractions = None  # the kernel says what a weight means
        columns = {name: x for name, x in given.items() if own[name].kind is not own[name].KEYWORD_ONLY}
        columns = {name: column for name, column in columns.items() if column is not None}
        options = {name: x for name, x in given.items() if name not in columns}
        row = read_columns(batch, columns, weight)
        if "weight" not in own and np.any(batch.sizes != batch.longest):
            raise ValueError("Groups of unequal size are padded with rows of weight 0, so the kernel must take weight.")

        def call(weight: Array, **columns: Array) -> dict[str, Any]:
            return _named(kernel(**columns, **options, **({"weight": weight} if "weight" in own else {})))

        return _run(batch, OwnFunction(call, kernel, "kernel", row, batch.dtype), sort_by)

    vars(fit)["__signature__"] = signature
    return fit


def _signatures(kernel: Any, sort_by: str | None) -> tuple[Mapping[str, inspect.Parameter], inspect.Signature]:
    """The kernel's parameters, and the estimator's signature."""
    if not callable(kernel):
        raise ValueError(f"kernel must be a function of one data set's columns, got {kernel!r}.")
    own = inspect.signature(kernel).parameters
    for name, parameter in own.items():
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY) or name in ("by", "dtype"):
            raise ValueError(f"kernel must name each column and option, and none by or dtype, got {parameter}.")
    kept = [parameter for name, parameter in own.items() if name != "weight"]
    columns = [parameter.name for parameter in kept if parameter.kind is not parameter.KEYWORD_ONLY]
    if not columns or sort_by not in (None, *columns):
        raise ValueError(f"kernel must take a column, and sort_by must be one, got {columns} and {sort_by!r}.")
    added = ["weight"] * ("weight" in own) + ["by", "dtype"]
    ours = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in added]
    return own, inspect.Signature(kept + ours, return_annotation=KernelFit)


def _named(output: Any) -> dict[str, Array]:
    output = output._asdict() if hasattr(output, "_asdict") else output
    named = as_arrays(dict(output) if isinstance(output, Mapping) else {"estimate": output}, "kernel")
    for name, value in named.items():
        if not isinstance(name, str) or not isinstance(value, jax.Array):
            raise ValueError(f"kernel must return an array, or a flat dict of arrays by name, but {name!r} is not one.")
        if name == "status" and (value.ndim or not jnp.issubdtype(value.dtype, jnp.integer)):
            raise ValueError("kernel's status must be one Status, as from jnp.where(bad, tte.Status.NO_EVENTS, 0).")
        if name != "status" and (hasattr(KernelFit, name) or name in KernelFit.__dataclass_fields__):
            raise ValueError(f"kernel returns {name!r}, which every result has already. Call it something else.")
    return named


def _run(batch: Batch, function: OwnFunction, sort_by: str | None) -> "KernelFit":
    plan = Plan(prepare=None if sort_by is None else _in_order, work="unknown", pads_if_needed=True)
    if sort_by is not None:
        if function.row[sort_by].shape:
            raise ValueError(f"sort_by must have one number for each row, but {sort_by} has several.")
        batch.column(_SORT_KEY, batch.values_of(COLUMN + sort_by), None)
    traces = function.traced(batch.lengths(plan))
    by_row = _outputs_by_row(function, traces)
    options = {"by_row": by_row, "is_sorted": sort_by is not None}
    found = batch.run(_fit, plan, traces=traces, **options)
    if not stays_in_jax() and (np.any(batch.sizes != batch.longest) or np.any(unused_rows(batch))):
        _try_padding(batch, function, options)
    shapes = {name: jax.ShapeDtypeStruct(traces.outputs[0][name].shape[:-1], batch.dtype) for name in by_row}
    return batch.finish(found, _layout=layout_of(shapes, ""), _sort_by=sort_by)


def _try_padding(batch: Batch, function: OwnFunction, options: dict[str, Any]) -> None:
    """With less padding and with more. It copies a data set's last row, so each extreme row is the last in turn."""
    data, last_rows = probes.varied_rows(batch, _SORT_KEY if options["is_sorted"] else None)
    rows, outputs = len(data["weight"]), []
    for length in (rows, rows + 3):
        try:
            traces = function.traced([length])
        except (TypeError, ValueError):  # it closes over a whole column
            return
        padded = {name: column[..., np.minimum(np.arange(length), rows - 1)] for name, column in data.items()}
        weights = np.where(np.arange(length) <= last_rows[:, None], padded["weight"], np.nan)
        fits = probes.run(_fit, Plan(work="unknown"), padded, weights, traces=traces, **options)
        outputs.append((fits._figures, fits._curves_by_row))
    probes.require_same_without_padding("kernel", *outputs)


def _outputs_by_row(function: OwnFunction, traces: Traces) -> tuple[str, ...]:
    """Those whose last axis grows with the rows. Another may have that length by chance, so a second one is tried."""
    outputs = dict(zip(traces.by_rows, traces.outputs, strict=True))
    rows, first = next(iter(outputs.items()))
    if len(outputs) == 1 and any(x.shape[-1:] == (rows,) for x in first.values()):
        with contextlib.suppress(TypeError, ValueError):  # it closes over a whole column
            outputs[rows + 1] = function.traced([rows + 1]).outputs[0]
    by_row = tuple(name for name in first if all(own[name].shape[-1:] == (n,) for n, own in outputs.items()))
    for name in first:
        if len({own[name].shape[: -1 if name in by_row else None] for own in outputs.values()}) > 1:
            raise ValueError(f"kernel's {name} must have a fixed shape, or an entry for each row on its last axis.")
    return by_row


def _in_order(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    order = sorted_order(xp, None, xp.where(data["weight"] > 0, data[_SORT_KEY], np.inf))

    def arranged(values: Any) -> Any:
        is_vector = xp is np and values.ndim > order.ndim
        return np.take_along_axis(values, order[:, None], axis=-1) if is_vector else in_order(values, order)

    return {name: arranged(values) for name, values in data.items() if name != _SORT_KEY}


def _fit(weight: Array, traces: Traces, by_row: tuple[str, ...], is_sorted: bool, **given: Array) -> "KernelFit":
    used = weight > 0
    length, weight = count_true(used if is_sorted else ~jnp.isnan(weight)), jnp.where(used, weight, 0)
    figures, n = traces.of_weight(given, used)(weight), weight.sum()
    curves = [figures.pop(name).reshape(-1, len(weight)).astype(weight.dtype) for name in by_row]
    curves = jnp.concatenate(curves) if curves else None
    if (status := figures.pop("status", None)) is None:
        checked = [*figures.values(), *([] if curves is None else [jnp.where(used[None], curves, 0)])]
        status = jnp.where(jnp.stack([jnp.isfinite(x).all() for x in checked]).all(), Status.OK, Status.NOT_FINITE)
    is_known = (status >= 0) & (status < len(Status))
    return KernelFit(
        status=first_status((n == 0, Status.NO_DATA), (is_known, status), (True, Status.INVALID_INPUT)),
        n=n,
        length=length,
        _figures=nan_unless(n > 0, figures),
        _curves_by_row=nan_unless(used[None], curves),
    )


class KernelFit(Result):
    """What a kernel gave. Each of its outputs is an attribute, with the batch's axes in front.

    Attributes:
        n: The sum of the weights.
        length: The rows. Past that, and at a weight of 0, an output with an entry for each row holds NaN.
    """

    n: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"]
    _figures: dict[str, Numeric]
    _curves_by_row: Float[Numeric, "*batch curves rows"] | None = curve()
    _layout: Layout = eqx.field(static=True, default=None, kw_only=True)
    _sort_by: str | None = eqx.field(static=True, default=None, kw_only=True)

    _chart_kinds = ("outputs",)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "_figures" not in vars(self):
            raise AttributeError(name)
        if name in self._figures:
            return self._figures[name]
        if name not in (curves := self._by_row()):
            raise AttributeError(f"The kernel gave no {name!r}, but {', '.join([*self._figures, *curves])}.")
        return curves[name]

    def _by_row(self) -> dict[str, Any]:
        return {} if self._curves_by_row is None else with_last_axis(self._layout, self._curves_by_row)

    def _headline(self) -> dict[str, Any]:
        return {"n": self.n, **self._figures}

    def _entries(self) -> dict[str, Any]:
        """A column for each output by row, or if there is none for each number, with the rows last."""
        if self._curves_by_row is not None:
            return self._layout.by_name(np.swapaxes(self._curves_by_row, -1, -2))
        shape = self.batch_shape
        shapes = {name: jax.ShapeDtypeStruct(x.shape[len(shape) :], x.dtype) for name, x in self._figures.items()}
        numbers = [self._figures[name].reshape(*shape, 1, math.prod(x.shape)) for name, x in sorted(shapes.items())]
        return layout_of(shapes, "").by_name(np.concatenate(numbers, axis=-1))

    def _rows(self, level: float) -> Table:
        return Table(self._entries(), None if self._curves_by_row is None else self.length)

    def _chart(self, kind: str, level: float) -> Chart | Forest:
        entries = self._entries()
        if self._curves_by_row is None:
            values = np.concatenate(list(entries.values()))
            return Forest("value", "figure", list(entries), values, values, values)
        label = self._sort_by if self._sort_by in entries else "row"
        x = entries.pop(label) if label in entries else np.arange(self._curves_by_row.shape[-1])
        series = [Series(x, y, name, "steps", colour=k) for k, (name, y) in enumerate(entries.items())]
        return Chart(label, "value", series)
