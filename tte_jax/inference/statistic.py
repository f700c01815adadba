"""A statistic as a function of the rows' weights, and the independent units that those rows make up."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..engine.batch import Batch
from ..engine.platform import running_count, stable_order
from ..engine.programs import Plan
from ..engine.reading.containers import named_columns
from ..numerics.arrays import shift_right
from ..numerics.checks import accepted_by
from ..numerics.layout import Layout, layout_of
from ..survival.sandwich import Weighting, read_design
from .columns import columns_for, read_columns
from .function import OwnFunction, Traces, as_arrays, as_vector

PLAN = Plan(one_by_one=True, work="unknown", pads_if_needed=True)


class Statistic(NamedTuple):
    batch: Batch
    function: OwnFunction
    traces: Traces
    layout: Layout
    is_weighted: bool


def read_statistic(
    statistic: Callable[..., Any], data: Any, weight: Any, cluster: Any, weighting: Weighting, batch: Batch
) -> Statistic:
    """Add the data to the ``batch``, and trace the statistic."""
    if not callable(statistic):
        raise ValueError(f"statistic must be a function of weight and the columns, got {statistic!r}.")
    if not accepted_by(statistic, {"weight": None}):
        raise ValueError("statistic must take weight, and pass it to every fit and sum, as the rows are varied by it.")
    columns, weight = columns_for(statistic, "statistic", data, after_first=False), _weight_of(data, weight)
    row = read_columns(batch, columns, weight)
    read_design(batch, cluster, weighting)

    def call(**arguments: Array) -> Any:
        return as_arrays(statistic(**arguments), "statistic", batch.dtype)

    function = OwnFunction(call, statistic, "statistic", row, batch.dtype)
    traces = function.traced(batch.lengths(PLAN))
    layout, *others = (layout_of(output, "estimate") for output in traces.outputs)
    if any(other != layout for other in others):
        raise ValueError("statistic gives more figures for more rows. Read a curve at fixed times instead.")
    return Statistic(batch, function, traces, layout, weight is not None)


def _weight_of(data: Any, weight: Any) -> Any:
    """A dict's weight is the rows' own, as it is for our estimators. A frame's may be anything, such as a mass."""
    column = (named_columns("data", data) or {}).get("weight")
    if column is not None and isinstance(data, Mapping) and weight is not None:
        raise ValueError("weight was given both as an argument and in data. Leave one out.")
    if column is not None and not isinstance(data, Mapping) and weight is None:
        raise ValueError(
            "data has a column called weight, which is the name of the rows' weights. If it holds those, pass it as "
            "weight=. Otherwise rename it or leave it out."
        )
    return column if weight is None else weight


def figures_by_weight(traces: Traces, weight: Array, given: Mapping[str, Array]) -> tuple[Callable[..., Array], Array]:
    """The statistic's figures as a function of the weights, and the weights with 0 for padding.

    A row of negative weight, which no user can give, counts as 0 but keeps its data. `probes` needs that.
    """
    function = traces.of_weight(given, (weight > 0) | (weight < 0))
    return lambda weight: as_vector(function(weight)), jnp.where(weight > 0, weight, 0)


class Units(NamedTuple):
    """The independent units: the rows or the clusters, or with counts several for a row.

    Like units share a slot. There are as many slots as rows, and some may be empty.
    """

    copies: Float[Array, " slots"]
    """How many units each slot holds."""
    size: Float[Array, " rows"]
    """A row's weight in one of its slot's units."""
    slot: Int[Array, " rows"] | None = None
    """By default each row has its own."""

    @classmethod
    def of(cls, weight: Array, cluster: Array | None, weighting: Weighting) -> "Units":
        used = (weight > 0).astype(weight.dtype)
        if cluster is None:
            return cls(weight, used) if weighting == "counts" else cls(used, weight)
        order, ranks = ranked(cluster)
        slot = jnp.zeros_like(ranks).at[order].set(ranks)
        return cls(jnp.zeros_like(used).at[slot].max(used), weight, slot)

    def weights(self, count: Array) -> Array:
        """Of the rows, if each slot held so many units."""
        return self.size * (count if self.slot is None else count[self.slot])

    def influence(self, slopes: Float[Array, "figures rows"]) -> Float[Array, "figures slots"]:
        """Of one unit of each slot, from the derivatives in the rows' weights. The units' influences sum to 0."""
        own = slopes * self.size[None]
        own = own if self.slot is None else jax.ops.segment_sum(own.T, self.slot, len(self.copies)).T
        return own - (own @ self.copies / jnp.maximum(self.copies.sum(), jnp.finfo(own.dtype).tiny))[:, None]


def ranked(codes: Array) -> tuple[Array, Array]:
    """Their order, and in that order the codes numbered afresh from 0."""
    order = stable_order(jnp, codes)
    return order, running_count(codes[order] != shift_right(codes[order], -1)) - 1
