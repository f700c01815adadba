"""The result of any statistic: its figures, shaped as the user's function gave them, with their errors."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ..numerics.arrays import count_true, nan_unless, safe_divide, safe_sqrt
from ..numerics.intervals import Bounds, normal_bounds
from ..numerics.layout import Layout
from ..numerics.tracing import array_namespace
from ..numerics.types import Numeric
from ..results.chart import Forest
from ..results.ragged import Ragged
from ..results.result import Result
from ..results.table import Table
from ..results.text import percent

MOST_FAILED = 0.01
"""The share of replicates that may fail in a result that is ok."""


class Figures(Result):
    """``estimate`` and ``se`` are shaped like the statistic's output, with the batch's axes in front of each array.

    Attributes:
        covariance: Of the figures as one vector, in the order of ``names``.
    """

    _estimate: Float[Numeric, "*batch figures"]
    covariance: Float[Numeric, "*batch figures figures"]
    _layout: Layout = eqx.field(static=True, default=None, kw_only=True)

    _chart_kinds = ("estimates",)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the figures, from their places in the statistic's output."""
        return self._layout.names

    @property
    def estimate(self) -> Any:
        """The figures."""
        return self._layout.tree(self._estimate)

    @property
    def se(self) -> Any:
        """Their standard errors."""
        return self._layout.tree(self._se)

    @property
    def _se(self) -> Numeric:
        return safe_sqrt(array_namespace(self.covariance).diagonal(self.covariance, axis1=-2, axis2=-1))

    def _bounds(self, level: float) -> Bounds:
        return normal_bounds(self._estimate, self._se, level)

    def _columns(self) -> dict[str, Any]:
        """What the tables show of each figure."""
        return {"estimate": self._estimate, "se": self._se}

    def _main_figure(self) -> str:
        return "estimate"

    def _estimate_of(self, name: str) -> tuple[Any, Any]:
        return self._part(name, (self._estimate, self._se)) or (None, None)

    def _interval_of(self, name: str, level: float) -> Bounds | None:
        return self._part(name, self._bounds(level))

    def _part(self, name: str, pair: Bounds) -> Bounds | None:
        names = [leaf.name for leaf in self._layout.leaves]
        if name not in names:
            return pair if name == "estimate" else None
        first, second = (self._layout.parts(vector)[names.index(name)] for vector in pair)
        return first, second

    def _headline(self) -> dict[str, Any]:
        is_lone = self.names == ("estimate",)
        return {key: x[..., 0] if is_lone else self._layout.by_name(x) for key, x in self._columns().items()}

    def _rows(self, level: float) -> Table:
        lower, upper = self._bounds(level)
        return Table({"figure": np.array(self.names), **self._columns(), "lower": lower, "upper": upper})

    def _chart(self, kind: str, level: float) -> Forest:
        label = f"estimate, with {percent(level)} interval"
        return Forest(label, "figure", self.names, self._estimate, *self._bounds(level))


def with_last_axis(layout: Layout, values: Any) -> Any:
    """(..., figures, n) as the layout's pytree, each of whose arrays ends in that axis of n."""
    values = np.asarray(values) if isinstance(values, Ragged) else values
    xp, leading = array_namespace(values), values.ndim - 2
    parts = layout.parts(xp.swapaxes(values, -1, -2))
    return layout.structure.unflatten([xp.moveaxis(part, leading, -1) for part in parts])


def centred(replicates: Any) -> tuple[Any, Any, Any]:
    """Over the last axis: the mean of the finite ones, their distances from it with 0 for the others, and a count."""
    xp = array_namespace(replicates)
    is_finite = xp.isfinite(replicates)
    count, values = count_true(is_finite).astype(replicates.dtype), xp.where(is_finite, replicates, 0)
    mean = safe_divide(values.sum(axis=-1), count)
    return nan_unless(count > 0, mean), xp.where(is_finite, values - mean[..., None], 0), count


def covariance_of(deviations: Any, divisor: Any) -> Numeric:
    """For (..., figures, n) deviations, and a divisor for each figure. It is NaN where that is not positive."""
    xp = array_namespace(deviations)
    scaled = deviations / xp.sqrt(xp.where(divisor > 0, divisor, 1))[..., None]
    return known_only(scaled @ xp.swapaxes(scaled, -1, -2), divisor > 0)


def known_only(covariance: Any, is_known: Any) -> Numeric:
    return nan_unless(is_known[..., None] & is_known[..., None, :], covariance)


def is_rounding(spread: Any, estimate: Any) -> Any:
    """Whether a figure's ``spread`` is no more than the error of its arithmetic."""
    return spread <= 8 * np.finfo(spread.dtype).eps * abs(estimate)
