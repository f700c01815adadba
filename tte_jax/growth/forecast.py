"""Forecasts of counts."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ..numerics.types import Numeric
from ..results.chart import Chart, Series
from ..results.result import Result
from ..results.table import Table


class CountForecast(Result):
    """The number of events from the end of observation to each of ``time``: its ``mean`` and prediction bounds."""

    time: Float[Numeric, "*batch horizons"]
    mean: Float[Numeric, "*batch horizons"]
    lower: Float[Numeric, "*batch horizons"]
    upper: Float[Numeric, "*batch horizons"]

    _chart_kinds = ("counts",)

    def _headline(self) -> dict[str, Any]:
        return {name: values[..., -1] for name, values in self._rows(0.95).columns.items()}

    def _rows(self, level: float) -> Table:
        return Table({"time": self.time, "mean": self.mean, "lower": self.lower, "upper": self.upper})

    def _chart(self, kind: str, level: float) -> Chart:
        style = "line" if np.size(self.time) > 1 else "points"
        return Chart(
            "time", "further events", [Series(self.time, self.mean, "forecast", style, (self.lower, self.upper))]
        )
