"""What all forecasts of counts share: a mean with prediction bounds, and their headline, table and chart."""

from typing import Any, ClassVar

import numpy as np

from .chart import Chart, Series
from .result import Result
from .table import Table


class PredictedCounts(Result):
    """The last axis runs ahead in time. Any axis between it and the batch's has a line of the chart for each index."""

    _figures: ClassVar[tuple[str, ...]] = ("mean", "lower", "upper", "total", "total_lower", "total_upper")
    """The fields, which a subclass declares. The last three count from now on."""
    _x_label: ClassVar[str] = "periods ahead"
    _y_labels: ClassVar[tuple[str, ...]] = ()
    """One for each of ``_chart_kinds``."""

    def _when(self) -> dict[str, Any]:
        """The table's leading columns. The first is the chart's x."""
        return {"ahead": np.arange(getattr(self, self._figures[0]).shape[-1]) + 1}

    def _line_labels(self) -> tuple[str, ...]:
        return ("expected",)

    def _headline(self) -> dict[str, Any]:
        return {name: getattr(self, name)[..., -1] for name in self._figures[-3:]}

    def _rows(self, level: float) -> Table:
        return Table(self._when() | {name: getattr(self, name) for name in self._figures})

    def _chart(self, kind: str, level: float) -> Chart:
        x, names = next(iter(self._when().values())), self._figures[-3:] if kind == "total" else self._figures[:3]
        mean, lower, upper = (np.atleast_2d(getattr(self, name)) for name in names)
        series = [
            Series(x, mean[k], str(label), "line" if len(x) > 1 else "points", (lower[k], upper[k]), colour=k)
            for k, label in enumerate(self._line_labels())
        ]
        return Chart(self._x_label, self._y_labels[self._chart_kinds.index(kind)], series)
