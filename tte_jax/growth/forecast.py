"""The forecast of a power law's events."""

from typing import Any

from jaxtyping import Float

from ..numerics.types import Numeric
from ..results.forecast import PredictedCounts


class CountForecast(PredictedCounts):
    """The number of events from the end of observation to each of ``time``: its ``mean`` and prediction bounds."""

    time: Float[Numeric, "*batch horizons"]
    mean: Float[Numeric, "*batch horizons"]
    lower: Float[Numeric, "*batch horizons"]
    upper: Float[Numeric, "*batch horizons"]

    _figures = ("mean", "lower", "upper")
    _chart_kinds = ("counts",)
    _x_label = "time"
    _y_labels = ("further events",)

    def _when(self) -> dict[str, Any]:
        return {"time": self.time}

    def _line_labels(self) -> tuple[str, ...]:
        return ("forecast",)

    def _headline(self) -> dict[str, Any]:
        return {"time": self.time[..., -1]} | super()._headline()
